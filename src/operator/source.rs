//! Formulas inside the domain, tested: the body force (the paper's equation 48), sources and initial fields.

use super::missed::Missed;
use super::reconstruction::raviart_thomas;
use crate::case::{Case, Scalar};
use crate::element::{Element, Rule, weighted};
use crate::error::Result;
use crate::formula::Formula;
use crate::mesh::Point;
use crate::simd::{self, Lane, Packet, Scratch, Tensor, Vector};
use crate::space::{Geometry, Shape, Space, at};
use faer::Mat;

/// At the points of `shape` on one batch. `formulas(region)` has one for each component, or none for zero.
pub(super) fn sample<'a, T: Packet, const D: usize>(
    formulas: impl Fn(usize) -> &'a [Formula],
    shape: &Shape,
    geometry: &Geometry<D>,
    batch: usize,
    time: f64,
) -> Result<Scratch<T>> {
    let (mut positions, mut values) = (Scratch::new(shape.points()), Scratch::<T>::zeroed(shape.points()));
    shape.interpolate(geometry.nodes(batch), &mut positions);
    for (lane, cell) in geometry.space.cells_of(batch).iter().enumerate() {
        let formulas = formulas(cell.simplex.region.into());
        for (value, position) in values.iter_mut().zip(positions.iter()) {
            for (component, formula) in value.components_mut().iter_mut().zip(formulas) {
                component[lane] = formula.eval_finite(position.get(lane), time)?;
            }
        }
    }
    Ok(values)
}

/// `(f, w)`, with the basis of the velocity and the scalars.
pub struct Source {
    shape: Shape,
    test: Tensor,
}

impl Source {
    pub fn new(space: &Space) -> Self {
        let rule = &space.element.sub_rule;
        let values = space.element.dual_basis(&rule.points).values;
        Self {
            shape: Shape::new(space, &space.element.in_every_sub(&rule.points)),
            test: weighted(values.as_ref(), &rule.weights).transpose().into(),
        }
    }

    /// Sets `dual` on this rank. `formulas` is as for [`sample`].
    pub fn test<'a, T: Packet, const D: usize>(
        &self,
        formulas: impl Fn(usize) -> &'a [Formula],
        geometry: &Geometry<D>,
        time: f64,
        dual: &mut [T],
    ) -> Result<()> {
        for (batch, dual) in dual.chunks_mut(geometry.space.element.velocity_len()).enumerate() {
            let mut values = sample::<T, D>(&formulas, &self.shape, geometry, batch, time)?;
            self.test_batch(geometry, batch, &mut values, dual);
        }
        Ok(())
    }

    /// Adds what [`Self::test`] has missed.
    pub(super) fn add_missed<'a, const D: usize>(
        &self,
        formulas: impl Fn(usize) -> &'a [Formula],
        missed: &Missed<D>,
        dual: &mut [Lane],
    ) {
        let element = &missed.geometry.space.element;
        for (batch, dual) in dual.chunks_mut(element.velocity_len()).enumerate() {
            let gap = missed.in_cells(&formulas, (&self.shape, &element.sub_rule.weights), batch);
            let mut tested = Scratch::new(dual.len());
            self.test_batch(missed.geometry, batch, &mut vec![gap; self.shape.points()], &mut tested);
            simd::add_scaled(dual, 1.0, &tested);
        }
    }

    fn test_batch<T: Packet, const D: usize>(
        &self,
        geometry: &Geometry<D>,
        batch: usize,
        values: &mut [T],
        dual: &mut [T],
    ) {
        let sub_cells = values.chunks_mut(self.test.columns()).zip(dual.chunks_mut(self.test.rows()));
        for (side, (values, dual)) in sub_cells.enumerate() {
            for (point, value) in values.iter_mut().enumerate() {
                *value = *value
                    * (at(geometry.in_sub(batch, side), point).determinant() * geometry.space.element.sub_share());
            }
            self.test.apply(values, dual);
        }
    }
}

/// From `J^T f` at a rule's points, with its components interleaved, to `(f, R w)` for each moment.
pub(super) fn reconstruction_test(element: &Element, rule: &Rule) -> Tensor {
    let dimension = element.dimension;
    let values = weighted(element.modal_basis(element.degree + 1, &rule.points).values.as_ref(), &rule.weights);
    let interleaved = Mat::from_fn(dimension * values.nrows(), dimension * values.ncols(), |row, column| {
        if row % dimension == column % dimension { values[(row / dimension, column / dimension)] } else { 0.0 }
    });
    (interleaved * raviart_thomas(element)).transpose().into()
}

