// A flat plate from x = 0 to 1 behind a slip wall, 0.6 wide, in 72 n^3 tetrahedra. Those at the end of the plate
// are 1,000 times as long as they are high for n = 2, and 1,250 times for n = 4.
DefineConstant[ n = 2 ];
For k In {1 : 3*n}
  s = (k - n)/n;
  columns[k - 1] = 1; along[k - 1] = (0.2 + (s < 0 ? -0.2*(-s)^1.5 : (s/2)^1.5))/1.2;
EndFor
For k In {1 : 4*n}
  rows[k - 1] = 1; heights[k - 1] = (Exp(5.7*k/(4*n)) - 1)/(Exp(5.7) - 1);
EndFor
Point(1) = {-0.2, 0, 0};
edge[] = Extrude {1.2, 0, 0} { Point{1}; Layers{columns[], along[]}; };
back[] = Extrude {0, 0.1, 0} { Curve{edge[1]}; Layers{rows[], heights[]}; };
box[] = Extrude {0, 0, 0.6} { Surface{back[1]}; Layers{n}; };
Physical Surface("floor") = {box[2]}; Physical Surface("open") = {box[3], box[4]};
Physical Surface("inlet") = {box[5]}; Physical Surface("sides") = {back[1], box[0]};
Physical Volume("fluid") = {box[1]};
Mesh.ElementOrder = 1;
