//! The terms of the equations, one file each, as kernels on one batch of triangles.
//!
//! A velocity field is *consistent*: both copies of an edge coefficient agree. A tested term is a
//! *dual* vector: each triangle holds its own share, and an edge's value is the sum of its two shares.

mod convection;
mod load;
mod mass;
mod moments;
mod problem;
mod rusanov;
mod speed;
mod upwind;
mod viscosity;

pub use convection::{Convection, Flux};
pub use load::{Load, VectorField};
pub use mass::Mass;
pub use moments::Moments;
pub use problem::{Frame, Instant, Problem};
pub use speed::Speeds;
pub use upwind::Upwind;
pub use viscosity::Viscosity;
