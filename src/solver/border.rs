//! Adds the [lumped unknowns](crate::operator::Lump) to a solver, by bordering it: its response to each one's force is
//! added to what it finds, in the amounts that meet their equations. So they are implicit, and stable at any step.
//!
//! What is solved for is an *impulse*, the change of a lump's size times the step. Lists go node by node, and a number
//! fills its lane.

use super::Interval;
use crate::error::Result;
use crate::operator::{Instant, Lump};
use crate::parallel::World;
use crate::petsc::LinearSystem;
use crate::simd::{self, Lane, Packet, Scratch, Vector, add_product};
use crate::space::{Flow, Space};
use faer::Mat;

pub struct Border {
    world: World,
    /// Of the geometry that it is for.
    pub revision: u64,
    /// Each lump's unit force as a dual vector, and what the solver makes of that; it starts with the velocity.
    forces: Vec<Vec<Lane>>,
    pub responses: Vec<Vec<Lane>>,
    /// Response by response, the measure of each lump.
    measures: Vec<Lane>,
}

impl Border {
    pub fn new<const D: usize>(
        instant: &Instant<D>,
        mut respond: impl FnMut(&[Lane]) -> Result<Vec<Lane>>,
    ) -> Result<Self> {
        let geometry = &instant.frame.geometry;
        let force = |lump: &Lump| {
            let mut force = geometry.space.velocity_field();
            instant.unit_force(lump, &mut force);
            Vector::lanes(&force).to_vec()
        };
        let forces: Vec<_> = instant.load.lumps.iter().map(force).collect();
        let responses = forces.iter().map(|force| respond(force)).collect::<Result<_>>()?;
        let mut border =
            Self { world: geometry.space.world, revision: geometry.revision, forces, responses, measures: Vec::new() };
        border.measures = border.responses.iter().flat_map(|response| border.measure(response).to_vec()).collect();
        Ok(border)
    }

    /// Of a vector that starts with a velocity, with zero boundary values.
    fn measure(&self, vector: &[Lane]) -> Scratch<Lane> {
        let mut measures = Scratch::<Lane>::zeroed(self.forces.len());
        measures
            .iter_mut()
            .zip(&self.forces)
            .for_each(|(measure, force)| measure[0] = simd::dot(force, &vector[..force.len()]));
        self.world.sum_lanes(&mut measures);
        measures
    }
}

/// The equations of the first few lumps, at the time nodes of an interval.
#[derive(Clone, Copy)]
pub struct Lumped<'a, const D: usize> {
    pub interval: Interval<'a, D>,
    /// W, as in [`super::equation`].
    pub rates: &'a Mat<f64>,
    pub count: usize,
}

impl<'a, const D: usize> Lumped<'a, D> {
    pub fn all(interval: Interval<'a, D>, rates: &'a Mat<f64>) -> Self {
        Self { interval, rates, count: interval.instants[0].load.lumps.len() }
    }

