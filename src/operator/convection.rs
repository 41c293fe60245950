//! The explicit side of the momentum equation: convection, the pressure gradient and the loads.

use super::rusanov::Rusanov;
use super::upwind::Upwind;
use super::{Frame, Instant};
use crate::parallel::SideLayout;
use crate::simd::{self, Lane, Packet, Pair, Scratch};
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

pub struct Convection {
    pub flux: Flux,
    /// The upwind flux's jumps across each side, from the latest evaluation.
    pub jumps: Vec<Pair>,
    /// The kinematic viscosity, which scales the viscous boundary load.
    pub viscosity: f64,
}

impl Convection {
    pub(super) fn new(space: &Space, flux: Flux, viscosity: f64) -> Self {
        let jumps = if let Flux::Upwind(upwind) = &flux { space.field(3 * upwind.trace_modes) } else { Vec::new() };
        Self { flux, jumps, viscosity }
    }

    fn update_jumps(&mut self, frame: &Frame, moments: &[Lane]) {
        let (Flux::Upwind(upwind), space) = (&self.flux, &frame.geometry.space) else { return };
        for (batch, traces) in self.jumps.chunks_mut(3 * upwind.trace_modes).enumerate() {
            upwind.traces(frame, batch, &moments[span(batch, space.element.moment_len())], traces);
        }
        space.halo.exchange(&mut self.jumps, SideLayout::legendre(upwind.trace_modes), |own, other| own - other);
    }

    /// `dual += factor (loads - c(v) - Q p)`, for the state in `flow`, whose wall reaction it updates.
    pub fn add_forces(&mut self, instant: &Instant, flow: &mut Flow, factor: f64, dual: &mut [Pair]) {
        let _timer = Phase::Convection.start();
        let (frame, load, flow) = (&*instant.frame, &instant.load, flow.parts());
        let (space, element) = (&frame.geometry.space, &frame.geometry.space.element);
        self.update_jumps(frame, flow.moments);
        let (mut tested, mut gradient) = (Scratch::new(element.moment_len()), Scratch::new(element.moment_len()));
        for (batch, dual) in dual.chunks_mut(element.velocity_len()).enumerate() {
            match &self.flux {
                Flux::Upwind(upwind) => {
                    let state =
                        (&flow.moments[span(batch, tested.len())], &self.jumps[span(batch, 3 * upwind.trace_modes)]);
                    upwind.evaluate(frame, load, batch, state, &mut tested);
                }
                Flux::Rusanov(rusanov) => {
                    rusanov.add(frame, load, batch, (-factor, &flow.velocity[span(batch, dual.len())]), dual);
                    tested.fill(Lane::ZERO);
                }
            }
            if space.kinds(batch).is_some() {
                for side in 0..3 {
                    let reaction = &mut flow.reaction[space.outer_range(batch, side, element.edge_modes)];
                    let terms = tested[element.flux_range(side)].iter_mut().zip(load.pressure(batch, side));
                    for (k, (reaction, (tested, &given))) in reaction.iter_mut().zip(terms).enumerate() {
                        let inverse_mass = (2 * k + 1) as f64;
                        *reaction = *tested * -inverse_mass;
                        *tested += given * inverse_mass.recip();
                    }
                }
                frame.viscosity.add_load(batch, factor * self.viscosity, load, dual);
            }
            frame.moments.gradient(&flow.pressure[span(batch, element.modes)], &mut gradient);
            simd::add_scaled(&mut tested, 1.0, &gradient);
            simd::scale(&mut tested, -factor);
            frame.moments.spread(&frame.geometry, batch, &mut tested, dual);
            if let Some(force) = load.force(batch) {
                simd::add_scaled(dual, factor, force);
            }
        }
    }
}
