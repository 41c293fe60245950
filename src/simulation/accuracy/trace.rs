//! What a round keeps of the flow while it is watched: its mean, and how rough each field was.

use crate::monitor::{Field, Indicator, Survey};
use crate::operator::{Instant, Problem};
use crate::simd::{self, Lane, Packet, Vector};
use crate::space::{Flow, Space, span};

/// The numbers of a [`Survey`] on one cell.
const SURVEYED: usize = 3;

pub struct Trace {
    /// Integrals in time. For each batch: of 1, of each field's [`Survey`], and of the moments, the velocity and the scalars.
    pub sums: Vec<Lane>,
    pub width: usize,
}

impl Trace {
    pub fn new(space: &Space) -> Self {
        let element = &space.element;
        let fields = (element.dimension + space.scalars) * element.velocity_len();
        let width = 1 + SURVEYED * (1 + space.scalars) + element.moment_len() + fields;
        Self { sums: space.field(width), width }
    }

    pub fn add<const D: usize>(
        &mut self,
        problem: &Problem<D>,
        state @ (_, flow): (&Instant<D>, &Flow<D>),
        duration: f64,
    ) {
        let (space, surveys) = (&problem.space, Indicator::new(problem).surveys(state));
        for (batch, sums) in self.sums.chunks_mut(self.width).enumerate() {
            let values = span(batch, space.element.velocity_len());
            let mut row = vec![Lane::ONE];
            row.extend(surveys.iter().flat_map(|own| [own.roughness[batch], own.dissipation[batch], own.size[batch]]));
            row.extend(&flow.moments()[span(batch, space.element.moment_len())]);
            row.extend(Vector::lanes(&flow.velocity()[values.clone()]));
            (0..space.scalars).for_each(|index| row.extend(&flow.scalar(index)[values.clone()]));
            simd::add_scaled(sums, duration, &row);
        }
    }

    /// The mean one.
    pub fn survey(&self, field: Field) -> Survey {
        let first = 1 + SURVEYED * Survey::place(field);
        let mean =
            |part: usize| self.sums.chunks(self.width).map(|sums| sums[first + part] * sums[0][0].recip()).collect();
        Survey { roughness: mean(0), dissipation: mean(1), size: mean(2) }
    }

    /// With the pressure of `last`.
    pub fn mean_flow<const D: usize>(&self, space: &Space, last: &Flow<D>) -> Flow<D> {
        let (mut flow, len, moment_len) = (last.clone(), space.element.velocity_len(), space.element.moment_len());
        for (batch, sums) in self.sums.chunks(self.width).enumerate() {
            let mut means = sums[1 + SURVEYED * (1 + space.scalars)..].to_vec();
            simd::scale(&mut means, sums[0][0].recip());
            let (moments, fields) = means.split_at(moment_len);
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
