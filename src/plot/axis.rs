//! Round tick values, their labels, and the frame that carries them.

use super::Point;
use super::canvas::{Anchor, Canvas, Font, INK, Pen};
use super::window::Interval;

pub const RULE: Pen = Pen::solid(INK, 1.0);
pub const TICK_LENGTH: f64 = 6.0;

pub struct Axis {
    pub range: Interval,
    pub ticks: Vec<(f64, String)>,
}

impl Axis {
    /// At most about `count` ticks, at multiples of 1, 2 or 5 times a power of ten.
    pub fn linear(range: Interval, count: f64) -> Self {
        let least_step = range.length() / count.max(2.0);
        let power = 10f64.powf(least_step.log10().floor());
        let steps = [1.0, 2.0, 5.0].map(|multiple| multiple * power);
        let step = steps.into_iter().find(|&step| step >= least_step).unwrap_or(10.0 * power);
        let last_digit = decade(step);
        let label = |value: f64| match value {
            0.0 => "0".to_owned(),
            _ if (1e-3..1e6).contains(&range.magnitude()) => {
                format!("{value:.*}", (-last_digit).max(0) as usize)
            }
            _ => format!("{value:.*e}", (decade(value) - last_digit).max(0) as usize),
        };
        Self { range, ticks: multiples(step, range).map(|value| (value, label(value).replace('-', "−"))).collect() }
    }

    /// `range` holds decimal logarithms; the ticks are at powers of ten.
    pub fn logarithmic(range: Interval, count: f64) -> Self {
        let superscript = |letter: char| match letter.to_digit(10) {
            Some(digit) => ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'][digit as usize],
            None => '⁻',
        };
        let label = |power: f64| format!("10{}", String::from_iter(power.to_string().chars().map(superscript)));
        let ticks = multiples((range.length() / count).ceil(), range).map(|power| (power, label(power)));
        Self { range, ticks: ticks.collect() }
    }

    pub fn label_width(&self) -> f64 {
        self.ticks.iter().map(|(_, label)| Font::TICK.width(label)).fold(0.0, f64::max)
    }
}

fn multiples(step: f64, range: Interval) -> impl Iterator<Item = f64> {
    // A tick that misses an end by less than a pixel is kept.
    let range = range.padded(1e-3 * range.length());
    ((range.low / step).ceil() as i64..=(range.high / step).floor() as i64).map(move |k| k as f64 * step)
}

/// The place of the leading digit: 0 for units, -1 for tenths.
fn decade(value: f64) -> i32 {
    (value.abs().log10() + 1e-9).floor() as i32
}

/// A value rounded to `digits` significant digits, without trailing zeros.
pub fn number(value: f64, digits: usize) -> String {
    let rounded = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    let text = match rounded {
        0.0 => "0".to_owned(),
        _ if (1e-3..1e6).contains(&rounded.abs()) => format!("{rounded}"),
        _ => format!("{rounded:e}"),
    };
    text.replace('-', "−")
}

/// A rectangle of whole pixels on a canvas, and the values along its sides.
pub struct Frame {
    pub corner: Point,
    pub size: [f64; 2],
    pub x: Axis,
    pub y: Axis,
}

impl Frame {
    /// The room below a frame for its ticks and label.
    pub const FOOT: f64 = 78.0;

    /// The room left of a frame for tick labels of this width and the axis label.
    pub fn margin(label_width: f64) -> f64 {
        (label_width + 66.0).ceil()
    }

    /// Pixels from the frame's top left corner.
    pub fn offset(&self, [x, y]: Point) -> Point {
        [self.x.range.fraction(x) * self.size[0], (1.0 - self.y.range.fraction(y)) * self.size[1]]
    }

    /// Where the ticks of x and y are, from the corner; on pixel centres, where a thin line is sharp.
    pub fn tick_offsets(&self) -> [Vec<f64>; 2] {
        [(0, &self.x), (1, &self.y)].map(|(k, axis)| {
            let offsets = axis.ticks.iter().map(|&(value, _)| self.offset([value; 2])[k]);
            offsets.map(|offset| (offset * (1.0 + 1.0 / self.size[k])).round() - 0.5).collect()
        })
    }

    /// `margin` is the room that was left for the y axis.
    pub fn draw(&self, canvas: &mut Canvas, [x_label, y_label]: [&str; 2], margin: f64) {
        let [left, top] = self.corner;
        let [right, bottom] = [left + self.size[0], top + self.size[1]];
        let [x0, y0, x1, y1] = [left - 0.5, top - 0.5, right + 0.5, bottom + 0.5];
        canvas.line([[x0, y0], [x1, y0], [x1, y1], [x0, y1], [x0, y0]], RULE);
        let [columns, rows] = self.tick_offsets();
        for (offset, (_, label)) in columns.iter().zip(&self.x.ticks) {
            canvas.line([[left + offset, y1], [left + offset, y1 + TICK_LENGTH]], RULE);
            canvas.text(label, [left + offset, bottom + 22.0], Anchor::Centre, Font::TICK);
        }
        for (offset, (_, label)) in rows.iter().zip(&self.y.ticks) {
            canvas.line([[x0, top + offset], [x0 - TICK_LENGTH, top + offset]], RULE);
            canvas.text(label, [left - 12.0, top + offset], Anchor::Right, Font::TICK);
        }
        canvas.text(x_label, [0.5 * (left + right), bottom + 52.0], Anchor::Centre, Font::LABEL);
        canvas.text(y_label, [left - margin + 28.0, 0.5 * (top + bottom)], Anchor::Sideways, Font::LABEL);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: Axis) -> String {
        axis.ticks.into_iter().map(|(_, label)| label).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round_and_distinct() {
        let linear = |low, high| labels(Axis::linear(Interval { low, high }, 5.0));
        assert_eq!(linear(-0.25, 0.41), "−0.2 0 0.2 0.4");
        assert_eq!(linear(3.2201, 3.2238), "3.221 3.222 3.223");
        assert_eq!(linear(0.0, 1.6e-7), "0 5e−8 1.0e−7 1.5e−7");
        assert_eq!(labels(Axis::logarithmic(Interval { low: -12.0, high: 0.5 }, 3.0)), "10⁻¹⁰ 10⁻⁵ 10⁰");
    }

    #[test]
    fn numbers_keep_their_significant_digits() {
        assert_eq!([0.1 + 0.2, -1234.56, 2.5e-9, -0.0].map(|x| number(x, 4)), ["0.3", "−1235", "2.5e−9", "0"]);
    }
}
