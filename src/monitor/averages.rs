//! Time averages and fluctuations at the snapshot's nodes, which follow a moving mesh.

use super::Sampler;
use crate::operator::Instant;
use crate::simd::{self, Lane, Packet, Scratch, vectorised};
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
    /// The pressure's level at each node, at the start of the step.
    earlier_level: Vec<Lane>,
}

impl Averages {
    pub fn new(space: &Space, sampler: &Sampler, from: f64) -> Self {
        let columns = space.element.dimension + 1 + space.scalars;
        let width = 2 * columns * sampler.len();
        Self {
            from,
            duration: 0.0,
            columns,
            sums: space.field(width),
            width,
            earlier_level: space.field(sampler.len()),
        }
    }

    /// Notes the instant from which a step starts.
    pub fn begin_step<const D: usize>(&mut self, sampler: &Sampler, start: &Instant<D>) {
        for (batch, level) in self.earlier_level.chunks_mut(sampler.len()).enumerate() {
            level.fill(Lane::ZERO);
            sampler.add_pressure_level(start, batch, level);
        }
    }

    /// Takes in the step up to `end`, by the trapezoidal rule.
    pub fn add_step<const D: usize>(&mut self, sampler: &Sampler, flows: [&Flow<D>; 2], end: &Instant<D>, step: f64) {
        let covered = step.min(end.time - self.from);
        if covered > 1e-9 * step {
            let earlier = 0.5 * covered * covered / step;
            self.add(sampler, end, flows[0], earlier, |averages, batch| {
                let mut pressure = sampler.pressure(flows[0], batch);
                simd::add_scaled(&mut pressure, 1.0, &averages.earlier_level[span(batch, sampler.len())]);
                pressure
            });
            self.add(sampler, end, flows[1], covered - earlier, |_, batch| {
                sampler.whole_pressure(end, flows[1], batch)
            });
        }
    }

    fn add<const D: usize>(
        &mut self,
        sampler: &Sampler,
        instant: &Instant<D>,
        flow: &Flow<D>,
        weight: f64,
        pressure: impl Fn(&Self, usize) -> Scratch<Lane>,
    ) {
        self.duration += weight;
        for batch in 0..self.sums.len() / self.width {
            self.update(batch, 0, &sampler.values(flow.velocity(), batch), weight);
            self.update(batch, D, &pressure(self, batch), weight);
            for column in D + 1..self.columns {
                self.update(batch, column, &sampler.whole_scalar(instant, flow, column - D - 1, batch), weight);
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
