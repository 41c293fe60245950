//! The exact solve on one patch of nodes, by a small multifrontal factor.
//!
//! A front `[A B; C E]` keeps `[A^-1; -C A^-1]` and `-(A^-1 B)^T`, so that each sweep of a solve is one dense product.

use super::dense::{self, Run, runs};
use super::elements::Elements;
use super::ordering::{stored, supernodes};
use crate::simd::{LANES, Precision};
use bytemuck::{cast_slice, cast_slice_mut};

/// A node of a patch, as one of the cells that have it sees it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Member {
    pub cell: u32,
    /// Its place among the cell's nodes.
    pub site: u16,
}

struct Front {
    /// Where its pivots start among the patch's unknowns; how many there are, and how many other rows.
    first: usize,
    pivots: usize,
    border: usize,
    /// From those rows to the patch's unknowns.
    outside: Box<[Run]>,
    /// What is summed into it: cells' matrices, and earlier fronts' complements; each with its rows in this front.
    cells: Vec<(u32, Box<[Run]>)>,
    children: Vec<(u32, Box<[Run]>)>,
}

impl Front {
    #[inline(always)]
    fn size(&self) -> usize {
        self.pivots + self.border
    }

    #[inline(always)]
    fn height(&self) -> usize {
        self.size().div_ceil(LANES)
    }

    /// The items that it stores.
    #[inline(always)]
    fn len(&self) -> usize {
        stored(self.pivots, self.border) / LANES
    }
}

pub struct Patch {
    /// From the level's unknowns to the patch's own, which are in the order of elimination.
    pub unknowns: Box<[Run]>,
    /// Each cell that it touches, with the runs from that cell's columns to those.
    pub cells: Vec<(u32, Box<[Run]>)>,
    fronts: Vec<Front>,
}

/// Room to factorise in.
pub struct Workshop<P: Precision> {
    fronts: Vec<Vec<P>>,
    spare: Vec<Vec<P>>,
    rows: Vec<[P::Real; 4]>,
}

impl<P: Precision> Workshop<P> {
    pub fn new() -> Self {
        Self { fronts: Vec::new(), spare: Vec::new(), rows: Vec::new() }
    }
}

impl Patch {
    /// `members` has every cell of each of its nodes, and is sorted.
    pub fn new<P: Precision>(elements: &Elements<P>, members: &[Member]) -> Self {
        let start = |member: &Member| elements.starts(member.cell as usize)[usize::from(member.site)] as usize;
        let mut nodes: Vec<(usize, usize)> =
            members.iter().map(|member| (start(member), elements.sites[usize::from(member.site)].1.len())).collect();
        nodes.sort_unstable();
        nodes.dedup();
        let node = |member: &Member| nodes.partition_point(|&(first, _)| first < start(member));
        let cells: Vec<(u32, Vec<(usize, usize)>)> = (members.chunk_by(|a, b| a.cell == b.cell))
            .map(|own| {
                let row = |member: &Member| elements.sites[usize::from(member.site)].1.start;
                (own[0].cell, own.iter().map(|member| (row(member), node(member))).collect())
            })
            .collect();
        let (mut neighbours, widths): (Vec<Vec<usize>>, Vec<usize>) =
            nodes.iter().map(|&(_, width)| (Vec::new(), width)).unzip();
        for (_, own) in &cells {
            own.iter().for_each(|&(_, node)| neighbours[node].extend(own.iter().map(|&(_, other)| other)));
        }
        let supernodes = supernodes(&neighbours, &widths);

        // Each node's first unknown in the patch, and its front.
        let (mut places, mut homes, mut len) = (vec![0; nodes.len()], vec![0; nodes.len()], 0);
        for (index, front) in supernodes.iter().enumerate() {
            for &node in &front.pivots {
                (places[node], homes[node], len) = (len, index, len + widths[node]);
            }
        }
        let mut cells_of = vec![Vec::new(); supernodes.len()];
        for cell in &cells {
            cells_of[cell.1.iter().map(|&(_, node)| homes[node]).fold(usize::MAX, usize::min)].push(cell);
        }
        let width = |nodes: &[usize]| nodes.iter().map(|&node| widths[node]).sum::<usize>();
        let in_turn = |nodes: &[usize], first: usize, targets: &[usize]| {
            runs(nodes.iter().scan(first, |next, &node| {
                Some([std::mem::replace(next, *next + widths[node]), targets[node], widths[node]])
            }))
        };
        let of_cell = |(cell, own): &(u32, Vec<(usize, usize)>), targets: &[usize]| {
            (*cell, runs(own.iter().map(|&(row, node)| [row, targets[node], widths[node]])))
        };
        let (mut rows, mut fronts) = (vec![0; nodes.len()], Vec::new());
        for (front, cells) in supernodes.iter().zip(cells_of) {
            front.pivots.iter().chain(&front.border).fold(0, |row, &node| {
                rows[node] = row;
                row + widths[node]
            });
            let of_child = |&child: &usize| {
                (child as u32, in_turn(&supernodes[child].border, width(&supernodes[child].pivots), &rows))
            };
            fronts.push(Front {
                first: places[front.pivots[0]],
                pivots: width(&front.pivots),
                border: width(&front.border),
                outside: in_turn(&front.border, 0, &places),
                cells: cells.into_iter().map(|cell| of_cell(cell, &rows)).collect(),
                children: front.children.iter().map(of_child).collect(),
            });
        }
        let pivots = supernodes.iter().flat_map(|front| &front.pivots);
        Self {
            unknowns: runs(pivots.map(|&node| [nodes[node].0, places[node], widths[node]])),
            cells: cells.iter().map(|cell| of_cell(cell, &places)).collect(),
            fronts,
        }
    }

