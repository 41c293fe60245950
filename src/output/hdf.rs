//! Collective HDF5 files whose datasets go cell by cell in the mesh's own order, whatever the
//! partition. Each rank reads or writes one block of consecutive cells.

use super::{folder, write_error};
use crate::error::{Error, Result};
use crate::parallel::World;
use crate::space::{Space, span};
use hdf5::{Dataset, Dataspace, Datatype, H5Type};
use hdf5_sys::{h5d, h5p, h5s};
use mpi::traits::Equivalence;
use std::fs;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::path::Path;
use std::ptr::null;

/// Moves rows between the ranks that own the cells and the ranks that store them.
pub struct Shuffle {
    pub world: World,
    pub total: usize,
    /// The cells that this rank stores.
    pub block: Range<usize>,
    /// This rank's own cells by increasing number, and how many go to each rank.
    leaving: (Vec<usize>, Vec<usize>),
    /// The place in the block of each arriving cell, and how many come from each rank.
    arriving: (Vec<usize>, Vec<usize>),
}

impl Shuffle {
    pub fn new(space: &Space) -> Self {
        let (world, total) = (space.world, space.total as usize);
        let share = total.div_ceil(world.size);
        let block = (world.rank * share).min(total)..((world.rank + 1) * share).min(total);
        let mut order: Vec<usize> = (0..space.cells.len()).collect();
        order.sort_unstable_by_key(|&index| space.cells[index].id);
        let ids: Vec<usize> = order.iter().map(|&index| space.cells[index].id as usize).collect();
        let mut counts = vec![0; world.size];
        ids.iter().for_each(|id| counts[id / share] += 1);
        let (ids, sources) = world.all_to_all(ids, &counts);
        let arriving = (ids.iter().map(|id| id - block.start).collect(), sources);
        Self { world, total, block, leaving: (order, counts), arriving }
    }

    /// From `width` items per owned cell to the same per stored cell.
    pub fn to_stored<T: Equivalence + Copy + Default>(&self, rows: Vec<T>, width: usize) -> Vec<T> {
        self.carry(rows, width, &self.leaving, &self.arriving.0)
    }

    pub fn to_owned<T: Equivalence + Copy + Default>(&self, rows: Vec<T>, width: usize) -> Vec<T> {
        self.carry(rows, width, &self.arriving, &self.leaving.0)
    }

    fn carry<T: Equivalence + Copy + Default>(
        &self,
        mut rows: Vec<T>,
        width: usize,
        (from, counts): &(Vec<usize>, Vec<usize>),
        to: &[usize],
    ) -> Vec<T> {
        gather(&mut rows, width, from.clone());
        let (mut rows, _) = self.world.all_to_all(rows, &counts.iter().map(|count| count * width).collect::<Vec<_>>());
        let mut sources = vec![0; to.len()];
        to.iter().enumerate().for_each(|(source, &place)| sources[place] = source);
        gather(&mut rows, width, sources);
        rows
    }
}

/// Puts row `sources[k]` in place `k`. It goes round each cycle by swaps, since a copy would raise a run's peak memory.
fn gather<T>(rows: &mut [T], width: usize, mut sources: Vec<usize>) {
    for first in 0..sources.len() {
        let mut place = first;
        loop {
            let source = std::mem::replace(&mut sources[place], place);
            if source == first {
                break;
            }
            let (low, high) = rows.split_at_mut(place.max(source) * width);
            low[span(place.min(source), width)].swap_with_slice(&mut high[..width]);
            place = source;
        }
    }
}

/// An open file. Every method is collective, and fails on all ranks or none.
pub struct Writer<'a> {
    world: World,
    path: &'a Path,
    pub file: hdf5::File,
}

/// Writes a file of about `bytes` under another name, and renames it once it is whole; if `durable`, once
/// it is on the disk too.
pub fn write_file(
    world: World,
    path: &Path,
    (bytes, durable): (usize, bool),
    fill: impl FnOnce(&Writer) -> Result<()>,
) -> Result<()> {
    // Open MPI locks a semaphore named after the file. With a fixed name, a killed job would hang the next.
    let partial = folder::partial_path(path, world.broadcast(0, Some(fastrand::u32(..))));
    let write = || {
        // HDF5 does not recover well from a full disk, so find out first.
        world.on_root(|| reserve(&partial, bytes + (1 << 16)).map_err(|error| write_error(path, error)))?;
        let mut options = hdf5::File::with_options();
        if world.size > 1 {
            options.with_fapl(|access| access.mpio(world.raw(), None));
        }
        let writer = Writer {
            world,
            path,
            file: world.agree(options.create(&partial).map_err(|error| write_error(path, error)))?,
        };
        fill(&writer)?;
        if durable {
            writer.check(writer.file.flush())?;
        }
        world.agree(writer.file.close().map_err(|error| write_error(path, error)))?;
        world.on_root(|| publish(&partial, path, durable).map_err(|error| write_error(path, error)))
    };
    write().inspect_err(|_| {
        if world.is_root() {
            let _ = fs::remove_file(&partial);
        }
    })
}

fn reserve(path: &Path, bytes: usize) -> std::io::Result<()> {
    let file = folder::create(path)?;
    // SAFETY: the descriptor is open for writing.
    let status = unsafe { libc::fallocate(file.as_raw_fd(), 0, 0, bytes as libc::off_t) };
    let error = std::io::Error::last_os_error();
    if status != 0 && error.raw_os_error() != Some(libc::EOPNOTSUPP) { Err(error) } else { fs::remove_file(path) }
}

