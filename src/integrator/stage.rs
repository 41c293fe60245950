//! The implicit equations of a BDF step or of a slab, solved in the way that the plan has for its step.

use super::flow_solver::{Coupled, FlowSolver};
use super::projection::Projection;
use super::scalars::Scalars;
use super::splitting::{Splitting, exact_slab_tolerance};
use crate::case::{Integrator, Time};
use crate::element::Radau;
use crate::error::Result;
use crate::operator::{Instant, Magnitude, Problem};
use crate::simd::Lane;
use crate::solver::{
    Anderson, Interval, Nonlinear, Outcome, Plan, Progress, ROUGH, Renewal, Rule, Solvers, Stamp, Stop, Update,
    Weights, Work, converge, not_converged,
};
use crate::space::Flow;
use serde::{Deserialize, Serialize};
use std::rc::Rc;
use std::slice;

/// The share of `time.tolerance` that one step may lose to splitting or to an unfinished iteration.
const ALGEBRAIC_SHARE: f64 = 0.25;
/// A long channel in creeping flow takes about as many sweeps as it is widths long.
const MOST_UPDATES: usize = 500;
/// With implicit convection, the updates after which a shorter step is the quicker way.
const PATIENCE: usize = 40;
/// A stiff slab's regular sweeps let some modes grow, and a steady flow would never get rid of them. So the
/// projection's change must also be this small beside the step's.
const STABLE_SHARE: f64 = 0.05;

/// Of convection.
#[derive(Clone, Copy)]
pub enum Treatment {
    /// A split step takes at least this many sweeps. In both kinds, the error that an iteration may leave is halved
    /// `rigour` times.
    Explicit {
        sweeps: usize,
        rigour: f64,
    },
    Implicit {
        rigour: f64,
    },
}

impl Treatment {
    fn is_implicit(self) -> bool {
        matches!(self, Self::Implicit { .. })
    }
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
    /// The fastest rate of decay per unit of diffusivity, and that of the velocity.
    stiffness: f64,
    friction_rate: f64,
    /// Before the first step there is no solver, but there may be a projection for it to take over.
    solver: Option<FlowSolver<D>>,
    projection: Option<Projection<D>>,
    /// What `solver` is, and whether its convection is implicit.
    pub in_use: Option<(Solvers, bool)>,
    /// Of the solvers that were replaced.
    retired: Work,
    /// Of all solves so far; see [`Plan::cost`].
    cost: f64,
    /// While convection is implicit: the flow before the latest pass, and the one that the preconditioner was built at.
    before: Option<Flow<D>>,
    linearised: Option<(Linearised, Flow<D>)>,
    scalars: Scalars<D>,
    /// Of the passes.
    anderson: Anderson,
}

impl<const D: usize> Stage<D> {
    /// `projection` is kept in case it is needed.
    pub fn new(problem: Rc<Problem<D>>, plan: Plan, time: Time, projection: Option<Projection<D>>) -> Self {
        Self {
            stiffness: problem.stiffness(),
            friction_rate: problem.friction_rate(),
            controlled: time.is_controlled(problem.method),
            problem,
            plan,
            tolerance: ALGEBRAIC_SHARE * time.tolerance,
            solver: None,
            projection,
            in_use: None,
            retired: Work::default(),
            cost: 0.0,
            before: None,
            linearised: None,
            scalars: Scalars::default(),
            anderson: Anderson::default(),
        }
    }

    /// The step times the fastest rate of friction.
    pub fn stiffness(&self, step: f64) -> f64 {
        step * self.friction_rate
    }

    /// Whether steps of this kind are split.
    pub fn splits(&self, step: f64, implicit: bool) -> bool {
        matches!(self.plan.solvers(implicit, self.stiffness(step)), Solvers::Split(_))
    }

    /// `flows` are the guesses at the time nodes, and the results. A BDF stage has one node, and its share of the
    /// time step. `start` is laid out like [`Flow::evolving`].
    pub fn solve(
        &mut self,
        instants: &[Instant<D>],
        step: f64,
        start: &[Lane],
        flows: &mut [Flow<D>],
        treatment: Treatment,
    ) -> Result<()> {
        let solvers = self.select(step, treatment.is_implicit())?;
        let interval = Interval { instants, weights: Weights::of_step(&self.problem, step), start };
        let (rule, treatment) = match treatment {
            Treatment::Implicit { rigour } => (Rule::new(self.inexact(f64::INFINITY, rigour), PATIENCE), treatment),
            // Each sweep of a slab gains an order, so active scalars take theirs in turn with the flow's.
            Treatment::Explicit { sweeps, rigour } if self.is_slab() && !self.problem.active.is_empty() => {
                (Rule { least: sweeps, ..Rule::new(Stop::Once, sweeps) }, Treatment::Explicit { sweeps: 1, rigour })
            }
            Treatment::Explicit { .. } => (Rule::new(Stop::Once, 1), treatment),
        };
        let iterations = |work: Work| work.pressure.iterations + work.viscous.iterations;
        let before = iterations(self.flow_work());
        self.anderson.reset();
        if converge(&mut Passes { stage: self, interval, flows, treatment, moved: 0.0 }, rule)? != Outcome::Converged {
            let force = &self.scalars.unseen[..flows[0].velocity().len()];
            return Err(not_converged("the iteration between the flow and its buoyancy", &instants[0].frame, force));
        }
        self.cost += self.plan.cost(solvers, iterations(self.flow_work()) - before);
        for (instant, flow) in instants.iter().zip(flows) {
            instant.level_pressure(flow);
            instant.measure_capacitors(flow);
        }
        Ok(())
    }

