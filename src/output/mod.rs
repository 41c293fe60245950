//! The result folder and the files in it. Their formats are in docs/output.md.

mod boundary;
mod checkpoint;
mod folder;
mod grid;
mod hdf;
mod sample;
mod saved;
mod series;
mod snapshot;
mod stream;
mod table;

pub use boundary::boundary_beside;
pub use checkpoint::{Checkpoint, Extra, Header};
pub use folder::{Existing, Folder};
pub use hdf::{Shuffle, unbatch};
pub use sample::{Field, Located, box_round};
pub use saved::{SavedSnapshot, unreadable};
pub use snapshot::{Series, Snapshots};
pub use table::Table;

use crate::error::Error;
use std::fmt::Display;
use std::path::Path;

fn write_error(path: &Path, cause: impl Display) -> Error {
    Error::Run(format!("cannot write {}: {cause}; check the free space and the folder's permissions", path.display()))
}
