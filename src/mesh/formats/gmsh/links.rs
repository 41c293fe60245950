//! Finds the faces and the offset of each link in `$Periodic`.
//!
//! A link names two entities. Their elements are saved only if they are in a physical group, and its node pairs may
//! lack the outline, or be missing altogether, as for a transfinite surface.

use crate::mesh::formats::topology::{sides, sorted};
use crate::mesh::point::{Few, Point, distance, norm};
use crate::mesh::raw::{Link, RawMesh};
use std::collections::{HashMap, HashSet};

/// A dimension and a number.
type Key = (u64, u64);

/// What the file has of a point, curve or surface. MSH 2.2 has only its elements.
#[derive(Default)]
pub struct Entity {
    pub faces: Vec<Few<u32>>,
    pub nodes: Vec<u32>,
    /// The numbers of the entities that bound it.
    pub outline: Vec<u64>,
    /// What partitioning has divided it into.
    pub parts: Vec<Key>,
}

pub struct Declared {
    pub dimension: u64,
    /// The numbers of the source and of its image.
    pub entities: [u64; 2],
    /// The map from the source to the image: a 4 by 4 matrix by rows, or empty.
    pub affine: Vec<f64>,
    /// Nodes of the source with their images.
    pub pairs: Vec<[u32; 2]>,
}

#[derive(Default)]
pub struct Links {
    entities: HashMap<Key, Entity>,
    pub declared: Vec<Declared>,
}

impl Declared {
    fn offset(&self, nodes: &[Point]) -> Option<Point> {
        if self.pairs.is_empty() && self.affine.len() == 16 {
            let is_identity =
                |row: usize, column: usize| (self.affine[4 * row + column] - f64::from(row == column)).abs() < 1e-9;
            let is_translation = (0..3).all(|row| (0..3).all(|column| is_identity(row, column)));
            let offset = [3, 7, 11].map(|index| self.affine[index]);
            return (is_translation && norm(offset).is_finite()).then_some(offset);
        }
        let points: Vec<_> = self.pairs.iter().map(|pair| pair.map(|node| nodes[node as usize])).collect();
        Link::common_offset(&points)
    }
}

impl Links {
    pub fn entity(&mut self, dimension: u64, number: u64) -> &mut Entity {
        self.entities.entry((dimension, number)).or_default()
    }

    pub fn resolve(&self, raw: &RawMesh) -> Vec<Link> {
        let dimension = raw.dimension() as u64 - 1;
        let declared: Vec<_> = self.declared.iter().filter(|link| link.dimension == dimension).collect();
        let mut links: Vec<Link> = Vec::new();
        // For the links whose source has no saved elements.
        let mut links_at_node: HashMap<u32, Vec<usize>> = HashMap::new();
        for link in &declared {
            let [source, image] = link.entities;
            let name = format!("{} {source} and {image}", if dimension == 1 { "curves" } else { "surfaces" });
            let (offset, faces) = (link.offset(&raw.nodes), self.saved_faces((dimension, source)));
            if faces.is_empty() {
                for node in self.source_nodes(link, offset, &raw.nodes) {
                    links_at_node.entry(node).or_default().push(links.len());
                }
            }
            links.push(Link { name, offset, faces });
        }
        if !links_at_node.is_empty() {
            let saved = self.entities.iter().filter(|(key, _)| key.0 == dimension);
            let owners: HashMap<_, _> =
                saved.flat_map(|(key, entity)| entity.faces.iter().map(|face| (sorted(face), key.1))).collect();
            let linked_at = |node: &u32| links_at_node.get(node).map_or(&[][..], Vec::as_slice);
            for face in raw.cells().flat_map(|(shape, nodes)| sides(shape.figure, nodes)) {
                for &index in linked_at(&face[0]) {
                    // A face of a third entity may have all its corners on the source's outline.
                    if face.iter().all(|node| linked_at(node).contains(&index))
                        && owners.get(&sorted(&face)).is_none_or(|&owner| owner == declared[index].entities[1])
                    {
                        links[index].faces.push(face.clone());
                    }
                }
            }
        }
        // A source whose nodes are known, but which has no faces, belongs to a part that was not saved.
        let knows_nodes = self.entities.values().any(|entity| !entity.nodes.is_empty());
        let kept = links.into_iter().zip(declared);
        kept.filter(|(link, declared)| !link.faces.is_empty() || !knows_nodes && declared.pairs.is_empty())
            .map(|(link, _)| link)
            .collect()
    }

    fn saved_faces(&self, key: Key) -> Vec<Few<u32>> {
        let Some(entity) = self.entities.get(&key) else { return Vec::new() };
        let parts = entity.parts.iter().filter(|part| part.0 == key.0).filter_map(|part| self.entities.get(part));
        parts.chain([entity]).flat_map(|entity| entity.faces.iter().cloned()).collect()
    }

    /// The nodes of a link's source, with those on its outline.
    fn source_nodes(&self, link: &Declared, offset: Option<Point>, nodes: &[Point]) -> HashSet<u32> {
        let mut found: HashSet<u32> = link.pairs.iter().map(|pair| pair[0]).collect();
        let (mut front, mut seen) = (vec![(link.dimension, link.entities[0])], HashSet::new());
        let mut has_outline = false;
        while let Some(key) = front.pop() {
            if let Some(entity) = self.entities.get(&key).filter(|_| seen.insert(key)) {
                found.extend(&entity.nodes);
                has_outline |= !entity.outline.is_empty();
                front.extend(entity.outline.iter().map(|&number| (key.0 - 1, number)).chain(entity.parts.clone()));
            }
        }
        // Failing that, the outline has links of its own, with the same offset.
        if let Some(offset) = offset.filter(|_| !has_outline && !found.is_empty()) {
            let is_alike = |other: Point| distance(other, offset) <= 1e-4 * norm(offset);
            let lower = self.declared.iter().filter(|other| other.dimension < link.dimension);
            let alike = lower.filter(|other| other.offset(nodes).is_some_and(is_alike));
            let outlines: HashSet<u32> = alike.flat_map(|other| &other.pairs).map(|pair| pair[0]).collect();
            if found.is_disjoint(&outlines) {
                found.extend(outlines);
            }
        }
        found
    }
}
