//! The viscous operator of one batch as a dense matrix.

use super::{Viscosity, Wall};
use crate::element::{dual_faces, interleaved, weighted};
use crate::operator::ElementMatrix;
use crate::simd::{Lane, Packet, Scratch, Tensor, Vector, vectorised};
use crate::space::{at, part, span};
use faer::Mat;

/// A sub-cell's basis at the points of a rule, to find blocks with coefficients that vary from point to point.
pub struct Columns {
    /// A column for each function, with a few values for each point.
    trials: Mat<f64>,
    test: Tensor,
}

impl Columns {
    pub fn new(trials: &[Mat<f64>], tests: &[Mat<f64>], weights: &[f64]) -> Self {
        let tests: Vec<_> = tests.iter().map(|part| weighted(part.as_ref(), weights)).collect();
        Self { trials: interleaved(trials), test: interleaved(&tests).transpose().into() }
    }

    /// `value v - conormal . grad v` at the points of a face, for each function `v` in turn.
    #[inline(always)]
    fn fluxes<const D: usize>(&self, coefficients: impl Fn(usize) -> (Lane, Vector<D>)) -> Scratch<Lane> {
        let count = self.test.columns();
        let mut fluxes = Scratch::<Lane>::new(self.trials.ncols() * count);
        for point in 0..count {
            let (value, conormal) = coefficients(point);
            for (trial, fluxes) in fluxes.chunks_exact_mut(count).enumerate() {
                let sample = &self.trials.col_as_slice(trial)[span(point, D + 1)];
                let mut flux = value * sample[0];
                for axis in 0..D {
                    flux = flux.plus_product(-conormal[axis], Lane::splat(sample[1 + axis]));
                }
                fluxes[point] = flux;
            }
        }
        fluxes
    }

    /// The block of those, column by column.
    #[inline(always)]
    fn tested(&self, fluxes: &[Lane]) -> Scratch<Lane> {
        let mut block = Scratch::<Lane>::new(self.test.rows().pow(2));
        for (column, fluxes) in block.chunks_mut(self.test.rows()).zip(fluxes.chunks(self.test.columns())) {
            self.test.apply(fluxes, column);
        }
        block
    }
}

/// `block += direct + theta mirrored^T`, where the block is stored by rows and the others by columns.
#[inline(always)]
fn add_halves(block: &mut [Lane], direct: &[Lane], theta: f64, mirrored: &[Lane]) {
    let size = block.len().isqrt();
    for (test, (row, mirrored)) in block.chunks_exact_mut(size).zip(mirrored.chunks_exact(size)).enumerate() {
        for (trial, (entry, &mirrored)) in row.iter_mut().zip(mirrored).enumerate() {
            *entry += direct[trial * size + test] + mirrored * theta;
        }
    }
}

impl<const D: usize> Viscosity<D> {
    pub fn add_interior_matrix(&self, batch: usize, factor: Lane, matrix: &mut ElementMatrix) {
        if self.space.is_curved(batch) {
            vectorised(
                #[inline(always)]
                || self.add_curved_matrix(batch, factor, matrix),
            );
        } else {
            self.add_straight_matrix(batch, factor, matrix);
        }
    }

