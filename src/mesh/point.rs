//! Points and vectors of the plane.

pub type Point = [f64; 2];

pub(super) fn sum(a: Point, b: Point) -> Point {
    [a[0] + b[0], a[1] + b[1]]
}

pub fn difference(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1]]
}

pub(super) fn cross(a: Point, b: Point) -> f64 {
    a[0] * b[1] - a[1] * b[0]
}

/// The angle from the direction `a` to `b`, anticlockwise, between -pi and pi.
pub fn turn(a: Point, b: Point) -> f64 {
    cross(a, b).atan2(a[0] * b[0] + a[1] * b[1])
}

pub(super) fn distance(a: Point, b: Point) -> f64 {
    let [x, y] = difference(a, b);
    (x * x + y * y).sqrt()
}

/// `(x, y)` to seven significant digits, for messages.
pub fn show(point: Point) -> String {
    let [x, y] = point.map(rounded);
    format!("({x}, {y})")
}

pub(super) fn rounded(value: f64) -> String {
    let short: f64 = format!("{value:.6e}").parse().unwrap_or(value);
    if short == 0.0 || (1e-4..1e9).contains(&short.abs()) { short.to_string() } else { format!("{short:e}") }
}
