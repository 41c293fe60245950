//! The L2 projection of a snapshot's flow, of any mesh and degree, onto this run's.

use super::resample::{Origin, Samples, resample};
use crate::element::weighted;
use crate::error::{Error, Result};
use crate::mesh::{Point, show};
use crate::monitor::Sampler;
use crate::operator::Instant;
use crate::output::SavedSnapshot;
use crate::parallel::World;
use crate::simd::{LANES, Lane, Packet, Scratch, Tensor};
use crate::space::{Flow, span};
use std::ops::Range;
use std::path::Path;

/// Two meshes of one curved wall differ by slivers, whose share of the volume stays below this.
const SLIVERS: f64 = 0.005;

/// Returns the scalars that the snapshot has, and a warning if much of this mesh is outside its own.
pub fn transfer<const D: usize>(
    path: &Path,
    instant: &Instant<D>,
    flow: &mut Flow<D>,
) -> Result<(Vec<usize>, Option<String>)> {
    let (geometry, space) = (&instant.frame.geometry, &instant.frame.geometry.space);
    let (element, rule) = (&space.element, &space.element.sub_rule);
    let (sampler, weights) =
        (Sampler::new(space, &rule.points), rule.weights.iter().map(|weight| weight * element.sub_share()));
    let (count, weights) = (sampler.len(), weights.collect::<Vec<_>>().repeat(D + 1));

    // Cell by cell: the quadrature points, and the volume that each stands for.
    let (mut points, mut volumes) = (Vec::new(), Vec::new());
    for batch in space.batches() {
        let (positions, jacobians) = (sampler.positions(geometry, batch), sampler.jacobians(geometry, batch));
        for lane in 0..space.cells_of(batch).len() {
            points.extend(positions.iter().map(|position| position.get(lane)));
            volumes
                .extend(jacobians.iter().zip(&weights).map(|(jacobian, weight)| jacobian.determinant()[lane] * weight));
        }
    }
    let snapshot = space.world.agree(SavedSnapshot::open(path))?;
    if snapshot.basis.dimension != D {
        return Err(Error::Input(format!(
            "{} is {}D, but this mesh is {D}D; give `initial.velocity` instead",
            path.display(),
            snapshot.basis.dimension
        )));
    }
    let stored = space.world.agree(snapshot.scalars())?;
    let names = instant.load.scalars.iter().map(|load| &load.scalar.name).enumerate();
    let (found, names): (Vec<usize>, Vec<&str>) =
        names.filter(|(_, name)| stored.contains(name)).map(|(index, name)| (index, name.as_str())).unzip();
    let mut samples = resample(space.world, &snapshot, &names, &points)?;
    for values in samples.values.chunks_mut(samples.columns) {
        values[D + 1..].iter_mut().zip(&found).for_each(|(value, &index)| *value -= instant.load.level.scalar(index));
    }

    let modes = element.modal_basis(element.degree, &element.in_every_sub(&rule.points)).values;
    let project_pressure = Tensor::from(weighted(modes.as_ref(), &weights).transpose());
    for (batch, pressure) in flow.parts().pressure.chunks_mut(element.modes).enumerate() {
        project_pressure.apply(&gather::<Lane>(&samples, D, span(batch, LANES * count), |_| 1.0), pressure);
    }
    project(instant, (&samples, &volumes), (0, None), flow.parts().velocity);
    for (column, &index) in (D + 1..).zip(&found) {
        project(instant, (&samples, &volumes), (column, Some(index)), flow.scalar_mut(index).0.values);
    }
    Ok((found, check_coverage::<D>(space.world, path, (&points, &volumes), &samples.origins)?))
}

/// The columns from `first` on at one batch's points, each times `weight(point)`.
fn gather<T: Packet>(
    samples: &Samples,
    first: usize,
    points: Range<usize>,
    weight: impl Fn(usize) -> f64,
) -> Scratch<T> {
    let count = points.len() / LANES;
    let mut values = Scratch::<T>::zeroed(count);
    for (index, point) in points.take_while(|&point| point < samples.origins.len()).enumerate() {
        let columns = &samples.values[point * samples.columns + first..];
        for (component, value) in values[index % count].components_mut().iter_mut().zip(columns) {
            component[index / count] = weight(point) * value;
        }
    }
    values
}

/// Onto the velocity or a scalar.
fn project<T: Packet, const D: usize>(
    instant: &Instant<D>,
    (samples, volumes): (&Samples, &[f64]),
    (first, scalar): (usize, Option<usize>),
    field: &mut [T],
) {
    let element = &instant.frame.geometry.space.element;
    let test = Tensor::from(element.dual_basis(&element.sub_rule.points).values.transpose());
    for (batch, dual) in field.chunks_mut(element.velocity_len()).enumerate() {
        let values = gather::<T>(samples, first, span(batch, LANES * (D + 1) * test.columns()), |point| volumes[point]);
        values
            .chunks(test.columns())
            .zip(dual.chunks_mut(element.modes))
            .for_each(|(values, dual)| test.apply(values, dual));
    }
    instant.frame.project(scalar, field);
}

fn check_coverage<const D: usize>(
    world: World,
    path: &Path,
    (points, volumes): (&[Point], &[f64]),
    samples: &[Origin],
) -> Result<Option<String>> {
    let outside = || (0..points.len()).filter(|&index| samples[index].cell.is_none());
    if !world.any(outside().count() < points.len()) {
        return Err(Error::Input(format!(
            "the mesh of {} does not overlap this one; give both the same origin and unit of length",
            path.display()
        )));
    }
    let [missed, whole] = world.sum([outside().map(|index| volumes[index]).sum(), volumes.iter().sum()]);
    let by_gap = |a: &(f64, Point), b: &(f64, Point)| a.0.total_cmp(&b.0);
    let own = outside().map(|index| (samples[index].gap, points[index])).max_by(by_gap);
    let farthest = world.all_gather(&own).into_iter().flatten().max_by(by_gap);
    Ok(farthest.filter(|_| missed > SLIVERS * whole).map(|(gap, place)| {
        let filling =
            if gap.is_finite() { "takes the flow at the nearest point of the old boundary" } else { "starts at rest" };
        format!(
            "{:.1}% of the domain, as at {}, is outside the old mesh, and {filling}",
            100.0 * missed / whole,
            show(place, D)
        )
    }))
}
