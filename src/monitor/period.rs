//! The fundamental period of a signal with uneven steps, if it has one.
//!
//! The signal is compared with itself a lag later, as in McLeod and Wyvill's pitch detector. The mismatch
//! `sum (a - b)^2 / sum (a^2 + b^2)` of the deviations from the mean is 0 at a period, and 1 for noise. Harmonics
//! do not fool it, as they do a count of crossings; the crossings then only sharpen the result.

use std::f64::consts::TAU;

/// Times, increasing, and values; linear in between.
pub type Signal = [[f64; 2]];

/// The share of the time at each extreme that is clipped, which removes the spikes of an impulsive start.
const CLIPPED: f64 = 0.03;
/// A lag with a larger mismatch is no period.
const LARGEST_MISMATCH: f64 = 0.5;
/// A longer lag is the fundamental if it lowers the mismatch by this, and its own tone is this share of the signal.
const BETTER_BY: f64 = 0.05;
const FAINTEST_TONE: f64 = 0.1;
/// A period of fewer steps is the integrator's ringing.
const FEWEST_STEPS: usize = 8;
/// An oscillation that ends with less of the swing that it began with is dying out.
const SUSTAINED: f64 = 0.5;
/// The fewest samples, and the most lags.
const RESOLUTION: usize = 1024;

/// `None` unless there are one and a half periods of a sustained oscillation that swings by more than `negligible`.
pub fn period(signal: &Signal, negligible: f64) -> Option<f64> {
    if signal.len() <= FEWEST_STEPS || !signal.as_flattened().iter().all(|value| value.is_finite()) {
        return None;
    }
    let (start, end) = (signal[0][0], signal[signal.len() - 1][0]);
    let (level, _) = deviations(signal, RESOLUTION);
    let rises = rises(signal, level);
    let (_, samples) = deviations(signal, RESOLUTION.max((32 * rises.len()).min(2 * signal.len())));
    let lag = fundamental_lag(&samples)?;
    let period = lag * (end - start) / samples.len() as f64;

    let cycle = lag.ceil() as usize;
    let [first, last] = [&samples[..cycle], &samples[samples.len() - cycle..]].map(swing);
    let steps = signal.len() - signal.partition_point(|row| row[0] < end - period);
    (last > negligible && last > SUSTAINED * first && steps >= FEWEST_STEPS).then(|| sharpen(period, rises))
}

pub fn value_at(signal: &Signal, time: f64) -> f64 {
    let next = signal.partition_point(|row| row[0] <= time).clamp(1, signal.len() - 1);
    let ([t0, before], [t1, after]) = (signal[next - 1], signal[next]);
    before + (after - before) * (time - t0) / (t1 - t0)
}

/// The mean of evenly spaced, clipped samples, and their deviations from it.
fn deviations(signal: &Signal, count: usize) -> (f64, Vec<f64>) {
    let (start, step) = (signal[0][0], (signal[signal.len() - 1][0] - signal[0][0]) / count as f64);
    let samples: Vec<f64> = (0..count).map(|index| value_at(signal, start + (index as f64 + 0.5) * step)).collect();
    let mut sorted = samples.clone();
    sorted.sort_unstable_by(f64::total_cmp);
    let outliers = (CLIPPED * count as f64) as usize;
    let clipped = samples.iter().map(|sample| sample.max(sorted[outliers]).min(sorted[count - 1 - outliers]));
    let mean = clipped.clone().sum::<f64>() / count as f64;
    (mean, clipped.map(|sample| sample - mean).collect())
}

fn swing(samples: &[f64]) -> f64 {
    samples.iter().copied().fold(f64::MIN, f64::max) - samples.iter().copied().fold(f64::MAX, f64::min)
}

/// In samples.
fn fundamental_lag(samples: &[f64]) -> Option<f64> {
    let mismatch = |lag: usize| {
        let pairs = samples.iter().zip(&samples[lag..]);
        let (apart, size) =
            pairs.fold((0.0, 0.0), |(apart, size), (a, b)| (apart + (a - b) * (a - b), size + a * a + b * b));
        apart / size
    };
    let mismatches: Vec<f64> = (0..=RESOLUTION.min(2 * samples.len() / 3)).map(mismatch).collect();
    // Each stretch of lags below 1, after the one that starts at no lag, offers its best.
    let lags: Vec<usize> = (0..mismatches.len()).collect();
    let stretches = lags.chunk_by(|&a, &b| (mismatches[a] < 1.0) == (mismatches[b] < 1.0)).skip(1);
    let offers =
        stretches.filter_map(|lags| lags.iter().copied().min_by(|&a, &b| mismatches[a].total_cmp(&mismatches[b])));
    let periods = offers.filter(|&lag| lag + 1 < mismatches.len() && mismatches[lag] < LARGEST_MISMATCH);
    let lag = periods.reduce(|best, longer| {
        let is_better = mismatches[longer] < mismatches[best] - BETTER_BY && tone(samples, longer) > FAINTEST_TONE;
        if is_better { longer } else { best }
    })?;
    // The vertex of the parabola through its neighbours.
    let [before, at, after] = [lag - 1, lag, lag + 1].map(|lag| mismatches[lag]);
    Some(lag as f64 + 0.5 * (before - after) / (before - 2.0 * at + after).max(f64::MIN_POSITIVE))
}

