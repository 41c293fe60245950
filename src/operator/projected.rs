//! Convection of the `divergence-free` scheme on tetrahedra: the upwind form of [`super::upwind`], with the same
//! wind, but carrying the polynomials `u` and `w` that are nearest to the velocity and the test function on each cell.
//!
//! The wind is divergence-free, so this too never creates energy. The reconstruction magnifies some fields on a
//! tetrahedron so much that its stable step is 5 to 20 times shorter; a projection magnifies nothing. The form does
//! not see the rest of the velocity, `v - u`, which the pressure would drive on and on. So that is relaxed.
//!
//! The pressure absorbs a gradient only if that is tested with the reconstruction. So the form also has the pair
//!
//! ```text
//! (b . grad u, E w) - (b . grad w, E v)
//! ```
//!
//! with the [`Excess`] `E`. The first term completes the test function. The second vanishes on a polynomial, and makes
//! the pair skew. `E` has only modes of degree N, so the pair's rate follows the wind's variation, not its speed.

mod block;

use super::excess::Excess;
use super::upwind::{Transported, impose_inflow};
use super::wind::Wind;
use super::{Advection, Frame};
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
            + dimension * self.carrier.transposed_multiply_adds(dimension)
            + self.lifts.multiply_adds(dimension)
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
    excess: Excess<'a, D>,
}

impl<'a, const D: usize> Projected<'a, D> {
    /// `base` is the velocity that convects.
    pub fn new(frame: &'a Frame<D>, batch: usize, base: Carried<'a, D>) -> Self {
        let wind = frame.advection().carrier.winds.wind(frame, batch, base.1.moments);
        Self { frame, batch, base, wind, excess: Excess::new(frame, batch) }
    }

    /// `dual += factor c(wind; field)`. Returns what the closed sides hold back of it, as products with the fluxes.
    fn transport(
        &self,
        wind: &Wind<D>,
        factor: f64,
        (velocity, field): Carried<D>,
        dual: &mut [Vector<D>],
    ) -> Scratch<Lane> {
        let (advection, element) = (self.frame.advection(), &self.frame.geometry.space.element);
        vectorised(
            #[inline(always)]
            || {
                let mut tested = advection.carrier.inside(wind, field.modes);
                let held = self.add_pair(wind, factor, field, &mut tested, dual);
                advection.carrier.add_sides(
                    wind,
                    #[inline(always)]
                    |side, jumps| self.find_jumps(field, side, jumps),
                    &mut tested,
                );
                simd::scale(&mut tested, factor);
                advection.relax(
                    wind,
                    factor * relaxation(element.degree),
                    (velocity, field.modes),
                    (&mut tested, dual),
                );
                advection.projection.backward.add(&tested, dual);
                held
            },
        )
    }

    /// Adds the pair to `tested`, which has `(b . grad u, w)`, and `factor` times its part on the sides to `dual`.
    #[inline(always)]
    fn add_pair(
        &self,
        wind: &Wind<D>,
        factor: f64,
        field: Transported<D>,
        tested: &mut [Vector<D>],
        dual: &mut [Vector<D>],
    ) -> Scratch<Lane> {
        let space = &self.frame.geometry.space;
        let Element { modes, inner_modes, side_modes, .. } = space.element;
        let (mut top, mut held) = (Scratch::new(side_modes), Scratch::<Lane>::new((D + 1) * side_modes));
        top.copy_from_slice(&tested[inner_modes..]);
        let on_sides = self.excess.test(&top, &mut held, tested);
        for (side, (held, on_side)) in held.chunks_mut(side_modes).zip(on_sides.chunks(side_modes)).enumerate() {
            let closed = if let Some(kinds) = space.kinds(self.batch) { kinds[side].closed() } else { Lane::ZERO };
            for ((held, &value), dual) in held.iter_mut().zip(on_side).zip(&mut dual[side * modes..]) {
                (*held, *dual) = (*held * closed, dual.plus_product(value, (Lane::ONE - closed) * factor));
            }
        }
        self.frame.advection().carrier.subtract_transposed(wind, &self.excess.of(field.moments, field.modes), tested);
        held
    }

    /// `dual += factor c(base; base)`. Returns what the closed sides hold back of `c`, as products with the fluxes.
    pub fn add(&self, factor: f64, dual: &mut [Vector<D>]) -> Scratch<Lane> {
        self.transport(&self.wind, factor, self.base, dual)
    }

    /// Adds `factor` times the derivative along `field`; the part that comes of the wind's change has the weight `reaction`.
    pub fn add_change(&self, factor: f64, field: Carried<D>, reaction: f64, dual: &mut [Vector<D>]) {
        self.transport(&self.wind, factor, field, dual);
        if reaction == 0.0 {
            return;
        }
        let change = self.frame.advection().carrier.winds.change(self.frame, &self.wind, field.1.moments);
        self.transport(&change, factor * reaction, self.base, dual);
    }

    /// At the points of one side.
    #[inline(always)]
    fn find_jumps(&self, field: Transported<D>, side: usize, jumps: &mut [Vector<D>]) {
        let Frame { geometry, moments, .. } = self.frame;
        moments.side_values.forward.apply(&field.jumps[span(side, geometry.space.element.side_modes)], jumps);
        impose_inflow(geometry, [self.batch, side], (field.load, field.modes[0]), jumps);
    }
}
