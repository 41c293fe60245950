//! Chooses the solvers of a run, from facts alone. No choice changes the answer by more than the tolerances.
//!
//! Factors and multigrid are both bound by memory traffic, so costs are counted in bytes read per cell.

mod memory;

use super::fields::Fields;
use crate::case::{Case, Condition, Convection, Coupling, Integrator, Method, PressureSolver};
use crate::error::{Error, Result};
use crate::formula::Variable;
use crate::parallel::{Allowance, Outline, World};
use crate::petsc;
use std::fmt;

/// Above this step times the fastest viscous rate, splitting needs more sweeps than a coupled solve is worth.
const STIFF: f64 = 50.0;
/// The same without a factor, where a coupled solve costs more.
const STIFF_WITH_MULTIGRID: f64 = 1000.0;
/// Below this, the mass matrix gains about a digit per iteration.
const MILD: f64 = 1.0;
/// The estimates are good to about a third, so factors are chosen freely only within this share of the memory.
const COMFORTABLE: f64 = 0.6;
/// Below this many bytes of pressure factor, latency outweighs traffic, and multigrid has more of it.
const SMALL: f64 = 5e7;
/// A run whose error is controlled is taken to have this many steps, and to change its step this often.
const TYPICAL_STEPS: f64 = 2000.0;
const TYPICAL_REBUILDS: f64 = 25.0;
/// Multigrid cycles per explicit step, when solves stop at the error in time and when they do not.
const CYCLES: [f64; 2] = [5.0, 12.0];
/// In the plane, implicit convection without a factor takes more work in proportion to the flattest cell's aspect,
/// from this one on.
const HARMLESS_ASPECT: f64 = 10.0;
/// How many operations of a factorisation take as long as reading a byte.
const FLOPS_PER_BYTE: f64 = 1.5;

#[derive(Clone, Copy)]
pub struct Facts {
    pub method: Method,
    pub dimension: usize,
    pub cells: u64,
    /// Of the flattest cell.
    pub aspect: f64,
    /// See [`Outline`].
    pub curved: f64,
    pub read: u64,
    pub ranks: usize,
    /// The bytes that each rank may use.
    pub memory: f64,
    /// The number of steps, if they are fixed.
    pub steps: Option<f64>,
    pub moves: bool,
    pub slips: bool,
    /// Whether the viscosity depends on the shear rate.
    pub thins: bool,
    /// How many scalars there are, and how many of them act on the flow.
    pub scalars: usize,
    pub active: usize,
    /// Of all probes and lines.
    pub points: u64,
    pub averages: bool,
    /// The user gave PETSc settings for the systems of a split step, or a preconditioner for the pressure.
    pub split_options: bool,
    pub petsc_pressure: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Preconditioning {
    Mass,
    Factor,
    Multigrid,
    /// The multigrid with overlapping patches, which the coupled system always takes, for a steady scalar too.
    Schwarz {
        is_steady: bool,
    },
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
    /// Whether systems are factorised over the whole mesh; and whether a step may be solved as one coupled system.
    direct: bool,
    may_couple: bool,
    /// Whether `auto` may turn to implicit convection, which needs more memory.
    may_switch: bool,
}

impl Plan {
    /// Refuses a job that cannot fit.
    pub fn admit(case: &Case, world: World, outline: Outline, allowance: &Allowance) -> Result<Self> {
        let Outline { dimension, cells, aspect, curved, read } = outline;
        let lines = case.lines.iter().map(|line| line.points);
        let plan = Self::new(Facts {
            method: case.method,
            dimension,
            cells,
            aspect,
            curved,
            read,
            ranks: world.size,
            memory: allowance.bytes,
            steps: case.time.and_then(|time| Some(time.end / time.step?)),
            moves: case.motion.is_some(),
            slips: case.boundaries.iter().any(|boundary| matches!(boundary.condition, Condition::Slip)),
            thins: case.fluid.viscosity.depends_on(Variable::ShearRate),
            scalars: case.scalars.len(),
            active: case.active_scalars().len(),
            points: case.probes.iter().map(|probe| probe.points.len()).chain(lines).sum::<usize>() as u64,
            averages: case.averages.is_some(),
            split_options: petsc::is_customised("pressure_") || petsc::is_customised("viscous_"),
            petsc_pressure: petsc::has_option("pressure_", "pc_type"),
        });
        let refined =
            if case.mesh.refine > 0 { format!("with mesh.refine = {}, ", case.mesh.refine) } else { String::new() };
        let faults = [(!plan.fits(1.0)).then(|| plan.refusal(allowance)), plan.overflow(petsc::LARGEST_INDEX)];
        let faults: Vec<String> = faults.into_iter().flatten().collect();
        if faults.is_empty() { Ok(plan) } else { Err(Error::Input(refined + &faults.join(". Besides, "))) }
    }

