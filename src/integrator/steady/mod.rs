//! The steady state. Active scalars are solved for with the flow, and the others after it.

mod continuation;
mod newton;
mod route;
mod scalars;

pub use scalars::{extents, fastest};

use crate::error::Result;
use crate::operator::{Instant, Problem};
use crate::solver::{Preconditioning, Work};
use crate::space::Flow;
use newton::Newton;
use route::Route;
use scalars::{Drive, settle_group};

/// Newton's method converges from rest at about this Reynolds number, based on the domain's width.
const EASY_REYNOLDS: f64 = 150.0;
/// The same of Rayleigh's number, and of Grashof's.
const EASY_RAYLEIGH: f64 = 2500.0;

#[derive(Clone, Copy)]
pub struct Job<'a, const D: usize> {
    pub problem: &'a Problem<D>,
    pub instant: &'a Instant<D>,
    pub kind: Preconditioning,
    /// It may end short of the tolerance, with an error that is below this share of the estimated error in space.
    pub share_of_mesh_error: f64,
    /// Whether the flow is only a start for another solve, which would have to repeat any steps in pseudo-time.
    pub is_on_the_way: bool,
    /// Whether this rank was asked to stop. An update that is under way is then dropped.
    pub is_cancelled: fn() -> bool,
}

impl<const D: usize> Job<'_, D> {
    /// Of the last update.
    fn tolerance(&self) -> f64 {
        10.0 * self.problem.method.solver_tolerance()
    }
}

/// A place on the way to the steady state.
#[derive(Clone, Copy, PartialEq)]
pub struct Station {
    pub viscosity: f64,
    /// A mass in the Jacobian: one over the step in pseudo-time.
    pub damping: f64,
}

impl Station {
    pub fn undamped(viscosity: f64) -> Self {
        Self { viscosity, damping: 0.0 }
    }
}

#[derive(Clone, Copy)]
pub enum Start {
    Afar,
    /// Solved, or nearly, at this viscosity.
    At(f64),
    /// Near, but in need of steps in pseudo-time.
    Sensitive,
    /// Within reach of Newton's method.
    Close,
}

/// What one update did.
pub struct Iterate<'a, const D: usize> {
    pub flow: &'a Flow<D>,
    pub station: Station,
    pub method: &'static str,
    /// The L2 norm of the update over that of the velocity.
    pub change: f64,
    /// If so the flow is about to be taken back, and is not worth keeping.
    pub is_rejected: bool,
    pub work: Work,
}

/// How a solve ended. Sizes are relative to the velocity.
#[derive(Clone, Copy, PartialEq)]
pub enum Reached {
    Convergence,
    /// The flow needed damping to the last, and its residual is well below the mesh's error.
    SmallResidual {
        residual: f64,
    },
    /// A periodic pattern still slides by this much in each update.
    Sliding {
        change: f64,
    },
    /// Only on the way.
    NeedOfDamping,
    Interruption,
}

/// Improves the velocity, the pressure and the active scalars of `flow` to the steady state. `observe` sees every
/// update, and interrupts the solve by returning false.
pub fn solve_steady<const D: usize>(
    job: Job<D>,
    flow: &mut Flow<D>,
    start: Start,
    observe: &mut dyn FnMut(Iterate<D>) -> Result<bool>,
) -> Result<Reached> {
    let (drive, speed) = (Drive::measure((job.problem, job.kind), job.instant, flow)?, fastest(job.instant, flow));
    let mut route = Route::new(job, Newton::new(job, flow, observe, &drive, speed)?);
    let reached = match route.follow(start, easy_viscosity(job.problem, &drive, speed)) {
        Err(_) if job.problem.space.world.any((job.is_cancelled)()) => Reached::Interruption,
        Err(failure) => return job.instant.check_laws().and(Err(failure)),
        Ok(reached) => reached,
    };
    if reached != Reached::Interruption {
        route.newton.finish();
        if !job.is_on_the_way {
            job.instant.check_laws()?;
        }
    } else if route.newton.is_rejected {
        route.keep(false);
    }
    drop(route);
    job.instant.level_pressure(flow);
    Ok(reached)
}

/// Then the other scalars, group by group.
pub fn solve_passive_scalars<const D: usize>(job: Job<D>, flow: &mut Flow<D>) -> Result<Work> {
    let mut work = Work::default();
    for group in job.problem.groups.iter().filter(|group| !job.problem.active.contains(&group[0])) {
        work.scalar = work.scalar + settle_group((job.problem, job.kind), job.instant, group, flow)?;
    }
    job.instant.check_laws().map(|()| work)
}

fn easy_viscosity<const D: usize>(problem: &Problem<D>, drive: &Drive, speed: f64) -> f64 {
    const LARGEST_PRANDTL: f64 = 1e4;
    let prandtl = (problem.viscosity / drive.diffusivity).clamp(1.0, LARGEST_PRANDTL);
    (speed / EASY_REYNOLDS).max(drive.speed * (prandtl / EASY_RAYLEIGH).sqrt()) * extents(&problem.space)[0]
}
