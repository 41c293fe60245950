//! The flow at the same points of every sub-triangle, a batch at a time.

use crate::element::{Reference, dual_basis, in_every_sub, modal_basis};
use crate::simd::{Lane, Matrix2, Packet, Pair, Scratch, Tensor};
use crate::space::{Flow, Geometry, Shape, Space, span};

/// Results go sub-triangle by sub-triangle.
pub struct Sampler {
    shape: Shape,
    /// The velocity basis and its two derivatives.
    dual: [Tensor; 3],
    modal: Tensor,
}

impl Sampler {
    pub fn new(space: &Space, points: &[Reference]) -> Self {
        let (dual, everywhere) = (dual_basis(space.element.degree, points), in_every_sub(points));
        Self {
            shape: Shape::new(space, &everywhere),
            dual: [dual.values, dual.d_xi, dual.d_eta].map(Tensor::from),
            modal: modal_basis(space.element.degree, &everywhere).values.into(),
        }
    }

    /// Points per triangle.
    pub fn len(&self) -> usize {
        self.modal.rows()
    }

    pub fn positions(&self, geometry: &Geometry, batch: usize) -> Scratch<Pair> {
        let mut positions = Scratch::new(self.len());
        self.shape.interpolate(geometry.nodes(batch), &mut positions);
        positions
    }

    pub fn jacobians(&self, geometry: &Geometry, batch: usize) -> Scratch<Matrix2> {
        let mut jacobians = Scratch::new(self.len());
        self.shape.jacobians(geometry.nodes(batch), &mut jacobians);
        jacobians
    }

    fn evaluate<T: Packet>(&self, tensor: &Tensor, field: &[T], batch: usize) -> Scratch<T> {
        let mut values = Scratch::new(self.len());
        for (side, values) in values.chunks_mut(tensor.rows()).enumerate() {
            tensor.apply(&field[span(3 * batch + side, tensor.columns())], values);
        }
        values
    }

    /// Of the velocity or a scalar.
    pub fn values<T: Packet>(&self, field: &[T], batch: usize) -> Scratch<T> {
        self.evaluate(&self.dual[0], field, batch)
    }

    pub fn pressure(&self, flow: &Flow, batch: usize) -> Scratch<Lane> {
        let mut values = Scratch::new(self.len());
        self.modal.apply(&flow.pressure()[span(batch, self.modal.columns())], &mut values);
        values
    }

    /// The derivative along each axis.
    pub fn gradients<T: Packet>(&self, geometry: &Geometry, field: &[T], batch: usize) -> Scratch<[T; 2]> {
        let [d_xi, d_eta] = [1, 2].map(|part| self.evaluate(&self.dual[part], field, batch));
        let mut values = Scratch::new(self.len());
        for (point, jacobian) in self.jacobians(geometry, batch).iter().enumerate() {
            let sub @ Matrix2(along, inward) = jacobian.of_sub(3 * point / self.len());
            let by_x = d_xi[point] * inward.y - d_eta[point] * along.y;
            let by_y = d_eta[point] * along.x - d_xi[point] * inward.x;
            values[point] = [by_x, by_y].map(|slope| slope * sub.determinant().recip());
        }
        values
    }

    /// `dv/dx - du/dy`.
    pub fn vorticity(&self, geometry: &Geometry, flow: &Flow, batch: usize) -> Scratch<Lane> {
        let [d_xi, d_eta] = [1, 2].map(|part| self.evaluate(&self.dual[part], flow.velocity(), batch));
        let mut values = Scratch::new(self.len());
        for (point, jacobian) in self.jacobians(geometry, batch).iter().enumerate() {
            let sub @ Matrix2(along, inward) = jacobian.of_sub(3 * point / self.len());
            values[point] = (d_xi[point].dot(inward) - d_eta[point].dot(along)) / sub.determinant();
        }
        values
    }
}
