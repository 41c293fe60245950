//! What the case prescribes for one scalar at one time: its boundary data, its source and its buoyancy.

use super::buoyancy::Buoyancy;
use super::reaction::Reaction;
use crate::case::{Medium, Scalar, ScalarCondition};
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::operator::missed::Missed;
use crate::operator::{Frame, Source};
use crate::simd::{self, LANES, Lane, Packet};
use crate::space::{BoundarySide, GHOST, Geometry, Space, span};
use bytemuck::{Pod, Zeroable};
use std::rc::Rc;

/// At a point of a boundary side. The last two are weighted by the side's size.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct BoundaryData {
    /// 1 where there is a value.
    pub fixed: Lane,
    /// That value, or the ambient one.
    pub value: Lane,
    /// The flux into the fluid is `gain + transfer (value - T)`.
    pub transfer: Lane,
    pub gain: Lane,
}

#[derive(Clone)]
pub struct ScalarLoad<const D: usize> {
    space: Rc<Space>,
    pub index: usize,
    pub scalar: Rc<Scalar>,
    /// For each batch, the diffusivity times the capacity.
    pub conductivities: Rc<[Lane]>,
    /// Per outer side: whether any lane has a condition, and the data at the side rule's points.
    stated: Vec<bool>,
    boundary: Vec<BoundaryData>,
    /// The sources that do not depend on the scalars, tested; empty if there are none.
    source: Vec<Lane>,
    source_test: Option<Rc<Source>>,
    pub reaction: Option<Rc<Reaction>>,
    pub buoyancy: Option<Buoyancy<D>>,
}

/// None if it depends on the scalars.
fn given_source(scalar: &Scalar, region: usize) -> &[Formula] {
    scalar.media[region].source.as_ref().filter(|source| !source.depends_on_state()).map_or(&[], std::slice::from_ref)
}

impl<const D: usize> ScalarLoad<D> {
    pub fn new(space: &Rc<Space>, scalars: &[Scalar], index: usize) -> Self {
        let scalar = &scalars[index];
        let conductivity = |Medium { capacity, diffusivity, .. }: &Medium| capacity.max(GHOST) * diffusivity;
        Self {
            index,
            conductivities: space.by_region(|region| conductivity(&scalar.media[region])).into(),
            reaction: Reaction::new(space, scalars, index).map(Rc::new),
            space: space.clone(),
            scalar: Rc::new(scalar.clone()),
            stated: space.outer_field(1),
            boundary: space.outer_field(space.element.side_rule.points.len()),
            source: Vec::new(),
            source_test: scalar.sources().any(|source| !source.depends_on_state()).then(|| Rc::new(Source::new(space))),
            buoyancy: scalar.buoyancy.as_ref().map(|formulas| Buoyancy::new(space, formulas)),
        }
    }

    #[inline(always)]
    pub(super) fn boundary(&self, batch: usize, side: usize) -> &[BoundaryData] {
        &self.boundary[self.space.outer_range(batch, side, self.space.element.side_rule.points.len())]
    }

    pub(super) fn has_condition(&self, batch: usize, side: usize) -> bool {
        self.space.kinds(batch).is_some() && self.stated[self.space.outer_range(batch, side, 1).start]
    }

    pub(super) fn source(&self, batch: usize) -> Option<&[Lane]> {
        self.source.get(span(batch, self.space.element.velocity_len()))
    }

    /// The largest force per unit of the scalar.
    pub fn strength(&self) -> f64 {
        self.buoyancy.as_ref().map_or(0.0, |buoyancy| buoyancy.strength)
    }

    /// Whether the matrix of diffusion changes with time, even on a fixed mesh.
    pub fn has_varying_transfer(&self) -> bool {
        self.scalar.conditions.iter().any(
            |condition| matches!(condition, ScalarCondition::Transfer { coefficient, .. } if coefficient.depends_on_time()),
        )
    }

    /// Evaluates `everything`, or only what depends on time. It is collective.
    pub fn update(&mut self, geometry: &Geometry<D>, time: f64, everything: bool) -> Result<()> {
        let (scalar, world) = (self.scalar.clone(), self.space.world);
        let is_due = |formulas: &[Formula]| everything || formulas.iter().any(Formula::depends_on_time);
        if everything || scalar.conditions.iter().any(ScalarCondition::depends_on_time) {
            world.agree(self.set_boundary(geometry, time))?;
        }
        if let Some(test) =
            self.source_test.as_ref().filter(|_| everything || scalar.sources().any(Formula::depends_on_time))
        {
            self.source.resize(self.space.batches().len() * self.space.element.velocity_len(), Lane::ZERO);
            world.agree(test.test(|region| given_source(&scalar, region), geometry, time, &mut self.source))?;
        }
        match (&mut self.buoyancy, &scalar.buoyancy) {
            (Some(buoyancy), Some(formulas)) if is_due(formulas) => buoyancy.update(formulas, geometry, time),
            _ => Ok(()),
        }
    }

