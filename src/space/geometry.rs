//! Where the cells are at one time, and how fast they move.

use super::{Mover, Ragged, Shape, Space, at, part, span};
use crate::element::{
    self, Reference, dual_faces, factorial, lattice_points, opposite, outward, side_vertices, vertex_node,
};
use crate::mesh::{Point, Simplex};
use crate::parallel::SideLayout;
use crate::simd::{LANES, Lane, Matrix, Packet, Scratch, Tensor, Vector, vectorised};
use std::ops::Range;
use std::rc::Rc;

/// The points at which a curved batch keeps its Jacobians, in this order.
const SUB_VOLUMES: usize = 0;
const DUAL_FACES: usize = 1;
const SIDES: usize = 2;
const VOLUME: usize = 3;

struct Tables {
    shape: Shape,
    sets: [Range<usize>; 4],
    sides: Shape,
}

/// From the velocities of the nodes to a velocity field.
struct Projection {
    sub_volumes: Shape,
    /// From a sub-cell's volume points, and its side points, to velocity coefficients.
    inner: Tensor,
    side: Tensor,
}

#[derive(Clone)]
struct MeshVelocity<const D: usize> {
    nodes: Ragged<Vector<D>>,
    /// In the velocity space, with exact side moments so that it is continuous across primal sides.
    field: Vec<Vector<D>>,
    projection: Rc<Projection>,
}

#[derive(Clone)]
pub struct Geometry<const D: usize> {
    pub space: Rc<Space>,
    /// The time for which it was placed; it stays 0 on a fixed mesh.
    pub time: f64,
    /// Differs between any two placements of the mesh, for those who cache what depends on it.
    pub revision: u64,
    tables: Rc<Tables>,
    nodes: Ragged<Vector<D>>,
    jacobians: Ragged<Matrix<D>>,
    volumes: Vec<Lane>,
    velocity: Option<MeshVelocity<D>>,
}

impl<const D: usize> Geometry<D> {
    /// The mesh as it was read.
    pub fn new(space: Rc<Space>) -> Self {
        let lattice: Vec<_> = lattice_points(D, space.geometry_order).collect();
        let mut nodes = Ragged::<Vector<D>>::new(&space, D + 1, lattice.len());
        for batch in space.batches() {
            for lane in 0..LANES {
                let simplex = &space.shape_in(batch, lane).simplex;
                for (index, node) in nodes[batch].iter_mut().enumerate() {
                    node.set(
                        lane,
                        if space.is_curved(batch) { simplex.map(lattice[index]) } else { simplex.vertices[index] },
                    );
                }
            }
        }
        let tables = Rc::new(Tables::new(&space));
        let jacobians = Ragged::new(&space, 1, tables.shape.points());
        let mut geometry =
            Self { time: 0.0, revision: 0, tables, nodes, jacobians, volumes: space.field(1), velocity: None, space };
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
        let mut on_sides = Scratch::new(tables.sides.points());
        for batch in space.batches() {
            velocity.projection.sub_volumes.interpolate(&velocity.nodes[batch], &mut inside);
            tables.sides.interpolate(&velocity.nodes[batch], &mut on_sides);
            for side in 0..D + 1 {
                let coefficients = &mut velocity.field[span((D + 1) * batch + side, space.element.modes)];
                let (facet, inner) = coefficients.split_at_mut(space.element.side_modes);
                velocity.projection.side.apply(part(&on_sides, side, D + 1), facet);
                velocity.projection.inner.apply(part(&inside, side, D + 1), inner);
            }
        }
        (self.time, self.revision) = (time, mover.placements);
        self.measure();
    }

    fn measure(&mut self) {
        for batch in self.space.batches() {
            self.tables.shape.jacobians(&self.nodes[batch], &mut self.jacobians[batch]);
            self.volumes[batch] = match self.in_volume(batch) {
                [jacobian] => jacobian.determinant() * factorial(D).recip(),
                jacobians => {
                    let weights = self.space.element.volume_rule.weights.iter();
                    weights.zip(jacobians).fold(Lane::ZERO, |sum, (&weight, j)| sum + j.determinant() * weight)
                }
            };
        }
    }

