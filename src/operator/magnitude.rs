//! The norm in which errors in time, and those of iterations, are judged.
//!
//! It is the fourth-power mean, over the cells, of the root-mean-square speed round each one's facets. Every
//! cell counts alike, since users put small ones where the flow matters; so neither the units nor the size of
//! the domain play a part. The fourth power lets an error in a few cells show on a large mesh.

use super::{Frame, Level};
use crate::element::{Element, mode_count};
use crate::simd::{Lane, Packet, Scratch, vectorised};
use crate::space::{Flow, span};

/// The norm of a field, summed batch by batch.
#[derive(Clone, Copy)]
pub struct Magnitude(Lane);

impl Magnitude {
    pub const ZERO: Self = Self(Lane::ZERO);

    pub fn of<T: Packet, const D: usize>(frame: &Frame<D>, field: &[T]) -> Self {
        Self::of_sum(frame, [(1.0, field)].into_iter())
    }

    /// Of one batch whose cells have these sizes.
    pub fn of_cells(sizes: Lane) -> Self {
        Self(sizes.square().square())
    }

    /// Of a scalar about its mean, so that the zero of its scale plays no part. A uniform one counts with a share
    /// of its mean, and of the `datum` that it departs from, that is well above its errors. It is collective.
    pub fn of_spread<const D: usize>(frame: &Frame<D>, scalar: &[Lane], datum: f64) -> Self {
        const LEAST: f64 = 1e-6;
        let (space, element) = (&frame.geometry.space, &frame.geometry.space.element);
        let side_means = scalar.iter().step_by(element.modes).fold(Lane::ZERO, |sum, &mean| sum + mean);
        let level = space.world.sum([side_means.sum()])[0] / ((D + 1) as u64 * space.total) as f64;
        vectorised(
            #[inline(always)]
            || {
                let (mut magnitude, mut facets) = (Self::ZERO, Scratch::new((D + 1) * element.side_modes));
                for (batch, values) in scalar.chunks_exact(element.velocity_len()).enumerate() {
                    element.copy_sides(values, &mut facets);
                    let least = space.occupied(batch) * (LEAST * level.abs() + Level::NOISE * datum.abs());
                    let level = space.occupied(batch) * level;
                    for side in facets.chunks_exact_mut(element.side_modes) {
                        side[0] = (side[0] - level).abs() + least;
                    }
                    magnitude.include(element, &facets);
                }
                magnitude
            },
        )
    }

    /// Of `sum of weight * field`.
    pub fn of_sum<'a, T: Packet, const D: usize>(
        frame: &Frame<D>,
        terms: impl Iterator<Item = (f64, &'a [T])> + Clone,
    ) -> Self {
        Self::of_modes(frame, 0, terms)
    }

    /// Of each facet's modes from the `first` on.
    #[inline(always)]
    fn of_modes<'a, T: Packet, const D: usize>(
        frame: &Frame<D>,
        first: usize,
        terms: impl Iterator<Item = (f64, &'a [T])> + Clone,
    ) -> Self {
        let (space, element) = (&frame.geometry.space, &frame.geometry.space.element);
        vectorised(
            #[inline(always)]
            || {
                let (mut magnitude, mut sums) = (Self::ZERO, Scratch::new((D + 1) * element.side_modes));
                for batch in space.batches() {
                    sums.fill(T::ZERO);
                    for (weight, field) in terms.clone() {
                        let sub_cells = field[span(batch, element.velocity_len())].chunks_exact(element.modes);
                        for (sums, values) in sums.chunks_exact_mut(element.side_modes).zip(sub_cells) {
                            for (sum, &value) in sums[first..].iter_mut().zip(&values[first..]) {
                                *sum = sum.plus_product(value, Lane::splat(weight));
                            }
                        }
                    }
                    magnitude.include(element, &sums);
                }
                magnitude
            },
        )
    }

    /// The same of its polynomials of the highest degree alone.
    pub fn of_highest_degree<'a, T: Packet, const D: usize>(
        frame: &Frame<D>,
        terms: impl Iterator<Item = (f64, &'a [T])> + Clone,
    ) -> Self {
        let lower = frame.geometry.space.element.degree.checked_sub(1);
        Self::of_modes(frame, lower.map_or(0, |degree| mode_count(D - 1, degree)), terms)
    }

    /// Takes in a batch's side coefficients, side by side. It is fast only inside [`vectorised`].
    #[inline(always)]
    pub fn include<T: Packet>(&mut self, element: &Element, facets: &[T]) {
        let mut square = Lane::ZERO;
        for side in facets.chunks_exact(element.side_modes) {
            for (k, &value) in side.iter().enumerate() {
                square += value.square() * element.side_mass(k);
            }
        }
        self.0 += (square * element.sub_share()).square();
    }

    /// What round-off alone does to the velocity in a step: that of the velocity itself, and that of the
    /// pressure, whose level may dwarf its gradient. An infinite step stands for a steady flow.
    pub fn round_off<const D: usize>(frame: &Frame<D>, flow: &Flow<D>, viscosity: f64, step: f64) -> Self {
        // The machine's precision, times what derivatives in space and differences in time magnify it by.
        const RELATIVE: f64 = 5e-14;
        // The fastest viscous rate of a cell, in viscosities over its size squared.
        const STIFFNESS: f64 = 30.0;
        // Smaller corrections underflow in a single-precision factor.
        const LEAST: f64 = 1e-20;
        let element = &frame.geometry.space.element;
        vectorised(
            #[inline(always)]
            || {
                let (mut sum, velocity) = (Lane::ZERO, flow.velocity());
                for (batch, pressure) in flow.pressure().chunks(element.modes).enumerate() {
                    let (size, speed) =
                        (frame.geometry.volume(batch).root::<D>(), velocity[batch * element.velocity_len()].norm());
                    let rate = Lane::splat(step.recip()) + Lane::splat(STIFFNESS * viscosity) / size.square();
                    let noise = (speed + pressure[0].abs() / (size * rate)) * RELATIVE + Lane::splat(LEAST);
                    sum += noise * noise * (noise * noise);
                }
                Self(sum)
            },
        )
    }

    /// The norms over all ranks, in one reduction.
    pub fn norms<const N: usize, const D: usize>(frame: &Frame<D>, magnitudes: [Self; N]) -> [f64; N] {
        let space = &frame.geometry.space;
        space.world.sum(magnitudes.map(|own| own.0.sum())).map(|sum| (sum / space.total as f64).sqrt().sqrt())
    }
}

/// For fields side by side, such as those of a slab's nodes.
impl std::ops::Add for Magnitude {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}
