//! The equations of one implicit stage, or of the steady state, and their linearisation:
//!
//! ```text
//! mass M (v - start) + step (friction(v) + c(v) + Q p - loads) = 0,    D v = 0
//! ```
//!
//! The friction is `nu K v`, or what a [`Material`] adds to that or puts in its place.

use super::System;
use super::active::{Active, ActiveBlocks};
use super::equation::{Equation, Weights};
use super::fields::Fields;
use super::system::diffuses_far;
use crate::operator::{
    AdvectionTerm, Convection, ElementMatrix, Frame, Friction, Instant, LinearConvection, Mass, Material, Moments,
    Problem, Tangent, Term, UpwindField,
};
use crate::simd::{self, Lane, Packet, Vector};
use crate::space::{Flow, span};
use crate::timing::Phase;
use bytemuck::{cast_slice, cast_slice_mut};

/// What convection adds to the matrix.
#[derive(Clone, Copy, PartialEq)]
pub enum Linearisation {
    /// Nothing.
    Explicit,
    /// Advection by the wind, without the wind's own derivative. The paper's flux has no such form, and keeps that.
    Advection,
    /// The scheme's own form `c(u; v)`, and this share of the wind's derivative `c(v; u)`. The paper's flux has all.
    Derivative(f64),
}

impl Linearisation {
    pub const NEWTON: Self = Self::Derivative(1.0);
}

/// Convection at each time node, and what it takes to put it in a matrix.
pub struct Equations<const D: usize> {
    pub convection: Vec<Convection<D>>,
    pub linearisation: Linearisation,
    /// Of any material, at each time node; and see [`Friction`].
    pub tangents: Vec<Tangent<D>>,
    pub friction_share: f64,
    pub(super) has_whole_friction: bool,
    /// See [`System::is_cancelled`].
    pub is_cancelled: fn() -> bool,
    fields: Fields,
    /// The scalars that Newton's method solves for with the flow.
    pub(super) active: Option<Active<D>>,
    operand: UpwindField<D>,
}

impl<const D: usize> Equations<D> {
    pub fn new(problem: &Problem<D>, nodes: usize, linearisation: Linearisation) -> Self {
        Self {
            convection: (0..nodes).map(|_| problem.convection()).collect(),
            linearisation,
            tangents: (0..nodes).map(|_| Tangent::default()).collect(),
            friction_share: 1.0,
            has_whole_friction: false,
            is_cancelled: || false,
            fields: Fields::of_momentum(problem),
            active: None,
            operand: UpwindField::default(),
        }
    }

    pub fn set_wind(&mut self, instants: &[Instant<D>], flows: &[Flow<D>]) {
        for ((convection, instant), flow) in self.convection.iter_mut().zip(instants).zip(flows) {
            convection.set_wind(&instant.frame, flow);
        }
        self.active.iter_mut().for_each(|active| active.state.copy_from(&flows[0]));
    }

    /// What stands for the convection of a split step, if that is implicit.
    pub fn advection<'a>(&'a self, frame: &'a Frame<D>) -> Option<AdvectionTerm<'a, D>> {
        advection(frame, &self.convection[0]).filter(|_| self.is_implicit())
    }

    /// Of a stage with one time node.
    pub(super) fn jacobian<'a>(&'a mut self, instant: &'a Instant<D>, weights: Weights) -> Saddle<'a, D> {
        let (frame, convection) = (&*instant.frame, &self.convection[0]);
        let advection = advection(frame, convection).filter(|_| self.is_implicit());
        let reaction = match self.linearisation {
            Linearisation::Explicit => None,
            Linearisation::Advection => advection.is_none().then_some(1.0),
            Linearisation::Derivative(share) => Some(share),
        };
        let friction = friction(frame, &self.tangents[0], self.friction_share, self.has_whole_friction);
        let operand = &mut self.operand;
        let convection = reaction.map(|reaction| LinearConvection { instant, convection, reaction, operand });
        let momentum = Momentum { frame, weights, friction, convection, advection };
        Saddle {
            momentum,
            is_cancelled: self.is_cancelled,
            scalars: self.active.as_ref().map(|active| active.blocks(instant, weights, friction)),
        }
    }
}

fn friction<'a, const D: usize>(
    frame: &'a Frame<D>,
    tangent: &'a Tangent<D>,
    share: f64,
    is_whole: bool,
) -> Option<Friction<'a, D>> {
    frame.material.as_deref().map(|material| Friction { frame, material, tangent, share, is_whole })
}

fn advection<'a, const D: usize>(frame: &'a Frame<D>, convection: &'a Convection<D>) -> Option<AdvectionTerm<'a, D>> {
    convection.flux.is_upwind().then_some(AdvectionTerm { frame, wind: &convection.wind })
}

