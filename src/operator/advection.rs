//! Plain upwind advection of each component by the wind, on the triangles: what stands for convection in the
//! preconditioners of split and block solvers.
//!
//! The reconstruction mixes the components, and on a thin cell magnifies a field that is not divergence-free by the
//! aspect ratio. So a momentum system on its own takes `u`, the polynomial nearest to `v` on each triangle, with the
//! edge values `e` of `v` for the upwind trace, as in a hybridised method:
//!
//! ```text
//! a(v, w) = (b . grad u, w) + <max(-b.n, 0) (u - e), w> + <max(b.n, 0) (e - u), w_e>
//! ```

use super::upwind::{Upwind, Wind};
use super::{ElementMatrix, Frame, Term, UpwindField};
use crate::element::{Element, TriangleRule, dual_basis, in_sub, modal_basis, weighted};
use crate::parallel::SideLayout;
use crate::simd::{self, Adjoint, Lane, Packet, Pair, Scratch, vectorised};
use crate::space::{Space, span};
use faer::Mat;
use std::rc::Rc;

pub struct Advection {
    upwind: Rc<Upwind>,
    /// From a triangle's velocity to the nearest polynomial.
    projection: Adjoint,
}

impl Advection {
    pub fn new(space: &Space, upwind: Rc<Upwind>) -> Self {
        let Element { degree, modes, .. } = space.element;
        let rule = TriangleRule::exact_for(2 * degree);
        let dual = weighted(dual_basis(degree, &rule.points).values.as_ref(), &rule.weights);
        let parts = [0, 1, 2].map(|side| modal_basis(degree, &in_sub(side, &rule.points)).values.transpose() * &dual);
        let projection = Mat::from_fn(modes, 3 * modes, |mode, j| parts[j / modes][(mode, j % modes)] / 3.0).into();
        Self { upwind, projection }
    }

    fn add(&self, frame: &Frame, (batch, wind): (usize, &Wind), factor: f64, velocity: &[Pair], dual: &mut [Pair]) {
        let (space, element, trace_modes) =
            (&frame.geometry.space, &frame.geometry.space.element, self.upwind.trace_modes);
        let (mut modes, mut jumps) = (Scratch::new(element.modes), Scratch::<Pair>::new(3 * trace_modes));
        self.projection.forward.apply(velocity, &mut modes);
        simd::scale(&mut modes, factor);
        self.upwind.polynomial_traces(frame, batch, &modes, &mut jumps);
        let (edge_values, mut values) =
            (&frame.moments.edge_values, Scratch::<Pair>::new(element.edge_rule.weights.len()));
        vectorised(
            #[inline(always)]
            || {
                for (side, jumps) in jumps.chunks_mut(trace_modes).enumerate() {
                    let (interior, given) = match space.kinds(batch) {
                        Some(kinds) => (kinds[side].interior(), kinds[side].fixed + kinds[side].damped),
                        None => (Lane::ONE, Lane::ZERO),
                    };
                    let jumps = &mut jumps[..element.edge_modes];
                    for (jump, &edge) in jumps.iter_mut().zip(&velocity[side * element.modes..]) {
                        *jump = *jump * (interior + given) - edge * (interior * factor);
                    }
                    edge_values.forward.apply(jumps, &mut values);
                    for ((value, flux), &weight) in
                        values.iter_mut().zip(wind.fluxes(side)).zip(&element.edge_rule.weights)
                    {
                        *value = *value * (flux.max(Lane::ZERO) * interior * -weight);
                    }
                    edge_values.backward.add(&values, &mut dual[side * element.modes..][..element.edge_modes]);
                }
            },
        );
        self.projection.backward.add(&self.upwind.advect(frame, batch, wind, &modes, &jumps)[..element.modes], dual);
    }
}

/// Advection by a wind.
#[derive(Clone, Copy)]
pub struct AdvectionTerm<'a> {
    pub advection: &'a Advection,
    pub frame: &'a Frame,
    pub wind: &'a UpwindField,
}

impl AdvectionTerm<'_> {
    fn wind(&self, batch: usize) -> Wind {
        self.advection.upwind.wind(self.frame, batch, self.wind.batch(&self.frame.geometry.space, batch, None).moments)
    }

    /// `tested = a(field)` on the pressure space, upwinded between neighbours and with nothing coming in.
    /// `jumps` is room to work in.
    pub fn advect_pressure(&self, field: &[Lane], jumps: &mut Vec<Pair>, tested: &mut [Lane]) {
        let (frame, space, upwind) = (self.frame, &self.frame.geometry.space, &self.advection.upwind);
        let (modes, count) = (space.element.modes, 3 * upwind.trace_modes);
        let as_pairs = |batch: usize| {
            let mut pairs = Scratch::<Pair>::zeroed(modes);
            pairs.iter_mut().zip(&field[span(batch, modes)]).for_each(|(pair, &mode)| pair.x = mode);
            pairs
        };
        jumps.resize(space.batches().len() * count, Pair::ZERO);
        for (batch, traces) in jumps.chunks_mut(count).enumerate() {
            upwind.polynomial_traces(frame, batch, &as_pairs(batch), traces);
        }
        space.halo.exchange(jumps, SideLayout::legendre(upwind.trace_modes), |own, other| own - other);
        for (batch, tested) in tested.chunks_mut(modes).enumerate() {
            let result = upwind.advect(frame, batch, &self.wind(batch), &as_pairs(batch), &jumps[span(batch, count)]);
            tested.iter_mut().zip(result.iter()).for_each(|(tested, result)| *tested = result.x);
        }
    }
}

impl Term for AdvectionTerm<'_> {
    fn apply(&self, batch: usize, factor: f64, velocity: &[Pair], dual: &mut [Pair]) {
        self.advection.add(self.frame, (batch, &self.wind(batch)), factor, velocity, dual);
    }

    fn add_matrix(&self, batch: usize, factor: f64, matrix: &mut ElementMatrix) {
        let wind = self.wind(batch);
        matrix.add_isotropic_columns(|unit, columns| {
            self.advection.add(self.frame, (batch, &wind), factor, unit, columns)
        });
    }
}
