//! The solves inside each tetrahedron, with one matrix for all components of the velocity.
//!
//! With the exact matrices they would take more memory than the rest of the multigrid. The components are coupled only by
//! the wind's derivative and by buoyancy, which matter little within one cell, and by the pressure. So each cell
//! keeps the mean `K` of its diagonal blocks, the pressure's rows `G`, and the inverse of `G K^-1 G^T`.

use crate::element::Element;
use crate::operator::Rows;
use crate::simd::{self, LANES, Lane, Packet, Precision, READ_AHEAD, Scratch, Vector, prefetch, vectorised};
use crate::space::{Space, span};
use bytemuck::{cast_slice, cast_slice_mut};
use std::ops::Range;
use std::rc::Rc;

/// Of a field on one batch, by rows: `K_ii^-1`, `-K_fi` and `-K_ii^-1 K_if`, where `i` is inside and `f` on the facets.
struct Blocks<'a, P> {
    inverse: &'a [P],
    to_facets: &'a [P],
    from_facets: &'a [P],
}

pub struct Interiors<P> {
    space: Rc<Space>,
    element: Element,
    /// Those that it solves on.
    batches: Vec<usize>,
    scalars: usize,
    /// For each of them: the velocity's [`Blocks`], each scalar's, and then the pressure's.
    entries: Vec<P>,
    /// For each cell, the first of each side's unknowns among the facets'; then its mean pressure.
    slots: Vec<[u32; 5]>,
}

impl<P: Precision> Interiors<P> {
    pub fn new(space: &Rc<Space>, batches: Vec<usize>, scalars: usize, slots: Vec<[u32; 5]>) -> Self {
        let (space, element) = (space.clone(), space.element.clone());
        let mut interiors = Self { space, element, batches, scalars, entries: Vec::new(), slots };
        interiors.entries = simd::zeros(interiors.batches.len() * interiors.place(0, scalars + 1).end);
        interiors
    }

    /// How many of a field's coefficients are inside a cell, and how many on its facets.
    #[inline(always)]
    fn counts(&self) -> [usize; 2] {
        [self.element.sides * self.element.inner_modes, self.element.sides * self.element.side_modes]
    }

    /// Of the entries of the batch at this position in the list: for the velocity, for a scalar, or after those for the pressure.
    #[inline(always)]
    fn place(&self, position: usize, field: usize) -> Range<usize> {
        let [inside, facets] = self.counts();
        let count = self.element.modes - 1;
        let (of_field, of_pressure) =
            (inside * (inside + 2 * facets), count * (count + self.element.dimension * (inside + facets)));
        let start = position * ((self.scalars + 1) * of_field + of_pressure) + field * of_field;
        start..start + if field > self.scalars { of_pressure } else { of_field }
    }

