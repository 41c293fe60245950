//! The corners and creases of the boundary, and where its condition changes. The exact flow is singular there, in
//! general, so the cells that touch them look the same on any mesh.

use crate::element::{blend, vertex};
use crate::mesh::{Few, Point, Side, Simplex, angle};
use crate::space::Space;
use rstar::RTree;
use rstar::primitives::GeomWithData;
use serde::{Deserialize, Serialize};

/// In radians.
const SHARP_TURN: f64 = 0.5;
/// Two copies of a point are within this share of an edge.
const ROUND_OFF: f64 = 1e-6;

/// Where a boundary side ends, on the mesh at rest: at a vertex in 2D, and along an edge in 3D.
#[derive(Clone, Serialize, Deserialize)]
struct Rim {
    vertices: Few<Point>,
    middle: Point,
    normal: Point,
    reach: f64,
    boundary: usize,
}

fn rims(simplex: &Simplex, side: usize, boundary: usize) -> impl Iterator<Item = Rim> {
    let (dimension, corners) = (simplex.dimension(), simplex.side_corners(side));
    (0..dimension).map(move |lacking| {
        let own = || (0..dimension).filter(move |&position| position != lacking);
        let along = blend(own().map(vertex), [0.5 * (dimension - 2) as f64, 0.0, 0.0]);
        Rim {
            vertices: own().map(|position| corners[position]).collect(),
            middle: blend(corners.iter().copied(), along),
            normal: simplex.side_normal(side, along),
            reach: reach(simplex),
            boundary,
        }
    })
}

/// Squared.
fn reach(simplex: &Simplex) -> f64 {
    (ROUND_OFF * simplex.edge_lengths().fold(f64::INFINITY, f64::min)).powi(2)
}

pub struct Corners(RTree<Point>);

impl Corners {
    /// Every rank must call it.
    pub fn find(space: &Space) -> Self {
        let mut own = Vec::new();
        for simplex in space.cells.iter().map(|cell| &cell.simplex) {
            for (side, &link) in simplex.sides.iter().enumerate() {
                let Side::Boundary { patch } = link else { continue };
                own.extend(rims(simplex, side, space.patches[patch as usize].boundary));
            }
        }
        let all = space.world.all_gather(&own).concat();
        let tree = RTree::bulk_load(
            all.iter().zip(0..).map(|(rim, index)| GeomWithData::<_, usize>::new(rim.middle, index)).collect(),
        );
        let is_sharp = |&(index, rim): &(usize, &Rim)| {
            let others = || tree.locate_within_distance(rim.middle, rim.reach).filter(|other| other.data != index);
            let continues =
                |other: &Rim| other.boundary == rim.boundary && angle(rim.normal, other.normal) < SHARP_TURN;
            // Nothing follows at a periodic side.
            others().next().is_some() && !others().any(|other| continues(&all[other.data]))
        };
        Self(RTree::bulk_load(
            all.iter().enumerate().filter(is_sharp).flat_map(|(_, rim)| rim.vertices.clone()).collect(),
        ))
    }

    pub fn touch(&self, simplex: &Simplex) -> bool {
        let reach = reach(simplex);
        simplex.vertices.iter().any(|&vertex| self.0.locate_within_distance(vertex, reach).next().is_some())
    }
}
