//! The reference macro-element: its polynomial bases and quadrature rules.
//!
//! The reference triangle has vertices (0,0), (1,0), (0,1). *Side* `s` runs from vertex `s` to
//! vertex `s + 1`, and *sub-triangle* `s` joins that side to the centroid. Each sub-triangle is
//! itself the image of the reference triangle, with the primal edge at eta = 0.

mod basis;
mod lattice;
mod polynomial;
mod quadrature;
mod radau;
#[cfg(test)]
mod tests;

pub use basis::{Table, dual_basis, dual_mass, dual_projection, legendre, modal_basis, mode_count};
pub use lattice::{lagrange_basis, lattice, lattice_points, vtk_lattice, vtk_points};
pub use polynomial::{integration_weights, interpolation_weights};
pub use quadrature::{LineRule, TriangleRule};
pub use radau::Radau;

use faer::{Mat, MatRef};

pub type Reference = [f64; 2];

pub const VERTICES: [Reference; 3] = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]];
pub const CENTROID: Reference = [1.0 / 3.0, 1.0 / 3.0];

/// The directions of a sub-triangle's own axes: along its side, and from its first vertex inward.
#[inline(always)]
pub fn sub_axes(side: usize) -> [Reference; 2] {
    let [x, y] = VERTICES[side];
    [VERTICES[(side + 1) % 3], CENTROID].map(|end| [end[0] - x, end[1] - y])
}

/// A point of a sub-triangle, in the coordinates of the whole triangle.
pub fn from_sub(side: usize, [xi, eta]: Reference) -> Reference {
    let [along, inward] = sub_axes(side);
    [0, 1].map(|axis| VERTICES[side][axis] + xi * along[axis] + eta * inward[axis])
}

/// The inverse of [`from_sub`]. The result lies outside the sub-triangle if the point does.
pub fn to_sub(side: usize, [xi, eta]: Reference) -> Reference {
    let barycentric = [1.0 - xi - eta, xi, eta];
    let opposite = barycentric[(side + 2) % 3];
    [barycentric[(side + 1) % 3] - opposite, 3.0 * opposite]
}

/// [`from_sub`] of each point.
pub fn in_sub(side: usize, points: &[Reference]) -> Vec<Reference> {
    points.iter().map(|&point| from_sub(side, point)).collect()
}

/// The same `points` in each of the three sub-triangles in turn.
pub fn in_every_sub(points: &[Reference]) -> Vec<Reference> {
    (0..3).flat_map(|side| in_sub(side, points)).collect()
}

/// The sizes and rules that follow from the degree.
#[derive(Clone)]
pub struct Element {
    pub degree: usize,
    /// Polynomials of degree N on a triangle: the pressure, or a velocity component on a sub-triangle.
    pub modes: usize,
    /// Polynomials of degree N - 1, and so the velocity functions that vanish on the primal edge.
    pub inner_modes: usize,
    pub edge_modes: usize,
    /// On primal edges and dual faces: exact for the cubic flux of degree 3N + 1.
    pub edge_rule: LineRule,
    /// On a sub-triangle: exact for the published convection, with room for curvature.
    pub sub_rule: TriangleRule,
    /// On a whole curved triangle: exact for the divergence-free convection.
    pub volume_rule: TriangleRule,
}

impl Element {
    pub fn new(degree: usize) -> Self {
        Self {
            degree,
            modes: mode_count(degree),
            inner_modes: mode_count(degree) - (degree + 1),
            edge_modes: degree + 1,
            edge_rule: LineRule::exact_for((3 * degree + 1).max(2 * degree + 2)),
            sub_rule: TriangleRule::exact_for((3 * degree).max(2 * degree + 3) - 1),
            volume_rule: TriangleRule::exact_for((3 * degree + 1).max(2 * degree + 2)),
        }
    }

    /// Velocity coefficients of one triangle: per sub-triangle, the edge functions then the rest.
    pub fn velocity_len(&self) -> usize {
        3 * self.modes
    }

    /// Raviart-Thomas moments of one triangle: two per inner mode, then the fluxes side by side.
    pub fn moment_len(&self) -> usize {
        2 * self.inner_modes + 3 * self.edge_modes
    }

    /// The value of the first modal function, which is a constant.
    pub fn constant_mode(&self) -> f64 {
        std::f64::consts::SQRT_2
    }

    /// Gathers the edge coefficients of one triangle's velocity, side by side.
    pub fn copy_edges<T: Copy>(&self, velocity: &[T], edges: &mut [T]) {
        for (edge, sub_triangle) in edges.chunks_exact_mut(self.edge_modes).zip(velocity.chunks_exact(self.modes)) {
            edge.copy_from_slice(&sub_triangle[..self.edge_modes]);
        }
    }

    /// The edge rule on a sub-triangle's primal edge.
    pub fn edge_points(&self) -> Vec<Reference> {
        self.edge_rule.points.iter().map(|&s| [s, 0.0]).collect()
    }

    /// The edge rule on the dual face shared with the next sub-triangle, from vertex to centroid.
    pub fn next_face_points(&self) -> Vec<Reference> {
        self.edge_rule.points.iter().map(|&s| [1.0 - s, s]).collect()
    }

    /// The same physical points, seen from the sub-triangle on the other side.
    pub fn previous_face_points(&self) -> Vec<Reference> {
        self.edge_rule.points.iter().map(|&s| [0.0, s]).collect()
    }

    /// Differentiates along an edge, from and to values at the edge rule's points.
    pub fn edge_derivative(&self) -> Mat<f64> {
        let points = &self.edge_rule.points;
        let others =
            |i: usize| points.iter().enumerate().filter(move |&(j, _)| j != i).map(move |(_, x)| points[i] - x);
        Mat::from_fn(points.len(), points.len(), |i, j| {
            if i == j {
                others(i).map(f64::recip).sum()
            } else {
                others(i).product::<f64>() / others(j).product::<f64>() / (points[i] - points[j])
            }
        })
    }

    /// From values at the edge rule's points to Legendre coefficients of degree below `modes`.
    pub fn edge_projection(&self, modes: usize) -> Mat<f64> {
        let (rule, values) = (&self.edge_rule, legendre(modes - 1, &self.edge_rule.points));
        Mat::from_fn(modes, rule.points.len(), |k, q| (2 * k + 1) as f64 * rule.weights[q] * values[(q, k)])
    }
}

/// Row `i` times `weights[i]`.
pub fn weighted(matrix: MatRef<'_, f64>, weights: &[f64]) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| weights[i] * matrix[(i, j)])
}

/// One above the other.
pub fn stacked(blocks: &[MatRef<'_, f64>]) -> Mat<f64> {
    let mut result = Mat::zeros(blocks.iter().map(|block| block.nrows()).sum(), blocks[0].ncols());
    let mut first = 0;
    for block in blocks {
        result.as_mut().subrows_mut(first, block.nrows()).copy_from(block);
        first += block.nrows();
    }
    result
}
