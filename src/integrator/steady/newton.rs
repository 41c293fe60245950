//! The updates of a steady run: Picard's, Newton's, or those of steps in pseudo-time.

use super::scalars::{Drive, extents};
use super::{EASY_REYNOLDS, Iterate, Job, Station};
use crate::error::{Error, Result};
use crate::monitor::Jumps;
use crate::operator::Magnitude;
use crate::solver::{
    Buoyant, Count, CoupledSolver, Interval, Linearisation, Nonlinear, Outcome, Preconditioning, Progress,
    Renewal, Rule, Stamp, Stop, Update, Weights, Work, converge, tune,
};
use crate::space::Flow;
use std::slice;

/// Of a linear solve with a new preconditioner.
const MOST_ITERATIONS: usize = 200;
/// The bounds on the relative accuracy of a linear solve in Newton's method, and that of any other.
const FORCING_TERMS: [f64; 2] = [1e-4, 0.03];
const LOOSE: f64 = 0.1;
/// A preconditioner is rebuilt once the flow has changed by this share.
const DRIFT: f64 = 0.15;
/// A damped update is about this share of Picard's.
const DAMPED_SHARE: f64 = 0.5;
/// On an ill-conditioned mesh the residual resolves no smaller a change than this.
const RESOLVED: f64 = 1e-8;

#[derive(Clone, Copy, PartialEq)]
pub enum Updates {
    /// With the wind frozen. They converge slowly, but from far away.
    Picard,
    Newton,
    /// The same with one application of the preconditioner for a solve, which does for a short step in pseudo-time.
    Rough,
}

pub struct Newton<'a, const D: usize> {
    job: Job<'a, D>,
    pub flow: &'a mut Flow<D>,
    observer: &'a mut dyn FnMut(Iterate<D>) -> Result<bool>,
    pub solver: CoupledSolver<D>,
    jumps: Jumps,
    /// What is being solved, how, and how well.
    station: Station,
    updates: Updates,
    goal: f64,
    /// Damped updates pause where [`Self::has_residual_within`] this share is likely.
    pub residual_share: f64,
    /// Without a wall or an inlet the mean flow is free. A little mass in the factor, this much per unit
    /// viscosity, then keeps the momentum that the flow started with.
    anchor: f64,
    /// The largest speed that is given, or that buoyancy is likely to make.
    pub speed: f64,
    /// The least norm that the velocity is judged by, and the norm that the scalars' updates are, both squared.
    /// Buoyancy may well leave the fluid at rest.
    squares: [f64; 2],
    /// One solve for each update.
    pub count: Count,
    /// The relative size of the first update at this station, of the latest, and of all since the last rebuild.
    pub first: f64,
    pub change: f64,
    drift: f64,
    /// The size of the latest in the norm that weighs small cells too, if that is more.
    local_change: f64,
}

impl<'a, const D: usize> Newton<'a, D> {
    /// `speed` is the largest of the start and the boundaries.
    pub fn new(
        job: Job<'a, D>,
        flow: &'a mut Flow<D>,
        observer: &'a mut dyn FnMut(Iterate<D>) -> Result<bool>,
        drive: &Drive,
        speed: f64,
    ) -> Result<Self> {
        const AT_REST: f64 = 1e-4;
        let (problem, volume) = (job.problem, job.instant.frame.geometry.total_volume());
        // Viscosity holds back a slow fall, in proportion to its Reynolds number.
        let fall =
            drive.speed * (drive.speed * extents(&problem.space)[0] / (EASY_REYNOLDS * problem.viscosity)).min(1.0);
        let speed = speed.max(fall).max(f64::MIN_POSITIVE.sqrt());
        let units: Vec<_> = drive.ranges.iter().map(|&(index, range)| (index, range / speed)).collect();
        let buoyant = (!units.is_empty()).then(|| Buoyant::new(problem, units));
        let mut solver = CoupledSolver::new(problem, job.kind, Linearisation::NEWTON, buoyant)?;
        solver.equations.is_cancelled = job.is_cancelled;
        Ok(Self {
            job,
            flow,
            observer,
            solver,
            jumps: Jumps::new(&problem.space),
            station: Station::undamped(problem.viscosity),
            updates: Updates::Newton,
            goal: 0.0,
            residual_share: 0.0,
            anchor: if problem.may_drift() { volume.powf(-2.0 / D as f64) } else { 0.0 },
            speed,
            squares: [AT_REST * fall, speed].map(|speed| speed * speed * volume),
            count: Count::default(),
            first: f64::INFINITY,
            change: f64::INFINITY,
            drift: 0.0,
            local_change: f64::INFINITY,
        })
    }

