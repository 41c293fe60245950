//! Turns one element of a file, a triangle or quadrilateral of any order, into anticlockwise triangles.

use super::point::{Point, difference, mix, sum};
use super::shape::{Cutting, Figure, Piece, Shape};
use super::simplex::{MAX_ORDER, ShapeFactors, Simplex};
use crate::element::{lattice, lattice_points};

/// The corners of the two halves of a quadrilateral, for each diagonal.
const SPLITS: [[[usize; 3]; 2]; 2] = [[[0, 1, 2], [0, 2, 3]], [[0, 1, 3], [1, 2, 3]]];

/// The shape of the cut across a high-order quadrilateral.
#[derive(Clone, Copy)]
enum Diagonal {
    /// Leaves straight-sided cells straight, and resolves a corner of 180 degrees on a smooth boundary.
    Straight,
    /// Follows the cell's own map, as a thin cell along a curved wall needs.
    Mapped,
}

/// Passes the one or two triangles of a cell to `emit`.
pub fn triangulate(shape: Shape, cell: &[u32], nodes: &[Point], cutting: Cutting, mut emit: impl FnMut(Piece)) {
    let grid = (shape.order > 1).then(|| Grid::new(shape, cell, nodes));
    let part = |corners: [usize; 3], diagonal: Diagonal| -> Piece {
        let numbers = corners.map(|corner| cell[corner]);
        let vertices = numbers.map(|node| nodes[node as usize]);
        let triangle = match (&grid, diagonal) {
            (None, _) => Simplex::straight(vertices),
            (Some(grid), Diagonal::Mapped) => grid.triangle(corners),
            (Some(grid), Diagonal::Straight) => grid.half(corners).triangle([0, 1, 2]),
        };
        (triangle, numbers.into_iter().collect())
    };
    if shape.figure == Figure::Triangle {
        let given = part([0, 1, 2], Diagonal::Mapped);
        return emit(if cutting.volume(&given.0) < 0.0 { part([0, 2, 1], Diagonal::Mapped) } else { given });
    }
    let area: f64 = SPLITS[0].iter().map(|&corners| cutting.volume(&part(corners, Diagonal::Mapped).0)).sum();
    let quality = |halves: &[Piece; 2]| quality(halves, cutting);
    let best_split = |diagonal: Diagonal| {
        let oriented = |[a, b, c]: [usize; 3]| part(if area < 0.0 { [a, c, b] } else { [a, b, c] }, diagonal);
        let [first, second] = SPLITS.map(|split| split.map(oriented));
        // The margin keeps round-off from choosing the diagonal of a rectangle.
        if quality(&second) > quality(&first) * (1.0 + 1e-6) { second } else { first }
    };
    let mut halves = best_split(Diagonal::Straight);
    if halves.iter().any(|(triangle, _)| triangle.curved.is_some()) {
        let mapped = best_split(Diagonal::Mapped);
        if cutting == Cutting::Thin || quality(&mapped) > quality(&halves) {
            halves = mapped;
        }
    }
    halves.into_iter().for_each(emit);
}

/// The least Jacobian of the two triangles, relative to their size.
fn quality(halves: &[Piece; 2], cutting: Cutting) -> f64 {
    let scaled_jacobians = halves.iter().flat_map(|(triangle, _)| {
        let triangle = if cutting == Cutting::Thin { triangle.skeleton() } else { triangle.clone() };
        let size: f64 = triangle.edge_lengths().map(|length| length * length).sum();
        lattice_points(2, 2 * triangle.order() - 1).map(move |reference| triangle.signed_determinant(reference) / size)
    });
    scaled_jacobians.fold(f64::MAX, f64::min)
}

/// The nodes of a high-order cell, by their lattice position `[i][j]`.
struct Grid {
    order: usize,
    corners: [[usize; 2]; 4],
    points: [[Point; MAX_ORDER + 1]; MAX_ORDER + 1],
}

