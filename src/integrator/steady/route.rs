//! The way from any start to the steady state.
//!
//! 0. If the viscosity depends on the shear rate, Picard's updates until they are small.
//! 1. Blended updates, halfway between Picard's and Newton's, while the viscosity falls to the fluid's own.
//! 2. Newton's, once those have become small.
//! 3. Where either does not converge, as in a long jet: steps of backward Euler in pseudo-time, longer and longer.
//! 4. Where those do not either, or scalars act on the flow: Newton's, with continuation in the viscosity.

use super::continuation::{Continuation, Progress};
use super::newton::{Newton, Updates};
use super::scalars::{extents, fastest};
use super::{EASY_REYNOLDS, Job, Reached, Start, Station};
use crate::error::{Error, Result};
use crate::mesh::{Side, show};
use crate::simd::{Packet, Vector};
use crate::solver::{Outcome, Preconditioning, Rule, Stop, place_of_largest};
use crate::space::Flow;

const MOST_UPDATES: usize = 300;
/// The ratio of one of the viscosities on the way to the next is within these bounds, and aims at updates of this size.
const STRIDES: [f64; 2] = [1.6, 30.0];
const STRIDE_CHANGE: f64 = 0.2;
/// Newton's method is tried after an update of this size, and is given up if its first is larger than the second.
const NEAR: f64 = 0.1;
const TRUSTED: f64 = 0.15;
/// See [`Rule::linear`].
const LINEAR: f64 = 1e-3;
/// The first step in pseudo-time, in crossings of the domain; the ratio of one to the next; and the bounds on a step,
/// in first ones. Beyond the longest comes Newton's method.
const FIRST_STEP: f64 = 0.3;
const GROWTH: f64 = 2.0;
const LONGEST_STEP: f64 = 30.0;
const SHORTEST_STEP: f64 = 0.1;
/// How many updates a step is kept for, unless they shrink to this share sooner.
const DAMPED_UPDATES: usize = 40;
const DAMPED_REDUCTION: f64 = 0.1;
/// Steps in pseudo-time may end with a residual of this many times the error that the job allows.
const RESIDUAL_MULTIPLE: f64 = 4.0;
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
    pub fn follow(&mut self, start: Start, easy: f64) -> Result<Reached> {
        let problem = self.job.problem;
        let viscosity = match start {
            Start::Afar => easy,
            Start::At(viscosity) => viscosity,
            Start::Sensitive | Start::Close => problem.viscosity,
        };
        if let Some(material) = problem.material().filter(|material| matches!(start, Start::Afar) && material.thins()) {
            match self.find_shear(viscosity.max(problem.viscosity), material.viscosities)? {
                Outcome::Interrupted => return Ok(Reached::Interruption),
                outcome => self.keep(outcome != Outcome::Diverged),
            }
        }
        // The paper's flux has no blended form, and with buoyancy that form would not be the milder one.
        if !problem.method.has_upwind_flux() || !problem.active.is_empty() {
            return self.continue_from(viscosity);
        }
        let approach = match start {
            Start::Close => Outcome::Converged,
            Start::Sensitive => Outcome::Stalled,
            Start::Afar if fastest(self.job.instant, self.newton.flow) == 0.0 => self.approach_from_rest()?,
            Start::Afar | Start::At(_) => self.approach(viscosity)?,
        };
        self.keep(approach != Outcome::Diverged);
        let reached = match approach {
            Outcome::Interrupted => Some(Reached::Interruption),
            Outcome::Diverged => None,
            Outcome::Converged => {
                self.try_newton()?.map_or_else(|| self.step_in_pseudo_time(), |reached| Ok(Some(reached)))?
            }
            Outcome::Stalled => self.step_in_pseudo_time()?,
        };
        if reached.is_none() {
            self.distrust_multigrid();
        }
        reached.map_or_else(|| self.continue_from(easy), Ok)
    }

    /// Picard's updates until one is small. The first ones are of the flow's own size, so their ratio says nothing of what
    /// is left. A thickening fluid may have no viscosity at rest, so the very first adds one from the middle of its range.
    fn find_shear(&mut self, viscosity: f64, [least, largest]: [f64; 2]) -> Result<Outcome> {
        for number in 0..DAMPED_UPDATES {
            let station = Station::undamped(viscosity + if number == 0 { (least * largest).sqrt() } else { 0.0 });
            let outcome = self.newton.converge(station, Updates::Picard, Rule::new(Stop::Once, 1))?;
            if outcome != Outcome::Converged || self.newton.change < NEAR {
                return Ok(outcome);
            }
        }
        Ok(Outcome::Stalled)
    }

    fn try_newton(&mut self) -> Result<Option<Reached>> {
        let station = Station::undamped(self.job.problem.viscosity);
        let rule = Rule { largest: TRUSTED, ..newton_rule(self.job.tolerance()) };
        Ok(match self.newton.converge(station, Updates::Newton, rule)? {
            Outcome::Converged => Some(Reached::Convergence),
            Outcome::Interrupted => Some(Reached::Interruption),
            Outcome::Diverged | Outcome::Stalled => {
                self.keep(false);
                None
            }
        })
    }

    /// Each step is kept until its updates have shrunk, and is then lengthened.
    fn step_in_pseudo_time(&mut self) -> Result<Option<Reached>> {
        if self.job.is_on_the_way {
            return Ok(Some(Reached::NeedOfDamping));
        }
        // A pressure or a force gives no speed beforehand.
        let speed = self.newton.speed.max(0.5 * fastest(self.job.instant, self.newton.flow));
        let first = speed / (FIRST_STEP * extents(&self.job.problem.space)[1]);
        let mut damping = first;
        let share = RESIDUAL_MULTIPLE * self.job.share_of_mesh_error;
        self.newton.residual_share = share;
        while (self.newton.count.solves as usize) < MOST_UPDATES && damping < first / SHORTEST_STEP {
            let station = Station { viscosity: self.job.problem.viscosity, damping };
            let rule = Rule { growth: 2.0, ..Rule::new(Stop::Reduce(DAMPED_REDUCTION), DAMPED_UPDATES) };
            let outcome = self.newton.converge(station, Updates::Damped, rule)?;
            if outcome == Outcome::Interrupted {
                return Ok(Some(Reached::Interruption));
            }
            if outcome == Outcome::Diverged || (outcome == Outcome::Stalled && self.newton.change > self.newton.first) {
                self.keep(false);
                if damping > first {
                    self.distrust_multigrid();
                }
                damping *= GROWTH;
                continue;
            }
            if self.newton.has_residual_within(share)? {
                return Ok(Some(Reached::SmallResidual { residual: self.newton.change }));
            }
            self.keep(true);
            if damping / GROWTH > first / LONGEST_STEP {
                damping /= GROWTH;
            } else if let Some(reached) = self.try_newton()? {
                return Ok(Some(reached));
            }
        }
        self.newton.residual_share = 0.0;
        Ok(None)
    }

    /// A pressure or a force gives no speed beforehand. The first update finds Stokes's flow, and the second shows whether
    /// inertia changes that much. If so, it starts again from a viscosity at which Stokes's flow has an easy Reynolds number.
    fn approach_from_rest(&mut self) -> Result<Outcome> {
        let problem = self.job.problem;
        let outcome = self.blend_once(problem.viscosity)?;
        if outcome != Outcome::Converged || self.newton.change < NEAR {
            return Ok(outcome);
        }
        let speed = fastest(self.job.instant, self.newton.flow);
        let outcome = self.blend_once(problem.viscosity)?;
        if outcome != Outcome::Converged || self.newton.change < NEAR {
            return Ok(outcome);
        }
        // The speed of Stokes's flow falls as one over the viscosity.
        let easy = (speed * problem.viscosity * extents(&problem.space)[0] / EASY_REYNOLDS).sqrt();
        if easy < STRIDES[0] * problem.viscosity {
            return self.approach(problem.viscosity);
        }
        self.keep(false);
        self.approach(easy)
    }

    fn blend_once(&mut self, viscosity: f64) -> Result<Outcome> {
        self.newton.converge(Station::undamped(viscosity), Updates::Blended, Rule::new(Stop::Once, 1))
    }

    /// By blended updates. It has converged if they shrank steadily, and became small, at the fluid's viscosity.
    fn approach(&mut self, mut viscosity: f64) -> Result<Outcome> {
        let (target, mut stride) = (self.job.problem.viscosity, 2.0_f64);
        while viscosity > STRIDES[0].sqrt() * target {
            let outcome = self.blend_once(viscosity)?;
            if outcome != Outcome::Converged {
                return Ok(outcome);
            }
            // The first update also makes up for the start.
            let power =
                (STRIDE_CHANGE / self.newton.change).clamp(if self.newton.count.solves > 1 { 0.0 } else { 1.0 }, 4.0);
            stride = stride.powf(power).clamp(STRIDES[0], STRIDES[1]);
            viscosity /= stride;
        }
        let rule = Rule { setbacks: 0, ..Rule::new(within(NEAR), MOST_UPDATES) };
        let outcome = self.newton.converge(Station::undamped(target), Updates::Blended, rule)?;
        Ok(if outcome == Outcome::Converged && self.newton.has_faltered { Outcome::Stalled } else { outcome })
    }

    fn continue_from(&mut self, viscosity: f64) -> Result<Reached> {
        let problem = self.job.problem;
        let mut sides = problem.space.cells.iter().flat_map(|cell| cell.simplex.sides.iter());
        let is_periodic =
            problem.space.world.any(sides.any(|side| matches!(side, Side::Interior { periodic: true, .. })));
        let mut spare_damping = (is_periodic && problem.buoyant().next().is_some())
            .then(|| SLIDING_DAMPING * self.newton.speed / extents(&problem.space)[0]);
        let (mut path, mut damping, earlier) =
            (Continuation::new(problem.viscosity, viscosity), 0.0, self.newton.count.solves);
        loop {
            let (station, before) = (Station { viscosity: path.viscosity, damping }, self.newton.count.solves);
            let outcome =
                self.newton.converge(station, Updates::Newton, newton_rule(path.goal(self.job.tolerance())))?;
            let slides = outcome == Outcome::Stalled
                && damping > 0.0
                && self.newton.change < SLIDING
                && self.newton.keeps_energy();
            let progress = if outcome == Outcome::Interrupted {
                return Ok(Reached::Interruption);
            } else if slides && path.viscosity == problem.viscosity {
                return Ok(Reached::Sliding { change: self.newton.change });
            } else if outcome == Outcome::Converged {
                self.keep(true);
                path.succeed((self.newton.count.solves - before) as usize)
            } else {
                self.keep(false);
                self.distrust_multigrid();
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

    /// The trial of its precision, when it is first built, can miss what the flow's own residuals bring out.
    fn distrust_multigrid(&mut self) {
        if self.job.kind != Preconditioning::Factor {
            self.newton.solver.use_double_precision();
        }
    }

    /// Accepts the flow, or else goes back to the last one that was.
    pub fn keep(&mut self, is_better: bool) {
        if is_better { self.accepted.copy_from(self.newton.flow) } else { self.newton.flow.copy_from(&self.accepted) }
    }

    fn no_steady_state(&self, reached: Option<f64>) -> Error {
        let progress = reached.map_or(String::new(), |viscosity| format!(" below a viscosity of {viscosity:.4e}"));
        let place = place_of_largest(&self.job.instant.frame, Vector::lanes(self.newton.solver.velocity_correction()));
        Error::Solver(format!(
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
    Rule { setbacks: 2, growth: 2.0, linear: LINEAR, ..Rule::new(within(goal), MOST_UPDATES) }
}
