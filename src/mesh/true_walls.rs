//! How far curved sides are from the walls that their nodes lie on.

use super::point::{difference, dot, unit};
use super::{Mesh, SideOf, Simplex};
use crate::element::lattice_points;

/// From this order on, the one below tells that distance.
const TELLING_ORDER: usize = 4;
/// A side's mean distance from the wall, over its largest from the side of one order less. On Gmsh's pipes, cones, spheres
/// and tori, with one or two cells to the radius and at orders 4 and 6, it is from 1/104 to 1/24.
const SHARE_LEFT: f64 = 1.0 / 24.0;

impl Mesh {
    /// Whether its boundary is plane, or has such an order and has kept its shape.
    pub fn has_true_curves(&self) -> bool {
        let is_plane = |&SideOf { cell, side }: &SideOf| self.cells[cell].plane_of(side).is_some();
        !self.is_flattened && ((self.order >= TELLING_ORDER && !self.is_smoothed) || self.boundary.iter().all(is_plane))
    }
}

impl Simplex {
    /// The sum over its boundary sides of their mean distance, each over the height above it; 0 where it cannot be told.
    pub fn relative_wall_gap(&self) -> f64 {
        let (dimension, order) = (self.dimension(), self.order());
        let of_side = |side: usize| {
            let lower = Self::interpolating(dimension, order - 1, |at| self.map(at));
            let offset = |along| difference(self.side_point(side, along), lower.side_point(side, along));
            let gaps = lattice_points(dimension - 1, 2 * order)
                .map(|along| dot(offset(along), unit(self.side_normal(side, along))).abs());
            SHARE_LEFT * gaps.fold(0.0, f64::max) / self.heights()[side]
        };
        let is_judged = |&side: &usize| order >= TELLING_ORDER && self.sides[side].patch().is_some();
        (0..=dimension).filter(is_judged).map(of_side).sum()
    }
}
