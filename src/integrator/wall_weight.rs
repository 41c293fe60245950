//! What an iteration's error does to the shear on the walls.
//!
//! A slip of 1e-5 of the velocity is nothing in its norm, but under a thin cell it changes the shear by 10%. So an
//! iteration is held to its tolerance in `integral |shear|` too, which bounds the error of any viscous force.

use super::steady::extents;
use crate::operator::{Instant, Problem};
use crate::simd::{Lane, Packet, Vector};
use crate::space::span;

pub struct WallWeight {
    /// A wall without shear is judged as if the velocity varied across the domain: this is its area over that width.
    least: f64,
}

impl WallWeight {
    pub fn new<const D: usize>(problem: &Problem<D>) -> Self {
        let [width, _] = extents(&problem.space);
        Self { least: problem.geometry_at_rest().total_volume() / (width * width) }
    }

    /// How many times larger a change's share of the shear is than its share of the velocity; at least 1. `norms` are
    /// those of the change and of the velocity. It is collective.
    pub fn weight<const D: usize>(&self, instant: &Instant<D>, fields: [&[Vector<D>]; 2], norms: [f64; 2]) -> f64 {
        let (viscosity, space) = (&instant.frame.viscosity, &instant.frame.geometry.space);
        let (element, mut sums) = (&space.element, [Lane::ZERO; 2]);
        for batch in space.outer_batches() {
            let sides = space.kinds(batch).into_iter().flatten().enumerate();
            for (side, _) in sides.filter(|(_, kinds)| kinds.fixed != Lane::ZERO) {
                for ((sum, field), load) in sums.iter_mut().zip(fields).zip([None, Some(&instant.load)]) {
                    let velocity = &field[span((D + 1) * batch + side, element.modes)];
                    let fluxes = viscosity.boundary_fluxes(
                        batch,
                        side,
                        Lane::ONE - space.solid(batch).unwrap_or(Lane::ZERO),
                        Some(velocity),
                        load,
                    );
                    for (sample, &weight) in fluxes.chunks(D + 1).zip(&element.side_rule.weights) {
                        *sum += sample[0].norm() * weight;
                    }
                }
            }
        }
        let ([of_change, of_velocity], [change, velocity]) = (space.world.sum(sums.map(Lane::sum)), norms);
        let weight = of_change / (of_velocity + self.least * velocity) * (velocity / change);
        if weight.is_finite() { weight.max(1.0) } else { 1.0 }
    }
}
