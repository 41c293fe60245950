//! The equations of one scalar in an implicit stage:
//!
//! ```text
//! M (T - start) + step (diffusivity K T + a(T) - source(T) - loads) = 0
//! ```
//!
//! On a moving mesh the time derivative of each cell's total replaces the mean of the first term, so that the
//! sum is conserved whatever the step.

use super::equation::{Equation, Interval, Weights};
use super::fields::Fields;
use super::slab::SlabSolver;
use super::system::diffuses_far;
use super::{Count, Preconditioning, System};
use crate::element::Radau;
use crate::error::Result;
use crate::operator::{Decay, Diffusion, ElementMatrix, Frame, Instant, Mass, Problem, Term, Transport};
use crate::petsc::Stop;
use crate::simd::{Lane, Packet, Vector};
use crate::space::{Flow, Ledger, span};
use crate::timing::Phase;

/// `mass M + diffusion (K + decay) + convection a`, each with its weight.
#[derive(Clone, Copy)]
pub struct Balance<'a, const D: usize> {
    pub mass: f64,
    pub diffusion: (f64, Diffusion<'a, D>),
    pub decay: Option<Decay<'a, D>>,
    pub convection: Option<(f64, Transport<'a, D>)>,
}

impl<const D: usize> Balance<'_, D> {
    fn terms(&self) -> impl Iterator<Item = (f64, &dyn Term<Lane>)> {
        let always: [(f64, &dyn Term<Lane>); 2] =
            [(self.mass, System::mass(self)), (self.diffusion.0, &self.diffusion.1)];
        let convection = self.convection.as_ref().map(|(weight, term)| (*weight, term as &dyn Term<Lane>));
        let decay = self.decay.as_ref().map(|term| (self.diffusion.0, term as &dyn Term<Lane>));
        always.into_iter().chain(decay).chain(convection).filter(|&(weight, _)| weight != 0.0)
    }

    /// The product, with `more(batch, dual)` added to each batch before the facets are averaged.
    pub fn apply_with(&self, field: &[Lane], dual: &mut [Lane], more: impl Fn(usize, &mut [Lane])) {
        let space = &self.frame().geometry.space;
        for (batch, dual) in dual.chunks_mut(space.element.velocity_len()).enumerate() {
            dual.fill(Lane::ZERO);
            self.terms().for_each(|(weight, term)| term.apply(batch, weight, &field[span(batch, dual.len())], dual));
            more(batch, dual);
        }
        space.average_facets(dual);
    }
}

impl<const D: usize> System<D> for Balance<'_, D> {
    fn frame(&self) -> &Frame<D> {
        self.diffusion.1.frame
    }

    fn mass(&self) -> &Mass {
        self.frame().scalar_mass(self.diffusion.1.load.index)
    }

    fn apply(&mut self, input: &[Lane], output: &mut [Lane]) {
        self.apply_with(input, output, |_, _| {});
    }

    fn add_matrix(&self, batch: usize, matrix: &mut ElementMatrix) {
        self.terms().for_each(|(weight, term)| term.add_matrix(batch, weight, matrix));
    }

    fn is_matrix_exact(&self) -> bool {
        self.convection.is_none() || !self.frame().geometry.moves()
    }

    fn has_long_reach(&self) -> bool {
        let (weight, Diffusion { frame, load }) = self.diffusion;
        diffuses_far(&frame.geometry.space, self.mass, weight * load.scalar.largest_diffusivity())
    }

    fn disturbance(&self, velocity: &[Vector<D>]) -> Vec<Lane> {
        let component: Vec<Lane> = velocity.iter().map(|value| value.components()[0]).collect();
        let mut right = component.clone();
        System::mass(self).multiply_field(&component, &mut right);
        self.frame().geometry.space.average_facets(&mut right);
        right
    }
}

pub(super) struct ScalarEquation {
    pub index: usize,
    /// The fluid's own. Where the weights have another, diffusion and loads grow with it.
    pub viscosity: f64,
    /// The moments of the velocity, if convection is implicit.
    wind: Option<Vec<Lane>>,
    /// One per time node.
    motions: Vec<Motion>,
    /// Likewise, the derivatives of any reaction.
    slopes: Vec<Vec<Lane>>,
}

/// What a moving mesh adds at one time node. Both are empty on a fixed one.
#[derive(Clone, Default)]
struct Motion {
    /// See [`Transport::mesh_fluxes`].
    fluxes: Vec<Lane>,
    /// Per batch: the total at the start, less the integral of the start's values on this node's mesh.
    gains: Vec<Lane>,
}

impl ScalarEquation {
    pub fn new<const D: usize>(problem: &Problem<D>, index: usize, nodes: usize) -> Self {
        Self {
            index,
            viscosity: problem.viscosity,
            wind: None,
            motions: vec![Motion::default(); nodes],
            slopes: vec![Vec::new(); nodes],
        }
    }

