//! The viscous operator of one batch as a dense matrix, for the direct solver.

use super::Viscosity;
use crate::simd::{self, Lane, Packet, Pair, Scratch};
use crate::space::span;

impl Viscosity {
    /// Adds `factor K` without its boundary terms. It is the same for both components.
    pub fn add_interior_block(&self, batch: usize, factor: f64, matrix: &mut [Lane]) {
        let (modes, len) = (self.space.element.modes, self.space.element.velocity_len());
        if self.space.is_curved(batch) {
            return add_scalar_columns(matrix, len, |unit, column| self.add_interior(batch, factor, unit, column));
        }
        let mut block = Scratch::<Lane>::new(modes * modes);
        for side in 0..3 {
            let (after, before) = ((side + 1) % 3, (side + 2) % 3);
            let ([xx, xy, yy], next, previous) =
                (self.volumes[batch][side], self.faces[batch][side], self.faces[batch][before]);
            let coefficients: [&[Lane]; 3] = [
                &[xx, xy, yy, next.penalty, next.own.x, next.own.y, previous.penalty, previous.next.x, previous.next.y],
                &[next.penalty, next.own.x, next.own.y, next.next.x, next.next.y],
                &[previous.penalty, previous.next.x, previous.next.y, previous.own.x, previous.own.y],
            ];
            for ((tensor, coefficients), trial) in
                self.tables.blocks.iter().zip(coefficients).zip([side, after, before])
            {
                tensor.apply(coefficients, &mut block);
                for (row, entries) in matrix[span(side, modes * len)].chunks_mut(len).zip(block.chunks(modes)) {
                    simd::add_scaled(&mut row[span(trial, modes)], factor, entries);
                }
            }
        }
    }

    /// Adds the boundary terms to a scalar matrix. There must be no slip, which couples the components.
    pub fn add_scalar_boundary_block(&self, batch: usize, factor: f64, matrix: &mut [Lane]) {
        if self.space.kinds(batch).is_some() {
            let len = self.space.element.velocity_len();
            add_scalar_columns(matrix, len, |unit, column| self.add_boundary(batch, factor, Some(unit), None, column));
        }
    }

    /// Calls `add(row, column, entry)` for the boundary terms, with the two components interleaved.
    pub fn for_boundary_entries(&self, batch: usize, factor: f64, mut add: impl FnMut(usize, usize, Lane)) {
        if self.space.kinds(batch).is_none() {
            return;
        }
        let (width, len) = (2 * self.space.element.modes, self.space.element.velocity_len());
        // Boundary terms stay within a sub-triangle, so one product gives a column of all three.
        for column in 0..width {
            let (mut unit, mut result) = (Scratch::<Pair>::zeroed(len), Scratch::<Pair>::zeroed(len));
            (0..3).for_each(|side| Pair::lanes_mut(&mut unit)[side * width + column] = Lane::ONE);
            self.add_boundary(batch, factor, Some(&unit), None, &mut result);
            for (row, &entry) in Pair::lanes(&result).iter().enumerate() {
                add(row, row / width * width + column, entry);
            }
        }
    }
}

/// Adds the columns of an operator that treats both components alike, two at a time.
fn add_scalar_columns(matrix: &mut [Lane], len: usize, apply: impl Fn(&[Pair], &mut [Pair])) {
    for first in (0..len).step_by(2) {
        let second = (first + 1).min(len - 1);
        let (mut unit, mut columns) = (Scratch::<Pair>::zeroed(len), Scratch::<Pair>::zeroed(len));
        unit[first].x = Lane::ONE;
        unit[second].y = Lane::splat(f64::from(second != first));
        apply(&unit, &mut columns);
        for (row, entries) in matrix.chunks_mut(len).zip(columns.iter()) {
            row[first] += entries.x;
            row[second] += entries.y;
        }
    }
}
