//! The numerical factorisation of the fronts, and the two sweeps of a solve through them.
//!
//! A front `[A B; C E]` keeps explicit inverses, so that each sweep is one dense product. If symmetric,
//! with `A = L D L^T`, both sweeps use `F = [L^-1; -C A^-1 L]` and D. If not, the forward sweep uses
//! `[A^-1; -C A^-1]` and the backward one `[I; -(A^-1 B)^T]`.

use super::eliminate::{eliminate_general, eliminate_symmetric, extend_add};
use super::leaf::Complements;
use super::panel::Panel;
use super::plan::{Node, Source};
use crate::parallel::World;
use crate::simd::{self, LANES, Narrow, Packet, Scratch, vectorised};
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

pub struct Fronts {
    world: World,
    symmetric: bool,
    export: Option<usize>,
    children: Vec<Vec<(Source, Vec<u32>)>>,
    fronts: Vec<Front>,
    slots: Vec<u32>,
    entries: Vec<Narrow>,
    /// In the order of elimination; 1 unless symmetric.
    inverse_pivots: Vec<f64>,
    /// The right-hand sides and then the solutions, slot by slot.
    values: Vec<f64>,
    message: Vec<f64>,
}

impl Fronts {
    pub fn new(world: World, nodes: Vec<Node>, export: Option<usize>, slot_count: usize, symmetric: bool) -> Self {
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
                Source::Triangle(_) | Source::Node(_) => None,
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
        let (entries, inverse_pivots) = (simd::zeros(entries), vec![1.0; slot_count]);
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
        }
    }

    pub fn factorise(&mut self, mut triangles: Complements) {
        let mut nodes: Complements = Vec::with_capacity(self.fronts.len());
        for (front, children) in self.fronts.iter().zip(&self.children) {
            let (size, pivots) = (front.slots.len(), front.forward.0.columns);
            let mut matrix = Mat::zeros(size, size);
            for (source, rows) in children {
                let complement = match *source {
                    Source::Triangle(triangle) => std::mem::take(&mut triangles[triangle]),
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
                (0..pivots).for_each(|k| self.inverse_pivots[front.first_pivot + k] = matrix[(k, k)].recip());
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

    pub fn cleared_values(&mut self, right_sides: usize) -> &mut [f64] {
        self.values.clear();
        self.values.resize(self.inverse_pivots.len() * right_sides, 0.0);
        &mut self.values
    }

    pub fn solve<T: Packet>(&mut self) -> &[f64] {
        let Self { world, fronts, slots, entries, inverse_pivots, values, message, .. } = self;
        let mut post = Post { world: *world, message, count: T::COMPONENTS };
        let most = fronts.iter().map(|front| front.forward.0.blocks + front.forward.0.columns).max().unwrap_or(0);
        let work = &mut Scratch::<T>::new(most)[..];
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
            left_over.iter().for_each(|&slot| values[slot as usize * T::COMPONENTS..][..T::COMPONENTS].fill(0.0));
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
struct Post<'a> {
    world: World,
    message: &'a mut Vec<f64>,
    count: usize,
}

impl Post<'_> {
    fn send(&mut self, rank: usize, slots: &[u32], values: &[f64]) {
        self.message.clear();
        self.message.extend(slots.iter().flat_map(|&slot| &values[slot as usize * self.count..][..self.count]));
        self.world.send_slice(rank, self.message);
    }

    fn receive(&mut self, rank: usize, slots: &[u32], values: &mut [f64], merge: impl Fn(f64, f64) -> f64) {
        self.message.resize(slots.len() * self.count, 0.0);
        self.world.receive_slice(rank, self.message);
        for (&slot, received) in slots.iter().zip(self.message.chunks(self.count)) {
            values[slot as usize * self.count..]
                .iter_mut()
                .zip(received)
                .for_each(|(own, &other)| *own = merge(*own, other));
        }
    }
}

/// The values of one slot: one per right-hand side.
#[inline(always)]
fn of_slot<T: Packet>(values: &mut [f64], slot: u32) -> &mut [f64] {
    &mut values[slot as usize * T::COMPONENTS..][..T::COMPONENTS]
}

/// Row `row` of a vector whose lanes hold consecutive rows.
#[inline(always)]
fn place<T: Packet>(row: usize, component: usize) -> usize {
    (row / LANES * T::COMPONENTS + component) * LANES + row % LANES
}

#[inline(always)]
fn forward<T: Packet>(
    panel: Panel,
    entries: &[Narrow],
    slots: &[u32],
    inverse_pivots: &[f64],
    values: &mut [f64],
    work: &mut [T],
) {
    let (work, pivots) = (&mut work[..panel.blocks], &slots[..panel.columns]);
    work.fill(T::ZERO);
    panel.add_product(
        entries,
        #[inline(always)]
        |column| T::uniform(&values[pivots[column] as usize * T::COMPONENTS..]),
        work,
    );
    let work: &[f64] = bytemuck::cast_slice(work);
    for (row, (&slot, inverse)) in pivots.iter().zip(inverse_pivots).enumerate() {
        for (component, value) in of_slot::<T>(values, slot).iter_mut().enumerate() {
            *value = work[place::<T>(row, component)] * inverse;
        }
    }
    for (row, &slot) in slots.iter().enumerate().skip(panel.columns) {
        for (component, value) in of_slot::<T>(values, slot).iter_mut().enumerate() {
            *value += work[place::<T>(row, component)];
        }
    }
}

#[inline(always)]
fn backward<T: Packet>(panel: Panel, entries: &[Narrow], slots: &[u32], values: &mut [f64], work: &mut [T]) {
    let (known, parts) = work.split_at_mut(panel.blocks);
    if let Some(last) = known.last_mut() {
        *last = T::ZERO;
    }
    let rows: &mut [f64] = bytemuck::cast_slice_mut(known);
    for (row, &slot) in slots.iter().enumerate() {
        for (component, &mut value) in of_slot::<T>(values, slot).iter_mut().enumerate() {
            rows[place::<T>(row, component)] = value;
        }
    }
    panel.transposed_product(entries, known, parts);
    for (&slot, parts) in slots[..panel.columns].iter().zip(T::lanes(parts).chunks_exact(T::COMPONENTS)) {
        for (value, parts) in of_slot::<T>(values, slot).iter_mut().zip(parts) {
            *value = parts.sum();
        }
    }
}
