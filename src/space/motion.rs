//! Moves the geometry's nodes: by a formula, or so that they follow a rigid body.

use super::{Geometry, Ragged, Space};
use crate::case::Motion;
use crate::element::{Reference, lattice, lattice_points};
use crate::mesh::{Point, Side};
use crate::simd::{LANES, Lane, Packet, Pair, Scratch};
use rstar::primitives::Line;
use rstar::{PointDistance, RTree};
use std::collections::HashMap;

/// A rigid body at one time: its two translations and its angle, each with its rate.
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
    /// displacement, keeps areas under large rotations.
    pub fn carry(&self, [x, y]: Point, share: f64) -> [Point; 2] {
        let [[dx, u], [dy, v], [angle, spin]] = self.parts;
        let ((sin, cos), [ax, ay]) = ((share * angle).sin_cos(), [x - self.centre[0], y - self.centre[1]]);
        let [bx, by] = [cos * ax - sin * ay, sin * ax + cos * ay];
        [[x + (bx - ax) + share * dx, y + (by - ay) + share * dy], [share * (u - spin * by), share * (v + spin * bx)]]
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
    straight_sides: StraightSides,
    pub(super) placements: u64,
}

impl Mover {
    pub fn new(motion: Motion, rest: &Geometry) -> Self {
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
            let share = body_share(&rest.space);
            points.iter_mut().for_each(|(point, weight)| *weight = share(*point));
        }
        Self {
            motion,
            moved: vec![Default::default(); points.len()],
            points,
            sources,
            straight_sides: StraightSides::new(rest),
            placements: 0,
        }
    }

    pub(super) fn place(
        &mut self,
        space: &Space,
        time: f64,
        positions: &mut Ragged<Pair>,
        velocities: &mut Ragged<Pair>,
    ) {
        self.placements += 1;
        let targets = self.moved.iter_mut().zip(&self.points);
        if let Some(pose) = Pose::of_body(&self.motion, time) {
            targets.for_each(|(moved, &(point, share))| *moved = pose.carry(point, share));
        } else if let Motion::Displacement(displacement) = &self.motion {
            targets.for_each(|(moved, &(point, _))| {
                let position = [0, 1].map(|axis| point[axis] + displacement[axis].eval(point, time));
                *moved = [position, [0, 1].map(|axis| displacement[axis].rate(point, time))];
            });
        }
        for (part, nodes) in [positions, velocities].into_iter().enumerate() {
            for (node, sources) in nodes.items_mut().iter_mut().zip(&self.sources) {
                for (lane, &source) in sources.iter().enumerate() {
                    node.set(lane, self.moved[source as usize][part]);
                }
            }
            self.straight_sides.restore(space, nodes);
        }
    }
}

/// A function of position that is 1 on the cells at the body and falls smoothly to 0 at the other
/// boundaries. It depends on distances alone, so not on the partition.
fn body_share(space: &Space) -> impl Fn(Point) -> f64 + use<> {
    let mut segments: [Vec<[Point; 2]>; 2] = Default::default();
    for cell in &space.cells {
        for (side, link) in cell.triangle.sides.iter().enumerate() {
            let in_body = match *link {
                Side::Boundary { patch } => space.patches[patch as usize].in_body,
                Side::Interior { periodic: true, .. } => false,
                Side::Interior { .. } => continue,
            };
            let pieces = space.geometry_order;
            let node = |k: usize| cell.triangle.side_point(side, k as f64 / pieces as f64);
            segments[usize::from(in_body)].extend((0..pieces).map(|k| [node(k), node(k + 1)]));
        }
    }
    let [fixed, body] = segments.map(|own| {
        let lines = space.world.all_gather(&own).into_iter().flatten().map(|[from, to]| Line::new(from, to));
        let tree = RTree::bulk_load(lines.collect());
        move |point: Point| tree.nearest_neighbor(point).map_or(f64::INFINITY, |line| line.distance_2(&point).sqrt())
    });
    let reach = space.cells.iter().filter_map(|cell| {
        let distances = cell.triangle.vertices.map(&body);
        let farthest = distances.into_iter().fold(0.0, f64::max);
        distances.iter().any(|&distance| distance <= 1e-6 * farthest).then_some(farthest)
    });
    let [rigid] = space.world.max([reach.fold(0.0, f64::max)]);
    move |point| {
        let (to_body, to_fixed) = (body(point), fixed(point));
        // In a narrow gap the rigid zone takes at most half the width.
        let beyond = (to_body - rigid.min(0.5 * (to_body + to_fixed))).max(0.0);
        let s = if beyond == 0.0 { 0.0 } else { beyond / (beyond + to_fixed) };
        1.0 - s * s * (3.0 - 2.0 * s)
    }
}

