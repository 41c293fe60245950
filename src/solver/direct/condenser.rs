//! Gaussian elimination of each cell's inner unknowns, eight cells at a time.

use super::Unknowns;
use crate::simd::{Lane, Packet, Scratch, vectorised};
use crate::space::{Space, span};
use std::rc::Rc;

/// Pivots per pass over a matrix. Their rows stay in the second cache.
const PASS: usize = 12;

pub struct Condenser {
    space: Rc<Space>,
    unknowns: Unknowns,
}

impl Condenser {
    pub fn new(space: Rc<Space>, unknowns: Unknowns) -> Self {
        Self { space, unknowns }
    }

    /// Turns one batch's `matrix`, which is stored by rows, into L below the diagonal and `D U` from there on. The
    /// Schur `complement` is stored by columns, with the facets' own directions; of a symmetric one, from the diagonal down.
    pub fn condense(&self, batch: usize, matrix: &mut [Lane], complement: &mut Vec<Lane>) {
        let Unknowns { inner, symmetric, sides, ref odd, .. } = self.unknowns;
        let (size, border) = (self.unknowns.len(), self.unknowns.border());
        let mut signs = Scratch::<Lane>::new(border);
        signs.fill(Lane::ONE);
        for (side, signs) in signs.chunks_mut(odd.len()).enumerate().take(sides) {
            let turned = signs.iter_mut().zip(odd).filter(|&(_, &odd)| odd);
            turned.for_each(|(sign, _)| *sign = self.space.directions(batch, side));
        }
        complement.clear();
        vectorised(
            #[inline(always)]
            || {
                for first in (0..inner).step_by(PASS) {
                    let last = (first + PASS).min(inner);
                    eliminate_in_panel(matrix, size, [first, last], symmetric);
                    update_trailing(matrix, size, [first, last], symmetric);
                }
                for column in 0..border {
                    for row in if symmetric { column } else { 0 }..border {
                        complement.push(matrix[(inner + row) * size + inner + column] * (signs[row] * signs[column]));
                    }
                }
            },
        );
    }
}

/// Finishes the rows and the columns of the pivots `first..last`.
#[inline(always)]
fn eliminate_in_panel(matrix: &mut [Lane], size: usize, [first, last]: [usize; 2], symmetric: bool) {
    let mut inverses = [Lane::ZERO; PASS];
    for i in first..size {
        let (above, row) = matrix[first * size..].split_at_mut((i - first) * size);
        let end = if i >= last {
            last
        } else if symmetric {
            i + 1
        } else {
            size
        };
        for k in first..last.min(i) {
            let pivot_row = &mut above[span(k - first, size)];
            if symmetric {
                pivot_row[i] = row[k];
            }
            row[k] = row[k] * inverses[k - first];
            let factor = -row[k];
            for (entry, &from) in row[k + 1..end].iter_mut().zip(&pivot_row[k + 1..]) {
                *entry = entry.plus_product(factor, from);
            }
        }
        if i < last {
            inverses[i - first] = row[i].recip();
        }
    }
}

/// Takes the product of those columns and rows from the rest, three rows at a time.
#[inline(always)]
fn update_trailing(matrix: &mut [Lane], size: usize, [first, last]: [usize; 2], symmetric: bool) {
    let (pivots, rest) = matrix[first * size..].split_at_mut((last - first) * size);
    let mut groups = rest.chunks_exact_mut(3 * size);
    for (index, rows) in groups.by_ref().enumerate() {
        update_rows::<3>(rows, pivots, [first, last], if symmetric { last + 3 * (index + 1) } else { size });
    }
    for row in groups.into_remainder().chunks_exact_mut(size) {
        update_rows::<1>(row, pivots, [first, last], size);
    }
}

#[inline(always)]
fn update_rows<const ROWS: usize>(rows: &mut [Lane], pivots: &[Lane], [first, last]: [usize; 2], end: usize) {
    let (size, mut factors) = (rows.len() / ROWS, [[Lane::ZERO; ROWS]; PASS]);
    for k in first..last {
        for row in 0..ROWS {
            factors[k - first][row] = -rows[row * size + k];
        }
    }
    for column in (last..end - (end - last) % 2).step_by(2) {
        update_tile::<ROWS, 2>(rows, pivots, &factors, column);
    }
    if (end - last) % 2 == 1 {
        update_tile::<ROWS, 1>(rows, pivots, &factors, end - 1);
    }
}

/// Its sums stay in registers.
#[inline(always)]
fn update_tile<const ROWS: usize, const COLUMNS: usize>(
    rows: &mut [Lane],
    pivots: &[Lane],
    factors: &[[Lane; ROWS]],
    column: usize,
) {
    let (size, mut sums) = (rows.len() / ROWS, [[Lane::ZERO; COLUMNS]; ROWS]);
    for (row, sums) in sums.iter_mut().enumerate() {
        sums.copy_from_slice(&rows[row * size + column..][..COLUMNS]);
    }
    for (pivot_row, factors) in pivots.chunks_exact(size).zip(factors) {
        let from = &pivot_row[column..][..COLUMNS];
        for row in 0..ROWS {
            for index in 0..COLUMNS {
                sums[row][index] = sums[row][index].plus_product(factors[row], from[index]);
            }
        }
    }
    for (row, sums) in sums.iter().enumerate() {
        rows[row * size + column..][..COLUMNS].copy_from_slice(sums);
    }
}
