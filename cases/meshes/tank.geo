// A cylinder of diameter 1 in the middle of a 40 x 30 tank, with elements of size h on the cylinder.
DefineConstant[ h = 0.2 ];
SetFactory("OpenCASCADE");
Circle(5) = {0, 0, 0, 0.5};
Point(11) = {-20, -15, 0}; Point(12) = {20, -15, 0}; Point(13) = {20, 15, 0}; Point(14) = {-20, 15, 0};
Line(1) = {11, 12}; Line(2) = {12, 13}; Line(3) = {13, 14}; Line(4) = {14, 11};
Curve Loop(1) = {1:4}; Curve Loop(2) = {5}; Plane Surface(1) = {1, 2};
Field[1] = MathEval; Field[1].F = Sprintf("%g * (1 + 1.6 * (sqrt(x^2 + y^2) - 0.5) + 0.1 * (x^2 + y^2))", h);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Physical Curve("tank") = {1:4}; Physical Curve("cylinder") = {5};
Physical Surface("fluid") = {1};
Mesh.ElementOrder = 4;
