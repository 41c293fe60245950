//! What every linear term of an equation offers: its product, and its matrix on one cell.

use crate::simd::{Lane, Packet, Scratch, vectorised};
use crate::space::span;

/// Of the velocity's equation, or with `T = Lane` of a scalar's.
pub trait Term<T> {
    /// `dual += factor term(field)` on one batch, with zero boundary values.
    fn apply(&self, batch: usize, factor: f64, field: &[T], dual: &mut [T]);

    /// `matrix += factor term` on one batch.
    fn add_matrix(&self, batch: usize, factor: f64, matrix: &mut ElementMatrix);
}

/// The row of each coefficient in a cell's matrix.
pub struct Rows {
    pub size: usize,
    /// Of the velocity; 1 if they share one matrix.
    pub components: usize,
    /// With the components interleaved, if there are several. A scalar on its own has these too.
    pub velocity: Vec<usize>,
    /// Of the scalars that are solved for with the flow.
    pub scalars: Vec<Vec<usize>>,
    pub pressure: Vec<usize>,
    /// The tangential trace of the upwind flux, side by side; none if the matrix does without.
    pub traces: Vec<usize>,
}

/// The matrices of one batch's cells, row by row.
pub struct ElementMatrix<'a> {
    pub rows: &'a Rows,
    entries: &'a mut [Lane],
    /// The rows of the field whose terms are being added, and its components among them.
    field: &'a [usize],
    components: usize,
}

impl<'a> ElementMatrix<'a> {
    pub fn new(rows: &'a Rows, entries: &'a mut [Lane]) -> Self {
        Self { rows, entries, field: &rows.velocity, components: rows.components }
    }

    /// The same matrix, for the terms of one of its scalars.
    pub fn of_scalar(&mut self, index: usize) -> ElementMatrix<'_> {
        ElementMatrix { rows: self.rows, entries: self.entries, field: &self.rows.scalars[index], components: 1 }
    }

    #[inline(always)]
    pub fn add(&mut self, row: usize, column: usize, entry: Lane) {
        self.entries[row * self.rows.size + column] += entry;
    }

    /// Adds a multiple of a square block that treats all components alike, from the given coefficients on.
    pub fn add_isotropic(&mut self, [test, trial]: [usize; 2], size: usize, factor: impl Into<Lane>, block: &[Lane]) {
        let (field, components, factor) = (self.field, self.components, factor.into());
        vectorised(
            #[inline(always)]
            || {
                for (index, &row) in field[test * components..][..size * components].iter().enumerate() {
                    let columns = field[trial * components + index % components..].iter().step_by(components);
                    let entries = &mut self.entries[span(row, self.rows.size)];
                    for (&column, &entry) in columns.zip(&block[span(index / components, size)]) {
                        entries[column] = entries[column].plus_product(entry, factor);
                    }
                }
            },
        );
    }

    /// Adds such a term by its kernel, with a column in each component at a time.
    pub fn add_isotropic_columns<T: Packet>(&mut self, kernel: impl Fn(&[T], &mut [T])) {
        let len = self.field.len() / self.components;
        let mut block = Scratch::<Lane>::new(len * len);
        for first in (0..len).step_by(T::COMPONENTS) {
            let trials = || (first..len).take(T::COMPONENTS).enumerate();
            let (mut unit, mut columns) = (Scratch::<T>::zeroed(len), Scratch::<T>::zeroed(len));
            trials().for_each(|(component, trial)| unit[trial].components_mut()[component] = Lane::ONE);
            kernel(&unit, &mut columns);
            for (row, entries) in block.chunks_mut(len).zip(columns.iter()) {
                trials().for_each(|(component, trial)| row[trial] = entries.components()[component]);
            }
        }
        self.add_isotropic([0, 0], len, 1.0, &block);
    }

    /// Adds whole columns of the velocity's block, one after another, from the `first` on. They are numbered as for
    /// [`Self::add_component`]. It is fast only inside [`vectorised`].
    #[inline(always)]
    pub fn add_columns<const D: usize>(&mut self, first: usize, columns: &[Lane]) {
        let velocity = &self.rows.velocity;
        let height = velocity.len() / self.rows.components * D;
        if self.rows.components != D {
            for (index, &entry) in columns.iter().enumerate() {
                self.add_component::<D>(index % height, first + index / height, entry);
            }
            return;
        }
        let trials = &velocity[first..][..columns.len() / height];
        for (test, &row) in velocity.iter().enumerate() {
            let entries = &mut self.entries[span(row, self.rows.size)];
            for (index, &column) in trials.iter().enumerate() {
                entries[column] += columns[index * height + test];
            }
        }
    }

    /// Adds an entry between two components of coefficients, numbered as they are interleaved in a field.
    /// A matrix that the components share gets the mean of their diagonal blocks.
    #[inline(always)]
    pub fn add_component<const D: usize>(&mut self, test: usize, trial: usize, entry: Lane) {
        let velocity = &self.rows.velocity;
        if self.rows.components == D {
            self.add(velocity[test], velocity[trial], entry);
        } else if test % D == trial % D {
            self.add(velocity[test / D], velocity[trial / D], entry * (D as f64).recip());
        }
    }
}

/// Sets one column of a matrix that is stored row by row.
#[inline(always)]
pub(super) fn set_column<T: Copy>(matrix: &mut [T], index: usize, column: &[T]) {
    for (row, &entry) in matrix.chunks_exact_mut(matrix.len() / column.len()).zip(column) {
        row[index] = entry;
    }
}
