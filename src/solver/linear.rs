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

pub struct LinearSolver {
    world: World,
    prefix: &'static str,
    krylov: ShellSolver,
    method: Method,
    anderson: Anderson,
    buffers: [Vec<Lane>; 3],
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

    /// If so, a solve takes so few iterations that the one which KSP spends on its last norm would count.
    fn is_loose(self, method: Method) -> bool {
        self.of_correction >= 1.0 || (method != Method::Gmres && self.of_correction > 1e-2)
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
        let is_loose = goal.tolerance.is_loose(self.method) && !self.krylov.is_customised();
        let iterations = if is_loose || matches!(quality, Quality::Direct(_)) {
            self.solve_briefly((system, quality), (right, solution), goal)?
        } else {
            let scale = self.world.sum([goal.own_square])[0].sqrt();
            self.krylov.solve(system, right, solution, goal.accuracy(scale))?
        };
        self.record(iterations);
        Ok(())
    }

    pub fn record(&mut self, iterations: usize) {
        self.count.record(iterations);
        self.renewal.record(iterations);
    }

    /// This rank's share of the squared norm of a `correction`, which was found for `residual`.
    fn square(method: Method, residual: &[Lane], correction: &[Lane]) -> f64 {
        simd::dot(if method == Method::EnergyCg { residual } else { correction }, correction)
    }

    /// Without KSP. Every application of the preconditioner goes into the solution, the last one too.
    fn solve_briefly(
        &mut self,
        (system, quality): (&mut dyn LinearSystem, Quality),
        (right, solution): (&[Lane], &mut [Lane]),
        goal: Goal,
    ) -> Result<usize> {
        self.krylov.apply_preconditioner(system, right, solution)?;
        let squares = [Self::square(self.method, right, solution), goal.own_square];
        let [first, scale] = self.world.sum(squares).map(|sum| sum.abs().sqrt());
        let stop = Stop { first, last: first, target: goal.accuracy(scale).target(first) };
        let iterations = match quality {
            Quality::Direct(Some(contraction)) if first * contraction <= stop.target => Some(1),
            _ if first <= stop.target => Some(1),
            // A measured factor contracts far too fast to gain from acceleration.
            Quality::Direct(contraction) => self.refine(system, contraction.is_none(), (right, solution), stop)?,
            Quality::Approximate => self.conjugate_gradients(system, (right, solution), stop)?,
        };
        iterations
            .ok_or_else(|| Error::Solver(format!("the {} solver did not converge", self.prefix.trim_end_matches('_'))))
    }

    /// Goes on from the first application, which is in `solution`.
    fn refine(
        &mut self,
        system: &mut dyn LinearSystem,
        accelerated: bool,
        (right, solution): (&[Lane], &mut [Lane]),
        mut stop: Stop,
    ) -> Result<Option<usize>> {
        let [residual, correction, _] = &mut self.buffers;
        residual.resize(right.len(), Lane::ZERO);
        (*solution).clone_into(correction);
        self.anderson.reset();
        for iteration in 2..=MOST_REFINEMENTS {
            if accelerated {
                self.anderson.accelerate(self.world, &mut [&mut *solution], correction);
            }
            system.multiply(solution, residual);
            simd::subtract_from(right, residual);
            self.krylov.apply_preconditioner(system, residual, correction)?;
            simd::add_scaled(solution, 1.0, correction);
            let [square] = self.world.sum([Self::square(self.method, residual, correction)]);
            if let Some(converged) = stop.judge(square) {
                return Ok(converged.then_some(iteration));
            }
        }
        Ok(None)
    }

    /// Likewise. The last correction is taken with the step length of the one before.
    fn conjugate_gradients(
        &mut self,
        system: &mut dyn LinearSystem,
        (right, solution): (&[Lane], &mut [Lane]),
        mut stop: Stop,
    ) -> Result<Option<usize>> {
        let [residual, direction, work] = &mut self.buffers;
        right.clone_into(residual);
        (*solution).clone_into(direction);
        work.resize(right.len(), Lane::ZERO);
        for iteration in 2..=MOST_REFINEMENTS {
            system.multiply(direction, work);
            let [slope, curvature] = self.world.sum([simd::dot(direction, residual), simd::dot(direction, work)]);
            let length = slope / curvature;
            // At first the solution already holds one whole direction.
            simd::add_scaled(solution, length - f64::from(iteration == 2), direction);
            simd::add_scaled(residual, -length, work);
            self.krylov.apply_preconditioner(system, residual, work)?;
            let [square, energy] =
                self.world.sum([Self::square(self.method, residual, work), simd::dot(residual, work)]);
            if let Some(converged) = stop.judge(square) {
                simd::add_scaled(solution, length, work);
                return Ok(converged.then_some(iteration));
            }
            simd::add_scaled(work, energy / slope, direction);
            std::mem::swap(direction, work);
        }
        Ok(None)
    }
}

/// The sizes of the first correction and of the latest, and the error that may remain.
struct Stop {
    first: f64,
    last: f64,
    target: f64,
}

impl Stop {
    /// Whether the solve has converged, if it is over with a correction of this squared norm.
    fn judge(&mut self, square: f64) -> Option<bool> {
        // On thin cells the residual itself has no more digits than this.
        const ROUND_OFF: f64 = 1e-6;
        let size = square.abs().sqrt();
        let last = std::mem::replace(&mut self.last, size);
        if remaining_error(size, last) <= self.target || (size > 0.9 * last && size <= ROUND_OFF * self.first) {
            return Some(true);
        }
        (!size.is_finite()).then_some(false)
    }
}
