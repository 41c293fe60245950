//! Velocity and pressure solved together, for a BDF stage or for a Newton update.

use super::block_triangular::BlockTriangular;
use super::factor::Factor;
use super::failure::locate;
use super::fields::Fields;
use super::linear::{Goal, LinearSolver, Quality, Tolerance};
use super::precision::preconditioner;
use super::renewal::Stamp;
use super::system::Preconditioned;
use super::{Border, Buoyant, Equations, Preconditioner, Preconditioning, Weights};
use crate::case::Integrator;
use crate::error::Result;
use crate::operator::{Flux, Instant, Problem, Term};
use crate::petsc::{Accuracy, Method};
use crate::simd::{self, Lane, Packet, Scratch, Vector};
use crate::space::{Flow, span};
use crate::timing::Phase;
use bytemuck::{cast_slice, cast_slice_mut};
use std::slice;

/// Of GMRES without a factor.
pub const MOST_ITERATIONS: usize = 2000;

pub struct CoupledSolver<const D: usize> {
    pub equations: Equations<D>,
    pub linear: LinearSolver,
    preconditioner: Box<dyn Preconditioner<D>>,
    /// The momentum equations, the continuity equations, and then those of any scalars.
    residual: Vec<Lane>,
    correction: Vec<Lane>,
    /// Where their second and third parts start.
    split: usize,
    end: usize,
    border: Option<Border<D>>,
}

impl<const D: usize> CoupledSolver<D> {
    pub fn new(
        problem: &Problem<D>,
        kind: Preconditioning,
        implicit: bool,
        buoyant: Option<Buoyant<D>>,
    ) -> Result<Self> {
        let (space, scalars) = (&problem.space, buoyant.as_ref().map_or(0, Buoyant::len));
        let mut equations = Equations::new(problem, 1, implicit);
        equations.buoyant = buoyant;
        let upwind = matches!(equations.convection[0].flux, Flux::Upwind(_));
        // A time step's mass term makes up for what the smaller factor gets wrong.
        let steady = problem.method.integrator == Integrator::Steady;
        let fields = Fields::Flow { traces: steady && upwind, scalars };
        let [residual, correction]: [Vec<Lane>; 2] =
            [(); 2].map(|()| space.field((D + scalars) * space.element.velocity_len() + space.element.modes));
        Ok(Self {
            equations,
            linear: LinearSolver::new(
                space.world,
                if steady { "steady_" } else { "stokes_" },
                Method::Gmres,
                residual.len(),
            )?,
            preconditioner: match kind {
                // Nothing corrects the rounding errors of a mode that the equations leave open.
                Preconditioning::Factor if steady && problem.may_drift() => {
                    Box::new(Factor::<Lane>::new(space, fields, false))
                }
                Preconditioning::Factor => preconditioner(space, kind, fields, !implicit && problem.is_symmetric()),
                _ => Box::new(BlockTriangular::new(problem, scalars)),
            },
            residual,
            correction,
            border: None,
            split: D * space.element.velocity_len() * space.batches().len(),
            end: (D * space.element.velocity_len() + space.element.modes) * space.batches().len(),
        })
    }

    pub fn set_wind(&mut self, instant: &Instant<D>, flow: &Flow<D>) {
        self.equations.set_wind(slice::from_ref(instant), slice::from_ref(flow));
    }

    /// Builds the preconditioner, at the present wind.
    pub fn build(&mut self, instant: &Instant<D>, weights: Weights) -> Result<()> {
        self.preconditioner.build(&mut self.equations.jacobian(instant, weights))?;
        self.update_border(instant, weights)
    }

    /// In an iteration the border need be no better than the preconditioner.
    fn update_border(&mut self, instant: &Instant<D>, weights: Weights) -> Result<()> {
        let (residual, split) = (std::mem::take(&mut self.residual), self.split);
        let border = Border::new(instant, |force, response| {
            self.residual = Vector::lanes(force).to_vec();
            self.residual.resize(residual.len(), Lane::ZERO);
            match (self.equations.implicit, self.preconditioner.is_direct()) {
                (false, _) => self.solve(instant, weights, response, Tolerance::strict(1e-12))?,
                (true, true) => self.precondition(instant, weights)?,
                (true, false) => drop(self.iterate(instant, weights, Accuracy::relative(1e-4), MOST_ITERATIONS)?),
            }
            self.correct_pressure(weights, response);
            self.correct_scalars(instant, response);
            Vector::lanes_mut(response.parts().velocity).copy_from_slice(&self.correction[..split]);
            Ok(())
        });
        self.residual = residual;
        border.map(|border| self.border = border)
    }

    /// The same if it is due, which is returned.
    pub fn renew(&mut self, instant: &Instant<D>, weights: Weights) -> Result<bool> {
        let revision = (!self.equations.implicit).then_some(instant.frame.geometry.revision);
        let due = self.linear.renewal.is_due(Stamp { revision, step: weights.step });
        if due {
            self.build(instant, weights)?;
        } else if !self.equations.implicit && !self.linear.renewal.is_exact() {
            self.update_border(instant, weights)?;
        }
        Ok(due)
    }

