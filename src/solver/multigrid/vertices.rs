//! Numbers the mesh's vertices across all ranks.

use crate::mesh::Side;
use crate::parallel::SideLayout;
use crate::simd::{LANES, Lane};
use crate::space::Space;

/// The index (three per batch) and lane of every corner.
fn corners(space: &Space) -> impl Iterator<Item = (usize, usize)> {
    (0..3 * space.batches().len()).flat_map(|index| (0..space.cells_of(index / 3).len()).map(move |lane| (index, lane)))
}

/// The number at each corner, three per batch. Periodic images count as one, and each rank owns a range, whose
/// length is returned too.
pub fn number_vertices(space: &Space) -> (Vec<Lane>, usize) {
    // Passes each corner's label round its vertex, from triangle to triangle, until the least has won.
    let spread_least = |labels: &mut [Lane]| loop {
        let mut across: Vec<Lane> =
            (0..labels.len()).flat_map(|index| [labels[index], labels[index / 3 * 3 + (index + 1) % 3]]).collect();
        space.halo.exchange(&mut across, SideLayout::plain(2), |_, other| other);
        let mut changed = false;
        for (index, lane) in corners(space) {
            if matches!(space.cells_of(index / 3)[lane].triangle.sides[index % 3], Side::Interior { .. }) {
                for (corner, end) in [(index, 1), (index / 3 * 3 + (index + 1) % 3, 0)] {
                    changed |= across[2 * index + end][lane] < labels[corner][lane];
                    labels[corner][lane] = labels[corner][lane].min(across[2 * index + end][lane]);
                }
            }
        }
        if !space.world.any(changed) {
            break;
        }
    };
    let mut labels: Vec<Lane> = space.field(3);
    let (first, _) = space.world.offset(labels.len() * LANES);
    let own_label = |(index, lane): (usize, usize)| (first + index * LANES + lane) as f64;
    corners(space).for_each(|(index, lane)| labels[index][lane] = own_label((index, lane)));
    spread_least(&mut labels);
    let owned: Vec<_> =
        corners(space).filter(|&(index, lane)| labels[index][lane] == own_label((index, lane))).collect();
    labels.fill(Lane::splat(f64::INFINITY));
    for (number, &(index, lane)) in (space.world.offset(owned.len()).0..).zip(&owned) {
        labels[index][lane] = number as f64;
    }
    spread_least(&mut labels);
    (labels, owned.len())
}
