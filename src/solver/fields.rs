//! Which fields a system has, and the order of their unknowns in a triangle's matrix: those inside the triangle,
//! those of each side, and last the constant pressure.

use super::direct::{Place, Unknowns};
use crate::case::Condition;
use crate::element::Element;
use crate::operator::{Problem, Rows};
use crate::space::Space;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fields {
    /// One velocity component; the two are separate right-hand sides.
    Component,
    Velocity,
    /// The velocity, then the pressure.
    Flow,
    /// The same, with the mean tangential trace of the upwind flux as an auxiliary unknown.
    FlowWithTraces,
    /// The pressure, with the velocity on the edges as an auxiliary unknown.
    Pressure,
}

impl Fields {
    /// Slip couples the components.
    pub fn of_momentum(problem: &Problem) -> Self {
        let slip = problem.conditions.iter().any(|condition| matches!(condition, Condition::Slip));
        if slip { Self::Velocity } else { Self::Component }
    }

    pub fn components(self) -> usize {
        if self == Self::Component { 1 } else { 2 }
    }

    fn pressures(self, element: &Element) -> usize {
        if matches!(self, Self::Component | Self::Velocity) { 0 } else { element.modes }
    }

    /// The velocity unknowns inside one sub-triangle.
    fn inner_velocities(self, element: &Element) -> usize {
        if self == Self::Pressure { 0 } else { self.components() * element.inner_modes }
    }

    /// The unknowns of a triangle that belong to none of its sides.
    pub fn per_triangle(self, element: &Element) -> usize {
        3 * self.inner_velocities(element) + self.pressures(element)
    }

    /// For each unknown of a side, whether it changes sign with the side's direction.
    pub fn parities(self, element: &Element) -> Vec<bool> {
        let odd_modes = || (0..element.edge_modes).map(|mode| mode % 2 == 1);
        let velocity = odd_modes().flat_map(|odd| std::iter::repeat_n(odd, self.components()));
        // The tangent turns round with the side, too.
        let traces = odd_modes().map(|odd| !odd).filter(|_| self == Self::FlowWithTraces);
        velocity.chain(traces).collect()
    }

    pub fn layout(self, space: &Space, symmetric: bool) -> (Rows, Unknowns) {
        let (element, components) = (&space.element, self.components());
        let (odd, pressures) = (self.parities(element), self.pressures(element));
        let (on_edge, inside) = (components * element.edge_modes, self.inner_velocities(element));
        let (inner, width) = (3 * inside + pressures.saturating_sub(1), odd.len());
        let size = self.per_triangle(element) + 3 * width;
        let of_side = |side: usize| (inner + side * width..).take(on_edge).chain((side * inside..).take(inside));
        let rows = Rows {
            size,
            components,
            velocity: (0..3).flat_map(of_side).collect(),
            pressure: std::iter::once(size - 1).chain(3 * inside..).take(pressures).collect(),
            traces: (0..3).flat_map(|side| inner + side * width + on_edge..inner + (side + 1) * width).collect(),
        };
        let (mut places, mut start) = (vec![None; size], 0);
        for field in [&rows.velocity, &rows.pressure].into_iter().skip(usize::from(self == Self::Pressure)) {
            for (index, &row) in field.iter().enumerate() {
                places[row] = Some(Place { offset: start + index, stride: field.len() });
            }
            start += space.batches().len() * field.len();
        }
        (rows, Unknowns { inner, odd, constant: pressures > 0, symmetric, places })
    }
}
