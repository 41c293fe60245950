//! Joins boundary edges that are translates of one another.
//!
//! Edges are identified, not vertices, so a period may be as short as one triangle.

use super::point::{Point, difference, distance, show, sum};
use super::raw::Link;
use super::{Mesh, SideOf, Triangle};
use crate::element::{lattice, lattice_points};
use crate::error::Result;
use std::collections::HashSet;

/// The mismatch that is snapped away, relative to the edge: some formats keep only six digits.
const TOLERANCE: f64 = 1e-3;

/// Boundary edges sorted along a slanted direction, to which hardly any boundary is perpendicular.
struct EdgeFinder(Vec<(f64, usize)>);

impl EdgeFinder {
    fn new(mesh: &Mesh, edges: impl Iterator<Item = usize>) -> EdgeFinder {
        let mut sorted: Vec<_> = edges.map(|edge| (Self::key(mesh.midpoint(edge)), edge)).collect();
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        EdgeFinder(sorted)
    }

    fn key([x, y]: Point) -> f64 {
        0.8413 * x + 0.5403 * y
    }

    /// The unpaired edge that coincides with `edge` shifted by `offset` and runs the other way.
    fn image(&self, mesh: &Mesh, edge: usize, offset: Point) -> Option<usize> {
        let side = mesh.boundary[edge];
        let reach = 2.0 * TOLERANCE * mesh.triangles[side.triangle].side_lengths()[side.side];
        let key = Self::key(sum(mesh.midpoint(edge), offset));
        let start = self.0.partition_point(|entry| entry.0 < key - reach);
        let mut near = self.0[start..].iter().take_while(|entry| entry.0 <= key + reach).map(|entry| entry.1);
        near.find(|&other| !mesh.is_periodic(other) && mesh.gap(side, mesh.boundary[other], offset) <= TOLERANCE)
    }
}

impl Mesh {
    /// Joins two sets of boundary edges, moving the second onto the exact translate of the first.
    /// The error gives the cause; the caller knows the names.
    pub fn pair(&mut self, first: &[usize], second: &[usize]) -> Result<(), String> {
        if let Some(&edge) = first.iter().chain(second).find(|&&edge| self.is_periodic(edge)) {
            return Err(format!("the edge at {} is already in another pair", show(self.midpoint(edge))));
        }
        const FIX: &str = "The sides must be translates with matching nodes (Periodic Curve in Gmsh); \
                           rotational periodicity is not supported";
        if first.len() != second.len() {
            return Err(format!("they have {} and {} edges. {FIX}", first.len(), second.len()));
        }
        let offset = difference(self.lower_left(second), self.lower_left(first));
        let finder = EdgeFinder::new(self, second.iter().copied());
        let mut pairs = Vec::with_capacity(first.len());
        for &edge in first {
            let image = finder.image(self, edge, offset).ok_or_else(|| {
                let (place, offset) = (show(self.midpoint(edge)), show(offset));
                format!("the edge at {place} has no partner at the offset {offset}. {FIX}")
            })?;
            pairs.push([self.boundary[edge], self.boundary[image]]);
            self.join(self.boundary[edge], self.boundary[image], true);
        }
        self.snap(&pairs, offset);
        self.check_shapes().map_err(|error| error.to_string())
    }

    /// Joins the curves that the file's `$Periodic` section links.
    pub fn pair_linked(&mut self) -> Result<(), String> {
        if self.links.is_empty() {
            return Err(format!(
                "{} links no curves in a $Periodic section; name the sides, as in [[\"left\", \"right\"]]",
                self.source
            ));
        }
        let finder = EdgeFinder::new(self, 0..self.boundary.len());
        // Curves with one offset are snapped together, so that a node they share moves only once.
        let mut translations: Vec<(Point, Vec<[SideOf; 2]>)> = Vec::new();
        for link in self.links.clone() {
            let [source, image] = link.curves;
            let refuse = |cause| format!("curves {source} and {image} of {} {cause}", self.source);
            let Some(offset) = self.translation(&link) else {
                return Err(refuse("are not translates; rotational periodicity is not supported"));
            };
            // Some files leave out the ends of the curve, so one linked node is enough.
            let sources: HashSet<u32> = link.nodes.iter().map(|pair| pair[0]).collect();
            let pairs: Vec<[SideOf; 2]> = (0..self.boundary.len())
                .filter(|&edge| self.ends(self.boundary[edge]).iter().any(|node| sources.contains(node)))
                .filter_map(|edge| Some([edge, finder.image(self, edge, offset)?].map(|at| self.boundary[at])))
                .collect();
            for &[first, second] in &pairs {
                self.join(first, second, true);
            }
            let is_same = |known: Point| distance(known, offset) <= 1e-6 * distance(offset, [0.0; 2]);
            match translations.iter_mut().find(|known| is_same(known.0)) {
                Some(known) => known.1.extend(pairs),
                None => translations.push((offset, pairs)),
            }
        }
        if let Some(place) = self.unpaired_link() {
            return Err(format!("the linked edge at {} of {} has no matching partner", show(place), self.source));
        }
        for (offset, pairs) in translations {
            self.snap(&pairs, offset);
        }
        self.check_shapes().map_err(|error| error.to_string())
    }

