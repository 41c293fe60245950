//! Chooses each step, and repeats it until it is good.

use super::error_control::{Difference, Field, allowed_resolution, on_ladder};
use super::step_size::LARGEST_GROWTH;
use super::{CflRule, ErrorControl, Forcing, Step, StepSize, Stepper};
use crate::case::{Case, Convection, Method, Time};
use crate::error::{Error, Result};
use crate::operator::Problem;
use crate::solver::Plan;

/// At least this many steps cover a run, unless `time.max_step` says otherwise.
const FEWEST_STEPS: f64 = 100.0;
/// Implicit steps must promise to save this many explicit ones, for their set-up and for a flow that quickens.
const SWITCH_COST: f64 = 2000.0;
/// Convection turns explicit again only when that is this much cheaper.
const HYSTERESIS: f64 = 0.6;
/// The first step has no past, and so a rougher estimate; the next ones inherit its error.
const STARTING_CAUTION: f64 = 4.0;
/// If a difference in time is more than this share of the one below it, a mode swings from step to step.
const SWING: f64 = 0.7;
/// An implicit step, in explicit steps of the mean cell, per unit of resolution. It is fitted to DFG 2D-3.
const TRANSPORT: f64 = 15.0;
/// Of implicit steps whose error is not measured.
const UNWATCHED_RIGOUR: f64 = 4.0;

pub struct Controller {
    time: Time,
    method: Method,
    order: usize,
    /// Of an implicit step, in explicit ones.
    implicit_cost: f64,
    pub cfl: CflRule,
    pub forcing: Forcing,
    /// The input of the CFL rule, for the newest flow.
    pub rate: f64,
    pub size: StepSize,
    pub accuracy: ErrorControl,
    /// Of the fields of the latest attempt.
    sizes: Vec<f64>,
}

impl Controller {
    pub fn new<const D: usize>(case: &Case, problem: &Problem<D>, plan: &Plan, time: Time) -> Self {
        let method = problem.method;
        Self {
            time,
            method,
            order: method.integrator.order(),
            cfl: CflRule::new(problem, time.cfl),
            forcing: Forcing::new(case, problem, time.end),
            implicit_cost: plan.implicit_cost(),
            rate: 0.0,
            size: StepSize::default(),
            accuracy: ErrorControl::default(),
            sizes: Vec::new(),
        }
    }

    pub fn is_fixed(&self) -> bool {
        self.time.step.is_some()
    }

    /// Whether the error in time is controlled.
    pub fn is_controlled(&self) -> bool {
        self.time.is_controlled(self.method)
    }

    /// Whether nothing but viscosity keeps the step stable.
    pub fn is_at_risk(&self) -> bool {
        self.method.convection != Convection::Implicit && self.time.step.is_some_and(|step| step > self.explicit_step())
    }

    /// Whether the accepted flows change so much from step to step that an instability may be at work.
    pub fn is_unresolved<const D: usize>(&self, stepper: &dyn Stepper<D>) -> bool {
        const ROUGH: f64 = 0.3;
        fields(stepper).any(|field| {
            let difference =
                Difference::measure(stepper, |index| stepper.past(index), field, self.order + 1, self.size.step);
            difference.order > 0 && (!difference.norm.is_finite() || difference.resolution(difference.size) > ROUGH)
        })
    }

    fn max_step(&self) -> f64 {
        let unbounded = self.method.follows_paper() && self.rate > 0.0;
        self.time.max_step.unwrap_or(if unbounded { f64::INFINITY } else { self.time.end / FEWEST_STEPS })
    }

    fn explicit_step(&self) -> f64 {
        (1.0 - self.size.given_up) * self.cfl.step(self.rate)
    }

    /// The longest step that explicit convection and the data allow at t = 0.
    pub fn opening_step(&self) -> f64 {
        let step = self.time.step.unwrap_or(self.explicit_step().min(self.max_step()));
        if self.is_controlled() { self.smooth_step(0.0, step).1 } else { step }
    }

    /// The longest step in which the data are smooth, and the same but looking past a jump.
    fn smooth_step(&self, now: f64, most: f64) -> (f64, f64) {
        let [smooth, rough] = self.forcing.smooth_step(now, most);
        (smooth, if smooth < most { smooth.max(self.forcing.smooth_step(now + rough, most)[0]) } else { most })
    }

    /// Takes one step towards `target`.
    pub fn advance<const D: usize>(&mut self, stepper: &mut dyn Stepper<D>, now: f64, target: f64) -> Result<Step> {
        loop {
            let mut size = self.size;
            let end = size.take(self.wanted_step(stepper, now, target), now, target);
            let rigour = if self.is_controlled() { self.accuracy.rigour } else { UNWATCHED_RIGOUR };
            let step = Step { end, size: size.step, implicit: self.accuracy.implicit, rigour };
            let outcome = stepper.attempt(step);
            if self.is_controlled() && !self.judge(stepper, step, outcome.clone())? {
                continue;
            }
            outcome?;
            size.given_up = self.size.given_up;
            self.size = size;
            stepper.accept(step);
            return Ok(step);
        }
    }

