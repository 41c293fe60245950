//! How much memory each rank may use: its share of the machine and of its control groups, within its own limits.

use super::World;
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{fmt, fs};

/// What every rank may use. It prints as "4.0 GB (the machine's 16.0 GB, shared by 4 ranks)".
#[derive(Clone, Debug, PartialEq)]
pub struct Allowance {
    pub bytes: f64,
    /// The limit that binds, for a message.
    pub limit: String,
}

impl fmt::Display for Allowance {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} ({})", show(self.bytes), self.limit)
    }
}

/// Collective, and the same on all ranks: the least that any of them may use.
pub fn allowed_memory(world: World) -> Allowance {
    tightest(&world.all_gather(&limits(Path::new("/"), physical_memory())))
}

/// The most bytes that this process has held so far.
pub fn peak_memory() -> f64 {
    1024.0 * number_after(&read(Path::new("/proc/self/status")), "VmHWM:").unwrap_or(f64::NAN)
}

/// On the first line that starts with `label`.
pub(super) fn number_after(text: &str, label: &str) -> Option<f64> {
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// One bound on one rank.
#[derive(Serialize, Deserialize)]
struct Limit {
    bytes: f64,
    name: String,
    /// The same for all ranks that draw on it; `None` if each has its own.
    pool: Option<String>,
}

/// From the limits of each rank.
fn tightest(ranks: &[Vec<Limit>]) -> Allowance {
    let mut sharers = HashMap::new();
    for pool in ranks.iter().flatten().filter_map(|limit| limit.pool.as_ref()) {
        *sharers.entry(pool).or_insert(0u32) += 1;
    }
    let count = |limit: &Limit| limit.pool.as_ref().map_or(1, |pool| sharers[pool]);
    let per_rank = |limit: &Limit| limit.bytes / f64::from(count(limit));
    let least =
        ranks.iter().flatten().min_by(|a, b| per_rank(a).total_cmp(&per_rank(b))).expect("a machine has a size");
    let limit = match count(least) {
        1 => least.name.clone(),
        count => format!("{}, shared by {count} ranks", least.name),
    };
    Allowance { bytes: per_rank(least), limit }
}

/// This process's limits, from the system's files under `root`. A file that is missing sets none.
fn limits(root: &Path, physical: f64) -> Vec<Limit> {
    // Unlike the host's name, this is the same in all containers on a machine.
    let machine = read(&root.join("proc/sys/kernel/random/boot_id"));
    let name = format!("the machine's {}", show(physical));
    let mut limits = vec![Limit { bytes: physical, name, pool: Some(machine.clone()) }];
    limits.extend(group_files(root).iter().filter_map(|file| group_limit(file, &machine)));
    limits.extend(process_limit(root, "-v", "Max address space", "VmSize:"));
    limits.extend(process_limit(root, "-d", "Max data size", "VmData:"));
    // Version 1 of control groups writes "no limit" as a huge number.
    limits.retain(|limit| limit.bytes <= physical);
    limits
}

/// The files that may hold a limit, for this process's control groups and all above them.
pub(super) fn group_files(root: &Path) -> Vec<PathBuf> {
    let (groups, mounts) = (read(&root.join("proc/self/cgroup")), read(&root.join("proc/self/mountinfo")));
    let mut files = Vec::new();
    for line in groups.lines() {
        let [_, controllers, group] = line.splitn(3, ':').collect::<Vec<_>>()[..] else { continue };
        let (kind, file) = match controllers {
            "" => ("cgroup2", "memory.max"),
            _ if names_memory(controllers) => ("cgroup", "memory.limit_in_bytes"),
            _ => continue,
        };
        if let Some((mount, inside)) = mounts.lines().find_map(|mount| locate(mount, kind, Path::new(group))) {
            files.extend(inside.ancestors().map(|folder| root.join(mount).join(folder).join(file)));
        }
    }
    files
}

/// If this line of `mountinfo` shows the group: the mount point, and the group's folder in it. Both are relative.
fn locate<'a>(mount: &'a str, kind: &str, group: &'a Path) -> Option<(&'a str, &'a Path)> {
    let (place, system) = mount.split_once(" - ")?;
    let [_, _, _, top, point, ..] = place.split(' ').collect::<Vec<_>>()[..] else { return None };
    let [own_kind, _, options] = system.split(' ').collect::<Vec<_>>()[..] else { return None };
    // A container mounts only its own branch of the hierarchy.
    let inside = group.strip_prefix(top).ok()?;
    (own_kind == kind && (kind == "cgroup2" || names_memory(options))).then(|| (point.trim_start_matches('/'), inside))
}

fn names_memory(list: &str) -> bool {
    list.split(',').any(|name| name == "memory")
}

