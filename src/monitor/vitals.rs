//! The figures that are taken after every step.

use super::Sampler;
use crate::element::TriangleRule;
use crate::operator::Instant;
use crate::simd::{Lane, Packet, Scratch, add_product};
use crate::space::{Flow, Space};

#[derive(Clone, Copy)]
pub struct Vitals {
    /// Half the integral of `|v|^2`.
    pub kinetic_energy: f64,
    /// The L2 norm of the divergence of the reconstructed velocity.
    pub divergence: f64,
}

impl Vitals {
    pub fn measure(instant: &Instant, flow: &Flow) -> Self {
        let (frame, space) = (&instant.frame, &instant.frame.geometry.space);
        let (mut tested, mut square) = (Scratch::<Lane>::new(space.element.modes), Lane::ZERO);
        for (batch, moments) in flow.moments().chunks(space.element.moment_len()).enumerate() {
            frame.moments.divergence(moments, &mut tested);
            square += add_product(Lane::ZERO, &tested, &tested) / frame.geometry.area(batch);
        }
        let [energy, square] = space.world.sum([frame.mass.norm_squared(flow.velocity()), square.sum()]);
        Self { kinetic_energy: 0.5 * energy, divergence: (0.5 * square).sqrt() }
    }
}

/// Measures how far the velocity has moved, at the points of a Gauss rule.
pub struct ChangeMeter(Sampler);

impl ChangeMeter {
    pub fn new(space: &Space) -> Self {
        Self(Sampler::new(space, &TriangleRule::exact_for(space.element.degree).points))
    }

    /// The largest `|after - before|` on this rank.
    pub fn largest(&self, space: &Space, before: &Flow, after: &Flow) -> f64 {
        let mut square = Lane::ZERO;
        for batch in space.batches() {
            for (&before, &after) in self.0.velocity(before, batch).iter().zip(self.0.velocity(after, batch).iter()) {
                square = square.max((after - before).dot(after - before));
            }
        }
        square.largest().sqrt()
    }
}
