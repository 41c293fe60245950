// A periodic cube of side L about the origin, with unstructured tetrahedra of size h.
SetFactory("OpenCASCADE");
DefineConstant[ h = 1.6, L = 2*Pi ];
Box(1) = {-L/2, -L/2, -L/2, L, L, L};
Periodic Surface{2} = {1} Translate{L, 0, 0};
Periodic Surface{4} = {3} Translate{0, L, 0};
Periodic Surface{6} = {5} Translate{0, 0, L};
Physical Surface("left") = {1}; Physical Surface("right") = {2}; Physical Surface("bottom") = {3};
Physical Surface("top") = {4}; Physical Surface("back") = {5}; Physical Surface("front") = {6};
Physical Volume("fluid") = {1};
Mesh.MeshSizeMin = h; Mesh.MeshSizeMax = h;
