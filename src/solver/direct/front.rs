//! The numerical factorisation of the fronts, and the two sweeps of a solve through them.
//!
//! A front `[A B; C E]` keeps explicit inverses, so that each sweep is one dense product. If symmetric,
//! with `A = L D L^T`, both sweeps use `F = [L^-1; -C A^-1 L]` and D. If not, the forward sweep uses
//! `[A^-1; -C A^-1]` and the backward one `[I; -(A^-1 B)^T]`.

use super::eliminate::{eliminate_general, eliminate_symmetric, extend_add};
use super::leaf::Complements;
use super::panel::Panel;
use super::symbolic::{Source, Symbolic};
use crate::parallel::World;
use crate::simd::{self, LANES, MultiVector, Precision, vectorised};
use bytemuck::Zeroable;
use faer::Mat;
use std::ops::Range;

/// What the sweeps need of a node, as ranges in the shared arrays.
struct Front {
    slots: Range<usize>,
    first_pivot: usize,
    forward: (Panel, Range<usize>),
    backward: (Panel, Range<usize>),
    /// A rank whose complement this front takes, and the slots of its rows.
    import: Option<(usize, Vec<u32>)>,
}

pub struct Fronts<P: Precision> {
    world: World,
    symmetric: bool,
    export: Option<usize>,
    children: Vec<Vec<(Source, Vec<u32>)>>,
    fronts: Vec<Front>,
    slots: Vec<u32>,
    entries: Vec<P>,
    /// In the order of elimination; 1 unless symmetric.
    inverse_pivots: Vec<P::Real>,
    /// The right-hand sides and then the solutions, slot by slot.
    values: Vec<P::Real>,
    message: Vec<P::Real>,
    /// Room for the largest front, with three right-hand sides.
    work: Vec<P>,
}

impl<P: Precision> Fronts<P> {
    pub fn new(world: World, tree: Symbolic, symmetric: bool) -> Self {
        let Symbolic { nodes, export, slots: slot_count, .. } = tree;
        let (mut slots, mut children, mut fronts, mut entries) = (Vec::new(), Vec::new(), Vec::new(), 0);
        let mut first_pivot = 0;
        for node in nodes {
            let mut reserve = |triangular: bool| {
                let panel = Panel::new(node.slots.len(), node.pivots, triangular);
                entries += panel.len();
                (panel, entries - panel.len()..entries)
            };
            let forward = reserve(symmetric);
            let backward = if symmetric { forward.clone() } else { reserve(true) };
            let import = node.children.iter().find_map(|(source, rows)| match *source {
                Source::Rank(rank) => Some((rank, rows.iter().map(|&row| node.slots[row as usize]).collect())),
                Source::Cell(_) | Source::Node(_) => None,
            });
            fronts.push(Front {
                slots: slots.len()..slots.len() + node.slots.len(),
                first_pivot,
                forward,
                backward,
                import,
            });
            first_pivot += node.pivots;
            slots.extend(node.slots);
            children.push(node.children);
        }
        let most = fronts.iter().map(|front| front.forward.0.blocks + front.forward.0.columns).max().unwrap_or(0);
        let (entries, inverse_pivots) = (simd::zeros(entries), vec![P::round(1.0); slot_count]);
        Self {
            world,
            symmetric,
            export,
            children,
            fronts,
            slots,
            entries,
            inverse_pivots,
            values: Vec::new(),
            message: Vec::new(),
            work: vec![P::zeroed(); 3 * most],
        }
    }

    /// The bytes that a solve reads one after another, on its way up the ranks and down again. It is collective.
    pub fn longest_path(&self) -> f64 {
        let mut path: f64 = 0.0;
        for front in &self.fronts {
            let waited = front.import.as_ref().map_or(0.0, |&(rank, _)| self.world.receive(rank));
            path = path.max(waited) + ((front.forward.1.len() + front.backward.1.len()) * size_of::<P>()) as f64;
        }
        self.export.iter().for_each(|&rank| self.world.send(rank, &path));
        self.world.max([path])[0]
    }

    pub fn factorise(&mut self, mut cells: Complements) {
        let mut nodes: Complements = Vec::with_capacity(self.fronts.len());
        for (front, children) in self.fronts.iter().zip(&self.children) {
            let (size, pivots) = (front.slots.len(), front.forward.0.columns);
            let mut matrix = Mat::zeros(size, size);
            for (source, rows) in children {
                let complement = match *source {
                    Source::Cell(cell) => std::mem::take(&mut cells[cell]),
                    Source::Node(node) => std::mem::take(&mut nodes[node]),
                    Source::Rank(rank) => {
                        let count = rows.len();
                        let mut complement =
                            vec![0.0; if self.symmetric { count * (count + 1) / 2 } else { count * count }];
                        self.world.receive_slice(rank, &mut complement);
                        complement
                    }
                };
                extend_add(&mut matrix, rows, &complement, self.symmetric);
            }
            if self.symmetric {
                let panel = eliminate_symmetric(matrix.as_mut(), pivots);
                (0..pivots).for_each(|k| self.inverse_pivots[front.first_pivot + k] = P::round(matrix[(k, k)].recip()));
                front.forward.0.pack(panel.as_ref(), &mut self.entries[front.forward.1.clone()]);
            } else {
                for ((panel, range), values) in
                    [&front.forward, &front.backward].into_iter().zip(eliminate_general(matrix.as_mut(), pivots))
                {
                    panel.pack(values.as_ref(), &mut self.entries[range.clone()]);
                }
            }
            let columns: Vec<_> =
                (pivots..size).map(|j| &matrix.col_as_slice(j)[if self.symmetric { j } else { pivots }..]).collect();
            nodes.push(columns.concat());
        }
        if let (Some(rank), Some(complement)) = (self.export, nodes.last()) {
            self.world.send_slice(rank, complement);
        }
    }

