//! The momentum system of a slab: `M_i sum_j W_ij v_j + dt nu K_i v_i = right_i` at each time node, with W the
//! inverse of the Radau matrix A. One node gives the system of a BDF step, which may have implicit convection too.
//!
//! The preconditioner swaps A for its lower factor L and sweeps through the nodes, with a preconditioner of
//! `M + dt nu L_ii K` at each.

use super::failure::locate;
use super::fields::Fields;
use super::linear::{Goal, LinearSolver, Quality, Tolerance};
use super::momentum::Momentum;
use super::precision::preconditioner;
use super::renewal::Stamp;
use super::system::Preconditioned;
use super::{Equations, Preconditioner, Preconditioning, Weights};
use crate::element::Radau;
use crate::error::Result;
use crate::operator::{Instant, Problem, Term};
use crate::petsc::{LinearSystem, Method};
use crate::simd::{self, Lane, Packet, Pair, Scratch};
use crate::space::{Flow, span};
use crate::timing::Phase;
use bytemuck::{cast_slice, cast_slice_mut};
use faer::Mat;

pub struct SlabSolver {
    pub equations: Equations,
    pub linear: LinearSolver,
    pub radau: Radau,
    lower: Mat<f64>,
    viscosity: f64,
    /// One per node.
    preconditioners: Vec<Box<dyn Preconditioner>>,
    residual: Vec<Pair>,
    correction: Vec<Pair>,
    sweep: Vec<Pair>,
}

/// The system of several nodes, with its preconditioner.
struct Slab<'a> {
    instants: &'a [Instant],
    weights: Weights,
    radau: &'a Radau,
    lower: &'a Mat<f64>,
    preconditioners: &'a mut [Box<dyn Preconditioner>],
    sweep: &'a mut Vec<Pair>,
}

impl SlabSolver {
    pub fn new(problem: &Problem, radau: Radau, kind: Preconditioning, implicit: bool) -> Result<Self> {
        let (space, nodes) = (&problem.space, radau.nodes.len());
        let symmetric = problem.is_symmetric() && !implicit;
        let fields = Fields::of_momentum(problem);
        let [residual, correction]: [Vec<Pair>; 2] =
            [(); 2].map(|()| space.field(nodes * space.element.velocity_len()));
        let method = if nodes == 1 && symmetric { Method::Cg } else { Method::Gmres };
        Ok(Self {
            equations: Equations::new(problem, nodes, implicit),
            linear: LinearSolver::new(space.world, "viscous_", method, 2 * residual.len())?,
            lower: radau.lower_factor(),
            radau,
            viscosity: problem.viscosity,
            preconditioners: (0..nodes).map(|_| preconditioner(space, kind, fields, symmetric)).collect(),
            residual,
            correction,
            sweep: Vec::new(),
        })
    }

    fn weights(&self, step: f64) -> Weights {
        Weights { mass: 1.0, step, viscosity: self.viscosity }
    }

    pub fn set_wind(&mut self, instants: &[Instant], flows: &[Flow]) {
        for ((convection, instant), flow) in self.equations.convection.iter_mut().zip(instants).zip(flows) {
            convection.set_wind(&instant.frame, flow);
        }
    }

    /// Builds the preconditioner, at the present wind, if that is due, which is returned.
    pub fn renew(&mut self, instants: &[Instant], step: f64) -> Result<bool> {
        let revision = (!self.equations.implicit).then_some(instants[0].frame.geometry.revision);
        if !self.linear.renewal.is_due(Stamp { revision, step }) {
            return Ok(false);
        }
        for (node, instant) in instants.iter().enumerate() {
            let weights = self.weights(step * self.lower[(node, node)]);
            self.preconditioners[node].build(&mut self.equations.momentum(instant, weights))?;
        }
        Ok(true)
    }

    /// `tested = (b . grad field, q)` on the pressure space, or nothing if convection is explicit.
    pub fn advect_pressure(&mut self, instant: &Instant, field: &[Lane], tested: &mut [Lane]) -> bool {
        let advection = self.equations.momentum(instant, Weights { mass: 0.0, step: 1.0, viscosity: 0.0 }).advection;
        advection.map(|advection| advection.advect_pressure(field, &mut self.sweep, tested)).is_some()
    }

