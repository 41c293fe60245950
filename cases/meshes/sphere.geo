// A sphere of diameter 1 in a stream along x. Cells are of size h on it, and grow away from it and its wake.
SetFactory("OpenCASCADE");
DefineConstant[ h = 0.21 ];
Box(1) = {-8, -8, -8, 24, 16, 16};
Sphere(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
sphere() = Surface In BoundingBox{-1, -1, -1, 1, 1, 1};
outlet() = Surface In BoundingBox{15, -9, -9, 17, 9, 9};
stream() = Surface{:}; stream() -= sphere(); stream() -= outlet();
Physical Surface("sphere") = sphere(); Physical Surface("outlet") = outlet(); Physical Surface("stream") = stream();
Physical Volume("fluid") = {3};
Field[1] = MathEval;
Field[1].F = Sprintf("%g*(1 + 2.4*max(0, sqrt((0.75*x - 0.25*abs(x))^2 + y^2 + z^2) - 0.5))", h);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0; Mesh.MeshSizeFromPoints = 0;
Mesh.ElementOrder = 3;
