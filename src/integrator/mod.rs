//! Advances the flow: by space-time slabs, by BDF steps, or straight to the steady state.

mod bdf;
mod initial;
mod space_time;
mod splitting;
mod stage;
mod steady;
mod step_size;
mod tremor;

pub use initial::{first_step, initial_pressure, initial_velocity};
pub use splitting::Projection;
pub use stage::prefers_coupled;
pub use steady::{Iterate, solve_steady};
pub use step_size::{StepRule, StepSize};
pub use tremor::Tremor;

use crate::case::Integrator;
use crate::error::Result;
use crate::operator::{Instant, Problem};
use crate::solver::Work;
use crate::space::Flow;
use std::rc::Rc;

/// The past that an integrator needs, and so what a checkpoint stores.
pub struct History {
    /// The newest first.
    pub flows: Vec<Flow>,
    /// How many of them hold a state that the next step may use.
    pub known: usize,
    /// The step that led to them.
    pub step: f64,
}

impl History {
    fn new(problem: &Problem, length: usize) -> Self {
        Self { flows: (0..length).map(|_| Flow::new(&problem.space)).collect(), known: 1, step: 0.0 }
    }

    /// Whether the past may be continued over `step`. Reaching far beyond it would magnify its errors.
    fn reaches(&self, step: f64) -> bool {
        step < 2.5 * self.step
    }
}

pub trait Stepper {
    /// Steps from `end - step` to `end`. If it fails, the history is still that of the step before.
    fn advance(&mut self, end: f64, step: f64) -> Result<()>;
    fn history(&self) -> &History;
    fn history_mut(&mut self) -> &mut History;
    /// The geometry and loads of the newest flow.
    fn instant(&self) -> &Instant;
    /// The flow one step before the newest.
    fn previous(&self) -> &Flow;
    fn work(&self) -> Work;
}

/// `coupled` chooses how a BDF stage is solved.
pub fn stepper(
    problem: &Rc<Problem>,
    instant: Instant,
    projection: Projection,
    coupled: bool,
) -> Result<Box<dyn Stepper>> {
    Ok(match problem.method.integrator {
        Integrator::SpaceTime { degree } => {
            Box::new(space_time::SpaceTime::new(problem.clone(), instant, projection, degree)?)
        }
        Integrator::Bdf { order } => {
            let stage = stage::Stage::new(problem, projection, order, coupled)?;
            Box::new(bdf::Bdf::new(problem.clone(), instant, stage, order))
        }
        Integrator::Steady => unreachable!("a steady run takes no time steps"),
    })
}
