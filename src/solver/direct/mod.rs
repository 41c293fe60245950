//! A parallel sparse direct solver: static condensation, repeated up a nested-dissection tree.
//!
//! Each cell first eliminates its inner unknowns, a batch at a time (`leaf`). Patches of cells
//! are then joined, and the facets between them eliminated in dense *fronts* (`symbolic`, `front`), until a
//! rank is one patch; ranks join in the same way. In a saddle-point system each patch keeps one constant
//! pressure, and joining two patches eliminates one of theirs. Every pivot is then nonzero without
//! pivoting or regularisation (de Niet and Wubs' ordering), and the last constant is the free level.

mod condenser;
mod eliminate;
mod front;
mod leaf;
mod panel;
mod symbolic;
#[cfg(test)]
mod tests;

use crate::mesh::Side;
use crate::simd::{LANES, Lane, Precision};
use crate::space::Space;
pub use condenser::Condenser;
pub use front::Fronts;
pub use leaf::Leaves;
use std::rc::Rc;
pub use symbolic::{Key, Piece, Symbolic};

/// Where one of a cell's unknowns is in a vector: at `offset + batch * stride`.
#[derive(Clone, Copy)]
pub struct Place {
    pub offset: usize,
    pub stride: usize,
}

/// A cell's unknowns, in the order of its matrix: inner ones, each side's, then the constant pressure.
#[derive(Clone)]
pub struct Unknowns {
    pub inner: usize,
    pub sides: usize,
    /// For each unknown of a side, whether it changes sign with the side's direction.
    pub odd: Vec<bool>,
    pub constant: bool,
    /// If so, only the lower triangle of each matrix is read.
    pub symmetric: bool,
    /// `None` for an auxiliary side unknown, whose right-hand side is zero and whose value is not wanted.
    pub places: Vec<Option<Place>>,
}

impl Unknowns {
    pub fn border(&self) -> usize {
        self.sides * self.odd.len() + usize::from(self.constant)
    }

    pub fn len(&self) -> usize {
        self.inner + self.border()
    }
}

/// The factorisation of a matrix that is a sum of element matrices.
pub struct Multifrontal<P: Precision> {
    leaves: Leaves<P>,
    fronts: Fronts<P>,
}

impl<P: Precision> Multifrontal<P> {
    pub fn new(space: &Rc<Space>, unknowns: Unknowns) -> Self {
        let pieces = |index: usize| -> Vec<Piece> {
            let cell = &space.cells[index];
            let facet = |side: usize| Piece {
                key: Key::Facet(cell.facet(side).0),
                width: unknowns.odd.len(),
                cells: if matches!(cell.simplex.sides[side], Side::Boundary { .. }) { 1 } else { 2 },
            };
            let constant = Piece { key: Key::Constant(cell.id), width: 1, cells: 1 };
            (0..unknowns.sides).map(facet).chain(unknowns.constant.then_some(constant)).collect()
        };
        let tree = Symbolic::new(space, &pieces);
        let slots_of = |pieces: Vec<Piece>| {
            std::array::from_fn(|position| pieces.get(position).map_or(0, |piece| tree.first_slots[&piece.key]))
        };
        let slots = (0..space.cells.len()).map(pieces).map(slots_of).collect();
        let fronts = Fronts::new(space.world, tree, unknowns.symmetric);
        Self { leaves: Leaves::new(space.clone(), unknowns, slots), fronts }
    }

    /// `fill(batch, matrix)` adds a batch's matrices, row by row, to zeros.
    pub fn factorise(&mut self, fill: impl FnMut(usize, &mut [Lane])) {
        let mut complements = Vec::new();
        self.leaves.factorise(fill, |cell, entries| {
            complements.push(entries.iter().map(|entry| entry[cell % LANES]).collect());
        });
        self.fronts.factorise(complements);
    }

    /// From `N` interleaved dual vectors to consistent ones. A facet's two shares must not cancel.
    pub fn solve<const N: usize>(&mut self, right: &[Lane], solution: &mut [Lane]) {
        let solution = solution.as_chunks_mut::<N>().0;
        self.leaves.forward(right.as_chunks().0, solution, self.fronts.cleared_values());
        self.leaves.backward(self.fronts.solve(), solution);
    }
}
