//! The nodes that the cells of a region share at one order, and how each may move.

use crate::element::{Node, Reference, lattice, opposite, position, side_vertices};
use crate::mesh::point::{Point, cross, dot, norm, scaled, sum};
use crate::mesh::sets::Sets;
use crate::mesh::{Mesh, Side, SideOf, Simplex};
use std::collections::HashMap;

#[derive(Clone, Copy, PartialEq)]
pub enum Freedom {
    Free,
    /// Within a plane part of one group, as on the cap of a pipe. `sides` counts those that have the node.
    Sliding {
        normal: Point,
        label: u64,
        sides: usize,
    },
    Held,
}

impl Freedom {
    fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Free, only) | (only, Self::Free) => only,
            (Self::Sliding { normal, label, sides }, Self::Sliding { normal: theirs, label: their_label, .. })
                if label == their_label && norm(cross(normal, theirs)) < 1e-4 =>
            {
                Self::Sliding { normal, label, sides: sides + 1 }
            }
            _ => Self::Held,
        }
    }

    /// The part of a move that it allows.
    pub fn allowed(self, step: Point) -> Point {
        match self {
            Self::Free => step,
            Self::Sliding { normal, .. } => sum(step, scaled(normal, -dot(step, normal))),
            Self::Held => [0.0; 3],
        }
    }
}

pub struct Nodes {
    pub order: usize,
    lattice: Vec<Node>,
    /// Of each cell's nodes, one cell after another.
    numbers: Vec<usize>,
    pub freedoms: Vec<Freedom>,
}

impl Nodes {
    /// `region` is ascending. `labels` are those of [`Mesh::labels`].
    pub fn new(mesh: &Mesh, region: &[usize], order: usize, labels: &HashMap<SideOf, u64>) -> Self {
        let lattice: Vec<Node> = lattice(mesh.dimension, order).collect();
        let (numbers, count) = shared_numbers(mesh, region, &lattice);
        let mut nodes = Self { order, lattice, numbers, freedoms: vec![Freedom::Free; count] };
        let span = |node: &Node| node.iter().filter(|&&weight| weight > 0).count();
        for (&cell, numbers) in region.iter().zip(nodes.numbers.chunks(nodes.lattice.len())) {
            // No metric can be had from a cell that is inside out between its vertices.
            let is_rigid = mesh.cells[cell].skeleton().signed_volume() <= 0.0;
            for side in 0..=mesh.dimension {
                let freedom = freedom_of(mesh, region, SideOf { cell, side }, labels);
                for (node, &number) in nodes.lattice.iter().zip(numbers) {
                    if is_rigid || span(node) == 1 {
                        nodes.freedoms[number] = Freedom::Held;
                    } else if node[opposite(mesh.dimension, side)] == 0 {
                        nodes.freedoms[number] = nodes.freedoms[number].and(freedom);
                    }
                }
            }
        }
        // An edge of only one face is on the outline of a baffle.
        for (node, &number) in nodes.lattice.iter().cycle().zip(&nodes.numbers) {
            if span(node) < mesh.dimension && matches!(nodes.freedoms[number], Freedom::Sliding { sides: 1, .. }) {
                nodes.freedoms[number] = Freedom::Held;
            }
        }
        nodes
    }

    /// The nodes of the region's cell with this index.
    pub fn of_cell(&self, index: usize) -> &[usize] {
        &self.numbers[index * self.lattice.len()..][..self.lattice.len()]
    }

    /// A value at each node, from the index of one of its cells and its place in that.
    pub fn gather(&self, value: impl Fn(usize, Reference) -> Point) -> Vec<Point> {
        let (mut values, count) = (Vec::with_capacity(self.freedoms.len()), self.lattice.len());
        for (slot, &number) in self.numbers.iter().enumerate() {
            if number == values.len() {
                values.push(value(slot / count, position(self.lattice[slot % count])));
            }
        }
        values
    }

    /// The region's cell with this index, once its nodes but the vertices have moved.
    pub fn moved(&self, index: usize, cell: &Simplex, moves: &[Point]) -> Simplex {
        let points = self.lattice.iter().zip(self.of_cell(index)).map(|(&node, &number)| {
            let vertex = node.iter().position(|&weight| weight == self.order);
            vertex.map_or_else(|| sum(cell.map(position(node)), moves[number]), |vertex| cell.vertices[vertex])
        });
        Simplex::through(cell.dimension(), self.order, points.collect())
    }
}

/// The side across this one, with the index of its cell, if that is in the region.
fn across(mesh: &Mesh, region: &[usize], own: SideOf) -> Option<(SideOf, usize)> {
    let Side::Interior { cell, side, .. } = mesh.cells[own.cell].sides[own.side] else { return None };
    Some((SideOf { cell: cell as usize, side: side.into() }, region.binary_search(&(cell as usize)).ok()?))
}

fn shared_numbers(mesh: &Mesh, region: &[usize], lattice: &[Node]) -> (Vec<usize>, usize) {
    let (dimension, mut sets) = (mesh.dimension, Sets::new(region.len() * lattice.len()));
    for (index, &cell) in region.iter().enumerate() {
        for own in (0..=dimension).map(|side| SideOf { cell, side }) {
            let Some((other, other_index)) = across(mesh, region, own).filter(|found| found.1 <= index) else {
                continue;
            };
            let matching = mesh.matching_across([own, other]);
            for (slot, node) in lattice.iter().enumerate().filter(|(_, node)| node[opposite(dimension, own.side)] == 0)
            {
                let mut image = [0; 4];
                for (&vertex, &place) in side_vertices(dimension, own.side).iter().zip(&matching) {
                    image[side_vertices(dimension, other.side)[place]] += node[vertex];
                }
                let other_slot = lattice.iter().position(|&node| node == image).expect("the weights add up alike");
                sets.join(index * lattice.len() + slot, other_index * lattice.len() + other_slot);
            }
        }
    }
    sets.numbered()
}

fn freedom_of(mesh: &Mesh, region: &[usize], own: SideOf, labels: &HashMap<SideOf, u64>) -> Freedom {
    let cell = &mesh.cells[own.cell];
    let is_outer = matches!(cell.sides[own.side], Side::Boundary { .. });
    if !is_outer && across(mesh, region, own).is_none() {
        return Freedom::Held;
    }
    let Some(&label) = labels.get(&own) else { return Freedom::Free };
    let is_periodic = matches!(cell.sides[own.side], Side::Interior { periodic: true, .. });
    match cell.plane_of(own.side) {
        Some(normal) => Freedom::Sliding { normal, label: if is_periodic { 0 } else { label }, sides: 1 },
        None if is_periodic => Freedom::Free,
        None => Freedom::Held,
    }
}
