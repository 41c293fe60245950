//! A goal's error bar, from the rounds so far.
//!
//! Its value moves from round to round by what their errors differ. The *indicated* error, which is the sum of the cells'
//! parts, tells how much smaller one round's is than another's. Together they give the last round's own:
//!
//! ```text
//! error = |value - earlier value| q / (1 - q),    q = indicated / earlier indicated
//! ```
//!
//! Parts of opposite signs may cancel in any one round, so the bar takes the root mean square of what the latest few
//! give; in an unsteady run, whose `q` is less sure, the largest. Rounds may also agree because none has touched the
//! cells that matter, so the parts themselves count too: see [`Indication`].
//!
//! A steady round may also be [checked](super::check) at the next degree. That measures much of its error, and leaves the
//! estimate above to bound only what the higher degree would miss too.
//!
//! The error in time is found by the same formula, from two rounds that differ only in their steps.

use serde::{Deserialize, Serialize};

/// The earlier rounds that count.
const COMPARED: usize = 3;
/// These margins are fitted: docs/accuracy.md says to what.
const SAFETY: f64 = 2.0;
const NET_MULTIPLE: f64 = 3.0;
/// Of the estimate that a check leaves to its higher degree.
const UNCHECKED_SHARE: f64 = 0.75;
/// Of the indicated error: as a rule, and where the flow feeds back on itself in a way that the adjoints leave out.
const INDICATED_SHARES: [f64; 2] = [0.4, 2.5];
/// In an unsteady run an error falls only as this power of the indicated one, since the adjoint of the mean flow is far
/// smoother than the true one. It would be 1 if that were as well resolved as the flow, and 1/2 if not at all.
const UNSTEADY_POWER: f64 = 2.0 / 3.0;
/// The bounds on `q` from one round to the next, and what it is if it is not known.
const LEAST_RATIO: f64 = 0.05;
const LARGEST_RATIO: f64 = 0.8;
const USUAL_RATIO: f64 = 0.5;

#[derive(Clone, Serialize, Deserialize)]
pub struct Round {
    pub degree: usize,
    pub refinements: usize,
    pub cells: u64,
    pub unknowns: u64,
    /// See [`super::course::Setting`].
    pub caution: f64,
    /// The mean over time of the step to the power of the order; 0 if the run is steady.
    pub step_power: f64,
    /// Whether a steady solve needed steps in pseudo-time.
    pub was_damped: bool,
    /// For each goal, unless it has no value.
    pub readings: Vec<Option<Reading>>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Reading {
    pub value: f64,
    pub indicated: Option<f64>,
    /// Its error in space, by the cells' parts alone.
    pub least: f64,
    /// How far it may be from that of the converged or the settled flow, and from that of the true walls.
    pub unfinished: f64,
    pub shape: f64,
    /// If the round was checked.
    pub correction: Option<Correction>,
}

/// What a check finds at the next degree.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Correction {
    pub value: f64,
    /// The share of the indicated error that is left there.
    pub fall: f64,
}

/// Sums of the cells' parts in the error of a goal.
#[derive(Clone, Copy, Default)]
pub struct Indication {
    /// Of their sizes, which is the indicated error.
    pub whole: f64,
    /// With their signs, if the flow is steady; and of those that never have any.
    pub net: f64,
    pub unsigned: f64,
    /// The net effect of the data that quadrature has missed.
    pub missed: f64,
}

impl Indication {
    /// Parts of mixed signs leave only a share of their sum. Those of one sign, as at a corner or in creeping flow, all
    /// count, and the jumps show but some of each.
    pub fn error(self, feeds_back: bool) -> f64 {
        INDICATED_SHARES[usize::from(feeds_back)] * self.whole
            + NET_MULTIPLE * self.net.abs()
            + self.unsigned
            + SAFETY * self.missed
    }
}

/// The parts of a bar. Those that cannot be told yet are infinite.
#[derive(Clone, Copy, Serialize)]
pub struct Bar {
    pub space: f64,
    pub time: f64,
    pub unfinished: f64,
    pub shape: f64,
    #[serde(skip)]
    pub value: f64,
    #[serde(skip)]
    pub is_trusted: bool,
}

impl Round {
    fn is_steady(&self) -> bool {
        self.step_power == 0.0
    }

