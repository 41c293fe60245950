//! The equations of one implicit stage, or of the steady state, and their linearisation:
//!
//! ```text
//! mass M (v - start) + step (nu K v + c(v) + Q p - loads) = 0,    D v = 0
//! ```

use super::System;
use crate::operator::{
    Advection, AdvectionTerm, Convection, ElementMatrix, Flux, Frame, Instant, LinearConvection, Problem, Term,
    UpwindField,
};
use crate::parallel::Cell;
use crate::simd::{self, Lane, Packet, Pair};
use crate::space::span;
use bytemuck::{cast_slice, cast_slice_mut};

#[derive(Clone, Copy)]
pub struct Weights {
    pub mass: f64,
    pub step: f64,
    pub viscosity: f64,
}

/// Convection at each time node, and what it takes to put it in a matrix.
pub struct Equations {
    pub convection: Vec<Convection>,
    pub implicit: bool,
    /// For the upwind flux.
    advection: Option<Advection>,
    operand: UpwindField,
}

impl Equations {
    pub fn new(problem: &Problem, nodes: usize, implicit: bool) -> Self {
        let convection: Vec<_> = (0..nodes).map(|_| problem.convection()).collect();
        let advection = match &convection[0].flux {
            Flux::Upwind(upwind) if implicit => Some(Advection::new(&problem.space, upwind.clone())),
            _ => None,
        };
        Self { convection, implicit, advection, operand: UpwindField::default() }
    }

    /// The momentum block of the Jacobian of a stage with one time node.
    pub(super) fn jacobian<'a>(&'a mut self, instant: &'a Instant, weights: Weights) -> Momentum<'a> {
        let (frame, convection) = (&*instant.frame, &self.convection[0]);
        Momentum {
            frame,
            weights,
            convection: self.implicit.then_some(LinearConvection { instant, convection, operand: &mut self.operand }),
            advection: self.advection.as_ref().map(|advection| AdvectionTerm {
                advection,
                frame,
                wind: &convection.wind,
            }),
        }
    }

    /// What stands for that block when it is solved without the pressure.
    pub(super) fn momentum<'a>(&'a mut self, instant: &'a Instant, weights: Weights) -> Momentum<'a> {
        let jacobian = self.jacobian(instant, weights);
        Momentum { convection: jacobian.convection.filter(|_| jacobian.advection.is_none()), ..jacobian }
    }
}

/// `mass M + step (nu K + c')`.
pub struct Momentum<'a> {
    pub frame: &'a Frame,
    pub weights: Weights,
    /// The derivative of convection, or failing that, advection in its place.
    pub convection: Option<LinearConvection<'a>>,
    pub advection: Option<AdvectionTerm<'a>>,
}

impl Momentum<'_> {
    fn terms(&self) -> impl Iterator<Item = (f64, &dyn Term)> {
        let Weights { mass, step, viscosity } = self.weights;
        let always: [(f64, &dyn Term); 2] = [(mass, &self.frame.mass), (step * viscosity, &self.frame.viscosity)];
        let convection = self.convection.as_ref().map(|term| term as &dyn Term);
        let convection = convection.or(self.advection.as_ref().map(|term| term as &dyn Term));
        always.into_iter().chain(convection.map(|term| (step, term))).filter(|&(weight, _)| weight != 0.0)
    }

    /// The product, with `more(batch, dual)` added to each batch before the edges are averaged.
    fn apply_with(&mut self, velocity: &[Pair], dual: &mut [Pair], mut more: impl FnMut(usize, &mut [Pair])) {
        let space = &self.frame.geometry.space;
        self.convection.iter_mut().for_each(|convection| convection.exchange(velocity));
        for (batch, dual) in dual.chunks_mut(space.element.velocity_len()).enumerate() {
            dual.fill(Pair::ZERO);
            self.terms().for_each(|(weight, term)| term.apply(batch, weight, &velocity[span(batch, dual.len())], dual));
            more(batch, dual);
        }
        space.average_edges(dual);
    }
}

