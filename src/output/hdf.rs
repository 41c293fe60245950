//! Collective HDF5 files whose datasets go cell by cell in the mesh's own order, whatever the
//! partition. Each rank reads or writes one block of consecutive cells.

mod shared;
mod skeleton;

use super::write_error;
use crate::error::{Error, Result};
use crate::parallel::World;
use crate::space::{Space, span};
use bytemuck::{NoUninit, cast_slice};
use hdf5::H5Type;
use mpi::traits::Equivalence;
use shared::SharedFile;
use skeleton::Skeleton;
use std::cell::RefCell;
use std::ops::Range;
use std::path::Path;

/// Room for what HDF5 adds to a dataset, in bytes.
const OVERHEAD: u64 = 1 << 13;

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

    /// The rank that stores a cell.
    pub fn holder(&self, cell: usize) -> usize {
        cell / self.total.div_ceil(self.world.size)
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
    /// For groups and attributes. Each rank has one, and the first rank's is stored.
    pub file: hdf5::File,
    skeleton: RefCell<Skeleton>,
    target: RefCell<SharedFile<'a>>,
}

/// Writes a file of about `bytes` under another name, and renames it once it is whole and on the disk. One that
/// is to replace others must also `read_back` as it was written.
pub fn write_file(
    world: World,
    path: &Path,
    (bytes, read_back): (usize, bool),
    fill: impl FnOnce(&Writer) -> Result<()>,
) -> Result<()> {
    let target = SharedFile::create(world, path, bytes as u64 + 8 * OVERHEAD, read_back)?.into();
    let (skeleton, file) = world.agree(Skeleton::new().map_err(|error| write_error(path, error)))?;
    let writer = Writer { world, path, file, skeleton: skeleton.into(), target };
    fill(&writer)?;
    writer.make_room(0)?;
    let mut target = writer.target.into_inner();
    let parts = writer.skeleton.into_inner().parts(writer.file);
    let parts = world.agree(parts.map_err(|error| write_error(path, error)))?;
    target.write(parts.iter().filter(|_| world.is_root()).map(|(place, bytes)| (*place, &bytes[..])))?;
    target.publish(parts.last().map_or(0, |(place, bytes)| place + bytes.len() as u64))
}

impl Writer<'_> {
    pub fn check<T>(&self, outcome: hdf5::Result<T>) -> Result<T> {
        self.world.agree(outcome.map_err(|error| write_error(self.path, error)))
    }

    /// Creates a dataset, of which this rank writes `items` from row `first` on.
    pub fn dataset<T: H5Type + NoUninit>(&self, name: &str, shape: &[usize], first: usize, items: &[T]) -> Result<()> {
        let (row, bytes) = (size_of::<T>() * shape[1..].iter().product::<usize>(), cast_slice::<T, u8>(items));
        assert!(bytes.is_empty() || first * row + bytes.len() <= shape[0] * row, "{name} has too few rows");
        self.make_room(shape[0] * row)?;
        let start = self.check(self.skeleton.borrow_mut().add::<T>(&self.file, name, shape, self.world.is_root()))?;
        let start = self.world.broadcast(0, Some(start));
        self.target.borrow_mut().write(start.map(|start| (start + (first * row) as u64, bytes)))
    }

    /// A list that the first rank has.
    pub fn list<T: H5Type + NoUninit>(&self, name: &str, items: &[T]) -> Result<()> {
        let length = self.world.broadcast(0, Some(items.len()));
        self.dataset(name, &[length], 0, if self.world.is_root() { items } else { &[] })
    }

    /// The disk comes first, since a limit on the size of files holds for the skeleton too.
    fn make_room(&self, bytes: usize) -> Result<()> {
        let length = self.world.broadcast(0, Some(self.file.size()));
        self.target.borrow_mut().grow_to(length + bytes as u64 + OVERHEAD)
    }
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
    use crate::parallel::World;

    #[test]
    fn a_file_may_outgrow_its_estimate_and_hold_empty_datasets() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("many.h5");
        let items = |index: usize| (0..index * index).map(|item| (index + item) as f64).collect::<Vec<_>>();
        super::write_file(World::ALONE, &path, (0, true), |writer| {
            (0..100).try_for_each(|index| writer.dataset(&format!("group/{index}"), &[index; 2], 0, &items(index)))
        })
        .unwrap();
        let file = hdf5::File::open(&path).unwrap();
        for index in 0..100 {
            assert_eq!(file.dataset(&format!("group/{index}")).unwrap().read_raw::<f64>().unwrap(), items(index));
        }
        assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 1);
    }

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
