//! The universal tensors of the viscous operator.
//!
//! A *sample* is `D + 1` values at a point of a face: a field and its derivatives along the sub-cell's axes, or what
//! multiplies those of the test function.

use super::block::Columns;
use crate::element::{Element, SubFace, Table, interleaved, stacked, weighted};
use crate::simd::{Adjoint, Packet, Tensor, Vector};
use crate::space::Space;
use faer::Mat;
use std::ops::Range;

/// `grad v . n`.
#[inline(always)]
pub fn slope<T: Packet, const D: usize>(sample: &[T], conormal: Vector<D>) -> T {
    conormal.weigh(&sample[1..])
}

/// For the terms `flux . w + lift . (grad w . n)`.
#[inline(always)]
pub fn set_tested<T: Packet, const D: usize>(sample: &mut [T], flux: T, lift: T, conormal: Vector<D>) {
    sample[0] = flux;
    for axis in 0..D {
        sample[1 + axis] = lift * conormal[axis];
    }
}

/// Samples a sub-cell's field: its derivatives at each point of the volume, then a sample at each point of each
/// dual face. Rows carry the root of their weight.
pub struct Sampling {
    pub samples: Adjoint,
    pub volume_rows: usize,
    face_rows: usize,
}

pub struct Tables {
    /// With constant coefficients, orthonormal modes stand in for the points.
    straight: Sampling,
    curved: Option<Sampling>,
    pub wall_values: Tensor,
    pub wall_test: Tensor,
    pub side_derivatives: Tensor,
    /// From a straight sub-cell's metric to its block.
    pub volume_block: Tensor,
    /// By the test function's face and the trial function's: from the penalty and their two conormals to a block.
    pub face_blocks: Vec<Vec<Tensor>>,
    /// For all other blocks: in the volume, and on each dual face and then the side.
    pub volume_columns: Columns,
    pub face_columns: Vec<Columns>,
}

/// The values, and then the slopes.
fn parts(table: Table) -> Vec<Mat<f64>> {
    std::iter::once(table.values).chain(table.slopes).collect()
}

impl Tables {
    pub fn new(space: &Space, symmetric: bool) -> Self {
        let (element @ &Element { dimension, degree, ref side_rule, .. }, sub_rule) =
            (&space.element, space.product_rule());
        let slopes = element.dual_basis(&sub_rule.points).slopes;
        let on_face = |face: usize| parts(element.dual_basis(&element.on_face(face, &side_rule.points)));
        let faces: Vec<_> = (0..dimension).map(on_face).collect();

        let low = weighted(
            element.modal_basis(degree, &sub_rule.points).values.subcols(0, element.inner_modes),
            &sub_rule.weights,
        );
        let norms: Vec<f64> = (0..element.side_modes).map(|mode| element.side_mass(mode).sqrt()).collect();
        let to_side_modes = weighted(element.side_projection(degree).as_ref(), &norms);
        let slope_modes: Vec<_> = slopes.iter().map(|slopes| low.transpose() * slopes).collect();
        let face_modes: Vec<Vec<_>> =
            faces.iter().map(|face| face.iter().map(|part| &to_side_modes * part).collect()).collect();

        let rooted = |parts: &[Mat<f64>], weights: &[f64]| -> Vec<_> {
            let roots: Vec<f64> = weights.iter().map(|weight| weight.sqrt()).collect();
            parts.iter().map(|part| weighted(part.as_ref(), &roots)).collect()
        };
        let curved = (!space.curved_batches().is_empty()).then(|| {
            let faces: Vec<_> = faces.iter().map(|face| rooted(face, &side_rule.weights)).collect();
            Sampling::new(&rooted(&slopes, &sub_rule.weights), &faces)
        });
        let wall = interleaved(&parts(element.dual_basis(&side_rule.points)));
        let weights: Vec<f64> = side_rule.weights.iter().flat_map(|&weight| vec![weight; dimension + 1]).collect();
        let grams = slope_modes.iter().flat_map(|test| slope_modes.iter().map(move |trial| test.transpose() * trial));
        let between =
            |test: &Vec<_>| face_modes.iter().map(|trial| face_block(test, trial, f64::from(symmetric))).collect();
        let face_columns =
            (0..=dimension).map(on_face).map(|parts| Columns::new(&parts, &parts[..1], &side_rule.weights));
        Self {
            volume_columns: Columns::new(&slopes, &slopes, &sub_rule.weights),
            face_columns: face_columns.collect(),
            straight: Sampling::new(&slope_modes, &face_modes),
            curved,
            wall_test: weighted(wall.as_ref(), &weights).transpose().into(),
            wall_values: wall.into(),
            side_derivatives: element.side_derivatives().into(),
            volume_block: flattened(grams.collect()),
            face_blocks: face_modes.iter().map(between).collect(),
        }
    }

    pub fn sampling(&self, curved: bool) -> &Sampling {
        self.curved.as_ref().filter(|_| curved).unwrap_or(&self.straight)
    }
}

impl Sampling {
    fn new(slopes: &[Mat<f64>], faces: &[Vec<Mat<f64>>]) -> Self {
        let rows: Vec<_> =
            std::iter::once(interleaved(slopes)).chain(faces.iter().map(|face| interleaved(face))).collect();
        Self { samples: stacked(&rows).into(), volume_rows: rows[0].nrows(), face_rows: rows[1].nrows() }
    }

    /// Where a face is, among the samples of all sub-cells.
    #[inline(always)]
    pub fn face(&self, SubFace { side, face }: SubFace) -> Range<usize> {
        let start = side * self.samples.forward.rows() + self.volume_rows + face * self.face_rows;
        start..start + self.face_rows
    }
}

/// `penalty <w, v> - <w, grad v . n> / 2 - theta <grad w . n, v> / 2`, each with its own outward normal.
fn face_block(test: &[Mat<f64>], trial: &[Mat<f64>], theta: f64) -> Tensor {
    let lifts = test[1..].iter().map(|slopes| slopes.transpose() * &trial[0] * (-0.5 * theta));
    let fluxes = trial[1..].iter().map(|slopes| test[0].transpose() * slopes * -0.5);
    flattened(std::iter::once(test[0].transpose() * &trial[0]).chain(lifts).chain(fluxes).collect())
}

/// A column for each block.
fn flattened(blocks: Vec<Mat<f64>>) -> Tensor {
    let size = blocks[0].ncols();
    Mat::from_fn(size * size, blocks.len(), |pair, term| blocks[term][(pair / size, pair % size)]).into()
}
