// One passage of a plate-fin heat sink, in millimetres: half a fin and half a gap, on their strip of the base.
// The plan is six blocks, which are drawn up along z; the fin's two are drawn down for the base too.
DefineConstant[ ahead = 4, along = 6, across = 2 ];
xs[] = {-5, 0, 30, 40}; ys[] = {0, 0.5, 1.5};
For i In {0 : 3}
  For j In {0 : 2}
    Point(100 + 10*i + j) = {xs[i], ys[j], 0};
    If (i > 0) Line(90 + 10*i + j) = {90 + 10*i + j, 100 + 10*i + j}; EndIf
    If (j > 0) Line(199 + 10*i + j) = {99 + 10*i + j, 100 + 10*i + j}; EndIf
  EndFor
EndFor
Transfinite Curve{100:102} = ahead + 1 Using Progression 1/3.5;
Transfinite Curve{110:112} = along + 1 Using Bump 0.04;
Transfinite Curve{120:122} = across + 1 Using Progression 3;
Transfinite Curve{200:230:10} = Ceil(across/2) + 1; Transfinite Curve{201:231:10} = across + 1 Using Progression 2;
levels[] = {0.012, 0.05, 0.2, 0.6, 0.92, 1};
For k In {1 : #levels[]}
  ones[k - 1] = 1;
EndFor
For i In {0 : 2}
  For j In {0 : 1}
    n = 10*i + j;
    Curve Loop(100 + n) = {100 + n, 210 + n, -(101 + n), -(200 + n)}; Plane Surface(100 + n) = {100 + n};
    Transfinite Surface{100 + n};
  EndFor
EndFor
Extrude {0, 0, 10} { Surface{100, 101, 110, 111, 120, 121}; Layers{ones[], levels[]}; }
Extrude {0, 0, -2} { Surface{110, 111}; Layers{1}; }

e = 0.01;
metal() = Volume In BoundingBox{-e, -e, -2 - e, 30 + e, 1.5 + e, e};
metal() += Volume In BoundingBox{-e, -e, -e, 30 + e, 0.5 + e, 10 + e};
air() = Volume{:}; air() -= metal();
inlet() = Surface In BoundingBox{-6, -1, -3, -5 + e, 2, 11};
outlet() = Surface In BoundingBox{40 - e, -1, -3, 41, 2, 11};
chip() = Surface In BoundingBox{-6, -1, -3, 41, 2, -2 + e};
symmetry() = Surface In BoundingBox{-6, -1, -3, 41, e, 11};
symmetry() += Surface In BoundingBox{-6, 1.5 - e, -3, 41, 2, 11};
duct() = Abs(CombinedBoundary{ Volume{:}; }); duct() -= {inlet(), outlet(), chip(), symmetry()};
Physical Surface("inlet") = inlet(); Physical Surface("outlet") = outlet(); Physical Surface("chip") = chip();
Physical Surface("symmetry") = symmetry(); Physical Surface("duct") = duct();
Physical Volume("air") = air(); Physical Volume("metal") = metal();
