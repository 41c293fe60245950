//! Extrema, means and the Strouhal number of a force history.

use super::period::{Signal, period, value_at};
use crate::case::Force;
use serde::Serialize;

/// A swing below this share of the whole force is the solvers' noise.
const NEGLIGIBLE: f64 = 1e-4;
/// A window that misses a whole number of periods by less than this share of one is stretched to hold them.
const SHORTFALL: f64 = 0.05;

#[derive(Serialize)]
pub struct Statistics {
    pub last: f64,
    pub min: f64,
    pub max: f64,
    pub time_of_min: f64,
    pub time_of_max: f64,
    pub mean: f64,
    /// The whole periods, up to the last row, that the mean is over; `None` if it is over all the rows.
    pub periods: Option<u64>,
}

#[derive(Serialize)]
pub struct ForceStatistics {
    /// The times of the first and last rows that count.
    pub window: [f64; 2],
    pub cd: Statistics,
    pub cl: Statistics,
    pub cm: Statistics,
    /// From the lift; `None` unless it keeps oscillating.
    pub strouhal: Option<f64>,
}

impl ForceStatistics {
    /// `rows` are t, cd, cl and cm. Without a window all count, and the later half for the frequency.
    pub fn new(force: &Force, rows: &[[f64; 4]]) -> Option<Self> {
        let between = |[from, to]: [f64; 2]| {
            &rows[rows.partition_point(|row| row[0] < from)..rows.partition_point(|row| row[0] <= to)]
        };
        let counted = force.window.map_or(rows, between);
        let (first, last) = (counted.first()?, counted.last()?);
        let negligible = NEGLIGIBLE * last[1].hypot(last[2]);
        let signal =
            |rows: &[[f64; 4]], column: usize| rows.iter().map(|row| [row[0], row[column]]).collect::<Vec<_>>();
        let history = between([f64::NEG_INFINITY, last[0]]);
        let [cd, cl, cm] = [1, 2, 3].map(|column| Statistics::new(&signal(history, column), counted.len(), negligible));
        let lift = signal(between(force.window.unwrap_or([0.5 * last[0], last[0]])), 2);
        let strouhal = period(&lift, negligible).map(|period| force.strouhal(period));
        Some(Self { window: [first[0], last[0]], cd, cl, cm, strouhal })
    }
}

impl Statistics {
    /// Of the last `counted` rows.
    pub fn new(history: &Signal, counted: usize, negligible: f64) -> Self {
        let signal = &history[history.len() - counted..];
        let (first, [end, last]) = (signal[0], signal[signal.len() - 1]);
        let (mut low, mut high) = (first, first);
        for &row in signal {
            low = if row[1] < low[1] { row } else { low };
            high = if row[1] > high[1] { row } else { high };
        }
        let earliest = |period: f64| history[0][0].max(first[0] - SHORTFALL * period);
        let whole = period(signal, negligible).map(|period| (((end - earliest(period)) / period).floor(), period));
        let start = whole.map_or(first[0], |(count, period)| end - count * period);
        Self {
            last,
            min: low[1],
            max: high[1],
            time_of_min: low[0],
            time_of_max: high[0],
            mean: if signal.len() > 1 { mean_between(history, [start, end]) } else { last },
            periods: whole.map(|(count, _)| count as u64),
        }
    }
}

/// By the trapezoidal rule.
pub fn mean_between(signal: &Signal, [start, end]: [f64; 2]) -> f64 {
    let (mut before, mut integral) = ([start, value_at(signal, start)], 0.0);
    let inside = signal.iter().copied().filter(|row| row[0] > start && row[0] < end);
    for row in inside.chain([[end, value_at(signal, end)]]) {
        integral += 0.5 * (before[1] + row[1]) * (row[0] - before[0]);
        before = row;
    }
    integral / (before[0] - start)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn force(window: Option<[f64; 2]>) -> Force {
        Force {
            name: String::new(),
            reference_velocity: 2.0,
            reference_length: 0.1,
            reference_area: None,
            directions: Force::AXES,
            centre: [0.0; 3],
            window,
        }
    }

    fn history(lift: impl Fn(f64) -> f64) -> Vec<[f64; 4]> {
        (1..=10_000).map(|step| f64::from(step) * 1e-3).map(|t| [t, t, lift(t), 0.0]).collect()
    }

    #[test]
    fn a_rippled_sine_gives_its_frequency_and_extrema() {
        let tau = std::f64::consts::TAU;
        let rows = history(|t| 0.3 + (3.0 * tau * t).sin() + 0.05 * (90.0 * tau * t).sin());
        let statistics = ForceStatistics::new(&force(Some([4.0, 8.0])), &rows).unwrap();
        assert!((statistics.strouhal.unwrap() - 0.15).abs() < 1e-6);
        assert!((statistics.cl.mean - 0.3).abs() < 1e-4);
        assert!((statistics.cd.max - 8.0).abs() < 2e-3 && (statistics.cd.mean - 6.0).abs() < 2e-3);
    }

    #[test]
    fn a_mean_is_over_whole_periods() {
        let rows = history(|t| 0.3 + (std::f64::consts::TAU * t).sin());
        let statistics = ForceStatistics::new(&force(Some([4.0, 6.5])), &rows).unwrap();
        assert!((statistics.cl.mean - 0.3).abs() < 1e-6, "over the whole window it is 0.427");
        assert_eq!((statistics.cl.periods, statistics.cd.periods), (Some(2), None));
        let nearly = ForceStatistics::new(&force(Some([4.02, 7.0])), &rows).unwrap().cl;
        assert!(nearly.periods == Some(3) && (nearly.mean - 0.3).abs() < 1e-6);
    }

    #[test]
    fn a_steady_lift_has_no_frequency() {
        let rows = history(|t| 0.01 + 1e-13 * (1e3 * t).sin());
        assert_eq!(ForceStatistics::new(&force(None), &rows).unwrap().strouhal, None);
    }
}
