//! Equispaced nodes: those of curved geometry, and those of VTK's Lagrange triangles.

use super::{Reference, Table, modal_basis};
use faer::linalg::solvers::DenseSolveCore;

/// Node `[i, j]` lies at `(i, j) / order`. Rows of constant `j` follow each other.
pub fn lattice(order: usize) -> impl Iterator<Item = [usize; 2]> {
    (0..=order).flat_map(move |j| (0..=order - j).map(move |i| [i, j]))
}

pub fn lattice_points(order: usize) -> impl Iterator<Item = Reference> {
    lattice(order).map(move |node| position(order, node))
}

pub fn vtk_points(degree: usize) -> Vec<Reference> {
    vtk_lattice(degree).into_iter().map(|node| position(degree, node)).collect()
}

fn position(order: usize, node: [usize; 2]) -> Reference {
    node.map(|index| index as f64 / order as f64)
}

/// The Lagrange polynomials of [`lattice`].
pub fn lagrange_basis(order: usize, points: &[Reference]) -> Table {
    let at_nodes = modal_basis(order, &lattice_points(order).collect::<Vec<_>>()).values;
    let (modal, to_modal) = (modal_basis(order, points), at_nodes.partial_piv_lu().inverse());
    Table { values: modal.values * &to_modal, d_xi: modal.d_xi * &to_modal, d_eta: modal.d_eta * &to_modal }
}

/// The nodes in VTK's order: corners, edges, then the inner triangle in the same way.
pub fn vtk_lattice(degree: usize) -> Vec<[usize; 2]> {
    let mut nodes = Vec::new();
    for ring in 0..=degree / 3 {
        let span = degree - 3 * ring;
        let far = ring + span;
        nodes.push([ring, ring]);
        if span > 0 {
            nodes.extend([[far, ring], [ring, far]]);
            nodes.extend((1..span).map(|k| [ring + k, ring]));
            nodes.extend((1..span).map(|k| [far - k, ring + k]));
            nodes.extend((1..span).map(|k| [ring, far - k]));
        }
    }
    nodes
}
