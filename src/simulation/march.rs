//! The time loop: the controller takes a step, and then the observers see it.

use super::Run;
use super::bounds::Bounds;
use super::control::Due;
use super::recorder::Entry;
use super::restart::placement;
use super::summary::{Ending, Status};
use super::watchdog::{self, Watchdog};
use crate::case::Time;
use crate::error::{Error, Result};
use crate::integrator::{self, Controller, Projection, Stage, Step, StepSize, Stepper};
use crate::monitor::{ChangeMeter, Errors, Vitals};
use crate::output::{Checkpoint, Header};
use crate::simd::{Packet, Vector};
use crate::solver::Work;
use crate::space::Flow;
use crate::timing::Phase;

/// The steps from one look at the scalars' extremes to the next.
const WATCH_EVERY: u64 = 8;

struct March<'r, 'a, const D: usize> {
    run: &'r mut Run<'a, D>,
    time: Time,
    controller: Controller,
    stepper: Box<dyn Stepper<D>>,
    /// Of earlier jobs.
    earlier_work: Work,
    meter: Option<ChangeMeter>,
    watchdog: Watchdog,
    bounds: Option<Bounds>,
    /// The step of the newest checkpoint that no instability had spoilt.
    last_sound: Option<u64>,
}

pub(super) fn march<const D: usize>(run: &mut Run<D>, time: Time, checkpoint: Option<Checkpoint>) -> Result<Ending> {
    let mut march = March::new(run, time, checkpoint)?;
    march.run.ledger.begin_stepping();
    let mut due = march.run.due();
    let mut steady = false;
    let status = loop {
        if steady || march.now() >= time.end {
            break if steady { Status::Steady } else { Status::Finished };
        }
        match due {
            Due::Stop => break Status::Interrupted,
            Due::Checkpoint => march.checkpoint()?,
            Due::Flush => march.report()?,
            Due::Nothing => {}
        }
        march.run.control.done(due, march.now());
        (due, steady) = march.step()?;
    };
    march.finish(status)
}

/// The integrator at t = 0, or where the round before has ended.
fn start_afresh<const D: usize>(
    run: &mut Run<D>,
    time: Time,
    controller: &mut Controller,
) -> Result<Box<dyn Stepper<D>>> {
    let problem = run.problem.clone();
    let instant = problem.instant(run.brief.as_ref().map_or(0.0, |brief| brief.start_time))?;
    let mut projection = Projection::new(&problem, &run.plan)?;
    let mut flow = run.initial_flow(&instant)?;
    run.begin(None)?;
    projection.apply(&instant, &mut flow)?;
    instant.start_outlets(&mut flow);
    [controller.rate] = problem.space.world.max([controller.cfl.rate(&instant, flow.velocity())]);
    let step = integrator::first_step(&problem, (&instant, &flow), &mut projection, controller)?;
    integrator::initial_pressure(&problem, &instant, &mut projection, step, &mut flow)
        .or_else(|failure| instant.check_laws().and(Err(failure)))?;
    instant.check_laws()?;
    controller.size = StepSize::starting_at(step);
    controller.accuracy.expect(step);
    if run.case.output_every.is_some() {
        run.recorder.snapshot(&instant, &flow)?;
    }
    let stage = Stage::new(problem, run.plan, time, Some(projection));
    let mut stepper = integrator::stepper(stage, instant);
    stepper.history_mut().flows[0] = flow;
    Ok(stepper)
}

fn resume<const D: usize>(
    run: &mut Run<D>,
    time: Time,
    controller: &mut Controller,
    checkpoint: &Checkpoint,
) -> Result<Box<dyn Stepper<D>>> {
    let (problem, header) = (run.problem.clone(), &checkpoint.header);
    let (instant, space) = (problem.instant(header.time)?, &problem.space);
    placement::check(run.case, (&problem, &instant.frame.geometry), checkpoint, &mut run.console)?;
    let stage = Stage::new(problem.clone(), run.plan, time, None);
    let mut stepper = integrator::stepper(stage, instant);
    let (history, stored) = (stepper.history_mut(), header.flows - usize::from(header.linearised.is_some()));
    (history.known, history.step) = (stored.min(history.flows.len()), header.history_step);
    (0..history.known).for_each(|index| checkpoint.restore(index, space, &mut history.flows[index]));
    if let Some(linearised) = header.linearised {
        let mut wind = Flow::new(&problem.space);
        checkpoint.restore(stored, space, &mut wind);
        stepper.stage_mut().restore(linearised, &wind)?;
    }
    (controller.size, controller.accuracy) = (header.step_size, header.error_control.clone());
    if !controller.accuracy.has_measured() {
        controller.accuracy.expect(header.step_size.step);
    }
    let own_rate = controller.cfl.rate(stepper.instant(), stepper.history().flows[0].velocity());
    [controller.rate] = problem.space.world.max([own_rate]);
    run.begin(Some(checkpoint))?;
    Ok(stepper)
}

