//! The corners and creases of the boundary, and where its condition changes. The exact flow is singular there, in
//! general, so the cells that touch them look the same on any mesh.
//!
//! Cells do not number their vertices, so the copies of a point find each other by place: space is cut into small
//! bins, and each bin is the business of one rank.

use crate::element::{blend, vertex};
use crate::mesh::{Point, Simplex, angle};
use crate::parallel::World;
use crate::space::Space;
use bytemuck::{Pod, Zeroable, cast};
use rstar::RTree;
use rstar::primitives::GeomWithData;
use std::collections::{BTreeSet, HashMap};
use xxhash_rust::xxh3::xxh3_64;

/// In radians.
const SHARP_TURN: f64 = 0.5;
/// Two copies of a point are within this share of an edge.
const ROUND_OFF: f64 = 1e-6;
/// A bin is this many times as wide as the largest such distance, so that few points are near two.
const BIN_WIDTH: f64 = 64.0;

/// Where a boundary side ends, on the mesh at rest: along an edge in 3D, and in 2D at a vertex, which is both its ends.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Rim {
    ends: [Point; 2],
    middle: Point,
    normal: Point,
    reach: f64,
    boundary: u64,
}

type RimRecord = [u64; size_of::<Rim>() / 8];

fn rims(simplex: &Simplex, side: usize, boundary: usize) -> impl Iterator<Item = Rim> {
    let (dimension, corners) = (simplex.dimension(), simplex.side_corners(side));
    (0..dimension).map(move |lacking| {
        let ends = [1, dimension - 1].map(|step| (lacking + step) % dimension);
        let along = blend(ends.map(vertex), [0.5 * (dimension - 2) as f64, 0.0, 0.0]);
        Rim {
            ends: ends.map(|position| corners[position]),
            middle: blend(corners.iter().copied(), along),
            normal: simplex.side_normal(side, along),
            reach: reach(simplex),
            boundary: boundary as u64,
        }
    })
}

/// Squared.
fn reach(simplex: &Simplex) -> f64 {
    (ROUND_OFF * simplex.edge_lengths().fold(f64::INFINITY, f64::min)).powi(2)
}

#[derive(Clone, Copy)]
struct Bins {
    world: World,
    /// The farthest apart that two copies of any point may be.
    margin: f64,
}

impl Bins {
    fn key(self, point: Point) -> u64 {
        xxh3_64(bytemuck::bytes_of(&point.map(|coordinate| (coordinate / (BIN_WIDTH * self.margin)).round() as i64)))
    }

    /// Those that a copy of the point may be in.
    fn keys_near(self, point: Point) -> BTreeSet<u64> {
        let shifted = |signs: usize| [0, 1, 2].map(|axis| point[axis] + [-self.margin, self.margin][signs >> axis & 1]);
        (0..8).map(|signs| self.key(shifted(signs))).collect()
    }

    fn ranks_near(self, point: Point) -> BTreeSet<usize> {
        self.keys_near(point).into_iter().map(|key| self.world.meeting_place(key)).collect()
    }
}

/// The ends of the sharp rims whose middles are in this rank's bins.
fn sharp_ends(space: &Space, bins: Bins) -> Vec<Point> {
    let mut records: Vec<(usize, RimRecord)> = Vec::new();
    for simplex in space.cells.iter().map(|cell| &cell.simplex) {
        for (side, &link) in simplex.sides.iter().enumerate() {
            let Some(patch) = link.patch() else { continue };
            for rim in rims(simplex, side, space.patches[patch].boundary) {
                records.extend(bins.ranks_near(rim.middle).into_iter().map(|rank| (rank, cast(rim))));
            }
        }
    }
    let rims: Vec<Rim> = space.world.deliver(records).into_iter().map(cast).collect();
    let tree = RTree::bulk_load(
        rims.iter().zip(0..).map(|(rim, index)| GeomWithData::<_, usize>::new(rim.middle, index)).collect(),
    );
    let is_own = |(_, rim): &(usize, &Rim)| space.world.meeting_place(bins.key(rim.middle)) == space.world.rank;
    let is_sharp = |&(index, rim): &(usize, &Rim)| {
        let others = || tree.locate_within_distance(rim.middle, rim.reach).filter(|other| other.data != index);
        let continues = |other: &Rim| other.boundary == rim.boundary && angle(rim.normal, other.normal) < SHARP_TURN;
        // Nothing follows at a periodic side.
        others().next().is_some() && !others().any(|other| continues(&rims[other.data]))
    };
    rims.iter().enumerate().filter(is_own).filter(is_sharp).flat_map(|(_, rim)| rim.ends).collect()
}

/// Those near the vertices of this rank's cells.
pub struct Corners(RTree<Point>);

impl Corners {
    /// Every rank must call it.
    pub fn find(space: &Space) -> Self {
        let (world, simplices) = (space.world, || space.cells.iter().map(|cell| &cell.simplex));
        let bins = Bins { world, margin: world.max([simplices().map(reach).fold(0.0, f64::max)])[0].sqrt() };

        let mut notices = Vec::new();
        for end in sharp_ends(space, bins) {
            let [x, y, z] = end.map(f64::to_bits);
            notices.extend(bins.keys_near(end).into_iter().map(|key| (world.meeting_place(key), [key, x, y, z])));
        }
        let mut filed: HashMap<u64, BTreeSet<[u64; 3]>> = HashMap::new();
        for [key, corner @ ..] in world.deliver(notices) {
            filed.entry(key).or_default().insert(corner);
        }

        // A cell may touch a corner from a rank that has none of the boundary.
        let keys: BTreeSet<u64> = simplices().flat_map(|simplex| &simplex.vertices).map(|&at| bins.key(at)).collect();
        let questions = keys.into_iter().map(|key| (world.meeting_place(key), [key, world.rank as u64]));
        let answers = world.deliver(questions.collect()).into_iter().flat_map(|[key, asker]| {
            filed.get(&key).into_iter().flatten().map(move |&corner| (asker as usize, corner))
        });
        Self(RTree::bulk_load(world.deliver(answers.collect()).into_iter().map(cast).collect()))
    }

    pub fn touch(&self, simplex: &Simplex) -> bool {
        let reach = reach(simplex);
        simplex.vertices.iter().any(|&vertex| self.0.locate_within_distance(vertex, reach).next().is_some())
    }
}
