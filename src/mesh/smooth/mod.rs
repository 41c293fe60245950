//! Recovers a curved boundary from flat facets.
//!
//! The vertices are taken to lie on it. Each edge becomes the cubic that leaves its ends along the [`surface`]'s tangent
//! planes or, on a crease and in 2D, along the tangents of its [`lines`]. Faces and cells follow from their edges.

mod lines;
mod normal;
mod surface;

use super::point::{Point, angle, difference, dot, norm, scaled, sum, unit};
use super::{Mesh, Side, SideOf, Simplex};
use crate::element::{barycentric, edges};
use std::collections::BTreeMap;

/// Turns below this, in radians, are the round-off of a text file.
pub(super) const FLAT: f64 = 1e-3;
/// The `mesh.smooth` that messages suggest, in degrees.
pub const USUAL_ANGLE: f64 = 40.0;

/// By its nodes, ascending.
type Edge = [u32; 2];
/// The direction in which an edge leaves each end, where that is known.
type Tangents = BTreeMap<Edge, [Option<Point>; 2]>;
/// How far the two inner control points of each curved edge are from the straight one's.
pub struct Bends(BTreeMap<Edge, [Point; 2]>);

fn edge(from: u32, to: u32) -> Edge {
    [from.min(to), from.max(to)]
}

impl Bends {
    /// The control point beside `from` first.
    fn between(&self, from: u32, to: u32) -> Option<[Point; 2]> {
        self.0.get(&edge(from, to)).map(|&[first, second]| if from < to { [first, second] } else { [second, first] })
    }

    fn set(&mut self, from: u32, to: u32, [first, second]: [Point; 2]) {
        self.0.insert(edge(from, to), if from < to { [first, second] } else { [second, first] });
    }
}

/// A missing tangent is the mirror image of the other, as on a circle. The handles' length is the best for a circle too.
fn bend(chord: Point, tangents: [Option<Point>; 2], limit: f64) -> Option<[Point; 2]> {
    let chords = [chord, scaled(chord, -1.0)];
    let known = [0, 1].map(|end| tangents[end].filter(|&tangent| angle(tangent, chords[end]) <= limit).map(unit));
    let mirrored = |tangent: Point| sum(tangent, scaled(unit(chord), -2.0 * dot(tangent, unit(chord))));
    let offset = |end: usize| {
        let tangent = known[end].or(known[1 - end].map(mirrored))?;
        let length = norm(chord) / (1.5 * (1.0 + dot(tangent, unit(chords[end]))));
        Some(difference(scaled(tangent, length), scaled(chords[end], 1.0 / 3.0)))
    };
    Some([offset(0)?, offset(1)?]).filter(|offsets| offsets.iter().any(|&offset| norm(offset) > 1e-7 * norm(chord)))
}

impl Mesh {
    /// Curves the boundary, but for its plane parts and where it turns by more than this many degrees. Thin cells may
    /// be left tangled.
    pub(super) fn smooth(&mut self, degrees: f64) {
        if self.boundary.iter().any(|&SideOf { cell, side }| self.cells[cell].plane_of(side).is_none()) {
            return self.notices.push(format!("{}: not smoothed, since its boundary is curved already", self.source));
        }
        self.is_smoothed = true;
        let mut bends = self.bends(degrees);
        if bends.0.is_empty() {
            return;
        }
        self.match_periodic(&mut bends);
        for (cell, corners) in self.cells.iter_mut().zip(&self.corners) {
            let ends = edges(self.dimension).iter();
            let bent: Vec<_> =
                ends.filter_map(|&[a, b]| Some(([a, b], bends.between(corners[a], corners[b])?))).collect();
            if bent.is_empty() {
                continue;
            }
            // The middle control point of each face is the one that reproduces quadratics (Farin, 1983).
            let curved = Simplex::interpolating(self.dimension, self.order.max(3), |reference| {
                bent.iter().fold(cell.map(reference), |point, &(ends, offsets)| {
                    let [a, b] = ends.map(|end| barycentric(reference)[end]);
                    let weights = [a, b].map(|own| a * b * (3.0 * own + 1.5 * (1.0 - a - b)));
                    sum(point, sum(scaled(offsets[0], weights[0]), scaled(offsets[1], weights[1])))
                })
            });
            cell.curved = curved.curved;
        }
        (self.order, self.is_reshaped) = (self.order.max(3), true);
    }

    /// What [`Self::smooth`] would do to the edges.
    pub fn bends(&self, degrees: f64) -> Bends {
        let (limit, labels) = (degrees.to_radians(), self.labels());
        let outer =
            (0..self.boundary.len()).filter(|&index| !self.is_periodic(index)).map(|index| self.boundary[index]);
        let tangents = if self.dimension == 2 {
            let edges: Vec<Edge> = outer.map(|side| self.ends(side)).map(|ends| edge(ends[0], ends[1])).collect();
            lines::tangents(&self.nodes, &edges, limit)
        } else {
            let face = |view @ SideOf { cell, side }: SideOf| surface::Face {
                corners: std::array::from_fn(|corner| self.ends(view)[corner]),
                normal: unit(self.cells[cell].skeleton().side_normal(side, [0.0; 3])),
                label: labels[&view],
            };
            surface::tangents(&self.nodes, &outer.map(face).collect::<Vec<_>>(), limit)
        };
        let chord = |[from, to]: Edge| difference(self.nodes[to as usize], self.nodes[from as usize]);
        Bends(tangents.into_iter().filter_map(|(edge, ends)| Some((edge, bend(chord(edge), ends, limit)?))).collect())
    }

    /// The largest distance from the middle of one of these sides' edges to its curve.
    pub(super) fn largest_gap(&self, bends: &Bends, indices: impl Iterator<Item = usize>) -> f64 {
        let gaps = indices.map(|index| self.ends(self.boundary[index])).flat_map(|ends| {
            (0..ends.len()).filter_map(move |at| bends.between(ends[at], ends[(at + 1) % ends.len()]))
        });
        gaps.map(|[first, second]| 0.375 * norm(sum(first, second))).fold(0.0, f64::max)
    }

    /// Gives the rim of a periodic side the very curves of its image.
    fn match_periodic(&self, bends: &mut Bends) {
        for &own in &self.boundary {
            let Side::Interior { cell, side, .. } = self.cells[own.cell].sides[own.side] else { continue };
            let image = SideOf { cell: cell as usize, side: side.into() };
            let (ends, images, matching) = (self.ends(own), self.ends(image), self.matching_across([own, image]));
            for (from, to) in (0..ends.len()).flat_map(|from| (0..from).map(move |to| (from, to))) {
                if let Some(offsets) = bends.between(ends[from], ends[to]) {
                    bends.set(images[matching[from]], images[matching[to]], offsets);
                }
            }
        }
    }
}
