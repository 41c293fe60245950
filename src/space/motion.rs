//! Moves the geometry's nodes: by a formula, or so that they follow a rigid body.

use super::straightness::Straightness;
use super::{Geometry, Ragged, Space};
use crate::case::Motion;
use crate::mesh::{Point, Side};
use crate::parallel::World;
use crate::simd::{LANES, Vector};
use rstar::primitives::Line;
use rstar::{PointDistance, RTree};
use std::collections::HashMap;

/// The pieces of boundary that go round the ranks at a time.
const SEGMENTS_AT_ONCE: usize = 1 << 15;

/// A rigid body in the plane at one time: its two translations and its angle, each with its rate.
pub struct Pose {
    centre: Point,
    parts: [[f64; 2]; 3],
}

impl Pose {
    pub fn of_body(motion: &Motion, time: f64) -> Option<Self> {
        let &Motion::Body { translation: [ref x, ref y], ref rotation, centre } = motion else { return None };
        Some(Self { centre, parts: [x, y, rotation].map(|part| [part.eval(centre, time), part.rate(centre, time)]) })
    }

    /// The position and velocity of a point that takes a share of the motion. Sharing the angle, not the
    /// displacement, keeps volumes under large rotations.
    pub fn carry(&self, [x, y, z]: Point, share: f64) -> [Point; 2] {
        let [[dx, u], [dy, v], [angle, spin]] = self.parts;
        let ((sin, cos), [ax, ay]) = ((share * angle).sin_cos(), [x - self.centre[0], y - self.centre[1]]);
        let [bx, by] = [cos * ax - sin * ay, sin * ax + cos * ay];
        [
            [x + (bx - ax) + share * dx, y + (by - ay) + share * dy, z],
            [share * (u - spin * by), share * (v + spin * bx), 0.0],
        ]
    }
}

pub struct Mover {
    motion: Motion,
    /// The distinct nodes at rest, each with the share of the body's motion that it takes.
    points: Vec<(Point, f64)>,
    /// The point in each lane of each node.
    sources: Vec<[u32; LANES]>,
    /// Positions and velocities of the points.
    moved: Vec<[Point; 2]>,
    straightness: Straightness,
    pub(super) placements: u64,
}

impl Mover {
    pub fn new<const D: usize>(motion: Motion, rest: &Geometry<D>) -> Self {
        let mut points = Vec::new();
        let mut known = HashMap::new();
        let mut source = |point: Point| {
            *known.entry(point.map(f64::to_bits)).or_insert_with(|| {
                points.push((point, 1.0));
                points.len() as u32 - 1
            })
        };
        let sources =
            rest.all_nodes().items().iter().map(|node| std::array::from_fn(|lane| source(node.get(lane)))).collect();
        if matches!(motion, Motion::Body { .. }) {
            share_body_motion(&rest.space, &mut points);
        }
        Self {
            motion,
            moved: vec![Default::default(); points.len()],
            points,
            sources,
            straightness: Straightness::new(rest),
            placements: 0,
        }
    }

    pub(super) fn place<const D: usize>(
        &mut self,
        space: &Space,
        time: f64,
        positions: &mut Ragged<Vector<D>>,
        velocities: &mut Ragged<Vector<D>>,
    ) {
        self.placements += 1;
        let targets = self.moved.iter_mut().zip(&self.points);
        if let Some(pose) = Pose::of_body(&self.motion, time) {
            targets.for_each(|(moved, &(point, share))| *moved = pose.carry(point, share));
        } else if let Motion::Displacement(displacement) = &self.motion {
            targets.for_each(|(moved, &(point, _))| {
                for (axis, formula) in displacement.iter().enumerate() {
                    (moved[0][axis], moved[1][axis]) =
                        (point[axis] + formula.eval(point, time), formula.rate(point, time));
                }
            });
        }
        for (part, nodes) in [positions, velocities].into_iter().enumerate() {
            for (node, sources) in nodes.items_mut().iter_mut().zip(&self.sources) {
                for (lane, &source) in sources.iter().enumerate() {
                    node.set(lane, self.moved[source as usize][part]);
                }
            }
            self.straightness.restore(space, nodes);
        }
    }
}

/// Gives each point a share that is 1 on the cells at the body and falls smoothly to 0 at the other
/// boundaries. It depends on distances alone, so not on the partition.
fn share_body_motion(space: &Space, points: &mut [(Point, f64)]) {
    let mut segments: [Vec<[Point; 2]>; 2] = Default::default();
    for cell in &space.cells {
        for (side, link) in cell.simplex.sides.iter().enumerate() {
            let in_body = match *link {
                Side::Boundary { patch } => space.patches[patch as usize].in_body,
                Side::Interior { periodic: true, .. } => false,
                Side::Interior { .. } => continue,
            };
            let pieces = space.geometry_order;
            let node = |k: usize| cell.simplex.side_point(side, [k as f64 / pieces as f64, 0.0, 0.0]);
            segments[usize::from(in_body)].extend((0..pieces).map(|k| [node(k), node(k + 1)]));
        }
    }
    let vertices = space.cells.iter().flat_map(|cell| &cell.simplex.vertices);
    let places: Vec<Point> = points.iter().map(|(point, _)| point).chain(vertices).copied().collect();
    let fixed = distances(space.world, &segments[0], &places[..points.len()]);
    let body = distances(space.world, &segments[1], &places);
    let reach = body[points.len()..].chunks(space.element.sides).filter_map(|distances| {
        let farthest = distances.iter().copied().fold(0.0, f64::max);
        distances.iter().any(|&distance| distance <= 1e-6 * farthest).then_some(farthest)
    });
    let [rigid] = space.world.max([reach.fold(0.0, f64::max)]);
    for ((_, share), (to_body, to_fixed)) in points.iter_mut().zip(body.into_iter().zip(fixed)) {
        // In a narrow gap the rigid zone takes at most half the width.
        let beyond = (to_body - rigid.min(0.5 * (to_body + to_fixed))).max(0.0);
        let s = if beyond == 0.0 { 0.0 } else { beyond / (beyond + to_fixed) };
        *share = 1.0 - s * s * (3.0 - 2.0 * s);
    }
}

/// From each of this rank's points to the nearest segment of any rank; infinite if there is none.
fn distances(world: World, segments: &[[Point; 2]], points: &[Point]) -> Vec<f64> {
    let mut distances = vec![f64::INFINITY; points.len()];
    world.circulate(segments, SEGMENTS_AT_ONCE, |piece| {
        let tree = RTree::bulk_load(piece.into_iter().map(|[from, to]| Line::new(from, to)).collect());
        for (distance, &point) in distances.iter_mut().zip(points) {
            *distance =
                tree.nearest_neighbor(point).map_or(*distance, |line| line.distance_2(&point).sqrt().min(*distance));
        }
    });
    distances
}
