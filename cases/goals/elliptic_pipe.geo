// One period of a pipe whose section is an ellipse, with half axes of 2 and 1 cm.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 0.02, 0.01};
pipe() = Extrude{0, 0, 0.03} { Surface{1}; };
Periodic Surface{pipe(0)} = {1} Translate{0, 0, 0.03};
Mesh.MeshSizeMax = 0.012;
Physical Surface("start") = {1}; Physical Surface("end") = {pipe(0)}; Physical Surface("wall") = {pipe(2)};
Physical Volume("water") = {pipe(1)};
