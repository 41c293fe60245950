//! What the loads' quadrature misses of the case's data.
//!
//! A formula that jumps inside a side or a cell is integrated only to first order, at any degree, and the solution of
//! those wrong data may be quite smooth. A far finer rule shows by how much each mean is off.

use super::source::sample;
use crate::element::Rule;
use crate::formula::Formula;
use crate::simd::{Packet, Scratch};
use crate::space::{BoundarySide, Geometry, Shape};

/// Of the fine rules on a line, a triangle and a tetrahedron. They have 128, 1024 and 1728 points.
const DEGREES: [usize; 3] = [255, 63, 23];

pub struct Missed<'a, const D: usize> {
    pub geometry: &'a Geometry<D>,
    time: f64,
    /// For each side of a cell: the loads' rule, and the fine one.
    on_sides: Vec<[(Shape, Vec<f64>); 2]>,
    inside: (Shape, Vec<f64>),
}

/// The weights may repeat.
fn mean<T: Packet>(values: &[T], weights: &[f64]) -> T {
    let terms = values.iter().zip(weights.iter().cycle());
    let (sum, whole) =
        terms.fold((T::ZERO, 0.0), |(sum, whole), (&value, &weight)| (sum + value * weight, whole + weight));
    sum * whole.recip()
}

impl<'a, const D: usize> Missed<'a, D> {
    pub fn new(geometry: &'a Geometry<D>, time: f64) -> Self {
        let (space, element) = (&geometry.space, &geometry.space.element);
        let (on_side, inside) = (Rule::on_side(D, DEGREES[D - 2]), element.rule(DEGREES[D - 1]));
        let placed =
            |side: usize, rule: &Rule| (Shape::new(space, &element.in_sub(side, &rule.points)), rule.weights.clone());
        let on_sides = (0..=D).map(|side| [placed(side, &element.side_rule), placed(side, &on_side)]).collect();
        Self { geometry, time, on_sides, inside: (Shape::new(space, &inside.points), inside.weights) }
    }

    /// Of a formula's mean on a side. A value that is not finite leaves it at zero.
    pub fn on_side(&self, formula: &Formula, &BoundarySide { batch, lane, side, .. }: &BoundarySide) -> f64 {
        if !formula.depends_on_position() {
            return 0.0;
        }
        let [own, fine] = self.on_sides[side].each_ref().map(|(shape, weights)| {
            let mut positions = Scratch::new(shape.points());
            shape.interpolate(self.geometry.nodes(batch), &mut positions);
            let values = positions.iter().map(|position| formula.eval(position.get(lane), self.time));
            values.zip(weights).map(|(value, weight)| value * weight).sum::<f64>()
        });
        Some(fine - own).filter(|gap| gap.is_finite()).unwrap_or(0.0)
    }

    /// Likewise on each cell of a batch, by a rule with this shape and these weights. `formulas` is as for [`sample`].
    pub fn in_cells<'f, T: Packet>(
        &self,
        formulas: impl Fn(usize) -> &'f [Formula],
        (shape, weights): (&Shape, &[f64]),
        batch: usize,
    ) -> T {
        let mut cells = self.geometry.space.cells_of(batch).iter();
        if !cells.any(|cell| formulas(cell.simplex.region.into()).iter().any(Formula::depends_on_position)) {
            return T::ZERO;
        }
        let means = [(shape, weights), (&self.inside.0, &self.inside.1[..])].map(|(shape, weights)| {
            sample::<T, D>(&formulas, shape, self.geometry, batch, self.time).map(|values| mean(&values, weights))
        });
        if let [Ok(own), Ok(fine)] = means { fine - own } else { T::ZERO }
    }
}
