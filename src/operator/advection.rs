//! Plain upwind advection of a scalar, or of each component of a vector, on the triangles.
//!
//! It takes `u`, the polynomial nearest to the field on each triangle, with the field's own edge values `e` for the
//! upwind trace, as in a hybridised method. So it stays within a triangle, and has an exact element matrix:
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

use super::wind::{Wind, WindSampler};
use super::{ElementMatrix, Frame, Term, UpwindField};
use crate::element::{
    Element, TriangleRule, dual_basis, dual_mass, in_every_sub, in_sub, modal_basis, stacked, weighted,
};
use crate::parallel::SideLayout;
use crate::simd::{self, Adjoint, Lane, Packet, Pair, Scratch, Tensor, vectorised};
use crate::space::span;
use faer::Mat;

pub struct Advection {
    element: Element,
    pub(super) winds: WindSampler,
    /// From a triangle's field to the nearest polynomial, in the reference triangle's inner product; and the
    /// diagonal of that product on a sub-triangle.
    pub(super) projection: Adjoint,
    pub(super) reference_mass: Vec<f64>,
    /// From a polynomial to the modes of both derivatives, and from one derivative's modes to the volume points.
    derivatives: Tensor,
    derivative_values: Tensor,
    /// To the Legendre coefficients on each side.
    traces: Tensor,
    /// From the volume points and then the edge points to the modes.
    test: Tensor,
}

impl Advection {
    pub fn new(element: &Element) -> Self {
        let Element { degree, modes, inner_modes, edge_modes, ref edge_rule, .. } = *element;
        let rule = TriangleRule::exact_for(2 * degree);
        let dual = weighted(dual_basis(degree, &rule.points).values.as_ref(), &rule.weights);
        let parts = [0, 1, 2].map(|side| modal_basis(degree, &in_sub(side, &rule.points)).values.transpose() * &dual);

        let rule = TriangleRule::exact_for((3 * degree).saturating_sub(1));
        let table = modal_basis(degree, &rule.points);
        let tested = weighted(table.values.as_ref(), &rule.weights);
        let derivatives = [&table.d_xi, &table.d_eta].map(|values| tested.subcols(0, inner_modes).transpose() * values);
        let (on_edges, count) =
            (modal_basis(degree, &in_every_sub(&element.edge_points())).values, edge_rule.points.len());
        let traces = [0, 1, 2].map(|side| element.edge_projection(edge_modes) * on_edges.subrows(side * count, count));
        let tested_on_edges = weighted(on_edges.as_ref(), &edge_rule.weights.repeat(3));
        Self {
            element: element.clone(),
            winds: WindSampler::new(element, &rule.points),
            projection: Mat::from_fn(modes, 3 * modes, |mode, j| parts[j / modes][(mode, j % modes)] / 3.0).into(),
            reference_mass: dual_mass(degree).iter().map(|mass| mass / 3.0).collect(),
            derivatives: stacked(&derivatives.each_ref().map(Mat::as_ref)).into(),
            derivative_values: table.values.subcols(0, inner_modes).into(),
            traces: stacked(&traces.each_ref().map(Mat::as_ref)).into(),
            test: stacked(&[tested.as_ref(), tested_on_edges.as_ref()]).transpose().into(),
        }
    }

    #[inline(always)]
    pub(super) fn project<T: Packet>(&self, field: &[T]) -> Scratch<T> {
        let mut modes = Scratch::new(self.element.modes);
        self.projection.forward.apply(field, &mut modes);
        modes
    }

    /// Adds `amount` times the mean of the test function on each triangle, so that the total gains just that.
    pub fn add_uniformly(&self, amount: Lane, dual: &mut [Lane]) {
        let mut tested = Scratch::zeroed(self.element.modes);
        tested[0] = amount * self.element.constant_mode();
        self.projection.backward.add(&tested, dual);
    }

    /// `(b . grad u, w) + <max(-b.n, 0) jump, w>` for each mode `w`. It takes the jumps at the edge rule's points.
    #[inline(always)]
    fn integrate<T: Packet>(&self, wind: &Wind, modes: &[T], jumps: &[T]) -> Scratch<T> {
        let (lower, count) = (self.element.inner_modes, wind.inside.len());
        let mut storage = Scratch::<T>::new(2 * lower + 2 * count + jumps.len());
        let (derivatives, rest) = storage.split_at_mut(2 * lower);
        let (d_eta, integrand) = rest.split_at_mut(count);
        let (inside, on_edges) = integrand.split_at_mut(count);
        self.derivatives.apply(modes, derivatives);
        self.derivative_values.apply(&derivatives[..lower], inside);
        self.derivative_values.apply(&derivatives[lower..], d_eta);
        for ((d_xi, &d_eta), wind) in inside.iter_mut().zip(&*d_eta).zip(wind.inside.iter()) {
            *d_xi = *d_xi * wind.x + d_eta * wind.y;
        }
        for side in 0..3 {
            let points = span(side, jumps.len() / 3);
            for ((value, &jump), &inflow) in
                on_edges[points.clone()].iter_mut().zip(&jumps[points]).zip(wind.inflows(side))
            {
                *value = jump * inflow;
            }
        }
        let mut tested = Scratch::new(self.element.modes);
        self.test.apply(integrand, &mut tested);
        tested
    }

