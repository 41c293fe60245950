//! Meshes of triangles or tetrahedra: reading, generating, checking and periodic pairing.
//!
//! A reader in `formats`, or the built-in `rectangle` or `cuboid`, fills a `RawMesh` with what the file says.
//! `assemble` turns that into a checked [`Mesh`] of cells of positive volume that know their neighbours. Once its
//! periodic sides are paired, `smooth` may curve its walls, and `untangle` mends the cells that curves have spoilt.

mod assemble;
mod bisection;
mod cuboid;
#[cfg(test)]
mod curved_tests;
mod cut;
mod description;
mod distortion;
mod export;
mod facets;
mod formats;
mod lagrange;
mod meshing;
mod periodic;
mod point;
mod polygon;
mod polyhedron;
mod raw;
mod rectangle;
mod regions;
mod sections;
mod sets;
mod shape;
mod simplex;
mod smooth;
mod solid;
mod source;
#[cfg(test)]
mod tests;
mod true_walls;
mod untangle;

pub use bisection::{Bisection, Corner, Descent, Marks, children};
pub use cuboid::Cuboid;
pub use description::describe;
pub use export::{Tags, gmsh_file};
pub use lagrange::Lagrange;
pub use meshing::TrueWalls;
pub use point::{
    Few, Point, Words, angle, bounds, cross, difference, distance, dot, mix, norm, scaled, show, sum, turn, words,
};
pub use rectangle::Rectangle;
pub use regions::Zone;
pub use sets::Sets;
pub use simplex::{Mark, Side, Simplex};
pub use smooth::USUAL_ANGLE;
pub use source::{Past, Reading, Shaping};

use crate::element::{opposite, side_vertices};
use crate::error::{Error, Result};
use std::collections::HashMap;

pub const MAX_CELLS: usize = 100_000_000;

/// A whole mesh before its boundary has conditions: every `Side::Boundary` has patch 0.
#[derive(Clone, Debug)]
pub struct Mesh {
    /// What messages call the mesh.
    pub source: String,
    pub dimension: usize,
    pub cells: Vec<Simplex>,
    /// The sides with one cell, including those that are later paired as periodic, both sides of a cut, and the fluid's
    /// view of each solid.
    pub boundary: Vec<SideOf>,
    pub groups: Vec<Group>,
    /// Each has the cells that the file's elements were split into, as they were numbered before [`Self::shape`].
    regions: Vec<raw::Region>,
    /// One for each cell, once the case has given any.
    zones: Vec<Zone>,
    pub notices: Vec<String>,
    /// Whether its curves are not simply the file's simplices.
    pub is_reshaped: bool,
    pub is_smoothed: bool,
    /// Whether its boundary was made less curved, to untangle it.
    pub is_flattened: bool,
    nodes: Vec<Point>,
    /// The nodes at each cell's vertices.
    corners: Vec<Few<u32>>,
    links: Vec<raw::Link>,
    /// How many of the file's elements were not simplices.
    split: usize,
    /// The highest order among the file's elements, curved or not.
    order: usize,
}

/// One side of one cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SideOf {
    pub cell: usize,
    pub side: usize,
}

/// A physical curve or surface, a marker or a label. Groups may overlap.
#[derive(Clone, Debug)]
pub struct Group {
    pub number: u64,
    /// The number, if the file gives no name.
    pub name: String,
    /// Indices into `Mesh::boundary`, ascending.
    pub sides: Vec<usize>,
    /// One view of each of its sides that has two cells.
    pub interior: Vec<SideOf>,
}

impl Mesh {
    pub fn rectangle(rectangle: &Rectangle) -> Result<Mesh> {
        assemble::assemble(rectangle.triangulate()?)
    }

    pub fn cuboid(cuboid: &Cuboid) -> Result<Mesh> {
        assemble::assemble(cuboid.tetrahedralise())
    }

    pub fn words(&self) -> Words {
        words(self.dimension)
    }

    pub fn show(&self, point: Point) -> String {
        show(point, self.dimension)
    }

    /// The middle of a boundary side, on the curve.
    pub fn midpoint(&self, index: usize) -> Point {
        let SideOf { cell, side } = self.boundary[index];
        self.cells[cell].side_centre(side)
    }

    /// The same, for a message.
    pub fn place(&self, index: usize) -> String {
        self.show(self.midpoint(index))
    }

    pub fn is_periodic(&self, index: usize) -> bool {
        self.across(self.boundary[index]).is_some() && !self.is_wetted(self.boundary[index])
    }

    /// The neighbour's view of a side.
    fn across(&self, SideOf { cell, side }: SideOf) -> Option<SideOf> {
        let Side::Interior { cell, side, .. } = self.cells[cell].sides[side] else { return None };
        Some(SideOf { cell: cell as usize, side: side.into() })
    }

