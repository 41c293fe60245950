//! The viscous system of a slab: `M_i sum_j W_ij v_j + dt nu K_i v_i = right_i` at each time node,
//! with W the inverse of the Radau matrix A. One node gives the Helmholtz system of a BDF step.
//!
//! The preconditioner swaps A for its lower factor L and sweeps through the nodes, with a factor of
//! `M + dt nu L_ii K` at each. Where viscosity is weak and the mesh large or moving, M alone does.

use super::blocks::{Fields, Rows};
use super::direct::Factor;
use super::refinement::{Refinement, Stamp};
use super::{Count, factor_bytes, factor_pays, norm};
use crate::case::Condition;
use crate::element::Radau;
use crate::error::Result;
use crate::operator::{Instant, Problem};
use crate::petsc::{LinearSystem, Method};
use crate::simd::{self, Lane, Packet, Pair, Scratch};
use crate::space::{Flow, Space, span};
use crate::timing::Phase;
use bytemuck::{cast_slice, cast_slice_mut};
use faer::Mat;
use std::rc::Rc;

pub struct ViscousSolver {
    krylov: Refinement,
    slab: Slab,
    viscosity: f64,
    /// The step above which the factors pay.
    factor_from: f64,
    /// Whether the latest residual was taken at zero.
    from_zero: bool,
    correction: Vec<Pair>,
}

struct Slab {
    space: Rc<Space>,
    radau: Radau,
    lower: Mat<f64>,
    fields: Fields,
    /// Empty while the mass matrix is the preconditioner.
    factors: Vec<(Rows, Factor)>,
    /// `dt nu`.
    diffusion: f64,
    sweep: Vec<Pair>,
}

struct System<'a>(&'a mut Slab, &'a [Instant]);

impl ViscousSolver {
    pub fn new(problem: &Problem, radau: Radau) -> Result<Self> {
        let (space, nodes) = (&problem.space, radau.nodes.len());
        let lanes = 2 * nodes * space.batches().len() * space.element.velocity_len();
        let method = if nodes == 1 && problem.is_symmetric() { Method::Cg } else { Method::Gmres };
        let slip = problem.conditions.iter().any(|condition| matches!(condition, Condition::Slip));
        let fields = Fields { both_components: slip, pressure: false, traces: false };
        // An iteration with M gains a digit while `dt stiffness` is below 1, and costs about as much as a
        // solve with a small factor. With several nodes, or a moving mesh, the factors are not exact either.
        let bytes = factor_bytes(space.total, space.element.edge_modes, 3 * space.element.inner_modes);
        let small = factor_pays(bytes, 1e9 * space.world.size as f64, space.world.size);
        let weak = if !small {
            30.0
        } else if nodes > 1 || problem.moves() {
            1.0
        } else {
            0.0
        };
        Ok(Self {
            krylov: Refinement::new(space.world, ("viscous_", method), lanes, problem.method.tolerance)?,
            slab: Slab {
                space: space.clone(),
                lower: radau.lower_factor(),
                radau,
                fields,
                factors: Vec::new(),
                diffusion: 0.0,
                sweep: Vec::new(),
            },
            viscosity: problem.viscosity,
            factor_from: if problem.viscosity > 0.0 { weak / problem.stiffness() } else { f64::INFINITY },
            from_zero: false,
            correction: simd::zeros(lanes / 2),
        })
    }

    pub fn count(&self) -> Count {
        self.krylov.count
    }

    /// Sets `residual` to the linear terms' share, `M W (start - v) - dt nu K v`, at the flows' velocities,
    /// or at zero if the tolerance allows it, which saves the product with K.
    pub fn residual(
        &mut self,
        instants: &[Instant],
        step: f64,
        (start, flows): (&[Pair], &[Flow]),
        residual: &mut [Pair],
    ) {
        let _timer = Phase::Viscous.start();
        self.from_zero = flows.len() == 1
            && self.krylov.needs_no_guess(Stamp { geometry_time: instants[0].frame.geometry.time, step });
        if self.from_zero {
            return instants[0].frame.mass.multiply_field(start, residual);
        }
        let (len, inverse) = (self.slab.space.element.velocity_len(), &self.slab.radau.inverse);
        let mut rate = Scratch::new(len);
        for (node, Instant { frame, .. }) in instants.iter().enumerate() {
            let whole = inverse.row(node).sum();
            for (batch, residual) in residual[span(node, start.len())].chunks_mut(len).enumerate() {
                let guesses =
                    flows.iter().enumerate().map(|(j, flow)| (-inverse[(node, j)], &flow.velocity()[span(batch, len)]));
                simd::combine(&mut rate, guesses.chain([(whole, &start[span(batch, len)])]));
                frame.mass.multiply(batch, &rate, residual);
                frame.viscosity.add(batch, -step * self.viscosity, &flows[node].velocity()[span(batch, len)], residual);
            }
        }
    }

