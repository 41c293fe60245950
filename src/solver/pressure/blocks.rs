//! One batch's blocks of the pressure matrix.
//!
//! With the inner velocities eliminated, `S = A + sum over edges of G^T M_e^-1 G`: A belongs to one
//! triangle, G takes the pressures of an edge's two triangles to that edge's velocity equations, and
//! M_e is the condensed mass of its dual cell.

use crate::element::Element;
use crate::operator::{ElementMatrix, Frame};
use crate::simd::{self, Lane, Packet, Pair, Scratch, add_product};
use crate::space::span;

pub struct Blocks {
    /// A, row by row.
    pub inner: Scratch<Lane>,
    /// This triangle's part of G: per side, per pressure mode, the edge coefficients.
    pub gradients: Scratch<Pair>,
}

impl Blocks {
    pub fn new(frame: &Frame, batch: usize) -> Self {
        let Element { modes, edge_modes, .. } = frame.geometry.space.element;
        let mut blocks = Self { inner: Scratch::new(modes * modes), gradients: Scratch::new(3 * modes * edge_modes) };
        for (mode, row) in blocks.inner.chunks_mut(modes).enumerate() {
            let mut column = frame.moments.gradient_column(&frame.geometry, batch, mode);
            frame.mass.condense(batch, &mut column);
            for (side, column) in column.chunks_mut(modes).enumerate() {
                blocks.gradients[span(side * modes + mode, edge_modes)].copy_from_slice(&column[..edge_modes]);
                column[..edge_modes].fill(Pair::ZERO);
            }
            frame.mass.solve_inner(batch, &mut column);
            frame.moments.divergence_of(&frame.geometry, batch, &column, row);
            simd::scale(row, -1.0);
        }
        blocks
    }

    /// Adds `G_own^T M_e^-1 other` of one side to `block`, where `other` is laid out like G on that side.
    pub fn add_coupling(&self, frame: &Frame, (batch, side): (usize, usize), other: &[Pair], block: &mut [Lane]) {
        let Element { modes, edge_modes, .. } = frame.geometry.space.element;
        let mut solved = Scratch::new(edge_modes);
        for (column, other) in other.chunks(edge_modes).enumerate() {
            solved.copy_from_slice(other);
            frame.mass.solve_edge(batch, side, &mut solved);
            for (row, own) in self.gradients[span(side, modes * edge_modes)].chunks(edge_modes).enumerate() {
                block[row * modes + column] =
                    add_product(block[row * modes + column], Pair::lanes(own), Pair::lanes(&solved));
            }
        }
    }

    /// The diagonal block of S.
    pub fn diagonal(&self, frame: &Frame, batch: usize, block: &mut [Lane]) {
        block.copy_from_slice(&self.inner);
        for (side, own) in self.gradients.chunks(self.gradients.len() / 3).enumerate() {
            self.add_coupling(frame, (batch, side), own, block);
        }
    }
}

/// A factor is of `[-M_e, -G; -G^T, A]`, whose Schur complement is S. Its separators are edges, with 2(N + 1)
/// unknowns each, where those of S would be triangles with (N + 1)(N + 2) / 2.
pub fn add_hybrid_matrix(frame: &Frame, batch: usize, matrix: &mut ElementMatrix) {
    let Element { modes, edge_modes, .. } = frame.geometry.space.element;
    let (blocks, rows, mut mass) = (Blocks::new(frame, batch), matrix.rows, Scratch::new(edge_modes * edge_modes));
    for (index, &entry) in blocks.inner.iter().enumerate() {
        matrix.add(rows.pressure[index / modes], rows.pressure[index % modes], entry);
    }
    for (side, edge_rows) in rows.velocity.chunks(2 * edge_modes).enumerate() {
        for (column, &pressure) in blocks.gradients[span(side, modes * edge_modes)].chunks(edge_modes).zip(&rows.pressure) {
            for (&entry, &row) in Pair::lanes(column).iter().zip(edge_rows) {
                matrix.add(row, pressure, -entry);
                matrix.add(pressure, row, -entry);
            }
        }
        frame.mass.edge_block(batch, side, &mut mass);
        matrix.add_isotropic([side * edge_modes; 2], edge_modes, -1.0, &mass);
    }
}
