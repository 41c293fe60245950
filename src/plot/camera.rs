//! Chooses the directions from which a surface is seen. The projection is parallel, so lengths across it are true.

use super::AXES;
use super::window::{Interval, SLENDER};
use crate::element::vertex;
use crate::mesh::{Point, cross, dot};
use faer::{Mat, Side};

/// In radians: how far the view is turned from square on, sideways and upwards.
const YAW: f64 = 0.45;
const PITCH: f64 = 0.35;
/// The axes keep their order unless a later one is this many times longer.
const CLEARLY_LONGER: f64 = 1.5;
/// The principal axes are taken if the box along them has less than this share of the other's broadest side.
const TIGHTER: f64 = 0.5;

/// Unit vectors to the right, upwards, and towards the viewer.
#[derive(Clone, Copy)]
pub struct Camera([Point; 3]);

impl Camera {
    /// It lays the longest direction of the points across the picture, and looks nearly along the shortest.
    pub fn facing(points: &[Point]) -> Self {
        let (square, extents) = Self::along([1, 2, 3].map(vertex), points);
        let principal = principal_axes(points).map(|axes| Self::along(axes, points));
        let is_tighter = |(_, own): &(Self, [f64; 2])| own[0] * own[1] < TIGHTER * extents[0] * extents[1];
        let (camera, [length, height]) = principal.filter(is_tighter).unwrap_or((square, extents));
        camera.turned([2, 0], if length > SLENDER * height { 0.0 } else { -YAW }).turned([2, 1], PITCH)
    }

    /// From the opposite direction, with the same right.
    pub fn behind(self) -> Self {
        let [right, up, front] = self.0;
        Self([right, up.map(|part| -part), front.map(|part| -part)])
    }

    /// A point or a vector in the camera's axes.
    pub fn see(self, point: Point) -> Point {
        self.0.map(|axis| dot(axis, point))
    }

    /// Each axis of the picture has a name only if it is one of the domain's.
    pub fn labels(self) -> [&'static str; 2] {
        [0, 1].map(|own| self.0[own].iter().position(|&part| part > 1.0 - 1e-9).map_or("", |axis| AXES[axis]))
    }

    /// Square on to the broadest side of the box along these axes, and that side's extents.
    fn along(axes: [Point; 3], points: &[Point]) -> (Self, [f64; 2]) {
        let extent =
            |axis| Interval::spanning(points.iter().map(|&point| dot(axis, point))).map_or(0.0, Interval::length);
        let mut axes = axes.map(|axis| (axis, extent(axis)));
        for later in [1, 2, 1] {
            if axes[later].1 > CLEARLY_LONGER * axes[later - 1].1 {
                axes.swap(later - 1, later);
            }
        }
        let [(right, length), (up, height), _] = axes;
        (Self([right, up, cross(right, up)]), [length, height])
    }

    /// With the first of two axes turned towards the second.
    fn turned(mut self, [from, to]: [usize; 2], angle: f64) -> Self {
        let ((sin, cos), a, b) = (angle.sin_cos(), self.0[from], self.0[to]);
        self.0[from] = std::array::from_fn(|k| cos * a[k] + sin * b[k]);
        self.0[to] = std::array::from_fn(|k| cos * b[k] - sin * a[k]);
        self
    }
}

/// The eigenvectors of the points' covariance, the longest first.
fn principal_axes(points: &[Point]) -> Option<[Point; 3]> {
    let mean = [0, 1, 2].map(|axis| points.iter().map(|point| point[axis]).sum::<f64>() / points.len() as f64);
    let covariance =
        Mat::from_fn(3, 3, |i, j| points.iter().map(|at| (at[i] - mean[i]) * (at[j] - mean[j])).sum::<f64>());
    let eigen = covariance.self_adjoint_eigen(Side::Lower).ok()?;
    Some([2, 1, 0].map(|column| [0, 1, 2].map(|row| eigen.U()[(row, column)])))
}
