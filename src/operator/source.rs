//! Vector formulas inside the domain, tested: the body force (the paper's equation 48), and the initial velocity.

use super::reconstruction::raviart_thomas;
use crate::element::{TriangleRule, dual_basis, in_every_sub, modal_basis, weighted};
use crate::error::Result;
use crate::formula::Formula;
use crate::simd::{Lane, Packet, Pair, Scratch, Tensor};
use crate::space::{Geometry, Shape, Space, at};
use faer::Mat;

/// The formulas at the points of `shape`, on one batch.
fn sample(
    formulas: &[Formula; 2],
    shape: &Shape,
    geometry: &Geometry,
    batch: usize,
    time: f64,
) -> Result<Scratch<Pair>> {
    let ([u, v], mut values) = (formulas, Scratch::new(shape.points()));
    shape.interpolate(geometry.nodes(batch), &mut values);
    for value in values.iter_mut() {
        let position = std::mem::replace(value, Pair::ZERO);
        for lane in 0..geometry.space.cells_of(batch).len() {
            value.set(lane, [u.eval_finite(position.get(lane), time)?, v.eval_finite(position.get(lane), time)?]);
        }
    }
    Ok(values)
}

/// `dual = (formulas, w)` on this rank.
pub fn test_with_velocity_basis(
    formulas: &[Formula; 2],
    geometry: &Geometry,
    time: f64,
    dual: &mut [Pair],
) -> Result<()> {
    let (element, rule) = (&geometry.space.element, &geometry.space.element.sub_rule);
    let shape = Shape::new(&geometry.space, &in_every_sub(&rule.points));
    let test =
        Tensor::from(weighted(dual_basis(element.degree, &rule.points).values.as_ref(), &rule.weights).transpose());
    for (batch, dual) in dual.chunks_mut(element.velocity_len()).enumerate() {
        let mut values = sample(formulas, &shape, geometry, batch, time)?;
        for (side, (values, dual)) in values.chunks_mut(test.columns()).zip(dual.chunks_mut(element.modes)).enumerate()
        {
            for (point, value) in values.iter_mut().enumerate() {
                *value = *value * (at(geometry.in_sub(batch, side), point).determinant() * (1.0 / 3.0));
            }
            test.apply(values, dual);
        }
    }
    Ok(())
}

/// `(f, R w)`. Tested with the reconstruction, a gradient is balanced by the pressure alone and moves nothing, on
/// any mesh. That holds to the accuracy of the quadrature, so the rule is a generous one.
pub struct BodyForce {
    pub formulas: [Formula; 2],
    shape: Shape,
    /// From `J^T f` at the points, with its components interleaved, to the moments.
    test: Tensor,
}

impl BodyForce {
    pub fn new(space: &Space, formulas: [Formula; 2]) -> Self {
        let (degree, varies) = (space.element.degree, formulas.iter().any(Formula::depends_on_position));
        let rule = TriangleRule::exact_for(degree + space.geometry_order + if varies { degree + 8 } else { 0 });
        let values = weighted(modal_basis(degree + 1, &rule.points).values.as_ref(), &rule.weights);
        let interleaved = Mat::from_fn(2 * values.nrows(), 2 * values.ncols(), |row, column| {
            if row % 2 == column % 2 { values[(row / 2, column / 2)] } else { 0.0 }
        });
        let test = (interleaved * raviart_thomas(&space.element)).transpose().into();
        Self { formulas, shape: Shape::new(space, &rule.points), test }
    }

    pub fn test(&self, geometry: &Geometry, time: f64, tested: &mut [Lane]) -> Result<()> {
        let mut jacobians = Scratch::new(self.shape.points());
        for (batch, tested) in tested.chunks_mut(self.test.rows()).enumerate() {
            let mut values = sample(&self.formulas, &self.shape, geometry, batch, time)?;
            self.shape.jacobians(geometry.nodes(batch), &mut jacobians);
            values
                .iter_mut()
                .zip(jacobians.iter())
                .for_each(|(value, jacobian)| *value = jacobian.apply_transposed(*value));
            self.test.apply(Pair::lanes(&values), tested);
        }
        Ok(())
    }
}
