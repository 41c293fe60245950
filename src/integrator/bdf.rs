//! Implicit-explicit BDF: viscosity and pressure implicit, convection at the extrapolated velocity.
//!
//! The past is always kept at equal spacing, and is interpolated when the step changes. The matrix then
//! changes once per change of step, not at each of the following steps. On a moving mesh the time
//! derivative follows the mesh, `M(t) dv/dt`, so uniform flow is exact whatever the motion.

use super::stage::Stage;
use super::{History, Stepper};
use crate::element::{integration_weights, interpolation_weights};
use crate::error::Result;
use crate::operator::{Instant, Problem};
use crate::simd::{self, Lane, Packet, Pair};
use crate::solver::Work;
use crate::space::{Flow, span};
use std::rc::Rc;

/// The times of the past flows, in steps from the newest.
const PAST: [f64; 5] = [0.0, -1.0, -2.0, -3.0, -4.0];

pub struct Bdf {
    problem: Rc<Problem>,
    stage: Stage,
    order: usize,
    /// The implicit stage's share of the step: one over the leading coefficient.
    share: f64,
    instant: Instant,
    /// One flow longer than the order; the last is where the next one is computed.
    history: History,
    start: Vec<Pair>,
}

impl Bdf {
    pub fn new(problem: Rc<Problem>, instant: Instant, stage: Stage, order: usize) -> Self {
        let share = (1..=order).map(|lag| 1.0 / lag as f64).sum::<f64>().recip();
        Self {
            history: History::new(&problem, order + 1),
            start: problem.space.velocity_field(),
            problem,
            stage,
            order,
            share,
            instant,
        }
    }

    fn regular_step(&mut self, end: f64, step: f64) -> Result<()> {
        let (past, next) = self.history.flows.split_at_mut(self.order);
        let weights = |levels: usize| {
            let mut weights = [0.0; PAST.len()];
            weights
                .iter_mut()
                .zip(interpolation_weights(&PAST[..levels], 1.0))
                .for_each(|(slot, weight)| *slot = weight);
            weights.into_iter().take(levels)
        };
        let (ahead, pressure_ahead) = (weights(self.order), weights(self.stage.pressure_levels(step)));
        let backward = ahead.clone().zip(1..).map(|(weight, lag)| self.share * weight / f64::from(lag));
        let (next, len) = (&mut next[0], self.problem.space.element.velocity_len());
        let guess = next.parts();
        // Batch by batch, so that the past is read from memory once.
        for (batch, (start, velocity)) in self.start.chunks_mut(len).zip(guess.velocity.chunks_mut(len)).enumerate() {
            let past = past.iter().map(|flow| &flow.velocity()[span(batch, len)]);
            simd::combine(start, backward.clone().zip(past.clone()));
            simd::combine(velocity, ahead.clone().zip(past));
        }
        simd::combine(guess.moments, ahead.zip(past.iter().map(Flow::moments)));
        simd::combine(guess.pressure, pressure_ahead.zip(past.iter().map(Flow::pressure)));
        self.problem.advance(&mut self.instant, end)?;
        self.instant.adopt(next);
        self.stage.solve(&self.instant, self.share * step, &self.start, next)?;
        self.history.flows.rotate_right(1);
        Ok(())
    }

    /// A step that needs no past, has a local error of the method's order, and uses the method's matrix.
    ///
    /// It is deferred correction on implicit Euler substeps of the stage's own length, which overshoot
    /// the step a little. The polynomial through them gives the result and a whole past for the next step.
    fn starting_step(&mut self, end: f64, step: f64) -> Result<()> {
        let (count, substep) = ((self.order - 1).max(2), self.share * step);
        let nodes: Vec<f64> = (0..=count).map(|node| node as f64).collect();
        let mut flows = vec![self.history.flows[0].clone(); count + 1];
        // The change over a substep at the rate found at each node.
        let mut changes = vec![self.problem.space.velocity_field(); count];
        // Convection lags a sweep behind, so an order takes two. A varying boundary excites stiff modes,
        // which gain only a factor with each.
        let extra = if self.problem.boundary_varies() || self.problem.moves() { 5 } else { 0 };
        for sweep in 0..(2 * self.order - 4).max(3) + extra {
            let known = changes.clone();
            for (node, change) in changes.iter_mut().enumerate() {
                let (before, after) = flows.split_at_mut(node + 1);
                let (before, flow) = (&before[node], &mut after[0]);
                let mut weights = integration_weights(&nodes[1..], nodes[node], nodes[node + 1]);
                weights[node] -= 1.0;
                let terms = weights.iter().copied().zip(known.iter().map(Vec::as_slice));
                simd::combine(&mut self.start, terms.chain([(1.0, before.velocity())]));
                if sweep == 0 {
                    flow.copy_from(before);
                }
                self.problem.advance(&mut self.instant, end - step + nodes[node + 1] * substep)?;
                self.instant.adopt(flow);
                self.stage.solve(&self.instant, substep, &self.start, flow)?;
                simd::combine(change, [(1.0, flow.velocity()), (-1.0, &self.start[..])].into_iter());
            }
        }
        self.problem.advance(&mut self.instant, end)?;
        for (flow, time) in self.history.flows.iter_mut().zip([1.0].iter().chain(&PAST)) {
            flow.combine(interpolation_weights(&nodes, time / self.share).zip(&flows));
        }
        self.instant.adopt(&mut self.history.flows[0]);
        Ok(())
    }

    /// Replaces the past by its polynomial's values at another spacing.
    fn respace(&mut self, ratio: f64) {
        let (times, flows) = (&PAST[..self.order], &mut self.history.flows[..self.order]);
        let weights: Vec<Vec<f64>> =
            times.iter().map(|time| interpolation_weights(times, time * ratio).collect()).collect();
        let mut old = [Lane::ZERO; PAST.len()];
        for index in 0..flows[0].lanes_mut().len() {
            old.iter_mut().zip(&mut *flows).for_each(|(old, flow)| *old = flow.lanes_mut()[index]);
            for (flow, weights) in flows.iter_mut().zip(&weights).skip(1) {
                flow.lanes_mut()[index] =
                    weights.iter().zip(&old).fold(Lane::ZERO, |sum, (&weight, &old)| sum + old * weight);
            }
        }
    }
}

impl Stepper for Bdf {
    fn advance(&mut self, end: f64, step: f64) -> Result<()> {
        if step != self.history.step {
            if self.history.known == self.order && self.history.reaches(step) {
                self.respace(step / self.history.step);
            } else {
                self.history.known = 1;
            }
            self.history.step = step;
        }
        if self.history.known < self.order {
            self.starting_step(end, step)?
        } else {
            self.regular_step(end, step)?
        }
        self.history.known = self.order;
        Ok(())
    }

    fn history(&self) -> &History {
        &self.history
    }

    fn history_mut(&mut self) -> &mut History {
        &mut self.history
    }

    fn instant(&self) -> &Instant {
        &self.instant
    }

    fn previous(&self) -> &Flow {
        &self.history.flows[1]
    }

    fn work(&self) -> Work {
        self.stage.work()
    }
}
