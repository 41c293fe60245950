//! One field's system on a slab: `M_i sum_j W_ij v_j + dt nu K_i v_i = right_i` at each time node, with W the
//! inverse of the Radau matrix A. One node gives the system of a BDF step, which may have implicit convection too.
//!
//! The preconditioner swaps A for its lower factor L and sweeps through the nodes, with a preconditioner of
//! `M + dt nu L_ii K` at each.

use super::failure::locate;
use super::fields::Fields;
use super::linear::{Goal, LinearSolver, Quality, Tolerance};
use super::precision::preconditioner;
use super::renewal::Stamp;
use super::system::Preconditioned;
use super::{Preconditioner, Preconditioning, System};
use crate::element::Radau;
use crate::error::Result;
use crate::operator::{Instant, Problem};
use crate::petsc::{LinearSystem, Method};
use crate::simd::{self, Lane, Packet, Scratch};
use crate::space::{Flow, span};
use crate::timing::Phase;
use bytemuck::{cast_slice, cast_slice_mut};
use faer::Mat;

/// The equation of the velocity, or of a scalar: `M dv/dt + diffusion v = forces`.
pub trait Equation<const D: usize> {
    type Value: Packet;
    /// Of PETSc's options.
    const PREFIX: &'static str;
    const PHASE: Phase;

    fn fields(&self) -> Fields;

    /// Whether convection is in the matrix.
    fn is_implicit(&self) -> bool;

    /// Whether the matrix depends on the geometry and the step alone.
    fn is_constant(&self, instant: &Instant<D>) -> bool;

    fn field<'a>(&self, flow: &'a Flow<D>) -> &'a [Self::Value];

    fn field_mut<'a>(&self, flow: &'a mut Flow<D>) -> &'a mut [Self::Value];

    /// `M + step diffusion`, with convection if that is implicit.
    fn system<'a>(&'a mut self, instant: &'a Instant<D>, step: f64) -> impl System<D>;

    /// On one batch, with zero boundary values.
    fn add_diffusion(
        &self,
        instant: &Instant<D>,
        batch: usize,
        factor: f64,
        field: &[Self::Value],
        dual: &mut [Self::Value],
    );

    /// `dual += step forces` at one time node, convection included.
    fn add_forces(&self, node: usize, instant: &Instant<D>, flow: &mut Flow<D>, step: f64, dual: &mut [Self::Value]);

    /// On one batch of a moving mesh: what the field at the second instant adds to the time derivative at the first,
    /// beyond its product with the first's mass matrix.
    fn add_growth(&self, _: [&Instant<D>; 2], _batch: usize, _factor: f64, _: &[Self::Value], _: &mut [Self::Value]) {}
}

pub struct SlabSolver<E: Equation<D>, const D: usize> {
    pub equation: E,
    pub linear: LinearSolver,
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
    step: f64,
    radau: &'a Radau,
    lower: &'a Mat<f64>,
    preconditioners: &'a mut [Box<dyn Preconditioner<D>>],
    sweep: &'a mut Vec<E::Value>,
}

