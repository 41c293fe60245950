//! One batch's blocks of the pressure matrix.
//!
//! With the inner velocities eliminated, `S = A + sum over edges of G^T M_e^-1 G`: A belongs to one
//! triangle, G takes the pressures of an edge's two triangles to that edge's velocity equations, and
//! M_e is the condensed mass of its dual cell.

use crate::element::Element;
use crate::operator::Frame;
use crate::simd::{self, Lane, Packet, Pair, Scratch, add_product};
use crate::solver::blocks::gradient_column;
use crate::solver::direct::{Place, Unknowns};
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
            let mut column = gradient_column(frame, batch, mode);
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

/// The direct solver factors `[-M_e, -G; -G^T, A]`, whose Schur complement is S. Its separators are
/// edges, with 2(N + 1) unknowns each, where those of S would be triangles with (N + 1)(N + 2) / 2.
pub fn hybrid_unknowns(element: &Element) -> Unknowns {
    let place = |mode: usize| Some(Place { offset: mode, stride: element.modes });
    let edges = std::iter::repeat_n(None, 6 * element.edge_modes);
    Unknowns {
        inner: element.modes - 1,
        odd: (0..2 * element.edge_modes).map(|entry| entry / 2 % 2 == 1).collect(),
        constant: true,
        symmetric: true,
        places: (1..element.modes).map(place).chain(edges).chain([place(0)]).collect(),
    }
}

pub fn fill_hybrid(frame: &Frame, batch: usize, matrix: &mut [Lane]) {
    let Element { modes, edge_modes, .. } = frame.geometry.space.element;
    let (blocks, size) = (Blocks::new(frame, batch), modes + 6 * edge_modes);
    let mut set = |row: usize, column: usize, entry: Lane| matrix[row.max(column) * size + row.min(column)] = entry;
    let pressure_row = |mode: usize| (mode + size - 1) % size;
    for (index, &entry) in blocks.inner.iter().enumerate() {
        set(pressure_row(index / modes), pressure_row(index % modes), entry);
    }
    let mut mass = Scratch::new(edge_modes * edge_modes);
    for side in 0..3 {
        let first = modes - 1 + side * 2 * edge_modes;
        for (mode, column) in blocks.gradients[span(side, modes * edge_modes)].chunks(edge_modes).enumerate() {
            Pair::lanes(column)
                .iter()
                .enumerate()
                .for_each(|(offset, &entry)| set(first + offset, pressure_row(mode), -entry));
        }
        frame.mass.edge_block(batch, side, &mut mass);
        for (index, &entry) in mass.iter().enumerate() {
            (first..first + 2)
                .for_each(|start| set(start + 2 * (index / edge_modes), start + 2 * (index % edge_modes), -entry));
        }
    }
}
