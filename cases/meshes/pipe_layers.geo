// A pipe of 10 mm along x, in metres, with 24 facets round it and three layers of prisms on its wall.
DefineConstant[ facets = 24, first = 0.01 ];
R = 0.005; L = 0.01; h = 2*Pi*R/facets;
Point(1) = {0, 0, 0};
For k In {0 : 3}
  Point(2 + k) = {0, R*Cos(k*Pi/2), R*Sin(k*Pi/2), h};
EndFor
For k In {0 : 3}
  Circle(1 + k) = {2 + k, 1, 2 + (k + 1) % 4};
EndFor
side[] = Extrude {L, 0, 0} { Curve{1:4}; };
Transfinite Curve{1:4, side[{0:12:4}]} = facets/4 + 1;
wall[] = side[{1:13:4}];
Transfinite Curve{Abs(side[{2:14:4}]), Abs(side[{3:15:4}])} = 5; Transfinite Surface{wall[]};
layers[] = Extrude { Surface{wall[]}; Layers{{1, 1, 1}, {-first*R, -4*first*R, -13*first*R}}; Recombine; };
// Each quarter gives its top, its volume, and the sides along its four curves, of which the first is at the inlet.
For k In {0 : 3}
  rim[] = Boundary{ Surface{layers[6*k]}; };
  near[k] = rim[0]; far[k] = rim[2];
EndFor
Curve Loop(1000) = {near[]}; Plane Surface(1000) = {1000};
Curve Loop(1001) = {far[]}; Plane Surface(1001) = {1001};
Surface Loop(1000) = {1000, 1001, layers[{0:18:6}]}; Volume(1000) = {1000};
Physical Surface("wall") = wall[];
Physical Surface("inlet") = {1000, layers[{2:20:6}]};
Physical Surface("outlet") = {1001, layers[{4:22:6}]};
Physical Volume("water") = Volume{:};
Mesh.MeshSizeMax = 1.5*h;
