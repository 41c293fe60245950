//! Exchange across primal sides: the only way in which cells communicate.
//!
//! A dual cell is two sub-cells, and each keeps a copy of their shared side coefficients. Where
//! the partition cuts a dual cell, the other half's side data is this rank's halo.

use super::Cell;
use super::world::{Parcel, swap_parcels};
use crate::mesh::Side;
use crate::simd::{LANES, Packet};
use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};

/// Where the side data sits in a field. Each side has `stride` items, of which the first `modes`
/// are exchanged. If they are coefficients of the side basis, odd ones change sign between two triangles.
#[derive(Clone, Copy)]
pub struct SideLayout {
    pub stride: usize,
    pub modes: usize,
    pub modal: bool,
}

impl SideLayout {
    pub fn plain(count: usize) -> Self {
        Self { stride: count, modes: count, modal: false }
    }

    pub fn modal(modes: usize) -> Self {
        Self { stride: modes, modes, modal: true }
    }
}

/// One side of one of this rank's cells.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct LocalSide {
    pub cell: u32,
    pub side: u8,
}

pub struct Halo {
    dimension: usize,
    /// Facets with both sides on this rank.
    pub pairs: Vec<[LocalSide; 2]>,
    /// For each neighbouring rank, the cut facets in an order that both agree on.
    cuts: Vec<Vec<LocalSide>>,
    post: RefCell<(Vec<Parcel>, Vec<mpi::ffi::MPI_Request>)>,
}

impl Cell {
    /// The same number from both cells of a side, and whether this one runs against it, as one of two triangles does.
    pub fn facet(&self, side: usize) -> (u64, bool) {
        let (count, dimension) = (self.simplex.sides.len() as u64, self.simplex.dimension());
        let own = count * self.id + side as u64;
        match self.simplex.sides[side] {
            Side::Interior { cell: across, side, .. } => {
                let other = count * u64::from(across) + u64::from(side);
                (own.min(other), other < own && dimension == 2)
            }
            Side::Boundary { .. } => (own, false),
        }
    }
}

impl Halo {
    pub fn new(dimension: usize, cells: &[Cell]) -> Self {
        let local: HashMap<u64, u32> = cells.iter().zip(0..).map(|(cell, index)| (cell.id, index)).collect();
        let mut pairs = Vec::new();
        let mut cuts: BTreeMap<u32, BTreeMap<u64, LocalSide>> = BTreeMap::new();
        for (cell, index) in cells.iter().zip(0..) {
            for side in 0..=dimension {
                let own = LocalSide { cell: index, side: side as u8 };
                if let Some(rank) = cell.ranks[side] {
                    cuts.entry(rank).or_default().insert(cell.facet(side).0, own);
                } else if let Side::Interior { cell: across, side, .. } = cell.simplex.sides[side] {
                    let other = LocalSide { cell: local[&across.into()], side };
                    if own < other {
                        pairs.push([own, other]);
                    }
                }
            }
        }
        let parcels =
            cuts.keys().map(|&rank| Parcel { rank: rank as usize, outgoing: Vec::new(), incoming: Vec::new() });
        let post = RefCell::new((parcels.collect(), Vec::new()));
        Self { dimension, pairs, cuts: cuts.into_values().map(|sides| sides.into_values().collect()).collect(), post }
    }

    pub fn neighbours(&self) -> usize {
        self.cuts.len()
    }

    pub fn cut_facets(&self) -> usize {
        self.cuts.iter().map(Vec::len).sum()
    }

    /// The cut facets, neighbour by neighbour, in an order that both ranks agree on.
    pub fn cuts(&self) -> impl Iterator<Item = LocalSide> {
        self.cuts.iter().flatten().copied()
    }

    /// Swaps `count` numbers across each of [`Self::cuts`], for data in any layout: `send(data, cut, entry)` gives
    /// one, and `receive(data, cut, entry, value)` takes the other side's.
    pub fn exchange_cuts<Data>(
        &self,
        data: &mut Data,
        count: usize,
        send: impl Fn(&Data, usize, usize) -> f64,
        receive: impl Fn(&mut Data, usize, usize, f64),
    ) {
        let (parcels, requests) = &mut *self.post.borrow_mut();
        let mut places = (0..).flat_map(|cut| (0..count).map(move |entry| (cut, entry)));
        let mut arrivals = places.clone();
        for (parcel, sides) in parcels.iter_mut().zip(&self.cuts) {
            parcel.outgoing.clear();
            parcel
                .outgoing
                .extend(places.by_ref().take(sides.len() * count).map(|(cut, entry)| send(data, cut, entry)));
        }
        swap_parcels(parcels, requests, || {});
        for (&value, (cut, entry)) in parcels.iter().flat_map(|parcel| &parcel.incoming).zip(&mut arrivals) {
            receive(data, cut, entry, value);
        }
    }

    /// Replaces each side's data by `merge(own, other side's)`. Boundary sides are left alone.
    pub fn exchange<T: Packet>(&self, field: &mut [T], layout: SideLayout, merge: impl Fn(f64, f64) -> f64) {
        let values: &mut [f64] = bytemuck::cast_slice_mut(field);
        let count = layout.modes * T::COMPONENTS;
        let start = |LocalSide { cell, side }: LocalSide| {
            let (batch, lane) = (cell as usize / LANES, cell as usize % LANES);
            ((self.dimension + 1) * batch + usize::from(side)) * layout.stride * T::COMPONENTS * LANES + lane
        };
        let signs = [1.0, if layout.modal && self.dimension == 2 { -1.0 } else { 1.0 }];
        let sign = |entry: usize| signs[entry / T::COMPONENTS % 2];
        let (parcels, requests) = &mut *self.post.borrow_mut();
        for (parcel, sides) in parcels.iter_mut().zip(&self.cuts) {
            parcel.outgoing.clear();
            for &side in sides {
                parcel.outgoing.extend((0..count).map(|entry| sign(entry) * values[start(side) + entry * LANES]));
            }
        }
        swap_parcels(parcels, requests, || {
            for &[first, second] in &self.pairs {
                let (first, second) = (start(first), start(second));
                for entry in 0..count {
                    let (i, j) = (first + entry * LANES, second + entry * LANES);
                    let (a, b) = (values[i], values[j]);
                    (values[i], values[j]) = (merge(a, sign(entry) * b), merge(b, sign(entry) * a));
                }
            }
        });
        for (parcel, sides) in parcels.iter().zip(&self.cuts) {
            for (&side, incoming) in sides.iter().zip(parcel.incoming.chunks(count)) {
                for (entry, &other) in incoming.iter().enumerate() {
                    let own = &mut values[start(side) + entry * LANES];
                    *own = merge(*own, other);
                }
            }
        }
    }
}