    /// Along any scalar.
    pub fn decay<'a, const D: usize>(
        &'a self,
        node: usize,
        instant: &'a Instant<D>,
        scalar: usize,
    ) -> Option<Decay<'a, D>> {
        instant.load.scalars[self.index].reaction.as_ref()?.decay(&instant.frame.geometry, &self.slopes[node], scalar)
    }

    fn thickening(&self, weights: Weights) -> f64 {
        if weights.viscosity == self.viscosity { 1.0 } else { weights.viscosity / self.viscosity }
    }

    /// The linearisation at one time node, with convection by a velocity that has these moments.
    pub fn balance<'a, const D: usize>(
        &'a self,
        instant: &'a Instant<D>,
        weights: Weights,
        wind: Option<&'a [Lane]>,
    ) -> Balance<'a, D> {
        Balance {
            mass: weights.mass,
            diffusion: (weights.step * self.thickening(weights), instant.diffusion(self.index)),
            decay: self.decay(0, instant, self.index),
            convection: wind.map(|moments| (weights.step, self.transport(0, instant, moments))),
        }
    }

    fn transport<'a, const D: usize>(
        &'a self,
        node: usize,
        instant: &'a Instant<D>,
        moments: &'a [Lane],
    ) -> Transport<'a, D> {
        Transport { mesh_fluxes: &self.motions[node].fluxes, ..instant.transport(self.index, moments) }
    }
}

impl<const D: usize> Equation<D> for ScalarEquation {
    type Value = Lane;
    const PREFIX: &'static str = "scalar_";
    const PHASE: Phase = Phase::Scalars;

    fn fields(&self) -> Fields {
        Fields::Scalar
    }

    fn is_implicit(&self) -> bool {
        self.wind.is_some()
    }

    fn is_symmetric(&self, problem: &Problem<D>) -> bool {
        problem.is_symmetric() && self.wind.is_none() && !problem.scalars[self.index].reactants().contains(&self.index)
    }

    fn mass<'a>(&self, instant: &'a Instant<D>) -> &'a Mass {
        instant.frame.scalar_mass(self.index)
    }

    fn is_constant(&self, instant: &Instant<D>) -> bool {
        self.wind.is_none() && !self.has_response(instant) && !instant.load.scalars[self.index].has_varying_transfer()
    }

    fn field<'a>(&self, flow: &Flow<D>, evolving: &'a [Lane]) -> &'a [Lane] {
        flow.scalar_in(evolving, self.index).0
    }

    fn field_mut<'a>(&self, flow: &'a mut Flow<D>) -> &'a mut [Lane] {
        flow.scalar_mut(self.index).0.values
    }

    fn system<'a>(&'a mut self, instant: &'a Instant<D>, weights: Weights) -> impl System<D> {
        self.balance(instant, weights, self.wind.as_deref())
    }

    fn diffusion_weight(&self, weights: Weights) -> f64 {
        weights.step * self.thickening(weights)
    }

    fn add_diffusion(&self, instant: &Instant<D>, batch: usize, factor: f64, field: &[Lane], dual: &mut [Lane]) {
        instant.diffusion(self.index).apply(batch, factor, field, dual);
    }

    fn add_forces(&self, node: usize, instant: &Instant<D>, flow: &mut Flow<D>, weights: Weights, dual: &mut [Lane]) {
        let (transport, field) = (self.transport(node, instant, flow.moments()), flow.scalar(self.index));
        for (batch, dual) in dual.chunks_mut(instant.frame.geometry.space.element.velocity_len()).enumerate() {
            transport.add_loaded(batch, -weights.step, &field[span(batch, dual.len())], dual);
            instant.diffusion(self.index).add_load(batch, weights.step * self.thickening(weights), dual);
            if let Some(&gain) = self.motions[node].gains.get(batch) {
                instant.frame.advection().add_uniformly(gain, dual);
            }
        }
        if let Some(reaction) = &instant.load.scalars[self.index].reaction {
            reaction.add(instant, flow, weights.step * self.thickening(weights), dual);
        }
    }

    fn has_response(&self, instant: &Instant<D>) -> bool {
        self.decay(0, instant, self.index).is_some()
    }

    fn linearise(&mut self, instants: &[Instant<D>], _: Weights, flows: &[Flow<D>], _: &[Lane]) {
        for ((slopes, instant), flow) in self.slopes.iter_mut().zip(instants).zip(flows) {
            instant.load.scalars[self.index]
                .reaction
                .iter()
                .for_each(|reaction| reaction.linearise(instant, flow, slopes));
        }
    }

    fn add_response(
        &self,
        (node, instant): (usize, &Instant<D>),
        batch: usize,
        weights: Weights,
        field: &[Lane],
        dual: &mut [Lane],
    ) {
        let weight = weights.step * self.thickening(weights);
        self.decay(node, instant, self.index).iter().for_each(|decay| decay.apply(batch, weight, field, dual));
    }

    fn add_growth(&self, [own, other]: [&Instant<D>; 2], batch: usize, factor: f64, field: &[Lane], dual: &mut [Lane]) {
        let growth = other.frame.mass.integral(batch, field) - own.frame.mass.integral(batch, field);
        own.frame.advection().add_uniformly(growth * factor, dual);
    }
}

