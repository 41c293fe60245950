//! A snapshot's flow at each rank's own points.
//!
//! Every rank reads one block of the cells, a few at a time, and sends each to the ranks whose points may lie in it.
//! So the file is read once, and no rank holds more of it than one round's cells and its own block's boundary nodes.

use crate::error::Result;
use crate::mesh::{Point, Simplex, bounds};
use crate::monitor::ROUND_OFF;
use crate::output::{SavedSnapshot, box_round};
use crate::parallel::World;
use crate::space::span;
use rstar::primitives::GeomWithData;
use rstar::{AABB, Envelope, PointDistance, RTree};
use std::ops::Range;

/// The cells that all ranks together read in one round.
const ROUND: usize = 8192;
/// The least that one rank reads at a time.
const SMALLEST_READ: usize = 32;
/// The boundary nodes that go round the ranks at a time.
const NODES_AT_ONCE: usize = 1 << 15;

#[derive(Clone, Copy)]
pub struct Origin {
    /// The first cell that holds the point, which is the same on any rank count.
    pub cell: Option<usize>,
    /// If none does, the distance to the boundary node whose values it has; infinite, and at rest, if there is none.
    pub gap: f64,
}

pub struct Samples {
    /// Point by point: the velocity, the pressure per unit density, and the scalars that were asked for.
    pub values: Vec<f64>,
    pub columns: usize,
    pub origins: Vec<Origin>,
}

/// Every rank must call it.
pub fn resample(world: World, snapshot: &SavedSnapshot, scalars: &[&str], points: &[Point]) -> Result<Samples> {
    let dimension = snapshot.basis.dimension;
    let (columns, origins) =
        (dimension + 1 + scalars.len(), vec![Origin { cell: None, gap: f64::INFINITY }; points.len()]);
    let mut samples = Samples { values: vec![0.0; columns * points.len()], columns, origins };
    let tree = RTree::bulk_load(
        points.iter().zip(0..).map(|(&point, index)| GeomWithData::<_, usize>::new(point, index)).collect(),
    );
    let regions = world.all_gather(&(!points.is_empty()).then(|| bounds(points.iter().copied())));
    // A node has its position, and then the columns.
    let (basis, width, mut boundary) = (&snapshot.basis, 3 + columns, Vec::new());
    let (block, per_cell) = (snapshot.cells.div_ceil(world.size), width * basis.nodes().len());
    let per_round = (ROUND / world.size).max(SMALLEST_READ);
    for done in (0..block).step_by(per_round) {
        let [start, end] =
            [done, block.min(done + per_round)].map(|offset| snapshot.cells.min(world.rank * block + offset));
        let nodes = world.agree(read(snapshot, scalars, start..end, &mut boundary))?;
        for record in deliver(world, &regions, (start..).zip(nodes.chunks(per_cell)), width).chunks(1 + per_cell) {
            let (cell, positions) = (record[0] as usize, positions(&record[1..], width));
            let simplex = basis.simplex(&positions);
            for point in tree.locate_in_envelope(box_round(&positions)) {
                if samples.origins[point.data].cell.is_none_or(|other| cell < other)
                    && let Some(reference) =
                        simplex.invert(*point.geom()).filter(|&at| Simplex::depth(dimension, at) > -ROUND_OFF)
                {
                    let values = &mut samples.values[span(point.data, columns)];
                    values.fill(0.0);
                    for (weight, node) in basis.weights(reference).zip(record[1..].chunks(width)) {
                        values.iter_mut().zip(&node[3..]).for_each(|(sum, value)| *sum += weight * value);
                    }
                    samples.origins[point.data] = Origin { cell: Some(cell), gap: 0.0 };
                }
            }
        }
    }
    if world.any(samples.origins.iter().any(|origin| origin.cell.is_none())) {
        world.circulate(&boundary, width * NODES_AT_ONCE, |nodes| extend_from_boundary(&nodes, points, &mut samples));
    }
    Ok(samples)
}

