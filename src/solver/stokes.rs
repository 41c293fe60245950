//! One implicit stage without splitting: `(M + dt nu K) v + Q (dt p) = right` and `D v = 0` together.

use super::blocks::{Fields, Rows};
use super::direct::Factor;
use super::reuse::{Reuse, Stamp};
use super::{Count, norm};
use crate::error::Result;
use crate::operator::{Frame, Instant, Problem};
use crate::petsc::{Accuracy, LinearSystem, Method, ShellSolver};
use crate::simd::{self, Lane, Packet, Pair, Scratch};
use crate::space::{Flow, span};
use crate::timing::Phase;
use bytemuck::{cast_slice, cast_slice_mut};

pub struct StokesSolver {
    krylov: ShellSolver,
    rows: Rows,
    factor: Factor,
    reuse: Reuse,
    viscosity: f64,
    tolerance: f64,
    /// The momentum equations, then the continuity equations.
    right: Vec<Lane>,
    correction: Vec<Lane>,
    pub count: Count,
}

struct System<'a> {
    frame: &'a Frame,
    factor: &'a mut Factor,
    diffusion: f64,
}

impl StokesSolver {
    pub fn new(problem: &Problem) -> Result<Self> {
        let space = &problem.space;
        let fields = Fields { both_components: true, pressure: true, traces: false };
        let (rows, unknowns) = Rows::new(space, fields, problem.is_symmetric());
        let right: Vec<Lane> = space.field(2 * space.element.velocity_len() + space.element.modes);
        Ok(Self {
            krylov: ShellSolver::new(space.world, "stokes_", Method::Gmres, right.len())?,
            rows,
            factor: Factor::new(space, unknowns),
            reuse: Reuse::default(),
            viscosity: problem.viscosity,
            tolerance: problem.method.tolerance,
            correction: Vec::new(),
            right,
            count: Count::default(),
        })
    }

    /// Where the caller puts the dual vector `right`, with `-dt Q p` of the guessed pressure in it.
    pub fn right_side(&mut self, flow: &Flow) -> &mut [Pair] {
        cast_slice_mut(&mut self.right[..2 * flow.velocity().len()])
    }

    /// `flow` is the first guess and the result.
    pub fn solve(&mut self, instant: &Instant, step: f64, flow: &mut Flow) -> Result<()> {
        let _timer = Phase::Stokes.start();
        let (frame, space, diffusion) = (&*instant.frame, &instant.frame.geometry.space, step * self.viscosity);
        if self.reuse.needs_rebuild(Stamp { geometry_time: frame.geometry.time, step }) {
            self.factor.factorise(|batch, matrix| self.rows.add_blocks(frame, batch, [1.0, diffusion], matrix));
        }
        let direct = self.reuse.is_exact() && self.krylov.allows_direct();
        let from_zero = direct || self.reuse.is_untested();
        let (momentum, continuity) = self.right.split_at_mut(2 * flow.velocity().len());
        let len = space.element.velocity_len();
        let (mut moments, mut product) = (Scratch::new(space.element.moment_len()), Scratch::new(len));
        for (batch, continuity) in continuity.chunks_mut(space.element.modes).enumerate() {
            if from_zero && space.kinds(batch).is_none() {
                continuity.fill(Lane::ZERO);
                continue;
            }
            moments.fill(Lane::ZERO);
            if !from_zero {
                let velocity = &flow.velocity()[span(batch, len)];
                frame.moments.measure(&frame.geometry, batch, velocity, &mut moments);
                frame.mass.multiply(batch, velocity, &mut product);
                frame.viscosity.add(batch, diffusion, velocity, &mut product);
                simd::add_scaled(&mut momentum[span(batch, 2 * len)], -1.0, Pair::lanes(&product));
            }
            instant.load.add_flux(batch, &mut moments);
            frame.moments.divergence(&moments, continuity);
        }
        self.correction.resize(self.right.len(), Lane::ZERO);
        let system = &mut System { frame, factor: &mut self.factor, diffusion };
        if direct {
            self.count.record(self.krylov.apply_inverse(system, &self.right, &mut self.correction)?);
        } else {
            let accuracy = Accuracy { tolerance: self.tolerance, scale: if from_zero { 0.0 } else { norm(space, flow.velocity()) } };
            let iterations = self.krylov.solve(system, &self.right, &mut self.correction, accuracy)?;
            self.reuse.record(iterations);
            self.count.record(iterations);
        }
        let parts = flow.parts();
        let (velocity, pressure) = self.correction.split_at(2 * parts.velocity.len());
        if from_zero {
            parts.velocity.copy_from_slice(cast_slice(velocity));
        } else {
            simd::add_scaled(parts.velocity, 1.0, cast_slice(velocity));
        }
        simd::add_scaled(parts.pressure, step.recip(), pressure);
        if !direct {
            // PETSc's vector arithmetic may round the two copies of an edge differently.
            space.merge_edges(parts.velocity, |own, other| 0.5 * (own + other));
        }
        instant.measure(flow);
        Ok(())
    }
}

impl LinearSystem for System<'_> {
    fn multiply(&mut self, input: &[Lane], output: &mut [Lane]) {
        let (frame, space) = (self.frame, &self.frame.geometry.space);
        let (len, modes) = (space.element.velocity_len(), space.element.modes);
        let split = 2 * len * space.batches().len();
        let ((velocity, pressure), (momentum, continuity)) = (input.split_at(split), output.split_at_mut(split));
        for batch in space.batches() {
            let (velocity, dual) = (cast_slice(&velocity[span(batch, 2 * len)]), cast_slice_mut(&mut momentum[span(batch, 2 * len)]));
            frame.mass.multiply(batch, velocity, dual);
            frame.viscosity.add(batch, self.diffusion, velocity, dual);
            frame.moments.add_gradient(&frame.geometry, batch, &pressure[span(batch, modes)], dual);
            frame.moments.divergence_of(&frame.geometry, batch, velocity, &mut continuity[span(batch, modes)]);
        }
        simd::scale(continuity, -1.0);
    }

    fn precondition(&mut self, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        self.factor.solve(residual, correction);
        Ok(())
    }
}
