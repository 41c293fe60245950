//! The terms of the equations, one file each, as kernels on one batch of cells.
//!
//! A velocity field is *consistent*: both copies of a side coefficient agree. A tested term is a
//! *dual* vector: each cell holds its own share, and a facet's value is the sum of its two shares.

mod advection;
mod carrier;
mod convection;
mod datum;
mod excess;
mod forces;
mod frame;
mod inflow;
mod inlets;
mod law;
mod level;
mod linearisation;
mod load;
mod lumped;
mod magnitude;
mod mass;
mod material;
mod mean_flow;
mod missed;
mod moments;
mod points;
mod problem;
mod products;
mod projected;
mod reconstruction;
mod rusanov;
mod scalar;
mod source;
mod speed;
mod term;
#[cfg(test)]
mod tests;
mod unbalanced;
mod upwind;
mod viscosity;
mod wind;

pub use advection::{Advection, AdvectionTerm};
pub use convection::{Convection, Flux, UpwindField};
pub use datum::{boundary_points, size_of_data};
pub use excess::LARGEST_MAGNIFICATION;
pub use frame::{Frame, Instant};
pub use level::Level;
pub use linearisation::LinearConvection;
pub use load::Load;
pub use lumped::Lump;
pub use magnitude::Magnitude;
pub use mass::Mass;
pub use material::{Friction, Material, Tangent};
pub use moments::Moments;
pub use problem::Problem;
pub use projected::relaxation;
pub use scalar::{Decay, Diffusion, ScalarLoad, Transport};
pub use source::Source;
pub use speed::Speeds;
pub use term::{ElementMatrix, Rows, Term};
pub use viscosity::Viscosity;