    /// The middle of an edge that the file declares periodic but that is not paired.
    pub fn unpaired_link(&self) -> Option<Point> {
        let unpaired: Vec<usize> = (0..self.boundary.len()).filter(|&edge| !self.is_periodic(edge)).collect();
        self.links.iter().find_map(|link| {
            let sources: HashSet<u32> = link.nodes.iter().map(|pair| pair[0]).collect();
            let is_linked = |edge: &&usize| self.ends(self.boundary[**edge]).iter().all(|end| sources.contains(end));
            unpaired.iter().find(is_linked).map(|&edge| self.midpoint(edge))
        })
    }

    /// The offset shared by all of a link's nodes, if there is one.
    fn translation(&self, link: &Link) -> Option<Point> {
        let shift = |pair: &[u32; 2]| difference(self.nodes[pair[1] as usize], self.nodes[pair[0] as usize]);
        let offset = shift(link.nodes.iter().min()?);
        let tolerance = 1e-5 * distance(offset, [0.0; 2]);
        link.nodes.iter().all(|pair| distance(shift(pair), offset) <= tolerance).then_some(offset)
    }

    /// The corner of the bounding box: unlike a mean, it gives the period of a rectangle exactly.
    fn lower_left(&self, edges: &[usize]) -> Point {
        let nodes = edges.iter().flat_map(|&edge| self.ends(self.boundary[edge]));
        nodes.map(|node| self.nodes[node as usize]).fold([f64::MAX; 2], |a, b| [a[0].min(b[0]), a[1].min(b[1])])
    }

    /// Moves the second side of each pair to the first plus `offset`, in every triangle that touches it.
    fn snap(&mut self, pairs: &[[SideOf; 2]], offset: Point) {
        for &[source, image] in pairs {
            for (from, to) in self.ends(source).into_iter().zip(self.ends(image).into_iter().rev()) {
                self.nodes[to as usize] = sum(self.nodes[from as usize], offset);
            }
        }
        for (triangle, corners) in self.triangles.iter_mut().zip(&self.corners) {
            move_vertices(triangle, corners.map(|node| self.nodes[node as usize]));
        }
        for &[source, image] in pairs {
            // The side of lower order sets the shape, which the other can then match exactly.
            if self.triangles[source.triangle].order() <= self.triangles[image.triangle].order() {
                self.copy_curve(source, image, offset);
            } else {
                self.copy_curve(image, source, offset.map(|component| -component));
            }
        }
    }

    fn copy_curve(&mut self, from: SideOf, to: SideOf, offset: Point) {
        let original = self.triangles[from.triangle].clone();
        let order = self.triangles[to.triangle].order();
        let Some(nodes) = &mut self.triangles[to.triangle].curved else { return };
        for ([i, j], node) in lattice(order).zip(nodes) {
            let weights = [order - i - j, i, j];
            let remaining = weights[to.side];
            if weights[(to.side + 2) % 3] == 0 && (1..order).contains(&remaining) {
                *node = sum(original.side_point(from.side, remaining as f64 / order as f64), offset);
            }
        }
    }
}

/// The other nodes follow linearly, which keeps neighbours conforming and straight sides straight.
fn move_vertices(triangle: &mut Triangle, vertices: [Point; 3]) {
    if triangle.vertices == vertices {
        return;
    }
    let order = triangle.order();
    let shifts = [0, 1, 2].map(|vertex| difference(vertices[vertex], triangle.vertices[vertex]));
    let shift = Triangle { vertices: shifts, sides: triangle.sides, curved: None };
    triangle.vertices = vertices;
    if let Some(nodes) = &mut triangle.curved {
        for (reference, node) in lattice_points(order).zip(nodes.iter_mut()) {
            *node = sum(*node, shift.map(reference));
        }
        let last = nodes.len() - 1;
        [nodes[0], nodes[order], nodes[last]] = vertices;
    }
}
