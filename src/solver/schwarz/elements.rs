//! A matrix that is kept as the sum of its cells' matrices, on this rank's cells and their ghosts.

use super::dense::{self, Run};
use super::overlap::{Names, Overlap};
use crate::simd::{self, LANES, Lane, Precision};
use crate::space::span;
use bytemuck::{cast_slice, cast_slice_mut};
use std::collections::HashMap;
use std::ops::Range;

/// The part of a cell that a block of unknowns, a *node*, belongs to.
#[derive(Clone, Copy, PartialEq)]
pub enum Site {
    Vertex(usize),
    Edge(usize),
    Side(usize),
    Cell,
}

impl Site {
    /// The same from all cells that have it.
    pub fn key(self, names: &Names) -> u64 {
        match self {
            Self::Vertex(k) => 4 * names.vertices[k],
            Self::Edge(k) => 4 * names.edges[k] + 1,
            Self::Side(k) => 4 * names.facets[k] + 2,
            Self::Cell => 4 * names.cell + 3,
        }
    }
}

pub struct Elements<P> {
    /// The nodes of a cell, with their rows in its matrix.
    pub sites: Vec<(Site, Range<usize>)>,
    /// The order of a cell's matrix, and the items in one of its columns.
    pub size: usize,
    pub height: usize,
    /// For each cell, the first unknown of each of its nodes.
    starts: Vec<u32>,
    entries: Vec<P>,
}

impl<P: Precision> Elements<P> {
    /// Nodes of no width are left out. Returns the unknowns of each node too, by its key.
    pub fn new(overlap: &Overlap, widths: &[(Site, usize)]) -> (Self, HashMap<u64, Range<usize>>) {
        let (mut sites, mut size) = (Vec::new(), 0);
        for &(site, width) in widths.iter().filter(|&&(_, width)| width > 0) {
            sites.push((site, size..size + width));
            size += width;
        }
        let (mut nodes, mut starts, mut len) = (HashMap::new(), Vec::new(), 0);
        for names in &overlap.cells {
            for (site, rows) in &sites {
                let unknowns = nodes.entry(site.key(names)).or_insert(len..len + rows.len());
                len = len.max(unknowns.end);
                starts.push(unknowns.start as u32);
            }
        }
        let height = size.div_ceil(LANES);
        (Self { sites, size, height, starts, entries: simd::zeros(overlap.cells.len() * size * height) }, nodes)
    }

    #[inline(always)]
    pub fn starts(&self, cell: usize) -> &[u32] {
        &self.starts[span(cell, self.sites.len())]
    }

    /// From each node's rows in a cell's matrix to its unknowns.
    #[inline(always)]
    pub fn nodes(&self, cell: usize) -> impl Iterator<Item = Run> {
        let nodes = self.sites.iter().zip(self.starts(cell));
        nodes.map(|((_, rows), &to)| Run { from: rows.start as u32, to, len: rows.len() as u32 })
    }

    #[inline(always)]
    pub fn matrix(&self, cell: usize) -> &[P] {
        &self.entries[span(cell, self.size * self.height)]
    }

    #[inline(always)]
    pub fn entry(&self, cell: usize, row: usize, column: usize) -> P::Real {
        self.matrix(cell)[column * self.height + row / LANES][row % LANES]
    }

    /// Keeps the matrices of `cells`, which are one batch's, column by column.
    pub fn store(&mut self, cells: Range<usize>, matrices: &[Lane]) {
        let (size, height) = (self.size, self.height);
        let entries: &mut [P::Real] = cast_slice_mut(&mut self.entries[cells.start * size * height..]);
        for (column, lanes) in matrices.chunks_exact(size).enumerate() {
            for lane in 0..cells.len() {
                let stored = &mut entries[(lane * size + column) * height * LANES..][..size];
                stored.iter_mut().zip(lanes).for_each(|(stored, entry)| *stored = P::round(entry.0[lane % LANES]));
            }
        }
    }

    /// Copies the ghosts' matrices from their own ranks.
    pub fn fetch_ghosts(&mut self, overlap: &Overlap) {
        overlap.fetch_ghosts::<P::Real>(cast_slice_mut(&mut self.entries), self.size * self.height * LANES);
    }

    /// `residual += matrix * weights` of one cell. Each run is from some columns to their place in `weights`, and `sum`
    /// is room for a column. It is fast only inside [`simd::vectorised`].
    #[inline(always)]
    pub fn add_product(
        &self,
        cell: usize,
        columns: impl IntoIterator<Item = Run>,
        weights: &[P::Real],
        sum: &mut [P],
        residual: &mut [P::Real],
    ) {
        let (matrix, sum) = (self.matrix(cell), &mut sum[..self.height]);
        sum.fill(P::zeroed());
        for run in columns {
            let columns = &matrix[run.from as usize * self.height..][..run.len as usize * self.height];
            dense::add_product(sum, columns, &weights[run.target()]);
        }
        let sum: &[P::Real] = cast_slice(sum);
        for node in self.nodes(cell) {
            dense::add::<P>(&mut residual[node.target()], &sum[node.source()]);
        }
    }
}
