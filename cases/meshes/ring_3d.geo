// A quarter of the gap between cylinders of radii 1 and 2, in n x 2n x n hexahedra, or twice as many prisms. Gmsh curves
// only the elements on a surface, so with `shells` each layer is a volume of its own, and all are curved.
DefineConstant[ n = 1, prisms = 0, shells = 0 ];
Point(1) = {1, 0, 0};
volumes = shells ? n : 1; last = 1;
For k In {1 : volumes}
  radius[] = Extrude {1/volumes, 0, 0} { Point{last}; Layers{n/volumes}; };
  last = radius[0];
EndFor
If (prisms)
  Extrude {0, 0, 1} { Curve{Curve{:}}; Layers{n}; }
Else
  Extrude {0, 0, 1} { Curve{Curve{:}}; Layers{n}; Recombine; }
EndIf
Extrude {{0, 0, 1}, {0, 0, 0}, Pi/2} { Surface{Surface{:}}; Layers{2*n}; Recombine; }
Physical Surface("sides") = Abs(CombinedBoundary{ Volume{:}; }); Physical Volume("fluid") = Volume{:};
