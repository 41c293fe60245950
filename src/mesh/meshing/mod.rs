//! Makes meshes by running Gmsh. Each function returns the content of a mesh file.

mod fill;
mod msh;
mod nearest;
mod script;
mod stl;
#[cfg(test)]
mod tests;

pub use fill::fill;

use super::formats::MAX_FILE_BYTES;
use crate::error::{Error, Result};
use crate::text::read_bytes;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// A Gmsh built with MPI would otherwise take itself for a rank of the running job.
const LAUNCHER_VARIABLES: [&str; 4] = ["OMPI_", "PMIX_", "PMI_", "HYDRA_"];
/// The first report of its progress comes after this long, and each later one after twice as long.
const PATIENCE: Duration = Duration::from_secs(10);

/// These are read after the user's script, so they win.
const SAVING: &str = "Mesh.Format = 1; Mesh.MshFileVersion = 4.1; Mesh.Binary = 1; Mesh.PartitionSplitMeshFiles = 0;\n";
/// Finishes what a script has meshed itself.
const FINISHING: &str = "\
If (Mesh.NbTetrahedra + Mesh.NbHexahedra + Mesh.NbPrisms + Mesh.NbPyramids == 0)
  volumes[] = Volume{:};
  If (#volumes[] > 0 || Mesh.NbTriangles + Mesh.NbQuadrangles == 0)
    Mesh 3;
  EndIf
EndIf
";

/// Asks for elements that follow a script's walls closely enough to refine on.
#[derive(Clone, Copy)]
pub struct TrueWalls {
    /// Of the sizes that the script gives.
    pub size_factor: f64,
}

impl TrueWalls {
    /// Order 4 keeps Gmsh quick in 3D.
    pub(super) fn mesh_script(self, path: &Path, say: &mut dyn FnMut(String)) -> Result<Vec<u8>> {
        let demands = format!(
            "volumes[] = Volume{{:}};\nMesh.ElementOrder = Max(Mesh.ElementOrder, #volumes[] > 0 ? 4 : 6);\n\
             Mesh.CharacteristicLengthFactor *= {};\n",
            self.size_factor
        );
        mesh_script_with(path, (2, &demands), false, say)
    }
}

/// The elements have this order unless the script sets its own. One without volumes gives a 2D mesh. Unless it is to
/// `remesh`, a mesh that the script makes itself is kept.
pub fn mesh_script(path: &Path, order: usize, remesh: bool, say: &mut dyn FnMut(String)) -> Result<Vec<u8>> {
    mesh_script_with(path, (order, ""), remesh, say)
}

/// The `demands` are read after the script.
fn mesh_script_with(
    path: &Path,
    (order, demands): (usize, &str),
    remesh: bool,
    say: &mut dyn FnMut(String),
) -> Result<Vec<u8>> {
    let gmsh = Gmsh::new(path)?;
    // An absolute path cannot be taken for an option.
    let script = path.canonicalize().and_then(|path| script::tame(&path, gmsh.folder.path()));
    let script = script.map_err(|error| gmsh.refuse(format!("cannot be read: {error}")))?;
    let (action, settings) = match (script.meshes && !remesh, script.sets_order && demands.is_empty()) {
        (false, _) => ("-3", SAVING.into()),
        (true, true) => ("-save", format!("{FINISHING}{SAVING}")),
        (true, false) => ("-save", format!("{FINISHING}SetOrder Mesh.ElementOrder;\n{SAVING}")),
    };
    let settings = gmsh.write("settings.geo", format!("{demands}{settings}"))?;
    gmsh.run(&[action.as_ref(), script.path.as_ref(), settings.as_ref()], order, say)
}

/// One run, in a temporary folder.
struct Gmsh<'a> {
    /// The user's file.
    source: &'a Path,
    folder: tempfile::TempDir,
}

fn no_room(error: io::Error) -> Error {
    Error::Run(format!("cannot use a temporary folder for Gmsh: {error}; set TMPDIR to one that has room"))
}

impl<'a> Gmsh<'a> {
    fn new(source: &'a Path) -> Result<Self> {
        Ok(Self { source, folder: tempfile::tempdir().map_err(no_room)? })
    }

    fn refuse(&self, cause: impl std::fmt::Display) -> Error {
        Error::Input(format!("{}: {cause}", self.source.display()))
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> Result<PathBuf> {
        let path = self.folder.path().join(name);
        fs::write(&path, contents).map(|()| path).map_err(no_room)
    }

    /// Files are read after the options, so their own `Mesh.ElementOrder` wins.
    fn run(&self, arguments: &[&OsStr], order: usize, say: &mut dyn FnMut(String)) -> Result<Vec<u8>> {
        let [mesh, log] = ["mesh.msh", "log"].map(|name| self.folder.path().join(name));
        let (output, mut command) = (File::create(&log).map_err(no_room)?, Command::new("gmsh"));
        command.args(["-order", &order.to_string(), "-v", "4", "-o"]).arg(&mesh).args(arguments);
        command.stdin(Stdio::null()).stdout(output.try_clone().map_err(no_room)?).stderr(output);
        for (name, _) in std::env::vars_os() {
            if LAUNCHER_VARIABLES.iter().any(|prefix| name.as_encoded_bytes().starts_with(prefix.as_bytes())) {
                command.env_remove(name);
            }
        }
        let failed = |error: io::Error| match error.kind() {
            ErrorKind::NotFound => self.refuse(
                "this file needs `gmsh` on the PATH; install it (apt install gmsh), or mesh the file elsewhere with \
                 `gmsh -3 -order 2` and use the .msh",
            ),
            _ => self.refuse(format!("cannot run gmsh: {error}")),
        };
        let mut child = command.spawn().map_err(failed)?;
        say(format!("meshing {} with Gmsh", self.source.display()));
        let printed = || String::from_utf8_lossy(&fs::read(&log).unwrap_or_default()).into_owned();
        let (start, mut report) = (Instant::now(), PATIENCE);
        let status = loop {
            if let Some(status) = child.try_wait().map_err(failed)? {
                break status;
            }
            if start.elapsed() > report {
                let printed = printed();
                let latest = printed.lines().rev().find_map(|line| line.strip_prefix("Info")?.split_once(": "));
                say(format!("Gmsh is still running after {} s: {}", report.as_secs(), latest.unwrap_or_default().1));
                report *= 2;
            }
            std::thread::sleep(Duration::from_millis(5));
        };
        let printed = script::without_mirrors(&printed(), self.folder.path());
        let errors: Vec<&str> = printed.lines().filter(|line| line.starts_with("Error")).take(5).collect();
        if !status.success() || !errors.is_empty() || !mesh.exists() {
            return Err(self.refuse(format!("Gmsh could not mesh it ({status})\n{}", errors.join("\n"))));
        }
        read_bytes(&mesh, MAX_FILE_BYTES)
    }
}
