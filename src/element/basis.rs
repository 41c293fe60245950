//! The pressure and velocity bases, tabulated at given points.

use super::polynomial::{Jet, Scalar, jacobi};
use super::{Reference, TriangleRule, weighted};
use crate::simd::{LANES, Lane};
use faer::{Mat, MatRef};

/// A row per point and a column per function.
pub struct Table {
    pub values: Mat<f64>,
    pub d_xi: Mat<f64>,
    pub d_eta: Mat<f64>,
}

impl Table {
    /// `fill` gets the scaled Legendre polynomials `(1 - eta)^i P_i` along the edge eta = 0, and eta.
    fn new(degree: usize, points: &[Reference], fill: impl Fn(&[Jet], Jet, &mut [Jet])) -> Self {
        let count = mode_count(degree);
        let mut parts = [(); 3].map(|()| Mat::zeros(points.len(), count));
        let (mut row, mut along) = (vec![Jet::constant(0.0); count], Vec::new());
        for (chunk, points) in points.chunks(LANES).enumerate() {
            let [xi, eta] = [0, 1].map(|axis| Lane(std::array::from_fn(|lane| points[lane % points.len()][axis])));
            let (x, scale) =
                (Jet::linear(xi * 2.0 + eta - Lane::ONE, [2.0, 1.0]), Jet::linear(Lane::ONE - eta, [0.0, -1.0]));
            along.clear();
            along.extend(jacobi(0, 0, x, scale).take(degree + 1));
            fill(&along, Jet::linear(eta, [0.0, 1.0]), &mut row);
            for (mode, jet) in row.iter().enumerate() {
                for (part, lane) in parts.iter_mut().zip(&jet.0) {
                    part.col_as_slice_mut(mode)[chunk * LANES..][..points.len()]
                        .copy_from_slice(&lane.0[..points.len()]);
                }
            }
        }
        let [values, d_xi, d_eta] = parts;
        Self { values, d_xi, d_eta }
    }
}

pub fn mode_count(degree: usize) -> usize {
    (degree + 1) * (degree + 2) / 2
}

/// Modes are sorted by total degree, so a lower degree is a prefix.
fn mode_index(i: usize, j: usize) -> usize {
    (i + j) * (i + j + 1) / 2 + i
}

fn upward<T: Scalar>(alpha: usize, beta: usize, eta: Jet<T>) -> impl Iterator<Item = Jet<T>> {
    jacobi(alpha, beta, eta * 2.0 + Jet::constant(-1.0), Jet::constant(1.0))
}

/// Dubiner's polynomials, orthonormal on the reference triangle. The first is the constant sqrt(2).
pub fn modal_basis(degree: usize, points: &[Reference]) -> Table {
    Table::new(degree, points, |along, eta, row| {
        for (i, &along) in along.iter().enumerate() {
            for (j, upward) in upward(2 * i + 1, 0, eta).take(degree - i + 1).enumerate() {
                row[mode_index(i, j)] = along * upward * ((2 * (2 * i + 1) * (i + j + 1)) as f64).sqrt();
            }
        }
    })
}

/// The velocity basis on a sub-triangle, in which the mass matrix is diagonal.
///
/// First come the N + 1 edge functions, whose traces on the primal edge are the Legendre
/// polynomials; odd ones change sign with the edge's direction. The rest vanish on that edge, are
/// orthonormal, and are orthogonal to the edge functions.
pub fn dual_basis(degree: usize, points: &[Reference]) -> Table {
    Table::new(degree, points, |along, eta, row| {
        for (i, &along) in along.iter().enumerate() {
            let n = degree - i;
            let on_edge = (n + 1) as f64 * if n.is_multiple_of(2) { 1.0 } else { -1.0 };
            let profile = upward(2 * i + 1, 1, eta).nth(n).expect("the recurrence is endless");
            row[i] = along * profile * on_edge.recip();
            for (j, upward) in upward(2 * i + 1, 2, eta).take(n).enumerate() {
                let inverse_mass = ((2 * i + 1) * (2 * (i + j) + 4) * (2 * i + j + 2) * (2 * i + j + 3)) as f64
                    / ((j + 1) * (j + 2)) as f64;
                row[degree + 1 + mode_index(i, j)] = eta * along * upward * inverse_mass.sqrt();
            }
        }
    })
}

/// The diagonal of the mass matrix of [`dual_basis`] on the reference triangle.
pub fn dual_mass(degree: usize) -> Vec<f64> {
    let edge = (0..=degree).map(|k| 1.0 / ((2 * k + 1) * (degree - k + 1) * (degree + k + 2)) as f64);
    edge.chain(std::iter::repeat(1.0)).take(mode_count(degree)).collect()
}

/// The L2 projection onto [`dual_basis`] of functions given at a rule's points, a column for each.
pub fn dual_projection(degree: usize, rule: &TriangleRule, values: MatRef<'_, f64>) -> Mat<f64> {
    let tested = dual_basis(degree, &rule.points).values.transpose() * weighted(values, &rule.weights);
    let inverse_mass: Vec<f64> = dual_mass(degree).iter().map(|mass| mass.recip()).collect();
    weighted(tested.as_ref(), &inverse_mass)
}

/// Legendre polynomials on [0, 1], a row per point. P_k has mass `1 / (2k + 1)`.
pub fn legendre(degree: usize, points: &[f64]) -> Mat<f64> {
    let mut values = Mat::zeros(points.len(), degree + 1);
    for (q, &s) in points.iter().enumerate() {
        for (k, jet) in upward(0, 0, Jet([s, 0.0, 0.0])).take(degree + 1).enumerate() {
            values[(q, k)] = jet.0[0];
        }
    }
    values
}
