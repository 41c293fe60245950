//! The scalars that act on the flow, in Newton's method: their steady equations, and their blocks of the Jacobian.
//!
//! Continuation thickens the fluid: diffusion and a scalar's loads grow with the viscosity. In an enclosure that is
//! the same as weakening the buoyancy by the square of that factor, but the velocity hardly changes along the way.

use super::System;
use super::equation::{Equation, Interval, Terms, Weights};
use super::scalar::{Balance, ScalarEquation};
use crate::operator::{Decay, ElementMatrix, Friction, Instant, Problem, Term};
use crate::simd::{self, Lane, Packet, Scratch, Vector};
use crate::space::{Flow, span};
use faer::Mat;
use std::slice;

pub struct Active<const D: usize> {
    /// Each scalar's index and its unit: a change that matters as much as a unit of velocity. Its unknowns and its
    /// equations are divided by that, so that a Krylov method weighs the fields alike.
    units: Vec<(usize, f64)>,
    equations: Vec<ScalarEquation>,
    /// The flow that the Jacobian is of.
    pub(super) state: Flow<D>,
}

impl<const D: usize> Active<D> {
    pub fn new(problem: &Problem<D>, units: Vec<(usize, f64)>) -> Self {
        let equations = units.iter().map(|&(index, _)| ScalarEquation::new(problem, index, 1)).collect();
        Self { units, equations, state: Flow::new(&problem.space) }
    }

    pub(super) fn len(&self) -> usize {
        self.units.len()
    }

    pub(super) fn blocks<'a>(
        &'a self,
        instant: &'a Instant<D>,
        weights: Weights,
        friction: Option<Friction<'a, D>>,
    ) -> ActiveBlocks<'a, D> {
        ActiveBlocks { active: self, instant, weights, friction }
    }

    pub(super) fn linearise(&mut self, instants: &[Instant<D>], weights: Weights, flows: &[Flow<D>]) {
        self.equations.iter_mut().for_each(|equation| equation.linearise(instants, weights, flows, &[]));
    }

    /// The residuals of the scalars, each in its unit.
    pub(super) fn residual(&self, interval: Interval<D>, rates: &Mat<f64>, flow: &mut Flow<D>, residual: &mut [Lane]) {
        let Interval { instants, weights, start } = interval;
        for (position, (equation, &(index, unit))) in self.equations.iter().zip(&self.units).enumerate() {
            let residual = &mut residual[span(position, flow.scalar(index).len())];
            Terms { equation, instants, weights, rates }.residual(start, slice::from_mut(flow), residual, |_, _| {});
            simd::scale(residual, unit.recip());
        }
    }

    /// Adds the correction to `flow`.
    pub(super) fn correct(&self, instant: &Instant<D>, correction: &[Lane], flow: &mut Flow<D>) {
        for (position, &(index, unit)) in self.units.iter().enumerate() {
            let values = flow.scalar_mut(index).0.values;
            simd::add_scaled(values, unit, &correction[span(position, values.len())]);
            instant.frame.geometry.space.average_facets(values);
            instant.measure_scalar(index, flow);
        }
    }
}

/// Vectors have the scalars one after another.
#[derive(Clone, Copy)]
pub struct ActiveBlocks<'a, const D: usize> {
    active: &'a Active<D>,
    instant: &'a Instant<D>,
    weights: Weights,
    friction: Option<Friction<'a, D>>,
}

