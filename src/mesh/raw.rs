//! A mesh as a file gives it, before any check of its topology or geometry.

use super::point::{Few, Point, difference, distance, norm};
use super::shape::Shape;
use std::collections::BTreeMap;

#[derive(Default)]
pub struct RawMesh {
    pub source: String,
    pub nodes: Vec<[f64; 3]>,
    /// All of one dimension.
    pub shapes: Vec<Shape>,
    /// The cells' indices into `nodes`, one cell after another, each in Gmsh's order.
    pub cell_nodes: Vec<u32>,
    pub facets: Vec<Facet>,
    /// The names of groups of facets, by number.
    pub names: BTreeMap<u64, String>,
    /// By ascending number. They may overlap, and need not cover the mesh.
    pub regions: Vec<Region>,
    pub links: Vec<Link>,
    /// Set if every cell is marked with this one partition, and the file does not say how many there are.
    pub lone_partition: Option<u64>,
    pub notices: Vec<String>,
}

/// One group's claim to a line in 2D, or to a triangle or quadrilateral in 3D.
pub struct Facet {
    pub corners: Few<u32>,
    pub group: u64,
}

/// A physical group of cells, a cell zone or a label.
#[derive(Clone, Debug, PartialEq)]
pub struct Region {
    pub number: u64,
    /// The number, if the file gives no name.
    pub name: String,
    /// Indices into `RawMesh::shapes`. MSH 2.2 repeats an element for each of its regions.
    pub elements: Vec<u32>,
}

/// The elements of each region, while a file is read.
#[derive(Default)]
pub struct Labels(BTreeMap<u64, Vec<u32>>);

impl Labels {
    /// Label 0 stands for no region.
    pub fn add(&mut self, label: u64, element: usize) {
        if label != 0 {
            self.0.entry(label).or_default().push(element as u32);
        }
    }

    pub fn into_regions(self, names: &BTreeMap<u64, String>) -> Vec<Region> {
        let name = |number: u64| names.get(&number).filter(|name| !name.is_empty()).cloned();
        let region =
            |(number, elements)| Region { number, name: name(number).unwrap_or_else(|| number.to_string()), elements };
        self.0.into_iter().map(region).collect()
    }
}

/// Two curves or surfaces that the file declares periodic.
#[derive(Clone, Debug)]
pub struct Link {
    /// What messages call the two, such as "surfaces 1 and 2".
    pub name: String,
    /// From the source to its image, if they are translates.
    pub offset: Option<Point>,
    /// The corners of the source's lines or faces. Empty if the file does not tell which they are.
    pub faces: Vec<Few<u32>>,
}

impl Link {
    /// The offset from the first of each pair of points to the second, if they all share one.
    pub fn common_offset(pairs: &[[Point; 2]]) -> Option<Point> {
        let shift = |&[source, image]: &[Point; 2]| difference(image, source);
        let offset = shift(pairs.first()?);
        pairs.iter().all(|pair| distance(shift(pair), offset) <= 1e-4 * norm(offset)).then_some(offset)
    }
}

impl RawMesh {
    pub fn dimension(&self) -> usize {
        self.shapes.first().map_or(2, |shape| shape.figure.dimension())
    }

    /// Multiplies every length by `factor`.
    pub fn scale(&mut self, factor: f64) {
        let offsets = self.links.iter_mut().filter_map(|link| link.offset.as_mut());
        self.nodes.iter_mut().chain(offsets).flatten().for_each(|length| *length *= factor);
    }

    pub fn add_cell(&mut self, shape: Shape, nodes: &[u32]) {
        self.shapes.push(shape);
        self.cell_nodes.extend_from_slice(nodes);
    }

    /// Group 0 stands for no group in every format.
    pub fn add_facet(&mut self, corners: &[u32], group: u64) {
        if group != 0 {
            self.facets.push(Facet { corners: corners.iter().copied().collect(), group });
        }
    }

    pub fn cells(&self) -> impl Iterator<Item = (Shape, &[u32])> {
        self.shapes
            .iter()
            .scan(&self.cell_nodes[..], |rest, &shape| Some((shape, rest.split_off(..shape.node_count())?)))
    }
}
