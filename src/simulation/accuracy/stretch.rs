//! The times over which a round of an unsteady run is measured, and the goals' values there.
//!
//! If the data repeat, the goals are those of the flow once it has settled, so each round goes on from the last. It is
//! measured on its last three *parts*. The later two give the value, and the three tell how far it is from settled.
//! Otherwise each round repeats the run.

use crate::case::{Case, Goal, Monitor, Statistic};
use crate::mesh::Point;
use crate::monitor::{Signal, Statistics, period};
use serde::{Deserialize, Serialize};

/// A later round has one more than are measured, in which the flow gets used to the mesh.
const PARTS: f64 = 4.0;
/// The periods of the flow in a part. It takes more than one to measure their length.
const PERIODS: f64 = 2.0;
/// The most periods of the data that are looked for in a window.
const MOST_PERIODS: u32 = 64;
/// An oscillation below this share of a signal is noise.
const NEGLIGIBLE: f64 = 1e-5;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Stretch {
    pub start: f64,
    pub end: f64,
    /// The length of each part, if the flow may settle.
    pub part: Option<f64>,
    /// The least that a part is long, if the data have a period.
    unit: Option<f64>,
}

/// A goal's value, and how far that may be from the settled flow's.
pub struct Measured {
    pub value: f64,
    pub unsettled: f64,
}

/// The times that the case gives for a goal's statistic.
fn given_window(case: &Case, goal: &Goal, end: f64) -> Option<[f64; 2]> {
    let own = if let Monitor::Force(entry) = goal.monitor { case.forces[entry].window } else { None };
    own.or(case.averages.map(|averages| [averages.from, end]))
}

impl Stretch {
    /// `places` are where to compare the data.
    pub fn first(case: &Case, places: &[Point]) -> Option<Self> {
        let time = case.time?;
        let whole = Self { start: 0.0, end: time.end, part: None, unit: None };
        let windows =
            case.goals.iter().map(|goal| given_window(case, goal, time.end).unwrap_or([0.5 * time.end, time.end]));
        let [from, to] = windows.fold([f64::INFINITY; 2], |[from, to], own| [from.min(own[0]), to.min(own[1])]);
        let is_of_the_end = case.goals.iter().any(|goal| goal.statistic == Statistic::Last);
        if from <= 0.0 || to < time.end || (is_of_the_end && time.steady_tolerance.is_none()) {
            return Some(whole);
        }
        let (length, repeats) = (time.end - from, |shift: f64| case.repeats(places, [from, time.end], shift));
        if [0.3713, 2.71].iter().all(|share| repeats(share * length)) {
            return Some(Self { part: Some(length / 3.0), ..whole });
        }
        let mut periods = (1..=MOST_PERIODS).rev().map(|count| length / f64::from(count));
        let period = periods.find(|&period| repeats(period) && repeats(3.0 * length));
        let has_strouhal = case.goals.iter().any(|goal| goal.statistic == Statistic::Strouhal);
        let unit = period.map(|period| if has_strouhal { PERIODS * period } else { period });
        Some(Self { part: unit, unit, ..whole })
    }

    /// As it turned out: a flow that becomes steady ends early.
    pub fn ended_at(self, end: f64) -> Self {
        let part = self.part.map(|part| if end < self.end { part.min(end / 6.0) } else { part });
        Self { end, part, ..self }
    }

    /// The next on the same mesh, twice as long. The first may only have been too short to hold its parts.
    pub fn longer(self) -> Self {
        self.followed_by(self.part.map(|part| if self.end < PARTS * part { part } else { 2.0 * part }))
    }

    /// The next on another mesh, or with other steps, given the period of the flow.
    pub fn next(self, period: Option<f64>) -> Self {
        self.followed_by(self.part.map(|part| self.unit.or(period.map(|period| PERIODS * period)).unwrap_or(part)))
    }

    fn followed_by(self, part: Option<f64>) -> Self {
        part.map_or(self, |length| Self { start: self.end, end: self.end + PARTS * length, part, ..self })
    }

