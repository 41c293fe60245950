//! The implicit equations of a BDF step or of a slab, solved in the way that the plan has for its step.

use super::projection::Projection;
use super::scalars::Scalars;
use super::splitting::{Effort, Splitting};
use crate::case::{Integrator, Time};
use crate::element::Radau;
use crate::error::{Error, Result};
use crate::operator::{Instant, Magnitude, Problem};
use crate::petsc::Accuracy;
use crate::simd::{Lane, Packet, Vector};
use crate::solver::{
    Anderson, CoupledSolver, Plan, Renewal, Solvers, Tolerance, Weights, Work, not_converged, remaining_error,
};
use crate::space::Flow;
use serde::{Deserialize, Serialize};
use std::rc::Rc;
use std::slice;

/// With implicit convection, the share of the guess's error that a solve may leave. The step's own error is about
/// an eighth of the guess's, and extrapolation magnifies what is left up to fifteen times.
const INEXACTNESS: f64 = 0.04;
/// The share of `time.tolerance` that one step may lose to splitting or to an unfinished iteration.
const ALGEBRAIC_SHARE: f64 = 0.25;
/// Iterations before giving up, on a preconditioner from an earlier step and on one from this.
const PATIENCE: [usize; 2] = [12, 60];

enum Solver<const D: usize> {
    /// Before the first step.
    Pending(Option<Box<Projection<D>>>),
    Coupled(Box<CoupledSolver<D>>),
    Split(Box<Splitting<D>>),
}

/// When the preconditioner of implicit convection was built. Its solves stop early, so a restart must build the
/// same one to give the same answer.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Linearised {
    time: f64,
    step: f64,
    renewal: Renewal,
}

pub struct Stage<const D: usize> {
    pub problem: Rc<Problem<D>>,
    plan: Plan,
    /// What a step may lose to splitting or to an unfinished iteration, relative to the velocity.
    tolerance: f64,
    /// Whether the error in time is controlled.
    pub controlled: bool,
    /// That of the present [`super::Step`].
    pub rigour: f64,
    /// The fastest rate of decay, per unit of viscosity or diffusivity.
    stiffness: f64,
    solver: Solver<D>,
    /// What `solver` is, and whether its convection is implicit.
    pub in_use: Option<(Solvers, bool)>,
    /// Of the solvers that were replaced.
    retired: Work,
    /// While convection is implicit: the step's guess, and the flow that the preconditioner was built at.
    guess: Option<Flow<D>>,
    linearised: Option<(Linearised, Flow<D>)>,
    anderson: Anderson,
    scalars: Scalars<D>,
    /// Of the passes over the flow and its buoyant scalars.
    passes: Anderson,
}

impl<const D: usize> Stage<D> {
    /// `projection` is kept in case it is needed.
    pub fn new(problem: Rc<Problem<D>>, plan: Plan, time: Time, projection: Option<Projection<D>>) -> Self {
        Self {
            stiffness: problem.stiffness(),
            controlled: time.is_controlled(problem.method),
            problem,
            plan,
            tolerance: ALGEBRAIC_SHARE * time.tolerance,
            solver: Solver::Pending(projection.map(Box::new)),
            in_use: None,
            rigour: 0.0,
            retired: Work::default(),
            guess: None,
            linearised: None,
            anderson: Anderson::default(),
            scalars: Scalars::default(),
            passes: Anderson::default(),
        }
    }

    /// The step times the fastest viscous rate.
    pub fn stiffness(&self, step: f64) -> f64 {
        step * (self.problem.viscosity * self.stiffness)
    }

    /// Makes ready for steps of this kind, and returns whether they are split.
    pub fn select(&mut self, step: f64, implicit: bool) -> Result<bool> {
        let (problem, solvers) = (self.problem.clone(), self.plan.solvers(implicit, self.stiffness(step)));
        if self.in_use != Some((solvers, implicit)) {
            (self.retired, self.in_use, self.linearised) = (self.flow_work(), None, None);
            let projection = match std::mem::replace(&mut self.solver, Solver::Pending(None)) {
                Solver::Pending(projection) => projection.map(|projection| *projection),
                Solver::Split(splitting) => Some(splitting.projection),
                Solver::Coupled(_) => None,
            };
            self.solver = match solvers {
                Solvers::Coupled(kind) => {
                    drop(projection);
                    Solver::Coupled(Box::new(CoupledSolver::new(&problem, kind, implicit, None)?))
                }
                Solvers::Split(kind) => {
                    let mut projection = projection.map_or_else(|| Projection::new(&problem, &self.plan), Ok)?;
                    projection.restart_count();
                    let radau = Radau::new(problem.method.integrator.time_degree());
                    Solver::Split(Box::new(Splitting::new(&problem, projection, radau, kind, implicit)?))
                }
            };
            self.in_use = Some((solvers, implicit));
        }
        self.scalars.select(&problem, &self.plan, step * self.stiffness, implicit)?;
        Ok(matches!(solvers, Solvers::Split(_)))
    }

