//! The velocity and pressure of a stage, solved together or by splitting.

use super::splitting::Splitting;
use super::wall_weight::WallWeight;
use crate::error::Result;
use crate::operator::{Instant, Magnitude, Material, Problem};
use crate::simd::{Packet, Vector};
use crate::solver::{
    Anderson, Count, CoupledSolver, Equation, Interval, Linearisation, Outcome, Preconditioning, Progress, Renewal,
    Rule, Stamp, Stop, Update, Weights, Work, converge, not_converged,
};
use crate::space::Flow;
use std::slice;

pub enum FlowSolver<const D: usize> {
    Coupled(Box<Coupled<D>>),
    Split(Box<Splitting<D>>),
}

impl<const D: usize> FlowSolver<D> {
    pub fn renewal(&mut self) -> &mut Renewal {
        match self {
            Self::Coupled(coupled) => &mut coupled.solver.linear.renewal,
            Self::Split(splitting) => &mut splitting.momentum.linear.renewal,
        }
    }

    pub fn stamp(&self, interval: Interval<D>) -> Stamp {
        match self {
            Self::Coupled(coupled) => coupled.solver.equations.stamp(interval),
            Self::Split(splitting) => splitting.momentum.equation.stamp(interval),
        }
    }

    /// Builds the preconditioner, with `flows` for the wind.
    pub fn build(&mut self, instants: &[Instant<D>], weights: Weights, flows: &[Flow<D>]) -> Result<()> {
        match self {
            Self::Coupled(coupled) => coupled.solver.build(&instants[0], weights, &flows[0]),
            Self::Split(splitting) => {
                splitting.momentum.equation.set_wind(instants, flows);
                splitting.momentum.build(instants, weights, flows)
            }
        }
    }

    /// Improves `flows`, and returns how often it applied that preconditioner. `linear` is for the linear solves that
    /// no iteration repeats.
    pub fn solve(&mut self, interval: Interval<D>, flows: &mut [Flow<D>], rule: Rule, linear: Stop) -> Result<usize> {
        match self {
            Self::Coupled(coupled) => coupled.solve(interval, &mut flows[0], rule, linear),
            Self::Split(splitting) => splitting.solve(interval, flows, rule, linear),
        }
    }

    pub fn work(&self) -> Work {
        match self {
            Self::Coupled(coupled) => Work::coupled(coupled.count),
            Self::Split(splitting) => splitting.work(),
        }
    }
}

/// One linear solve if convection is explicit; else Newton's method, accelerated since its preconditioner lags.
pub struct Coupled<const D: usize> {
    solver: CoupledSolver<D>,
    anderson: Anderson,
    walls: WallWeight,
    count: Count,
}

impl<const D: usize> Coupled<D> {
    pub fn new(problem: &Problem<D>, kind: Preconditioning, implicit: bool) -> Result<Self> {
        let linearisation = if implicit { Linearisation::NEWTON } else { Linearisation::Explicit };
        let solver = CoupledSolver::new(problem, kind, linearisation, None)?;
        Ok(Self { solver, anderson: Anderson::default(), walls: WallWeight::new(problem), count: Count::default() })
    }

    fn solve(&mut self, interval: Interval<D>, flow: &mut Flow<D>, rule: Rule, linear: Stop) -> Result<usize> {
        let iterations = match self.solver.equations.is_implicit() {
            true => self.iterate(interval, flow, rule)?,
            false if interval.instants[0].frame.material.as_deref().is_none_or(Material::is_linear) => {
                self.solver.update(interval, flow, 0.0, linear)?
            }
            false => self.repeat(interval, flow, rule, linear)?,
        };
        self.count.record(iterations);
        Ok(iterations)
    }

    /// Newton's method for the friction.
    fn repeat(&mut self, interval: Interval<D>, flow: &mut Flow<D>, rule: Rule, linear: Stop) -> Result<usize> {
        /// After an update of this share of the flow, the viscosity may be nothing like the preconditioner's.
        const FAR: f64 = 0.1;
        let (frame, weights, mut iterations) = (&*interval.instants[0].frame, interval.weights, 0);
        let noise = Magnitude::round_off(frame, flow, weights.viscosity, weights.step);
        let mut update = |_: Progress| {
            iterations += self.solver.update(interval, flow, 0.0, linear)?;
            let parts = [self.solver.velocity_correction(), flow.velocity()].map(|part| Magnitude::of(frame, part));
            let [change, field, noise] = Magnitude::norms(frame, [parts[0], parts[1], noise]);
            if change > FAR * field {
                self.solver.build(&interval.instants[0], weights, flow)?;
            }
            Ok(Update { change, field, noise, ..Update::default() })
        };
        match converge(&mut update, Rule { least: 1, ..rule })? {
            Outcome::Stalled => Err(not_converged(
                "the iteration for the friction",
                frame,
                Vector::lanes(self.solver.velocity_correction()),
            )),
            // As for any explicit step, one that is not finite is for the caller to judge.
            _ => Ok(iterations),
        }
    }

    fn iterate(&mut self, interval: Interval<D>, flow: &mut Flow<D>, rule: Rule) -> Result<usize> {
        let (frame, weights, mut iterations) = (&*interval.instants[0].frame, interval.weights, 0);
        let noise = Magnitude::round_off(frame, flow, weights.viscosity, weights.step);
        self.anderson.reset();
        self.solver.linear.give_up_after(rule.most);
        let mut update = |_: Progress| {
            iterations += self.solver.update(interval, flow, 0.0, Stop::Once)?;
            let correction = self.solver.velocity_correction();
            let [change, field, noise] = Magnitude::norms(
                frame,
                [Magnitude::of(frame, correction), Magnitude::of(frame, flow.velocity()), noise],
            );
            let weight = self.walls.weight(&interval.instants[0], [correction, flow.velocity()], [change, field]);
            self.anderson.accelerate(frame.geometry.space.world, slice::from_mut(flow), Vector::lanes(correction));
            Ok(Update { change, field, noise, ..Update::default() }.weighed(weight))
        };
        if converge(&mut update, rule)? == Outcome::Converged {
            return Ok(iterations);
        }
        Err(not_converged(
            "the iteration for implicit convection",
            frame,
            Vector::lanes(self.solver.velocity_correction()),
        ))
    }
}
