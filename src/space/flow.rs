//! The state of the fluid at one time.

use super::Space;
use crate::simd::{self, Lane, Pair};
use bytemuck::{cast_slice, cast_slice_mut};

/// One array, so that a combination of states is a single pass. Everything in it is linear in the
/// state: the Raviart-Thomas moments, the wall reaction, the velocity, the pressure, and the two parts of
/// the force that holds the mean velocity, in that order.
#[derive(Clone)]
pub struct Flow {
    lanes: Vec<Lane>,
    /// Where the reaction, the velocity and the pressure start.
    starts: [usize; 3],
}

pub struct FlowParts<'a> {
    /// Those of the velocity, with the given flux wherever the boundary is closed.
    pub moments: &'a mut [Lane],
    /// Per outer side, the Legendre coefficients of what convection adds to the wall pressure.
    pub reaction: &'a mut [Lane],
    pub velocity: &'a mut [Pair],
    pub pressure: &'a mut [Lane],
}

impl AsMut<[Lane]> for Flow {
    fn as_mut(&mut self) -> &mut [Lane] {
        &mut self.lanes
    }
}

impl Flow {
    pub fn new(space: &Space) -> Self {
        let (element, batches) = (&space.element, space.batches().len());
        let reaction = batches * element.moment_len();
        let velocity = reaction + space.outer_batches().len() * 3 * element.edge_modes;
        let pressure = velocity + batches * 2 * element.velocity_len();
        Self { lanes: simd::zeros(pressure + batches * element.modes + 2), starts: [reaction, velocity, pressure] }
    }

    pub fn moments(&self) -> &[Lane] {
        &self.lanes[..self.starts[0]]
    }

    pub fn reaction(&self) -> &[Lane] {
        &self.lanes[self.starts[0]..self.starts[1]]
    }

    pub fn velocity(&self) -> &[Pair] {
        cast_slice(&self.lanes[self.starts[1]..self.starts[2]])
    }

    pub fn pressure(&self) -> &[Lane] {
        &self.lanes[self.starts[2]..self.lanes.len() - 2]
    }

    pub fn mean_force(&self) -> [f64; 2] {
        [2, 1].map(|back| self.lanes[self.lanes.len() - back][0])
    }

    pub fn add_mean_force(&mut self, factor: f64, parts: [f64; 2]) {
        let start = self.lanes.len() - 2;
        self.lanes[start..].iter_mut().zip(parts).for_each(|(force, part)| *force += Lane::splat(factor * part));
    }

    /// The Lagrange multipliers: the pressure and the mean force.
    pub fn multipliers(&self) -> &[Lane] {
        &self.lanes[self.starts[2]..]
    }

    pub fn multipliers_mut(&mut self) -> &mut [Lane] {
        &mut self.lanes[self.starts[2]..]
    }

    pub fn parts(&mut self) -> FlowParts<'_> {
        let end = self.lanes.len() - 2;
        let (rest, pressure) = self.lanes[..end].split_at_mut(self.starts[2]);
        let (rest, velocity) = rest.split_at_mut(self.starts[1]);
        let (moments, reaction) = rest.split_at_mut(self.starts[0]);
        FlowParts { moments, reaction, velocity: cast_slice_mut(velocity), pressure }
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.lanes.copy_from_slice(&other.lanes);
    }

    pub fn add_scaled(&mut self, weight: f64, other: &Self) {
        simd::add_scaled(&mut self.lanes, weight, &other.lanes);
    }

    /// `self = sum of weight * flow`.
    pub fn combine<'a>(&mut self, terms: impl Iterator<Item = (f64, &'a Self)>) {
        simd::combine(&mut self.lanes, terms.map(|(weight, flow)| (weight, &flow.lanes[..])));
    }
}
