//! Where a flow enters the domain.

use crate::case::{Boundary, Case, Condition};
use crate::operator::Problem;
use crate::space::{BoundarySide, Flow};

/// A mean speed below this is round-off.
const AT_REST: f64 = 1e-10;

/// The case's boundaries that mostly let fluid in, by their indices, each with its net inflow. It is collective.
pub fn inlets<const D: usize>(case: &Case, problem: &Problem<D>, flow: &Flow<D>) -> Vec<(usize, f64)> {
    let (space, element) = (&problem.space, &problem.space.element);
    // Per boundary of the case: the net inflow, the flow in either direction, and the area.
    let mut fluxes = vec![[0.0; 3]; case.boundaries.len()];
    for &BoundarySide { batch, lane, side, patch } in &space.boundary_sides {
        let flux = flow.moments()[batch * element.moment_len() + element.flux_range(side).start][lane];
        let area = problem.geometry_at_rest().side_normal(batch, side, 0).norm()[lane];
        let sums = &mut fluxes[space.patches[patch].boundary];
        *sums = [sums[0] - flux, sums[1] + flux.abs(), sums[2] + area];
    }
    space.world.sum_in_place(fluxes.as_flattened_mut());
    let through: f64 = fluxes.iter().map(|[_, gross, _]| gross).sum();
    let is_inlet =
        |&(_, [net, gross, area]): &(usize, [f64; 3])| net > 0.5 * gross && net > 0.01 * through + AT_REST * area;
    fluxes.into_iter().enumerate().filter(is_inlet).map(|(index, [net, ..])| (index, net)).collect()
}

/// Of those with a given pressure, the one that lets most in. It is collective.
pub fn inlet_by_pressure<'a, const D: usize>(
    case: &'a Case,
    problem: &Problem<D>,
    flow: &Flow<D>,
) -> Option<&'a Boundary> {
    let is_by_pressure = |boundary: &Boundary| matches!(boundary.condition, Condition::Pressure(_));
    if !case.boundaries.iter().any(is_by_pressure) {
        return None;
    }
    let inlets = inlets(case, problem, flow).into_iter().map(|(index, flux)| (&case.boundaries[index], flux));
    let by_pressure = inlets.filter(|(boundary, _)| is_by_pressure(boundary));
    by_pressure.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(boundary, _)| boundary)
}

/// Any parallel flow solves Euler's equations, so nothing but viscosity decides the profile on such an inlet.
pub fn advice_on(inlet: &Boundary) -> String {
    format!(
        "fluid enters `{}` by a pressure, which leaves its profile to viscosity, so at a high Reynolds number the mesh's \
         least errors change it. Give that boundary type = \"inflow\" and a flow_rate, and read its pressure from [[fluxes]]",
        inlet.name
    )
}
