//! What the fluid exerts on a set of boundaries: forces, moments, wall pressure and wall shear.
//! All are per unit density.
//!
//! Testing the momentum equation with a rigid motion cancels every interior term, and leaves the
//! scheme's own boundary fluxes: the pressure trace, the viscous flux with its penalty, and the part of
//! convection that the wall's zero normal moments hold back. Summing those is the discrete momentum
//! balance, which converges faster than an integral of the plain stress.

use crate::case::Patch;
use crate::mesh::Point;
use crate::operator::{Instant, Level};
use crate::simd::{Lane, Packet, Scratch, Tensor, Vector};
use crate::space::{Flow, Space, at, span};
use std::collections::BTreeMap;

/// Round a body a level cancels but for this share, which is round-off and yet may dwarf the flow's own force.
const CANCELLED: f64 = 1e-12;

/// Of the fluid on the body. In the plane the moment has only its last component.
pub struct Loads {
    pub pressure: Point,
    pub viscous: Point,
    pub moment: Point,
}

pub struct WallSet {
    viscosity: f64,
    /// For each batch and side that has any of the boundaries, 1 in their lanes.
    pub(super) masks: BTreeMap<(usize, usize), Lane>,
    pressure_traces: Vec<Tensor>,
    side_derivatives: Tensor,
}

/// At one point of a facet; all but the pressures are weighted by the side's size.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct Traction {
    pub normal: Vector<3>,
    pub viscous: Vector<3>,
    /// The pressure is the sum of these two.
    pub pressure: Lane,
    pub level: Lane,
    /// The moment of the viscous operator's symmetry term.
    couple: Vector<3>,
}

impl Traction {
    /// The tangential stress.
    pub fn shear(&self) -> Vector<3> {
        let normal = self.normal.unit();
        (self.viscous - normal * self.viscous.dot(normal)) * self.normal.norm().recip()
    }
}

/// See [`Instant::wall_stresses`].
pub(super) type Stresses<const D: usize> = Option<(Lane, Scratch<Vector<D>>)>;

impl WallSet {
    pub fn new(space: &Space, viscosity: f64, includes: impl Fn(&Patch) -> bool) -> Self {
        let mut masks = BTreeMap::new();
        for boundary in space.boundary_sides.iter().filter(|boundary| includes(&space.patches[boundary.patch])) {
            masks.entry((boundary.batch, boundary.side)).or_insert(Lane::ZERO)[boundary.lane] = 1.0;
        }
        let element = &space.element;
        let trace =
            |side| element.modal_basis(element.degree, &element.in_sub(side, &element.side_rule.points)).values.into();
        Self {
            viscosity,
            masks,
            pressure_traces: (0..element.sides).map(trace).collect(),
            side_derivatives: element.side_derivatives().into(),
        }
    }

    /// At each point of any side: the pressure's departure, and its level. Both are zero in a solid.
    pub(super) fn pressures<const D: usize>(
        &self,
        instant: &Instant<D>,
        flow: &Flow<D>,
        (batch, side): (usize, usize),
    ) -> Scratch<[Lane; 2]> {
        let (geometry, load, side_values) =
            (&instant.frame.geometry, &instant.load, &instant.frame.moments.side_values.forward);
        let (space, element, count) = (&geometry.space, &geometry.space.element, side_values.rows());
        let [mut own, mut on_walls] = [count; 2].map(Scratch::<Lane>::zeroed);
        self.pressure_traces[side].apply(&flow.pressure()[span(batch, element.modes)], &mut own);
        if let Some(kinds) = space.kinds(batch).map(|kinds| kinds[side]) {
            side_values.apply(&flow.reaction()[space.outer_range(batch, side, element.side_modes)], &mut on_walls);
            let lumped =
                load.lumps.iter().fold(Lane::ZERO, |sum, lump| sum + lump.pressure_on(space, flow, (batch, side)));
            for (own, &reaction) in own.iter_mut().zip(on_walls.iter()) {
                *own = (*own + reaction * kinds.closed()) * (Lane::ONE - kinds.open) + lumped;
            }
            side_values.add(load.pressure(batch, side), &mut own);
        }
        let (mut pressures, fluid) = (Scratch::<[Lane; 2]>::new(count), space.fluid(batch));
        let positions = (!load.level.pressure.is_zero()).then(|| geometry.side_positions(batch));
        for (point, (pressures, &own)) in pressures.iter_mut().zip(own.iter()).enumerate() {
            let level =
                positions.as_ref().map_or(Lane::ZERO, |all| load.level.pressure.at_lanes(all[side * count + point]));
            *pressures = [own * fluid, level * fluid];
        }
        pressures
    }

