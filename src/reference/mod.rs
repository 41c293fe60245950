//! Plain versions of the kernels: one straight cell at a time, by quadrature, as the formulas read.
//! They share only the bases and the rules with the batched kernels, which are tested and timed against them.

mod dual;
mod projected;
mod samples;
#[cfg(test)]
pub mod specimen;
#[cfg(test)]
mod tests;
mod trial;
mod upwind;

pub use trial::{Kernel, Trial};
