//! Equispaced nodes: those of curved geometry, and those of Gmsh's and VTK's cells.

use super::{Reference, Table, edges, modal_basis, mode_count};
use faer::linalg::solvers::DenseSolveCore;

/// Its barycentric coordinates, times the order.
pub type Node = [usize; 4];

/// The first reference coordinate changes fastest.
pub fn lattice(dimension: usize, order: usize) -> impl Iterator<Item = Node> {
    let up_to = move |axis: usize, most: usize| 0..=if axis < dimension { most } else { 0 };
    up_to(2, order).flat_map(move |k| {
        up_to(1, order - k).flat_map(move |j| up_to(0, order - j - k).map(move |i| [order - i - j - k, i, j, k]))
    })
}

/// Where a vertex is in [`lattice`].
pub fn vertex_node(order: usize, vertex: usize) -> usize {
    mode_count(vertex, order) - 1
}

pub fn position(node: Node) -> Reference {
    let order: usize = node.iter().sum();
    std::array::from_fn(|axis| node[axis + 1] as f64 / order as f64)
}

pub fn lattice_points(dimension: usize, order: usize) -> impl Iterator<Item = Reference> {
    lattice(dimension, order).map(position)
}

/// The Lagrange polynomials of [`lattice`].
pub fn lagrange_basis(dimension: usize, order: usize, points: &[Reference]) -> Table {
    let at_nodes = modal_basis(dimension, order, &lattice_points(dimension, order).collect::<Vec<_>>()).values;
    let (modal, to_modal) = (modal_basis(dimension, order, points), at_nodes.partial_piv_lu().inverse());
    Table { values: modal.values * &to_modal, slopes: modal.slopes.iter().map(|slopes| slopes * &to_modal).collect() }
}

pub fn vtk_lattice(dimension: usize, order: usize) -> Vec<Node> {
    Numbering { edges: edges(3), faces: [[0, 1, 3], [2, 3, 1], [0, 3, 2], [0, 2, 1]] }.nodes(dimension, order)
}

pub fn gmsh_lattice(dimension: usize, order: usize) -> Vec<Node> {
    let edges = &[[0, 1], [1, 2], [2, 0], [3, 0], [3, 2], [3, 1]];
    Numbering { edges, faces: [[0, 2, 1], [0, 1, 3], [0, 3, 2], [3, 1, 2]] }.nodes(dimension, order)
}

/// Corners, edges, faces, and then the inside, where a face and the inside are smaller cells in the same order.
struct Numbering {
    edges: &'static [[usize; 2]],
    faces: [[usize; 3]; 4],
}

impl Numbering {
    fn nodes(&self, dimension: usize, order: usize) -> Vec<Node> {
        let mut nodes = Vec::new();
        self.add(&[0, 1, 2, 3][..=dimension], order, [0; 4], &mut nodes);
        nodes
    }

    /// The nodes of the simplex of these vertices, each plus `base`.
    fn add(&self, corners: &[usize], order: usize, base: Node, nodes: &mut Vec<Node>) {
        if order == 0 {
            return nodes.push(base);
        }
        let raised = |mut node: Node, corner: usize, amount: usize| {
            node[corner] += amount;
            node
        };
        nodes.extend(corners.iter().map(|&corner| raised(base, corner, order)));
        for &[from, to] in &self.edges[..corners.len() * (corners.len() - 1) / 2] {
            nodes.extend((1..order).map(|step| raised(raised(base, corners[from], order - step), corners[to], step)));
        }
        let faces = self.faces.iter().filter(|_| corners.len() == 4).map(|face| &face[..]);
        for inner in faces.chain([corners]).filter(|inner| inner.len() > 2 && order >= inner.len()) {
            self.add(
                inner,
                order - inner.len(),
                inner.iter().fold(base, |node, &corner| raised(node, corner, 1)),
                nodes,
            );
        }
    }
}
