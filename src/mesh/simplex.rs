//! One straight or curved triangle or tetrahedron, and its map from the reference cell.

use super::lagrange::Factors;
use super::point::{Few, Point, cross, difference, distance, dot, norm, unit};
use crate::element::{
    self, Reference, Rule, barycentric, blend, centroid, factorial, from_sub, lattice, lattice_points, mode_count,
    side_vertices, vertex_node,
};
use serde::{Deserialize, Serialize};
use std::ops::RangeInclusive;
use std::sync::OnceLock;

pub(super) const MAX_ORDER: usize = 6;
pub(super) type ShapeFactors = Factors<{ MAX_ORDER + 1 }>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Simplex {
    /// The images of the reference cell's. A triangle's are anticlockwise; for a tetrahedron's see `Mesh::align`.
    pub vertices: Few<Point>,
    pub sides: Few<Side>,
    /// `None` if straight to round-off. Else the images of a [`lattice`] of order 2 to 6.
    pub curved: Option<Box<[Point]>>,
    /// The number of the case's region that has it, from 1; or 0.
    pub region: u16,
}

/// What lies across a side.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Side {
    Interior { cell: u32, side: u8, periodic: bool, mark: Mark },
    Boundary { patch: u32 },
}

/// What the case makes of one cell's view of an interior side: nothing, the wall of a solid, or a section through which
/// fluxes are measured. It fits in what a [`Side`] has to spare.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Mark(i16);

impl Mark {
    /// `None`, as for a section, if there are too many.
    pub fn wall(patch: usize) -> Option<Self> {
        i16::try_from(patch + 1).ok().map(Self)
    }

    pub fn section(index: usize) -> Option<Self> {
        Self::wall(index).map(|mark| Self(-mark.0))
    }
}

impl Side {
    /// Of a boundary, or of the fluid's view of a solid.
    pub fn patch(self) -> Option<usize> {
        match self {
            Self::Boundary { patch } => Some(patch as usize),
            Self::Interior { mark, .. } => usize::try_from(mark.0 - 1).ok(),
        }
    }

    pub fn section(self) -> Option<usize> {
        let Self::Interior { mark, .. } = self else { return None };
        usize::try_from(-mark.0 - 1).ok()
    }
}

impl Simplex {
    /// Without neighbours.
    pub fn straight(vertices: impl IntoIterator<Item = Point>) -> Self {
        let vertices: Few<Point> = vertices.into_iter().collect();
        Self {
            sides: vertices.iter().map(|_| Side::Boundary { patch: 0 }).collect(),
            vertices,
            curved: None,
            region: 0,
        }
    }

    /// The one whose map interpolates `f` at the lattice of this order; straight if so to round-off.
    pub fn interpolating(dimension: usize, order: usize, f: impl Fn(Reference) -> Point) -> Self {
        Self::through(dimension, order.max(1), lattice_points(dimension, order.max(1)).map(f).collect())
    }

    /// The same, given the images of that lattice.
    pub(super) fn through(dimension: usize, order: usize, nodes: Box<[Point]>) -> Self {
        assert!(order <= MAX_ORDER, "geometry of order {order} is not supported");
        let mut simplex = Self::straight((0..=dimension).map(|index| nodes[vertex_node(order, index)]));
        let tolerance = simplex.round_off(1e-9);
        let is_affine = |(reference, &node)| distance(simplex.map(reference), node) <= tolerance;
        if order >= 2 && !lattice_points(dimension, order).zip(&nodes).all(is_affine) {
            simplex.curved = Some(nodes);
        }
        simplex
    }

    /// This share of its size, and what its distance from the origin costs.
    fn round_off(&self, share: f64) -> f64 {
        let magnitude = self.vertices.as_flattened().iter().fold(0.0, |most, x| x.abs().max(most));
        share * self.longest_edge() + 16.0 * f64::EPSILON * magnitude
    }

    /// The straight cell between its vertices, without neighbours.
    pub(super) fn skeleton(&self) -> Self {
        Self::straight(self.vertices.clone())
    }

    /// The same shape with its vertices in this order, and without neighbours.
    pub(super) fn permuted(&self, order: &[usize]) -> Self {
        let mut permuted = Self::straight(order.iter().map(|&old| self.vertices[old]));
        permuted.curved = self.curved.as_ref().map(|points| {
            let nodes = || lattice(self.dimension(), self.order());
            let mut moved: Vec<_> = nodes().zip(points).collect();
            moved.sort_by_key(|(node, _)| [3, 2, 1].map(|new| order.get(new).map(|&old| node[old])));
            moved.into_iter().map(|(_, &point)| point).collect()
        });
        permuted
    }

