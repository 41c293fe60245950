//! Block Gauss-Seidel in which each chain is solved exactly.
//!
//! Between ranks it is Jacobi. Ghosts are fetched before a sweep. Shared nodes are updated after all the others in a
//! forward sweep, from the sum of both ranks' parts of their rows.

use super::dense::{self, LARGEST};
use super::pattern::{Pattern, Row};
use crate::simd::{self, Precision, vectorised};
use crate::space::{Space, span};
use std::ops::Range;
use std::rc::Rc;

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Forward,
    Backward,
}

/// The rows of a block, and the number of right-hand sides, which are interleaved.
pub type Shape = (usize, usize);

/// Runs a kernel with the shape as a constant, for those of the common degrees.
macro_rules! with_shape {
    ($shape:expr, |$name:ident| $kernel:expr) => {
        with_shape!($shape, $name, $kernel, (4, 1) (3, 2) (4, 2) (5, 2) (6, 1) (8, 1) (10, 1) (15, 1))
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
    /// For each cut edge, in the halo's order: the node whose values are sent, and the one that they arrive at.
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
        self.blocks = Vec::new();
        self.blocks = simd::zeros(matrix.len());
        for row in &pattern.rows {
            for block in row.earlier as usize..row.end as usize {
                let (sign, range) = (if block == row.diagonal as usize { 1.0 } else { -1.0 }, span(block, size * size));
                self.blocks[range.clone()]
                    .iter_mut()
                    .zip(&matrix[range])
                    .for_each(|(to, from)| *to = P::round(sign * from));
            }
        }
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

    /// It leaves in `residual` what each chain was solved for.
    pub fn sweep(&mut self, direction: Direction, from_zero: bool) {
        if from_zero {
            let own = self.pattern.shared.start * self.shape.0 * self.shape.1;
            self.solution[own..].fill(P::round(0.0));
        } else {
            self.fetch_ghosts();
        }
        if direction == Direction::Backward {
            self.update_shared();
        }
        let count = self.pattern.chains.len() - 1;
        with_shape!(self.shape, |shape| {
            for index in 0..count {
                let chain = if direction == Direction::Forward { index } else { count - 1 - index };
                let nodes = self.pattern.chains[chain] as usize..self.pattern.chains[chain + 1] as usize;
                self.solve_chain(shape, nodes, from_zero);
            }
        });
        if direction == Direction::Forward {
            self.update_shared();
        }
    }

    /// `start + sum of block * solution`, over a range of blocks.
    #[inline(always)]
    fn sum(&self, shape: Shape, start: Option<&[P::Real]>, blocks: Range<u32>) -> [[P::Real; LARGEST]; 2] {
        let (size, count) = shape;
        let mut sums = [[P::round(0.0); LARGEST]; 2];
        if let Some(start) = start {
            (0..size * count).for_each(|entry| sums[entry % count][entry / count] = start[entry]);
        }
        for block in blocks.start as usize..blocks.end as usize {
            let values = &self.solution[self.pattern.columns[block] as usize * size * count..];
            dense::add_product::<P>(shape, &self.blocks[block * size * size..], values, &mut sums);
        }
        sums
    }

    #[inline(always)]
    fn store((size, count): Shape, sums: &[[P::Real; LARGEST]; 2], node: usize, values: &mut [P::Real]) {
        let values = &mut values[span(node, size * count)];
        (0..size * count).for_each(|entry| values[entry] = sums[entry % count][entry / count]);
    }

    /// `solution = pivot^-1 values` at one node.
    #[inline(always)]
    fn divide(&mut self, shape: Shape, node: usize, values: &[[P::Real; LARGEST]; 2]) {
        Self::store(shape, values, node, &mut self.solution);
        let diagonal = self.pattern.rows[node].diagonal;
        Self::store(shape, &self.sum(shape, None, diagonal..diagonal + 1), node, &mut self.solution);
    }

    #[inline(always)]
    fn solve_chain(&mut self, shape: Shape, nodes: Range<usize>, from_zero: bool) {
        let width = shape.0 * shape.1;
        for node in nodes.clone() {
            let Row { earlier, later, lower, diagonal, .. } = self.pattern.rows[node];
            let mut sums =
                self.sum(shape, Some(&self.right[span(node, width)]), earlier..if from_zero { later } else { lower });
            Self::store(shape, &sums, node, &mut self.residual);
            if lower < diagonal {
                sums = self.sum(shape, Some(&self.residual[span(node, width)]), lower..diagonal);
            }
            Self::store(shape, &sums, node, &mut self.solution);
        }
        for node in nodes.rev() {
            let Row { diagonal, end, .. } = self.pattern.rows[node];
            let sums = self.sum(shape, Some(&self.solution[span(node, width)]), diagonal + 1..end);
            self.divide(shape, node, &sums);
        }
    }

    fn update_shared(&mut self) {
        let (shape, width) = (self.shape, self.shape.0 * self.shape.1);
        if self.pattern.shared.is_empty() {
            return;
        }
        vectorised(
            #[inline(always)]
            || {
                for node in self.pattern.shared.clone() {
                    let Row { earlier, lower, .. } = self.pattern.rows[node];
                    let sums = self.sum(shape, Some(&self.right[span(node, width)]), earlier..lower);
                    Self::store(shape, &sums, node, &mut self.residual);
                }
                let place = |cut: usize, entry: usize| self.ports[cut][0] as usize * width + entry;
                self.space.halo.exchange_cuts(
                    &mut self.residual,
                    width,
                    |values, cut, entry| P::widen(values[place(cut, entry)]),
                    |values, cut, entry, other| values[place(cut, entry)] += P::round(other),
                );
                for node in self.pattern.shared.clone() {
                    self.divide(shape, node, &self.sum(shape, Some(&self.residual[span(node, width)]), 0..0));
                    self.residual[span(node, width)].iter_mut().for_each(|whole| *whole = *whole * P::round(0.5));
                }
            },
        );
    }

    /// It must directly follow a backward sweep.
    pub fn find_residual(&mut self) {
        self.fetch_ghosts();
        with_shape!(self.shape, |shape| {
            let (width, minus) = (shape.0 * shape.1, P::round(-1.0));
            for node in 0..self.pattern.rows.len() {
                for entry in span(node, width) {
                    self.residual[entry] = P::multiply_add(minus, self.residual[entry], self.right[entry]);
                }
                let Row { earlier, lower, .. } = self.pattern.rows[node];
                let sums = self.sum(shape, Some(&self.residual[span(node, width)]), earlier..lower);
                Self::store(shape, &sums, node, &mut self.residual);
            }
        });
    }
}

/// Block LU within each chain: leaves L before the diagonal, the inverse pivot on it, and U after it.
#[inline(always)]
fn eliminate(pattern: &Pattern, size: usize, matrix: &mut [f64]) {
    let area = size * size;
    let mut multiplier = vec![0.0; area];
    for (node, row) in (0..).zip(&pattern.rows) {
        let (pivot, upper) = (row.diagonal as usize, row.diagonal as usize + 1..row.end as usize);
        dense::invert(size, &mut matrix[span(pivot, area)]);
        let (done, rest) = matrix.split_at_mut(upper.end * area);
        for &below in &pattern.columns[upper.clone()] {
            let place = |column: u32| span(pattern.find(below, column) - upper.end, area);
            multiplier.fill(0.0);
            dense::add_block_product(size, 1.0, &rest[place(node)], &done[span(pivot, area)], &mut multiplier);
            rest[place(node)].copy_from_slice(&multiplier);
            for block in upper.clone() {
                dense::add_block_product(
                    size,
                    -1.0,
                    &multiplier,
                    &done[span(block, area)],
                    &mut rest[place(pattern.columns[block])],
                );
            }
        }
    }
}
