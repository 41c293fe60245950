//! BDF: viscosity and pressure implicit, and convection either so too, or at the extrapolated velocity.
//!
//! The past is always kept at equal spacing, and is interpolated when the step changes. The matrix then
//! changes once per change of step, not at each of the following steps. On a moving mesh the time
//! derivative follows the mesh, `M(t) dv/dt`, so uniform flow is exact whatever the motion.

use super::stage::{Stage, Treatment};
use super::stepper::{History, Step, Stepper};
use crate::case::Convection;
use crate::element::{integration_weights, interpolation_weights};
use crate::error::Result;
use crate::operator::Instant;
use crate::simd::{self, Lane, Packet};
use crate::space::Flow;
use std::slice;

/// The times of the past flows, in steps from the newest.
const PAST: [f64; 6] = [0.0, -1.0, -2.0, -3.0, -4.0, -5.0];
/// Below this step times the fastest viscous rate, a single sweep of splitting is stable at any order. It was
/// found by experiment with moving walls.
const MILD: f64 = 1.5;

pub struct Bdf<const D: usize> {
    stage: Stage<D>,
    order: usize,
    /// The implicit stage's share of the step: one over the leading coefficient.
    share: f64,
    instant: Instant<D>,
    /// As long as the order, or one more to estimate the error; then one where the next flow is computed.
    history: History<D>,
    start: Vec<Lane>,
}

/// The weights that continue the newest `levels` flows over one step.
fn extrapolation(levels: usize) -> impl Iterator<Item = f64> + Clone {
    let mut weights = [0.0; PAST.len()];
    weights.iter_mut().zip(interpolation_weights(&PAST[..levels], 1.0)).for_each(|(slot, weight)| *slot = weight);
    weights.into_iter().take(levels)
}

/// Replaces each flow but the first by the value at one of the `times` of the polynomial through the first few, which
/// are at the `nodes`.
fn resample<const D: usize>(flows: &mut [Flow<D>], nodes: &[f64], times: impl Iterator<Item = f64>) {
    let mut weights = [[0.0; PAST.len()]; PAST.len() + 1];
    for (row, time) in weights[1..].iter_mut().zip(times) {
        row.iter_mut().zip(interpolation_weights(nodes, time)).for_each(|(slot, weight)| *slot = weight);
    }
    weights[0][0] = 1.0;
    mix(flows, nodes.len(), &weights);
}

/// Replaces each field by a combination of the first `count`, with its row of the weights.
fn mix(fields: &mut [impl AsMut<[Lane]>], count: usize, weights: &[[f64; PAST.len()]]) {
    let old = &mut [Lane::ZERO; PAST.len()][..count];
    for index in 0..fields[0].as_mut().len() {
        old.iter_mut().zip(&mut *fields).for_each(|(old, field)| *old = field.as_mut()[index]);
        for (field, weights) in fields.iter_mut().zip(weights) {
            field.as_mut()[index] =
                weights.iter().zip(&*old).fold(Lane::ZERO, |sum, (&weight, &old)| sum + old * weight);
        }
    }
}

impl<const D: usize> Bdf<D> {
    pub fn new(stage: Stage<D>, instant: Instant<D>, order: usize) -> Self {
        let (problem, share) = (&stage.problem, (1..=order).map(|lag| 1.0 / lag as f64).sum::<f64>().recip());
        let levels = order + usize::from(stage.controlled || problem.method.convection == Convection::Implicit);
        let history = History::new(problem, levels + 1);
        let start = simd::zeros(history.flows[0].evolving().len());
        Self { stage, order, share, instant, history, start }
    }

    fn levels(&self) -> usize {
        self.history.flows.len() - 1
    }

    fn is_starting(&self) -> bool {
        self.history.known < self.order
    }

    /// How many past pressures a split step's guess may be extrapolated from, and its sweeps. The splitting error
    /// is one order above the first, but where viscosity is strong only a straight line is stable.
    fn splitting_effort(&self, step: Step) -> (usize, usize) {
        let mild = self.stage.stiffness(self.share * step.size) < MILD && !step.implicit;
        (self.order.min(if mild && self.order > 3 { 3 } else { 2 }), if self.order == 5 && !mild { 3 } else { 1 })
    }

