//! The paper's time step: a space-time slab, solved by Picard sweeps of pressure correction (its equations 57 to 60).

use super::stage::{Stage, Treatment};
use super::stepper::{History, Step, Stepper};
use crate::case::Scheme;
use crate::element::{Radau, interpolation_weights};
use crate::error::Result;
use crate::operator::Instant;
use crate::simd;
use crate::space::Flow;

pub struct SpaceTime<const D: usize> {
    stage: Stage<D>,
    nodes: Vec<f64>,
    /// The last slab's time nodes from its end backwards, then its start.
    history: History<D>,
    /// The slab being solved, and its length.
    instants: Vec<Instant<D>>,
    flows: Vec<Flow<D>>,
    step: f64,
}

impl<const D: usize> SpaceTime<D> {
    pub fn new(stage: Stage<D>, instant: Instant<D>, degree: usize) -> Self {
        let history = History::new(&stage.problem, degree + 2);
        let (instants, flows) = (vec![instant; degree + 1], history.flows[1..].to_vec());
        Self { stage, nodes: Radau::new(degree).nodes, history, instants, flows, step: 0.0 }
    }

    /// The time in a slab of its `index`-th flow, counted from the end.
    fn node_from_end(&self, index: usize) -> f64 {
        self.nodes.iter().rev().nth(index).copied().unwrap_or(0.0)
    }

    /// The first guess: the last slab continued, or in the paper's scheme its final state.
    fn guess(&mut self, step: f64) {
        let (nodes, history) = (&self.nodes, &self.history);
        let (last_slab, last_start) = (&history.flows[..nodes.len()], &history.flows[nodes.len()]);
        let extrapolate = self.stage.problem.method.scheme == Scheme::DivergenceFree
            && nodes.len() > 1
            && history.known > 1
            && history.reaches(step);
        for (flow, node) in self.flows.iter_mut().zip(nodes) {
            if !extrapolate {
                flow.copy_from(&last_slab[0]);
                continue;
            }
            let ahead = node * step / history.step;
            flow.combine(interpolation_weights(nodes, 1.0 + ahead).zip(last_slab.iter().rev()));
            // Sweeps barely damp some pressure modes at a viscous wall. Those stay bounded along the line
            // through the slab's two ends, but grow along its polynomial.
            simd::combine(
                flow.multipliers_mut(),
                [(1.0 + ahead, last_slab[0].multipliers()), (-ahead, last_start.multipliers())].into_iter(),
            );
        }
    }
}

impl<const D: usize> Stepper<D> for SpaceTime<D> {
    fn attempt(&mut self, step: Step) -> Result<()> {
        for (instant, node) in self.instants.iter_mut().zip(&self.nodes) {
            self.stage.problem.advance(instant, step.end - (1.0 - node) * step.size)?;
        }
        self.step = step.size;
        if step.follows_kink && self.stage.controlled {
            self.history.known = 1;
        }
        self.guess(step.size);
        self.instants.iter().zip(&mut self.flows).for_each(|(instant, flow)| instant.impose_boundary(flow));
        // Each sweep gains an order in time. The first slab has no past to continue, and makes up for it.
        let first = self.history.known == 1 && self.stage.problem.method.scheme == Scheme::DivergenceFree;
        let sweeps = self.flows.len() * if first { 2 } else { 1 };
        let start = self.history.flows[0].evolving();
        self.stage.solve(
            &self.instants,
            step.size,
            start,
            &mut self.flows,
            Treatment::Explicit { sweeps, rigour: step.rigour },
        )
    }

    /// The slab's end and then the last slab; or for the first slab, its own nodes and its start.
    fn trail(&self, index: usize) -> Option<(f64, &Flow<D>)> {
        let own = if self.history.known > 1 { 1 } else { self.flows.len() };
        let Some(earlier) = index.checked_sub(own) else {
            return Some((self.node_from_end(index), &self.flows[self.flows.len() - 1 - index]));
        };
        self.past(earlier).map(|(time, flow)| (time * self.history.step / self.step, flow))
    }

    fn past(&self, index: usize) -> Option<(f64, &Flow<D>)> {
        self.history.flows[..self.history.known].get(index).map(|flow| (self.node_from_end(index) - 1.0, flow))
    }

    fn accept(&mut self, step: Step) {
        self.history.flows.swap(0, self.flows.len());
        self.flows.iter_mut().rev().zip(&mut self.history.flows).for_each(|(new, old)| std::mem::swap(new, old));
        (self.history.known, self.history.step) = (self.history.flows.len(), step.size);
    }

    fn history(&self) -> &History<D> {
        &self.history
    }

    fn history_mut(&mut self) -> &mut History<D> {
        &mut self.history
    }

    fn instant(&self) -> &Instant<D> {
        &self.instants[self.instants.len() - 1]
    }

    fn previous(&self) -> &Flow<D> {
        &self.history.flows[self.flows.len()]
    }

    fn stage(&self) -> &Stage<D> {
        &self.stage
    }

    fn stage_mut(&mut self) -> &mut Stage<D> {
        &mut self.stage
    }
}
