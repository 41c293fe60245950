//! What the solvers have done, for the summary.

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
