//! The parts of one goal's error in a round: cell by cell, and in sum.

use super::bar::Indication;
use crate::element::edges;
use crate::error::{Error, Result};
use crate::monitor::{CellValues, EdgeValues, Field, Survey, total};
use crate::parallel::World;
use crate::simd::{self, Lane};
use crate::space::Space;

pub struct Weight {
    /// Each cell's part; and that times each edge's reach, over the largest of the cell.
    pub cells: CellValues,
    pub edges: EdgeValues,
    /// `None` if an adjoint could not be found, so that the parts have another scale.
    pub indication: Option<Indication>,
    /// What the walls' distance from their true shape does to it.
    pub shape: f64,
    /// What the residual of a steady flow does to it.
    pub residual: f64,
    /// What each field's roughness adds to `cells`.
    pub fields: Vec<(Field, CellValues)>,
}

impl Weight {
    pub fn new(space: &Space) -> Self {
        let (cells, edges) = (space.field(1), space.field(edges(space.element.dimension).len()));
        Self { cells, edges, indication: Some(Indication::default()), shape: 0.0, residual: 0.0, fields: Vec::new() }
    }

    /// The share of the indicated error that is left once the fields' surveys change so, if the adjoints stay as rough as
    /// they are. It is collective.
    pub fn fall(&self, world: World, [before, after]: [&[Survey]; 2]) -> f64 {
        let mut gain = 0.0;
        for (field, parts) in &self.fields {
            let [before, after] = [before, after].map(|surveys| &surveys[Survey::place(*field)].roughness);
            for ((&part, &before), &after) in parts.iter().zip(before).zip(after) {
                let left = (after.min(before) / before.max(Lane::splat(f64::MIN_POSITIVE))).sqrt();
                gain += (part * (Lane::ONE - left)).sum();
            }
        }
        let [gain, whole] = world.sum([gain, total(&self.cells)]);
        if whole.is_normal() { 1.0 - gain / whole } else { 1.0 }
    }

    /// Whether most of it lies in the fields' roughness. The rest is of first order at any degree. It is collective.
    pub fn falls_with_degree(&self, world: World) -> bool {
        let [rough, whole] = world.sum([self.fields.iter().map(|(_, parts)| total(parts)).sum(), total(&self.cells)]);
        rough >= 0.5 * whole
    }

    /// `net` is their sum with signs, if they have any.
    pub fn add(&mut self, parts: &[Lane], net: Option<f64>, share: impl Fn(usize) -> Lane) {
        let count = self.edges.len() / parts.len().max(1);
        simd::add_scaled(&mut self.cells, 1.0, parts);
        self.edges.iter_mut().enumerate().for_each(|(edge, sum)| *sum += parts[edge / count] * share(edge));
        if let Some(indication) = &mut self.indication {
            match net {
                Some(net) => indication.net += net,
                None => indication.unsigned += total(parts),
            }
        }
    }

    /// Given what each cell's residual does to the goal, without and with the data that quadrature has missed. It is
    /// collective.
    pub fn add_missed(&mut self, world: World, [own, mut changes]: [CellValues; 2]) {
        simd::add_scaled(&mut changes, -1.0, &own);
        let [net] = world.sum([total(&changes)]);
        self.add(&Vec::from_iter(changes.into_iter().map(Lane::abs)), Some(0.0), |_| Lane::ONE);
        self.indication.iter_mut().for_each(|indication| indication.missed += net.abs());
    }

    /// Sums the parts over the ranks, once all are added.
    pub fn complete(&mut self, world: World) {
        let Indication { net, unsigned, missed, .. } = self.indication.unwrap_or_default();
        let [whole, net, unsigned, shape] = world.sum([total(&self.cells), net, unsigned, self.shape]);
        (self.indication, self.shape) = (self.indication.and(Some(Indication { whole, net, unsigned, missed })), shape);
    }

    /// An adjoint that does not converge is done without.
    pub fn unless_failed<T>(&mut self, found: Option<Result<T>>) -> Result<Option<T>> {
        match found.transpose() {
            Err(Error::Solver(_)) => {
                self.indication = None;
                Ok(None)
            }
            found => found,
        }
    }
}
