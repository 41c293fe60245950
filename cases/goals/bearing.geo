// A shaft of radius 1, whose centre is 0.8 from that of its bearing, of radius 2.
SetFactory("OpenCASCADE");
Circle(1) = {0, 0, 0, 1}; Circle(2) = {0.8, 0, 0, 2};
Curve Loop(1) = {1}; Curve Loop(2) = {2}; Plane Surface(1) = {2, 1};
MeshSize{:} = 0.8;
Physical Curve("shaft") = {1}; Physical Curve("bearing") = {2};
Physical Surface("fluid") = {1};
