//! The paper's time step: a space-time slab, solved by Picard sweeps of pressure correction.

use super::splitting::{Projection, Splitting};
use super::{History, Stepper};
use crate::case::Scheme;
use crate::element::interpolation_weights;
use crate::error::Result;
use crate::operator::{Instant, Problem};
use crate::solver::Work;
use crate::space::Flow;
use std::rc::Rc;

pub struct SpaceTime {
    problem: Rc<Problem>,
    splitting: Splitting,
    /// The last slab's time nodes, from its end backwards.
    history: History,
    /// The slab being solved. Between steps, the last flow is the start of the last slab.
    instants: Vec<Instant>,
    flows: Vec<Flow>,
}

impl SpaceTime {
    pub fn new(problem: Rc<Problem>, instant: Instant, projection: Projection, degree: usize) -> Result<Self> {
        let history = History::new(&problem, degree + 1);
        let splitting = Splitting::new(&problem, projection, degree)?;
        Ok(Self { instants: vec![instant; degree + 1], flows: history.flows.clone(), history, splitting, problem })
    }

    /// The first guess: the last slab's polynomial continued, or in the paper's scheme its final state.
    fn guess(&mut self, step: f64) {
        let (nodes, history) = (&self.splitting.radau.nodes, &self.history);
        // Continuing a much shorter slab would magnify its errors.
        let extrapolate = self.problem.method.scheme == Scheme::DivergenceFree && history.known > 1 && step < 2.5 * history.step;
        for (flow, node) in self.flows.iter_mut().zip(nodes) {
            if extrapolate {
                flow.combine(interpolation_weights(nodes, 1.0 + node * step / history.step).zip(history.flows.iter().rev()));
            } else {
                flow.copy_from(&history.flows[0]);
            }
        }
    }
}

impl Stepper for SpaceTime {
    fn advance(&mut self, end: f64, step: f64) -> Result<()> {
        for (instant, node) in self.instants.iter_mut().zip(&self.splitting.radau.nodes) {
            self.problem.advance(instant, end - (1.0 - node) * step)?;
        }
        self.guess(step);
        // Each sweep gains an order in time. The first slab has no past to continue, and makes up for it.
        let first = self.history.known < self.flows.len() && self.problem.method.scheme == Scheme::DivergenceFree;
        for _ in 0..self.flows.len() * if first { 2 } else { 1 } {
            self.splitting.sweep(&self.instants, step, self.history.flows[0].velocity(), &mut self.flows)?;
        }
        self.instants.iter().zip(&mut self.flows).for_each(|(instant, flow)| instant.level_pressure(flow));
        self.flows.iter_mut().rev().zip(&mut self.history.flows).for_each(|(new, old)| std::mem::swap(new, old));
        (self.history.known, self.history.step) = (self.flows.len(), step);
        Ok(())
    }

    fn history(&self) -> &History {
        &self.history
    }

    fn history_mut(&mut self) -> &mut History {
        &mut self.history
    }

    fn instant(&self) -> &Instant {
        &self.instants[self.instants.len() - 1]
    }

    fn previous(&self) -> &Flow {
        &self.flows[self.flows.len() - 1]
    }

    fn work(&self) -> Work {
        self.splitting.work()
    }
}
