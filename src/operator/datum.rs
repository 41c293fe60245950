//! Chooses the [`super::Level`] from the case's data. Any choice gives the same flow; a good one keeps its digits.
//!
//! A scalar's level is constant. That of the pressure follows the force and the given pressure at fixed points, so it
//! is as smooth in time as they are.

use super::level::{Centroid, Hydrostatic};
use super::mean_flow::periodic_directions;
use super::source::ForceTerms;
use crate::case::{Case, Scalar, ScalarCondition};
use crate::formula::Formula;
use crate::mesh::{Point, difference, dot};
use crate::parallel::World;
use crate::simd::LANES;
use crate::space::{Geometry, Space, span};

/// The times at which data are looked at, in shares of the run. They are unlikely to be whole periods.
pub(super) const SHARES: [f64; 5] = [0.0, 0.137, 0.382, 0.618, 1.0];

/// The least and the greatest of the finite values on all ranks; the wrong way round if there are none.
pub(super) fn range(world: World, values: impl Iterator<Item = f64>) -> [f64; 2] {
    let finite = values.filter(|value| value.is_finite());
    let [low, high] =
        world.max(finite.fold([f64::NEG_INFINITY; 2], |[low, high], value| [low.max(-value), high.max(value)]));
    [-low, high]
}

fn nearest_zero([low, high]: [f64; 2]) -> f64 {
    if low <= high { 0.0_f64.clamp(low, high) } else { 0.0 }
}

pub(super) fn spread([low, high]: [f64; 2]) -> f64 {
    (high - low).max(0.0)
}

/// Data that are not finite are refused where they act, and set no level.
fn finite(value: f64) -> f64 {
    if value.is_finite() { value } else { 0.0 }
}

/// The centre of each of this rank's boundary sides, with its index among the case's boundaries.
fn side_centres(space: &Space) -> impl Iterator<Item = (usize, Point)> {
    space.boundary_sides.iter().map(|side| {
        let simplex = &space.cells[side.batch * LANES + side.lane].simplex;
        (space.patches[side.patch].boundary, simplex.side_centre(side.side))
    })
}

/// What this rank's boundary sides hold a scalar to.
fn held_values(space: &Space, scalar: &Scalar, time: f64) -> impl Iterator<Item = f64> {
    side_centres(space).filter_map(move |(boundary, point)| match &scalar.conditions[boundary] {
        ScalarCondition::Value(value) => Some(value.eval(point, time)),
        ScalarCondition::Transfer { coefficient, ambient } if coefficient.as_constant() != Some(0.0) => {
            Some(ambient.eval(point, time))
        }
        _ => None,
    })
}

/// The range of a scalar's start, and of what its boundaries hold it to up to `end`. It is collective.
pub(super) fn range_of_data(space: &Space, scalar: &Scalar, end: f64) -> [f64; 2] {
    let held = SHARES.iter().flat_map(|share| held_values(space, scalar, share * end));
    let start = space.cells.iter().filter_map(|cell| Some(scalar.initial.as_ref()?.eval(cell.simplex.centre(), 0.0)));
    range(space.world, held.chain(start))
}

/// The largest size among those.
pub fn size_of_data(space: &Space, scalar: &Scalar, end: f64) -> f64 {
    let [low, high] = range_of_data(space, scalar, end);
    high.max(-low).max(0.0)
}

/// The points at which this rank's boundaries are evaluated, each with its index among the case's.
pub fn boundary_points<const D: usize>(geometry: &Geometry<D>) -> impl Iterator<Item = (usize, Point)> {
    let (space, count) = (&geometry.space, geometry.space.element.side_rule.points.len());
    space.boundary_sides.iter().flat_map(move |side| {
        let (boundary, positions) = (space.patches[side.patch].boundary, geometry.side_positions(side.batch));
        span(side.side, count).map(move |point| (boundary, positions[point].get(side.lane)))
    })
}

/// The value nearest to zero in the range of a scalar's start and of what its boundaries hold it to. `carried` is a
/// value of the result that it starts from. It is collective.
pub(super) fn scalar_level(space: &Space, scalar: &Scalar, carried: Option<f64>, is_steady: bool) -> f64 {
    let held = held_values(space, scalar, 0.0);
    let initial = |point| carried.or(scalar.initial.as_ref().map(|initial| initial.eval(point, 0.0))).unwrap_or(0.0);
    let cells = space.cells.iter().filter(|_| !(is_steady && scalar.forgets_its_start()));
    nearest_zero(range(space.world, held.chain(cells.map(|cell| initial(cell.simplex.centre())))))
}