    fn new(facts: Facts) -> Self {
        let plan = Self::fastest(facts);
        let mut plan = Self { may_switch: plan.fits(1.0), ..plan };
        // A thinning fluid's explicit step iterates too, and so saves nothing.
        if facts.thins && plan.may_be_implicit() {
            plan.facts.method.convection = Convection::Implicit;
        }
        plan
    }

    fn fastest(facts: Facts) -> Self {
        let [coupled, split, schwarz, lean] = [(true, true), (true, false), (false, true), (false, false)]
            .map(|(direct, may_couple)| Self { facts, direct, may_couple, may_switch: true });
        let (method, ample) = (facts.method, coupled.fits(COMFORTABLE));
        let has_room = schwarz.fits(1.0) && schwarz.overflow(petsc::LARGEST_INDEX).is_none();
        let iterative = if method.has_upwind_flux() && has_room { schwarz } else { lean };
        match method.pressure_solver {
            PressureSolver::Multigrid => iterative,
            PressureSolver::Direct => {
                if ample {
                    coupled
                } else {
                    split
                }
            }
            // The multigrid of a steady run needs the default scheme.
            PressureSolver::Auto if method.integrator == Integrator::Steady && !method.has_upwind_flux() => coupled,
            PressureSolver::Auto if method.coupling == Coupling::Coupled && coupled.fits(1.0) => coupled,
            PressureSolver::Auto if ample && coupled.factors_pay() => coupled,
            PressureSolver::Auto => iterative,
        }
    }

    pub fn is_iterative(&self) -> bool {
        !self.direct
    }

    pub fn pressure(&self) -> Preconditioning {
        // At degree 0 there is no linear subspace to coarsen to, and the matrix is a plain graph Laplacian.
        if self.facts.petsc_pressure || (!self.direct && self.facts.method.degree == 0) {
            Preconditioning::Petsc
        } else {
            self.strong()
        }
    }

    fn strong(&self) -> Preconditioning {
        if self.direct { Preconditioning::Factor } else { Preconditioning::Multigrid }
    }

    /// `stiffness` is the step times the fastest viscous rate.
    pub fn solvers(&self, implicit: bool, stiffness: f64) -> Solvers {
        let Facts { method, split_options, .. } = self.facts;
        let coupled = match (method.integrator, method.coupling) {
            (Integrator::Steady, _) => true,
            (Integrator::SpaceTime { .. }, _) | (_, Coupling::Split) => false,
            (_, Coupling::Coupled) => true,
            (Integrator::Bdf { order }, Coupling::Auto) => {
                let stiff = if self.direct { STIFF } else { STIFF_WITH_MULTIGRID };
                self.may_couple && !split_options && (implicit || stiffness > if order < 5 { stiff } else { MILD })
            }
        };
        let schwarz = Preconditioning::Schwarz { is_steady: method.integrator == Integrator::Steady };
        match coupled {
            true => Solvers::Coupled(if self.direct { Preconditioning::Factor } else { schwarz }),
            false => Solvers::Split(self.lone_field(implicit, stiffness)),
        }
    }

    /// For a scalar, or for the velocity without the pressure.
    pub fn lone_field(&self, implicit: bool, stiffness: f64) -> Preconditioning {
        let Facts { method, moves, .. } = self.facts;
        // With several nodes, or on a moving mesh, a factor is not exact either.
        let inexact = !self.direct || moves || matches!(method.integrator, Integrator::SpaceTime { degree: 1.. });
        if !implicit && (stiffness == 0.0 || (stiffness < MILD && inexact)) {
            Preconditioning::Mass
        } else {
            self.strong()
        }
    }

    /// Of a solve with this many iterations, counted as [`super::Work`] does, in split steps by factors.
    pub fn cost(&self, solvers: Solvers, iterations: u64) -> f64 {
        let each = match (solvers, self.direct) {
            (Solvers::Split(_), true) => 0.25,
            (Solvers::Split(_), false) => 0.5,
            (Solvers::Coupled(_), true) => 0.65,
            (Solvers::Coupled(_), false) => 1.5,
        };
        0.5 + each * iterations as f64
    }

