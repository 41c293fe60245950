//! One level: its matrix, the state of a solve on it, and Gauss-Seidel over its patches.
//!
//! The residual is kept up to date, and is whole on every rank that holds a node. The solution is in shares, which sum
//! to it over the ranks.

use super::dense::{self, Run};
use super::elements::{Elements, Site};
use super::overlap::Overlap;
use super::patch::{Member, Patch, Workshop};
use super::turns::{Extent, choose_turns};
use crate::parallel::{Shared, World};
use crate::simd::{self, LANES, Precision, vectorised};
use std::ops::Range;

/// Patches, each with its place in the factors.
type Patches = Vec<(Patch, Range<usize>)>;

struct Turn {
    /// Those that touch another rank's, and those that are swept while the others' results travel.
    contested: Patches,
    inner: Patches,
    /// What the contested patches of any rank change.
    changed: Shared,
}

pub struct Level<P: Precision> {
    pub elements: Elements<P>,
    own_cells: usize,
    shared: Shared,
    /// For each unknown: how many cells have it, and the share of them that are this rank's own.
    pub counts: Vec<u32>,
    pub shares: Vec<P::Real>,
    pub residual: Vec<P::Real>,
    pub solution: Vec<P::Real>,
    /// A correction from elsewhere, with its sign turned, on the nodes of this rank's own cells.
    pub excess: Vec<P::Real>,
    /// The residual when the ranks last agreed on it.
    agreed: Vec<P::Real>,
    turns: Vec<Turn>,
    factors: Vec<P>,
    values: Vec<P::Real>,
    work: Vec<P>,
}

impl<P: Precision> Level<P> {
    pub fn new(overlap: &Overlap, widths: &[(Site, usize)]) -> Self {
        let (elements, nodes) = Elements::<P>::new(overlap, widths);
        let (shared, len) = (Shared::new(overlap.world, &nodes), nodes.values().map(Range::len).sum());
        let mut own = vec![0.0; len];
        (0..overlap.own)
            .flat_map(|cell| elements.nodes(cell))
            .flat_map(Run::target)
            .for_each(|index| own[index] += 1.0);
        let mut all = own.clone();
        shared.merge(&mut all, |own, other| own + other);
        let zeros = || vec![P::round(0.0); len];
        Self {
            own_cells: overlap.own,
            shared,
            counts: all.iter().map(|&count| count as u32).collect(),
            shares: own.iter().zip(&all).map(|(own, all)| P::round(own / all)).collect(),
            residual: zeros(),
            solution: zeros(),
            excess: zeros(),
            agreed: zeros(),
            turns: Vec::new(),
            factors: Vec::new(),
            values: Vec::new(),
            work: vec![P::zeroed(); elements.height],
            elements,
        }
    }

    /// Each patch is the members with one key. Within a turn they are swept in the order of the keys.
    pub fn set_patches<K: Ord + Copy>(&mut self, overlap: &Overlap, mut members: Vec<(K, Member)>) {
        members.sort_unstable();
        members.dedup();
        let (mut len, mut largest, mut patches, mut extents) = (0, self.elements.size, Vec::new(), Vec::new());
        for members in members.chunk_by(|a, b| a.0 == b.0) {
            let patch = Patch::new(&self.elements, &members.iter().map(|&(_, member)| member).collect::<Vec<_>>());
            let cells = patch.cells.iter().map(|&(cell, _)| cell as usize).collect();
            extents.push(Extent { cells, load: self.load(&patch) });
            patches.push(patch);
        }
        let (chosen, count) = choose_turns(overlap, &extents);
        let (mut turns, mut masks): (Vec<[Patches; 2]>, _) =
            ((0..count).map(|_| Default::default()).collect(), vec![0; self.residual.len()]);
        for ((patch, extent), turn) in patches.into_iter().zip(&extents).zip(chosen) {
            let is_contested = extent.cells.iter().any(|&cell| overlap.is_contested(cell));
            let nodes = extent.cells.iter().filter(|_| is_contested).flat_map(|&cell| self.elements.nodes(cell));
            nodes.flat_map(Run::target).for_each(|index| masks[index] |= 1u64 << turn);
            turns[turn][usize::from(!is_contested)].push((patch, 0..0));
        }
        for (patch, place) in turns.iter_mut().flatten().flatten() {
            *place = len..len + patch.len();
            (len, largest) = (place.end, largest.max(patch.size()));
        }
        self.shared.exchange(&mut masks, |_, mask| mask as f64, |own, other| own | other as u64);
        let changed = |turn: usize| self.shared.only(|index| turn + 1 < count && masks[index] >> turn & 1 == 1);
        let turn =
            |(turn, [contested, inner]): (usize, [Patches; 2])| Turn { contested, inner, changed: changed(turn) };
        self.turns = turns.into_iter().enumerate().map(turn).collect();
        self.factors = simd::zeros(len);
        self.values = vec![P::round(0.0); largest];
        self.work = vec![P::zeroed(); largest.div_ceil(LANES)];
    }

    /// For each unknown, whether the ranks of its cells are not all in one group. Each gives its own. It is collective.
    pub fn straddling(&self, group: usize) -> Vec<bool> {
        let mut straddles = vec![false; self.shares.len()];
        let own = |index: usize, _| if P::widen(self.shares[index]) > 0.0 { group as f64 } else { -1.0 };
        self.shared.exchange(&mut straddles, own, |so_far, other| so_far || (other >= 0.0 && other != group as f64));
        straddles
    }

