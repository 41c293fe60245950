//! Meshes a `.geo` script by running Gmsh.

use super::formats::{self, MAX_FILE_BYTES};
use super::raw::RawMesh;
use crate::error::{Error, Result};
use crate::text::read_bytes;
use std::io::ErrorKind;
use std::path::Path;
use std::process::{Command, Stdio};

/// A Gmsh built with MPI would otherwise take itself for a rank of the running job.
const LAUNCHER_VARIABLES: [&str; 4] = ["OMPI_", "PMIX_", "PMI_", "HYDRA_"];

/// The elements have this order unless the script sets its own.
pub fn mesh_script(path: &Path, order: usize) -> Result<RawMesh> {
    formats::parse(&path.display().to_string(), mesh_with_gmsh(path, order)?)
}

/// The content of the mesh file that Gmsh writes.
fn mesh_with_gmsh(script: &Path, order: usize) -> Result<Vec<u8>> {
    let refuse = |cause: String| Error::Input(format!("{}: {cause}", script.display()));
    // An absolute path cannot be taken for an option.
    let absolute = script.canonicalize().map_err(|error| refuse(format!("cannot be read: {error}")))?;
    let folder =
        tempfile::tempdir().map_err(|error| Error::Run(format!("cannot make a temporary folder for Gmsh: {error}")))?;
    let mesh = folder.path().join("mesh.msh");

    // The script is read after the options, so its own Mesh.ElementOrder wins. One without volumes gives a 2D mesh.
    let mut command = Command::new("gmsh");
    command
        .args(["-3", "-order", &order.to_string(), "-format", "msh41", "-bin", "-v", "2", "-o"])
        .arg(&mesh)
        .arg(absolute);
    for (name, _) in std::env::vars_os() {
        if LAUNCHER_VARIABLES.iter().any(|prefix| name.as_encoded_bytes().starts_with(prefix.as_bytes())) {
            command.env_remove(name);
        }
    }
    let output = command.stdin(Stdio::null()).output().map_err(|error| match error.kind() {
        ErrorKind::NotFound => refuse(
            "a .geo file needs `gmsh` on the PATH; install it (apt install gmsh), or mesh the file elsewhere \
             with `gmsh -3 -order 2` and use the .msh"
                .into(),
        ),
        _ => refuse(format!("cannot run gmsh: {error}")),
    })?;
    let log = String::from_utf8_lossy(&output.stderr) + String::from_utf8_lossy(&output.stdout);
    let errors: Vec<&str> = log.lines().filter(|line| line.starts_with("Error")).take(5).collect();
    if !output.status.success() || !errors.is_empty() || !mesh.exists() {
        return Err(refuse(format!("Gmsh could not mesh it ({})\n{}", output.status, errors.join("\n"))));
    }
    read_bytes(&mesh, MAX_FILE_BYTES)
}
