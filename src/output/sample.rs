//! A snapshot's fields at any points, by the rules of a probe: where sub-cells meet a point gets their mean, and the
//! surface of a solid gets the fluid's flow. The file is read a few cells at a time, and involves no other rank.

use super::SavedSnapshot;
use crate::case::names::{MEAN, PRESSURE, RMS, VELOCITY, VORTICITY};
use crate::element::{Reference, barycentric};
use crate::error::Result;
use crate::mesh::{Point, bounds, difference};
use crate::monitor::{REACH, ROUND_OFF};
use rstar::primitives::GeomWithData;
use rstar::{AABB, RTree};
use std::ops::Range;

const CELLS_AT_ONCE: usize = 4096;

/// One of a snapshot's arrays at the nodes.
pub struct Field {
    pub name: String,
    pub components: usize,
    /// Whether it is zero in a solid.
    is_of_flow: bool,
}

impl Field {
    pub fn new(name: &str, dimension: usize) -> Self {
        let base = name.strip_suffix(MEAN).or(name.strip_suffix(RMS)).unwrap_or(name);
        let components = match base {
            VELOCITY => dimension,
            VORTICITY if dimension == 3 => 3,
            _ => 1,
        };
        Self { name: name.into(), components, is_of_flow: [VELOCITY, PRESSURE, VORTICITY].contains(&base) }
    }

    /// With three components, of which those that it lacks are zero.
    fn read(&self, snapshot: &SavedSnapshot, cells: Range<usize>) -> Result<Vec<[f64; 3]>> {
        let name = format!("PointData/{}", self.name);
        if self.components > 1 {
            return snapshot.at_nodes(&name, cells);
        }
        Ok(snapshot.at_nodes(&name, cells)?.into_iter().map(|[value]| [value, 0.0, 0.0]).collect())
    }
}

/// A sub-cell that holds a point.
struct Hit {
    point: usize,
    cell: usize,
    reference: Reference,
    /// Negative outside, in heights of the whole cell.
    depth: f64,
    is_solid: bool,
}

pub struct Located<'a> {
    snapshot: &'a SavedSnapshot,
    points: usize,
    /// By increasing cell.
    hits: Vec<Hit>,
    /// For each point.
    touches_fluid: Vec<bool>,
}

impl<'a> Located<'a> {
    pub fn new(snapshot: &'a SavedSnapshot, points: &[Point]) -> Result<Self> {
        let (basis, dimension) = (&snapshot.basis, snapshot.basis.dimension);
        let tree = RTree::bulk_load(points.iter().zip(0..).map(|(&at, index)| GeomWithData::new(at, index)).collect());
        let (mut hits, mut deepest) = (Vec::new(), vec![-REACH; points.len()]);
        for start in (0..snapshot.cells).step_by(CELLS_AT_ONCE) {
            let positions = snapshot.at_nodes("Points", start..snapshot.cells.min(start + CELLS_AT_ONCE))?;
            for (cell, nodes) in (start..).zip(positions.chunks(basis.nodes().len())) {
                let mut simplex = None;
                for near in tree.locate_in_envelope(box_round(nodes)) {
                    let (point, simplex): (usize, _) = (near.data, simplex.get_or_insert_with(|| basis.simplex(nodes)));
                    let Some(reference) = simplex.invert(*near.geom()) else { continue };
                    // The last vertex is the centroid of the whole cell.
                    let weights = barycentric(reference);
                    let to_side = weights[dimension] / (dimension + 1) as f64;
                    let depth = weights[..dimension].iter().copied().fold(to_side, f64::min).min(0.0);
                    if depth >= deepest[point] - ROUND_OFF {
                        deepest[point] = deepest[point].max(depth);
                        hits.push(Hit { point, cell, reference, depth, is_solid: false });
                    }
                }
            }
        }
        hits.retain(|hit| hit.depth >= deepest[hit.point] - ROUND_OFF);
        mark_solids(snapshot, &mut hits)?;
        let mut touches_fluid = vec![false; points.len()];
        hits.iter().for_each(|hit| touches_fluid[hit.point] |= !hit.is_solid);
        Ok(Self { snapshot, points: points.len(), hits, touches_fluid })
    }

    /// At each point; NaN outside the mesh.
    pub fn values(&self, field: &Field) -> Result<Vec<[f64; 3]>> {
        let basis = &self.snapshot.basis;
        let mut sums = vec![([0.0; 3], 0.0); self.points];
        for hits in self.hits.chunk_by(are_read_together) {
            let cells = cells_of(hits);
            let values = field.read(self.snapshot, cells.clone())?;
            for hit in hits.iter().filter(|hit| !(field.is_of_flow && hit.is_solid && self.touches_fluid[hit.point])) {
                let value = basis.evaluate(&values[(hit.cell - cells.start) * basis.nodes().len()..], hit.reference);
                let (sum, count) = &mut sums[hit.point];
                sum.iter_mut().zip(value).for_each(|(sum, value)| *sum += value);
                *count += 1.0;
            }
        }
        Ok(sums.into_iter().map(|(sum, count)| sum.map(|sum| sum / count)).collect())
    }
}

fn are_read_together(first: &Hit, second: &Hit) -> bool {
    first.cell / CELLS_AT_ONCE == second.cell / CELLS_AT_ONCE
}

fn cells_of(hits: &[Hit]) -> Range<usize> {
    hits[0].cell..hits[hits.len() - 1].cell + 1
}

/// A snapshot does not say which regions are solid, but their flow is written as exact zeros.
fn mark_solids(snapshot: &SavedSnapshot, hits: &mut [Hit]) -> Result<()> {
    const REGION: &str = "CellData/region";
    let (dimension, nodes) = (snapshot.basis.dimension, snapshot.basis.nodes().len());
    for hits in hits.chunk_by_mut(are_read_together).filter(|_| snapshot.has(REGION)) {
        let cells = cells_of(hits);
        let regions = snapshot.in_cells(REGION, cells.clone())?;
        let [velocity, pressure] =
            [VELOCITY, PRESSURE].map(|name| Field::new(name, dimension).read(snapshot, cells.clone()));
        let flow = [velocity?, pressure?];
        for hit in hits {
            let index = hit.cell - cells.start;
            let mut values = flow.iter().flat_map(|field| &field[index * nodes..][..nodes]);
            hit.is_solid = regions[index] != 0.0 && values.all(|&value| value == [0.0; 3]);
        }
    }
    Ok(())
}

/// With room for a curved side to bulge between the cell's nodes.
pub fn box_round(nodes: &[Point]) -> AABB<Point> {
    let [low, high] = bounds(nodes.iter().copied());
    let margin = difference(high, low).map(|extent| 0.15 * extent);
    AABB::from_corners(difference(low, margin), difference(high, margin.map(|margin| -margin)))
}
