//! The way from any start to the steady state.
//!
//! 1. Picard's updates, while the viscosity falls to the fluid's own.
//! 2. Newton's, once those have become small.
//! 3. Where either does not converge, as in a long jet: steps of backward Euler in pseudo-time, longer and longer.
//! 4. Where those do not either, or buoyancy drives the flow: Newton's, with continuation in the viscosity.

use super::continuation::{Continuation, Progress};
use super::newton::{Newton, Updates};
use super::scalars::extents;
use super::{Job, Reached, Station};
use crate::error::{Error, Result};
use crate::mesh::{Side, show};
use crate::simd::Packet;
use crate::simd::Vector;
use crate::solver::{Outcome, Rule, Stop, place_of_largest, tune};
use crate::space::Flow;

const MOST_UPDATES: usize = 300;
/// The ratio of one of Picard's viscosities to the next is within these bounds, and aims at updates of this size.
const STRIDES: [f64; 2] = [1.6, 30.0];
const STRIDE_CHANGE: f64 = 0.2;
/// Newton's method is tried after an update of this size.
const CLOSE: f64 = 0.05;
/// The first step in pseudo-time, in crossings of the domain; the ratio of one to the next; and how many times the first
/// is as good as infinite.
const FIRST_STEP: f64 = 0.3;
const GROWTH: f64 = 2.0;
const LONGEST_STEP: f64 = 30.0;
const SHORTEST_STEP: f64 = 0.1;
/// How many updates a step is kept for, unless they shrink to this share sooner.
const DAMPED_UPDATES: usize = 40;
const DAMPED_REDUCTION: f64 = 0.1;
/// Steps in pseudo-time may end with a residual of this share of the mesh's error.
const RESIDUAL_SHARE: f64 = 0.2;
/// Rolls in a periodic layer can slide along it, held only by the mesh, and undamped updates chase that for ever. These
/// are the damping, in crossings of the domain, and the update that is left when such a pattern only slides.
const SLIDING_DAMPING: f64 = 0.02;
const SLIDING: f64 = 1e-3;

pub struct Route<'a, const D: usize> {
    job: Job<'a, D>,
    pub newton: Newton<'a, D>,
    /// The flow to go back to.
    accepted: Flow<D>,
}

impl<'a, const D: usize> Route<'a, D> {
    pub fn new(job: Job<'a, D>, newton: Newton<'a, D>) -> Self {
        Self { job, accepted: newton.flow.clone(), newton }
    }

    /// `easy` is a viscosity at which Newton's method converges from rest.
    pub fn follow(&mut self, start: Option<Station>, easy: f64) -> Result<Reached> {
        let (problem, start) = (self.job.problem, start.unwrap_or(Station::undamped(easy)));
        // The paper's flux has no form with a frozen wind, and with buoyancy that form would not be the milder one.
        if problem.method.has_upwind_flux() && problem.buoyant().next().is_none() {
            if let Some(reached) = self.go_straight(start)? {
                return Ok(reached);
            }
            return self.continue_from(easy);
        }
        self.continue_from(start.viscosity)
    }

    fn go_straight(&mut self, start: Station) -> Result<Option<Reached>> {
        let approach = if start.damping > 0.0 { Outcome::Stalled } else { self.approach(start.viscosity)? };
        if matches!(approach, Outcome::Interrupted | Outcome::Diverged) {
            self.keep(approach == Outcome::Interrupted);
            return Ok((approach == Outcome::Interrupted).then_some(Reached::Interruption));
        }
        self.keep(true);
        if approach == Outcome::Converged
            && let Some(reached) = self.try_newton()?
        {
            return Ok(Some(reached));
        }
        self.step_in_pseudo_time(start.damping)
    }

    fn try_newton(&mut self) -> Result<Option<Reached>> {
        let station = Station::undamped(self.job.problem.viscosity);
        Ok(match self.newton.converge(station, Updates::Newton, newton_rule(self.job.tolerance()))? {
            Outcome::Converged => Some(Reached::Convergence),
            Outcome::Interrupted => Some(Reached::Interruption),
            Outcome::Diverged | Outcome::Stalled => {
                self.keep(false);
                None
            }
        })
    }

