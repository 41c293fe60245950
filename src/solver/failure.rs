//! What to say when a solve fails.

use crate::error::Error;
use crate::mesh::{Point, show};
use crate::operator::Frame;
use crate::simd::Lane;

/// The centre of the cell in which `field` is largest, or not finite.
pub fn place_of_largest<const D: usize>(frame: &Frame<D>, field: &[Lane]) -> Point {
    let (geometry, space) = (&frame.geometry, &frame.geometry.space);
    let cells =
        field.chunks((field.len() / space.batches().len().max(1)).max(1)).enumerate().flat_map(|(batch, values)| {
            let size = move |lane: usize| values.iter().map(|value| value[lane].abs()).sum::<f64>().abs();
            (0..space.cells_of(batch).len()).map(move |lane| (size(lane), geometry.centre(batch, lane)))
        });
    let by_size = |a: &(f64, Point), b: &(f64, Point)| a.0.total_cmp(&b.0);
    let candidates = space.world.all_gather(&cells.max_by(by_size)).into_iter().flatten();
    candidates.max_by(by_size).expect("some rank has a cell").1
}

/// Adds to a solver's failure the place where `residual` is largest, and the cure.
pub(super) fn locate<const D: usize>(error: Error, frame: &Frame<D>, residual: &[Lane]) -> Error {
    let Error::Solver(what) = error else { return error };
    Error::Solver(format!(
        "{what}, with the largest residual near {}: improve the mesh there, shorten time.step, \
         or set method.pressure_solver = \"direct\" without PETSc options",
        show(place_of_largest(frame, residual), D)
    ))
}

pub fn not_converged<const D: usize>(what: &str, frame: &Frame<D>, residual: &[Lane]) -> Error {
    locate(Error::Solver(format!("{what} did not converge")), frame, residual)
}