impl<const D: usize> Equation<D> for Equations<D> {
    type Value = Vector<D>;
    const PREFIX: &'static str = "viscous_";
    const PHASE: Phase = Phase::Viscous;

    fn fields(&self) -> Fields {
        self.fields
    }

    fn is_implicit(&self) -> bool {
        self.linearisation != Linearisation::Explicit
    }

    fn is_symmetric(&self, problem: &Problem<D>) -> bool {
        problem.is_symmetric() && !self.is_implicit() && problem.material().is_none_or(Material::is_constant)
    }

    fn mass<'a>(&self, instant: &'a Instant<D>) -> &'a Mass {
        &instant.frame.mass
    }

    fn is_constant(&self, instant: &Instant<D>) -> bool {
        !self.is_implicit() && instant.frame.material.as_deref().is_none_or(Material::is_constant)
    }

    fn field<'a>(&self, flow: &Flow<D>, evolving: &'a [Lane]) -> &'a [Vector<D>] {
        flow.velocity_in(evolving)
    }

    fn field_mut<'a>(&self, flow: &'a mut Flow<D>) -> &'a mut [Vector<D>] {
        flow.parts().velocity
    }

    fn system<'a>(&'a mut self, instant: &'a Instant<D>, weights: Weights) -> impl System<D> {
        self.jacobian(instant, weights).momentum
    }

    fn diffusion_weight(&self, weights: Weights) -> f64 {
        weights.step * weights.viscosity
    }

    fn add_diffusion(
        &self,
        instant: &Instant<D>,
        batch: usize,
        factor: f64,
        field: &[Vector<D>],
        dual: &mut [Vector<D>],
    ) {
        if !instant.frame.has_viscous_law() {
            instant.frame.viscosity.apply(batch, factor, field, dual);
        }
    }

    fn add_forces(
        &self,
        node: usize,
        instant: &Instant<D>,
        flow: &mut Flow<D>,
        weights: Weights,
        dual: &mut [Vector<D>],
    ) {
        instant.add_forces(&self.convection[node], weights.viscosity, flow, weights.step, dual);
        instant.add_friction(weights.viscosity, flow, weights.step, dual);
    }

    fn has_response(&self, instant: &Instant<D>) -> bool {
        instant.frame.material.is_some()
    }

    fn linearise(&mut self, instants: &[Instant<D>], weights: Weights, flows: &[Flow<D>], earlier: &[Lane]) {
        for ((tangent, instant), flow) in self.tangents.iter_mut().zip(instants).zip(flows) {
            tangent.update(instant, flow, weights.viscosity, (!earlier.is_empty()).then(|| flow.velocity_in(earlier)));
        }
        self.active.iter_mut().for_each(|active| active.linearise(instants, weights, flows));
    }

    fn add_response(
        &self,
        (node, instant): (usize, &Instant<D>),
        batch: usize,
        weights: Weights,
        field: &[Vector<D>],
        dual: &mut [Vector<D>],
    ) {
        let friction = friction(&instant.frame, &self.tangents[node], self.friction_share, false);
        friction.iter().for_each(|friction| friction.apply(batch, weights.step, field, dual));
    }
}

/// `mass M + step (friction' + c')`.
pub struct Momentum<'a, const D: usize> {
    pub frame: &'a Frame<D>,
    pub weights: Weights,
    pub friction: Option<Friction<'a, D>>,
    /// The derivative of convection, or failing that, advection in its place.
    pub convection: Option<LinearConvection<'a, D>>,
    pub advection: Option<AdvectionTerm<'a, D>>,
}

impl<const D: usize> Momentum<'_, D> {
    fn terms(&self) -> impl Iterator<Item = (f64, &dyn Term<Vector<D>>)> {
        let Weights { mass, step, viscosity } = self.weights;
        let plain = if self.frame.has_viscous_law() { 0.0 } else { step * viscosity };
        let always: [(f64, &dyn Term<Vector<D>>); 2] = [(mass, &self.frame.mass), (plain, &self.frame.viscosity)];
        let friction = self.friction.as_ref().map(|term| term as &dyn Term<Vector<D>>);
        let convection = self.convection.as_ref().map(|term| term as &dyn Term<Vector<D>>);
        let convection = convection.or(self.advection.as_ref().map(|term| term as &dyn Term<Vector<D>>));
        always
            .into_iter()
            .chain(friction.into_iter().chain(convection).map(move |term| (step, term)))
            .filter(|&(weight, _)| weight != 0.0)
    }

    /// The product, with `more(batch, dual)` added to each batch before the facets are averaged.
    fn apply_with(
        &mut self,
        velocity: &[Vector<D>],
        dual: &mut [Vector<D>],
        mut more: impl FnMut(usize, &mut [Vector<D>]),
    ) {
        let space = &self.frame.geometry.space;
        self.convection.iter_mut().for_each(|convection| convection.exchange(velocity));
        for (batch, dual) in dual.chunks_mut(space.element.velocity_len()).enumerate() {
            dual.fill(Vector::ZERO);
            self.terms().for_each(|(weight, term)| term.apply(batch, weight, &velocity[span(batch, dual.len())], dual));
            more(batch, dual);
        }
        space.average_facets(dual);
    }
}

