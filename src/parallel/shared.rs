//! Values that any number of ranks hold a copy of, such as those at a vertex.

use super::World;
use super::world::{Parcel, swap_parcels};
use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

pub struct Shared {
    /// For each neighbouring rank, the common values in an order that both agree on.
    lists: Vec<Vec<u32>>,
    post: RefCell<(Vec<Parcel>, Vec<mpi::ffi::MPI_Request>)>,
}

impl Shared {
    /// Each block of this rank's values has a key, which is the same wherever it is held. It is collective.
    pub fn new(world: World, blocks: &HashMap<u64, Range<usize>>) -> Self {
        let keys = blocks.keys().filter(|_| world.size > 1);
        let mut holders =
            world.deliver(keys.map(|&key| (world.meeting_place(key), [key, world.rank as u64])).collect());
        holders.sort_unstable();
        let introductions = holders.chunk_by(|a, b| a[0] == b[0]).flat_map(|group| {
            let pairs = group.iter().flat_map(move |own| group.iter().map(move |other| (own, other)));
            pairs.filter(|(own, other)| own != other).map(|(own, &other)| (own[1] as usize, other))
        });
        let mut others = world.deliver(introductions.collect());
        others.sort_unstable();
        let mut lists: BTreeMap<usize, Vec<u32>> = BTreeMap::new();
        for [key, rank] in others {
            lists.entry(rank as usize).or_default().extend(blocks[&key].clone().map(|index| index as u32));
        }
        let parcels = lists.keys().map(|&rank| Parcel { rank, outgoing: Vec::new(), incoming: Vec::new() }).collect();
        Self { lists: lists.into_values().collect(), post: RefCell::new((parcels, Vec::new())) }
    }

    /// The values that another rank holds too, once for each such rank.
    pub fn indices(&self) -> impl Iterator<Item = usize> {
        self.lists.iter().flatten().map(|&index| index as usize)
    }

    /// Those of the values that `keep` chooses, which must be the same on all their holders.
    pub fn only(&self, keep: impl Fn(usize) -> bool) -> Self {
        let (mut lists, mut parcels) = (Vec::new(), Vec::new());
        for (list, parcel) in self.lists.iter().zip(&self.post.borrow().0) {
            let list: Vec<u32> = list.iter().copied().filter(|&index| keep(index as usize)).collect();
            if !list.is_empty() {
                lists.push(list);
                parcels.push(Parcel { rank: parcel.rank, outgoing: Vec::new(), incoming: Vec::new() });
            }
        }
        Self { lists, post: RefCell::new((parcels, Vec::new())) }
    }

    /// Every holder of a value gets `send(index, value)` from each of the others, and takes it in with `receive`.
    pub fn exchange<T: Copy>(&self, values: &mut [T], send: impl Fn(usize, T) -> f64, receive: impl Fn(T, f64) -> T) {
        let receive = |values: &mut [T], index: usize, other| values[index] = receive(values[index], other);
        self.exchange_during(values, |values, index| send(index, values[index]), |_| {}, receive);
    }

    /// The same on any state, on which `work` goes on while the messages travel.
    pub fn exchange_during<S: ?Sized>(
        &self,
        state: &mut S,
        send: impl Fn(&S, usize) -> f64,
        work: impl FnOnce(&mut S),
        receive: impl Fn(&mut S, usize, f64),
    ) {
        let (parcels, requests) = &mut *self.post.borrow_mut();
        for (parcel, list) in parcels.iter_mut().zip(&self.lists) {
            parcel.outgoing.clear();
            parcel.outgoing.extend(list.iter().map(|&index| send(state, index as usize)));
        }
        swap_parcels(parcels, requests, || work(state));
        for (index, &other) in self.indices().zip(parcels.iter().flat_map(|parcel| &parcel.incoming)) {
            receive(state, index, other);
        }
    }

    pub fn merge(&self, values: &mut [f64], merge: impl Fn(f64, f64) -> f64) {
        self.exchange(values, |_, value| value, merge);
    }
}