/// A force as a sum of vector fields, each with its weight.
#[derive(Clone)]
pub struct ForceTerms(pub Vec<(f64, Vec<Formula>)>);

impl ForceTerms {
    /// The case's force, and the buoyancy of these scalars' levels.
    pub fn of<'a>(case: &Case, scalars: impl IntoIterator<Item = &'a Scalar>) -> Self {
        let of_levels = scalars.into_iter().filter_map(Scalar::force_of_level);
        Self(case.fluid.force.clone().map(|force| (1.0, force)).into_iter().chain(of_levels).collect())
    }

    pub fn at(&self, point: Point, time: f64) -> Point {
        [0, 1, 2].map(|axis| self.component(axis, point, time))
    }

    pub fn formulas(&self) -> impl Iterator<Item = &Formula> {
        self.0.iter().flat_map(|(_, formulas)| formulas)
    }

    pub fn component(&self, axis: usize, point: Point, time: f64) -> f64 {
        self.0.iter().filter_map(|(weight, formulas)| Some(formulas.get(axis)?.eval(point, time) * weight)).sum()
    }
}

/// `(f, R w)`. Tested with the reconstruction, a gradient is balanced by the pressure alone and moves nothing, on
/// any mesh. That holds to the accuracy of the quadrature, so the rule is a generous one.
pub struct BodyForce {
    pub terms: ForceTerms,
    shape: Shape,
    weights: Vec<f64>,
    test: Tensor,
}

impl BodyForce {
    pub fn new(space: &Space, terms: ForceTerms) -> Self {
        let (degree, varies) = (space.element.degree, terms.formulas().any(Formula::depends_on_position));
        let rule = space.element.rule(degree + space.geometry_order + if varies { degree + 8 } else { 0 });
        Self {
            terms,
            shape: Shape::new(space, &rule.points),
            test: reconstruction_test(&space.element, &rule),
            weights: rule.weights,
        }
    }

    /// Of the force less `held`, a uniform one that the level of the pressure balances.
    pub fn test<const D: usize>(
        &self,
        geometry: &Geometry<D>,
        time: f64,
        held: Point,
        tested: &mut [Lane],
    ) -> Result<()> {
        for (batch, tested) in tested.chunks_mut(self.test.rows()).enumerate() {
            let mut values = Scratch::<Vector<D>>::zeroed(self.shape.points());
            for (weight, formulas) in &self.terms.0 {
                let term = sample::<Vector<D>, D>(|_| formulas, &self.shape, geometry, batch, time)?;
                values.iter_mut().zip(term.iter()).for_each(|(sum, &value)| *sum += value * *weight);
            }
            let held = Vector::splat(held) * geometry.space.occupied(batch);
            self.pull_back(geometry, batch, &mut values, held);
            self.test.apply(Vector::lanes(&values), tested);
        }
        Ok(())
    }

    /// Adds what [`Self::test`] has missed.
    pub(super) fn add_missed<const D: usize>(&self, missed: &Missed<D>, tested: &mut [Lane]) {
        for (batch, tested) in tested.chunks_mut(self.test.rows()).enumerate() {
            let gap = self.terms.0.iter().fold(Vector::ZERO, |sum, (weight, formulas)| {
                sum + missed.in_cells::<Vector<D>>(|_| formulas, (&self.shape, &self.weights), batch) * *weight
            });
            let mut values = vec![gap; self.shape.points()];
            self.pull_back(missed.geometry, batch, &mut values, Vector::ZERO);
            self.test.add(Vector::lanes(&values), tested);
        }
    }

    /// From `f` to `J^T (f - held)`.
    fn pull_back<const D: usize>(
        &self,
        geometry: &Geometry<D>,
        batch: usize,
        values: &mut [Vector<D>],
        held: Vector<D>,
    ) {
        let mut jacobians = Scratch::new(values.len());
        self.shape.jacobians(geometry.nodes(batch), &mut jacobians);
        for (value, jacobian) in values.iter_mut().zip(jacobians.iter()) {
            *value = jacobian.apply_transposed(*value - held);
        }
    }
}
