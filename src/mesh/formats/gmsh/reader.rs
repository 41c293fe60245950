//! What versions 2.2 and 4.1 have in common: the header, the names, and nodes known by their tags.

use super::element::Element;
use super::links::{Declared, Links};
use crate::error::Result;
use crate::mesh::formats::scanner::{Binary, Scanner};
use crate::mesh::raw::{Labels, RawMesh};
use std::collections::{BTreeSet, HashMap};

pub const SAVE_AGAIN: &str = "save the mesh as version 4.1 or 2.2: gmsh OLD.msh -save -format msh41 -o NEW.msh";

pub struct Reader<'a> {
    pub scanner: Scanner<'a>,
    nodes: Vec<[f64; 3]>,
    /// By dimension: what would be the cells, and what the facets of the next. The highest with cells decides.
    by_dimension: [RawMesh; 4],
    /// By dimension, the groups of what would be the cells.
    labels: [Labels; 4],
    /// By dimension, the partitions that own its elements.
    pub partitions: [BTreeSet<u64>; 4],
    pub links: Links,
    /// The node of each small tag, or `u32::MAX`; tags may have gaps and come in any order.
    dense_tags: Vec<u32>,
    sparse_tags: HashMap<u64, u32>,
    element_nodes: Vec<u32>,
}

impl<'a> Reader<'a> {
    pub fn new(scanner: Scanner<'a>) -> Self {
        Self {
            scanner,
            nodes: Vec::new(),
            by_dimension: Default::default(),
            labels: Default::default(),
            partitions: Default::default(),
            links: Links::default(),
            dense_tags: Vec::new(),
            sparse_tags: HashMap::new(),
            element_nodes: Vec::new(),
        }
    }

    pub fn dimension(&self) -> usize {
        if self.by_dimension[3].shapes.is_empty() { 2 } else { 3 }
    }

    pub fn finish(mut self) -> RawMesh {
        let dimension = self.dimension();
        let RawMesh { facets, names, .. } = std::mem::take(&mut self.by_dimension[dimension - 1]);
        let RawMesh { shapes, cell_nodes, names: region_names, .. } = std::mem::take(&mut self.by_dimension[dimension]);
        let regions = std::mem::take(&mut self.labels[dimension]).into_regions(&region_names);
        let raw = RawMesh { nodes: self.nodes, shapes, cell_nodes, facets, names, regions, ..RawMesh::default() };
        RawMesh { links: self.links.resolve(&raw), ..raw }
    }

    /// The partition that owns every cell, if there is just one.
    pub fn lone_partition(&self) -> Option<u64> {
        let partitions = &self.partitions[self.dimension()];
        partitions.first().copied().filter(|&first| first > 0 && partitions.len() == 1)
    }

    /// Returns the major version.
    pub fn format(&mut self) -> Result<u8> {
        let scanner = &mut self.scanner;
        scanner.binary = None;
        let (number, is_binary, width) = (scanner.real()?, scanner.size()? != 0, scanner.size()?);
        let version = match number {
            2.0..3.0 => 2,
            4.1..5.0 => 4,
            _ => return Err(scanner.error(format!("MSH version {number} is not supported; {SAVE_AGAIN}"))),
        };
        if is_binary {
            let size_width = match (version, width) {
                (2, 8) | (4, 4) => 4,
                (4, 8) => 8,
                _ => {
                    return Err(scanner.error(format!("the data size {width} is not supported; {SAVE_AGAIN}")));
                }
            };
            scanner.binary = Some(Binary { big_endian: false, size_width });
            scanner.start_data();
            match scanner.tag()? {
                1 => {}
                0x0100_0000 => scanner.binary = Some(Binary { big_endian: true, size_width }),
                _ => return Err(scanner.error("the binary header is damaged; save or copy the file again")),
            }
        }
        Ok(version)
    }

    pub fn names(&mut self) -> Result<()> {
        self.scanner.as_text(|scanner| {
            for _ in 0..scanner.count()? {
                let (dimension, number, name) = (scanner.size()?, scanner.tag()?, scanner.line());
                if let Some(raw) = self.by_dimension.get_mut(dimension as usize) {
                    raw.names.insert(number, name.trim_matches('"').trim().into());
                }
            }
            Ok(())
        })
    }

    /// Adds a node and returns its index; `expected` is roughly how many there will be.
    pub fn add_node(&mut self, tag: u64, point: [f64; 3], expected: usize) -> Result<u32> {
        if let Some(earlier) = self.find_node(tag) {
            // Files of several partitions repeat the nodes between them.
            if self.nodes[earlier as usize] == point {
                return Ok(earlier);
            }
            return Err(self.scanner.error(format!("node {tag} is listed twice, at different places")));
        }
        let index = self.nodes.len() as u32;
        if tag <= 2 * expected as u64 {
            self.dense_tags.resize(self.dense_tags.len().max(tag as usize + 1), u32::MAX);
            self.dense_tags[tag as usize] = index;
        } else {
            self.sparse_tags.insert(tag, index);
        }
        self.nodes.push(point);
        Ok(index)
    }

    fn find_node(&self, tag: u64) -> Option<u32> {
        let dense = self.dense_tags.get(tag as usize).filter(|&&index| index != u32::MAX);
        dense.or_else(|| self.sparse_tags.get(&tag)).copied()
    }

    /// Reads the node tags of one element and adds it to each of `groups`.
    pub fn element(&mut self, element: Element, entity: u64, groups: &[u64]) -> Result<()> {
        self.element_nodes.clear();
        for _ in 0..element.node_count() {
            let tag = self.scanner.size()?;
            let missing = || self.scanner.error(format!("an element uses node {tag}, which $Nodes does not list"));
            self.element_nodes.push(self.find_node(tag).ok_or_else(missing)?);
        }
        let raw = &mut self.by_dimension[element.dimension()];
        let corners = match element {
            Element::Point => 0,
            Element::Line { .. } => 2,
            Element::Cell(shape) => {
                groups.iter().for_each(|&group| self.labels[element.dimension()].add(group, raw.shapes.len()));
                raw.add_cell(shape, &self.element_nodes);
                shape.figure.corners()
            }
        };
        if let dimension @ (1 | 2) = element.dimension() {
            let corners = &self.element_nodes[..corners];
            groups.iter().for_each(|&group| raw.add_facet(corners, group));
            self.links.entity(dimension as u64, entity).faces.push(corners.iter().copied().collect());
        }
        Ok(())
    }

    /// Reads the node pairs of a periodic link, which follow its affine map.
    pub fn link(&mut self, dimension: u64, entities: [u64; 2], affine: Vec<f64>) -> Result<()> {
        let tags = self.scanner.counted(|scanner| Ok([scanner.size()?, scanner.size()?]))?;
        let pair = |&[image, source]: &[u64; 2]| Some([self.find_node(source)?, self.find_node(image)?]);
        let mut pairs: Vec<_> = tags.iter().filter_map(pair).collect();
        pairs.sort_unstable();
        // One between entities that were not saved adds nothing.
        if tags.is_empty() || !pairs.is_empty() {
            self.links.declared.push(Declared { dimension, entities, affine, pairs });
        }
        Ok(())
    }
}
