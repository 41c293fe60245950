//! What a round keeps of the flow while it is watched: its mean, and how rough each field was.

use crate::monitor::{CellValues, Indicator};
use crate::operator::{Instant, Problem};
use crate::simd::{self, Lane, Packet, Vector};
use crate::space::{Flow, Space, span};

pub struct Trace {
    /// Integrals in time. For each batch: of 1, of each field's roughness, and of the moments, the velocity and the scalars.
    pub sums: Vec<Lane>,
    pub width: usize,
}

impl Trace {
    pub fn new(space: &Space) -> Self {
        let element = &space.element;
        let fields = (element.dimension + space.scalars) * element.velocity_len();
        let width = 2 + space.scalars + element.moment_len() + fields;
        Self { sums: space.field(width), width }
    }

    pub fn add<const D: usize>(&mut self, problem: &Problem<D>, state @ (_, flow): (&Instant<D>, &Flow<D>), duration: f64) {
        let (space, indicator) = (&problem.space, Indicator::new(problem));
        let mut roughness = vec![indicator.roughness(state, None, flow.velocity())];
        roughness.extend((0..space.scalars).map(|index| indicator.roughness(state, Some(index), flow.scalar(index))));
        for (batch, sums) in self.sums.chunks_mut(self.width).enumerate() {
            let values = span(batch, space.element.velocity_len());
            let mut row = vec![Lane::ONE];
            row.extend(roughness.iter().map(|field| field[batch]));
            row.extend(&flow.moments()[span(batch, space.element.moment_len())]);
            row.extend(Vector::lanes(&flow.velocity()[values.clone()]));
            (0..space.scalars).for_each(|index| row.extend(&flow.scalar(index)[values.clone()]));
            simd::add_scaled(sums, duration, &row);
        }
    }

    fn means(&self) -> impl Iterator<Item = Vec<Lane>> {
        self.sums.chunks(self.width).map(|sums| sums[1..].iter().map(|&sum| sum * sums[0][0].recip()).collect())
    }

    /// Its mean square, for the velocity and then each scalar.
    pub fn roughness(&self, scalars: usize) -> Vec<CellValues> {
        (0..=scalars).map(|field| self.means().map(|means| means[field]).collect()).collect()
    }

    /// With the pressure of `last`.
    pub fn mean_flow<const D: usize>(&self, space: &Space, last: &Flow<D>) -> Flow<D> {
        let (mut flow, len, moment_len) = (last.clone(), space.element.velocity_len(), space.element.moment_len());
        for (batch, means) in self.means().enumerate() {
            let (moments, fields) = means[1 + space.scalars..].split_at(moment_len);
            let (velocity, scalars) = fields.split_at(D * len);
            flow.parts().moments[span(batch, moment_len)].copy_from_slice(moments);
            Vector::lanes_mut(&mut flow.parts().velocity[span(batch, len)]).copy_from_slice(velocity);
            for (index, values) in scalars.chunks(len).enumerate() {
                flow.scalar_mut(index).0.values[span(batch, len)].copy_from_slice(values);
            }
        }
        flow
    }
}
