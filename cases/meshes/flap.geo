// A channel with a flap across half of it. The mesh is as crude as can be.
SetFactory("OpenCASCADE");
DefineConstant[ h = 0.5, height = 0.5 ];
Rectangle(1) = {0, 0, 0, 4, 1}; Rectangle(2) = {1.4, 0, 0, 0.2, height};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
inlet() = Curve In BoundingBox{-1, -1, -1, 0.1, 2, 1};
outlet() = Curve In BoundingBox{3.9, -1, -1, 5, 2, 1};
walls() = Curve{:}; walls() -= inlet(); walls() -= outlet();
Physical Curve("inlet") = inlet(); Physical Curve("outlet") = outlet(); Physical Curve("walls") = walls();
Physical Surface("fluid") = {3};
Mesh.MeshSizeMin = h; Mesh.MeshSizeMax = h;