    fn solve_stage(&mut self, step: Step, time: f64, flow: &mut Flow<D>) -> Result<()> {
        self.stage.problem.advance(&mut self.instant, time)?;
        self.instant.impose_boundary(flow);
        let ((_, sweeps), rigour) = (self.splitting_effort(step), step.rigour);
        let treatment =
            if step.implicit { Treatment::Implicit { rigour } } else { Treatment::Explicit { sweeps, rigour } };
        self.stage.solve(
            slice::from_ref(&self.instant),
            self.share * step.size,
            &self.start,
            slice::from_mut(flow),
            treatment,
        )
    }

    fn regular_step(&mut self, step: Step, next: &mut Flow<D>) -> Result<()> {
        // Explicit convection sees the guess, and is stable only if that is of the method's order.
        let levels = if step.implicit { self.history.known } else { self.order };
        let (ahead, past) = (extrapolation(levels), &self.history.flows);
        let split = self.stage.splits(self.share * step.size, step.implicit);
        let pressure_ahead = extrapolation(if split { self.splitting_effort(step).0 } else { levels });
        let backward = extrapolation(self.order).zip(1..).map(|(weight, lag)| self.share * weight / f64::from(lag));
        // Piece by piece, so that the past is read from memory once.
        const PIECE: usize = 64;
        for (index, (start, guess)) in
            self.start.chunks_mut(PIECE).zip(next.evolving_mut().chunks_mut(PIECE)).enumerate()
        {
            let past = past.iter().map(|flow| &flow.evolving()[index * PIECE..]);
            simd::combine(start, backward.clone().zip(past.clone()));
            simd::combine(guess, ahead.clone().zip(past));
        }
        simd::combine(next.parts().moments, ahead.zip(past.iter().map(Flow::moments)));
        simd::combine(next.multipliers_mut(), pressure_ahead.zip(past.iter().map(Flow::multipliers)));
        self.solve_stage(step, step.end, next)
    }

    /// After a kink the past has the wrong slope, and would make the pressure's jump nearly twice as large at any step.
    /// So the step is solved once to find the new slope, and again with a past that has it.
    ///
    /// A mode that decays at the rate `z` per step should then have `(1 - exp(-z)) / z` of the jump in slope. With the
    /// stage's share `s`, the two solves give it `1 - s z` and `1 - s (2 - s) z`. A third, whose past is bent by a multiple
    /// of their difference, gives `1 - z / 2`. That halves the error of the wall shear.
    fn bent_step(&mut self, step: Step, next: &mut Flow<D>) -> Result<()> {
        self.regular_step(step, next)?;
        let (past, share) = (&mut self.history.flows[..self.history.known], self.share);
        let (mut first, mut surprise) = (next.clone(), next.clone());
        extrapolation(past.len()).zip(&*past).for_each(|(weight, flow)| surprise.add_scaled(-weight, flow));
        // Only the velocity has a kink. The multipliers jump, by the share of their surprise that the slope causes.
        past.iter_mut().for_each(|flow| simd::add_scaled(flow.multipliers_mut(), share, surprise.multipliers()));
        self.bend_past(1.0, &surprise);
        self.regular_step(step, next)?;
        if self.order == 1 {
            return Ok(());
        }
        first.add_scaled(-1.0, next);
        self.bend_past((share * (2.0 - share) - 0.5) / (share * (1.0 - share).powi(2)), &first);
        self.regular_step(step, next)
    }

    /// Adds a multiple of this velocity to the past's change per step.
    fn bend_past(&mut self, factor: f64, slope: &Flow<D>) {
        for (flow, time) in self.history.flows[..self.history.known].iter_mut().zip(PAST) {
            simd::add_scaled(flow.parts().velocity, factor * time, slope.velocity());
            simd::add_scaled(flow.parts().moments, factor * time, slope.moments());
        }
    }

