//! What a scalar's diffusion passes through interior sides.
//!
//! No term of the scheme has that flux, since the scalar is continuous there. It is what a cell's equations, tested with
//! the functions of one facet, leave for the neighbour to make up. So it balances each cell's total exactly.

use crate::operator::{Instant, Term};
use crate::simd::{self, Lane, Scratch};
use crate::space::{Flow, span};

impl<const D: usize> Instant<D> {
    /// Laid out like the scalar. Each side's coefficients are those of the flux out of the cell, weighted by the side's
    /// size; they are zero on the boundary. It is collective.
    pub fn passage(&self, index: usize, flow: &Flow<D>) -> Vec<Lane> {
        let (space, mass, field) = (&self.frame.geometry.space, self.frame.scalar_mass(index), flow.scalar(index));
        let (element, mut gains) = (&space.element, space.field::<Lane>(space.element.velocity_len()));
        self.load.scalars[index].reaction.iter().for_each(|reaction| reaction.add(self, flow, 1.0, &mut gains));
        for (batch, gains) in gains.chunks_mut(element.velocity_len()).enumerate() {
            let field = &field[span(batch, gains.len())];
            self.diffusion(index).apply(batch, -1.0, field, gains);
            self.diffusion(index).add_load(batch, 1.0, gains);
            self.transport(index, flow.moments()).add_loaded(batch, -1.0, field, gains);
        }
        let (mut rates, mut stored) = (gains.clone(), Scratch::<Lane>::new(element.velocity_len()));
        mass.solve(&mut rates);
        for (batch, gains) in gains.chunks_mut(stored.len()).enumerate() {
            mass.multiply(batch, &rates[span(batch, gains.len())], &mut stored);
            simd::add_scaled(gains, -1.0, &stored);
            for sub_cell in gains.chunks_mut(element.modes) {
                sub_cell[..element.side_modes]
                    .iter_mut()
                    .enumerate()
                    .for_each(|(mode, gain)| *gain = *gain * element.side_mass(mode).recip());
            }
        }
        gains
    }
}
