//! One batch's blocks of the pressure matrix.
//!
//! With the inner velocities eliminated, `S = A + sum over edges of G^T M_e^-1 G`: A belongs to one
//! triangle, G takes the pressures of an edge's two triangles to that edge's velocity equations, and
//! M_e is the condensed mass of its dual cell.

use crate::element::Element;
use crate::mesh::Side;
use crate::operator::{ElementMatrix, Frame};
use crate::parallel::SideLayout;
use crate::simd::{self, LANES, Lane, Packet, Pair, Scratch, add_product, vectorised};
use crate::space::span;

struct Blocks {
    /// A, row by row.
    inner: Scratch<Lane>,
    /// This triangle's part of G: per side, per pressure mode, the edge coefficients.
    gradients: Scratch<Pair>,
}

impl Blocks {
    fn new(frame: &Frame, batch: usize) -> Self {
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
    fn add_coupling(&self, frame: &Frame, (batch, side): (usize, usize), other: &[Pair], block: &mut [Lane]) {
        let Element { modes, edge_modes, .. } = frame.geometry.space.element;
        let mut solved = Scratch::new(edge_modes);
        for (column, other) in other.chunks(edge_modes).enumerate() {
            solved.copy_from_slice(other);
            frame.mass.solve_edge(batch, side, &mut solved);
            vectorised(
                #[inline(always)]
                || {
                    for (row, own) in self.gradients[span(side, modes * edge_modes)].chunks(edge_modes).enumerate() {
                        block[row * modes + column] =
                            add_product(block[row * modes + column], Pair::lanes(own), Pair::lanes(&solved));
                    }
                },
            );
        }
    }

    /// The diagonal block of S.
    fn diagonal(&self, frame: &Frame, batch: usize, block: &mut [Lane]) {
        block.copy_from_slice(&self.inner);
        for (side, own) in self.gradients.chunks(self.gradients.len() / 3).enumerate() {
            self.add_coupling(frame, (batch, side), own, block);
        }
    }
}

/// Calls `visit(triangle, side, block)` for each block of S, which is row by row in the triangle's lane: without a
/// side for the diagonal one, else for that to the neighbour. In a closed domain one entry is doubled, which makes
/// the matrix definite and selects the solution that is zero there.
pub fn for_each_block(frame: &Frame, mut visit: impl FnMut(usize, Option<usize>, &[Lane])) {
    let space = &frame.geometry.space;
    let Element { modes, edge_modes, .. } = space.element;
    // Fetch each neighbour's part of G, turned to this side's direction.
    let mut across: Vec<Pair> = Vec::with_capacity(3 * space.batches().len() * modes * edge_modes);
    for batch in space.batches() {
        let turned = |(index, &entry): (usize, &Pair)| if index % edge_modes % 2 == 1 { -entry } else { entry };
        across.extend(Blocks::new(frame, batch).gradients.iter().enumerate().map(turned));
    }
    space.halo.exchange(&mut across, SideLayout::plain(modes * edge_modes), |_, other| other);

    let mut block = vec![Lane::ZERO; modes * modes];
    for batch in space.batches() {
        let (blocks, cells) = (Blocks::new(frame, batch), space.cells_of(batch));
        blocks.diagonal(frame, batch, &mut block);
        for (lane, cell) in cells.iter().enumerate() {
            block[0][lane] *= if space.closed && cell.id == 0 { 2.0 } else { 1.0 };
            visit(batch * LANES + lane, None, &block);
        }
        for side in 0..3 {
            block.fill(Lane::ZERO);
            blocks.add_coupling(frame, (batch, side), &across[span(3 * batch + side, modes * edge_modes)], &mut block);
            for (lane, cell) in cells.iter().enumerate() {
                if matches!(cell.triangle.sides[side], Side::Interior { .. }) {
                    visit(batch * LANES + lane, Some(side), &block);
                }
            }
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
        for (column, &pressure) in
            blocks.gradients[span(side, modes * edge_modes)].chunks(edge_modes).zip(&rows.pressure)
        {
            for (&entry, &row) in Pair::lanes(column).iter().zip(edge_rows) {
                matrix.add(row, pressure, -entry);
                matrix.add(pressure, row, -entry);
            }
        }
        frame.mass.edge_block(batch, side, &mut mass);
        matrix.add_isotropic([side * edge_modes; 2], edge_modes, -1.0, &mass);
    }
}