    /// The boundary sides in no group.
    pub fn untagged_sides(&self) -> Vec<usize> {
        let mut tagged = vec![false; self.boundary.len()];
        for &side in self.groups.iter().flat_map(|group| &group.sides) {
            tagged[side] = true;
        }
        (0..tagged.len()).filter(|&side| !tagged[side] && !self.is_wetted(self.boundary[side])).collect()
    }

    /// A point in each piece of the mesh that shares no side, periodic or not, with the others.
    pub fn pieces(&self) -> Vec<Point> {
        let mut reached = vec![false; self.cells.len()];
        let mut places = Vec::new();
        for seed in 0..reached.len() {
            if std::mem::replace(&mut reached[seed], true) {
                continue;
            }
            places.push(self.cells[seed].centre());
            let mut front = vec![seed];
            while let Some(current) = front.pop() {
                for &side in &self.cells[current].sides {
                    if let Side::Interior { cell, .. } = side
                        && !std::mem::replace(&mut reached[cell as usize], true)
                    {
                        front.push(cell as usize);
                    }
                }
            }
        }
        places
    }

    /// The finished cells. Each tetrahedron sorts its vertices along one direction, so that neighbours, periodic ones
    /// too, list the vertices of their common side in the same order. Triangles stay as they are.
    pub fn align(mut self) -> Result<Vec<Simplex>> {
        self.cells.iter_mut().zip(&self.zones).for_each(|(cell, zone)| cell.region = zone.region);
        if self.dimension == 2 {
            return Ok(self.cells);
        }
        let sorted = |cell: &Simplex| {
            let mut order = [0_u8, 1, 2, 3];
            let height = |vertex: u8| point::slant(cell.vertices[usize::from(vertex)]);
            order.sort_by(|&a, &b| height(a).total_cmp(&height(b)));
            order
        };
        let orders: Vec<[u8; 4]> = self.cells.iter().map(sorted).collect();
        let renamed = |cell: usize, old: usize| {
            let is_it = |&new: &usize| usize::from(orders[cell][opposite(3, new)]) == opposite(3, old);
            (0..4).find(is_it).expect("it is a permutation")
        };
        for (index, own) in self.cells.iter_mut().enumerate() {
            let mut aligned = Simplex { region: own.region, ..own.permuted(&orders[index].map(usize::from)) };
            for (old, mut link) in own.sides.iter().copied().enumerate() {
                if let Side::Interior { cell, side, .. } = &mut link {
                    *side = renamed(*cell as usize, (*side).into()) as u8;
                }
                aligned.sides[renamed(index, old)] = link;
            }
            *own = aligned;
        }
        for (simplex, side) in self.cells.iter().flat_map(|simplex| (0..4).map(move |side| (simplex, side))) {
            let Side::Interior { cell, side: facing, .. } = simplex.sides[side] else { continue };
            let (own, other) = (simplex.side_corners(side), self.cells[cell as usize].side_corners(facing.into()));
            let shift = |corner: usize| difference(other[corner], own[corner]);
            if (1..3).any(|corner| distance(shift(corner), shift(0)) > 0.1 * distance(own[corner], own[0])) {
                let place = self.show(own[0]);
                return Err(self.error(format!("the vertices near {place} cannot be ordered; move one slightly")));
            }
        }
        Ok(self.cells)
    }

    /// The nodes at the vertices of a side.
    fn ends(&self, SideOf { cell, side }: SideOf) -> Few<u32> {
        side_vertices(self.dimension, side).iter().map(|&vertex| self.corners[cell][vertex]).collect()
    }

    /// For each vertex of a side, its place in the list of the side across it, which may be a period away.
    fn matching_across(&self, pair: [SideOf; 2]) -> Few<usize> {
        let [own, other] = pair.map(|SideOf { cell, side }| bounds(self.cells[cell].side_corners(side))[0]);
        self.matching(pair, difference(other, own))
    }

    /// For each side on the boundary, between zones or in a group, a number that is the same where the groups are.
    fn labels(&self) -> HashMap<SideOf, u64> {
        let mut labels: HashMap<SideOf, u64> =
            self.boundary.iter().copied().chain(self.between_zones()).map(|side| (side, 0)).collect();
        for (group, number) in self.groups.iter().zip(1..) {
            for &side in group.sides.iter().map(|&index| &self.boundary[index]).chain(&group.interior) {
                let label = labels.entry(side).or_default();
                *label = label.wrapping_mul(self.groups.len() as u64 + 1).wrapping_add(number);
            }
        }
        labels
    }

    fn join(&mut self, first: SideOf, second: SideOf, periodic: bool) {
        for (from, to) in [(first, second), (second, first)] {
            self.cells[from.cell].sides[from.side] =
                Side::Interior { cell: to.cell as u32, side: to.side as u8, periodic, mark: Mark::default() };
        }
    }

    fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::Input(format!("{}: {cause}", self.source))
    }
}
