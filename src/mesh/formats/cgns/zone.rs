//! The nodes and cells of one zone, structured or not.

use super::sections::{Element, Section, find};
use super::tree::Node;
use crate::mesh::formats::polyhedra::Splitter;
use crate::mesh::formats::topology::{Numbering, edges, sides, sorted};
use crate::mesh::formats::{DAMAGED, check_finite};
use crate::mesh::raw::RawMesh;
use crate::mesh::shape::{Figure, Shape};
use std::collections::HashMap;
use std::ops::Range;

pub struct Zone<'a> {
    pub node: &'a Node,
    pub dimension: usize,
    /// Its part of the mesh's nodes.
    pub nodes: Range<usize>,
    /// If it is structured, the number of nodes along each index, of which the first runs fastest.
    pub lattice: Option<[i64; 3]>,
    /// In ascending order.
    pub sections: Vec<Section<'a>>,
    has_polyhedra: bool,
}

impl<'a> Zone<'a> {
    /// Adds its nodes to the mesh.
    pub fn read(node: &'a Node, dimension: usize, version: f64, raw: &mut RawMesh) -> Result<Self, String> {
        let is_structured = node.text_of("ZoneType_t") != Some("Unstructured");
        let indices = if is_structured { dimension } else { 1 };
        let sizes = Some(node.integers())
            .filter(|sizes| sizes.len() == 3 * indices && sizes[..indices].iter().all(|&size| size > 0));
        let sizes = &sizes.ok_or_else(|| format!("its size is not given; {DAMAGED}"))?[..indices];
        let count = sizes.iter().fold(1_usize, |count, &size| count.saturating_mul(size as usize));
        let grid = node.child("GridCoordinates").ok_or("it has no GridCoordinates; name the file that has the grid")?;
        if grid.labelled("Rind_t").flat_map(Node::integers).any(|&layers| layers != 0) {
            return Err("it has rind layers; export it without ghost cells".into());
        }
        let axes =
            ["CoordinateX", "CoordinateY", "CoordinateZ"].map(|name| grid.child(name).map_or(&[][..], Node::reals));
        if let Some(axis) =
            (0..3).find(|&axis| axes[axis].len() != count && (axis < dimension || !axes[axis].is_empty()))
        {
            let (name, found) = (["X", "Y", "Z"][axis], axes[axis].len());
            return Err(format!("Coordinate{name} has {found} values, not {count}; export Cartesian coordinates"));
        }
        let nodes = raw.nodes.len()..raw.nodes.len() + count;
        raw.nodes.extend((0..count).map(|index| axes.map(|values| values.get(index).copied().unwrap_or(0.0))));
        check_finite(&raw.nodes[nodes.clone()])?;
        let mut sections: Vec<_> =
            node.labelled("Elements_t").map(|node| Section::read(node, version)).collect::<Result<_, _>>()?;
        sections.sort_by_key(|section| section.first);
        let has_polyhedra =
            sections.iter().flat_map(|section| &section.elements).any(|element| element.0 == Element::Polyhedron);
        let lattice = is_structured.then(|| [0, 1, 2].map(|axis| sizes.get(axis).copied().unwrap_or(1)));
        Ok(Zone { node, dimension, nodes, lattice, sections, has_polyhedra })
    }

    pub fn dimension_of(&self, element: Element) -> usize {
        match element {
            Element::Point => 0,
            Element::Line { .. } => 1,
            Element::Standard(shape) => shape.figure.dimension(),
            Element::Polygon if self.has_polyhedra => self.dimension - 1,
            Element::Polygon => 2,
            Element::Polyhedron => self.dimension,
        }
    }

    /// From the zone's numbers to the mesh's indices.
    pub fn indices(&self, numbers: &[i64]) -> Result<Vec<u32>, String> {
        let index = |&number: &i64| match (1..=self.nodes.len() as i64).contains(&number) {
            true => Ok((self.nodes.start + number as usize - 1) as u32),
            false => Err(format!("there is no node {number} among its {}; {DAMAGED}", self.nodes.len())),
        };
        numbers.iter().map(index).collect()
    }

    /// The node at a position in the lattice, counted from 1.
    pub fn lattice_node(&self, [ni, nj, _]: [i64; 3], [i, j, k]: [i64; 3]) -> u32 {
        (self.nodes.start as i64 + i - 1 + ni * (j - 1 + nj * (k - 1))) as u32
    }