impl<'r, 'a, const D: usize> March<'r, 'a, D> {
    fn new(run: &'r mut Run<'a, D>, time: Time, checkpoint: Option<Checkpoint>) -> Result<Self> {
        run.problem.check_ahead(time.end)?;
        let mut controller = Controller::new(run.case, &run.problem, &run.plan, time);
        let stepper = match &checkpoint {
            Some(checkpoint) => resume(run, time, &mut controller, checkpoint)?,
            None => start_afresh(run, time, &mut controller)?,
        };
        run.control.done(Due::Checkpoint, stepper.instant().time);
        let (instant, flow) = (stepper.instant(), &stepper.history().flows[0]);
        run.recorder.shear.iter_mut().for_each(|shear| shear.observe(instant, flow));
        let mut bounds = Bounds::new(run.case, &run.problem, (instant, flow));
        if let (Some(bounds), Some(checkpoint)) = (&mut bounds, &checkpoint) {
            bounds.restore(&run.problem, &checkpoint.header.excursions);
        }
        let mut march = Self {
            bounds,
            earlier_work: run.recorder.work,
            meter: time.steady_tolerance.map(|_| ChangeMeter::new(&run.problem.space)),
            last_sound: checkpoint.map(|Checkpoint { header, .. }| header.last_sound.unwrap_or(header.steps)),
            run,
            time,
            controller,
            stepper,
            watchdog: Watchdog::default(),
        };
        // If the first steps may already blow up, this is the state to go back to. It also holds the rounds so far.
        let is_at_risk = march.run.case.checkpoint.every.is_some() && march.controller.is_at_risk();
        if march.last_sound.is_none() && (is_at_risk || march.run.brief.is_some()) {
            march.checkpoint()?;
        }
        Ok(march)
    }

    fn now(&self) -> f64 {
        self.run.recorder.time
    }

    /// The next output time, or the end.
    fn target(&self) -> f64 {
        let next = self.run.case.output_every.map(|every| (every * ((self.now() / every + 1e-9).floor() + 1.0), every));
        next.filter(|&(next, every)| next < self.time.end - 1e-6 * every).map_or(self.time.end, |(next, _)| next)
    }

    /// Takes and records one step. Returns what is due after it, and whether the flow is steady.
    fn step(&mut self) -> Result<(Due, bool)> {
        let (now, target) = (self.now(), self.target());
        if let Some(averages) = &mut self.run.recorder.averages {
            averages.begin_step(&self.run.recorder.snapshots.sampler, self.stepper.instant());
        }
        let outcome = self.controller.advance(&mut *self.stepper, now, target);
        self.run.solvers = self.stepper.stage().in_use;
        self.run.rejected_steps = self.controller.accuracy.rejected;
        self.stepper.instant().check_laws()?;
        let step = outcome.map_err(|error| self.explain(error))?;
        let (due, change) = self.observe(step)?;
        if step.end == target {
            self.run.recorder.snapshot(self.stepper.instant(), &self.stepper.history().flows[0])?;
        }
        // A flow that waits for its data to change is not steady yet.
        let steady = change.zip(self.time.steady_tolerance).is_some_and(|(change, tolerance)| change < tolerance);
        Ok((due, steady && now >= self.controller.forcing.settled))
    }

    /// Returns what is due, and the largest rate of change if it is watched.
    fn observe(&mut self, step: Step) -> Result<(Due, Option<f64>)> {
        let _timer = Phase::Monitors.start();
        let (run, stepper, controller) = (&mut *self.run, &*self.stepper, &mut self.controller);
        let (space, instant, flow) = (&run.problem.space, stepper.instant(), &stepper.history().flows[0]);
        let (number, vitals) = (run.recorder.steps + 1, Vitals::measure(instant, flow));
        let change = self.meter.as_ref().map(|meter| meter.largest(instant, stepper.previous(), flow) / step.size);
        // A fixed step needs the speeds only for the watchdog.
        let calm = controller.is_fixed() && !number.is_multiple_of(8) && self.watchdog.is_calm(vitals.kinetic_energy);
        let rate = if calm { controller.rate } else { controller.cfl.rate(instant, flow.velocity()) };
        let due = run.control.due(number, step.end) as u8 as f64;
        let [rate, largest_change, due] = space.world.max([rate, change.unwrap_or(0.0), due]);
        controller.rate = rate;
        if !vitals.is_finite || self.watchdog.is_blowing_up(vitals.kinetic_energy, step, controller.cfl.step(rate)) {
            let failure = watchdog::blow_up(number, &run.problem, instant, stepper.previous());
            return Err(self.fall_back(failure));
        }
        let (change, work) = (change.map(|_| largest_change), self.earlier_work + stepper.stage().work());
        run.recorder
            .log(Entry { step: number, time: step.end, step_size: Some(step.size), vitals, change, work }, flow);
        run.recorder.observe(instant, flow);
        if let Some(averages) = &mut run.recorder.averages {
            averages.add_step(&run.recorder.snapshots.sampler, [stepper.previous(), flow], instant, step.size);
        }
        if let Some(bounds) = self.bounds.as_mut().filter(|_| number.is_multiple_of(WATCH_EVERY)) {
            bounds.observe(instant, flow);
        }
        run.brief.iter_mut().for_each(|brief| brief.watch(&run.problem, (instant, flow), number, step.size));
        run.ledger.count_step();
        Ok((Due::from_level(due), change))
    }