impl<const D: usize> System<D> for Momentum<'_, D> {
    fn frame(&self) -> &Frame<D> {
        self.frame
    }

    fn apply(&mut self, input: &[Lane], output: &mut [Lane]) {
        self.apply_with(cast_slice(input), cast_slice_mut(output), |_, _| {});
    }

    fn add_matrix(&self, batch: usize, matrix: &mut ElementMatrix) {
        self.terms().for_each(|(weight, term)| term.add_matrix(batch, weight, matrix));
    }

    fn is_matrix_exact(&self) -> bool {
        self.convection.is_none() && self.friction.is_none_or(|friction| friction.is_matrix_exact())
    }

    fn has_long_reach(&self) -> bool {
        let viscosity = self.friction.map_or(self.weights.viscosity, |friction| friction.material.viscosities[1]);
        diffuses_far(&self.frame.geometry.space, self.weights.mass, self.weights.step * viscosity)
    }

    fn disturbance(&self, velocity: &[Vector<D>]) -> Vec<Lane> {
        let mut right = vec![Lane::ZERO; D * velocity.len()];
        self.frame.mass.multiply_field(velocity, cast_slice_mut(&mut right));
        self.frame.geometry.space.average_facets::<Vector<D>>(cast_slice_mut(&mut right));
        right
    }
}

/// `[A Q; Q^T 0]`, for the velocity and then the pressure times the step; and then any scalars.
pub struct Saddle<'a, const D: usize> {
    momentum: Momentum<'a, D>,
    scalars: Option<ActiveBlocks<'a, D>>,
    is_cancelled: fn() -> bool,
}

impl<const D: usize> System<D> for Saddle<'_, D> {
    fn frame(&self) -> &Frame<D> {
        self.momentum.frame
    }

    fn apply(&mut self, input: &[Lane], output: &mut [Lane]) {
        let Frame { geometry, moments, .. } = self.momentum.frame;
        let (len, modes) = (geometry.space.element.velocity_len(), geometry.space.element.modes);
        let [split, end] = [D * len, D * len + modes].map(|per_batch| per_batch * geometry.space.batches().len());
        let ((input, scalars), (output, balances)) = (input.split_at(end), output.split_at_mut(end));
        let ((velocity, pressure), (momentum, continuity)) = (input.split_at(split), output.split_at_mut(split));
        let velocity = cast_slice(velocity);
        self.momentum.apply_with(velocity, cast_slice_mut(momentum), |batch, dual| {
            moments.add_gradient(geometry, batch, &pressure[span(batch, modes)], dual);
            moments.divergence_of(geometry, batch, &velocity[span(batch, len)], &mut continuity[span(batch, modes)]);
            Moments::add_ghost(geometry, batch, &pressure[span(batch, modes)], &mut continuity[span(batch, modes)]);
            self.scalars.iter().for_each(|blocks| blocks.add_force(batch, scalars, dual));
        });
        simd::scale(continuity, -1.0);
        self.scalars.iter().for_each(|blocks| blocks.apply(velocity, scalars, balances));
    }

    fn add_matrix(&self, batch: usize, matrix: &mut ElementMatrix) {
        self.momentum.add_matrix(batch, matrix);
        self.frame().moments.add_matrix(&self.frame().geometry, batch, matrix);
        self.scalars.iter().for_each(|blocks| blocks.add_matrix(batch, matrix));
    }

    fn is_cancelled(&self) -> bool {
        (self.is_cancelled)()
    }

    fn inflow(&self, batch: usize) -> Lane {
        let Momentum { frame, weights, advection, .. } = &self.momentum;
        advection.map_or(Lane::ZERO, |term| {
            frame.inflow(term.wind.batch(&frame.geometry.space, batch, None).moments) * weights.step
        })
    }

    fn is_matrix_exact(&self) -> bool {
        self.momentum.is_matrix_exact()
    }

    fn disturbance(&self, velocity: &[Vector<D>]) -> Vec<Lane> {
        let mut right = [self.momentum.disturbance(velocity), self.frame().geometry.space.pressure_field()].concat();
        self.scalars
            .iter()
            .flat_map(|blocks| blocks.balances())
            .for_each(|balance| right.extend(balance.disturbance(velocity)));
        right
    }

    /// The velocity alone: the pressure has other units, and in a closed domain no level.
    fn square(&self, _: &[Lane], correction: &[Lane]) -> f64 {
        let space = &self.frame().geometry.space;
        let velocity = &correction[..D * space.element.velocity_len() * space.batches().len()];
        simd::dot(velocity, velocity)
    }
}
