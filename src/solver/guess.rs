//! Starts a solve of a symmetric system from the best combination of earlier solutions (Fischer, 1998).

use crate::parallel::World;
use crate::simd::{self, Lane};

/// When this many are kept, the basis starts again from the latest solution.
const DEPTH: usize = 12;

#[derive(Default)]
pub struct Guess {
    /// Solutions that are orthonormal in the energy norm, each with its product by the matrix.
    basis: Vec<[Vec<Lane>; 2]>,
    used: usize,
    /// Of the latest guess.
    weights: [f64; DEPTH],
}

impl Guess {
    pub fn forget(&mut self) {
        self.used = 0;
    }

    /// Takes from `right` what the basis can solve, and returns the energy norm of that part of the solution.
    pub fn deflate(&mut self, world: World, right: &mut [Lane]) -> f64 {
        let (basis, weights) = (&self.basis[..self.used], &mut self.weights[..self.used]);
        weights.iter_mut().zip(basis).for_each(|(weight, [solution, _])| *weight = simd::dot(solution, right));
        world.sum_in_place(weights);
        weights.iter().zip(basis).for_each(|(weight, [_, product])| simd::add_scaled(right, -weight, product));
        weights.iter().map(|weight| weight * weight).sum::<f64>().sqrt()
    }

    /// Adds the guess to the solution for the deflated right-hand side, and learns from that.
    pub fn complete(&mut self, world: World, solution: &mut [Lane], mut multiply: impl FnMut(&[Lane], &mut [Lane])) {
        if self.basis.len() == self.used {
            self.basis.push([solution.to_vec(), solution.to_vec()]);
        }
        let (kept, spare) = self.basis.split_at_mut(self.used);
        spare[0][0].copy_from_slice(solution);
        self.weights.iter().zip(&*kept).for_each(|(&weight, [earlier, _])| simd::add_scaled(solution, weight, earlier));
        if self.used == DEPTH {
            self.used = 0;
            self.basis[0][0].copy_from_slice(solution);
        }
        let (kept, [[new, product], ..]) = self.basis.split_at_mut(self.used) else { unreachable!("there is room") };
        multiply(new, product);
        let mut overlaps = [0.0; DEPTH + 1];
        let others = kept.iter().map(|[earlier, _]| earlier).chain([&*new]);
        overlaps.iter_mut().zip(others).for_each(|(overlap, other)| *overlap = simd::dot(other, product));
        world.sum_in_place(&mut overlaps[..=self.used]);
        let left = overlaps[self.used] - overlaps[..self.used].iter().map(|overlap| overlap * overlap).sum::<f64>();
        // Taking in one that lies mostly in the basis would spoil its orthogonality.
        if left > 1e-2 * overlaps[self.used].abs() {
            for (part, vector) in [new, product].into_iter().enumerate() {
                kept.iter()
                    .zip(overlaps)
                    .for_each(|(earlier, overlap)| simd::add_scaled(vector, -overlap, &earlier[part]));
                simd::scale(vector, left.sqrt().recip());
            }
            self.used += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_combination_of_earlier_right_hand_sides_needs_no_solve() {
        let (mut guess, matrix) = (Guess::default(), Lane([1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0]));
        for (right, is_new) in [(Lane::splat(1.0), true), (matrix, true), (matrix * 2.0 - Lane::splat(3.0), false)] {
            let mut rest = [right];
            guess.deflate(World::ALONE, &mut rest);
            assert_eq!(rest[0].abs().largest() > 1e-12, is_new);
            let mut solution = [rest[0] / matrix];
            guess.complete(World::ALONE, &mut solution, |input, output| output[0] = input[0] * matrix);
            assert!((solution[0] * matrix - right).abs().largest() < 1e-12);
        }
    }
}
