// A fork like the carotid's, in metres: a vessel of 6 mm into branches of 4.6 and 4 mm. The sides stay straight, as
// those of a segmented scan are.
SetFactory("OpenCASCADE");
DefineConstant[ h = 1.4 ];
Cylinder(1) = {-12, 0, 0, 12, 0, 0, 3}; Sphere(2) = {0, 0, 0, 3.3};
Cylinder(3) = {0, 0, 0, 18*Cos(0.6), 18*Sin(0.6), 0, 2.3}; Cylinder(4) = {0, 0, 0, 18*Cos(0.8), -18*Sin(0.8), 0, 2};
BooleanUnion{ Volume{1}; Delete; }{ Volume{2:4}; Delete; }
inlet() = Surface In BoundingBox{-13, -9, -9, -11.9, 9, 9};
internal() = Surface In BoundingBox{12, 6, -9, 30, 30, 9};
external() = Surface In BoundingBox{10, -30, -9, 30, -9, 9};
wall() = Surface{:}; wall() -= inlet(); wall() -= internal(); wall() -= external();
Physical Surface("inlet") = inlet(); Physical Surface("internal") = internal();
Physical Surface("external") = external(); Physical Surface("wall") = wall();
Physical Volume("blood") = Volume{:};
Mesh.MeshSizeMin = h; Mesh.MeshSizeMax = h; Mesh.ScalingFactor = 1e-3; Mesh.ElementOrder = 1;