    /// Evaluates the equations at `flow`, with convection at the present wind. Without mass `start` is not read.
    pub fn evaluate(&mut self, instant: &Instant<D>, weights: Weights, start: &[Vector<D>], flow: &mut Flow<D>) {
        let _timer = Phase::Stokes.start();
        let (frame, space) = (&*instant.frame, &instant.frame.geometry.space);
        let (residual, balances) = self.residual.split_at_mut(self.end);
        self.equations.buoyant.iter().for_each(|buoyant| buoyant.blocks(instant, weights).evaluate(balances));
        let (momentum, continuity) = residual.split_at_mut(self.split);
        let (momentum, len): (&mut [Vector<D>], _) = (cast_slice_mut(momentum), space.element.velocity_len());
        let (mut moments, mut change) = (Scratch::new(space.element.moment_len()), Scratch::zeroed(len));
        let batches = momentum.chunks_mut(len).zip(continuity.chunks_mut(space.element.modes));
        for (batch, (momentum, continuity)) in batches.enumerate() {
            let velocity = &flow.velocity()[span(batch, len)];
            if weights.mass != 0.0 {
                let terms = [(weights.mass, &start[span(batch, len)]), (-weights.mass, velocity)];
                simd::combine(&mut change, terms.into_iter());
            }
            frame.mass.multiply(batch, &change, momentum);
            frame.viscosity.apply(batch, -weights.step * weights.viscosity, velocity, momentum);
            instant.measure_batch(batch, velocity, &mut moments);
            frame.moments.divergence(&moments, continuity);
        }
        instant.add_forces(&self.equations.convection[0], weights.viscosity, flow, weights.step, momentum);
        space.average_facets(momentum);
    }

    /// Solves for the correction, to a tolerance relative to the velocity of `flow`.
    pub fn solve(
        &mut self,
        instant: &Instant<D>,
        weights: Weights,
        flow: &Flow<D>,
        tolerance: Tolerance,
    ) -> Result<()> {
        let _timer = Phase::Stokes.start();
        let quality = self.linear.quality(&*self.preconditioner);
        let mut system = self.equations.jacobian(instant, weights);
        let goal = Goal::new(tolerance, simd::dot(flow.velocity(), flow.velocity()));
        let system = &mut Preconditioned(&mut system, &mut *self.preconditioner);
        let outcome = self.linear.solve((system, quality), &self.residual, &mut self.correction, goal);
        outcome.map_err(|error| locate(error, &instant.frame, &self.residual[..self.split]))
    }

    pub fn is_direct(&self) -> bool {
        matches!(self.linear.quality(&*self.preconditioner), Quality::Direct(_))
    }

    /// Takes one application of the preconditioner for the correction.
    pub fn precondition(&mut self, instant: &Instant<D>, weights: Weights) -> Result<()> {
        let _timer = Phase::Stokes.start();
        let mut system = self.equations.jacobian(instant, weights);
        let system = &mut Preconditioned(&mut system, &mut *self.preconditioner);
        self.linear.krylov().apply_preconditioner(system, &self.residual, &mut self.correction)
    }

    /// Finds the correction by GMRES, and returns the iteration count.
    pub fn iterate(
        &mut self,
        instant: &Instant<D>,
        weights: Weights,
        accuracy: Accuracy,
        most: usize,
    ) -> Result<usize> {
        let _timer = Phase::Stokes.start();
        let mut system = self.equations.jacobian(instant, weights);
        let (system, krylov) = (&mut Preconditioned(&mut system, &mut *self.preconditioner), self.linear.krylov());
        krylov.give_up_after(Some(most));
        let outcome = krylov.solve(system, &self.residual, &mut self.correction, accuracy);
        outcome.map_err(|error| locate(error, &instant.frame, &self.residual[..self.split]))
    }

    pub fn velocity_correction(&self) -> &[Vector<D>] {
        cast_slice(&self.correction[..self.split])
    }

    pub fn correct_pressure(&self, weights: Weights, flow: &mut Flow<D>) {
        simd::add_scaled(flow.parts().pressure, weights.step.recip(), &self.correction[self.split..self.end]);
    }

    /// In units of velocity, one scalar after another.
    pub fn scalar_corrections(&self) -> &[Lane] {
        &self.correction[self.end..]
    }

    fn correct_scalars(&self, instant: &Instant<D>, flow: &mut Flow<D>) {
        self.equations.buoyant.iter().for_each(|buoyant| buoyant.correct(instant, self.scalar_corrections(), flow));
    }

    /// Adds the correction to `flow`.
    pub fn correct(&mut self, instant: &Instant<D>, weights: Weights, flow: &mut Flow<D>) {
        let _timer = Phase::Stokes.start();
        self.correct_pressure(weights, flow);
        self.correct_scalars(instant, flow);
        let parts = flow.parts();
        simd::add_scaled(Vector::lanes_mut(parts.velocity), 1.0, &self.correction[..self.split]);
        // Round-off between the two copies of a facet would grow under extrapolation.
        instant.frame.geometry.space.average_facets(parts.velocity);
        instant.measure(flow);
        if let Some(border) = &self.border {
            let amounts = border.amounts(instant, flow);
            flow.add_mean_force(weights.step.recip(), amounts);
            for (response, amount) in border.responses.iter().zip(amounts) {
                flow.add_scaled(amount, response);
                simd::add_scaled(&mut self.correction[..self.split], amount, Vector::lanes(response.velocity()));
            }
        }
    }
}
