//! The corners of the boundary, and the points where its condition changes. The exact flow is singular there, in
//! general, so the triangles that touch them look the same on any mesh.

use crate::mesh::{Point, Side, Triangle, difference, turn};
use crate::space::Space;
use rstar::RTree;
use rstar::primitives::GeomWithData;
use serde::{Deserialize, Serialize};

/// In radians.
const SHARP_TURN: f64 = 0.5;
/// Two copies of a vertex are within this share of an edge.
const ROUND_OFF: f64 = 1e-6;

/// One end of a boundary edge, on the mesh at rest.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct End {
    vertex: Point,
    tangent: Point,
    length: f64,
    boundary: usize,
}

pub struct Corners(RTree<Point>);

impl Corners {
    /// Every rank must call it.
    pub fn find(space: &Space) -> Self {
        let mut edges = Vec::new();
        for triangle in space.cells.iter().map(|cell| &cell.triangle) {
            for (side, link) in triangle.sides.into_iter().enumerate() {
                let Side::Boundary { patch } = link else { continue };
                let (at, length) = (|fraction| triangle.side_point(side, fraction), triangle.side_lengths()[side]);
                let boundary = space.patches[patch as usize].boundary;
                let end = |vertex, from, to| End {
                    vertex: at(vertex),
                    tangent: difference(at(to), at(from)),
                    length,
                    boundary,
                };
                edges.push([end(0.0, 0.0, 0.01), end(1.0, 0.99, 1.0)]);
            }
        }
        let edges = space.world.all_gather(&edges).concat();
        let starts = RTree::bulk_load(edges.iter().map(|&[start, _]| GeomWithData::new(start.vertex, start)).collect());
        let is_corner = |end: &End| {
            let following =
                || starts.locate_within_distance(end.vertex, (ROUND_OFF * end.length).powi(2)).map(|start| start.data);
            let continues =
                |start: End| start.boundary == end.boundary && turn(end.tangent, start.tangent).abs() < SHARP_TURN;
            // Nothing follows at a periodic side.
            following().next().is_some() && !following().any(continues)
        };
        Self(RTree::bulk_load(edges.iter().map(|&[_, end]| end).filter(is_corner).map(|end| end.vertex).collect()))
    }

    pub fn touch(&self, triangle: &Triangle) -> bool {
        let reach = (ROUND_OFF * triangle.side_lengths()[0]).powi(2);
        triangle.vertices.iter().any(|&vertex| self.0.locate_within_distance(vertex, reach).next().is_some())
    }
}
