//! Adjoints of the steady equations. Where one is large, a residual does much to the number whose gradient it is for.
//!
//! A scalar's has the transposes of its cells' matrices. The flow's would be too large to keep, so it is the flow's own
//! system with the wind reversed. That leaves out the wind's derivative, as Picard's updates do.

use super::fields::Fields;
use super::linear::{LinearSolver, Quality};
use super::precision::preconditioner;
use super::scalar::{Balance, ScalarEquation};
use super::system::Preconditioned;
use super::{CoupledSolver, Equation, Interval, Preconditioning, Stop, System, Weights};
use crate::error::Result;
use crate::operator::{ElementMatrix, Frame, Instant, Mass, Problem, Rows};
use crate::petsc::{Method, Scale};
use crate::simd::{self, Lane, Packet, Vector};
use crate::space::{Flow, span};
use std::slice;

/// Its jumps must stand out from what the solve leaves. A factor gains the other digits for next to nothing.
const REDUCTIONS: [f64; 2] = [1e-6, 1e-3];
const MOST_ITERATIONS: usize = 200;

pub struct Adjoints<'a, const D: usize> {
    problem: &'a Problem<D>,
    instant: &'a Instant<D>,
    flow: &'a Flow<D>,
    kind: Preconditioning,
    weights: Weights,
}

/// The flow's, with its preconditioner.
pub struct FlowAdjoint<'a, const D: usize> {
    solver: CoupledSolver<D>,
    interval: Interval<'a, D>,
    stop: Stop,
}

impl<'a, const D: usize> Adjoints<'a, D> {
    /// About `flow`. What happened a time `memory` ago counts for little.
    pub fn new(
        problem: &'a Problem<D>,
        instant: &'a Instant<D>,
        flow: &'a Flow<D>,
        is_direct: bool,
        memory: f64,
    ) -> Self {
        let kind = if is_direct { Preconditioning::Factor } else { Preconditioning::Schwarz { is_steady: true } };
        let weights = Weights { mass: memory.recip(), step: 1.0, viscosity: problem.viscosity };
        Self { problem, instant, flow, kind, weights }
    }

    fn stop(&self) -> Stop {
        Stop::Reduce(REDUCTIONS[usize::from(self.kind != Preconditioning::Factor)])
    }

    /// With a little more mass, where nothing else holds a field's mean.
    fn anchored(&self, diffusivity: f64) -> Weights {
        let rate = diffusivity * self.instant.frame.geometry.total_volume().powf(-2.0 / D as f64);
        Weights { mass: self.weights.mass + rate, ..self.weights }
    }

    pub fn of_flow(&self) -> Result<FlowAdjoint<'a, D>> {
        let weights = if self.problem.may_drift() { self.anchored(self.problem.viscosity) } else { self.weights };
        let solver = CoupledSolver::reversed(self.problem, self.kind, (self.instant, weights), self.flow)?;
        solver.linear.give_up_after(MOST_ITERATIONS);
        let interval = Interval { instants: slice::from_ref(self.instant), weights, start: &[] };
        Ok(FlowAdjoint { solver, interval, stop: self.stop() })
    }

    /// `gradient` is a dual vector.
    pub fn of_scalar(&self, index: usize, gradient: &[Lane]) -> Result<Vec<Lane>> {
        let (space, scalar) = (&self.problem.space, &self.problem.scalars[index]);
        let weights = if scalar.is_anchored() { self.weights } else { self.anchored(scalar.diffusivity) };
        let mut equation = ScalarEquation::new(self.problem, index, 1);
        equation.linearise(slice::from_ref(self.instant), weights, slice::from_ref(self.flow), &[]);
        let mut system = Transposed::new(equation.balance(self.instant, weights, Some(self.flow.moments())));
        let mut preconditioner = preconditioner(space, self.kind, Fields::Scalar, false);
        preconditioner.build(&mut system)?;
        let mut linear = LinearSolver::new(space.world, "scalar_", Method::Gmres, gradient.len())?;
        linear.give_up_after(MOST_ITERATIONS);
        let (mut system, mut adjoint) =
            (Preconditioned(&mut system, &mut *preconditioner), simd::zeros(gradient.len()));
        linear.solve(&mut system, Quality::Approximate, gradient, &mut adjoint, self.stop(), Scale::default())?;
        Ok(adjoint)
    }

    /// What is left of a scalar's steady equation with the data of this instant, as a dual vector.
    pub fn scalar_residual(&self, index: usize, instant: &Instant<D>) -> Vec<Lane> {
        let (equation, len) = (ScalarEquation::new(self.problem, index, 1), self.problem.space.element.velocity_len());
        let mut residual = self.problem.space.field(len);
        equation.add_forces(0, instant, &mut self.flow.clone(), self.weights, &mut residual);
        for (batch, (field, dual)) in self.flow.scalar(index).chunks(len).zip(residual.chunks_mut(len)).enumerate() {
            equation.add_diffusion(instant, batch, -1.0, field, dual);
        }
        residual
    }
}

