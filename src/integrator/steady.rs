//! The steady state by Newton's method, with continuation from a larger viscosity where it needs it.
//!
//! Buoyant scalars are solved for with the flow, and the others after it.

use super::continuation::{self, Continuation};
use super::steady_scalars::{Drive, extents, fastest, settle_scalar};
use crate::error::{Error, Result};
use crate::mesh::{Side, show};
use crate::operator::{Instant, Magnitude, Problem};
use crate::simd::{Packet, Vector};
use crate::solver::{
    Buoyant, Count, CoupledSolver, Interval, Linearisation, Nonlinear, Outcome, Preconditioning, Progress, Renewal,
    Rule, Stamp, Stop, Update, Weights, Work, converge, place_of_largest,
};
use crate::space::Flow;
use std::slice;

/// Newton's method converges from rest at about this Reynolds number, based on the domain's width.
const EASY_REYNOLDS: f64 = 150.0;
/// The same of Rayleigh's number, and of Grashof's.
const EASY_RAYLEIGH: f64 = 2500.0;
const MOST_UPDATES: usize = 300;
/// Of a linear solve with a new preconditioner.
const MOST_ITERATIONS: usize = 500;
/// The bounds on the relative accuracy of a linear solve.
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
    flow: &'a mut Flow<D>,
    observer: &'a mut dyn FnMut(Iterate<D>) -> Result<bool>,
    solver: CoupledSolver<D>,
    /// The viscosity that is being solved for, and how well.
    viscosity: f64,
    goal: f64,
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
    /// One solve for each update.
    count: Count,
    /// The size of the latest.
    change: f64,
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
    let mut accepted = flow.clone();
    let mut newton = Newton::new(problem, kind, instant, flow, &mut observe, &drive, speed)?;
    let first_viscosity = first_viscosity.unwrap_or_else(|| easy_viscosity(problem, &drive, speed));
    let mut path = Continuation::new(problem.viscosity, first_viscosity);
    loop {
        (newton.viscosity, newton.goal) = (path.viscosity, path.goal(10.0 * problem.method.solver_tolerance()));
        let (stop, before) =
            (Stop::Within { of_field: newton.goal, of_correction: f64::INFINITY }, newton.count.solves);
        let outcome = match converge(&mut newton, Rule { setbacks: 2, growth: 2.0, ..Rule::new(stop, MOST_UPDATES) }) {
            Err(Error::Solver(_)) => Outcome::Diverged,
            outcome => outcome?,
        };
        let slides = outcome == Outcome::Stalled && newton.damping > 0.0 && newton.change < SLIDING;
        let progress = if outcome == Outcome::Interrupted {
            return Ok(false);
        } else if outcome == Outcome::Converged || slides {
            accepted.copy_from(newton.flow);
            path.succeed((newton.count.solves - before) as usize)
        } else {
            newton.flow.copy_from(&accepted);
            newton.damping = newton.spare_damping.take_if(|_| path.viscosity == problem.viscosity).unwrap_or(0.0);
            match () {
                () if newton.count.solves as usize >= MOST_UPDATES => continuation::Progress::Stuck,
                () if newton.damping > 0.0 => continuation::Progress::Going,
                () => path.fail(),
            }
        };
        match progress {
            continuation::Progress::Going => {}
            continuation::Progress::Arrived => break,
            continuation::Progress::Stuck => {
                let place = place_of_largest(&instant.frame, Vector::lanes(newton.solver.velocity_correction()));
                return Err(no_steady_state(path.reached, &show(place, D)));
            }
        }
    }
    // This brings the wall reaction up to date.
    newton.solver.evaluate(newton.interval(), newton.flow);
    let mut work = Work::coupled(newton.count);
    drop(newton);
    instant.level_pressure(flow);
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