    /// Solves for the flows' velocities, with their pressures and the present wind.
    pub fn solve(
        &mut self,
        instants: &[Instant],
        step: f64,
        (start, flows): (&[Pair], &mut [Flow]),
        tolerance: Tolerance,
    ) -> Result<()> {
        let _timer = Phase::Viscous.start();
        let (weights, space) = (self.weights(step), &instants[0].frame.geometry.space);
        let quality =
            if let [only] = &self.preconditioners[..] { self.linear.quality(&**only) } else { Quality::Approximate };
        // A factor that meets the tolerance on a whole field needs no guess, which saves the product with K.
        let from_zero = matches!(quality, Quality::Direct(Some(contraction)) if contraction < tolerance.of_field);
        let own_square = if from_zero {
            instants[0].frame.mass.multiply_field(start, &mut self.residual);
            0.0
        } else {
            self.evaluate_linear_terms(instants, step, start, flows)
        };
        for (node, (instant, flow)) in instants.iter().zip(&mut *flows).enumerate() {
            let residual = &mut self.residual[span(node, start.len())];
            instant.add_forces(&self.equations.convection[node], self.viscosity, flow, step, residual);
            space.average_edges(residual);
        }

        let Self { equations, linear, radau, lower, preconditioners, residual, correction, sweep, .. } = self;
        let (right, goal) = (Pair::lanes(residual), Goal::new(tolerance, own_square));
        let solution = cast_slice_mut(if from_zero { flows[0].parts().velocity } else { correction });
        let outcome = if let [instant] = instants {
            let system = &mut Preconditioned(&mut equations.momentum(instant, weights), &mut *preconditioners[0]);
            linear.solve((system, quality), right, solution, goal)
        } else {
            let system = &mut Slab { instants, weights, radau, lower, preconditioners, sweep };
            linear.solve((system, quality), right, solution, goal)
        };
        outcome.map_err(|error| locate(error, &instants[0].frame, &right[..2 * start.len()]))?;
        for (node, flow) in flows.iter_mut().enumerate().filter(|_| !from_zero) {
            simd::add_scaled(flow.parts().velocity, 1.0, &correction[span(node, start.len())]);
        }
        Ok(())
    }

    /// `residual = M W (start - v) - dt nu K v`. Returns the sum of the squares of this rank's velocities.
    fn evaluate_linear_terms(&mut self, instants: &[Instant], step: f64, start: &[Pair], flows: &[Flow]) -> f64 {
        let (len, inverse) = (instants[0].frame.geometry.space.element.velocity_len(), &self.radau.inverse);
        let (mut rate, mut square) = (Scratch::new(len), 0.0);
        for (node, Instant { frame, .. }) in instants.iter().enumerate() {
            let whole = inverse.row(node).sum();
            for (batch, residual) in self.residual[span(node, start.len())].chunks_mut(len).enumerate() {
                let velocity = |node: usize| &flows[node].velocity()[span(batch, len)];
                let guesses = (0..flows.len()).map(|other| (-inverse[(node, other)], velocity(other)));
                simd::combine(&mut rate, guesses.chain([(whole, &start[span(batch, len)])]));
                frame.mass.multiply(batch, &rate, residual);
                frame.viscosity.apply(batch, -step * self.viscosity, velocity(node), residual);
                square += simd::dot(velocity(node), velocity(node));
            }
        }
        square
    }
}

impl LinearSystem for Slab<'_> {
    fn multiply(&mut self, input: &[Lane], output: &mut [Lane]) {
        let (input, output): (&[Pair], &mut [Pair]) = (cast_slice(input), cast_slice_mut(output));
        let (space, nodes) = (&self.instants[0].frame.geometry.space, self.instants.len());
        let (len, batches) = (space.element.velocity_len(), space.batches());
        let (mut rate, diffusion) = (Scratch::new(len), self.weights.step * self.weights.viscosity);
        for batch in batches.clone() {
            let place = |node: usize| span(node * batches.len() + batch, len);
            for (node, Instant { frame, .. }) in self.instants.iter().enumerate() {
                simd::combine(&mut rate, (0..nodes).map(|j| (self.radau.inverse[(node, j)], &input[place(j)])));
                frame.mass.multiply(batch, &rate, &mut output[place(node)]);
                frame.viscosity.apply(batch, diffusion, &input[place(node)], &mut output[place(node)]);
            }
        }
        (0..nodes).for_each(|node| space.average_edges(&mut output[span(node, len * batches.len())]));
    }

    fn precondition(&mut self, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        let (residual, correction): (&[Pair], &mut [Pair]) = (cast_slice(residual), cast_slice_mut(correction));
        let (nodes, len, lower) = (self.instants.len(), residual.len() / self.instants.len(), self.lower);
        self.sweep.resize(residual.len() + len, Pair::ZERO);
        let (viscous_terms, right) = self.sweep.split_at_mut(residual.len());
        for (node, Instant { frame, .. }) in self.instants.iter().enumerate() {
            let given = (0..nodes).map(|j| (self.radau.matrix[(node, j)], &residual[span(j, len)]));
            let known = (0..node).map(|j| (-lower[(node, j)] / lower[(j, j)], &viscous_terms[span(j, len)]));
            simd::combine(right, given.chain(known));
            let weights = Weights { step: self.weights.step * lower[(node, node)], ..self.weights };
            let (block, solved) =
                (&mut Momentum { frame, weights, convection: None, advection: None }, &mut correction[span(node, len)]);
            self.preconditioners[node].apply(block, cast_slice(right), cast_slice_mut(solved))?;
            // `dt nu L_ii K x` is what the right-hand side has beyond `M x`.
            let term = &mut viscous_terms[span(node, len)];
            frame.mass.multiply_field(solved, term);
            simd::subtract_from(right, term);
        }
        Ok(())
    }
}
