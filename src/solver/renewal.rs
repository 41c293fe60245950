//! When to rebuild a preconditioner that lags behind its matrix. All ranks count alike, so they decide alike.

use serde::{Deserialize, Serialize};

/// A rebuild takes about as long as this many iterations.
const REBUILD_COST: f64 = 40.0;
/// A step that differs by this share from the preconditioner's would take more iterations than that.
const LARGEST_MISMATCH: f64 = 0.25;
/// A matrix that has stayed the same for this many solves is likely to last.
const LASTING: u32 = 4;
/// The weight of the latest solve in the running mean.
const SMOOTHING: f64 = 0.2;

/// What a matrix depends on.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Stamp {
    /// The geometry's revision; `None` if the matrix depends on the flow, and so is never the same twice.
    pub revision: Option<u64>,
    pub step: f64,
}

impl Stamp {
    fn is_same(self, other: Option<Self>) -> bool {
        self.revision.is_some() && Some(self) == other
    }
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Renewal {
    built_for: Option<Stamp>,
    latest: Option<Stamp>,
    /// Solves in a row with the latest matrix.
    repeats: u32,
    solves: f64,
    iterations: f64,
    /// A running mean of the iterations per solve.
    recent: f64,
}

impl Renewal {
    /// Announces the next matrix. If this returns true, the caller must rebuild the preconditioner for it.
    pub fn is_due(&mut self, stamp: Stamp) -> bool {
        self.repeats = if stamp.is_same(self.latest) { self.repeats + 1 } else { 0 };
        self.latest = Some(stamp);
        // The mean cost of a solve, rebuild included, is least just when the latest solves exceed it.
        let stale = self.recent * self.solves > REBUILD_COST + self.iterations;
        let due = !self.is_exact()
            && self.built_for.is_none_or(|built| {
                let mismatch = if stamp.revision.is_some() { 0.2 * LARGEST_MISMATCH } else { LARGEST_MISMATCH };
                stale || self.repeats >= LASTING || (stamp.step - built.step).abs() > mismatch * built.step
            });
        if due {
            *self = Self { built_for: Some(stamp), latest: Some(stamp), ..Self::default() };
        }
        due
    }

    /// Whether the preconditioner is of the very matrix that was last announced.
    pub fn is_exact(&self) -> bool {
        self.latest.is_some_and(|latest| latest.is_same(self.built_for))
    }

    /// What one solve cost, in iterations.
    pub fn record(&mut self, iterations: f64) {
        (self.solves, self.iterations) = (self.solves + 1.0, self.iterations + iterations);
        self.recent += (iterations - self.recent) * SMOOTHING.max(self.solves.recip());
    }

    /// The iterations after which a solve had better start again, with a new preconditioner.
    pub fn patience(&self) -> usize {
        (2.0 * self.recent + 0.25 * REBUILD_COST) as usize
    }

    /// Makes a rebuild due.
    pub fn expire(&mut self) {
        *self = Self::default();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The solves at which it rebuilds, if one takes `cost(solves since the rebuild)` iterations.
    fn rebuilds(stamp: impl Fn(usize) -> Stamp, cost: impl Fn(usize) -> usize) -> Vec<usize> {
        let (mut renewal, mut times) = (Renewal::default(), Vec::new());
        for solve in 0..200 {
            if renewal.is_due(stamp(solve)) {
                times.push(solve);
            }
            renewal.record(cost(solve - times[times.len() - 1]) as f64);
        }
        times
    }

    #[test]
    fn a_fixed_matrix_is_built_once_per_step_size() {
        let steps = |solve: usize| Stamp { revision: Some(0), step: [1.0, 2.0, 2.01, 2.01][solve / 50] };
        assert_eq!(rebuilds(steps, |_| 1), [0, 50, 100 + LASTING as usize]);
    }

    /// With `1 + a n` iterations at age n, the best period is `sqrt(2 cost / a)`.
    #[test]
    fn a_drifting_matrix_is_rebuilt_at_about_the_best_period() {
        let drifting = |_| Stamp { revision: None, step: 1.0 };
        let (period, best) = (rebuilds(drifting, |age| 1 + age / 10)[1] as f64, (20.0 * REBUILD_COST).sqrt());
        assert!((period / best - 1.0).abs() < 0.3, "{period} for {best}");
        assert_eq!(rebuilds(drifting, |age| 2 + age % 2), [0]);
    }
}