    /// Visits each batch and side, with its mask.
    pub(super) fn for_each_side<const D: usize>(
        &self,
        instant: &Instant<D>,
        flow: &Flow<D>,
        mut visit: impl FnMut((usize, usize), Lane, &[Traction]),
    ) {
        let mut known = (usize::MAX, None);
        for (&(batch, side), &mask) in &self.masks {
            if known.0 != batch {
                known = (batch, instant.wall_stresses(flow, batch));
            }
            visit((batch, side), mask, &self.tractions(instant, flow, (batch, side), &known.1));
        }
    }

    pub(super) fn tractions<const D: usize>(
        &self,
        instant: &Instant<D>,
        flow: &Flow<D>,
        (batch, side): (usize, usize),
        stresses: &Stresses<D>,
    ) -> Scratch<Traction> {
        let (frame, geometry, load) = (&instant.frame, &instant.frame.geometry, &instant.load);
        let (space, element) = (&geometry.space, &geometry.space.element);
        let kinds = space.kinds(batch).expect("only outer batches have boundaries")[side];
        let (count, side_values) = (element.side_rule.points.len(), &frame.moments.side_values.forward);
        let velocity = &flow.velocity()[span((D + 1) * batch + side, element.modes)];
        let viscosity = stresses.as_ref().map_or(self.viscosity.into(), |(mean, _)| *mean) * space.fluid(batch);
        let fluxes = frame.viscosity.boundary_fluxes(batch, side, viscosity, Some(velocity), Some(load));
        // The plain operator is the Laplacian. The stress has `grad v^T` too, which on the boundary follows
        // from the velocity along it, and vanishes on a wall at rest.
        let (mut on_wall, mut slopes) = (Scratch::<Vector<D>>::new(count), Scratch::<Vector<D>>::new((D - 1) * count));
        side_values.apply(&velocity[..element.side_modes], &mut on_wall);
        for (value, &given) in on_wall.iter_mut().zip(load.velocity(batch, side)) {
            *value += (given - *value) * kinds.fixed;
        }
        self.side_derivatives.apply(&on_wall, &mut slopes);

        let (mut tractions, pressures) = (Scratch::new(count), self.pressures(instant, flow, (batch, side)));
        for (point, (traction, sample)) in tractions.iter_mut().zip(fluxes.chunks(D + 1)).enumerate() {
            let (sub, normal) =
                (at(geometry.on_side(batch, side), point).of_sub(side), geometry.side_normal(batch, side, point));
            let (viscous, couple) = if let Some((_, rest)) = stresses {
                (sample[0] + rest[side * count + point] * space.fluid(batch), Vector::ZERO)
            } else {
                let gradients = sub.gradients().scaled(sub.determinant().recip() * viscosity);
                let viscous = (0..D - 1).fold(sample[0], |sum, axis| {
                    let (gradient, slope) = (gradients.0[axis], slopes[axis * count + point]);
                    sum + normal * gradient.dot(slope) - gradient * normal.dot(slope)
                });
                (
                    viscous,
                    sub.0.iter().zip(&sample[1..]).fold(Vector::ZERO, |sum, (axis, &lift)| sum + axis.cross(lift)),
                )
            };
            let [pressure, level] = pressures[point];
            *traction = Traction { normal: normal.spatial(), viscous: viscous.spatial(), pressure, level, couple };
        }
        tractions
    }

