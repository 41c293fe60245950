//! Solves with a factor: iterative refinement while that contracts fast, else a Krylov method.
//!
//! Factors work in single precision, because reading them is most of a solve's time, and on a
//! moving mesh they lag behind the matrix. Every system is therefore posed for a correction, with its
//! residual in double precision. One application of the factor leaves an error of the correction times
//! the *contraction*, about 1e-7 when fresh, and in most steps that already meets the tolerance.

use crate::error::Result;
use crate::parallel::World;
use crate::petsc::{Accuracy, LinearSystem, Method, ShellSolver};
use crate::simd::{self, Lane, Packet};
use crate::solver::Count;

/// What a matrix depends on.
#[derive(Clone, Copy, PartialEq)]
pub struct Stamp {
    pub geometry_time: f64,
    pub step: f64,
}

/// A rebuild takes about as long as this many iterations.
const REBUILD_COST: usize = 24;
/// Above this contraction a Krylov method is quicker.
const SLOW: f64 = 0.25;
/// A residual made of rounding errors is rough, and may contract this little however well the first one did.
const ROUNDING: f64 = 1e-4;

/// A KSP with the rules for when to rebuild its preconditioner and how far to trust it. All ranks see the
/// same norms and counts, so they decide alike.
pub struct Refinement {
    world: World,
    krylov: ShellSolver,
    energy_norm: bool,
    tolerance: f64,
    age: Age,
    /// The size of the field being corrected, as of the last solve that needed more than one application.
    scale: f64,
    buffers: [Vec<Lane>; 2],
    pub count: Count,
}

/// Of the preconditioner.
#[derive(Default)]
struct Age {
    built_for: Option<Stamp>,
    current: Option<Stamp>,
    /// Solves in a row with the current matrix.
    repeats: usize,
    solves: usize,
    iterations: usize,
    worn: bool,
    /// An upper estimate, which grows with every solve until it is measured again.
    contraction: Option<f64>,
}

impl Refinement {
    pub fn new(world: World, (prefix, method): (&'static str, Method), lanes: usize, tolerance: f64) -> Result<Self> {
        Ok(Self {
            world,
            krylov: ShellSolver::new(world, prefix, method, lanes)?,
            energy_norm: method == Method::EnergyCg,
            tolerance,
            age: Age::default(),
            scale: 0.0,
            buffers: Default::default(),
            count: Count::default(),
        })
    }

    /// Announces the next matrix. If this returns true, the caller must rebuild the preconditioner for it.
    pub fn needs_rebuild(&mut self, stamp: Stamp) -> bool {
        let age = &mut self.age;
        age.repeats = if age.current == Some(stamp) { age.repeats + 1 } else { 0 };
        let rebuild = age.built_for.is_none_or(|built| {
            built != stamp && (age.worn || age.repeats > 8 || (stamp.step - built.step).abs() > 0.05 * built.step)
        });
        if rebuild {
            // A fresh factor is about as good as the last one was, if that was fresh to the end.
            let contraction = age.contraction.filter(|_| age.built_for == age.current);
            *age = Age { built_for: Some(stamp), contraction, ..Age::default() };
        }
        if age.current != Some(stamp) && age.built_for != Some(stamp) {
            age.contraction = None;
        }
        age.current = Some(stamp);
        rebuild
    }

    /// Whether the factor is known to meet the tolerance on a whole field, so that no guess is needed.
    pub fn needs_no_guess(&self, stamp: Stamp) -> bool {
        let fresh = self.age.built_for == Some(stamp) && self.age.current == Some(stamp) && !self.is_customised();
        fresh && self.age.contraction.is_some_and(|contraction| contraction < 0.5 * self.tolerance)
    }

    /// Whether the user's options ask for the Krylov method at every solve.
    pub fn is_customised(&self) -> bool {
        self.krylov.is_customised()
    }

    /// By the Krylov method. `scale` is the norm of the field that the solution corrects.
    pub fn iterate(
        &mut self,
        system: &mut dyn LinearSystem,
        right: &[Lane],
        solution: &mut [Lane],
        scale: f64,
    ) -> Result<()> {
        let iterations = self.krylov.solve(system, right, solution, Accuracy { tolerance: self.tolerance, scale })?;
        self.record(iterations);
        Ok(())
    }

    /// For a system whose preconditioner is a factor.
    pub fn refine(
        &mut self,
        system: &mut dyn LinearSystem,
        right: &[Lane],
        solution: &mut [Lane],
        scale: impl Fn() -> f64,
    ) -> Result<()> {
        if self.is_customised() {
            return self.iterate(system, right, solution, scale());
        }
        self.krylov.apply_preconditioner(system, right, solution)?;
        let first = self.norm(right, solution);
        let target = |scale: f64| Accuracy { tolerance: self.tolerance, scale }.target(first);
        // Even a comfortable estimate is checked now and then, as is the scale.
        self.age.contraction = self
            .age
            .contraction
            .map(|contraction| 1.02 * contraction)
            .filter(|_| !self.count.solves.is_multiple_of(128));
        if first == 0.0 || self.age.contraction.is_some_and(|contraction| contraction * first <= target(self.scale)) {
            self.record(1);
            return Ok(());
        }
        self.scale = scale();
        let (target, mut last) = (target(self.scale), first);
        let [mut residual, mut correction] = std::mem::take(&mut self.buffers);
        residual.resize(right.len(), Lane::ZERO);
        correction.resize(right.len(), Lane::ZERO);
        let mut iterations = 1;
        let converged = loop {
            system.multiply(solution, &mut residual);
            simd::subtract_from(right, &mut residual);
            self.krylov.apply_preconditioner(system, &residual, &mut correction)?;
            let size = self.norm(&residual, &correction);
            let contraction = size / std::mem::replace(&mut last, size);
            if iterations == 1 {
                // The next error may lie along a direction that contracts less.
                self.age.contraction = Some(3.0 * contraction.max(1e-8));
            }
            iterations += 1;
            if contraction.is_nan() || contraction > SLOW {
                break size <= target;
            }
            simd::add_scaled(solution, 1.0, &correction);
            if contraction.max(ROUNDING) * size <= target {
                break true;
            }
        };
        if !converged {
            let accuracy = Accuracy { tolerance: self.tolerance, scale: self.scale.max(first) };
            iterations += self.krylov.solve(system, &residual, &mut correction, accuracy)?;
            simd::add_scaled(solution, 1.0, &correction);
        }
        self.buffers = [residual, correction];
        self.record(iterations);
        Ok(())
    }

    fn norm(&self, residual: &[Lane], correction: &[Lane]) -> f64 {
        self.world.sum([simd::dot(if self.energy_norm { residual } else { correction }, correction)])[0].abs().sqrt()
    }

    fn record(&mut self, iterations: usize) {
        self.count.record(iterations);
        let age = &mut self.age;
        (age.solves, age.iterations) = (age.solves + 1, age.iterations + iterations);
        // The mean cost of a solve, rebuild included, is least just when the latest solve exceeds it.
        age.worn = iterations * age.solves > REBUILD_COST + age.iterations;
    }
}