/// If data are further from zero than they are apart: the place where they are nearest to it. It is collective.
fn reference(
    world: World,
    places: &[(usize, Point)],
    times: &[f64],
    value: impl Fn((usize, Point), f64) -> f64,
) -> Option<(usize, Point)> {
    let ranges = times.iter().map(|&time| range(world, places.iter().map(|&place| value(place, time))));
    let margin: f64 = ranges.map(|range| nearest_zero(range).abs() - spread(range)).sum();
    let sizes = places.iter().map(|&place| (times.iter().map(|&time| value(place, time).abs()).sum::<f64>(), place));
    let order = |a: &(f64, (usize, Point)), b: &(f64, (usize, Point))| a.partial_cmp(b).expect("they are finite");
    let own = sizes.filter(|(size, _)| size.is_finite()).min_by(order);
    world.all_gather(&own).into_iter().flatten().min_by(order).filter(|_| margin > 0.0).map(|(_, place)| place)
}

pub(super) struct PressureDatum {
    force: ForceTerms,
    /// For each component of the force that has a uniform part: where that is read.
    force_points: [Option<Point>; 3],
    /// Those of the mesh at rest, along which no pressure can hold a force.
    periods: Vec<Point>,
    /// The given pressure that the level follows, if any, and where it is read. Otherwise the origin is the centroid.
    given: Option<Formula>,
    origin: Point,
    centroid: Centroid,
}

impl PressureDatum {
    /// It is collective.
    pub fn new<const D: usize>(case: &Case, force: ForceTerms, rest: &Geometry<D>) -> Self {
        let (space, world, centroid) = (&rest.space, rest.space.world, Centroid::new(rest));
        let times = SHARES.map(|share| share * case.time.map_or(0.0, |time| time.end));
        let centres: Vec<_> = space.cells.iter().map(|cell| (0, cell.simplex.centre())).collect();
        let force_points = [0, 1, 2].map(|axis| {
            reference(world, &centres, &times, |(_, point), time| force.component(axis, point, time))
                .map(|(_, point)| point)
        });
        let (periods, origin) = (periodic_directions(rest), centroid.of(rest));
        let mut datum = Self { force, force_points, periods, given: None, origin, centroid };

        let given = |boundary: usize| case.boundaries[boundary].condition.given_pressure();
        let open: Vec<_> = side_centres(space).filter(|&(boundary, _)| given(boundary).is_some()).collect();
        let whole = |(boundary, point), time| given(boundary).map_or(0.0, |given| given.eval(point, time));
        // A force that drives the fluid from opening to opening is no level: the pressure does not hold it.
        let widening = times.iter().map(|&time| {
            let column = datum.at(rest, time);
            let with = range(world, open.iter().map(|&place| whole(place, time) - column.at(place.1)));
            let without = range(world, open.iter().map(|&place| whole(place, time)));
            let head = range(world, centres.iter().map(|&(_, centre)| column.at(centre)));
            spread(with) - spread(without) - 0.5 * spread(head)
        });
        if widening.sum::<f64>() > 0.0 {
            datum.force_points = [None; 3];
        }
        let reduced = |place: (usize, Point), time| whole(place, time) - datum.at(rest, time).at(place.1);
        if let Some((boundary, point)) = reference(world, &open, &times, reduced) {
            (datum.given, datum.origin) = (given(boundary).cloned(), point);
        }
        datum
    }

    /// It is collective on a mesh that has moved.
    pub fn at<const D: usize>(&self, geometry: &Geometry<D>, time: f64) -> Hydrostatic {
        let uniform = |axis: usize| self.force_points[axis].map(|point| self.force.component(axis, point, time));
        let force = [0, 1, 2].map(|axis| uniform(axis).map_or(0.0, finite));
        let has_moved = geometry.moves() && force != [0.0; 3];
        // A motion may shear the periods, and a closed domain's pressure keeps a zero mean.
        let moved_periods = (has_moved && !self.periods.is_empty()).then(|| periodic_directions(geometry));
        let across = |rest: Point, &period: &Point| difference(rest, period.map(|part| part * dot(rest, period)));
        Hydrostatic {
            value: self.given.as_ref().map_or(0.0, |given| finite(given.eval(self.origin, time))),
            gradient: moved_periods.as_ref().unwrap_or(&self.periods).iter().fold(force, across),
            origin: if has_moved && geometry.space.closed { self.centroid.of(geometry) } else { self.origin },
        }
    }
}
