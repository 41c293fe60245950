//! One straight or curved triangle and its map from the reference triangle.

use super::lagrange::Factors;
use super::point::{Point, cross, difference, distance};
use crate::element::{CENTROID, VERTICES, lattice, lattice_points};
use serde::{Deserialize, Serialize};

pub(super) const MAX_ORDER: usize = 6;
pub(super) type ShapeFactors = Factors<{ MAX_ORDER + 1 }>;

/// The positive half of the 6-point Gauss rule on [-1, 1], as (abscissa, weight).
const GAUSS: [(f64, f64); 3] = [
    (0.238_619_186_083_196_9, 0.467_913_934_572_691),
    (0.661_209_386_466_264_5, 0.360_761_573_048_138_6),
    (0.932_469_514_203_152, 0.171_324_492_379_170_36),
];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Triangle {
    /// Anticlockwise; the images of the reference vertices (0, 0), (1, 0) and (0, 1).
    pub vertices: [Point; 3],
    /// Side `s` runs from vertex `s` to vertex `(s + 1) % 3`.
    pub sides: [Side; 3],
    /// `None` if straight to round-off. Else the equispaced Lagrange nodes of order `q`, 2 to 6:
    /// `for j in 0..=q { for i in 0..=q - j }`, the image of `(i / q, j / q)`.
    pub curved: Option<Box<[Point]>>,
}

/// What lies across a side. The two sides of an edge run in opposite directions.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Side {
    Interior { triangle: u64, side: u8, periodic: bool },
    Boundary { patch: u32 },
}

impl Triangle {
    /// The triangle whose map interpolates `f` at the lattice of this order; straight if so to round-off.
    pub fn interpolating(order: usize, sides: [Side; 3], f: impl Fn(Point) -> Point) -> Triangle {
        assert!(order <= MAX_ORDER, "geometry of order {order} is not supported");
        let mut triangle = Triangle { vertices: VERTICES.map(&f), sides, curved: None };
        if order >= 2 {
            let nodes: Box<[Point]> = lattice_points(order).map(f).collect();
            let magnitude = triangle.vertices.as_flattened().iter().fold(0.0, |most, x| x.abs().max(most));
            let tolerance = 1e-9 * triangle.longest_side() + 16.0 * f64::EPSILON * magnitude;
            let is_affine = |(reference, &node)| distance(triangle.map(reference), node) <= tolerance;
            if !lattice_points(order).zip(&nodes).all(is_affine) {
                triangle.curved = Some(nodes);
            }
        }
        triangle
    }

    /// The degree of the map: 1 if straight.
    pub fn order(&self) -> usize {
        // (q + 1)(q + 2) / 2 nodes.
        self.curved.as_ref().map_or(1, |nodes| (2 * nodes.len()).isqrt() - 1)
    }

    pub fn map(&self, reference: Point) -> Point {
        let [xi, eta] = reference;
        let [a, b, c] = self.vertices;
        let Some(nodes) = &self.curved else {
            return [0, 1].map(|i| (1.0 - xi - eta) * a[i] + xi * b[i] + eta * c[i]);
        };
        let order = self.order();
        let [u, v, w] = [xi, eta, 1.0 - xi - eta].map(|coordinate| ShapeFactors::new(order, coordinate).values);
        let mut point = [0.0; 2];
        for ([i, j], node) in lattice(order).zip(nodes) {
            let weight = u[i] * v[j] * w[order - i - j];
            point = [point[0] + weight * node[0], point[1] + weight * node[1]];
        }
        point
    }

