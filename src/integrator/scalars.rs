//! The scalars of a stage. They follow the flow, whose velocity is then divergence-free, and so are conserved.

use crate::element::Radau;
use crate::error::{Error, Result};
use crate::formula::Variable;
use crate::operator::{Instant, Magnitude, Problem};
use crate::simd::{self, Lane};
use crate::solver::{
    Anderson, Count, Interval, Outcome, Plan, Preconditioning, Progress, Rule, ScalarSolver, Stop, Update, Weights,
    converge, not_converged,
};
use crate::space::{Flow, span};

/// Over scalars that react with each other.
pub const MOST_PASSES: usize = 300;

#[derive(Default)]
pub struct Scalars<const D: usize> {
    /// Each with its preconditioning, and whether its convection is implicit.
    solvers: Vec<((Preconditioning, bool), ScalarSolver<D>)>,
    /// Of the solvers that were replaced.
    retired: Count,
    /// The force of each buoyant scalar that [`Self::lag`] measured.
    pub unseen: Vec<Lane>,
    /// What the latest pass did to a group.
    change: Vec<Lane>,
    anderson: Anderson,
}

impl<const D: usize> Scalars<D> {
    /// `stiffness` is the step times the fastest rate of decay, per unit of diffusivity.
    pub fn select(&mut self, problem: &Problem<D>, plan: &Plan, stiffness: f64, implicit: bool) -> Result<()> {
        for (index, scalar) in problem.scalars.iter().enumerate() {
            // A reaction may be as stiff as it likes.
            let reacts = scalar.sources().any(|source| source.depends_on(Variable::Scalar(index)));
            let stiffness = if reacts { f64::INFINITY } else { stiffness * scalar.largest_diffusivity() };
            let choice @ (kind, _) = (plan.lone_field(implicit, stiffness), implicit);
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

    /// Returns the iterations of them all. A reaction may leave an error of `tolerance`.
    pub fn solve(
        &mut self,
        problem: &Problem<D>,
        interval: Interval<D>,
        flows: &mut [Flow<D>],
        stop: Stop,
        tolerance: f64,
    ) -> Result<u64> {
        let before = self.count().iterations;
        for group in &problem.groups {
            match group[..] {
                [index] if interval.instants[0].load.scalars[index].reaction.is_none() => {
                    self.solvers[index].1.solve(interval, flows, stop)?
                }
                [_] => self.react(group, interval, flows, (stop, tolerance))?,
                // Passes over a fast exchange shrink slowly, and what they leave is lost to its balance.
                _ => self.react(
                    group,
                    interval,
                    flows,
                    (Stop::strict(problem.method.solver_tolerance()), problem.method.solver_tolerance()),
                )?,
            }
        }
        Ok(self.count().iterations - before)
    }

    /// Passes over a group, each with one of Newton's updates for each of its scalars.
    fn react(
        &mut self,
        group: &[usize],
        interval: Interval<D>,
        flows: &mut [Flow<D>],
        (stop, tolerance): (Stop, f64),
    ) -> Result<()> {
        let (frame, len) = (&*interval.instants[0].frame, flows[0].scalar(group[0]).len());
        self.anderson.reset();
        let mut fault = None;
        let mut pass = |_: Progress| {
            let mut largest: f64 = 0.0;
            self.change.clear();
            for &index in group {
                let first = self.change.len();
                flows.iter().for_each(|flow| self.change.extend_from_slice(flow.scalar(index)));
                self.solvers[index].1.solve(interval, flows, stop)?;
                let mut sizes = [Magnitude::ZERO; 2];
                for (node, flow) in flows.iter().enumerate() {
                    let change = &mut self.change[first..][span(node, len)];
                    simd::subtract_from(flow.scalar(index), change);
                    sizes =
                        [sizes[0] + Magnitude::of(frame, change), sizes[1] + Magnitude::of(frame, flow.scalar(index))];
                }
                let [change, field] = Magnitude::norms(frame, sizes);
                largest += if change == 0.0 { 0.0 } else { change / field.max(change) };
            }
            fault = interval.instants[0].check_laws().err().or(fault.take());
            if group.len() == 1 {
                // Newton's method leaves about the square of a relative update.
                return Ok(Update { defect: largest * largest, field: 1.0, ..Update::default() });
            }
            self.anderson.accelerate(frame.geometry.space.world, flows, &self.change);
            Ok(Update { change: largest, field: 1.0, noise: tolerance, ..Update::default() })
        };
        match converge(
            &mut pass,
            Rule::new(Stop::Within { of_field: tolerance, of_correction: f64::INFINITY }, MOST_PASSES),
        )? {
            Outcome::Converged => Ok(()),
            // A source that left its range is the likely cause, and a shorter step may still keep it there.
            _ => Err(match fault {
                Some(fault) => Error::Solver(fault.to_string()),
                None => not_converged("the iteration for the scalars' sources", frame, &self.change[..len]),
            }),
        }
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