    fn wanted_step<const D: usize>(&mut self, stepper: &dyn Stepper<D>, now: f64, target: f64) -> f64 {
        if !self.is_controlled() {
            self.accuracy.implicit = self.method.convection == Convection::Implicit;
            let limit = self.explicit_step().min(self.max_step());
            return self.time.step.unwrap_or(limit.min(LARGEST_GROWTH * self.size.step));
        }
        let given_cfl = self.time.cfl.map_or(f64::INFINITY, |_| self.cfl.step(self.rate));
        let mut accurate = self.accuracy.longest().min(self.max_step()).min(given_cfl);
        if now < self.forcing.settled && self.prefers_implicit(accurate, self.time.end - now) {
            accurate = accurate.min(self.transport_step(stepper));
        }
        self.accuracy.implicit = self.prefers_implicit(accurate, self.time.end - now);
        let limit = if self.accuracy.implicit { accurate } else { accurate.min(self.explicit_step()) };
        let wanted = self.size.within(limit);
        let (smooth, time_scale) = self.smooth_step(now, wanted.min(target - now));
        if smooth >= wanted.min(target - now) {
            return wanted;
        }
        if smooth < self.accuracy.shortest() {
            self.accuracy.expect(time_scale.max(1e-9 * self.time.end));
        }
        smooth.max(self.accuracy.shortest()).min(wanted)
    }

    /// Changing data can carry a flow into an instability, which then magnifies errors from before it could be seen:
    /// in DFG 2D-3, twenty times over. So while they change, a step resolves the transport across a typical cell.
    fn transport_step<const D: usize>(&self, stepper: &dyn Stepper<D>) -> f64 {
        let typical = self.cfl.typical_step(stepper.instant(), stepper.history().flows[0].velocity());
        let resolution = allowed_resolution(self.time.tolerance, self.order);
        on_ladder(TRANSPORT * resolution * typical).max(self.explicit_step())
    }

    /// Whether implicit convection with steps of `accurate` is cheaper, for the time that remains.
    fn prefers_implicit(&self, accurate: f64, remaining: f64) -> bool {
        // Beyond about twice the rule's step, a given `cfl` bounds the step but does not make it stable.
        let explicit = self.explicit_step() * self.time.cfl.map_or(1.0, |cfl| (2.0 / cfl).min(1.0));
        let saving = remaining / explicit - self.implicit_cost * remaining / accurate;
        match self.method.convection {
            Convection::Auto if self.accuracy.implicit => accurate > HYSTERESIS * self.implicit_cost * explicit,
            Convection::Auto => self.accuracy.has_measured() && saving > SWITCH_COST,
            choice => choice == Convection::Implicit,
        }
    }

    /// Whether an attempt is good. One that fails at the shortest step is an error.
    fn judge<const D: usize>(&mut self, stepper: &dyn Stepper<D>, step: Step, outcome: Result<()>) -> Result<bool> {
        let last_resort = step.size <= self.accuracy.shortest();
        let (resolution, field, difference) = match outcome {
            Err(Error::Solver(_)) if !last_resort => {
                self.accuracy.retreat(step.size);
                return Ok(false);
            }
            outcome => outcome.map(|()| self.least_resolved(stepper, step))?,
        };
        let caution = if difference.order <= self.order { STARTING_CAUTION } else { 1.0 };
        let excess = caution * resolution / allowed_resolution(self.time.tolerance, self.order);
        if excess > 1.0 && caution == 1.0 && !step.implicit && !last_resort {
            self.back_off_if_unstable(stepper, step, field, difference);
        }
        if step.implicit && caution == 1.0 {
            self.accuracy.adapt_rigour(difference.norm > self.lower_difference(stepper, step, field));
        }
        Ok(self.accuracy.judge(step.size, excess, &self.sizes))
    }

    /// The field of the attempt that has the largest `omega dt`, with that.
    fn least_resolved<const D: usize>(&mut self, stepper: &dyn Stepper<D>, step: Step) -> (f64, Field, Difference) {
        self.sizes.clear();
        let measured = fields(stepper).map(|field| {
            let difference =
                Difference::measure(stepper, |index| stepper.trail(index), field, self.order + 1, step.size);
            self.sizes.push(difference.size);
            (difference.resolution(difference.size.max(self.accuracy.size(field))), field, difference)
        });
        // One that is not finite counts as the largest.
        measured.max_by(|a, b| a.0.abs().total_cmp(&b.0.abs())).expect("there is the velocity")
    }

    fn lower_difference<const D: usize>(&self, stepper: &dyn Stepper<D>, step: Step, field: Field) -> f64 {
        Difference::measure(stepper, |index| stepper.trail(index), field, self.order, step.size).norm
    }

    /// Some meshes need less than the CFL rule's step. Remembering that saves running into it again and again.
    fn back_off_if_unstable<const D: usize>(
        &mut self,
        stepper: &dyn Stepper<D>,
        step: Step,
        field: Field,
        difference: Difference,
    ) {
        const RETREAT: f64 = 0.85;
        const LEAST_SHARE: f64 = 0.1;
        let share = step.size / self.cfl.step(self.rate);
        let near_limit = step.size > 0.7 * self.explicit_step() && share > LEAST_SHARE;
        if near_limit && difference.norm > SWING * self.lower_difference(stepper, step, field) {
            self.size.given_up = self.size.given_up.max(1.0 - RETREAT * share);
        }
    }
}

fn fields<const D: usize>(stepper: &dyn Stepper<D>) -> impl Iterator<Item = Field> {
    std::iter::once(None).chain((0..stepper.stage().problem.scalars.len()).map(Some))
}