    fn is_implicit(&self) -> bool {
        self.in_use.is_some_and(|(_, implicit)| implicit)
    }

    fn inexactness(&self) -> f64 {
        INEXACTNESS / self.rigour.exp2()
    }

    fn weights(&self, step: f64) -> Weights {
        Weights { mass: 1.0, step, viscosity: self.problem.viscosity }
    }

    fn renewal(&mut self) -> &mut Renewal {
        match &mut self.solver {
            Solver::Coupled(coupled) => &mut coupled.linear.renewal,
            Solver::Split(splitting) => &mut splitting.momentum.linear.renewal,
            Solver::Pending(_) => unreachable!("a solver is selected first"),
        }
    }

    fn set_wind(&mut self, instants: &[Instant<D>], flows: &[Flow<D>]) {
        match &mut self.solver {
            Solver::Coupled(coupled) => coupled.equations.set_wind(instants, flows),
            Solver::Split(splitting) => splitting.momentum.equation.set_wind(instants, flows),
            Solver::Pending(_) => unreachable!("a solver is selected first"),
        }
    }

    /// Takes `flows` for the wind, and builds the preconditioner if that is due, which is returned.
    fn prepare(&mut self, instants: &[Instant<D>], step: f64, flows: &[Flow<D>]) -> Result<bool> {
        let weights = self.weights(step);
        self.set_wind(instants, flows);
        let fresh = match &mut self.solver {
            Solver::Coupled(coupled) => coupled.renew(&instants[0], weights)?,
            Solver::Split(splitting) => splitting.momentum.renew(instants, step)?,
            Solver::Pending(_) => unreachable!("a solver is selected first"),
        };
        if fresh && self.is_implicit() {
            let linearised = Linearised { time: instants[0].time, step, renewal: Renewal::default() };
            self.linearised = Some((linearised, flows[0].clone()));
            self.scalars.build(instants, step, &flows[0])?;
        }
        Ok(fresh)
    }

    /// `flows` are the guesses at the time nodes, and the results. A BDF stage has one node, and its share of the
    /// time step. `start` is laid out like [`Flow::evolving`]. A split step takes at least `sweeps`.
    pub fn solve(
        &mut self,
        instants: &[Instant<D>],
        step: f64,
        start: &[Lane],
        flows: &mut [Flow<D>],
        sweeps: usize,
    ) -> Result<()> {
        let implicit = self.is_implicit();
        if implicit {
            self.guess.get_or_insert_with(|| flows[0].clone()).copy_from(&flows[0]);
        }
        loop {
            let fresh = self.prepare(instants, step, flows)?;
            match self.solve_fields(instants, step, (start, flows), (sweeps, PATIENCE[usize::from(fresh)])) {
                Err(Error::Solver(_)) if implicit && !fresh => {
                    *self.renewal() = Renewal::default();
                    flows[0].copy_from(self.guess.as_ref().expect("it was kept above"));
                }
                outcome => break outcome?,
            }
        }
        instants.iter().zip(flows).for_each(|(instant, flow)| instant.level_pressure(flow));
        Ok(())
    }

    /// The flow with the scalars' guesses, and then the scalars with that flow.
    fn solve_fields(
        &mut self,
        instants: &[Instant<D>],
        step: f64,
        (start, flows): (&[Lane], &mut [Flow<D>]),
        (sweeps, patience): (usize, usize),
    ) -> Result<()> {
        let (problem, velocity) = (self.problem.clone(), flows[0].velocity_in(start));
        let is_slab = matches!(problem.method.integrator, Integrator::SpaceTime { .. });
        let is_buoyant = problem.buoyant().next().is_some();
        if is_buoyant && self.is_implicit() {
            return self.couple_buoyancy(&instants[0], step, (start, &mut flows[0]), patience);
        }
        // Each sweep of a slab gains an order, so buoyant scalars take theirs in turn with the flow's.
        let (passes, sweeps) = if is_slab && is_buoyant { (sweeps, 1) } else { (1, sweeps) };
        for pass in 0..passes {
            if pass > 0 {
                self.set_wind(instants, flows);
            }
            self.solve_flow(instants, step, (velocity, flows), (sweeps, patience))?;
            (0..if is_slab { sweeps } else { 1 })
                .try_for_each(|_| self.solve_scalars(instants, step, (start, flows)))?;
        }
        Ok(())
    }

