// The periodic square [-pi, pi]^2 as nearly equilateral triangles. Odd rows are shifted by half a cell, so
// the left and right sides zigzag.
DefineConstant[ nx = 2, ny = 4 ];
For j In {0:ny}
  For i In {0:nx}
    Point(10 * j + i + 1) = {Pi * ((2 * i + j % 2) / nx - 1), Pi * (2 * j / ny - 1), 0};
  EndFor
EndFor
rising = 0;
Include "cells.geo";
