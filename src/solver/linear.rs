//! Solves a preconditioned system from zero: by PETSc's Krylov methods, or with a factor by iterative refinement.
//!
//! Every system is posed for a correction, with its residual in double precision. One application of a fresh
//! factor leaves about 1e-7 of that correction, which in most steps already meets the tolerance.

use super::anderson::{Anderson, remaining_error};
use super::{Count, Preconditioner, Renewal};
use crate::error::{Error, Result};
use crate::parallel::World;
use crate::petsc::{Accuracy, LinearSystem, Method, ShellSolver};
use crate::simd::{self, Lane, Packet};

const MOST_REFINEMENTS: usize = 60;

pub struct LinearSolver {
    world: World,
    prefix: &'static str,
    krylov: ShellSolver,
    energy_norm: bool,
    anderson: Anderson,
    buffers: [Vec<Lane>; 2],
    pub renewal: Renewal,
    pub count: Count,
}

/// How far to solve.
#[derive(Clone, Copy)]
pub struct Goal {
    pub tolerance: f64,
    /// This rank's share of the squared norm of the field that the solution corrects.
    pub own_square: f64,
}

/// How far a preconditioner can be trusted.
#[derive(Clone, Copy)]
pub enum Quality {
    Approximate,
    /// A factor, with the share of the error that it leaves, if that is known.
    Direct(Option<f64>),
}

impl LinearSolver {
    pub fn new(world: World, prefix: &'static str, method: Method, lanes: usize) -> Result<Self> {
        Ok(Self {
            world,
            prefix,
            krylov: ShellSolver::new(world, prefix, method, lanes)?,
            energy_norm: method == Method::EnergyCg,
            anderson: Anderson::default(),
            buffers: Default::default(),
            renewal: Renewal::default(),
            count: Count::default(),
        })
    }

    /// Of the preconditioner on the matrix that [`Self::renewal`] was last told of. The user's options are for the
    /// Krylov method, so with any of them it always runs.
    pub fn quality(&self, preconditioner: &dyn Preconditioner) -> Quality {
        if preconditioner.is_direct() && !self.krylov.is_customised() {
            Quality::Direct(preconditioner.contraction().filter(|_| self.renewal.is_exact()))
        } else {
            Quality::Approximate
        }
    }

    pub fn krylov(&mut self) -> &mut ShellSolver {
        &mut self.krylov
    }

    pub fn solve(
        &mut self,
        (system, quality): (&mut dyn LinearSystem, Quality),
        right: &[Lane],
        solution: &mut [Lane],
        goal: Goal,
    ) -> Result<()> {
        let iterations = match quality {
            Quality::Direct(contraction) => self.refine(system, contraction, (right, solution), goal)?,
            Quality::Approximate => {
                let scale = self.world.sum([goal.own_square])[0].sqrt();
                self.krylov.solve(system, right, solution, Accuracy { tolerance: goal.tolerance, scale })?
            }
        };
        self.record(iterations);
        Ok(())
    }

    pub fn record(&mut self, iterations: usize) {
        self.count.record(iterations);
        self.renewal.record(iterations);
    }

    fn refine(
        &mut self,
        system: &mut dyn LinearSystem,
        contraction: Option<f64>,
        (right, solution): (&[Lane], &mut [Lane]),
        goal: Goal,
    ) -> Result<usize> {
        // On thin cells the residual itself has no more digits than this.
        const ROUND_OFF: f64 = 1e-6;
        let energy_norm = self.energy_norm;
        let square = |residual, correction| simd::dot(if energy_norm { residual } else { correction }, correction);
        self.krylov.apply_preconditioner(system, right, solution)?;
        let [first, scale] = self.world.sum([square(right, solution), goal.own_square]).map(|sum| sum.abs().sqrt());
        let (target, mut last) = (Accuracy { tolerance: goal.tolerance, scale }.target(first), first);
        if first == 0.0 || contraction.is_some_and(|contraction| contraction * first <= target) {
            return Ok(1);
        }
        self.buffers.iter_mut().for_each(|buffer| buffer.resize(right.len(), Lane::ZERO));
        let [residual, correction] = &mut self.buffers;
        correction.copy_from_slice(solution);
        self.anderson.reset();
        for iteration in 2..=MOST_REFINEMENTS {
            // A measured factor contracts far too fast to gain from acceleration.
            if contraction.is_none() {
                self.anderson.accelerate(self.world, &mut [&mut *solution], correction);
            }
            system.multiply(solution, residual);
            simd::subtract_from(right, residual);
            self.krylov.apply_preconditioner(system, residual, correction)?;
            simd::add_scaled(solution, 1.0, correction);
            let own = simd::dot(if energy_norm { residual } else { correction }, correction);
            let size = self.world.sum([own])[0].abs().sqrt();
            if remaining_error(size, last) <= target || (size > 0.9 * last && size <= ROUND_OFF * first) {
                return Ok(iteration);
            }
            if !size.is_finite() {
                break;
            }
            last = size;
        }
        Err(Error::Solver(format!("the {} solver did not converge", self.prefix.trim_end_matches('_'))))
    }
}