    /// The bytes that a sweep reads for a patch.
    fn load(&self, patch: &Patch) -> usize {
        let columns: u32 = patch.cells.iter().flat_map(|(_, runs)| runs).map(|run| run.len).sum();
        (patch.len() + columns as usize * self.elements.height) * size_of::<P>()
    }

    /// The bytes that a sweep reads on the mean rank, and those of the busiest in each turn. It is collective.
    pub fn loads(&self, world: World) -> [f64; 2] {
        let of_turn =
            |turn: &Turn| turn.contested.iter().chain(&turn.inner).map(|(patch, _)| self.load(patch) as f64).sum();
        let mut loads: Vec<f64> = self.turns.iter().map(of_turn).collect();
        let [total] = world.sum([loads.iter().sum()]);
        world.max_in_place(&mut loads);
        [total / world.size as f64, loads.iter().sum()]
    }

    /// Factorises the patches, with any `shifts[cell]` added to the diagonal of each cell's matrix.
    pub fn factorise(&mut self, shifts: Option<&[P::Real]>) {
        let mut workshop = Workshop::new();
        vectorised(
            #[inline(always)]
            || {
                for (patch, place) in self.turns.iter().flat_map(|turn| turn.contested.iter().chain(&turn.inner)) {
                    patch.factorise(&self.elements, shifts, &mut workshop, &mut self.factors[place.clone()]);
                }
            },
        );
    }

    /// Starts a solve from zero. Each rank then adds its share of the right-hand side, and all [`Self::agree`].
    pub fn clear(&mut self) {
        [&mut self.residual, &mut self.solution].into_iter().for_each(|values| values.fill(P::round(0.0)));
        self.shared.indices().for_each(|index| self.agreed[index] = P::round(0.0));
    }

    /// Tells the other ranks what this one has done to the residual.
    pub fn agree(&mut self) {
        let change = |index: usize, value| P::widen(value) - P::widen(self.agreed[index]);
        self.shared.exchange(&mut self.residual, change, |own, other| own + P::round(other));
        self.shared.indices().for_each(|index| self.agreed[index] = self.residual[index]);
    }

    /// Ends a solve: the solution becomes whole on every rank.
    pub fn sum_solution(&mut self) {
        self.shared.exchange(&mut self.solution, |_, value| P::widen(value), |own, other| own + P::round(other));
    }

    /// A sweep, and then the change of the mean pressures for what it leaves of continuity.
    pub fn smooth(&mut self, penalties: &[P::Real]) {
        self.sweep();
        self.penalise(penalties, true);
    }

    pub fn sweep(&mut self) {
        let turns = std::mem::take(&mut self.turns);
        for Turn { contested, inner, changed } in &turns {
            self.relax(contested);
            changed.exchange_during(
                self,
                |level, index| P::widen(level.residual[index]) - P::widen(level.agreed[index]),
                |level| {
                    changed.indices().for_each(|index| level.agreed[index] = level.residual[index]);
                    level.relax(inner);
                },
                |level, index, change| {
                    level.residual[index] += P::round(change);
                    level.agreed[index] += P::round(change);
                },
            );
        }
        self.turns = turns;
        // With what the last turn changed, and any inner patch.
        self.agree();
    }

    fn relax(&mut self, patches: &Patches) {
        let Self { elements, factors, residual, solution, values, work, .. } = self;
        vectorised(
            #[inline(always)]
            || {
                for (patch, place) in patches {
                    let values = &mut values[..patch.size()];
                    values.fill(P::round(0.0));
                    for run in &patch.unknowns {
                        dense::add::<P>(&mut values[run.target()], &residual[run.source()]);
                    }
                    patch.solve(&factors[place.clone()], values, work);
                    for run in &patch.unknowns {
                        dense::add::<P>(&mut solution[run.source()], &values[run.target()]);
                    }
                    values.iter_mut().for_each(|value| *value = -*value);
                    for (cell, columns) in &patch.cells {
                        elements.add_product(*cell as usize, columns.iter().copied(), values, work, residual);
                    }
                }
            },
        );
    }

    /// Takes [`Self::excess`] from the solution.
    pub fn correct_solution(&mut self) {
        for ((value, &excess), &share) in self.solution.iter_mut().zip(&self.excess).zip(&self.shares) {
            *value += -(excess * share);
        }
    }

    /// Brings the residual up to date with that. Only the first `widths` unknowns of a cell's
    /// nodes are read.
    pub fn correct_residual(&mut self, widths: &[usize]) {
        let Self { elements, excess, work, residual, .. } = self;
        vectorised(
            #[inline(always)]
            || {
                for cell in 0..self.own_cells {
                    let columns = elements.nodes(cell).zip(widths).filter(|&(_, &width)| width > 0);
                    let columns = columns.map(|(node, &width)| Run { len: width as u32, ..node });
                    elements.add_product(cell, columns, excess, work, residual);
                }
            },
        );
        self.agree();
    }

    /// Adds `penalty B^T q` to the residual, where `q` is the residual of continuity. To `record`
    /// that is to make the change of the mean pressures that does the same.
    pub fn penalise(&mut self, penalties: &[P::Real], record: bool) {
        let Self { elements, work, residual, solution, .. } = self;
        vectorised(
            #[inline(always)]
            || {
                for (cell, &penalty) in penalties.iter().enumerate() {
                    let pressure = elements.starts(cell)[elements.sites.len() - 1] as usize;
                    let (column, weight) =
                        (Run { from: elements.size as u32 - 1, to: 0, len: 1 }, penalty * residual[pressure]);
                    elements.add_product(cell, [column], &[weight], work, residual);
                    if record {
                        solution[pressure] += -weight;
                    }
                }
            },
        );
        self.agree();
    }
}
