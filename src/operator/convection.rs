//! Convection `c(v)` by either scheme's flux, at a state that it keeps: the wind.

use super::projected::Projected;
use super::rusanov::Rusanov;
use super::upwind::{Transported, Upwind};
use super::{Frame, Instant};
use crate::parallel::SideLayout;
use crate::simd::{Lane, Packet, Vector};
use crate::space::{Flow, Space, span};
use crate::timing::Phase;
use std::rc::Rc;

#[derive(Clone)]
pub enum Flux {
    /// Of the reconstruction, on triangles.
    Upwind(Rc<Upwind>),
    /// Of the nearest polynomials, on tetrahedra.
    Projected,
    Rusanov(Rc<Rusanov>),
}

impl Flux {
    pub fn is_upwind(&self) -> bool {
        !matches!(self, Self::Rusanov(_))
    }

    pub(super) fn new(space: &Space, published: bool) -> Self {
        if published {
            Self::Rusanov(Rc::new(Rusanov::new(&space.element)))
        } else if space.element.dimension == 3 {
            Self::Projected
        } else {
            Self::Upwind(Rc::new(Upwind::new(space)))
        }
    }
}

/// A whole field as the upwind flux sees it.
#[derive(Default)]
pub struct UpwindField<const D: usize> {
    moments: Vec<Lane>,
    modes: Vec<Vector<D>>,
    /// Own traces less the neighbours', if any.
    jumps: Vec<Vector<D>>,
}

impl<const D: usize> UpwindField<D> {
    /// `measure(batch, moments)` gives the field's moments.
    pub(super) fn update(
        &mut self,
        flux: &Flux,
        frame: &Frame<D>,
        velocity: &[Vector<D>],
        measure: impl Fn(usize, &mut [Lane]),
    ) {
        let (space, element) = (&frame.geometry.space, &frame.geometry.space.element);
        let (modes, trace_modes) =
            if let Flux::Upwind(upwind) = flux { (0, upwind.trace_modes) } else { (element.modes, element.side_modes) };
        if self.moments.is_empty() {
            (self.moments, self.modes, self.jumps) =
                (space.field(element.moment_len()), space.field(modes), space.field((D + 1) * trace_modes));
        }
        let batches = self.moments.chunks_mut(element.moment_len());
        for (batch, (moments, traces)) in batches.zip(self.jumps.chunks_mut((D + 1) * trace_modes)).enumerate() {
            measure(batch, moments);
            if let Flux::Upwind(upwind) = flux {
                upwind.traces(frame, batch, moments, traces);
            } else {
                frame.advection().find_nearest(
                    &velocity[span(batch, element.velocity_len())],
                    &mut self.modes[span(batch, modes)],
                    traces,
                );
            }
        }
        space.halo.exchange(&mut self.jumps, SideLayout::modal(trace_modes), |own, other| own - other);
    }

    /// One batch of it, with the boundary values of `instant`, or zero ones.
    pub fn batch<'a>(&'a self, space: &Space, batch: usize, instant: Option<&'a Instant<D>>) -> Transported<'a, D> {
        Transported {
            moments: &self.moments[span(batch, space.element.moment_len())],
            modes: &self.modes[span(batch, self.modes.len() / space.batches().len())],
            jumps: &self.jumps[span(batch, self.jumps.len() / space.batches().len())],
            load: instant.map(|instant| &instant.load),
        }
    }
}

pub struct Convection<const D: usize> {
    pub flux: Flux,
    /// The wind, as the upwind fluxes see it, and as it is.
    pub wind: UpwindField<D>,
    pub(super) wind_velocity: Vec<Vector<D>>,
}

impl<const D: usize> Convection<D> {
    pub(super) fn new(flux: Flux) -> Self {
        Self { flux, wind: UpwindField::default(), wind_velocity: Vec::new() }
    }

    pub fn set_wind(&mut self, frame: &Frame<D>, flow: &Flow<D>) {
        let _timer = Phase::Convection.start();
        if self.flux.is_upwind() {
            self.wind.update(&self.flux, frame, flow.velocity(), |batch, moments| {
                moments.copy_from_slice(&flow.moments()[span(batch, moments.len())]);
            });
        }
        if !matches!(self.flux, Flux::Upwind(_)) {
            flow.velocity().clone_into(&mut self.wind_velocity);
        }
    }

    pub fn projected<'a>(&'a self, instant: &'a Instant<D>, batch: usize) -> Projected<'a, D> {
        let space = &instant.frame.geometry.space;
        let velocity = &self.wind_velocity[span(batch, space.element.velocity_len())];
        Projected::new(&instant.frame, batch, (velocity, self.wind.batch(space, batch, Some(instant))))
    }

    /// `c(wind)` on one batch. The reconstruction sets `tested`, its product with each moment. The others add
    /// a multiple to `dual`, and leave in `tested` only what closed sides hold back.
    pub(super) fn evaluate(
        &self,
        instant: &Instant<D>,
        batch: usize,
        tested: &mut [Lane],
        (factor, dual): (f64, &mut [Vector<D>]),
    ) {
        let frame = &*instant.frame;
        match &self.flux {
            Flux::Upwind(upwind) => {
                let field = self.wind.batch(&frame.geometry.space, batch, Some(instant));
                upwind.transport(frame, batch, &upwind.wind(frame, batch, field.moments), field, tested);
            }
            Flux::Projected => {
                let (low, fluxes) = tested.split_at_mut(D * frame.geometry.space.element.inner_modes);
                low.fill(Lane::ZERO);
                fluxes.copy_from_slice(&self.projected(instant, batch).add(factor, dual));
            }
            Flux::Rusanov(rusanov) => {
                rusanov.add(frame, &instant.load, batch, (factor, &self.wind_velocity[span(batch, dual.len())]), dual);
                tested.fill(Lane::ZERO);
            }
        }
    }
}
