// One period of a duct whose section is three squares of 1 cm, in the form of an L.
SetFactory("OpenCASCADE");
Rectangle(1) = {-0.01, -0.01, 0, 0.02, 0.02}; Rectangle(2) = {0, 0, 0, 0.01, 0.01};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
duct() = Extrude{0, 0, 0.02} { Surface{3}; };
Periodic Surface{duct(0)} = {3} Translate{0, 0, 0.02};
MeshSize{ PointsOf{ Volume{duct(1)}; } } = 0.02;
Physical Surface("start") = {3}; Physical Surface("end") = {duct(0)}; Physical Surface("wall") = {duct({2:7})};
Physical Volume("water") = {duct(1)};
