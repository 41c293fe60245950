// The cavity as a graded grid of 5 x 4 or 4 x 4 rectangles, each cut along its rising diagonal.
DefineConstant[ nx = 5 ];
If (nx == 5)
  xs[] = {-0.5, -0.327, -0.11, 0.134, 0.343, 0.5}; ys[] = {-0.5, -0.283, 0.045, 0.351, 0.5};
Else
  xs[] = {-0.5, -0.25, 0.04, 0.31, 0.5}; ys[] = {-0.5, -0.33, -0.015, 0.307, 0.5};
EndIf
ny = 4;
For j In {0:ny}
  For i In {0:nx}
    Point(10 * j + i + 1) = {xs[i], ys[j], 0};
  EndFor
EndFor
rising = 1;
Include "cells.geo";