    fn set_boundary(&mut self, geometry: &Geometry<D>, time: f64) -> Result<()> {
        let (space, count) = (&geometry.space, geometry.space.element.side_rule.points.len());
        for sides in space.boundary_sides.chunk_by(|a, b| a.batch == b.batch) {
            let (batch, positions) = (sides[0].batch, geometry.side_positions(sides[0].batch));
            for boundary in sides {
                let (side, lane) = (boundary.side, boundary.lane);
                let condition = &self.scalar.conditions[space.patches[boundary.patch].boundary];
                let is_stated = !matches!(condition, ScalarCondition::Unstated(_));
                self.stated[space.outer_range(batch, side, 1).start] |= is_stated;
                if is_stated && !self.scalar.enters(&space.cells[batch * LANES + lane].simplex) {
                    return Err(Error::Input(format!(
                        "{}: at {} this is on a solid that `{}` does not enter; leave that part out",
                        condition.formulas()[0].origin(),
                        crate::mesh::show(positions[side * count].get(lane), D),
                        self.scalar.name
                    )));
                }
                for (point, data) in self.boundary[space.outer_range(batch, side, count)].iter_mut().enumerate() {
                    let position = positions[side * count + point].get(lane);
                    let at = |formula: &Formula| formula.eval_finite(position, time);
                    let size = || geometry.side_normal(batch, side, point).norm()[lane];
                    match condition {
                        ScalarCondition::Unstated(_) => {}
                        ScalarCondition::Value(value) => (data.fixed[lane], data.value[lane]) = (1.0, at(value)?),
                        ScalarCondition::Flux(flux) => data.gain[lane] = at(flux)? * size(),
                        ScalarCondition::Transfer { coefficient, ambient } => {
                            (data.transfer[lane], data.value[lane]) = (at(coefficient)? * size(), at(ambient)?);
                            if data.transfer[lane] < 0.0 {
                                return Err(Error::Input(format!(
                                    "{}: must be zero or positive, but is not at {}, t = {time}",
                                    coefficient.origin(),
                                    crate::mesh::show(position, D)
                                )));
                            }
                        }
                    }
                }
            }
        }
        Ok(())
    }

    /// Adds to the boundary's data and to the source what their quadrature has missed.
    pub(in crate::operator) fn add_missed(&mut self, missed: &Missed<D>) {
        let (space, count) = (&self.space, self.space.element.side_rule.points.len());
        for boundary @ &BoundarySide { batch, lane, side, patch } in &space.boundary_sides {
            let gap = |formula: &Formula| missed.on_side(formula, boundary);
            let [value, gain, transfer] = match &self.scalar.conditions[space.patches[patch].boundary] {
                ScalarCondition::Unstated(_) => continue,
                ScalarCondition::Value(value) => [gap(value), 0.0, 0.0],
                ScalarCondition::Flux(flux) => [0.0, gap(flux), 0.0],
                ScalarCondition::Transfer { coefficient, ambient } => [gap(ambient), 0.0, gap(coefficient)],
            };
            for (point, data) in self.boundary[space.outer_range(batch, side, count)].iter_mut().enumerate() {
                let size = missed.geometry.side_normal(batch, side, point).norm()[lane];
                data.value[lane] += value;
                data.gain[lane] += gain * size;
                data.transfer[lane] += transfer * size;
            }
        }
        if let Some(test) = &self.source_test {
            test.add_missed(|region| given_source(&self.scalar, region), missed, &mut self.source);
        }
    }

    /// What the source and the boundary's fluxes add to the whole mesh per unit time: net, and in either direction.
    pub fn input(&self, frame: &Frame<D>) -> [f64; 2] {
        let (space, weights) = (&self.space, &self.space.element.side_rule.weights);
        let sources = self.source.chunks(space.element.velocity_len()).map(|source| frame.mass.sum(source));
        let gains = self.boundary.iter().zip(weights.iter().cycle()).map(|(data, &weight)| data.gain * weight);
        let parts = sources.chain(gains);
        space.world.sum(parts.fold([0.0; 2], |[net, gross], part| [net + part.sum(), gross + part.abs().sum()]))
    }

    /// Adds a source that makes it rise at one rate everywhere.
    pub fn add_source(&mut self, frame: &Frame<D>, rate: f64) {
        let [mut uniform, mut tested]: [Vec<Lane>; 2] =
            [(); 2].map(|()| self.space.field(self.space.element.velocity_len()));
        frame.mass.shift(&mut uniform, rate);
        frame.scalar_mass(self.index).multiply_field(&uniform, &mut tested);
        simd::add_scaled(&mut tested, 1.0, &self.source);
        self.source = tested;
    }
}