impl<const D: usize> FlowAdjoint<'_, D> {
    /// `gradient` has dual vectors in place of the unknowns.
    pub fn solve(&mut self, gradient: &Flow<D>) -> Result<Flow<D>> {
        self.solver.solve_for(self.interval, gradient, self.stop)
    }

    /// What is left of the steady equations at `flow`, in the same form, with the data of each instant. The solver is of no
    /// more use.
    pub fn into_residuals(mut self, instants: [&Instant<D>; 2], flow: &Flow<D>) -> [Flow<D>; 2] {
        let weights = Weights { mass: 0.0, ..self.interval.weights };
        instants.map(|instant| {
            let mut flow = flow.clone();
            instant.measure(&mut flow);
            self.solver.residual_at(Interval { instants: slice::from_ref(instant), weights, start: &[] }, &mut flow)
        })
    }
}

struct Transposed<'a, const D: usize> {
    balance: Balance<'a, D>,
    rows: Rows,
    /// Of the balance itself, batch by batch.
    matrices: Vec<Lane>,
}

impl<'a, const D: usize> Transposed<'a, D> {
    fn new(balance: Balance<'a, D>) -> Self {
        let space = &balance.frame().geometry.space;
        let (rows, _) = Fields::Scalar.layout(space, false);
        let mut matrices = space.field(rows.size.pow(2));
        for (batch, entries) in matrices.chunks_mut(rows.size.pow(2)).enumerate() {
            balance.add_matrix(batch, &mut ElementMatrix::new(&rows, entries));
        }
        Self { balance, rows, matrices }
    }

    fn row(&self, batch: usize, row: usize) -> &[Lane] {
        &self.matrices[span(batch * self.rows.size + row, self.rows.size)]
    }
}

impl<const D: usize> System<D> for Transposed<'_, D> {
    fn frame(&self) -> &Frame<D> {
        self.balance.frame()
    }

    fn mass(&self) -> &Mass {
        System::mass(&self.balance)
    }

    fn apply(&mut self, input: &[Lane], output: &mut [Lane]) {
        let (size, places) = (self.rows.size, &self.rows.velocity);
        let mut sums = vec![Lane::ZERO; size];
        for (batch, (input, output)) in input.chunks(size).zip(output.chunks_mut(size)).enumerate() {
            sums.fill(Lane::ZERO);
            for (&row, &value) in places.iter().zip(input) {
                sums.iter_mut().zip(self.row(batch, row)).for_each(|(sum, &entry)| *sum += entry * value);
            }
            output.iter_mut().zip(places).for_each(|(output, &column)| *output = sums[column]);
        }
        self.frame().geometry.space.average_facets(output);
    }

    fn add_matrix(&self, batch: usize, matrix: &mut ElementMatrix) {
        for row in 0..self.rows.size {
            self.row(batch, row).iter().enumerate().for_each(|(column, &entry)| matrix.add(column, row, entry));
        }
    }

    fn disturbance(&self, velocity: &[Vector<D>]) -> Vec<Lane> {
        self.balance.disturbance(velocity)
    }
}
