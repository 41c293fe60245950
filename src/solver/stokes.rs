//! One implicit stage without splitting: `(M + dt nu K) v + Q (dt p) = M start + dt forces` and
//! `D v = 0` together.

use super::blocks::{Fields, Rows};
use super::direct::Factor;
use super::refinement::{Refinement, Stamp};
use super::{Count, norm};
use crate::error::Result;
use crate::operator::{Convection, Frame, Instant, Problem};
use crate::petsc::{LinearSystem, Method};
use crate::simd::{self, Lane, Pair, Scratch};
use crate::space::{Flow, span};
use crate::timing::Phase;
use bytemuck::{cast_slice, cast_slice_mut};

pub struct StokesSolver {
    krylov: Refinement,
    convection: Convection,
    rows: Rows,
    factor: Factor,
    /// The momentum equations, then the continuity equations.
    residual: Vec<Lane>,
    correction: Vec<Lane>,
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
        let [residual, correction]: [Vec<Lane>; 2] =
            [(); 2].map(|()| space.field(2 * space.element.velocity_len() + space.element.modes));
        Ok(Self {
            krylov: Refinement::new(space.world, ("stokes_", Method::Gmres), residual.len(), problem.method.tolerance)?,
            convection: problem.convection(),
            rows,
            factor: Factor::new(space, unknowns),
            residual,
            correction,
        })
    }

    pub fn count(&self) -> Count {
        self.krylov.count
    }

    /// `flow` is the state that convection sees, the first guess and the result.
    pub fn solve(&mut self, instant: &Instant, step: f64, start: &[Pair], flow: &mut Flow) -> Result<()> {
        let _timer = Phase::Stokes.start();
        let (frame, space, diffusion) =
            (&*instant.frame, &instant.frame.geometry.space, step * self.convection.viscosity);
        if self.krylov.needs_rebuild(Stamp { geometry_time: frame.geometry.time, step }) {
            self.factor.factorise(|batch, matrix| self.rows.add_blocks(frame, batch, [1.0, diffusion], matrix));
        }
        let (momentum, continuity) = self.residual.split_at_mut(2 * start.len());
        let (momentum, len): (&mut [Pair], _) = (cast_slice_mut(momentum), space.element.velocity_len());
        let (mut moments, mut change) = (Scratch::new(space.element.moment_len()), Scratch::new(len));
        for (batch, (momentum, continuity)) in
            momentum.chunks_mut(len).zip(continuity.chunks_mut(space.element.modes)).enumerate()
        {
            let velocity = &flow.velocity()[span(batch, len)];
            simd::combine(&mut change, [(1.0, &start[span(batch, len)]), (-1.0, velocity)].into_iter());
            frame.mass.multiply(batch, &change, momentum);
            frame.viscosity.add(batch, -diffusion, velocity, momentum);
            instant.measure_batch(batch, velocity, &mut moments);
            frame.moments.divergence(&moments, continuity);
        }
        self.convection.add_forces(instant, flow, step, momentum);
        space.average_edges(momentum);
        let system = &mut System { frame, factor: &mut self.factor, diffusion };
        self.krylov.refine(system, &self.residual, &mut self.correction, || norm(space, flow.velocity()))?;
        let ((velocity, pressure), parts) = (self.correction.split_at(2 * start.len()), flow.parts());
        simd::add_scaled(parts.velocity, 1.0, cast_slice(velocity));
        simd::add_scaled(parts.pressure, step.recip(), pressure);
        // Round-off between the two copies of an edge would grow under extrapolation.
        space.average_edges(parts.velocity);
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
            let (velocity, dual) =
                (cast_slice(&velocity[span(batch, 2 * len)]), cast_slice_mut(&mut momentum[span(batch, 2 * len)]));
            frame.mass.multiply(batch, velocity, dual);
            frame.viscosity.add(batch, self.diffusion, velocity, dual);
            frame.moments.add_gradient(&frame.geometry, batch, &pressure[span(batch, modes)], dual);
            frame.moments.divergence_of(&frame.geometry, batch, velocity, &mut continuity[span(batch, modes)]);
        }
        space.average_edges(cast_slice_mut(momentum));
        simd::scale(continuity, -1.0);
    }

    fn precondition(&mut self, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        self.factor.solve(residual, correction);
        Ok(())
    }
}