    /// The guess's buoyancy is accurate enough, but a long step would let gravity waves grow. So the two solves are
    /// repeated while the force that the flow has not seen could undo much of what they found.
    fn couple_buoyancy(
        &mut self,
        instant: &Instant<D>,
        step: f64,
        (start, flow): (&[Lane], &mut Flow<D>),
        patience: usize,
    ) -> Result<()> {
        // The lag bounds its effect from above, and may be this many times the error that a solve leaves.
        const ALLOWANCE: f64 = 5.0;
        const ROUND_OFF: f64 = 1e-13;
        let (problem, frame, instants) = (self.problem.clone(), &*instant.frame, slice::from_ref(instant));
        let mut first = 0.0;
        self.passes.reset();
        for pass in 1..=patience {
            self.scalars.remember(&problem, flow);
            self.solve_flow(instants, step, (flow.velocity_in(start), slice::from_mut(flow)), (1, patience))?;
            self.solve_scalars(instants, step, (start, slice::from_mut(flow)))?;
            let guess = self.guess.as_ref().expect("an implicit stage keeps its guess");
            let moved = Magnitude::of_sum(frame, [(1.0, flow.velocity()), (-1.0, guess.velocity())].into_iter());
            let [lag, force] = self.scalars.lag(&problem, instant, flow);
            let [lag, force, moved] = Magnitude::norms(frame, [lag, force, moved]);
            first = if pass == 1 { lag } else { first };
            let allowed = self.inexactness() * first.max(ALLOWANCE * moved / step);
            let given = problem.method.tolerance.map_or(f64::INFINITY, |tolerance| tolerance * force);
            if lag <= allowed.min(given).max(ROUND_OFF * force) {
                return Ok(());
            }
            self.passes.accelerate(problem.space.world, slice::from_mut(flow), &self.scalars.seen);
            self.set_wind(instants, slice::from_ref(flow));
        }
        let len = flow.velocity().len();
        Err(not_converged("the iteration between the flow and its buoyancy", frame, &self.scalars.seen[..len]))
    }

    /// A factor is strict for nothing, but multigrid stops at what the error in time needs, or the next sweep.
    fn linear_tolerance(&self) -> Tolerance {
        let method = self.problem.method;
        if self.plan.is_iterative() && (self.controlled || self.is_implicit()) && method.tolerance.is_none() {
            Tolerance { of_field: ALGEBRAIC_SHARE * self.tolerance, of_correction: INEXACTNESS }
        } else {
            Tolerance::strict(method.solver_tolerance())
        }
    }

    fn solve_scalars(&mut self, instants: &[Instant<D>], step: f64, state: (&[Lane], &mut [Flow<D>])) -> Result<()> {
        // What an iteration for a scalar costs, beside one for the flow.
        const COST: f64 = 0.2;
        if !self.is_implicit() {
            return self.scalars.solve(instants, step, state, self.linear_tolerance());
        }
        let of_field = self.problem.method.tolerance.unwrap_or(self.tolerance);
        let (tolerance, before) = (Tolerance { of_field, of_correction: self.inexactness() }, self.scalars.count());
        self.scalars.solve(instants, step, state, tolerance)?;
        let iterations = self.scalars.count().iterations - before.iterations;
        self.renewal().surcharge(COST * iterations as f64);
        Ok(())
    }

