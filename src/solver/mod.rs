//! The linear systems, each behind a PETSc KSP: pressure, viscous, Stokes and Newton.

mod blocks;
mod direct;
mod newton;
mod pressure;
mod refinement;
mod stokes;
mod viscous;

pub use newton::NewtonSolver;
pub use pressure::PressureSolver;
pub use stokes::StokesSolver;
pub use viscous::ViscousSolver;

use crate::case::{Method, PressureSolver as Choice};
use crate::space::Space;
use serde::{Deserialize, Serialize};

/// Solves and Krylov iterations so far. Each application of a factor counts as one iteration.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Count {
    pub solves: u64,
    pub iterations: u64,
}

impl Count {
    fn record(&mut self, iterations: usize) {
        self.solves += 1;
        self.iterations += iterations as u64;
    }
}

/// The work of all the solvers of a run. A coupled solve counts under both.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Work {
    pub pressure: Count,
    pub viscous: Count,
}

impl std::ops::Add for Work {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        let sum = |a: Count, b: Count| Count { solves: a.solves + b.solves, iterations: a.iterations + b.iterations };
        Self { pressure: sum(self.pressure, other.pressure), viscous: sum(self.viscous, other.viscous) }
    }
}

/// Roughly the bytes in the factor of a system with `edge` unknowns per edge and `interior` more per
/// triangle. Nested dissection fills in like `n log n`; the constants are fitted to uniform meshes.
pub fn factor_bytes(triangles: u64, edge: usize, interior: usize) -> f64 {
    let (count, edge, interior) = (triangles as f64, edge as f64, interior as f64);
    let blocks_per_edge = (1.6 * count.log2() - 6.0).max(3.0);
    4.0 * count * (interior * (0.5 * interior + 3.0 * edge) + 1.5 * blocks_per_edge * (edge + 0.5).powi(2))
}

/// Whether a factor of this size beats iterating. It does as long as it fits, unless there are so many ranks
/// that its top levels, which are serial, take over.
fn factor_pays(bytes: f64, limit: f64, ranks: usize) -> bool {
    const ALWAYS: f64 = 2e8;
    const MOST_RANKS: usize = 16;
    bytes < ALWAYS || (ranks <= MOST_RANKS && bytes < limit)
}

/// Whether the pressure is solved by a factor rather than by multigrid.
pub fn factors_pressure(method: Method, triangles: u64, ranks: usize) -> bool {
    let bytes = factor_bytes(triangles, 2 * (method.degree + 1), crate::element::mode_count(method.degree));
    match method.pressure_solver {
        Choice::Direct => true,
        Choice::Multigrid => false,
        Choice::Auto => factor_pays(bytes, 2e9 * (ranks as f64).sqrt(), ranks),
    }
}

/// The Euclidean norm of a distributed vector of coefficients.
fn norm<T: crate::simd::Packet>(space: &Space, values: &[T]) -> f64 {
    space.world.sum([crate::simd::dot(values, values)])[0].sqrt()
}
