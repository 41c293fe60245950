//! The updates of a steady run: blended ones, Newton's, or steps in pseudo-time.

use super::scalars::{Drive, extents};
use super::{EASY_REYNOLDS, Iterate, Job, Station};
use crate::error::{Error, Result};
use crate::monitor::Jumps;
use crate::operator::{Magnitude, Problem};
use crate::parallel::flatness;
use crate::simd;
use crate::solver::{
    Active, Count, CoupledSolver, Interval, Linearisation, Nonlinear, Outcome, Preconditioning, Progress, Renewal,
    Rule, SHRINKING, Stamp, Stop, Update, Weights, Work, converge,
};
use crate::space::Flow;
use std::slice;

/// Of a linear solve with a new preconditioner.
const MOST_ITERATIONS: usize = 200;
/// The bounds on the relative accuracy of a linear solve in Newton's method. Each digit costs multigrid the same, so it
/// gains nothing by making few updates.
const FORCING_TERMS: [f64; 2] = [1e-4, 0.03];
const LEAST_WITH_MULTIGRID: f64 = 3e-3;
/// That of a blended update, and that of a step in pseudo-time.
const LOOSE: f64 = 0.1;
const LOOSEST: f64 = 0.3;
/// None of them is looser than this over the [`lift_up`], or the errors would carry the flow off to another state.
const LIFTED: f64 = 2.0;
/// Multigrid is rebuilt once the updates add up to this share of the flow. Steps in pseudo-time largely cancel.
const DRIFT: f64 = 0.15;
const DAMPED_DRIFT: f64 = 0.5;
/// A damped update is about this share of Picard's.
const DAMPED_SHARE: f64 = 0.5;
/// However fast the updates shrink, the next may be this share of the last.
const LEAST_CONTRACTION: f64 = 0.05;
/// The velocity may settle before the pressure does. That has more round-off, and so counts for less.
const PRESSURE_WEIGHT: f64 = 1e-4;
/// On an ill-conditioned mesh the residual resolves no smaller a change than this.
const RESOLVED: f64 = 1e-8;

#[derive(Clone, Copy, PartialEq)]
pub enum Updates {
    /// Without any derivative of the wind or of a material. They find the size of a viscosity from any start.
    Picard,
    /// With half of the wind's derivative. They converge slowly, but from far away. If `z` is an eigenvalue of that
    /// derivative over the rest, Picard's updates need `|z| < 1`, and these only `Re z > -1`.
    Blended,
    Newton,
    /// Steps in pseudo-time, which need only rough solves.
    Damped,
}

