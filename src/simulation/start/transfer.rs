//! The L2 projection of a snapshot's flow, of any mesh and degree, onto this run's.

use super::resample::{Sample, resample};
use crate::element::{dual_basis, in_every_sub, modal_basis, weighted};
use crate::error::{Error, Result};
use crate::mesh::{Point, show};
use crate::monitor::Sampler;
use crate::operator::Instant;
use crate::output::SavedSnapshot;
use crate::parallel::World;
use crate::simd::{LANES, Lane, Pair, Scratch, Tensor};
use crate::space::{Flow, span};
use std::path::Path;

/// Two meshes of one curved wall differ by slivers, whose share of the area stays below this.
const SLIVERS: f64 = 0.005;

/// Returns a warning if much of this mesh is outside the snapshot's.
pub fn transfer(path: &Path, instant: &Instant, flow: &mut Flow) -> Result<Option<String>> {
    let (geometry, space) = (&instant.frame.geometry, &instant.frame.geometry.space);
    let (element, rule) = (&space.element, &space.element.sub_rule);
    let (sampler, weights) = (Sampler::new(space, &rule.points), rule.weights.iter().map(|weight| weight / 3.0));
    let (count, weights) = (sampler.len(), weights.collect::<Vec<_>>().repeat(3));

    // Triangle by triangle: the quadrature points, and the area that each stands for.
    let (mut points, mut areas) = (Vec::new(), Vec::new());
    for batch in space.batches() {
        let (positions, jacobians) = (sampler.positions(geometry, batch), sampler.jacobians(geometry, batch));
        for lane in 0..space.cells_of(batch).len() {
            points.extend(positions.iter().map(|position| position.get(lane)));
            areas
                .extend(jacobians.iter().zip(&weights).map(|(jacobian, weight)| jacobian.determinant()[lane] * weight));
        }
    }
    let samples = resample(space.world, &space.world.agree(SavedSnapshot::open(path))?, &points)?;

    let test_velocity = Tensor::from(dual_basis(element.degree, &rule.points).values.transpose());
    let modes = modal_basis(element.degree, &in_every_sub(&rule.points)).values;
    let project_pressure = Tensor::from(weighted(modes.as_ref(), &weights).transpose());
    let flow = flow.parts();
    for (batch, (samples, areas)) in samples.chunks(LANES * count).zip(areas.chunks(LANES * count)).enumerate() {
        let (mut velocity, mut pressure) = (Scratch::<Pair>::zeroed(count), Scratch::<Lane>::zeroed(count));
        for (index, (&Sample { values: [u, v, p], .. }, area)) in samples.iter().zip(areas).enumerate() {
            velocity[index % count].set(index / count, [area * u, area * v]);
            pressure[index % count][index / count] = p;
        }
        for (side, velocity) in velocity.chunks(count / 3).enumerate() {
            test_velocity.apply(velocity, &mut flow.velocity[span(3 * batch + side, element.modes)]);
        }
        project_pressure.apply(&pressure, &mut flow.pressure[span(batch, element.modes)]);
    }
    instant.frame.mass.solve(flow.velocity);
    check_coverage(space.world, path, (&points, &areas), &samples)
}

fn check_coverage(
    world: World,
    path: &Path,
    (points, areas): (&[Point], &[f64]),
    samples: &[Sample],
) -> Result<Option<String>> {
    let outside = || (0..points.len()).filter(|&index| samples[index].cell.is_none());
    if !world.any(outside().count() < points.len()) {
        return Err(Error::Input(format!(
            "the mesh of {} does not overlap this one; give both the same origin and unit of length",
            path.display()
        )));
    }
    let [missed, whole] = world.sum([outside().map(|index| areas[index]).sum(), areas.iter().sum()]);
    let by_gap = |a: &(f64, Point), b: &(f64, Point)| a.0.total_cmp(&b.0);
    let own = outside().map(|index| (samples[index].gap, points[index])).max_by(by_gap);
    let farthest = world.all_gather(&own).into_iter().flatten().max_by(by_gap);
    Ok(farthest.filter(|_| missed > SLIVERS * whole).map(|(gap, place)| {
        let filling =
            if gap.is_finite() { "takes the flow at the nearest point of the old boundary" } else { "starts at rest" };
        format!(
            "{:.1}% of the domain, as at {}, is outside the old mesh, and {filling}",
            100.0 * missed / whole,
            show(place)
        )
    }))
}
