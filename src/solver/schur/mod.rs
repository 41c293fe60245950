//! The pressure system `S = Q^T M^-1 Q`: symmetric, with a block for each cell and neighbour (the paper's equations
//! 56 and 58). In a closed domain its null vector is the constant, and the solution is one of many.

mod blocks;

pub use blocks::for_each_block;

use super::System;
use crate::operator::{ElementMatrix, Frame, Moments};
use crate::simd::{self, Lane, Packet, Vector};
use crate::space::{Space, span};

/// S on one frame: the Schur complement of the mass matrix.
pub struct Schur<'a, const D: usize> {
    pub frame: &'a Frame<D>,
    pub work: &'a mut Vec<Vector<D>>,
}

/// `-Q^T velocity`: its divergence with zero boundary values, tested with the pressure modes.
pub fn find_divergence<const D: usize>(frame: &Frame<D>, velocity: &[Vector<D>], divergence: &mut [Lane]) {
    let element = &frame.geometry.space.element;
    let batches = velocity.chunks(element.velocity_len()).zip(divergence.chunks_mut(element.modes));
    for (batch, (velocity, divergence)) in batches.enumerate() {
        frame.moments.divergence_of(&frame.geometry, batch, velocity, divergence);
    }
}

/// In a closed domain round-off leaves a part along the constant, which no iteration can reduce.
pub fn remove_null_part(space: &Space, right: &mut [Lane]) {
    if !space.closed {
        return;
    }
    let modes = space.element.modes;
    let [sum] = space.world.sum([right.iter().step_by(modes).map(|constant| constant.sum()).sum()]);
    for (batch, constant) in right.iter_mut().step_by(modes).enumerate() {
        *constant -= space.fluid(batch) * (sum / space.solids.fluid_cells);
    }
}

impl<const D: usize> System<D> for Schur<'_, D> {
    fn frame(&self) -> &Frame<D> {
        self.frame
    }

    fn apply(&mut self, pressure: &[Lane], result: &mut [Lane]) {
        let Frame { geometry, mass, moments, .. } = self.frame;
        let (space, len, modes) =
            (&geometry.space, geometry.space.element.velocity_len(), geometry.space.element.modes);
        self.work.resize(space.batches().len() * len, Vector::ZERO);
        for (batch, dual) in self.work.chunks_mut(len).enumerate() {
            dual.fill(Vector::ZERO);
            moments.add_gradient(geometry, batch, &pressure[span(batch, modes)], dual);
            mass.condense(batch, dual);
        }
        space.sum_facets(self.work);
        for (batch, (velocity, result)) in self.work.chunks_mut(len).zip(result.chunks_mut(modes)).enumerate() {
            mass.finish_solve(batch, velocity);
            moments.divergence_of(geometry, batch, velocity, result);
            simd::scale(result, -1.0);
            Moments::add_ghost(geometry, batch, &pressure[span(batch, modes)], result);
        }
    }

    fn add_matrix(&self, batch: usize, matrix: &mut ElementMatrix) {
        blocks::add_hybrid_matrix(self.frame, batch, matrix);
    }

    fn disturbance(&self, velocity: &[Vector<D>]) -> Vec<Lane> {
        let mut right = self.frame.geometry.space.pressure_field();
        find_divergence(self.frame, velocity, &mut right);
        right
    }

    fn square(&self, residual: &[Lane], correction: &[Lane]) -> f64 {
        simd::dot(residual, correction)
    }
}