    /// A step that needs no past, has a local error of the method's order, and uses the method's matrix.
    ///
    /// It is deferred correction on implicit Euler substeps of the stage's own length, which overshoot
    /// the step a little. The polynomial through them gives the result and a whole past for the next step.
    /// `flows` are the history's, of which only the first is known, so the others can hold the substeps.
    fn starting_step(&mut self, step: Step, flows: &mut [Flow<D>]) -> Result<()> {
        let (problem, count, substep) = (self.stage.problem.clone(), (self.order - 1).max(2), self.share * step.size);
        let nodes: Vec<f64> = (0..=count).map(|node| node as f64).collect();
        // The change over a substep at the rate found at each node.
        let mut changes = vec![vec![Lane::ZERO; self.start.len()]; count];
        // From those to what quadrature adds to each substep's own.
        let mut corrections = [[0.0; PAST.len()]; PAST.len()];
        for (node, row) in corrections.iter_mut().enumerate().take(count) {
            row[..count].copy_from_slice(&integration_weights(&nodes[1..], nodes[node], nodes[node + 1]));
            row[node] -= 1.0;
        }
        // Convection lags a sweep behind, so an order takes two. A varying boundary excites stiff modes,
        // which gain only a factor with each.
        let extra = if problem.boundary_varies() || problem.moves() { 5 } else { 0 };
        for sweep in 0..(2 * self.order - 4).max(3) + extra {
            mix(&mut changes, count, &corrections);
            for (node, change) in changes.iter_mut().enumerate() {
                let (before, after) = flows.split_at_mut(node + 1);
                let (before, flow) = (&before[node], &mut after[0]);
                simd::combine(&mut self.start, [(1.0, &change[..]), (1.0, before.evolving())].into_iter());
                if sweep == 0 {
                    flow.copy_from(before);
                }
                self.solve_stage(step, step.end - step.size + nodes[node + 1] * substep, flow)?;
                simd::combine(change, [(1.0, flow.evolving()), (-1.0, &self.start[..])].into_iter());
            }
        }
        problem.advance(&mut self.instant, step.end)?;
        let (levels, share) = (flows.len() - 1, self.share);
        resample(flows, &nodes, PAST[1..levels].iter().chain(&[1.0]).map(|time| time / share));
        self.instant.impose_boundary(&mut flows[levels]);
        Ok(())
    }
}

impl<const D: usize> Stepper<D> for Bdf<D> {
    fn attempt(&mut self, step: Step) -> Result<()> {
        self.history.known = self.history.known.min(self.levels());
        if step.size != self.history.step {
            if !self.is_starting() && self.history.reaches(step.size) {
                let (times, ratio) = (&PAST[..self.history.known], step.size / self.history.step);
                resample(&mut self.history.flows[..times.len()], times, times[1..].iter().map(|time| time * ratio));
            } else {
                self.history.known = 1;
            }
            self.history.step = step.size;
        }
        if self.is_starting() {
            let mut flows = std::mem::take(&mut self.history.flows);
            let outcome = self.starting_step(step, &mut flows);
            self.history.flows = flows;
            return outcome;
        }
        let mut next = self.history.flows.pop().expect("there is room for the next flow");
        let outcome =
            if step.follows_kink { self.bent_step(step, &mut next) } else { self.regular_step(step, &mut next) };
        self.history.flows.push(next);
        outcome
    }

    fn trail(&self, index: usize) -> Option<(f64, &Flow<D>)> {
        // A starting step's polynomial is at least a parabola.
        let past = if self.is_starting() { 2 } else { self.history.known };
        let flows = &self.history.flows;
        (index <= past).then(|| (1.0 - index as f64, &flows[(index + self.levels()) % flows.len()]))
    }

    fn past(&self, index: usize) -> Option<(f64, &Flow<D>)> {
        self.history.flows[..self.history.known].get(index).map(|flow| (-(index as f64), flow))
    }

    fn accept(&mut self, _: Step) {
        self.history.known = if self.is_starting() { self.levels() } else { self.levels().min(self.history.known + 1) };
        self.history.flows.rotate_right(1);
    }

    fn history(&self) -> &History<D> {
        &self.history
    }

    fn history_mut(&mut self) -> &mut History<D> {
        &mut self.history
    }

    fn instant(&self) -> &Instant<D> {
        &self.instant
    }

    fn previous(&self) -> &Flow<D> {
        &self.history.flows[1]
    }

    fn stage(&self) -> &Stage<D> {
        &self.stage
    }

    fn stage_mut(&mut self) -> &mut Stage<D> {
        &mut self.stage
    }
}