    /// How many explicit steps an implicit one is likely to cost.
    pub fn implicit_cost(&self) -> f64 {
        match self.solvers(true, f64::INFINITY) {
            _ if !self.may_be_implicit() => f64::INFINITY,
            Solvers::Coupled(_) => 4.5,
            Solvers::Split(_) => 7.0,
        }
    }

    pub fn is_always_implicit(&self) -> bool {
        self.facts.method.convection == Convection::Implicit
    }

    pub fn may_be_implicit(&self) -> bool {
        match self.facts.method.convection {
            Convection::Auto => self.facts.steps.is_none() && self.may_switch,
            choice => choice == Convection::Implicit,
        }
    }

    /// Whether factors take less time over the run than multigrid.
    fn factors_pay(&self) -> bool {
        let (Facts { method, steps, .. }, count, ranks) =
            (self.facts, self.facts.cells as f64, self.facts.ranks as f64);
        let is_small = count * self.factor_bytes(Fields::Pressure) < SMALL;
        if method.integrator == Integrator::Steady {
            return is_small || self.facts.dimension == 2;
        }
        // The top levels of a factor are serial. Its work is that of the separators, the largest of which
        // has n^(1/2) facets, or n^(2/3) in 3D.
        let separators = if self.facts.dimension == 2 { count.sqrt() } else { count };
        let solve =
            |fields: Fields| 2.0 * (self.factor_bytes(fields) + 2.0 * self.factor_parts(fields)[1] * (ranks - 1.0));
        let build = |fields: Fields| {
            15.0 * self.unknowns(fields).0.powi(3) * separators * (1.0 + 0.3 * (ranks - 1.0)) / FLOPS_PER_BYTE
        };
        let cycle = 2.0 * self.multigrid_bytes().iter().sum::<f64>();
        let (length, rebuilds) = steps.map_or((TYPICAL_STEPS, TYPICAL_REBUILDS), |steps| (steps, 1.0));
        let step = solve(Fields::Pressure) + solve(Fields::Component);
        let factors = build(Fields::Pressure) + rebuilds * build(Fields::Component) + length * step;
        let multigrid = length * CYCLES[usize::from(steps.is_some() || method.tolerance.is_some())] * cycle;
        let aspect = if self.may_be_implicit() && self.facts.dimension == 2 { self.facts.aspect } else { 0.0 };
        is_small || factors < multigrid * (aspect / HARMLESS_ASPECT).max(1.0)
    }

