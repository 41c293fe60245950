//! Extrema, means and the Strouhal number of a force history.

use crate::case::Force;
use serde::Serialize;

#[derive(Serialize)]
pub struct Statistics {
    pub last: f64,
    pub min: f64,
    pub max: f64,
    pub time_of_min: f64,
    pub time_of_max: f64,
    pub mean: f64,
}

#[derive(Serialize)]
pub struct ForceStatistics {
    /// The times of the first and last rows that count.
    pub window: [f64; 2],
    pub cd: Statistics,
    pub cl: Statistics,
    pub cm: Statistics,
    /// From the lift; `None` unless it oscillates.
    pub strouhal: Option<f64>,
}

impl ForceStatistics {
    /// `rows` are t, cd, cl and cm. Without a window all count, and the later half for the frequency.
    pub fn new(force: &Force, rows: &[[f64; 4]]) -> Option<Self> {
        let between = |[from, to]: [f64; 2]| {
            &rows[rows.partition_point(|row| row[0] < from)..rows.partition_point(|row| row[0] <= to)]
        };
        let end = rows.last()?[0];
        let counted = force.window.map_or(rows, between);
        let frequency = lift_frequency(between(force.window.unwrap_or([0.5 * end, end])));
        Some(Self {
            window: [counted.first()?[0], counted.last()?[0]],
            cd: Statistics::new(counted, 1),
            cl: Statistics::new(counted, 2),
            cm: Statistics::new(counted, 3),
            strouhal: frequency.map(|frequency| frequency * force.reference_length / force.reference_velocity),
        })
    }
}

impl Statistics {
    fn new(rows: &[[f64; 4]], column: usize) -> Self {
        let (first, last) = (rows[0], rows[rows.len() - 1]);
        let (mut low, mut high) = (first, first);
        for &row in rows {
            low = if row[column] < low[column] { row } else { low };
            high = if row[column] > high[column] { row } else { high };
        }
        let integral: f64 =
            rows.windows(2).map(|pair| 0.5 * (pair[0][column] + pair[1][column]) * (pair[1][0] - pair[0][0])).sum();
        let mean = if rows.len() > 1 { integral / (last[0] - first[0]) } else { last[column] };
        Self {
            last: last[column],
            min: low[column],
            max: high[column],
            time_of_min: low[0],
            time_of_max: high[0],
            mean,
        }
    }
}

/// From the times at which the lift rises through its mean. A rise counts only after a real dip, so that
/// ripples and round-off do not.
fn lift_frequency(rows: &[[f64; 4]]) -> Option<f64> {
    let (lift, drag) = (Statistics::new(rows.get(..rows.len().max(3))?, 2), Statistics::new(rows, 1));
    let dip = (0.2 * (lift.mean - lift.min)).max(1e-7 * (drag.mean.abs() + lift.mean.abs()));
    let (mut dipped, mut rises) = (false, Vec::new());
    for pair in rows.windows(2) {
        let (before, after) = (pair[0][2] - lift.mean, pair[1][2] - lift.mean);
        dipped |= before < -dip;
        if dipped && before < 0.0 && after >= 0.0 {
            rises.push(pair[0][0] + (pair[1][0] - pair[0][0]) * before / (before - after));
            dipped = false;
        }
    }
    (rises.len() > 1).then(|| (rises.len() - 1) as f64 / (rises[rises.len() - 1] - rises[0]))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn force(window: Option<[f64; 2]>) -> Force {
        Force { name: String::new(), reference_velocity: 2.0, reference_length: 0.1, centre: [0.0; 2], window }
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
    fn a_steady_lift_has_no_frequency() {
        let rows = history(|t| 0.01 + 1e-13 * (1e3 * t).sin());
        assert_eq!(ForceStatistics::new(&force(None), &rows).unwrap().strouhal, None);
    }
}
