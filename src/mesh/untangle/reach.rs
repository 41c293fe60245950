//! The cells within some distance of a few others, across periodic sides too.

use crate::mesh::point::distance;
use crate::mesh::sets::Sets;
use crate::mesh::{Mesh, Side, SideOf};
use std::collections::{BinaryHeap, HashSet};

pub struct Neighbourhoods {
    /// Of each node; periodic images are one vertex.
    vertices: Vec<usize>,
    /// Each vertex with each of its cells, sorted.
    cells: Vec<[u32; 2]>,
}

impl Neighbourhoods {
    pub fn new(mesh: &Mesh) -> Self {
        let mut sets = Sets::new(mesh.nodes.len());
        for &own in &mesh.boundary {
            if let Side::Interior { cell, side, .. } = mesh.cells[own.cell].sides[own.side] {
                let image = SideOf { cell: cell as usize, side: side.into() };
                for (node, place) in mesh.ends(own).into_iter().zip(mesh.matching_across([own, image])) {
                    sets.join(node as usize, mesh.ends(image)[place] as usize);
                }
            }
        }
        let (vertices, _) = sets.numbered();
        let mut cells = Vec::new();
        for (corners, cell) in mesh.corners.iter().zip(0..) {
            cells.extend(corners.iter().map(|&node| [vertices[node as usize] as u32, cell]));
        }
        cells.sort_unstable();
        Self { vertices, cells }
    }

    fn cells_at(&self, vertex: usize) -> impl Iterator<Item = usize> {
        let start = self.cells.partition_point(|entry| (entry[0] as usize) < vertex);
        self.cells[start..].iter().take_while(move |entry| entry[0] as usize == vertex).map(|entry| entry[1] as usize)
    }

    /// The cells at every vertex that is within its distance of a seed's, along edges. They are ascending.
    pub fn around(&self, mesh: &Mesh, seeds: impl Iterator<Item = (usize, f64)>) -> Vec<usize> {
        let vertices = |cell: usize| mesh.corners[cell].iter().map(|&node| self.vertices[node as usize]);
        // Numbers that are not negative have the order of their bits.
        let mut front: BinaryHeap<(u64, usize)> =
            seeds.flat_map(|(cell, reach)| vertices(cell).map(move |vertex| (reach.to_bits(), vertex))).collect();
        let (mut reached, mut region) = (HashSet::new(), Vec::new());
        while let Some((reach, vertex)) = front.pop() {
            if !reached.insert(vertex) {
                continue;
            }
            for cell in self.cells_at(vertex) {
                region.push(cell);
                let corners = || vertices(cell).zip(&mesh.cells[cell].vertices);
                for (_, &from) in corners().filter(|&(own, _)| own == vertex) {
                    let onward = corners().map(|(next, &to)| (f64::from_bits(reach) - distance(from, to), next));
                    let onward = onward.filter(|(left, next)| *left > 0.0 && !reached.contains(next));
                    front.extend(onward.map(|(left, next)| (left.to_bits(), next)));
                }
            }
        }
        region.sort_unstable();
        region.dedup();
        region
    }
}
