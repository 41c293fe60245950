//! Plain upwind advection of a scalar, or of each component of a vector, on the cells.
//!
//! It takes `u`, the polynomial nearest to the field on each cell, with the field's own side values `e` for the
//! upwind trace, as in a hybridised method. So it stays within a cell, and has an exact element matrix:
//!
//! ```text
//! a(v, w) = (b . grad u, w) + <max(-b.n, 0) (u - e), w> + <max(b.n, 0) (e - u), w_e>
//! ```
//!
//! If the wind `b` is divergence-free, it conserves the total and dissipates `<|b.n| (u - e)^2> / 2`.
//!
//! It carries the scalars, and stands for the velocity's convection in the preconditioners of split and block
//! solvers. The reconstruction would not do there: on a thin cell it magnifies a field that is not divergence-free
//! by the aspect ratio.

mod block;

use super::carrier::{Carrier, Degrees};
use super::excess::Lifts;
use super::products::{SideProducts, WindProducts};
use super::projected::relaxation;
use super::reconstruction::raviart_thomas;
use super::wind::Wind;
use super::{ElementMatrix, Frame, Term, UpwindField};
use crate::element::Element;
use crate::parallel::SideLayout;
use crate::simd::{self, Adjoint, Lane, Packet, Scratch, Vector, vectorised};
use crate::space::span;
use std::cell::OnceCell;

pub struct Advection {
    pub(super) element: Element,
    pub(super) carrier: Carrier,
    pub(super) lifts: Lifts,
    /// From a cell's field to the nearest polynomial, in the reference cell's inner product; and the
    /// diagonal of that product on a sub-cell.
    pub(super) projection: Adjoint,
    reference_mass: Vec<f64>,
    pub(super) side_products: SideProducts,
    /// They are large, and only a matrix of the derivative needs them.
    wind_products: OnceCell<WindProducts>,
}

impl Advection {
    pub fn new(element: &Element) -> Self {
        let (degree, share) = (element.degree, element.sub_share());
        let (degrees, rule) =
            (Degrees { trial: degree, test: degree, trace: degree }, element.rule((3 * degree).saturating_sub(1)));
        Self {
            element: element.clone(),
            carrier: Carrier::new(element, raviart_thomas(element).as_ref(), degrees, &rule),
            lifts: Lifts::new(element),
            projection: element.nearest_polynomial().into(),
            reference_mass: element.dual_mass().iter().map(|mass| mass * share).collect(),
            side_products: SideProducts::new(element),
            wind_products: OnceCell::new(),
        }
    }

    pub(super) fn wind_products(&self) -> &WindProducts {
        self.wind_products.get_or_init(|| WindProducts::new(&self.element))
    }

    #[inline(always)]
    pub(super) fn project<T: Packet>(&self, field: &[T]) -> Scratch<T> {
        let mut modes = Scratch::new(self.element.modes);
        self.projection.forward.apply(field, &mut modes);
        modes
    }

    /// Adds `amount` times the mean of the test function on each cell, so that the total gains just that.
    pub fn add_uniformly(&self, amount: Lane, dual: &mut [Lane]) {
        let mut tested = Scratch::zeroed(self.element.modes);
        tested[0] = amount * self.element.constant_mode();
        self.projection.backward.add(&tested, dual);
    }

    /// The rate at which the wind crosses the cell, times the Jacobian's determinant.
    #[inline(always)]
    fn crossing<const D: usize>(&self, wind: &Wind<D>) -> Lane {
        let mut rate = Lane::ZERO;
        for side in 0..D + 1 {
            for ((&flux, &inflow), &weight) in
                wind.fluxes(side).iter().zip(wind.inflows(side)).zip(&self.element.side_rule.weights)
            {
                rate += (flux + inflow * 2.0) * weight;
            }
        }
        rate
    }

    /// `factor rate (v - u, w)`, at the rate at which the wind crosses the cell, of a field `v` whose nearest
    /// polynomial `u` has these modes. Its parts are added to `tested` and `dual`. It is fast only inside
    /// [`vectorised`].
    #[inline(always)]
    pub(super) fn relax<T: Packet, const D: usize>(
        &self,
        wind: &Wind<D>,
        factor: f64,
        (field, modes): (&[T], &[T]),
        (tested, dual): (&mut [T], &mut [T]),
    ) {
        self.add_rest(self.crossing(wind) * factor, (field, modes), (tested, dual));
    }

    /// The same at a given rate.
    #[inline(always)]
    pub(super) fn add_rest<T: Packet>(
        &self,
        rate: Lane,
        (field, modes): (&[T], &[T]),
        (tested, dual): (&mut [T], &mut [T]),
    ) {
        let element = &self.element;
        for (tested, &mode) in tested.iter_mut().zip(modes) {
            *tested -= mode * rate;
        }
        for (dual, field) in dual.chunks_exact_mut(element.modes).zip(field.chunks_exact(element.modes)) {
            for ((dual, &value), &mass) in dual.iter_mut().zip(field).zip(&self.reference_mass) {
                *dual = dual.plus_product(value, rate * mass);
            }
        }
    }

