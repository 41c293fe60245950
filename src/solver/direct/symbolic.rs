//! The symbolic factorisation: which unknowns each front holds and eliminates.

use crate::parallel::rank_tree;
use crate::space::Space;
use serde::{Deserialize, Serialize};
use std::collections::HashMap;

/// Smaller eliminations wait for the next join: a front's overhead would outweigh the fill saved.
const FEWEST_PIVOTS: usize = 8;

/// Cells that eliminated facets have joined. All their constants are pivots but one, after which it is named.
///
/// Until that one is solved for, its cell takes the net flux of the whole patch. A small cell would need a huge velocity
/// and pressure for that, and their cancellation would cost digits. So the order puts large tetrahedra first.
/// Triangles go by their numbers: by size, a wall layer's factor passes its trial in single precision, and then contracts
/// only seventyfold.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
struct Patch {
    /// Minus the binary exponent of the cell's volume.
    smallness: i32,
    cell: u64,
}

/// The patch of every solid cell. Its constant is a pivot by itself, and no flow joins it to another.
const SOLID: Patch = Patch { smallness: i32::MAX, cell: u64::MAX };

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
    /// The first slot of each block on this rank.
    pub first_slots: HashMap<Key, u32>,
    pub slots: usize,
}

/// A block of unknowns, named alike on all ranks. Facets sort before constants, as pivots must.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Key {
    Vertex(u64),
    Facet(u64),
    Constant(u64),
}

/// Some of the unknowns that a cell's complement has.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Piece {
    pub key: Key,
    pub width: usize,
    /// How many cells of the whole mesh have it.
    pub cells: usize,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Block {
    piece: Piece,
    /// How many of its cells the patch has.
    seen: usize,
    /// The one that this block borders.
    patch: Patch,
}

/// Complements that are not yet summed into a front.
type Pending = Vec<(Source, Vec<Block>)>;

struct Analysis<'a> {
    space: &'a Space,
    pieces: &'a dyn Fn(usize) -> Vec<Piece>,
    tree: Symbolic,
}

impl Symbolic {
    /// `pieces(cell)` lists those of a cell's complement, in order.
    pub fn new(space: &Space, pieces: &dyn Fn(usize) -> Vec<Piece>) -> Self {
        let world = space.world;
        let (children, export) = rank_tree(world.rank, 0..world.size);
        let tree = Self { nodes: Vec::new(), export, first_slots: HashMap::new(), slots: 0 };
        let mut analysis = Analysis { space, pieces, tree };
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
    fn slot(&mut self, Piece { key, width, .. }: Piece) -> u32 {
        *self.tree.first_slots.entry(key).or_insert_with(|| {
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
        let ready = blocks.chunk_by(|a, b| a.piece.key == b.piece.key).filter(|copies| is_ready(copies));
        let pivots: usize = ready.map(|copies| copies[0].piece.width).sum();
        if pivots < FEWEST_PIVOTS { pending } else { self.eliminate(pending, false) }
    }

    fn leaf(&mut self, cell: usize) -> (Source, Vec<Block>) {
        let (pieces, own) = ((self.pieces)(cell), &self.space.cells[cell]);
        let size = if own.simplex.dimension() == 3 { own.simplex.volume().log2().floor() as i32 } else { 0 };
        let alone = Patch { smallness: -size, cell: own.id };
        let patch = if self.space.is_solid(cell) { SOLID } else { alone };
        for &piece in &pieces {
            self.slot(piece);
        }
        (Source::Cell(cell), pieces.into_iter().map(|piece| Block { piece, seen: 1, patch }).collect())
    }

    /// Adds a front that eliminates all it can; with `everything`, the last constants too.
    fn eliminate(&mut self, pending: Pending, everything: bool) -> Pending {
        let (mut pivots, mut border) = (Vec::new(), Vec::<Block>::new());
        let mut absorbed: HashMap<Patch, Patch> = HashMap::new();
        let owner = |absorbed: &HashMap<Patch, Patch>, patch: Patch| {
            std::iter::successors(Some(patch), |patch| absorbed.get(patch).copied()).last().unwrap_or(patch)
        };
        for copies in sorted_blocks(&pending).chunk_by(|a, b| a.piece.key == b.piece.key) {
            if let (Key::Facet(_), [first, second]) = (copies[0].piece.key, copies) {
                let (first, second) = (owner(&absorbed, first.patch), owner(&absorbed, second.patch));
                if first != second && first.max(second) != SOLID {
                    absorbed.insert(first.max(second), first.min(second));
                }
            }
            let is_pivot = match copies[0].piece.key {
                Key::Vertex(_) | Key::Facet(_) => is_ready(copies),
                Key::Constant(_) => everything || copies[0].patch == SOLID || absorbed.contains_key(&copies[0].patch),
            };
            if is_pivot { &mut pivots } else { &mut border }.push(Block { seen: seen(copies), ..copies[0] });
        }
        border.iter_mut().for_each(|block| block.patch = owner(&absorbed, block.patch));

        let (mut slots, mut rows) = (Vec::new(), Vec::new());
        for block in pivots.iter().chain(&border) {
            rows.push((block.piece.key, slots.len() as u32));
            let slot = self.slot(block.piece);
            slots.extend(slot..slot + block.piece.width as u32);
        }
        rows.sort_unstable();
        let rows_of = |block: &Block| {
            let first = rows[rows.partition_point(|&(key, _)| key < block.piece.key)].1;
            first..first + block.piece.width as u32
        };
        let children =
            pending.iter().map(|(source, blocks)| (*source, blocks.iter().flat_map(rows_of).collect())).collect();
        let pivots = pivots.iter().map(|block| block.piece.width).sum();
        self.tree.nodes.push(Node { children, slots, pivots });
        vec![(Source::Node(self.tree.nodes.len() - 1), border)]
    }
}

fn sorted_blocks(pending: &Pending) -> Vec<Block> {
    let mut blocks: Vec<Block> = pending.iter().flat_map(|(_, blocks)| blocks).copied().collect();
    blocks.sort_unstable_by_key(|block| block.piece.key);
    blocks
}

fn seen(copies: &[Block]) -> usize {
    copies.iter().map(|block| block.seen).sum()
}

/// Whether every cell of a vertex or a facet has been seen.
fn is_ready(copies: &[Block]) -> bool {
    !matches!(copies[0].piece.key, Key::Constant(_)) && seen(copies) == copies[0].piece.cells
}