    #[inline(always)]
    fn blocks(&self, position: usize, field: usize) -> Blocks<'_, P> {
        let [inside, facets] = self.counts();
        let (inverse, rest) = self.entries[self.place(position, field)].split_at(inside * inside);
        let (to_facets, from_facets) = rest.split_at(inside * facets);
        Blocks { inverse, to_facets, from_facets }
    }

    /// From one batch's whole matrix, if that is one of its own.
    pub fn factorise<const D: usize>(&mut self, batch: usize, rows: &Rows, matrix: &[Lane]) {
        let Ok(position) = self.batches.binary_search(&batch) else { return };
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
            let entries = |rows: Range<usize>, columns: Range<usize>| {
                rows.flat_map(move |row| columns.clone().map(move |column| row * len + column))
            };
            let to_facets: Vec<Lane> = entries(inside..len, 0..inside).map(|index| -block[index]).collect();
            exchange_rows(&mut block[..inside * len], len);
            let [inverse, from_facets] =
                [0..inside, inside..len].map(|columns| entries(0..inside, columns).map(|index| block[index]));
            let place = self.place(position, field);
            self.entries[place]
                .iter_mut()
                .zip(inverse.chain(to_facets).chain(from_facets))
                .for_each(|(stored, entry)| *stored = P::from_lane(entry));
        }

        let (mut gradients, mut complement) =
            (Scratch::<Vector<D>>::new(count * len), Scratch::<Lane>::new(count * count));
        for (gradient, &row) in gradients.chunks_mut(len).zip(&rows.pressure[1..]) {
            for (value, &trial) in gradient.iter_mut().zip(&order) {
                *value = Vector(std::array::from_fn(|axis| matrix[row * rows.size + rows.velocity[D * trial + axis]]));
            }
        }
        for (trial, gradient) in gradients.chunks(len).enumerate() {
            let mut response = Scratch::<Vector<D>>::zeroed(inside);
            multiply(self.blocks(position, 0).inverse, &gradient[..inside], &mut response);
            vectorised(
                #[inline(always)]
                || {
                    for (test, gradient) in gradients.chunks(len).enumerate() {
                        complement[test * count + trial] =
                            simd::add_product(Lane::ZERO, Vector::lanes(gradient), Vector::lanes(&response));
                    }
                },
            );
        }
        // A solid's pressure has an entry of its own.
        rows.pressure[1..]
            .iter()
            .zip(0..)
            .for_each(|(&row, mode)| complement[mode * (count + 1)] -= matrix[row * (rows.size + 1)]);
        exchange_rows(&mut complement, count);
        let (place, entries) =
            (self.place(position, self.scalars + 1), Vector::lanes(&gradients).iter().chain(complement.iter()));
        self.entries[place].iter_mut().zip(entries).for_each(|(stored, &entry)| *stored = P::from_lane(entry));
    }

    /// Solves with nothing on the facets, and adds what is left of the right-hand side to the facets' `skeleton`.
    pub fn forward<const D: usize>(&self, right: &[Lane], solution: &mut [Lane], skeleton: &mut [P::Real]) {
        let [inside, facets] = self.counts();
        for (position, &batch) in self.batches.iter().enumerate() {
            let ([velocity, pressure], blocks) = (self.places::<D>(batch), self.blocks(position, 0));
            let [mut values, mut forces] = [inside + facets; 2].map(Scratch::<Vector<D>>::zeroed);
            self.split(cast_slice(&right[velocity.clone()]), &mut forces);
            multiply(blocks.inverse, &forces[..inside], &mut values[..inside]);
            solution[pressure.clone()].fill(Lane::ZERO);
            let reaction = self.constrain(
                position,
                &mut values,
                &right[pressure.clone()][1..],
                &mut solution[pressure.clone()][1..],
            );
            self.join(&values, cast_slice_mut(&mut solution[velocity]));
            let rest = &mut forces[inside..];
            simd::add_scaled(rest, 1.0, &reaction[inside..]);
            multiply(blocks.to_facets, &values[..inside], rest);
            self.scatter([batch, 0], rest, skeleton);
            for (lane, slots) in self.slots[batch * LANES..].iter().take(LANES).enumerate() {
                skeleton[slots[D + 1] as usize] += P::round(right[pressure.start][lane]);
            }
            for field in 1..=self.scalars {
                let (place, blocks) = (self.scalar_place::<D>(batch, field), self.blocks(position, field));
                let [mut values, mut sources] = [inside + facets; 2].map(Scratch::<Lane>::zeroed);
                self.split(&right[place.clone()], &mut sources);
                multiply(blocks.inverse, &sources[..inside], &mut values[..inside]);
                multiply(blocks.to_facets, &values[..inside], &mut sources[inside..]);
                self.join(&values, &mut solution[place]);
                self.scatter([batch, D + field - 1], &mut sources[inside..], skeleton);
            }
        }
    }

    /// Completes that `solution`, given the facets' values.
    pub fn backward<const D: usize>(&self, skeleton: &[P::Real], solution: &mut [Lane]) {
        for (position, &batch) in self.batches.iter().enumerate().rev() {
            let [velocity, pressure] = self.places::<D>(batch);
            let mut values = self.extend::<Vector<D>>([position, 0], 0, skeleton);
            self.constrain(position, &mut values, &[], &mut solution[pressure.clone()][1..]);
            self.add_joined(&values, cast_slice_mut(&mut solution[velocity]));
            for (lane, slots) in self.slots[batch * LANES..].iter().take(LANES).enumerate() {
                solution[pressure.start][lane] = P::widen(skeleton[slots[D + 1] as usize]);
            }
            for field in 1..=self.scalars {
                let values = self.extend::<Lane>([position, field], D + field - 1, skeleton);
                self.add_joined(&values, &mut solution[self.scalar_place::<D>(batch, field)]);
            }
        }
    }

    /// A field's values on the facets, where it follows `before` components, after those that they cause inside.
    fn extend<T: Packet>(&self, [position, field]: [usize; 2], before: usize, skeleton: &[P::Real]) -> Scratch<T> {
        let [inside, facets] = self.counts();
        let mut values = Scratch::<T>::zeroed(inside + facets);
        let (unknown, known) = values.split_at_mut(inside);
        self.gather([self.batches[position], before], skeleton, known);
        multiply(self.blocks(position, field).from_facets, known, unknown);
        values
    }

    /// Adds the pressure, without a mean, that makes `G velocity = continuity`, and moves the velocity inside
    /// accordingly. Returns that pressure's force.
    fn constrain<const D: usize>(
        &self,
        position: usize,
        velocity: &mut [Vector<D>],
        continuity: &[Lane],
        pressure: &mut [Lane],
    ) -> Scratch<Vector<D>> {
        let (inside, width) = (self.counts()[0], D * velocity.len());
        let (gradients, inverse) =
            self.entries[self.place(position, self.scalars + 1)].split_at(pressure.len() * width);
        let ([mut excess, mut change], mut force) =
            ([pressure.len(); 2].map(Scratch::<Lane>::zeroed), Scratch::zeroed(velocity.len()));
        excess.iter_mut().zip(continuity).for_each(|(excess, &right)| *excess = -right);
        multiply(gradients, Vector::lanes(velocity), &mut excess);
        multiply(inverse, &excess, &mut change);
        vectorised(
            #[inline(always)]
            || {
                for ((pressure, &change), gradient) in
                    pressure.iter_mut().zip(change.iter()).zip(gradients.chunks_exact(width))
                {
                    *pressure += change;
                    for (force, entry) in Vector::<D>::lanes_mut(&mut force).iter_mut().zip(gradient) {
                        *force = force.plus_product(entry.to_lane(), -change);
                    }
                }
            },
        );
        multiply(self.blocks(position, 0).inverse, &force[..inside], &mut velocity[..inside]);
        force
    }

    /// Of a batch's velocity and pressure in a vector.
    fn places<const D: usize>(&self, batch: usize) -> [Range<usize>; 2] {
        let (len, modes) = (D * self.element.velocity_len(), self.element.modes);
        let first = self.space.batches().len() * len + batch * modes;
        [span(batch, len), first..first + modes]
    }

    fn scalar_place<const D: usize>(&self, batch: usize, field: usize) -> Range<usize> {
        let len = self.element.velocity_len();
        let first = self.space.batches().len() * ((D + field - 1) * len + self.element.modes) + batch * len;
        first..first + len
    }

    /// From the order of a field's coefficients to that here: those inside, and then those on the facets.
    fn split<T: Packet>(&self, field: &[T], values: &mut [T]) {
        let (&Element { modes, inner_modes, side_modes, .. }, (inside, facets)) =
            (&self.element, values.split_at_mut(self.counts()[0]));
        for (side, field) in field.chunks(modes).enumerate() {
            facets[span(side, side_modes)].copy_from_slice(&field[..side_modes]);
            inside[span(side, inner_modes)].copy_from_slice(&field[side_modes..]);
        }
    }

    fn join<T: Packet>(&self, values: &[T], field: &mut [T]) {
        let (&Element { modes, inner_modes, side_modes, .. }, (inside, facets)) =
            (&self.element, values.split_at(self.counts()[0]));
        for (side, field) in field.chunks_mut(modes).enumerate() {
            field[..side_modes].copy_from_slice(&facets[span(side, side_modes)]);
            field[side_modes..].copy_from_slice(&inside[span(side, inner_modes)]);
        }
    }

    fn add_joined<T: Packet>(&self, values: &[T], field: &mut [T]) {
        let mut joined = Scratch::new(field.len());
        self.join(values, &mut joined);
        simd::add_scaled(field, 1.0, &joined);
    }

    /// Between the sides' own directions and those of their facets.
    fn turn<T: Packet>(&self, batch: usize, values: &mut [T]) {
        for (side, values) in values.chunks_mut(self.element.side_modes).enumerate() {
            let direction = self.space.directions(batch, side);
            let odd = values.iter_mut().enumerate().filter(|&(mode, _)| self.element.is_odd(mode));
            odd.for_each(|(_, value)| *value = *value * direction);
        }
    }

    /// Of a field that follows `before` components in each facet's unknowns.
    fn scatter<T: Packet>(&self, [batch, before]: [usize; 2], values: &mut [T], skeleton: &mut [P::Real]) {
        self.turn(batch, values);
        let (first, width) = (before * self.element.side_modes, T::COMPONENTS * self.element.side_modes);
        for (lane, slots) in self.slots[batch * LANES..].iter().take(LANES).enumerate() {
            for (values, &slot) in T::lanes(values).chunks(width).zip(slots) {
                let targets = &mut skeleton[slot as usize + first..][..width];
                targets.iter_mut().zip(values).for_each(|(target, value)| *target += P::round(value[lane % LANES]));
            }
        }
    }

    fn gather<T: Packet>(&self, [batch, before]: [usize; 2], skeleton: &[P::Real], values: &mut [T]) {
        let (first, width) = (before * self.element.side_modes, T::COMPONENTS * self.element.side_modes);
        for (lane, slots) in self.slots[batch * LANES..].iter().take(LANES).enumerate() {
            for (values, &slot) in T::lanes_mut(values).chunks_mut(width).zip(slots) {
                let sources = &skeleton[slot as usize + first..][..width];
                values.iter_mut().zip(sources).for_each(|(value, &source)| value[lane % LANES] = P::widen(source));
            }
        }
        self.turn(batch, values);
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
        || {
            for (row, result) in matrix.chunks_exact(input.len()).zip(output) {
                // Two sums hide the latency of one.
                let (mut even, mut odd) = (*result, T::ZERO);
                let ((pairs, last), inputs) = (row.as_chunks::<2>(), input.as_chunks::<2>().0);
                for (entries, values) in pairs.iter().zip(inputs) {
                    prefetch(entries, READ_AHEAD);
                    even = even.plus_product(values[0], entries[0].to_lane());
                    odd = odd.plus_product(values[1], entries[1].to_lane());
                }
                if let [entry] = last {
                    even = even.plus_product(input[input.len() - 1], entry.to_lane());
                }
                *result = even + odd;
            }
        },
    );
}