    pub fn dimension(&self) -> usize {
        self.vertices.len() - 1
    }

    /// The degree of the map: 1 if straight.
    pub fn order(&self) -> usize {
        let count = self.curved.as_ref().map_or(0, |nodes| nodes.len());
        (2..=MAX_ORDER).find(|&order| mode_count(self.dimension(), order) == count).unwrap_or(1)
    }

    pub fn map(&self, reference: Reference) -> Point {
        let Some(nodes) = &self.curved else { return blend(self.vertices.iter().copied(), reference) };
        let order = self.order();
        let factors = barycentric(reference).map(|coordinate| ShapeFactors::new(order, coordinate).values);
        lattice(self.dimension(), order).zip(nodes).fold([0.0; 3], |sum, (node, point)| {
            let weight: f64 = factors.iter().zip(node).map(|(factors, index)| factors[index]).product();
            std::array::from_fn(|axis| sum[axis] + weight * point[axis])
        })
    }

    /// The derivative of position along each reference coordinate. A triangle's third is the unit vector along z.
    pub fn jacobian(&self, reference: Reference) -> [Point; 3] {
        let (dimension, origin) = (self.dimension(), self.vertices[0]);
        let mut columns = [[0.0; 3], [0.0; 3], [0.0, 0.0, f64::from(dimension == 2)]];
        let Some(nodes) = &self.curved else {
            columns
                .iter_mut()
                .zip(&self.vertices[1..])
                .for_each(|(column, &vertex)| *column = difference(vertex, origin));
            return columns;
        };
        let order = self.order();
        let factors = barycentric(reference).map(|coordinate| ShapeFactors::new(order, coordinate));
        lattice(dimension, order).zip(nodes).for_each(|(node, &point)| {
            let by = |own: usize| -> f64 {
                (0..4).map(|k| if k == own { factors[k].slopes[node[k]] } else { factors[k].values[node[k]] }).product()
            };
            // Measuring from a vertex keeps the digits of a small cell far from the origin.
            let (offset, first) = (difference(point, origin), by(0));
            for (axis, column) in columns[..dimension].iter_mut().enumerate() {
                let slope = by(axis + 1) - first;
                *column = std::array::from_fn(|row| column[row] + offset[row] * slope);
            }
        });
        columns
    }

    pub fn signed_determinant(&self, reference: Reference) -> f64 {
        let [a, b, c] = self.jacobian(reference);
        dot(a, cross(b, c))
    }

    /// The gradient of each reference coordinate.
    pub(super) fn gradients(&self, reference: Reference) -> [Point; 3] {
        let [a, b, c] = self.jacobian(reference);
        [cross(b, c), cross(c, a), cross(a, b)].map(|cofactor| cofactor.map(|entry| entry / dot(a, cross(b, c))))
    }

    /// The reference coordinates of `point`, if it is in or near the cell.
    pub fn invert(&self, point: Point) -> Option<Reference> {
        const NEAR: RangeInclusive<f64> = -0.25..=1.25;
        let (dimension, middle) = (self.dimension(), centroid(self.dimension()));
        let depth = |reference: &Reference| Self::depth(dimension, *reference);
        let gaps = self.curved.iter().flatten().map(|&node| distance(node, point));
        let nearest = gaps.zip(lattice_points(dimension, self.order())).min_by(|a, b| a.0.total_cmp(&b.0));
        // A thin cell may bend by many times its height, and then the iterates must be free to leave it.
        let free = self.newton(point, nearest.map_or(middle, |(_, start)| start), -1e6..=1e6);
        let free = free.filter(|found| found.iter().all(|coordinate| NEAR.contains(coordinate)));
        if self.curved.is_none() || free.is_some_and(|found| depth(&found) > -1e-9) {
            return free;
        }
        // Beyond a thick, bent cell the map may fold, and lead them astray.
        free.into_iter().chain(self.newton(point, middle, NEAR)).max_by(|a, b| depth(a).total_cmp(&depth(b)))
    }

