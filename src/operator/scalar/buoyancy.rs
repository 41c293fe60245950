//! The force `buoyancy T`, tested like the body force: `(buoyancy u, R w)`, where `u` is the polynomial nearest to
//! the scalar. The rule is exact for a uniform buoyancy, so a linear stratification moves nothing on any mesh.

use crate::error::Result;
use crate::formula::Formula;
use crate::operator::Frame;
use crate::operator::reconstruction::raviart_thomas;
use crate::operator::source::{reconstruction_test, sample};
use crate::simd::{Lane, Packet, Scratch, Tensor, Vector, vectorised};
use crate::space::{Geometry, Ragged, Shape, Space};
use std::rc::Rc;

struct Tables {
    shape: Shape,
    /// From the scalar's modes to the volume rule's points, and from the force there to the moments.
    values: Tensor,
    test: Tensor,
    /// With a constant coefficient, orthonormal modes stand in for the points.
    test_modes: Tensor,
}

#[derive(Clone)]
pub struct Buoyancy<const D: usize> {
    tables: Rc<Tables>,
    /// `J^T buoyancy`: once on a straight batch if it is uniform, else at each point.
    coefficients: Ragged<Vector<D>>,
    /// Its largest size on the whole mesh.
    pub strength: f64,
}

impl<const D: usize> Buoyancy<D> {
    pub fn new(space: &Space, formulas: &[Formula]) -> Self {
        let (element, rule) = (&space.element, &space.element.volume_rule);
        let tables = Tables {
            shape: Shape::new(space, &rule.points),
            values: element.modal_basis(element.degree, &rule.points).values.into(),
            test: reconstruction_test(element, rule),
            test_modes: raviart_thomas(element).subrows(0, D * element.modes).transpose().into(),
        };
        let per_straight = if formulas.iter().any(Formula::depends_on_position) { rule.points.len() } else { 1 };
        Self {
            tables: Rc::new(tables),
            coefficients: Ragged::new(space, per_straight, rule.points.len()),
            strength: 0.0,
        }
    }

    /// It is collective.
    pub fn update(&mut self, formulas: &[Formula], geometry: &Geometry<D>, time: f64) -> Result<()> {
        let (space, mut square) = (&geometry.space, Lane::ZERO);
        space.world.agree(space.batches().try_for_each(|batch| {
            let values = sample::<Vector<D>, D>(|_| formulas, &self.tables.shape, geometry, batch, time)?;
            for (point, (coefficient, &value)) in self.coefficients[batch].iter_mut().zip(values.iter()).enumerate() {
                *coefficient = crate::space::at(geometry.in_volume(batch), point).apply_transposed(value);
                square = square.max(value.square());
            }
            Ok(())
        }))?;
        self.strength = space.world.max([square.largest()])[0].sqrt();
        Ok(())
    }

    /// Adds `factor` times the force of one batch's scalar to its tested moments.
    pub fn add(&self, frame: &Frame<D>, batch: usize, factor: f64, scalar: &[Lane], tested: &mut [Lane]) {
        vectorised(
            #[inline(always)]
            || {
                let modes = frame.advection().project(scalar);
                if let &[coefficient] = &self.coefficients[batch] {
                    let (mut force, coefficient) = (Scratch::<Vector<D>>::new(modes.len()), coefficient * factor);
                    for (force, &mode) in force.iter_mut().zip(modes.iter()) {
                        *force = coefficient * mode;
                    }
                    return self.tables.test_modes.add(Vector::lanes(&force), tested);
                }
                let count = self.tables.values.rows();
                let (mut values, mut force) = (Scratch::<Lane>::new(count), Scratch::<Vector<D>>::new(count));
                self.tables.values.apply(&modes, &mut values);
                for ((force, &value), &coefficient) in
                    force.iter_mut().zip(values.iter()).zip(&self.coefficients[batch])
                {
                    *force = coefficient * (value * factor);
                }
                self.tables.test.add(Vector::lanes(&force), tested);
            },
        );
    }
}
