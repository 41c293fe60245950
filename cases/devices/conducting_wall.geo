// The unit square of fluid, and a wall of thickness 0.2 on its right.
DefineConstant[ n = 12 ];
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1.2, 0, 0};
Point(4) = {1.2, 1, 0}; Point(5) = {1, 1, 0}; Point(6) = {0, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 6}; Line(6) = {6, 1};
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1}; Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
Transfinite Curve{1, 3, 5, 6, 7} = n + 1 Using Bump 0.2; Transfinite Curve{2, 4} = n/4 + 1;
Transfinite Surface{1, 2} Alternate;
Physical Curve("cold") = {6}; Physical Curve("hot") = {3}; Physical Curve("insulated") = {1, 2, 4, 5};
Physical Curve("wetted") = {7};
Physical Surface("fluid") = {1}; Physical Surface("wall") = {2};
