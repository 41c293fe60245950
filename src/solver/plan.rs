//! Chooses the solvers of a run, from facts alone. No choice changes the answer by more than the tolerances.

use super::fields::Fields;
use crate::case::{Case, Coupling, Integrator, Method, PressureSolver};
use crate::element::Element;
use crate::parallel::World;
use crate::petsc;
use std::fmt;

/// Above this step times the fastest viscous rate, splitting needs more sweeps than a coupled solve is worth.
const STIFF: f64 = 50.0;
/// Below it, the mass matrix gains about a digit per iteration.
const MILD: f64 = 1.0;

#[derive(Clone, Copy)]
pub struct Facts {
    pub method: Method,
    pub triangles: u64,
    pub ranks: usize,
    pub moves: bool,
    /// The user gave PETSc options for the systems of a split step, or a preconditioner for the pressure.
    pub split_options: bool,
    pub petsc_pressure: bool,
}

impl Facts {
    pub fn of(case: &Case, world: World, triangles: u64) -> Self {
        Self {
            method: case.method,
            triangles,
            ranks: world.size,
            moves: case.motion.is_some(),
            split_options: petsc::has_prefix("pressure_") || petsc::has_prefix("viscous_"),
            petsc_pressure: petsc::has_option("pressure_", "pc_type"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Preconditioning {
    Mass,
    Factor,
    Multigrid,
    /// One of PETSc's own, on an assembled matrix.
    Petsc,
}

/// How a step is solved.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Solvers {
    Coupled(Preconditioning),
    /// Pressure correction, with this for the momentum system.
    Split(Preconditioning),
}

#[derive(Clone, Copy)]
pub struct Plan {
    facts: Facts,
    pub pressure: Preconditioning,
}

impl Plan {
    pub fn new(facts: Facts) -> Self {
        let mut plan = Self { facts, pressure: Preconditioning::Factor };
        let bytes = plan.factor_bytes(Fields::Pressure);
        let factor = match facts.method.pressure_solver {
            PressureSolver::Auto => bytes < 2e8 || (facts.ranks <= 16 && bytes < 2e9),
            choice => choice == PressureSolver::Direct,
        };
        // At degree 0 there is no linear subspace to coarsen to, and the matrix is a plain graph Laplacian.
        if facts.petsc_pressure || (!factor && facts.method.degree == 0) {
            plan.pressure = Preconditioning::Petsc;
        } else if !factor {
            plan.pressure = Preconditioning::Multigrid;
        }
        plan
    }

    /// `stiffness` is the step times the fastest viscous rate.
    pub fn solvers(&self, implicit: bool, stiffness: f64) -> Solvers {
        let Facts { method, moves, split_options, .. } = self.facts;
        let coupled = match (method.integrator, method.coupling) {
            (Integrator::Steady, _) | (_, Coupling::Coupled) => true,
            (Integrator::SpaceTime { .. }, _) | (_, Coupling::Split) => false,
            (Integrator::Bdf { order }, Coupling::Auto) => {
                let wanted = implicit || stiffness > if order < 5 { STIFF } else { MILD };
                wanted && self.pressure == Preconditioning::Factor && !split_options
            }
        };
        let slabs = matches!(method.integrator, Integrator::SpaceTime { degree: 1.. });
        if coupled {
            Solvers::Coupled(if self.pressure == Preconditioning::Multigrid { self.pressure } else { Preconditioning::Factor })
        } else if !implicit && (stiffness == 0.0 || (stiffness < MILD && (slabs || moves))) {
            Solvers::Split(Preconditioning::Mass)
        } else if self.pressure == Preconditioning::Multigrid {
            Solvers::Split(Preconditioning::Multigrid)
        } else {
            Solvers::Split(Preconditioning::Factor)
        }
    }

    /// Roughly the bytes in a symmetric factor. Nested dissection fills in like `n log n`; the constants are
    /// fitted to uniform meshes.
    fn factor_bytes(&self, fields: Fields) -> f64 {
        let (element, count) = (Element::new(self.facts.method.degree), self.facts.triangles as f64);
        let (edge, interior) = (fields.parities(&element).len() as f64, fields.per_triangle(&element) as f64);
        let blocks_per_edge = (1.6 * count.log2() - 6.0).max(3.0);
        4.0 * count * (interior * (0.5 * interior + 3.0 * edge) + 1.5 * blocks_per_edge * (edge + 0.5).powi(2))
    }

    pub fn is_iterative(&self) -> bool {
        self.pressure != Preconditioning::Factor
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:?}", self.pressure)
    }
}
