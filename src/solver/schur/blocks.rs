//! One batch's blocks of the pressure matrix.
//!
//! With the inner velocities eliminated, `S = A + sum over facets of G^T M_e^-1 G`: A belongs to one
//! cell, G takes the pressures of a facet's two cells to that facet's velocity equations, and
//! M_e is the condensed mass of its dual cell.

use crate::element::Element;
use crate::mesh::Side;
use crate::operator::{ElementMatrix, Frame, Moments};
use crate::parallel::SideLayout;
use crate::simd::{self, LANES, Lane, Packet, Scratch, Vector, add_product, vectorised};
use crate::space::span;

struct Blocks<const D: usize> {
    /// A, row by row.
    inner: Scratch<Lane>,
    /// This cell's part of G: per side, per pressure mode, the side coefficients.
    gradients: Scratch<Vector<D>>,
}

impl<const D: usize> Blocks<D> {
    fn new(frame: &Frame<D>, batch: usize) -> Self {
        let Element { modes, side_modes, .. } = frame.geometry.space.element;
        let mut blocks =
            Self { inner: Scratch::new(modes * modes), gradients: Scratch::new((D + 1) * modes * side_modes) };
        for (mode, row) in blocks.inner.chunks_mut(modes).enumerate() {
            let mut column = frame.moments.gradient_column(&frame.geometry, batch, mode);
            frame.mass.condense(batch, &mut column);
            for (side, column) in column.chunks_mut(modes).enumerate() {
                blocks.gradients[span(side * modes + mode, side_modes)].copy_from_slice(&column[..side_modes]);
                column[..side_modes].fill(Vector::ZERO);
            }
            frame.mass.solve_inner(batch, &mut column);
            frame.moments.divergence_of(&frame.geometry, batch, &column, row);
            simd::scale(row, -1.0);
            row[mode] += Moments::ghost_weight(&frame.geometry, batch).unwrap_or(Lane::ZERO);
        }
        blocks
    }

    /// Adds `G_own^T M_e^-1 other` of one side to `block`, where `other` is laid out like G on that side.
    fn add_coupling(&self, frame: &Frame<D>, (batch, side): (usize, usize), other: &[Vector<D>], block: &mut [Lane]) {
        let Element { modes, side_modes, .. } = frame.geometry.space.element;
        let mut solved = Scratch::new(side_modes);
        for (column, other) in other.chunks(side_modes).enumerate() {
            solved.copy_from_slice(other);
            frame.mass.solve_side(batch, side, &mut solved);
            vectorised(
                #[inline(always)]
                || {
                    for (row, own) in self.gradients[span(side, modes * side_modes)].chunks(side_modes).enumerate() {
                        block[row * modes + column] =
                            add_product(block[row * modes + column], Vector::lanes(own), Vector::lanes(&solved));
                    }
                },
            );
        }
    }

    /// The diagonal block of S.
    fn diagonal(&self, frame: &Frame<D>, batch: usize, block: &mut [Lane]) {
        block.copy_from_slice(&self.inner);
        for (side, own) in self.gradients.chunks(self.gradients.len() / (D + 1)).enumerate() {
            self.add_coupling(frame, (batch, side), own, block);
        }
    }
}

/// Calls `visit(cell, side, block)` for each block of S, which is row by row in the cell's lane: without a
/// side for the diagonal one, else for that to the neighbour. In a closed domain one entry is doubled, which makes
/// the matrix definite and selects the solution that is zero there.
pub fn for_each_block<const D: usize>(frame: &Frame<D>, mut visit: impl FnMut(usize, Option<usize>, &[Lane])) {
    let space = &frame.geometry.space;
    let Element { modes, side_modes, .. } = space.element;
    // Fetch each neighbour's part of G, turned to this side's direction.
    let mut across: Vec<Vector<D>> = Vec::with_capacity((D + 1) * space.batches().len() * modes * side_modes);
    for batch in space.batches() {
        let turned = |(index, &entry): (usize, &Vector<D>)| {
            if space.element.is_odd(index % side_modes) { -entry } else { entry }
        };
        across.extend(Blocks::new(frame, batch).gradients.iter().enumerate().map(turned));
    }
    space.halo.exchange(&mut across, SideLayout::plain(modes * side_modes), |_, other| other);

    let mut block = vec![Lane::ZERO; modes * modes];
    for batch in space.batches() {
        let (blocks, cells) = (Blocks::new(frame, batch), space.cells_of(batch));
        blocks.diagonal(frame, batch, &mut block);
        for (lane, cell) in cells.iter().enumerate() {
            block[0][lane] *= if space.closed && cell.id == space.solids.first_fluid { 2.0 } else { 1.0 };
            visit(batch * LANES + lane, None, &block);
        }
        for side in 0..D + 1 {
            block.fill(Lane::ZERO);
            blocks.add_coupling(
                frame,
                (batch, side),
                &across[span((D + 1) * batch + side, modes * side_modes)],
                &mut block,
            );
            for (lane, cell) in cells.iter().enumerate() {
                if matches!(cell.simplex.sides[side], Side::Interior { .. }) {
                    visit(batch * LANES + lane, Some(side), &block);
                }
            }
        }
    }
}

/// A factor is of `[-M_e, -G; -G^T, A]`, whose Schur complement is S. In the plane its separators are sides, with 2(N +
/// 1) unknowns each, where those of S would be cells with (N + 1)(N + 2) / 2.
pub fn add_hybrid_matrix<const D: usize>(frame: &Frame<D>, batch: usize, matrix: &mut ElementMatrix) {
    let Element { modes, side_modes, .. } = frame.geometry.space.element;
    let (blocks, rows, mut mass) = (Blocks::new(frame, batch), matrix.rows, Scratch::new(side_modes * side_modes));
    for (index, &entry) in blocks.inner.iter().enumerate() {
        matrix.add(rows.pressure[index / modes], rows.pressure[index % modes], entry);
    }
    for (side, side_rows) in rows.velocity.chunks(D * side_modes).enumerate() {
        for (column, &pressure) in
            blocks.gradients[span(side, modes * side_modes)].chunks(side_modes).zip(&rows.pressure)
        {
            for (&entry, &row) in Vector::lanes(column).iter().zip(side_rows) {
                matrix.add(row, pressure, -entry);
                matrix.add(pressure, row, -entry);
            }
        }
        frame.mass.side_block(batch, side, &mut mass);
        matrix.add_isotropic([side * side_modes; 2], side_modes, -1.0, &mass);
    }
}
