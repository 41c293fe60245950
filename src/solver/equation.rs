//! The one residual of the velocity, or of a scalar. At each time node i it is
//!
//! ```text
//! mass M_i sum_j W_ij (start - v_j) - step (diffusion K_i v_i - forces_i)
//! ```
//!
//! A slab has for W the inverse of its Radau matrix. A BDF stage has one node and W = 1, and steady flow has no mass.

use super::fields::Fields;
use super::{Stamp, System};
use crate::operator::{Instant, Mass, Problem};
use crate::simd::{self, Lane, Packet, Scratch};
use crate::space::{Flow, span};
use crate::timing::Phase;
use faer::Mat;

#[derive(Clone, Copy)]
pub struct Weights {
    pub mass: f64,
    pub step: f64,
    pub viscosity: f64,
}

impl Weights {
    pub fn of_step<const D: usize>(problem: &Problem<D>, step: f64) -> Self {
        Self { mass: 1.0, step, viscosity: problem.viscosity }
    }
}

/// What the equations are posed on: a slab, a BDF stage, or the steady state.
#[derive(Clone, Copy)]
pub struct Interval<'a, const D: usize> {
    /// One per time node.
    pub instants: &'a [Instant<D>],
    pub weights: Weights,
    /// Laid out like [`Flow::evolving`]. Without mass it is not read.
    pub start: &'a [Lane],
}

/// The equation of the velocity, or of a scalar: `M dv/dt + diffusion v = forces`.
pub trait Equation<const D: usize> {
    type Value: Packet;
    /// Of PETSc's options.
    const PREFIX: &'static str;
    const PHASE: Phase;

    fn fields(&self) -> Fields;

    /// Whether convection is in the matrix.
    fn is_implicit(&self) -> bool;

    fn is_symmetric(&self, problem: &Problem<D>) -> bool;

    fn mass<'a>(&self, instant: &'a Instant<D>) -> &'a Mass;

    /// Whether the matrix depends on the geometry and the step alone.
    fn is_constant(&self, instant: &Instant<D>) -> bool;

    fn stamp(&self, Interval { instants, weights, .. }: Interval<D>) -> Stamp {
        let revision = self.is_constant(&instants[0]).then_some(instants[0].frame.geometry.revision);
        Stamp { revision, step: weights.step }
    }

    /// Its part of an array that is laid out like [`Flow::evolving`] of `flow`.
    fn field<'a>(&self, flow: &Flow<D>, evolving: &'a [Lane]) -> &'a [Self::Value];

    fn field_mut<'a>(&self, flow: &'a mut Flow<D>) -> &'a mut [Self::Value];

    /// The linearisation at one time node, with convection if that is implicit.
    fn system<'a>(&'a mut self, instant: &'a Instant<D>, weights: Weights) -> impl System<D>;

    /// The factor that these weights give [`Self::add_diffusion`].
    fn diffusion_weight(&self, weights: Weights) -> f64;

    /// On one batch, with zero boundary values.
    fn add_diffusion(
        &self,
        instant: &Instant<D>,
        batch: usize,
        factor: f64,
        field: &[Self::Value],
        dual: &mut [Self::Value],
    );

    /// `dual += step forces` at one time node, convection included.
    fn add_forces(
        &self,
        node: usize,
        instant: &Instant<D>,
        flow: &mut Flow<D>,
        weights: Weights,
        dual: &mut [Self::Value],
    );

    /// Whether some of those forces respond to the field itself, and are implicit: a material's friction, or a reaction.
    fn has_response(&self, instant: &Instant<D>) -> bool;

    /// Finds their derivative at each time node. `earlier` is laid out like [`Flow::evolving`], unless it is empty: see
    /// [`crate::operator::Tangent::update`].
    fn linearise(&mut self, instants: &[Instant<D>], weights: Weights, flows: &[Flow<D>], earlier: &[Lane]);

    /// Subtracts that, times the step, on one batch at one node.
    fn add_response(
        &self,
        at: (usize, &Instant<D>),
        batch: usize,
        weights: Weights,
        field: &[Self::Value],
        dual: &mut [Self::Value],
    );

    /// On one batch of a moving mesh: what the field at the second instant adds to the time derivative at the first,
    /// beyond its product with the first's mass matrix.
    fn add_growth(&self, _: [&Instant<D>; 2], _batch: usize, _factor: f64, _: &[Self::Value], _: &mut [Self::Value]) {}
}

