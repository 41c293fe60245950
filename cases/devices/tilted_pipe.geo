// A pipe of radius 0.5 and length 0.5, along the direction (2, 3, 6)/7.
SetFactory("OpenCASCADE");
DefineConstant[ h = 0.25 ];
Disk(1) = {0, 0, 0, 0.5};
Rotate{{-3, 2, 0}, {0, 0, 0}, Acos(6/7)}{ Surface{1}; }
pipe[] = Extrude {1/7, 1.5/7, 3/7} { Surface{1}; Layers{1}; };
Physical Surface("inlet") = {1}; Physical Surface("outlet") = {pipe[0]}; Physical Surface("wall") = {pipe[2]};
Physical Volume("fluid") = {pipe[1]};
Mesh.MeshSizeMin = h; Mesh.MeshSizeMax = h; Mesh.ElementOrder = 4;