    /// From when the steps and the errors count.
    pub fn watched_from(self) -> f64 {
        self.part.map_or(0.0, |part| (self.end - 2.0 * part).max(0.0))
    }

    /// The period of a signal at its end, if it has one.
    pub fn period(self, signal: &Signal) -> Option<f64> {
        let recent = between(signal, [self.end - 3.0 * self.part?, self.end]);
        period(recent, negligible(recent))
    }

    /// `None` if the goal has no value.
    pub fn measure(self, case: &Case, goal: &Goal, signal: &Signal) -> Option<Measured> {
        let over = |window: [f64; 2]| statistic(case, goal, signal, window).filter(|value| value.is_finite());
        let Some(part) = self.part else {
            let start = if goal.statistic == Statistic::Strouhal { 0.5 * self.end } else { 0.0 };
            let value = over(given_window(case, goal, self.end).unwrap_or([start, self.end]))?;
            return Some(Measured { value, unsettled: 0.0 });
        };
        let (value, mut spread) = (over([self.watched_from(), self.end])?, 0.0_f64);
        for earlier in [0.0, 1.0, 2.0] {
            let end = self.end - earlier * part;
            spread = spread.max((over([end - part, end])? - value).abs());
        }
        // This covers a transient that loses a quarter of its size from part to part, or noise.
        Some(Measured { value, unsettled: 2.0 * spread })
    }
}

fn between(signal: &Signal, [from, to]: [f64; 2]) -> &Signal {
    let last = signal.partition_point(|row| row[0] <= to * (1.0 + 1e-12));
    &signal[signal.partition_point(|row| row[0] < from).min(last)..last]
}

fn negligible(signal: &Signal) -> f64 {
    NEGLIGIBLE * signal.iter().fold(0.0_f64, |most, row| most.max(row[1].abs()))
}

fn statistic(case: &Case, goal: &Goal, signal: &Signal, window: [f64; 2]) -> Option<f64> {
    let (history, counted) = (between(signal, [f64::NEG_INFINITY, window[1]]), between(signal, window));
    let [_, last] = *counted.last()?;
    Some(match (goal.statistic, goal.monitor) {
        (Statistic::Mean, _) => {
            let statistics = Statistics::new(history, counted.len(), negligible(counted));
            let is_covered = statistics.periods.is_none() && counted.len() < history.len();
            if is_covered { crate::monitor::mean_between(signal, window) } else { statistics.mean }
        }
        (Statistic::Min, _) => -peak(counted, -1.0),
        (Statistic::Max, _) => peak(counted, 1.0),
        (Statistic::Amplitude, _) => 0.5 * (peak(counted, 1.0) + peak(counted, -1.0)),
        (Statistic::Strouhal, Monitor::Force(entry)) => {
            case.forces[entry].strouhal(period(counted, negligible(counted))?)
        }
        (Statistic::Last | Statistic::Strouhal, _) => last,
    })
}

/// The largest of the signal times a sign. Between two steps it is the top of the parabola through three.
fn peak(signal: &Signal, sign: f64) -> f64 {
    let value = |index: usize| sign * signal[index][1];
    let top = (0..signal.len()).max_by(|&a, &b| value(a).total_cmp(&value(b))).expect("there are rows");
    if top == 0 || top + 1 == signal.len() {
        return value(top);
    }
    let [before, after] = [top, top + 1].map(|index| signal[index][0] - signal[index - 1][0]);
    let [rise, fall] = [(value(top) - value(top - 1)) / before, (value(top + 1) - value(top)) / after];
    let (slope, curvature) =
        ((rise * after + fall * before) / (before + after), 2.0 * (fall - rise) / (before + after));
    value(top) + if curvature < 0.0 { -0.5 * slope * slope / curvature } else { 0.0 }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_peak_between_uneven_steps_is_found() {
        let signal = [0.0, 0.7, 1.1, 2.0].map(|t: f64| [t, 3.0 - (t - 0.93).powi(2)]);
        assert!((super::peak(&signal, 1.0) - 3.0).abs() < 1e-14);
        assert_eq!(super::peak(&signal, -1.0), -signal[3][1]);
    }
}