    /// Entry `[i][a]` is the derivative of `x_i` by the reference coordinate `a`.
    pub fn jacobian(&self, reference: Point) -> [[f64; 2]; 2] {
        let [xi, eta] = reference;
        let [a, b, c] = self.vertices;
        let Some(nodes) = &self.curved else {
            return [0, 1].map(|i| [b[i] - a[i], c[i] - a[i]]);
        };
        let order = self.order();
        let [u, v, w] = [xi, eta, 1.0 - xi - eta].map(|coordinate| ShapeFactors::new(order, coordinate));
        let mut jacobian = [[0.0; 2]; 2];
        for ([i, j], &node) in lattice(order).zip(nodes) {
            let k = order - i - j;
            let by_xi = v.values[j] * (u.slopes[i] * w.values[k] - u.values[i] * w.slopes[k]);
            let by_eta = u.values[i] * (v.slopes[j] * w.values[k] - v.values[j] * w.slopes[k]);
            // Measuring from a vertex keeps the digits of a small triangle far from the origin.
            for (row, offset) in jacobian.iter_mut().zip(difference(node, a)) {
                *row = [row[0] + offset * by_xi, row[1] + offset * by_eta];
            }
        }
        jacobian
    }

    /// The reference coordinates of `point`, by Newton's method, if it is in or near the triangle.
    pub fn invert(&self, point: Point) -> Option<Point> {
        let mut reference = CENTROID;
        for _ in 0..40 {
            let ([[a, b], [c, d]], [dx, dy]) = (self.jacobian(reference), difference(point, self.map(reference)));
            let step = [d * dx - b * dy, a * dy - c * dx].map(|part| part / (a * d - b * c));
            let next = [0, 1].map(|axis| (reference[axis] + step[axis]).clamp(-0.25, 1.25));
            if distance(step, [0.0; 2]) < 1e-9 {
                return Some(next);
            }
            // Only the clamp holds it back, so the point is far outside.
            if distance(next, reference) < 1e-12 {
                break;
            }
            reference = next;
        }
        None
    }

    /// The least barycentric coordinate of a reference point: negative outside.
    pub fn depth([xi, eta]: Point) -> f64 {
        xi.min(eta).min(1.0 - xi - eta)
    }

    /// The area inside the curved sides; negative if they run clockwise.
    pub fn area(&self) -> f64 {
        let [a, b, c] = self.vertices;
        if self.curved.is_none() {
            return 0.5 * cross(difference(b, a), difference(c, a));
        }
        // Green's theorem: half the integral of x dy - y dx, of degree at most 11 along a side.
        let mut integral = 0.0;
        for side in 0..3 {
            let along = difference(side_reference(side, 1.0), side_reference(side, 0.0));
            for (abscissa, weight) in GAUSS.into_iter().flat_map(|(x, w)| [(x, w), (-x, w)]) {
                let reference = side_reference(side, 0.5 + 0.5 * abscissa);
                let tangent = self.jacobian(reference).map(|row| row[0] * along[0] + row[1] * along[1]);
                integral += 0.5 * weight * cross(difference(self.map(reference), a), tangent);
            }
        }
        0.5 * integral
    }

    /// The image of the reference centroid.
    pub fn centre(&self) -> Point {
        self.map([1.0 / 3.0; 2])
    }

    /// A physical point where the Jacobian is not positive, if any.
    pub fn tangled_at(&self) -> Option<Point> {
        let is_valid = |reference: &Point| {
            let [x, y] = self.jacobian(*reference);
            cross(x, y) > 0.0
        };
        if self.curved.is_none() {
            return (!is_valid(&[0.0; 2])).then(|| self.centre());
        }
        // The determinant has degree 2(q - 1); it is sampled four times as finely.
        lattice_points(8 * (self.order() - 1)).find(|at| !is_valid(at)).map(|reference| self.map(reference))
    }

    /// The point at this fraction of the way along a side.
    pub fn side_point(&self, side: usize, fraction: f64) -> Point {
        self.map(side_reference(side, fraction))
    }

    /// The distances between the ends of each side.
    pub fn side_lengths(&self) -> [f64; 3] {
        [0, 1, 2].map(|side| distance(self.vertices[side], self.vertices[(side + 1) % 3]))
    }

    pub(super) fn longest_side(&self) -> f64 {
        self.side_lengths().into_iter().fold(0.0, f64::max)
    }
}

fn side_reference(side: usize, fraction: f64) -> Point {
    [[fraction, 0.0], [1.0 - fraction, fraction], [0.0, 1.0 - fraction]][side]
}