    fn lump(&self, node: usize, index: usize) -> &'a Lump {
        &self.interval.instants[node].load.lumps[index]
    }

    /// The weight of a capacitor's pressure at one node in the equation at another.
    fn storage(&self, index: usize, [node, other]: [usize; 2]) -> f64 {
        let weights = self.interval.weights;
        weights.mass * self.lump(node, index).time_constant() * self.rates[(node, other)] / weights.step
    }

    /// Of its equation at one node, along its size and along its measure at another.
    fn slopes(&self, index: usize, [node, other]: [usize; 2]) -> [f64; 2] {
        let (lump, storage) = (self.lump(other, index), self.storage(index, [node, other]));
        [0, 1].map(|part| f64::from(node == other) * lump.balance()[part] + storage * lump.capacitor()[part])
    }

    /// It is collective.
    pub fn residual(&self, flows: &[Flow<D>], residual: &mut [Lane]) {
        residual.fill(Lane::ZERO);
        for (other, (instant, flow)) in self.interval.instants.iter().zip(flows).enumerate().filter(|_| self.count > 0)
        {
            let lumps = instant.load.lumps.iter().take(self.count);
            for (index, (lump, &measure)) in lumps.zip(instant.measure_lumps(flow.moments()).iter()).enumerate() {
                residual[other * self.count + index] -= lump.evaluate(lump.balance(), flow, measure);
                if let Some(outlet) = lump.outlet_index().filter(|_| self.interval.weights.mass != 0.0) {
                    let rise = lump.evaluate(lump.capacitor(), flow, measure)
                        - flow.capacitors_in(self.interval.start)[outlet];
                    (0..flows.len()).for_each(|node| {
                        residual[node * self.count + index] -= rise * self.storage(index, [node, other])
                    });
                }
            }
        }
    }

    /// From a residual to the impulses that remove it, given the border of each node.
    pub fn inverse(&self, borders: &[Border]) -> Scratch<Lane> {
        let (count, size, step) = (self.count, self.count * borders.len(), self.interval.weights.step);
        let mut matrix = Scratch::<Lane>::new(size * size);
        for (place, entry) in matrix.iter_mut().enumerate() {
            let [(node, index), (other, response)] =
                [place / size, place % size].map(|line| (line / count, line % count));
            let by_sizes = (0..borders.len())
                .map(|between| self.slopes(index, [node, between])[0] * self.rates[(between, other)] / step);
            let measure = borders[other].measures[response * borders[other].forces.len() + index];
            *entry = measure * self.slopes(index, [node, other])[1]
                + Lane::splat(by_sizes.sum::<f64>() * f64::from(index == response));
        }
        // Its rows are multiples of those of a definite matrix, so it needs no pivoting.
        simd::exchange_pivots(&mut matrix, size, 0..size);
        matrix
    }

    /// What one of them is multiplied by to count in a norm as a pressure on all of a rank's cells does.
    pub fn scale(&self, space: &Space, index: usize) -> f64 {
        self.lump(0, index).units[0] * (space.total as f64 / (space.world.size * simd::LANES) as f64).sqrt()
    }
}

/// A system of one time node, with the lumps' equations and their scaled impulses after its own.
pub struct Bordered<'a, const D: usize> {
    system: &'a mut dyn LinearSystem,
    border: &'a Border,
    lumped: Lumped<'a, D>,
    inverse: Scratch<Lane>,
}

impl<'a, const D: usize> Bordered<'a, D> {
    pub fn new(system: &'a mut dyn LinearSystem, border: &'a Border, lumped: Lumped<'a, D>) -> Self {
        Self { system, border, lumped, inverse: lumped.inverse(std::slice::from_ref(border)) }
    }

    fn scale(&self, index: usize) -> f64 {
        self.lumped.scale(&self.lumped.interval.instants[0].frame.geometry.space, index)
    }
}

impl<const D: usize> LinearSystem for Bordered<'_, D> {
    fn multiply(&mut self, input: &[Lane], output: &mut [Lane]) {
        let len = input.len() - self.lumped.count;
        self.system.multiply(&input[..len], &mut output[..len]);
        for (index, (force, &measure)) in self.border.forces.iter().zip(self.border.measure(input).iter()).enumerate() {
            let (impulse, [by_size, by_measure]) =
                (input[len + index][0] / self.scale(index), self.lumped.slopes(index, [0; 2]));
            simd::add_scaled(output, -impulse, force);
            output[len + index] =
                Lane::splat(by_size * impulse / self.lumped.interval.weights.step) + measure * by_measure;
        }
    }

    fn precondition(&mut self, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        let (count, len) = (self.lumped.count, residual.len() - self.lumped.count);
        self.system.precondition(&residual[..len], &mut correction[..len])?;
        let mut left = self.border.measure(correction);
        left.iter_mut()
            .zip(0..)
            .for_each(|(left, index)| *left = residual[len + index] - *left * self.lumped.slopes(index, [0; 2])[1]);
        for (index, (row, response)) in self.inverse.chunks(count).zip(&self.border.responses).enumerate() {
            let impulse = add_product(Lane::ZERO, row, &left)[0];
            simd::add_scaled(correction, impulse, response);
            correction[len + index] = Lane::splat(impulse * self.scale(index));
        }
        Ok(())
    }
}
