// A flat plate from x = 0 to 1 on the floor of a box. Cells are stretched along it, and shrink
// towards its leading edge.
DefineConstant[ ahead = 4, along = 14, up = 16 ];
Point(1) = {-0.25, 0, 0}; Point(2) = {0, 0, 0}; Point(3) = {1, 0, 0};
Point(4) = {-0.25, 0.2, 0}; Point(5) = {0, 0.2, 0}; Point(6) = {1, 0.2, 0};
Line(1) = {2, 1}; Line(2) = {2, 3}; Line(3) = {5, 4}; Line(4) = {5, 6};
Line(5) = {1, 4}; Line(6) = {2, 5}; Line(7) = {3, 6};
Curve Loop(1) = {-1, 6, 3, -5}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 7, -4, -6}; Plane Surface(2) = {2};
Transfinite Curve{1, 3} = ahead + 1 Using Progression 1.9;
Transfinite Curve{2, 4} = along + 1 Using Progression 1.16;
Transfinite Curve{5, 6, 7} = up + 1 Using Progression 1.16;
Transfinite Surface{1, 2} Alternate;
Physical Curve("inlet") = {5}; Physical Curve("ahead") = {1}; Physical Curve("plate") = {2};
Physical Curve("top") = {3, 4}; Physical Curve("outlet") = {7};
Physical Surface("fluid") = {1, 2};
