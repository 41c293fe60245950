//! Joins boundary sides that are translates of one another.
//!
//! Sides are identified, not vertices, so a period may be as short as one cell.

use super::point::{Few, Point, bounds, difference, distance, norm, slant, sum};
use super::{Mesh, SideOf, Simplex, Words};
use crate::element::{blend, lattice, lattice_points, opposite, position, side_vertices, vertex, vertex_node};
use crate::error::Result;
use std::collections::HashMap;

/// The mismatch that is snapped away, relative to the side: some formats keep only six digits.
const TOLERANCE: f64 = 1e-3;

/// Boundary sides sorted along a slanted direction.
struct SideFinder(Vec<(f64, usize)>);

impl SideFinder {
    fn new(mesh: &Mesh, sides: impl Iterator<Item = usize>) -> SideFinder {
        let mut sorted: Vec<_> = sides.map(|side| (slant(mesh.midpoint(side)), side)).collect();
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        SideFinder(sorted)
    }

    /// The unpaired side that coincides with this one shifted by `offset`, and faces the other way.
    fn image(&self, mesh: &Mesh, index: usize, offset: Point) -> Option<usize> {
        let reach = 2.0 * TOLERANCE * mesh.shortest_edge(mesh.boundary[index]);
        let key = slant(sum(mesh.midpoint(index), offset));
        let start = self.0.partition_point(|entry| entry.0 < key - reach);
        let mut near = self.0[start..].iter().take_while(|entry| entry.0 <= key + reach).map(|entry| entry.1);
        near.find(|&other| {
            let pair = [index, other].map(|side| mesh.boundary[side]);
            let matching = mesh.matching(pair, offset);
            !mesh.is_periodic(other)
                && mesh.gap(pair, &matching, offset) <= TOLERANCE
                && mesh.face_each_other(pair, &matching)
        })
    }
}

impl Mesh {
    /// Joins two sets of boundary sides, moving the second onto the exact translate of the first.
    /// The error gives the cause; the caller knows the names.
    pub fn pair(&mut self, first: &[usize], second: &[usize]) -> Result<(), String> {
        let Words { side: name, patch, .. } = self.words();
        if let Some(&side) = first.iter().chain(second).find(|&&side| self.is_periodic(side)) {
            return Err(format!("the {name} at {} is already in another pair", self.place(side)));
        }
        let fix = format!(
            "The sides must be translates with matching nodes (Periodic {patch} in Gmsh); rotational periodicity is not \
             supported"
        );
        if first.len() != second.len() {
            return Err(format!("they have {} and {} {name}s. {fix}", first.len(), second.len()));
        }
        let offset = difference(self.lowest_corner(second), self.lowest_corner(first));
        let finder = SideFinder::new(self, second.iter().copied());
        let mut pairs = Vec::with_capacity(first.len());
        for &side in first {
            let image = finder.image(self, side, offset).ok_or_else(|| {
                format!("the {name} at {} has no partner at the offset {}. {fix}", self.place(side), self.show(offset))
            })?;
            pairs.push([self.boundary[side], self.boundary[image]]);
            self.join(self.boundary[side], self.boundary[image], true);
        }
        self.snap(&pairs, offset);
        self.check_shapes().map_err(|error| error.to_string())
    }

    /// Joins the curves or surfaces that the file links.
    pub fn pair_linked(&mut self) -> Result<(), String> {
        let (name, patch) = (self.words().side, self.words().patch.to_lowercase());
        if self.links.is_empty() {
            return Err(format!(
                "{} links no {patch}s as periodic; name the sides, as in [[\"left\", \"right\"]]",
                self.source
            ));
        }
        let finder = SideFinder::new(self, 0..self.boundary.len());
        // Those with one offset are snapped together, so that a node they share moves only once.
        let mut translations: Vec<(Point, Vec<[SideOf; 2]>)> = Vec::new();
        for (link, sides) in self.links.clone().into_iter().zip(self.linked_sides()) {
            let subject = format!("{} of {}", link.name, self.source);
            if link.faces.is_empty() {
                return Err(format!(
                    "{subject} are linked, but the file does not tell which {name}s are theirs; save it as MSH 4.1, or \
                     put them in a physical group"
                ));
            }
            let Some(mut offset) = link.offset else {
                return Err(format!("{subject} are not translates; rotational periodicity is not supported"));
            };
            offset[self.dimension..].fill(0.0);
            let mut pairs = Vec::with_capacity(sides.len());
            for side in sides {
                if self.is_periodic(side) {
                    continue;
                }
                let image = finder.image(self, side, offset).ok_or_else(|| {
                    format!("the linked {name} at {} of {} has no matching partner", self.place(side), self.source)
                })?;
                pairs.push([self.boundary[side], self.boundary[image]]);
                self.join(self.boundary[side], self.boundary[image], true);
            }
            let is_same = |known: Point| distance(known, offset) <= 1e-6 * norm(offset);
            match translations.iter_mut().find(|known| is_same(known.0)) {
                Some(known) => known.1.extend(pairs),
                None => translations.push((offset, pairs)),
            }
        }
        for (offset, pairs) in translations {
            self.snap(&pairs, offset);
        }
        self.check_shapes().map_err(|error| error.to_string())
    }

