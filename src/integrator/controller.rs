//! Chooses each step, and repeats it until it is good.

use super::choice::Prospect;
use super::error_control::{Difference, Field, allowed_resolution};
use super::step_size::LARGEST_GROWTH;
use super::{CflRule, ErrorControl, Forcing, Step, StepSize, Stepper};
use crate::case::{Case, Convection, Method, Time};
use crate::error::{Error, Result};
use crate::operator::Problem;
use crate::solver::Plan;

/// At least this many steps cover a run, unless `time.max_step` says otherwise.
const FEWEST_STEPS: f64 = 100.0;
/// The first step has no past, and so a rougher estimate; the next ones inherit its error.
const STARTING_CAUTION: f64 = 4.0;
/// If a difference in time is more than this share of the one below it, a mode swings from step to step.
const SWING: f64 = 0.7;
/// One that is this many times the one below it counts as noise, with a factor and without. White noise has 1.9, and the
/// waves that BDF damps least have up to 1.4; only a factor's iterations are cheap enough to spend on those too.
const NOISY: [f64; 2] = [1.0, 1.6];
/// Beyond about this, a given `cfl` bounds the step but does not make it stable.
const STABLE_CFL: f64 = 2.0;
/// From this share of the stable step on, an explicit one is near its limit.
const NEAR_LIMIT: f64 = 0.7;
/// A kink within this share of a step of its start or end counts as being there.
const NEAR_KINK: f64 = 0.01;
/// Of implicit steps whose error is not measured.
const UNWATCHED_RIGOUR: f64 = 4.0;

