//! Ranges of values, and the rectangle of the flow that a picture shows.

use super::Point;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    /// The extremes of the drawable values, if there are any.
    pub fn spanning(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        let points = values.into_iter().filter(|&value| is_drawable(value));
        points.map(|value| Self::around(value, 0.0)).reduce(Self::union)
    }

    pub fn around(middle: f64, reach: f64) -> Self {
        Self { low: middle - reach, high: middle + reach }
    }

    pub fn union(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    pub fn intersection(self, other: Self) -> Self {
        Self { low: self.low.max(other.low), high: self.high.min(other.high) }
    }

    pub fn length(self) -> f64 {
        self.high - self.low
    }

    pub fn middle(self) -> f64 {
        0.5 * (self.low + self.high)
    }

    pub fn magnitude(self) -> f64 {
        self.low.abs().max(self.high.abs())
    }

    pub fn contains(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    /// 0 at the low end and 1 at the high end.
    pub fn fraction(self, value: f64) -> f64 {
        (value - self.low) / self.length()
    }

    pub fn padded(self, margin: f64) -> Self {
        Self { low: self.low - margin, high: self.high + margin }
    }

    /// Widened if the values are all but constant, so that round-off does not fill an axis.
    pub fn resolvable(self) -> Self {
        match self.magnitude() {
            magnitude if magnitude < 1e-100 => Self::around(0.0, 1.0),
            magnitude if self.length() < 1e-5 * magnitude => self.padded(0.01 * magnitude),
            _ => self,
        }
    }

    /// Takes over each end of `full` that is at most `slack` lengths away: clipping it would gain little.
    pub fn relaxed_towards(self, full: Self, slack: f64) -> Self {
        let allowed = self.padded(slack * self.length());
        Self {
            low: if allowed.contains(full.low) { full.low } else { self.low },
            high: if allowed.contains(full.high) { full.high } else { self.high },
        }
    }
}

/// False for NaN and for the last values of a diverging run, whose differences would overflow.
pub fn is_drawable(value: f64) -> bool {
    value.abs() < 1e300
}

/// The extents in x and in y.
pub fn bounds(points: impl IntoIterator<Item = Point>) -> [Interval; 2] {
    let empty = Interval { low: f64::INFINITY, high: f64::NEG_INFINITY };
    points
        .into_iter()
        .fold([empty; 2], |extents, point| [0, 1].map(|axis| extents[axis].union(Interval::around(point[axis], 0.0))))
}

/// A rectangle covered by square pixels, stored in rows from the top. Pixel (i, j) has its centre at
/// (i + ½, j + ½).
#[derive(Clone, Copy)]
pub struct Window {
    pub x: Interval,
    pub y: Interval,
    pub width: usize,
    pub height: usize,
    pub pixels_per_unit: f64,
}

impl Window {
    /// The largest picture of these extents that suits a screen; a sliver gets blank space beside it.
    pub fn fitting([x, y]: [Interval; 2]) -> Self {
        let pixels_per_unit = (1300.0 / x.length()).min(900.0 / y.length());
        let [width, height] = [x, y].map(|extent| (extent.length() * pixels_per_unit).round().max(60.0));
        Self {
            x: Interval::around(x.middle(), 0.5 * width / pixels_per_unit),
            y: Interval::around(y.middle(), 0.5 * height / pixels_per_unit),
            width: width as usize,
            height: height as usize,
            pixels_per_unit,
        }
    }

    pub fn to_pixels(self, [x, y]: Point) -> Point {
        [(x - self.x.low) * self.pixels_per_unit, (self.y.high - y) * self.pixels_per_unit]
    }

    pub fn contains(self, [x, y]: Point) -> bool {
        self.x.contains(x) && self.y.contains(y)
    }
}

pub fn distance(a: Point, b: Point) -> f64 {
    ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)).sqrt()
}
