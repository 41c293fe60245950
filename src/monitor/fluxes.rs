//! What passes through a set of sides, on the boundary or inside, as the scheme conserves it.

use super::{Observed, WallSet};
use crate::simd::{LANES, Lane, Packet};
use crate::space::{Space, span};
use std::collections::BTreeMap;

/// A net flow below this share of that in either direction gives no weights.
const NEGLIGIBLE: f64 = 1e-9;

pub struct FluxSet {
    pub(super) walls: WallSet,
    /// For each batch and side that has any of the interior or periodic ones, 1 in their lanes.
    sections: BTreeMap<(usize, usize), Lane>,
    /// Whether any rank has one of those, or a solid's wall.
    pub looks_inside: bool,
}

impl FluxSet {
    /// Of one of the case's entries. It is collective.
    pub fn new(space: &Space, entry: usize) -> Self {
        let (walls, mut sections) = (WallSet::new(space, 0.0, |patch| patch.fluxes.contains(&entry)), BTreeMap::new());
        for (index, cell) in space.cells.iter().enumerate() {
            let links = cell.simplex.sides.iter().enumerate();
            for (side, _) in
                links.filter(|(_, link)| link.section().is_some_and(|own| space.sections[own].contains(&entry)))
            {
                sections.entry((index / LANES, side)).or_insert(Lane::ZERO)[index % LANES] = 1.0;
            }
        }
        Self { walls, looks_inside: space.solids.exist || space.world.any(!sections.is_empty()), sections }
    }

    pub(super) fn sides(&self) -> impl Iterator<Item = ((usize, usize), Lane)> {
        self.walls.masks.iter().chain(&self.sections).map(|(&place, &mask)| (place, mask))
    }

    /// Its columns of [`crate::case::names::FLUXES`] after the time.
    pub fn measure<const D: usize>(&self, observed: &Observed<D>, row: &mut Vec<f64>) {
        let scalars = 0..observed.instant.load.scalars.len();
        row.clear();
        row.extend(self.flow(observed));
        row.extend(scalars.clone().flat_map(|index| self.scalar_flux(observed, index)));
        row.extend(scalars.flat_map(|index| self.mixing(observed, index)));
    }

    /// The volume that flows out per unit time, and the mean of the fluid's pressure.
    fn flow<const D: usize>(&self, &Observed { instant, flow, density, .. }: &Observed<D>) -> [f64; 2] {
        let (geometry, space) = (&instant.frame.geometry, &instant.frame.geometry.space);
        let (element, [mut volume, mut pressure, mut size]) = (&space.element, [Lane::ZERO; 3]);
        for ((batch, side), mask) in self.sides() {
            volume += flow.moments()[span(batch, element.moment_len())][element.flux_range(side).start] * mask;
            let pressures = self.walls.pressures(instant, flow, (batch, side));
            for (point, (&[own, level], &weight)) in pressures.iter().zip(&element.side_rule.weights).enumerate() {
                let piece = geometry.side_normal(batch, side, point).norm() * mask * space.fluid(batch) * weight;
                (pressure, size) = (pressure + (own + level) * piece, size + piece);
            }
        }
        let [volume, pressure, size] = space.world.sum([volume, pressure, size].map(Lane::sum));
        [volume, density * (pressure / size)]
    }

    /// What diffusion and convection carry out per unit time.
    fn scalar_flux<const D: usize>(&self, observed: &Observed<D>, index: usize) -> [f64; 2] {
        let (Observed { instant, flow, .. }, [mut diffusive, mut convective]) = (observed, [Lane::ZERO; 2]);
        let (space, transport) = (&instant.frame.geometry.space, instant.transport(index, flow.moments()));
        let (scalar, weights) = (&transport.load.scalar, &space.element.side_rule.weights);
        for (place, mask) in self.sides() {
            observed
                .conducted(index, place)
                .iter()
                .zip(weights)
                .for_each(|(&flux, &weight)| diffusive += flux * mask * weight);
        }
        for (&(batch, side), &mask) in &self.walls.masks {
            let carried = transport.outflow(batch, observed.scalar(index, batch))[side];
            convective += (carried + flow.ledgers(index)[batch].lag[side]) * mask;
        }
        for (&(batch, side), &mask) in &self.sections {
            let [fluxes, values] = transport.through(batch, side, observed.scalar(index, batch));
            for ((&flux, &value), &weight) in fluxes.iter().zip(values.iter()).zip(weights) {
                convective += flux * (value + Lane::splat(scalar.level)) * mask * weight;
            }
        }
        let [diffusive, convective] = space.world.sum([diffusive, convective].map(Lane::sum));
        [diffusive, scalar.capacity * convective]
    }

    /// The mean, weighted by the flow, and the standard deviation from it. In that, backflow has a positive weight.
    fn mixing<const D: usize>(&self, observed: &Observed<D>, index: usize) -> [f64; 2] {
        let (space, transport) =
            (&observed.instant.frame.geometry.space, observed.instant.transport(index, observed.flow.moments()));
        let sums = |terms: &dyn Fn(Lane, Lane) -> [Lane; 3]| {
            let mut sums = [Lane::ZERO; 3];
            for ((batch, side), mask) in self.sides() {
                let [fluxes, values] = transport.through(batch, side, observed.scalar(index, batch));
                for ((&flux, &value), &weight) in fluxes.iter().zip(values.iter()).zip(&space.element.side_rule.weights)
                {
                    sums.iter_mut().zip(terms(flux * mask * weight, value)).for_each(|(sum, term)| *sum += term);
                }
            }
            space.world.sum(sums.map(Lane::sum))
        };
        let [net, gross, carried] = sums(&|flux, value| [flux, flux.abs(), flux * value]);
        if net.abs() <= NEGLIGIBLE * gross {
            return [f64::NAN; 2];
        }
        let bulk = carried / net;
        let [square, ..] = sums(&|flux, value| [flux.abs() * (value - Lane::splat(bulk)).square(); 3]);
        [bulk + transport.load.scalar.level, (square / gross).sqrt()]
    }
}
