//! A mesh as a file gives it, before any check of its topology or geometry.

use super::Few;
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

/// Two curves or surfaces that the file declares periodic.
#[derive(Clone, Debug)]
pub struct Link {
    /// The numbers of the source and of its image.
    pub entities: [u64; 2],
    /// Nodes of the source with their images.
    pub nodes: Vec<[u32; 2]>,
}

impl RawMesh {
    pub fn dimension(&self) -> usize {
        self.shapes.first().map_or(2, |shape| shape.figure.dimension())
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
