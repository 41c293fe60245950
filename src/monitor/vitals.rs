//! The figures that are taken after every step.

use super::Sampler;
use crate::operator::Instant;
use crate::simd::{Lane, Packet, Scratch, add_product};
use crate::space::{Flow, Space};

#[derive(Clone, Copy)]
pub struct Vitals {
    /// Half the integral of `|v|^2`.
    pub kinetic_energy: f64,
    /// The L2 norm of the divergence of the reconstructed velocity.
    pub divergence: f64,
    /// Of the velocity and the scalars.
    pub is_finite: bool,
}

impl Vitals {
    pub fn measure<const D: usize>(instant: &Instant<D>, flow: &Flow<D>) -> Self {
        let (frame, space) = (&instant.frame, &instant.frame.geometry.space);
        let (mut tested, mut square) = (Scratch::<Lane>::new(space.element.modes), Lane::ZERO);
        for (batch, moments) in flow.moments().chunks(space.element.moment_len()).enumerate() {
            frame.moments.divergence(moments, &mut tested);
            square += add_product(Lane::ZERO, &tested, &tested) / frame.geometry.determinant(batch);
        }
        let totals = (0..space.scalars).map(|index| flow.total(index)).sum();
        let [energy, square, totals] =
            space.world.sum([frame.mass.norm_squared(flow.velocity()), square.sum(), totals]);
        Self { kinetic_energy: 0.5 * energy, divergence: square.sqrt(), is_finite: (energy + totals).is_finite() }
    }
}

/// Measures how far the fields have moved, at the points of a Gauss rule.
pub struct ChangeMeter(Sampler);

impl ChangeMeter {
    pub fn new(space: &Space) -> Self {
        Self(Sampler::new(space, &space.element.rule(space.element.degree).points))
    }

    /// The largest `|after - before|` on this rank, of any field but the pressure. A capacitor counts by the speed that
    /// its pressure would drive through its outlet.
    pub fn largest<const D: usize>(&self, instant: &Instant<D>, before: &Flow<D>, after: &Flow<D>) -> f64 {
        let (space, lumps) =
            (&instant.frame.geometry.space, instant.load.lumps.iter().filter(|lump| lump.time_constant() > 0.0));
        let capacitors = lumps.filter_map(|lump| {
            let index = lump.outlet_index()?;
            Some((after.capacitors()[index] - before.capacitors()[index])[0].abs() / lump.impedance())
        });
        let scalars = (0..space.scalars).map(|index| self.of_field(space, before.scalar(index), after.scalar(index)));
        scalars.chain(capacitors).fold(self.of_field(space, before.velocity(), after.velocity()), f64::max)
    }

    fn of_field<T: Packet>(&self, space: &Space, before: &[T], after: &[T]) -> f64 {
        let mut square = Lane::ZERO;
        for batch in space.batches() {
            for (&before, &after) in self.0.values(before, batch).iter().zip(self.0.values(after, batch).iter()) {
                square = square.max((after - before).square());
            }
        }
        square.largest().sqrt()
    }
}
