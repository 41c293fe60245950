//! The profiles of developed flow through an inlet: `-laplacian w = 1` if it is steady, and Womersley's
//! `(i omega - nu laplacian) w = 1` if it oscillates, with `w = 0` at the walls.
//!
//! All frequencies share a few *shapes*, the Lanczos vectors that start from the steady profile. So one factor serves them all.

use super::face::{Face, Matrices};
use faer::linalg::solvers::Solve;
use faer::sparse::{SparseColMat, Triplet};
use faer::{Col, Mat, Side, c64};

/// A vector that adds less than this share of itself adds only round-off.
const EXHAUSTED: f64 = 1e-9;

pub struct Shapes {
    /// A column for each, orthonormal with the face's mass matrix.
    pub nodal: Mat<f64>,
    /// The flow rate of each, and the stiffness between them.
    pub rates: Col<f64>,
    stiffness: Mat<f64>,
}

fn product(entries: &[Triplet<usize, usize, f64>], vector: &Col<f64>) -> Col<f64> {
    let mut result = Col::zeros(vector.nrows());
    entries.iter().for_each(|entry| result[entry.row] += entry.val * vector[entry.col]);
    result
}

impl Shapes {
    /// At most so many. `None` if the walls do not determine a profile.
    pub fn new(face: &Face, most: usize) -> Option<Self> {
        let (Matrices { stiffness, mass, integrals }, count) = (face.assemble(), face.count);
        let factor =
            SparseColMat::try_new_from_triplets(count, count, &stiffness).ok()?.sp_cholesky(Side::Lower).ok()?;
        let integrals = Col::from_fn(count, |row| integrals[row]);
        // Each shape, with its product with the mass matrix.
        let mut shapes: Vec<[Col<f64>; 2]> = Vec::new();
        while shapes.len() < most.min(count) {
            let mut next = factor.solve(shapes.last().map_or(&integrals, |[_, weighed]| weighed));
            let before = (next.transpose() * product(&mass, &next)).sqrt();
            // Twice, since once leaves much round-off where most of it cancels.
            for [shape, weighed] in shapes.iter().chain(&shapes) {
                next -= shape * (weighed.transpose() * &next);
            }
            let weighed = product(&mass, &next);
            let size = (next.transpose() * &weighed).sqrt();
            if size <= EXHAUSTED * before {
                break;
            }
            shapes.push([next / size, weighed / size]);
        }
        let nodal = Mat::from_fn(count, shapes.len(), |row, column| shapes[column][0][row]);
        let bent: Vec<_> = shapes.iter().map(|[shape, _]| product(&stiffness, shape)).collect();
        let stiffness = Mat::from_fn(bent.len(), bent.len(), |row, column| shapes[row][0].transpose() * &bent[column]);
        (!shapes.is_empty()).then(|| Self { rates: nodal.transpose() * integrals, nodal, stiffness })
    }

    /// The integral of the steady profile's squared gradient, at a unit flow rate.
    pub fn dissipation(&self) -> f64 {
        self.stiffness[(0, 0)] / self.rates[0].powi(2)
    }

    /// How much of each shape a unit flow rate has, at this `omega / nu`.
    pub fn response(&self, wavenumber_squared: f64) -> Vec<c64> {
        let count = self.rates.nrows();
        let real = Mat::from_fn(2 * count, 2 * count, |row, column| match (row / count, column / count) {
            (own, other) if own == other => self.stiffness[(row % count, column % count)],
            (own, _) => {
                f64::from(row % count == column % count)
                    * if own == 0 { -wavenumber_squared } else { wavenumber_squared }
            }
        });
        let parts =
            real.partial_piv_lu().solve(Col::from_fn(2 * count, |row| if row < count { self.rates[row] } else { 0.0 }));
        let amounts: Vec<c64> = (0..count).map(|shape| c64::new(parts[shape], parts[count + shape])).collect();
        let rate: c64 = amounts.iter().zip(self.rates.iter()).map(|(amount, rate)| amount * rate).sum();
        amounts.into_iter().map(|amount| amount / rate).collect()
    }
}
