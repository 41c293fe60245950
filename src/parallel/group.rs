//! How full the control groups are that this process is in, and ending all ranks from one.

use super::World;
use super::memory::{group_files, number_after, physical_memory, read, show};
use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

pub struct Group {
    pub limit: f64,
    /// For a message.
    pub name: String,
    statistics: File,
    /// Of its lines on memory that no file backs.
    labels: [&'static str; 2],
}

impl Group {
    /// Those whose limit is final, since they cannot swap.
    pub fn without_swap() -> Vec<Self> {
        Self::under(Path::new("/"), physical_memory())
    }

    fn under(root: &Path, physical: f64) -> Vec<Self> {
        let has_swap = number_after(&read(&root.join("proc/meminfo")), "SwapTotal:") != Some(0.0);
        let group = |file: &Path| {
            let beside = |name: &str| number_after(&read(&file.with_file_name(name)), "");
            let limit = number_after(&read(file), "").filter(|&limit| limit < physical)?;
            let (swap, labels) = if file.ends_with("memory.max") {
                (beside("memory.swap.max"), ["anon ", "shmem "])
            } else {
                (beside("memory.memsw.limit_in_bytes").map(|both| both - limit), ["total_rss ", "total_shmem "])
            };
            let statistics = File::open(file.with_file_name("memory.stat")).ok()?;
            let name = format!("the {} that the job or container is given", show(limit));
            (!has_swap || swap == Some(0.0)).then_some(Self { limit, name, statistics, labels })
        };
        group_files(root).iter().filter_map(|file| group(file)).collect()
    }

    /// The bytes that the system cannot take back. It allocates nothing.
    pub fn used(&self) -> f64 {
        let mut bytes = [0; 8192];
        let length = self.statistics.read_at(&mut bytes, 0).unwrap_or(0);
        let text = str::from_utf8(&bytes[..length]).unwrap_or_default();
        self.labels.iter().filter_map(|label| number_after(text, label)).sum()
    }
}

impl World {
    /// Ends every rank, from any one of them.
    pub fn abort(self, status: u8) -> ! {
        if self.size > 1 {
            SimpleCommunicator::world().abort(status.into());
        }
        // SAFETY: it only ends the process. The libraries' exit handlers might write to files that are half made.
        unsafe { libc::_exit(status.into()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::fs;

    #[test]
    fn only_memory_without_a_file_counts_and_only_where_it_cannot_be_swapped() {
        let root = tempfile::tempdir().unwrap();
        let write = |name: &str, text: &str| {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        };
        write("proc/self/cgroup", "0::/job/step\n");
        write("proc/self/mountinfo", "30 23 0:26 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw\n");
        write("proc/meminfo", "SwapCached: 0 kB\nSwapTotal: 8000000 kB\n");
        write("sys/fs/cgroup/job/memory.max", "9000\n");
        write("sys/fs/cgroup/job/memory.stat", "anon_thp 7\nanon 5000\nfile 3900\nshmem 100\n");
        write("sys/fs/cgroup/job/step/memory.max", "max\n");
        assert!(Group::under(root.path(), 64e9).is_empty());

        write("sys/fs/cgroup/job/memory.swap.max", "0\n");
        let [group] = &Group::under(root.path(), 64e9)[..] else { panic!("one group has a limit") };
        assert_eq!((group.limit, group.used()), (9000.0, 5100.0));
        write("sys/fs/cgroup/job/memory.stat", "anon 8000\nfile 0\nshmem 0\n");
        assert_eq!(group.used(), 8000.0);
    }
}
