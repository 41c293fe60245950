//! The stored part of a front, packed so that a solve reads it once, in order, in each direction.
//!
//! Here a lane holds eight consecutive rows. Columns go in groups of four, then one by one; a group is
//! stored row block by row block. A triangular panel leaves out the blocks above the diagonal.

use crate::simd::{LANES, MultiVector, Precision, READ_AHEAD, prefetch};
use bytemuck::Zeroable;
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

    pub fn pack<P: Precision>(self, matrix: MatRef<'_, f64>, mut entries: &mut [P]) {
        for (first, width, top) in self.groups() {
            let group;
            (group, entries) = entries.split_at_mut(width * (self.blocks - top));
            for offset in 0..width {
                let column = matrix.col(first + offset).try_as_col_major().expect("columns are contiguous").as_slice();
                for (entry, rows) in group[offset..].iter_mut().step_by(width).zip(column[top * LANES..].chunks(LANES))
                {
                    rows.iter().enumerate().for_each(|(lane, &value)| entry[lane] = P::round(value));
                }
            }
        }
    }

    /// `output += panel * input`, with `input(column)` the same in every lane.
    #[inline(always)]
    pub fn add_product<P: Precision, const N: usize>(
        self,
        mut entries: &[P],
        input: impl Fn(usize) -> MultiVector<P, N>,
        output: &mut [MultiVector<P, N>],
    ) {
        for (first, width, top) in self.groups() {
            let group;
            (group, entries) = entries.split_at(width * (self.blocks - top));
            if width == GROUP {
                let (a, b, c, d) = (input(first), input(first + 1), input(first + 2), input(first + 3));
                for (sum, block) in output[top..].iter_mut().zip(group.as_chunks::<GROUP>().0) {
                    prefetch(&block[0], READ_AHEAD);
                    prefetch(&block[2], READ_AHEAD);
                    *sum = sum
                        .plus_product(a, block[0])
                        .plus_product(b, block[1])
                        .plus_product(c, block[2])
                        .plus_product(d, block[3]);
                }
            } else {
                let value = input(first);
                for (sum, block) in output[top..].iter_mut().zip(group) {
                    prefetch(block, READ_AHEAD);
                    *sum = sum.plus_product(value, *block);
                }
            }
        }
    }

    /// `output = panel^T * input`, with the lanes of each result still to be summed.
    #[inline(always)]
    pub fn transposed_product<P: Precision, const N: usize>(
        self,
        mut entries: &[P],
        input: &[MultiVector<P, N>],
        output: &mut [MultiVector<P, N>],
    ) {
        for (first, width, top) in self.groups().rev() {
            let group;
            (entries, group) = entries.split_at(entries.len() - width * (self.blocks - top));
            let mut sums = [MultiVector::zeroed(); GROUP];
            if width == GROUP {
                for (&value, block) in input[top..].iter().zip(group.as_chunks::<GROUP>().0).rev() {
                    prefetch(&block[2], -READ_AHEAD);
                    prefetch(&block[0], -READ_AHEAD);
                    for (sum, &entry) in sums.iter_mut().zip(block) {
                        *sum = sum.plus_product(value, entry);
                    }
                }
                output[first..first + GROUP].copy_from_slice(&sums);
            } else {
                for (&value, block) in input[top..].iter().zip(group).rev() {
                    prefetch(block, -READ_AHEAD);
                    sums[0] = sums[0].plus_product(value, *block);
                }
                output[first] = sums[0];
            }
        }
    }
}
