//! The state of the fluid at one time.

use super::{Space, span};
use crate::simd::{self, Lane, Vector};
use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};

/// Of the force that holds the mean velocity: one for each direction in which a mesh may be periodic.
pub const MEAN_PARTS: usize = 3;

/// One array, so that a combination of states is a single pass. Everything in it is linear in the
/// state: the Raviart-Thomas moments, the wall reaction, the velocity, each scalar, the outlets' capacitors,
/// the pressure, and the lumped unknowns, in that order. A single number fills its lane.
#[derive(Clone)]
pub struct Flow<const D: usize> {
    lanes: Vec<Lane>,
    /// Where the reaction, the velocity, the scalars and the pressure start.
    starts: [usize; 4],
    /// The lanes of one scalar's values, and of those with its ledgers.
    scalar_lens: [usize; 2],
    outlets: usize,
}

/// What a scalar keeps for each cell, so that its total balances its fluxes.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Ledger {
    /// Its integral.
    pub total: Lane,
    /// The volume that each side has swept since the mesh was at rest.
    pub swept: [Lane; 4],
    /// What the step carried out through each boundary side, beyond the flux of the values themselves.
    pub lag: [Lane; 4],
}

pub struct ScalarState<'a> {
    /// In the basis of a velocity component.
    pub values: &'a mut [Lane],
    pub ledgers: &'a mut [Ledger],
}

pub struct FlowParts<'a, const D: usize> {
    /// Those of the velocity, with the given flux wherever the boundary is closed.
    pub moments: &'a mut [Lane],
    pub velocity: &'a mut [Vector<D>],
    pub pressure: &'a mut [Lane],
}

impl<const D: usize> AsMut<[Lane]> for Flow<D> {
    fn as_mut(&mut self) -> &mut [Lane] {
        &mut self.lanes
    }
}

impl<const D: usize> Flow<D> {
    pub fn new(space: &Space) -> Self {
        let (element, batches) = (&space.element, space.batches().len());
        let reaction = batches * element.moment_len();
        let velocity = reaction + space.outer_batches().len() * element.sides * element.side_modes;
        let values = batches * element.velocity_len();
        let scalar_lens = [values, values + batches * size_of::<Ledger>() / size_of::<Lane>()];
        let scalars = velocity + D * values;
        let outlets = space.outlets.len();
        let pressure = scalars + space.scalars * scalar_lens[1] + outlets;
        let lanes = simd::zeros(pressure + batches * element.modes + MEAN_PARTS + outlets);
        Self { lanes, starts: [reaction, velocity, scalars, pressure], scalar_lens, outlets }
    }

    pub fn moments(&self) -> &[Lane] {
        &self.lanes[..self.starts[0]]
    }

    /// Per outer side, the coefficients of what convection adds to the wall pressure.
    pub fn reaction(&self) -> &[Lane] {
        &self.lanes[self.starts[0]..self.starts[1]]
    }

    pub fn velocity(&self) -> &[Vector<D>] {
        cast_slice(&self.lanes[self.starts[1]..self.starts[2]])
    }

    /// What has a derivative in time: the velocity, the scalars, then the capacitors.
    pub fn evolving(&self) -> &[Lane] {
        &self.lanes[self.starts[1]..self.starts[3]]
    }

    pub fn evolving_mut(&mut self) -> &mut [Lane] {
        &mut self.lanes[self.starts[1]..self.starts[3]]
    }

    /// The velocity in an array that is laid out like [`Self::evolving`].
    pub fn velocity_in<'a>(&self, evolving: &'a [Lane]) -> &'a [Vector<D>] {
        cast_slice(&evolving[..self.starts[2] - self.starts[1]])
    }

    /// A scalar's values and ledgers in such an array.
    pub fn scalar_in<'a>(&self, evolving: &'a [Lane], index: usize) -> (&'a [Lane], &'a [Ledger]) {
        let [values, whole] = self.scalar_lens;
        let (values, ledgers) = evolving[self.starts[2] - self.starts[1]..][span(index, whole)].split_at(values);
        (values, cast_slice(ledgers))
    }

    /// The pressure of each outlet's capacitor in such an array, above its datum.
    pub fn capacitors_in<'a>(&self, evolving: &'a [Lane]) -> &'a [Lane] {
        &evolving[evolving.len() - self.outlets..]
    }

    pub fn capacitors(&self) -> &[Lane] {
        self.capacitors_in(self.evolving())
    }

    pub fn capacitors_mut(&mut self) -> &mut [Lane] {
        &mut self.lanes[self.starts[3] - self.outlets..self.starts[3]]
    }

    pub fn scalar(&self, index: usize) -> &[Lane] {
        self.scalar_in(self.evolving(), index).0
    }

    pub fn ledgers(&self, index: usize) -> &[Ledger] {
        self.scalar_in(self.evolving(), index).1
    }

    /// A scalar's integral over this rank's cells.
    pub fn total(&self, index: usize) -> f64 {
        self.ledgers(index).iter().map(|ledger| ledger.total.sum()).sum()
    }

    /// With the moments of the velocity that carries it.
    pub fn scalar_mut(&mut self, index: usize) -> (ScalarState<'_>, &[Lane]) {
        let (rest, scalars) = self.lanes.split_at_mut(self.starts[2]);
        let (values, ledgers) = scalars[span(index, self.scalar_lens[1])].split_at_mut(self.scalar_lens[0]);
        (ScalarState { values, ledgers: cast_slice_mut(ledgers) }, &rest[..self.starts[0]])
    }

    fn first_lumped(&self) -> usize {
        self.lanes.len() - MEAN_PARTS - self.outlets
    }

    pub fn pressure(&self) -> &[Lane] {
        &self.lanes[self.starts[3]..self.first_lumped()]
    }

    /// The parts of the force that holds the mean velocity, and then each outlet's pressure above its given one.
    pub fn lumped(&self) -> &[Lane] {
        &self.lanes[self.first_lumped()..]
    }

    pub fn lumped_mut(&mut self) -> &mut [Lane] {
        let first = self.first_lumped();
        &mut self.lanes[first..]
    }

    pub fn mean_force(&self) -> [f64; MEAN_PARTS] {
        std::array::from_fn(|part| self.lumped()[part][0])
    }

    /// The Lagrange multipliers: the pressure and the lumped unknowns.
    pub fn multipliers(&self) -> &[Lane] {
        &self.lanes[self.starts[3]..]
    }

    pub fn multipliers_mut(&mut self) -> &mut [Lane] {
        &mut self.lanes[self.starts[3]..]
    }

    pub fn reaction_mut(&mut self) -> &mut [Lane] {
        &mut self.lanes[self.starts[0]..self.starts[1]]
    }

    pub fn parts(&mut self) -> FlowParts<'_, D> {
        let end = self.first_lumped();
        let (rest, pressure) = self.lanes[..end].split_at_mut(self.starts[3]);
        let (rest, velocity) = rest[..self.starts[2]].split_at_mut(self.starts[1]);
        FlowParts { moments: &mut rest[..self.starts[0]], velocity: cast_slice_mut(velocity), pressure }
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
