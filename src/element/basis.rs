//! The bases of the pressure, the velocity and the sides, tabulated at given points.
//!
//! Each function of a cell is one of its side at the last coordinate's zero, narrowed towards the opposite vertex,
//! times a Jacobi polynomial of that coordinate. Functions are sorted by degree, so a lower degree is a prefix.

use super::polynomial::{Jet, jacobi};
use super::{Reference, factorial};
use crate::simd::{LANES, Lane};
use faer::Mat;

/// A row per point and a column per function.
pub struct Table {
    pub values: Mat<f64>,
    /// Along each reference coordinate.
    pub slopes: Vec<Mat<f64>>,
}

#[derive(Clone, Copy)]
enum Basis {
    Side,
    Modal,
    Dual,
}

/// Of the polynomials of some degree, in no dimension or more.
pub fn mode_count(dimension: usize, degree: usize) -> usize {
    (1..=dimension).fold(1, |count, k| count * (degree + k) / k)
}

/// Orthogonal on a side, and the first is 1: Legendre's polynomials on an edge, and Dubiner's on a triangle.
pub fn side_basis(dimension: usize, degree: usize, points: &[Reference]) -> Table {
    Basis::Side.table(dimension, degree, points)
}

/// The mean square of one of them.
#[inline(always)]
pub(super) fn side_mass(dimension: usize, mode: usize) -> f64 {
    if dimension == 2 { ((2 * mode + 1) as f64).recip() } else { 1.0 }
}

/// Dubiner's polynomials, orthonormal on the reference cell.
pub fn modal_basis(dimension: usize, degree: usize, points: &[Reference]) -> Table {
    Basis::Modal.table(dimension, degree, points)
}

/// The velocity basis on a sub-cell, in which the mass matrix is diagonal.
///
/// First come the side functions, whose traces are [`side_basis`]. The rest vanish on the side, are orthonormal, and
/// are orthogonal to those.
pub fn dual_basis(dimension: usize, degree: usize, points: &[Reference]) -> Table {
    Basis::Dual.table(dimension, degree, points)
}

pub(super) fn dual_mass(dimension: usize, degree: usize) -> Vec<f64> {
    let of_side = side_degrees(dimension, degree).enumerate().map(|(mode, k)| {
        side_mass(dimension, mode) / factorial(dimension - 1) / ((degree - k + 1) * (degree + k + dimension)) as f64
    });
    of_side.chain(std::iter::repeat(1.0)).take(mode_count(dimension, degree)).collect()
}

/// The degree of each function of a side.
fn side_degrees(dimension: usize, degree: usize) -> impl Iterator<Item = usize> {
    (0..=degree).flat_map(move |k| std::iter::repeat_n(k, mode_count(dimension - 2, k)))
}

/// How many polynomials have a lower degree.
pub fn below(dimension: usize, degree: usize) -> usize {
    degree.checked_sub(1).map_or(0, |lower| mode_count(dimension, lower))
}

/// `scale^n P_n(2 x / scale - 1)`, for n = 0, 1, ...
fn scaled<const D: usize>(
    weights: [usize; 2],
    x: Jet<Lane, D>,
    scale: Jet<Lane, D>,
) -> impl Iterator<Item = Jet<Lane, D>> {
    jacobi(weights[0], weights[1], x * 2.0 + scale * -1.0, scale)
}

/// [`side_basis`], each function times a power of one less the last coordinate that makes it a polynomial.
fn side_functions<const D: usize>(degree: usize, coordinates: [Jet<Lane, D>; D], functions: &mut [Jet<Lane, D>]) {
    let room = |first: usize| coordinates[first..].iter().fold(Jet::constant(1.0), |rest, &x| rest + x * -1.0);
    for (i, along) in scaled([0, 0], coordinates[0], room(1)).take(degree + 1).enumerate() {
        if D == 2 {
            functions[i] = along;
            continue;
        }
        for (j, upward) in scaled([2 * i + 1, 0], coordinates[1], room(2)).take(degree - i + 1).enumerate() {
            functions[below(2, i + j) + i] = along * upward * (((2 * i + 1) * (i + j + 1)) as f64).sqrt();
        }
    }
}

impl Basis {
    fn table(self, dimension: usize, degree: usize, points: &[Reference]) -> Table {
        if dimension == 2 { self.tabulate::<2>(degree, points) } else { self.tabulate::<3>(degree, points) }
    }

    fn tabulate<const D: usize>(self, degree: usize, points: &[Reference]) -> Table {
        let count = mode_count(if matches!(self, Self::Side) { D - 1 } else { D }, degree);
        let mut table =
            Table { values: Mat::zeros(points.len(), count), slopes: vec![Mat::zeros(points.len(), count); D] };
        let [mut of_side, mut row] = [mode_count(D - 1, degree), count].map(|len| vec![Jet::constant(0.0); len]);
        for (chunk, points) in points.chunks(LANES).enumerate() {
            let coordinates: [Jet<Lane, D>; D] = std::array::from_fn(|axis| {
                Jet::coordinate(axis, Lane(std::array::from_fn(|lane| points[lane % points.len()][axis])))
            });
            side_functions(degree, coordinates, &mut of_side);
            self.fill(degree, &of_side, coordinates[D - 1], &mut row);
            for (mode, jet) in row.iter().enumerate() {
                for (part, lane) in table.slopes.iter_mut().zip(&jet.slopes).chain([(&mut table.values, &jet.value)]) {
                    part.col_as_slice_mut(mode)[chunk * LANES..][..points.len()]
                        .copy_from_slice(&lane.0[..points.len()]);
                }
            }
        }
        table
    }

    fn fill<const D: usize>(
        self,
        degree: usize,
        of_side: &[Jet<Lane, D>],
        last: Jet<Lane, D>,
        row: &mut [Jet<Lane, D>],
    ) {
        for (mode, (&along, k)) in of_side.iter().zip(side_degrees(D, degree)).enumerate() {
            // Narrowing it weights the last coordinate with `(1 - x)^alpha`.
            let (alpha, n, mass) = (2 * k + D - 1, degree - k, side_mass(D, mode) / factorial(D - 1));
            let upward = |beta: usize| scaled([alpha, beta], last, Jet::constant(1.0));
            match self {
                Self::Side => row[mode] = along,
                Self::Modal => {
                    for (j, upward) in upward(0).take(n + 1).enumerate() {
                        row[below(D, k + j) + mode] = along * upward * ((2 * j + alpha + 1) as f64 / mass).sqrt();
                    }
                }
                Self::Dual => {
                    let on_side = (n + 1) as f64 * if n.is_multiple_of(2) { 1.0 } else { -1.0 };
                    row[mode] = along * upward(1).nth(n).expect("the recurrence is endless") * on_side.recip();
                    for (j, upward) in upward(2).take(n).enumerate() {
                        let inverse_mass = ((2 * j + alpha + 3) * (j + alpha + 1) * (j + alpha + 2)) as f64
                            / (mass * ((j + 1) * (j + 2)) as f64);
                        row[of_side.len() + below(D, k + j) + mode] = last * along * upward * inverse_mass.sqrt();
                    }
                }
            }
        }
    }
}
