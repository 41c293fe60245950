//! One level: its matrix, the state of a solve on it, and Gauss-Seidel over its patches.
//!
//! The residual is kept up to date, and is whole on every rank that holds a node. The solution is in shares, which sum
//! to it over the ranks.

use super::dense::{self, Run};
use super::elements::{Elements, Site};
use super::overlap::Overlap;
use super::patch::{Member, Patch, Workshop};
use crate::parallel::Shared;
use crate::simd::{self, LANES, Precision, vectorised};
use std::ops::Range;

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
    /// The patches of each colour's turn, each with its place in `factors`.
    turns: Vec<Vec<(Patch, Range<usize>)>>,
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

    /// Each patch is the members with one key, and they are swept in the order of the keys. Those that touch another
    /// rank's wait for this rank's colour, and the others fill the turns evenly.
    pub fn set_patches<K: Ord + Copy>(&mut self, overlap: &Overlap, mut members: Vec<(K, Member)>) {
        members.sort_unstable();
        members.dedup();
        let patches: Vec<&[(K, Member)]> = members.chunk_by(|a, b| a.0 == b.0).collect();
        let is_contested = |patch: &[(K, Member)]| patch.iter().any(|(_, own)| overlap.is_contested(own.cell as usize));
        let mut loads = vec![0; overlap.colours];
        loads[overlap.colour] = patches.iter().filter(|patch| is_contested(patch)).map(|patch| patch.len()).sum();
        let others = (members.len() - loads[overlap.colour]).div_ceil((overlap.colours - 1).max(1));
        let even = members.len().div_ceil(overlap.colours).min(others);
        let (mut turns, mut turn) = (vec![Vec::new(); overlap.colours], 0);
        for patch in patches {
            if is_contested(patch) {
                turns[overlap.colour].push(patch);
                continue;
            }
            while loads[turn] >= even && turn + 1 < overlap.colours {
                turn += 1;
            }
            loads[turn] += patch.len();
            turns[turn].push(patch);
        }
        let (mut len, mut largest) = (0, self.elements.size);
        let mut analyse = |members: &[(K, Member)]| {
            let patch = Patch::new(&self.elements, &members.iter().map(|&(_, member)| member).collect::<Vec<_>>());
            let place = len..len + patch.len();
            (len, largest) = (place.end, largest.max(patch.size()));
            (patch, place)
        };
        self.turns = turns.into_iter().map(|turn| turn.into_iter().map(&mut analyse).collect()).collect();
        self.factors = simd::zeros(len);
        self.values = vec![P::round(0.0); largest];
        self.work = vec![P::zeroed(); largest.div_ceil(LANES)];
    }

    /// Factorises the patches, with any `shifts[cell]` added to the diagonal of each cell's matrix.
    pub fn factorise(&mut self, shifts: Option<&[P::Real]>) {
        let mut workshop = Workshop::new();
        vectorised(
            #[inline(always)]
            || {
                for (patch, place) in self.turns.iter().flatten() {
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
        for turn in 0..self.turns.len() {
            let Self { elements, turns, factors, residual, solution, values, work, .. } = self;
            vectorised(
                #[inline(always)]
                || {
                    for (patch, place) in &turns[turn] {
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
            self.agree();
        }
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