impl<'a, const D: usize> Newton<'a, D> {
    /// `speed` is the largest of the start and the boundaries.
    fn new(
        problem: &'a Problem<D>,
        kind: Preconditioning,
        instant: &'a Instant<D>,
        flow: &'a mut Flow<D>,
        observer: &'a mut dyn FnMut(Iterate<D>) -> Result<bool>,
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
            flow,
            observer,
            solver: CoupledSolver::new(problem, kind, Linearisation::Newton, buoyant)?,
            viscosity: problem.viscosity,
            goal: 0.0,
            anchor: if problem.may_drift() { volume.powf(-2.0 / D as f64) } else { 0.0 },
            count: Count::default(),
            change: f64::INFINITY,
        })
    }

    fn interval(&self) -> Interval<'a, D> {
        let weights = Weights { mass: 0.0, step: 1.0, viscosity: self.viscosity };
        Interval { instants: slice::from_ref(self.instant), weights, start: &[] }
    }

    /// The latest update, relative to the velocity and to the scalars' ranges; and the part of the scalars.
    fn measure(&self) -> [f64; 2] {
        let (frame, update) = (&*self.instant.frame, self.solver.velocity_correction());
        let scalars = self.solver.scalar_corrections().chunks(update.len().max(1));
        let [change, size, of_scalars] = self.problem.space.world.sum([
            frame.mass.norm_squared(update),
            frame.mass.norm_squared(self.flow.velocity()),
            scalars.map(|scalar| frame.mass.norm_squared(scalar)).sum(),
        ]);
        let change = if change == 0.0 { 0.0 } else { change / size.max(self.squares[0]).max(change * f64::EPSILON) };
        let of_scalars = (of_scalars / self.squares[1]).sqrt();
        [change.sqrt().hypot(of_scalars), of_scalars]
    }
}

impl<const D: usize> Nonlinear for Newton<'_, D> {
    fn update(&mut self, Progress { last, patience, .. }: Progress) -> Result<Update> {
        // On an ill-conditioned mesh the residual resolves no smaller a change than this.
        const RESOLVED: f64 = 1e-8;
        let (interval, frame) = (self.interval(), &*self.instant.frame);
        self.solver.linear.give_up_after(patience.unwrap_or(MOST_ITERATIONS));
        // The velocity's update does not depend on the pressure, but its rounding error does. So a pressure that
        // may dwarf the flow, such as a hydrostatic one, is found first.
        if self.count.solves == 0 && self.problem.is_loaded_by_pressure() {
            (0..2).try_for_each(|_| self.solver.update_pressure(interval, self.flow))?;
        }
        let reduction = (0.1 * last).max(0.1 * self.goal / last).clamp(FORCING_TERMS[0], FORCING_TERMS[1]);
        // On curved cells a factor is only close to the Jacobian, which matters near the end.
        let stop = if patience.is_none() && reduction > 0.01 {
            self.solver.or_once(reduction)
        } else {
            Stop::Reduce(reduction)
        };
        let round_off = Magnitude::round_off(frame, self.flow, self.viscosity, f64::INFINITY);
        let iterations = self.solver.update(interval, self.flow, self.damping, stop)?;
        self.count.record(iterations);
        let [change, of_scalars] = self.measure();
        let [update, noise] =
            Magnitude::norms(frame, [Magnitude::of(frame, self.solver.velocity_correction()), round_off]);
        let is_noise = change > 0.5 * last && (change < RESOLVED || (update <= noise && of_scalars < RESOLVED));
        // From a close start the first updates shrink far faster than the error, so only a small one shows convergence.
        let (defect, noise) = (change, if is_noise { change } else { 0.0 });
        Ok(Update { change, defect, field: 1.0, noise, iterations: iterations as f64, ..Update::default() })
    }

    fn preconditioner(&mut self) -> Option<(&mut Renewal, Stamp)> {
        // A border must be of the present Jacobian.
        if self.problem.mean_flow.is_some() {
            self.solver.linear.renewal.expire();
        }
        Some((&mut self.solver.linear.renewal, Stamp { revision: None, step: self.viscosity }))
    }

    fn rebuild(&mut self) -> Result<()> {
        let weights = Weights { mass: self.damping + self.anchor * self.viscosity, ..self.interval().weights };
        self.solver.linear.give_up_after(MOST_ITERATIONS);
        self.solver.build(self.instant, weights, self.flow)
    }

    fn observe(&mut self, update: &Update) -> Result<bool> {
        self.change = update.change;
        let work = Work::coupled(self.count);
        (self.observer)(Iterate { flow: self.flow, viscosity: self.viscosity, change: update.change, work })
    }
}
