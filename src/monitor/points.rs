//! The flow at given points of the plane: probes and lines.
//!
//! Where sub-triangles meet the solution has several values. Their mean is reported, which is the same
//! on any partition.

use crate::element::{dual_basis, modal_basis, to_sub};
use crate::mesh::{Point, Triangle};
use crate::space::{Flow, Geometry, span};
use faer::Mat;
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

pub struct PointSet {
    pub points: Vec<Point>,
    tree: RTree<GeomWithData<Point, usize>>,
    located_at: f64,
    hits: Vec<Hit>,
    /// The velocity and the pressure basis, a row for each hit.
    bases: [Mat<f64>; 2],
    /// Per point: the sums of u, v and p over its hits on all ranks, and their number.
    sums: Vec<[f64; 4]>,
}

impl PointSet {
    pub fn new(points: Vec<Point>) -> Self {
        let tree = RTree::bulk_load(
            points.iter().enumerate().map(|(index, &point)| GeomWithData::new(point, index)).collect(),
        );
        Self {
            sums: vec![[0.0; 4]; points.len()],
            points,
            tree,
            located_at: f64::NAN,
            hits: Vec::new(),
            bases: [Mat::new(), Mat::new()],
        }
    }

    /// Each point with its u, v and p, or with `None` if it is outside the fluid.
    pub fn sample(&mut self, geometry: &Geometry, flow: &Flow) -> impl Iterator<Item = (Point, Option<[f64; 3]>)> {
        if self.located_at != geometry.time {
            self.locate(geometry);
        }
        self.sums.fill([0.0; 4]);
        let [dual, modal] = &self.bases;
        for (hit, (dual, modal)) in self.hits.iter().zip(dual.row_iter().zip(modal.row_iter())) {
            let sum = &mut self.sums[hit.point];
            for (weight, velocity) in dual.iter().zip(&flow.velocity()[span(3 * hit.batch + hit.side, dual.ncols())]) {
                (sum[0], sum[1]) = (sum[0] + weight * velocity.x[hit.lane], sum[1] + weight * velocity.y[hit.lane]);
            }
            let pressure = &flow.pressure()[span(hit.batch, modal.ncols())];
            sum[2] += modal.iter().zip(pressure).map(|(weight, mode)| weight * mode[hit.lane]).sum::<f64>();
            sum[3] += 1.0;
        }
        geometry.space.world.sum_in_place(self.sums.as_flattened_mut());
        let means = self.sums.iter().map(|&[u, v, p, count]| (count > 0.0).then(|| [u / count, v / count, p / count]));
        self.points.iter().copied().zip(means)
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
