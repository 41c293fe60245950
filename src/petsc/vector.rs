//! PETSc vectors that borrow their entries from Rust slices.

use super::{check, ffi, index};
use crate::error::Result;
use crate::parallel::World;
use std::ptr::{null, null_mut};

/// The input and output of one linear map, without storage of their own.
pub struct Ports {
    vectors: [ffi::Vec; 2],
    lengths: [usize; 2],
}

impl Ports {
    pub fn new(world: World, lengths: [usize; 2], block: usize) -> Result<Self> {
        const DECIDE: ffi::PetscInt = -1;
        let mut ports = Self { vectors: [null_mut(); 2], lengths };
        for (vector, length) in ports.vectors.iter_mut().zip(lengths) {
            // SAFETY: a null array is allowed until one is placed.
            check(unsafe {
                ffi::VecCreateMPIWithArray(world.raw(), index(block)?, index(length)?, DECIDE, null(), vector)
            })?;
        }
        Ok(ports)
    }

    /// Calls `map` with the slices as vectors. It must not write to the first, nor keep either.
    pub fn lend(
        &self,
        input: &[f64],
        output: &mut [f64],
        map: impl FnOnce(ffi::Vec, ffi::Vec) -> ffi::PetscErrorCode,
    ) -> Result<()> {
        assert_eq!([input.len(), output.len()], self.lengths);
        let [from, to] = self.vectors;
        // SAFETY: the lengths match, and the arrays are taken back before the borrows end.
        unsafe {
            check(ffi::VecPlaceArray(from, input.as_ptr()))?;
            check(ffi::VecPlaceArray(to, output.as_mut_ptr()))?;
            let outcome = check(map(from, to));
            let reset = [from, to].map(|vector| ffi::VecResetArray(vector));
            outcome.and_then(|()| reset.into_iter().try_for_each(check))
        }
    }
}

impl Drop for Ports {
    fn drop(&mut self) {
        for vector in &mut self.vectors {
            // SAFETY: the handle is ours, or null.
            unsafe { ffi::VecDestroy(vector) };
        }
    }
}
