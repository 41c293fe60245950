//! The pressure system `S = Q^T M^-1 Q`: symmetric, with four blocks per row (the paper's pressure
//! Poisson equation). It depends on neither the step nor the time degree, so on a fixed mesh it is set up
//! once. In a closed domain its null vector is the constant, and the solution is one of many.
//!
//! By default KSP applies S without storing it, with a direct factor or multigrid as the preconditioner.
//! Asking for one of PETSc's own with `-pressure_pc_type` assembles the matrix.

mod assembled;
mod blocks;
mod multigrid;

use super::direct::Factor;
use super::refinement::{Refinement, Stamp};
use super::{Count, factors_pressure};
use crate::error::Result;
use crate::operator::{Frame, Problem};
use crate::petsc::{self, Accuracy, LinearSystem, Method};
use crate::simd::{self, Lane, Packet, Pair};
use crate::space::{Space, span};
use crate::timing::Phase;
use assembled::Assembled;
use multigrid::Multigrid;

const PREFIX: &str = "pressure_";

enum Preconditioner {
    Direct(Box<Factor>),
    Multigrid(Box<Multigrid>),
}

enum Backend {
    Shell(Box<Refinement>, Preconditioner),
    /// Rebuilt for each new geometry.
    Assembled(Option<Box<Assembled>>, Count),
}

pub struct PressureSolver {
    backend: Backend,
    tolerance: f64,
    work: Vec<Pair>,
}

/// S on one frame.
struct Product<'a> {
    frame: &'a Frame,
    work: &'a mut Vec<Pair>,
}

struct System<'a>(Product<'a>, &'a mut Preconditioner);

impl PressureSolver {
    pub fn new(problem: &Problem) -> Result<Self> {
        let space = &problem.space;
        let direct = factors_pressure(problem.method, space.total, space.world.size);
        // At degree 0 there is no linear subspace to coarsen to, and S is a plain graph Laplacian.
        let backend = if petsc::has_option(PREFIX, "pc_type") || (!direct && space.element.degree == 0) {
            Backend::Assembled(None, Count::default())
        } else {
            let krylov = Refinement::new(
                space.world,
                (PREFIX, Method::EnergyCg),
                space.batches().len() * space.element.modes,
                problem.method.tolerance,
            )?;
            let preconditioner = if direct {
                Preconditioner::Direct(Box::new(Factor::new(space, blocks::hybrid_unknowns(&space.element))))
            } else {
                Preconditioner::Multigrid(Box::new(Multigrid::new(space)?))
            };
            Backend::Shell(Box::new(krylov), preconditioner)
        };
        Ok(Self { backend, tolerance: problem.method.tolerance, work: Vec::new() })
    }

    pub fn count(&self) -> Count {
        match &self.backend {
            Backend::Shell(krylov, _) => krylov.count,
            Backend::Assembled(_, count) => *count,
        }
    }

    /// Solves `S potential = divergence`, so that `velocity + M^-1 Q potential` is divergence-free.
    /// The energy norm of the error is the L2 norm of its effect on `velocity`, which sets the scale.
    pub fn solve(
        &mut self,
        frame: &Frame,
        velocity: &[Pair],
        divergence: &mut [Lane],
        potential: &mut [Lane],
    ) -> Result<()> {
        let _timer = Phase::Pressure.start();
        let (space, geometry_time) = (&frame.geometry.space, frame.geometry.time);
        let factor_alone =
            matches!(&self.backend, Backend::Shell(krylov, Preconditioner::Direct(_)) if !krylov.is_customised());
        if space.closed && !factor_alone {
            remove_null_part(space, divergence);
        }
        let scale = || space.world.sum([frame.mass.norm_squared(velocity)])[0].sqrt();
        match &mut self.backend {
            Backend::Assembled(assembled, count) => {
                let assembled = match assembled.take_if(|assembled| assembled.geometry_time == geometry_time) {
                    Some(current) => assembled.insert(current),
                    None => assembled.insert(Box::new(Assembled::new(frame)?)),
                };
                count.record(assembled.solve(
                    divergence,
                    potential,
                    Accuracy { tolerance: self.tolerance, scale: scale() },
                )?);
                Ok(())
            }
            Backend::Shell(krylov, preconditioner) => {
                if krylov.needs_rebuild(Stamp { geometry_time, step: 0.0 }) {
                    match preconditioner {
                        Preconditioner::Direct(factor) => {
                            factor.factorise(|batch, matrix| blocks::fill_hybrid(frame, batch, matrix))
                        }
                        Preconditioner::Multigrid(multigrid) => multigrid.rebuild(frame)?,
                    }
                }
                let system = &mut System(Product { frame, work: &mut self.work }, preconditioner);
                match system.1 {
                    Preconditioner::Direct(_) => krylov.refine(system, divergence, potential, scale),
                    Preconditioner::Multigrid(_) => krylov.iterate(system, divergence, potential, scale()),
                }
            }
        }
    }
}

/// Round-off leaves a part along the constant, which no iteration can reduce.
fn remove_null_part(space: &Space, right: &mut [Lane]) {
    let modes = space.element.modes;
    let [sum] = space.world.sum([right.iter().step_by(modes).map(|constant| constant.sum()).sum()]);
    for (batch, constant) in right.iter_mut().step_by(modes).enumerate() {
        *constant -= space.occupied(batch) * (sum / space.total as f64);
    }
}

impl Product<'_> {
    fn apply(&mut self, pressure: &[Lane], result: &mut [Lane]) {
        let Frame { geometry, mass, moments, .. } = self.frame;
        let (space, len, modes) =
            (&geometry.space, geometry.space.element.velocity_len(), geometry.space.element.modes);
        self.work.resize(space.batches().len() * len, Pair::ZERO);
        for (batch, dual) in self.work.chunks_mut(len).enumerate() {
            dual.fill(Pair::ZERO);
            moments.add_gradient(geometry, batch, &pressure[span(batch, modes)], dual);
            mass.condense(batch, dual);
        }
        space.sum_edges(self.work);
        for (batch, (velocity, result)) in self.work.chunks_mut(len).zip(result.chunks_mut(modes)).enumerate() {
            mass.finish_solve(batch, velocity);
            moments.divergence_of(geometry, batch, velocity, result);
            simd::scale(result, -1.0);
        }
    }
}

impl LinearSystem for System<'_> {
    fn multiply(&mut self, input: &[Lane], output: &mut [Lane]) {
        self.0.apply(input, output);
    }

    fn precondition(&mut self, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        match self.1 {
            Preconditioner::Direct(factor) => factor.solve(residual, correction),
            Preconditioner::Multigrid(multigrid) => multigrid.cycle(&mut self.0, residual, correction)?,
        }
        Ok(())
    }
}
