// Schaefer and Turek's channel with a cylinder across it, for Re 100: blocks that follow the wake, drawn out along z.
// The lift is 0.3% of the drag, so the triangles are mirrored about the cylinder's centre.
DefineConstant[ arcs = 3, rings = 5, beside = 2, ahead = 2, behind = 10, layers = 4 ];
xs[] = {0, 0.4, 0.5, 0.6, 2.5}; ys[] = {0, 0.1, 0.2, 0.3, 0.41};
along[] = {ahead, arcs, arcs, behind}; across[] = {beside, arcs, arcs, beside}; stretch[] = {1/2, 1, 1, 1.3};
For i In {0 : 4}
  For j In {0 : 4}
    Point(100 + 10*i + j) = {xs[i], ys[j], 0};
  EndFor
EndFor
// Lines along x are 100 + 10 i + j, and along y 200 + 10 i + j. None passes through the cylinder.
For i In {0 : 3}
  For j In {0 : 4}
    If (j != 2 || i == 0 || i == 3)
      Line(100 + 10*i + j) = {100 + 10*i + j, 110 + 10*i + j};
      Transfinite Curve{100 + 10*i + j} = along[i] + 1 Using Progression stretch[i];
      Line(200 + 10*j + i) = {100 + 10*j + i, 101 + 10*j + i};
      Transfinite Curve{200 + 10*j + i} = across[i] + 1;
    EndIf
  EndFor
EndFor
For i In {0 : 3}
  For j In {0 : 3}
    If (i == 0 || i == 3 || j == 0 || j == 3)
      n = 10*i + j;
      Curve Loop(100 + n) = {100 + n, 210 + n, -(101 + n), -(200 + n)}; Plane Surface(100 + n) = {100 + n};
      If (j < 2) Transfinite Surface{100 + n} = {100 + n, 110 + n, 111 + n, 101 + n} Left;
      Else Transfinite Surface{100 + n} = {100 + n, 110 + n, 111 + n, 101 + n} Right; EndIf
    EndIf
  EndFor
EndFor
square[] = {132, 133, 123, 113, 112, 111, 121, 131}; edges[] = {232, -123, -113, -212, -211, 111, 121, 231};
For k In {0 : 7}
  Point(10 + k) = {0.5 + 0.05*Cos(k*Pi/4), 0.2 + 0.05*Sin(k*Pi/4), 0};
  Line(20 + k) = {10 + k, square[k]};
EndFor
For k In {0 : 7}
  next = (k + 1) % 8;
  Circle(10 + k) = {10 + k, 122, 10 + next};
  Curve Loop(10 + k) = {20 + k, edges[k], -(20 + next), -(10 + k)}; Plane Surface(10 + k) = {10 + k};
  If (k < 4) Transfinite Surface{10 + k} = {10 + k, square[k], square[next], 10 + next} Left;
  Else Transfinite Surface{10 + k} = {10 + k, square[k], square[next], 10 + next} Right; EndIf
EndFor
Transfinite Curve{10:17} = arcs + 1; Transfinite Curve{20:27} = rings + 1 Using Progression 1.6;
For k In {1 : layers}
  ones[k - 1] = 1; levels[k - 1] = k/layers - 0.7*Sin(2*Pi*k/layers)/(2*Pi);
EndFor
Extrude {0, 0, 0.41} { Surface{Surface{:}}; Layers{ones[], levels[]}; }
inlet() = Surface In BoundingBox{-1, -1, -1, 0.1, 1, 1};
outlet() = Surface In BoundingBox{2.4, -1, -1, 3, 1, 1};
cylinder() = Surface In BoundingBox{0.44, 0.14, -1, 0.56, 0.26, 1};
walls() = Abs(CombinedBoundary{ Volume{:}; }); walls() -= inlet(); walls() -= outlet(); walls() -= cylinder();
Physical Surface("inlet") = inlet(); Physical Surface("outlet") = outlet();
Physical Surface("cylinder") = cylinder(); Physical Surface("walls") = walls();
Physical Volume("fluid") = Volume{:};
Mesh.ElementOrder = 4;
