//! Polynomials given by their values at the equispaced nodes of a VTK Lagrange triangle.

use super::Point;
use crate::element::vtk_lattice;

const MAX_DEGREE: usize = 11;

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

    /// The basis function of node (i, j) is `R_i(ξ) R_j(η) R_{p-i-j}(1 - ξ - η)`, with Silvester's
    /// polynomials `R_n(λ) = Π_{m<n} (pλ - m) / (m + 1)`.
    pub fn evaluate<const N: usize>(&self, nodal: &[[f64; N]], [xi, eta]: Point) -> [f64; N] {
        let scaled = [xi, eta, 1.0 - xi - eta].map(|lambda| lambda * self.degree as f64);
        let mut silvester = [[1.0; 3]; MAX_DEGREE + 1];
        for m in 0..self.degree {
            let weight = 1.0 / (m + 1) as f64;
            silvester[m + 1] = std::array::from_fn(|k| silvester[m][k] * (scaled[k] - m as f64) * weight);
        }
        let mut sum = [0.0; N];
        for (&[i, j], values) in self.lattice.iter().zip(nodal) {
            let basis = silvester[i][0] * silvester[j][1] * silvester[self.degree - i - j][2];
            for (sum, value) in sum.iter_mut().zip(values) {
                *sum += basis * value;
            }
        }
        sum
    }
}
