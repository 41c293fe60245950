//! Block Gauss-Seidel in which each chain is solved exactly.
//!
//! Between ranks it is Jacobi. Ghosts are fetched before a sweep. Shared nodes are updated after all the others in a
//! forward sweep, from the sum of both ranks' parts of their rows.

use super::dense::{self, Sums};
use super::pattern::{Pattern, Row};
use crate::simd::{self, LANES, Precision, vectorised};
use crate::space::{Space, span};
use bytemuck::Zeroable;
use std::ops::Range;
use std::rc::Rc;

#[derive(Clone, Copy, PartialEq)]
enum Sweep {
    FromZero,
    Forward,
    /// It must follow a forward one, whose sums over the earlier chains still hold.
    Backward,
}

/// The rows of a block, and the number of right-hand sides, which are interleaved.
pub type Shape = (usize, usize);

/// Runs a kernel with the shape as a constant, for those of the common degrees.
macro_rules! with_shape {
    ($shape:expr, |$name:ident| $kernel:expr) => {
        with_shape!($shape, $name, $kernel, (4, 1) (3, 2) (4, 2) (5, 2) (6, 1) (8, 1) (10, 1) (15, 1) (6, 3) (10, 3) (15, 3) (18, 1) (20, 1) (21, 3) (28, 3) (30, 1) (35, 1) (56, 1) (84, 1))
    };
    ($shape:expr, $name:ident, $kernel:expr, $($known:tt)*) => {
        vectorised(#[inline(always)] || match $shape {
            $($known => { let $name = $known; $kernel })*
            $name => $kernel,
        })
    };
}

pub struct Smoother<P: Precision> {
    space: Rc<Space>,
    pub pattern: Pattern,
    shape: Shape,
    /// For each cut facet, in the halo's order: the node whose values are sent, and the one that they arrive at.
    ports: Vec<[u32; 2]>,
    has_ghosts: bool,
    /// Negated, but for each chain's factor: `-L` before the diagonal, the inverse pivot on it, and `-U` after it.
    blocks: Vec<P::Real>,
    /// Node by node. On a shared node the right-hand side and the residual are this rank's parts.
    pub right: Vec<P::Real>,
    pub solution: Vec<P::Real>,
    pub residual: Vec<P::Real>,
}

impl<P: Precision> Smoother<P> {
    /// `ports` are positions. Without ghosts they are those of shared nodes.
    pub fn new(space: &Rc<Space>, pattern: Pattern, shape: Shape, ports: Vec<[u32; 2]>) -> Self {
        let [right, solution, residual] = [(); 3].map(|()| simd::zeros(pattern.positions.len() * shape.0 * shape.1));
        let has_ghosts = pattern.positions.len() > pattern.rows.len();
        Self { space: space.clone(), pattern, shape, ports, has_ghosts, blocks: Vec::new(), right, solution, residual }
    }

    /// Takes the matrix, block by block in the pattern's order. On shared nodes it is this rank's part.
    pub fn factorise(&mut self, mut matrix: Vec<f64>) {
        let (pattern, size) = (&self.pattern, self.shape.0);
        if !self.has_ghosts {
            let diagonal = |cut: usize| pattern.rows[self.ports[cut][0] as usize].diagonal as usize * size * size;
            self.space.halo.exchange_cuts(
                &mut matrix,
                size * size,
                |matrix, cut, entry| matrix[diagonal(cut) + entry],
                |matrix, cut, entry, other| matrix[diagonal(cut) + entry] += other,
            );
        }
        with_shape!(self.shape, |shape| eliminate(pattern, shape.0, &mut matrix));
        for row in &pattern.rows {
            matrix[span(row.diagonal as usize, size * size)].iter_mut().for_each(|entry| *entry = -*entry);
        }
        // From the end, so that the matrix gives back its memory as the blocks take theirs.
        const PIECE: usize = 1 << 18;
        self.blocks = simd::zeros(matrix.len() + LANES);
        for blocks in self.blocks[..matrix.len()].rchunks_mut(PIECE) {
            let start = matrix.len() - blocks.len();
            blocks.iter_mut().zip(matrix.drain(start..)).for_each(|(to, from)| *to = P::round(-from));
            matrix.shrink_to_fit();
        }
    }

