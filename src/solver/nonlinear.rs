//! The one outer iteration. It alone decides when to stop, and when to rebuild the preconditioner.
//!
//! Newton's method, the sweeps of splitting and the passes over a flow and its scalars each supply only an update.
//! Every norm is over all ranks, so all decide alike.

use super::anderson::remaining_error;
use super::{Renewal, Stamp};
use crate::error::{Error, Result};
use crate::petsc::Stop;

/// An update that is not below this share of the last one is a setback.
pub const SHRINKING: f64 = 0.7;

pub trait Nonlinear {
    /// Improves the state. After an [`Error::Solver`] with some [`Progress::patience`] it must be as it was.
    fn update(&mut self, progress: Progress) -> Result<Update>;

    /// If there is one to rebuild: its record, and what the next update's matrix depends on.
    fn preconditioner(&mut self) -> Option<(&mut Renewal, Stamp)> {
        None
    }

    /// Builds it at the present state.
    fn rebuild(&mut self) -> Result<()> {
        Ok(())
    }

    /// Sees each finite update, with whether it diverged, and interrupts the iteration by returning false.
    fn observe(&mut self, _is_rejected: bool) -> Result<bool> {
        Ok(true)
    }

    /// Comes between two updates.
    fn accelerate(&mut self) {}
}

impl<F: FnMut(Progress) -> Result<Update>> Nonlinear for F {
    fn update(&mut self, progress: Progress) -> Result<Update> {
        self(progress)
    }
}

#[derive(Clone, Copy)]
pub struct Progress {
    /// Of the coming update, from 1.
    pub number: usize,
    /// The [`Update::change`] of the one before; at first infinite.
    pub last: f64,
    /// If the preconditioner is of an earlier state: the iterations after which the update should fail, to be tried
    /// again with a new one.
    pub patience: Option<usize>,
}

/// What an update did, in any one norm.
#[derive(Clone, Copy)]
pub struct Update {
    /// Its size. The error that is left is estimated from how fast that shrinks, and is judged against the first.
    pub change: f64,
    /// An error that is known to be left, and the correction that it is judged against.
    pub defect: f64,
    pub moved: f64,
    /// The size of the state, and of an update that round-off alone could make.
    pub field: f64,
    pub noise: f64,
    /// Its cost, in applications of the preconditioner.
    pub iterations: f64,
}

impl Default for Update {
    /// One that leaves nothing to do.
    fn default() -> Self {
        Self { change: 0.0, defect: 0.0, moved: f64::INFINITY, field: 0.0, noise: 0.0, iterations: 0.0 }
    }
}

impl Update {
    /// With the field so many times smaller, and so its share in [`Stop::Within`] so many times stricter.
    pub fn weighed(self, weight: f64) -> Self {
        Self { field: self.field / weight, ..self }
    }
}

#[derive(Clone, Copy)]
pub struct Rule {
    pub stop: Stop,
    /// Bounds on the number of updates.
    pub least: usize,
    pub most: usize,
    /// How many updates may fail to shrink, and how many times the last one any may be.
    pub setbacks: usize,
    pub growth: f64,
    /// The size that none may exceed.
    pub largest: f64,
    /// Below this size the problem is all but linear. An update that grows then only mends an inexact one before it, and
    /// is a third of a setback.
    pub linear: f64,
}