    /// Its unknowns.
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.fronts.last().map_or(0, |front| front.first + front.pivots)
    }

    /// The items in its factor.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.fronts.iter().map(Front::len).sum()
    }

    /// Any `shifts[cell]` is added to the diagonal of each cell's matrix. It is fast only inside
    /// [`crate::simd::vectorised`].
    #[inline(always)]
    pub fn factorise<P: Precision>(
        &self,
        elements: &Elements<P>,
        shifts: Option<&[P::Real]>,
        workshop: &mut Workshop<P>,
        mut factor: &mut [P],
    ) {
        for front in &self.fronts {
            let (size, height, mut matrix) = (front.size(), front.height(), workshop.spare.pop().unwrap_or_default());
            matrix.clear();
            matrix.resize(dense::padded(size) * height, P::zeroed());
            for (cell, rows) in &front.cells {
                dense::add_block(&mut matrix, height, elements.matrix(*cell as usize), elements.height, rows);
                if let Some(shifts) = shifts {
                    for row in rows.iter().flat_map(|run| run.target()) {
                        matrix[row * height + row / LANES][row % LANES] += shifts[*cell as usize];
                    }
                }
            }
            for (child, rows) in &front.children {
                let complement = std::mem::take(&mut workshop.fronts[*child as usize]);
                dense::add_block(&mut matrix, height, &complement, self.fronts[*child as usize].height(), rows);
                workshop.spare.push(complement);
            }
            dense::exchange_pivots(&mut matrix, size, front.pivots, &mut workshop.rows);

            let own;
            (own, factor) = factor.split_at_mut(front.len());
            let (forward, backward) = own.split_at_mut(front.pivots * height);
            forward.copy_from_slice(&matrix[..forward.len()]);
            let (backward, stride): (&mut [P::Real], _) =
                (cast_slice_mut(backward), front.border.next_multiple_of(LANES));
            for (index, column) in matrix[forward.len()..].chunks_exact(height).take(front.border).enumerate() {
                for (pivot, &entry) in cast_slice::<P, P::Real>(column)[..front.pivots].iter().enumerate() {
                    backward[pivot * stride + index] = -entry;
                }
            }
            workshop.fronts.push(matrix);
        }
        workshop.spare.extend(workshop.fronts.drain(..).filter(|matrix| matrix.capacity() > 0));
    }

    /// Solves in place. `work` has room for the patch's unknowns. It is fast only inside [`crate::simd::vectorised`].
    #[inline(always)]
    pub fn solve<P: Precision>(&self, factor: &[P], values: &mut [P::Real], work: &mut [P]) {
        let mut next = 0;
        for front in &self.fronts {
            let (sum, pivots) = (&mut work[..front.height()], front.first..front.first + front.pivots);
            sum.fill(P::zeroed());
            dense::add_product(sum, &factor[next..][..front.pivots * front.height()], &values[pivots.clone()]);
            let (solved, rest) = cast_slice::<P, P::Real>(sum).split_at(front.pivots);
            values[pivots].copy_from_slice(solved);
            for run in &front.outside {
                dense::add::<P>(&mut values[run.target()], &rest[run.source()]);
            }
            next += front.len();
        }
        for front in self.fronts.iter().rev() {
            next -= front.len();
            if front.border > 0 {
                let known = &mut work[..front.border.div_ceil(LANES)];
                known.fill(P::zeroed());
                for run in &front.outside {
                    dense::add::<P>(&mut cast_slice_mut(known)[run.source()], &values[run.target()]);
                }
                let backward = &factor[next..][front.pivots * front.height()..front.len()];
                dense::add_transposed_product(&mut values[front.first..][..front.pivots], backward, known);
            }
        }
    }
}
