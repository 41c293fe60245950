//! METIS: the partition of the mesh, and the elimination order of the direct solver.

use super::holding_sigterm;
use crate::error::{Error, Result};
use metis_sys::idx_t as Idx;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::stdout;
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::ptr::null_mut;

const OPTIONS: usize = metis_sys::METIS_NOPTIONS as usize;

/// How far a part may exceed the mean so that heavy links stay whole.
const MOST_IMBALANCE: f64 = 0.05;
/// The same for vital links, which are worth more than the balance. It comes to that with few chains per rank.
const VITAL_IMBALANCE: f64 = 0.5;

struct Effort {
    /// Each bisection is the best of this many.
    attempts: Idx,
    imbalance: f64,
}

/// An undirected graph in compressed rows, without loops or repeated links.
pub struct Graph {
    starts: Vec<Idx>,
    links: Vec<Idx>,
}

impl Graph {
    pub fn new<I: IntoIterator<Item = usize>>(vertices: usize, neighbours: impl Fn(usize) -> I) -> Self {
        let mut graph = Self { starts: vec![0], links: Vec::new() };
        for vertex in 0..vertices {
            let first = graph.links.len();
            for neighbour in neighbours(vertex) {
                if neighbour != vertex && !graph.links[first..].contains(&(neighbour as Idx)) {
                    graph.links.push(neighbour as Idx);
                }
            }
            graph.starts.push(graph.links.len() as Idx);
        }
        graph
    }

    fn len(&self) -> usize {
        self.starts.len() - 1
    }

    fn row(&self, vertex: usize) -> Range<usize> {
        self.starts[vertex] as usize..self.starts[vertex + 1] as usize
    }

    /// The two ends of each link, once in each direction.
    fn ends(&self) -> impl Iterator<Item = [usize; 2]> {
        (0..self.len())
            .flat_map(|vertex| self.links[self.row(vertex)].iter().map(move |&other| [vertex, other as usize]))
    }

    /// The part of each vertex. Recursive bisection numbers the parts as [`rank_tree`] expects.
    ///
    /// `weight` is the cost of cutting a link: the same in both directions, and 1 for an ordinary one. Links
    /// above the first of the weights `vital` are not cut if that can be helped; failing that, those above the next.
    pub fn partition(&self, parts: usize, weight: impl Fn([usize; 2]) -> f64, vital: &[f64]) -> Result<Vec<u32>> {
        if parts == 1 || self.len() < 2 * parts {
            return Ok((0..self.len()).map(|vertex| (vertex * parts / self.len()) as u32).collect());
        }
        let cap = weight_cap(self.links.len());
        let weights: Vec<Idx> = self.ends().map(|ends| (weight(ends) as Idx).clamp(1, cap)).collect();
        let heavy_cuts = |owners: &[u32]| -> Idx {
            let cut = self.ends().zip(&weights).filter(|&([a, b], &weight)| weight > 1 && owners[a] != owners[b]);
            cut.map(|(_, weight)| weight).sum()
        };
        let quick = self.bisect(parts, (&weights, None), Effort { attempts: 1, imbalance: 0.0 })?;
        if heavy_cuts(&quick) == 0 {
            return Ok(quick);
        }
        // Time and balance are given up only where that saves heavy links.
        let careful = self.bisect(parts, (&weights, None), Effort { attempts: 4, imbalance: MOST_IMBALANCE })?;
        let is_better = heavy_cuts(&careful) < heavy_cuts(&quick) && imbalance(&careful, parts) <= MOST_IMBALANCE;
        let balanced = if is_better { careful } else { quick };
        for &least in vital {
            let is_vital = |ends: [usize; 2]| weight(ends) > least;
            if !self.ends().any(|[a, b]| balanced[a] != balanced[b] && is_vital([a, b])) {
                break;
            }
            let whole = self.partition_groups(parts, &weights, &self.groups(is_vital))?;
            if let Some(whole) = whole.filter(|whole| imbalance(whole, parts) <= VITAL_IMBALANCE) {
                return Ok(whole);
            }
        }
        Ok(balanced)
    }

    /// The same for vertices of these sizes, with links that are all alike.
    pub fn partition_sized(&self, parts: usize, sizes: &[usize]) -> Result<Vec<u32>> {
        if parts <= 1 || self.len() < 2 * parts {
            return Ok((0..self.len()).map(|vertex| (vertex * parts / self.len()) as u32).collect());
        }
        let sizes: Vec<Idx> = sizes.iter().map(|&size| size as Idx).collect();
        // Where one vertex outweighs several parts, some stay empty. That does no harm, but METIS prints about it.
        silently(|| {
            self.bisect(parts, (&vec![1; self.links.len()], Some(&sizes)), Effort { attempts: 1, imbalance: 0.5 })
        })
    }