    /// Makes such updates at the station. A linear solve that fails counts as divergence.
    pub fn converge(&mut self, station: Station, updates: Updates, rule: Rule) -> Result<Outcome> {
        if (station, updates == Updates::Picard) != (self.station, self.updates == Updates::Picard) {
            self.solver.linear.renewal.expire();
        }
        (self.station, self.updates, self.goal) = (station, updates, rule.stop.allowed(0.0, 1.0));
        self.solver.equations.linearisation = self.linearisation();
        match converge(self, rule) {
            Err(Error::Solver(_)) => Ok(Outcome::Diverged),
            outcome => outcome,
        }
    }

    /// Whether the flow's residual is below this share of the mesh's own error. An update of Picard's measures that.
    pub fn has_residual_within(&mut self, share: f64) -> Result<bool> {
        if share == 0.0 || !self.is_within_mesh_error(DAMPED_SHARE * share) {
            return Ok(false);
        }
        // The preconditioner of the damped steps will do.
        self.solver.equations.linearisation = Linearisation::PICARD;
        self.solver.linear.give_up_after(MOST_ITERATIONS);
        match self.solver.update(self.interval(), self.flow, 0.0, Stop::Reduce(3.0 * LOOSE)) {
            Err(Error::Solver(_)) => return Ok(false),
            iterations => self.count.record(iterations?),
        }
        [self.change, _, self.local_change] = self.measure();
        self.residual_share *= DAMPED_SHARE;
        self.report(Station::undamped(self.station.viscosity), Updates::Picard)?;
        Ok(self.is_within_mesh_error(share))
    }

    fn is_within_mesh_error(&self, share: f64) -> bool {
        // No estimate is above 1, so this saves making it.
        self.local_change <= share && self.local_change <= share * self.mesh_error()
    }

    /// The estimated error in space, relative to the field: the least of the velocity's and the buoyant scalars'.
    pub fn mesh_error(&self) -> f64 {
        let (frame, flow) = (&*self.job.instant.frame, &*self.flow);
        let relative = |squares: [f64; 2]| {
            let [error, field] = self.job.problem.space.world.sum(squares);
            (error / field.max(f64::MIN_POSITIVE)).sqrt()
        };
        let of_scalars = self.job.problem.buoyant().map(|index| flow.scalar(index));
        let of_scalars = of_scalars.map(|field| [self.jumps.square(&frame.geometry, field), frame.mass.norm_squared(field)]);
        let of_velocity = [self.jumps.square(&frame.geometry, flow.velocity()), frame.mass.norm_squared(flow.velocity())];
        of_scalars.map(relative).fold(relative(of_velocity), f64::min)
    }

    /// Brings the wall reaction up to date.
    pub fn finish(&mut self) {
        self.solver.evaluate(self.interval(), self.flow);
    }

    fn linearisation(&self) -> Linearisation {
        if self.updates == Updates::Picard { Linearisation::PICARD } else { Linearisation::NEWTON }
    }

    fn interval(&self) -> Interval<'a, D> {
        let weights = Weights { mass: 0.0, step: 1.0, viscosity: self.station.viscosity };
        Interval { instants: slice::from_ref(self.job.instant), weights, start: &[] }
    }

    /// The latest update, relative to the velocity and to the scalars' ranges; the part of the scalars; and
    /// [`Self::local_change`].
    fn measure(&self) -> [f64; 3] {
        let (frame, update) = (&*self.job.instant.frame, self.solver.velocity_correction());
        let scalars = self.solver.scalar_corrections().chunks(update.len().max(1));
        let [change, size, of_scalars] = self.job.problem.space.world.sum([
            frame.mass.norm_squared(update),
            frame.mass.norm_squared(self.flow.velocity()),
            scalars.map(|scalar| frame.mass.norm_squared(scalar)).sum(),
        ]);
        let change = if change == 0.0 { 0.0 } else { change / size.max(self.squares[0]).max(change * f64::EPSILON) };
        let of_scalars = (of_scalars / self.squares[1]).sqrt();
        let [local, field] = Magnitude::norms(frame, [update, self.flow.velocity()].map(|part| Magnitude::of(frame, part)));
        let change = change.sqrt().hypot(of_scalars);
        [change, of_scalars, change.max(local / field)]
    }

    /// How well to solve for an update, if the one before was of this size.
    fn linear_stop(&self, last: f64, is_fresh: bool) -> Stop {
        let reduction = match self.updates {
            Updates::Rough => return Stop::Once,
            Updates::Newton if self.station.damping == 0.0 => {
                // Each digit costs multigrid the same, so it gains nothing by making few updates.
                let least = if self.job.kind == Preconditioning::Factor { FORCING_TERMS[0] } else { tune("NTOL", 0.003) };
                (0.1 * last).max(0.1 * self.goal / last).clamp(least, FORCING_TERMS[1])
            }
            Updates::Picard | Updates::Newton => tune("PTOL", LOOSE),
        };
        // On curved cells a factor is only close to the Jacobian, which matters near the end.
        if is_fresh && reduction > 0.01 { self.solver.or_once(reduction) } else { Stop::Reduce(reduction) }
    }

    fn report(&mut self, station: Station, updates: Updates) -> Result<bool> {
        let method = match updates {
            Updates::Picard => "Picard",
            _ if station.damping > 0.0 => "damped",
            _ => "Newton",
        };
        let (change, work) = (self.change, Work::coupled(self.count));
        (self.observer)(Iterate { flow: self.flow, station, method, change, work })
    }
}

