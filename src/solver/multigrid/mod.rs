//! Multigrid for meshes with wall layers: Gauss-Seidel by chains, either side of one algebraic multigrid cycle on
//! the continuous linear functions, or the quadratic ones for the pressure in 3D.
//!
//! Across a layer of stretched cells the unknowns are tied far more strongly than along it, and no smoother that
//! takes one at a time damps their errors. So the *nodes* of a block matrix are joined into chains across the
//! layers, and each chain is solved exactly. The nodes are cells for the pressure, and facets for the momentum.

mod coarse;
mod dense;
mod momentum;
mod numbering;
mod pattern;
mod pressure;
mod smoother;

pub use momentum::MomentumMultigrid;
pub(super) use numbering::number_nodes;
pub use pressure::PressureMultigrid;

use crate::error::Result;
use crate::parallel::{CHAIN_RATIO, flatness};
use crate::simd::Precision;
use crate::space::Space;
use coarse::Coarse;
use smoother::Smoother;

/// Whether a side is so long beside the height above it that it joins a chain.
fn is_strong(space: &Space, cell: u32, side: u8) -> bool {
    flatness(&space.cells[cell as usize].simplex)[usize::from(side)] > CHAIN_RATIO
}

/// One V-cycle from zero, on the smoother's right-hand side. It is symmetric if the matrix is.
fn cycle<P: Precision>(smoother: &mut Smoother<P>, coarse: Option<&mut Coarse>) -> Result<()> {
    smoother.smooth(true);
    if let Some(coarse) = coarse {
        smoother.find_residual();
        coarse.correct::<P>(&smoother.residual, &mut smoother.solution)?;
        smoother.smooth(false);
    }
    Ok(())
}
