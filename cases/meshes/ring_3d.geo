// A quarter of the gap between cylinders of radii 1 and 2, in n x 2n x n hexahedra, or twice as many prisms.
DefineConstant[ n = 1, prisms = 0 ];
Point(1) = {1, 0, 0};
radius[] = Extrude {1, 0, 0} { Point{1}; Layers{n}; };
If (prisms)
  end[] = Extrude {0, 0, 1} { Curve{radius[1]}; Layers{n}; };
Else
  end[] = Extrude {0, 0, 1} { Curve{radius[1]}; Layers{n}; Recombine; };
EndIf
Extrude {{0, 0, 1}, {0, 0, 0}, Pi/2} { Surface{end[1]}; Layers{2*n}; Recombine; }
Physical Surface("sides") = Surface{:}; Physical Volume("fluid") = Volume{:};
