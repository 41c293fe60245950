//! Solves a preconditioned system from zero: by PETSc's Krylov methods, or with a factor by iterative refinement.
//!
//! Every system is posed for a correction, with its residual in double precision. One application of a fresh
//! factor leaves about 1e-7 of that correction, which in most steps already meets the tolerance.

use super::anderson::{Anderson, remaining_error};
use super::{Preconditioner, Renewal};
use crate::error::{Error, Result};
use crate::parallel::World;
use crate::petsc::{LinearSystem, Method, Scale, ShellSolver, Stop};
use crate::simd::{self, Lane, Packet};

/// With implicit convection, the share of the guess's error that a solve may leave. The step's own error is about
/// an eighth of the guess's, and extrapolation magnifies what is left up to fifteen times.
pub const ROUGH: f64 = 0.04;
const MOST_REFINEMENTS: usize = 200;

pub struct LinearSolver {
    world: World,
    prefix: &'static str,
    krylov: ShellSolver,
    method: Method,
    anderson: Anderson,
    buffers: [Vec<Lane>; 3],
    pub renewal: Renewal,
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
        })
    }

    /// Of the preconditioner on the matrix that [`Self::renewal`] was last told of. The user's settings are for the
    /// Krylov method, so with any of them it always runs.
    pub fn quality<const D: usize>(&self, preconditioner: &dyn Preconditioner<D>) -> Quality {
        let contraction = preconditioner.contraction().filter(|_| self.renewal.is_exact());
        if (preconditioner.is_direct() || contraction.is_some()) && !self.krylov.is_customised() {
            Quality::Direct(contraction)
        } else {
            Quality::Approximate
        }
    }

    /// Limits the iterations of the Krylov method from now on.
    pub fn give_up_after(&self, iterations: usize) {
        self.krylov.give_up_after(iterations);
    }

    /// Returns the iteration count. [`Stop::Reduce`] always takes the Krylov method.
    pub fn solve(
        &mut self,
        system: &mut dyn LinearSystem,
        quality: Quality,
        right: &[Lane],
        solution: &mut [Lane],
        stop: Stop,
        scale: Scale,
    ) -> Result<usize> {
        let is_customised = self.krylov.is_customised();
        // A loose solve takes so few iterations that the one which KSP spends on its last norm would count.
        let is_brief =
            |share: f64| matches!(quality, Quality::Direct(_)) || (self.method != Method::Gmres && share >= ROUGH);
        match stop {
            Stop::Once if is_customised => self.krylov.solve(system, right, solution, Stop::Reduce(ROUGH), scale),
            Stop::Once => self.krylov.apply_preconditioner(system, right, solution).map(|()| 1),
            Stop::Within { of_correction, .. } if is_brief(of_correction) && !is_customised => {
                self.solve_briefly(system, quality, right, solution, stop, scale)
            }
            _ => self.krylov.solve(system, right, solution, stop, scale),
        }
    }

    /// This rank's share of the squared norm of a `correction`, which was found for `residual`.
    fn square(method: Method, residual: &[Lane], correction: &[Lane]) -> f64 {
        simd::dot(if method == Method::EnergyCg { residual } else { correction }, correction)
    }

    /// The loop is ours, and KSP only applies the preconditioner. So every application goes into the solution, the
    /// last one too.
    fn solve_briefly(
        &mut self,
        system: &mut dyn LinearSystem,
        quality: Quality,
        right: &[Lane],
        solution: &mut [Lane],
        stop: Stop,
        scale: Scale,
    ) -> Result<usize> {
        self.krylov.apply_preconditioner(system, right, solution)?;
        let squares = [Self::square(self.method, right, solution), scale.own_square];
        let [first, field] = self.world.sum(squares).map(|sum| sum.abs().sqrt());
        let sizes = Sizes { first, last: first, target: stop.target(first, scale.guessed, field) };
        let iterations = match quality {
            Quality::Direct(Some(contraction)) if first * contraction <= sizes.target => Some(1),
            _ if first <= sizes.target => Some(1),
            // A measured factor contracts far too fast to gain from acceleration.
            Quality::Direct(contraction) => self.refine(system, contraction.is_none(), right, solution, sizes)?,
            Quality::Approximate => self.conjugate_gradients(system, right, solution, sizes)?,
        };
        iterations
            .ok_or_else(|| Error::Solver(format!("the {} solver did not converge", self.prefix.trim_end_matches('_'))))
    }

    /// Goes on from the first application, which is in `solution`.
    fn refine(
        &mut self,
        system: &mut dyn LinearSystem,
        accelerated: bool,
        right: &[Lane],
        solution: &mut [Lane],
        mut sizes: Sizes,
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
            if let Some(converged) = sizes.judge(square) {
                return Ok(converged.then_some(iteration));
            }
        }
        Ok(None)
    }

    /// Likewise. The last correction is taken with the step length of the one before.
    fn conjugate_gradients(
        &mut self,
        system: &mut dyn LinearSystem,
        right: &[Lane],
        solution: &mut [Lane],
        mut sizes: Sizes,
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
            if let Some(converged) = sizes.judge(square) {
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
struct Sizes {
    first: f64,
    last: f64,
    target: f64,
}

impl Sizes {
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