    /// Newton's method for the reference coordinates of `point`, with each of them held within `bounds`.
    fn newton(&self, point: Point, mut reference: Reference, bounds: RangeInclusive<f64>) -> Option<Reference> {
        for _ in 0..25 {
            let miss = difference(point, self.map(reference));
            let step = self.gradients(reference).map(|gradient| dot(gradient, miss));
            let next = std::array::from_fn(|axis| (reference[axis] + step[axis]).clamp(*bounds.start(), *bounds.end()));
            if norm(step) < 1e-9 {
                return Some(next);
            }
            // Only the bounds hold it back, so the point is far outside.
            if distance(next, reference) < 1e-12 {
                break;
            }
            reference = next;
        }
        None
    }

    /// The least barycentric coordinate of a reference point: negative outside.
    pub fn depth(dimension: usize, reference: Reference) -> f64 {
        barycentric(reference)[..=dimension].iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// Inside the curved sides; negative for a mirror image of the reference cell.
    pub fn signed_volume(&self) -> f64 {
        static RULES: [[OnceLock<Rule>; MAX_ORDER + 1]; 2] = [const { [const { OnceLock::new() }; MAX_ORDER + 1] }; 2];
        let (dimension, order) = (self.dimension(), self.order());
        if order == 1 {
            return self.signed_determinant([0.0; 3]) / factorial(dimension);
        }
        let rule = RULES[dimension - 2][order].get_or_init(|| Rule::exact_for(dimension, dimension * (order - 1)));
        rule.points.iter().zip(&rule.weights).map(|(&point, weight)| weight * self.signed_determinant(point)).sum()
    }

    pub fn volume(&self) -> f64 {
        self.signed_volume().abs()
    }

    /// The image of the reference centroid.
    pub fn centre(&self) -> Point {
        self.map(centroid(self.dimension()))
    }

    /// The point of a side with these coordinates on the reference side.
    pub fn side_point(&self, side: usize, along: Reference) -> Point {
        self.map(from_sub(self.dimension(), side, along))
    }

    /// On the curved side.
    pub fn side_centre(&self, side: usize) -> Point {
        let dimension = self.dimension();
        self.side_point(side, std::array::from_fn(|axis| f64::from(axis + 1 < dimension) / dimension as f64))
    }

    /// The direction out of the cell at a point of a side.
    pub fn side_normal(&self, side: usize, along: Reference) -> Point {
        let dimension = self.dimension();
        let gradients = self.gradients(from_sub(dimension, side, along));
        let outward = element::outward(dimension, element::opposite(dimension, side));
        std::array::from_fn(|axis| dot(outward, gradients.map(|gradient| gradient[axis])))
    }

    /// The unit normal of a side that is plane, whatever the shape of its edges in that plane.
    pub(super) fn plane_of(&self, side: usize) -> Option<Point> {
        let corners = self.side_corners(side);
        let second = corners.get(2).map_or([0.0, 0.0, 1.0], |&corner| difference(corner, corners[0]));
        let (normal, tolerance) = (unit(cross(difference(corners[1], corners[0]), second)), self.round_off(1e-6));
        let nodes = lattice(self.dimension(), self.order()).zip(self.curved.iter().flatten());
        let mut on_side = nodes.filter(|(node, _)| node[element::opposite(self.dimension(), side)] == 0);
        on_side.all(|(_, &point)| dot(difference(point, corners[0]), normal).abs() <= tolerance).then_some(normal)
    }

    pub fn side_corners(&self, side: usize) -> Few<Point> {
        side_vertices(self.dimension(), side).iter().map(|&vertex| self.vertices[vertex]).collect()
    }

    /// The length or the area of each side, between its vertices.
    pub fn side_sizes(&self) -> Few<f64> {
        let size = |side: usize| match self.side_corners(side)[..] {
            [a, b, c] => 0.5 * norm(cross(difference(b, a), difference(c, a))),
            ref ends => distance(ends[0], ends[1]),
        };
        (0..self.sides.len()).map(size).collect()
    }

    /// The height above each side.
    pub fn heights(&self) -> Few<f64> {
        let volume = self.dimension() as f64 * self.volume();
        self.side_sizes().iter().map(|size| volume / size).collect()
    }

    pub fn edge_lengths(&self) -> impl Iterator<Item = f64> {
        element::edges(self.dimension()).iter().map(|&[from, to]| distance(self.vertices[from], self.vertices[to]))
    }

    pub fn longest_edge(&self) -> f64 {
        self.edge_lengths().fold(0.0, f64::max)
    }
}
