//! How far curved sides are from the walls that their nodes lie on.

use super::point::{difference, dot, unit};
use super::{Mesh, SideOf, Simplex};
use crate::element::lattice_points;

/// From this order on, the lower ones tell that distance.
const TELLING_ORDER: usize = 4;

impl Mesh {
    /// Whether its boundary is plane, or has such an order and has kept its shape.
    pub fn has_true_curves(&self) -> bool {
        let is_plane = |&SideOf { cell, side }: &SideOf| self.cells[cell].plane_of(side).is_some();
        !self.is_flattened && ((self.order >= TELLING_ORDER && !self.is_smoothed) || self.boundary.iter().all(is_plane))
    }
}

impl Simplex {
    /// The sum over its boundary sides of that distance, each over the height above it; 0 where it cannot be told.
    ///
    /// On an arc, the errors of orders 1, 2, 4 and 6 fall by about the same factor from one to the next.
    pub fn relative_wall_gap(&self) -> f64 {
        let dimension = self.dimension();
        let of_side = |side: usize| {
            let [straight, quadratic] = [1, 2].map(|order| {
                let lower = Self::interpolating(dimension, order, |at| self.map(at));
                let offset = |along| difference(self.side_point(side, along), lower.side_point(side, along));
                let gaps = lattice_points(dimension - 1, TELLING_ORDER)
                    .map(|along| dot(offset(along), unit(self.side_normal(side, along))).abs());
                gaps.fold(f64::MIN_POSITIVE, f64::max)
            });
            quadratic * (quadratic / straight).min(1.0).powi(self.order() as i32 / 2 - 1) / self.heights()[side]
        };
        let is_judged = |&side: &usize| self.order() >= TELLING_ORDER && self.sides[side].patch().is_some();
        (0..=dimension).filter(is_judged).map(of_side).sum()
    }
}
