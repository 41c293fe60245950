//! The wind `b` at quadrature points: the reconstructed velocity, less the mesh's.

use super::Frame;
use crate::element::{Element, Reference};
use crate::simd::{self, Lane, Packet, Scratch, Tensor, Vector, vectorised};
use crate::space::span;
use bytemuck::cast_slice;
use faer::MatRef;

/// On one batch. Convection is linear in all of it, so a change of the wind is one of these too.
pub struct Wind<const D: usize> {
    /// Contravariant.
    pub inside: Scratch<Vector<D>>,
    /// `b.n` on each side, then the inflow `max(-b.n, 0)` on each.
    on_sides: Scratch<Lane>,
}

impl<const D: usize> Wind<D> {
    #[inline(always)]
    pub fn fluxes(&self, side: usize) -> &[Lane] {
        &self.on_sides[span(side, self.on_sides.len() / (2 * (D + 1)))]
    }

    #[inline(always)]
    pub fn inflows(&self, side: usize) -> &[Lane] {
        self.fluxes(D + 1 + side)
    }
}

/// Samples the wind at the points of one volume rule, and of the side rule.
pub struct WindSampler {
    /// From the moments to the modes of degree N; lower modes are moments themselves.
    pub top_modes: Tensor,
    pub values: Tensor,
}

impl WindSampler {
    pub fn new(element: &Element, reconstruction: MatRef<'_, f64>, points: &[Reference]) -> Self {
        Self {
            top_modes: reconstruction
                .subrows(element.dimension * element.inner_modes, element.dimension * element.side_modes)
                .into(),
            values: element.modal_basis(element.degree, points).values.into(),
        }
    }

    /// The modes of the contravariant velocity up to degree N.
    #[inline(always)]
    pub fn reconstruct<const D: usize>(&self, element: &Element, moments: &[Lane]) -> Scratch<Vector<D>> {
        let mut modes = Scratch::<Vector<D>>::new(element.modes);
        let (low, top) = modes.split_at_mut(element.inner_modes);
        low.copy_from_slice(cast_slice(&moments[..D * element.inner_modes]));
        self.top_modes.apply(moments, Vector::lanes_mut(top));
        modes
    }

    /// `inflow(point, flux)` gives the inflows, with the points of all sides in turn.
    #[inline(always)]
    fn sample<const D: usize>(
        &self,
        frame: &Frame<D>,
        moments: &[Lane],
        inflow: impl Fn(usize, Lane) -> Lane,
    ) -> Wind<D> {
        let element = &frame.geometry.space.element;
        let count = element.side_rule.points.len();
        let mut wind = Wind { inside: Scratch::new(self.values.rows()), on_sides: Scratch::new(2 * (D + 1) * count) };
        self.values.apply(&self.reconstruct(element, moments), &mut wind.inside);
        let (fluxes, inflows) = wind.on_sides.split_at_mut((D + 1) * count);
        for (side, fluxes) in fluxes.chunks_mut(count).enumerate() {
            frame.moments.side_values.forward.apply(&moments[element.flux_range(side)], fluxes);
        }
        for (point, (result, &flux)) in inflows.iter_mut().zip(&*fluxes).enumerate() {
            *result = inflow(point, flux);
        }
        wind
    }

    /// The wind of a velocity with these moments.
    pub fn wind<const D: usize>(&self, frame: &Frame<D>, batch: usize, moments: &[Lane]) -> Wind<D> {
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
    pub fn change<const D: usize>(&self, frame: &Frame<D>, base: &Wind<D>, moments: &[Lane]) -> Wind<D> {
        vectorised(
            #[inline(always)]
            || {
                self.sample(
                    frame,
                    moments,
                    #[inline(always)]
                    |point, flux| -flux * base.on_sides[point].is_negative(),
                )
            },
        )
    }
}
