//! The map from the reference triangle, at a fixed set of points.

use super::Space;
use crate::element::{Reference, lagrange_basis};
use crate::simd::{Matrix2, Pair, Tensor};
use faer::Mat;

/// Takes a batch's geometry nodes: three for a straight batch, a lattice for a curved one.
pub struct Shape {
    straight: Tensor,
    curved: Tensor,
    /// Rows alternate between the two derivatives, so that the result is a list of Jacobians.
    derivatives: Tensor,
}

impl Shape {
    pub fn new(space: &Space, points: &[Reference]) -> Self {
        let curved = lagrange_basis(space.geometry_order, points);
        let parts = [&curved.d_xi, &curved.d_eta];
        let derivatives =
            Mat::from_fn(2 * points.len(), curved.values.ncols(), |row, node| parts[row % 2][(row / 2, node)]);
        Self {
            straight: lagrange_basis(1, points).values.into(),
            curved: curved.values.into(),
            derivatives: derivatives.into(),
        }
    }

    pub fn points(&self) -> usize {
        self.straight.rows()
    }

    pub fn interpolate(&self, nodes: &[Pair], values: &mut [Pair]) {
        if nodes.len() == 3 { &self.straight } else { &self.curved }.apply(nodes, values);
    }

    /// Fills all of `jacobians`, which for a straight batch may be of any length.
    pub fn jacobians(&self, nodes: &[Pair], jacobians: &mut [Matrix2]) {
        if let &[a, b, c] = nodes {
            jacobians.fill(Matrix2(b - a, c - a));
        } else {
            self.derivatives.apply(nodes, bytemuck::cast_slice_mut(jacobians));
        }
    }
}
