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

const MOST_REFINEMENTS: usize = 200;
/// The differences that a loose solve keeps, unless they are as small as the pressure's. A symmetric system needs few.
const SHORT_MEMORY: usize = 1;

pub struct LinearSolver {
    world: World,
    prefix: &'static str,
    krylov: ShellSolver,
    method: Method,
    anderson: Anderson,
    buffers: [Vec<Lane>; 2],
    pub renewal: Renewal,
    pub count: Count,
}

/// The error that a solve may leave: relative to the field that it corrects, and to the correction itself.
#[derive(Clone, Copy)]
pub struct Tolerance {
    pub of_field: f64,
    pub of_correction: f64,
}

impl Tolerance {
    pub const ONE_APPLICATION: Self = Self { of_field: 1.0, of_correction: 1.0 };

    pub fn strict(of_field: f64) -> Self {
        Self { of_field, of_correction: 1e-2 }
    }

    /// If so, a solve takes too few iterations for a Krylov method's extra one to pay.
    fn is_loose(self, is_symmetric: bool) -> bool {
        self.of_correction >= 1.0 || (is_symmetric && self.of_correction > 1e-2)
    }
}

/// How far to solve.
#[derive(Clone, Copy)]
pub struct Goal {
    tolerance: Tolerance,
    /// This rank's share of the squared norm of the field that the solution corrects.
    pub own_square: f64,
    /// The norm of a part of the solution that was guessed beforehand.
    guessed: f64,
}

impl Goal {
    pub fn new(tolerance: Tolerance, own_square: f64) -> Self {
        Self { tolerance, own_square, guessed: 0.0 }
    }

    pub fn after_guess(self, guessed: f64) -> Self {
        Self { guessed, ..self }
    }

    pub fn accuracy(self, scale: f64) -> Accuracy {
        let Tolerance { of_field, of_correction } = self.tolerance;
        Accuracy { tolerance: of_field, reduction: of_correction, scale, known: self.guessed }
    }
}

/// How far a preconditioner can be trusted.
#[derive(Clone, Copy)]
pub enum Quality {
    Approximate,
    /// A factor or its equal, with the share of the error that it leaves, if that is known.
    Direct(Option<f64>),
}

impl LinearSolver {
    pub fn new(world: World, prefix: &'static str, method: Method, lanes: usize) -> Result<Self> {
        Ok(Self {
            world,
            prefix,
            krylov: ShellSolver::new(world, prefix, method, lanes)?,
            method,
            anderson: Anderson::default(),
            buffers: Default::default(),
            renewal: Renewal::default(),
            count: Count::default(),
        })
    }

    /// Of the preconditioner on the matrix that [`Self::renewal`] was last told of. The user's options are for the
    /// Krylov method, so with any of them it always runs.
    pub fn quality<const D: usize>(&self, preconditioner: &dyn Preconditioner<D>) -> Quality {
        let contraction = preconditioner.contraction().filter(|_| self.renewal.is_exact());
        if (preconditioner.is_direct() || contraction.is_some()) && !self.krylov.is_customised() {
            Quality::Direct(contraction)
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
            Quality::Direct(contraction) => {
                self.anderson.reset();
                self.refine(system, contraction, (right, solution), goal)?
            }
            Quality::Approximate if goal.tolerance.is_loose(self.method != Method::Gmres) && !self.krylov.is_customised() => {
                self.anderson.reset_to_depth(if self.method == Method::EnergyCg { usize::MAX } else { SHORT_MEMORY });
                self.refine(system, None, (right, solution), goal)?
            }
            Quality::Approximate => {
                let scale = self.world.sum([goal.own_square])[0].sqrt();
                self.krylov.solve(system, right, solution, goal.accuracy(scale))?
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
        let energy_norm = self.method == Method::EnergyCg;
        let square = |residual: &[Lane], correction: &[Lane]| {
            simd::dot(if energy_norm { residual } else { correction }, correction)
        };
        self.krylov.apply_preconditioner(system, right, solution)?;
        let [first, scale] = self.world.sum([square(right, solution), goal.own_square]).map(|sum| sum.abs().sqrt());
        let (target, mut last) = (goal.accuracy(scale).target(first), first);
        if first * contraction.unwrap_or(1.0) <= target {
            return Ok(1);
        }
        self.buffers.iter_mut().for_each(|buffer| buffer.resize(right.len(), Lane::ZERO));
        let [residual, correction] = &mut self.buffers;
        correction.copy_from_slice(solution);
        for iteration in 2..=MOST_REFINEMENTS {
            // A measured factor contracts far too fast to gain from acceleration.
            if contraction.is_none() {
                self.anderson.accelerate(self.world, &mut [&mut *solution], correction);
            }
            system.multiply(solution, residual);
            simd::subtract_from(right, residual);
            self.krylov.apply_preconditioner(system, residual, correction)?;
            simd::add_scaled(solution, 1.0, correction);
            let size = self.world.sum([square(residual, correction)])[0].abs().sqrt();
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
