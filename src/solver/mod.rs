//! The equations, their linear systems and preconditioners, and the plan that pairs those.
//!
//! An `Equation` has one residual, in which steady flow, BDF stages and slabs differ by their [`Weights`]. Its
//! linearisation is a [`System`]: a sum of terms, with a product and a matrix for each cell. A [`Preconditioner`] is
//! built from that, whichever system it is. A `LinearSolver` iterates with the two, and [`converge`] repeats updates.

mod active;
mod adjoint;
mod anderson;
mod border;
mod coupled;
mod direct;
mod equation;
mod factor;
mod failure;
mod fields;
mod guess;
mod linear;
mod momentum;
mod multigrid;
mod nonlinear;
mod plan;
mod precision;
mod pressure;
mod renewal;
mod scalar;
mod schur;
mod schwarz;
mod slab;
mod system;
mod weighed;
mod work;

pub use crate::petsc::Stop;
pub use active::Active;
pub use adjoint::{Adjoints, FlowAdjoint};
pub use anderson::Anderson;
pub use border::{Border, Lumped};
pub use coupled::CoupledSolver;
pub use equation::{Equation, Interval, Weights};
pub use failure::{not_converged, place_of_largest};
pub use linear::ROUGH;
pub use momentum::{Equations, Linearisation};
pub use nonlinear::{Nonlinear, Outcome, Progress, Rule, SHRINKING, Update, converge};
pub use plan::{Plan, Preconditioning, Solvers};
pub use pressure::PressureSolver;
pub use renewal::{Renewal, Stamp};
pub use scalar::ScalarSolver;
pub use schur::find_divergence;
pub use slab::SlabSolver;
use system::{Preconditioner, System};
pub use work::{Count, Work};
