//! A snapshot's flow at each rank's own points.
//!
//! Every rank reads one block of the cells, a few at a time, and sends each to the ranks whose points may lie in it.
//! So the file is read once, and no rank holds more of it than one round's cells and the nodes of its boundary.

use crate::error::Result;
use crate::mesh::{Point, Triangle};
use crate::output::SavedSnapshot;
use crate::parallel::World;
use rstar::primitives::GeomWithData;
use rstar::{AABB, Envelope, RTree};
use std::ops::Range;

/// The cells that all ranks together read in one round.
const ROUND: usize = 8192;
/// The least that one rank reads at a time.
const SMALLEST_READ: usize = 32;
/// In barycentric coordinates: a point on an edge is in both cells.
const ROUND_OFF: f64 = 1e-8;

/// x, y, u, v and the pressure per unit density.
type Node = [f64; 5];

#[derive(Clone, Copy)]
pub struct Sample {
    /// u, v and the pressure per unit density.
    pub values: [f64; 3],
    /// The first cell that holds the point, which is the same on any rank count.
    pub cell: Option<usize>,
    /// If none does, the distance to the boundary node whose values it has; infinite, and at rest, if there is none.
    pub gap: f64,
}

/// Every rank must call it.
pub fn resample(world: World, snapshot: &SavedSnapshot, points: &[Point]) -> Result<Vec<Sample>> {
    let mut samples = vec![Sample { values: [0.0; 3], cell: None, gap: f64::INFINITY }; points.len()];
    let tree = RTree::bulk_load(
        points.iter().zip(0..).map(|(&point, index)| GeomWithData::<_, usize>::new(point, index)).collect(),
    );
    let regions = world.all_gather(&(!points.is_empty()).then(|| corners(points)));
    let (basis, mut boundary) = (&snapshot.basis, Vec::new());
    let (block, per_cell) = (snapshot.cells.div_ceil(world.size), basis.nodes().len());
    let per_round = (ROUND / world.size).max(SMALLEST_READ);
    for done in (0..block).step_by(per_round) {
        let [start, end] =
            [done, block.min(done + per_round)].map(|offset| snapshot.cells.min(world.rank * block + offset));
        let nodes = world.agree(read(snapshot, start..end, &mut boundary))?;
        for record in deliver(world, &regions, (start..).zip(nodes.chunks(per_cell))).chunks(1 + 5 * per_cell) {
            let (cell, nodes): (_, &[Node]) = (record[0] as usize, record[1..].as_chunks().0);
            let positions = positions(nodes);
            let triangle = basis.triangle(&positions);
            for point in tree.locate_in_envelope(reach(&positions)) {
                let sample = &mut samples[point.data];
                if sample.cell.is_none_or(|other| cell < other)
                    && let Some(reference) =
                        triangle.invert(*point.geom()).filter(|&at| Triangle::depth(at) > -ROUND_OFF)
                {
                    let [_, _, values @ ..] = basis.evaluate(nodes, reference);
                    *sample = Sample { values, cell: Some(cell), gap: 0.0 };
                }
            }
        }
    }
    if world.any(samples.iter().any(|sample| sample.cell.is_none())) {
        extend_from_boundary(world.all_gather(&boundary).concat(), points, &mut samples);
    }
    Ok(samples)
}

/// The nodes of these cells. Those on the boundary are also added to `boundary`.
fn read(snapshot: &SavedSnapshot, cells: Range<usize>, boundary: &mut Vec<Node>) -> Result<Vec<Node>> {
    let [points, velocity] = ["Points", "PointData/velocity"].map(|name| snapshot.at_nodes(name, cells.clone()));
    let fields = points?.into_iter().zip(velocity?).zip(snapshot.at_nodes("PointData/pressure", cells.clone())?);
    let nodes: Vec<Node> = fields.map(|(([x, y], [u, v]), [p])| [x, y, u, v, p / snapshot.density]).collect();
    if !nodes.as_flattened().iter().all(|value| value.is_finite()) {
        return Err(snapshot.fault("its flow is not finite; start from a run that did not fail"));
    }
    let flags = snapshot.in_cells("CellData/on_boundary", cells)?;
    for (cell, _) in nodes.chunks(snapshot.basis.nodes().len()).zip(flags).filter(|&(_, flag)| flag != 0.0) {
        boundary
            .extend(cell.iter().zip(snapshot.basis.nodes()).filter(|(_, [_, eta])| *eta == 0.0).map(|(node, _)| node));
    }
    Ok(nodes)
}

/// Sends each cell to the ranks whose regions it meets. Returns those that arrive: a number, then the nodes.
fn deliver<'a>(
    world: World,
    regions: &[Option<[Point; 2]>],
    cells: impl Iterator<Item = (usize, &'a [Node])>,
) -> Vec<f64> {
    let mut parcels = vec![Vec::new(); world.size];
    for (cell, nodes) in cells {
        let reach = reach(&positions(nodes));
        for (parcel, region) in parcels.iter_mut().zip(regions) {
            if region.is_some_and(|[low, high]| reach.intersects(&AABB::from_corners(low, high))) {
                parcel.push(cell as f64);
                parcel.extend(nodes.as_flattened());
            }
        }
    }
    world.all_to_all(parcels.concat(), &parcels.iter().map(Vec::len).collect::<Vec<_>>()).0
}

fn extend_from_boundary(nodes: Vec<Node>, points: &[Point], samples: &mut [Sample]) {
    let tree =
        RTree::bulk_load(nodes.into_iter().map(|[x, y, values @ ..]| GeomWithData::new([x, y], values)).collect());
    for (&point, sample) in points.iter().zip(samples).filter(|(_, sample)| sample.cell.is_none()) {
        if let Some(nearest) = tree.nearest_neighbor(point) {
            let [x, y] = *nearest.geom();
            *sample = Sample { values: nearest.data, cell: None, gap: (x - point[0]).hypot(y - point[1]) };
        }
    }
}

fn positions(nodes: &[Node]) -> Vec<Point> {
    nodes.iter().map(|&[x, y, ..]| [x, y]).collect()
}

/// The lower left and upper right of the points.
fn corners(points: &[Point]) -> [Point; 2] {
    let bounds = AABB::from_points(points);
    [bounds.lower(), bounds.upper()]
}

/// A box round a cell, with room for a curved side to bulge between its nodes.
fn reach(nodes: &[Point]) -> AABB<Point> {
    let [low, high] = corners(nodes);
    let margin = [0, 1].map(|axis| 0.15 * (high[axis] - low[axis]));
    AABB::from_corners([0, 1].map(|axis| low[axis] - margin[axis]), [0, 1].map(|axis| high[axis] + margin[axis]))
}
