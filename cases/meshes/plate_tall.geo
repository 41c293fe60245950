// The plate of plate.geo, with the top of the box at y = 0.25.
Include "plate.geo";
Translate {0, 0.05, 0} { Point{4, 5, 6}; }
