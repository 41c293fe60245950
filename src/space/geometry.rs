//! Where the triangles are at one time, and how fast they move.

use super::{Mover, Ragged, Shape, Space, at, span, third};
use crate::element::{self, Reference, dual_basis, in_every_sub, lattice_points, mode_count};
use crate::mesh::{Point, Triangle};
use crate::simd::{self, LANES, Lane, Matrix2, Packet, Pair, Scratch, Tensor, vectorised};
use std::ops::Range;
use std::rc::Rc;

/// The points at which a curved batch keeps its Jacobians, in this order.
const SUB_VOLUMES: usize = 0;
const DUAL_FACES: usize = 1;
const EDGES: usize = 2;
const VOLUME: usize = 3;

struct Tables {
    shape: Shape,
    sets: [Range<usize>; 4],
    edges: Shape,
}

/// From the velocities of the nodes to a velocity field.
struct Projection {
    sub_volumes: Shape,
    /// From a sub-triangle's volume points, and its edge points, to velocity coefficients.
    inner: Tensor,
    edge: Tensor,
}

#[derive(Clone)]
struct MeshVelocity {
    nodes: Ragged<Pair>,
    /// In the velocity space, with exact edge moments so that it is continuous across primal edges.
    field: Vec<Pair>,
    projection: Rc<Projection>,
}

#[derive(Clone)]
pub struct Geometry {
    pub space: Rc<Space>,
    /// The time for which it was placed; it stays 0 on a fixed mesh.
    pub time: f64,
    /// Differs between any two placements of the mesh, for those who cache what depends on it.
    pub revision: u64,
    tables: Rc<Tables>,
    nodes: Ragged<Pair>,
    jacobians: Ragged<Matrix2>,
    areas: Vec<Lane>,
    velocity: Option<MeshVelocity>,
}

impl Geometry {
    /// The mesh as it was read.
    pub fn new(space: Rc<Space>) -> Self {
        let mut nodes = Ragged::<Pair>::new(&space, 3, mode_count(space.geometry_order));
        let lattice: Vec<_> = lattice_points(space.geometry_order).collect();
        for batch in space.batches() {
            for lane in 0..LANES {
                let triangle = &space.shape_in(batch, lane).triangle;
                for (index, node) in nodes[batch].iter_mut().enumerate() {
                    node.set(
                        lane,
                        if space.is_curved(batch) { triangle.map(lattice[index]) } else { triangle.vertices[index] },
                    );
                }
            }
        }
        let tables = Rc::new(Tables::new(&space));
        let jacobians = Ragged::new(&space, 1, tables.shape.points());
        let mut geometry =
            Self { time: 0.0, revision: 0, tables, nodes, jacobians, areas: space.field(1), velocity: None, space };
        geometry.measure();
        geometry
    }

    pub fn move_to(&mut self, mover: &mut Mover, time: f64) {
        let (space, tables) = (&self.space, &self.tables);
        let velocity = self.velocity.get_or_insert_with(|| MeshVelocity {
            nodes: self.nodes.clone(),
            field: space.velocity_field(),
            projection: Rc::new(Projection::new(space)),
        });
        mover.place(space, time, &mut self.nodes, &mut velocity.nodes);
        let mut inside = Scratch::new(velocity.projection.sub_volumes.points());
        let mut on_edges = Scratch::new(tables.edges.points());
        for batch in space.batches() {
            velocity.projection.sub_volumes.interpolate(&velocity.nodes[batch], &mut inside);
            tables.edges.interpolate(&velocity.nodes[batch], &mut on_edges);
            for side in 0..3 {
                let coefficients = &mut velocity.field[span(3 * batch + side, space.element.modes)];
                let (edge, inner) = coefficients.split_at_mut(space.element.edge_modes);
                velocity.projection.edge.apply(third(&on_edges, side), edge);
                velocity.projection.inner.apply(third(&inside, side), inner);
            }
        }
        (self.time, self.revision) = (time, mover.placements);
        self.measure();
    }

    fn measure(&mut self) {
        for batch in self.space.batches() {
            self.tables.shape.jacobians(&self.nodes[batch], &mut self.jacobians[batch]);
            self.areas[batch] = match self.in_volume(batch) {
                [jacobian] => jacobian.determinant() * 0.5,
                jacobians => {
                    let weights = self.space.element.volume_rule.weights.iter();
                    weights.zip(jacobians).fold(Lane::ZERO, |sum, (&weight, j)| sum + j.determinant() * weight)
                }
            };
        }
    }

