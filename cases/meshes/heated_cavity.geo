// A cavity of width 1, with nx by ny cells that shrink towards the walls by the factors bump_x and bump_y.
// The shipped meshes have height = 1, and height = 8 with nx = 8, ny = 30 and both factors 0.3.
DefineConstant[ height = 1, nx = 16, ny = 16, bump_x = 0.1, bump_y = 0.2 ];
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, height, 0}; Point(4) = {0, height, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Transfinite Curve{1, 3} = nx + 1 Using Bump bump_x;
Transfinite Curve{2, 4} = ny + 1 Using Bump bump_y;
Transfinite Surface{1} Alternate;
Physical Curve("bottom") = {1}; Physical Curve("right") = {2};
Physical Curve("top") = {3}; Physical Curve("left") = {4};
Physical Surface("fluid") = {1};
