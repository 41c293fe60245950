//! The paper's time step: a space-time slab, solved by Picard sweeps of pressure correction.

use super::splitting::{Projection, Splitting};
use super::{History, Stepper};
use crate::case::Scheme;
use crate::element::interpolation_weights;
use crate::error::Result;
use crate::operator::{Instant, Problem};
use crate::simd;
use crate::solver::Work;
use crate::space::Flow;
use std::rc::Rc;

pub struct SpaceTime {
    problem: Rc<Problem>,
    splitting: Splitting,
    /// The last slab's time nodes from its end backwards, then its start.
    history: History,
    /// The slab being solved.
    instants: Vec<Instant>,
    flows: Vec<Flow>,
}

impl SpaceTime {
    pub fn new(problem: Rc<Problem>, instant: Instant, projection: Projection, degree: usize) -> Result<Self> {
        let history = History::new(&problem, degree + 2);
        let splitting = Splitting::new(&problem, projection, degree)?;
        Ok(Self {
            instants: vec![instant; degree + 1],
            flows: history.flows[1..].to_vec(),
            history,
            splitting,
            problem,
        })
    }

    /// The first guess: the last slab continued, or in the paper's scheme its final state.
    fn guess(&mut self, step: f64) {
        let (nodes, history) = (&self.splitting.radau.nodes, &self.history);
        let (last_slab, last_start) = (&history.flows[..nodes.len()], &history.flows[nodes.len()]);
        let extrapolate = self.problem.method.scheme == Scheme::DivergenceFree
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
                flow.parts().pressure,
                [(1.0 + ahead, last_slab[0].pressure()), (-ahead, last_start.pressure())].into_iter(),
            );
        }
    }
}

impl Stepper for SpaceTime {
    fn advance(&mut self, end: f64, step: f64) -> Result<()> {
        for (instant, node) in self.instants.iter_mut().zip(&self.splitting.radau.nodes) {
            self.problem.advance(instant, end - (1.0 - node) * step)?;
        }
        self.guess(step);
        self.instants.iter().zip(&mut self.flows).for_each(|(instant, flow)| instant.adopt(flow));
        // Each sweep gains an order in time. The first slab has no past to continue, and makes up for it.
        let first = self.history.known == 1 && self.problem.method.scheme == Scheme::DivergenceFree;
        for _ in 0..self.flows.len() * if first { 2 } else { 1 } {
            self.splitting.sweep(&self.instants, step, self.history.flows[0].velocity(), &mut self.flows)?;
        }
        self.instants.iter().zip(&mut self.flows).for_each(|(instant, flow)| instant.level_pressure(flow));
        self.history.flows.swap(0, self.flows.len());
        self.flows.iter_mut().rev().zip(&mut self.history.flows).for_each(|(new, old)| std::mem::swap(new, old));
        (self.history.known, self.history.step) = (self.history.flows.len(), step);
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
        &self.history.flows[self.flows.len()]
    }

    fn work(&self) -> Work {
        self.splitting.work()
    }
}