impl<E: Equation<D>, const D: usize> SlabSolver<E, D> {
    pub fn new(problem: &Problem<D>, equation: E, radau: Radau, kind: Preconditioning) -> Result<Self> {
        let (space, nodes) = (&problem.space, radau.nodes.len());
        let symmetric = problem.is_symmetric() && !equation.is_implicit();
        let [residual, correction] = [(); 2].map(|()| space.field(nodes * space.element.velocity_len()));
        let method = if nodes == 1 && symmetric { Method::Cg } else { Method::Gmres };
        // In 3D, coupling the components makes a smoother nine times as large. Their mean does nearly as well in a
        // step.
        let is_heavy = D == 3 && kind == Preconditioning::Multigrid && equation.fields() == Fields::Velocity;
        let fields = if is_heavy { Fields::Component } else { equation.fields() };
        Ok(Self {
            linear: LinearSolver::new(space.world, E::PREFIX, method, E::Value::lanes(&residual).len())?,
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
    pub fn build(&mut self, instants: &[Instant<D>], step: f64) -> Result<()> {
        for (node, instant) in instants.iter().enumerate() {
            self.preconditioners[node].build(&mut self.equation.system(instant, step * self.lower[(node, node)]))?;
        }
        Ok(())
    }

    /// The same if it is due, which is returned.
    pub fn renew(&mut self, instants: &[Instant<D>], step: f64) -> Result<bool> {
        let revision = self.equation.is_constant(&instants[0]).then_some(instants[0].frame.geometry.revision);
        let due = self.linear.renewal.is_due(Stamp { revision, step });
        if due {
            self.build(instants, step)?;
        }
        Ok(due)
    }

    /// Solves for the field of each flow, with their other fields and the present wind.
    pub fn solve(
        &mut self,
        instants: &[Instant<D>],
        step: f64,
        (start, flows): (&[E::Value], &mut [Flow<D>]),
        tolerance: Tolerance,
    ) -> Result<()> {
        let _timer = E::PHASE.start();
        let space = &instants[0].frame.geometry.space;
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
            self.equation.add_forces(node, instant, flow, step, residual);
            space.average_facets(residual);
        }

        let Self { equation, linear, radau, lower, preconditioners, residual, correction, sweep } = self;
        let (right, goal) = (E::Value::lanes(residual), Goal::new(tolerance, own_square));
        let solution = cast_slice_mut(if from_zero { equation.field_mut(&mut flows[0]) } else { correction });
        let outcome = if let [instant] = instants {
            let system = &mut equation.system(instant, step);
            linear.solve((&mut Preconditioned(system, &mut *preconditioners[0]), quality), right, solution, goal)
        } else {
            let system = &mut Slab { equation, instants, step, radau, lower, preconditioners, sweep };
            linear.solve((system, quality), right, solution, goal)
        };
        outcome.map_err(|error| locate(error, &instants[0].frame, E::Value::lanes(&residual[..start.len()])))?;
        for (node, flow) in flows.iter_mut().enumerate().filter(|_| !from_zero) {
            simd::add_scaled(equation.field_mut(flow), 1.0, &correction[span(node, start.len())]);
        }
        Ok(())
    }

    /// `residual = M W (start - v) - dt nu K v`. Returns the sum of the squares of this rank's fields.
    fn evaluate_linear_terms(
        &mut self,
        instants: &[Instant<D>],
        step: f64,
        start: &[E::Value],
        flows: &[Flow<D>],
    ) -> f64 {
        let (len, inverse) = (instants[0].frame.geometry.space.element.velocity_len(), &self.radau.inverse);
        let (mut rate, mut square) = (Scratch::new(len), 0.0);
        for (node, instant) in instants.iter().enumerate() {
            let whole = inverse.row(node).sum();
            for (batch, residual) in self.residual[span(node, start.len())].chunks_mut(len).enumerate() {
                let field = |node: usize| &self.equation.field(&flows[node])[span(batch, len)];
                let guesses = (0..flows.len()).map(|other| (-inverse[(node, other)], field(other)));
                simd::combine(&mut rate, guesses.chain([(whole, &start[span(batch, len)])]));
                instant.frame.mass.multiply(batch, &rate, residual);
                self.equation.add_diffusion(instant, batch, -step, field(node), residual);
                for other in others_in_motion(instants, node) {
                    let pair = [instant, &instants[other]];
                    self.equation.add_growth(pair, batch, -inverse[(node, other)], field(other), residual);
                }
                square += simd::dot(field(node), field(node));
            }
        }
        square
    }
}

/// The other nodes, if their geometry differs.
fn others_in_motion<const D: usize>(instants: &[Instant<D>], node: usize) -> impl Iterator<Item = usize> {
    (0..instants.len()).filter(move |&other| other != node && instants[node].frame.geometry.moves())
}

impl<E: Equation<D>, const D: usize> LinearSystem for Slab<'_, E, D> {
    fn multiply(&mut self, input: &[Lane], output: &mut [Lane]) {
        let (input, output): (&[E::Value], &mut [E::Value]) = (cast_slice(input), cast_slice_mut(output));
        let (space, nodes) = (&self.instants[0].frame.geometry.space, self.instants.len());
        let (len, batches, inverse) = (space.element.velocity_len(), space.batches(), &self.radau.inverse);
        let mut rate = Scratch::new(len);
        for batch in batches.clone() {
            let place = |node: usize| span(node * batches.len() + batch, len);
            for (node, instant) in self.instants.iter().enumerate() {
                let output = &mut output[place(node)];
                simd::combine(&mut rate, (0..nodes).map(|j| (inverse[(node, j)], &input[place(j)])));
                instant.frame.mass.multiply(batch, &rate, output);
                self.equation.add_diffusion(instant, batch, self.step, &input[place(node)], output);
                for other in others_in_motion(self.instants, node) {
                    let pair = [instant, &self.instants[other]];
                    self.equation.add_growth(pair, batch, inverse[(node, other)], &input[place(other)], output);
                }
            }
        }
        (0..nodes).for_each(|node| space.average_facets(&mut output[span(node, len * batches.len())]));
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
            let (block, solved) =
                (&mut self.equation.system(instant, self.step * lower[(node, node)]), &mut correction[span(node, len)]);
            self.preconditioners[node].apply(block, cast_slice(right), cast_slice_mut(solved))?;
            // `dt nu L_ii K x` is what the right-hand side has beyond `M x`.
            let term = &mut diffusive_terms[span(node, len)];
            instant.frame.mass.multiply_field(solved, term);
            simd::subtract_from(right, term);
        }
        Ok(())
    }
}
