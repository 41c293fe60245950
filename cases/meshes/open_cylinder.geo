// A cylinder of unit diameter in a stream 16 diameters wide, from 8 ahead of it to 35 behind.
// Element size: h on the cylinder, growing quickly ahead and to the sides, and slowly along the wake.
DefineConstant[ h = 0.1 ];
Point(1) = {-8, -8, 0}; Point(2) = {35, -8, 0}; Point(3) = {35, 8, 0}; Point(4) = {-8, 8, 0};
Point(5) = {0, 0, 0};
Point(6) = {0.5, 0, 0}; Point(7) = {0, 0.5, 0}; Point(8) = {-0.5, 0, 0}; Point(9) = {0, -0.5, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Circle(5) = {6, 5, 7}; Circle(6) = {7, 5, 8}; Circle(7) = {8, 5, 9}; Circle(8) = {9, 5, 6};
Curve Loop(1) = {1:4}; Curve Loop(2) = {5:8}; Plane Surface(1) = {1, 2};

Field[1] = MathEval;
Field[1].F = Sprintf("%g * (1 + 2.2 * (sqrt(x^2 + y^2) - 0.5))", h);
Field[2] = MathEval;
Field[2].F = Sprintf("%g * (2.6 + 0.3 * abs(x) + 3 * max(0, -x) + 3 * max(0, abs(y) - 1 - 0.06 * x))", h);
Field[3] = Min; Field[3].FieldsList = {1, 2};
Background Field = 3;
Mesh.MeshSizeExtendFromBoundary = 0;

Physical Curve("inlet") = {1, 3, 4}; Physical Curve("outlet") = {2}; Physical Curve("wall") = {5:8};
Physical Surface("fluid") = {1};
Mesh.ElementOrder = 2;