impl<'a, const D: usize> ActiveBlocks<'a, D> {
    /// The diagonal blocks. Their mass only damps Newton's method, and does so in proportion to their diffusion.
    pub fn balances(self) -> impl Iterator<Item = Balance<'a, D>> {
        let Self { active, instant, weights, .. } = self;
        active.equations.iter().map(move |equation| {
            let mass = weights.mass * instant.load.scalars[equation.index].scalar.diffusivity / equation.viscosity;
            equation.balance(instant, Weights { mass, ..weights }, Some(active.state.moments()))
        })
    }

    /// The batches' lanes in one scalar, and one batch's.
    fn lens(&self) -> [usize; 2] {
        let space = &self.instant.frame.geometry.space;
        [space.batches().len(), 1].map(|batches| batches * space.element.velocity_len())
    }

    /// One scalar's block of the momentum equations, on one batch.
    fn add_own_force(&self, position: usize, batch: usize, scalar: &[Lane], dual: &mut [Vector<D>]) {
        let (frame, (index, unit)) = (&*self.instant.frame, self.active.units[position]);
        if let Some(buoyancy) = &self.instant.load.scalars[index].buoyancy {
            let mut tested = Scratch::zeroed(frame.geometry.space.element.moment_len());
            buoyancy.add(frame, batch, -self.weights.step * unit, scalar, &mut tested);
            frame.moments.spread(&frame.geometry, batch, &mut tested, dual);
        }
        self.friction
            .iter()
            .for_each(|friction| friction.add_scalar_change(batch, self.weights.step * unit, (index, scalar), dual));
    }

    /// What the other scalars add to one's equations through its source: each one's position, weight and term.
    fn reactions(&self, position: usize) -> impl Iterator<Item = (usize, f64, Decay<'a, D>)> {
        let (Active { equations, units, .. }, instant) = (self.active, self.instant);
        let (equation, others) =
            (&equations[position], units.iter().enumerate().filter(move |&(other, _)| other != position));
        let weight = Equation::<D>::diffusion_weight(equation, self.weights) / units[position].1;
        others
            .filter_map(move |(other, &(index, unit))| Some((other, weight * unit, equation.decay(0, instant, index)?)))
    }

    /// What the scalars add to one batch's momentum equations.
    pub fn add_force(&self, batch: usize, scalars: &[Lane], dual: &mut [Vector<D>]) {
        let [whole, len] = self.lens();
        for position in 0..self.active.len() {
            self.add_own_force(position, batch, &scalars[span(position, whole)][span(batch, len)], dual);
        }
    }

    /// What a velocity with these moments adds to one batch of a scalar's equations.
    fn add_carrying(&self, position: usize, batch: usize, moments: &[Lane], dual: &mut [Lane]) {
        let ((index, unit), state) = (self.active.units[position], &self.active.state);
        let field = &state.scalar(index)[span(batch, dual.len())];
        self.instant.transport(index, state.moments()).add_wind_change(
            batch,
            self.weights.step / unit,
            field,
            moments,
            dual,
        );
    }

    /// The scalars' rows of the Jacobian.
    pub fn apply(&self, velocity: &[Vector<D>], scalars: &[Lane], output: &mut [Lane]) {
        let (frame, [whole, len]) = (&*self.instant.frame, self.lens());
        for (position, balance) in self.balances().enumerate() {
            balance.apply_with(&scalars[span(position, whole)], &mut output[span(position, whole)], |batch, dual| {
                let mut moments = Scratch::new(frame.geometry.space.element.moment_len());
                frame.moments.measure(&frame.geometry, batch, &velocity[span(batch, len)], &mut moments);
                self.add_carrying(position, batch, &moments, dual);
                for (other, weight, decay) in self.reactions(position) {
                    decay.apply(batch, weight, &scalars[span(other, whole)][span(batch, len)], dual);
                }
            });
        }
    }

    pub fn add_matrix(&self, batch: usize, matrix: &mut ElementMatrix) {
        let (frame, rows, [_, len]) = (&*self.instant.frame, matrix.rows, self.lens());
        let count = frame.geometry.space.element.moment_len();
        for (position, balance) in self.balances().enumerate() {
            balance.add_matrix(batch, &mut matrix.of_scalar(position));
            for (other, weight, decay) in self.reactions(position) {
                for (mode, &column) in rows.scalars[other].iter().enumerate() {
                    let [mut unit, mut entries] = [len; 2].map(Scratch::zeroed);
                    unit[mode] = Lane::ONE;
                    decay.apply(batch, weight, &unit, &mut entries);
                    rows.scalars[position]
                        .iter()
                        .zip(entries.iter())
                        .for_each(|(&row, &entry)| matrix.add(row, column, entry));
                }
            }
            // The block of the velocity, with a column for each moment at first.
            let mut by_moment = Scratch::<Lane>::new(len * count);
            for moment in 0..count {
                let (mut unit, mut column) = (Scratch::zeroed(count), Scratch::zeroed(len));
                unit[moment] = Lane::ONE;
                self.add_carrying(position, batch, &unit, &mut column);
                by_moment.chunks_mut(count).zip(column.iter()).for_each(|(row, &entry)| row[moment] = entry);
            }
            for (mode, (&own, by_moment)) in rows.scalars[position].iter().zip(by_moment.chunks_mut(count)).enumerate()
            {
                let (mut unit, [mut force, mut carried]) =
                    (Scratch::zeroed(len), [(); 2].map(|()| Scratch::zeroed(len)));
                unit[mode] = Lane::ONE;
                self.add_own_force(position, batch, &unit, &mut force);
                frame.moments.spread(&frame.geometry, batch, by_moment, &mut carried);
                for ((&other, &force), &carried) in
                    rows.velocity.iter().zip(Vector::lanes(&force)).zip(Vector::lanes(&carried))
                {
                    matrix.add(other, own, force);
                    matrix.add(own, other, carried);
                }
            }
        }
    }
}
