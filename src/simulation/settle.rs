//! A steady run: updates take the place of time steps.

use super::bounds::Bounds;
use super::control::{Due, is_signalled};
use super::openings::{advice_on, inlet_by_pressure};
use super::recorder::Entry;
use super::summary::{Ending, Status};
use super::{Run, start, watchdog};
use crate::case::{Boundary, Initial};
use crate::error::{Error, Result};
use crate::integrator::{Iterate, Job, Projection, Reached, Start, Station, solve_passive_scalars, solve_steady};
use crate::monitor::{Errors, Vitals};
use crate::operator::Instant;
use crate::output::{Checkpoint, Header};
use crate::solver::Solvers;
use crate::space::Flow;
use std::slice;

/// Unless a tolerance is given, multigrid in 3D ends with an error that is this share of the estimated error in space. A
/// factor gains the other digits for next to nothing.
const SHARE_OF_MESH_ERROR: f64 = 0.05;
/// A round of `[accuracy]` measures what its residual does to the goals, and goes further if that matters.
pub(super) const SHARE_IN_A_ROUND: f64 = 0.2;
/// With fewer unknowns than this, all digits take only seconds.
const LARGE: f64 = 3e5;
/// On tetrahedra, multigrid goes most of the way at this degree, and until it is within this share of its error.
const DEGREE_ON_THE_WAY: usize = 2;
const SHARE_ON_THE_WAY: f64 = 1.0;

struct Settling<'a, 'b, const D: usize> {
    run: &'a mut Run<'b, D>,
    instant: &'a Instant<D>,
    /// Of the latest update.
    station: Option<Station>,
    /// How near the flow of the round before is.
    inherited: Option<Start>,
    /// Of the latest update that had one.
    inlet_by_pressure: Option<&'b Boundary>,
}

pub(super) fn settle<const D: usize>(run: &mut Run<D>, checkpoint: Option<Checkpoint>) -> Result<Ending> {
    let problem = run.problem.clone();
    let instant = &problem.instant(0.0)?;
    let mut flow = Flow::new(&problem.space);
    let (mut projection, inherited) = (None, run.brief.as_ref().and_then(|brief| brief.start));
    let station = if let Some(checkpoint @ Checkpoint { header, .. }) = &checkpoint {
        checkpoint.restore(0, &problem.space, &mut flow);
        header.viscosity.map(|viscosity| Station { viscosity, damping: header.damping })
    } else {
        flow = run.initial_flow(instant)?;
        let is_result = inherited.is_some() || matches!(run.case.initial, Initial::From(_));
        // Fluid at rest behind an inlet is a far worse start than potential flow.
        let vitals = Vitals::measure(instant, &flow);
        if (vitals.divergence > 0.0 || problem.mean_flow.is_some()) && !is_result {
            projection = Some(Projection::new(&problem, &run.plan)?);
        }
        // Another run's result is taken to be close already.
        is_result.then_some(Station::undamped(problem.viscosity))
    };
    run.begin(checkpoint.as_ref())?;
    drop(checkpoint);
    let solvers @ (Solvers::Coupled(kind) | Solvers::Split(kind)) = run.plan.solvers(true, f64::INFINITY);
    run.solvers = Some((solvers, true));
    if let Some(mut projection) = projection {
        projection.apply(instant, &mut flow)?;
    }
    instant.measure(&mut flow);

    let bounds = Bounds::new(run.case, &problem, (instant, &flow));
    run.ledger.begin_stepping();
    let usual = if problem.space.unknowns() as f64 > LARGE { SHARE_OF_MESH_ERROR } else { 0.0 };
    let share = run.brief.as_ref().map_or(usual, |brief| brief.caution * SHARE_IN_A_ROUND);
    let is_relative = D == 3 && run.plan.is_iterative() && problem.method.tolerance.is_none();
    let share_of_mesh_error = if is_relative { share } else { 0.0 };
    let job =
        Job { problem: &problem, instant, kind, share_of_mesh_error, is_on_the_way: false, is_cancelled: is_signalled };
    let mut settling = Settling { run, instant, station, inherited, inlet_by_pressure: None };
    let reached = settling.solve(job, &mut flow);
    if let Some(brief) = &mut settling.run.brief {
        brief.end(instant, &flow);
        brief.is_sensitive = matches!(reached, Ok(Reached::SmallResidual { .. }));
    }
    let reached = reached.map_err(|error| settling.explain(error))?;
    settling.run.ledger.end_stepping();

    // The checkpoint comes first, so that a restart replaces the one row and the one snapshot.
    settling.checkpoint(&flow)?;
    run.recorder.observe(instant, &flow);
    run.recorder.finish(instant, &flow)?;
    watchdog::review(run.case, &problem, &flow, &mut run.console);
    if reached != Reached::Interruption {
        watchdog::review_rest(&problem, instant, &flow, &mut run.console);
        if let Some(mut bounds) = bounds {
            bounds.observe(instant, &flow);
            bounds.warnings(run.case, &problem).into_iter().for_each(|warning| run.console.warn(warning));
        }
    }
    match reached {
        Reached::SmallResidual { residual } if run.brief.is_none() => run.console.detail(format_args!(
            "this flow is sensitive, and needed damping to the end. Its residual, {residual:.1e}, is well below the \
             mesh's own error; set method.tolerance to go further"
        )),
        Reached::Sliding { change } => run.console.say(format_args!(
            "the pattern is steady but for its place along the periodic direction, which changes by {change:.1e} an update"
        )),
        Reached::Convergence | Reached::SmallResidual { .. } | Reached::NeedOfDamping | Reached::Interruption => {}
    }
    let status = if reached == Reached::Interruption { Status::Interrupted } else { Status::Steady };
    Ok(Ending { status, errors: Errors::measure(run.case, instant, &flow)? })
}