    /// Adds to a step's failure when it happened, and what is left to go on from.
    fn explain(&mut self, error: Error) -> Error {
        let (number, time) = (self.run.recorder.steps + 1, self.now());
        match error {
            Error::Inverted(message) => self.checkpoint().err().unwrap_or_else(|| {
                Error::Inverted(format!("{message}; the last state, t = {time:.6}, is in a checkpoint"))
            }),
            Error::Solver(_) if self.is_unstable() => {
                let (instant, flow) = (self.stepper.instant(), &self.stepper.history().flows[0]);
                self.fall_back(watchdog::blow_up(number, &self.run.problem, instant, flow))
            }
            Error::Solver(message) => Error::Run(format!("at step {number}, t = {time:.6}, {message}")),
            Error::Run(_) | Error::Input(_) => error,
        }
    }

    /// After a blow-up, removes the checkpoints that it had already spoilt.
    fn fall_back(&self, message: String) -> Error {
        let (world, folder) = (self.run.problem.space.world, &self.run.recorder.folder);
        Checkpoint::remove_after(world, folder, self.last_sound).err().unwrap_or_else(|| match self.last_sound {
            Some(step) => {
                Error::Run(format!("{message}; --restart goes on from the last sound checkpoint, of step {step}"))
            }
            None => Error::Run(message),
        })
    }

    fn is_unstable(&self) -> bool {
        self.controller.is_at_risk() && self.controller.is_unresolved(&*self.stepper)
    }

    fn report(&mut self) -> Result<()> {
        let (time, steps, step) = (self.now(), self.run.recorder.steps, self.controller.size.step);
        self.run.console.progress(time / self.time.end, format_args!("t = {time:.5}  step {steps}  dt = {step:.2e}"));
        self.run.recorder.flush()
    }

    fn checkpoint(&mut self) -> Result<()> {
        if !self.is_unstable() {
            self.last_sound = Some(self.run.recorder.steps);
        }
        let linearised = self.stepper.stage_mut().linearised().map(|(linearised, wind)| (linearised, wind.clone()));
        let (problem, history, attempted) = (&self.run.problem, self.stepper.history(), self.stepper.instant());
        // A step that failed has moved the mesh on.
        let offsets = if problem.moves() && attempted.time != self.now() {
            placement::measure(problem, &problem.instant(self.now())?.frame.geometry)
        } else {
            placement::measure(problem, &attempted.frame.geometry)
        };
        let header = Header {
            placement: Some(placement::width(problem)),
            excursions: self.bounds.as_ref().map_or(Vec::new(), |bounds| bounds.stored(problem)),
            history_step: history.step,
            step_size: self.controller.size,
            error_control: self.controller.accuracy.clone(),
            linearised: linearised.as_ref().map(|(linearised, _)| *linearised),
            last_sound: Some(self.last_sound.unwrap_or(0)),
            ..Header::default()
        };
        let (past, offsets) = (&history.flows[..history.known], Vector::lanes(&offsets));
        match linearised {
            Some((_, wind)) => self.run.checkpoint(header, &[past, &[wind]].concat(), offsets)?,
            None => self.run.checkpoint(header, past, offsets)?,
        }
        self.report()
    }

    fn finish(mut self, status: Status) -> Result<Ending> {
        self.run.ledger.end_stepping();
        self.run.rejected_steps = self.controller.accuracy.rejected;
        // A stop may be urgent, so its checkpoint comes first; a restart then drops the extra snapshot.
        if status != Status::Interrupted {
            self.run.recorder.snapshot(self.stepper.instant(), &self.stepper.history().flows[0])?;
        }
        self.checkpoint()?;
        let (run, instant, flow) = (self.run, self.stepper.instant(), &self.stepper.history().flows[0]);
        run.recorder.finish(instant, flow)?;
        run.brief.iter_mut().for_each(|brief| brief.end(instant, flow));
        watchdog::review(run.case, &run.problem, flow, &mut run.console);
        if let Some(bounds) = self.bounds.as_mut().filter(|_| status != Status::Interrupted) {
            bounds.observe(instant, flow);
            bounds.warnings(run.case, &run.problem).into_iter().for_each(|warning| run.console.warn(warning));
        }
        self.watchdog.doubts(&self.controller, self.time).for_each(|doubt| run.console.warn(doubt));
        Ok(Ending { status, errors: Errors::measure(run.case, instant, flow)? })
    }
}
