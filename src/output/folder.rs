//! The result folder: one job at a time, nothing overwritten unless asked, and no half-written files.

use super::write_error;
use crate::error::{Error, Result};
use crate::mesh::Past;
use crate::parallel::World;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::fd::IntoRawFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// Everything that a run or its plots create; anything else in the folder is the user's.
const FILES: [&str; 5] = ["summary.json", "history.csv", "solution.hdf.series", "boundary.hdf.series", "report.html"];
const FOLDERS: [(&str, &str); 9] = [
    ("snapshots", "hdf"),
    ("boundary", "hdf"),
    ("checkpoints", "h5"),
    ("probes", "csv"),
    ("fluxes", "csv"),
    ("lines", "csv"),
    ("forces", "csv"),
    ("surfaces", "csv"),
    ("plots", "png"),
];

/// The mesh that Gmsh made. It is never removed, since a later case may use it as its file.
const MESH: &str = "checkpoints/mesh.msh";

/// What to do about results that are already there.
#[derive(Clone, Copy, PartialEq)]
pub enum Existing {
    Refuse,
    Overwrite,
    Resume,
}

pub struct Folder {
    pub path: PathBuf,
    /// On the first rank: a mesh file that is yet to be kept.
    pub mesh: Option<Vec<u8>>,
    world: World,
    /// Held by the first rank; the system releases it when the process ends, however it ends.
    _lock: Option<File>,
}

impl Folder {
    /// Creates and locks the folder. It removes no results yet: see [`Self::clear`].
    pub fn open(world: World, path: &Path, existing: Existing) -> Result<Self> {
        let mut lock = None;
        world.on_root(|| {
            let unusable = |error: io::Error| Error::Input(format!("cannot write to the folder {}: {error}; choose another with --output", path.display()));
            fs::create_dir_all(path).map_err(unusable)?;
            let file = File::options().create(true).append(true).open(path.join(".lock")).map_err(unusable)?;
            if !acquire(&file) {
                return Err(Error::Input(format!("another job is writing to {}: wait for it, or choose another folder with --output", path.display())));
            }
            lock = Some(file);
            // What a killed job left unfinished.
            FOLDERS.iter().flat_map(|(folder, _)| files_in(&path.join(folder), "partial")).try_for_each(|path| remove(&path))?;
            if existing == Existing::Refuse && !results(path).is_empty() {
                return Err(Error::Input(format!(
                    "{} already holds results: add --restart to go on from them or --overwrite to replace them, or choose another folder with --output",
                    path.display()
                )));
            }
            Ok(())
        })?;
        Ok(Self { path: path.into(), mesh: None, world, _lock: lock })
    }

    /// What a restart in this folder has to go on.
    pub fn past(path: &Path) -> Past {
        match path.join(MESH) {
            _ if files_in(&path.join("checkpoints"), "h5").is_empty() => Past::None,
            mesh if mesh.exists() => Past::Kept(mesh),
            _ => Past::Unkept,
        }
    }

    pub fn keep_mesh(&mut self) -> Result<()> {
        let mesh = self.mesh.take();
        self.world.on_root(|| mesh.map_or(Ok(()), |bytes| replace(&self.path.join(MESH), &bytes)))
    }

    /// Removes the results of an earlier run.
    pub fn clear(&self) -> Result<()> {
        self.world.on_root(|| results(&self.path).iter().try_for_each(|path| remove(path)))
    }

    /// Whether a run ended here by itself, not by a signal or a failure.
    pub fn holds_finished_run(&self) -> Result<bool> {
        self.world.on_root(|| {
            let summary = fs::read(self.path.join("summary.json"))
                .ok()
                .and_then(|bytes| serde_json::from_slice::<serde_json::Value>(&bytes).ok());
            Ok(summary.is_some_and(|summary| summary["status"] == "finished" || summary["status"] == "steady"))
        })
    }

    /// The first rank replaces a file in one step with the text that it makes.
    pub fn write(&self, name: &str, text: impl FnOnce() -> String) -> Result<()> {
        self.world.on_root(|| replace(&self.path.join(name), text().as_bytes()))
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        self.world.on_root(|| remove(&self.path.join(name)))
    }
}

/// In one step.
pub(super) fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    let partial = partial_path(path, 0);
    let written =
        create(&partial).and_then(|mut file| file.write_all(bytes).and_then(|()| publish(file, &partial, path)));
    written.map_err(|error| {
        let _ = fs::remove_file(&partial);
        write_error(path, error)
    })
}

/// A job that was just killed may take a moment to let go. A file system without locks cannot refuse.
fn acquire(file: &File) -> bool {
    (0..30).any(|_| {
        let busy = matches!(file.try_lock(), Err(TryLockError::WouldBlock));
        std::thread::sleep(Duration::from_millis(if busy { 100 } else { 0 }));
        !busy
    })
}

fn results(path: &Path) -> Vec<PathBuf> {
    let inside = FOLDERS.iter().flat_map(|(folder, extension)| files_in(&path.join(folder), extension));
    FILES.iter().map(|name| path.join(name)).filter(|path| path.exists()).chain(inside).collect()
}

/// Sorted by name.
pub(super) fn files_in(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let mut paths: Vec<PathBuf> = entries.filter(|path| path.extension().is_some_and(|own| own == extension)).collect();
    paths.sort();
    paths
}

pub(super) fn remove(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(write_error(path, error)),
        _ => Ok(()),
    }
}

/// Where a file is written before it takes its name.
pub(super) fn partial_path(path: &Path, tag: u32) -> PathBuf {
    path.with_extension(format!("{tag:x}.partial"))
}

/// Creates a file, and its folder if need be.
pub(super) fn create(path: &Path) -> io::Result<File> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    File::create(path)
}

/// Gives a file that was written as `partial` its name, once it is on the disk.
pub(super) fn publish(file: File, partial: &Path, path: &Path) -> io::Result<()> {
    sync(&file)?;
    close(file)?;
    rename(partial, path)
}

/// Puts a file or a folder on the disk, unless its file system has no such call.
pub(super) fn sync(file: &File) -> io::Result<()> {
    // The last is the kernel's own ENOTSUPP, which Lustre lets out.
    const UNSUPPORTED: [i32; 4] = [libc::EINVAL, libc::ENOSYS, libc::EOPNOTSUPP, 524];
    match file.sync_all() {
        Err(error) if error.raw_os_error().is_some_and(|number| UNSUPPORTED.contains(&number)) => Ok(()),
        outcome => outcome,
    }
}

/// Dropping a file would ignore the error.
pub(super) fn close(file: File) -> io::Result<()> {
    // SAFETY: the descriptor is open, and has no other owner.
    if unsafe { libc::close(file.into_raw_fd()) } == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Within one folder, which is then put on the disk too.
pub(super) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)?;
    sync(&File::open(to.with_file_name("."))?)
}
