//! Perceptual colour maps, and ranges for them that a singularity cannot wash out.

use super::canvas::Rgb;
use super::window::{Interval, is_drawable};

/// Marks the values that a failed run left infinite or undefined.
const UNDEFINED: Rgb = [150; 3];
const SHADES: usize = 256;

#[derive(Clone, Copy)]
pub enum Palette {
    /// For quantities that cannot be negative.
    Magnitude,
    /// For quantities whose zero means nothing.
    Level,
    /// Blue below zero and red above it.
    Signed,
}

pub struct ColourScale {
    /// The values that get distinct colours.
    pub range: Interval,
    /// The values that occur.
    pub extremes: Interval,
    shades: Vec<Rgb>,
}

impl ColourScale {
    /// `pixels` are samples of equal area, so a quantile of them is a share of the picture.
    /// `nodal` adds the peaks that fall between pixels.
    pub fn new(palette: Palette, pixels: &[f64], nodal: impl Iterator<Item = f64>) -> Self {
        let extremes = Interval::spanning(pixels.iter().copied().chain(nodal));
        let extremes = extremes.unwrap_or(Interval::around(0.0, 0.0));
        let bulk = bulk(palette, pixels).filter(|bulk| bulk.length() > 1e-6 * extremes.length());
        let robust = bulk.map_or(extremes, |bulk| bulk.relaxed_towards(extremes, 0.25));
        let range = match palette {
            Palette::Magnitude if robust.high > 0.0 => Interval { low: 0.0, high: robust.high },
            Palette::Magnitude => Interval { low: 0.0, high: 1.0 },
            Palette::Level => robust.resolvable(),
            Palette::Signed => Interval::around(0.0, robust.magnitude()).resolvable(),
        };
        let shade = |k| {
            let fraction = k as f64 / (SHADES - 1) as f64;
            match palette {
                Palette::Magnitude => colorous::VIRIDIS.eval_continuous(fraction),
                Palette::Level => colorous::PLASMA.eval_continuous(fraction),
                Palette::Signed => colorous::RED_BLUE.eval_continuous(1.0 - fraction),
            }
        };
        Self { range, extremes, shades: (0..SHADES).map(|k| shade(k).into_array()).collect() }
    }

    pub fn colour(&self, value: f64) -> Rgb {
        if !is_drawable(value) {
            return UNDEFINED;
        }
        self.shades[((self.range.fraction(value) * SHADES as f64) as usize).min(SHADES - 1)]
    }

    /// Whether values lie visibly below and above the range.
    pub fn clips(&self) -> [bool; 2] {
        let shown = self.range.padded(0.002 * self.range.length());
        [self.extremes.low < shown.low, self.extremes.high > shown.high]
    }
}

/// The values of most of the picture: without the outermost 0.2 % at each end, and within a few typical
/// deviations of the background, since wall layers and singular corners can cover more than that share.
fn bulk(palette: Palette, pixels: &[f64]) -> Option<Interval> {
    // A prime stride thins a picture without keeping to a few of its columns.
    let mut sample: Vec<f64> = pixels.iter().copied().step_by(13).filter(|&value| is_drawable(value)).collect();
    let trimmed = Interval { low: quantile(&mut sample, 0.002)?, high: quantile(&mut sample, 0.998)? };
    let (background, reach) = match palette {
        Palette::Magnitude => return Some(trimmed),
        Palette::Level => (quantile(&mut sample, 0.5)?, 10.0),
        Palette::Signed => (0.0, 6.0),
    };
    let mut deviations: Vec<f64> = sample.iter().map(|value| (value - background).abs()).collect();
    // An undisturbed far field says nothing about the features.
    let quiet = 0.02 * quantile(&mut deviations, 0.99)?;
    deviations.retain(|&deviation| deviation > quiet);
    Some(trimmed.intersection(Interval::around(background, reach * quantile(&mut deviations, 0.5)?)))
}

fn quantile(values: &mut [f64], share: f64) -> Option<f64> {
    let place = (share * values.len().checked_sub(1)? as f64).round() as usize;
    Some(*values.select_nth_unstable_by(place, f64::total_cmp).1)
}

/// The colour of one of `count` curves: distinct hues for a few, a gradient for many.
pub fn curve_colour(index: usize, count: usize) -> Rgb {
    match colorous::CATEGORY10.get(..count) {
        Some(hues) => hues[index],
        None => colorous::VIRIDIS.eval_continuous(0.9 * index as f64 / count as f64),
    }
    .into_array()
}

/// Light enough for the mesh to show on it. Beyond the first few, ranks step round the hues by the
/// golden angle, which never repeats one.
pub fn rank_colour(rank: usize) -> Rgb {
    let hue = match colorous::TABLEAU10.get(rank) {
        Some(&hue) => hue,
        None => colorous::SINEBOW.eval_continuous((0.381_966 * rank as f64).fract()),
    };
    hue.into_array().map(|channel| 255 - (0.6 * f64::from(255 - channel)) as u8)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ramp() -> Vec<f64> {
        (0..=10_000).map(|k| f64::from(k) / 10_000.0).collect()
    }

    #[test]
    fn a_singularity_is_clipped_and_a_smooth_field_is_not() {
        let smooth = ColourScale::new(Palette::Level, &ramp(), [].into_iter());
        assert_eq!((smooth.range, smooth.clips()), (Interval { low: 0.0, high: 1.0 }, [false, false]));
        let singular = ColourScale::new(Palette::Level, &ramp(), [500.0].into_iter());
        assert!(singular.range.high <= 1.0);
        assert_eq!((singular.extremes.high, singular.clips()), (500.0, [false, true]));
    }

    #[test]
    fn a_signed_scale_is_centred_on_zero() {
        let scale = ColourScale::new(Palette::Signed, &ramp(), [].into_iter());
        assert_eq!(scale.range, Interval::around(0.0, 1.0));
        assert!(scale.colour(0.0).iter().all(|&channel| channel > 230));
        assert!(scale.colour(1.0)[0] > scale.colour(1.0)[2]);
    }
}