    /// The corners of a line or face.
    pub fn corners(&self, (element, items): (Element, &[i64])) -> Result<Vec<u32>, String> {
        self.indices(match element {
            Element::Line { .. } => &items[..2],
            Element::Standard(shape) => &items[..shape.figure.corners()],
            _ => items,
        })
    }

    fn faces_of(&self, polyhedron: &[i64]) -> Result<Vec<Vec<u32>>, String> {
        polyhedron.iter().map(|number| self.corners(find(&self.sections, number.saturating_abs())?)).collect()
    }

    fn bricks(&self, lattice: [i64; 3]) -> impl Iterator<Item = (Figure, Vec<u32>)> {
        let figure = if self.dimension == 2 { Figure::Quadrilateral } else { Figure::Hexahedron };
        let layers = if self.dimension == 2 { 1..2 } else { 1..lattice[2] };
        let cells =
            layers.flat_map(move |k| (1..lattice[1]).flat_map(move |j| (1..lattice[0]).map(move |i| [i, j, k])));
        cells.map(move |[i, j, k]| {
            let ring = |k| [[i, j, k], [i + 1, j, k], [i + 1, j + 1, k], [i, j + 1, k]];
            let corners = ring(k).into_iter().chain(ring(k + 1)).take(figure.corners());
            (figure, corners.map(|position| self.lattice_node(lattice, position)).collect())
        })
    }

    /// Returns the name of each section of cells, with the elements that it has become.
    pub fn add_cells(
        &self,
        raw: &mut RawMesh,
        splitter: &mut Splitter,
    ) -> Result<Vec<(&'a str, Range<usize>)>, String> {
        if let Some(lattice) = self.lattice {
            let first = raw.shapes.len();
            self.bricks(lattice).for_each(|(figure, corners)| raw.add_cell(Shape::straight(figure), &corners));
            return Ok(vec![(&self.node.name, first..raw.shapes.len())]);
        }
        let (mut parts, mut count) = (Vec::new(), 0);
        for section in &self.sections {
            let first = raw.shapes.len();
            for &(element, items) in section.elements.iter().filter(|cell| self.dimension_of(cell.0) == self.dimension)
            {
                match element {
                    Element::Standard(shape) if self.has_polyhedra && shape.order == 1 => {
                        splitter.add_figure(raw, shape.figure, &self.indices(items)?)?;
                    }
                    Element::Standard(shape) => {
                        raw.add_cell(shape, &Numbering::Cgns.to_gmsh(shape, &self.indices(items)?))
                    }
                    Element::Polyhedron => splitter.add_cell(raw, &self.faces_of(items)?, self.dimension)?,
                    _ => splitter.add_ring(raw, &self.indices(items)?)?,
                }
                count += 1;
            }
            parts.extend((raw.shapes.len() > first).then_some((section.name, first..raw.shapes.len())));
        }
        // Some writers count the faces too.
        let total: usize = self.sections.iter().map(|section| section.elements.len()).sum();
        let declared = self.node.integers()[1];
        if declared > count && declared != total as i64 {
            return Err(format!(
                "its sections have {count} of its {declared} cells; export it again, with NFACE_n if it has polyhedra"
            ));
        }
        Ok(parts)
    }

    /// The corners of each side that only one of its cells has, by their sorted list.
    pub fn outer_faces(&self) -> Result<HashMap<Vec<u32>, Vec<u32>>, String> {
        let mut outer = HashMap::new();
        let mut toggle = |face: &[u32]| {
            let key = sorted(face);
            if outer.remove(&key).is_none() {
                outer.insert(key, face.to_vec());
            }
        };
        for (figure, corners) in self.lattice.into_iter().flat_map(|lattice| self.bricks(lattice)) {
            sides(figure, &corners).for_each(|side| toggle(&side));
        }
        for &(element, items) in self.sections.iter().flat_map(|section| &section.elements) {
            match element {
                _ if self.dimension_of(element) != self.dimension => {}
                Element::Standard(shape) => sides(shape.figure, &self.indices(items)?).for_each(|side| toggle(&side)),
                Element::Polyhedron => self.faces_of(items)?.iter().for_each(|face| toggle(face)),
                _ => edges(&self.indices(items)?).for_each(|edge| toggle(&edge)),
            }
        }
        Ok(outer)
    }
}