    pub fn loads<const D: usize>(&self, instant: &Instant<D>, flow: &Flow<D>, centre: Point) -> Loads {
        let (geometry, space) = (&instant.frame.geometry, &instant.frame.geometry.space);
        let (mut pressure, mut viscous, mut moment) = (Vector::ZERO, Vector::ZERO, Vector::ZERO);
        // The force and the moment of the level, and the sums of their sizes.
        let (mut of_level, mut gross) = ([Vector::<3>::ZERO; 2], Vector::<3>::ZERO);
        self.for_each_side(instant, flow, |(batch, side), mask, tractions| {
            let positions = geometry.side_positions(batch);
            let points = tractions.iter().zip(&positions[span(side, tractions.len())]);
            for ((traction, &position), &weight) in points.zip(&space.element.side_rule.weights) {
                let (push, weight) = (traction.normal * traction.pressure, mask * weight);
                pressure += push * weight;
                viscous += traction.viscous * weight;
                let arm = position.spatial() - Vector::splat(centre);
                moment += (arm.cross(push + traction.viscous) + traction.couple) * weight;
                let push = traction.normal * (traction.level * weight);
                of_level = [of_level[0] + push, of_level[1] + arm.cross(push)];
                gross[0] += push.norm();
                gross[1] += push.norm() * arm.norm();
            }
        });
        let mut sums =
            [pressure, viscous, moment, of_level[0], of_level[1], gross].map(|vector| vector.0.map(Lane::sum));
        space.world.sum_in_place(sums.as_flattened_mut());
        let [pressure, viscous, moment, level_force, level_moment, gross] = sums;
        let with_level = |own: Point, level: Point, gross: f64| {
            [0, 1, 2].map(|axis| own[axis] + if level[axis].abs() > CANCELLED * gross { level[axis] } else { 0.0 })
        };
        Loads {
            pressure: with_level(pressure, level_force, gross[0]),
            viscous,
            moment: with_level(moment, level_moment, gross[1]),
        }
    }

    /// How far a scalar's gradient is from its diffusive flux, as a share of that; `None` if there is hardly any.
    /// A layer that is far thinner than the cells shows here, and not in the jumps.
    pub fn flux_mismatch<const D: usize>(&self, instant: &Instant<D>, flow: &Flow<D>, index: usize) -> Option<f64> {
        const NEGLIGIBLE: f64 = 1e-6;
        let (geometry, diffusion) = (&instant.frame.geometry, instant.diffusion(index));
        let (element, mut sums) = (&geometry.space.element, [Lane::ZERO; 3]);
        for (&(batch, side), &mask) in &self.masks {
            let field = &flow.scalar(index)[span(batch, element.velocity_len())];
            let (fluxes, plain) = (diffusion.outflow(batch, side, field), diffusion.plain_outflow(batch, side, field));
            for ((&flux, &plain), &weight) in fluxes.iter().zip(plain.iter()).zip(&element.side_rule.weights) {
                sums[0] += (flux - plain).abs() * flux.abs() * mask * weight;
                sums[1] += flux * flux * mask * weight;
            }
            let conductance = geometry.side_normal(batch, side, 0).square() / geometry.volume(batch);
            let scalar = &diffusion.load.scalar;
            let least = field[side * element.modes].abs() * NEGLIGIBLE + Lane::splat(Level::NOISE * scalar.level.abs());
            sums[2] += (least * conductance * diffusion.load.conductivities[batch]).square() * mask;
        }
        let [mismatch, flux, least] = geometry.space.world.sum(sums.map(Lane::sum));
        (flux > least).then(|| mismatch / flux)
    }
}