    /// Makes the solvers for steps of this kind.
    fn select(&mut self, step: f64, implicit: bool) -> Result<Solvers> {
        let (problem, solvers) = (self.problem.clone(), self.plan.solvers(implicit, self.stiffness(step)));
        if self.in_use != Some((solvers, implicit)) {
            (self.retired, self.in_use, self.linearised) = (self.flow_work(), None, None);
            let projection = match self.solver.take() {
                Some(FlowSolver::Split(splitting)) => Some(splitting.projection),
                _ => self.projection.take(),
            };
            self.solver = Some(match solvers {
                Solvers::Coupled(kind) => {
                    drop(projection);
                    FlowSolver::Coupled(Box::new(Coupled::new(&problem, kind, implicit)?))
                }
                Solvers::Split(kind) => {
                    let mut projection = projection.map_or_else(|| Projection::new(&problem, &self.plan), Ok)?;
                    projection.restart_count();
                    let radau = Radau::new(problem.method.integrator.time_degree());
                    FlowSolver::Split(Box::new(Splitting::new(&problem, projection, radau, kind, implicit)?))
                }
            });
            self.in_use = Some((solvers, implicit));
        }
        self.scalars.select(&problem, &self.plan, step * self.stiffness, implicit).map(|()| solvers)
    }

    fn solver(&mut self) -> &mut FlowSolver<D> {
        self.solver.as_mut().expect("a solver is selected first")
    }

    fn is_slab(&self) -> bool {
        matches!(self.problem.method.integrator, Integrator::SpaceTime { .. })
    }

    /// Builds the flow's preconditioner; with implicit convection, the scalars' too.
    fn build(&mut self, instants: &[Instant<D>], weights: Weights, flows: &[Flow<D>]) -> Result<()> {
        self.solver().build(instants, weights, flows)?;
        if self.in_use.is_some_and(|(_, implicit)| implicit) {
            let linearised = Linearised { time: instants[0].time, step: weights.step, renewal: Renewal::default() };
            self.linearised = Some((linearised, flows[0].clone()));
            self.scalars.build(instants, weights, &flows[0])?;
        }
        Ok(())
    }

    /// Of an iteration with implicit convection. `method.tolerance` replaces `of_field`.
    fn inexact(&self, of_field: f64, rigour: f64) -> Stop {
        Stop::Within {
            of_field: self.problem.method.tolerance.unwrap_or(of_field),
            of_correction: ROUGH / rigour.exp2(),
        }
    }

    /// A factor is strict for nothing, unless it lags behind a material. Any other solve stops at what the error in time
    /// needs, or the next sweep.
    fn linear_stop(&self, treatment: Treatment) -> Stop {
        let method = self.problem.method;
        if self.is_inexact() && (self.controlled || treatment.is_implicit()) && method.tolerance.is_none() {
            let rigour = if let Treatment::Explicit { rigour, .. } = treatment { rigour } else { 0.0 };
            Stop::Within { of_field: ALGEBRAIC_SHARE * self.tolerance, of_correction: ROUGH / rigour.exp2() }
        } else {
            Stop::strict(method.solver_tolerance())
        }
    }

    /// Whether even explicit steps are solved by iterating.
    pub fn is_inexact(&self) -> bool {
        self.plan.is_iterative() || self.problem.material().is_some_and(|material| !material.is_constant())
    }

    /// For a checkpoint.
    pub fn linearised(&mut self) -> Option<(Linearised, &Flow<D>)> {
        let renewal = *self.solver.as_mut()?.renewal();
        self.linearised.as_ref().map(|(linearised, flow)| (Linearised { renewal, ..*linearised }, flow))
    }

    /// From a checkpoint.
    pub fn restore(&mut self, linearised: Linearised, flow: &Flow<D>) -> Result<()> {
        self.select(linearised.step, true)?;
        let weights = Weights::of_step(&self.problem, linearised.step);
        self.build(&[self.problem.instant(linearised.time)?], weights, slice::from_ref(flow))?;
        *self.solver().renewal() = linearised.renewal;
        Ok(())
    }

    pub fn cost(&self) -> f64 {
        self.cost
    }

    pub fn work(&self) -> Work {
        Work { scalar: self.scalars.count(), ..self.flow_work() }
    }

    fn flow_work(&self) -> Work {
        let pressure = self.projection.as_ref().map(Projection::count).unwrap_or_default();
        self.retired + self.solver.as_ref().map_or(Work { pressure, ..Work::default() }, FlowSolver::work)
    }
}

