//! One field's system on a slab: `M_i sum_j W_ij v_j + dt nu K_i v_i = right_i` at each time node, with W the
//! inverse of the Radau matrix A. One node gives the system of a BDF step, which may have implicit convection too.
//!
//! The preconditioner swaps A for its lower factor L and sweeps through the nodes, with a preconditioner of
//! `M + dt nu L_ii K` at each.

use super::equation::{Equation, Interval, Terms, Weights};
use super::failure::locate;
use super::fields::Fields;
use super::linear::{LinearSolver, Quality};
use super::precision::preconditioner;
use super::system::Preconditioned;
use super::{Count, Preconditioner, Preconditioning};
use crate::element::Radau;
use crate::error::Result;
use crate::operator::{Instant, Problem};
use crate::petsc::{LinearSystem, Method, Scale, Stop};
use crate::simd::{self, Lane, Packet};
use crate::space::{Flow, span};
use bytemuck::{cast_slice, cast_slice_mut};
use faer::Mat;

pub struct SlabSolver<E: Equation<D>, const D: usize> {
    pub equation: E,
    pub linear: LinearSolver,
    pub count: Count,
    pub radau: Radau,
    lower: Mat<f64>,
    /// One per node.
    preconditioners: Vec<Box<dyn Preconditioner<D>>>,
    residual: Vec<E::Value>,
    correction: Vec<E::Value>,
    sweep: Vec<E::Value>,
}

/// The system of several nodes, with its preconditioner.
struct Slab<'a, E: Equation<D>, const D: usize> {
    equation: &'a mut E,
    instants: &'a [Instant<D>],
    weights: Weights,
    radau: &'a Radau,
    lower: &'a Mat<f64>,
    preconditioners: &'a mut [Box<dyn Preconditioner<D>>],
    sweep: &'a mut Vec<E::Value>,
}

impl<E: Equation<D>, const D: usize> SlabSolver<E, D> {
    pub fn new(problem: &Problem<D>, equation: E, radau: Radau, kind: Preconditioning) -> Result<Self> {
        let (space, nodes) = (&problem.space, radau.nodes.len());
        let symmetric = equation.is_symmetric(problem);
        let [residual, correction] = [(); 2].map(|()| space.field(nodes * space.element.velocity_len()));
        let method = if nodes == 1 && symmetric { Method::Cg } else { Method::Gmres };
        // In 3D, coupling the components makes a smoother nine times as large. Their mean does nearly as well in a
        // step.
        let is_heavy = D == 3 && kind == Preconditioning::Multigrid && equation.fields() == Fields::Velocity;
        let fields = if is_heavy { Fields::Component } else { equation.fields() };
        Ok(Self {
            linear: LinearSolver::new(space.world, E::PREFIX, method, E::Value::lanes(&residual).len())?,
            count: Count::default(),
            lower: radau.lower_factor(),
            radau,
            preconditioners: (0..nodes).map(|_| preconditioner(space, kind, fields, symmetric)).collect(),
            equation,
            residual,
            correction,
            sweep: Vec::new(),
        })
    }

    /// Builds the preconditioner, at the present wind.
    pub fn build(&mut self, instants: &[Instant<D>], weights: Weights, flows: &[Flow<D>]) -> Result<()> {
        self.equation.linearise(instants, weights, flows, &[]);
        for (node, instant) in instants.iter().enumerate() {
            let weights = Weights { step: weights.step * self.lower[(node, node)], ..weights };
            self.preconditioners[node].build(&mut self.equation.system(instant, weights))?;
        }
        Ok(())
    }

    /// Of the latest solve, at the last node. A solve from zero leaves none.
    pub fn correction(&self) -> &[E::Value] {
        &self.correction[self.correction.len() - self.correction.len() / self.radau.nodes.len()..]
    }

    /// Solves for the field of each flow, with their other fields and the present wind. Returns the iteration count.
    pub fn solve(&mut self, interval: Interval<D>, flows: &mut [Flow<D>], stop: Stop) -> Result<usize> {
        let _timer = E::PHASE.start();
        let Self { equation, linear, count, radau, lower, preconditioners, residual, correction, sweep } = self;
        let Interval { instants, weights, start } = interval;
        let quality = if let [only] = &preconditioners[..] { linear.quality(&**only) } else { Quality::Approximate };
        // A factor that meets the tolerance on a whole field needs no guess, which saves the product with K.
        let from_zero = matches!((quality, stop), (Quality::Direct(Some(contraction)), Stop::Within { of_field, .. }) if contraction < of_field)
            && !equation.has_response(&instants[0]);
        if !matches!(stop, Stop::Once) {
            equation.linearise(instants, weights, flows, start);
        }
        let (terms, mut scale) = (Terms { equation, instants, weights, rates: &radau.inverse }, Scale::default());
        if from_zero {
            terms.residual_of_zero(start, flows, residual);
        } else {
            terms.residual(start, flows, residual, |_, field| scale.own_square += simd::dot(field, field));
        }

        let (right, len) = (E::Value::lanes(residual), residual.len() / instants.len());
        let solution = cast_slice_mut(if from_zero { equation.field_mut(&mut flows[0]) } else { correction });
        let outcome = if let [instant] = instants {
            let system = &mut equation.system(instant, weights);
            linear.solve(&mut Preconditioned(system, &mut *preconditioners[0]), quality, right, solution, stop, scale)
        } else {
            let system = &mut Slab { equation, instants, weights, radau, lower, preconditioners, sweep };
            linear.solve(system, quality, right, solution, stop, scale)
        };
        let iterations =
            outcome.map_err(|error| locate(error, &instants[0].frame, E::Value::lanes(&residual[..len])))?;
        count.record(iterations);
        for (node, flow) in flows.iter_mut().enumerate().filter(|_| !from_zero) {
            simd::add_scaled(equation.field_mut(flow), 1.0, &correction[span(node, len)]);
        }
        Ok(iterations)
    }
}

impl<E: Equation<D>, const D: usize> LinearSystem for Slab<'_, E, D> {
    fn multiply(&mut self, input: &[Lane], output: &mut [Lane]) {
        let terms = Terms {
            equation: &*self.equation,
            instants: self.instants,
            weights: self.weights,
            rates: &self.radau.inverse,
        };
        terms.multiply(cast_slice(input), cast_slice_mut(output));
    }

    fn precondition(&mut self, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        let (residual, correction): (&[E::Value], &mut [E::Value]) = (cast_slice(residual), cast_slice_mut(correction));
        let (nodes, len, lower) = (self.instants.len(), residual.len() / self.instants.len(), self.lower);
        self.sweep.resize(residual.len() + len, E::Value::ZERO);
        let (diffusive_terms, right) = self.sweep.split_at_mut(residual.len());
        for (node, instant) in self.instants.iter().enumerate() {
            let given = (0..nodes).map(|j| (self.radau.matrix[(node, j)], &residual[span(j, len)]));
            let known = (0..node).map(|j| (-lower[(node, j)] / lower[(j, j)], &diffusive_terms[span(j, len)]));
            simd::combine(right, given.chain(known));
            let weights = Weights { step: self.weights.step * lower[(node, node)], ..self.weights };
            let solved = &mut correction[span(node, len)];
            self.preconditioners[node].apply(
                &mut self.equation.system(instant, weights),
                cast_slice(right),
                cast_slice_mut(solved),
            )?;
            // `dt nu L_ii K x` is what the right-hand side has beyond `M x`.
            let term = &mut diffusive_terms[span(node, len)];
            self.equation.mass(instant).multiply_field(solved, term);
            simd::subtract_from(right, term);
        }
        Ok(())
    }
}
