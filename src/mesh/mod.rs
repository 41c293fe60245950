//! Triangle meshes: reading, generating, checking and periodic pairing.
//!
//! A reader in `formats`, or the built-in `rectangle`, fills a `RawMesh` with what the file says.
//! `assemble` turns that into a checked [`Mesh`] of anticlockwise triangles that know their neighbours.

mod assemble;
mod cell;
mod cut;
mod description;
mod facets;
mod formats;
mod lagrange;
mod periodic;
mod point;
mod raw;
mod rectangle;
#[cfg(test)]
mod tests;
mod triangle;

pub use description::describe;
pub use lagrange::Lagrange;
pub use point::{Point, difference, show, turn};
pub use rectangle::Rectangle;
pub use triangle::{Side, Triangle};

use crate::error::{Error, Result};
use std::path::Path;

pub const MAX_TRIANGLES: usize = 100_000_000;

/// A whole mesh before its boundary has conditions: every `Side::Boundary` has patch 0.
#[derive(Clone, Debug)]
pub struct Mesh {
    /// What messages call the mesh.
    pub source: String,
    pub triangles: Vec<Triangle>,
    /// The edges with one triangle, including those that are later paired as periodic, and both sides of a cut.
    pub boundary: Vec<SideOf>,
    pub groups: Vec<Group>,
    pub notices: Vec<String>,
    nodes: Vec<Point>,
    /// The nodes at each triangle's vertices.
    corners: Vec<[u32; 3]>,
    links: Vec<raw::Link>,
    quadrilaterals: usize,
    /// The highest order among the file's elements, curved or not.
    order: usize,
}

/// One side of one triangle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SideOf {
    pub triangle: usize,
    pub side: usize,
}

/// A physical curve, marker or label. Groups may overlap.
#[derive(Clone, Debug)]
pub struct Group {
    pub number: u64,
    /// The number, if the file gives no name.
    pub name: String,
    /// Indices into `Mesh::boundary`, ascending.
    pub edges: Vec<usize>,
    /// One side of each of its edges that has a triangle on both.
    pub interior: Vec<SideOf>,
}

impl Mesh {
    /// Reads a file in any supported format, or meshes a `.geo` file with Gmsh.
    pub fn read(path: &Path) -> Result<Mesh> {
        if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("geo")) {
            return assemble::assemble(formats::read(path)?);
        }
        assemble::assemble(formats::mesh_script(path, 2)?).or_else(|fault| {
            // A script that sets its own order, or has another fault, fails again.
            let mut mesh = formats::mesh_script(path, 1).and_then(assemble::assemble).map_err(|_| fault)?;
            mesh.notices.push(format!(
                "{}: meshed at first order, with straight sides, because curving them tangles thin cells. Set \
                 Mesh.ElementOrder = 1 to accept that, or Mesh.HighOrderOptimize = 2 to have Gmsh bend those cells",
                mesh.source
            ));
            Ok(mesh)
        })
    }

    pub fn rectangle(rectangle: &Rectangle) -> Result<Mesh> {
        assemble::assemble(rectangle.triangulate()?)
    }

    /// The middle of a boundary edge, on the curve.
    pub fn midpoint(&self, edge: usize) -> Point {
        let SideOf { triangle, side } = self.boundary[edge];
        self.triangles[triangle].side_point(side, 0.5)
    }

    pub fn is_periodic(&self, edge: usize) -> bool {
        let SideOf { triangle, side } = self.boundary[edge];
        matches!(self.triangles[triangle].sides[side], Side::Interior { .. })
    }

    /// The boundary edges in no group.
    pub fn untagged_edges(&self) -> Vec<usize> {
        let mut tagged = vec![false; self.boundary.len()];
        for &edge in self.groups.iter().flat_map(|group| &group.edges) {
            tagged[edge] = true;
        }
        (0..tagged.len()).filter(|&edge| !tagged[edge]).collect()
    }

    /// A point in each piece of the mesh that shares no edge, periodic or not, with the others.
    pub fn pieces(&self) -> Vec<Point> {
        let mut reached = vec![false; self.triangles.len()];
        let mut places = Vec::new();
        for seed in 0..reached.len() {
            if std::mem::replace(&mut reached[seed], true) {
                continue;
            }
            places.push(self.triangles[seed].centre());
            let mut front = vec![seed];
            while let Some(current) = front.pop() {
                for side in self.triangles[current].sides {
                    if let Side::Interior { triangle, .. } = side
                        && !std::mem::replace(&mut reached[triangle as usize], true)
                    {
                        front.push(triangle as usize);
                    }
                }
            }
        }
        places
    }

    /// The nodes at the start and the end of a side.
    fn ends(&self, SideOf { triangle, side }: SideOf) -> [u32; 2] {
        [self.corners[triangle][side], self.corners[triangle][(side + 1) % 3]]
    }

    fn join(&mut self, first: SideOf, second: SideOf, periodic: bool) {
        for (from, to) in [(first, second), (second, first)] {
            self.triangles[from.triangle].sides[from.side] =
                Side::Interior { triangle: to.triangle as u64, side: to.side as u8, periodic };
        }
    }

    fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::Input(format!("{}: {cause}", self.source))
    }
}
