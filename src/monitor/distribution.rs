//! The rows of a surface's table, in an order that does not depend on the partition.
//!
//! Each rank sorts its own sides. The first merges them, asking for a few at a time, so no rank holds the table.

use super::{Observed, WallPoint, WallSet};
use crate::mesh::{Few, Point, difference, turn};
use crate::parallel::World;
use crate::simd::{LANES, Lane};
use crate::space::Space;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, HashSet};

/// How many sides the first rank holds at a time, if that leaves each rank one.
const SIDES_AT_ONCE: usize = 512;

/// Where a side comes in the table.
type Key = [i64; 10];

/// A side's key, and its rows.
type Piece = (Key, Vec<Vec<f64>>);

impl WallSet {
    /// Gives `take` each row on the first rank, with the columns of [`crate::case::names::SURFACES`]. In the plane,
    /// sides follow each other along each boundary, with the fluid on the left. Every rank must call it.
    pub fn distribution<const D: usize>(&self, observed: &Observed<D>, mut take: impl FnMut(&[f64])) {
        let space = &observed.instant.frame.geometry.space;
        let lanes = |(&place, mask): (&(usize, usize), &Lane)| {
            let mask = *mask;
            (0..LANES).filter(move |&lane| mask[lane] > 0.0).map(move |lane| (place, lane))
        };
        let sides: Vec<_> = self.masks.iter().flat_map(lanes).collect();
        let mut sides: Vec<_> = keys(space, &sides).into_iter().zip(sides).collect();
        sides.sort_unstable();
        let pieces = sides.into_iter().map(|(key, (place, lane))| {
            (key, self.points(observed, place).iter().map(|point| row::<D>(point, lane)).collect())
        });
        merge(space.world, pieces, |rows| rows.iter().for_each(|row| take(row)));
    }
}

/// In the plane the shear is along the normal turned clockwise.
fn row<const D: usize>(point: &WallPoint, lane: usize) -> Vec<f64> {
    let mut row = [&point.position.get(lane)[..D], &point.inward.get(lane)[..D], &[point.pressure[lane]]].concat();
    if D == 2 {
        row.push(point.shear.cross(point.inward)[2][lane]);
    } else {
        row.extend(point.shear.get(lane).into_iter().chain([point.area[lane]]));
    }
    row.extend(point.scalars.iter().chain(&point.indices).flatten().map(|value| value[lane]));
    row
}

/// Faces go by their vertices at rest, and the two sides of a thin wall by their cells. Edges go by their place in
/// the walk, for which the first rank sees the ends of all.
fn keys(space: &Space, sides: &[((usize, usize), usize)]) -> Vec<Key> {
    let cells = sides.iter().map(|&((batch, side), lane)| (&space.cells_of(batch)[lane], side));
    if space.element.dimension == 3 {
        return cells.map(|(cell, side)| key(&cell.simplex.side_corners(side), cell.id)).collect();
    }
    let (world, own) = (space.world, cells.map(|(cell, side)| cell.simplex.side_corners(side)).collect::<Vec<_>>());
    let places: Vec<u64> = if world.is_root() {
        let lists: Vec<Vec<Few<Point>>> =
            [own].into_iter().chain((1..world.size).map(|rank| world.receive(rank))).collect();
        let mut places = walk(&lists.concat()).into_iter();
        let mut shares: Vec<Vec<u64>> = lists.iter().map(|list| places.by_ref().take(list.len()).collect()).collect();
        (1..world.size).for_each(|rank| world.send(rank, &shares[rank]));
        shares.swap_remove(0)
    } else {
        world.send(0, &own);
        world.receive(0)
    };
    places.into_iter().map(|place| key(&[], place)).collect()
}

/// Integers in the order of the coordinates, and then of the number.
fn key(corners: &[Point], number: u64) -> Key {
    let mut key = [number as i64; 10];
    for (part, coordinate) in key.iter_mut().zip(corners.as_flattened()) {
        *part = coordinate.abs().to_bits() as i64 * if *coordinate < 0.0 { -1 } else { 1 };
    }
    key
}

/// The place of each edge when they are joined end to start. Open curves come first, then loops, each from its
/// leftmost start.
fn walk(edges: &[Few<Point>]) -> Vec<u64> {
    let node = |point: Point| point.map(|coordinate| ((coordinate + 0.0) as f32).to_bits());
    let ends: HashSet<_> = edges.iter().map(|edge| node(edge[1])).collect();
    let mut order: Vec<usize> = (0..edges.len()).collect();
    order.sort_by_cached_key(|&index| (ends.contains(&node(edges[index][0])), key(&edges[index], 0)));
    let mut starts: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    order.iter().for_each(|&index| starts.entry(node(edges[index][0])).or_default().push(index));
    let (mut places, mut counter) = (vec![None; edges.len()], 0..);
    for first in order {
        let mut next = Some(first);
        while let Some(index) = next.filter(|&index| places[index].is_none()) {
            places[index] = counter.next();
            // Several edges leave a node of a thin wall. The leftmost keeps to this side; turning back comes last.
            let [from, to] = [0, 1].map(|end| edges[index][end]);
            let leftward = |&other: &usize| match edges[other][1] {
                end if node(end) == node(from) => f64::NEG_INFINITY,
                end => turn(difference(to, from), difference(end, to)),
            };
            next =
                starts.get(&node(to)).into_iter().flatten().copied().max_by(|a, b| leftward(a).total_cmp(&leftward(b)));
        }
    }
    places.into_iter().flatten().collect()
}

/// Gives `take` the rows of every rank's sorted pieces, by increasing key, on the first rank.
fn merge(world: World, mut own: impl Iterator<Item = Piece>, mut take: impl FnMut(Vec<Vec<f64>>)) {
    if !world.is_root() {
        loop {
            let parcel: Vec<Piece> = own.by_ref().take(SIDES_AT_ONCE.div_ceil(world.size)).collect();
            // MPI would store on the first rank what was sent unasked.
            world.receive::<()>(0);
            world.send(0, &parcel);
            if parcel.is_empty() {
                return;
            }
        }
    }
    let mut parcels = vec![Vec::new().into_iter(); world.size];
    let mut next_of = |rank: usize| match rank {
        0 => own.next(),
        _ => parcels[rank].next().or_else(|| {
            world.send(rank, &());
            parcels[rank] = world.receive::<Vec<Piece>>(rank).into_iter();
            parcels[rank].next()
        }),
    };
    let (mut queue, mut heads) = (BinaryHeap::new(), vec![Vec::new(); world.size]);
    // Puts a rank's next piece in the queue, and returns the rows of the one before.
    let mut refill = |rank: usize, queue: &mut BinaryHeap<_>| {
        let Some((key, rows)) = next_of(rank) else { return std::mem::take(&mut heads[rank]) };
        queue.push(Reverse((key, rank)));
        std::mem::replace(&mut heads[rank], rows)
    };
    for rank in 0..world.size {
        refill(rank, &mut queue);
    }
    while let Some(Reverse((_, rank))) = queue.pop() {
        take(refill(rank, &mut queue));
    }
}