impl<const D: usize> Settling<'_, '_, D> {
    fn solve(&mut self, job: Job<D>, flow: &mut Flow<D>) -> Result<Reached> {
        if self.run.due() == Due::Stop {
            return Ok(Reached::Interruption);
        }
        let start = match self.solve_at_lower_degree(job, flow)? {
            Some(Reached::Interruption) => return Ok(Reached::Interruption),
            Some(Reached::Convergence) => Start::Close,
            Some(Reached::NeedOfDamping) => Start::Sensitive,
            _ => self.inherited.unwrap_or(self.start()),
        };
        let (degree, earlier) = (job.problem.method.degree, self.run.recorder.work);
        let reached = solve_steady(job, flow, start, &mut |iterate| {
            self.observe(degree, Iterate { work: earlier + iterate.work, ..iterate })
        })?;
        if reached != Reached::Interruption {
            let work = solve_passive_scalars(job, flow)?;
            if work.scalar.solves > 0 {
                let (station, work) = (Station::undamped(job.problem.viscosity), self.run.recorder.work + work);
                let iterate = Iterate { flow, station, method: "scalars", change: 0.0, is_rejected: false, work };
                self.observe(degree, iterate)?;
            }
        }
        Ok(reached)
    }

    fn start(&self) -> Start {
        match self.station {
            None => Start::Afar,
            Some(station) if station.damping > 0.0 => Start::Sensitive,
            Some(station) => Start::At(station.viscosity),
        }
    }

