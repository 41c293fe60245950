//! A preconditioner of the coupled system that needs no factor: one multigrid cycle for each scalar, one for the
//! pressure, and then one for the momentum.
//!
//! The Schur complement's inverse is taken to be that of the pressure convection-diffusion method (Kay, Loghin and
//! Wathen, 2002, in the order of Elman and Tuminaro, 2009): `S^-1 (mass M_p + step a) M_p^-1 + step nu M_p^-1`, where
//! S is the pressure matrix and `a` is advection on the pressure space.

use super::fields::Fields;
use super::precision::preconditioner;
use super::pressure::{Schur, remove_null_part};
use super::{Preconditioner, Preconditioning, System, Weights};
use crate::error::Result;
use crate::operator::Problem;
use crate::simd::{self, Lane, Packet, Vector};
use crate::space::span;
use bytemuck::{cast_slice, cast_slice_mut};

pub struct BlockTriangular<const D: usize> {
    momentum: Box<dyn Preconditioner<D>>,
    pressure: Box<dyn Preconditioner<D>>,
    scalars: Vec<Box<dyn Preconditioner<D>>>,
    /// The geometry that the pressure's was built for.
    revision: Option<u64>,
    /// `M_p^-1` times the continuity residual, and what S is solved for.
    divergence: Vec<Lane>,
    advected: Vec<Lane>,
    work: Vec<Vector<D>>,
    jumps: Vec<Lane>,
    /// What the scalars and the pressure leave of the momentum's residual.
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
            work: Vec::new(),
            jumps: Vec::new(),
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

        let block = &mut system.momentum().expect("the system is a saddle point");
        let (frame, Weights { mass, step, viscosity }) = (block.frame, block.weights);
        let (geometry, space, split) = (&frame.geometry, &frame.geometry.space, residual.len() - self.divergence.len());
        let ((forces, continuity), (velocity, pressure)) = (residual.split_at(split), correction.split_at_mut(split));
        let (len, modes) = (space.element.velocity_len(), space.element.modes);
        for (mode, (divergence, &tested)) in self.divergence.iter_mut().zip(continuity).enumerate() {
            *divergence = tested / geometry.determinant(mode / modes);
        }
        match block.advection {
            Some(advection) => advection.advect_pressure(&self.divergence, &mut self.jumps, &mut self.advected),
            None => simd::scale(&mut self.advected, 0.0),
        }
        simd::scale(&mut self.advected, -step);
        simd::add_scaled(&mut self.advected, -mass, continuity);
        remove_null_part(space, &mut self.advected);
        self.pressure.apply(&mut Schur { frame, work: &mut self.work }, &self.advected, pressure)?;
        simd::add_scaled(pressure, -step * viscosity, &self.divergence);

        for (batch, dual) in self.forces.chunks_mut(len).enumerate() {
            frame.moments.add_gradient(geometry, batch, &pressure[span(batch, modes)], dual);
        }
        simd::subtract_from(forces, cast_slice_mut(&mut self.forces));
        space.average_facets(&mut self.forces);
        self.momentum.apply(block, cast_slice(&self.forces), velocity)
    }
}
