// The channel -1 < y < 1, in halves that are regions, with rows that shrink towards its walls and its middle.
DefineConstant[ length = 0.25, columns = 1, rows = 8 ];
For j In {0 : 2}
  Point(1 + j) = {0, j - 1, 0}; Point(4 + j) = {length, j - 1, 0}; Line(1 + j) = {1 + j, 4 + j};
EndFor
For j In {0 : 1}
  Line(4 + j) = {1 + j, 2 + j}; Line(6 + j) = {4 + j, 5 + j};
  Curve Loop(1 + j) = {1 + j, 6 + j, -(2 + j), -(4 + j)}; Plane Surface(1 + j) = {1 + j};
EndFor
Transfinite Curve{1:3} = columns + 1; Transfinite Curve{4:7} = rows + 1 Using Bump 0.5; Transfinite Surface{1, 2};
Physical Curve("bottom") = {1}; Physical Curve("top") = {3};
Physical Curve("left") = {4, 5}; Physical Curve("right") = {6, 7};
Physical Surface("lower") = {1}; Physical Surface("upper") = {2};