    /// The place of a triangle of this rank that is inverted, or has all but collapsed since `start`.
    pub fn collapsed(&self, start: &Self) -> Option<Point> {
        // Shares of the area and of the largest angle's sine. A triangle may be squeezed a long way, but one
        // that flattens towards 180 degrees makes the reconstruction, and so the flow, unstable.
        const SMALLEST_SHARE: f64 = 0.02;
        const FLATTEST_SHARE: f64 = 0.2;
        self.space.batches().find_map(|batch| {
            let least = vectorised(
                #[inline(always)]
                || {
                    let mut least = self.largest_angle_sine(batch) / start.largest_angle_sine(batch)
                        * (SMALLEST_SHARE / FLATTEST_SHARE);
                    for (now, before) in self.jacobians[batch].iter().zip(&start.jacobians[batch]) {
                        least = least.min(now.determinant() / before.determinant().abs());
                    }
                    least
                },
            );
            least
                .0
                .iter()
                .position(|share| share.is_nan() || *share < SMALLEST_SHARE)
                .map(|lane| self.centre(batch, lane))
        })
    }

    #[inline(always)]
    fn largest_angle_sine(&self, batch: usize) -> Lane {
        let [a, b, c] = self.vertices(batch);
        let (first, second, third) = ((b - a).norm(), (c - b).norm(), (a - c).norm());
        (b - a).cross(c - a) * first.max(second).max(third) / (first * second * third)
    }

    pub fn nodes(&self, batch: usize) -> &[Pair] {
        &self.nodes[batch]
    }

    pub fn all_nodes(&self) -> &Ragged<Pair> {
        &self.nodes
    }

    pub fn vertices(&self, batch: usize) -> [Pair; 3] {
        let nodes = &self.nodes[batch];
        [nodes[0], nodes[if nodes.len() == 3 { 1 } else { self.space.geometry_order }], nodes[nodes.len() - 1]]
    }

    /// One lane's triangle where it is now.
    pub fn triangle(&self, batch: usize, lane: usize) -> Triangle {
        let curved = self.space.is_curved(batch).then(|| self.nodes[batch].iter().map(|node| node.get(lane)).collect());
        let sides = self.space.shape_in(batch, lane).triangle.sides;
        Triangle { vertices: self.vertices(batch).map(|vertex| vertex.get(lane)), sides, curved }
    }

    pub fn centre(&self, batch: usize, lane: usize) -> Point {
        let [a, b, c] = self.vertices(batch);
        ((a + b + c) * (1.0 / 3.0)).get(lane)
    }

    pub fn area(&self, batch: usize) -> Lane {
        self.areas[batch]
    }

    /// Of the whole mesh.
    pub fn total_area(&self) -> f64 {
        let own = self.space.batches().map(|batch| (self.area(batch) * self.space.occupied(batch)).sum());
        self.space.world.sum([own.sum()])[0]
    }

    pub fn moves(&self) -> bool {
        self.velocity.is_some()
    }

    /// The mesh velocity as a velocity field; `None` on a fixed mesh.
    pub fn velocity(&self, batch: usize) -> Option<&[Pair]> {
        self.velocity.as_ref().map(|velocity| &velocity.field[span(batch, self.space.element.velocity_len())])
    }

    /// Per side: the area that it sweeps on the straight way from `rest` to here, and the rate of that.
    /// The areas add up to the triangle's growth, and two neighbours' cancel.
    pub fn swept(&self, rest: &Self, batch: usize) -> [[Lane; 2]; 3] {
        let Some(velocity) = &self.velocity else { return [[Lane::ZERO; 2]; 3] };
        let (edges, weights) = (&self.tables.edges, &self.space.element.edge_rule.weights);
        let mut shifts = Scratch::<Pair>::new(self.nodes[batch].len());
        simd::combine(&mut shifts, [(1.0, &self.nodes[batch]), (-1.0, &rest.nodes[batch])].into_iter());
        let (mut displacements, velocities) = (Scratch::new(edges.points()), self.edge_velocities(batch));
        edges.interpolate(&shifts, &mut displacements);
        let mut gradients = Scratch::new(edges.points());
        edges.jacobians(&velocity.nodes[batch], &mut gradients);
        std::array::from_fn(|side| {
            let mut sums = [Lane::ZERO; 2];
            for (point, (index, &weight)) in span(side, weights.len()).zip(weights).enumerate() {
                let halfway = (self.edge_normal(batch, side, point) + rest.edge_normal(batch, side, point)) * 0.5;
                let turning = gradients[index].along(element::sub_axes(side)[0]).normal() * 0.5;
                sums[0] += displacements[index].dot(halfway) * weight;
                sums[1] += (velocities[index].dot(halfway) + displacements[index].dot(turning)) * weight;
            }
            sums
        })
    }

