//! The solves inside each tetrahedron, with one matrix for all components of the velocity.
//!
//! With the exact matrices they would take more memory than the rest of the multigrid. The components are coupled only by
//! the wind's derivative, by slip and by buoyancy, which matter little within one cell, and by the pressure. So each cell
//! keeps the mean `K` of its diagonal blocks, and the pressure's complement `G K^-1 G^T`; `G` is applied without a matrix.

use crate::element::Element;
use crate::operator::{Frame, Rows};
use crate::simd::{self, LANES, Lane, Packet, Precision, READ_AHEAD, Scratch, Vector, prefetch, vectorised};
use crate::space::{Space, span};
use bytemuck::{cast_slice, cast_slice_mut};
use std::ops::Range;

/// Of a field on one batch, by rows: `K_ii^-1`, `-K_fi` and `-K_ii^-1 K_if`, where `i` is inside and `f` on the facets.
struct Blocks<'a, P> {
    inverse: &'a [P],
    to_facets: &'a [P],
    from_facets: &'a [P],
}

pub struct Interiors<P> {
    element: Element,
    batches: usize,
    scalars: usize,
    /// For each batch: the velocity's [`Blocks`], each scalar's, and the inverse of the pressure's complement.
    entries: Vec<P>,
    /// For each cell, the first of each side's unknowns among the facets'; then its mean pressure.
    slots: Vec<[u32; 5]>,
}

impl<P: Precision> Interiors<P> {
    pub fn new(space: &Space, scalars: usize, slots: Vec<[u32; 5]>) -> Self {
        let mut interiors =
            Self { element: space.element.clone(), batches: space.batches().len(), scalars, entries: Vec::new(), slots };
        interiors.entries = simd::zeros(interiors.batches * interiors.place(0, scalars + 1).end);
        interiors
    }

    /// How many of a field's coefficients are inside a cell, and how many on its facets.
    #[inline(always)]
    fn counts(&self) -> [usize; 2] {
        [self.element.sides * self.element.inner_modes, self.element.sides * self.element.side_modes]
    }

    /// Of a batch's entries for the velocity, for a scalar, or after those for the pressure.
    #[inline(always)]
    fn place(&self, batch: usize, field: usize) -> Range<usize> {
        let [inside, facets] = self.counts();
        let (of_field, of_pressure) = (inside * (inside + 2 * facets), (self.element.modes - 1).pow(2));
        let start = batch * ((self.scalars + 1) * of_field + of_pressure) + field * of_field;
        start..start + if field > self.scalars { of_pressure } else { of_field }
    }