    /// Room for the next matrix, in place of this one.
    pub fn blank_matrix(&mut self) -> Vec<f64> {
        self.blocks = Vec::new();
        simd::zeros(self.pattern.columns.len() * self.shape.0 * self.shape.0)
    }

    fn fetch_ghosts(&mut self) {
        let width = self.shape.0 * self.shape.1;
        if self.has_ghosts {
            self.space.halo.exchange_cuts(
                &mut self.solution,
                width,
                |values, cut, entry| P::widen(values[self.ports[cut][0] as usize * width + entry]),
                |values, cut, entry, other| values[self.ports[cut][1] as usize * width + entry] = P::round(other),
            );
        }
    }

    /// A forward sweep and a backward one.
    pub fn smooth(&mut self, from_zero: bool) {
        if from_zero {
            self.solution[self.pattern.shared.start * self.shape.0 * self.shape.1..].fill(P::round(0.0));
        } else {
            self.fetch_ghosts();
        }
        self.sweep(if from_zero { Sweep::FromZero } else { Sweep::Forward });
        self.update_shared();
        self.fetch_ghosts();
        self.update_shared();
        self.sweep(Sweep::Backward);
    }

    fn sweep(&mut self, sweep: Sweep) {
        let count = self.pattern.chains.len() - 1;
        with_shape!(self.shape, |shape| {
            for index in 0..count {
                let chain = if sweep == Sweep::Backward { count - 1 - index } else { index };
                let nodes = self.pattern.chains[chain] as usize..self.pattern.chains[chain + 1] as usize;
                self.solve_chain(shape, nodes, sweep);
            }
        });
    }

    #[inline(always)]
    fn load((size, count): Shape, node: usize, values: &[P::Real]) -> Sums<P> {
        let (mut sums, values) = (Sums::<P>::zeroed(), &values[span(node, size * count)]);
        for row in 0..size {
            for vector in 0..count {
                sums[vector][row / LANES][row % LANES] = values[row * count + vector];
            }
        }
        sums
    }

    #[inline(always)]
    fn store((size, count): Shape, sums: &Sums<P>, node: usize, values: &mut [P::Real]) {
        let values = &mut values[span(node, size * count)];
        for row in 0..size {
            for vector in 0..count {
                values[row * count + vector] = sums[vector][row / LANES][row % LANES];
            }
        }
    }

    /// `sums += block * solution`, over a range of blocks.
    #[inline(always)]
    fn add(&self, shape @ (size, count): Shape, blocks: Range<u32>, sweep: Sweep, sums: &mut Sums<P>) {
        let backward = sweep == Sweep::Backward;
        for index in blocks.clone() {
            let block = if backward { blocks.end - 1 - (index - blocks.start) } else { index } as usize;
            let vectors = &self.solution[self.pattern.columns[block] as usize * size * count..];
            dense::add_product::<P>(shape, (&self.blocks[block * size * size..], backward), vectors, sums);
        }
    }

    /// `solution = pivot^-1 values` at one node.
    #[inline(always)]
    fn divide(&mut self, shape: Shape, node: usize, values: &Sums<P>, sweep: Sweep) {
        Self::store(shape, values, node, &mut self.solution);
        let (diagonal, mut quotient) = (self.pattern.rows[node].diagonal, Sums::<P>::zeroed());
        self.add(shape, diagonal..diagonal + 1, sweep, &mut quotient);
        Self::store(shape, &quotient, node, &mut self.solution);
    }