    /// From this damping, if it is not zero. Each step is kept until its updates have shrunk, and is then lengthened.
    fn step_in_pseudo_time(&mut self, damping: f64) -> Result<Option<Reached>> {
        let first = self.newton.speed / (tune("FIRST", FIRST_STEP) * extents(&self.job.problem.space)[1]);
        let (mut damping, mut updates) = (if damping > 0.0 { damping } else { first }, Updates::Rough);
        if tune("ROUGH", 1.0) == 0.0 { updates = Updates::Newton; }
        let growth = tune("GROWTH", GROWTH);
        let share = if self.job.share_of_mesh_error > 0.0 { tune("RES", RESIDUAL_SHARE).max(self.job.share_of_mesh_error) } else { 0.0 };
        self.newton.residual_share = share;
        while (self.newton.count.solves as usize) < MOST_UPDATES && damping < SHORTEST_STEP.recip() * first {
            let station = Station { viscosity: self.job.problem.viscosity, damping };
            let rule = Rule { growth: 1.5, ..Rule::new(Stop::Reduce(tune("REDUCE", DAMPED_REDUCTION)), DAMPED_UPDATES) };
            let outcome = self.newton.converge(station, updates, rule)?;
            if outcome == Outcome::Interrupted {
                return Ok(Some(Reached::Interruption));
            }
            if outcome == Outcome::Diverged || (outcome == Outcome::Stalled && self.newton.change > self.newton.first) {
                self.keep(false);
                // The rough solves may be to blame, before the step is.
                (damping, updates) = (damping * if updates == Updates::Rough { 1.0 } else { growth }, Updates::Newton);
                continue;
            }
            if self.newton.has_residual_within(share)? {
                return Ok(Some(Reached::SmallResidual { residual: self.newton.change, station }));
            }
            self.keep(true);
            if damping / growth > first / LONGEST_STEP {
                damping /= growth;
            } else if let Some(reached) = self.try_newton()? {
                return Ok(Some(reached));
            }
        }
        self.newton.residual_share = 0.0;
        Ok(None)
    }

    /// By Picard's updates. It has converged if they became small at the fluid's viscosity.
    fn approach(&mut self, mut viscosity: f64) -> Result<Outcome> {
        let (target, mut stride) = (self.job.problem.viscosity, tune("STRIDE", 2.0));
        while viscosity > STRIDES[0].sqrt() * target {
            let outcome = self.newton.converge(Station::undamped(viscosity), Updates::Picard, Rule::new(Stop::Once, 1))?;
            if outcome != Outcome::Converged {
                return Ok(outcome);
            }
            // The first update makes up for the start, and tells nothing of the stride.
            if self.newton.count.solves > 1 {
                stride = stride.powf((tune("AIM", STRIDE_CHANGE) / self.newton.change).min(2.0)).clamp(tune("LEAST", STRIDES[0]), STRIDES[1]);
            }
            viscosity /= stride;
        }
        let rule = Rule { setbacks: 0, ..Rule::new(within(CLOSE), MOST_UPDATES) };
        self.newton.converge(Station::undamped(target), Updates::Picard, rule)
    }

    fn continue_from(&mut self, viscosity: f64) -> Result<Reached> {
        let problem = self.job.problem;
        let mut sides = problem.space.cells.iter().flat_map(|cell| cell.simplex.sides.iter());
        let is_periodic = problem.space.world.any(sides.any(|side| matches!(side, Side::Interior { periodic: true, .. })));
        let mut spare_damping = (is_periodic && problem.buoyant().next().is_some())
            .then(|| SLIDING_DAMPING * self.newton.speed / extents(&problem.space)[0]);
        let (mut path, mut damping, earlier) = (Continuation::new(problem.viscosity, viscosity), 0.0, self.newton.count.solves);
        loop {
            let (station, before) = (Station { viscosity: path.viscosity, damping }, self.newton.count.solves);
            let outcome = self.newton.converge(station, Updates::Newton, newton_rule(path.goal(self.job.tolerance())))?;
            let slides = outcome == Outcome::Stalled && damping > 0.0 && self.newton.change < SLIDING;
            let progress = if outcome == Outcome::Interrupted {
                return Ok(Reached::Interruption);
            } else if slides && path.viscosity == problem.viscosity {
                return Ok(Reached::Sliding { change: self.newton.change });
            } else if outcome == Outcome::Converged {
                self.keep(true);
                path.succeed((self.newton.count.solves - before) as usize)
            } else {
                self.keep(false);
                damping = spare_damping.take_if(|_| path.viscosity == problem.viscosity).unwrap_or(0.0);
                match () {
                    () if (self.newton.count.solves - earlier) as usize >= MOST_UPDATES => Progress::Stuck,
                    () if damping > 0.0 => Progress::Going,
                    () => path.fail(),
                }
            };
            match progress {
                Progress::Going => {}
                Progress::Arrived => return Ok(Reached::Convergence),
                Progress::Stuck => return Err(self.no_steady_state(path.reached)),
            }
        }
    }

    /// Accepts the flow, or else goes back to the last one that was.
    fn keep(&mut self, is_better: bool) {
        if is_better { self.accepted.copy_from(self.newton.flow) } else { self.newton.flow.copy_from(&self.accepted) }
    }

    fn no_steady_state(&self, reached: Option<f64>) -> Error {
        let progress = reached.map_or(String::new(), |viscosity| format!(" below a viscosity of {viscosity:.4e}"));
        let place = place_of_largest(&self.job.instant.frame, Vector::lanes(self.newton.solver.velocity_correction()));
        Error::Run(format!(
            "Newton's method found no steady state{progress}: there may be none, or the mesh is too coarse near {}; \
             refine it, or march in time with integrator = \"bdf\"",
            show(place, D)
        ))
    }
}

/// Until an update is this share of the flow.
fn within(share: f64) -> Stop {
    Stop::Within { of_field: share, of_correction: f64::INFINITY }
}

fn newton_rule(goal: f64) -> Rule {
    Rule { setbacks: 2, growth: 2.0, ..Rule::new(within(goal), MOST_UPDATES) }
}
