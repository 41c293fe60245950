//! What the solver leaves out of the pressure and the scalars at one time, and all outputs add back.
//!
//! A level may be 1e11 times the signal, and moves nothing. A `Flow` holds only the departure from it, so that no
//! solver, stopping rule or rounding sees it. [`super::datum`] chooses it.

use super::Frame;
use crate::element::weighted;
use crate::mesh::{Point, difference, dot};
use crate::simd::{Lane, Scratch, Tensor, Vector};
use crate::space::{Geometry, Shape};
use serde::{Deserialize, Serialize};

/// The pressure `value + gradient . (x - origin)`, per unit density.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Hydrostatic {
    pub value: f64,
    pub gradient: Point,
    pub origin: Point,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Level {
    pub pressure: Hydrostatic,
    pub scalars: Vec<f64>,
}

impl Level {
    /// A departure below this share of a scalar's level may be what is left of a whole value's errors.
    pub const NOISE: f64 = 1e-9;

    pub fn scalar(&self, index: usize) -> f64 {
        self.scalars.get(index).copied().unwrap_or(0.0)
    }
}

impl Hydrostatic {
    pub fn is_zero(&self) -> bool {
        self.value == 0.0 && self.gradient == [0.0; 3]
    }

    pub fn at(&self, point: Point) -> f64 {
        self.value + dot(self.gradient, difference(point, self.origin))
    }

    pub fn at_lanes<const D: usize>(&self, position: Vector<D>) -> Lane {
        Lane::splat(self.value) + Vector::splat(self.gradient).dot(position - Vector::splat(self.origin))
    }

    /// Of a given pressure. One that is this level but for its rounding has none.
    pub fn departure(&self, whole: f64, point: Point) -> f64 {
        let heads = (0..3).map(|axis| self.gradient[axis].abs() * (point[axis].abs() + self.origin[axis].abs()));
        let (departure, rounding) = (whole - self.at(point), 2.0 * f64::EPSILON * (whole.abs() + heads.sum::<f64>()));
        if departure.abs() <= rounding { 0.0 } else { departure }
    }

    /// Adds `factor` times its projection to a pressure.
    pub fn add_to<const D: usize>(&self, frame: &Frame<D>, factor: f64, pressure: &mut [Lane]) {
        let (geometry, space, element) = (&frame.geometry, &frame.geometry.space, &frame.geometry.space.element);
        let rule = element.rule(element.degree + space.geometry_order);
        let modes = element.modal_basis(element.degree, &rule.points).values;
        let projection = Tensor::from(weighted(modes.as_ref(), &rule.weights).transpose());
        let (shape, mut positions) = (Shape::new(space, &rule.points), Scratch::new(rule.points.len()));
        for (batch, pressure) in pressure.chunks_mut(element.modes).enumerate() {
            shape.interpolate(geometry.nodes(batch), &mut positions);
            let weight = space.fluid(batch) * factor;
            let values: Vec<Lane> = positions.iter().map(|&position| self.at_lanes(position) * weight).collect();
            projection.add(&values, pressure);
        }
    }
}

/// Finds the point at which a linear pressure has its mean, as [`super::Instant::level_pressure`] takes that.
pub(super) struct Centroid {
    shape: Shape,
    weights: Vec<f64>,
}

impl Centroid {
    pub fn new<const D: usize>(geometry: &Geometry<D>) -> Self {
        let rule = geometry.space.element.rule(geometry.space.geometry_order);
        let whole: f64 = rule.weights.iter().sum();
        let weights = rule.weights.iter().map(|weight| weight / whole).collect();
        Self { shape: Shape::new(&geometry.space, &rule.points), weights }
    }

    /// It is collective.
    pub fn of<const D: usize>(&self, geometry: &Geometry<D>) -> Point {
        let (space, mut positions, mut sums) = (&geometry.space, Scratch::new(self.weights.len()), [0.0; 4]);
        for batch in space.batches() {
            let volume = geometry.volume(batch) * space.fluid(batch);
            self.shape.interpolate(geometry.nodes(batch), &mut positions);
            for (position, &weight) in positions.iter().zip(&self.weights) {
                (0..D).for_each(|axis| sums[axis] += (position[axis] * volume).sum() * weight);
            }
            sums[3] += volume.sum();
        }
        let [x, y, z, volume] = space.world.sum(sums);
        [x, y, z].map(|moment| moment / volume)
    }
}
