//! What the fluid exerts on a set of boundaries: forces, moments, wall pressure and wall shear; and what passes
//! through them. All are per unit density.
//!
//! Testing the momentum equation with a rigid motion cancels every interior term, and leaves the
//! scheme's own boundary fluxes: the pressure trace, the viscous flux with its penalty, and the part of
//! convection that the wall's zero normal moments hold back. Summing those is the discrete momentum
//! balance, which converges faster than an integral of the plain stress.

use crate::case::Patch;
use crate::element::{in_sub, modal_basis};
use crate::mesh::{Point, difference, turn};
use crate::operator::Instant;
use crate::simd::{Lane, Matrix2, Packet, Pair, Scratch, Tensor};
use crate::space::{Flow, Space, at, span};
use std::collections::BTreeMap;

/// Of the fluid on the body. The moment is anticlockwise.
pub struct Loads {
    pub pressure: [f64; 2],
    pub viscous: [f64; 2],
    pub moment: f64,
}

pub struct WallSet {
    viscosity: f64,
    /// For each batch and side that has any of the boundaries, 1 in their lanes.
    masks: BTreeMap<(usize, usize), Lane>,
    pressure_traces: [Tensor; 3],
    edge_derivative: Tensor,
}

/// At one point of an edge; all but the pressure are per unit of the edge's parameter.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Traction {
    normal: Pair,
    viscous: Pair,
    pressure: Lane,
    /// The moment of the viscous operator's symmetry term.
    couple: Lane,
}

impl WallSet {
    pub fn new(space: &Space, viscosity: f64, includes: impl Fn(&Patch) -> bool) -> Self {
        let mut masks = BTreeMap::new();
        for boundary in space.boundary_sides.iter().filter(|boundary| includes(&space.patches[boundary.patch])) {
            masks.entry((boundary.batch, boundary.side)).or_insert(Lane::ZERO)[boundary.lane] = 1.0;
        }
        let element = &space.element;
        let pressure_traces =
            [0, 1, 2].map(|side| modal_basis(element.degree, &in_sub(side, &element.edge_points())).values.into());
        Self { viscosity, masks, pressure_traces, edge_derivative: element.edge_derivative().into() }
    }

    fn tractions(&self, instant: &Instant, flow: &Flow, batch: usize, side: usize) -> Scratch<Traction> {
        let (frame, geometry, load) = (&instant.frame, &instant.frame.geometry, &instant.load);
        let (space, element) = (&geometry.space, &geometry.space.element);
        let kinds = space.kinds(batch).expect("only outer batches have boundaries")[side];
        let (count, edge_values) = (element.edge_rule.points.len(), &frame.moments.edge_values.forward);
        let (mut pressure, mut given) = (Scratch::<Lane>::new(count), Scratch::<Lane>::new(count));
        self.pressure_traces[side].apply(&flow.pressure()[span(batch, element.modes)], &mut pressure);
        edge_values.add(&flow.reaction()[space.outer_range(batch, side, element.edge_modes)], &mut pressure);
        edge_values.apply(load.pressure(batch, side), &mut given);

        let velocity = &flow.velocity()[span(3 * batch + side, element.modes)];
        let fluxes = frame.viscosity.boundary_fluxes(batch, side, self.viscosity, Some(velocity), Some(load));
        // The operator is the Laplacian. The stress has `grad v^T` too, which on the boundary follows
        // from the velocity along it, and vanishes on a wall at rest.
        let (mut on_wall, mut slope) = (Scratch::<Pair>::new(count), Scratch::<Pair>::new(count));
        edge_values.apply(&velocity[..element.edge_modes], &mut on_wall);
        for (value, &given) in on_wall.iter_mut().zip(load.velocity(batch, side)) {
            *value += (given - *value) * kinds.fixed;
        }
        self.edge_derivative.apply(&on_wall, &mut slope);

        let mut tractions = Scratch::new(count);
        for (point, (traction, [flux, by_xi, by_eta])) in tractions.iter_mut().zip(fluxes.as_chunks().0).enumerate() {
            let Matrix2(along, inward) = at(geometry.on_edge(batch, side), point).of_sub(side);
            *traction = Traction {
                normal: along.normal(),
                viscous: *flux + slope[point].normal() * self.viscosity,
                pressure: pressure[point] * kinds.closed() + given[point],
                couple: along.cross(*by_xi) + inward.cross(*by_eta),
            };
        }
        tractions
    }

