//! The flow at given points: probes and lines.
//!
//! Where sub-cells meet the solution has several values. Their mean is reported, which is the same
//! on any partition.

use crate::element::{barycentric, to_sub};
use crate::mesh::{Point, Simplex, bounds, difference};
use crate::operator::Level;
use crate::simd::{LANES, Packet};
use crate::space::{Flow, Geometry, span};
use faer::{Mat, RowRef};
use rstar::primitives::GeomWithData;
use rstar::{AABB, RTree};

/// How far outside a cell, in its own heights, a point still counts as on its wall: the mesh only
/// approximates a curve.
pub const REACH: f64 = 0.02;
/// In barycentric coordinates: a point on a facet is in both cells.
pub const ROUND_OFF: f64 = 1e-8;

/// A sub-cell that holds a point.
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
    /// Per point: the number of its hits on all ranks, that of those in the fluid, and the sum of each column over them.
    sums: Vec<f64>,
}

impl PointSet {
    pub fn new(points: Vec<Point>) -> Self {
        let tree = RTree::bulk_load(
            points.iter().enumerate().map(|(index, &point)| GeomWithData::new(point, index)).collect(),
        );
        Self { sums: Vec::new(), points, tree, located_at: f64::NAN, hits: Vec::new(), bases: [Mat::new(), Mat::new()] }
    }

    /// Each point with its velocity, and its whole pressure and scalars, which are NaN if it is outside the mesh. In a
    /// solid the first two are zero, and on its surface they are the fluid's.
    pub fn sample<const D: usize>(
        &mut self,
        geometry: &Geometry<D>,
        level: &Level,
        flow: &Flow<D>,
    ) -> impl Iterator<Item = (Point, &[f64])> {
        if self.located_at != geometry.time {
            self.locate(geometry);
        }
        let ([dual, modal], width) = (&self.bases, D + 3 + geometry.space.scalars);
        self.sums.clear();
        self.sums.resize(width * self.points.len(), 0.0);
        for (hit, (dual, modal)) in self.hits.iter().zip(dual.row_iter().zip(modal.row_iter())) {
            let (sums, sub_cell) =
                (&mut self.sums[span(hit.point, width)], span((D + 1) * hit.batch + hit.side, dual.ncols()));
            sums[0] += 1.0;
            if !geometry.space.is_solid(hit.batch * LANES + hit.lane) {
                sums[1] += 1.0;
                hit.add(dual, &flow.velocity()[sub_cell.clone()], &mut sums[2..]);
                hit.add(modal, &flow.pressure()[span(hit.batch, modal.ncols())], &mut sums[D + 2..]);
            }
            for index in 0..geometry.space.scalars {
                hit.add(dual, &flow.scalar(index)[sub_cell.clone()], &mut sums[D + 3 + index..]);
            }
        }
        geometry.space.world.sum_in_place(&mut self.sums);
        for ((&mut [all, in_fluid], sums), &point) in
            self.sums.chunks_mut(width).filter_map(<[f64]>::split_first_chunk_mut).zip(&self.points)
        {
            let of_flow = if in_fluid > 0.0 { in_fluid } else { all };
            sums.iter_mut().enumerate().for_each(|(column, sum)| *sum /= if column <= D { of_flow } else { all });
            sums[D] += if in_fluid > 0.0 { level.pressure.at(point) } else { 0.0 };
            sums[D + 1..].iter_mut().zip(&level.scalars).for_each(|(sum, level)| *sum += level);
        }
        self.points.iter().copied().zip(self.sums.chunks(width).map(|sums| &sums[2..]))
    }

    /// Adds `factor` times the derivative of one point's column along each of this rank's coefficients. It is collective.
    pub(super) fn add_gradient<const D: usize>(
        &mut self,
        geometry: &Geometry<D>,
        (point, column): (usize, usize),
        factor: f64,
        gradient: &mut Flow<D>,
    ) {
        if self.located_at != geometry.time {
            self.locate(geometry);
        }
        let counts =
            |hit: &Hit| hit.point == point && (column > D || !geometry.space.is_solid(hit.batch * LANES + hit.lane));
        let [count] = geometry.space.world.sum([self.hits.iter().filter(|hit| counts(hit)).count() as f64]);
        let basis = &self.bases[usize::from(column == D)];
        for (hit, row) in self.hits.iter().zip(basis.row_iter()).filter(|(hit, _)| counts(hit)) {
            let block = if column == D { hit.batch } else { (D + 1) * hit.batch + hit.side };
            for (index, weight) in span(block, row.ncols()).zip(row.iter()) {
                let part = match column.checked_sub(D) {
                    None => &mut gradient.parts().velocity[index][column],
                    Some(0) => &mut gradient.parts().pressure[index],
                    Some(scalar) => &mut gradient.scalar_mut(scalar - 1).0.values[index],
                };
                part[hit.lane] += factor * weight / count;
            }
        }
    }

    fn locate<const D: usize>(&mut self, geometry: &Geometry<D>) {
        let space = &geometry.space;
        let mut candidates = Vec::new();
        let mut deepest = vec![-REACH; self.points.len()];
        for batch in space.batches() {
            for lane in 0..space.cells_of(batch).len() {
                let [low, high] = bounds(geometry.nodes(batch).iter().map(|node| node.get(lane)));
                let margin = 0.1 * difference(high, low).into_iter().fold(0.0, f64::max);
                let bounds = AABB::from_corners(low.map(|low| low - margin), high.map(|high| high + margin));
                for point in self.tree.locate_in_envelope(bounds) {
                    if let Some(reference) = geometry.simplex(batch, lane).invert(*point.geom()) {
                        deepest[point.data] = deepest[point.data].max(Simplex::depth(D, reference).min(0.0));
                        candidates.push((point.data, batch, lane, reference));
                    }
                }
            }
        }
        space.world.max_in_place(&mut deepest);
        self.hits.clear();
        let (mut in_sub, mut in_cell) = (Vec::new(), Vec::new());
        for (point, batch, lane, reference) in candidates {
            for side in (0..D + 1).filter(|_| Simplex::depth(D, reference) >= deepest[point] - ROUND_OFF) {
                let own = to_sub(D, side, reference);
                if barycentric(own)[..D].iter().all(|&weight| weight >= -ROUND_OFF) {
                    self.hits.push(Hit { point, batch, lane, side });
                    in_sub.push(own);
                    in_cell.push(reference);
                }
            }
        }
        self.bases = [
            space.element.dual_basis(&in_sub).values,
            space.element.modal_basis(space.element.degree, &in_cell).values,
        ];
        self.located_at = geometry.time;
    }
}
