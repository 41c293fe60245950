//! A preconditioner of the coupled system that needs no factor: one multigrid cycle for each scalar and for the
//! momentum, and then a projection.
//!
//! The projection adds a gradient `w = M^-1 Q potential` to the velocity, and the pressure must take up what that does
//! to the momentum. Mass and viscosity commute with the gradient; of the advection `a(w)`, a second cycle on the
//! pressure matrix S finds the gradient part (a least-squares commutator):
//!
//! ```text
//! pressure = -mass potential - step nu M_p^-1 divergence - step S^-1 Q^T M^-1 a(w)
//! ```
//!
//! With the momentum's cycle last, the commutator's error would come back as a velocity many times the true one, and
//! its rounding errors would spoil GMRES on a recirculating flow.

use super::fields::Fields;
use super::momentum::Momentum;
use super::precision::preconditioner;
use super::schur::{Schur, find_divergence, remove_null_part};
use super::{Preconditioner, Preconditioning, System, Weights};
use crate::error::Result;
use crate::operator::{Frame, Problem};
use crate::simd::{self, Lane, Packet, Vector};
use crate::space::span;
use bytemuck::{cast_slice, cast_slice_mut};

pub struct BlockTriangular<const D: usize> {
    momentum: Box<dyn Preconditioner<D>>,
    pressure: Box<dyn Preconditioner<D>>,
    scalars: Vec<Box<dyn Preconditioner<D>>>,
    /// The geometry that the pressure's was built for.
    revision: Option<u64>,
    /// Tested with the pressure modes: the divergence of the predicted velocity, and that of `a(w)`.
    divergence: Vec<Lane>,
    advected: Vec<Lane>,
    potential: Vec<Lane>,
    work: Vec<Vector<D>>,
    /// What the scalars leave of the momentum's residual; then `w`.
    forces: Vec<Vector<D>>,
}

impl<const D: usize> BlockTriangular<D> {
    pub fn new(problem: &Problem<D>, scalars: usize) -> Self {
        let (space, kind) = (&problem.space, Preconditioning::Multigrid);
        Self {
            momentum: preconditioner(space, kind, Fields::of_momentum(problem), false),
            pressure: preconditioner(space, kind, Fields::Pressure, true),
            scalars: (0..scalars).map(|_| preconditioner(space, kind, Fields::Scalar, false)).collect(),
            revision: None,
            divergence: space.pressure_field(),
            advected: space.pressure_field(),
            potential: space.pressure_field(),
            work: space.velocity_field(),
            forces: space.velocity_field(),
        }
    }
}

impl<const D: usize> Preconditioner<D> for BlockTriangular<D> {
    fn build(&mut self, system: &mut dyn System<D>) -> Result<()> {
        let frame = system.frame();
        if self.revision.replace(frame.geometry.revision) != self.revision {
            self.pressure.build(&mut Schur { frame, work: &mut self.work })?;
        }
        for (scalar, mut balance) in
            self.scalars.iter_mut().zip(system.scalars().iter().flat_map(|blocks| blocks.balances()))
        {
            scalar.build(&mut balance)?;
        }
        self.momentum.build(&mut system.momentum().expect("the system is a saddle point"))
    }

    fn apply(&mut self, system: &mut dyn System<D>, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        let (whole, end) = (self.forces.len(), D * self.forces.len() + self.divergence.len());
        let ((residual, balances), (correction, scalars)) = (residual.split_at(end), correction.split_at_mut(end));
        self.forces.fill(Vector::ZERO);
        if let Some(blocks) = system.scalars() {
            for (position, (scalar, mut balance)) in self.scalars.iter_mut().zip(blocks.balances()).enumerate() {
                scalar.apply(&mut balance, &balances[span(position, whole)], &mut scalars[span(position, whole)])?;
            }
            let batches = self.forces.chunks_mut(system.frame().geometry.space.element.velocity_len());
            batches.enumerate().for_each(|(batch, dual)| blocks.add_force(batch, scalars, dual));
        }

        let ((forces, continuity), (velocity, pressure)) =
            (residual.split_at(D * whole), correction.split_at_mut(D * whole));
        let mut block = system.momentum().expect("the system is a saddle point");
        simd::subtract_from(forces, cast_slice_mut(&mut self.forces));
        block.frame.geometry.space.average_facets(&mut self.forces);
        self.momentum.apply(&mut block, cast_slice(&self.forces), velocity)?;
        self.project(block.frame, continuity, cast_slice_mut(velocity))?;
        self.find_pressure(block, pressure)
    }
}

impl<const D: usize> BlockTriangular<D> {
    fn project(&mut self, frame: &Frame<D>, continuity: &[Lane], velocity: &mut [Vector<D>]) -> Result<()> {
        let (geometry, space) = (&frame.geometry, &frame.geometry.space);
        find_divergence(frame, velocity, &mut self.divergence);
        simd::add_scaled(&mut self.divergence, 1.0, continuity);
        remove_null_part(space, &mut self.divergence);
        self.pressure.apply(&mut Schur { frame, work: &mut self.work }, &self.divergence, &mut self.potential)?;
        let potentials = self.potential.chunks(space.element.modes);
        for (batch, (dual, potential)) in
            self.forces.chunks_mut(space.element.velocity_len()).zip(potentials).enumerate()
        {
            dual.fill(Vector::ZERO);
            frame.moments.add_gradient(geometry, batch, potential, dual);
        }
        frame.mass.solve(&mut self.forces);
        simd::add_scaled(velocity, 1.0, &self.forces);
        Ok(())
    }

    fn find_pressure(&mut self, mut block: Momentum<D>, pressure: &mut [Lane]) -> Result<()> {
        let (frame, Weights { mass, step, viscosity }) = (block.frame, block.weights);
        let (geometry, space) = (&frame.geometry, &frame.geometry.space);
        block.weights = Weights { mass: 0.0, step, viscosity: 0.0 };
        block.apply(cast_slice(&self.forces), cast_slice_mut(&mut self.work));
        frame.mass.solve(&mut self.work);
        find_divergence(frame, &self.work, &mut self.advected);
        remove_null_part(space, &mut self.advected);
        self.pressure.apply(&mut Schur { frame, work: &mut self.work }, &self.advected, pressure)?;
        simd::add_scaled(pressure, -mass, &self.potential);
        for (mode, (pressure, &tested)) in pressure.iter_mut().zip(&self.divergence).enumerate() {
            *pressure -= tested * (step * viscosity) / geometry.determinant(mode / space.element.modes);
        }
        // A cycle leaves any level, and GMRES would count it as an error.
        remove_null_part(space, pressure);
        Ok(())
    }
}