    /// `factor a(field)`, of a field whose nearest polynomial has these modes. The part that is tested on the edges
    /// is added to `dual`, and that tested with the modes is returned. On each side the jump is `own u - edge e`,
    /// with `[own, edge] = shares(side)`. It is fast only inside [`vectorised`].
    #[inline(always)]
    pub(super) fn advect<T: Packet>(
        &self,
        (frame, wind): (&Frame, &Wind),
        factor: f64,
        (field, modes): (&[T], &[T]),
        shares: impl Fn(usize) -> [Lane; 2],
        dual: &mut [T],
    ) -> Scratch<T> {
        let (element, edge_values) = (&self.element, &frame.moments.edge_values);
        let count = element.edge_rule.weights.len();
        let mut storage = Scratch::<T>::new(3 * element.edge_modes + 4 * count);
        let (traces, rest) = storage.split_at_mut(3 * element.edge_modes);
        let (leaving, jumps) = rest.split_at_mut(count);
        self.traces.apply(modes, traces);
        for (side, (trace, jumps)) in traces.chunks_mut(element.edge_modes).zip(jumps.chunks_mut(count)).enumerate() {
            let ([own, edge], first) = (shares(side), side * element.modes);
            for (trace, &value) in trace.iter_mut().zip(&field[first..]) {
                *trace = *trace * own - value * edge;
            }
            edge_values.forward.apply(trace, jumps);
            let (fluxes, inflows) = (wind.fluxes(side), wind.inflows(side));
            for (point, (leaving, &weight)) in leaving.iter_mut().zip(&element.edge_rule.weights).enumerate() {
                *leaving = jumps[point] * ((fluxes[point] + inflows[point]) * edge * (-factor * weight));
            }
            edge_values.backward.add(leaving, &mut dual[first..][..element.edge_modes]);
        }
        let mut tested = self.integrate(wind, modes, jumps);
        simd::scale(&mut tested, factor);
        tested
    }
}

/// Advection of the velocity's components by a wind.
#[derive(Clone, Copy)]
pub struct AdvectionTerm<'a> {
    pub frame: &'a Frame,
    pub wind: &'a UpwindField,
}

impl AdvectionTerm<'_> {
    fn wind(&self, batch: usize) -> Wind {
        let moments = self.wind.batch(&self.frame.geometry.space, batch, None).moments;
        self.frame.advection().winds.wind(self.frame, batch, moments)
    }

    /// Fluid comes in at rest wherever the velocity is given or backflow is damped.
    fn add(&self, batch: usize, wind: &Wind, factor: f64, velocity: &[Pair], dual: &mut [Pair]) {
        let (advection, kinds) = (self.frame.advection(), self.frame.geometry.space.kinds(batch));
        vectorised(
            #[inline(always)]
            || {
                let modes = advection.project(velocity);
                let tested = advection.advect(
                    (self.frame, wind),
                    factor,
                    (velocity, &modes),
                    #[inline(always)]
                    |side| match kinds {
                        Some(kinds) => {
                            [kinds[side].interior() + kinds[side].fixed + kinds[side].damped, kinds[side].interior()]
                        }
                        None => [Lane::ONE; 2],
                    },
                    dual,
                );
                advection.projection.backward.add(&tested, dual);
            },
        );
    }

    /// `tested = a(field)` on the pressure space, upwinded between neighbours and with nothing coming in.
    /// `jumps` is room to work in.
    pub fn advect_pressure(&self, field: &[Lane], jumps: &mut Vec<Lane>, tested: &mut [Lane]) {
        let (space, advection) = (&self.frame.geometry.space, self.frame.advection());
        let Element { modes, edge_modes, ref edge_rule, .. } = space.element;
        jumps.resize(space.batches().len() * 3 * edge_modes, Lane::ZERO);
        for (polynomial, traces) in field.chunks(modes).zip(jumps.chunks_mut(3 * edge_modes)) {
            advection.traces.apply(polynomial, traces);
        }
        space.halo.exchange(jumps, SideLayout::legendre(edge_modes), |own, other| own - other);
        let mut values = Scratch::<Lane>::new(3 * edge_rule.points.len());
        for (batch, tested) in tested.chunks_mut(modes).enumerate() {
            for (side, values) in values.chunks_mut(edge_rule.points.len()).enumerate() {
                self.frame.moments.edge_values.forward.apply(&jumps[span(3 * batch + side, edge_modes)], values);
            }
            let wind = self.wind(batch);
            vectorised(
                #[inline(always)]
                || tested.copy_from_slice(&advection.integrate(&wind, &field[span(batch, modes)], &values)),
            );
        }
    }
}

impl Term for AdvectionTerm<'_> {
    fn apply(&self, batch: usize, factor: f64, velocity: &[Pair], dual: &mut [Pair]) {
        self.add(batch, &self.wind(batch), factor, velocity, dual);
    }

    fn add_matrix(&self, batch: usize, factor: f64, matrix: &mut ElementMatrix) {
        let wind = self.wind(batch);
        matrix.add_isotropic_columns(|unit, columns| self.add(batch, &wind, factor, unit, columns));
    }
}
