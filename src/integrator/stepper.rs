//! What every integrator in time offers the controller.

use super::Stage;
use crate::error::Result;
use crate::operator::{Instant, Problem};
use crate::space::Flow;

#[derive(Clone, Copy)]
pub struct Step {
    /// The time at its end.
    pub end: f64,
    pub size: f64,
    /// Whether convection is implicit.
    pub implicit: bool,
    /// How many times the error that its iterations may leave is halved.
    pub rigour: f64,
    /// Whether the slope of a boundary's velocity jumps at its start.
    pub follows_kink: bool,
}

/// The past that an integrator needs, and so what a checkpoint stores.
pub struct History<const D: usize> {
    /// The newest first.
    pub flows: Vec<Flow<D>>,
    /// How many of them hold a state that the next step may use.
    pub known: usize,
    /// The step that led to them.
    pub step: f64,
}

impl<const D: usize> History<D> {
    pub(super) fn new(problem: &Problem<D>, length: usize) -> Self {
        Self { flows: (0..length).map(|_| Flow::new(&problem.space)).collect(), known: 1, step: 0.0 }
    }

    /// Whether the past may be continued over `step`. Reaching far beyond it would magnify its errors.
    pub(super) fn reaches(&self, step: f64) -> bool {
        step < 2.5 * self.step
    }
}

pub trait Stepper<const D: usize> {
    /// Solves a step, which counts only once it is accepted.
    fn attempt(&mut self, step: Step) -> Result<()>;
    /// The flow that was just attempted for index 0, and then ever earlier ones, as far as they tell of its error.
    /// Each comes with its time, in steps.
    fn trail(&self, index: usize) -> Option<(f64, &Flow<D>)>;
    /// The same from the newest accepted flow.
    fn past(&self, index: usize) -> Option<(f64, &Flow<D>)>;
    fn accept(&mut self, step: Step);
    fn history(&self) -> &History<D>;
    fn history_mut(&mut self) -> &mut History<D>;
    /// The geometry and loads of the latest attempt.
    fn instant(&self) -> &Instant<D>;
    /// The flow one step before the newest.
    fn previous(&self) -> &Flow<D>;
    fn stage(&self) -> &Stage<D>;
    fn stage_mut(&mut self) -> &mut Stage<D>;
}
