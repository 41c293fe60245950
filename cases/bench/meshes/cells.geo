// Joins the points 10 j + i + 1 of an nx x ny grid by two triangles per cell. Diagonals rise in odd rows,
// and in even rows too if `rising` is set.
For j In {0:ny}
  For i In {0:nx}
    k = 10 * j + i + 1;
    If (i < nx) Line(k) = {k, k + 1}; EndIf
    If (j < ny) Line(100 + k) = {k, k + 10}; EndIf
  EndFor
EndFor
Transfinite Curve{:} = 2;
For j In {0:ny - 1}
  For i In {0:nx - 1}
    k = 10 * j + i + 1;
    Curve Loop(k) = {k, 101 + k, -(k + 10), -(100 + k)}; Plane Surface(k) = {k};
    If (rising || j % 2) Transfinite Surface{k} Right; Else Transfinite Surface{k} Left; EndIf
  EndFor
EndFor
Physical Curve("bottom") = {1:nx}; Physical Curve("top") = {10 * ny + 1:10 * ny + nx};
Physical Curve("left") = {101:91 + 10 * ny:10}; Physical Curve("right") = {101 + nx:91 + nx + 10 * ny:10};
Physical Surface("fluid") = Surface{:};
