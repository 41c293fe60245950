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

/// The pixels that a picture may cover, across and up.
const SCREEN: [f64; 2] = [1300.0, 900.0];
/// A domain that is this many times as long as it is wide is cut into strips.
pub const SLENDER: f64 = 10.0;
const MOST_STRIPS: usize = 4;
/// The room for the ticks between two rows of strips, and between two columns.
pub const STRIP_GAPS: [f64; 2] = [56.0, 120.0];
/// A strip of fewer pixels across is stretched, to at most twice as many.
const THINNEST: f64 = 80.0;

/// A rectangle covered by pixels, stored in rows from the top. Pixel (i, j) has its centre at
/// (i + ½, j + ½).
#[derive(Clone, Copy)]
pub struct Window {
    pub x: Interval,
    pub y: Interval,
    pub width: usize,
    pub height: usize,
    /// Along the long axis.
    pub pixels_per_unit: f64,
    /// The axis that limits the picture's size, and how many strips it is cut into, to be shown side by side.
    pub long: usize,
    pub strips: usize,
    /// How much each axis is magnified beyond that.
    pub stretch: [f64; 2],
}

impl Window {
    /// The largest picture of these extents that suits a screen. A slender domain is folded, and a sliver stretched too.
    pub fn fitting(extents: [Interval; 2]) -> Self {
        let lengths = extents.map(Interval::length);
        let long = usize::from(lengths[1] / SCREEN[1] > lengths[0] / SCREEN[0]);
        let (short, aspect) = (1 - long, lengths[long] / lengths[1 - long]);
        let thickness = |strips: usize| strips as f64 * SCREEN[long] / aspect;
        let fits = |&strips: &usize| strips as f64 * (thickness(strips) + STRIP_GAPS[long]) <= SCREEN[short];
        let strips = (2..=MOST_STRIPS).rev().find(fits).filter(|_| aspect > SLENDER).unwrap_or(1);
        let mut stretch = [1.0; 2];
        if thickness(strips) < THINNEST && aspect.is_finite() {
            let most = 2.0 * THINNEST / thickness(strips);
            let power = 10f64.powf(most.log10().floor());
            stretch[short] = power * [5.0, 2.0].into_iter().find(|digit| digit * power <= most).unwrap_or(1.0);
        }
        let pixels_per_unit = strips as f64 * SCREEN[long] / lengths[long];
        let pixels = [0, 1].map(|axis| (lengths[axis] * pixels_per_unit * stretch[axis]).round().max(60.0));
        let [x, y] = [0, 1].map(|axis| {
            Interval::around(extents[axis].middle(), 0.5 * pixels[axis] / (pixels_per_unit * stretch[axis]))
        });
        let [width, height] = pixels.map(|count| count as usize);
        Self { x, y, width, height, pixels_per_unit, long, strips, stretch }
    }

    /// One strip, counted along the long axis, and its top left pixel.
    pub fn strip(self, index: usize) -> (Self, [usize; 2]) {
        let part = |whole: Interval| {
            let [low, high] =
                [index, index + 1].map(|end| whole.low + whole.length() * end as f64 / self.strips as f64);
            Interval { low, high }
        };
        let (width, height) = (self.width / self.strips, self.height / self.strips);
        match self.long {
            0 => (Self { x: part(self.x), width, strips: 1, ..self }, [index * width, 0]),
            _ => (Self { y: part(self.y), height, strips: 1, ..self }, [0, (self.strips - 1 - index) * height]),
        }
    }

    pub fn to_pixels(self, [x, y]: Point) -> Point {
        let [across, down] = self.stretch.map(|factor| factor * self.pixels_per_unit);
        [(x - self.x.low) * across, (self.y.high - y) * down]
    }

    pub fn contains(self, [x, y]: Point) -> bool {
        self.x.contains(x) && self.y.contains(y)
    }
}

pub fn distance(a: Point, b: Point) -> f64 {
    ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)).sqrt()
}
