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
use crate::element::factorial;
use crate::operator::{Instant, Problem};
use crate::simd::{Lane, Packet, Scratch, Vector};
use crate::space::{Flow, span};
use std::f64::consts::PI;

/// One value per cell, batch by batch.
pub type CellValues = Vec<Lane>;

/// Over this rank's cells.
pub fn total(values: &[Lane]) -> f64 {
    values.iter().map(|value| value.sum()).sum()
}

pub struct Indicator<'a, const D: usize> {
    jumps: Jumps,
    sampler: Sampler,
    problem: &'a Problem<D>,
}

/// Of one field, on each cell.
pub struct Survey {
    /// Squared.
    pub roughness: CellValues,
    /// `diffusivity int |grad field|^2`.
    pub dissipation: CellValues,
    /// The square of its largest magnitude.
    pub size: CellValues,
}

/// The velocity, or the scalar with this index.
pub type Field = Option<usize>;
type State<'a, const D: usize> = (&'a Instant<D>, &'a Flow<D>);

impl Survey {
    /// Of a field's, among [`Indicator::surveys`].
    pub fn place(field: Field) -> usize {
        field.map_or(0, |index| index + 1)
    }
}

impl<'a, const D: usize> Indicator<'a, D> {
    pub fn new(problem: &'a Problem<D>) -> Self {
        let space = &problem.space;
        Self { jumps: Jumps::new(space), sampler: Sampler::new(space, &space.element.sub_rule.points), problem }
    }

    fn diffusivity(&self, (instant, flow): State<D>, field: Field, batch: usize) -> Lane {
        if let Some(index) = field {
            return instant.load.scalars[index].conductivities[batch];
        }
        self.problem.space.fluid(batch) * instant.mean_viscosity(flow, batch).unwrap_or(self.problem.viscosity.into())
    }

    fn roughness<T: Packet>(&self, (instant, flow): State<D>, field: Field, values: &[T], batch: usize) -> Lane {
        let (geometry, space) = (&instant.frame.geometry, &self.problem.space);
        let inflow = instant.frame.inflow(&flow.moments()[span(batch, space.element.moment_len())]);
        let penalty = self.diffusivity((instant, flow), field, batch) * (space.element.degree as f64 + 1.0).powi(2);
        penalty * gradient_error(geometry, &self.jumps, values, batch)
            + inflow * space.fluid(batch) * self.jumps.error(space, values, batch).square()
    }

    /// This rank's share of the form whose square the roughness is, of two fields. It has a sign. `squares` are this rank's
    /// sums of their roughness.
    pub fn product<T: Packet>(
        &self,
        state: State<D>,
        field: Field,
        [first, second]: [&[T]; 2],
        squares: [f64; 2],
    ) -> f64 {
        // By polarisation, which keeps its digits if the two are of one size.
        let (space, scale) = (&self.problem.space, (squares[0] / squares[1]).sqrt());
        let sum: Vec<T> = first.iter().zip(second).map(|(&first, &second)| first + second * scale).collect();
        let of_batch = |batch: usize| (self.roughness(state, field, &sum, batch) * space.occupied(batch)).sum();
        if scale.is_normal() { (0.5 * space.batches().map(of_batch).sum::<f64>() - squares[0]) / scale } else { 0.0 }
    }

    /// Of the velocity, and then of each scalar.
    pub fn surveys(&self, state @ (_, flow): State<D>) -> Vec<Survey> {
        let scalars = (0..self.problem.space.scalars).map(|index| self.survey(state, Some(index), flow.scalar(index)));
        std::iter::once(self.survey(state, None, flow.velocity())).chain(scalars).collect()
    }

