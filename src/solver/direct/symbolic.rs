//! The symbolic factorisation: which unknowns each front holds and eliminates.

use super::Unknowns;
use crate::mesh::Side;
use crate::parallel::rank_tree;
use crate::space::Space;
use serde::{Deserialize, Serialize};
use std::collections::HashMap;

/// Smaller eliminations wait for the next join: a front's overhead would outweigh the fill saved.
const FEWEST_PIVOTS: usize = 8;

#[derive(Clone, Copy)]
pub enum Source {
    Cell(usize),
    Node(usize),
    Rank(usize),
}

/// One front. *Slots* number the skeleton's unknowns on this rank.
pub struct Node {
    /// Each Schur complement that adds to the front, with the front's row for each of its rows.
    pub children: Vec<(Source, Vec<u32>)>,
    /// The slot of each row, pivots first.
    pub slots: Vec<u32>,
    pub pivots: usize,
}

pub struct Symbolic {
    /// Children come before their parents.
    pub nodes: Vec<Node>,
    /// The rank that takes over what the last node leaves.
    pub export: Option<usize>,
    pub leaf_slots: Vec<[u32; 5]>,
    pub slots: usize,
}

/// A block of unknowns, named alike on all ranks. Facets sort before constants, as pivots must.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
enum Key {
    Facet(u64),
    Constant(u64),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Block {
    key: Key,
    /// A boundary side has no second side to wait for.
    on_boundary: bool,
    /// The constant that stands for the patch which this block borders.
    patch: u64,
}

/// Complements that are not yet summed into a front.
type Pending = Vec<(Source, Vec<Block>)>;

struct Analysis<'a> {
    space: &'a Space,
    unknowns: &'a Unknowns,
    slots: HashMap<Key, u32>,
    tree: Symbolic,
}

impl Symbolic {
    pub fn new(space: &Space, unknowns: &Unknowns) -> Self {
        let world = space.world;
        let (children, export) = rank_tree(world.rank, 0..world.size);
        let tree = Self { nodes: Vec::new(), export, leaf_slots: vec![[0; 5]; space.cells.len()], slots: 0 };
        let mut analysis = Analysis { space, unknowns, slots: HashMap::new(), tree };
        let mut pending: Pending = space.dissection().roots.iter().flat_map(|&root| analysis.visit(root)).collect();
        for rank in children {
            pending = analysis.eliminate(pending, false);
            pending.push((Source::Rank(rank), world.receive(rank)));
        }
        pending = analysis.eliminate(pending, export.is_none() && !space.closed);
        if let Some(rank) = export {
            world.send(rank, &pending[0].1);
        }
        analysis.tree
    }
}

impl Analysis<'_> {
    fn width(&self, key: Key) -> usize {
        if matches!(key, Key::Facet(_)) { self.unknowns.odd.len() } else { 1 }
    }

    fn slot(&mut self, key: Key) -> u32 {
        let width = self.width(key);
        *self.slots.entry(key).or_insert_with(|| {
            self.tree.slots += width;
            (self.tree.slots - width) as u32
        })
    }

    fn visit(&mut self, node: usize) -> Pending {
        let Some(join) = node.checked_sub(self.space.cells.len()) else { return vec![self.leaf(node)] };
        let [first, second] = self.space.dissection().joins[join];
        let mut pending = self.visit(first);
        pending.extend(self.visit(second));
        let blocks = sorted_blocks(&pending);
        let ready = blocks.chunk_by(|a, b| a.key == b.key).filter(|copies| is_ready(copies)).count();
        if ready * self.unknowns.odd.len() < FEWEST_PIVOTS { pending } else { self.eliminate(pending, false) }
    }

    fn leaf(&mut self, index: usize) -> (Source, Vec<Block>) {
        let cell = &self.space.cells[index];
        let facet = |side: usize| Block {
            key: Key::Facet(cell.facet(side).0),
            on_boundary: matches!(cell.simplex.sides[side], Side::Boundary { .. }),
            patch: cell.id,
        };
        let constant = Block { key: Key::Constant(cell.id), on_boundary: false, patch: cell.id };
        let blocks: Vec<Block> =
            (0..self.unknowns.sides).map(facet).chain(self.unknowns.constant.then_some(constant)).collect();
        for (position, block) in blocks.iter().enumerate() {
            self.tree.leaf_slots[index][position] = self.slot(block.key);
        }
        (Source::Cell(index), blocks)
    }

    /// Adds a front that eliminates all it can; with `everything`, the last constants too.
    fn eliminate(&mut self, pending: Pending, everything: bool) -> Pending {
        let (mut pivots, mut border) = (Vec::new(), Vec::<Block>::new());
        let mut absorbed: HashMap<u64, u64> = HashMap::new();
        let owner = |absorbed: &HashMap<u64, u64>, patch: u64| {
            std::iter::successors(Some(patch), |patch| absorbed.get(patch).copied()).last().unwrap_or(patch)
        };
        for copies in sorted_blocks(&pending).chunk_by(|a, b| a.key == b.key) {
            if let [first, second] = copies {
                let (first, second) = (owner(&absorbed, first.patch), owner(&absorbed, second.patch));
                if first != second {
                    absorbed.insert(first.max(second), first.min(second));
                }
            }
            let is_pivot = match copies[0].key {
                Key::Facet(_) => is_ready(copies),
                Key::Constant(patch) => everything || absorbed.contains_key(&patch),
            };
            if is_pivot { &mut pivots } else { &mut border }.push(copies[0]);
        }
        border.iter_mut().for_each(|block| block.patch = owner(&absorbed, block.patch));

        let (mut slots, mut rows) = (Vec::new(), Vec::new());
        for block in pivots.iter().chain(&border) {
            rows.push((block.key, slots.len() as u32));
            let slot = self.slot(block.key);
            slots.extend(slot..slot + self.width(block.key) as u32);
        }
        rows.sort_unstable();
        let rows_of = |block: &Block| {
            let first = rows[rows.partition_point(|&(key, _)| key < block.key)].1;
            first..first + self.width(block.key) as u32
        };
        let children =
            pending.iter().map(|(source, blocks)| (*source, blocks.iter().flat_map(rows_of).collect())).collect();
        let pivots = pivots.iter().map(|block| self.width(block.key)).sum();
        self.tree.nodes.push(Node { children, slots, pivots });
        vec![(Source::Node(self.tree.nodes.len() - 1), border)]
    }
}

fn sorted_blocks(pending: &Pending) -> Vec<Block> {
    let mut blocks: Vec<Block> = pending.iter().flat_map(|(_, blocks)| blocks).copied().collect();
    blocks.sort_unstable_by_key(|block| block.key);
    blocks
}

/// Whether every cell on a facet has been seen.
fn is_ready(copies: &[Block]) -> bool {
    copies.len() == 2 || copies[0].on_boundary
}
