//! The factors `A = L D U` of each cell's inner unknowns, and the solves with them, eight cells at a time.

use super::{Condenser, Unknowns};
use crate::simd::{self, LANES, Lane, MultiVector, Packet, Precision, READ_AHEAD, Scratch, prefetch, vectorised};
use crate::space::{Space, span};
use bytemuck::Zeroable;
use std::rc::Rc;

pub struct Leaves<P> {
    space: Rc<Space>,
    unknowns: Unknowns,
    /// Those that it solves on, in order.
    batches: Vec<usize>,
    /// Per cell: where its sides' unknowns and its constant are among the skeleton's.
    slots: Vec<[u32; 5]>,
    directions: Vec<P>,
    /// Per batch, the rows of -L without their unit diagonal, two at a time and interleaved; likewise the
    /// columns of -U, unless it is L^T.
    lower: Vec<[P; 2]>,
    upper: Vec<[P; 2]>,
    inverse_pivots: Vec<P>,
}

/// What is left of each cell's matrix, column by column; of a symmetric one, from the diagonal down.
pub type Complements = Vec<Vec<f64>>;

impl<P: Precision> Leaves<P> {
    pub fn new(space: Rc<Space>, unknowns: Unknowns, slots: Vec<[u32; 5]>) -> Self {
        Self::on_batches(space.batches().collect(), space, unknowns, slots)
    }

    pub fn on_batches(batches: Vec<usize>, space: Rc<Space>, unknowns: Unknowns, slots: Vec<[u32; 5]>) -> Self {
        let per_batch: usize = row_pairs(unknowns.len(), unknowns.inner).map(|(_, count)| count).sum();
        Self {
            directions: space
                .batches()
                .flat_map(|batch| (0..unknowns.sides).map(move |side| (batch, side)))
                .map(|(batch, side)| P::from_lane(space.directions(batch, side)))
                .collect(),
            lower: simd::zeros(batches.len() * per_batch),
            upper: simd::zeros(if unknowns.symmetric { 0 } else { batches.len() * per_batch }),
            inverse_pivots: simd::zeros(batches.len() * unknowns.inner),
            batches,
            space,
            unknowns,
            slots,
        }
    }

    /// Of the batch at this position in the list.
    fn entries_of(&self, position: usize) -> std::ops::Range<usize> {
        span(position, self.lower.len() / self.batches.len())
    }

    /// Turns border values between the sides' own directions and those of their facets.
    #[inline(always)]
    fn turn<const N: usize>(&self, batch: usize, border: &mut [MultiVector<P, N>]) {
        for (values, &direction) in
            border.chunks_exact_mut(self.unknowns.odd.len()).zip(&self.directions[span(batch, self.unknowns.sides)])
        {
            for (value, &odd) in values.iter_mut().zip(&self.unknowns.odd) {
                if odd {
                    *value = value.times(direction);
                }
            }
        }
    }

    /// `keep(cell, entries)` gets each complement, in the cell's lane of the entries.
    pub fn factorise(&mut self, mut fill: impl FnMut(usize, &mut [Lane]), mut keep: impl FnMut(usize, &[Lane])) {
        let condenser = Condenser::new(self.space.clone(), self.unknowns.clone());
        let (mut matrix, mut kept) = (vec![Lane::ZERO; self.unknowns.len().pow(2)], Vec::new());
        for batch in self.space.batches() {
            matrix.fill(Lane::ZERO);
            fill(batch, &mut matrix);
            condenser.condense(batch, &mut matrix, &mut kept);
            self.store(batch, &matrix);
            (0..self.space.cells_of(batch).len()).for_each(|lane| keep(batch * LANES + lane, &kept));
        }
    }

    /// Keeps the factors of one batch, from the matrix that a [`Condenser`] has left, if it is one of its own.
    pub fn store(&mut self, batch: usize, matrix: &[Lane]) {
        let Ok(position) = self.batches.binary_search(&batch) else { return };
        let (Unknowns { inner, symmetric, .. }, size) = (&self.unknowns, self.unknowns.len());
        let (mut next, mut inverses) = (self.entries_of(position).start, Scratch::<Lane>::new(*inner));
        vectorised(
            #[inline(always)]
            || {
                for (k, stored) in self.inverse_pivots[span(position, *inner)].iter_mut().enumerate() {
                    inverses[k] = matrix[k * size + k].recip();
                    *stored = P::from_lane(inverses[k]);
                }
                for (row, count) in row_pairs(size, *inner) {
                    for k in 0..count {
                        self.lower[next + k] =
                            [P::from_lane(-matrix[row * size + k]), P::from_lane(-matrix[(row + 1) * size + k])];
                        if !symmetric {
                            let (first, second) = (matrix[k * size + row], matrix[k * size + row + 1]);
                            self.upper[next + k] =
                                [P::from_lane(-first * inverses[k]), P::from_lane(-second * inverses[k])];
                        }
                    }
                    next += count;
                }
            },
        );
    }

    /// Calls `visit(first border row, count, skeleton slot, lane)` for each block of a batch's borders.
    #[inline(always)]
    fn for_border_blocks(&self, batch: usize, mut visit: impl FnMut(usize, usize, usize, usize)) {
        let (width, sides) = (self.unknowns.odd.len(), self.unknowns.sides);
        for (lane, slots) in self.slots[batch * LANES..].iter().take(LANES).enumerate() {
            for (side, &slot) in slots[..sides].iter().enumerate() {
                visit(side * width, width, slot as usize, lane);
            }
            if self.unknowns.constant {
                visit(sides * width, 1, slots[sides] as usize, lane);
            }
        }
    }

