//! Advances the flow: by space-time slabs, by BDF steps, or straight to the steady state.

mod bdf;
mod cfl;
mod choice;
mod controller;
mod error_control;
mod flow_solver;
mod forcing;
mod initial;
mod kinks;
mod oscillation;
mod projection;
mod scalars;
mod space_time;
mod splitting;
mod stage;
mod steady;
mod step_size;
mod stepper;
mod wall_weight;

pub use cfl::CflRule;
pub use choice::SWITCH_COST;
pub use controller::Controller;
pub use error_control::ErrorControl;
pub use forcing::Forcing;
pub use initial::{first_step, initial_pressure, project_formulas};
pub use projection::Projection;
pub use stage::{Linearised, Stage};
pub use steady::{Iterate, Job, Reached, Start, Station, extents, fastest, solve_passive_scalars, solve_steady};
pub use step_size::StepSize;
pub use stepper::{Step, Stepper};

use crate::case::Integrator;
use crate::operator::Instant;

pub fn stepper<const D: usize>(stage: Stage<D>, instant: Instant<D>) -> Box<dyn Stepper<D>> {
    match stage.problem.method.integrator {
        Integrator::SpaceTime { degree } => Box::new(space_time::SpaceTime::new(stage, instant, degree)),
        Integrator::Bdf { order } => Box::new(bdf::Bdf::new(stage, instant, order)),
        Integrator::Steady => unreachable!("a steady run takes no time steps"),
    }
}
