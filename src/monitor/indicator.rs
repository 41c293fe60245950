//! Each cell's part in the error of a goal.
//!
//! That error is the equations' form of two others: the field's, and its adjoint's. On a cell it is so at most the product
//! of their norms in that form. Each is estimated from the field's jumps, and is called its *roughness*:
//!
//! ```text
//! roughness^2 = diffusivity (N + 1)^2 e^2 + inflow jump^2,    with e as in `estimate`
//! ```

use super::estimate::{gradient_error, shear};
use super::{Jumps, Sampler};
use crate::operator::{Instant, Problem};
use crate::simd::{Lane, Packet};
use crate::space::{Flow, span};

/// One value per cell, batch by batch.
pub type CellValues = Vec<Lane>;

pub struct Indicator<'a, const D: usize> {
    jumps: Jumps,
    sampler: Sampler,
    problem: &'a Problem<D>,
}

/// The velocity, or the scalar with this index.
type Field = Option<usize>;

impl<'a, const D: usize> Indicator<'a, D> {
    pub fn new(problem: &'a Problem<D>) -> Self {
        let space = &problem.space;
        Self { jumps: Jumps::new(space), sampler: Sampler::new(space, &space.element.sub_rule.points), problem }
    }

    fn diffusivity(&self, instant: &Instant<D>, field: Field, batch: usize) -> Lane {
        let viscosity = self.problem.space.fluid(batch) * self.problem.viscosity;
        field.map_or(viscosity, |index| instant.load.scalars[index].conductivities[batch])
    }

    /// Squared, of `values` in the form of a field of `flow`.
    pub fn roughness<T: Packet>(&self, (instant, flow): (&Instant<D>, &Flow<D>), field: Field, values: &[T]) -> CellValues {
        let (frame, space) = (&instant.frame, &self.problem.space);
        let of_batch = |batch: usize| {
            let inflow = frame.inflow(&flow.moments()[span(batch, space.element.moment_len())]) * space.fluid(batch);
            let penalty = self.diffusivity(instant, field, batch) * (space.element.degree as f64 + 1.0).powi(2);
            penalty * gradient_error(&frame.geometry, &self.jumps, values, batch)
                + inflow * self.jumps.error(space, values, batch).square()
        };
        space.batches().map(|batch| of_batch(batch) * space.occupied(batch)).collect()
    }

    /// `diffusivity int |grad values|^2`.
    pub fn dissipation<T: Packet>(&self, instant: &Instant<D>, field: Field, values: &[T]) -> CellValues {
        let of_batch = |batch: usize| {
            let diffusivity = self.diffusivity(instant, field, batch) * self.problem.space.occupied(batch);
            diffusivity * shear(&instant.frame.geometry, &self.sampler, values, batch)
        };
        self.problem.space.batches().map(of_batch).collect()
    }

    /// The largest magnitude on each cell.
    pub fn sizes<T: Packet>(&self, values: &[T]) -> CellValues {
        let of_batch = |batch: usize| {
            let square = self.sampler.values(values, batch).iter().fold(Lane::ZERO, |most, value| most.max(value.square()));
            square.sqrt() * self.problem.space.occupied(batch)
        };
        self.problem.space.batches().map(of_batch).collect()
    }
}