/// The nodes of these cells. Those on the boundary are also added to `boundary`.
fn read(snapshot: &SavedSnapshot, scalars: &[&str], cells: Range<usize>, boundary: &mut Vec<f64>) -> Result<Vec<f64>> {
    let dimension = snapshot.basis.dimension;
    let [points, velocity] = ["Points", "PointData/velocity"].map(|name| snapshot.at_nodes::<3>(name, cells.clone()));
    let others =
        ["pressure"].iter().chain(scalars).map(|name| snapshot.at_nodes(&format!("PointData/{name}"), cells.clone()));
    let mut others: Vec<Vec<[f64; 1]>> = others.collect::<Result<_>>()?;
    others[0].iter_mut().for_each(|[pressure]| *pressure /= snapshot.density);
    let mut nodes = Vec::new();
    for (index, (point, velocity)) in points?.into_iter().zip(velocity?).enumerate() {
        nodes.extend(
            point
                .into_iter()
                .chain(velocity.into_iter().take(dimension))
                .chain(others.iter().flat_map(|column| column[index])),
        );
    }
    if !nodes.iter().all(|value| value.is_finite()) {
        return Err(snapshot.fault("its flow is not finite; start from a run that did not fail"));
    }
    let (flags, width) = (snapshot.in_cells("CellData/on_boundary", cells)?, 3 + dimension + others.len());
    for (cell, _) in nodes.chunks(width * snapshot.basis.nodes().len()).zip(flags).filter(|&(_, flag)| flag != 0.0) {
        let on_side = cell.chunks(width).zip(snapshot.basis.nodes()).filter(|(_, at)| at[dimension - 1] == 0.0);
        boundary.extend(on_side.flat_map(|(node, _)| node));
    }
    Ok(nodes)
}

/// Sends each cell to the ranks whose regions it meets. Returns those that arrive: a number, then the nodes.
fn deliver<'a>(
    world: World,
    regions: &[Option<[Point; 2]>],
    cells: impl Iterator<Item = (usize, &'a [f64])>,
    width: usize,
) -> Vec<f64> {
    let mut parcels = vec![Vec::new(); world.size];
    for (cell, nodes) in cells {
        let reach = box_round(&positions(nodes, width));
        for (parcel, region) in parcels.iter_mut().zip(regions) {
            if region.is_some_and(|[low, high]| reach.intersects(&AABB::from_corners(low, high))) {
                parcel.push(cell as f64);
                parcel.extend(nodes);
            }
        }
    }
    world.all_to_all(parcels.concat(), &parcels.iter().map(Vec::len).collect::<Vec<_>>()).0
}

/// Gives each point that is in no cell the values of the nearest of these nodes, unless an earlier one was as near.
fn extend_from_boundary(nodes: &[f64], points: &[Point], samples: &mut Samples) {
    let nodes =
        nodes.chunks(3 + samples.columns).map(|node| GeomWithData::new([node[0], node[1], node[2]], &node[3..]));
    let tree = RTree::bulk_load(nodes.collect());
    let rows = samples.origins.iter_mut().zip(samples.values.chunks_mut(samples.columns));
    for (&point, (origin, values)) in points.iter().zip(rows).filter(|(_, (origin, _))| origin.cell.is_none()) {
        let is_nearer = |square: f64| square.sqrt() < origin.gap;
        if is_nearer(tree.root().envelope().distance_2(&point))
            && let Some(nearest) = tree.nearest_neighbor(point).filter(|node| is_nearer(node.distance_2(&point)))
        {
            origin.gap = nearest.distance_2(&point).sqrt();
            values.copy_from_slice(nearest.data);
        }
    }
}

fn positions(nodes: &[f64], width: usize) -> Vec<Point> {
    nodes.chunks(width).map(|node| [node[0], node[1], node[2]]).collect()
}
