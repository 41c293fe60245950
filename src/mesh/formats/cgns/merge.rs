//! Joins zones, and closes O-grids and wake cuts, by merging the nodes that coincide.

use crate::mesh::formats::topology::{edges, sides};
use crate::mesh::point::{distance, norm, slant};
use crate::mesh::raw::RawMesh;

/// Relative to the shortest edge at either node.
const TOLERANCE: f64 = 1e-2;
/// Relative to the distance from the origin: an edge this short is collapsed.
const ROUND_OFF: f64 = 1e-14;

pub fn merge_nodes(raw: &mut RawMesh) {
    let point = |node: u32| raw.nodes[node as usize];
    let noise = ROUND_OFF * raw.nodes.iter().copied().map(norm).fold(0.0, f64::max);
    let mut reach = vec![f64::INFINITY; raw.nodes.len()];
    for side in raw.cells().flat_map(|(shape, nodes)| sides(shape.figure, nodes)) {
        for ends in edges(&side) {
            let length = distance(point(ends[0]), point(ends[1]));
            for node in ends.into_iter().filter(|_| length > noise) {
                reach[node as usize] = reach[node as usize].min(noise.max(TOLERANCE * length));
            }
        }
    }
    let corners = (0..raw.nodes.len() as u32).filter(|&node| reach[node as usize].is_finite());
    let mut sorted: Vec<(f64, u32)> = corners.map(|node| (slant(point(node)), node)).collect();
    sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut kept: Vec<u32> = (0..raw.nodes.len() as u32).collect();
    for (index, &(height, node)) in sorted.iter().enumerate() {
        let own = reach[node as usize];
        let mut below = sorted[..index].iter().rev().take_while(|other| height - other.0 <= 2.0 * own);
        if let Some(&(_, twin)) =
            below.find(|other| distance(point(node), point(other.1)) <= own.min(reach[other.1 as usize]))
        {
            kept[node as usize] = kept[twin as usize];
        }
    }
    let used = raw.cell_nodes.iter_mut().chain(raw.facets.iter_mut().flat_map(|facet| &mut facet.corners));
    used.for_each(|node| *node = kept[*node as usize]);
}
