//! The normal of a surface at a vertex, from the vertices round it.

use crate::mesh::point::{Point, cross, dot, scaled, sum, unit};
use faer::linalg::solvers::Solve;
use faer::{Col, Mat};

/// Where the neighbours leave a curvature open, as along a pipe that is one cell long, this makes it zero.
const DAMPING: f64 = 1e-5;
const FITS: usize = 3;

pub struct Neighbour {
    pub offset: Point,
    pub weight: f64,
}

/// Fits the height `w = a u + b v + (1 + w^2 / r^2) (c u^2 + d u v + e v^2)` over the tangent plane by least squares, where
/// `r^2 = u^2 + v^2`. The factor makes it exact on a sphere and round a cylinder. Each equation is divided by the squared
/// distance, so that near neighbours count most, whatever the cells' aspect.
pub fn fitted_normal(guess: Point, neighbours: &[Neighbour]) -> Point {
    let nearest = neighbours.iter().map(|near| dot(near.offset, near.offset)).fold(f64::INFINITY, f64::min).sqrt();
    (0..FITS).fold(guess, |normal, _| {
        let first = unit(cross(normal, if normal[0].abs() < 0.6 { [1.0, 0.0, 0.0] } else { [0.0, 1.0, 0.0] }));
        let second = cross(normal, first);
        let mut matrix = Mat::from_fn(5, 5, |i, j| if i == j && i >= 2 { DAMPING } else { 0.0 });
        let mut right = Col::zeros(5);
        for &Neighbour { offset, weight } in neighbours {
            let [u, v, w] = [first, second, normal].map(|axis| dot(axis, offset) / nearest);
            let (plane, whole) = (u * u + v * v, u * u + v * v + w * w);
            let row = [u / whole, v / whole, u * u / plane, u * v / plane, v * v / plane];
            for i in 0..5 {
                right[i] += weight * weight * row[i] * w / whole;
                (0..5).for_each(|j| matrix[(i, j)] += weight * weight * row[i] * row[j]);
            }
        }
        let slopes = matrix.partial_piv_lu().solve(&right);
        unit(sum(normal, sum(scaled(first, -slopes[0]), scaled(second, -slopes[1]))))
    })
}
