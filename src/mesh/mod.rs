//! Meshes of triangles or tetrahedra: reading, generating, checking and periodic pairing.
//!
//! A reader in `formats`, or the built-in `rectangle` or `cuboid`, fills a `RawMesh` with what the file says.
//! `assemble` turns that into a checked [`Mesh`] of cells of positive volume that know their neighbours.

mod assemble;
mod cuboid;
mod cut;
mod description;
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
mod shape;
mod simplex;
#[cfg(test)]
mod tests;

pub use cuboid::Cuboid;
pub use description::describe;
pub use lagrange::Lagrange;
pub use point::{Few, Point, Words, angle, bounds, cross, difference, distance, dot, mix, norm, show, turn, words};
pub use rectangle::Rectangle;
pub use simplex::{Side, Simplex};

use crate::element::{opposite, side_vertices};
use crate::error::{Error, Result};
use std::path::Path;

pub const MAX_CELLS: usize = 100_000_000;

/// A whole mesh before its boundary has conditions: every `Side::Boundary` has patch 0.
#[derive(Clone, Debug)]
pub struct Mesh {
    /// What messages call the mesh.
    pub source: String,
    pub dimension: usize,
    pub cells: Vec<Simplex>,
    /// The sides with one cell, including those that are later paired as periodic, and both sides of a cut.
    pub boundary: Vec<SideOf>,
    pub groups: Vec<Group>,
    pub notices: Vec<String>,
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
    /// Reads a file in any supported format, or meshes a `.geo` file with Gmsh.
    pub fn read(path: &Path) -> Result<Mesh> {
        if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("geo")) {
            return assemble::assemble(formats::read(path)?);
        }
        assemble::assemble(meshing::mesh_script(path, 2)?).or_else(|fault| {
            // A script that sets its own order, or has another fault, fails again.
            let mut mesh = meshing::mesh_script(path, 1).and_then(assemble::assemble).map_err(|_| fault)?;
            let (cause, other_way) = match mesh.dimension {
                3 if mesh.split > 0 => ("only tetrahedra can be curved", "mesh with tetrahedra alone"),
                _ => ("curving them tangles thin cells", "Mesh.HighOrderOptimize = 2 to have Gmsh bend those cells"),
            };
            mesh.notices.push(format!(
                "{}: meshed at first order, with straight sides, because {cause}. Set Mesh.ElementOrder = 1 to accept \
                 that, or {other_way}",
                mesh.source
            ));
            Ok(mesh)
        })
    }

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
        let SideOf { cell, side } = self.boundary[index];
        matches!(self.cells[cell].sides[side], Side::Interior { .. })
    }

    /// The boundary sides in no group.
    pub fn untagged_sides(&self) -> Vec<usize> {
        let mut tagged = vec![false; self.boundary.len()];
        for &side in self.groups.iter().flat_map(|group| &group.sides) {
            tagged[side] = true;
        }
        (0..tagged.len()).filter(|&side| !tagged[side]).collect()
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
    pub fn align(self) -> Result<Vec<Simplex>> {
        if self.dimension == 2 {
            return Ok(self.cells);
        }
        let sorted = |cell: &Simplex| {
            let mut order = [0, 1, 2, 3];
            order.sort_by(|&a, &b| point::slant(cell.vertices[a]).total_cmp(&point::slant(cell.vertices[b])));
            order
        };
        let orders: Vec<[usize; 4]> = self.cells.iter().map(sorted).collect();
        let renamed = |cell: usize, old: usize| {
            (0..4).find(|&new| orders[cell][opposite(3, new)] == opposite(3, old)).expect("it is a permutation")
        };
        let mut cells: Vec<Simplex> =
            self.cells.iter().zip(&orders).map(|(cell, order)| cell.permuted(order)).collect();
        for (index, old) in (0..cells.len()).flat_map(|index| (0..4).map(move |old| (index, old))) {
            cells[index].sides[renamed(index, old)] = match self.cells[index].sides[old] {
                Side::Interior { cell, side, periodic } => {
                    let [own, other] = [(index, old), (cell as usize, side.into())]
                        .map(|(cell, old)| cells[cell].side_corners(renamed(cell, old)));
                    let shift = |corner: usize| difference(other[corner], own[corner]);
                    if (1..3).any(|corner| distance(shift(corner), shift(0)) > 0.1 * distance(own[corner], own[0])) {
                        let place = self.show(own[0]);
                        return Err(
                            self.error(format!("the vertices near {place} cannot be ordered; move one slightly"))
                        );
                    }
                    Side::Interior { cell, side: renamed(cell as usize, side.into()) as u8, periodic }
                }
                boundary @ Side::Boundary { .. } => boundary,
            };
        }
        Ok(cells)
    }

    /// The nodes at the vertices of a side.
    fn ends(&self, SideOf { cell, side }: SideOf) -> Few<u32> {
        side_vertices(self.dimension, side).iter().map(|&vertex| self.corners[cell][vertex]).collect()
    }

    fn join(&mut self, first: SideOf, second: SideOf, periodic: bool) {
        for (from, to) in [(first, second), (second, first)] {
            self.cells[from.cell].sides[from.side] =
                Side::Interior { cell: to.cell as u64, side: to.side as u8, periodic };
        }
    }

    fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::Input(format!("{}: {cause}", self.source))
    }
}
