//! The viscous operator of one batch as a dense matrix.

use super::Viscosity;
use crate::element::dual_faces;
use crate::operator::ElementMatrix;
use crate::simd::{Lane, Packet, Scratch, Vector};
use crate::space::span;

impl<const D: usize> Viscosity<D> {
    /// A straight cell's blocks are universal tensors times its geometric coefficients.
    pub fn add_interior_matrix(&self, batch: usize, factor: f64, matrix: &mut ElementMatrix) {
        if self.space.is_curved(batch) {
            return matrix
                .add_isotropic_columns::<Vector<D>>(|unit, columns| self.add_interior(batch, factor, unit, columns));
        }
        let modes = self.space.element.modes;
        let (mut own, mut across) =
            (Scratch::<Lane>::new((D + 1) * modes * modes), Scratch::<Lane>::new(modes * modes));
        for (block, metric) in own.chunks_mut(modes * modes).zip(&self.volumes[batch]) {
            self.tables.volume_block.apply(Vector::lanes(&metric.0), block);
        }
        for (subs, face) in dual_faces(D).iter().zip(&self.faces[batch]) {
            for [test, trial] in [[0, 0], [0, 1], [1, 0], [1, 1]] {
                let mut coefficients = [face.penalty; 7];
                coefficients[1..][..2 * D]
                    .copy_from_slice(Vector::lanes(&[face.conormals[test], face.conormals[trial]]));
                let (tensor, coefficients) =
                    (&self.tables.face_blocks[subs[test].face][subs[trial].face], &coefficients[..=2 * D]);
                if test == trial {
                    tensor.add(coefficients, &mut own[span(subs[test].side, modes * modes)]);
                } else {
                    tensor.apply(coefficients, &mut across);
                    matrix.add_isotropic([subs[test].side * modes, subs[trial].side * modes], modes, -factor, &across);
                }
            }
        }
        for (side, block) in own.chunks(modes * modes).enumerate() {
            matrix.add_isotropic([side * modes; 2], modes, factor, block);
        }
    }

    pub(super) fn add_boundary_matrix(&self, batch: usize, factor: f64, matrix: &mut ElementMatrix) {
        if self.space.kinds(batch).is_none() {
            return;
        }
        let (width, len) = (D * self.space.element.modes, self.space.element.velocity_len());
        // Boundary terms stay within a sub-cell, so one product gives a column of each.
        for column in 0..width {
            let (mut unit, mut result) = (Scratch::<Vector<D>>::zeroed(len), Scratch::<Vector<D>>::zeroed(len));
            (0..D + 1).for_each(|side| Vector::lanes_mut(&mut unit)[side * width + column] = Lane::ONE);
            self.add_boundary(batch, factor, Some(&unit), None, &mut result);
            for (row, &entry) in Vector::lanes(&result).iter().enumerate() {
                matrix.add_component::<D>(row, row / width * width + column, entry);
            }
        }
    }
}
