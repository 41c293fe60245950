// The Schaefer-Turek channel with few cells: two rings of vertices round the cylinder, cells of size
// `near` up to x = reach, and large ones beyond.
DefineConstant[ quarter = 3, first = 0.07, second = 0.108, near = 0.068, reach = 0.5, growth = 0.7, far = 0.8 ];
Point(1) = {0, 0, 0}; Point(2) = {2.2, 0, 0}; Point(3) = {2.2, 0.41, 0}; Point(4) = {0, 0.41, 0};
Point(5) = {0.2, 0.2, 0};
Point(6) = {0.25, 0.2, 0}; Point(7) = {0.2, 0.25, 0}; Point(8) = {0.15, 0.2, 0}; Point(9) = {0.2, 0.15, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Circle(5) = {6, 5, 7}; Circle(6) = {7, 5, 8}; Circle(7) = {8, 5, 9}; Circle(8) = {9, 5, 6};
Curve Loop(1) = {1:4}; Curve Loop(2) = {5:8}; Plane Surface(1) = {1, 2};
Transfinite Curve{5:8} = quarter + 1;
turn = Pi / (2 * quarter);
For k In {0:4 * quarter - 1}
  Point(100 + k) = {0.2 + first * Cos((k + 0.5) * turn), 0.2 + first * Sin((k + 0.5) * turn), 0};
  Point(200 + k) = {0.2 + second * Cos(k * turn), 0.2 + second * Sin(k * turn), 0};
  Point{100 + k, 200 + k} In Surface{1};
EndFor
Field[1] = MathEval;
Field[1].F = Sprintf("min(%g + %g * max(0, x - %g) + 0.5 * max(0, 0.12 - x), %g)", near, growth, reach, far);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Physical Curve("inlet") = {4}; Physical Curve("outlet") = {2};
Physical Curve("walls") = {1, 3}; Physical Curve("cylinder") = {5:8};
Physical Surface("fluid") = {1};
Mesh.ElementOrder = 5;
