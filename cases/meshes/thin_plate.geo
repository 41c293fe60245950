// A flat plate from x = 0 to 1 behind a slip wall, in graded quadrilaterals with aspects up to about 1,000.
// In the shipped mesh each quadrilateral is already split into the two triangles that stagflow would make of it.
Point(1) = {-0.2, 0, 0}; Point(2) = {0, 0, 0}; Point(3) = {1, 0, 0};
Point(4) = {1, 0.1, 0}; Point(5) = {0, 0.1, 0}; Point(6) = {-0.2, 0.1, 0};
Line(1) = {2, 1}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {5, 4}; Line(5) = {5, 6}; Line(6) = {1, 6}; Line(7) = {2, 5};
Curve Loop(1) = {-1, 7, 5, -6}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, -4, -7}; Plane Surface(2) = {2};
Transfinite Curve{1, 5} = 11 Using Progression 1.5;
Transfinite Curve{2, 4} = 25 Using Progression 1.22;
Transfinite Curve{3, 6, 7} = 25 Using Progression 1.28;
Transfinite Surface{1, 2}; Recombine Surface{1, 2};
Physical Curve("inlet") = {6}; Physical Curve("ahead") = {1}; Physical Curve("plate") = {2}; Physical Curve("open") = {3, 4, 5};
Physical Surface("fluid") = {1, 2};
Mesh.ElementOrder = 1;
