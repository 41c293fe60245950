//! How far a curved cell is from tangling.

use super::Simplex;
use super::point::{Point, cross, difference, dot};
use super::simplex::MAX_ORDER;
use crate::element::{Reference, lagrange_basis, lattice_points};
use std::sync::OnceLock;

/// A point of the reference cell, with the gradient there of each node's function.
type Sample = (Reference, Vec<Point>);

fn samples(dimension: usize, order: usize) -> &'static [Sample] {
    static SAMPLES: [[OnceLock<Vec<Sample>>; MAX_ORDER + 1]; 2] =
        [const { [const { OnceLock::new() }; MAX_ORDER + 1] }; 2];
    SAMPLES[dimension - 2][order].get_or_init(|| {
        // The determinant has degree D (q - 1), and is sampled more finely than that.
        let fineness = if dimension == 2 { 8 } else { 4 };
        let points: Vec<_> = lattice_points(dimension, fineness * (order - 1)).collect();
        let slopes = lagrange_basis(dimension, order, &points).slopes;
        let gradient = |point, node| std::array::from_fn(|axis| slopes.get(axis).map_or(0.0, |by| by[(point, node)]));
        let gradients = |point| (0..slopes[0].ncols()).map(|node| gradient(point, node)).collect();
        points.iter().enumerate().map(|(index, &point)| (point, gradients(index))).collect()
    })
}

impl Simplex {
    /// The least Jacobian over the largest in size, and where it is: 1 if straight, and not positive if tangled.
    fn least_jacobian(&self) -> (f64, Reference) {
        let Some(nodes) = &self.curved else {
            return (if self.signed_volume() > 0.0 { 1.0 } else { -1.0 }, crate::element::centroid(self.dimension()));
        };
        // Measuring from a vertex keeps the digits of a small cell far from the origin.
        let offsets: Vec<Point> = nodes.iter().map(|&node| difference(node, self.vertices[0])).collect();
        let (mut least, mut largest) = ((f64::INFINITY, [0.0; 3]), f64::MIN_POSITIVE);
        for (reference, gradients) in samples(self.dimension(), self.order()) {
            let mut columns = [[0.0; 3], [0.0; 3], [0.0, 0.0, f64::from(self.dimension() == 2)]];
            for (offset, gradient) in offsets.iter().zip(gradients) {
                for (column, slope) in columns.iter_mut().zip(gradient) {
                    *column = std::array::from_fn(|row| column[row] + offset[row] * slope);
                }
            }
            let determinant = dot(columns[0], cross(columns[1], columns[2]));
            largest = largest.max(determinant.abs());
            if determinant < least.0 {
                least = (determinant, *reference);
            }
        }
        (least.0 / largest, least.1)
    }

    /// A physical point where the Jacobian is not positive, if any.
    pub fn tangled_at(&self) -> Option<Point> {
        let (least, at) = self.least_jacobian();
        (least <= 0.0).then(|| self.map(at))
    }

    /// The least Jacobian over the largest, of the cell as a solver sees it that has geometry of at most this order.
    pub(super) fn quality_at(&self, order: usize) -> f64 {
        if order >= self.order() {
            return self.least_jacobian().0;
        }
        Self::interpolating(self.dimension(), order, |reference| self.map(reference)).least_jacobian().0
    }

    /// The worst at any order that curves it.
    pub(super) fn quality(&self) -> f64 {
        (2..=self.order().max(2)).map(|order| self.quality_at(order)).fold(1.0, f64::min)
    }
}
