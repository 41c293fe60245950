//! KSP objects, our stopping rule, and solvers for assembled matrices.

use super::stop::{Scale, Stop, round_off};
use super::vector::Ports;
use super::{Matrix, c_string, check, check_options, ffi, has_option, petsc_bool};
use crate::error::{Error, Result};
use crate::parallel::{World, holding_sigterm};
use std::cell::Cell;
use std::ffi::{CStr, c_void};
use std::ptr::null_mut;

const MAX_ITERATIONS: ffi::PetscInt = 2000;
/// A sensitive steady flow stalls on a shorter recurrence. PETSc allocates only the vectors that it comes to use.
const RESTART: ffi::PetscInt = 60;

#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    /// Conjugate gradients, measuring the error in the energy norm.
    EnergyCg,
    /// Conjugate gradients, measuring the preconditioned residual.
    Cg,
    /// GMRES, measuring the preconditioned residual.
    Gmres,
    /// One application of the preconditioner.
    Once,
}

/// What the convergence test knows of a solve.
#[derive(Clone, Copy)]
struct Progress {
    stop: Stop,
    /// The norms that `stop` is relative to, and that of the first residual.
    field: f64,
    guessed: f64,
    negligible: f64,
    first: f64,
    /// The user's `ksp_rtol` and `ksp_atol`, which replace `stop`.
    given: Option<[f64; 2]>,
    give_up_after: ffi::PetscInt,
    /// If so, the norms are those of errors in the solution.
    is_gmres: bool,
}

impl Progress {
    fn is_converged(&self, iteration: ffi::PetscInt, norm: f64, solution: impl FnOnce() -> f64) -> bool {
        let target = match (self.given, self.stop) {
            (Some([relative, absolute]), _) => (relative * self.first).max(absolute),
            (None, stop) => {
                let target = |correction: f64| stop.target(correction, self.guessed, self.field).max(self.negligible);
                // Where a preconditioner overshoots, the first residual is far larger than the solution.
                let is_near = self.is_gmres && iteration > 0 && norm <= target(self.first);
                target(if is_near { solution() } else { self.first })
            }
        };
        // However loose the target, zero is no solution: an outer iteration would take it for convergence.
        norm <= round_off(self.field) || (norm <= target && (iteration > 0 || self.guessed > 0.0))
    }
}

unsafe extern "C" fn test_convergence(
    solver: ffi::KSP,
    iteration: ffi::PetscInt,
    norm: f64,
    reason: *mut ffi::KSPConvergedReason,
    context: *mut c_void,
) -> ffi::PetscErrorCode {
    // SAFETY: the context is the boxed `Progress` of the `Krylov` that is solving.
    let (progress, reason) = unsafe { (&*context.cast::<Cell<Progress>>(), &mut *reason) };
    if iteration == 0 {
        progress.set(Progress { first: norm, ..progress.get() });
    }
    let solution = || {
        let (mut vector, mut norm) = (null_mut(), f64::INFINITY);
        // SAFETY: PETSc is solving with this KSP, and owns the vector.
        unsafe {
            if ffi::KSPBuildSolution(solver, null_mut(), &mut vector) == 0 {
                ffi::VecNorm(vector, ffi::NORM_2, &mut norm);
            }
        }
        norm
    };
    *reason = if !norm.is_finite() {
        ffi::KSP_DIVERGED_NANORINF
    } else if progress.get().is_converged(iteration, norm, solution) {
        ffi::KSP_CONVERGED_ATOL
    } else if iteration >= progress.get().give_up_after {
        ffi::KSP_DIVERGED_ITS
    } else {
        ffi::KSP_CONVERGED_ITERATING
    };
    0
}

pub(super) struct Krylov {
    handle: ffi::KSP,
    world: World,
    prefix: &'static str,
    progress: Box<Cell<Progress>>,
}

