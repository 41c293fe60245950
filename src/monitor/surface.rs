//! Wall pressure, wall shear and the scalars, at each quadrature point of a side.

use super::{Observed, WallSet};
use crate::operator::Instant;
use crate::simd::{Lane, Packet, Scratch, Vector};
use crate::space::span;

/// One point of the side rule, in the cells of a batch. Pressure and shear include the density.
pub struct WallPoint {
    pub position: Vector<3>,
    /// The unit normal into the fluid.
    pub inward: Vector<3>,
    /// The length or area that the point stands for.
    pub area: Lane,
    pub velocity: Vector<3>,
    pub pressure: Lane,
    /// The tangential stress of the fluid on the boundary.
    pub shear: Vector<3>,
    /// Each scalar's value, and its diffusive flux into the fluid.
    pub scalars: Vec<[Lane; 2]>,
    /// If the shear is averaged: `tawss` and `osi`.
    pub indices: Option<[Lane; 2]>,
}

impl WallSet {
    /// Only the lanes in which the side is on the boundary mean anything.
    pub fn points<const D: usize>(
        &self,
        observed @ &Observed { instant, flow, density, shear, .. }: &Observed<D>,
        (batch, side): (usize, usize),
    ) -> Vec<WallPoint> {
        let (geometry, space) = (&instant.frame.geometry, &instant.frame.geometry.space);
        let (tractions, positions) = (
            self.tractions(instant, flow, (batch, side), &instant.wall_stresses(flow, batch)),
            geometry.side_positions(batch),
        );
        let cell = span(batch, space.element.velocity_len());
        let velocities = trace(instant, &flow.velocity()[cell.clone()], side);
        let scalars: Vec<_> = (0..space.scalars)
            .map(|index| {
                let field = &flow.scalar(index)[cell.clone()];
                let level = Lane::splat(instant.load.level.scalar(index));
                (trace(instant, field, side), level, observed.conducted(index, (batch, side)))
            })
            .collect();
        let at = |point: usize| {
            let traction = tractions[point];
            let (size, inward) = (traction.normal.norm(), -traction.normal.unit());
            WallPoint {
                position: positions[span(side, tractions.len())][point].spatial(),
                inward,
                area: size * space.element.side_rule.weights[point],
                velocity: velocities[point].spatial() * space.fluid(batch),
                pressure: (traction.pressure + traction.level) * density,
                shear: traction.shear() * density,
                indices: shear
                    .map(|shear| shear.indices(space, (batch, side), point))
                    .map(|[mean, turning]| [mean * density, turning]),
                scalars: scalars
                    .iter()
                    .map(|(values, level, outflow)| [values[point] + *level, Lane::ZERO - outflow[point] / size])
                    .collect(),
            }
        };
        (0..tractions.len()).map(at).collect()
    }
}

/// One batch's velocity or scalar at the points of a side.
fn trace<T: Packet, const D: usize>(instant: &Instant<D>, field: &[T], side: usize) -> Scratch<T> {
    let (element, basis) = (&instant.frame.geometry.space.element, &instant.frame.moments.side_values.forward);
    let mut values = Scratch::new(basis.rows());
    basis.apply(&field[side * element.modes..][..element.side_modes], &mut values);
    values
}