    pub fn has_space_of(&self, other: &Self) -> bool {
        (self.degree, self.refinements) == (other.degree, other.refinements)
    }
}

/// The last round of each mesh and degree, the newest first.
pub fn last_by_space(rounds: &[Round]) -> impl Iterator<Item = &Round> {
    rounds.chunk_by(Round::has_space_of).rev().map(|alike| &alike[alike.len() - 1])
}

/// Of those rounds.
pub fn readings_by_space(rounds: &[Round], goal: usize) -> impl Iterator<Item = Reading> {
    last_by_space(rounds).filter_map(move |round| round.readings[goal])
}

/// In an unsteady run the indicated error finds the cells that matter but may be far too small: by 20 times in a shear
/// layer that has just left a wall. On such a cell several degrees agree on a wrong value, and only refinement shows it.
/// So one of each two changes of the space must be a refinement. This is whether one is among the latest so many.
pub fn is_tested(rounds: &[Round], changes: usize) -> bool {
    let mut spaces = last_by_space(rounds);
    spaces.next().is_some_and(|last| {
        last.is_steady() || spaces.nth(changes - 1).is_some_and(|earlier| earlier.refinements < last.refinements)
    })
}

/// The later of two errors, given their ratio and their difference.
fn remainder(ratio: Option<f64>, difference: f64) -> f64 {
    let ratio = ratio.filter(|ratio| !ratio.is_nan()).map_or(USUAL_RATIO, |ratio| ratio.min(LARGEST_RATIO));
    difference * ratio / (1.0 - ratio)
}

impl Bar {
    /// Of the last of these rounds; `None` if the goal has no value there.
    pub fn of(rounds: &[Round], goal: usize) -> Option<Self> {
        let round = rounds.last()?;
        let last = round.readings[goal]?;
        let power = if round.is_steady() { 1.0 } else { UNSTEADY_POWER };
        let from = |(earlier, age): (Reading, i32)| {
            let ratio = last.indicated.zip(earlier.indicated).map(|(own, earlier)| (own / earlier).powf(power));
            let least = LEAST_RATIO.powi(age);
            remainder(ratio.map(|ratio| if ratio < least { least } else { ratio }), (last.value - earlier.value).abs())
        };
        let estimates: Vec<f64> = readings_by_space(rounds, goal).skip(1).take(COMPARED).zip(1..).map(from).collect();
        let combined = match round.is_steady() {
            true => estimates.iter().copied().reduce(f64::hypot).map(|norm| norm / (estimates.len() as f64).sqrt()),
            false => estimates.iter().copied().reduce(f64::max),
        };
        let unchecked = combined.map(|combined| last.least.hypot(SAFETY * combined));
        let checked = last.correction.map(|Correction { value, fall }| {
            let left = UNCHECKED_SHARE * fall.max(LEAST_RATIO) * unchecked.unwrap_or(last.least);
            left.hypot(SAFETY * (last.value - value))
        });
        Some(Self {
            space: checked.or(unchecked).unwrap_or(f64::INFINITY),
            time: in_time(rounds, goal),
            unfinished: last.unfinished,
            shape: last.shape,
            value: last.value,
            is_trusted: checked.is_some() || (estimates.len() > usize::from(round.was_damped) && is_tested(rounds, 2)),
        })
    }

    pub fn total(self) -> f64 {
        self.space + self.time + self.unfinished + self.shape
    }
}

