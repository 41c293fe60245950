//! Weighs a round's errors by what they do to each goal.
//!
//! A cell's part is the roughness of a field times that of its adjoint. The adjoint leaves out the wind's derivative and
//! all changes in time, which would make it as rough as the field; so it counts as at least that rough for its size. A
//! field without an adjoint counts by its relative error.

use super::trace::Trace;
use crate::case::{Goal, Monitor};
use crate::error::{Error, Result};
use crate::monitor::{CellValues, Gradient, Indicator, Subject};
use crate::operator::Instant;
use crate::simd::{self, LANES, Lane, Packet, Vector};
use crate::simulation::Run;
use crate::solver::{Adjoints, FlowAdjoint};
use crate::space::Flow;

/// Of one goal.
#[derive(Default)]
pub struct Weight {
    /// Each cell's part, and their sum; `None` if an adjoint could not be found, so that it has another scale.
    pub cells: CellValues,
    pub indicated: Option<f64>,
    /// What the walls' distance from their true shape does to it.
    pub shape: f64,
    /// What the residual of a steady flow does to it.
    pub residual: f64,
}

struct Scales<'a, const D: usize> {
    subject: Subject<'a, D>,
    indicator: Indicator<'a, D>,
    /// Squared; of the velocity, and then of each scalar.
    roughness: Vec<CellValues>,
    /// How far each cell's wall is from the true one, in its heights.
    gaps: CellValues,
}

/// `values` has the goals' own. The errors of a flow in time count for as long as `memory`.
pub fn weigh<const D: usize>(
    run: &mut Run<D>,
    (instant, last, trace): (&Instant<D>, &Flow<D>, &Trace),
    values: &[f64],
    memory: f64,
) -> Result<Vec<Weight>> {
    let (case, problem) = (run.case, run.problem.clone());
    let (space, flow) = (&problem.space, &trace.mean_flow(&problem.space, last));
    let subject = Subject { instant, flow, density: case.fluid.density };
    let gap = |cell: usize| space.cells.get(cell).map_or(0.0, |cell| cell.simplex.relative_wall_gap());
    let scales = Scales {
        subject,
        indicator: Indicator::new(&problem),
        roughness: trace.roughness(space.scalars),
        gaps: space.batches().map(|batch| Lane(std::array::from_fn(|lane| gap(batch * LANES + lane)))).collect(),
    };
    let adjoints = Adjoints::new(&problem, instant, flow, !run.plan.is_iterative(), memory);

    // The scalars' adjoints come first, since they drive the flow's.
    let (mut weights, mut gradients) = (Vec::new(), Vec::new());
    for (goal, value) in case.goals.iter().zip(values) {
        let Gradient { mut parts, scalar } = gradient(run, subject, goal);
        let mut weight = Weight { cells: space.field(1), indicated: Some(0.0), ..Weight::default() };
        if let Some(index) = scalar {
            let is_driven = space.world.any(parts.scalar(index).iter().any(|&part| part != Lane::ZERO));
            let found = is_driven.then(|| adjoints.of_scalar(index, parts.scalar(index)));
            match weight.unless_failed(found)? {
                Some(adjoint) => {
                    scales.add(&mut weight, Some(index), [flow.scalar(index), &adjoint]);
                    subject.add_transport(index, &adjoint, parts.parts().velocity);
                }
                None => scales.add_relative(&mut weight, Some(index), flow.scalar(index), *value),
            }
        }
        for index in case.scalars_behind(scalar).into_iter().filter(|&index| Some(index) != scalar) {
            scales.add_relative(&mut weight, Some(index), flow.scalar(index), *value);
        }
        weights.push(weight);
        gradients.push(parts);
    }

    let (mut solver, mut found) = (adjoints.of_flow(), Vec::new());
    for ((weight, gradient), value) in weights.iter_mut().zip(gradients).zip(values) {
        let parts = [Vector::lanes(gradient.velocity()), gradient.multipliers()];
        let is_driven = space.world.any(parts.iter().any(|part| part.iter().any(|&part| part != Lane::ZERO)));
        let solve = || solver.as_mut().map_err(|error| error.clone())?.solve(&gradient);
        let adjoint = weight.unless_failed(is_driven.then(solve))?;
        match &adjoint {
            Some(adjoint) => scales.add(weight, None, [flow.velocity(), adjoint.velocity()]),
            None => scales.add_relative(weight, None, flow.velocity(), *value),
        }
        found.push(adjoint);
    }
    let residual = solver.ok().filter(|_| case.time.is_none()).map(|solver: FlowAdjoint<D>| solver.into_residual(last));
    for (weight, adjoint) in weights.iter_mut().zip(found) {
        let product = |(adjoint, residual): (Flow<D>, &Flow<D>)| {
            simd::dot(adjoint.velocity(), residual.velocity()) + simd::dot(adjoint.pressure(), residual.pressure())
        };
        let own = [weight.cells.iter().map(|part| part.sum()).sum(), weight.shape, adjoint.zip(residual.as_ref()).map_or(0.0, product)];
        let [total, shape, residual] = space.world.sum(own);
        (weight.indicated, weight.shape, weight.residual) = (weight.indicated.map(|_| total), shape, residual.abs());
    }
    Ok(weights)
}

