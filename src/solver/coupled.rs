//! Velocity and pressure solved together, for a BDF stage or for a Newton update.

use super::border::Bordered;
use super::equation::{Equation, Interval, Terms, Weights};
use super::factor::Factor;
use super::failure::locate;
use super::fields::Fields;
use super::linear::{LinearSolver, Quality};
use super::precision::preconditioner;
use super::system::Preconditioned;
use super::weighed::Weighed;
use super::{Active, Border, Equations, Linearisation, Lumped, Preconditioner, Preconditioning};
use crate::case::Integrator;
use crate::error::Result;
use crate::operator::{Flux, Instant, Material, Problem};
use crate::petsc::{LinearSystem, Method, Scale, Stop};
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
    /// The momentum equations, the continuity equations, those of any scalars, and those of any lumps.
    residual: Vec<Lane>,
    correction: Vec<Lane>,
    /// Where their later parts start.
    split: usize,
    end: usize,
    first_lump: usize,
    /// This rank's shares of the squared norms of the velocity and the pressure, when the residual was found.
    squares: [f64; 2],
    buffer: Vec<Lane>,
    /// In steady flow of a thinning fluid, what evolves as it was before the latest update.
    earlier: Vec<Lane>,
    /// The share of the velocity below which no error is worth another iteration. Where the equations leave a mode open,
    /// a solve for their round-off would drive that mode without bound.
    pub negligible: f64,
    /// Of the preconditioner, if there are lumps.
    border: Option<Border>,
    /// [`Terms::rates`] of one time node.
    rates: Mat<f64>,
}

impl<const D: usize> CoupledSolver<D> {
    pub fn new(
        problem: &Problem<D>,
        kind: Preconditioning,
        linearisation: Linearisation,
        active: Option<Active<D>>,
    ) -> Result<Self> {
        Self::of_flow(problem, (kind, problem.method.integrator == Integrator::Steady), linearisation, active)
    }

    /// Of the steady equations at `flow`, with its wind reversed and frozen. Its preconditioner is built.
    pub(super) fn reversed(
        problem: &Problem<D>,
        kind: Preconditioning,
        (instant, weights): (&Instant<D>, Weights),
        flow: &Flow<D>,
    ) -> Result<Self> {
        let mut solver = Self::of_flow(problem, (kind, true), Linearisation::Derivative(0.0), None)?;
        let (instants, mut reversed) = (slice::from_ref(instant), flow.clone());
        reversed.combine([(-1.0, flow)].into_iter());
        solver.equations.set_wind(instants, slice::from_ref(&reversed));
        solver.equations.linearise(instants, weights, slice::from_ref(flow), &[]);
        solver.preconditioner.build(&mut solver.equations.jacobian(instant, weights))?;
        Ok(solver)
    }

