//! The pressure system `S = Q^T M^-1 Q`: symmetric, with a block for each cell and neighbour (the paper's equations
//! 56 and 58). It depends on neither the step nor the time degree, so on a fixed mesh it is set up
//! once. In a closed domain its null vector is the constant, and the solution is one of many.
//!
//! By default KSP applies S without storing it, with a direct factor or multigrid as the preconditioner.
//! Asking for one of PETSc's own with `-pressure_pc_type` assembles the matrix.

mod assembled;
mod blocks;

pub use blocks::for_each_block;

use super::failure::locate;
use super::fields::Fields;
use super::guess::Guess;
use super::linear::{Goal, LinearSolver, Quality};
use super::precision::preconditioner;
use super::renewal::Stamp;
use super::system::Preconditioned;
use super::{Count, Preconditioner, Preconditioning, System};
use crate::error::Result;
use crate::operator::{ElementMatrix, Frame};
use crate::petsc::Method;
use crate::simd::{self, Lane, Packet, Vector};
use crate::space::{Space, span};
use crate::timing::Phase;
use assembled::Assembled;
use std::rc::Rc;

const PREFIX: &str = "pressure_";

enum Backend<const D: usize> {
    Shell(Box<LinearSolver>, Box<dyn Preconditioner<D>>),
    /// Rebuilt for each new geometry.
    Assembled(Option<Box<Assembled>>, Count),
}

pub struct PressureSolver<const D: usize> {
    backend: Backend<D>,
    guess: Guess,
    /// Of the right-hand side, beyond the guess.
    rest: Vec<Lane>,
    work: Vec<Vector<D>>,
}

/// S on one frame: the Schur complement of the mass matrix.
pub struct Schur<'a, const D: usize> {
    pub frame: &'a Frame<D>,
    pub work: &'a mut Vec<Vector<D>>,
}

impl<const D: usize> PressureSolver<D> {
    pub fn new(space: &Rc<Space>, kind: Preconditioning) -> Result<Self> {
        let backend = if kind == Preconditioning::Petsc {
            Backend::Assembled(None, Count::default())
        } else {
            let lanes = space.batches().len() * space.element.modes;
            let linear = LinearSolver::new(space.world, PREFIX, Method::EnergyCg, lanes)?;
            Backend::Shell(Box::new(linear), preconditioner(space, kind, Fields::Pressure, true))
        };
        Ok(Self { backend, guess: Guess::default(), rest: Vec::new(), work: Vec::new() })
    }

    pub fn count(&self) -> Count {
        match &self.backend {
            Backend::Shell(linear, _) => linear.count,
            Backend::Assembled(_, count) => *count,
        }
    }

    pub fn restart_count(&mut self) {
        match &mut self.backend {
            Backend::Shell(linear, _) => linear.count = Count::default(),
            Backend::Assembled(_, count) => *count = Count::default(),
        }
    }

    /// Solves `S potential = divergence`, so that `velocity + M^-1 Q potential` is divergence-free. The energy norm
    /// of the error is the L2 norm of its effect on the velocity, so the goal's square is that of the velocity.
    pub fn solve(
        &mut self,
        frame: &Frame<D>,
        divergence: &mut [Lane],
        potential: &mut [Lane],
        goal: Goal,
    ) -> Result<()> {
        let _timer = Phase::Pressure.start();
        self.solve_by_backend(frame, divergence, potential, goal).map_err(|error| locate(error, frame, divergence))
    }

    fn solve_by_backend(
        &mut self,
        frame: &Frame<D>,
        divergence: &mut [Lane],
        potential: &mut [Lane],
        goal: Goal,
    ) -> Result<()> {
        let (space, revision) = (&frame.geometry.space, frame.geometry.revision);
        match &mut self.backend {
            Backend::Assembled(assembled, count) => {
                let assembled = match assembled.take_if(|assembled| assembled.revision == revision) {
                    Some(current) => assembled.insert(current),
                    None => assembled.insert(Box::new(Assembled::new(frame)?)),
                };
                remove_null_part(space, divergence);
                let accuracy = goal.accuracy(space.world.sum([goal.own_square])[0].sqrt());
                count.record(assembled.solve(divergence, potential, accuracy)?);
                Ok(())
            }
            Backend::Shell(linear, preconditioner) => {
                let system = &mut Schur { frame, work: &mut self.work };
                if linear.renewal.is_due(Stamp { revision: Some(revision), step: 0.0 }) {
                    preconditioner.build(system)?;
                }
                let quality = linear.quality(&**preconditioner);
                if matches!(quality, Quality::Direct(_)) {
                    return linear.solve(
                        (&mut Preconditioned(system, &mut **preconditioner), quality),
                        divergence,
                        potential,
                        goal,
                    );
                }
                remove_null_part(space, divergence);
                // Earlier solutions are of use on the same geometry.
                if frame.geometry.moves() {
                    self.guess.forget();
                }
                divergence.clone_into(&mut self.rest);
                let goal = goal.after_guess(self.guess.deflate(space.world, &mut self.rest));
                linear.solve(
                    (&mut Preconditioned(system, &mut **preconditioner), quality),
                    &self.rest,
                    potential,
                    goal,
                )?;
                self.guess.complete(space.world, potential, |input, output| system.apply(input, output));
                Ok(())
            }
        }
    }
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
        *constant -= space.occupied(batch) * (sum / space.total as f64);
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