    #[inline(always)]
    fn blocks(&self, batch: usize, field: usize) -> Blocks<'_, P> {
        let [inside, facets] = self.counts();
        let (inverse, rest) = self.entries[self.place(batch, field)].split_at(inside * inside);
        let (to_facets, from_facets) = rest.split_at(inside * facets);
        Blocks { inverse, to_facets, from_facets }
    }

    /// From one batch's whole matrix.
    pub fn factorise<const D: usize>(&mut self, batch: usize, rows: &Rows, matrix: &[Lane]) {
        let (&Element { modes, side_modes, .. }, [inside, facets]) = (&self.element, self.counts());
        let (len, count) = (inside + facets, modes - 1);
        // The coefficients inside, and then those on the facets.
        let mut order: Vec<usize> = (0..len).collect();
        order.sort_by_key(|index| index % modes < side_modes);
        for (field, own) in std::iter::once(&rows.velocity).chain(&rows.scalars).enumerate() {
            let (components, mut block) = (own.len() / len, Scratch::<Lane>::zeroed(len * len));
            vectorised(
                #[inline(always)]
                || {
                    for (sums, &test) in block.chunks_exact_mut(len).zip(&order) {
                        for axis in 0..components {
                            let entries = &matrix[span(own[components * test + axis], rows.size)];
                            for (sum, &trial) in sums.iter_mut().zip(&order) {
                                *sum += entries[own[components * trial + axis]] * (components as f64).recip();
                            }
                        }
                    }
                },
            );
            let entries = |rows: Range<usize>, columns: Range<usize>| rows.flat_map(move |row| columns.clone().map(move |column| row * len + column));
            let to_facets: Vec<Lane> = entries(inside..len, 0..inside).map(|index| -block[index]).collect();
            exchange_rows(&mut block[..inside * len], len);
            let [inverse, from_facets] = [0..inside, inside..len].map(|columns| entries(0..inside, columns).map(|index| block[index]));
            let place = self.place(batch, field);
            self.entries[place].iter_mut().zip(inverse.chain(to_facets).chain(from_facets)).for_each(|(stored, entry)| *stored = P::from_lane(entry));
        }

        let (mut gradients, mut complement) = (Scratch::<Vector<D>>::new(count * inside), Scratch::<Lane>::new(count * count));
        for (gradient, &row) in gradients.chunks_mut(inside).zip(&rows.pressure[1..]) {
            for (value, &trial) in gradient.iter_mut().zip(&order) {
                *value = Vector(std::array::from_fn(|axis| matrix[row * rows.size + rows.velocity[D * trial + axis]]));
            }
        }
        vectorised(
            #[inline(always)]
            || {
                for (trial, gradient) in gradients.chunks(inside).enumerate() {
                    let mut response = Scratch::<Vector<D>>::zeroed(inside);
                    add_product(self.blocks(batch, 0).inverse, gradient, &mut response);
                    for (test, gradient) in gradients.chunks(inside).enumerate() {
                        complement[test * count + trial] = simd::add_product(Lane::ZERO, Vector::lanes(gradient), Vector::lanes(&response));
                    }
                }
            },
        );
        exchange_rows(&mut complement, count);
        let place = self.place(batch, self.scalars + 1);
        self.entries[place].iter_mut().zip(complement.iter()).for_each(|(stored, &entry)| *stored = P::from_lane(entry));
    }

    /// Solves with nothing on the facets, and adds what is left of the right-hand side to the facets' `skeleton`.
    pub fn forward<const D: usize>(&self, frame: &Frame<D>, right: &[Lane], solution: &mut [Lane], skeleton: &mut [P::Real]) {
        let (space, [inside, facets]) = (&frame.geometry.space, self.counts());
        for batch in space.batches() {
            let ([velocity, pressure], mut rest) = (self.places::<D>(batch), Scratch::<Vector<D>>::new(facets));
            let (mut values, mut forces) = (Scratch::<Vector<D>>::zeroed(inside), Scratch::<Vector<D>>::new(inside));
            self.split(cast_slice(&right[velocity.clone()]), &mut forces, &mut rest);
            multiply(self.blocks(batch, 0).inverse, &forces, &mut values);
            let (whole, pressures) = solution.split_at_mut(pressure.start);
            let (whole, pressures) = (cast_slice_mut(&mut whole[velocity]), &mut pressures[..pressure.len()]);
            self.join(&values, &Scratch::zeroed(facets), whole);
            pressures.fill(Lane::ZERO);
            let reaction = self.constrain(frame, batch, whole, Some(&right[pressure.clone()]), pressures);
            simd::add_scaled(&mut rest, 1.0, &reaction);
            self.split(whole, &mut values, &mut Scratch::new(facets));
            multiply(self.blocks(batch, 0).to_facets, &values, &mut rest);
            self.scatter(space, [batch, 0], &mut rest, skeleton);
            for (lane, slots) in self.slots[batch * LANES..].iter().take(LANES).enumerate() {
                skeleton[slots[D + 1] as usize] += P::round(right[pressure.start][lane]);
            }
            for field in 1..=self.scalars {
                let (place, blocks) = (self.scalar_place::<D>(batch, field), self.blocks(batch, field));
                let [mut values, mut sources, mut rest] = [inside, inside, facets].map(Scratch::<Lane>::zeroed);
                self.split(&right[place.clone()], &mut sources, &mut rest);
                multiply(blocks.inverse, &sources, &mut values);
                multiply(blocks.to_facets, &values, &mut rest);
                self.join(&values, &rest, &mut solution[place]);
                self.scatter(space, [batch, D + field - 1], &mut rest, skeleton);
            }
        }
    }

    /// Completes that `solution`, given the facets' values.
    pub fn backward<const D: usize>(&self, frame: &Frame<D>, skeleton: &[P::Real], solution: &mut [Lane]) {
        let (space, [inside, facets]) = (&frame.geometry.space, self.counts());
        for batch in space.batches() {
            let ([velocity, pressure], mut change) = (self.places::<D>(batch), Scratch::<Vector<D>>::new(inside + facets));
            let (known, mut values) = (self.gather(space, [batch, 0], skeleton), Scratch::<Vector<D>>::zeroed(inside));
            multiply(self.blocks(batch, 0).from_facets, &known, &mut values);
            self.join(&values, &known, &mut change);
            self.constrain(frame, batch, &mut change, None, &mut solution[pressure.clone()]);
            simd::add_scaled(&mut solution[velocity], 1.0, Vector::lanes(&change));
            for (lane, slots) in self.slots[batch * LANES..].iter().take(LANES).enumerate() {
                solution[pressure.start][lane] = P::widen(skeleton[slots[D + 1] as usize]);
            }
            for field in 1..=self.scalars {
                let (whole, mut values) = (&mut solution[self.scalar_place::<D>(batch, field)], Scratch::<Lane>::new(inside));
                let known = self.gather(space, [batch, D + field - 1], skeleton);
                self.split(whole, &mut values, &mut Scratch::new(facets));
                multiply(self.blocks(batch, field).from_facets, &known, &mut values);
                self.join(&values, &known, whole);
            }
        }
    }

    /// Adds the pressure, without a mean, that makes a velocity meet the cell's equations of continuity, and moves the
    /// velocity inside accordingly. Returns what that pressure adds to the facets' right-hand side.
    fn constrain<const D: usize>(
        &self,
        frame: &Frame<D>,
        batch: usize,
        velocity: &mut [Vector<D>],
        continuity: Option<&[Lane]>,
        pressure: &mut [Lane],
    ) -> Scratch<Vector<D>> {
        let [inside, facets] = self.counts();
        let [mut divergence, mut change] = [pressure.len(); 2].map(Scratch::<Lane>::zeroed);
        frame.moments.divergence_of(&frame.geometry, batch, velocity, &mut divergence);
        continuity.into_iter().for_each(|right| simd::add_scaled(&mut divergence, 1.0, right));
        // The system has minus the divergence, so this is minus the pressure.
        multiply(&self.entries[self.place(batch, self.scalars + 1)], &divergence[1..], &mut change[1..]);
        simd::add_scaled(pressure, -1.0, &change);
        let [mut whole, mut forces, mut values, mut reaction] = [inside + facets, inside, inside, facets].map(Scratch::zeroed);
        frame.moments.add_gradient(&frame.geometry, batch, &change, &mut whole);
        self.split(&whole, &mut forces, &mut reaction);
        multiply(self.blocks(batch, 0).inverse, &forces, &mut values);
        self.join(&values, &Scratch::zeroed(facets), &mut whole);
        simd::add_scaled(velocity, 1.0, &whole);
        reaction
    }

    /// Of a batch's velocity and pressure in a vector.
    fn places<const D: usize>(&self, batch: usize) -> [Range<usize>; 2] {
        let (len, modes) = (D * self.element.velocity_len(), self.element.modes);
        let first = self.batches * len + batch * modes;
        [span(batch, len), first..first + modes]
    }

    fn scalar_place<const D: usize>(&self, batch: usize, field: usize) -> Range<usize> {
        let len = self.element.velocity_len();
        let first = self.batches * ((D + field - 1) * len + self.element.modes) + batch * len;
        first..first + len
    }

    fn split<T: Packet>(&self, whole: &[T], inside: &mut [T], facets: &mut [T]) {
        let Element { modes, inner_modes, side_modes, .. } = self.element;
        for (side, values) in whole.chunks(modes).enumerate() {
            facets[span(side, side_modes)].copy_from_slice(&values[..side_modes]);
            inside[span(side, inner_modes)].copy_from_slice(&values[side_modes..]);
        }
    }

    fn join<T: Packet>(&self, inside: &[T], facets: &[T], whole: &mut [T]) {
        let Element { modes, inner_modes, side_modes, .. } = self.element;
        for (side, values) in whole.chunks_mut(modes).enumerate() {
            values[..side_modes].copy_from_slice(&facets[span(side, side_modes)]);
            values[side_modes..].copy_from_slice(&inside[span(side, inner_modes)]);
        }
    }

    /// Between the sides' own directions and those of their facets.
    fn turn<T: Packet>(&self, space: &Space, batch: usize, values: &mut [T]) {
        for (side, values) in values.chunks_mut(self.element.side_modes).enumerate() {
            let direction = space.directions(batch, side);
            let odd = values.iter_mut().enumerate().filter(|&(mode, _)| self.element.is_odd(mode));
            odd.for_each(|(_, value)| *value = *value * direction);
        }
    }

    /// Of a field that follows `before` components in each facet's unknowns.
    fn scatter<T: Packet>(&self, space: &Space, [batch, before]: [usize; 2], values: &mut [T], skeleton: &mut [P::Real]) {
        self.turn(space, batch, values);
        let (first, width) = (before * self.element.side_modes, T::COMPONENTS * self.element.side_modes);
        for (lane, slots) in self.slots[batch * LANES..].iter().take(LANES).enumerate() {
            for (values, &slot) in T::lanes(values).chunks(width).zip(slots) {
                let targets = &mut skeleton[slot as usize + first..][..width];
                targets.iter_mut().zip(values).for_each(|(target, value)| *target += P::round(value[lane % LANES]));
            }
        }
    }

    fn gather<T: Packet>(&self, space: &Space, [batch, before]: [usize; 2], skeleton: &[P::Real]) -> Scratch<T> {
        let (first, width) = (before * self.element.side_modes, T::COMPONENTS * self.element.side_modes);
        let mut values = Scratch::<T>::zeroed(self.counts()[1]);
        for (lane, slots) in self.slots[batch * LANES..].iter().take(LANES).enumerate() {
            for (values, &slot) in T::lanes_mut(&mut values).chunks_mut(width).zip(slots) {
                let sources = &skeleton[slot as usize + first..][..width];
                values.iter_mut().zip(sources).for_each(|(value, &source)| value[lane % LANES] = P::widen(source));
            }
        }
        self.turn(space, batch, &mut values);
        values
    }
}

/// Turns the rows `[A B]` into `[A^-1, -A^-1 B]`.
fn exchange_rows(rows: &mut [Lane], width: usize) {
    simd::exchange_pivots(rows, width, 0..rows.len() / width.max(1));
}

/// `output += matrix * input`, of a matrix that is stored by rows.
fn multiply<P: Precision, T: Packet>(matrix: &[P], input: &[T], output: &mut [T]) {
    vectorised(
        #[inline(always)]
        || add_product(matrix, input, output),
    );
}

#[inline(always)]
fn add_product<P: Precision, T: Packet>(matrix: &[P], input: &[T], output: &mut [T]) {
    for (row, result) in matrix.chunks_exact(input.len()).zip(output) {
        let mut sum = *result;
        for (entry, &value) in row.iter().zip(input) {
            prefetch(entry, READ_AHEAD);
            sum = sum.plus_product(value, entry.to_lane());
        }
        *result = sum;
    }
}
