//! A factor of the whole mesh as a preconditioner.

use super::direct::Multifrontal;
use super::fields::Fields;
use super::{Preconditioner, System};
use crate::error::Result;
use crate::operator::{ElementMatrix, Rows};
use crate::simd::{Lane, Precision};
use crate::space::Space;
use std::rc::Rc;

pub struct Factor<P: Precision> {
    rows: Rows,
    right_hand_sides: usize,
    factor: Multifrontal<P>,
}

impl<P: Precision> Factor<P> {
    pub fn new(space: &Rc<Space>, fields: Fields, symmetric: bool) -> Self {
        let (rows, unknowns) = fields.layout(space, symmetric);
        Self {
            rows,
            right_hand_sides: fields.right_hand_sides(&space.element),
            factor: Multifrontal::new(space, unknowns),
        }
    }
}

impl<P: Precision, const D: usize> Preconditioner<D> for Factor<P> {
    fn build(&mut self, system: &mut dyn System<D>) -> Result<()> {
        let rows = &self.rows;
        self.factor.factorise(|batch, entries| system.add_matrix(batch, &mut ElementMatrix::new(rows, entries)));
        Ok(())
    }

    fn apply(&mut self, _: &mut dyn System<D>, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        if self.right_hand_sides == D {
            self.factor.solve::<D>(residual, correction)
        } else {
            self.factor.solve::<1>(residual, correction)
        }
        Ok(())
    }

    fn is_direct(&self) -> bool {
        true
    }
}