impl Grid {
    fn new(shape: Shape, cell: &[u32], nodes: &[Point]) -> Grid {
        let (order, count) = (usize::from(shape.order), shape.figure.corners());
        let mut grid = Grid { order, corners: ring(count, 0, order), points: Default::default() };
        for ([i, j], &node) in positions(count, order).into_iter().zip(cell) {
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
        for [_, i, j, _] in lattice(2, q).filter(|&[h, i, j, _]| h > 0 && i > 0 && j > 0) {
            let weights = [q - i - j, i, j].map(|index| index as f64 / q as f64);
            let mut point = [0.0; 3];
            for (a, b) in [(0, 1), (1, 2), (2, 0)] {
                let (from, to) = (self.corners[a], self.corners[b]);
                let s = 0.5 * (1.0 + weights[b] - weights[a]);
                let (ahead, behind) = (ShapeFactors::new(q, s).values, ShapeFactors::new(q, 1.0 - s).values);
                let on_side = (0..=q).fold([0.0; 3], |total, step| {
                    sum(total, self.at(between(from, to, step, q)).map(|x| x * ahead[step] * behind[q - step]))
                });
                let bulge = difference(on_side, mix(self.at(from), self.at(to), s));
                let blend = weights[a] * weights[b] / (s * (1.0 - s));
                point = sum(point, sum(self.at(from).map(|x| x * weights[a]), bulge.map(|x| x * blend)));
            }
            self.points[i][j] = point;
        }
    }

    /// The triangular cell between three corners of a quadrilateral, closed by a straight diagonal.
    fn half(&self, corners: [usize; 3]) -> Grid {
        let q = self.order;
        let mut half = Grid { order: q, corners: [[0, 0], [q, 0], [0, q], [0, 0]], points: Default::default() };
        for (a, b) in [(0, 1), (1, 2), (2, 0)] {
            let (from, to) = (self.corners[corners[a]], self.corners[corners[b]]);
            let is_diagonal = corners[a].abs_diff(corners[b]) == 2;
            for step in 0..q {
                let [i, j] = between(half.corners[a], half.corners[b], step, q);
                half.points[i][j] = match is_diagonal {
                    true => mix(self.at(from), self.at(to), step as f64 / q as f64),
                    false => self.at(between(from, to, step, q)),
                };
            }
        }
        half.fill_triangle();
        half
    }

    /// The triangle between three corners of the cell, whose lattice is part of the cell's.
    fn triangle(&self, corners: [usize; 3]) -> Simplex {
        let [a, b, c] = corners.map(|corner| self.corners[corner].map(|index| index as f64));
        Simplex::interpolating(2, self.order, |[xi, eta, _]| {
            self.at([0, 1].map(|k| (a[k] + xi * (b[k] - a[k]) + eta * (c[k] - a[k])).round() as usize))
        })
    }
}

/// The lattice positions of the nodes of a cell with `count` corners. Gmsh lists the corners, then the nodes along each
/// side, then the interior as a smaller cell.
pub fn positions(count: usize, order: usize) -> Vec<[usize; 2]> {
    let mut positions = Vec::new();
    for (depth, span) in (0..=order).rev().step_by(if count == 3 { 3 } else { 2 }).enumerate() {
        let corners = ring(count, depth, depth + span);
        positions.extend(&corners[..if span == 0 { 1 } else { count }]);
        for side in 0..count {
            let (from, to) = (corners[side], corners[(side + 1) % count]);
            positions.extend((1..span).map(|step| between(from, to, step, span)));
        }
    }
    positions
}

fn ring(count: usize, low: usize, high: usize) -> [[usize; 2]; 4] {
    match count {
        3 => [[low, low], [high, low], [low, high], [low, low]],
        _ => [[low, low], [high, low], [high, high], [low, high]],
    }
}

fn between(from: [usize; 2], to: [usize; 2], step: usize, steps: usize) -> [usize; 2] {
    [0, 1].map(|axis| (from[axis] * (steps - step) + to[axis] * step) / steps)
}
