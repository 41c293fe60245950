//! The steady state by Newton's method, with continuation from a larger viscosity where it needs it.
//!
//! Buoyant scalars are solved for with the flow, and the others after it.

use super::continuation::{Continuation, Progress};
use super::steady_scalars::{Drive, extents, fastest, settle_scalar};
use crate::error::{Error, Result};
use crate::mesh::{Side, show};
use crate::operator::{Instant, Magnitude, Problem};
use crate::petsc::Accuracy;
use crate::simd::{self, Packet, Vector};
use crate::solver::{Buoyant, CoupledSolver, MOST_ITERATIONS, Preconditioning, Weights, Work, place_of_largest};
use crate::space::Flow;

/// Newton's method converges from rest at about this Reynolds number, based on the domain's width.
const EASY_REYNOLDS: f64 = 150.0;
/// The same of Rayleigh's number, and of Grashof's.
const EASY_RAYLEIGH: f64 = 2500.0;
const MOST_UPDATES: usize = 300;
/// The Jacobian is factorised again once GMRES needs more iterations than this.
const PATIENCE: usize = 10;
/// Multigrid takes that many to build, and is rough anyway. It is kept at one viscosity until it needs three times as
/// many, or the flow has changed by this share.
const LARGE_CHANGE: f64 = 0.2;
/// The bounds on the relative accuracy of a linear solve. Without a factor the residual that GMRES sees says less
/// about the error, so it takes the tighter; but not in 3D, where no reconstruction magnifies the rough errors.
const FORCING_TERMS: [f64; 2] = [1e-4, 0.03];
/// Damping, in crossings of the domain; and the update that is left when a damped pattern only slides.
const DAMPING: f64 = 0.02;
const SLIDING: f64 = 1e-3;

/// What one Newton update did.
pub struct Iterate<'a, const D: usize> {
    pub flow: &'a Flow<D>,
    pub viscosity: f64,
    /// The L2 norm of the update over that of the velocity.
    pub change: f64,
    pub work: Work,
}

struct Newton<'a, const D: usize> {
    problem: &'a Problem<D>,
    instant: &'a Instant<D>,
    solver: CoupledSolver<D>,
    /// Without a wall or an inlet the mean flow is free. A little mass in the factor, this much per unit
    /// viscosity, then keeps the momentum that the flow started with.
    anchor: f64,
    /// A mass in the Jacobian itself, and the one to try if the updates do not settle.
    ///
    /// Rolls in a periodic layer can slide along it, held only by the mesh. Undamped updates chase that for ever.
    damping: f64,
    spare_damping: Option<f64>,
    /// The least norm that the velocity is judged by, and the norm that the scalars' updates are, both squared.
    /// Buoyancy may well leave the fluid at rest.
    squares: [f64; 2],
    /// The preconditioner should be renewed before the next update.
    stale: bool,
    has_factor: bool,
    updates: usize,
}

/// Improves `flow` to the steady state. `observe` sees every update, and stops the solve by returning
/// false, which is then the result.
pub fn solve_steady<const D: usize>(
    (problem, kind): (&Problem<D>, Preconditioning),
    instant: &Instant<D>,
    flow: &mut Flow<D>,
    first_viscosity: Option<f64>,
    mut observe: impl FnMut(Iterate<D>) -> Result<bool>,
) -> Result<bool> {
    let (drive, speed) = (Drive::measure((problem, kind), instant, flow)?, fastest(instant, flow));
    let mut newton = Newton::new((problem, kind), instant, &drive, speed)?;
    let first_viscosity = first_viscosity.unwrap_or_else(|| easy_viscosity(problem, &drive, speed));
    let mut path = Continuation::new(problem.viscosity, first_viscosity);
    let mut accepted = flow.clone();
    loop {
        let (goal, before) = (path.goal(10.0 * problem.method.solver_tolerance()), newton.updates);
        let progress = match newton.converge(flow, path.viscosity, goal, &mut observe)? {
            Outcome::Stopped => return Ok(false),
            Outcome::Converged => {
                accepted.copy_from(flow);
                path.succeed(newton.updates - before)
            }
            Outcome::Diverged => {
                flow.copy_from(&accepted);
                newton.stale = true;
                newton.damping = newton.spare_damping.take_if(|_| path.viscosity == problem.viscosity).unwrap_or(0.0);
                match () {
                    () if newton.updates >= MOST_UPDATES => Progress::Stuck,
                    () if newton.damping > 0.0 => Progress::Going,
                    () => path.fail(),
                }
            }
        };
        match progress {
            Progress::Going => {}
            Progress::Arrived => break,
            Progress::Stuck => {
                let place = place_of_largest(&instant.frame, Vector::lanes(newton.solver.velocity_correction()));
                return Err(no_steady_state(path.reached, &show(place, D)));
            }
        }
    }
    // This brings the wall reaction up to date.
    newton.evaluate(flow, problem.viscosity);
    instant.level_pressure(flow);
    let mut work = Work::coupled(newton.solver.linear.count);
    drop(newton);
    for index in (0..problem.scalars.len()).filter(|&index| problem.scalars[index].buoyancy.is_none()) {
        work.scalar = work.scalar + settle_scalar((problem, kind), instant, index, flow)?;
    }
    if work.scalar.solves > 0 {
        observe(Iterate { flow, viscosity: problem.viscosity, change: 0.0, work })?;
    }
    Ok(true)
}