fn in_time(rounds: &[Round], goal: usize) -> f64 {
    let power = rounds[rounds.len() - 1].step_power;
    let measured = |[longer, shorter]: [&Round; 2]| {
        let (first, second) = (longer.readings[goal]?, shorter.readings[goal]?);
        let error = remainder(Some(shorter.step_power / longer.step_power), (first.value - second.value).abs());
        longer.has_space_of(shorter).then_some(SAFETY * error * power / shorter.step_power)
    };
    let alike = rounds.chunk_by(|a, b| a.has_space_of(b) && a.caution == b.caution);
    let lasts: Vec<&Round> = alike.map(|alike| &alike[alike.len() - 1]).collect();
    let latest = lasts.windows(2).rev().find_map(|pair| measured([pair[0], pair[1]]));
    if power == 0.0 { 0.0 } else { latest.unwrap_or(f64::INFINITY) }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Its errors are `3 indicated` in space, and `-5 step_power` in time.
    fn round(refinements: usize, indicated: f64, step_power: f64) -> Round {
        let value = 1.0 + 3.0 * indicated - 5.0 * step_power;
        let readings = vec![Some(Reading {
            value,
            indicated: Some(indicated),
            least: 0.0,
            unfinished: 0.0,
            shape: 0.0,
            correction: None,
        })];
        let caution = step_power;
        Round { degree: 3, refinements, cells: 1, unknowns: 1, caution, step_power, was_damped: false, readings }
    }

    #[test]
    fn errors_in_proportion_to_their_measures_are_found_exactly() {
        let rounds = [round(0, 0.1, 0.0), round(1, 0.04, 0.0), round(2, 0.01, 0.0)];
        assert!(Bar::of(&rounds[..1], 0).unwrap().total().is_infinite());
        let bar = Bar::of(&rounds, 0).unwrap();
        assert!(bar.is_trusted && (bar.total() - SAFETY * 0.03).abs() < 1e-14);
        let marched = [round(0, 0.1, 0.01), round(0, 0.1, 0.002), round(1, 0.04, 0.001)];
        assert!(Bar::of(&marched[..1], 0).unwrap().time.is_infinite());
        let bar = Bar::of(&marched, 0).unwrap();
        assert!(!bar.is_trusted && (bar.time - SAFETY * 0.005).abs() < 1e-14);
    }

    #[test]
    fn two_rounds_that_agree_by_chance_do_not_shrink_the_bar() {
        let mut rounds = [round(0, 0.1, 0.0), round(1, 0.04, 0.0), round(2, 0.01, 0.0)];
        rounds[1].readings[0].as_mut().unwrap().value = 1.03;
        assert!(Bar::of(&rounds, 0).unwrap().total() > 0.03);
    }

    #[test]
    fn a_check_narrows_a_bar_that_it_confirms_and_widens_one_that_it_refutes() {
        let mut rounds = [round(0, 0.1, 0.0), round(1, 0.04, 0.0)];
        let Bar { value, space, .. } = Bar::of(&rounds, 0).unwrap();
        let mut checked = |change: f64| {
            rounds[1].readings[0].as_mut().unwrap().correction = Some(Correction { value: value + change, fall: 0.3 });
            Bar::of(&rounds, 0).unwrap().space
        };
        assert!((0.1 * space..0.5 * space).contains(&checked(0.0)));
        assert!(checked(-3.0 * space) > 3.0 * space);
    }

    #[test]
    fn an_unsteady_bar_needs_a_refinement_and_a_damped_one_three_rounds() {
        let is_trusted = |spaces: &[(usize, usize)], step_power: f64, was_damped: bool| {
            let made = |&(degree, refinements)| Round { degree, was_damped, ..round(refinements, 0.1, step_power) };
            Bar::of(&Vec::from_iter(spaces.iter().map(made)), 0).unwrap().is_trusted
        };
        let degrees = [(2, 0), (3, 0), (4, 0)];
        assert!(is_trusted(&degrees[..2], 0.0, false) && !is_trusted(&degrees[..2], 0.0, true));
        assert!(is_trusted(&degrees, 0.0, true) && !is_trusted(&degrees, 0.1, false));
        assert!(is_trusted(&[(3, 0), (3, 1), (4, 1)], 0.1, false));
        assert!(!is_trusted(&[(2, 0), (2, 1), (3, 1), (4, 1)], 0.1, false));
    }

    /// DFG 2D-3's largest lift, which is 0.47795. Its last two rounds agree by chance.
    #[test]
    fn an_unsteady_error_may_fall_more_slowly_than_the_indicated_one() {
        let measured = [(1, 0.53213, 0.042), (1, 0.43799, 0.014), (2, 0.49859, 0.002), (2, 0.49583, 0.00048)];
        let made = |(&(refinements, value, indicated), degree)| {
            let mut round = Round { degree, ..round(refinements, indicated, 0.1) };
            round.readings[0].as_mut().unwrap().value = value;
            round
        };
        let bar = Bar::of(&Vec::from_iter(measured.iter().zip([3, 4, 4, 5]).map(made)), 0).unwrap();
        assert!(2.0 * bar.space > bar.value - 0.47795, "{}", bar.space);
    }
}
