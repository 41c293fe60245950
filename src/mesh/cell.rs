//! Turns one element of a file, a triangle or quadrilateral of any order, into anticlockwise triangles.

use super::point::{Point, difference, sum};
use super::triangle::{Factors, MAX_ORDER, Side, Triangle, lattice};

const UNCONNECTED: [Side; 3] = [Side::Boundary { patch: 0 }; 3];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    pub corners: u8,
    pub order: u8,
    /// Incomplete (serendipity) elements have nodes on their sides only.
    pub complete: bool,
}

impl Shape {
    pub const TRIANGLE: Shape = Shape { corners: 3, order: 1, complete: true };
    pub const QUADRILATERAL: Shape = Shape { corners: 4, order: 1, complete: true };

    pub fn node_count(self) -> usize {
        let order = usize::from(self.order);
        match (self.complete, self.corners) {
            (false, corners) => usize::from(corners) * order,
            (true, 3) => (order + 1) * (order + 2) / 2,
            (true, _) => (order + 1) * (order + 1),
        }
    }
}

/// A triangle with the nodes at its vertices.
pub type Part = (Triangle, [u32; 3]);

/// Passes the one or two triangles of a cell to `emit`.
pub fn triangulate(shape: Shape, cell: &[u32], nodes: &[Point], mut emit: impl FnMut(Part)) {
    let grid = (shape.order > 1).then(|| Grid::new(shape, cell, nodes));
    let part = |corners: [usize; 3]| {
        let numbers = corners.map(|corner| cell[corner]);
        let triangle = match &grid {
            Some(grid) => grid.triangle(corners),
            None => Triangle {
                vertices: numbers.map(|node| nodes[node as usize]),
                sides: UNCONNECTED,
                curved: None,
            },
        };
        (triangle, numbers)
    };
    if shape.corners == 3 {
        let given = part([0, 1, 2]);
        return emit(if given.0.area() < 0.0 { part([0, 2, 1]) } else { given });
    }
    let mut first = [[0, 1, 2], [0, 2, 3]].map(part);
    let is_clockwise = first[0].0.area() + first[1].0.area() < 0.0;
    if is_clockwise {
        first = [[0, 2, 1], [0, 3, 2]].map(part);
    }
    let second = if is_clockwise { [[0, 3, 1], [1, 3, 2]] } else { [[0, 1, 3], [1, 2, 3]] }.map(part);
    // The margin keeps round-off from choosing the diagonal of a rectangle.
    let best = if quality(&second) > quality(&first) * (1.0 + 1e-6) { second } else { first };
    best.into_iter().for_each(emit);
}

/// The shape of the worse half of a split quadrilateral; zero if one is tangled.
fn quality(halves: &[Part; 2]) -> f64 {
    let shape = |(triangle, _): &Part| match triangle.tangled_at() {
        Some(_) => 0.0,
        None => triangle.area() / triangle.side_lengths().iter().map(|length| length * length).sum::<f64>(),
    };
    shape(&halves[0]).min(shape(&halves[1]))
}

/// The nodes of a high-order cell, by their lattice position `[i][j]`.
struct Grid {
    order: usize,
    corners: [[usize; 2]; 4],
    points: [[Point; MAX_ORDER + 1]; MAX_ORDER + 1],
}

impl Grid {
    /// Gmsh lists the corners, then the nodes along each side, then the interior as a smaller cell.
    fn new(shape: Shape, cell: &[u32], nodes: &[Point]) -> Grid {
        let (order, count) = (usize::from(shape.order), usize::from(shape.corners));
        let ring = |low: usize, high: usize| match count {
            3 => [[low, low], [high, low], [low, high], [low, low]],
            _ => [[low, low], [high, low], [high, high], [low, high]],
        };
        let mut grid = Grid { order, corners: ring(0, order), points: Default::default() };
        let mut positions = Vec::with_capacity(cell.len() + 3);
        let mut depth = 0;
        while positions.len() < cell.len() {
            let span = order - depth * if count == 3 { 3 } else { 2 };
            let corners = ring(depth, depth + span);
            positions.extend(&corners[..count]);
            for side in 0..count {
                let (from, to) = (corners[side], corners[(side + 1) % count]);
                positions.extend((1..span).map(|step| between(from, to, step, span)));
            }
            depth += 1;
        }
        for ([i, j], &node) in positions.into_iter().zip(cell) {
            grid.points[i][j] = nodes[node as usize];
        }
        match (shape.complete, count) {
            (true, _) => {}
            (false, 3) => grid.fill_triangle(),
            (false, _) => grid.fill_quadrilateral(),
        }
        grid
    }

    fn at(&self, [i, j]: [usize; 2]) -> Point {
        self.points[i][j]
    }

    /// Transfinite interpolation of the four sides.
    fn fill_quadrilateral(&mut self) {
        let q = self.order;
        for (i, j) in (1..q).flat_map(|i| (1..q).map(move |j| (i, j))) {
            let (s, t) = (i as f64 / q as f64, j as f64 / q as f64);
            let across = |j| mix(self.at([0, j]), self.at([q, j]), s);
            let upward = mix(self.at([i, 0]), self.at([i, q]), t);
            self.points[i][j] = difference(sum(across(j), upward), mix(across(0), across(q), t));
        }
    }

    /// Szabo and Babuska's blending: the side from `a` to `b` adds its bulge at `s = (1 + l_b - l_a) / 2`
    /// with the weight `l_a l_b / (s (1 - s))`, where `l` are the barycentric coordinates.
    fn fill_triangle(&mut self) {
        let q = self.order;
        for [i, j] in lattice(q).filter(|&[i, j]| i > 0 && j > 0 && i + j < q) {
            let weights = [q - i - j, i, j].map(|index| index as f64 / q as f64);
            let mut point = [0.0; 2];
            for (a, b) in [(0, 1), (1, 2), (2, 0)] {
                let (from, to) = (self.corners[a], self.corners[b]);
                let s = 0.5 * (1.0 + weights[b] - weights[a]);
                let (ahead, behind) = (Factors::new(q, s).values, Factors::new(q, 1.0 - s).values);
                let on_side = (0..=q).fold([0.0; 2], |total, step| {
                    sum(
                        total,
                        self.at(between(from, to, step, q)).map(|x| x * ahead[step] * behind[q - step]),
                    )
                });
                let bulge = difference(on_side, mix(self.at(from), self.at(to), s));
                let blend = weights[a] * weights[b] / (s * (1.0 - s));
                point = sum(point, sum(self.at(from).map(|x| x * weights[a]), bulge.map(|x| x * blend)));
            }
            self.points[i][j] = point;
        }
    }

    /// The triangle between three corners of the cell, whose lattice is part of the cell's.
    fn triangle(&self, corners: [usize; 3]) -> Triangle {
        let [a, b, c] = corners.map(|corner| self.corners[corner].map(|index| index as f64));
        Triangle::interpolating(self.order, UNCONNECTED, |[xi, eta]| {
            self.at([0, 1].map(|k| (a[k] + xi * (b[k] - a[k]) + eta * (c[k] - a[k])).round() as usize))
        })
    }
}

fn between(from: [usize; 2], to: [usize; 2], step: usize, steps: usize) -> [usize; 2] {
    [0, 1].map(|axis| (from[axis] * (steps - step) + to[axis] * step) / steps)
}

fn mix(from: Point, to: Point, fraction: f64) -> Point {
    [0, 1].map(|axis| from[axis] + fraction * (to[axis] - from[axis]))
}
