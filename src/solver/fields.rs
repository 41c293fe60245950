//! Which fields a system has, and the order of their unknowns in a triangle's matrix: those inside the triangle,
//! those of each side, and last the constant pressure.

use super::direct::{Place, Unknowns};
use crate::case::Condition;
use crate::element::Element;
use crate::operator::{Problem, Rows};
use crate::space::Space;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fields {
    Scalar,
    /// One velocity component; the two are separate right-hand sides.
    Component,
    Velocity,
    /// The velocity, the pressure, and then some scalars. With `traces`, the mean tangential trace of the upwind
    /// flux is an auxiliary unknown.
    Flow {
        traces: bool,
        scalars: usize,
    },
    /// The pressure, with the velocity on the edges as an auxiliary unknown.
    Pressure,
}

impl Fields {
    pub const STOKES: Self = Self::Flow { traces: false, scalars: 0 };

    /// Slip couples the components.
    pub fn of_momentum(problem: &Problem) -> Self {
        let slip = problem.conditions.iter().any(|condition| matches!(condition, Condition::Slip));
        if slip { Self::Velocity } else { Self::Component }
    }

    pub fn components(self) -> usize {
        if matches!(self, Self::Scalar | Self::Component) { 1 } else { 2 }
    }

    pub fn right_hand_sides(self) -> usize {
        if self == Self::Component { 2 } else { 1 }
    }

    fn scalars(self) -> usize {
        if let Self::Flow { scalars, .. } = self { scalars } else { 0 }
    }

    fn pressures(self, element: &Element) -> usize {
        if matches!(self, Self::Flow { .. } | Self::Pressure) { element.modes } else { 0 }
    }

    /// The unknowns inside one sub-triangle, of each component or scalar.
    fn inner_modes(self, element: &Element) -> usize {
        if self == Self::Pressure { 0 } else { element.inner_modes }
    }

    /// The unknowns of a triangle that belong to none of its sides.
    pub fn per_triangle(self, element: &Element) -> usize {
        3 * (self.components() + self.scalars()) * self.inner_modes(element) + self.pressures(element)
    }

    /// For each unknown of a side, whether it changes sign with the side's direction.
    pub fn parities(self, element: &Element) -> Vec<bool> {
        let odd_modes = || (0..element.edge_modes).map(|mode| mode % 2 == 1);
        let velocity = odd_modes().flat_map(|odd| std::iter::repeat_n(odd, self.components()));
        // The tangent turns round with the side, too.
        let traces = odd_modes().map(|odd| !odd).filter(|_| matches!(self, Self::Flow { traces: true, .. }));
        velocity.chain((0..self.scalars()).flat_map(|_| odd_modes())).chain(traces).collect()
    }

    pub fn layout(self, space: &Space, symmetric: bool) -> (Rows, Unknowns) {
        let (element, components) = (&space.element, self.components());
        let (odd, pressures, parts) = (self.parities(element), self.pressures(element), components + self.scalars());
        let (on_edge, inside) = (element.edge_modes, self.inner_modes(element));
        let (inner, width) = (3 * parts * inside + pressures.saturating_sub(1), odd.len());
        let size = self.per_triangle(element) + 3 * width;
        // Of a field with `count` components, after `before` others.
        let field = |before: usize, count: usize| -> Vec<usize> {
            let of_side = |side: usize| {
                let edge = (inner + side * width + before * on_edge..).take(count * on_edge);
                edge.chain(((3 * before + side * count) * inside..).take(count * inside))
            };
            (0..3).flat_map(of_side).collect()
        };
        let rows = Rows {
            size,
            components,
            velocity: field(0, components),
            scalars: (components..parts).map(|before| field(before, 1)).collect(),
            pressure: std::iter::once(size - 1).chain(3 * parts * inside..).take(pressures).collect(),
            traces: (0..3)
                .flat_map(|side| inner + side * width + parts * on_edge..inner + (side + 1) * width)
                .collect(),
        };
        let (mut places, mut start) = (vec![None; size], 0);
        let fields = [&rows.velocity, &rows.pressure].into_iter().chain(&rows.scalars);
        for field in fields.skip(usize::from(self == Self::Pressure)) {
            for (index, &row) in field.iter().enumerate() {
                places[row] = Some(Place { offset: start + index, stride: field.len() });
            }
            start += space.batches().len() * field.len();
        }
        (rows, Unknowns { inner, odd, constant: pressures > 0, symmetric, places })
    }
}
