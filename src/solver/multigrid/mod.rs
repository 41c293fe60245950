//! Multigrid for meshes with wall layers: Gauss-Seidel by chains, either side of one algebraic multigrid cycle on
//! the continuous linear functions.
//!
//! Across a layer of stretched cells the unknowns are tied far more strongly than along it, and no smoother that
//! takes one at a time damps their errors. So the *nodes* of a block matrix are joined into chains across the
//! layers, and each chain is solved exactly. The nodes are triangles for the pressure, and edges for the momentum.

mod coarse;
mod dense;
mod momentum;
mod pattern;
mod pressure;
mod smoother;
mod vertices;

pub use momentum::MomentumMultigrid;
pub use pressure::PressureMultigrid;

use crate::error::Result;
use crate::parallel::{CHAIN_RATIO, flatness};
use crate::simd::Precision;
use crate::space::Space;
use coarse::Coarse;
use smoother::{Direction, Smoother};

/// Whether a side is so long beside the height above it that it joins a chain.
fn is_strong(space: &Space, triangle: u32, side: u8) -> bool {
    flatness(&space.cells[triangle as usize].triangle)[usize::from(side)] > CHAIN_RATIO
}

/// One V-cycle from zero, on the smoother's right-hand side. It is symmetric if the matrix is.
fn cycle<P: Precision>(smoother: &mut Smoother<P>, coarse: Option<&mut Coarse>) -> Result<()> {
    smoother.sweep(Direction::Forward, true);
    smoother.sweep(Direction::Backward, false);
    if let Some(coarse) = coarse {
        smoother.find_residual();
        coarse.correct::<P>(&smoother.residual, &mut smoother.solution)?;
        smoother.sweep(Direction::Forward, false);
        smoother.sweep(Direction::Backward, false);
    }
    Ok(())
}
