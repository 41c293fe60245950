//! Anderson acceleration of a fixed-point iteration `x -> g(x)`.
//!
//! It takes the combination of the latest results whose residuals combine to the least norm. On a linear problem
//! that is GMRES, but it needs no product beyond the iteration's own, and the map may be nonlinear or inexact.

use crate::parallel::World;
use crate::simd::{self, Lane};

/// How many differences are kept.
const DEPTH: usize = 16;

/// A result followed by its residual, or a difference of two such.
type Entry = Vec<Lane>;

#[derive(Default)]
pub struct Anderson {
    last: Entry,
    /// Oldest first, with orthonormal residuals. Those beyond `used` are spare storage.
    differences: Vec<Entry>,
    used: usize,
}

impl Anderson {
    /// Starts another iteration.
    pub fn reset(&mut self) {
        self.last.clear();
        self.used = 0;
    }

    /// Improves `result`, which may be in several parts, given the residual of the iterate that it came from.
    pub fn accelerate(&mut self, world: World, result: &mut [impl AsMut<[Lane]>], residual: &[Lane]) {
        let (first, split) = (self.last.is_empty(), result.iter_mut().map(|part| part.as_mut().len()).sum());
        if self.used == DEPTH {
            self.differences.rotate_left(1);
            self.used -= 1;
        }
        if self.differences.len() == self.used {
            self.differences.push(Entry::new());
        }
        std::mem::swap(&mut self.last, &mut self.differences[self.used]);
        self.last.clear();
        result.iter_mut().for_each(|part| self.last.extend_from_slice(part.as_mut()));
        self.last.extend_from_slice(residual);
        // Keeps `last` from looking unused on a rank without cells.
        self.last.push(Lane::ONE);
        if first {
            return;
        }
        simd::subtract_from(&self.last, &mut self.differences[self.used]);
        self.orthonormalise(world, split);
        let weights = self.products(world, residual, split);
        for (difference, weight) in self.differences[..self.used].iter().zip(weights) {
            let mut rest = &difference[..];
            for part in result.iter_mut().map(AsMut::as_mut) {
                simd::add_scaled(part, -weight, rest);
                rest = &rest[part.len()..];
            }
        }
    }

    /// Of `residual` with that of each difference in use, and then with itself.
    fn products(&self, world: World, residual: &[Lane], split: usize) -> [f64; DEPTH + 1] {
        let mut products = [0.0; DEPTH + 1];
        let others = self.differences[..self.used].iter().map(|difference| &difference[split..]);
        products.iter_mut().zip(others.chain([residual])).for_each(|(sum, other)| *sum = simd::dot(residual, other));
        world.sum_in_place(&mut products[..=self.used]);
        products
    }

    /// Takes the newest difference into use. If it adds nothing to the others they have nothing more to give, and
    /// those of an inexact map would mislead, so it replaces them.
    fn orthonormalise(&mut self, world: World, split: usize) {
        const DEPENDENT: f64 = 1e-8;
        let products = self.products(world, &self.differences[self.used][split..], split);
        let (overlaps, square) = (&products[..self.used], products[self.used]);
        let mut left = square - overlaps.iter().map(|overlap| overlap * overlap).sum::<f64>();
        if left > DEPENDENT * square {
            let (kept, newest) = self.differences.split_at_mut(self.used);
            kept.iter().zip(overlaps).for_each(|(other, overlap)| simd::add_scaled(&mut newest[0], -overlap, other));
        } else {
            self.differences.swap(0, self.used);
            (self.used, left) = (0, square);
        }
        if left > 0.0 {
            simd::scale(&mut self.differences[self.used], left.sqrt().recip());
            self.used += 1;
        }
    }
}

/// The error that is left after a correction of `size`, going by how much smaller it is than the `last`.
pub fn remaining_error(size: f64, last: f64) -> f64 {
    // A residual made of rounding errors is rough, and may contract this little however well the first one did.
    const ROUNDING: f64 = 1e-4;
    let contraction = (size / last).clamp(ROUNDING, 0.5);
    if size == 0.0 { 0.0 } else { size * contraction / (1.0 - contraction) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::Packet;

    /// With eight distinct eigenvalues GMRES ends in eight steps, though the plain iteration diverges.
    #[test]
    fn a_linear_map_is_solved_in_as_many_steps_as_it_has_eigenvalues() {
        let eigenvalues = Lane([0.1, 0.3, 0.5, 0.9, 1.4, 1.9, 2.5, 3.0]);
        let (mut anderson, mut x) = (Anderson::default(), [Lane::ZERO]);
        for _ in 0..9 {
            let residual = [Lane::ONE - eigenvalues * x[0]];
            x[0] += residual[0];
            anderson.accelerate(World::ALONE, &mut [&mut x[..]], &residual);
        }
        assert!((x[0] - eigenvalues.recip()).abs().largest() < 1e-6, "{x:?}");
    }
}
