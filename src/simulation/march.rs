//! The time loop.

use super::control::Due;
use super::recorder::Entry;
use super::summary::{Ending, Status};
use super::watchdog::{self, Watchdog};
use super::{Run, start};
use crate::case::Time;
use crate::error::{Error, Result};
use crate::integrator::{self, Projection, StepRule, StepSize, Stepper, Tremor};
use crate::monitor::{ChangeMeter, Errors, Vitals};
use crate::output::{Checkpoint, Header};
use crate::solver::Work;
use crate::timing::Phase;

struct March<'r, 'a> {
    run: &'r mut Run<'a>,
    time: Time,
    rule: StepRule,
    stepper: Box<dyn Stepper>,
    step_size: StepSize,
    coupled: bool,
    /// Of earlier jobs.
    earlier_work: Work,
    /// The input of the step rule, for the newest flow.
    rate: f64,
    meter: Option<ChangeMeter>,
    tremor: Option<Tremor>,
    watchdog: Watchdog,
}

pub(super) fn march(run: &mut Run, time: Time, checkpoint: Option<Checkpoint>) -> Result<Ending> {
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

impl<'r, 'a> March<'r, 'a> {
    fn new(run: &'r mut Run<'a>, time: Time, checkpoint: Option<Checkpoint>) -> Result<Self> {
        let (problem, rule) = (run.problem.clone(), StepRule::new(&run.problem, time));
        let instant = problem.instant(checkpoint.as_ref().map_or(0.0, |checkpoint| checkpoint.header.time))?;
        problem.check_periodic_motion(time.end)?;
        let mut projection = Projection::new(&problem)?;
        let (mut stepper, step_size, coupled);
        if let Some(checkpoint @ Checkpoint { header, .. }) = &checkpoint {
            (step_size, coupled) = (header.step_size, header.coupled);
            stepper = integrator::stepper(&problem, instant, projection, coupled)?;
            let history = stepper.history_mut();
            (history.known, history.step) = (header.flows, header.history_step);
            (0..header.flows)
                .for_each(|index| checkpoint.restore(index, &problem.space.element, &mut history.flows[index]));
        } else {
            let mut flow = start::initial_flow(run.case, &problem, &instant, &mut run.console)?;
            projection.apply(&instant, &mut flow)?;
            let step = integrator::first_step(&problem, (&instant, &flow), &mut projection, &rule)?;
            integrator::initial_pressure(&problem, &instant, &mut projection, step, &mut flow)?;
            (step_size, coupled) = (StepSize::starting_at(step), integrator::prefers_coupled(&problem, step));
            stepper = integrator::stepper(&problem, instant, projection, coupled)?;
            stepper.history_mut().flows[0] = flow;
        }
        run.recorder.begin(checkpoint.as_ref(), &mut run.console)?;
        run.control.done(Due::Checkpoint, stepper.instant().time);
        let (instant, flow) = (stepper.instant(), &stepper.history().flows[0]);
        if checkpoint.is_none() && run.case.output_every.is_some() {
            run.recorder.snapshot(instant, flow)?;
        }
        let [rate] = problem.space.world.max([rule.rate(instant, flow.velocity())]);
        let meter = time.steady_tolerance.map(|_| ChangeMeter::new(&problem.space));
        let tremor = rule.may_back_off().then(|| Tremor::new(&problem.space, problem.method));
        Ok(Self {
            earlier_work: run.recorder.work,
            run,
            time,
            rule,
            stepper,
            step_size,
            coupled,
            rate,
            meter,
            tremor,
            watchdog: Watchdog::default(),
        })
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
        let (number, target, mut step_size) = (self.run.recorder.steps + 1, self.target(), self.step_size);
        let end = step_size.next(&self.rule, self.rate, self.now(), target);
        let step = step_size.step;
        if let Err(error) = self.stepper.advance(end, step) {
            return Err(match error {
                Error::Inverted(message) => {
                    self.checkpoint()?;
                    Error::Inverted(format!("{message}; the last state, t = {:.6}, is in a checkpoint", self.now()))
                }
                Error::Run(message) => {
                    watchdog::failure(&message, number, self.stepper.instant(), &self.stepper.history().flows[0])
                }
                Error::Input(_) => error,
            });
        }
        self.step_size = step_size;

        let _timer = Phase::Monitors.start();
        let (run, stepper) = (&mut *self.run, &*self.stepper);
        let (space, instant, flow) = (&run.problem.space, stepper.instant(), &stepper.history().flows[0]);
        let vitals = Vitals::measure(instant, flow);
        let change = self.meter.as_ref().map_or(0.0, |meter| meter.largest(space, stepper.previous(), flow) / step);
        // A fixed step needs the speeds only for the watchdog.
        let calm = self.rule.is_fixed() && !number.is_multiple_of(8) && self.watchdog.is_calm(vitals.kinetic_energy);
        let rate = if calm { self.rate } else { self.rule.rate(instant, flow.velocity()) };
        let [rate, change, due] = space.world.max([rate, change, run.control.due(number, end) as u8 as f64]);
        if self.watchdog.is_blowing_up(vitals.kinetic_energy, step, self.rule.stable_step(rate)) {
            return Err(watchdog::failure("the solution blew up", number, instant, stepper.previous()));
        }
        if let Some(tremor) = &mut self.tremor {
            let full = step > 0.7 * (1.0 - step_size.given_up) * self.rule.stable_step(self.rate);
            let leaping = tremor.observe_speed(if full { rate / self.rate } else { 1.0 });
            if let Some(growth) = tremor.observe(space, flow.velocity(), step).or(leaping) {
                self.step_size.back_off(&self.rule, self.rate, growth);
            }
        }
        self.rate = rate;
        let (change, work) = (self.meter.is_some().then_some(change), self.earlier_work + stepper.work());
        run.recorder.log(Entry { step: number, time: end, step_size: Some(step), vitals, change, work });
        run.recorder.observe(instant, flow);
        if let Some(averages) = &mut run.recorder.averages {
            averages.add_step(&run.recorder.snapshots.sampler, [stepper.previous(), flow], end, step);
        }
        run.ledger.count_step();
        if end == target {
            run.recorder.snapshot(instant, flow)?;
        }
        Ok((
            Due::from_level(due),
            change.zip(self.time.steady_tolerance).is_some_and(|(change, tolerance)| change < tolerance),
        ))
    }

    fn report(&mut self) -> Result<()> {
        let (time, steps, step) = (self.now(), self.run.recorder.steps, self.step_size.step);
        self.run.console.progress(time / self.time.end, format_args!("t = {time:.5}  step {steps}  dt = {step:.2e}"));
        self.run.recorder.flush()
    }

    fn checkpoint(&mut self) -> Result<()> {
        let history = self.stepper.history();
        let header = Header {
            history_step: history.step,
            step_size: self.step_size,
            coupled: self.coupled,
            ..Header::default()
        };
        self.run.recorder.checkpoint(header, &history.flows[..history.known])?;
        self.report()
    }

    fn finish(mut self, status: Status) -> Result<Ending> {
        self.run.ledger.end_stepping();
        // A stop may be urgent, so its checkpoint comes first; a restart then drops the extra snapshot.
        if status != Status::Interrupted {
            self.run.recorder.snapshot(self.stepper.instant(), &self.stepper.history().flows[0])?;
        }
        self.checkpoint()?;
        let (run, instant, flow) = (self.run, self.stepper.instant(), &self.stepper.history().flows[0]);
        run.recorder.finish(instant, flow)?;
        watchdog::review(run.case, &run.problem, flow, &mut run.console);
        self.watchdog.verdict().into_iter().filter(|_| self.rule.is_fixed()).for_each(|doubt| run.console.warn(doubt));
        if let Some(cfl) = self.time.cfl.filter(|_| self.step_size.given_up > 0.0) {
            run.console.warn(format!(
                "time.cfl = {cfl} was unstable, so it was lowered to {:.2}",
                cfl * (1.0 - self.step_size.given_up)
            ));
        }
        Ok(Ending { status, errors: Errors::measure(&run.case.exact, instant, flow)?, coupled: self.coupled })
    }
}