/// An equation at its time nodes. Vectors have one node after another.
pub(super) struct Terms<'a, E, const D: usize> {
    pub equation: &'a E,
    pub instants: &'a [Instant<D>],
    pub weights: Weights,
    /// W.
    pub rates: &'a Mat<f64>,
}

impl<E: Equation<D>, const D: usize> Terms<'_, E, D> {
    /// `visit` sees each batch of each flow's field, while that is in the cache.
    pub fn residual(
        &self,
        start: &[Lane],
        flows: &mut [Flow<D>],
        residual: &mut [E::Value],
        mut visit: impl FnMut(usize, &[E::Value]),
    ) {
        let (len, whole) = (self.len(), residual.len() / flows.len());
        let start = (self.weights.mass != 0.0).then(|| self.equation.field(&flows[0], start));
        let mut rate = Scratch::new(len);
        for node in 0..flows.len() {
            let weight = self.weights.mass * self.rates.row(node).sum();
            for (batch, residual) in residual[span(node, whole)].chunks_mut(len).enumerate() {
                let field = |node: usize| &self.equation.field(&flows[node], flows[node].evolving())[span(batch, len)];
                let start = start.map(|start| (weight, &start[span(batch, len)]));
                simd::combine(&mut rate, self.rate(node, -1.0, field).chain(start));
                self.set_linear_terms(node, batch, -1.0, field, &rate, residual);
                visit(batch, field(node));
            }
        }
        self.add_forces(flows, residual);
    }

    /// The same with a unit mass at one node, had the field no part but in the forces.
    pub fn residual_of_zero(&self, start: &[Lane], flows: &mut [Flow<D>], residual: &mut [E::Value]) {
        self.equation.mass(&self.instants[0]).multiply_field(self.equation.field(&flows[0], start), residual);
        self.add_forces(flows, residual);
    }

    /// The product with the linearisation, if convection is explicit.
    pub fn multiply(&self, input: &[E::Value], output: &mut [E::Value]) {
        let (space, nodes, len) = (&self.instants[0].frame.geometry.space, self.instants.len(), self.len());
        let (mut rate, batches) = (Scratch::new(len), space.batches().len());
        for batch in 0..batches {
            let place = |node: usize| span(node * batches + batch, len);
            let field = |node: usize| &input[place(node)];
            for node in 0..nodes {
                simd::combine(&mut rate, self.rate(node, 1.0, field));
                self.set_linear_terms(node, batch, 1.0, field, &rate, &mut output[place(node)]);
                self.equation.add_response(
                    (node, &self.instants[node]),
                    batch,
                    self.weights,
                    field(node),
                    &mut output[place(node)],
                );
            }
        }
        (0..nodes).for_each(|node| space.average_facets(&mut output[span(node, len * batches)]));
    }

    /// Of one batch.
    fn len(&self) -> usize {
        self.instants[0].frame.geometry.space.element.velocity_len()
    }

    /// The terms of `sign mass sum_j W_ij field(j)`.
    fn rate<'f>(
        &self,
        node: usize,
        sign: f64,
        field: impl Fn(usize) -> &'f [E::Value],
    ) -> impl Iterator<Item = (f64, &'f [E::Value])> {
        (0..self.instants.len()).map(move |other| (sign * self.weights.mass * self.rates[(node, other)], field(other)))
    }

    /// `dual = M rate + sign step diffusion K field(node)` on one batch, with what a moving mesh adds.
    fn set_linear_terms<'f>(
        &self,
        node: usize,
        batch: usize,
        sign: f64,
        field: impl Fn(usize) -> &'f [E::Value],
        rate: &[E::Value],
        dual: &mut [E::Value],
    ) {
        let (equation, instant) = (self.equation, &self.instants[node]);
        equation.mass(instant).multiply(batch, rate, dual);
        equation.add_diffusion(instant, batch, sign * equation.diffusion_weight(self.weights), field(node), dual);
        for other in (0..self.instants.len()).filter(|&other| other != node && instant.frame.geometry.moves()) {
            let factor = sign * self.weights.mass * self.rates[(node, other)];
            equation.add_growth([instant, &self.instants[other]], batch, factor, field(other), dual);
        }
    }

    fn add_forces(&self, flows: &mut [Flow<D>], residual: &mut [E::Value]) {
        let whole = residual.len() / flows.len();
        for (node, (instant, flow)) in self.instants.iter().zip(flows).enumerate() {
            let residual = &mut residual[span(node, whole)];
            self.equation.add_forces(node, instant, flow, self.weights, residual);
            instant.frame.geometry.space.average_facets(residual);
        }
    }
}