    /// The place of a cell of this rank that is inverted, or has all but collapsed since `start`.
    pub fn collapsed(&self, start: &Self) -> Option<Point> {
        // Shares of the volume and of the largest angle's sine. A cell may be squeezed a long way, but one
        // that flattens towards 180 degrees makes the reconstruction, and so the flow, unstable.
        const SMALLEST_SHARE: f64 = 0.02;
        const FLATTEST_SHARE: f64 = 0.2;
        self.space.batches().find_map(|batch| {
            let least = vectorised(
                #[inline(always)]
                || {
                    let orientation = start.orientation(batch);
                    let mut least =
                        self.largest_sine(batch) / start.largest_sine(batch) * (SMALLEST_SHARE / FLATTEST_SHARE);
                    for (now, before) in self.jacobians[batch].iter().zip(&start.jacobians[batch]) {
                        least = least.min(now.signed_determinant() * orientation / before.signed_determinant().abs());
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

    /// -1 for the mirror images of the reference cell, else 1.
    #[inline(always)]
    pub fn orientation(&self, batch: usize) -> Lane {
        let mut sum = Lane::ZERO;
        for jacobian in self.in_volume(batch) {
            sum += jacobian.signed_determinant();
        }
        sum.sign()
    }

    /// Of the angles at the vertices; in 3D it is the polar sine.
    #[inline(always)]
    fn largest_sine(&self, batch: usize) -> Lane {
        let mut least = Lane::splat(f64::INFINITY);
        for from in 0..D + 1 {
            let mut lengths = Lane::ONE;
            for step in 1..D + 1 {
                lengths = lengths * (self.vertex(batch, (from + step) % (D + 1)) - self.vertex(batch, from)).norm();
            }
            least = least.min(lengths);
        }
        self.chords(batch).signed_determinant() / least
    }

    pub fn nodes(&self, batch: usize) -> &[Vector<D>] {
        &self.nodes[batch]
    }

    pub fn all_nodes(&self) -> &Ragged<Vector<D>> {
        &self.nodes
    }

    #[inline(always)]
    pub fn vertex(&self, batch: usize, index: usize) -> Vector<D> {
        let nodes = &self.nodes[batch];
        nodes[if nodes.len() == D + 1 { index } else { vertex_node(self.space.geometry_order, index) }]
    }

    /// The Jacobian of the straight cell with the same vertices.
    #[inline(always)]
    pub fn chords(&self, batch: usize) -> Matrix<D> {
        let mut chords = Matrix::ZERO;
        for (axis, chord) in chords.0.iter_mut().enumerate() {
            *chord = self.vertex(batch, axis + 1) - self.vertex(batch, 0);
        }
        chords
    }

    /// One lane's cell where it is now, without neighbours.
    pub fn simplex(&self, batch: usize, lane: usize) -> Simplex {
        let curved = self.space.is_curved(batch).then(|| self.nodes[batch].iter().map(|node| node.get(lane)).collect());
        Simplex { curved, ..Simplex::straight((0..D + 1).map(|index| self.vertex(batch, index).get(lane))) }
    }

    pub fn centre(&self, batch: usize, lane: usize) -> Point {
        (self.vertex(batch, 0) + self.chords(batch).along(element::centroid(D))).get(lane)
    }

    /// Per side, `D` differences from the neighbour's view of it: of its centre, and of the edges from its first
    /// vertex. A periodic side has its period in the first, and nothing in the rest.
    pub fn mismatches(&self) -> Vec<Vector<D>> {
        let mut views = Vec::new();
        for (batch, side) in self.space.batches().flat_map(|batch| (0..D + 1).map(move |side| (batch, side))) {
            let corner = |position: usize| self.vertex(batch, side_vertices(D, side)[position]);
            views.push((0..D).fold(Vector::ZERO, |sum, position| sum + corner(position)) * (D as f64).recip());
            views.extend((1..D).map(|position| corner(position) - corner(0)));
        }
        self.space.halo.exchange(&mut views, SideLayout::modal(D), |own, other| own - other);
        views
    }

    pub fn volume(&self, batch: usize) -> Lane {
        self.volumes[batch]
    }

    /// The mean of the Jacobian's. The pressure's mass matrix is this times the identity, on a straight cell.
    #[inline(always)]
    pub fn determinant(&self, batch: usize) -> Lane {
        self.volumes[batch] * factorial(D)
    }

    /// Of all the fluid.
    pub fn total_volume(&self) -> f64 {
        let own = self.space.batches().map(|batch| (self.volume(batch) * self.space.fluid(batch)).sum());
        self.space.world.sum([own.sum()])[0]
    }

    pub fn moves(&self) -> bool {
        self.velocity.is_some()
    }

    /// The mesh velocity as a velocity field; `None` on a fixed mesh.
    pub fn velocity(&self, batch: usize) -> Option<&[Vector<D>]> {
        self.velocity.as_ref().map(|velocity| &velocity.field[span(batch, self.space.element.velocity_len())])
    }

    /// Positions at the side rule's points, side by side.
    pub fn side_positions(&self, batch: usize) -> Scratch<Vector<D>> {
        let mut positions = Scratch::new(self.tables.sides.points());
        self.tables.sides.interpolate(&self.nodes[batch], &mut positions);
        positions
    }

    /// The mesh velocity at the side rule's points, side by side.
    pub fn side_velocities(&self, batch: usize) -> Scratch<Vector<D>> {
        let mut velocities = Scratch::zeroed(self.tables.sides.points());
        if let Some(velocity) = &self.velocity {
            self.tables.sides.interpolate(&velocity.nodes[batch], &mut velocities);
        }
        velocities
    }

    /// The rate of change of the Jacobians at those points.
    pub(super) fn side_strains(&self, batch: usize) -> Scratch<Matrix<D>> {
        let mut strains = Scratch::zeroed(self.tables.sides.points());
        if let Some(velocity) = &self.velocity {
            self.tables.sides.jacobians(&velocity.nodes[batch], &mut strains);
        }
        strains
    }

    /// The outward normal at a point of the side rule. On a straight side it is as long as the side is large.
    #[inline(always)]
    pub fn side_normal(&self, batch: usize, side: usize, point: usize) -> Vector<D> {
        at(self.on_side(batch, side), point).side_normal(side)
    }

    #[inline(always)]
    fn set(&self, batch: usize, set: usize) -> &[Matrix<D>] {
        let jacobians = &self.jacobians[batch];
        if jacobians.len() == 1 { jacobians } else { &jacobians[self.tables.sets[set].clone()] }
    }

    /// Jacobians at a sub-cell's rule. Like the next three, a single one on a straight batch.
    #[inline(always)]
    pub fn in_sub(&self, batch: usize, side: usize) -> &[Matrix<D>] {
        part(self.set(batch, SUB_VOLUMES), side, D + 1)
    }

    /// On one of the [`dual_faces`].
    #[inline(always)]
    pub fn on_face(&self, batch: usize, face: usize) -> &[Matrix<D>] {
        part(self.set(batch, DUAL_FACES), face, dual_faces(D).len())
    }

    #[inline(always)]
    pub fn on_side(&self, batch: usize, side: usize) -> &[Matrix<D>] {
        part(self.set(batch, SIDES), side, D + 1)
    }

    #[inline(always)]
    pub fn in_volume(&self, batch: usize) -> &[Matrix<D>] {
        self.set(batch, VOLUME)
    }
}

impl<const D: usize> Matrix<D> {
    /// From the Jacobian of a cell to that of one of its sub-cells.
    #[inline(always)]
    pub fn of_sub(&self, side: usize) -> Self {
        let mut sub = Self::ZERO;
        for (axis, column) in sub.0.iter_mut().enumerate() {
            *column = self.along(element::sub_axis(D, side, axis));
        }
        sub
    }

    #[inline(always)]
    pub fn side_normal(&self, side: usize) -> Vector<D> {
        self.gradients().along(outward(D, opposite(D, side)))
    }

    /// The normal of a dual face, out of one of its sub-cells.
    #[inline(always)]
    pub fn face_normal(&self, element::SubFace { side, face }: element::SubFace) -> Vector<D> {
        self.of_sub(side).gradients().along(outward(D, face))
    }
}

impl Tables {
    fn new(space: &Space) -> Self {
        let element = &space.element;
        let on_face = |[own, _]: &[element::SubFace; 2]| {
            element.in_sub(own.side, &element.on_face(own.face, &element.side_rule.points))
        };
        let points: [Vec<Reference>; 4] = [
            element.in_every_sub(&element.sub_rule.points),
            dual_faces(element.dimension).iter().flat_map(on_face).collect(),
            element.on_every_side(),
            element.volume_rule.points.clone(),
        ];
        let start = |set: usize| points[..set].iter().map(Vec::len).sum();
        Self {
            shape: Shape::new(space, &points.concat()),
            sets: std::array::from_fn(|set| start(set)..start(set + 1)),
            sides: Shape::new(space, &points[SIDES]),
        }
    }
}

impl Projection {
    fn new(space: &Space) -> Self {
        let (element, rule) = (&space.element, &space.element.sub_rule);
        let values = element.dual_basis(&rule.points).values;
        let inner = element::weighted(values.subcols(element.side_modes, element.inner_modes), &rule.weights);
        Self {
            sub_volumes: Shape::new(space, &element.in_every_sub(&rule.points)),
            inner: inner.transpose().into(),
            side: element.side_projection(element.degree).into(),
        }
    }
}
