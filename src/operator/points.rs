//! A rule on each sub-cell, for the terms whose coefficients vary from point to point. Points go sub-cell by sub-cell.

use super::ElementMatrix;
use crate::element::Rule;
use crate::simd::{Adjoint, Lane, Matrix, Packet, Scratch, Tensor, Vector, vectorised};
use crate::space::{Geometry, Shape, Space, span};
use faer::Mat;

pub struct Points {
    pub rule: Rule,
    shape: Shape,
    values: Adjoint,
    /// From a coefficient at a sub-cell's points to its mass matrix.
    blocks: Tensor,
}

/// The points of one batch.
pub struct Placed<'a, const D: usize> {
    pub points: &'a Points,
    pub geometry: &'a Geometry<D>,
    pub batch: usize,
    /// The gradients of the sub-cell's coordinates and its determinant: at each point, or on a straight batch once for each.
    gradients: Scratch<Matrix<D>>,
    determinants: Scratch<Lane>,
}

impl Points {
    pub fn new(space: &Space, exact_for: usize) -> Self {
        let (element, rule) = (&space.element, space.element.rule(exact_for));
        let (values, modes) = (element.dual_basis(&rule.points).values, element.modes);
        let pair = |pair: usize, point: usize| values[(point, pair / modes)] * values[(point, pair % modes)];
        Self {
            shape: Shape::new(space, &element.in_every_sub(&rule.points)),
            blocks: Mat::from_fn(modes * modes, rule.points.len(), pair).into(),
            values: values.into(),
            rule,
        }
    }

    /// Of a cell.
    pub fn len(&self) -> usize {
        self.shape.points()
    }

    pub fn on<'a, const D: usize>(&'a self, geometry: &'a Geometry<D>, batch: usize) -> Placed<'a, D> {
        let count = if geometry.space.is_curved(batch) { self.len() } else { D + 1 };
        let (mut gradients, mut determinants) = (Scratch::<Matrix<D>>::new(count), Scratch::<Lane>::new(count));
        self.shape.jacobians(geometry.nodes(batch), &mut gradients);
        vectorised(
            #[inline(always)]
            || {
                for (index, (map, determinant)) in gradients.iter_mut().zip(determinants.iter_mut()).enumerate() {
                    let sub = map.of_sub((D + 1) * index / count);
                    *determinant = sub.determinant();
                    *map = sub.gradients().scaled(determinant.recip());
                }
            },
        );
        Placed { points: self, geometry, batch, gradients, determinants }
    }
}

impl<const D: usize> Placed<'_, D> {
    /// The gradients of a sub-cell's coordinates at one of its points, and the volume that the point stands for.
    #[inline(always)]
    pub fn map(&self, side: usize, point: usize) -> (&Matrix<D>, Lane) {
        let weights = &self.points.rule.weights;
        let index = if self.gradients.len() == D + 1 { side } else { side * weights.len() + point };
        (&self.gradients[index], self.determinants[index] * weights[point])
    }

    pub fn positions(&self) -> Scratch<Vector<D>> {
        let mut positions = Scratch::new(self.points.len());
        self.points.shape.interpolate(self.geometry.nodes(self.batch), &mut positions);
        positions
    }

    /// Of the batch's velocity or scalar.
    pub fn evaluate<T: Packet>(&self, field: &[T], values: &mut [T]) {
        let basis = &self.points.values.forward;
        field
            .chunks(basis.columns())
            .zip(values.chunks_mut(basis.rows()))
            .for_each(|(field, values)| basis.apply(field, values));
    }

    /// `dual += (values, w)`. It uses them up.
    pub fn test<T: Packet>(&self, values: &mut [T], dual: &mut [T]) {
        self.weigh(values);
        let basis = &self.points.values.backward;
        values
            .chunks(basis.columns())
            .zip(dual.chunks_mut(basis.rows()))
            .for_each(|(values, dual)| basis.add(values, dual));
    }

    /// `matrix += (coefficients v, w)`, likewise.
    pub fn add_mass(&self, coefficients: &mut [Lane], matrix: &mut ElementMatrix) {
        self.weigh(coefficients);
        let (blocks, modes) = (&self.points.blocks, self.geometry.space.element.modes);
        let mut block = Scratch::<Lane>::new(blocks.rows());
        for side in 0..D + 1 {
            blocks.apply(&coefficients[span(side, blocks.columns())], &mut block);
            matrix.add_isotropic([side * modes; 2], modes, 1.0, &block);
        }
    }

    fn weigh<T: Packet>(&self, values: &mut [T]) {
        vectorised(
            #[inline(always)]
            || {
                for (side, values) in values.chunks_mut(self.points.rule.weights.len()).enumerate() {
                    for (point, value) in values.iter_mut().enumerate() {
                        *value = *value * self.map(side, point).1;
                    }
                }
            },
        );
    }
}
