//! The one implicit stage of a BDF step: `M (v - start) / step + nu K v + Q p = loads - c(guess)`, `D v = 0`.

use super::splitting::{Projection, Splitting};
use crate::case::{Coupling, Integrator, PressureSolver};
use crate::error::Result;
use crate::operator::{Instant, Problem};
use crate::petsc;
use crate::simd::Pair;
use crate::solver::{StokesSolver, Work, factor_bytes};
use crate::space::Flow;
use std::slice;

/// Limits on the step times the fastest viscous rate, found by experiment with moving walls. Below the
/// first, a single sweep is stable at any order; above the second it loses accuracy.
const MILD: f64 = 1.5;
const STIFF: f64 = 50.0;

enum Solver {
    /// Velocity and pressure together: exact at any Reynolds number.
    Coupled(Box<StokesSolver>),
    /// Pressure correction: smaller factors, and multigrid on large meshes.
    Split(Box<Splitting>),
}

pub struct Stage {
    solver: Solver,
    order: usize,
    stiffness: f64,
}

/// Whether to solve velocity and pressure together, for steps of about this size. The rank count plays
/// no part, because the two ways differ by the splitting error.
pub fn prefers_coupled(problem: &Problem, step: f64) -> bool {
    const LARGEST_FACTOR: f64 = 1e9;
    let (total, element) = (problem.space.total, &problem.space.element);
    let bytes = factor_bytes(total, 2 * element.edge_modes, 6 * element.inner_modes + element.modes);
    let Integrator::Bdf { order } = problem.method.integrator else { return false };
    match problem.method.coupling {
        Coupling::Coupled => true,
        Coupling::Split => false,
        Coupling::Auto => {
            let wants_pressure_system = problem.method.pressure_solver == PressureSolver::Multigrid
                || petsc::has_prefix("pressure_")
                || petsc::has_prefix("viscous_");
            !wants_pressure_system
                && bytes < LARGEST_FACTOR
                && step * problem.stiffness() > if order < 5 { STIFF } else { MILD }
        }
    }
}

impl Stage {
    pub fn new(problem: &Problem, projection: Projection, order: usize, coupled: bool) -> Result<Self> {
        let solver = if coupled {
            drop(projection);
            Solver::Coupled(Box::new(StokesSolver::new(problem)?))
        } else {
            Solver::Split(Box::new(Splitting::new(problem, projection, 0)?))
        };
        Ok(Self { solver, order, stiffness: problem.stiffness() })
    }

    /// How many past pressures the guess may be extrapolated from. The splitting error is one order above
    /// that, but where viscosity is strong only a straight line is stable.
    pub fn pressure_levels(&self, step: f64) -> usize {
        match self.solver {
            Solver::Coupled(_) => self.order,
            Solver::Split(_) if step * self.stiffness < MILD && self.order > 3 => 3,
            Solver::Split(_) => self.order.min(2),
        }
    }

    /// `step` is the stage's share of the time step, and `flow` is the guess and the result.
    pub fn solve(&mut self, instant: &Instant, step: f64, start: &[Pair], flow: &mut Flow) -> Result<()> {
        match &mut self.solver {
            Solver::Coupled(stokes) => stokes.solve(instant, step, start, flow)?,
            Solver::Split(splitting) => {
                for _ in 0..if self.order == 5 && step * self.stiffness > MILD { 3 } else { 1 } {
                    splitting.sweep(slice::from_ref(instant), step, start, slice::from_mut(flow))?;
                }
            }
        }
        instant.level_pressure(flow);
        Ok(())
    }

    pub fn work(&self) -> Work {
        match &self.solver {
            Solver::Coupled(stokes) => Work { pressure: stokes.count(), viscous: stokes.count() },
            Solver::Split(splitting) => splitting.work(),
        }
    }
}
