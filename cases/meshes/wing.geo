// A NACA 0012 of unit chord under wall layers, graded as users of finite volumes grade them.
// In the shipped mesh each quadrilateral is already split into the two triangles that stagflow would make of it.
DefineConstant[ first_layer = 0.001, segments = 40, order = 2, scale = 1 ];
n = 120;
For i In {0:2 * n - 1}
  x = 0.5 * (1 + Cos(Pi * i / n));
  y = 0.6 * (0.2969 * Sqrt(x) - 0.126 * x - 0.3516 * x^2 + 0.2843 * x^3 - 0.1036 * x^4);
  Point(100 + i) = {x, (i <= n ? y : -y), 0, 0.03 * scale};
EndFor
Spline(5) = {100:100 + n}; Spline(6) = {100 + n:99 + 2 * n, 100};
Transfinite Curve{5, 6} = segments + 1 Using Bump 0.08;
Point(1) = {-6, -6, 0}; Point(2) = {10, -6, 0}; Point(3) = {10, 8, 0}; Point(4) = {-6, 8, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Curve Loop(2) = {5, 6}; Plane Surface(1) = {1, 2};

Field[1] = MathEval;
Field[1].F = Sprintf("%g * (0.06 + 0.3 * sqrt(max(0, -x)^2 + 0.05 * max(0, x - 1)^2 + (y - 0.27 * max(0, x - 0.7))^2))", scale);
Background Field = 1;
Field[2] = BoundaryLayer;
Field[2].CurvesList = {5, 6}; Field[2].FanPointsList = {100};
Field[2].Size = first_layer; Field[2].Ratio = 1.5; Field[2].Thickness = 0.03; Field[2].Quads = 1;
BoundaryLayer Field = 2;
Mesh.BoundaryLayerFanElements = 4;
Mesh.MeshSizeExtendFromBoundary = 0;

Physical Curve("far") = {1, 3, 4}; Physical Curve("outlet") = {2}; Physical Curve("wing") = {5, 6};
Physical Surface("fluid") = {1};
Mesh.ElementOrder = order;
