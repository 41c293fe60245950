//! An HDF5 file without its datasets' contents, which HDF5 lays out in memory.
//!
//! HDF5 never writes to the disk itself, since it does not survive a failure there: it loses some errors, and a file
//! that failed to close crashes it later.

use hdf5::H5Type;
use hdf5::dataset::{AllocTime, FillTime};
use hdf5::file::FileCloseDegree;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::fs::FileExt;

pub struct Skeleton {
    /// A sparse file, so the contents take no memory. HDF5's own driver for memory would allocate them.
    memory: File,
    /// The bytes that are left for each dataset.
    holes: Vec<Range<u64>>,
}

impl Skeleton {
    /// With HDF5's view of it.
    pub fn new() -> io::Result<(Self, hdf5::File)> {
        // SAFETY: the name is a C string, and a new descriptor has no other owner. Old C libraries lack this call.
        let memory = match unsafe { libc::syscall(libc::SYS_memfd_create, c"skeleton".as_ptr(), libc::MFD_CLOEXEC) } {
            -1 => return Err(io::Error::last_os_error()),
            descriptor => unsafe { File::from_raw_fd(descriptor as i32) },
        };
        // The default driver would follow this link, which leads to no path.
        let file = hdf5::File::with_options()
            .with_fapl(|access| access.stdio().fclose_degree(FileCloseDegree::Semi))
            .create(format!("/proc/self/fd/{}", memory.as_raw_fd()))?;
        Ok((Self { memory, holes: Vec::new() }, file))
    }

    /// Adds a contiguous dataset. Returns where it starts, if it `takes_room` and is not empty.
    pub fn add<T: H5Type>(
        &mut self,
        file: &hdf5::File,
        name: &str,
        shape: &[usize],
        takes_room: bool,
    ) -> hdf5::Result<Option<u64>> {
        let when = if takes_room { AllocTime::Early } else { AllocTime::Late };
        let builder = file.new_dataset::<T>().no_chunk().alloc_time(Some(when)).fill_time(FillTime::Never);
        let dataset = builder.shape(shape).create(name)?;
        let start = dataset.offset();
        self.holes.extend(start.map(|start| start..start + dataset.storage_size()));
        Ok(start)
    }

    /// Closes it. Returns what lies before, between and after the holes, each part with its place.
    pub fn parts(mut self, file: hdf5::File) -> io::Result<Vec<(u64, Vec<u8>)>> {
        file.close()?;
        let (length, mut place) = (self.memory.metadata()?.len(), 0);
        self.holes.sort_by_key(|hole| hole.start);
        self.holes.push(length..length);
        let before = |hole: &Range<u64>| {
            let start = std::mem::replace(&mut place, hole.end);
            let mut bytes = vec![0; (hole.start - start) as usize];
            self.memory.read_exact_at(&mut bytes, start).map(|()| (start, bytes))
        };
        self.holes.iter().map(before).collect()
    }
}