fn publish(partial: &Path, path: &Path, durable: bool) -> std::io::Result<()> {
    let sync = |path: &Path| if durable { fs::File::open(path)?.sync_all() } else { Ok(()) };
    sync(partial)?;
    fs::rename(partial, path)?;
    path.parent().map_or(Ok(()), sync)
}

impl Writer<'_> {
    pub fn check<T>(&self, outcome: hdf5::Result<T>) -> Result<T> {
        self.world.agree(outcome.map_err(|error| write_error(self.path, error)))
    }

    /// Creates a dataset, of which this rank writes `items` from row `first` on.
    pub fn dataset<T: H5Type>(&self, name: &str, shape: &[usize], first: usize, items: &[T]) -> Result<()> {
        let dataset = self.check(self.file.new_dataset::<T>().shape(shape).create(name))?;
        self.check(write_rows(&dataset, first, items, self.world.size > 1))
    }

    /// A list that the first rank has.
    pub fn list<T: H5Type>(&self, name: &str, items: &[T]) -> Result<()> {
        self.dataset(name, &[items.len()], 0, if self.world.is_root() { items } else { &[] })
    }
}

/// The safe interface writes only independently, which is slow on a parallel file system.
fn write_rows<T: H5Type>(dataset: &Dataset, first: usize, items: &[T], collective: bool) -> hdf5::Result<()> {
    let mut count: Vec<u64> = dataset.shape().iter().map(|&extent| extent as u64).collect();
    count[0] = items.len() as u64 / count[1..].iter().product::<u64>();
    let mut start = vec![0; count.len()];
    start[0] = first as u64;
    let (in_file, in_memory, kind) = (dataset.space()?, Dataspace::try_new(items.len())?, Datatype::from_type::<T>()?);
    // SAFETY: the identifiers are alive, and HDF5 checks that both selections have `items.len()` items.
    let status = hdf5::sync::sync(|| unsafe {
        if items.is_empty() {
            h5s::H5Sselect_none(in_file.id());
        } else {
            h5s::H5Sselect_hyperslab(in_file.id(), h5s::H5S_SELECT_SET, start.as_ptr(), null(), count.as_ptr(), null());
        }
        let transfer = h5p::H5Pcreate(*hdf5::globals::H5P_DATASET_XFER);
        if collective {
            h5p::H5Pset_dxpl_mpio(transfer, h5p::H5FD_mpio_xfer_t::H5FD_MPIO_COLLECTIVE);
        }
        let status =
            h5d::H5Dwrite(dataset.id(), kind.id(), in_memory.id(), in_file.id(), transfer, items.as_ptr().cast());
        h5p::H5Pclose(transfer);
        status
    });
    if status < 0 { Err("the data could not be written".into()) } else { Ok(()) }
}

/// Why a file did not open.
pub enum Unopened {
    /// The system refused, so the file may well be sound. It holds the cause and the fix.
    Refused(String),
    Damaged(hdf5::Error),
}

/// Opens a file to read. It involves no other rank.
pub fn open(path: &Path) -> Result<hdf5::File, Unopened> {
    hdf5::File::open(path).map_err(|error| {
        // HDF5 passes on the failure of a system call only as text.
        let text = error.to_string();
        let Some((call, rest)) = text.split_once("errno = ") else { return Unopened::Damaged(error) };
        let number = rest.split(',').next().and_then(|number| number.parse().ok());
        let cause = number.map_or(text.clone(), |number| std::io::Error::from_raw_os_error(number).to_string());
        Unopened::Refused(if call.contains("unable to lock") {
            format!("locking it failed: {cause}; set HDF5_USE_FILE_LOCKING=FALSE")
        } else {
            format!("{cause}; make it readable from every node")
        })
    })
}

/// This rank's rows of a table of numbers with `width` columns. It involves no other rank.
pub fn read_rows(file: &hdf5::File, name: &str, shuffle: &Shuffle, width: usize) -> Result<Vec<f64>> {
    let read = || -> hdf5::Result<Vec<f64>> {
        let dataset = file.dataset(name)?;
        if dataset.shape() != [shuffle.total, width] {
            return Err(format!("{name} has the wrong shape").into());
        }
        if shuffle.block.is_empty() {
            return Ok(Vec::new());
        }
        Ok(dataset.read_slice_2d::<f64, _>((shuffle.block.clone(), ..))?.into_iter().collect())
    };
    read().map_err(|error| Error::Input(error.to_string()))
}

/// Rows of one rank's cells from batches: `lanes(batch)` gives the columns.
pub fn unbatch<L: std::ops::Deref<Target = [crate::simd::Lane]>>(
    space: &Space,
    lanes: impl Fn(usize) -> L,
) -> Vec<f64> {
    let mut rows = Vec::new();
    for batch in space.batches() {
        let columns = lanes(batch);
        rows.reserve_exact(if batch == 0 { columns.len() * space.cells.len() } else { 0 });
        (0..space.cells_of(batch).len()).for_each(|lane| rows.extend(columns.iter().map(|column| column[lane])));
    }
    rows
}

#[cfg(test)]
mod tests {
    #[test]
    fn rows_are_gathered_as_a_copy_would_have_them() {
        let mut random = fastrand::Rng::with_seed(1);
        for count in 0..40 {
            let (mut rows, mut sources): (Vec<_>, Vec<_>) = ((0..3 * count).collect(), (0..count).collect());
            random.shuffle(&mut sources);
            let expected: Vec<_> = sources.iter().flat_map(|source| 3 * source..3 * source + 3).collect();
            super::gather(&mut rows, 3, sources);
            assert_eq!(rows, expected);
        }
    }
}
