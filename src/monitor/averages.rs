//! Time averages and fluctuations at the snapshot's nodes, which follow a moving mesh.

use super::Sampler;
use crate::simd::{Lane, Scratch, vectorised};
use crate::space::{Flow, Space, span};

pub struct Averages {
    pub from: f64,
    /// The time covered so far.
    pub duration: f64,
    /// Per batch and node: the means of u, v and p, then the integrals of their squared deviations.
    pub sums: Vec<Lane>,
}

impl Averages {
    pub const PER_NODE: usize = 6;

    pub fn new(space: &Space, sampler: &Sampler, from: f64) -> Self {
        Self { from, duration: 0.0, sums: space.field(Self::PER_NODE * sampler.len()) }
    }

    /// Takes in the step that ended at `end`, by the trapezoidal rule.
    pub fn add_step(&mut self, sampler: &Sampler, flows: [&Flow; 2], end: f64, step: f64) {
        let covered = step.min(end - self.from);
        if covered > 1e-9 * step {
            let earlier = 0.5 * covered * covered / step;
            self.add(sampler, flows[0], earlier);
            self.add(sampler, flows[1], covered - earlier);
        }
    }

    /// Welford's update, which keeps a small fluctuation about a large mean accurate.
    fn add(&mut self, sampler: &Sampler, flow: &Flow, weight: f64) {
        self.duration += weight;
        let share = weight / self.duration;
        for (batch, sums) in self.sums.chunks_mut(Self::PER_NODE * sampler.len()).enumerate() {
            let (velocity, pressure) = (sampler.velocity(flow, batch), sampler.pressure(flow, batch));
            vectorised(
                #[inline(always)]
                || {
                    for ((sums, velocity), &pressure) in
                        sums.chunks_mut(Self::PER_NODE).zip(velocity.iter()).zip(pressure.iter())
                    {
                        for (field, value) in [velocity.x, velocity.y, pressure].into_iter().enumerate() {
                            let deviation = value - sums[field];
                            sums[field] += deviation * share;
                            sums[3 + field] += deviation * deviation * (weight * (1.0 - share));
                        }
                    }
                },
            );
        }
    }

    /// Per node of one batch: the means of u, v and p, then their root-mean-square deviations.
    pub fn of_batch(&self, sampler: &Sampler, batch: usize) -> Scratch<[Lane; Self::PER_NODE]> {
        let mut nodes = Scratch::<[Lane; Self::PER_NODE]>::new(sampler.len());
        nodes.as_flattened_mut().copy_from_slice(&self.sums[span(batch, Self::PER_NODE * sampler.len())]);
        nodes.iter_mut().flat_map(|node| &mut node[3..]).for_each(|sum| *sum = (*sum * self.duration.recip()).sqrt());
        nodes
    }
}