    fn of_flow(
        problem: &Problem<D>,
        (kind, steady): (Preconditioning, bool),
        linearisation: Linearisation,
        active: Option<Active<D>>,
    ) -> Result<Self> {
        let (space, scalars) = (&problem.space, active.as_ref().map_or(0, Active::len));
        let mut equations = Equations::new(problem, 1, linearisation);
        equations.active = active;
        let upwind = matches!(equations.convection[0].flux, Flux::Upwind(_));
        // A time step's mass term makes up for what the smaller factor gets wrong.
        let fields = Fields::Flow { traces: steady && upwind, scalars };
        let first_lump = space.batches().len() * ((D + scalars) * space.element.velocity_len() + space.element.modes);
        let [residual, correction]: [Vec<Lane>; 2] = [(); 2].map(|()| simd::zeros(first_lump + problem.lump_count()));
        let symmetric = equations.is_symmetric(problem);
        equations.has_whole_friction = kind == Preconditioning::Factor;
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
            earlier: Vec::new(),
            negligible: 0.0,
            border: None,
            first_lump,
            rates: Mat::identity(1, 1),
            split: D * space.element.velocity_len() * space.batches().len(),
            end: (D * space.element.velocity_len() + space.element.modes) * space.batches().len(),
        })
    }

    /// Builds the preconditioner, for the Jacobian at `flow` with these weights.
    pub fn build(&mut self, instant: &Instant<D>, weights: Weights, flow: &Flow<D>) -> Result<()> {
        self.equations.set_wind(slice::from_ref(instant), slice::from_ref(flow));
        self.equations.linearise(slice::from_ref(instant), weights, slice::from_ref(flow), &self.earlier);
        self.border = None;
        self.preconditioner.build(&mut self.equations.jacobian(instant, weights))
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
        let weights = Weights { mass: interval.weights.mass + added_mass, ..interval.weights };
        let scale = self.evaluate(interval, flow);
        if !matches!(stop, Stop::Once) {
            let earlier = if interval.start.is_empty() { &self.earlier } else { interval.start };
            self.equations.linearise(interval.instants, weights, slice::from_ref(flow), earlier);
        }
        let iterations = self.solve(interval, weights, stop, scale)?;
        if interval.start.is_empty() && interval.instants[0].frame.material.as_deref().is_some_and(Material::thins) {
            flow.evolving().clone_into(&mut self.earlier);
        }
        self.correct(interval, flow);
        Ok(iterations)
    }

    /// Updates the pressure and the lumps alone, roughly.
    pub fn update_pressure(&mut self, interval: Interval<D>, flow: &mut Flow<D>) -> Result<()> {
        let _timer = Phase::Stokes.start();
        let scale = self.evaluate(interval, flow);
        self.solve(interval, interval.weights, Stop::Once, scale)?;
        self.correct_multipliers(interval, flow);
        Ok(())
    }

    /// The velocity and the pressure that the transposed system gives for these dual vectors, if this one is that but
    /// for its border.
    pub(super) fn solve_for(&mut self, interval: Interval<D>, right: &Flow<D>, stop: Stop) -> Result<Flow<D>> {
        self.residual[..self.split].copy_from_slice(Vector::lanes(right.velocity()));
        self.residual[self.split..self.end].copy_from_slice(right.pressure());
        for (residual, lump) in self.residual[self.first_lump..].iter_mut().zip(&interval.instants[0].load.lumps) {
            *residual = right.lumped()[lump.slot] * -lump.balance()[1];
        }
        self.solve(interval, interval.weights, stop, Scale::default())?;
        Ok(self.as_flow(interval, &self.correction))
    }

    /// In the places of the velocity and the pressure.
    pub(super) fn residual_at(&mut self, interval: Interval<D>, flow: &mut Flow<D>) -> Flow<D> {
        self.evaluate(interval, flow);
        self.as_flow(interval, &self.residual)
    }

    fn as_flow(&self, interval: Interval<D>, vector: &[Lane]) -> Flow<D> {
        let mut flow = Flow::new(&interval.instants[0].frame.geometry.space);
        Vector::lanes_mut(flow.parts().velocity).copy_from_slice(&vector[..self.split]);
        flow.parts().pressure.copy_from_slice(&vector[self.split..self.end]);
        flow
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
        let (residual, of_lumps) = self.residual.split_at_mut(self.first_lump);
        let lumped = Lumped::all(interval, &self.rates);
        lumped.residual(slice::from_ref(flow), of_lumps);
        let (residual, balances) = residual.split_at_mut(self.end);
        self.equations.active.iter().for_each(|active| active.residual(interval, &self.rates, flow, balances));
        let (momentum, continuity) = residual.split_at_mut(self.split);
        let element = &instant.frame.geometry.space.element;
        let (mut moments, mut scale) = (Scratch::new(element.moment_len()), Scale::default());
        let terms = Terms { equation: &self.equations, instants, weights, rates: &self.rates };
        terms.residual(start, slice::from_mut(flow), cast_slice_mut(momentum), |batch, velocity| {
            instant.measure_batch(batch, velocity, &mut moments);
            instant.frame.moments.divergence(&moments, &mut continuity[span(batch, element.modes)]);
            scale.own_square += simd::dot(velocity, velocity);
        });
        let space = &instant.frame.geometry.space;
        let sizes = instant
            .load
            .lumps
            .iter()
            .zip(0..)
            .map(|(lump, index)| flow.lumped()[lump.slot] * lumped.scale(space, index));
        let pressure = sizes.fold(simd::dot(flow.pressure(), flow.pressure()), |sum, size| sum + size.square().sum());
        self.squares = [scale.own_square, pressure * weights.step.powi(2)];
        scale
    }

    /// Finds the correction for the residual, with these weights in the Jacobian.
    fn solve(&mut self, interval: Interval<D>, weights: Weights, stop: Stop, scale: Scale) -> Result<usize> {
        let _timer = Phase::Stokes.start();
        let (instant, quality) = (&interval.instants[0], self.linear.quality(&*self.preconditioner));
        let mut system = self.equations.jacobian(instant, weights);
        let mut system: &mut dyn LinearSystem = &mut Preconditioned(&mut system, &mut *self.preconditioner);
        self.border.take_if(|border| border.revision != instant.frame.geometry.revision);
        if self.border.is_none() && !instant.load.lumps.is_empty() {
            self.border = Some(Border::new(instant, |force| {
                let [mut right, mut response] = [(); 2].map(|()| vec![Lane::ZERO; self.first_lump]);
                right[..force.len()].copy_from_slice(force);
                system.precondition(&right, &mut response).map(|()| response)
            })?);
        }
        let mut bordered;
        if let Some(border) = &self.border {
            bordered = Bordered::new(system, border, Lumped::all(interval, &self.rates));
            system = &mut bordered;
        }
        let outcome = if matches!((quality, stop), (_, Stop::Once) | (Quality::Direct(_), Stop::Within { .. })) {
            self.linear.solve(system, quality, &self.residual, &mut self.correction, stop, scale)
        } else {
            let world = instant.frame.geometry.space.world;
            let field = if self.negligible > 0.0 { world.sum([scale.own_square])[0].sqrt() } else { 0.0 };
            let scale = Scale { negligible: self.negligible * field, ..scale };
            let pressure = [self.split..self.end, self.first_lump..self.residual.len()];
            let mut system = Weighed::new(world, system, pressure, self.squares, &mut self.buffer);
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

    fn correct_multipliers(&self, interval: Interval<D>, flow: &mut Flow<D>) {
        let (instant, rate, lumped) =
            (&interval.instants[0], interval.weights.step.recip(), Lumped::all(interval, &self.rates));
        simd::add_scaled(flow.parts().pressure, rate, self.pressure_correction());
        for (index, (lump, &impulse)) in instant.load.lumps.iter().zip(&self.correction[self.first_lump..]).enumerate()
        {
            flow.lumped_mut()[lump.slot] += impulse * (rate / lumped.scale(&instant.frame.geometry.space, index));
        }
    }

    /// In units of velocity, one scalar after another.
    pub fn scalar_corrections(&self) -> &[Lane] {
        &self.correction[self.end..self.first_lump]
    }

    /// Adds the correction to `flow`.
    fn correct(&mut self, interval: Interval<D>, flow: &mut Flow<D>) {
        let instant = &interval.instants[0];
        self.correct_multipliers(interval, flow);
        self.equations.active.iter().for_each(|active| active.correct(instant, self.scalar_corrections(), flow));
        let parts = flow.parts();
        simd::add_scaled(Vector::lanes_mut(parts.velocity), 1.0, &self.correction[..self.split]);
        // Round-off between the two copies of a facet would grow under extrapolation.
        instant.frame.geometry.space.average_facets(parts.velocity);
        instant.measure(flow);
    }
}