/// Keeps the straight sides of curved triangles straight, since their neighbours' stay so. It also keeps
/// straight triangles affine when they share a curved batch, which depends on the partition.
struct StraightSides {
    /// Per side: its nodes from end to end, and for each the weight of its offset at every node.
    sides: [Vec<(usize, Vec<f64>)>; 3],
    /// Per curved batch and side: 1 where it is straight at rest.
    masks: Vec<[Lane; 3]>,
    lattice: Vec<Reference>,
}

impl StraightSides {
    fn new(rest: &Geometry) -> Self {
        let order = rest.space.geometry_order;
        let nodes: Vec<[usize; 3]> = lattice(order).map(|[i, j]| [order - i - j, i, j]).collect();
        let sides = [0, 1, 2].map(|side| {
            let ends = |node: &[usize; 3]| [node[side] as f64, node[(side + 1) % 3] as f64];
            let along = |k: usize| {
                let index = nodes.iter().position(|node| ends(node) == [(order - k) as f64, k as f64]);
                // The polynomial that is 1 at this node, and 0 at the side's others and on the other sides.
                let weights = nodes.iter().map(ends).map(|[a, b]| {
                    let s = 0.5 * (order as f64 + b - a);
                    let others = (1..order)
                        .filter(|&other| other != k)
                        .map(|other| (s - other as f64) / (k as f64 - other as f64));
                    a * b / (k * (order - k)).max(1) as f64 * others.product::<f64>()
                });
                (index.expect("the lattice has every node of a side"), weights.collect())
            };
            (0..=order).map(along).collect()
        });
        let mut straight = Self { sides, masks: Vec::new(), lattice: lattice_points(order).collect() };
        for batch in rest.space.curved_batches() {
            let vertices = rest.vertices(batch);
            straight.masks.push([0, 1, 2].map(|side| {
                let bulge = straight
                    .offsets(side, rest.nodes(batch))
                    .iter()
                    .fold(Lane::ZERO, |most, offset| most.max(offset.norm()));
                let relative = bulge / (vertices[(side + 1) % 3] - vertices[side]).norm();
                Lane(relative.0.map(|bulge| f64::from(bulge < 1e-7)))
            }));
        }
        straight
    }

    /// How far each node of a side is from its place on the chord.
    fn offsets(&self, side: usize, nodes: &[Pair]) -> Scratch<Pair> {
        let along = &self.sides[side];
        let (first, last) = (nodes[along[0].0], nodes[along[along.len() - 1].0]);
        let mut offsets = Scratch::new(along.len());
        for (k, (offset, (node, _))) in offsets.iter_mut().zip(along).enumerate() {
            *offset = nodes[*node] - first - (last - first) * (k as f64 / (along.len() - 1) as f64);
        }
        offsets
    }

    fn restore(&self, space: &Space, nodes: &mut Ragged<Pair>) {
        for (batch, masks) in space.curved_batches().zip(&self.masks) {
            for (side, along) in self.sides.iter().enumerate() {
                let offsets = self.offsets(side, &nodes[batch]);
                for k in 1..along.len() - 1 {
                    let offset = offsets[k] * masks[side];
                    nodes[batch].iter_mut().zip(&along[k].1).for_each(|(node, &weight)| *node -= offset * weight);
                }
            }
            let straight =
                Lane(std::array::from_fn(|lane| f64::from(space.shape_in(batch, lane).triangle.curved.is_none())));
            let [a, b, c] = self.sides.each_ref().map(|along| nodes[batch][along[0].0]);
            for (node, &[xi, eta]) in nodes[batch].iter_mut().zip(&self.lattice) {
                *node += (a + (b - a) * xi + (c - a) * eta - *node) * straight;
            }
        }
    }
}