fn gradient<const D: usize>(run: &mut Run<D>, subject: Subject<D>, goal: &Goal) -> Gradient<D> {
    let monitors = &mut run.recorder.monitors;
    match goal.monitor {
        Monitor::Force(entry) => subject.force_gradient(&run.case.forces[entry], &monitors.forces[entry], &goal.column),
        Monitor::Flux(entry) => subject.flux_gradient(&monitors.fluxes[entry], &goal.column),
        Monitor::Probe { entry, point } => {
            subject.probe_gradient(&mut monitors.probes[entry], point, goal.column_index(run.case, D) - (1 + D))
        }
    }
}

impl Weight {
    /// An adjoint that does not converge is done without.
    fn unless_failed<T>(&mut self, found: Option<Result<T>>) -> Result<Option<T>> {
        match found.transpose() {
            Err(Error::Solver(_)) => {
                self.indicated = None;
                Ok(None)
            }
            found => found,
        }
    }
}

impl<const D: usize> Scales<'_, D> {
    fn roughness_of(&self, field: Option<usize>) -> &CellValues {
        &self.roughness[field.map_or(0, |index| index + 1)]
    }

    fn add<T: Packet>(&self, weight: &mut Weight, field: Option<usize>, [values, adjoint]: [&[T]; 2]) {
        let (Subject { instant, flow, .. }, indicator) = (self.subject, &self.indicator);
        let largest = indicator.sizes(values).iter().fold(0.0_f64, |most, size| most.max(size.largest()));
        let [size] = instant.frame.geometry.space.world.max([largest.max(f64::MIN_POSITIVE.sqrt())]);
        let (theirs, sizes) = (indicator.roughness((instant, flow), field, adjoint), indicator.sizes(adjoint));
        for (batch, (part, own)) in weight.cells.iter_mut().zip(self.roughness_of(field)).enumerate() {
            *part += (*own * theirs[batch]).sqrt().max(*own * sizes[batch] * size.recip());
        }
        // Hadamard's formula: a wall that moves changes the goal by that, times the two fields' shears on it.
        let [own, theirs] = [values, adjoint].map(|values| indicator.dissipation(instant, field, values));
        let parts = self.gaps.iter().zip(own).zip(theirs).map(|((&gap, own), theirs)| gap * (own * theirs).sqrt());
        weight.shape += parts.map(Lane::sum).sum::<f64>();
    }

    fn add_relative<T: Packet>(&self, weight: &mut Weight, field: Option<usize>, values: &[T], value: f64) {
        let (instant, roughness) = (self.subject.instant, self.roughness_of(field));
        let parts = self.indicator.dissipation(instant, field, values).into_iter().chain(roughness.iter().copied());
        let [whole] = instant.frame.geometry.space.world.sum([parts.map(Lane::sum).sum()]);
        if whole > 0.0 {
            simd::add_scaled(&mut weight.cells, value.abs() / whole, roughness);
        }
    }
}
