// A cylinder of radius 1 in the middle of a channel that is 4 wide.
SetFactory("OpenCASCADE");
Rectangle(1) = {-15, -2, 0, 30, 4}; Disk(2) = {0, 0, 0, 1};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
MeshSize{:} = 2;
inlet() = Curve In BoundingBox{-15.1, -3, -1, -14.9, 3, 1};
outlet() = Curve In BoundingBox{14.9, -3, -1, 15.1, 3, 1};
cylinder() = Curve In BoundingBox{-1.1, -1.1, -1, 1.1, 1.1, 1};
walls() = Curve{:}; walls() -= inlet(); walls() -= outlet(); walls() -= cylinder();
Physical Curve("inlet") = inlet(); Physical Curve("outlet") = outlet(); Physical Curve("cylinder") = cylinder();
Physical Curve("walls") = walls(); Physical Surface("fluid") = {3};
