//! The forces on the fluid other than viscosity: `loads + buoyancy - c(wind) - Q p`.

use super::{Convection, Instant, Lump};
use crate::simd::{self, Lane, Packet, Scratch, Vector};
use crate::space::{Flow, Space, span};
use crate::timing::Phase;

impl<const D: usize> Instant<D> {
    /// `dual += factor forces`, with the pressure and the scalars of `flow`. The wall reaction falls out on the way,
    /// and is kept in `flow` for the monitors.
    pub fn add_forces(
        &self,
        convection: &Convection<D>,
        viscosity: f64,
        flow: &mut Flow<D>,
        factor: f64,
        dual: &mut [Vector<D>],
    ) {
        let _timer = Phase::Convection.start();
        let (frame, load) = (&*self.frame, &self.load);
        let (space, element) = (&frame.geometry.space, &frame.geometry.space.element);
        // Most terms are tested with the moments, and are spread to the velocity basis together.
        let mut tested = Scratch::new(element.moment_len());
        for (batch, dual) in dual.chunks_mut(element.velocity_len()).enumerate() {
            convection.evaluate(self, batch, &mut tested, (-factor, dual));
            load.subtract_force(batch, flow.lumped(), &mut tested);
            for (index, scalar) in load.scalars.iter().enumerate() {
                if let Some(buoyancy) = &scalar.buoyancy {
                    buoyancy.add(frame, batch, -1.0, &flow.scalar(index)[span(batch, dual.len())], &mut tested);
                }
            }
            record_reaction(space, batch, &tested, flow.reaction_mut());
            load.add_pressure(batch, &mut tested);
            frame.moments.add_tested_gradient(&flow.pressure()[span(batch, element.modes)], &mut tested);
            simd::scale(&mut tested, -factor);
            frame.moments.spread(&frame.geometry, batch, &mut tested, dual);
            if !frame.has_viscous_law() {
                frame.viscosity.add_load(batch, factor * viscosity, load, dual);
            }
        }
    }

    /// The force of a lump of unit size, as a dual vector.
    pub fn unit_force(&self, lump: &Lump, dual: &mut [Vector<D>]) {
        let (geometry, element) = (&self.frame.geometry, &self.frame.geometry.space.element);
        dual.fill(Vector::ZERO);
        for (batch, dual) in dual.chunks_mut(element.velocity_len()).enumerate() {
            let mut tested = Scratch::zeroed(element.moment_len());
            lump.add_force(batch, Lane::ONE, &mut tested);
            self.frame.moments.spread(geometry, batch, &mut tested, dual);
        }
        geometry.space.average_facets(dual);
    }
}

/// A wall takes what is tested with its flux moments, as a pressure.
fn record_reaction(space: &Space, batch: usize, tested: &[Lane], reaction: &mut [Lane]) {
    for side in (0..space.element.sides).filter(|_| space.kinds(batch).is_some()) {
        let reaction = &mut reaction[space.outer_range(batch, side, space.element.side_modes)];
        for (k, (reaction, &tested)) in reaction.iter_mut().zip(&tested[space.element.flux_range(side)]).enumerate() {
            *reaction = Lane::ZERO - tested * space.element.side_mass(k).recip();
        }
    }
}