    pub fn loads(&self, instant: &Instant, flow: &Flow, centre: Point) -> Loads {
        let (geometry, space) = (&instant.frame.geometry, &instant.frame.geometry.space);
        let (mut pressure, mut viscous, mut moment) = (Pair::ZERO, Pair::ZERO, Lane::ZERO);
        for (&(batch, side), &mask) in &self.masks {
            let (tractions, positions) = (self.tractions(instant, flow, batch, side), geometry.edge_positions(batch));
            let points = tractions.iter().zip(&positions[span(side, tractions.len())]);
            for ((traction, &position), &weight) in points.zip(&space.element.edge_rule.weights) {
                let (push, weight) = (traction.normal * traction.pressure, mask * weight);
                pressure += push * weight;
                viscous += traction.viscous * weight;
                moment += ((position - Pair::splat(centre)).cross(push + traction.viscous) + traction.couple) * weight;
            }
        }
        let [px, py, vx, vy, moment] =
            space.world.sum([pressure.x, pressure.y, viscous.x, viscous.y, moment].map(Lane::sum));
        Loads { pressure: [px, py], viscous: [vx, vy], moment }
    }

    /// The volume that flows out per unit time, as the scheme conserves it, and the mean of the pressure.
    pub fn flux(&self, instant: &Instant, flow: &Flow) -> [f64; 2] {
        let (space, element) = (&instant.frame.geometry.space, &instant.frame.geometry.space.element);
        let (mut volume, mut pressure, mut length) = (Lane::ZERO, Lane::ZERO, Lane::ZERO);
        for (&(batch, side), &mask) in &self.masks {
            volume += flow.moments()[span(batch, element.moment_len())][element.flux_range(side).start] * mask;
            for (traction, &weight) in self.tractions(instant, flow, batch, side).iter().zip(&element.edge_rule.weights)
            {
                let piece = traction.normal.norm() * mask * weight;
                (pressure, length) = (pressure + traction.pressure * piece, length + piece);
            }
        }
        let [volume, pressure, length] = space.world.sum([volume, pressure, length].map(Lane::sum));
        [volume, pressure / length]
    }

    /// What diffusion and convection carry out of a scalar per unit time, as the scheme conserves it.
    pub fn scalar_flux(&self, instant: &Instant, flow: &Flow, index: usize) -> [f64; 2] {
        let (space, element) = (&instant.frame.geometry.space, &instant.frame.geometry.space.element);
        let (mut diffusive, mut convective) = (Lane::ZERO, Lane::ZERO);
        for (&(batch, side), &mask) in &self.masks {
            let field = &flow.scalar(index)[span(batch, element.velocity_len())];
            let fluxes = instant.diffusion(index).outflow(batch, side, field);
            fluxes
                .iter()
                .zip(&element.edge_rule.weights)
                .for_each(|(&flux, &weight)| diffusive += flux * mask * weight);
            let carried = instant.transport(index, flow.moments()).outflow(batch, field)[side];
            convective += (carried + flow.ledgers(index)[batch].lag[side]) * mask;
        }
        space.world.sum([diffusive, convective].map(Lane::sum))
    }

    /// How far a scalar's gradient is from its diffusive flux, as a share of that; `None` if there is hardly any.
    /// A layer that is far thinner than the cells shows here, and not in the jumps.
    pub fn flux_mismatch(&self, instant: &Instant, flow: &Flow, index: usize) -> Option<f64> {
        const NEGLIGIBLE: f64 = 1e-6;
        let (geometry, diffusion) = (&instant.frame.geometry, instant.diffusion(index));
        let (element, mut sums) = (&geometry.space.element, [Lane::ZERO; 3]);
        for (&(batch, side), &mask) in &self.masks {
            let field = &flow.scalar(index)[span(batch, element.velocity_len())];
            let (fluxes, plain) = (diffusion.outflow(batch, side, field), diffusion.plain_outflow(batch, side, field));
            for ((&flux, &plain), &weight) in fluxes.iter().zip(plain.iter()).zip(&element.edge_rule.weights) {
                sums[0] += (flux - plain).abs() * flux.abs() * mask * weight;
                sums[1] += flux * flux * mask * weight;
            }
            let conductance = geometry.edge_normal(batch, side, 0).square() / geometry.area(batch);
            sums[2] += (field[side * element.modes] * conductance * diffusion.load.scalar.diffusivity).square() * mask;
        }
        let [mismatch, flux, level] = geometry.space.world.sum(sums.map(Lane::sum));
        (flux > NEGLIGIBLE * NEGLIGIBLE * level).then(|| mismatch / flux)
    }