    pub fn cleared_values<const N: usize>(&mut self) -> &mut [[P::Real; N]] {
        self.values.clear();
        self.values.resize(self.inverse_pivots.len() * N, P::round(0.0));
        self.values.as_chunks_mut().0
    }

    pub fn solve<const N: usize>(&mut self) -> &[[P::Real; N]] {
        let Self { world, fronts, slots, entries, inverse_pivots, values, message, work, .. } = self;
        let (values, work) = (
            values.as_chunks_mut::<N>().0,
            bytemuck::cast_slice_mut::<_, MultiVector<P, N>>(work.as_chunks_mut::<N>().0),
        );
        let mut post = Post::<P> { world: *world, message };
        vectorised(
            #[inline(always)]
            || {
                for front in fronts.iter() {
                    if let Some((rank, slots)) = &front.import {
                        post.receive(*rank, slots, values, |own, other| own + other);
                    }
                    let (panel, range) = front.forward.clone();
                    forward(
                        panel,
                        &entries[range],
                        &slots[front.slots.clone()],
                        &inverse_pivots[front.first_pivot..],
                        values,
                        work,
                    );
                }
            },
        );
        let top = fronts.last().expect("every rank has a last front");
        let left_over = &slots[top.slots.clone()][top.forward.0.columns..];
        if let Some(rank) = self.export {
            post.send(rank, left_over, values);
            post.receive(rank, left_over, values, |_, other| other);
        } else {
            left_over.iter().for_each(|&slot| values[slot as usize] = [P::round(0.0); N]);
        }
        vectorised(
            #[inline(always)]
            || {
                for front in fronts.iter().rev() {
                    let (panel, range) = front.backward.clone();
                    backward(panel, &entries[range], &slots[front.slots.clone()], values, work);
                    if let Some((rank, slots)) = &front.import {
                        post.send(*rank, slots, values);
                    }
                }
            },
        );
        values
    }
}

/// Carries the values of some slots between ranks.
struct Post<'a, P: Precision> {
    world: World,
    message: &'a mut Vec<P::Real>,
}

impl<P: Precision> Post<'_, P> {
    fn send<const N: usize>(&mut self, rank: usize, slots: &[u32], values: &[[P::Real; N]]) {
        self.message.clear();
        self.message.extend(slots.iter().flat_map(|&slot| values[slot as usize]));
        self.world.send_slice(rank, self.message);
    }

    fn receive<const N: usize>(
        &mut self,
        rank: usize,
        slots: &[u32],
        values: &mut [[P::Real; N]],
        merge: impl Fn(P::Real, P::Real) -> P::Real,
    ) {
        self.message.resize(slots.len() * N, P::round(0.0));
        self.world.receive_slice(rank, self.message);
        for (&slot, received) in slots.iter().zip(self.message.chunks(N)) {
            values[slot as usize].iter_mut().zip(received).for_each(|(own, &other)| *own = merge(*own, other));
        }
    }
}

#[inline(always)]
fn forward<P: Precision, const N: usize>(
    panel: Panel,
    entries: &[P],
    slots: &[u32],
    inverse_pivots: &[P::Real],
    values: &mut [[P::Real; N]],
    work: &mut [MultiVector<P, N>],
) {
    let (work, pivots) = (&mut work[..panel.blocks], &slots[..panel.columns]);
    work.fill(MultiVector::zeroed());
    panel.add_product(
        entries,
        #[inline(always)]
        |column| MultiVector::splat(values[pivots[column] as usize]),
        work,
    );
    for (row, (&slot, inverse)) in pivots.iter().zip(inverse_pivots).enumerate() {
        for (value, rows) in values[slot as usize].iter_mut().zip(&work[row / LANES].0) {
            *value = rows[row % LANES] * *inverse;
        }
    }
    for (row, &slot) in slots.iter().enumerate().skip(panel.columns) {
        for (value, rows) in values[slot as usize].iter_mut().zip(&work[row / LANES].0) {
            *value += rows[row % LANES];
        }
    }
}

#[inline(always)]
fn backward<P: Precision, const N: usize>(
    panel: Panel,
    entries: &[P],
    slots: &[u32],
    values: &mut [[P::Real; N]],
    work: &mut [MultiVector<P, N>],
) {
    let (known, parts) = work.split_at_mut(panel.blocks);
    if let Some(last) = known.last_mut() {
        *last = MultiVector::zeroed();
    }
    for (block, slots) in known.iter_mut().zip(slots.chunks(LANES)) {
        for (lane, &slot) in slots.iter().enumerate() {
            for (rows, value) in block.0.iter_mut().zip(values[slot as usize]) {
                rows[lane] = value;
            }
        }
    }
    panel.transposed_product(entries, known, parts);
    for (&slot, parts) in slots[..panel.columns].iter().zip(&*parts) {
        for (value, parts) in values[slot as usize].iter_mut().zip(parts.0) {
            *value = parts.total();
        }
    }
}