pub struct Controller {
    time: Time,
    method: Method,
    order: usize,
    plan: Plan,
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
            plan: *plan,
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
            let (mut size, wanted) = (self.size, self.wanted_step(now, target));
            let end = size.take(wanted, now, self.next_kink(now, wanted, target).unwrap_or(target));
            let rigour = if self.is_controlled() { self.accuracy.rigour } else { UNWATCHED_RIGOUR };
            let follows_kink =
                self.forcing.kink_within([-1.0, 1.0].map(|side| now + side * NEAR_KINK * size.step), 0.0).is_some();
            let step = Step { end, size: size.step, implicit: self.accuracy.implicit, rigour, follows_kink };
            let before = stepper.stage().cost();
            let outcome = stepper.attempt(step);
            if self.is_controlled() && !self.judge(stepper, step, outcome.clone())? {
                continue;
            }
            outcome?;
            size.given_up = self.size.given_up;
            self.size = size;
            self.accuracy.choice.record(step.implicit, stepper.stage().cost() - before);
            stepper.accept(step);
            return Ok(step);
        }
    }

    /// The first before `target` that a step of this size would feel.
    fn next_kink(&self, now: f64, step: f64, target: f64) -> Option<f64> {
        let felt = 0.1 * allowed_resolution(self.time.tolerance, self.order).powi(self.order as i32 + 1) / step;
        let times = [now + NEAR_KINK * step, target - NEAR_KINK * step];
        self.forcing.kink_within(times, felt).filter(|_| self.is_controlled())
    }

    fn wanted_step(&mut self, now: f64, target: f64) -> f64 {
        if !self.is_controlled() {
            self.accuracy.implicit = self.plan.is_always_implicit();
            let limit = self.explicit_step().min(self.max_step());
            return self.time.step.unwrap_or(limit.min(LARGEST_GROWTH * self.size.step));
        }
        let given_cfl = self.time.cfl.map_or(f64::INFINITY, |_| self.cfl.step(self.rate));
        let accurate = self.accuracy.longest().min(self.max_step()).min(given_cfl);
        self.accuracy.implicit = self.prefers_implicit(accurate, now) || self.starts_trial(accurate, now);
        let limit = if self.accuracy.implicit { accurate } else { accurate.min(self.explicit_step()) };
        let wanted = self.size.within(limit);
        let reach = wanted.min(self.next_kink(now, wanted, target).unwrap_or(target) - now);
        let (smooth, time_scale) = self.smooth_step(now, reach);
        if smooth >= reach {
            return wanted;
        }
        if smooth < self.accuracy.shortest() {
            self.accuracy.expect(time_scale.max(1e-9 * self.time.end));
        }
        smooth.max(self.accuracy.shortest()).min(wanted)
    }

    fn prospect(&self, accurate: f64, now: f64) -> Prospect {
        let stable = self.explicit_step() * self.time.cfl.map_or(1.0, |cfl| (STABLE_CFL / cfl).min(1.0));
        Prospect { accurate, stable, remaining: self.time.end - now, expected_cost: self.plan.implicit_cost() }
    }

    /// Whether a step may be much longer than a stable explicit one.
    fn may_be_long(&self) -> bool {
        self.plan.may_be_implicit() && self.time.cfl.is_none_or(|cfl| cfl > STABLE_CFL)
    }

    fn may_choose(&self) -> bool {
        self.method.convection == Convection::Auto && self.may_be_long() && self.accuracy.has_measured()
    }

    /// Whether implicit convection with steps of `accurate` is cheaper, for the time that remains.
    fn prefers_implicit(&self, accurate: f64, now: f64) -> bool {
        let (accuracy, prospect) = (&self.accuracy, self.prospect(accurate, now));
        self.plan.is_always_implicit()
            || (self.may_choose() && accuracy.choice.prefers_implicit(accuracy.implicit, prospect))
    }

    fn starts_trial(&mut self, accurate: f64, now: f64) -> bool {
        let prospect = self.prospect(accurate, now);
        let may_pay = self.max_step() > prospect.expected_cost * prospect.stable;
        self.may_choose() && may_pay && self.accuracy.choice.starts_trial(self.size.step, prospect)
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
        // Near the explicit limit, noise is the step's own.
        let is_inexact = step.implicit || stepper.stage().is_inexact();
        if !step.implicit && step.size > NEAR_LIMIT * self.explicit_step() {
            self.accuracy.adapt_rigour(false);
        } else if is_inexact && caution == 1.0 {
            let noisy = NOISY[usize::from(self.plan.is_iterative())];
            self.accuracy.adapt_rigour(difference.norm > noisy * self.lower_difference(stepper, step, field));
        }
        let is_watched = step.end < self.forcing.settled && self.may_be_long();
        let wanted_rate =
            if is_watched { self.oscillation_rate(stepper, step, field.is_none().then_some(difference)) } else { 0.0 };
        Ok(self.accuracy.judge(step.size, excess, wanted_rate, &self.sizes))
    }

    /// The field of the attempt that has the largest `omega dt`, with that.
    fn least_resolved<const D: usize>(&mut self, stepper: &dyn Stepper<D>, step: Step) -> (f64, Field, Difference) {
        self.sizes.clear();
        let measured = fields(stepper).map(|field| {
            let difference =
                Difference::measure(stepper, |index| stepper.trail(index), field, self.order + 1, step.size);
            self.sizes.push(difference.size);
            let size = difference.size.max(self.accuracy.size(field)).max(self.forcing.least_size(field));
            (difference.resolution(size), field, difference)
        });
        // One that is not finite counts as the largest.
        measured.max_by(|a, b| a.0.abs().total_cmp(&b.0.abs())).expect("there is the velocity")
    }

    /// One over the step that a faint oscillation needs; any explicit step follows it. `known` is the velocity's highest
    /// difference, if that has been measured.
    fn oscillation_rate<const D: usize>(
        &mut self,
        stepper: &dyn Stepper<D>,
        step: Step,
        known: Option<Difference>,
    ) -> f64 {
        let measure = |order: usize| Difference::measure(stepper, |index| stepper.trail(index), None, order, step.size);
        let (highest, tolerance) = (known.unwrap_or_else(|| measure(self.order + 1)), self.time.tolerance);
        let (differences, allowed) = ([highest, measure(highest.order - 1)], allowed_resolution(tolerance, self.order));
        // Loose solves fill the highest difference of short explicit steps with noise, which the lower one does not show.
        // Taken for an oscillation, it would keep the run from ever trying long steps.
        let is_noisy = !step.implicit && stepper.stage().is_inexact();
        let roughness = differences[usize::from(!is_noisy)].roughness(stepper);
        self.accuracy.oscillation.observe(step.size, differences, roughness, allowed, tolerance);
        self.accuracy.oscillation.rate().min(self.explicit_step().recip())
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
        let near_limit = step.size > NEAR_LIMIT * self.explicit_step() && share > LEAST_SHARE;
        if near_limit && difference.norm > SWING * self.lower_difference(stepper, step, field) {
            self.size.given_up = self.size.given_up.max(1.0 - RETREAT * share);
        }
    }
}

fn fields<const D: usize>(stepper: &dyn Stepper<D>) -> impl Iterator<Item = Field> {
    let space = &stepper.stage().problem.space;
    std::iter::once(None).chain((0..space.scalars + space.outlets.len()).map(Some))
}
