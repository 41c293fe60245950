//! The coupled system with its pressure in units that make GMRES judge the velocity.
//!
//! The pressure of a long pipe is 1e6 times its velocity in one set of units, and 1e-6 times in another. Here it is
//! scaled to a fixed share of the velocity, so the units change nothing.

use crate::error::Result;
use crate::parallel::World;
use crate::petsc::LinearSystem;
use crate::simd::{self, Lane};
use std::ops::Range;

/// The preconditioners leave more error in the pressure than in the velocity, and none of it feeds back.
const SHARE: f64 = 0.1;

pub struct Weighed<'a> {
    world: World,
    system: &'a mut dyn LinearSystem,
    /// Its place in a vector, after the velocity; and that of the lumped unknowns, which count with it.
    pressure: [Range<usize>; 2],
    squares: [f64; 2],
    /// It is found from the first correction, which may be all that there is of the flow.
    weight: Option<f64>,
    buffer: &'a mut Vec<Lane>,
}

impl<'a> Weighed<'a> {
    /// `squares` has this rank's shares of the squared norms of the velocity and the pressure that are to be corrected.
    pub fn new(
        world: World,
        system: &'a mut dyn LinearSystem,
        pressure: [Range<usize>; 2],
        squares: [f64; 2],
        buffer: &'a mut Vec<Lane>,
    ) -> Self {
        Self { world, system, pressure, squares, weight: None, buffer }
    }

    /// Takes a solution back to the system's own units.
    pub fn restore(&self, solution: &mut [Lane]) {
        self.scale(solution, self.weight.unwrap_or(1.0).recip());
    }

    fn scale(&self, vector: &mut [Lane], factor: f64) {
        self.pressure.iter().for_each(|part| simd::scale(&mut vector[part.clone()], factor));
    }

    fn find_weight(&self, correction: &[Lane]) -> f64 {
        let square = |part: Range<usize>| simd::dot(&correction[part.clone()], &correction[part]);
        let own = [square(0..self.pressure[0].start), self.pressure.clone().map(square).iter().sum()];
        let [velocity, pressure] = self.world.sum([0, 1].map(|k| self.squares[k] + own[k]));
        Some(SHARE * (velocity / pressure).sqrt()).filter(|weight| weight.is_normal()).unwrap_or(1.0)
    }
}

impl LinearSystem for Weighed<'_> {
    fn multiply(&mut self, input: &[Lane], output: &mut [Lane]) {
        let mut restored = std::mem::take(self.buffer);
        input.clone_into(&mut restored);
        self.restore(&mut restored);
        self.system.multiply(&restored, output);
        *self.buffer = restored;
    }

    fn precondition(&mut self, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        self.system.precondition(residual, correction)?;
        let weight = self.weight.unwrap_or_else(|| self.find_weight(correction));
        self.weight = Some(weight);
        self.scale(correction, weight);
        Ok(())
    }
}
