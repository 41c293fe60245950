//! The terms of a scalar's equation, `dT/dt + b . grad T = diffusivity laplacian T + source`, and its force on the
//! fluid. A scalar has the basis, the mass matrix and the viscous operator of one component of the velocity.

mod buoyancy;
mod diffusion;
mod load;
mod passage;
mod reaction;
mod transport;

pub use diffusion::Diffusion;
pub use load::ScalarLoad;
pub use reaction::Decay;
pub use transport::Transport;
