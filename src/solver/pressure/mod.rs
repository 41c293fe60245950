//! Solves the pressure system. It depends on neither the step nor the time degree, so on a fixed mesh it is set up once.
//!
//! By default KSP applies it without storing it, with a direct factor or multigrid as the preconditioner.
//! Asking for one of PETSc's own with `-pressure_pc_type` assembles the matrix.

mod assembled;

use super::failure::locate;
use super::fields::Fields;
use super::guess::Guess;
use super::linear::{LinearSolver, Quality};
use super::precision::preconditioner;
use super::schur::{Schur, remove_null_part};
use super::system::Preconditioned;
use super::{Count, Preconditioner, Preconditioning, Stamp, System};
use crate::error::Result;
use crate::operator::Frame;
use crate::petsc::{Method, Scale, Stop};
use crate::simd::{Lane, Vector};
use crate::space::Space;
use crate::timing::Phase;
use assembled::Assembled;
use std::rc::Rc;

const PREFIX: &str = "pressure_";

enum Backend<const D: usize> {
    Shell(Box<Shell<D>>),
    /// Rebuilt for each new geometry.
    Assembled(Option<Box<Assembled>>),
}

pub struct PressureSolver<const D: usize> {
    backend: Backend<D>,
    pub count: Count,
}

struct Shell<const D: usize> {
    linear: LinearSolver,
    preconditioner: Box<dyn Preconditioner<D>>,
    guess: Guess,
    /// Of the right-hand side, beyond the guess.
    rest: Vec<Lane>,
    work: Vec<Vector<D>>,
}

impl<const D: usize> PressureSolver<D> {
    pub fn new(space: &Rc<Space>, kind: Preconditioning) -> Result<Self> {
        let backend = if kind == Preconditioning::Petsc {
            Backend::Assembled(None)
        } else {
            let lanes = space.batches().len() * space.element.modes;
            Backend::Shell(Box::new(Shell {
                linear: LinearSolver::new(space.world, PREFIX, Method::EnergyCg, lanes)?,
                preconditioner: preconditioner(space, kind, Fields::Pressure, true),
                guess: Guess::default(),
                rest: Vec::new(),
                work: Vec::new(),
            }))
        };
        Ok(Self { backend, count: Count::default() })
    }

    /// For a mass matrix that is far from the last.
    pub fn renew(&mut self) {
        if let Backend::Shell(shell) = &mut self.backend {
            shell.linear.renewal.expire();
            shell.guess.forget();
        }
    }

    /// Solves `S potential = divergence`, so that `velocity + M^-1 Q potential` is divergence-free. The energy norm
    /// of the error is the L2 norm of its effect on the velocity, so `own_square` is this rank's share of the velocity's.
    pub fn solve(
        &mut self,
        frame: &Frame<D>,
        divergence: &mut [Lane],
        potential: &mut [Lane],
        stop: Stop,
        own_square: f64,
    ) -> Result<()> {
        let _timer = Phase::Pressure.start();
        let scale = Scale::of_square(own_square);
        let outcome = match &mut self.backend {
            Backend::Shell(shell) => shell.solve(frame, divergence, potential, stop, scale),
            Backend::Assembled(assembled) => {
                let assembled = match assembled.take_if(|assembled| assembled.revision == frame.geometry.revision) {
                    Some(current) => assembled.insert(current),
                    None => assembled.insert(Box::new(Assembled::new(frame, PREFIX)?)),
                };
                remove_null_part(&frame.geometry.space, divergence);
                assembled.solve(divergence, potential, stop, scale)
            }
        };
        self.count.record(outcome.map_err(|error| locate(error, frame, divergence))?);
        Ok(())
    }
}

impl<const D: usize> Shell<D> {
    fn solve(
        &mut self,
        frame: &Frame<D>,
        divergence: &mut [Lane],
        potential: &mut [Lane],
        stop: Stop,
        scale: Scale,
    ) -> Result<usize> {
        let Self { linear, preconditioner, guess, rest, work } = self;
        let (space, schur) = (&frame.geometry.space, &mut Schur { frame, work });
        if linear.renewal.is_due(Stamp { revision: Some(frame.geometry.revision), step: 0.0 }) {
            preconditioner.build(schur)?;
        }
        let quality = linear.quality(&**preconditioner);
        let system = &mut Preconditioned(schur, &mut **preconditioner);
        let iterations = if let Quality::Direct(_) = quality {
            linear.solve(system, quality, divergence, potential, stop, scale)?
        } else {
            remove_null_part(space, divergence);
            // Earlier solutions are of use on the same geometry.
            if frame.geometry.moves() {
                guess.forget();
            }
            divergence.clone_into(rest);
            let scale = Scale { guessed: guess.deflate(space.world, rest), ..scale };
            let iterations = linear.solve(system, quality, rest, potential, stop, scale)?;
            guess.complete(space.world, potential, |input, output| schur.apply(input, output));
            iterations
        };
        linear.renewal.record(iterations as f64);
        Ok(iterations)
    }
}