    /// The place of a side that the file declares periodic but that is not paired.
    pub fn unpaired_link(&self) -> Option<String> {
        let side = self.linked_sides().into_iter().flatten().find(|&side| !self.is_periodic(side))?;
        Some(self.place(side))
    }

    /// For each link, the boundary sides that lie in its source's faces.
    fn linked_sides(&self) -> Vec<Vec<usize>> {
        let sorted = |mut corners: Few<u32>| {
            corners.sort_unstable();
            corners
        };
        let boundary: HashMap<Few<u32>, usize> =
            self.boundary.iter().map(|&side| sorted(self.ends(side))).zip(0..).collect();
        let sides_in = |face: &Few<u32>| {
            // A quadrilateral may have been cut along either diagonal.
            let without = |left_out| (0..4).filter(|&corner| corner != left_out).map(|corner| face[corner]).collect();
            let parts: Few<Few<u32>> =
                if face.is_full() { (0..4).map(without).collect() } else { Few::from_iter([face.clone()]) };
            parts.into_iter().filter_map(|part| boundary.get(&sorted(part)).copied())
        };
        self.links.iter().map(|link| link.faces.iter().flat_map(sides_in).collect()).collect()
    }

    /// For each vertex of the first side, shifted, the place of the nearest in the second's list.
    pub(super) fn matching(&self, pair: [SideOf; 2], offset: Point) -> Few<usize> {
        let [own, other] = pair.map(|SideOf { cell, side }| self.cells[cell].side_corners(side));
        let nearest = |&corner: &Point| {
            let gap = |&place: &usize| distance(sum(corner, offset), other[place]);
            (0..other.len()).min_by(|a, b| gap(a).total_cmp(&gap(b)))
        };
        own.iter().filter_map(nearest).collect()
    }

    /// The corner of the bounding box: unlike a mean, it gives the period of a rectangle exactly.
    fn lowest_corner(&self, sides: &[usize]) -> Point {
        bounds(sides.iter().flat_map(|&side| self.ends(self.boundary[side])).map(|node| self.nodes[node as usize]))[0]
    }

    /// Moves the second side of each pair to the first plus `offset`, in every cell that touches it.
    fn snap(&mut self, pairs: &[[SideOf; 2]], offset: Point) {
        for &pair @ [source, image] in pairs {
            let images = self.ends(image);
            for (from, place) in self.ends(source).into_iter().zip(self.matching(pair, offset)) {
                self.nodes[images[place] as usize] = sum(self.nodes[from as usize], offset);
            }
        }
        for (cell, corners) in self.cells.iter_mut().zip(&self.corners) {
            move_vertices(cell, corners.iter().map(|&node| self.nodes[node as usize]).collect());
        }
        for &[source, image] in pairs {
            // The side of lower order sets the shape, which the other can then match exactly.
            if self.cells[source.cell].order() <= self.cells[image.cell].order() {
                self.copy_curve(source, image, offset);
            } else {
                self.copy_curve(image, source, offset.map(|component| -component));
            }
        }
    }

    fn copy_curve(&mut self, from: SideOf, to: SideOf, offset: Point) {
        let (dimension, order, original) = (self.dimension, self.cells[to.cell].order(), self.cells[from.cell].clone());
        let matching = self.matching([to, from], offset.map(|component| -component));
        let Some(points) = &mut self.cells[to.cell].curved else { return };
        for (node, point) in lattice(dimension, order).zip(points) {
            if node[opposite(dimension, to.side)] == 0 && !node.contains(&order) {
                let mut on_side = [0; 4];
                on_side
                    .iter_mut()
                    .zip(side_vertices(dimension, to.side))
                    .for_each(|(weight, &index)| *weight = node[index]);
                let along = blend(matching.iter().map(|&place| vertex(place)), position(on_side));
                *point = sum(original.side_point(from.side, along), offset);
            }
        }
    }
}

/// The other nodes follow linearly, which keeps neighbours conforming and straight sides straight.
fn move_vertices(cell: &mut Simplex, vertices: Few<Point>) {
    if cell.vertices == vertices {
        return;
    }
    let (dimension, order) = (cell.dimension(), cell.order());
    let shift = Simplex::straight(vertices.iter().zip(&cell.vertices).map(|(&new, &old)| difference(new, old)));
    if let Some(nodes) = &mut cell.curved {
        for (reference, node) in lattice_points(dimension, order).zip(nodes.iter_mut()) {
            *node = sum(*node, shift.map(reference));
        }
        vertices.iter().enumerate().for_each(|(index, &vertex)| nodes[vertex_node(order, index)] = vertex);
    }
    cell.vertices = vertices;
}
