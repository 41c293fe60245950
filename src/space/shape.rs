//! The map from the reference cell, at a fixed set of points.

use super::Space;
use crate::element::{Reference, interleaved, lagrange_basis};
use crate::simd::{Matrix, Tensor, Vector};

/// Takes a batch's geometry nodes: the vertices for a straight batch, a lattice for a curved one.
pub struct Shape {
    straight: Tensor,
    curved: Tensor,
    /// Rows go through the derivatives in turn, so that the result is a list of Jacobians.
    derivatives: Tensor,
}

impl Shape {
    pub fn new(space: &Space, points: &[Reference]) -> Self {
        let [straight, curved] =
            [1, space.geometry_order].map(|order| lagrange_basis(space.element.dimension, order, points));
        Self {
            straight: straight.values.into(),
            curved: curved.values.into(),
            derivatives: interleaved(&curved.slopes).into(),
        }
    }

    pub fn points(&self) -> usize {
        self.straight.rows()
    }

    pub fn interpolate<const D: usize>(&self, nodes: &[Vector<D>], values: &mut [Vector<D>]) {
        if nodes.len() == D + 1 { &self.straight } else { &self.curved }.apply(nodes, values);
    }

    /// Fills all of `jacobians`, which for a straight batch may be of any length.
    pub fn jacobians<const D: usize>(&self, nodes: &[Vector<D>], jacobians: &mut [Matrix<D>]) {
        if nodes.len() == D + 1 {
            jacobians.fill(Matrix(std::array::from_fn(|axis| nodes[axis + 1] - nodes[0])));
        } else {
            self.derivatives.apply(nodes, bytemuck::cast_slice_mut(jacobians));
        }
    }
}