    /// Where that pays. `flow` follows every update, so the records know of one degree only. A failure, such as a mesh
    /// that is tangled at that degree, leaves the start as it was.
    fn solve_at_lower_degree(&mut self, job: Job<D>, flow: &mut Flow<D>) -> Result<Option<Reached>> {
        let is_afar = self.station.is_none_or(|station| station.viscosity > job.problem.viscosity);
        let pays = D == 3 && self.run.plan.is_iterative() && job.problem.method.degree > DEGREE_ON_THE_WAY;
        if !(is_afar && pays) {
            return Ok(None);
        }
        let Ok(problem) = job.problem.at_degree(self.run.case, DEGREE_ON_THE_WAY, &[]) else { return Ok(None) };
        let Ok(instant) = &problem.instant(0.0) else { return Ok(None) };
        let (mut lower, start, earlier) =
            (Flow::new(&problem.space), (flow.clone(), self.station), self.run.recorder.work);
        start::change_degree((self.instant, flow), (instant, &mut lower));
        let on_the_way =
            Job { problem: &problem, instant, share_of_mesh_error: SHARE_ON_THE_WAY, is_on_the_way: true, ..job };
        let mut fault = None;
        let outcome = solve_steady(on_the_way, &mut lower, self.start(), &mut |iterate| {
            start::change_degree((instant, iterate.flow), (self.instant, flow));
            let iterate = Iterate { flow, work: earlier + iterate.work, ..iterate };
            self.observe(DEGREE_ON_THE_WAY, iterate).inspect_err(|error| fault = Some(error.clone()))
        });
        // An inlet by pressure magnifies the errors of a low degree, which may then have no steady state.
        let is_misled = self.inlet_by_pressure.is_some() && outcome == Ok(Reached::NeedOfDamping);
        let reached = outcome.ok().filter(|_| !is_misled);
        if reached.is_none() {
            (*flow, self.station) = start;
        } else {
            // The last update may have been taken back.
            start::change_degree((instant, &lower), (self.instant, flow));
        }
        fault.map_or(Ok(reached), Err)
    }

    /// Returns whether to go on.
    fn observe(&mut self, degree: usize, iterate: Iterate<D>) -> Result<bool> {
        let Iterate { flow, station, method, change, is_rejected, work } = iterate;
        let (run, vitals) = (&mut *self.run, Vitals::measure(self.instant, flow));
        let (step, before) = (run.recorder.steps + 1, run.recorder.work);
        let iterations =
            work.pressure.iterations + work.scalar.iterations - before.pressure.iterations - before.scalar.iterations;
        run.recorder.log(Entry { step, time: 0.0, step_size: None, vitals, change: Some(change), work }, flow);
        run.ledger.count_step();
        run.console.detail(format_args!(
            "update {step:3}  viscosity {:.3e}  change {change:.1e}  iterations {iterations:3}  {method}, degree {degree}",
            station.viscosity
        ));
        let inlet = inlet_by_pressure(run.case, &run.problem, flow).filter(|_| !is_rejected);
        self.inlet_by_pressure = inlet.or(self.inlet_by_pressure);
        let starts_damping = station.damping > 0.0 && self.station.is_none_or(|last| last.damping == 0.0);
        if let Some(inlet) = self.inlet_by_pressure.filter(|_| starts_damping) {
            run.console.detail(format_args!("this flow may be slow to settle: {}", advice_on(inlet)));
        }
        self.station = Some(station);
        run.brief.iter_mut().for_each(|brief| brief.was_damped |= station.damping > 0.0);
        let due = run.due();
        if due == Due::Checkpoint && !is_rejected {
            self.checkpoint(flow)?;
            self.run.control.done(due, 0.0);
        }
        Ok(due != Due::Stop)
    }

    /// Adds the likeliest cause to a failure to converge.
    fn explain(&self, error: Error) -> Error {
        match (error, self.inlet_by_pressure) {
            (Error::Solver(failure), Some(inlet)) => Error::Solver(format!("{failure}. Besides, {}", advice_on(inlet))),
            (error, _) => error,
        }
    }

    fn checkpoint(&mut self, flow: &Flow<D>) -> Result<()> {
        let (viscosity, damping) =
            self.station.map_or((None, 0.0), |station| (Some(station.viscosity), station.damping));
        self.run.checkpoint(Header { viscosity, damping, ..Header::default() }, slice::from_ref(flow), &[])
    }
}
