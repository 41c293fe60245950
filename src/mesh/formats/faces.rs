//! A mesh that lists its faces, each with the cells on its two sides, as OpenFOAM and Fluent do.

use super::polyhedra::{Splitter, mean, points};
use super::{DAMAGED, check_finite};
use crate::mesh::point::{Point, bounds, difference, norm};
use crate::mesh::raw::{Labels, Link, RawMesh};
use std::collections::BTreeMap;

pub const NO_CELL: u32 = u32::MAX;

/// In 2D, a line.
pub struct Face {
    pub nodes: Vec<u32>,
    pub cells: [u32; 2],
    /// Zero for none.
    pub group: u64,
}

/// Two sets of faces that are periodic.
pub struct Pairing {
    /// What messages call the two.
    pub name: String,
    /// Each face of the source with its image.
    pub faces: Vec<[usize; 2]>,
}

#[derive(Default)]
pub struct FaceMesh {
    pub dimension: usize,
    pub nodes: Vec<Point>,
    pub faces: Vec<Face>,
    pub group_names: BTreeMap<u64, String>,
    /// The cells of each region, by its number.
    pub zones: BTreeMap<u64, Vec<u32>>,
    pub zone_names: BTreeMap<u64, String>,
    pub pairings: Vec<Pairing>,
    pub notices: Vec<String>,
}

impl FaceMesh {
    pub fn cell_count(&self) -> usize {
        let cells = self.faces.iter().flat_map(|face| face.cells).filter(|&cell| cell != NO_CELL);
        cells.max().map_or(0, |last| last as usize + 1)
    }

    /// Every index must be in range.
    pub fn check(&self) -> Result<(), String> {
        check_finite(&self.nodes)?;
        let (nodes, faces, cells) = (self.nodes.len(), self.faces.len(), self.cell_count());
        let is_sound = |face: &Face| !face.nodes.is_empty() && face.nodes.iter().all(|&node| (node as usize) < nodes);
        let cause = if let Some(index) = self.faces.iter().position(|face| !is_sound(face)) {
            format!("face {index}, counted from 0, has no nodes, or one beyond the {nodes} that are listed")
        } else if cells == 0 {
            return Err("there are no cells; fill the surface with a volume mesh, and save that".into());
        } else if cells > faces {
            format!("{faces} faces cannot close {cells} cells")
        } else if self.zones.values().flatten().any(|&cell| cell as usize >= cells) {
            format!("a cell zone has a cell beyond the {cells} that have faces")
        } else if self.pairings.iter().flat_map(|pairing| pairing.faces.as_flattened()).any(|&face| face >= faces) {
            format!("a periodic face is beyond the {faces} that are listed")
        } else {
            return Ok(());
        };
        Err(format!("{cause}; {DAMAGED}"))
    }

    pub fn into_raw(self) -> Result<RawMesh, String> {
        self.check()?;
        let (raw, _) = Splitter::run(|splitter| self.build(splitter))?;
        Ok(RawMesh { names: self.group_names, ..raw })
    }

    fn build(&self, splitter: &mut Splitter) -> Result<RawMesh, String> {
        let mut raw = RawMesh { nodes: self.nodes.clone(), notices: self.notices.clone(), ..RawMesh::default() };
        for pair in self.pairings.iter().flat_map(|pairing| &pairing.faces) {
            splitter.tie(pair.map(|face| &self.faces[face].nodes[..]));
        }
        let mut uses: Vec<(u32, usize)> = Vec::new();
        for (index, face) in self.faces.iter().enumerate() {
            uses.extend(face.cells.iter().filter(|&&cell| cell != NO_CELL).map(|&cell| (cell, index)));
        }
        uses.sort_unstable();
        // The first element of each cell, and the end of the last.
        let mut starts = vec![0];
        for cell in uses.chunk_by(|a, b| a.0 == b.0) {
            if cell[0].0 as usize != starts.len() - 1 {
                return Err(format!("cell {}, counted from 0, has no faces; {DAMAGED}", starts.len() - 1));
            }
            let sides: Vec<_> = cell.iter().map(|&(_, face)| self.faces[face].nodes.clone()).collect();
            splitter.add_cell(&mut raw, &sides, self.dimension)?;
            starts.push(raw.shapes.len());
        }
        splitter.finish(&mut raw, self.dimension)?;
        for face in self.faces.iter().filter(|face| face.group != 0) {
            splitter.add_facet(&mut raw, &face.nodes, face.group);
        }
        let mut labels = Labels::default();
        for (&zone, cells) in &self.zones {
            let elements = cells.iter().flat_map(|&cell| starts[cell as usize]..starts[cell as usize + 1]);
            elements.for_each(|element| labels.add(zone, element));
        }
        raw.regions = labels.into_regions(&self.zone_names);
        raw.links = self.pairings.iter().filter_map(|pairing| self.link(pairing, &raw.nodes, splitter)).collect();
        Ok(raw)
    }

    /// `None` if there is nothing to join.
    fn link(&self, pairing: &Pairing, nodes: &[Point], splitter: &Splitter) -> Option<Link> {
        let corners = |face: usize| points(nodes, &self.faces[face].nodes);
        let middles: Vec<_> = pairing.faces.iter().map(|pair| pair.map(|face| mean(&corners(face)))).collect();
        // Unlike a mean, a corner of the bounding box gives the period of a rectangle exactly.
        let [source, image] = [0, 1].map(|side| bounds(pairing.faces.iter().flat_map(|pair| corners(pair[side])))[0]);
        let offset = Link::common_offset(&middles).map(|_| difference(image, source));
        let faces: Vec<_> = pairing.faces.iter().flat_map(|pair| splitter.pieces(&self.faces[pair[0]].nodes)).collect();
        let is_void = faces.is_empty() || offset.is_some_and(|offset| norm(offset) == 0.0);
        (!is_void).then(|| Link { name: pairing.name.clone(), offset, faces })
    }
}
