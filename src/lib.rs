//! stagflow solves incompressible Navier-Stokes flow on unstructured triangles or tetrahedra, by the staggered
//! semi-implicit discontinuous Galerkin method of Romeo, Dumbser and Tavelli (arXiv:2003.06891).
//!
//! Its interface is the command line, the case file and the result files; the library only exposes the
//! program's entry point. `docs/architecture.md` is the map of the modules.

mod case;
mod cli;
mod element;
mod error;
mod formula;
mod integrator;
mod mesh;
mod monitor;
mod operator;
mod output;
mod parallel;
mod petsc;
mod plot;
mod reference;
mod sheet;
mod simd;
mod simulation;
mod solver;
mod space;
mod text;
mod timing;

pub use cli::main;
#[doc(hidden)]
pub use parallel::exhaustion::Allocator;
