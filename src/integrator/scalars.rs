//! The scalars of a stage. They follow the flow, whose velocity is then divergence-free, and so are conserved.

use crate::element::Radau;
use crate::error::Result;
use crate::operator::{Instant, Magnitude, Problem};
use crate::simd::{self, Lane};
use crate::solver::{Count, Interval, Plan, Preconditioning, ScalarSolver, Stop, Weights};
use crate::space::{Flow, span};

#[derive(Default)]
pub struct Scalars<const D: usize> {
    /// Each with its preconditioning, and whether its convection is implicit.
    solvers: Vec<((Preconditioning, bool), ScalarSolver<D>)>,
    /// Of the solvers that were replaced.
    retired: Count,
    /// The force of each buoyant scalar that [`Self::lag`] measured.
    pub unseen: Vec<Lane>,
}

impl<const D: usize> Scalars<D> {
    /// `stiffness` is the step times the fastest rate of decay, per unit of diffusivity.
    pub fn select(&mut self, problem: &Problem<D>, plan: &Plan, stiffness: f64, implicit: bool) -> Result<()> {
        for (index, scalar) in problem.scalars.iter().enumerate() {
            let choice @ (kind, _) = (plan.lone_field(implicit, stiffness * scalar.diffusivity), implicit);
            if self.solvers.get(index).is_some_and(|(chosen, _)| *chosen == choice) {
                continue;
            }
            let radau = Radau::new(problem.method.integrator.time_degree());
            let new = (choice, ScalarSolver::new(problem, index, radau, kind, implicit)?);
            match self.solvers.get_mut(index) {
                Some(old) => self.retired = self.retired + std::mem::replace(old, new).1.count(),
                None => self.solvers.push(new),
            }
        }
        Ok(())
    }

    pub fn count(&self) -> Count {
        self.solvers.iter().fold(self.retired, |sum, (_, solver)| sum + solver.count())
    }

    /// The preconditioners of implicit convection, at this flow.
    pub fn build(&mut self, instants: &[Instant<D>], weights: Weights, flow: &Flow<D>) -> Result<()> {
        self.solvers.iter_mut().try_for_each(|(_, solver)| solver.build(instants, weights, flow))
    }

    /// Returns the iterations of them all.
    pub fn solve(&mut self, interval: Interval<D>, flows: &mut [Flow<D>], stop: Stop) -> Result<u64> {
        let before = self.count().iterations;
        self.solvers.iter_mut().try_for_each(|(_, solver)| solver.solve(interval, flows, stop))?;
        Ok(self.count().iterations - before)
    }

    /// The size of the force that the flow has not seen yet, having seen those of `before`; and of the whole force.
    pub fn lag(
        &mut self,
        problem: &Problem<D>,
        instant: &Instant<D>,
        before: &Flow<D>,
        flow: &Flow<D>,
    ) -> [Magnitude; 2] {
        let mut sizes = [Magnitude::ZERO; 2];
        self.unseen.clear();
        for (position, index) in problem.buoyant().enumerate() {
            let (values, strength) = (flow.scalar(index), instant.load.scalars[index].strength());
            self.unseen.extend_from_slice(before.scalar(index));
            let change = &mut self.unseen[span(position, values.len())];
            simd::subtract_from(values, change);
            simd::scale(change, strength);
            let whole = Magnitude::of_sum(&instant.frame, [(strength, values)].into_iter());
            sizes = [sizes[0] + Magnitude::of(&instant.frame, change), sizes[1] + whole];
        }
        sizes
    }
}
