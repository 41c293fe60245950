//! `diffusivity K`, cell by cell, with a scalar's conditions: a value by the penalty, a flux as `<-gain, w>`, and a transfer.
//!
//! The scalar is continuous across facets, so where two materials meet it needs no term.
//!
//! The plain `<h (T - ambient), w>` loses all its digits as `h` grows. So a transfer takes Nitsche's form, which tends to
//! that of a value (Juntunen and Stenberg, 2009). With `r = h / (diffusivity penalty)`, its penalty is `1 + 1 / r` times
//! the usual one, so that for a small `h` it tends to the plain form.

use super::ScalarLoad;
use crate::operator::{ElementMatrix, Frame, Term};
use crate::simd::{self, Lane, Scratch};
use crate::space::span;

/// A ratio `r` beyond which nothing changes, and whose square does not overflow.
const AS_A_VALUE: f64 = 1e30;

#[derive(Clone, Copy)]
pub struct Diffusion<'a, const D: usize> {
    pub frame: &'a Frame<D>,
    pub load: &'a ScalarLoad<D>,
}

impl<const D: usize> Diffusion<'_, D> {
    /// At each point of a side: what multiplies the test function and its derivatives. The first is the flux out
    /// of the fluid. The boundary's data count `given` times.
    fn fluxes(&self, [batch, side]: [usize; 2], factor: f64, field: Option<&[Lane]>, given: f64) -> Scratch<Lane> {
        let (data, diffusivity) = (self.load.boundary(batch, side), self.load.conductivities[batch]);
        self.frame.viscosity.wall_fluxes(
            [batch, side],
            factor.into(),
            field.map(|field| &field[span(side, field.len() / (D + 1))]),
            #[inline(always)]
            |point, wall, value, slope| {
                let (data, held) = (&data[point], data[point].fixed * diffusivity);
                let excess = value - data.value * given;
                let mut fluxes = [(excess * wall.penalty - slope) * held - data.gain * given, excess * held];
                if data.transfer.largest() > 0.0 {
                    let ratio = (data.transfer / (wall.penalty * diffusivity)).min(Lane::splat(AS_A_VALUE));
                    let share = ratio * diffusivity / (ratio * (ratio + Lane::splat(1.0)) + Lane::splat(1.0));
                    fluxes[0] += share * ((ratio + Lane::splat(1.0)) * wall.penalty * excess - ratio * slope);
                    fluxes[1] += share * (ratio * excess + slope / wall.penalty);
                }
                fluxes
            },
        )
    }

    fn add_boundary(&self, batch: usize, factor: f64, (field, given): (Option<&[Lane]>, f64), dual: &mut [Lane]) {
        let modes = dual.len() / (D + 1);
        for side in (0..D + 1).filter(|&side| self.load.has_condition(batch, side)) {
            let fluxes = self.fluxes([batch, side], factor, field, given);
            self.frame.viscosity.test_on_wall(&fluxes, &mut dual[span(side, modes)]);
        }
    }

    /// Adds `factor` times what the boundary's data and the source put on the right-hand side.
    pub fn add_load(&self, batch: usize, factor: f64, dual: &mut [Lane]) {
        self.add_boundary(batch, -factor, (None, 1.0), dual);
        if let Some(source) = self.load.source(batch) {
            simd::add_scaled(dual, factor, source);
        }
    }

    /// The numerical flux out of the fluid at each point of a side of an outer batch, weighted by its size.
    pub fn outflow(&self, batch: usize, side: usize, field: &[Lane]) -> Scratch<Lane> {
        first_rows::<D>(&self.fluxes([batch, side], 1.0, Some(field), 1.0))
    }

    /// The same from the field's gradient alone. The two agree if the mesh resolves the layer at the boundary.
    pub fn plain_outflow(&self, batch: usize, side: usize, field: &[Lane]) -> Scratch<Lane> {
        let (own, factor) = (&field[span(side, field.len() / (D + 1))], -self.load.conductivities[batch]);
        first_rows::<D>(
            &self.frame.viscosity.wall_fluxes([batch, side], factor, Some(own), |_, _, _, slope| [slope; 2]),
        )
    }
}

fn first_rows<const D: usize>(samples: &[Lane]) -> Scratch<Lane> {
    let mut fluxes = Scratch::new(samples.len() / (D + 1));
    fluxes.iter_mut().zip(samples.iter().step_by(D + 1)).for_each(|(flux, &sample)| *flux = sample);
    fluxes
}

impl<const D: usize> Term<Lane> for Diffusion<'_, D> {
    fn apply(&self, batch: usize, factor: f64, field: &[Lane], dual: &mut [Lane]) {
        if self.load.scalar.diffusivity > 0.0 {
            self.frame.viscosity.add_interior(batch, self.load.conductivities[batch] * factor, field, dual);
            self.add_boundary(batch, factor, (Some(field), 0.0), dual);
        }
    }

    fn add_matrix(&self, batch: usize, factor: f64, matrix: &mut ElementMatrix) {
        self.frame.viscosity.add_interior_matrix(batch, self.load.conductivities[batch] * factor, matrix);
        if (0..D + 1).any(|side| self.load.has_condition(batch, side)) {
            matrix.add_isotropic_columns(|unit, column| self.add_boundary(batch, factor, (Some(unit), 0.0), column));
        }
    }
}
