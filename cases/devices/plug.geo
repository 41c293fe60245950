// A pipe of 1 cm, with a plug of 1 cm between two open lengths of 2 cm. Its two faces have names too.
SetFactory("OpenCASCADE");
DefineConstant[ h = 0.004 ];
Disk(1) = {0, 0, 0, 0.005};
before[] = Extrude {0, 0, 0.02} { Surface{1}; Layers{ {1, 1, 1}, {0.6, 0.9, 1} }; };
plug[] = Extrude {0, 0, 0.01} { Surface{before[0]}; Layers{1}; };
after[] = Extrude {0, 0, 0.02} { Surface{plug[0]}; Layers{ {1, 1, 1}, {0.1, 0.4, 1} }; };
Physical Surface("inlet") = {1}; Physical Surface("outlet") = {after[0]};
Physical Surface("wall") = {before[2], plug[2], after[2]};
Physical Surface("faces") = {before[0], plug[0]};
Physical Volume("water") = {before[1], after[1]}; Physical Volume("plug") = {plug[1]};
Mesh.MeshSizeMin = h; Mesh.MeshSizeMax = h; Mesh.ElementOrder = 3;