    /// Corrects the flows' velocities for the dual vector `residual`, which it uses up.
    pub fn solve(&mut self, instants: &[Instant], step: f64, residual: &mut [Pair], flows: &mut [Flow]) -> Result<()> {
        let _timer = Phase::Viscous.start();
        let (slab, len) = (&mut self.slab, residual.len() / flows.len());
        slab.diffusion = step * self.viscosity;
        let stamp = Stamp { geometry_time: instants[0].frame.geometry.time, step };
        if (step > self.factor_from || !slab.factors.is_empty()) && self.krylov.needs_rebuild(stamp) {
            slab.factorise(instants);
        }
        let (space, refines) = (slab.space.clone(), slab.factors.len() == 1 && !self.krylov.is_customised());
        (0..flows.len()).for_each(|node| space.average_edges(&mut residual[span(node, len)]));
        if self.from_zero {
            return self.krylov.refine(
                &mut System(slab, instants),
                cast_slice(residual),
                cast_slice_mut(flows[0].parts().velocity),
                || 0.0,
            );
        }
        let scale = || norm(&space, flows[0].velocity()) * (flows.len() as f64).sqrt();
        let (system, correction) = (&mut System(slab, instants), cast_slice_mut(&mut self.correction));
        if refines {
            self.krylov.refine(system, cast_slice(residual), correction, scale)?;
        } else {
            self.krylov.iterate(system, cast_slice(residual), correction, scale())?;
        }
        for (node, flow) in flows.iter_mut().enumerate() {
            simd::add_scaled(flow.parts().velocity, 1.0, &self.correction[span(node, len)]);
        }
        Ok(())
    }
}

impl Slab {
    fn factorise(&mut self, instants: &[Instant]) {
        for (node, Instant { frame, .. }) in instants.iter().enumerate() {
            if self.factors.len() == node {
                let (rows, unknowns) = Rows::new(&self.space, self.fields, frame.viscosity.symmetric);
                self.factors.push((rows, Factor::new(&self.space, unknowns)));
            }
            let ((rows, factor), weights) = (&mut self.factors[node], [1.0, self.diffusion * self.lower[(node, node)]]);
            factor.factorise(|batch, matrix| rows.add_blocks(frame, batch, weights, matrix));
        }
    }

    fn apply(&self, instants: &[Instant], input: &[Pair], output: &mut [Pair]) {
        let (len, batches) = (self.space.element.velocity_len(), self.space.batches());
        let mut rate = Scratch::new(len);
        for batch in batches.clone() {
            let place = |node: usize| span(node * batches.len() + batch, len);
            for (node, Instant { frame, .. }) in instants.iter().enumerate() {
                simd::combine(
                    &mut rate,
                    (0..instants.len()).map(|j| (self.radau.inverse[(node, j)], &input[place(j)])),
                );
                frame.mass.multiply(batch, &rate, &mut output[place(node)]);
                frame.viscosity.add(batch, self.diffusion, &input[place(node)], &mut output[place(node)]);
            }
        }
    }

    /// Inverts the diagonal block of one node.
    fn invert(&mut self, node: usize, instant: &Instant, right: &[Pair], solution: &mut [Pair]) {
        match self.factors.get_mut(node) {
            Some((_, factor)) if self.fields.both_components => {
                factor.solve(Pair::lanes(right), Pair::lanes_mut(solution))
            }
            Some((_, factor)) => factor.solve_components(right, solution),
            None => {
                solution.copy_from_slice(right);
                instant.frame.mass.solve(solution);
            }
        }
    }
}

impl LinearSystem for System<'_> {
    fn multiply(&mut self, input: &[Lane], output: &mut [Lane]) {
        let (output, nodes): (&mut [Pair], _) = (cast_slice_mut(output), self.1.len());
        self.0.apply(self.1, cast_slice(input), output);
        let len = output.len() / nodes;
        (0..nodes).for_each(|node| self.0.space.average_edges(&mut output[span(node, len)]));
    }

    fn precondition(&mut self, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        let (Self(slab, instants), residual, correction): (_, &[Pair], &mut [Pair]) =
            (self, cast_slice(residual), cast_slice_mut(correction));
        if let [instant] = instants {
            slab.invert(0, instant, residual, correction);
            return Ok(());
        }
        let (nodes, len) = (instants.len(), residual.len() / instants.len());
        let mut sweep = std::mem::take(&mut slab.sweep);
        sweep.resize(residual.len() + len, Pair::ZERO);
        let (viscous_terms, right) = sweep.split_at_mut(residual.len());
        for (node, instant) in instants.iter().enumerate() {
            let given = (0..nodes).map(|j| (slab.radau.matrix[(node, j)], &residual[span(j, len)]));
            let known = (0..node).map(|j| (-slab.lower[(node, j)] / slab.lower[(j, j)], &viscous_terms[span(j, len)]));
            simd::combine(right, given.chain(known));
            slab.invert(node, instant, right, &mut correction[span(node, len)]);
            // `dt nu L_ii K x` is what the right-hand side has beyond `M x`.
            let term = &mut viscous_terms[span(node, len)];
            instant.frame.mass.multiply_field(&correction[span(node, len)], term);
            simd::subtract_from(right, term);
        }
        slab.sweep = sweep;
        Ok(())
    }
}
