//! Which fields a system has, and the order of their unknowns in a cell's matrix: those inside the cell,
//! those of each side, and last the constant pressure.

use super::direct::{Place, Unknowns};
use crate::case::Condition;
use crate::element::Element;
use crate::operator::{Problem, Rows};
use crate::space::Space;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fields {
    Scalar,
    /// One velocity component; they are separate right-hand sides.
    Component,
    Velocity,
    /// The velocity, the pressure, and then some scalars. With `traces`, the mean tangential trace of the upwind
    /// flux is an auxiliary unknown.
    Flow {
        traces: bool,
        scalars: usize,
    },
    /// The pressure, with the velocity on the facets as an auxiliary unknown.
    Pressure,
}

impl Fields {
    pub const STOKES: Self = Self::Flow { traces: false, scalars: 0 };

    /// Slip couples the components.
    pub fn of_momentum<const D: usize>(problem: &Problem<D>) -> Self {
        let slip = problem.conditions.iter().any(|condition| matches!(condition, Condition::Slip));
        if slip { Self::Velocity } else { Self::Component }
    }

    pub fn components(self, element: &Element) -> usize {
        if matches!(self, Self::Scalar | Self::Component) { 1 } else { element.dimension }
    }

    pub fn right_hand_sides(self, element: &Element) -> usize {
        if self == Self::Component { element.dimension } else { 1 }
    }

    fn scalars(self) -> usize {
        if let Self::Flow { scalars, .. } = self { scalars } else { 0 }
    }

    fn pressures(self, element: &Element) -> usize {
        if matches!(self, Self::Flow { .. } | Self::Pressure) { element.modes } else { 0 }
    }

    /// The unknowns inside one sub-cell, of each component or scalar.
    fn inner_modes(self, element: &Element) -> usize {
        if self == Self::Pressure { 0 } else { element.inner_modes }
    }

    /// The unknowns of a cell that belong to none of its sides.
    pub fn per_cell(self, element: &Element) -> usize {
        element.sides * (self.components(element) + self.scalars()) * self.inner_modes(element)
            + self.pressures(element)
    }

    /// For each unknown of a side, whether it changes sign with the side's direction.
    pub fn parities(self, element: &Element) -> Vec<bool> {
        let odd_modes = || (0..element.side_modes).map(|mode| element.is_odd(mode));
        let velocity = odd_modes().flat_map(|odd| std::iter::repeat_n(odd, self.components(element)));
        // The tangent turns round with the side, too.
        let traces = odd_modes().map(|odd| !odd).filter(|_| matches!(self, Self::Flow { traces: true, .. }));
        velocity.chain((0..self.scalars()).flat_map(|_| odd_modes())).chain(traces).collect()
    }

    pub fn layout(self, space: &Space, symmetric: bool) -> (Rows, Unknowns) {
        let (element, sides, components) = (&space.element, space.element.sides, self.components(&space.element));
        let (odd, pressures, parts) = (self.parities(element), self.pressures(element), components + self.scalars());
        let (on_side, inside) = (element.side_modes, self.inner_modes(element));
        let (inner, width) = (sides * parts * inside + pressures.saturating_sub(1), odd.len());
        let size = self.per_cell(element) + sides * width;
        // Of a field with `count` components, after `before` others.
        let field = |before: usize, count: usize| -> Vec<usize> {
            let of_side = |side: usize| {
                let facet = (inner + side * width + before * on_side..).take(count * on_side);
                facet.chain(((sides * before + side * count) * inside..).take(count * inside))
            };
            (0..sides).flat_map(of_side).collect()
        };
        let rows = Rows {
            size,
            components,
            velocity: field(0, components),
            scalars: (components..parts).map(|before| field(before, 1)).collect(),
            pressure: std::iter::once(size - 1).chain(sides * parts * inside..).take(pressures).collect(),
            traces: (0..sides)
                .flat_map(|side| inner + side * width + parts * on_side..inner + (side + 1) * width)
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
        (rows, Unknowns { inner, sides, odd, constant: pressures > 0, symmetric, places })
    }
}
