//! Points and vectors. They always have three coordinates; in the plane the last is zero.

use arrayvec::ArrayVec;

pub type Point = [f64; 3];

/// One item for each vertex or side of a cell, or fewer.
pub type Few<T> = ArrayVec<T, 4>;

pub fn sum(a: Point, b: Point) -> Point {
    std::array::from_fn(|axis| a[axis] + b[axis])
}

pub fn difference(a: Point, b: Point) -> Point {
    std::array::from_fn(|axis| a[axis] - b[axis])
}

pub fn scaled(vector: Point, factor: f64) -> Point {
    vector.map(|component| factor * component)
}

pub fn unit(vector: Point) -> Point {
    scaled(vector, norm(vector).recip())
}

pub fn mix(from: Point, to: Point, fraction: f64) -> Point {
    std::array::from_fn(|axis| from[axis] + fraction * (to[axis] - from[axis]))
}

pub fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub fn cross(a: Point, b: Point) -> Point {
    std::array::from_fn(|axis| a[(axis + 1) % 3] * b[(axis + 2) % 3] - a[(axis + 2) % 3] * b[(axis + 1) % 3])
}

pub fn norm(vector: Point) -> f64 {
    dot(vector, vector).sqrt()
}

pub fn distance(a: Point, b: Point) -> f64 {
    norm(difference(a, b))
}

/// Between two directions, from 0 to pi.
pub fn angle(a: Point, b: Point) -> f64 {
    norm(cross(a, b)).atan2(dot(a, b))
}

/// In the plane: the angle from the direction `a` to `b`, anticlockwise, between -pi and pi.
pub fn turn(a: Point, b: Point) -> f64 {
    cross(a, b)[2].atan2(dot(a, b))
}

/// The distance along a slanted direction, to which hardly any edge is perpendicular. It orders points in a way that
/// a translation keeps.
pub(super) fn slant(point: Point) -> f64 {
    dot(point, [0.841_470_984_807_896_5, 0.540_302_305_868_139_8, 0.381_966_011_250_105_1])
}

/// The lowest and the highest corner of the box round some points.
pub fn bounds(points: impl IntoIterator<Item = Point>) -> [Point; 2] {
    points.into_iter().fold([[f64::INFINITY; 3], [f64::NEG_INFINITY; 3]], |[low, high], point| {
        [
            std::array::from_fn(|axis| low[axis].min(point[axis])),
            std::array::from_fn(|axis| high[axis].max(point[axis])),
        ]
    })
}

/// `(x, y)` or `(x, y, z)` to seven significant digits, for messages.
pub fn show(point: Point, dimension: usize) -> String {
    format!("({})", point.map(rounded)[..dimension].join(", "))
}

pub(super) fn rounded(value: f64) -> String {
    let short: f64 = format!("{value:.6e}").parse().unwrap_or(value);
    if short == 0.0 || (1e-4..1e9).contains(&short.abs()) { short.to_string() } else { format!("{short:e}") }
}

/// To two significant digits.
pub fn short(value: f64) -> String {
    rounded(format!("{value:.1e}").parse().unwrap_or(value))
}

/// What messages and files call things.
pub struct Words {
    pub cell: &'static str,
    pub cells: &'static str,
    pub side: &'static str,
    pub volume: &'static str,
    /// Gmsh's name for a piece of boundary.
    pub patch: &'static str,
}

pub fn words(dimension: usize) -> Words {
    match dimension {
        2 => Words { cell: "triangle", cells: "triangles", side: "edge", volume: "area", patch: "Curve" },
        _ => Words { cell: "tetrahedron", cells: "tetrahedra", side: "face", volume: "volume", patch: "Surface" },
    }
}
