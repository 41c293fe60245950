// Schaefer and Turek's channel with a cylinder across it: a plane mesh, drawn out along z in layers that thin
// towards the walls. The lift is 0.15% of the drag, so a ring round the cylinder has symmetric cells.
DefineConstant[ h = 0.13, arcs = 3, rings = 3, layers = 5 ];
Point(1) = {0, 0, 0, 2*h}; Point(2) = {2.5, 0, 0, 4*h}; Point(3) = {2.5, 0.41, 0, 4*h}; Point(4) = {0, 0.41, 0, 2*h};
Point(5) = {0.5, 0, 0, h}; Point(6) = {0.5, 0.41, 0, h}; Point(7) = {0.5, 0.2, 0};
Line(1) = {1, 5}; Line(2) = {5, 2}; Line(3) = {2, 3}; Line(4) = {3, 6}; Line(5) = {6, 4}; Line(6) = {4, 1};
For k In {0 : 3}
  Point(10 + k) = {0.5 + 0.05*Cos(k*Pi/2), 0.2 + 0.05*Sin(k*Pi/2), 0};
  Point(20 + k) = {0.5 + 0.12*Cos(k*Pi/2), 0.2 + 0.12*Sin(k*Pi/2), 0, h};
  Line(30 + k) = {10 + k, 20 + k};
EndFor
For k In {0 : 3}
  next = (k + 1) % 4;
  Circle(10 + k) = {10 + k, 7, 10 + next}; Circle(20 + k) = {20 + k, 7, 20 + next};
  Curve Loop(10 + k) = {30 + k, 20 + k, -(30 + next), -(10 + k)}; Plane Surface(10 + k) = {10 + k};
EndFor
Transfinite Curve{10:13, 20:23} = arcs + 1; Transfinite Curve{30:33} = rings + 1 Using Progression 1.6;
Transfinite Surface{10, 11} Left; Transfinite Surface{12, 13} Right;
Curve Loop(1) = {1:6}; Curve Loop(2) = {20:23}; Plane Surface(1) = {1, 2};
For k In {1 : layers}
  ones[k - 1] = 1; levels[k - 1] = k/layers - 0.7*Sin(2*Pi*k/layers)/(2*Pi);
EndFor
Extrude {0, 0, 0.41} { Surface{1, 10:13}; Layers{ones[], levels[]}; }
inlet() = Surface In BoundingBox{-1, -1, -1, 0.1, 1, 1};
outlet() = Surface In BoundingBox{2.4, -1, -1, 3, 1, 1};
cylinder() = Surface In BoundingBox{0.44, 0.14, -1, 0.56, 0.26, 1};
walls() = Abs(CombinedBoundary{ Volume{:}; }); walls() -= inlet(); walls() -= outlet(); walls() -= cylinder();
Physical Surface("inlet") = inlet(); Physical Surface("outlet") = outlet();
Physical Surface("cylinder") = cylinder(); Physical Surface("walls") = walls();
Physical Volume("fluid") = Volume{:};
Mesh.ElementOrder = 4;
