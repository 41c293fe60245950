//! The viscous operator of one batch as a dense matrix.

use super::Viscosity;
use crate::operator::ElementMatrix;
use crate::simd::{Lane, Packet, Pair, Scratch};

impl Viscosity {
    /// A straight triangle's blocks are universal tensors times its geometric coefficients.
    pub fn add_interior_matrix(&self, batch: usize, factor: f64, matrix: &mut ElementMatrix) {
        if self.space.is_curved(batch) {
            return matrix
                .add_isotropic_columns::<Pair>(|unit, columns| self.add_interior(batch, factor, unit, columns));
        }
        let modes = self.space.element.modes;
        let mut block = Scratch::<Lane>::new(modes * modes);
        for side in 0..3 {
            let (after, before) = ((side + 1) % 3, (side + 2) % 3);
            let ([xx, xy, yy], next, previous) =
                (self.volumes[batch][side], self.faces[batch][side], self.faces[batch][before]);
            let coefficients: [&[Lane]; 3] = [
                &[xx, xy, yy, next.penalty, next.own.x, next.own.y, previous.penalty, previous.next.x, previous.next.y],
                &[next.penalty, next.own.x, next.own.y, next.next.x, next.next.y],
                &[previous.penalty, previous.next.x, previous.next.y, previous.own.x, previous.own.y],
            ];
            for ((tensor, coefficients), trial) in
                self.tables.blocks.iter().zip(coefficients).zip([side, after, before])
            {
                tensor.apply(coefficients, &mut block);
                matrix.add_isotropic([side * modes, trial * modes], modes, factor, &block);
            }
        }
    }

    pub(super) fn add_boundary_matrix(&self, batch: usize, factor: f64, matrix: &mut ElementMatrix) {
        if self.space.kinds(batch).is_none() {
            return;
        }
        let (width, len) = (2 * self.space.element.modes, self.space.element.velocity_len());
        // Boundary terms stay within a sub-triangle, so one product gives a column of all three.
        for column in 0..width {
            let (mut unit, mut result) = (Scratch::<Pair>::zeroed(len), Scratch::<Pair>::zeroed(len));
            (0..3).for_each(|side| Pair::lanes_mut(&mut unit)[side * width + column] = Lane::ONE);
            self.add_boundary(batch, factor, Some(&unit), None, &mut result);
            for (row, &entry) in Pair::lanes(&result).iter().enumerate() {
                matrix.add_component(row, row / width * width + column, entry);
            }
        }
    }
}
