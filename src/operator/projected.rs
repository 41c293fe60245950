//! Convection of the `divergence-free` scheme on tetrahedra: the upwind form of [`super::upwind`], with the same
//! wind, but carrying the polynomials `u` and `w` that are nearest to the velocity and the test function on each cell.
//!
//! The wind is divergence-free, so this too never creates energy. The reconstruction magnifies some fields on a
//! tetrahedron so much that its stable step is 5 to 20 times shorter; a projection magnifies nothing. The form does
//! not see the rest of the velocity, `v - u`, which the pressure would drive on and on. So that is relaxed.

use super::upwind::{Transported, impose_inflow};
use super::wind::Wind;
use super::{Advection, AdvectionTerm, ElementMatrix, Frame, Term};
use crate::element::Element;
use crate::simd::{self, Lane, Packet, Scratch, Vector, vectorised};
use crate::space::span;

impl Advection {
    /// The modes of the nearest polynomial on one batch, and its coefficients on each side.
    pub fn find_nearest<T: Packet>(&self, field: &[T], modes: &mut [T], traces: &mut [T]) {
        self.projection.forward.apply(field, modes);
        self.carrier.traces.apply(modes, traces);
    }

    /// In the tensor products of that and of [`Projected`], per cell.
    pub fn multiply_adds(&self) -> usize {
        let Element { dimension, sides, side_modes, ref side_rule, .. } = self.element;
        let (on_sides, projections) =
            (sides * side_modes * side_rule.points.len(), 2 * self.projection.forward.multiply_adds());
        self.carrier.winds.top_modes.multiply_adds()
            + dimension * (self.carrier.multiply_adds(dimension) + projections)
            + (dimension + 1) * on_sides
    }
}

/// The rate of relaxation, in crossings of the cell. It is just below the fastest rate of the upwind form, which
/// limits the step anyway; the error falls as it rises.
#[inline(always)]
pub fn relaxation(degree: usize) -> f64 {
    1.5 * (degree + 1) as f64 * ((degree + 1) as f64).sqrt()
}

/// A velocity on one batch, with its nearest polynomial.
pub type Carried<'a, const D: usize> = (&'a [Vector<D>], Transported<'a, D>);

/// On one batch.
pub struct Projected<'a, const D: usize> {
    frame: &'a Frame<D>,
    batch: usize,
    base: Carried<'a, D>,
    wind: Wind<D>,
}

impl<'a, const D: usize> Projected<'a, D> {
    /// `base` is the velocity that convects.
    pub fn new(frame: &'a Frame<D>, batch: usize, base: Carried<'a, D>) -> Self {
        Self { frame, batch, base, wind: frame.advection().carrier.winds.wind(frame, batch, base.1.moments) }
    }

    /// `dual += factor c(wind; field)`.
    fn transport(&self, wind: &Wind<D>, factor: f64, (velocity, field): Carried<D>, dual: &mut [Vector<D>]) {
        let (frame, advection, element) = (self.frame, self.frame.advection(), &self.frame.geometry.space.element);
        vectorised(
            #[inline(always)]
            || {
                let mut tested = advection.carrier.integrate(
                    wind,
                    field.modes,
                    #[inline(always)]
                    |side, jumps| {
                        frame.moments.side_values.forward.apply(&field.jumps[span(side, element.side_modes)], jumps);
                        impose_inflow(&frame.geometry, [self.batch, side], (field.load, field.modes[0]), jumps);
                    },
                );
                simd::scale(&mut tested, factor);
                advection.relax(
                    wind,
                    factor * relaxation(element.degree),
                    (velocity, field.modes),
                    (&mut tested, dual),
                );
                advection.projection.backward.add(&tested, dual);
            },
        );
    }

    /// `dual += factor c(base; base)`.
    pub fn add(&self, factor: f64, dual: &mut [Vector<D>]) {
        self.transport(&self.wind, factor, self.base, dual);
    }

    /// The same of a change of the wind with these moments.
    fn add_wind_change(&self, factor: f64, moments: &[Lane], dual: &mut [Vector<D>]) {
        self.transport(
            &self.frame.advection().carrier.winds.change(self.frame, &self.wind, moments),
            factor,
            self.base,
            dual,
        );
    }

    /// Adds `factor` times the derivative along `field`.
    pub fn add_change(&self, factor: f64, field: Carried<D>, dual: &mut [Vector<D>]) {
        self.transport(&self.wind, factor, field, dual);
        self.add_wind_change(factor, field.1.moments, dual);
    }

    /// The same as a matrix. The carried field's part reaches into the neighbours, so `stand_in` takes its place.
    pub fn add_matrix(&self, stand_in: AdvectionTerm<D>, factor: f64, matrix: &mut ElementMatrix) {
        stand_in.add_matrix(self.batch, factor, matrix);
        let (geometry, element) = (&self.frame.geometry, &self.frame.geometry.space.element);
        let (count, len) = (element.moment_len(), element.velocity_len());
        let mut by_moment = Scratch::<Lane>::new(D * len * count);
        for moment in 0..count {
            let (mut unit, mut column) = (Scratch::zeroed(count), Scratch::zeroed(len));
            unit[moment] = Lane::ONE;
            self.add_wind_change(factor, &unit, &mut column);
            by_moment.chunks_mut(count).zip(Vector::lanes(&column)).for_each(|(row, &entry)| row[moment] = entry);
        }
        for (test, tested) in by_moment.chunks_mut(count).enumerate() {
            let mut row = Scratch::zeroed(len);
            self.frame.moments.spread(geometry, self.batch, tested, &mut row);
            Vector::lanes(&row)
                .iter()
                .enumerate()
                .for_each(|(trial, &entry)| matrix.add_component::<D>(test, trial, entry));
        }
    }
}
