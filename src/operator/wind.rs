//! The wind `b` at quadrature points: the reconstructed velocity, less the mesh's.

use super::Frame;
use super::reconstruction::raviart_thomas;
use crate::element::{Element, Reference, modal_basis};
use crate::simd::{self, Lane, Packet, Pair, Scratch, Tensor, vectorised};
use crate::space::span;
use bytemuck::cast_slice;
use faer::MatRef;

/// On one batch. Convection is linear in all of it, so a change of the wind is one of these too.
pub struct Wind {
    /// Contravariant.
    pub inside: Scratch<Pair>,
    /// `b.n` on each side, then the inflow `max(-b.n, 0)` on each.
    on_edges: Scratch<Lane>,
}

impl Wind {
    #[inline(always)]
    pub fn fluxes(&self, side: usize) -> &[Lane] {
        &self.on_edges[span(side, self.on_edges.len() / 6)]
    }

    #[inline(always)]
    pub fn inflows(&self, side: usize) -> &[Lane] {
        self.fluxes(3 + side)
    }
}

/// Samples the wind at the points of one volume rule, and of the edge rule.
pub struct WindSampler {
    /// From the moments to the modes of degree N; lower modes are moments themselves.
    pub top_modes: Tensor,
    pub values: Tensor,
}

impl WindSampler {
    pub fn new(element: &Element, points: &[Reference]) -> Self {
        Self::with(element, raviart_thomas(element).as_ref(), points)
    }

    /// For a caller that has the reconstruction already.
    pub fn with(element: &Element, reconstruction: MatRef<'_, f64>, points: &[Reference]) -> Self {
        Self {
            top_modes: reconstruction.subrows(2 * element.inner_modes, 2 * element.edge_modes).into(),
            values: modal_basis(element.degree, points).values.into(),
        }
    }

    /// The modes of the contravariant velocity up to degree N.
    #[inline(always)]
    pub fn reconstruct(&self, element: &Element, moments: &[Lane]) -> Scratch<Pair> {
        let mut modes = Scratch::<Pair>::new(element.modes);
        let (low, top) = modes.split_at_mut(element.inner_modes);
        low.copy_from_slice(cast_slice(&moments[..2 * element.inner_modes]));
        self.top_modes.apply(moments, Pair::lanes_mut(top));
        modes
    }

    /// `inflow(point, flux)` gives the inflows, with the points of all sides in turn.
    #[inline(always)]
    fn sample(&self, frame: &Frame, moments: &[Lane], inflow: impl Fn(usize, Lane) -> Lane) -> Wind {
        let element = &frame.geometry.space.element;
        let count = element.edge_rule.points.len();
        let mut wind = Wind { inside: Scratch::new(self.values.rows()), on_edges: Scratch::new(6 * count) };
        self.values.apply(&self.reconstruct(element, moments), &mut wind.inside);
        let (fluxes, inflows) = wind.on_edges.split_at_mut(3 * count);
        for (side, fluxes) in fluxes.chunks_mut(count).enumerate() {
            frame.moments.edge_values.forward.apply(&moments[element.flux_range(side)], fluxes);
        }
        for (point, (result, &flux)) in inflows.iter_mut().zip(&*fluxes).enumerate() {
            *result = inflow(point, flux);
        }
        wind
    }

    /// The wind of a velocity with these moments.
    pub fn wind(&self, frame: &Frame, batch: usize, moments: &[Lane]) -> Wind {
        let relative = frame.mesh_moments(batch).map(|mut relative| {
            simd::subtract_from(moments, &mut relative);
            relative
        });
        vectorised(
            #[inline(always)]
            || {
                self.sample(
                    frame,
                    relative.as_deref().unwrap_or(moments),
                    #[inline(always)]
                    |_, flux| (-flux).max(Lane::ZERO),
                )
            },
        )
    }

    /// The derivative of the wind `base` along a field with these moments.
    pub fn change(&self, frame: &Frame, base: &Wind, moments: &[Lane]) -> Wind {
        vectorised(
            #[inline(always)]
            || {
                self.sample(
                    frame,
                    moments,
                    #[inline(always)]
                    |point, flux| -flux * base.on_edges[point].is_negative(),
                )
            },
        )
    }
}