    /// The connected piece that each vertex is in, under the links that are vital. Pieces are numbered from 0.
    fn groups(&self, is_vital: impl Fn([usize; 2]) -> bool) -> Vec<Idx> {
        let (mut groups, mut count, mut front) = (vec![-1; self.len()], 0, Vec::new());
        for seed in 0..self.len() {
            count += Idx::from(groups[seed] < 0);
            front.push(seed);
            while let Some(vertex) = front.pop() {
                if groups[vertex] < 0 {
                    groups[vertex] = count - 1;
                    let others = self.links[self.row(vertex)].iter().map(|&other| other as usize);
                    front.extend(others.filter(|&other| is_vital([vertex, other])));
                }
            }
        }
        groups
    }

    /// Partitions the graph in which each group is one vertex, unless there are too few groups.
    fn partition_groups(&self, parts: usize, weights: &[Idx], groups: &[Idx]) -> Result<Option<Vec<u32>>> {
        if groups.iter().max().is_none_or(|&last| last as usize + 1 < 2 * parts) {
            return Ok(None);
        }
        let mut vertices: Vec<u32> = (0..self.len() as u32).collect();
        vertices.sort_by_key(|&vertex| groups[vertex as usize]);
        let (mut contracted, mut sizes, mut sums) =
            (Self { starts: vec![0], links: Vec::new() }, Vec::new(), Vec::new());
        for members in vertices.chunk_by(|&a, &b| groups[a as usize] == groups[b as usize]) {
            let mut row = BTreeMap::<Idx, Idx>::new();
            for link in members.iter().flat_map(|&vertex| self.row(vertex as usize)) {
                *row.entry(groups[self.links[link] as usize]).or_default() += weights[link];
            }
            row.remove(&groups[members[0] as usize]);
            contracted.links.extend(row.keys());
            contracted.starts.push(contracted.links.len() as Idx);
            sums.extend(row.values());
            sizes.push(members.len() as Idx);
        }
        let owners =
            contracted.bisect(parts, (&sums, Some(&sizes)), Effort { attempts: 4, imbalance: MOST_IMBALANCE })?;
        Ok(Some(groups.iter().map(|&group| owners[group as usize]).collect()))
    }

    fn bisect(&self, parts: usize, (weights, sizes): (&[Idx], Option<&[Idx]>), effort: Effort) -> Result<Vec<u32>> {
        // METIS allows the imbalance anew at each level, where it compounds, and takes it in thousandths.
        let levels = f64::from(parts.next_power_of_two().ilog2());
        let per_level = (1.0 + effort.imbalance).powf(1.0 / levels) - 1.0;
        // -1 asks for the default.
        let mut options: [Idx; OPTIONS] = [-1; OPTIONS];
        options[metis_sys::moptions_et_METIS_OPTION_UFACTOR as usize] = ((1000.0 * per_level) as Idx).max(1);
        options[metis_sys::moptions_et_METIS_OPTION_NCUTS as usize] = effort.attempts;
        let (mut count, mut constraints, mut parts, mut cut) = (self.len() as Idx, 1, parts as Idx, 0);
        let mut owners = vec![0; self.len()];
        // SAFETY: the arrays form a valid graph, which METIS only reads, and the output has one entry per vertex.
        let status = holding_sigterm(|| unsafe {
            metis_sys::METIS_PartGraphRecursive(
                &mut count,
                &mut constraints,
                self.starts.as_ptr().cast_mut(),
                self.links.as_ptr().cast_mut(),
                sizes.map_or(null_mut(), |sizes| sizes.as_ptr().cast_mut()),
                null_mut(),
                weights.as_ptr().cast_mut(),
                &mut parts,
                null_mut(),
                null_mut(),
                options.as_mut_ptr(),
                &mut cut,
                owners.as_mut_ptr(),
            )
        });
        match status {
            metis_sys::rstatus_et_METIS_OK => Ok(owners.into_iter().map(|part| part as u32).collect()),
            metis_sys::rstatus_et_METIS_ERROR_MEMORY => Err(Error::Run(
                "METIS ran out of memory while partitioning: give a coarser mesh and set mesh.refine".into(),
            )),
            _ => Err(Error::Run(format!("METIS could not partition the mesh (status {status})"))),
        }
    }

