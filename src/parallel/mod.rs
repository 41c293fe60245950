//! Ranks: the partition, the distribution of the mesh, halo exchange and collective failure.

mod distribute;
mod halo;
mod partition;
mod refine;
mod world;

pub use distribute::{Cell, Part};
pub use halo::{Halo, SideLayout};
pub use partition::{Graph, rank_tree};
pub use world::{Session, Traffic, World};
