//! Distributed sparse matrices.

use super::vector::Ports;
use super::{check, ffi, index, petsc_bool};
use crate::error::Result;
use crate::parallel::World;
use std::ptr::{null, null_mut};

/// An owned PETSc matrix of any type.
pub(super) struct Handle(pub ffi::Mat);

impl Drop for Handle {
    fn drop(&mut self) {
        // SAFETY: the handle is ours, or null.
        unsafe { ffi::MatDestroy(&mut self.0) };
    }
}

/// A matrix being filled. Ranks own consecutive ranges of rows and of columns.
pub struct Assembly {
    world: World,
    handle: Handle,
    shape: [usize; 2],
    block: usize,
    indices: Vec<ffi::PetscInt>,
}

impl Assembly {
    /// `shape` counts this rank's rows and columns. `room` gives, for each row of blocks, how many
    /// blocks to expect in this rank's columns and in the others.
    pub fn new(world: World, shape: [usize; 2], block: usize, room: impl Fn(usize) -> [usize; 2]) -> Result<Self> {
        const DETERMINE: ffi::PetscInt = -1;
        let columns = [shape[1], world.offset(shape[1]).1 - shape[1]];
        index(columns[0] + columns[1])?;
        let [own, others]: [Vec<_>; 2] = [0, 1].map(|part| {
            (0..shape[0] / block).map(|row| room(row)[part].min(columns[part] / block) as ffi::PetscInt).collect()
        });
        let mut handle = Handle(null_mut());
        // SAFETY: the counts have one entry per row of blocks.
        unsafe {
            check(ffi::MatCreate(world.raw(), &mut handle.0))?;
            check(ffi::MatSetSizes(handle.0, index(shape[0])?, index(shape[1])?, DETERMINE, DETERMINE))?;
            check(ffi::MatSetType(handle.0, c"aij".as_ptr()))?;
            check(ffi::MatSetBlockSize(handle.0, index(block)?))?;
            check(ffi::MatXAIJSetPreallocation(
                handle.0,
                index(block)?,
                own.as_ptr(),
                others.as_ptr(),
                null(),
                null(),
            ))?;
            check(ffi::MatSetOption(handle.0, ffi::MAT_NEW_NONZERO_ALLOCATION_ERR, petsc_bool(false)))?;
        }
        Ok(Self { world, handle, shape, block, indices: Vec::new() })
    }

    /// Adds a dense block, given row by row, at global indices.
    pub fn add(
        &mut self,
        rows: impl IntoIterator<Item = usize>,
        columns: impl IntoIterator<Item = usize>,
        values: &[f64],
    ) {
        self.indices.clear();
        self.indices.extend(rows.into_iter().map(|row| row as ffi::PetscInt));
        let height = self.indices.len();
        self.indices.extend(columns.into_iter().map(|column| column as ffi::PetscInt));
        let (rows, columns) = self.indices.split_at(height);
        assert_eq!(values.len(), rows.len() * columns.len());
        // SAFETY: the lengths agree, and PETSc checks the indices.
        let code = unsafe {
            let (height, width) = (rows.len() as _, columns.len() as _);
            ffi::MatSetValues(
                self.handle.0,
                height,
                rows.as_ptr(),
                width,
                columns.as_ptr(),
                values.as_ptr(),
                ffi::ADD_VALUES,
            )
        };
        check(code).expect("the indices lie inside the matrix");
    }

    pub fn finish(self) -> Result<Matrix> {
        // SAFETY: the matrix is valid, and every rank is here.
        unsafe {
            check(ffi::MatAssemblyBegin(self.handle.0, ffi::MAT_FINAL_ASSEMBLY))?;
            check(ffi::MatAssemblyEnd(self.handle.0, ffi::MAT_FINAL_ASSEMBLY))?;
        }
        let [rows, columns] = self.shape;
        let forward = Ports::new(self.world, [columns, rows], self.block)?;
        let backward = Ports::new(self.world, [rows, columns], self.block)?;
        Ok(Matrix { handle: self.handle, forward, backward })
    }
}

pub struct Matrix {
    pub(super) handle: Handle,
    pub(super) forward: Ports,
    backward: Ports,
}

impl Matrix {
    pub fn multiply(&self, input: &[f64], output: &mut [f64]) -> Result<()> {
        // SAFETY: the vectors have this matrix's layout.
        self.forward.lend(input, output, |x, y| unsafe { ffi::MatMult(self.handle.0, x, y) })
    }

    pub fn multiply_transposed(&self, input: &[f64], output: &mut [f64]) -> Result<()> {
        // SAFETY: the vectors have the transposed layout.
        self.backward.lend(input, output, |x, y| unsafe { ffi::MatMultTranspose(self.handle.0, x, y) })
    }
}