    /// Leaves `D^-1 L^-1 right` in the inner places of `solution`, and adds the rest to `skeleton`.
    pub fn forward<const N: usize>(
        &self,
        right: &[[Lane; N]],
        solution: &mut [[Lane; N]],
        skeleton: &mut [[P::Real; N]],
    ) {
        let (inner, places) = (self.unknowns.inner, &self.unknowns.places);
        let mut values = Scratch::<MultiVector<P, N>>::new(places.len().next_multiple_of(2));
        vectorised(
            #[inline(always)]
            || {
                let values = &mut values[..places.len()];
                for (position, &batch) in self.batches.iter().enumerate() {
                    for (value, place) in values.iter_mut().zip(places) {
                        *value = if let Some(place) = place {
                            MultiVector::new(&right[place.offset + batch * place.stride])
                        } else {
                            MultiVector::zeroed()
                        };
                    }
                    substitute_forward(&self.lower[self.entries_of(position)], inner, values);
                    for ((value, &inverse), place) in
                        values.iter().zip(&self.inverse_pivots[span(position, inner)]).zip(places.iter().flatten())
                    {
                        value.times(inverse).store(&mut solution[place.offset + batch * place.stride]);
                    }
                    let border = &mut values[inner..];
                    self.turn(batch, border);
                    self.for_border_blocks(batch, |first, count, slot, lane| {
                        for (target, value) in skeleton[slot..][..count].iter_mut().zip(&border[first..]) {
                            target.iter_mut().zip(&value.0).for_each(|(target, value)| *target += value[lane % LANES]);
                        }
                    });
                }
            },
        );
    }

    pub fn backward<const N: usize>(&self, skeleton: &[[P::Real; N]], solution: &mut [[Lane; N]]) {
        let (inner, places) = (self.unknowns.inner, &self.unknowns.places);
        let upper = if self.unknowns.symmetric { &self.lower } else { &self.upper };
        let mut values = Scratch::<MultiVector<P, N>>::new(places.len().next_multiple_of(2));
        vectorised(
            #[inline(always)]
            || {
                let values = &mut values[..places.len()];
                for (position, &batch) in self.batches.iter().enumerate().rev() {
                    for (value, place) in values[..inner].iter_mut().zip(places.iter().flatten()) {
                        *value = MultiVector::new(&solution[place.offset + batch * place.stride]);
                    }
                    let border = &mut values[inner..];
                    border.fill(MultiVector::zeroed());
                    self.for_border_blocks(batch, |first, count, slot, lane| {
                        for (source, value) in skeleton[slot..][..count].iter().zip(&mut border[first..]) {
                            value.0.iter_mut().zip(source).for_each(|(value, &source)| value[lane % LANES] = source);
                        }
                    });
                    self.turn(batch, border);
                    substitute_backward(&upper[self.entries_of(position)], inner, values);
                    for (value, place) in values.iter().zip(places) {
                        if let Some(place) = place {
                            value.store(&mut solution[place.offset + batch * place.stride]);
                        }
                    }
                }
            },
        );
    }
}

/// The first row of each pair, and the entries in its second. Where the pair straddles the diagonal, the
/// first row's last entry is not used. Row 0 has no entries, so an odd count leaves it out.
#[inline(always)]
fn row_pairs(size: usize, inner: usize) -> impl DoubleEndedIterator<Item = (usize, usize)> {
    (0..size / 2).map(move |pair| (size % 2 + 2 * pair, (size % 2 + 2 * pair + 1).min(inner)))
}

/// `values = L^-1 values`.
#[inline(always)]
fn substitute_forward<P: Precision, const N: usize>(
    mut entries: &[[P; 2]],
    inner: usize,
    values: &mut [MultiVector<P, N>],
) {
    for (row, count) in row_pairs(values.len(), inner) {
        let pairs;
        (pairs, entries) = entries.split_at(count);
        let (mut upper, mut lower) = (values[row], values[row + 1]);
        for (pair, &known) in pairs.iter().zip(&values[..row]) {
            prefetch(pair, READ_AHEAD);
            (upper, lower) = (upper.plus_product(known, pair[0]), lower.plus_product(known, pair[1]));
        }
        if let Some([_, link]) = pairs.get(row) {
            lower = lower.plus_product(upper, *link);
        }
        (values[row], values[row + 1]) = (upper, lower);
    }
}

/// `values = L^-T values`.
#[inline(always)]
fn substitute_backward<P: Precision, const N: usize>(
    mut entries: &[[P; 2]],
    inner: usize,
    values: &mut [MultiVector<P, N>],
) {
    for (row, count) in row_pairs(values.len(), inner).rev() {
        let pairs;
        (entries, pairs) = entries.split_at(entries.len() - count);
        let lower = values[row + 1];
        if let Some([_, link]) = pairs.get(row) {
            values[row] = values[row].plus_product(lower, *link);
        }
        let upper = values[row];
        for (pair, value) in pairs.iter().zip(&mut values[..row]).rev() {
            prefetch(pair, -READ_AHEAD);
            *value = value.plus_product(upper, pair[0]).plus_product(lower, pair[1]);
        }
    }
}
