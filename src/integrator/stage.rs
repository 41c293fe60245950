//! The one implicit stage of a BDF step: `M (v - start) / step + nu K v + Q p = loads - c(guess)`, `D v = 0`.

use super::splitting::{Projection, Splitting};
use crate::case::{Coupling, Integrator, PressureSolver};
use crate::error::Result;
use crate::petsc;
use crate::operator::{Instant, Problem};
use crate::simd::Pair;
use crate::solver::{StokesSolver, Work, factor_bytes};
use crate::space::Flow;
use std::slice;

pub enum Stage {
    /// Velocity and pressure together: exact at any Reynolds number.
    Coupled(Box<StokesSolver>),
    /// One sweep of pressure correction: smaller factors, and multigrid on large meshes.
    Split(Box<Splitting>),
}

/// Whether to solve velocity and pressure together, for steps of about this size. The rank count plays
/// no part, because the two ways differ by the splitting error.
pub fn prefers_coupled(problem: &Problem, step: f64) -> bool {
    /// Of the step times the fastest viscous rate: above it, one sweep loses accuracy at walls.
    const STIFF: f64 = 10.0;
    const LARGEST_FACTOR: f64 = 4e9;
    let (total, element) = (problem.space.total, &problem.space.element);
    let bytes = factor_bytes(total, 2 * element.edge_modes, 6 * element.inner_modes + element.modes);
    match problem.method.coupling {
        _ if !matches!(problem.method.integrator, Integrator::Bdf { .. }) => false,
        Coupling::Coupled => true,
        Coupling::Split => false,
        Coupling::Auto => {
            let wants_pressure_system = problem.method.pressure_solver == PressureSolver::Multigrid || petsc::has_prefix("pressure_") || petsc::has_prefix("viscous_");
            !wants_pressure_system && bytes < LARGEST_FACTOR && step * problem.stiffness() > STIFF
        }
    }
}

impl Stage {
    pub fn new(problem: &Problem, projection: Projection, coupled: bool) -> Result<Self> {
        Ok(if coupled {
            drop(projection);
            Self::Coupled(Box::new(StokesSolver::new(problem)?))
        } else {
            Self::Split(Box::new(Splitting::new(problem, projection, 0)?))
        })
    }

    /// `flow` is the guess and the result.
    pub fn solve(&mut self, instant: &Instant, step: f64, start: &[Pair], flow: &mut Flow) -> Result<()> {
        match self {
            Self::Coupled(stokes) => stokes.solve(instant, step, start, flow)?,
            Self::Split(splitting) => splitting.sweep(slice::from_ref(instant), step, start, slice::from_mut(flow))?,
        }
        instant.level_pressure(flow);
        Ok(())
    }

    pub fn work(&self) -> Work {
        match self {
            Self::Coupled(stokes) => Work { pressure: stokes.count(), viscous: stokes.count() },
            Self::Split(splitting) => splitting.work(),
        }
    }
}
