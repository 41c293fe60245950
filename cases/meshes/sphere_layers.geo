// The sphere and the box of sphere.geo, with two layers of prisms on the sphere.
DefineConstant[ h = 0.21 ];
Point(1) = {0, 0, 0}; Point(6) = {0, 0, 0.5}; Point(7) = {0, 0, -0.5};
For k In {0 : 3}
  Point(2 + k) = {0.5*Cos(k*Pi/2), 0.5*Sin(k*Pi/2), 0};
EndFor
For k In {0 : 3}
  Circle(1 + k) = {2 + k, 1, 2 + (k + 1) % 4}; Circle(5 + k) = {2 + k, 1, 6}; Circle(9 + k) = {2 + k, 1, 7};
EndFor
For k In {0 : 3}
  next = (k + 1) % 4;
  Curve Loop(1 + k) = {1 + k, 5 + next, -(5 + k)}; Surface(1 + k) = {1 + k} In Sphere{1};
  Curve Loop(5 + k) = {-(1 + k), 9 + k, -(9 + next)}; Surface(5 + k) = {5 + k} In Sphere{1};
EndFor
Point(11) = {-8, -8, -8};
edge[] = Extrude {24, 0, 0} { Point{11}; };
back[] = Extrude {0, 16, 0} { Curve{edge[1]}; };
box[] = Extrude {0, 0, 16} { Surface{back[1]}; };
Delete { Volume{box[1]}; }
stream[] = {back[1], box[{0, 2, 4, 5}]};
layers[] = Extrude { Surface{1:8}; Layers{{1, 1}, {0.05, 0.15}}; Recombine; };
Surface Loop(1000) = {stream[], box[3]}; Surface Loop(1001) = {layers[{0:35:5}]}; Volume(1000) = {1000, 1001};
Physical Surface("sphere") = {1:8}; Physical Surface("outlet") = box[3]; Physical Surface("stream") = stream[];
Physical Volume("fluid") = Volume{:};
Field[1] = MathEval;
Field[1].F = Sprintf("%g*(1 + 2.4*max(0, sqrt((0.75*x - 0.25*abs(x))^2 + y^2 + z^2) - 0.5))", h);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0; Mesh.MeshSizeFromPoints = 0;
