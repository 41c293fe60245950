//! The linear systems, their preconditioners, and the plan that pairs them.
//!
//! A [`System`] is a sum of terms, with a product and a matrix for each cell. A [`Preconditioner`] is built
//! from that, whichever system it is. A `LinearSolver` iterates with the two.

mod anderson;
mod block_triangular;
mod border;
mod buoyant;
mod coupled;
mod direct;
mod factor;
mod failure;
mod fields;
mod guess;
mod linear;
mod momentum;
mod multigrid;
mod plan;
mod precision;
mod pressure;
mod renewal;
mod scalar;
mod slab;
mod system;

pub use anderson::{Anderson, remaining_error};
pub use border::Border;
pub use buoyant::Buoyant;
pub use coupled::{CoupledSolver, MOST_ITERATIONS};
pub use failure::{not_converged, place_of_largest};
pub use linear::{Goal, Tolerance};
pub use momentum::{Equations, Weights};
pub use plan::{Plan, Preconditioning, Solvers};
pub use pressure::{PressureSolver, find_divergence};
pub use renewal::Renewal;
pub use scalar::ScalarSolver;
pub use slab::SlabSolver;
use system::{Preconditioner, System};

use serde::{Deserialize, Serialize};

/// Solves and iterations so far. Each application of a preconditioner counts as one iteration.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Count {
    pub solves: u64,
    pub iterations: u64,
}

impl Count {
    pub fn record(&mut self, iterations: usize) {
        self.solves += 1;
        self.iterations += iterations as u64;
    }
}

impl std::ops::Add for Count {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self { solves: self.solves + other.solves, iterations: self.iterations + other.iterations }
    }
}

/// The work of all the solvers of a run. A coupled solve counts under both.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Work {
    pub pressure: Count,
    pub viscous: Count,
    #[serde(default)]
    pub scalar: Count,
}

impl Work {
    pub fn coupled(count: Count) -> Self {
        Self { pressure: count, viscous: count, ..Self::default() }
    }
}

impl std::ops::Add for Work {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self {
            pressure: self.pressure + other.pressure,
            viscous: self.viscous + other.viscous,
            scalar: self.scalar + other.scalar,
        }
    }
}
