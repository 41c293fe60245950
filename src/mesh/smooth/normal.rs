//! The normal of a surface at a vertex, from the vertices round it.

use crate::mesh::point::{Point, cross, dot, scaled, sum, unit};
use faer::linalg::solvers::Solve;
use faer::{Col, Mat};

/// Where the neighbours leave a curvature open, as along a pipe that is one cell long, this makes it zero.
const DAMPING: f64 = 1e-4;
const FITS: usize = 5;

pub struct Neighbour {
    pub offset: Point,
    pub weight: f64,
    /// The sine of the steepest angle at which the surface may leave the chord to it.
    pub steepest: f64,
}

/// Fits the height `w = a u + b v + c u^2 + d u v + e v^2 + f w^2` over the tangent plane by least squares. `f` is half the
/// larger curvature of the fit before, which makes it exact on spheres and cylinders. Each equation is divided by the
/// squared distance, so that near neighbours count most, whatever the cells' aspect.
pub fn fitted_normal(guess: Point, neighbours: &[Neighbour]) -> Point {
    let nearest = neighbours.iter().map(|near| dot(near.offset, near.offset)).fold(f64::INFINITY, f64::min).sqrt();
    let (mut normal, mut f) = (guess, 0.0);
    for _ in 0..FITS {
        let first = unit(cross(normal, if normal[0].abs() < 0.6 { [1.0, 0.0, 0.0] } else { [0.0, 1.0, 0.0] }));
        let second = cross(normal, first);
        let mut matrix = Mat::from_fn(5, 5, |i, j| if i == j { DAMPING * [0.0, 0.0, 1.0, 0.5, 1.0][i] } else { 0.0 });
        let mut right = Col::zeros(5);
        for &Neighbour { offset, weight, .. } in neighbours {
            let [u, v, w] = [first, second, normal].map(|axis| dot(axis, offset) / nearest);
            let (row, weight) = ([u, v, u * u, u * v, v * v], (weight / (u * u + v * v + w * w)).powi(2));
            for i in 0..5 {
                right[i] += weight * row[i] * (w - f * w * w);
                (0..5).for_each(|j| matrix[(i, j)] += weight * row[i] * row[j]);
            }
        }
        let solution = matrix.partial_piv_lu().solve(&right);
        let [a, b, c, d, e]: [f64; 5] = std::array::from_fn(|index| solution[index]);
        normal = unit(sum(normal, sum(scaled(first, -a), scaled(second, -b))));
        for near in neighbours {
            let sine = dot(normal, unit(near.offset));
            normal = unit(sum(normal, scaled(unit(near.offset), sine.clamp(-near.steepest, near.steepest) - sine)));
        }
        f = 0.5 * (c + e + (c - e).hypot(d).copysign(c + e));
    }
    normal
}
