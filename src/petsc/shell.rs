//! KSP on a system whose product and preconditioner are Rust code.

use super::krylov::Krylov;
use super::matrix::Handle;
use super::vector::Ports;
use super::{Method, Scale, Stop, check, ffi, has_option, index, is_customised};
use crate::error::{Error, Result};
use crate::parallel::World;
use crate::simd::{LANES, Lane, Packet};
use bytemuck::{cast_slice, cast_slice_mut};
use std::ffi::c_void;
use std::ptr::{NonNull, null, null_mut};

pub trait LinearSystem {
    fn multiply(&mut self, input: &[Lane], output: &mut [Lane]);
    fn precondition(&mut self, residual: &[Lane], correction: &mut [Lane]) -> Result<()>;
}

/// What the callbacks see.
struct Context {
    /// Set for the length of one solve.
    system: Option<NonNull<dyn LinearSystem>>,
    lanes: usize,
    /// PETSc's work vectors may not be aligned for SIMD; these copies are.
    aligned: [Vec<Lane>; 2],
    failure: Option<Error>,
}

impl Context {
    /// # Safety
    /// `self.system` must be alive, and both vectors must be distinct and of `self.lanes` lanes.
    unsafe fn call(
        &mut self,
        [input, output]: [ffi::Vec; 2],
        map: impl FnOnce(&mut dyn LinearSystem, &[Lane], &mut [Lane]) -> Result<()>,
    ) -> ffi::PetscErrorCode {
        let (mut from, mut to, length) = (null(), null_mut(), self.lanes * LANES);
        // SAFETY: by the caller's promise; the arrays are restored after their last use.
        unsafe {
            ffi::VecGetArrayRead(input, &mut from);
            ffi::VecGetArray(output, &mut to);
            let system = self.system.expect("callbacks run only during a solve").as_mut();
            let outcome = if length == 0 {
                map(system, &[], &mut [])
            } else {
                let (from, to) = (std::slice::from_raw_parts(from, length), std::slice::from_raw_parts_mut(to, length));
                let [input_copy, output_copy] = &mut self.aligned;
                let from = bytemuck::try_cast_slice(from).unwrap_or_else(|_| {
                    input_copy.resize(self.lanes, Lane::ZERO);
                    cast_slice_mut(input_copy).copy_from_slice(from);
                    input_copy
                });
                if let Ok(to) = bytemuck::try_cast_slice_mut(to) {
                    map(system, from, to)
                } else {
                    output_copy.resize(self.lanes, Lane::ZERO);
                    map(system, from, output_copy).map(|()| to.copy_from_slice(cast_slice(output_copy)))
                }
            };
            ffi::VecRestoreArrayRead(input, &mut from);
            ffi::VecRestoreArray(output, &mut to);
            self.failure = outcome.err();
        }
        self.failure.is_some().into()
    }
}

unsafe extern "C" fn multiply(matrix: ffi::Mat, input: ffi::Vec, output: ffi::Vec) -> ffi::PetscErrorCode {
    let mut context: *mut Context = null_mut();
    // SAFETY: PETSc calls this inside `ShellSolver::run`, with the context that it was given.
    unsafe {
        ffi::MatShellGetContext(matrix, (&raw mut context).cast());
        (*context).call([input, output], |system, input, output| {
            system.multiply(input, output);
            Ok(())
        })
    }
}

unsafe extern "C" fn precondition(shell: ffi::PC, input: ffi::Vec, output: ffi::Vec) -> ffi::PetscErrorCode {
    let mut context: *mut Context = null_mut();
    // SAFETY: as in `multiply`.
    unsafe {
        ffi::PCShellGetContext(shell, (&raw mut context).cast());
        (*context).call([input, output], |system, input, output| system.precondition(input, output))
    }
}

pub struct ShellSolver {
    iterative: Krylov,
    /// Of type `preonly`, with the user's monitors. There is none if the user has customised the iteration, which must
    /// then always run.
    direct: Option<Krylov>,
    ports: Ports,
    _matrix: Handle,
    /// From `Box::into_raw`, because PETSc holds the same pointer.
    context: *mut Context,
}

