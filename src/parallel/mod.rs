//! Ranks: the partition, the distribution of the mesh, halo exchange, collective failure and memory limits.

mod distribute;
pub mod exhaustion;
mod group;
mod halo;
mod memory;
mod partition;
mod refine;
mod shared;
mod sigterm;
mod world;

pub use distribute::{CHAIN_RATIO, Cell, Outline, Part, flatness};
pub use halo::{Halo, LocalSide, SideLayout};
pub use memory::{Allowance, allowed_memory, peak_memory};
pub use partition::{Graph, rank_branch, rank_tree};
pub use shared::Shared;
pub use sigterm::{holding_sigterm, release_sigterm};
pub use world::{Session, Traffic, World};
