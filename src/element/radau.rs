//! The time basis: Lagrange polynomials on right Radau nodes, with which a slab of the space-time
//! method is a Radau IIA step.

use super::{LineRule, integration_weights};
use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;

/// `v_i = v_start + dt sum_j matrix[i, j] (dv/dt)_j` at the times `t + nodes[i] dt`.
#[derive(Clone)]
pub struct Radau {
    pub nodes: Vec<f64>,
    pub matrix: Mat<f64>,
    pub inverse: Mat<f64>,
}

impl Radau {
    pub fn new(time_degree: usize) -> Self {
        let mut nodes = LineRule::gauss_jacobi(time_degree, 1).points;
        nodes.push(1.0);
        let rows: Vec<_> = nodes.iter().map(|&node| integration_weights(&nodes, 0.0, node)).collect();
        let matrix = Mat::from_fn(nodes.len(), nodes.len(), |i, j| rows[i][j]);
        Self { inverse: matrix.partial_piv_lu().inverse(), nodes, matrix }
    }

    /// L of `matrix = L U` with U unit upper triangular. As a stand-in for the matrix it is exact
    /// without viscosity, and leaves a nilpotent error when viscosity dominates.
    pub fn lower_factor(&self) -> Mat<f64> {
        let mut lower = self.matrix.clone();
        for k in 0..self.nodes.len() {
            for j in k + 1..self.nodes.len() {
                let ratio = lower[(k, j)] / lower[(k, k)];
                for i in k..self.nodes.len() {
                    lower[(i, j)] -= lower[(i, k)] * ratio;
                }
            }
        }
        lower
    }
}