impl ShellSolver {
    pub fn new(world: World, prefix: &'static str, method: Method, lanes: usize) -> Result<Self> {
        const DETERMINE: ffi::PetscInt = -1;
        type Product = unsafe extern "C" fn(ffi::Mat, ffi::Vec, ffi::Vec) -> ffi::PetscErrorCode;
        if has_option(prefix, "pc_type") {
            return Err(Error::Input(format!(
                "-{prefix}pc_type cannot be used, since that matrix is never assembled: use -{prefix}ksp_* options, or -pressure_pc_type"
            )));
        }
        let length = index(lanes * LANES)?;
        let context = Context { system: None, lanes, aligned: Default::default(), failure: None };
        let context = Box::into_raw(Box::new(context));
        let mut matrix = Handle(null_mut());
        // SAFETY: the context outlives the matrix, and PETSc calls the product with its true type.
        unsafe {
            check(ffi::MatCreateShell(
                world.raw(),
                length,
                length,
                DETERMINE,
                DETERMINE,
                context.cast(),
                &mut matrix.0,
            ))?;
            let product = std::mem::transmute::<Product, unsafe extern "C" fn()>(multiply);
            check(ffi::MatShellSetOperation(matrix.0, ffi::MATOP_MULT, Some(product)))?;
        }
        // SAFETY: the context outlives the preconditioner.
        let configure = |shell: ffi::PC| unsafe {
            check(ffi::PCSetType(shell, c"shell".as_ptr()))?;
            check(ffi::PCShellSetContext(shell, context.cast::<c_void>()))?;
            check(ffi::PCShellSetApply(shell, Some(precondition)))
        };
        Ok(Self {
            iterative: Krylov::new(world, prefix, method, matrix.0, configure)?,
            direct: (!is_customised(prefix))
                .then(|| Krylov::new(world, prefix, Method::Once, matrix.0, configure))
                .transpose()?,
            ports: Ports::new(world, [lanes * LANES; 2], 1)?,
            _matrix: matrix,
            context,
        })
    }

    pub fn is_customised(&self) -> bool {
        self.direct.is_none()
    }

    pub fn give_up_after(&self, iterations: usize) {
        self.iterative.give_up_after(iterations);
    }

    /// Iterates from zero, and returns the iteration count.
    pub fn solve(
        &mut self,
        system: &mut dyn LinearSystem,
        right: &[Lane],
        solution: &mut [Lane],
        stop: Stop,
        scale: Scale,
    ) -> Result<usize> {
        self.run(&self.iterative, system, right, solution, stop, scale)
    }

    /// Of a solver that is not customised.
    pub fn apply_preconditioner(
        &mut self,
        system: &mut dyn LinearSystem,
        right: &[Lane],
        solution: &mut [Lane],
    ) -> Result<()> {
        let direct = self.direct.as_ref().expect("a customised solver always iterates");
        self.run(direct, system, right, solution, Stop::Once, Scale::default()).map(drop)
    }

    fn run(
        &self,
        krylov: &Krylov,
        system: &mut dyn LinearSystem,
        right: &[Lane],
        solution: &mut [Lane],
        stop: Stop,
        scale: Scale,
    ) -> Result<usize> {
        // SAFETY: the erased borrow of `system` is cleared before this function returns, and no
        // reference to the context is held while PETSc runs the callbacks.
        unsafe {
            (*self.context).system =
                Some(std::mem::transmute::<NonNull<dyn LinearSystem + '_>, NonNull<dyn LinearSystem>>(system.into()));
            let outcome = krylov.solve(&self.ports, cast_slice(right), cast_slice_mut(solution), stop, scale);
            (*self.context).system = None;
            (*self.context).failure.take().map_or(outcome, Err)
        }
    }
}

impl Drop for ShellSolver {
    fn drop(&mut self) {
        // SAFETY: the pointer came from a box, and destroying a shell calls no callback.
        drop(unsafe { Box::from_raw(self.context) });
    }
}