    /// Per point of a side: each scalar's value, and its diffusive flux into the fluid.
    fn scalar_rows(instant: &Instant, flow: &Flow, batch: usize, side: usize) -> Vec<Vec<Lane>> {
        let (frame, space) = (&instant.frame, &instant.frame.geometry.space);
        let mut rows = vec![Vec::new(); space.element.edge_rule.points.len()];
        for index in 0..space.scalars {
            let field = &flow.scalar(index)[span(batch, space.element.velocity_len())];
            let (mut values, fluxes) = (Scratch::new(rows.len()), instant.diffusion(index).outflow(batch, side, field));
            frame
                .moments
                .edge_values
                .forward
                .apply(&field[side * space.element.modes..][..space.element.edge_modes], &mut values);
            for (point, row) in rows.iter_mut().enumerate() {
                row.extend([
                    values[point],
                    Lane::ZERO - fluxes[point] / frame.geometry.edge_normal(batch, side, point).norm(),
                ]);
            }
        }
        rows
    }

    /// Rows of x, y, the unit normal into the fluid, pressure, shear along that normal turned clockwise, and then
    /// two columns for each scalar.
    /// Edges follow each other along each boundary, with the fluid on the left.
    pub fn distribution(&self, instant: &Instant, flow: &Flow) -> Vec<Vec<f64>> {
        let (geometry, space) = (&instant.frame.geometry, &instant.frame.geometry.space);
        let mut edges: Vec<Edge> = Vec::new();
        for (&(batch, side), mask) in &self.masks {
            let (tractions, positions) = (self.tractions(instant, flow, batch, side), geometry.edge_positions(batch));
            let scalars = Self::scalar_rows(instant, flow, batch, side);
            for (lane, cell) in space.cells_of(batch).iter().enumerate().filter(|&(lane, _)| mask[lane] > 0.0) {
                let points = tractions.iter().zip(&positions[span(side, tractions.len())]).zip(&scalars);
                let rows = points.map(|((traction, position), scalars)| {
                    let inverse_length = traction.normal.norm().recip();
                    let inward = -traction.normal * inverse_length;
                    let shear = traction.viscous.dot(inward.normal()) * inverse_length;
                    let row = [position.x, position.y, inward.x, inward.y, traction.pressure, shear];
                    row.iter().chain(scalars).map(|value| value[lane]).collect()
                });
                edges.push(([side, side + 1].map(|vertex| cell.triangle.vertices[vertex % 3]), rows.collect()));
            }
        }
        chain(space.world.all_gather(&edges).into_iter().flatten().collect())
    }
}

/// An edge's two ends at rest, and its rows.
type Edge = ([Point; 2], Vec<Vec<f64>>);

/// Joins edges end to start. Open curves come first, then loops, each from its leftmost start.
fn chain(mut edges: Vec<Edge>) -> Vec<Vec<f64>> {
    let key = |point: Point| point.map(|coordinate| ((coordinate + 0.0) as f32).to_bits());
    let ends: std::collections::HashSet<_> = edges.iter().map(|([_, to], _)| key(*to)).collect();
    let order = |([from, to], _): &Edge| (ends.contains(&key(*from)), *from, *to);
    edges.sort_by(|a, b| order(a).partial_cmp(&order(b)).expect("vertices are finite"));
    let mut starts: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    edges.iter().enumerate().for_each(|(index, ([from, _], _))| starts.entry(key(*from)).or_default().push(index));
    let mut rows = Vec::new();
    for first in 0..edges.len() {
        let mut next = Some(first);
        while let Some(index) = next.filter(|&index| !edges[index].1.is_empty()) {
            rows.append(&mut edges[index].1);
            // Several edges leave a node of a thin wall. The leftmost keeps to this side; turning back comes last.
            let [from, to] = edges[index].0;
            let leftward = |&other: &usize| match edges[other].0[1] {
                end if key(end) == key(from) => f64::NEG_INFINITY,
                end => turn(difference(to, from), difference(end, to)),
            };
            next =
                starts.get(&key(to)).into_iter().flatten().copied().max_by(|a, b| leftward(a).total_cmp(&leftward(b)));
        }
    }
    rows
}