    /// Positions at the edge rule's points, side by side.
    pub fn edge_positions(&self, batch: usize) -> Scratch<Pair> {
        let mut positions = Scratch::new(self.tables.edges.points());
        self.tables.edges.interpolate(&self.nodes[batch], &mut positions);
        positions
    }

    /// The mesh velocity at the edge rule's points, side by side.
    pub fn edge_velocities(&self, batch: usize) -> Scratch<Pair> {
        let mut velocities = Scratch::zeroed(self.tables.edges.points());
        if let Some(velocity) = &self.velocity {
            self.tables.edges.interpolate(&velocity.nodes[batch], &mut velocities);
        }
        velocities
    }

    /// The outward normal at a point of the edge rule, times the length per unit of the parameter.
    #[inline(always)]
    pub fn edge_normal(&self, batch: usize, side: usize, point: usize) -> Pair {
        at(self.on_edge(batch, side), point).along(element::sub_axes(side)[0]).normal()
    }

    #[inline(always)]
    fn set(&self, batch: usize, set: usize) -> &[Matrix2] {
        let jacobians = &self.jacobians[batch];
        if jacobians.len() == 1 { jacobians } else { &jacobians[self.tables.sets[set].clone()] }
    }

    /// Jacobians at a sub-triangle's rule. Like the next three, a single one on a straight batch.
    #[inline(always)]
    pub fn in_sub(&self, batch: usize, side: usize) -> &[Matrix2] {
        third(self.set(batch, SUB_VOLUMES), side)
    }

    /// Jacobians on the dual face between sub-triangles `side` and `side + 1`.
    #[inline(always)]
    pub fn on_face(&self, batch: usize, side: usize) -> &[Matrix2] {
        third(self.set(batch, DUAL_FACES), side)
    }

    #[inline(always)]
    pub fn on_edge(&self, batch: usize, side: usize) -> &[Matrix2] {
        third(self.set(batch, EDGES), side)
    }

    #[inline(always)]
    pub fn in_volume(&self, batch: usize) -> &[Matrix2] {
        self.set(batch, VOLUME)
    }
}

impl Matrix2 {
    /// From the Jacobian of a triangle to that of one of its sub-triangles.
    #[inline(always)]
    pub fn of_sub(&self, side: usize) -> Self {
        let [along, inward] = element::sub_axes(side);
        Self(self.along(along), self.along(inward))
    }
}

impl Tables {
    fn new(space: &Space) -> Self {
        let element = &space.element;
        let points: [Vec<Reference>; 4] = [
            in_every_sub(&element.sub_rule.points),
            in_every_sub(&element.next_face_points()),
            in_every_sub(&element.edge_points()),
            element.volume_rule.points.clone(),
        ];
        let start = |set: usize| points[..set].iter().map(Vec::len).sum();
        Self {
            shape: Shape::new(space, &points.concat()),
            sets: std::array::from_fn(|set| start(set)..start(set + 1)),
            edges: Shape::new(space, &points[EDGES]),
        }
    }
}

impl Projection {
    fn new(space: &Space) -> Self {
        let (element, rule) = (&space.element, &space.element.sub_rule);
        let values = dual_basis(element.degree, &rule.points).values;
        let inner = element::weighted(values.subcols(element.edge_modes, element.inner_modes), &rule.weights);
        Self {
            sub_volumes: Shape::new(space, &in_every_sub(&rule.points)),
            inner: inner.transpose().into(),
            edge: element.edge_projection(element.edge_modes).into(),
        }
    }
}
