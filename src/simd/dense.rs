//! Small dense matrices that differ from lane to lane, stored row by row.

use super::{Lane, Packet, vectorised};
use std::ops::Range;

/// `start + row . vector`.
#[inline(always)]
pub fn add_product<T: Packet>(start: T, row: &[Lane], vector: &[T]) -> T {
    let mut sum = start;
    for (&entry, &value) in row.iter().zip(vector) {
        sum += value * entry;
    }
    sum
}

/// `output = matrix * input`.
pub fn multiply<T: Packet>(matrix: &[Lane], input: &[T], output: &mut [T]) {
    vectorised(
        #[inline(always)]
        || {
            for (row, result) in matrix.chunks_exact(input.len()).zip(output) {
                *result = add_product(T::ZERO, row, input);
            }
        },
    );
}

/// Gauss-Jordan exchange on a positive definite matrix: `y = A x` becomes the map in which `x` and
/// `y` trade places at `pivots`. Exchanging every pivot inverts the matrix.
pub fn exchange_pivots(matrix: &mut [Lane], size: usize, pivots: Range<usize>) {
    vectorised(
        #[inline(always)]
        || {
            for k in pivots {
                let (above, rest) = matrix.split_at_mut(k * size);
                let (pivot_row, below) = rest.split_at_mut(size);
                let inverse = pivot_row[k].recip();
                pivot_row[k] = -Lane::ONE;
                for entry in pivot_row.iter_mut() {
                    *entry = -*entry * inverse;
                }
                for rows in [above, below] {
                    for row in rows.chunks_exact_mut(size) {
                        let factor = std::mem::replace(&mut row[k], Lane::ZERO);
                        for (entry, &from) in row.iter_mut().zip(&*pivot_row) {
                            *entry += factor * from;
                        }
                    }
                }
            }
        },
    );
}
