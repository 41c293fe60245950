//! The size of the next step: within a limit, changed seldom, and landing on output times.

use serde::{Deserialize, Serialize};

/// A step that is chosen afresh stays this far below the limit, so that it lasts a while; further if the
/// last one was short-lived.
const MARGIN: f64 = 0.95;
const WIDE_MARGIN: f64 = 0.85;
/// The step grows only if the limit is this many times the step.
const SLACK: f64 = 1.12;
/// A change of step costs a factorisation, which takes about as long as this many steps.
const CHANGE_COST: f64 = 6.0;
/// The past cannot be continued much further than this many of its own steps.
pub const LARGEST_GROWTH: f64 = 2.0;

/// The step in use. It is kept to the last bit for as long as possible, so that factors stay exact.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct StepSize {
    pub step: f64,
    /// Steps taken since it last changed.
    age: u64,
    /// The share of the CFL step that instabilities have cost so far.
    pub given_up: f64,
}

impl StepSize {
    pub fn starting_at(limit: f64) -> Self {
        Self { step: MARGIN * limit, age: 0, given_up: 0.0 }
    }

    /// A step within `limit`: the present one, unless a longer one would repay the change.
    pub fn within(&self, limit: f64) -> f64 {
        if self.step > limit {
            limit * if (MARGIN - WIDE_MARGIN) * (self.age as f64) < CHANGE_COST { WIDE_MARGIN } else { MARGIN }
        } else if self.step * SLACK < limit && (1.0 - self.step / limit) * self.age as f64 > CHANGE_COST {
            (MARGIN * limit).min(LARGEST_GROWTH * self.step)
        } else {
            self.step
        }
    }

    /// Takes `wanted`, or a little less, to go from `time` to `target` in equal steps. Returns the end of the first.
    pub fn take(&mut self, wanted: f64, time: f64, target: f64) -> f64 {
        const ROUND_OFF: f64 = 1e-6;
        let remaining = target - time;
        let count = (remaining / wanted - ROUND_OFF).ceil().max(1.0);
        if (remaining - count * self.step).abs() > ROUND_OFF * self.step + 4.0 * f64::EPSILON * target {
            (self.step, self.age) = (remaining / count, 0);
        }
        self.age += 1;
        // Counting back from the target keeps round-off from piling up, but would swamp a step that is tiny beside it.
        if self.step < 1e-7 * target && count > 1.0 { time + self.step } else { target - (count - 1.0) * self.step }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wavering_limit_is_kept_to_with_few_changes_and_the_target_is_met() {
        let (mut size, mut time, mut changes) = (StepSize::starting_at(1e-4), 0.0, 0);
        while time < 10.0 {
            let (limit, before) = (0.01 * (1.0 + 0.03 * f64::sin(7.0 * time)), size.step);
            let end = size.take(size.within(limit), time, 10.0);
            assert!(size.step <= limit.min(LARGEST_GROWTH * before) && (end - time - size.step).abs() < 1e-12);
            (time, changes) = (end, changes + usize::from(size.step != before));
        }
        assert!(time == 10.0 && changes <= 10, "{changes} changes");
    }
}
