//! Why a command ended early, and the exit status that goes with it.

use serde::{Deserialize, Serialize};
use std::fmt;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A message for the user: it names the place and, where there is one, the fix.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Error {
    /// The case, the mesh or the command line must change.
    Input(String),
    /// The input was accepted, but the run could not go on.
    Run(String),
    /// An iteration did not converge; a shorter step or a fresh preconditioner may help.
    Solver(String),
    /// The mesh cannot move on to the next step; the last state is sound.
    Inverted(String),
}

impl Error {
    pub fn exit_status(&self) -> u8 {
        match self {
            Self::Run(_) | Self::Solver(_) | Self::Inverted(_) => 1,
            Self::Input(_) => 2,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Input(message) | Self::Run(message) | Self::Solver(message) | Self::Inverted(message)) = self;
        formatter.write_str(message)
    }
}

impl std::error::Error for Error {}
