//! Velocity and pressure solved together, for a BDF stage or for a Newton update.

use super::equation::{Equation, Interval, Terms, Weights};
use super::factor::Factor;
use super::failure::locate;
use super::fields::Fields;
use super::linear::{LinearSolver, Quality};
use super::precision::preconditioner;
use super::system::Preconditioned;
use super::weighed::Weighed;
use super::{Border, Buoyant, Equations, Linearisation, Preconditioner, Preconditioning};
use crate::case::Integrator;
use crate::error::Result;
use crate::operator::{Flux, Instant, Problem};
use crate::petsc::{Method, Scale, Stop};
use crate::simd::{self, Lane, Packet, Scratch, Vector};
use crate::space::{Flow, span};
use crate::timing::Phase;
use bytemuck::{cast_slice, cast_slice_mut};
use faer::Mat;
use std::slice;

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
    /// This rank's shares of the squared norms of the velocity and the pressure, when the residual was found.
    squares: [f64; 2],
    buffer: Vec<Lane>,
    /// The share of the velocity below which no error is worth another iteration. Where the equations leave a mode open,
    /// a solve for their round-off would drive that mode without bound.
    pub negligible: f64,
    border: Option<Border<D>>,
    /// [`Terms::rates`] of one time node.
    rates: Mat<f64>,
}

