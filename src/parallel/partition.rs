//! METIS: the partition of the mesh, and the elimination order of the direct solver.

use crate::error::{Error, Result};
use metis::Idx;
use std::ops::Range;
use std::ptr::null_mut;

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

    /// The part of each vertex. Recursive bisection numbers the parts as [`rank_tree`] expects.
    pub fn partition(&self, parts: usize) -> Result<Vec<usize>> {
        if parts == 1 || self.len() < 2 * parts {
            return Ok((0..self.len()).map(|vertex| vertex * parts / self.len()).collect());
        }
        let failed = |error: &dyn std::fmt::Display| Error::Run(format!("METIS could not partition the mesh: {error}"));
        let mut part = vec![0; self.len()];
        metis::Graph::new(1, parts as Idx, &self.starts, &self.links)
            .map_err(|error| failed(&error))?
            .part_recursive(&mut part)
            .map_err(|error| failed(&error))?;
        Ok(part.into_iter().map(|part| part as usize).collect())
    }

    /// The vertices in an order of elimination that keeps fill low.
    pub fn nested_dissection(mut self) -> Vec<usize> {
        let mut count = self.len() as Idx;
        let mut order: Vec<Idx> = (0..count).collect();
        if !self.links.is_empty() {
            let mut inverse = order.clone();
            // SAFETY: the arrays form a valid graph, and both outputs have one entry per vertex.
            let status = unsafe {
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
            };
            assert_eq!(status, metis_sys::rstatus_et_METIS_OK, "METIS ran out of memory");
        }
        order.into_iter().map(|vertex| vertex as usize).collect()
    }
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