/// A pass solves the flow with the scalars as they are, and then the scalars with that flow.
///
/// The guess's buoyancy is accurate enough, but a long step would let gravity waves grow. So with implicit convection
/// the passes go on while the force that the flow has not seen could undo much of what they found.
struct Passes<'a, const D: usize> {
    stage: &'a mut Stage<D>,
    interval: Interval<'a, D>,
    flows: &'a mut [Flow<D>],
    treatment: Treatment,
    /// What the first pass found, as a force.
    moved: f64,
}

impl<const D: usize> Passes<'_, D> {
    fn explicit(&mut self, sweeps: usize, rigour: f64) -> Result<Update> {
        let Self { stage, interval, flows, .. } = self;
        // Splitting is exact but for viscosity.
        let (coupling, linear) = (stage.stiffness(interval.weights.step).min(1.0), stage.linear_stop(self.treatment));
        let mut of_correction = if flows.len() > 1 && coupling == 1.0 { STABLE_SHARE } else { f64::INFINITY };
        // Where a fluid hardly shears, Newton's method converges no faster than Picard's. The next guess would amplify
        // what it leaves, as it does that of implicit convection.
        if stage.problem.material().is_some_and(|material| !material.is_linear()) {
            of_correction = of_correction.min(ROUGH / rigour.exp2());
        }
        let stop = match exact_slab_tolerance(&stage.problem) {
            Some(of_field) => Stop::Within { of_field, of_correction: f64::INFINITY },
            None => Stop::Within { of_field: stage.tolerance / coupling, of_correction },
        };
        let rule = Rule { least: sweeps, ..Rule::new(stop, MOST_UPDATES) };
        let iterations = stage.solver().solve(*interval, flows, rule, linear)?;
        for _ in 0..if stage.is_slab() { sweeps } else { 1 } {
            stage.scalars.solve(&stage.problem, *interval, flows, linear, stage.tolerance)?;
        }
        Ok(Update { iterations: iterations as f64, ..Update::default() })
    }

    /// Returns its cost, in iterations for the flow.
    fn implicit(&mut self, rigour: f64, patience: Option<usize>) -> Result<f64> {
        // What an iteration for a scalar costs, beside one for the flow.
        const COST: f64 = 0.2;
        let Self { stage, interval, flows, .. } = self;
        let (stop, linear) = (stage.inexact(stage.tolerance, rigour), stage.linear_stop(self.treatment));
        let most = if stage.controlled { PATIENCE } else { MOST_UPDATES };
        let rule = Rule::new(stop, patience.unwrap_or(most).min(most));
        let of_flow = stage.solver().solve(*interval, flows, rule, linear)?;
        Ok(of_flow as f64 + COST * stage.scalars.solve(&stage.problem, *interval, flows, stop, stage.tolerance)? as f64)
    }

    /// The force that the flow has not seen.
    fn lag(&mut self, pass: usize) -> Update {
        // The lag bounds its effect from above, and may be this many times the error that a solve leaves.
        const ALLOWANCE: f64 = 5.0;
        const ROUND_OFF: f64 = 1e-13;
        let (stage, instant, flow) = (&mut *self.stage, &self.interval.instants[0], &self.flows[0]);
        let Some(before) = stage.before.as_ref().filter(|_| stage.problem.buoyant().next().is_some()) else {
            return Update::default();
        };
        let moved = Magnitude::of_sum(&instant.frame, [(1.0, flow.velocity()), (-1.0, before.velocity())].into_iter());
        let [lag, force] = stage.scalars.lag(&stage.problem, instant, before, flow);
        let [defect, field, moved] = Magnitude::norms(&instant.frame, [lag, force, moved]);
        if pass == 1 {
            self.moved = defect.max(ALLOWANCE * moved / self.interval.weights.step);
        }
        Update { defect, moved: self.moved, field, noise: ROUND_OFF * field, ..Update::default() }
    }
}

impl<const D: usize> Nonlinear for Passes<'_, D> {
    fn update(&mut self, progress: Progress) -> Result<Update> {
        let rigour = match self.treatment {
            Treatment::Explicit { sweeps, rigour } => return self.explicit(sweeps, rigour),
            Treatment::Implicit { rigour } => rigour,
        };
        self.stage.before.get_or_insert_with(|| self.flows[0].clone()).copy_from(&self.flows[0]);
        let iterations = self
            .implicit(rigour, progress.patience)
            .inspect_err(|_| self.stage.before.iter().for_each(|before| self.flows[0].copy_from(before)))?;
        Ok(Update { iterations, ..self.lag(progress.number) })
    }

    fn preconditioner(&mut self) -> Option<(&mut Renewal, Stamp)> {
        let solver = self.stage.solver();
        let stamp = solver.stamp(self.interval);
        Some((solver.renewal(), stamp))
    }

    fn rebuild(&mut self) -> Result<()> {
        self.stage.build(self.interval.instants, self.interval.weights, self.flows)
    }

    fn accelerate(&mut self) {
        if self.treatment.is_implicit() {
            self.stage.anderson.accelerate(self.stage.problem.space.world, self.flows, &self.stage.scalars.unseen);
        }
    }
}