fn no_steady_state(reached: Option<f64>, place: &str) -> Error {
    let progress = reached.map_or(String::new(), |viscosity| format!(" below a viscosity of {viscosity:.4e}"));
    Error::Run(format!(
        "Newton's method found no steady state{progress}: there may be none, or the mesh is too coarse near {place}; \
         refine it, or march in time with integrator = \"bdf\""
    ))
}

fn easy_viscosity<const D: usize>(problem: &Problem<D>, drive: &Drive, speed: f64) -> f64 {
    const LARGEST_PRANDTL: f64 = 1e4;
    let prandtl = (problem.viscosity / drive.diffusivity).clamp(1.0, LARGEST_PRANDTL);
    (speed / EASY_REYNOLDS).max(drive.speed * (prandtl / EASY_RAYLEIGH).sqrt()) * extents(&problem.space)[0]
}

enum Outcome {
    Converged,
    Diverged,
    Stopped,
}

struct Update {
    /// Relative to the velocity.
    change: f64,
    /// Whether round-off could account for it.
    may_be_noise: bool,
}

impl<'a, const D: usize> Newton<'a, D> {
    /// `speed` is the largest of the start and the boundaries.
    fn new(
        (problem, kind): (&'a Problem<D>, Preconditioning),
        instant: &'a Instant<D>,
        drive: &Drive,
        speed: f64,
    ) -> Result<Self> {
        const AT_REST: f64 = 1e-4;
        let volume = instant.frame.geometry.total_volume();
        // Viscosity holds back a slow fall, in proportion to its Reynolds number.
        let fall =
            drive.speed * (drive.speed * extents(&problem.space)[0] / (EASY_REYNOLDS * problem.viscosity)).min(1.0);
        let speed = speed.max(fall).max(f64::MIN_POSITIVE.sqrt());
        let units: Vec<_> = drive.ranges.iter().map(|&(index, range)| (index, range / speed)).collect();
        let buoyant = (!units.is_empty()).then(|| Buoyant::new(problem, units));
        let mut sides = problem.space.cells.iter().flat_map(|cell| cell.simplex.sides.iter());
        let is_periodic =
            problem.space.world.any(sides.any(|side| matches!(side, Side::Interior { periodic: true, .. })));
        Ok(Self {
            damping: 0.0,
            spare_damping: (is_periodic && buoyant.is_some()).then(|| DAMPING * speed / extents(&problem.space)[0]),
            squares: [AT_REST * fall, speed].map(|speed| speed * speed * volume),
            problem,
            instant,
            solver: CoupledSolver::new(problem, kind, true, buoyant)?,
            anchor: if problem.may_drift() { volume.powf(-2.0 / D as f64) } else { 0.0 },
            stale: true,
            has_factor: kind == Preconditioning::Factor,
            updates: 0,
        })
    }

    /// Updates `flow` until what is left to change is below `goal`, or the updates stop shrinking.
    fn converge(
        &mut self,
        flow: &mut Flow<D>,
        viscosity: f64,
        goal: f64,
        observe: &mut impl FnMut(Iterate<D>) -> Result<bool>,
    ) -> Result<Outcome> {
        let (mut last, mut setbacks) = (f64::INFINITY, 0);
        self.stale |= !self.has_factor;
        loop {
            self.updates += 1;
            let may_be_loose = self.has_factor || D == 3;
            let accuracy =
                (0.1 * last).max(0.1 * goal / last).clamp(FORCING_TERMS[0], FORCING_TERMS[usize::from(may_be_loose)]);
            let Some(Update { change, may_be_noise }) = self.update(flow, viscosity, accuracy)? else {
                return Ok(Outcome::Diverged);
            };
            if !observe(Iterate { flow, viscosity, change, work: Work::coupled(self.solver.linear.count) })? {
                return Ok(Outcome::Stopped);
            }
            // Once it converges fast, the next update is at most this one times the latest contraction. Without a
            // factor a solve may leave far more than its accuracy, so only a small update shows convergence.
            let contraction = if self.has_factor && last < 0.1 { (change / last).max(accuracy).min(1.0) } else { 1.0 };
            let may_slide = self.damping > 0.0 && change < SLIDING && change > 0.9 * last;
            if change * contraction <= goal || (may_be_noise && change > 0.5 * last) || may_slide {
                return Ok(Outcome::Converged);
            }
            setbacks += usize::from(change > 0.7 * last && (self.damping == 0.0 || change > SLIDING));
            if change > 2.0 * last || setbacks > 2 || self.updates > MOST_UPDATES {
                return Ok(Outcome::Diverged);
            }
            last = change;
            self.stale |= !self.has_factor && change > LARGE_CHANGE;
        }
    }

    fn evaluate(&mut self, flow: &mut Flow<D>, viscosity: f64) -> Weights {
        let weights = Weights { mass: 0.0, step: 1.0, viscosity };
        self.solver.set_wind(self.instant, flow);
        self.solver.evaluate(self.instant, weights, &[], flow);
        weights
    }

    /// Finds the update, and returns the iterations that it took; `None` if there is no usable one.
    fn solve(&mut self, flow: &mut Flow<D>, weights: Weights, accuracy: f64) -> Result<Option<usize>> {
        // A border must be of the present Jacobian.
        let fresh = std::mem::take(&mut self.stale) || self.problem.mean_flow.is_some();
        if fresh {
            self.solver
                .build(self.instant, Weights { mass: weights.mass + self.anchor * weights.viscosity, ..weights })?;
        }
        // The velocity's update does not depend on the pressure, but its rounding error does. So a pressure that
        // may dwarf the flow, such as a hydrostatic one, is found first.
        let rounds = if self.updates == 1 && self.has_factor && self.problem.is_loaded_by_pressure() { 2 } else { 0 };
        for _ in 0..rounds {
            self.solver.precondition(self.instant, weights)?;
            self.solver.correct_pressure(weights, flow);
            self.evaluate(flow, weights.viscosity);
        }
        // On curved cells the factor is only close to the Jacobian, which matters near the end.
        if fresh && accuracy > 0.01 && self.solver.is_direct() {
            return self.solver.precondition(self.instant, weights).map(|()| Some(1));
        }
        let most = if !self.has_factor {
            MOST_ITERATIONS
        } else if fresh {
            10 * PATIENCE
        } else {
            3 * PATIENCE
        };
        match self.solver.iterate(self.instant, weights, self.krylov_accuracy(flow, accuracy), most) {
            Err(Error::Solver(_)) if fresh => Ok(None),
            Err(Error::Solver(_)) => {
                self.stale = true;
                self.solve(flow, weights, accuracy)
            }
            outcome => outcome.map(Some),
        }
    }

    /// Without a factor, rough errors can swell the first residual and hide smooth ones, which are a hundred times
    /// their own residual. So it must also end up small beside the flow.
    fn krylov_accuracy(&self, flow: &Flow<D>, reduction: f64) -> Accuracy {
        const OF_FLOW: f64 = 1e-5;
        const ATTAINABLE: f64 = 1e-7;
        if self.has_factor || reduction > FORCING_TERMS[0] {
            return Accuracy::relative(reduction);
        }
        let [square] = self.problem.space.world.sum([simd::dot(flow.velocity(), flow.velocity())]);
        Accuracy { tolerance: ATTAINABLE, reduction, scale: OF_FLOW / ATTAINABLE * square.sqrt(), known: 0.0 }
    }

    /// Applies one update, if there is a usable one.
    fn update(&mut self, flow: &mut Flow<D>, viscosity: f64, accuracy: f64) -> Result<Option<Update>> {
        // On an ill-conditioned mesh the residual resolves no smaller a change than this.
        const RESOLVED: f64 = 1e-8;
        let weights = Weights { mass: self.damping, ..self.evaluate(flow, viscosity) };
        let Some(iterations) = self.solve(flow, weights, accuracy)? else { return Ok(None) };
        self.solver.linear.record(iterations);
        self.stale = iterations > if self.has_factor { PATIENCE } else { 3 * PATIENCE };
        let round_off = Magnitude::round_off(&self.instant.frame, flow, viscosity, f64::INFINITY);
        self.solver.correct(self.instant, weights, flow);
        let (frame, update) = (&*self.instant.frame, self.solver.velocity_correction());
        let scalars = self.solver.scalar_corrections().chunks(update.len().max(1));
        let [change, size, of_scalars] = self.problem.space.world.sum([
            frame.mass.norm_squared(update),
            frame.mass.norm_squared(flow.velocity()),
            scalars.map(|scalar| frame.mass.norm_squared(scalar)).sum(),
        ]);
        let change = if change == 0.0 { 0.0 } else { change / size.max(self.squares[0]).max(change * f64::EPSILON) };
        let of_scalars = (of_scalars / self.squares[1]).sqrt();
        let change = change.sqrt().hypot(of_scalars);
        let [update, noise] = Magnitude::norms(frame, [Magnitude::of(frame, update), round_off]);
        Ok(change.is_finite().then_some(Update {
            change,
            may_be_noise: change < RESOLVED || (update <= noise && of_scalars < RESOLVED),
        }))
    }
}
