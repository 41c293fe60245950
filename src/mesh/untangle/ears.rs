//! Cells with two sides on one smooth wall. Their Jacobian vanishes where the two meet, however they are bent.

use crate::element::{barycentric, blend, centroid, opposite, side_vertices, vertex};
use crate::mesh::point::{angle, cross, difference, dot, scaled, sum};
use crate::mesh::{Mesh, Side, SideOf, Simplex};
use std::collections::HashMap;

/// Two sides whose normals differ by less, in radians, are one wall.
const SMOOTH: f64 = 0.35;

impl Mesh {
    /// Peels each off, or else splits it at its centroid, so that each side has a cell of its own. Returns how many
    /// there were.
    pub(super) fn mend_ears(&mut self) -> usize {
        let find = |mesh: &Mesh| (0..mesh.cells.len()).filter(|&cell| is_ear(&mesh.cells[cell])).collect::<Vec<_>>();
        let given = find(self);
        self.peel(&given);
        let ears = find(self);
        let moved: HashMap<SideOf, SideOf> = ears.into_iter().flat_map(|cell| self.split_at_centroid(cell)).collect();
        for side in self.boundary.iter_mut().chain(self.groups.iter_mut().flat_map(|group| &mut group.interior)) {
            *side = moved.get(side).copied().unwrap_or(*side);
        }
        given.len()
    }

    /// A child has the centroid in place of one vertex, and keeps the side opposite. Returns where each side went.
    fn split_at_centroid(&mut self, cell: usize) -> Vec<(SideOf, SideOf)> {
        let (dimension, parent, corners) = (self.dimension, self.cells[cell].clone(), self.corners[cell].clone());
        let (first_new, middle) = (self.cells.len(), parent.skeleton().centre());
        let heir = |side: usize| if side == 0 { cell } else { first_new + side - 1 };
        self.nodes.push(middle);
        self.cells.resize(first_new + dimension, parent.clone());
        self.corners.resize(first_new + dimension, corners);
        if let Some(&zone) = self.zones.get(cell) {
            self.zones.resize(first_new + dimension, zone);
        }
        for side in 0..=dimension {
            let replaced = opposite(dimension, side);
            let references = (0..=dimension).map(|k| if k == replaced { centroid(dimension) } else { vertex(k) });
            self.cells[heir(side)] = Simplex::interpolating(dimension, parent.order(), |at| {
                let shift = scaled(difference(middle, parent.centre()), barycentric(at)[replaced]);
                sum(parent.map(blend(references.clone(), at)), shift)
            });
            self.corners[heir(side)][replaced] = self.nodes.len() as u32 - 1;
        }
        let kept = |side: usize| SideOf { cell: heir(side), side };
        for side in 0..=dimension {
            for other in 0..side {
                self.join(SideOf { cell: heir(side), side: other }, SideOf { cell: heir(other), side }, false);
            }
            if let Side::Interior { cell: across, side: facing, periodic, .. } = parent.sides[side] {
                let across = SideOf { cell: across as usize, side: facing.into() };
                self.join(kept(side), if across.cell == cell { kept(across.side) } else { across }, periodic);
            }
        }
        (0..=dimension).map(|side| (SideOf { cell, side }, kept(side))).collect()
    }
}

fn is_ear(cell: &Simplex) -> bool {
    let dimension = cell.dimension();
    let outer = || (0..=dimension).filter(|&side| matches!(cell.sides[side], Side::Boundary { .. }));
    // In the middle of what the side shares with the other. The tangents give it even where the Jacobian vanishes.
    let normal = |side: usize, other: usize| {
        let ends = side_vertices(dimension, side);
        let shared = |&&end: &&usize| end != opposite(dimension, other);
        let at = ends.iter().filter(shared).fold([0.0; 3], |at, &end| sum(at, vertex(end)));
        let columns = cell.jacobian(scaled(at, 1.0 / (dimension - 1) as f64));
        let tangent = |end: usize| {
            let along = difference(vertex(end), vertex(ends[0]));
            (0..3).fold([0.0; 3], |total, axis| sum(total, scaled(columns[axis], along[axis])))
        };
        let normal = cross(tangent(ends[1]), ends.get(2).map_or([0.0, 0.0, 1.0], |&end| tangent(end)));
        scaled(normal, dot(normal, cell.skeleton().side_normal(side, [0.0; 3])).signum())
    };
    let mut pairs = outer().flat_map(|first| outer().filter(move |&second| second < first).map(move |s| (first, s)));
    cell.curved.is_some()
        && cell.skeleton().signed_volume() > 0.0
        && pairs.any(|(first, second)| angle(normal(first, second), normal(second, first)) < SMOOTH)
}