fn group_limit(file: &Path, machine: &str) -> Option<Limit> {
    let bytes = read(file).trim().parse().ok()?;
    // In containers, different groups can have the same path.
    let folder = fs::metadata(file.parent()?).ok()?;
    let pool = Some(format!("{machine}{}:{}", folder.dev(), folder.ino()));
    Some(Limit { bytes, name: format!("the {} that the job or container is given", show(bytes)), pool })
}

/// A `ulimit`, less what already counts against it: libraries map far more than they ever touch.
fn process_limit(root: &Path, flag: &str, limit_label: &str, used_label: &str) -> Option<Limit> {
    let number = |file: &str, label: &str| number_after(&read(&root.join(file)), label);
    let most = number("proc/self/limits", limit_label)?;
    let used = 1024.0 * number("proc/self/status", used_label).unwrap_or(0.0);
    let name = format!("the {} of ulimit {flag}, less {} already mapped", show(most), show(used));
    Some(Limit { bytes: (most - used).max(0.0), name, pool: None })
}

pub(super) fn physical_memory() -> f64 {
    // SAFETY: sysconf only reads system constants.
    unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) as f64 * libc::sysconf(libc::_SC_PAGESIZE) as f64 }
}

pub(super) fn read(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

pub(super) fn show(bytes: f64) -> String {
    if bytes < 1e9 { format!("{:.0} MB", bytes / 1e6) } else { format!("{:.1} GB", bytes / 1e9) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tempfile::TempDir;

    const UNIFIED: &str = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n";

    /// The files of a machine with 64 GB.
    struct Machine(TempDir);

    impl Machine {
        fn new(name: &str) -> Self {
            let machine = Self(TempDir::new().unwrap());
            machine.write("proc/sys/kernel/random/boot_id", name);
            machine
        }

        fn write(&self, name: &str, text: &str) {
            let path = self.0.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }

        /// A rank in these control groups.
        fn rank(&self, groups: &str) -> Vec<Limit> {
            self.write("proc/self/cgroup", groups);
            limits(self.0.path(), 64e9)
        }
    }

    #[test]
    fn the_fullest_machine_binds() {
        let (first, second) = (Machine::new("first"), Machine::new("second"));
        let allowance = tightest(&[first.rank(""), second.rank(""), second.rank("")]);
        assert_eq!(allowance.to_string(), "32.0 GB (the machine's 64.0 GB, shared by 2 ranks)");
    }

    #[test]
    fn a_group_is_shared_by_the_ranks_below_it() {
        let machine = Machine::new("node");
        machine.write("proc/self/mountinfo", UNIFIED);
        machine.write("sys/fs/cgroup/job/memory.max", "9000000000\n");
        machine.write("sys/fs/cgroup/job/step/memory.max", "max\n");
        machine.write("sys/fs/cgroup/job/step/task_0/memory.max", "4000000000\n");
        let ranks = |count| (0..count).map(|task| machine.rank(&format!("0::/job/step/task_{task}\n")));
        assert_eq!(tightest(&ranks(2).collect::<Vec<_>>()).bytes, 4e9);
        let allowance = tightest(&ranks(3).chain([machine.rank("0::/elsewhere\n")]).collect::<Vec<_>>());
        assert_eq!(allowance.to_string(), "3.0 GB (the 9.0 GB that the job or container is given, shared by 3 ranks)");
    }

    #[test]
    fn version_1_is_found_in_a_containers_branch() {
        let machine = Machine::new("node");
        machine.write(
            "proc/self/mountinfo",
            "33 32 0:30 /docker/a /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n\
             36 32 0:33 /docker/a /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n",
        );
        machine.write("sys/fs/cgroup/memory/inner/memory.limit_in_bytes", "9223372036854771712\n");
        let groups = "5:cpu:/docker/a\n4:memory:/docker/a/inner\n0::/\n";
        assert_eq!(tightest(&[machine.rank(groups)]).bytes, 64e9);
        machine.write("sys/fs/cgroup/memory/memory.limit_in_bytes", "500000000\n");
        assert_eq!(tightest(&[machine.rank(groups)]).bytes, 5e8);
    }

    #[test]
    fn ulimits_count_what_is_mapped_and_are_not_shared() {
        let machine = Machine::new("node");
        machine.write("proc/self/status", "VmPeak:\t 9000000 kB\nVmSize:\t 1000000 kB\nVmData:\t  100000 kB\n");
        let allowance = |data: &str, space: &str| {
            let table =
                format!("Max data size  {data}  unlimited  bytes\nMax address space  {space}  unlimited  bytes\n");
            machine.write("proc/self/limits", &table);
            tightest(&[machine.rank(""), machine.rank("")])
        };
        assert_eq!(allowance("unlimited", "unlimited").bytes, 32e9);
        let both = allowance("2500000000", "3024000000");
        assert_eq!(both.to_string(), "2.0 GB (the 3.0 GB of ulimit -v, less 1.0 GB already mapped)");
        assert_eq!(allowance("502400000", "3024000000").bytes, 4e8);
        assert_eq!(allowance("1000", "unlimited").bytes, 0.0);
    }
}
