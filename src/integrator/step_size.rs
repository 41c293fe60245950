//! The size of the next step: fixed or from the CFL condition, and landing on output times.

use crate::case::{Integrator, Method, Scheme, Time};
use crate::operator::{Instant, Problem, Speeds};
use serde::{Deserialize, Serialize};

/// A step that is chosen afresh stays this far below the limit, so that it lasts a while; further if the
/// last one was short-lived.
const MARGIN: f64 = 0.95;
const WIDE_MARGIN: f64 = 0.85;
/// The step grows only if the limit is this many times the step.
const SLACK: f64 = 1.12;
/// A change of step costs a factorisation, which takes about as long as this many steps.
const CHANGE_COST: f64 = 6.0;
/// At least this many steps cover a run, unless `time.max_step` says otherwise.
const FEWEST_STEPS: f64 = 100.0;

/// The longest step allowed.
pub struct StepRule {
    time: Time,
    /// The CFL number times the stability constant.
    reach: f64,
    /// The smallest inradius, for the paper's rule; `None` for the rule by triangle.
    inradius: Option<f64>,
    viscosity: f64,
}

impl StepRule {
    pub fn new(problem: &Problem, time: Time) -> Self {
        let (method, space, viscosity) = (problem.method, &problem.space, problem.viscosity);
        if method.scheme == Scheme::Published && matches!(method.integrator, Integrator::SpaceTime { .. }) {
            let inverse_radii = space
                .cells
                .iter()
                .map(|cell| 0.5 * cell.triangle.side_lengths().iter().sum::<f64>() / cell.triangle.area());
            let [largest] = space.world.max([inverse_radii.fold(0.0, f64::max)]);
            let reach = 0.5 * time.cfl.unwrap_or(0.9) / (2 * method.degree + 1) as f64;
            return Self { time, reach, inradius: Some(largest.recip()), viscosity };
        }
        Self { time, reach: time.cfl.unwrap_or(1.0) * stability_constant(method), inradius: None, viscosity }
    }

    pub fn is_fixed(&self) -> bool {
        self.time.step.is_some()
    }

    /// Whether the step may be shortened when it proves unstable; the user's and the paper's may not.
    pub fn may_back_off(&self) -> bool {
        !self.is_fixed() && self.inradius.is_none()
    }

    /// The rate that [`Self::limit`] takes, on this rank.
    pub fn rate(&self, instant: &Instant, velocity: &[crate::simd::Pair]) -> f64 {
        let speeds = Speeds::measure(instant, velocity, self.viscosity);
        self.inradius.map_or(speeds.crossing_rate, |inradius| 2.0 * speeds.fastest / inradius)
    }

    pub fn stable_step(&self, rate: f64) -> f64 {
        self.reach / rate
    }

    pub fn limit(&self, rate: f64) -> f64 {
        let longest = self.time.max_step.unwrap_or(if rate > 0.0 && self.inradius.is_some() {
            f64::INFINITY
        } else {
            self.time.end / FEWEST_STEPS
        });
        self.time.step.unwrap_or(self.stable_step(rate).min(longest))
    }
}

/// A stable step times the crossing rate of [`Speeds`], at `cfl = 1`: just below the limit found by
/// bisection for inviscid uniform flow on unstructured meshes. [`super::Tremor`] catches worse cases.
fn stability_constant(method: Method) -> f64 {
    let integrator = match method.integrator {
        Integrator::Bdf { order } => [0.15, 0.45, 0.32, 0.24, 0.17][order - 1],
        Integrator::SpaceTime { degree } => [0.15, 0.4, 0.45, 0.5, 0.55][degree],
        Integrator::Steady => f64::INFINITY,
    };
    let flux = match (method.degree, method.scheme) {
        (0, _) | (_, Scheme::Published) => 0.2,
        (_, Scheme::DivergenceFree) => 1.0,
    };
    integrator * flux / (method.degree as f64 + 1.0).powf(1.5)
}

/// The step in use. It is kept to the last bit for as long as possible, so that factors stay exact.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct StepSize {
    pub step: f64,
    /// Steps taken since it last changed.
    age: u64,
    /// The share of the stable step that instabilities have cost so far.
    pub given_up: f64,
}

impl StepSize {
    pub fn starting_at(limit: f64) -> Self {
        Self { step: MARGIN * limit, age: 0, given_up: 0.0 }
    }

    /// Shortens this and all later steps, after a mode grew by `growth` per step. An explicit scheme's
    /// growth is about the square of the step over its limit.
    pub fn back_off(&mut self, rule: &StepRule, rate: f64, growth: f64) {
        const LEAST_SHARE: f64 = 0.1;
        let share = (self.step / rule.stable_step(rate)).min(1.0 - self.given_up);
        // So far below the limit, the cause lies elsewhere.
        if share > LEAST_SHARE {
            self.given_up = 1.0 - (0.85 * share / growth.sqrt().min(2.0)).max(LEAST_SHARE);
        }
    }

    /// Chooses the next step from `time` towards `target`, and returns the time at its end.
    pub fn next(&mut self, rule: &StepRule, rate: f64, time: f64, target: f64) -> f64 {
        const ROUND_OFF: f64 = 1e-6;
        let (limit, remaining) = (rule.limit(rate / (1.0 - self.given_up)), target - time);
        let wanted = if rule.is_fixed() {
            limit
        } else if rule.inradius.is_some() {
            limit.min(2.0 * self.step)
        } else if self.step > limit {
            limit * if (MARGIN - WIDE_MARGIN) * (self.age as f64) < CHANGE_COST { WIDE_MARGIN } else { MARGIN }
        } else if self.step * SLACK < limit && (1.0 - self.step / limit) * self.age as f64 > CHANGE_COST {
            (MARGIN * limit).min(2.0 * self.step)
        } else {
            self.step
        };
        let count = (remaining / wanted - ROUND_OFF).ceil().max(1.0);
        if (remaining - count * self.step).abs() > ROUND_OFF * self.step {
            (self.step, self.age) = (remaining / count, 0);
        }
        self.age += 1;
        // Counting back from the target keeps round-off from piling up.
        target - (count - 1.0) * self.step
    }
}
