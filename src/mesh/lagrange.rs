//! Polynomials given by their values at the equispaced nodes of a triangle.

use super::triangle::MAX_ORDER;
use super::{Point, Side, Triangle};
use crate::element::vtk_lattice;

const MAX_DEGREE: usize = 11;

/// Silvester's factors `P_m(s) = prod_{n < m} (q s - n) / (n + 1)` of one barycentric coordinate, for an order
/// `q < COUNT`. The basis function of node `(i, j)` is `P_i(xi) P_j(eta) P_{q-i-j}(1 - xi - eta)`.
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
    degree: usize,
    lattice: Vec<[usize; 2]>,
}

impl Lagrange {
    /// The triangle with this many nodes, if there is one.
    pub fn with_nodes(count: usize) -> Option<Self> {
        let degree = (1..=MAX_DEGREE).find(|degree| (degree + 1) * (degree + 2) / 2 == count)?;
        Some(Self { degree, lattice: vtk_lattice(degree) })
    }

    /// The nodes' reference coordinates.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = Point> {
        self.lattice.iter().map(|node| node.map(|index| index as f64 / self.degree as f64))
    }

    /// The cell with these nodes, as a triangle without neighbours.
    pub fn triangle(&self, nodes: &[Point]) -> Triangle {
        let sides = [Side::Boundary { patch: 0 }; 3];
        Triangle::interpolating(self.degree.min(MAX_ORDER), sides, |reference| self.evaluate(nodes, reference))
    }

    /// The value of each node's function.
    #[inline]
    pub fn weights(&self, [xi, eta]: Point) -> impl Iterator<Item = f64> {
        let factors = |coordinate| Factors::<{ MAX_DEGREE + 1 }>::new(self.degree, coordinate).values;
        let [u, v, w] = [xi, eta, 1.0 - xi - eta].map(factors);
        self.lattice.iter().map(move |&[i, j]| u[i] * v[j] * w[self.degree - i - j])
    }

    pub fn evaluate<const N: usize>(&self, nodal: &[[f64; N]], reference: Point) -> [f64; N] {
        let mut sum = [0.0; N];
        for (basis, values) in self.weights(reference).zip(nodal) {
            for (sum, value) in sum.iter_mut().zip(values) {
                *sum += basis * value;
            }
        }
        sum
    }
}