impl<const D: usize> Nonlinear for Newton<'_, D> {
    fn update(&mut self, Progress { number, last, patience }: Progress) -> Result<Update> {
        let (interval, frame) = (self.interval(), &*self.job.instant.frame);
        self.solver.linear.give_up_after(patience.unwrap_or(MOST_ITERATIONS));
        // The velocity's update does not depend on the pressure, but its rounding error does. So a pressure that
        // may dwarf the flow, such as a hydrostatic one, is found first.
        if self.count.solves == 0 && self.job.problem.is_loaded_by_pressure() {
            (0..2).try_for_each(|_| self.solver.update_pressure(interval, self.flow))?;
        }
        let round_off = Magnitude::round_off(frame, self.flow, self.station.viscosity, f64::INFINITY);
        let stop = self.linear_stop(last, patience.is_none());
        let iterations = self.solver.update(interval, self.flow, self.station.damping, stop)?;
        self.count.record(iterations);
        let of_scalars;
        [self.change, of_scalars, self.local_change] = self.measure();
        let change = self.change;
        (self.first, self.drift) = (if number == 1 { change } else { self.first }, self.drift + change);

        let [update, noise] =
            Magnitude::norms(frame, [Magnitude::of(frame, self.solver.velocity_correction()), round_off]);
        let is_noise = change > 0.5 * last && (change < RESOLVED || (update <= noise && of_scalars < RESOLVED));
        let is_last = self.updates == Updates::Newton && self.station == Station::undamped(self.job.problem.viscosity);
        let share = if is_last { self.job.share_of_mesh_error } else { DAMPED_SHARE * self.residual_share };
        let is_negligible = is_noise || self.is_within_mesh_error(share);
        // From a close start the first updates shrink far faster than the error, so only a small one shows convergence.
        if tune("VERBOSE", 0.0) > 1.0 { eprintln!("   local {:.1e} mesh {:.1e}", self.local_change, self.mesh_error()); }
        let (defect, noise) = (change, if is_negligible { change } else { 0.0 });
        Ok(Update { change, defect, moved: self.first, field: 1.0, noise, iterations: iterations as f64 })
    }

    fn preconditioner(&mut self) -> Option<(&mut Renewal, Stamp)> {
        // A border must be of the present Jacobian.
        let has_drifted = self.drift > tune("DRIFT", DRIFT);
        if self.job.problem.mean_flow.is_some() || has_drifted {
            self.solver.linear.renewal.expire();
        }
        Some((&mut self.solver.linear.renewal, Stamp { revision: None, step: self.station.viscosity }))
    }

    fn rebuild(&mut self) -> Result<()> {
        let mass = self.station.damping + self.anchor * self.station.viscosity;
        self.drift = 0.0;
        self.solver.linear.give_up_after(MOST_ITERATIONS);
        // On tetrahedra plain advection is close to Picard's matrix, and takes half as long to find.
        if D == 3 && self.updates == Updates::Picard && self.job.kind != Preconditioning::Factor && tune("STANDIN", 1.0) > 0.0 {
            self.solver.equations.linearisation = Linearisation::Advection;
        }
        let outcome = self.solver.build(self.job.instant, Weights { mass, ..self.interval().weights }, self.flow);
        self.solver.equations.linearisation = self.linearisation();
        outcome
    }

    fn observe(&mut self, _: &Update) -> Result<bool> {
        self.report(self.station, self.updates)
    }
}