impl Rule {
    /// For an accelerated iteration, whose updates need not shrink one by one.
    pub fn new(stop: Stop, most: usize) -> Self {
        Self { stop, least: 1, most, setbacks: most, growth: f64::INFINITY, largest: f64::INFINITY, linear: 0.0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    /// The error is within the rule's stop, or is round-off.
    Converged,
    /// An update was not finite, or grew by more than the rule allows.
    Diverged,
    /// The rule's updates or setbacks are used up, short of its stop.
    Stalled,
    Interrupted,
}

/// Repeats the problem's update. An error is that of an update which a new preconditioner did not cure.
pub fn converge(problem: &mut impl Nonlinear, rule: Rule) -> Result<Outcome> {
    let (mut first, mut last, mut thirds) = (0.0, f64::INFINITY, 0);
    for number in 1..=rule.most {
        if number > 1 {
            problem.accelerate();
        }
        let Update { change, defect, moved, field, noise, .. } = update(problem, number, last)?;
        if !(change + defect).is_finite() {
            return Ok(give_up(problem, Outcome::Diverged));
        }
        first = if number == 1 { change } else { first };
        let remaining = if number == 1 { change } else { remaining_error(change, last) };
        let is_within = |error: f64, correction: f64| error == 0.0 || error <= rule.stop.allowed(correction, field);
        let is_converged = number >= rule.least
            && (change.max(defect) <= noise || (is_within(remaining, first) && is_within(defect, moved)));
        let is_rejected = !is_converged && change > (rule.growth * last).clamp(rule.linear, rule.largest);
        if !problem.observe(is_rejected)? {
            return Ok(Outcome::Interrupted);
        }
        if is_converged {
            return Ok(Outcome::Converged);
        }
        if is_rejected {
            return Ok(give_up(problem, Outcome::Diverged));
        }
        thirds += usize::from(change > SHRINKING * last) * if change < rule.linear { 1 } else { 3 };
        if thirds > 3 * rule.setbacks {
            break;
        }
        last = change;
    }
    Ok(give_up(problem, Outcome::Stalled))
}

/// One update, with a new preconditioner if that is due or the old one fails.
fn update(problem: &mut impl Nonlinear, number: usize, last: f64) -> Result<Update> {
    let (mut is_due, mut patience) = (false, None);
    if let Some((renewal, stamp)) = problem.preconditioner() {
        is_due = renewal.is_due(stamp);
        patience = (!is_due && stamp.revision.is_none()).then(|| renewal.patience());
    }
    if is_due {
        problem.rebuild()?;
    }
    match problem.update(Progress { number, last, patience }) {
        Err(Error::Solver(_)) if patience.is_some() => {
            expire(problem);
            update(problem, number, last)
        }
        outcome => outcome.inspect(|update| {
            problem.preconditioner().into_iter().for_each(|(renewal, _)| renewal.record(update.iterations));
        }),
    }
}

/// The caller will go back to another state, which the preconditioner does not suit.
fn give_up(problem: &mut impl Nonlinear, outcome: Outcome) -> Outcome {
    expire(problem);
    outcome
}

fn expire(problem: &mut impl Nonlinear) {
    problem.preconditioner().into_iter().for_each(|(renewal, _)| renewal.expire());
}

#[cfg(test)]
mod tests {
    use super::*;

    const STOP: Stop = Stop::Within { of_field: 1e-9, of_correction: 1.0 };

    /// The outcome and the number of updates, if these are their sizes.
    fn outcome(rule: Rule, size: impl Fn(i32) -> f64) -> (Outcome, usize) {
        let mut count = 0;
        let mut update = |Progress { number, .. }| {
            count = number;
            Ok(Update { change: size(number as i32), field: 1.0, ..Update::default() })
        };
        (converge(&mut update, rule).unwrap(), count)
    }

    #[test]
    fn convergence_divergence_and_a_stall_are_told_apart() {
        let rule = Rule { setbacks: 2, growth: 2.0, ..Rule::new(STOP, 50) };
        // After the update 0.2^n, a quarter of it is left.
        assert_eq!(outcome(rule, |n| 0.2f64.powi(n)), (Outcome::Converged, 13));
        assert_eq!(outcome(rule, |n| 3f64.powi(n)), (Outcome::Diverged, 2));
        assert_eq!(outcome(rule, |_| f64::NAN), (Outcome::Diverged, 1));
        assert_eq!(outcome(rule, |_| 1e-8), (Outcome::Stalled, 4));
        assert_eq!(outcome(Rule::new(STOP, 50), |_| 1e-8), (Outcome::Stalled, 50));
        assert_eq!(outcome(Rule { least: 3, ..rule }, |_| 0.0), (Outcome::Converged, 3));
    }

    /// Steps of one update each, which takes `cost(steps since the rebuild)` iterations.
    struct Ageing {
        cost: fn(usize) -> usize,
        age: usize,
        renewal: Renewal,
        rebuilds: usize,
    }

    impl Nonlinear for Ageing {
        fn update(&mut self, progress: Progress) -> Result<Update> {
            let iterations = (self.cost)(self.age);
            if progress.patience.is_some_and(|most| iterations > most) {
                return Err(Error::Solver("too slow".into()));
            }
            self.age += 1;
            Ok(Update { iterations: iterations as f64, ..Update::default() })
        }

        fn preconditioner(&mut self) -> Option<(&mut Renewal, Stamp)> {
            Some((&mut self.renewal, Stamp { revision: None, step: 1.0 }))
        }

        fn rebuild(&mut self) -> Result<()> {
            (self.age, self.rebuilds) = (0, self.rebuilds + 1);
            Ok(())
        }
    }

    #[test]
    fn a_preconditioner_is_rebuilt_when_it_ages_or_fails_and_not_otherwise() {
        let rebuilds = |cost: fn(usize) -> usize| {
            let mut problem = Ageing { cost, age: 0, renewal: Renewal::default(), rebuilds: 0 };
            (0..100).for_each(|_| assert_eq!(converge(&mut problem, Rule::new(STOP, 1)), Ok(Outcome::Converged)));
            problem.rebuilds
        };
        assert_eq!(rebuilds(|_| 30), 1);
        assert_eq!(rebuilds(|age| if age < 25 { 3 } else { 1000 }), 4);
        assert!((4..10).contains(&rebuilds(|age| 3 + age / 2)));
    }
}