    fn solve_flow(
        &mut self,
        instants: &[Instant<D>],
        step: f64,
        (start, flows): (&[Vector<D>], &mut [Flow<D>]),
        (sweeps, patience): (usize, usize),
    ) -> Result<()> {
        let (implicit, weights, method) = (self.is_implicit(), self.weights(step), self.problem.method);
        // With explicit convection, splitting is exact but for viscosity.
        let coupling = self.stiffness(step).min(1.0);
        let (inexactness, linear) = (self.inexactness(), self.linear_tolerance());
        let strict = Tolerance::strict(method.solver_tolerance());
        match &mut self.solver {
            Solver::Coupled(_) if implicit => self.iterate(&instants[0], step, (start, &mut flows[0]), patience),
            Solver::Coupled(coupled) => {
                coupled.evaluate(&instants[0], weights, start, &mut flows[0]);
                coupled.solve(&instants[0], weights, &flows[0], strict)?;
                coupled.correct(&instants[0], weights, &mut flows[0]);
                Ok(())
            }
            Solver::Split(splitting) => {
                splitting.projection.tolerance = linear;
                let tolerance =
                    if implicit { method.tolerance.unwrap_or(self.tolerance) } else { self.tolerance / coupling };
                let effort = Effort {
                    sweeps,
                    // With implicit convection the sweeps are the iteration.
                    momentum_tolerance: if implicit { Tolerance::ONE_APPLICATION } else { linear },
                    splitting_tolerance: tolerance,
                    inexactness,
                    may_give_up: self.controlled,
                    is_stiff_slab: instants.len() > 1 && coupling == 1.0,
                };
                splitting.solve(instants, step, start, flows, effort)
            }
            Solver::Pending(_) => unreachable!("a solver is selected first"),
        }
    }

    /// Solves the nonlinear coupled equations by Newton's method with a lagging factor, accelerated.
    fn iterate(
        &mut self,
        instant: &Instant<D>,
        step: f64,
        (start, flow): (&[Vector<D>], &mut Flow<D>),
        patience: usize,
    ) -> Result<()> {
        let (weights, frame, given) = (self.weights(step), &*instant.frame, self.problem.method.tolerance);
        let inexactness = self.inexactness();
        let Solver::Coupled(coupled) = &mut self.solver else { unreachable!("the caller has checked") };
        let (mut target, mut last) = (0.0, 0.0);
        let round_off = Magnitude::round_off(frame, flow, weights.viscosity, step);
        self.anderson.reset();
        for iteration in 1..=patience {
            coupled.evaluate(instant, weights, start, flow);
            if coupled.is_direct() {
                coupled.precondition(instant, weights)?;
            } else {
                coupled.iterate(instant, weights, Accuracy::relative(INEXACTNESS), PATIENCE[1])?;
            }
            coupled.correct(instant, weights, flow);
            let correction = coupled.velocity_correction();
            let [size, velocity, noise] = Magnitude::norms(
                frame,
                [Magnitude::of(frame, correction), Magnitude::of(frame, flow.velocity()), round_off],
            );
            if iteration == 1 {
                target = (inexactness * size).min(given.unwrap_or(self.tolerance) * velocity);
            }
            self.anderson.accelerate(frame.geometry.space.world, slice::from_mut(flow), Vector::lanes(correction));
            if size <= noise || (iteration > 1 && remaining_error(size, last) <= target) {
                coupled.linear.record(iteration);
                return Ok(());
            }
            if !size.is_finite() {
                break;
            }
            last = size;
            coupled.set_wind(instant, flow);
        }
        Err(not_converged("the iteration for implicit convection", frame, Vector::lanes(coupled.velocity_correction())))
    }

    /// For a checkpoint.
    pub fn linearised(&mut self) -> Option<(Linearised, &Flow<D>)> {
        let renewal = *self.linearised.is_some().then(|| self.renewal())?;
        self.linearised.as_ref().map(|(linearised, flow)| (Linearised { renewal, ..*linearised }, flow))
    }

    /// From a checkpoint.
    pub fn restore(&mut self, linearised: Linearised, flow: &Flow<D>) -> Result<()> {
        self.select(linearised.step, true)?;
        self.prepare(&[self.problem.instant(linearised.time)?], linearised.step, slice::from_ref(flow))?;
        *self.renewal() = linearised.renewal;
        Ok(())
    }

    pub fn work(&self) -> Work {
        Work { scalar: self.scalars.count(), ..self.flow_work() }
    }

    fn flow_work(&self) -> Work {
        self.retired
            + match &self.solver {
                Solver::Pending(projection) => Work {
                    pressure: projection.as_ref().map(|projection| projection.count()).unwrap_or_default(),
                    ..Work::default()
                },
                Solver::Coupled(coupled) => Work::coupled(coupled.linear.count),
                Solver::Split(splitting) => splitting.work(),
            }
    }
}
