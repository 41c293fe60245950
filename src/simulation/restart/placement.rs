//! A flow goes on only where its mesh was. The fingerprint tells that just for the vertices at rest.

use super::is_written_alike;
use crate::case::Case;
use crate::error::{Error, Result};
use crate::mesh::{Point, show};
use crate::operator::Problem;
use crate::output::Checkpoint;
use crate::simd::{Lane, Packet, Vector};
use crate::simulation::progress::Console;
use crate::space::{Geometry, Shape, span};
use std::ops::Range;

/// Shares of a cell's longest edge by which a vertex and a bulge may differ. The second allows for nodes that agree
/// only in single precision, as the fingerprint does.
const LEAST_JUMP: f64 = 1e-6;
const LEAST_BEND: f64 = 1e-4;

/// The numbers per cell that [`measure`] gives: none for a straight mesh that cannot move.
pub fn width<const D: usize>(problem: &Problem<D>) -> usize {
    if problem.moves() || problem.space.geometry_order > 1 { 2 * (D + 1) * D } else { 0 }
}

/// Per batch: each vertex's displacement from rest, and then each side's bulge from the straight cell.
pub fn measure<const D: usize>(problem: &Problem<D>, geometry: &Geometry<D>) -> Vec<Vector<D>> {
    let (space, rest) = (&problem.space, problem.geometry_at_rest());
    if width(problem) == 0 {
        return Vec::new();
    }
    // Off a side's centre, where a bend like an S would not show.
    let points = space.element.in_every_sub(&[[0.4, if D == 3 { 0.25 } else { 0.0 }, 0.0]]);
    let (shape, mut offsets) = (Shape::new(space, &points), space.field(2 * (D + 1)));
    for (batch, offsets) in offsets.chunks_mut(2 * (D + 1)).enumerate() {
        let (displacements, bulges) = offsets.split_at_mut(D + 1);
        shape.interpolate(geometry.nodes(batch), bulges);
        for (index, &point) in points.iter().enumerate() {
            displacements[index] = geometry.vertex(batch, index) - rest.vertex(batch, index);
            bulges[index] -= geometry.vertex(batch, 0) + geometry.chords(batch).along(point);
        }
    }
    offsets
}

/// `geometry` is this case's at the checkpoint's time.
pub fn check<const D: usize>(
    case: &Case,
    (problem, geometry): (&Problem<D>, &Geometry<D>),
    checkpoint: &Checkpoint,
    console: &mut Console,
) -> Result<()> {
    const FIX: &str = "restore [motion], or change it only for later times, or start a new run with initial.from";
    let (space, header) = (&problem.space, &checkpoint.header);
    let (file, time, path) = (case.path.display(), header.time, checkpoint.path.display());
    let (old, new) = (&header.case, &case.resolved);
    if header.placement.is_none() && !old["motion"].is_null() {
        if !is_written_alike([old, &old["motion"]], [new, &new["motion"]]) {
            console.warn(format!(
                "{file}: [motion] has changed, and {path} is too old to tell where the mesh was: unless both agree at t = {time}, the mesh jumps and spoils the flow"
            ));
        }
        return Ok(());
    }
    let mut differences: Vec<Vector<D>> = space.field(2 * (D + 1));
    checkpoint.restore_extra(crate::output::Extra::Placement, Vector::lanes_mut(&mut differences));
    differences.iter_mut().zip(measure(problem, geometry)).for_each(|(stored, own)| *stored -= own);
    let largest = |columns, least| largest(problem.geometry_at_rest(), &differences, columns, least);
    if let Some((distance, place)) = largest(0..D + 1, LEAST_JUMP) {
        return Err(Error::Input(format!(
            "{file}: at t = {time} the mesh near {} would jump by {distance:.1e} from where {path} left it: {FIX}",
            show(place, D)
        )));
    }
    if let Some((distance, place)) = largest(D + 1..2 * (D + 1), LEAST_BEND).filter(|_| header.placement.is_some()) {
        console.warn(format!(
            "{file}: the curved sides near {} are {distance:.1e} from where {path} left them, so the pressure and the forces jump at t = {time}: their shape depends on [motion], slip walls and buoyancy",
            show(place, D)
        ));
    }
    Ok(())
}

/// The longest of these differences on any rank that is above its cell's `least` share, with that cell's place.
fn largest<const D: usize>(
    rest: &Geometry<D>,
    differences: &[Vector<D>],
    columns: Range<usize>,
    least: f64,
) -> Option<(f64, Point)> {
    let (space, mut worst) = (&rest.space, None);
    for batch in space.batches() {
        let own = &differences[span(batch, 2 * (D + 1))][columns.clone()];
        let distances = own.iter().fold(Lane::ZERO, |most, difference| most.max(difference.norm()));
        for (lane, cell) in space.cells_of(batch).iter().enumerate() {
            if distances[lane] > worst.map_or(0.0_f64, |(most, _)| most).max(least * cell.simplex.longest_edge()) {
                worst = Some((distances[lane], rest.centre(batch, lane)));
            }
        }
    }
    space.world.all_gather(&worst).into_iter().flatten().max_by(|first, second| first.0.total_cmp(&second.0))
}
