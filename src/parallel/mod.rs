//! Ranks: the partition, the distribution of the mesh, halo exchange, collective failure and memory limits.

mod distribute;
mod halo;
mod memory;
mod partition;
mod refine;
mod world;

pub use distribute::{CHAIN_RATIO, Cell, Part, flatness};
pub use halo::{Halo, LocalSide, SideLayout};
pub use memory::{Allowance, allowed_memory};
pub use partition::{Graph, holding_sigterm, rank_tree, release_sigterm};
pub use world::{Session, Traffic, World};