    /// A straight cell's blocks are universal tensors times its geometric coefficients.
    fn add_straight_matrix(&self, batch: usize, factor: Lane, matrix: &mut ElementMatrix) {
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

    /// The symmetry term is the transpose of the flux's, so each takes its share of the penalty, and only one is found.
    #[inline(always)]
    fn add_curved_matrix(&self, batch: usize, factor: Lane, matrix: &mut ElementMatrix) {
        let (modes, theta, on_face) = (self.space.element.modes, f64::from(self.symmetric), &self.tables.face_columns);
        let mut own = Scratch::<Lane>::new((D + 1) * modes * modes);
        for (side, block) in own.chunks_mut(modes * modes).enumerate() {
            self.set_curved_volume(batch, side, block);
        }
        for (index, subs) in dual_faces(D).iter().enumerate() {
            let faces = part(&self.faces[batch], index, dual_faces(D).len());
            let mut across = [Scratch::new(0), Scratch::new(0)];
            for (trial, across) in across.iter_mut().enumerate() {
                let fluxes = on_face[subs[trial].face].fluxes(
                    #[inline(always)]
                    |point| (faces[point].penalty * (1.0 + theta).recip(), faces[point].conormals[trial] * 0.5),
                );
                let half = on_face[subs[trial].face].tested(&fluxes);
                add_halves(&mut own[span(subs[trial].side, modes * modes)], &half, theta, &half);
                *across = on_face[subs[1 - trial].face].tested(&fluxes);
            }
            for [test, trial] in [[0, 1], [1, 0]] {
                let mut block = Scratch::<Lane>::zeroed(modes * modes);
                add_halves(&mut block, &across[trial], theta, &across[test]);
                matrix.add_isotropic([subs[test].side * modes, subs[trial].side * modes], modes, -factor, &block);
            }
        }
        for (side, block) in own.chunks(modes * modes).enumerate() {
            matrix.add_isotropic([side * modes; 2], modes, factor, block);
        }
    }

    /// `(grad w, grad v)` on one sub-cell.
    #[inline(always)]
    fn set_curved_volume(&self, batch: usize, side: usize, block: &mut [Lane]) {
        let (Columns { trials, test }, metrics) =
            (&self.tables.volume_columns, part(&self.volumes[batch], side, D + 1));
        let mut fluxes = Scratch::<Vector<D>>::new(metrics.len());
        for (trial, column) in block.chunks_mut(test.rows()).enumerate() {
            let slopes = trials.col_as_slice(trial).as_chunks::<D>().0;
            for ((flux, metric), slopes) in fluxes.iter_mut().zip(metrics).zip(slopes) {
                *flux = metric.0[0] * slopes[0];
                for (&column, &slope) in metric.0.iter().zip(slopes).skip(1) {
                    *flux = flux.plus_product(column, Lane::splat(slope));
                }
            }
            test.apply(Vector::lanes(&fluxes), column);
        }
    }

    /// A given velocity treats all components alike, and slip couples them.
    pub(super) fn add_boundary_matrix(&self, batch: usize, factor: Lane, matrix: &mut ElementMatrix) {
        let modes = self.space.element.modes;
        for (side, kinds) in self.space.kinds(batch).into_iter().flatten().enumerate() {
            if kinds.fixed != Lane::ZERO {
                let block = self.wall_block([batch, side], |_| [kinds.fixed, Lane::ZERO]);
                matrix.add_isotropic([side * modes; 2], modes, factor, &block);
            }
            for (test, trial) in (0..D * D).map(|pair| (pair / D, pair % D)).filter(|_| kinds.slip != Lane::ZERO) {
                let block = self.wall_block([batch, side], |wall| {
                    [wall.normal[test] * wall.normal[trial], wall.bend.0[trial][test]].map(|share| share * kinds.slip)
                });
                for (row, entries) in (side * modes..).zip(block.chunks(modes)) {
                    for (column, &entry) in (side * modes..).zip(entries) {
                        matrix.add_component::<D>(D * row + test, D * column + trial, entry * factor);
                    }
                }
            }
        }
    }

    /// Between two components on one side. `shares(wall)` gives the entries of the constraint and of the bend.
    fn wall_block(&self, [batch, side]: [usize; 2], shares: impl Fn(&Wall<D>) -> [Lane; 2]) -> Scratch<Lane> {
        let (columns, walls) = (&self.tables.face_columns[D], self.walls(batch, side));
        let (theta, mut block) = (f64::from(self.symmetric), Scratch::<Lane>::zeroed(self.space.element.modes.pow(2)));
        vectorised(
            #[inline(always)]
            || {
                let half = columns.tested(&columns.fluxes(
                    #[inline(always)]
                    |point| {
                        let wall = at(walls, point);
                        let [constrained, bend] = shares(wall);
                        ((wall.penalty * constrained - bend) * (1.0 + theta).recip(), wall.conormal * constrained)
                    },
                ));
                add_halves(&mut block, &half, theta, &half);
            },
        );
        block
    }
}
