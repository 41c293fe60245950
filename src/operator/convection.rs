//! Convection `c(v)` by either scheme's flux, at a state that it keeps: the wind.

use super::rusanov::Rusanov;
use super::upwind::{Transported, Upwind};
use super::{Frame, Instant};
use crate::parallel::SideLayout;
use crate::simd::{Lane, Packet, Pair};
use crate::space::{Flow, Space, span};
use crate::timing::Phase;
use std::rc::Rc;

#[derive(Clone)]
pub enum Flux {
    Upwind(Rc<Upwind>),
    Rusanov(Rc<Rusanov>),
}

impl Flux {
    pub(super) fn new(space: &Space, published: bool) -> Self {
        if published {
            Self::Rusanov(Rc::new(Rusanov::new(&space.element)))
        } else {
            Self::Upwind(Rc::new(Upwind::new(space)))
        }
    }
}

/// A whole field as the upwind flux sees it.
#[derive(Default)]
pub struct UpwindField {
    moments: Vec<Lane>,
    /// Own traces less the neighbours', if any.
    jumps: Vec<Pair>,
}

impl UpwindField {
    /// `measure(batch, moments)` gives the field's moments.
    pub(super) fn update(&mut self, upwind: &Upwind, frame: &Frame, measure: impl Fn(usize, &mut [Lane])) {
        let space = &frame.geometry.space;
        if self.moments.is_empty() {
            (self.moments, self.jumps) = (space.field(space.element.moment_len()), space.field(3 * upwind.trace_modes));
        }
        let batches = self.moments.chunks_mut(space.element.moment_len());
        for (batch, (moments, traces)) in batches.zip(self.jumps.chunks_mut(3 * upwind.trace_modes)).enumerate() {
            measure(batch, moments);
            upwind.traces(frame, batch, moments, traces);
        }
        space.halo.exchange(&mut self.jumps, SideLayout::legendre(upwind.trace_modes), |own, other| own - other);
    }

    /// One batch of it, with the boundary values of `instant`, or zero ones.
    pub fn batch<'a>(&'a self, space: &Space, batch: usize, instant: Option<&'a Instant>) -> Transported<'a> {
        Transported {
            moments: &self.moments[span(batch, space.element.moment_len())],
            jumps: &self.jumps[span(batch, self.jumps.len() / space.batches().len())],
            load: instant.map(|instant| &instant.load),
        }
    }
}

pub struct Convection {
    pub flux: Flux,
    /// The wind, for the upwind flux and for Rusanov's.
    pub wind: UpwindField,
    pub(super) wind_velocity: Vec<Pair>,
}

impl Convection {
    pub(super) fn new(flux: Flux) -> Self {
        Self { flux, wind: UpwindField::default(), wind_velocity: Vec::new() }
    }

    pub fn set_wind(&mut self, frame: &Frame, flow: &Flow) {
        let _timer = Phase::Convection.start();
        match &self.flux {
            Flux::Upwind(upwind) => self.wind.update(upwind, frame, |batch, moments| {
                moments.copy_from_slice(&flow.moments()[span(batch, moments.len())]);
            }),
            Flux::Rusanov(_) => flow.velocity().clone_into(&mut self.wind_velocity),
        }
    }

    /// `c(wind)` on one batch. The upwind flux sets `tested`, its product with each moment; Rusanov's clears
    /// that, and adds a multiple to `dual`.
    pub(super) fn evaluate(
        &self,
        instant: &Instant,
        batch: usize,
        tested: &mut [Lane],
        (factor, dual): (f64, &mut [Pair]),
    ) {
        let frame = &*instant.frame;
        match &self.flux {
            Flux::Upwind(upwind) => {
                let field = self.wind.batch(&frame.geometry.space, batch, Some(instant));
                upwind.transport(frame, batch, &upwind.wind(frame, batch, field.moments), field, tested);
            }
            Flux::Rusanov(rusanov) => {
                rusanov.add(frame, &instant.load, batch, (factor, &self.wind_velocity[span(batch, dual.len())]), dual);
                tested.fill(Lane::ZERO);
            }
        }
    }
}
