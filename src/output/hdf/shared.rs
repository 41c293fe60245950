//! One file that all ranks write, each its own bytes, with the outcome of every system call checked.
//!
//! MPI-IO will not do: Open MPI's loses errors and hangs after others, and MPICH's needs file locks.

use crate::error::Result;
use crate::output::{folder, write_error};
use crate::parallel::World;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use xxhash_rust::xxh3::xxh3_64;

/// Bytes are read back in pieces of this size.
const PIECE: usize = 1 << 20;

/// It has another name until it is published, and is removed if it never is. Every method is collective.
pub struct SharedFile<'a> {
    world: World,
    path: &'a Path,
    partial: PathBuf,
    file: Option<File>,
    length: u64,
    /// If it is to be read back: the place, size and hash of each piece that this rank wrote.
    pieces: Option<Vec<(u64, usize, u64)>>,
}

impl<'a> SharedFile<'a> {
    pub fn create(world: World, path: &'a Path, length: u64, read_back: bool) -> Result<Self> {
        // Another node may still remember a file of an earlier name.
        let partial = folder::partial_path(path, world.broadcast(0, Some(fastrand::u32(..))));
        let mut shared = Self { world, path, partial, file: None, length: 0, pieces: read_back.then(Vec::new) };
        shared.on_root(|| folder::create(&shared.partial).and_then(folder::close))?;
        shared.grow_to(length)?;
        Ok(shared)
    }

    fn agree<T>(&self, outcome: io::Result<T>) -> Result<T> {
        self.world.agree(outcome.map_err(|error| write_error(self.path, error)))
    }

    fn on_root(&self, task: impl FnOnce() -> io::Result<()>) -> Result<()> {
        self.agree(if self.world.is_root() { task() } else { Ok(()) })
    }

    /// An NFS client sends whole pages if it may read them, or takes them to be past the end, and so would undo
    /// another rank's bytes. So ranks open the file only to write, and only once it is long enough.
    pub fn grow_to(&mut self, length: u64) -> Result<()> {
        if length <= self.length {
            return Ok(());
        }
        self.sync_and_close()?;
        let open = || File::options().write(true).open(&self.partial);
        self.on_root(|| open().and_then(|file| file.set_len(length).and_then(|()| folder::close(file))))?;
        (self.file, self.length) = (Some(self.agree(open())?), length);
        Ok(())
    }

    fn file(&self) -> &File {
        self.file.as_ref().expect("nothing is written after a failure")
    }

    /// This rank's parts, each with its place.
    pub fn write<'b>(&mut self, parts: impl IntoIterator<Item = (u64, &'b [u8])>) -> Result<()> {
        let written = parts.into_iter().try_for_each(|(place, bytes)| {
            if let Some(pieces) = &mut self.pieces {
                let places = (place..).step_by(PIECE);
                pieces
                    .extend(places.zip(bytes.chunks(PIECE)).map(|(place, piece)| (place, piece.len(), xxh3_64(piece))));
            }
            self.file().write_all_at(bytes, place)
        });
        self.agree(written)
    }

    /// A network file system may tell of a full disk only now.
    fn sync_and_close(&mut self) -> Result<()> {
        let closed = self.file.take().map_or(Ok(()), |file| folder::sync(&file).and_then(|()| folder::close(file)));
        self.agree(closed)
    }

    /// Cuts it to the first rank's `length`, and gives it its name once it is whole and on the disk.
    pub fn publish(mut self, length: u64) -> Result<()> {
        self.on_root(|| self.file().set_len(length))?;
        self.sync_and_close()?;
        self.agree(self.read_back())?;
        self.on_root(|| folder::rename(&self.partial, self.path))
    }

    fn read_back(&self) -> io::Result<()> {
        let Some(pieces) = &self.pieces else { return Ok(()) };
        let (file, mut bytes) = (File::open(&self.partial)?, Vec::new());
        for &(place, size, hash) in pieces {
            bytes.resize(size, 0);
            file.read_exact_at(&mut bytes, place)?;
            if xxh3_64(&bytes) != hash {
                return Err(io::Error::other("it does not read back as it was written"));
            }
        }
        Ok(())
    }
}

impl Drop for SharedFile<'_> {
    fn drop(&mut self) {
        if self.world.is_root() && self.partial.exists() {
            let _ = fs::remove_file(&self.partial);
        }
    }
}