    /// `values` have the form of a field of the flow.
    pub fn survey<T: Packet>(&self, state @ (instant, _): State<D>, field: Field, values: &[T]) -> Survey {
        let (geometry, space) = (&instant.frame.geometry, &self.problem.space);
        let diffusivity = |batch: usize| self.diffusivity(state, field, batch);
        let size =
            |batch| self.sampler.values(values, batch).iter().fold(Lane::ZERO, |most, own| most.max(own.square()));
        let on_cells =
            |of: &dyn Fn(usize) -> Lane| space.batches().map(|batch| of(batch) * space.occupied(batch)).collect();
        Survey {
            roughness: on_cells(&|batch| self.roughness(state, field, values, batch)),
            dissipation: on_cells(&|batch| diffusivity(batch) * shear(geometry, &self.sampler, values, batch)),
            size: on_cells(&size),
        }
    }

    /// What it does to the goal of this adjoint that fluid comes in through a given pressure with its cell's mean
    /// tangential velocity. That error is of first order at any degree, and leaves no jumps. It is collective.
    ///
    /// Shear turns it into a larger one along the flow, which the adjoint leaves out. So directions are ignored, and it
    /// grows by the shear rate times the time that it lasts: until it has diffused across the inlet, or for `memory`.
    pub fn of_inflow(&self, state @ (instant, flow): State<D>, adjoint: &[Vector<D>], memory: f64) -> CellValues {
        let (frame, space, element) = (&instant.frame, &self.problem.space, &self.problem.space.element);
        let (mut errors, mut area, velocity): (CellValues, _, _) = (space.field(1), Lane::ZERO, flow.velocity());
        for (batch, side) in space.outer_batches().flat_map(|batch| (0..=D).map(move |side| (batch, side))) {
            let kinds = space.kinds(batch).expect("it is an outer batch")[side];
            if kinds.driven() == Lane::ZERO {
                continue;
            }
            let (values, weights) = (self.sampler.values(velocity, batch), element.sub_rule.weights.iter().cycle());
            let mean = values.iter().zip(weights).fold(Vector::ZERO, |sum, (&value, &weight)| sum + value * weight)
                * (element.sub_share() * factorial(D));
            let [own, theirs] = [velocity, adjoint].map(|field| {
                let mut trace = Scratch::<Vector<D>>::new(element.side_rule.weights.len());
                let sub_cell = &field[span((D + 1) * batch + side, element.modes)];
                frame.moments.side_values.forward.apply(&sub_cell[..element.side_modes], &mut trace);
                trace
            });
            let error = element.side_rule.weights.iter().enumerate().fold(Lane::ZERO, |sum, (point, &weight)| {
                let normal = frame.geometry.side_normal(batch, side, point);
                let jump = kinds.inflow_jump(own[point], Vector::ZERO, mean, normal);
                let flux = own[point].dot(normal);
                area += normal.norm() * flux.is_negative() * kinds.driven() * weight;
                sum + (-flux).max(Lane::ZERO) * jump.norm() * theirs[point].norm() * weight
            });
            errors[batch] += error * kinds.driven();
        }
        let width = space.world.sum([area.sum()])[0].powf(1.0 / (D - 1) as f64);
        for batch in space.outer_batches().filter(|&batch| space.driven(batch) != Lane::ZERO) {
            let rate = (shear(&frame.geometry, &self.sampler, velocity, batch) / frame.geometry.volume(batch)).sqrt();
            let viscosity = self.diffusivity(state, None, batch).max(self.problem.viscosity.into());
            let life = (viscosity.recip() * (width / PI).powi(2)).min(memory.into());
            errors[batch] = errors[batch] * (rate * life).max(Lane::ONE);
        }
        errors
    }

    /// That error in a steady flow's own power, over what viscosity dissipates. So it is the relative error of a flow rate
    /// that the pressure drives, whose adjoint is much like the flow. It is collective.
    pub fn share_of_inflow(&self, state @ (_, flow): State<D>) -> f64 {
        let errors = self.of_inflow(state, flow.velocity(), f64::INFINITY);
        let dissipation = self.survey(state, None, flow.velocity()).dissipation;
        let [error, dissipation] = self.problem.space.world.sum([total(&errors), total(&dissipation)]);
        error / dissipation
    }
}
