//! Polynomials given by their values at the equispaced nodes of a cell.

use super::simplex::MAX_ORDER;
use super::{Point, Simplex};
use crate::element::{Node, Reference, barycentric, mode_count, position, vtk_lattice};

const MAX_DEGREE: usize = 11;

/// Silvester's factors `P_m(s) = prod_{n < m} (q s - n) / (n + 1)` of one barycentric coordinate, for an order
/// `q < COUNT`. A node's basis function is their product over its coordinates.
pub(super) struct Factors<const COUNT: usize> {
    pub values: [f64; COUNT],
    pub slopes: [f64; COUNT],
}

impl<const COUNT: usize> Factors<COUNT> {
    #[inline]
    pub fn new(order: usize, coordinate: f64) -> Self {
        let (mut values, mut slopes) = ([1.0; COUNT], [0.0; COUNT]);
        for n in 0..order {
            let term = order as f64 * coordinate - n as f64;
            values[n + 1] = values[n] * term / (n + 1) as f64;
            slopes[n + 1] = (slopes[n] * term + values[n] * order as f64) / (n + 1) as f64;
        }
        Self { values, slopes }
    }
}

/// The basis of a snapshot's cell, with its nodes in VTK's order.
pub struct Lagrange {
    pub dimension: usize,
    pub degree: usize,
    lattice: Vec<Node>,
}

impl Lagrange {
    pub fn new(dimension: usize, degree: usize) -> Self {
        Self { dimension, degree, lattice: vtk_lattice(dimension, degree) }
    }

    /// The cell with this many nodes, if there is one.
    pub fn with_nodes(dimension: usize, count: usize) -> Option<Self> {
        (1..=MAX_DEGREE)
            .find(|&degree| mode_count(dimension, degree) == count)
            .map(|degree| Self::new(dimension, degree))
    }

    /// The nodes' reference coordinates.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = Reference> {
        self.lattice.iter().copied().map(position)
    }

    /// The order of the nodes that gives the same cell with two vertices swapped.
    pub fn mirrored(&self) -> Vec<usize> {
        let image = |&[a, b, c, d]: &Node| self.lattice.iter().position(|node| *node == [a, c, b, d]);
        self.lattice.iter().filter_map(image).collect()
    }

    /// The cell with these nodes, without neighbours.
    pub fn simplex(&self, nodes: &[Point]) -> Simplex {
        Simplex::interpolating(self.dimension, self.degree.min(MAX_ORDER), |reference| self.evaluate(nodes, reference))
    }

    /// The value of each node's function.
    #[inline]
    pub fn weights(&self, reference: Reference) -> impl Iterator<Item = f64> {
        let factors = |coordinate| Factors::<{ MAX_DEGREE + 1 }>::new(self.degree, coordinate).values;
        let [a, b, c, d] = barycentric(reference).map(factors);
        self.lattice.iter().map(move |&[h, i, j, k]| b[i] * c[j] * a[h] * d[k])
    }

    pub fn evaluate<const N: usize>(&self, nodal: &[[f64; N]], reference: Reference) -> [f64; N] {
        let mut sum = [0.0; N];
        for (basis, values) in self.weights(reference).zip(nodal) {
            for (sum, value) in sum.iter_mut().zip(values) {
                *sum += basis * value;
            }
        }
        sum
    }
}
