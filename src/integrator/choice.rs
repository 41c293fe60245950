//! Chooses between explicit and implicit convection, by the work that each takes to cover a stretch of time.
//!
//! The work of a step is counted from its iterations, so runs are repeatable. The step that accuracy would allow is read
//! from the differences in time. Explicit steps near their limit fill those with noise, so a long run also tries
//! implicit ones now and then.

use serde::{Deserialize, Serialize};

/// Implicit steps must promise to save this many explicit ones, for their set-up and for a flow that quickens.
pub const SWITCH_COST: f64 = 2000.0;
/// Convection turns explicit again only when that is this much cheaper.
const HYSTERESIS: f64 = 0.6;
/// A trial has this many steps, in which noise dies down and the step can double a few times.
const TRIAL_STEPS: u32 = 50;
/// It and the earlier ones may take this share of the work that remains. The first comes after this many explicit steps, and each later one
/// after so many times as many.
const TRIAL_SHARE: f64 = 0.03;
const FIRST_WAIT: f64 = 100.0;
const BACKOFF: f64 = 4.0;
/// The weight of the latest step in a running mean.
const SMOOTHING: f64 = 0.05;

/// What the controller knows at the start of a step.
#[derive(Clone, Copy)]
pub struct Prospect {
    /// The longest steps that are accurate, and stable if explicit.
    pub accurate: f64,
    pub stable: f64,
    /// Of the run.
    pub remaining: f64,
    /// What the plan expects an implicit step to cost, in explicit ones.
    pub expected_cost: f64,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Choice {
    /// Running means of the work of an explicit step and of an implicit one; zero until there has been one.
    costs: [f64; 2],
    /// The explicit steps since the last implicit one, the trials so far, and the steps left of the present one.
    waited: u32,
    trials: i32,
    trial_steps: u32,
}

impl Choice {
    pub fn record(&mut self, implicit: bool, work: f64) {
        let cost = &mut self.costs[usize::from(implicit)];
        *cost += (work - *cost) * if *cost == 0.0 { 1.0 } else { SMOOTHING };
        self.waited = if implicit { 0 } else { self.waited.saturating_add(1) };
        self.trial_steps = self.trial_steps.saturating_sub(1);
    }

    /// Of an implicit step, in explicit ones.
    fn cost(&self, prospect: Prospect) -> f64 {
        if self.costs.contains(&0.0) { prospect.expected_cost } else { self.costs[1] / self.costs[0] }
    }

    /// Whether implicit steps are the cheaper, given what the steps are now.
    pub fn prefers_implicit(&self, is_implicit: bool, prospect: Prospect) -> bool {
        let (Prospect { accurate, stable, remaining, .. }, cost) = (prospect, self.cost(prospect));
        if is_implicit {
            return self.trial_steps > 0 || accurate > HYSTERESIS * cost * stable.min(accurate);
        }
        remaining / stable.min(accurate) - cost * remaining / accurate > SWITCH_COST
    }

    /// Whether to try implicit steps, though they do not look cheaper. `step` is the present explicit one.
    pub fn starts_trial(&mut self, step: f64, prospect: Prospect) -> bool {
        let is_affordable = f64::from(TRIAL_STEPS) * self.cost(prospect) * f64::from(self.trials + 1)
            < TRIAL_SHARE * prospect.remaining / prospect.stable;
        let is_due = f64::from(self.waited) >= FIRST_WAIT * BACKOFF.powi(self.trials);
        let starts = is_affordable && is_due && step > 0.5 * prospect.stable;
        if starts {
            (self.trials, self.trial_steps) = (self.trials + 1, TRIAL_STEPS);
        }
        starts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The work of a run as long as 100,000 explicit steps, whose noise hides that accuracy would allow this step.
    fn work(accurate: f64, implicit_work: f64) -> f64 {
        let (mut choice, mut implicit, mut remaining, mut total) = (Choice::default(), false, 1e5, 0.0);
        while remaining > 0.0 {
            let seen = if implicit { accurate } else { 1.5 };
            let prospect = Prospect { accurate: seen, stable: 1.0, remaining, expected_cost: 4.5 };
            implicit = choice.prefers_implicit(implicit, prospect) || (!implicit && choice.starts_trial(1.0, prospect));
            let (step, work) = if implicit { (accurate, implicit_work) } else { (1.0, 1.0) };
            choice.record(implicit, work);
            (remaining, total) = (remaining - step, total + work);
        }
        total
    }

    #[test]
    fn trials_find_long_steps_and_cost_little_where_there_are_none_or_they_are_dear() {
        assert!(work(500.0, 4.5) < 1500.0);
        assert!(work(1.5, 4.5) < 1.02e5 && work(10.0, 40.0) < 1.05e5);
    }
}