pub struct ScalarSolver<const D: usize> {
    slab: SlabSolver<ScalarEquation, D>,
}

impl<const D: usize> ScalarSolver<D> {
    pub fn new(
        problem: &Problem<D>,
        index: usize,
        radau: Radau,
        kind: Preconditioning,
        implicit: bool,
    ) -> Result<Self> {
        let equation =
            ScalarEquation { wind: implicit.then(Vec::new), ..ScalarEquation::new(problem, index, radau.nodes.len()) };
        Ok(Self { slab: SlabSolver::new(problem, equation, radau, kind)? })
    }

    pub fn count(&self) -> Count {
        self.slab.count
    }

    fn set_wind(&mut self, flow: &Flow<D>) {
        self.slab.equation.wind.iter_mut().for_each(|wind| flow.moments().clone_into(wind));
    }

    /// With implicit convection, builds the preconditioner at this flow. Without, it is renewed when that is due.
    pub fn build(&mut self, instants: &[Instant<D>], weights: Weights, flow: &Flow<D>) -> Result<()> {
        self.set_wind(flow);
        self.slab.build(instants, weights, std::slice::from_ref(flow))
    }

    /// Solves for the scalar of each flow, whose velocity must be divergence-free. With explicit convection it is
    /// the scalar's guess that is carried.
    pub fn solve(&mut self, interval: Interval<D>, flows: &mut [Flow<D>], stop: Stop) -> Result<()> {
        let _timer = Phase::Scalars.start();
        let (index, implicit) = (self.slab.equation.index, self.slab.equation.wind.is_some());
        let Interval { instants, weights, start } = interval;
        if instants[0].frame.geometry.moves() {
            let (values, ledgers) = flows[0].scalar_in(start, index);
            self.follow_mesh(instants, weights.step, values, ledgers);
        }
        if implicit {
            self.set_wind(&flows[0]);
        } else {
            if self.slab.linear.renewal.is_due(self.slab.equation.stamp(interval)) {
                self.slab.build(instants, weights, flows)?;
            }
            self.record_outflow(instants, flows);
        }
        let iterations = self.slab.solve(interval, flows, stop)?;
        self.slab.linear.renewal.record(iterations as f64);
        // Round-off between the two copies of a facet would grow under extrapolation.
        flows
            .iter_mut()
            .for_each(|flow| instants[0].frame.geometry.space.average_facets(flow.scalar_mut(index).0.values));
        if implicit {
            self.record_outflow(instants, flows);
        }
        for (instant, flow) in instants.iter().zip(flows) {
            instant.measure_scalar(index, flow);
            self.update_lags(instant, &[], flow, |used, own| used - own);
        }
        Ok(())
    }

    fn follow_mesh(&mut self, instants: &[Instant<D>], step: f64, values: &[Lane], ledgers: &[Ledger]) {
        let len = instants[0].frame.geometry.space.element.velocity_len();
        for (node, (motion, instant)) in self.slab.equation.motions.iter_mut().zip(instants).enumerate() {
            let weights = self.slab.radau.inverse.row(node);
            motion.fluxes.clear();
            motion.gains.clear();
            for (batch, (values, ledger)) in values.chunks(len).zip(ledgers).enumerate() {
                motion.gains.push((ledger.total - instant.frame.mass.integral(batch, values)) * weights.sum());
                motion.fluxes.extend((0..D + 1).map(|side| {
                    let growths =
                        instants.iter().map(|other| other.load.swept[batch][side].volume - ledger.swept[side]);
                    let rate = growths
                        .zip(weights.iter())
                        .fold(Lane::ZERO, |sum, (growth, weight)| sum + growth * (weight / step));
                    rate - instant.load.swept[batch][side].rate
                }));
            }
        }
    }

    /// Notes what the stage carries out with the flows' present values.
    fn record_outflow(&self, instants: &[Instant<D>], flows: &mut [Flow<D>]) {
        for ((instant, flow), motion) in instants.iter().zip(flows).zip(&self.slab.equation.motions) {
            self.update_lags(instant, &motion.fluxes, flow, |_, outflow| outflow);
        }
    }

    /// `lag = merge(lag, outflow)` on each outer side.
    fn update_lags(
        &self,
        instant: &Instant<D>,
        mesh_fluxes: &[Lane],
        flow: &mut Flow<D>,
        merge: impl Fn(Lane, Lane) -> Lane,
    ) {
        let (space, index) = (&instant.frame.geometry.space, self.slab.equation.index);
        let (state, moments) = flow.scalar_mut(index);
        let transport = Transport { mesh_fluxes, ..instant.transport(index, moments) };
        for batch in space.outer_batches() {
            let outflow = transport.outflow(batch, &state.values[span(batch, space.element.velocity_len())]);
            state.ledgers[batch].lag.iter_mut().zip(outflow).for_each(|(lag, outflow)| *lag = merge(*lag, outflow));
        }
    }
}