impl Updates {
    /// Of those derivatives.
    fn share(self) -> f64 {
        match self {
            Self::Picard => 0.0,
            Self::Blended => 0.5,
            Self::Newton | Self::Damped => 1.0,
        }
    }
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
    /// Of the domain.
    width: f64,
    /// The loosest linear solve that this flow bears.
    loosest: f64,
    /// The least norm that the velocity is judged by, and the norm that the scalars' updates are, both squared.
    /// Buoyancy may well leave the fluid at rest.
    squares: [f64; 2],
    /// One solve for each update.
    pub count: Count,
    /// The relative size of the first update at this station, of the latest, and of all since the last rebuild.
    pub first: f64,
    pub change: f64,
    drift: f64,
    /// Whether one at this station has failed to shrink.
    pub has_faltered: bool,
    /// Whether the latest diverged, so that the flow must go back.
    pub is_rejected: bool,
    /// The size of the latest in the norm that weighs small cells too, or of its pressure, if that is more.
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
        let [width, _] = extents(&problem.space);
        // Viscosity holds back a slow fall, in proportion to its Reynolds number.
        let fall = drive.speed * (drive.speed * width / (EASY_REYNOLDS * problem.viscosity)).min(1.0);
        let speed = speed.max(fall).max(f64::MIN_POSITIVE.sqrt());
        let units: Vec<_> = drive.ranges.iter().map(|&(index, range)| (index, range / speed)).collect();
        let active = (!units.is_empty()).then(|| Active::new(problem, units));
        let mut solver = CoupledSolver::new(problem, job.kind, Linearisation::NEWTON, active)?;
        solver.negligible = 0.01 * job.tolerance();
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
            width,
            loosest: (LIFTED / lift_up(problem, speed)).max(LEAST_WITH_MULTIGRID),
            squares: [AT_REST * fall, speed].map(|speed| speed * speed * volume),
            count: Count::default(),
            first: f64::INFINITY,
            change: f64::INFINITY,
            drift: 0.0,
            has_faltered: false,
            is_rejected: false,
            local_change: f64::INFINITY,
        })
    }

    /// Makes such updates at the station. A linear solve that fails counts as divergence.
    pub fn converge(&mut self, station: Station, updates: Updates, rule: Rule) -> Result<Outcome> {
        if (station.damping, updates.share()) != (self.station.damping, self.updates.share()) {
            self.solver.linear.renewal.expire();
        }
        (self.station, self.updates, self.goal) = (station, updates, rule.stop.allowed(0.0, 1.0));
        self.linearise_by(updates);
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
        self.linearise_by(Updates::Picard);
        self.solver.linear.give_up_after(MOST_ITERATIONS);
        match self.solver.update(self.interval(), self.flow, 0.0, Stop::Reduce(LOOSEST)) {
            Err(Error::Solver(_)) => return Ok(false),
            iterations => self.count.record(iterations?),
        }
        self.measure();
        self.residual_share *= DAMPED_SHARE;
        self.report("Picard")?;
        Ok(self.is_within_mesh_error(share))
    }

    /// Whether the latest update is below this share of the estimated error in space, in both norms.
    fn is_within_mesh_error(&self, share: f64) -> bool {
        let (frame, flow) = (&*self.job.instant.frame, &*self.flow);
        let is_within =
            |[whole, local]: [f64; 2]| self.change <= share * whole && self.local_change <= share * local.max(whole);
        // No estimate is above 1, so the first test saves making them.
        self.local_change <= share
            && is_within(self.jumps.relative_errors(frame, flow.velocity()))
            && self
                .job
                .problem
                .active
                .iter()
                .all(|&index| is_within(self.jumps.relative_errors(frame, flow.scalar(index))))
    }

    /// Whether the latest update left the kinetic energy as it was, as a translation does.
    pub fn keeps_energy(&self) -> bool {
        const SHARE: f64 = 0.05;
        let (mass, mut before) = (&self.job.instant.frame.mass, self.flow.velocity().to_vec());
        simd::add_scaled(&mut before, -1.0, self.solver.velocity_correction());
        let squares = [&before, self.flow.velocity()].map(|velocity| mass.norm_squared(velocity));
        let [before, after] = self.job.problem.space.world.sum(squares).map(f64::sqrt);
        (after - before).abs() <= SHARE * self.change * after
    }

    /// Brings the wall reaction and the capacitors up to date.
    pub fn finish(&mut self) {
        self.solver.evaluate(self.interval(), self.flow);
        self.job.instant.measure_capacitors(self.flow);
    }

    fn linearise_by(&mut self, updates: Updates) {
        let equations = &mut self.solver.equations;
        (equations.linearisation, equations.friction_share) =
            (Linearisation::Derivative(updates.share()), updates.share());
    }

    fn interval(&self) -> Interval<'a, D> {
        let weights = Weights { mass: 0.0, step: 1.0, viscosity: self.station.viscosity };
        Interval { instants: slice::from_ref(self.job.instant), weights, start: &[] }
    }

    /// Finds the sizes of the latest update, and returns those of the scalars' part and of the pressure's.
    fn measure(&mut self) -> [f64; 2] {
        let (frame, update) = (&*self.job.instant.frame, self.solver.velocity_correction());
        let (space, scalars) = (&self.job.problem.space, self.solver.scalar_corrections().chunks(update.len().max(1)));
        let [change, size, of_scalars, of_pressure, pressure] = space.world.sum([
            frame.mass.norm_squared(update),
            frame.mass.norm_squared(self.flow.velocity()),
            scalars.map(|scalar| frame.mass.norm_squared(scalar)).sum(),
            simd::dot(self.solver.pressure_correction(), self.solver.pressure_correction()),
            simd::dot(self.flow.pressure(), self.flow.pressure()),
        ]);
        let change = if change == 0.0 { 0.0 } else { change / size.max(self.squares[0]).max(change * f64::EPSILON) };
        let of_scalars = (of_scalars / self.squares[1]).sqrt();
        let [local, speed] =
            Magnitude::norms(frame, [update, self.flow.velocity()].map(|part| Magnitude::of(frame, part)));
        // A shear flow has no pressure of its own to be judged by.
        let stress = speed * (speed + self.station.viscosity / self.width);
        let of_pressure =
            (of_pressure / (pressure + stress * stress * space.total as f64).max(f64::MIN_POSITIVE)).sqrt();
        self.change = change.sqrt().hypot(of_scalars);
        self.local_change = self.change.max(of_pressure.max(local / speed));
        [of_scalars, of_pressure]
    }

    /// How well to solve for an update, if the one before was of this size.
    fn linear_stop(&self, last: f64, is_fresh: bool) -> Stop {
        let reduction = match self.updates {
            Updates::Damped => LOOSEST,
            Updates::Picard | Updates::Blended => LOOSE,
            Updates::Newton => {
                let least =
                    if self.job.kind == Preconditioning::Factor { FORCING_TERMS[0] } else { LEAST_WITH_MULTIGRID };
                (0.1 * last).max(0.1 * self.goal / last).clamp(least, FORCING_TERMS[1])
            }
        };
        // On curved cells a factor is only close to the Jacobian, which matters near the end.
        let stop = if is_fresh && reduction > 0.01 { self.solver.or_once(reduction) } else { Stop::Reduce(reduction) };
        if matches!(stop, Stop::Once) { stop } else { Stop::Reduce(reduction.min(self.loosest)) }
    }

    fn report(&mut self, method: &'static str) -> Result<bool> {
        let (station, change, work) = (self.station, self.change, Work::coupled(self.count));
        (self.observer)(Iterate { flow: self.flow, station, method, change, is_rejected: self.is_rejected, work })
    }
}