    /// It leaves in `residual` the right-hand side with the earlier chains' part, and going backward the other ranks'
    /// too.
    #[inline(always)]
    fn solve_chain(&mut self, shape: Shape, nodes: Range<usize>, sweep: Sweep) {
        for node in nodes.clone() {
            let Row { before, remote, after, chain, diagonal } = self.pattern.rows[node].clone();
            let backward = sweep == Sweep::Backward;
            let mut sums = Self::load(shape, node, if backward { &self.residual } else { &self.right });
            self.add(shape, if backward { remote..before.end } else { before.start..remote }, sweep, &mut sums);
            Self::store(shape, &sums, node, &mut self.residual);
            if sweep == Sweep::Forward {
                self.add(shape, remote..before.end, sweep, &mut sums);
            }
            if sweep != Sweep::FromZero {
                self.add(shape, after, sweep, &mut sums);
            }
            self.add(shape, chain.start..diagonal, sweep, &mut sums);
            Self::store(shape, &sums, node, &mut self.solution);
        }
        for node in nodes.rev() {
            let (row, mut sums) = (&self.pattern.rows[node], Self::load(shape, node, &self.solution));
            self.add(shape, row.diagonal + 1..row.chain.end, sweep, &mut sums);
            self.divide(shape, node, &sums, sweep);
        }
    }

    /// It leaves in `residual` half of what each was solved for.
    fn update_shared(&mut self) {
        let width = self.shape.0 * self.shape.1;
        if self.pattern.shared.is_empty() {
            return;
        }
        with_shape!(self.shape, |shape| for node in self.pattern.shared.clone() {
            let mut sums = Self::load(shape, node, &self.right);
            self.add(shape, self.pattern.rows[node].before.clone(), Sweep::Forward, &mut sums);
            Self::store(shape, &sums, node, &mut self.residual);
        });
        let place = |cut: usize, entry: usize| self.ports[cut][0] as usize * width + entry;
        self.space.halo.exchange_cuts(
            &mut self.residual,
            width,
            |values, cut, entry| P::widen(values[place(cut, entry)]),
            |values, cut, entry, other| values[place(cut, entry)] += P::round(other),
        );
        with_shape!(self.shape, |shape| for node in self.pattern.shared.clone() {
            self.divide(shape, node, &Self::load(shape, node, &self.residual), Sweep::Forward);
            self.residual[span(node, width)].iter_mut().for_each(|whole| *whole = *whole * P::round(0.5));
        });
    }

    /// It must directly follow [`Self::smooth`].
    pub fn find_residual(&mut self) {
        self.fetch_ghosts();
        with_shape!(self.shape, |shape| {
            let (width, minus) = (shape.0 * shape.1, P::round(-1.0));
            for node in 0..self.pattern.rows.len() {
                for entry in span(node, width) {
                    self.residual[entry] = P::multiply_add(minus, self.residual[entry], self.right[entry]);
                }
                let mut sums = Self::load(shape, node, &self.residual);
                self.add(shape, self.pattern.rows[node].before.clone(), Sweep::Forward, &mut sums);
                Self::store(shape, &sums, node, &mut self.residual);
            }
        });
    }
}

/// Block LU within each chain: leaves L before the diagonal, the inverse pivot on it, and U after it.
#[inline(always)]
fn eliminate(pattern: &Pattern, size: usize, matrix: &mut [f64]) {
    let entries = size * size;
    let mut multiplier = vec![0.0; entries];
    for (node, row) in (0..).zip(&pattern.rows) {
        let (pivot, upper) = (row.diagonal as usize, row.diagonal as usize + 1..row.chain.end as usize);
        dense::invert(size, &mut matrix[span(pivot, entries)]);
        let (done, rest) = matrix.split_at_mut(upper.end * entries);
        for &below in &pattern.columns[upper.clone()] {
            let place = |column: u32| span(pattern.find(below, column) - upper.end, entries);
            multiplier.fill(0.0);
            dense::add_block_product(size, 1.0, &rest[place(node)], &done[span(pivot, entries)], &mut multiplier);
            rest[place(node)].copy_from_slice(&multiplier);
            for block in upper.clone() {
                dense::add_block_product(
                    size,
                    -1.0,
                    &multiplier,
                    &done[span(block, entries)],
                    &mut rest[place(pattern.columns[block])],
                );
            }
        }
    }
}
