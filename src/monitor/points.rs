//! The flow at given points of the plane: probes and lines.
//!
//! Where sub-triangles meet the solution has several values. Their mean is reported, which is the same
//! on any partition.

use crate::element::{dual_basis, modal_basis, to_sub};
use crate::mesh::{Point, Triangle};
use crate::simd::Packet;
use crate::space::{Flow, Geometry, span};
use faer::{Mat, RowRef};
use rstar::primitives::GeomWithData;
use rstar::{AABB, RTree};

/// How far outside a triangle, in its own heights, a point still counts as on its wall: the mesh only
/// approximates a curve.
const REACH: f64 = 0.02;
const ROUND_OFF: f64 = 1e-8;

/// A sub-triangle that holds a point.
struct Hit {
    point: usize,
    batch: usize,
    lane: usize,
    side: usize,
}

impl Hit {
    /// Adds each component of a polynomial, given its basis at the point.
    fn add<T: Packet>(&self, basis: RowRef<'_, f64>, coefficients: &[T], sums: &mut [f64]) {
        for (weight, coefficient) in basis.iter().zip(coefficients) {
            sums.iter_mut().zip(coefficient.components()).for_each(|(sum, value)| *sum += weight * value[self.lane]);
        }
    }
}

pub struct PointSet {
    pub points: Vec<Point>,
    tree: RTree<GeomWithData<Point, usize>>,
    located_at: f64,
    hits: Vec<Hit>,
    /// The velocity and the pressure basis, a row for each hit.
    bases: [Mat<f64>; 2],
    /// Per point: the number of its hits on all ranks, and the sum of each column over them.
    sums: Vec<f64>,
}

impl PointSet {
    pub fn new(points: Vec<Point>) -> Self {
        let tree = RTree::bulk_load(
            points.iter().enumerate().map(|(index, &point)| GeomWithData::new(point, index)).collect(),
        );
        Self { sums: Vec::new(), points, tree, located_at: f64::NAN, hits: Vec::new(), bases: [Mat::new(), Mat::new()] }
    }

    /// Each point with its velocity, pressure and scalars, which are NaN if it is outside the fluid.
    pub fn sample(&mut self, geometry: &Geometry, flow: &Flow) -> impl Iterator<Item = (Point, &[f64])> {
        if self.located_at != geometry.time {
            self.locate(geometry);
        }
        let ([dual, modal], width) = (&self.bases, 4 + geometry.space.scalars);
        self.sums.clear();
        self.sums.resize(width * self.points.len(), 0.0);
        for (hit, (dual, modal)) in self.hits.iter().zip(dual.row_iter().zip(modal.row_iter())) {
            let (sums, sub_triangle) =
                (&mut self.sums[span(hit.point, width)], span(3 * hit.batch + hit.side, dual.ncols()));
            sums[0] += 1.0;
            hit.add(dual, &flow.velocity()[sub_triangle.clone()], &mut sums[1..]);
            hit.add(modal, &flow.pressure()[span(hit.batch, modal.ncols())], &mut sums[3..]);
            for index in 0..geometry.space.scalars {
                hit.add(dual, &flow.scalar(index)[sub_triangle.clone()], &mut sums[4 + index..]);
            }
        }
        geometry.space.world.sum_in_place(&mut self.sums);
        for (count, sums) in self.sums.chunks_mut(width).filter_map(<[f64]>::split_first_mut) {
            sums.iter_mut().for_each(|sum| *sum /= *count);
        }
        self.points.iter().copied().zip(self.sums.chunks(width).map(|sums| &sums[1..]))
    }

    fn locate(&mut self, geometry: &Geometry) {
        let space = &geometry.space;
        let mut candidates = Vec::new();
        let mut deepest = vec![-REACH; self.points.len()];
        for batch in space.batches() {
            let nodes = geometry.nodes(batch);
            let low = nodes.iter().fold([nodes[0].x, nodes[0].y], |[x, y], node| [x.min(node.x), y.min(node.y)]);
            let high = nodes.iter().fold(low, |[x, y], node| [x.max(node.x), y.max(node.y)]);
            for lane in 0..space.cells_of(batch).len() {
                let margin = 0.1 * (high[0][lane] - low[0][lane]).max(high[1][lane] - low[1][lane]);
                let bounds =
                    AABB::from_corners(low.map(|low| low[lane] - margin), high.map(|high| high[lane] + margin));
                for point in self.tree.locate_in_envelope(bounds) {
                    if let Some(reference) = geometry.triangle(batch, lane).invert(*point.geom()) {
                        deepest[point.data] = deepest[point.data].max(Triangle::depth(reference).min(0.0));
                        candidates.push((point.data, batch, lane, reference));
                    }
                }
            }
        }
        space.world.max_in_place(&mut deepest);
        self.hits.clear();
        let (mut in_sub, mut in_triangle) = (Vec::new(), Vec::new());
        for (point, batch, lane, reference) in candidates {
            for side in (0..3).filter(|_| Triangle::depth(reference) >= deepest[point] - ROUND_OFF) {
                let [xi, eta] = to_sub(side, reference);
                if xi.min(1.0 - xi - eta) >= -ROUND_OFF {
                    self.hits.push(Hit { point, batch, lane, side });
                    in_sub.push([xi, eta]);
                    in_triangle.push(reference);
                }
            }
        }
        self.bases =
            [dual_basis(space.element.degree, &in_sub).values, modal_basis(space.element.degree, &in_triangle).values];
        self.located_at = geometry.time;
    }
}