    /// `factor a(field)`, of a field whose nearest polynomial has these modes. The part that is tested on the facets
    /// is added to `dual`, and that tested with the modes is returned. On each side the jump is `own u - facet e`,
    /// with `[own, facet] = shares(side)`. It is fast only inside [`vectorised`].
    #[inline(always)]
    pub(super) fn advect<T: Packet, const D: usize>(
        &self,
        (frame, wind): (&Frame<D>, &Wind<D>),
        factor: f64,
        (field, modes): (&[T], &[T]),
        shares: impl Fn(usize) -> [Lane; 2],
        dual: &mut [T],
    ) -> Scratch<T> {
        let (element, side_values) = (&self.element, &frame.moments.side_values);
        let count = element.side_rule.weights.len();
        let mut storage = Scratch::<T>::new((D + 1) * element.side_modes + count);
        let (traces, leaving) = storage.split_at_mut((D + 1) * element.side_modes);
        self.carrier.traces.apply(modes, traces);
        let mut tested = self.carrier.integrate(
            wind,
            modes,
            #[inline(always)]
            |side, jumps| {
                let ([own, facet], first, trace) =
                    (shares(side), side * element.modes, &mut traces[span(side, element.side_modes)]);
                for (trace, &value) in trace.iter_mut().zip(&field[first..]) {
                    *trace = *trace * own - value * facet;
                }
                side_values.forward.apply(trace, jumps);
                let (fluxes, inflows) = (wind.fluxes(side), wind.inflows(side));
                for (point, (leaving, &weight)) in leaving.iter_mut().zip(&element.side_rule.weights).enumerate() {
                    *leaving = jumps[point] * ((fluxes[point] + inflows[point]) * facet * (-factor * weight));
                }
                side_values.backward.add(leaving, &mut dual[first..][..element.side_modes]);
            },
        );
        simd::scale(&mut tested, factor);
        tested
    }
}

/// Advection of the velocity's components by a wind.
#[derive(Clone, Copy)]
pub struct AdvectionTerm<'a, const D: usize> {
    pub frame: &'a Frame<D>,
    pub wind: &'a UpwindField<D>,
}

impl<const D: usize> AdvectionTerm<'_, D> {
    fn wind(&self, batch: usize) -> Wind<D> {
        let moments = self.wind.batch(&self.frame.geometry.space, batch, None).moments;
        self.frame.advection().carrier.winds.wind(self.frame, batch, moments)
    }

    /// For [`Advection::advect`]. Fluid comes in at rest wherever the velocity is given or backflow is damped.
    #[inline(always)]
    fn shares(&self, batch: usize, side: usize) -> [Lane; 2] {
        match self.frame.geometry.space.kinds(batch) {
            Some(kinds) => [kinds[side].interior() + kinds[side].fixed + kinds[side].damped, kinds[side].interior()],
            None => [Lane::ONE; 2],
        }
    }

    /// That of the convection that it stands for.
    #[inline(always)]
    fn relaxation(&self) -> Option<f64> {
        (D == 3).then(|| relaxation(self.frame.geometry.space.element.degree))
    }

    /// `tested = a(field)` on the pressure space, upwinded between neighbours and with nothing coming in.
    /// `jumps` is room to work in.
    pub fn advect_pressure(&self, field: &[Lane], jumps: &mut Vec<Lane>, tested: &mut [Lane]) {
        let (space, advection) = (&self.frame.geometry.space, self.frame.advection());
        let (&Element { modes, side_modes, .. }, side_values) =
            (&space.element, &self.frame.moments.side_values.forward);
        jumps.resize(space.batches().len() * (D + 1) * side_modes, Lane::ZERO);
        for (polynomial, traces) in field.chunks(modes).zip(jumps.chunks_mut((D + 1) * side_modes)) {
            advection.carrier.traces.apply(polynomial, traces);
        }
        space.halo.exchange(jumps, SideLayout::modal(side_modes), |own, other| own - other);
        for (batch, (tested, jumps)) in tested.chunks_mut(modes).zip(jumps.chunks((D + 1) * side_modes)).enumerate() {
            let (wind, find_jumps) = (self.wind(batch), |side: usize, values: &mut [Lane]| {
                side_values.apply(&jumps[span(side, side_modes)], values)
            });
            vectorised(
                #[inline(always)]
                || tested.copy_from_slice(&advection.carrier.integrate(&wind, &field[span(batch, modes)], find_jumps)),
            );
        }
    }
}

impl<const D: usize> Term<Vector<D>> for AdvectionTerm<'_, D> {
    fn apply(&self, batch: usize, factor: f64, velocity: &[Vector<D>], dual: &mut [Vector<D>]) {
        let (advection, wind) = (self.frame.advection(), self.wind(batch));
        vectorised(
            #[inline(always)]
            || {
                let modes = advection.project(velocity);
                let mut tested = advection.advect(
                    (self.frame, &wind),
                    factor,
                    (velocity, &modes),
                    #[inline(always)]
                    |side| self.shares(batch, side),
                    dual,
                );
                if let Some(relaxation) = self.relaxation() {
                    advection.relax(&wind, factor * relaxation, (velocity, &modes), (&mut tested, dual));
                }
                advection.projection.backward.add(&tested, dual);
            },
        );
    }

    fn add_matrix(&self, batch: usize, factor: f64, matrix: &mut ElementMatrix) {
        let (wind, len) = (self.wind(batch), self.frame.geometry.space.element.velocity_len());
        let block = vectorised(
            #[inline(always)]
            || self.block(batch, &wind),
        );
        matrix.add_isotropic([0, 0], len, factor, &block);
    }
}