    fn describe(&self, solvers: Solvers) -> String {
        let name = |kind: Preconditioning| match kind {
            Preconditioning::Mass => "the mass matrix",
            Preconditioning::Factor => "a factor",
            Preconditioning::Multigrid | Preconditioning::Schwarz { .. } => "multigrid",
            Preconditioning::Petsc => "PETSc's preconditioner",
        };
        match solvers {
            Solvers::Coupled(kind) => format!("coupled, by {}", name(kind)),
            Solvers::Split(kind) => {
                format!("split, momentum by {} and pressure by {}", name(kind), name(self.pressure()))
            }
        }
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [mild, stiff, implicit] = [(false, 0.5 * MILD), (false, f64::INFINITY), (true, f64::INFINITY)]
            .map(|(implicit, stiffness)| self.describe(self.solvers(implicit, stiffness)));
        let explicit = if mild == stiff { mild } else { format!("{mild}, or if viscosity is stiff {stiff}") };
        match (self.facts.method.integrator, self.facts.method.convection) {
            (Integrator::Steady, _) => write!(formatter, "Newton's method: {implicit}"),
            (_, Convection::Implicit) => write!(formatter, "implicit convection: {implicit}"),
            _ if self.may_be_implicit() => {
                write!(formatter, "explicit convection: {explicit}; implicit when that is cheaper: {implicit}")
            }
            _ if (Self { may_switch: true, ..*self }).may_be_implicit() => {
                write!(formatter, "explicit convection, since implicit would not fit in memory: {explicit}")
            }
            _ => write!(formatter, "explicit convection: {explicit}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::case::Scheme;

    fn facts(cells: u64, ranks: usize) -> Facts {
        let method = Method {
            scheme: Scheme::DivergenceFree,
            degree: 3,
            integrator: Integrator::Bdf { order: 3 },
            tolerance: None,
            pressure_solver: PressureSolver::Auto,
            coupling: Coupling::Auto,
            convection: Convection::Auto,
        };
        Facts {
            method,
            dimension: 2,
            cells,
            aspect: 3.0,
            curved: 0.0,
            read: 0,
            ranks,
            memory: 16e9,
            steps: None,
            moves: false,
            slips: false,
            thins: false,
            scalars: 0,
            active: 0,
            points: 0,
            averages: false,
            split_options: false,
            petsc_pressure: false,
        }
    }

    #[test]
    fn size_ranks_memory_and_a_short_run_each_turn_it_to_multigrid() {
        let base = facts(100_000, 2);
        assert!(!Plan::new(base).is_iterative() && !Plan::new(facts(2000, 64)).is_iterative());
        for other in [
            facts(2_000_000, 2),
            facts(100_000, 128),
            Facts { memory: 2e9, ..base },
            Facts { steps: Some(3.0), ..base },
        ] {
            assert!(Plan::new(other).is_iterative());
        }
    }

    #[test]
    fn steady_flow_and_thin_wall_cells_keep_their_factor() {
        let steady = |base: Facts| Facts { method: Method { integrator: Integrator::Steady, ..base.method }, ..base };
        for (cells, ranks) in [(14_000, 1), (100_000, 1), (50_000, 8)] {
            assert!(!Plan::new(steady(facts(cells, ranks))).is_iterative(), "{cells} on {ranks}");
        }
        assert!(!Plan::new(Facts { aspect: 1400.0, ..facts(100_000, 128) }).is_iterative());
        assert!(Plan::new(Facts { dimension: 3, ..steady(facts(3000, 1)) }).is_iterative());
    }

    #[test]
    fn multigrid_means_no_factor_in_any_regime() {
        for (integrator, coupling) in
            [(Integrator::Steady, Coupling::Auto), (Integrator::Bdf { order: 5 }, Coupling::Coupled)]
        {
            let base = facts(100, 1);
            let method = Method { integrator, coupling, pressure_solver: PressureSolver::Multigrid, ..base.method };
            let plan = Plan::new(Facts { method, ..base }).to_string();
            assert!(
                plan.contains("coupled, by multigrid") && !plan.contains("factor") && !plan.contains("split"),
                "{plan}"
            );
        }
    }

    #[test]
    fn convection_stays_explicit_where_implicit_would_not_fit() {
        let auto = Facts { memory: 1e12, ..facts(4_000_000, 1) };
        let auto = Facts { method: Method { pressure_solver: PressureSolver::Multigrid, ..auto.method }, ..auto };
        let implicit = Facts { method: Method { convection: Convection::Implicit, ..auto.method }, ..auto };
        let need = Plan::new(implicit).memory();
        assert!(Plan::new(auto).may_be_implicit() && Plan::new(auto).memory() == need);
        let tight = Plan::new(Facts { memory: 0.9 * need, ..auto });
        assert!(tight.fits(1.0) && tight.implicit_cost().is_infinite());
        assert!(tight.to_string().contains("implicit would not fit"), "{tight}");
        assert!(!Plan::new(Facts { memory: 0.9 * need, ..implicit }).fits(1.0));
    }

    #[test]
    fn the_first_ranks_mesh_and_petscs_indices_limit_a_job_on_any_number_of_ranks() {
        let large = Facts { dimension: 3, memory: 4e9, ..facts(10_000_000, 4096) };
        assert!(Plan::new(large).fits(1.0) && !Plan::new(Facts { read: large.cells, ..large }).fits(1.0));
        // A cell has 240 coefficients of the velocity.
        let refusal = Plan::new(large).overflow(i32::MAX.into()).unwrap();
        assert!(refusal.contains("32-bit") && refusal.contains("8947848"), "{refusal}");
        assert_eq!(Plan::new(large).overflow(i64::MAX as f64), None);
    }

    #[test]
    fn what_a_refusal_offers_does_fit() {
        let facts = Facts { memory: 6e9, ..facts(16_000_000, 1) };
        let message = Plan::new(facts).refusal(&Allowance { bytes: 6e9, limit: "a cap".into() });
        let offered =
            |after: &str| message.split(after).nth(1).unwrap().split(' ').next().unwrap().parse::<u64>().unwrap();
        assert!(!Plan::new(facts).fits(1.0), "{message}");
        assert!(Plan::new(Facts { cells: offered("fit: about "), ..facts }).fits(1.0));
        assert!(Plan::new(Facts { ranks: offered("triangles; or ") as usize, ..facts }).fits(1.0));
    }
}
