//! What every linear term of the momentum equation offers: its product, and its matrix on one triangle.

use crate::simd::{Lane, Pair, Scratch, vectorised};
use crate::space::span;

pub trait Term {
    /// `dual += factor term(velocity)` on one batch, with zero boundary values.
    fn apply(&self, batch: usize, factor: f64, velocity: &[Pair], dual: &mut [Pair]);

    /// `matrix += factor term` on one batch.
    fn add_matrix(&self, batch: usize, factor: f64, matrix: &mut ElementMatrix);
}

/// The row of each coefficient in a triangle's matrix.
pub struct Rows {
    pub size: usize,
    /// 2, or 1 if both velocity components share one matrix.
    pub components: usize,
    /// With the components interleaved, if there are two.
    pub velocity: Vec<usize>,
    pub pressure: Vec<usize>,
    /// The tangential trace of the upwind flux, side by side; none if the matrix does without.
    pub traces: Vec<usize>,
}

/// The matrices of one batch's triangles, row by row.
pub struct ElementMatrix<'a> {
    pub rows: &'a Rows,
    pub entries: &'a mut [Lane],
}

impl ElementMatrix<'_> {
    #[inline(always)]
    pub fn add(&mut self, row: usize, column: usize, entry: Lane) {
        self.entries[row * self.rows.size + column] += entry;
    }

    /// Adds a multiple of a square block that treats both components alike, from the given velocity coefficients on.
    pub fn add_isotropic(&mut self, [test, trial]: [usize; 2], size: usize, factor: f64, block: &[Lane]) {
        let Rows { components, velocity, .. } = self.rows;
        vectorised(
            #[inline(always)]
            || {
                for (index, &row) in velocity[test * components..][..size * components].iter().enumerate() {
                    let columns = velocity[trial * components + index % components..].iter().step_by(*components);
                    for (&column, &entry) in columns.zip(&block[span(index / components, size)]) {
                        self.add(row, column, entry * factor);
                    }
                }
            },
        );
    }

    /// Adds such a term by its kernel, two columns at a time: one in each component.
    pub fn add_isotropic_columns(&mut self, kernel: impl Fn(&[Pair], &mut [Pair])) {
        let len = self.rows.velocity.len() / self.rows.components;
        let mut block = Scratch::<Lane>::new(len * len);
        for first in (0..len).step_by(2) {
            let second = (first + 1).min(len - 1);
            let (mut unit, mut columns) = (Scratch::<Pair>::zeroed(len), Scratch::<Pair>::zeroed(len));
            (unit[first].x, unit[second].y) = (Lane::ONE, Lane::ONE);
            kernel(&unit, &mut columns);
            for (row, entries) in block.chunks_mut(len).zip(columns.iter()) {
                (row[first], row[second]) = (entries.x, entries.y);
            }
        }
        self.add_isotropic([0, 0], len, 1.0, &block);
    }

    /// Adds an entry between two components of coefficients, numbered as they are interleaved in a field.
    /// A matrix that the components share gets the mean of their two diagonal blocks.
    #[inline(always)]
    pub fn add_component(&mut self, test: usize, trial: usize, entry: Lane) {
        let velocity = &self.rows.velocity;
        if self.rows.components == 2 {
            self.add(velocity[test], velocity[trial], entry);
        } else if test % 2 == trial % 2 {
            self.add(velocity[test / 2], velocity[trial / 2], entry * 0.5);
        }
    }
}