/// The root mean square of the Fourier component with this period, over that of the signal.
fn tone(samples: &[f64], period: usize) -> f64 {
    let whole = &samples[samples.len() % period..];
    let part = |wave: fn(f64) -> f64| {
        (0..).zip(whole).map(|(index, sample)| sample * wave(TAU * f64::from(index) / period as f64)).sum::<f64>()
    };
    let square: f64 = whole.iter().map(|sample| sample * sample).sum();
    part(f64::cos).hypot(part(f64::sin)) * (2.0 / (square * whole.len() as f64)).sqrt()
}

/// The time and the slope of each rise through `level`.
fn rises(signal: &Signal, level: f64) -> Vec<[f64; 2]> {
    let rise = |pair: &Signal| {
        let ([t0, before], [t1, after]) = (pair[0], pair[1]);
        let slope = (after - before) / (t1 - t0);
        (before < level && after >= level).then(|| [t0 + (level - before) / slope, slope])
    };
    let mut rises = Vec::with_capacity(signal.len() / 2);
    rises.extend(signal.windows(2).filter_map(rise));
    rises
}

/// Follows the steepest rise of the last period back from cycle to cycle, and returns their mean length.
fn sharpen(rough: f64, mut rises: Vec<[f64; 2]>) -> f64 {
    let recent = rises.iter().filter(|rise| rise[0] > rises[rises.len() - 1][0] - 0.9 * rough);
    let Some(&[last, slope]) = recent.max_by(|a, b| a[1].total_cmp(&b[1])) else { return rough };
    // A far steeper one belongs to a spike.
    rises.retain(|rise| rise[1] < 3.0 * slope);
    let (mut time, mut cycles, mut period) = (last, 0.0, rough);
    while time > rises[0][0] {
        (time, cycles) = (time - rough, cycles + 1.0);
        let next = rises.partition_point(|rise| rise[0] < time);
        let around = rises[next.saturating_sub(1)..].iter().take(2).map(|rise| rise[0]);
        let nearest = around.min_by(|a, b| (a - time).abs().total_cmp(&(b - time).abs()));
        if let Some(found) = nearest.filter(|found| (found - time).abs() < 0.15 * rough) {
            (time, period) = (found, (last - found) / cycles);
        }
    }
    period
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With steps that vary by a factor of three.
    fn period_of(end: f64, signal: impl Fn(f64) -> f64) -> Option<f64> {
        let times = std::iter::successors(Some(0.0_f64), |t| Some(t + 0.004 + 0.002 * (1.7 * t).sin()));
        period(&times.take_while(|&t| t <= end).map(|t| [t, signal(t)]).collect::<Vec<_>>(), 1e-6)
    }

    fn wave(frequency: f64, t: f64) -> f64 {
        (TAU * frequency * t).sin()
    }

    #[test]
    fn harmonics_spikes_and_modulation_leave_the_fundamental() {
        type Lift = fn(f64) -> f64;
        let examples: [(Lift, f64); 7] = [
            (|t| wave(1.0, t) + 0.9 * (3.0 * TAU * t + 2.0).sin(), 1e-4),
            (|t| 0.3 * wave(1.0, t) + wave(2.0, t + 0.1), 1e-4),
            (|t| 5.0 + wave(1.0, t).powi(9) + 0.5 * wave(1.0, t), 1e-4),
            (|t| wave(1.0, t) + if t < 0.04 { 1e4 * (900.0 * t).cos() } else { 0.0 }, 1e-3),
            (|t| wave(1.0, t) * (0.1 * t).min(3.0).exp(), 1e-2),
            (|t| wave(1.0, t) + 0.2 * wave(13.37, t), 2e-2),
            (|t| wave(1.0, t) + 0.3 * wave(1.3, t), 4e-2),
        ];
        for (index, (signal, tolerance)) in examples.into_iter().enumerate() {
            for end in [2.3, 7.7, 300.0] {
                let period = period_of(end, signal).unwrap_or(f64::NAN);
                assert!((period - 1.0).abs() < tolerance, "signal {index} to t = {end}: {period}");
            }
        }
    }

    #[test]
    fn noise_trends_and_dying_waves_have_no_period() {
        let examples: [fn(f64) -> f64; 8] = [
            |_| 1.0,
            |t| fastrand::Rng::with_seed(t.to_bits()).f64(),
            |t| 1.0 + 1e-9 * wave(1.0, t),
            |t| (t - 5.0).tanh(),
            |t| 1.0 / (t + 0.01).sqrt(),
            |t| wave(1.0, t) * (-0.2 * t).exp(),
            |t| wave(0.12, t),
            |t| wave(70.0, t),
        ];
        for (index, signal) in examples.into_iter().enumerate() {
            assert_eq!(period_of(10.0, signal), None, "signal {index}");
        }
    }
}
