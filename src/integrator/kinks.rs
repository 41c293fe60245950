//! The times at which a signal's slope jumps, as at the rows of a table.
//!
//! Where that of a boundary's velocity does, the whole fluid's acceleration jumps with it. A step that ends there, and a
//! next one that knows it, need not be short.

/// The slope must change this many times as much as it does nearby.
const SHARPNESS: f64 = 20.0;
/// A kink that bends the signal by less than this share of its range over one sample's spacing is round-off.
const LEAST: f64 = 1e-9;
const SAMPLES: [usize; 3] = [1 << 14, 1 << 17, 1 << 20];

#[derive(Clone, Copy)]
pub struct Kink {
    pub time: f64,
    /// The jump in the slope, over the signal's range.
    pub strength: f64,
}

/// Those of `signal` from 0 to `end`. They must be some samples apart, so where they crowd, it looks more closely.
pub fn find_kinks(signal: impl Fn(f64) -> f64, end: f64, range: f64) -> Vec<Kink> {
    let mut kinks = Vec::new();
    for count in SAMPLES {
        let spacing = end / count as f64;
        let values: Vec<f64> = (0..=count).map(|index| signal(index as f64 * spacing)).collect();
        // A kink shares its jump between the second differences at the two samples round it.
        let bends: Vec<f64> = values.windows(3).map(|three| three[0] - 2.0 * three[1] + three[2]).collect();
        let (mut is_crowded, mut last_nearby) = (false, 0.0);
        kinks.clear();
        for (index, four) in bends.windows(4).enumerate() {
            let [before, first, second, after] = [four[0], four[1], four[2], four[3]];
            let smooth = 0.5 * (before + after);
            let (jump, nearby) = (first + second - 2.0 * smooth, (after - before).abs());
            let is_bend = jump.abs() > LEAST * range && (first - smooth) * (second - smooth) >= -0.01 * jump * jump;
            if is_bend && jump.abs() > SHARPNESS * nearby.max(smooth.abs()) {
                let time = (index as f64 + 2.0 + (second - smooth) / jump) * spacing;
                // One that is close to a sample shows on both sides of that, and is placed best where all else is calm.
                let is_again = kinks.last().is_some_and(|last: &Kink| time < last.time + spacing);
                if !is_again || nearby < last_nearby {
                    kinks.truncate(kinks.len() - usize::from(is_again));
                    kinks.push(Kink { time, strength: jump.abs() / (spacing * range) });
                    last_nearby = nearby;
                }
            }
            is_crowded |= is_bend && before * first < 0.0 && second * after < 0.0;
        }
        if !is_crowded && kinks.len() < count / 16 {
            break;
        }
    }
    kinks
}

#[cfg(test)]
mod tests {
    use super::*;

    fn times(signal: impl Fn(f64) -> f64, end: f64) -> Vec<f64> {
        find_kinks(signal, end, 1.0).iter().map(|kink| kink.time).collect()
    }

    #[test]
    fn kinks_are_placed_exactly_on_or_between_samples_however_many() {
        for (end, spacing) in [(1.0, 0.125), (1.0, 0.13), (100.05, 0.02)] {
            let found = times(|t| ((t / spacing) % 2.0 - 1.0).abs(), end);
            assert_eq!(found.len(), (end / spacing - 1e-9) as usize, "{spacing}");
            assert!(found.iter().zip(1..).all(|(time, count)| (time / spacing - f64::from(count)).abs() < 1e-6));
        }
        let [kink] = find_kinks(|t| t.sin().abs(), 5.0, 1.0)[..] else { panic!("there is one") };
        assert!((kink.time - std::f64::consts::PI).abs() < 1e-6 && (kink.strength - 2.0).abs() < 1e-3);
    }

    #[test]
    fn smooth_signals_and_jumps_have_none() {
        assert!(times(|t| (40.0 * t).sin() + (-(t - 3.0).powi(2) * 1e3).exp(), 10.0).is_empty());
        assert!(times(|t| f64::from(t > 3.3), 10.0).is_empty());
        assert!(times(|t| (t - 3.3).max(0.0).powi(2), 10.0).is_empty());
    }
}
