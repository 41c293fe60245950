//! The faces of a boundary condition or a connection, which a list or a range gives as elements or as nodes.

use super::sections::{Element, find};
use super::tree::Node;
use super::zone::Zone;
use crate::mesh::formats::DAMAGED;
use crate::mesh::formats::topology::sorted;
use crate::text::excerpt;
use std::collections::{HashMap, HashSet};

type Faces = Vec<Vec<u32>>;

pub struct Patches<'a> {
    zone: &'a Zone<'a>,
    /// The zone's outer faces, by their sorted corners, once they are needed.
    outer: Option<HashMap<Vec<u32>, Vec<u32>>>,
    /// The sorted corners of the faces that are in a patch.
    claimed: HashSet<Vec<u32>>,
}

impl<'a> Patches<'a> {
    pub fn new(zone: &'a Zone<'a>) -> Self {
        Patches { zone, outer: None, claimed: HashSet::new() }
    }

    fn outer(&mut self) -> Result<&HashMap<Vec<u32>, Vec<u32>>, String> {
        let outer = self.outer.take().map_or_else(|| self.zone.outer_faces(), Ok)?;
        Ok(self.outer.insert(outer))
    }

    pub fn faces(&mut self, patch: &Node) -> Result<Faces, String> {
        let faces = self.select(patch).map_err(|cause| format!("in `{}`: {cause}", excerpt(&patch.name)))?;
        self.claimed.extend(faces.iter().map(|face| sorted(face)));
        Ok(faces)
    }

    /// The faces of each section that no patch has. Polygons count only on the outside, as all faces are listed.
    pub fn unclaimed(&mut self) -> Result<Vec<(&'a str, Faces)>, String> {
        let (zone, mut sections) = (self.zone, Vec::new());
        for section in &zone.sections {
            let mut faces = Vec::new();
            for &face in section.elements.iter().filter(|face| zone.dimension_of(face.0) + 1 == zone.dimension) {
                let corners = zone.corners(face)?;
                let key = sorted(&corners);
                if !self.claimed.contains(&key) && (face.0 != Element::Polygon || self.outer()?.contains_key(&key)) {
                    faces.push(corners);
                }
            }
            sections.extend((!faces.is_empty()).then_some((section.name, faces)));
        }
        Ok(sections)
    }

    fn select(&mut self, patch: &Node) -> Result<Faces, String> {
        let set = ["PointRange", "PointList", "ElementRange", "ElementList"].iter().find_map(|name| patch.child(name));
        let set = set.ok_or_else(|| format!("there is no PointRange or PointList; {DAMAGED}"))?;
        let (zone, is_range) = (self.zone, set.name.ends_with("Range"));
        let location = patch.text_of("GridLocation_t").unwrap_or("Vertex");
        if let Some(lattice) = zone.lattice {
            return self.spanned_by(lattice_nodes(zone, lattice, set.integers(), is_range, location)?);
        }
        let total = zone.nodes.len() + zone.sections.iter().map(|section| section.elements.len()).sum::<usize>();
        let numbers = match *set.integers() {
            [first, last] if is_range && first.abs_diff(last) < total as u64 => {
                (first.min(last)..=first.max(last)).collect()
            }
            _ if is_range => return Err(format!("the range does not fit the zone; {DAMAGED}")),
            ref numbers => numbers.to_vec(),
        };
        if location == "Vertex" && set.name.starts_with("Point") {
            return self.spanned_by(zone.indices(&numbers)?);
        }
        let elements = numbers.into_iter().map(|number| find(&zone.sections, number)).collect::<Result<Vec<_>, _>>()?;
        let faces = elements.into_iter().filter(|face| zone.dimension_of(face.0) + 1 == zone.dimension);
        faces.map(|face| zone.corners(face)).collect()
    }

    /// The outer faces with all their corners among these nodes.
    fn spanned_by(&mut self, nodes: Vec<u32>) -> Result<Faces, String> {
        let nodes: HashSet<u32> = nodes.into_iter().collect();
        Ok(self.outer()?.values().filter(|face| face.iter().all(|node| nodes.contains(node))).cloned().collect())
    }
}

/// The nodes of a patch of a structured zone. A face has the position of its lowest node.
fn lattice_nodes(
    zone: &Zone,
    lattice: [i64; 3],
    set: &[i64],
    is_range: bool,
    location: &str,
) -> Result<Vec<u32>, String> {
    let misfit = || format!("the indices do not fit the zone; {DAMAGED}");
    let padded = |indices: &[i64]| [0, 1, 2].map(|axis| indices.get(axis).copied().unwrap_or(1));
    // Some writers give three indices in 2D too.
    let indices = if is_range && set.len() == 6 { 3 } else { zone.dimension };
    let positions: Vec<[i64; 3]> = set.chunks_exact(indices).map(padded).collect();
    if !positions.iter().all(|position| (0..3).all(|axis| (1..=lattice[axis]).contains(&position[axis]))) {
        return Err(misfit());
    }
    let boxes = match positions[..] {
        [from, to] if is_range => vec![(from, to)],
        _ if is_range => return Err(misfit()),
        _ => positions.into_iter().map(|position| (position, position)).collect(),
    };
    let mut nodes = Vec::new();
    for (from, to) in boxes {
        let (low, mut high) =
            ([0, 1, 2].map(|axis| from[axis].min(to[axis])), [0, 1, 2].map(|axis| from[axis].max(to[axis])));
        if location != "Vertex" {
            let is_end = |&axis: &usize| low[axis] == high[axis] && [1, lattice[axis]].contains(&low[axis]);
            let normal = match (location, &(0..zone.dimension).filter(is_end).collect::<Vec<_>>()[..]) {
                ("IFaceCenter", _) => 0,
                ("JFaceCenter", _) => 1,
                ("KFaceCenter", _) => 2,
                ("FaceCenter" | "EdgeCenter", &[only]) => only,
                _ => {
                    return Err(format!(
                        "{} does not tell the faces; export conditions at vertices",
                        excerpt(location)
                    ));
                }
            };
            (0..3).filter(|&axis| axis != normal).for_each(|axis| high[axis] = lattice[axis].min(high[axis] + 1));
        }
        for (j, k) in (low[2]..=high[2]).flat_map(|k| (low[1]..=high[1]).map(move |j| (j, k))) {
            nodes.extend((low[0]..=high[0]).map(|i| zone.lattice_node(lattice, [i, j, k])));
        }
    }
    Ok(nodes)
}