/// How much a wall layer magnifies an error across it. In 3D such a flow lifts slow fluid into streaks, which are larger
/// by the layer's length over its thickness: about `sqrt(Re)`, but no more than the aspect of the cells that resolve it.
fn lift_up<const D: usize>(problem: &Problem<D>, speed: f64) -> f64 {
    let space = &problem.space;
    let [aspect] = space.world.max([space.cells.iter().flat_map(|cell| flatness(&cell.simplex)).fold(1.0, f64::max)]);
    if D == 2 { 1.0 } else { aspect.min((speed * extents(space)[1] / problem.viscosity).sqrt()) }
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
        let iterations = match self.solver.update(interval, self.flow, self.station.damping, stop) {
            // The last solve left no more than this, so one that fails with a new preconditioner was for round-off.
            Err(Error::Solver(_))
                if patience.is_none() && self.updates == Updates::Newton && last * FORCING_TERMS[1] < RESOLVED =>
            {
                return Ok(Update::default());
            }
            outcome => outcome?,
        };
        self.count.record(iterations);
        let [of_scalars, of_pressure] = self.measure();
        let change = self.change.max(PRESSURE_WEIGHT * of_pressure);
        self.has_faltered = (number > 1 && self.has_faltered) || change > SHRINKING * last;
        (self.first, self.drift) = (if number == 1 { change } else { self.first }, self.drift + change);

        let [update, noise] =
            Magnitude::norms(frame, [Magnitude::of(frame, self.solver.velocity_correction()), round_off]);
        let is_noise = change > 0.5 * last
            && (change < RESOLVED || (update <= noise && of_scalars.max(PRESSURE_WEIGHT * of_pressure) < RESOLVED));
        let share = if self.station.damping > 0.0 {
            DAMPED_SHARE * self.residual_share
        } else if self.station.viscosity == self.job.problem.viscosity && self.updates == Updates::Newton {
            let contraction = if number == 1 { 0.5 } else { (change / last).clamp(LEAST_CONTRACTION, 1.0) };
            self.job.share_of_mesh_error * (1.0 - contraction) / contraction
        } else {
            0.0
        };
        let is_negligible = is_noise || self.is_within_mesh_error(share);
        // From a close start the first updates shrink far faster than the error, so only a small one shows convergence.
        let (defect, noise) = (change, if is_negligible { change } else { 0.0 });
        Ok(Update { change, defect, moved: self.first, field: 1.0, noise, iterations: iterations as f64 })
    }

    fn preconditioner(&mut self) -> Option<(&mut Renewal, Stamp)> {
        // A factor costs tens of iterations, and serves another flow or viscosity well. So only its iterations count.
        let is_factor = self.job.kind == Preconditioning::Factor;
        let has_drifted = !is_factor && self.drift > if self.station.damping > 0.0 { DAMPED_DRIFT } else { DRIFT };
        if has_drifted || self.updates == Updates::Picard {
            self.solver.linear.renewal.expire();
        }
        let step = if is_factor { 1.0 } else { self.station.viscosity };
        Some((&mut self.solver.linear.renewal, Stamp { revision: None, step }))
    }

    fn rebuild(&mut self) -> Result<()> {
        let mass = self.station.damping + self.anchor * self.station.viscosity;
        self.drift = 0.0;
        self.solver.linear.give_up_after(MOST_ITERATIONS);
        self.solver.build(self.job.instant, Weights { mass, ..self.interval().weights }, self.flow)
    }

    fn observe(&mut self, is_rejected: bool) -> Result<bool> {
        self.is_rejected = is_rejected;
        self.report(match self.updates {
            Updates::Picard => "Picard",
            Updates::Blended => "blended",
            _ if self.station.damping > 0.0 => "damped",
            _ => "Newton",
        })
    }
}
