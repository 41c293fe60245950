//! The sources of one scalar that depend on the scalars, `(source, w)`, and their derivatives.

use crate::case::Scalar;
use crate::formula::Variable;
use crate::operator::law::Law;
use crate::operator::points::Points;
use crate::operator::{ElementMatrix, Instant, Term};
use crate::simd::{self, Lane, Packet, Scratch};
use crate::space::{Flow, Geometry, Space, span};

pub struct Reaction {
    points: Points,
    /// Each with 1 in the lanes of each batch that it holds in.
    laws: Vec<(Law, Vec<Lane>)>,
    /// See [`Scalar::reactants`].
    reactants: Vec<usize>,
}

impl Reaction {
    pub fn new(space: &Space, scalars: &[Scalar], index: usize) -> Option<Self> {
        let law = |(number, medium): (usize, &crate::case::Medium)| {
            let law = Law::new(
                medium.source.as_ref().filter(|source| source.depends_on_state())?,
                scalars,
                f64::MIN,
                [0.0; 2],
            );
            let lanes = space.by_region(|region| f64::from(region == number)).into_iter().enumerate();
            Some((law, lanes.map(|(batch, lanes)| lanes * space.occupied(batch)).collect()))
        };
        let laws: Vec<_> = scalars[index].media.iter().enumerate().filter_map(law).collect();
        (!laws.is_empty()).then(|| Self {
            points: Points::new(space, 2 * space.element.degree),
            laws,
            reactants: scalars[index].reactants(),
        })
    }

    pub fn laws(&self) -> impl Iterator<Item = &Law> {
        self.laws.iter().map(|(law, _)| law)
    }

    fn laws_on(&self, batch: usize) -> impl Iterator<Item = (&Law, Lane)> {
        self.laws.iter().map(move |(law, masks)| (law, masks[batch])).filter(|&(_, mask)| mask != Lane::ZERO)
    }

    /// `dual += factor (source, w)`.
    pub fn add<const D: usize>(&self, instant: &Instant<D>, flow: &Flow<D>, factor: f64, dual: &mut [Lane]) {
        let geometry = &instant.frame.geometry;
        self.laws().for_each(Law::forget_fault);
        for (batch, dual) in dual.chunks_mut(geometry.space.element.velocity_len()).enumerate() {
            for (law, mask) in self.laws_on(batch) {
                let placed = self.points.on(geometry, batch);
                let mut values = law.inputs(&placed, (instant, flow), &[]).values(mask);
                simd::scale(&mut values, factor);
                placed.test(&mut values, dual);
            }
        }
    }

    /// Finds the derivatives at this flow: for each batch, along each reactant, at each point.
    pub fn linearise<const D: usize>(&self, instant: &Instant<D>, flow: &Flow<D>, slopes: &mut Vec<Lane>) {
        let (geometry, count) = (&instant.frame.geometry, self.points.len());
        slopes.clear();
        slopes.resize(geometry.space.batches().len() * self.reactants.len() * count, Lane::ZERO);
        let mut own = Scratch::<Lane>::new(count);
        for (batch, slopes) in slopes.chunks_mut(self.reactants.len() * count).enumerate() {
            for (law, mask) in self.laws_on(batch) {
                let placed = self.points.on(geometry, batch);
                let inputs = law.inputs(&placed, (instant, flow), &[]);
                for (slopes, &reactant) in slopes.chunks_mut(count).zip(&self.reactants) {
                    inputs.slopes(Variable::Scalar(reactant), mask, &mut own);
                    simd::add_scaled(slopes, 1.0, &own);
                }
            }
        }
    }

    /// With those derivatives, if it depends on this scalar.
    pub fn decay<'a, const D: usize>(
        &'a self,
        geometry: &'a Geometry<D>,
        slopes: &'a [Lane],
        scalar: usize,
    ) -> Option<Decay<'a, D>> {
        Some(Decay { reaction: self, geometry, slopes, position: self.reactants.binary_search(&scalar).ok()? })
    }
}

/// Minus the derivative of a reaction along one of its reactants.
#[derive(Clone, Copy)]
pub struct Decay<'a, const D: usize> {
    reaction: &'a Reaction,
    geometry: &'a Geometry<D>,
    slopes: &'a [Lane],
    position: usize,
}

impl<const D: usize> Decay<'_, D> {
    fn rates(&self, batch: usize, factor: f64) -> Scratch<Lane> {
        let (Reaction { points, reactants, .. }, mut rates) = (self.reaction, Scratch::new(self.reaction.points.len()));
        simd::combine(
            &mut rates,
            [(-factor, &self.slopes[span(batch * reactants.len() + self.position, points.len())])].into_iter(),
        );
        rates
    }
}

impl<const D: usize> Term<Lane> for Decay<'_, D> {
    fn apply(&self, batch: usize, factor: f64, field: &[Lane], dual: &mut [Lane]) {
        let (placed, rates) = (self.reaction.points.on(self.geometry, batch), self.rates(batch, factor));
        let mut values = Scratch::<Lane>::new(rates.len());
        placed.evaluate(field, &mut values);
        values.iter_mut().zip(rates.iter()).for_each(|(value, &rate)| *value = *value * rate);
        placed.test(&mut values, dual);
    }

    fn add_matrix(&self, batch: usize, factor: f64, matrix: &mut ElementMatrix) {
        self.reaction.points.on(self.geometry, batch).add_mass(&mut self.rates(batch, factor), matrix);
    }
}
