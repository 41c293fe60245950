// The ring between circles of radius 1 and 2, with elements of size h.
DefineConstant[ h = 0.8 ];
SetFactory("OpenCASCADE");
Circle(1) = {0, 0, 0, 1}; Circle(2) = {0, 0, 0, 2};
Curve Loop(1) = {1}; Curve Loop(2) = {2}; Plane Surface(1) = {2, 1};
MeshSize{:} = h;
Physical Curve("inner") = {1}; Physical Curve("outer") = {2};
Physical Surface("fluid") = {1};
Mesh.ElementOrder = 6;