impl<const D: usize> CoupledSolver<D> {
    pub fn new(
        problem: &Problem<D>,
        kind: Preconditioning,
        linearisation: Linearisation,
        buoyant: Option<Buoyant<D>>,
    ) -> Result<Self> {
        let (space, scalars) = (&problem.space, buoyant.as_ref().map_or(0, Buoyant::len));
        let mut equations = Equations::new(problem, 1, linearisation);
        equations.buoyant = buoyant;
        let upwind = matches!(equations.convection[0].flux, Flux::Upwind(_));
        // A time step's mass term makes up for what the smaller factor gets wrong.
        let steady = problem.method.integrator == Integrator::Steady;
        let fields = Fields::Flow { traces: steady && upwind, scalars };
        let [residual, correction]: [Vec<Lane>; 2] =
            [(); 2].map(|()| space.field((D + scalars) * space.element.velocity_len() + space.element.modes));
        let symmetric = !equations.is_implicit() && problem.is_symmetric();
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
                _ => preconditioner(space, kind, fields, symmetric),
            },
            residual,
            correction,
            squares: [0.0; 2],
            buffer: Vec::new(),
            negligible: 0.0,
            border: None,
            rates: Mat::identity(1, 1),
            split: D * space.element.velocity_len() * space.batches().len(),
            end: (D * space.element.velocity_len() + space.element.modes) * space.batches().len(),
        })
    }

    /// Builds the preconditioner, for the Jacobian at `flow` with these weights.
    pub fn build(&mut self, instant: &Instant<D>, weights: Weights, flow: &Flow<D>) -> Result<()> {
        self.equations.set_wind(slice::from_ref(instant), slice::from_ref(flow));
        self.preconditioner.build(&mut self.equations.jacobian(instant, weights))?;
        self.update_border(instant, weights)
    }

    /// For when rounding may be to blame for a failure.
    pub fn use_double_precision(&mut self) {
        self.preconditioner.use_double_precision();
        self.linear.renewal.expire();
    }

    /// Makes one update of `flow`, which is also its wind, and returns the iterations of the linear solve. If that
    /// fails, `flow` stays as it was. `added_mass` damps the update: it is in the Jacobian, but not in the residual.
    pub fn update(&mut self, interval: Interval<D>, flow: &mut Flow<D>, added_mass: f64, stop: Stop) -> Result<usize> {
        let _timer = Phase::Stokes.start();
        let instant = &interval.instants[0];
        let weights = Weights { mass: interval.weights.mass + added_mass, ..interval.weights };
        if !self.equations.is_implicit() && !self.linear.renewal.is_exact() {
            self.update_border(instant, weights)?;
        }
        let scale = self.evaluate(interval, flow);
        let iterations = self.solve(instant, weights, stop, scale)?;
        self.correct(instant, weights, flow);
        Ok(iterations)
    }

    /// Updates the pressure alone, roughly.
    pub fn update_pressure(&mut self, interval: Interval<D>, flow: &mut Flow<D>) -> Result<()> {
        let _timer = Phase::Stokes.start();
        let scale = self.evaluate(interval, flow);
        self.solve(&interval.instants[0], interval.weights, Stop::Once, scale)?;
        self.correct_pressure(interval.weights, flow);
        Ok(())
    }

    /// For a solve that an outer iteration repeats: this reduction, or one application if that is all but an inverse.
    pub fn or_once(&self, reduction: f64) -> Stop {
        match self.linear.quality(&*self.preconditioner) {
            Quality::Direct(_) => Stop::Once,
            Quality::Approximate => Stop::Reduce(reduction),
        }
    }

    /// Finds the residual at `flow`, and with it the flow's wall reaction. Returns the scale of its velocity.
    pub fn evaluate(&mut self, interval: Interval<D>, flow: &mut Flow<D>) -> Scale {
        let _timer = Phase::Stokes.start();
        let (Interval { instants, weights, start }, instant) = (interval, &interval.instants[0]);
        self.equations.set_wind(instants, slice::from_ref(flow));
        let (residual, balances) = self.residual.split_at_mut(self.end);
        self.equations.buoyant.iter().for_each(|buoyant| buoyant.residual(interval, &self.rates, flow, balances));
        let (momentum, continuity) = residual.split_at_mut(self.split);
        let element = &instant.frame.geometry.space.element;
        let (mut moments, mut scale) = (Scratch::new(element.moment_len()), Scale::default());
        let terms = Terms { equation: &self.equations, instants, weights, rates: &self.rates };
        terms.residual(start, slice::from_mut(flow), cast_slice_mut(momentum), |batch, velocity| {
            instant.measure_batch(batch, velocity, &mut moments);
            instant.frame.moments.divergence(&moments, &mut continuity[span(batch, element.modes)]);
            scale.own_square += simd::dot(velocity, velocity);
        });
        self.squares = [scale.own_square, simd::dot(flow.pressure(), flow.pressure()) * weights.step.powi(2)];
        scale
    }

    /// In an iteration the border need be no better than the preconditioner.
    fn update_border(&mut self, instant: &Instant<D>, weights: Weights) -> Result<()> {
        let stop = if self.equations.is_implicit() { self.or_once(1e-4) } else { Stop::strict(1e-12) };
        self.border = Border::new(instant, |force, response| {
            let (momentum, others) = self.residual.split_at_mut(self.split);
            momentum.copy_from_slice(Vector::lanes(force));
            others.fill(Lane::ZERO);
            self.solve(instant, weights, stop, Scale::default())?;
            self.correct_pressure(weights, response);
            self.correct_scalars(instant, response);
            response.parts().velocity.copy_from_slice(self.velocity_correction());
            Ok(())
        })?;
        Ok(())
    }

    /// Finds the correction for the residual.
    fn solve(&mut self, instant: &Instant<D>, weights: Weights, stop: Stop, scale: Scale) -> Result<usize> {
        let _timer = Phase::Stokes.start();
        let quality = self.linear.quality(&*self.preconditioner);
        let mut system = self.equations.jacobian(instant, weights);
        let system = &mut Preconditioned(&mut system, &mut *self.preconditioner);
        let outcome = if matches!((quality, stop), (_, Stop::Once) | (Quality::Direct(_), Stop::Within { .. })) {
            self.linear.solve(system, quality, &self.residual, &mut self.correction, stop, scale)
        } else {
            let world = instant.frame.geometry.space.world;
            let field = if self.negligible > 0.0 { world.sum([scale.own_square])[0].sqrt() } else { 0.0 };
            let scale = Scale { negligible: self.negligible * field, ..scale };
            let mut system = Weighed::new(world, system, self.split..self.end, self.squares, &mut self.buffer);
            let outcome = self.linear.solve(&mut system, quality, &self.residual, &mut self.correction, stop, scale);
            system.restore(&mut self.correction);
            outcome
        };
        outcome.map_err(|error| locate(error, &instant.frame, &self.residual[..self.split]))
    }

    /// Of the latest update.
    pub fn velocity_correction(&self) -> &[Vector<D>] {
        cast_slice(&self.correction[..self.split])
    }

    /// Times the step.
    pub fn pressure_correction(&self) -> &[Lane] {
        &self.correction[self.split..self.end]
    }

    fn correct_pressure(&self, weights: Weights, flow: &mut Flow<D>) {
        simd::add_scaled(flow.parts().pressure, weights.step.recip(), self.pressure_correction());
    }

    /// In units of velocity, one scalar after another.
    pub fn scalar_corrections(&self) -> &[Lane] {
        &self.correction[self.end..]
    }

    fn correct_scalars(&self, instant: &Instant<D>, flow: &mut Flow<D>) {
        self.equations.buoyant.iter().for_each(|buoyant| buoyant.correct(instant, self.scalar_corrections(), flow));
    }

    /// Adds the correction to `flow`.
    fn correct(&mut self, instant: &Instant<D>, weights: Weights, flow: &mut Flow<D>) {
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
