//! A flow, with what its monitors share.

use super::ShearAverages;
use crate::operator::Instant;
use crate::simd::{Lane, Scratch};
use crate::space::{Flow, span};

pub struct Observed<'a, const D: usize> {
    pub instant: &'a Instant<D>,
    pub flow: &'a Flow<D>,
    pub density: f64,
    pub shear: Option<&'a ShearAverages>,
    /// [`Instant::passage`] of each scalar, if any interior side is observed.
    passages: Vec<Vec<Lane>>,
}

impl<'a, const D: usize> Observed<'a, D> {
    /// It is collective.
    pub fn new(instant: &'a Instant<D>, flow: &'a Flow<D>, density: f64, looks_inside: bool) -> Self {
        let scalars = (0..instant.load.scalars.len()).filter(|_| looks_inside);
        Self {
            instant,
            flow,
            density,
            shear: None,
            passages: scalars.map(|index| instant.passage(index, flow)).collect(),
        }
    }

    /// One batch of a scalar.
    pub(super) fn scalar(&self, index: usize, batch: usize) -> &'a [Lane] {
        &self.flow.scalar(index)[span(batch, self.instant.frame.geometry.space.element.velocity_len())]
    }

    /// What diffusion carries out of a cell at each point of a side, with the capacity, and weighted by the side's size.
    pub(super) fn conducted(&self, index: usize, (batch, side): (usize, usize)) -> Scratch<Lane> {
        let (frame, diffusion) = (&self.instant.frame, self.instant.diffusion(index));
        let (space, element) = (&frame.geometry.space, &frame.geometry.space.element);
        let mut fluxes = match space.kinds(batch) {
            Some(_) => diffusion.outflow(batch, side, self.scalar(index, batch)),
            None => Scratch::zeroed(element.side_rule.weights.len()),
        };
        if let Some(passage) = self.passages.get(index) {
            let coefficients = &passage[span((D + 1) * batch + side, element.modes)][..element.side_modes];
            frame.moments.side_values.forward.add(coefficients, &mut fluxes);
        }
        crate::simd::scale(&mut fluxes, diffusion.load.scalar.capacity);
        fluxes
    }
}
