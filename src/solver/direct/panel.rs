//! The stored part of a front, packed so that a solve reads it once, in order, in each direction.
//!
//! Here a `Lane` holds eight consecutive rows. Columns go in groups of four, then one by one; a group is
//! stored row block by row block. A triangular panel leaves out the blocks above the diagonal.

use crate::simd::{LANES, Lane, Packet};
use faer::MatRef;

const GROUP: usize = 4;

#[derive(Clone, Copy)]
pub struct Panel {
    pub blocks: usize,
    pub columns: usize,
    pub triangular: bool,
}

impl Panel {
    pub fn new(rows: usize, columns: usize, triangular: bool) -> Self {
        Self { blocks: rows.div_ceil(LANES), columns, triangular }
    }

    /// Each group's first column, width and first row block.
    #[inline(always)]
    fn groups(self) -> impl DoubleEndedIterator<Item = (usize, usize, usize)> {
        let whole = self.columns / GROUP;
        (0..whole + self.columns % GROUP).map(move |group| {
            let (first, width) = if group < whole { (group * GROUP, GROUP) } else { (whole * (GROUP - 1) + group, 1) };
            (first, width, if self.triangular { first / LANES } else { 0 })
        })
    }

    pub fn len(self) -> usize {
        self.groups().map(|(_, width, top)| width * (self.blocks - top)).sum()
    }

    pub fn pack(self, matrix: MatRef<'_, f64>, mut entries: &mut [Lane]) {
        for (first, width, top) in self.groups() {
            let group;
            (group, entries) = entries.split_at_mut(width * (self.blocks - top));
            for offset in 0..width {
                let column = matrix.col(first + offset).try_as_col_major().expect("columns are contiguous").as_slice();
                for (entry, rows) in group[offset..].iter_mut().step_by(width).zip(column[top * LANES..].chunks(LANES)) {
                    entry.0[..rows.len()].copy_from_slice(rows);
                }
            }
        }
    }

    /// `output += panel * input`, with `input(column)` the same in every lane.
    #[inline(always)]
    pub fn add_product<T: Packet>(self, mut entries: &[Lane], input: impl Fn(usize) -> T, output: &mut [T]) {
        for (first, width, top) in self.groups() {
            let group;
            (group, entries) = entries.split_at(width * (self.blocks - top));
            if width == GROUP {
                let (a, b, c, d) = (input(first), input(first + 1), input(first + 2), input(first + 3));
                for (sum, block) in output[top..].iter_mut().zip(group.as_chunks::<GROUP>().0) {
                    *sum += (a * block[0] + b * block[1]) + (c * block[2] + d * block[3]);
                }
            } else {
                let value = input(first);
                for (sum, &block) in output[top..].iter_mut().zip(group) {
                    *sum += value * block;
                }
            }
        }
    }

    /// Calls `output(column, parts)` for `panel^T * input`, where the lanes of `parts` are still to be summed.
    #[inline(always)]
    pub fn transposed_product<T: Packet>(self, mut entries: &[Lane], input: &[T], mut output: impl FnMut(usize, T)) {
        for (first, width, top) in self.groups().rev() {
            let group;
            (entries, group) = entries.split_at(entries.len() - width * (self.blocks - top));
            let mut sums = [T::ZERO; GROUP];
            if width == GROUP {
                for (&value, block) in input[top..].iter().zip(group.as_chunks::<GROUP>().0).rev() {
                    for (sum, &entry) in sums.iter_mut().zip(block) {
                        *sum += value * entry;
                    }
                }
                for (offset, &sum) in sums.iter().enumerate() {
                    output(first + offset, sum);
                }
            } else {
                for (&value, &block) in input[top..].iter().zip(group).rev() {
                    sums[0] += value * block;
                }
                output(first, sums[0]);
            }
        }
    }
}
