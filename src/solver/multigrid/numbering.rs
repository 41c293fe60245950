//! Numbers the nodes of the continuous functions of some degree, across all ranks.

use crate::element::{Element, Node, lattice, side_vertices};
use crate::mesh::Side;
use crate::parallel::SideLayout;
use crate::simd::{LANES, Lane};
use crate::space::{Space, span};

/// The number at each node of each batch's [`lattice`]. Periodic images count as one, and each rank owns a range,
/// whose length is returned too.
pub fn number_nodes(space: &Space, degree: usize) -> (Vec<Lane>, usize) {
    let Element { dimension, sides, .. } = space.element;
    let nodes: Vec<Node> = lattice(dimension, degree).collect();
    let on_side = |side: usize| {
        let is_at = move |node: &Node, along: Node| {
            side_vertices(dimension, side).iter().zip(along).all(|(&vertex, own)| node[vertex] == own)
        };
        let nodes = &nodes;
        lattice(dimension - 1, degree).filter_map(move |along| nodes.iter().position(|node| is_at(node, along)))
    };
    let on_sides: Vec<usize> = (0..sides).flat_map(on_side).collect();
    let (count, per_side) = (nodes.len(), on_sides.len() / sides);
    // Two triangles run along their common side in opposite directions.
    let across = |position: usize| if dimension == 2 { per_side - 1 - position } else { position };
    // Passes each node's label from cell to cell, until the least has won.
    let spread_least = |labels: &mut [Lane]| loop {
        let mut others: Vec<Lane> =
            labels.chunks(count).flat_map(|own| on_sides.iter().map(|&node| own[node])).collect();
        space.halo.exchange(&mut others, SideLayout::plain(per_side), |_, other| other);
        let mut changed = false;
        for (index, cell) in space.cells.iter().enumerate() {
            let (batch, lane) = (index / LANES, index % LANES);
            for side in (0..sides).filter(|&side| matches!(cell.simplex.sides[side], Side::Interior { .. })) {
                for (position, node) in on_sides[span(side, per_side)].iter().enumerate() {
                    let other = others[(sides * batch + side) * per_side + across(position)][lane];
                    let own = &mut labels[count * batch + node][lane];
                    changed |= other < *own;
                    *own = own.min(other);
                }
            }
        }
        if !space.world.any(changed) {
            break;
        }
    };
    let mut labels: Vec<Lane> = space.field(count);
    let places =
        || (0..space.cells.len()).flat_map(|cell| span(cell / LANES, count).map(move |index| (index, cell % LANES)));
    let (first, _) = space.world.offset(labels.len() * LANES);
    let own_label = |(index, lane): (usize, usize)| (first + index * LANES + lane) as f64;
    places().for_each(|(index, lane)| labels[index][lane] = own_label((index, lane)));
    spread_least(&mut labels);
    let owned: Vec<_> = places().filter(|&(index, lane)| labels[index][lane] == own_label((index, lane))).collect();
    labels.fill(Lane::splat(f64::INFINITY));
    for (number, &(index, lane)) in (space.world.offset(owned.len()).0..).zip(&owned) {
        labels[index][lane] = number as f64;
    }
    spread_least(&mut labels);
    (labels, owned.len())
}
