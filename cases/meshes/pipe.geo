// A pipe of radius 0.5 and length 2 along x, with cells of size h.
SetFactory("OpenCASCADE");
DefineConstant[ h = 0.35 ];
Cylinder(1) = {0, 0, 0, 2, 0, 0, 0.5};
Physical Surface("wall") = {1}; Physical Surface("outlet") = {2}; Physical Surface("inlet") = {3};
Physical Volume("fluid") = {1};
Mesh.MeshSizeMin = h; Mesh.MeshSizeMax = h;
Mesh.ElementOrder = 4;
