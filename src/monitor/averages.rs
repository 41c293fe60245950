//! Time averages and fluctuations at the snapshot's nodes, which follow a moving mesh.

use super::Sampler;
use crate::simd::{Lane, Packet, vectorised};
use crate::space::{Flow, Space, span};
use std::ops::Range;

#[derive(Clone, Copy)]
pub enum Statistic {
    Mean,
    /// The root-mean-square deviation from the mean.
    Rms,
}

pub struct Averages {
    pub from: f64,
    /// The time covered so far.
    pub duration: f64,
    /// The velocity's components, the pressure, and the scalars.
    columns: usize,
    /// Per batch and node: the mean of each column, then the integrals of their squared deviations.
    pub sums: Vec<Lane>,
    /// Of those, per batch.
    pub width: usize,
}

impl Averages {
    pub fn new(space: &Space, sampler: &Sampler, from: f64) -> Self {
        let columns = space.element.dimension + 1 + space.scalars;
        let width = 2 * columns * sampler.len();
        Self { from, duration: 0.0, columns, sums: space.field(width), width }
    }

    /// Takes in the step that ended at `end`, by the trapezoidal rule.
    pub fn add_step<const D: usize>(&mut self, sampler: &Sampler, flows: [&Flow<D>; 2], end: f64, step: f64) {
        let covered = step.min(end - self.from);
        if covered > 1e-9 * step {
            let earlier = 0.5 * covered * covered / step;
            self.add(sampler, flows[0], earlier);
            self.add(sampler, flows[1], covered - earlier);
        }
    }

    fn add<const D: usize>(&mut self, sampler: &Sampler, flow: &Flow<D>, weight: f64) {
        self.duration += weight;
        for batch in 0..self.sums.len() / self.width {
            self.update(batch, 0, &sampler.values(flow.velocity(), batch), weight);
            self.update(batch, D, &sampler.pressure(flow, batch), weight);
            for column in D + 1..self.columns {
                self.update(batch, column, &sampler.values(flow.scalar(column - D - 1), batch), weight);
            }
        }
    }

    /// Welford's update of the columns from `first` on, which keeps a small fluctuation about a large mean accurate.
    fn update<T: Packet>(&mut self, batch: usize, first: usize, values: &[T], weight: f64) {
        let (share, columns) = (weight / self.duration, self.columns);
        vectorised(
            #[inline(always)]
            || {
                for (sums, value) in self.sums[span(batch, self.width)].chunks_mut(2 * columns).zip(values) {
                    for (column, &value) in (first..).zip(value.components()) {
                        let deviation = value - sums[column];
                        sums[column] += deviation * share;
                        sums[columns + column] += deviation * deviation * (weight * (1.0 - share));
                    }
                }
            },
        );
    }

    /// Some columns of one batch, node by node.
    pub fn of_batch(&self, batch: usize, statistic: Statistic, columns: Range<usize>) -> Vec<Lane> {
        let nodes = self.sums[span(batch, self.width)].chunks(2 * self.columns);
        let value = |sums: &[Lane], column: usize| match statistic {
            Statistic::Mean => sums[column],
            Statistic::Rms => (sums[self.columns + column] * self.duration.recip()).sqrt(),
        };
        nodes.flat_map(|sums| columns.clone().map(move |column| value(sums, column))).collect()
    }
}
