//! The flow at the same points of every sub-cell, a batch at a time.

use crate::element::{Reference, vertex};
use crate::operator::Instant;
use crate::simd::{Lane, Matrix, Packet, Scratch, Tensor, Vector};
use crate::space::{Flow, Geometry, Shape, Space, span};

/// Results go sub-cell by sub-cell.
pub struct Sampler {
    shape: Shape,
    /// The velocity basis and its derivatives.
    dual: Vec<Tensor>,
    modal: Tensor,
}

impl Sampler {
    pub fn new(space: &Space, points: &[Reference]) -> Self {
        let (dual, everywhere) = (space.element.dual_basis(points), space.element.in_every_sub(points));
        Self {
            shape: Shape::new(space, &everywhere),
            dual: std::iter::once(dual.values).chain(dual.slopes).map(Tensor::from).collect(),
            modal: space.element.modal_basis(space.element.degree, &everywhere).values.into(),
        }
    }

    /// Points per cell.
    pub fn len(&self) -> usize {
        self.modal.rows()
    }

    pub fn positions<const D: usize>(&self, geometry: &Geometry<D>, batch: usize) -> Scratch<Vector<D>> {
        let mut positions = Scratch::new(self.len());
        self.shape.interpolate(geometry.nodes(batch), &mut positions);
        positions
    }

    pub fn jacobians<const D: usize>(&self, geometry: &Geometry<D>, batch: usize) -> Scratch<Matrix<D>> {
        let mut jacobians = Scratch::new(self.len());
        self.shape.jacobians(geometry.nodes(batch), &mut jacobians);
        jacobians
    }

    fn evaluate<T: Packet>(&self, tensor: &Tensor, field: &[T], batch: usize) -> Scratch<T> {
        let mut values = Scratch::new(self.len());
        for (side, values) in values.chunks_mut(tensor.rows()).enumerate() {
            tensor.apply(&field[span(self.dual.len() * batch + side, tensor.columns())], values);
        }
        values
    }

    /// Of the velocity or a scalar.
    pub fn values<T: Packet>(&self, field: &[T], batch: usize) -> Scratch<T> {
        self.evaluate(&self.dual[0], field, batch)
    }

    /// The whole value of a scalar, with its level.
    pub fn whole_scalar<const D: usize>(
        &self,
        instant: &Instant<D>,
        flow: &Flow<D>,
        index: usize,
        batch: usize,
    ) -> Scratch<Lane> {
        let mut values = self.values(flow.scalar(index), batch);
        values.iter_mut().for_each(|value| *value += Lane::splat(instant.load.level.scalar(index)));
        values
    }

    pub fn whole_pressure<const D: usize>(&self, instant: &Instant<D>, flow: &Flow<D>, batch: usize) -> Scratch<Lane> {
        let mut values = self.pressure(flow, batch);
        self.add_pressure_level(instant, batch, &mut values);
        values
    }

    pub fn add_pressure_level<const D: usize>(&self, instant: &Instant<D>, batch: usize, values: &mut [Lane]) {
        let level = &instant.load.level.pressure;
        if !level.is_zero() {
            let positions = self.positions(&instant.frame.geometry, batch);
            values.iter_mut().zip(positions.iter()).for_each(|(value, &position)| *value += level.at_lanes(position));
        }
    }

    /// The departure from its level.
    pub fn pressure<const D: usize>(&self, flow: &Flow<D>, batch: usize) -> Scratch<Lane> {
        let mut values = Scratch::new(self.len());
        self.modal.apply(&flow.pressure()[span(batch, self.modal.columns())], &mut values);
        values
    }

    /// The derivative along each axis.
    pub fn gradients<T: Packet, const D: usize>(
        &self,
        geometry: &Geometry<D>,
        field: &[T],
        batch: usize,
    ) -> Scratch<[T; D]> {
        let slopes: [Scratch<T>; D] = std::array::from_fn(|axis| self.evaluate(&self.dual[1 + axis], field, batch));
        let mut values = Scratch::<[T; D]>::zeroed(self.len());
        for (point, (value, jacobian)) in values.iter_mut().zip(self.jacobians(geometry, batch).iter()).enumerate() {
            let sub = jacobian.of_sub((D + 1) * point / self.len());
            for (slopes, gradient) in slopes.iter().zip(sub.gradients().scaled(sub.determinant().recip()).0) {
                value.iter_mut().zip(gradient.0).for_each(|(value, weight)| *value += slopes[point] * weight);
            }
        }
        values
    }

    /// In the plane it has only its last component.
    pub fn vorticity<const D: usize>(&self, geometry: &Geometry<D>, flow: &Flow<D>, batch: usize) -> Vec<Vector<3>> {
        let curl = |slopes: &[Vector<D>; D]| {
            (0..D).fold(Vector::ZERO, |sum, axis| sum + Vector::splat(vertex(axis + 1)).cross(slopes[axis]))
        };
        self.gradients(geometry, flow.velocity(), batch).iter().map(curl).collect()
    }
}
