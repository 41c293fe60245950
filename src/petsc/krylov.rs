//! KSP objects, our stopping rule, and solvers for assembled matrices.

use super::vector::Ports;
use super::{Matrix, c_string, check, check_options, ffi, has_option, petsc_bool};
use crate::error::{Error, Result};
use crate::parallel::{World, holding_sigterm};
use std::cell::Cell;
use std::ffi::{CStr, c_void};
use std::ptr::null_mut;

const MAX_ITERATIONS: ffi::PetscInt = 2000;
/// A recirculating steady flow takes up to 100 iterations, and stalls on any shorter recurrence. PETSc allocates
/// only the vectors that it comes to use.
const RESTART: ffi::PetscInt = 150;
/// A residual this small loses its digits in a single-precision preconditioner.
const UNDERFLOW: f64 = 1e-24;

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

/// When to stop, unless the user sets `ksp_rtol` or `ksp_atol`.
#[derive(Clone, Copy, Default)]
pub struct Accuracy {
    /// The error allowed, relative to `scale` or to the whole solution, whichever is larger.
    pub tolerance: f64,
    /// The same, relative to the whole solution alone. A guess is always improved, short of round-off:
    /// extrapolation in time would otherwise grow an error that is never corrected up to the tolerance.
    pub reduction: f64,
    /// The size of the field being corrected, and of a part of the solution that is known already, in the method's
    /// norm.
    pub scale: f64,
    pub known: f64,
}

impl Accuracy {
    pub fn relative(tolerance: f64) -> Self {
        Self { tolerance, reduction: tolerance, scale: 0.0, known: 0.0 }
    }

    /// `first` is the norm of the first residual.
    pub fn target(self, first: f64) -> f64 {
        let whole = first.hypot(self.known);
        let wanted = (self.tolerance * self.scale).min(self.reduction * whole);
        wanted.max(self.tolerance * whole).max(1e-15 * self.scale).max(UNDERFLOW)
    }
}

#[derive(Default)]
struct Progress {
    accuracy: Cell<Accuracy>,
    target: Cell<f64>,
    give_up_after: Cell<ffi::PetscInt>,
}

unsafe extern "C" fn test_convergence(
    _: ffi::KSP,
    iteration: ffi::PetscInt,
    norm: f64,
    reason: *mut ffi::KSPConvergedReason,
    context: *mut c_void,
) -> ffi::PetscErrorCode {
    // SAFETY: the context is the boxed `Progress` of the `Krylov` that is solving.
    let (progress, reason) = unsafe { (&*context.cast::<Progress>(), &mut *reason) };
    if iteration == 0 {
        progress.target.set(progress.accuracy.get().target(norm));
    }
    *reason = if !norm.is_finite() {
        ffi::KSP_DIVERGED_NANORINF
    } else if norm <= progress.target.get() {
        ffi::KSP_CONVERGED_ATOL
    } else if iteration >= progress.give_up_after.get() {
        ffi::KSP_DIVERGED_ITS
    } else {
        ffi::KSP_CONVERGED_ITERATING
    };
    0
}

pub(super) struct Krylov {
    handle: ffi::KSP,
    prefix: &'static str,
    progress: Box<Progress>,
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
        let mut krylov = Self { handle: null_mut(), prefix, progress: Box::default() };
        krylov.give_up_after(None);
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
            if !has_option(prefix, "ksp_rtol") && !has_option(prefix, "ksp_atol") {
                let context = (&raw const *krylov.progress).cast_mut().cast();
                check(ffi::KSPSetConvergenceTest(ksp, Some(test_convergence), context, None))?;
            }
            check(ffi::KSPGetPC(ksp, &mut preconditioner))?;
            configure(preconditioner)?;
            check_options(ffi::KSPSetFromOptions(ksp), &format!("-{prefix}*"))?;
        }
        Ok(krylov)
    }

    pub fn give_up_after(&self, iterations: Option<usize>) {
        self.progress.give_up_after.set(iterations.map_or(ffi::PetscInt::MAX, |count| count as _));
    }

    /// Returns the iteration count. PETSc reports success even without convergence, so ask why it stopped.
    pub fn solve(&self, ports: &Ports, right: &[f64], solution: &mut [f64], accuracy: Accuracy) -> Result<usize> {
        self.progress.accuracy.set(accuracy);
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

    pub fn solve(&self, right: &[f64], solution: &mut [f64], accuracy: Accuracy) -> Result<usize> {
        let mut solve = || self.krylov.solve(&self.matrix.forward, right, solution, accuracy);
        // The first solve builds the preconditioner, and PETSc's factorisations may call METIS.
        if self.is_set_up.replace(true) { solve() } else { holding_sigterm(solve) }
    }
}
