//! Refuses scalars that their conditions leave undetermined, which takes knowing where fluid is driven in.

use super::problem::LARGEST_IMBALANCE;
use super::{Instant, Load, Problem};
use crate::case::ScalarCondition;
use crate::error::{Error, Result};
use crate::space::Geometry;

/// On a curved or polygonal wall, a velocity along it has a normal part of up to this share.
const TANGENTIAL: f64 = 0.02;
const ROUND_OFF: f64 = 1e-9;

/// The first of the case's boundaries that `is_candidate` and whose given velocity drives fluid in. It is collective.
fn first_inlet<const D: usize>(
    geometry: &Geometry<D>,
    load: &Load<D>,
    is_candidate: impl Fn(usize) -> bool,
) -> Option<usize> {
    let space = &geometry.space;
    // The mean inward speed and the mean speed along each boundary side, relative to the mesh.
    let speeds = || {
        space.boundary_sides.iter().map(|boundary| {
            let (batch, side, weights) = (boundary.batch, boundary.side, &space.element.side_rule.weights);
            let (mesh, mut sums) = (geometry.side_velocities(batch), [0.0; 2]);
            for (point, (&given, weight)) in load.velocity(batch, side).iter().zip(weights).enumerate() {
                let (wind, normal) =
                    (given - mesh[side * weights.len() + point], geometry.side_normal(batch, side, point));
                sums[0] -= weight * (wind.dot(normal) / normal.norm())[boundary.lane];
                sums[1] += weight * wind.norm()[boundary.lane];
            }
            let is_given = space.kinds(batch).map_or(0.0, |kinds| kinds[side].fixed[boundary.lane]);
            (space.patches[boundary.patch].boundary, sums.map(|sum| sum * is_given))
        })
    };
    let [fastest] = space.world.max([speeds().map(|(_, [_, speed])| speed).fold(0.0, f64::max)]);
    let inlets = speeds().filter(|&(boundary, [inward, speed])| {
        is_candidate(boundary) && inward > (TANGENTIAL * speed).max(ROUND_OFF * fastest)
    });
    let [first] = space.world.max([inlets.map(|(boundary, _)| -(boundary as f64)).fold(f64::NEG_INFINITY, f64::max)]);
    first.is_finite().then_some(-first as usize)
}

impl<const D: usize> Problem<D> {
    /// If this boundary has a given velocity: the first scalar without a condition there, and the boundary's line.
    fn unstated(&self, boundary: usize) -> Option<(&str, &str)> {
        let mut patches = self.space.patches.iter().zip(&self.conditions);
        patches.find(|(patch, condition)| patch.boundary == boundary && condition.gives_velocity())?;
        self.scalars.iter().find_map(|scalar| match &scalar.conditions[boundary] {
            ScalarCondition::Unstated(origin) => Some((scalar.name.as_str(), origin.as_str())),
            _ => None,
        })
    }

    fn may_lack_a_condition(&self) -> bool {
        !self.scalars.is_empty() && self.space.patches.iter().any(|patch| self.unstated(patch.boundary).is_some())
    }

    pub(super) fn check_inlets(&self, geometry: &Geometry<D>, load: &Load<D>, time: f64) -> Result<()> {
        if !self.may_lack_a_condition() {
            return Ok(());
        }
        let inlet = first_inlet(geometry, load, |boundary| self.unstated(boundary).is_some());
        let Some((name, origin)) = inlet.and_then(|boundary| self.unstated(boundary)) else { return Ok(()) };
        let when = if time > 0.0 { format!(" at t = {time:.6}") } else { String::new() };
        Err(Error::Input(format!(
            "{origin}: fluid enters here{when}, so the scalar `{name}` needs a condition: add scalar.{} = {{ value = ... }}",
            crate::text::toml_key(name)
        )))
    }

    /// An inlet may start from rest.
    pub(super) fn check_later_inlets(&self, end: f64) -> Result<()> {
        if !self.may_lack_a_condition() || !self.flow_boundary_varies() || self.moves() {
            return Ok(());
        }
        let mut instant = self.instant(0.0)?;
        [0.137, 0.382, 0.618, 1.0].into_iter().try_for_each(|share| self.advance(&mut instant, share * end))
    }
}

impl<const D: usize> Instant<D> {
    /// A steady scalar whose level no boundary sets keeps its initial mean. So nothing may carry it in or out, and
    /// its input must add up to nothing; what quadrature leaves over is taken out evenly.
    pub(super) fn balance_floating_scalars(&mut self) -> Result<()> {
        let geometry = &self.frame.geometry;
        if self.load.scalars.iter().all(|load| load.scalar.is_anchored()) {
            return Ok(());
        }
        let is_sealed = geometry.space.closed && first_inlet(geometry, &self.load, |_| true).is_none();
        for load in self.load.scalars.iter_mut().filter(|load| !load.scalar.is_anchored()) {
            let (origin, [net, gross]) = (&load.scalar.origin, load.input(&self.frame));
            if !is_sealed || load.scalar.diffusivity == 0.0 || load.reaction.is_some() {
                return Err(Error::Input(format!(
                    "{origin}: nothing sets its steady level: give it a `value` or a `transfer` on a boundary, or march in time"
                )));
            }
            if net.abs() > LARGEST_IMBALANCE * gross {
                return Err(Error::Input(format!(
                    "{origin}: its source and fluxes add {net:.6e} per unit time and nothing takes that out, so it has no \
                     steady state: balance them, or give it a `value` or a `transfer` on a boundary"
                )));
            }
            load.add_source(&self.frame, -net / self.frame.scalar_mass(load.index).total());
        }
        Ok(())
    }
}
