// The unit cube as n^3 bricks of six tetrahedra, which shrink towards the walls.
DefineConstant[ n = 7, grading = 0.7 ];
For k In {1 : n}
  ones[k - 1] = 1; levels[k - 1] = k/n - grading*Sin(2*Pi*k/n)/(2*Pi);
EndFor
Point(1) = {0, 0, 0};
edge[] = Extrude {1, 0, 0} { Point{1}; Layers{ones[], levels[]}; };
back[] = Extrude {0, 1, 0} { Curve{edge[1]}; Layers{ones[], levels[]}; };
cube[] = Extrude {0, 0, 1} { Surface{back[1]}; Layers{ones[], levels[]}; };
Physical Surface("lid") = {cube[4]};
Physical Surface("walls") = {back[1], cube[0], cube[2], cube[3], cube[5]};
Physical Volume("fluid") = {cube[1]};
Mesh.ElementOrder = 1;
