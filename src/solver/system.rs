//! What a linear system and a preconditioner know of each other.

use super::fields::Fields;
use crate::error::{Error, Result};
use crate::operator::{ElementMatrix, Frame, Mass};
use crate::petsc::LinearSystem;
use crate::simd::{self, Lane, Vector};
use crate::space::Space;

/// Takes consistent vectors to dual ones, in which a facet's two shares are equal.
pub trait System<const D: usize> {
    fn frame(&self) -> &Frame<D>;

    /// Of its first field.
    fn mass(&self) -> &Mass {
        &self.frame().mass
    }

    fn apply(&mut self, input: &[Lane], output: &mut [Lane]);

    /// Adds one batch's matrices.
    fn add_matrix(&self, batch: usize, matrix: &mut ElementMatrix);

    /// Whether those sum to the product exactly.
    fn is_matrix_exact(&self) -> bool {
        true
    }

    /// Whether its inverse reaches over many cells, so that smoothing alone does not do. It is collective.
    fn has_long_reach(&self) -> bool {
        true
    }

    /// The flow into each cell of a batch, times the weight of convection.
    fn inflow(&self, _batch: usize) -> Lane {
        Lane::splat(0.0)
    }

    /// Whether this rank no longer wants the solution. Long work may then end early, with [`give_up_if_cancelled`].
    fn is_cancelled(&self) -> bool {
        false
    }

    /// The right-hand side that comes of disturbing the flow by `velocity`: a typical one, to try a factor on.
    fn disturbance(&self, velocity: &[Vector<D>]) -> Vec<Lane>;

    /// This rank's share of the squared norm of `correction`, which was found for `residual`.
    fn square(&self, _residual: &[Lane], correction: &[Lane]) -> f64 {
        simd::dot(correction, correction)
    }
}

/// It is collective.
pub fn give_up_if_cancelled<const D: usize>(system: &dyn System<D>) -> Result<()> {
    let is_cancelled = system.frame().geometry.space.world.any(system.is_cancelled());
    if is_cancelled { Err(Error::Run("the solve was cancelled".into())) } else { Ok(()) }
}

/// [`System::has_long_reach`] of `mass M + diffusion K`. That spreads a disturbance over `sqrt(diffusion / mass)`, and
/// a cycle's two sweeps carry it about half a cell.
pub fn diffuses_far(space: &Space, mass: f64, diffusion: f64) -> bool {
    space.world.any(diffusion > mass * (0.5 * space.least_height()).powi(2))
}

pub trait Preconditioner<const D: usize> {
    fn build(&mut self, system: &mut dyn System<D>) -> Result<()>;

    /// `system` need not be the one that it was built for.
    fn apply(&mut self, system: &mut dyn System<D>, residual: &[Lane], correction: &mut [Lane]) -> Result<()>;

    /// From its next build on, which must come before it is applied again.
    fn use_double_precision(&mut self) {}

    /// Whether it is all but an inverse, so that a Krylov method's overhead would not pay.
    fn is_direct(&self) -> bool {
        false
    }

    /// The share of the error that one application leaves, on the system that it was built for, if measured.
    fn contraction(&self) -> Option<f64> {
        None
    }
}

pub struct Preconditioned<'a, const D: usize>(pub &'a mut dyn System<D>, pub &'a mut dyn Preconditioner<D>);

impl<const D: usize> LinearSystem for Preconditioned<'_, D> {
    fn multiply(&mut self, input: &[Lane], output: &mut [Lane]) {
        self.0.apply(input, output);
    }

    fn precondition(&mut self, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        self.1.apply(self.0, residual, correction)
    }
}

/// Enough for the velocity or a scalar while diffusion is weak and convection explicit.
pub struct InverseMass(pub Fields);

impl<const D: usize> Preconditioner<D> for InverseMass {
    fn build(&mut self, _: &mut dyn System<D>) -> Result<()> {
        Ok(())
    }

    fn apply(&mut self, system: &mut dyn System<D>, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        correction.copy_from_slice(residual);
        match self.0 {
            Fields::Scalar => system.mass().solve(correction),
            _ => system.mass().solve::<Vector<D>>(bytemuck::cast_slice_mut(correction)),
        }
        Ok(())
    }
}