impl Krylov {
    /// `configure` sets the default preconditioner; the user's options come after it.
    pub fn new(
        world: World,
        prefix: &'static str,
        method: Method,
        matrix: ffi::Mat,
        configure: impl FnOnce(ffi::PC) -> Result<()>,
    ) -> Result<Self> {
        let progress = Progress {
            stop: Stop::Once,
            field: 0.0,
            guessed: 0.0,
            negligible: 0.0,
            first: 0.0,
            given: None,
            is_gmres: method == Method::Gmres
                && !has_option(prefix, "ksp_type")
                && !has_option(prefix, "ksp_norm_type"),
            give_up_after: ffi::PetscInt::MAX,
        };
        let mut krylov = Self { handle: null_mut(), world, prefix, progress: Box::new(Cell::new(progress)) };
        let (name, norm) = match method {
            Method::EnergyCg => (c"cg", ffi::KSP_NORM_NATURAL),
            Method::Cg => (c"cg", ffi::KSP_NORM_PRECONDITIONED),
            Method::Gmres => (c"gmres", ffi::KSP_NORM_PRECONDITIONED),
            Method::Once => (c"preonly", ffi::KSP_NORM_NONE),
        };
        // SAFETY: the handles are valid, and `progress` is boxed and lives as long as the KSP.
        unsafe {
            check(ffi::KSPCreate(world.raw(), &mut krylov.handle))?;
            let (ksp, mut preconditioner) = (krylov.handle, null_mut());
            check(ffi::KSPSetOptionsPrefix(ksp, c_string(prefix).as_ptr()))?;
            check(ffi::KSPSetOperators(ksp, matrix, matrix))?;
            check(ffi::KSPSetType(ksp, name.as_ptr()))?;
            check(ffi::KSPGMRESSetRestart(ksp, RESTART))?;
            check(ffi::KSPSetTolerances(ksp, 1e-10, 1e-50, 1e8, MAX_ITERATIONS))?;
            if !has_option(prefix, "ksp_type") {
                check(ffi::KSPSetNormType(ksp, norm))?;
            }
            let context = (&raw const *krylov.progress).cast_mut().cast();
            check(ffi::KSPSetConvergenceTest(ksp, Some(test_convergence), context, None))?;
            check(ffi::KSPGetPC(ksp, &mut preconditioner))?;
            configure(preconditioner)?;
            check_options(ffi::KSPSetFromOptions(ksp), &format!("-{prefix}*"))?;
            if has_option(prefix, "ksp_rtol") || has_option(prefix, "ksp_atol") {
                let (mut relative, mut absolute) = (0.0, 0.0);
                check(ffi::KSPGetTolerances(ksp, &mut relative, &mut absolute, null_mut(), null_mut()))?;
                krylov.progress.set(Progress { given: Some([relative, absolute]), ..progress });
            }
            // Without a norm, PETSc tells the test that the residual is zero.
            let mut chosen = norm;
            if has_option(prefix, "ksp_norm_type") {
                check_options(ffi::KSPGetNormType(ksp, &mut chosen), &format!("-{prefix}*"))?;
            }
            if chosen == ffi::KSP_NORM_NONE && method != Method::Once {
                return Err(Error::Input(format!("-{prefix}ksp_norm_type none leaves no way to tell convergence")));
            }
        }
        Ok(krylov)
    }

    pub fn give_up_after(&self, iterations: usize) {
        self.progress.set(Progress { give_up_after: iterations as _, ..self.progress.get() });
    }

    /// Returns the iteration count. PETSc reports success even without convergence, so ask why it stopped.
    pub fn solve(&self, ports: &Ports, right: &[f64], solution: &mut [f64], stop: Stop, scale: Scale) -> Result<usize> {
        let field = if let Stop::Within { .. } = stop { self.world.sum([scale.own_square])[0].sqrt() } else { 0.0 };
        self.progress.set(Progress {
            stop,
            field,
            guessed: scale.guessed,
            negligible: scale.negligible,
            ..self.progress.get()
        });
        let (mut reason, mut iterations) = (0, 0);
        // SAFETY: the vectors have the operator's layout, and the table of names covers every reason.
        unsafe {
            ports.lend(right, solution, |b, x| ffi::KSPSolve(self.handle, b, x))?;
            check(ffi::KSPGetConvergedReason(self.handle, &mut reason))?;
            check(ffi::KSPGetIterationNumber(self.handle, &mut iterations))?;
            if reason < 0 {
                let why = CStr::from_ptr(*ffi::KSPConvergedReasons.offset(reason as isize)).to_string_lossy();
                let name = self.prefix.trim_end_matches('_');
                return Err(Error::Solver(format!(
                    "the {name} solver did not converge ({why} after {iterations} iterations)"
                )));
            }
        }
        Ok(iterations as usize)
    }
}

impl Drop for Krylov {
    fn drop(&mut self) {
        // SAFETY: the handle is ours, or null.
        unsafe { ffi::KSPDestroy(&mut self.handle) };
    }
}

/// KSP on an assembled matrix, with algebraic multigrid unless the options say otherwise.
pub struct SparseSolver {
    krylov: Krylov,
    matrix: Matrix,
    is_set_up: Cell<bool>,
}

impl SparseSolver {
    pub fn new(world: World, prefix: &'static str, method: Method, matrix: Matrix) -> Result<Self> {
        // SAFETY: the preconditioner is valid, and the names are C strings.
        let krylov = Krylov::new(world, prefix, method, matrix.handle.0, |preconditioner| unsafe {
            let mut hypre = petsc_bool(false);
            check(ffi::PetscHasExternalPackage(c"hypre".as_ptr(), &mut hypre))?;
            let multigrid = if hypre == petsc_bool(false) { c"gamg" } else { c"hypre" };
            check(ffi::PCSetType(preconditioner, multigrid.as_ptr()))
        })?;
        Ok(Self { krylov, matrix, is_set_up: Cell::new(false) })
    }

    /// Of a solver whose method is [`Method::Once`].
    pub fn apply(&self, right: &[f64], solution: &mut [f64]) -> Result<()> {
        self.solve(right, solution, Stop::Once, Scale::default()).map(drop)
    }

    pub fn solve(&self, right: &[f64], solution: &mut [f64], stop: Stop, scale: Scale) -> Result<usize> {
        let mut solve = || self.krylov.solve(&self.matrix.forward, right, solution, stop, scale);
        // The first solve builds the preconditioner, and PETSc's factorisations may call METIS.
        if self.is_set_up.replace(true) { solve() } else { holding_sigterm(solve) }
    }
}