impl System for Momentum<'_> {
    fn frame(&self) -> &Frame {
        self.frame
    }

    fn apply(&mut self, input: &[Lane], output: &mut [Lane]) {
        self.apply_with(cast_slice(input), cast_slice_mut(output), |_, _| {});
    }

    fn add_matrix(&self, batch: usize, matrix: &mut ElementMatrix) {
        self.terms().for_each(|(weight, term)| term.add_matrix(batch, weight, matrix));
    }

    fn is_matrix_exact(&self) -> bool {
        self.convection.is_none()
    }

    /// Viscosity spreads a disturbance over `sqrt(step nu)`, and a cycle's two sweeps carry it about half a cell.
    fn has_long_reach(&self) -> bool {
        let (Weights { mass, step, viscosity }, space) = (self.weights, &self.frame.geometry.space);
        let height =
            |cell: &Cell| 2.0 * cell.triangle.area() / cell.triangle.side_lengths().into_iter().fold(0.0, f64::max);
        let least = space.cells.iter().map(height).fold(f64::INFINITY, f64::min);
        space.world.any(step * viscosity > mass * (0.5 * least).powi(2))
    }

    fn disturbance(&self, velocity: &[Pair]) -> Vec<Lane> {
        let mut right = vec![Lane::ZERO; 2 * velocity.len()];
        self.frame.mass.multiply_field(velocity, cast_slice_mut(&mut right));
        self.frame.geometry.space.average_edges(cast_slice_mut(&mut right));
        right
    }
}

/// `[A Q; Q^T 0]`, for the velocity and then the pressure times the step.
pub struct Saddle<'a>(pub Momentum<'a>);

impl System for Saddle<'_> {
    fn frame(&self) -> &Frame {
        self.0.frame
    }

    fn apply(&mut self, input: &[Lane], output: &mut [Lane]) {
        let Frame { geometry, moments, .. } = self.0.frame;
        let (len, modes) = (geometry.space.element.velocity_len(), geometry.space.element.modes);
        let split = 2 * len * geometry.space.batches().len();
        let ((velocity, pressure), (momentum, continuity)) = (input.split_at(split), output.split_at_mut(split));
        let velocity = cast_slice(velocity);
        self.0.apply_with(velocity, cast_slice_mut(momentum), |batch, dual| {
            moments.add_gradient(geometry, batch, &pressure[span(batch, modes)], dual);
            moments.divergence_of(geometry, batch, &velocity[span(batch, len)], &mut continuity[span(batch, modes)]);
        });
        simd::scale(continuity, -1.0);
    }

    fn add_matrix(&self, batch: usize, matrix: &mut ElementMatrix) {
        self.0.add_matrix(batch, matrix);
        self.0.frame.moments.add_matrix(&self.0.frame.geometry, batch, matrix);
    }

    fn momentum(&mut self) -> Option<Momentum<'_>> {
        let Momentum { frame, weights, convection, advection } = &mut self.0;
        let convection = convection
            .as_mut()
            .filter(|_| advection.is_none())
            .map(|term| LinearConvection { operand: term.operand, ..*term });
        Some(Momentum { frame, weights: *weights, convection, advection: *advection })
    }

    fn is_matrix_exact(&self) -> bool {
        self.0.is_matrix_exact()
    }

    fn disturbance(&self, velocity: &[Pair]) -> Vec<Lane> {
        [self.0.disturbance(velocity), self.0.frame.geometry.space.pressure_field()].concat()
    }

    /// The velocity alone: the pressure has other units, and in a closed domain no level.
    fn square(&self, _: &[Lane], correction: &[Lane]) -> f64 {
        let space = &self.0.frame.geometry.space;
        let velocity = &correction[..2 * space.element.velocity_len() * space.batches().len()];
        simd::dot(velocity, velocity)
    }
}