    /// The vertices in an order of elimination that keeps fill low.
    pub fn nested_dissection(mut self) -> Vec<usize> {
        let mut count = self.len() as Idx;
        let mut order: Vec<Idx> = (0..count).collect();
        if !self.links.is_empty() {
            let mut inverse = order.clone();
            // SAFETY: the arrays form a valid graph, and both outputs have one entry per vertex.
            let status = holding_sigterm(|| unsafe {
                let (starts, links) = (self.starts.as_mut_ptr(), self.links.as_mut_ptr());
                metis_sys::METIS_NodeND(
                    &mut count,
                    starts,
                    links,
                    null_mut(),
                    null_mut(),
                    order.as_mut_ptr(),
                    inverse.as_mut_ptr(),
                )
            });
            if status != metis_sys::rstatus_et_METIS_OK {
                // It ran out of memory. Any order is right, and the factor will find that there is none.
                return (0..self.len()).collect();
            }
        }
        order.into_iter().map(|vertex| vertex as usize).collect()
    }
}

/// Drops what a C library prints to the standard output meanwhile.
fn silently<T>(task: impl FnOnce() -> T) -> T {
    // Other threads, such as those of tests, wait to print.
    let _turn = stdout().lock();
    let redirect = |target: BorrowedFd| {
        // SAFETY: both descriptors are open, and a null pointer flushes every C stream.
        unsafe { (libc::fflush(null_mut()), libc::dup2(target.as_raw_fd(), libc::STDOUT_FILENO)) };
    };
    let (Ok(own), Ok(nowhere)) = (stdout().as_fd().try_clone_to_owned(), File::create("/dev/null")) else {
        return task();
    };
    redirect(nowhere.as_fd());
    let outcome = task();
    redirect(own.as_fd());
    outcome
}

/// The heaviest that `links` links may be. METIS adds them all up, and doubles sums, in integers of 32 bits or more.
fn weight_cap(links: usize) -> Idx {
    (i32::MAX as usize / 2 / links.max(1)).clamp(1, 10_000) as Idx
}

/// How far the largest part exceeds the mean, as a fraction.
pub(super) fn imbalance(owners: &[u32], parts: usize) -> f64 {
    let mut sizes = vec![0; parts];
    owners.iter().for_each(|&part| sizes[part as usize] += 1);
    (sizes.into_iter().fold(0, usize::max) * parts) as f64 / owners.len() as f64 - 1.0
}

/// The width of METIS's integers is chosen when it is built, and the library that is loaded may not be the one
/// whose header was compiled in. It would then misread every array.
pub(super) fn check_metis() -> Result<()> {
    // It sets each option to -1, so the bytes that change give the width. There is room to spare.
    let mut options = [0u64; 4 * OPTIONS];
    // SAFETY: the array is aligned and long enough for either width.
    unsafe { metis_sys::METIS_SetDefaultOptions(options.as_mut_ptr().cast()) };
    let bits = options.iter().map(|word| word.count_ones()).sum::<u32>() / OPTIONS as u32;
    if bits == Idx::BITS {
        return Ok(());
    }
    Err(Error::Run(format!(
        "the METIS library has {bits}-bit integers, but stagflow was built for {}-bit ones: load the METIS that it was built with, or build it again with this one's metis.h in CPATH",
        Idx::BITS
    )))
}

/// The place of `rank` in the bisection tree of `ranks`: the ranks that report to it, nearest first,
/// and the one it reports to.
pub fn rank_tree(rank: usize, mut ranks: Range<usize>) -> (Vec<usize>, Option<usize>) {
    let (mut children, mut parent) = (Vec::new(), None);
    while ranks.len() > 1 {
        let middle = ranks.start + ranks.len() / 2;
        if rank == ranks.start {
            children.insert(0, middle);
        } else if rank == middle {
            parent = Some(ranks.start);
        }
        ranks = if rank < middle { ranks.start..middle } else { middle..ranks.end };
    }
    (children, parent)
}

/// The first rank of the branch of that tree that has `rank`, after so many bisections.
pub fn rank_branch(rank: usize, mut ranks: Range<usize>, depth: u32) -> usize {
    for _ in 0..depth {
        let middle = ranks.start + ranks.len() / 2;
        ranks = if rank < middle { ranks.start..middle } else { middle..ranks.end };
    }
    ranks.start
}

#[cfg(test)]
mod tests {
    use super::weight_cap;

    #[test]
    fn the_weights_of_the_largest_mesh_cannot_overflow() {
        for links in [10, 1_000_000, 4 * crate::mesh::MAX_CELLS] {
            let cap = weight_cap(links) as usize;
            assert!(cap > 1 && 2 * cap * links <= i32::MAX as usize, "{cap} for {links} links");
        }
    }
}
