//! Weighs a round's errors by what they do to each goal.
//!
//! A cell's part is the roughness of a field times that of its adjoint. The adjoint leaves out the wind's derivative and
//! all changes in time, which would make it as rough as the field; so it counts as at least that rough for its size. A
//! field without an adjoint counts by its relative error.

use super::trace::Trace;
use super::weight::Weight;
use crate::case::{Case, Goal, Monitor};
use crate::error::Result;
use crate::monitor::{CellValues, Directions, Field, Gradient, Indicator, Subject, Survey, total};
use crate::operator::Instant;
use crate::parallel::World;
use crate::simd::{self, LANES, Lane, Packet, Vector};
use crate::simulation::Run;
use crate::simulation::monitors::Monitors;
use crate::solver::{Adjoints, FlowAdjoint};
use crate::space::{Flow, Space, span};

struct Weigher<'a, const D: usize> {
    case: &'a Case,
    world: World,
    subject: Subject<'a, D>,
    /// The subject's instant, with the data that its quadrature has missed.
    raised: Instant<D>,
    trace: &'a Trace,
    indicator: Indicator<'a, D>,
    directions: Directions,
    adjoints: Adjoints<'a, D>,
    /// How far each cell's wall is from the true one, in its heights.
    gaps: CellValues,
    memory: f64,
}

/// `values` has the goals' own. The errors of a flow in time count for as long as `memory`.
pub fn weigh<const D: usize>(
    run: &mut Run<D>,
    (instant, last, trace): (&Instant<D>, &Flow<D>, &Trace),
    values: &[f64],
    memory: f64,
) -> Result<Vec<Weight>> {
    let (case, problem, space) = (run.case, &*run.problem, &run.problem.space);
    let flow = &trace.mean_flow(space, last);
    let gap = |cell: usize| space.cells.get(cell).map_or(0.0, |cell| cell.simplex.relative_wall_gap());
    let weigher = Weigher {
        case,
        world: space.world,
        subject: Subject { instant, flow, density: case.fluid.density },
        raised: problem.with_missed_data(instant),
        trace,
        indicator: Indicator::new(problem),
        directions: Directions::new(&space.element),
        adjoints: Adjoints::new(problem, instant, flow, !run.plan.is_iterative(), memory),
        gaps: space.batches().map(|batch| Lane(std::array::from_fn(|lane| gap(batch * LANES + lane)))).collect(),
        memory,
    };

    // The scalars' adjoints come first, since they drive the flow's.
    let (mut weights, mut gradients) = (Vec::new(), Vec::new());
    for (goal, &value) in case.goals.iter().zip(values) {
        let mut weight = Weight::new(space);
        gradients.push(weigher.add_scalars(&mut weight, weigher.gradient(&mut run.recorder.monitors, goal), value)?);
        weights.push(weight);
    }
    let (mut solver, mut adjoints) = (weigher.adjoints.of_flow(), Vec::new());
    for ((weight, gradient), &value) in weights.iter_mut().zip(gradients).zip(values) {
        adjoints.push(weigher.add_flow(weight, &mut solver, &gradient, value)?);
    }
    let residuals = solver.ok().map(|solver| solver.into_residuals([instant, &weigher.raised], last));
    for (weight, adjoint) in weights.iter_mut().zip(adjoints) {
        if let Some((adjoint, residuals)) = adjoint.zip(residuals.as_ref()) {
            let effects = residuals.each_ref().map(|residual| {
                let mut effects =
                    products(space, Vector::lanes(adjoint.velocity()), Vector::lanes(residual.velocity()));
                simd::add_scaled(&mut effects, 1.0, &products(space, adjoint.pressure(), residual.pressure()));
                effects
            });
            weight.residual = if case.time.is_none() { space.world.sum([total(&effects[0])])[0].abs() } else { 0.0 };
            weight.add_missed(space.world, effects);
        }
        weight.complete(space.world);
    }
    Ok(weights)
}

/// Of two fields' coefficients, cell by cell.
fn products(space: &Space, first: &[Lane], second: &[Lane]) -> CellValues {
    let len = first.len() / space.batches().len().max(1);
    let terms = |batch: usize| first[span(batch, len)].iter().zip(&second[span(batch, len)]);
    space
        .batches()
        .map(|batch| terms(batch).fold(Lane::ZERO, |sum, (&a, &b)| sum + a * b) * space.occupied(batch))
        .collect()
}

impl<const D: usize> Weigher<'_, D> {
    fn gradient(&self, monitors: &mut Monitors, goal: &Goal) -> Gradient<D> {
        let (case, subject) = (self.case, self.subject);
        match goal.monitor {
            Monitor::Force(entry) => subject.force_gradient(&case.forces[entry], &monitors.forces[entry], &goal.column),
            Monitor::Flux(entry) => subject.flux_gradient(&monitors.fluxes[entry], &goal.column),
            Monitor::Probe { entry, point } => {
                subject.probe_gradient(&mut monitors.probes[entry], point, goal.column_index(case, D) - (1 + D))
            }
        }
    }

    fn is_driven(&self, gradient: &[&[Lane]]) -> bool {
        self.world.any(gradient.iter().copied().flatten().any(|&part| part != Lane::ZERO))
    }

    /// Returns what drives the flow's adjoint.
    fn add_scalars(
        &self,
        weight: &mut Weight,
        Gradient { mut parts, scalar }: Gradient<D>,
        value: f64,
    ) -> Result<Flow<D>> {
        for index in self.case.scalars_behind(scalar) {
            let (is_driven, values) = (self.is_driven(&[parts.scalar(index)]), self.subject.flow.scalar(index));
            match weight.unless_failed(is_driven.then(|| self.adjoints.of_scalar(index, parts.scalar(index))))? {
                Some(adjoint) => {
                    self.add(weight, Some(index), [values, &adjoint]);
                    let space = &self.raised.frame.geometry.space;
                    let effects = |instant| products(space, &adjoint, &self.adjoints.scalar_residual(index, instant));
                    weight.add_missed(self.world, [self.subject.instant, &self.raised].map(effects));
                    self.subject.add_transport(index, &adjoint, parts.parts().velocity);
                }
                None => self.add_relative(weight, Some(index), values, value),
            }
        }
        Ok(parts)
    }

    /// Returns its adjoint.
    fn add_flow(
        &self,
        weight: &mut Weight,
        solver: &mut Result<FlowAdjoint<D>>,
        gradient: &Flow<D>,
        value: f64,
    ) -> Result<Option<Flow<D>>> {
        let is_driven = self.is_driven(&[Vector::lanes(gradient.velocity()), gradient.multipliers()]);
        let solve = || solver.as_mut().map_err(|error| error.clone())?.solve(gradient);
        let Some(adjoint) = weight.unless_failed(is_driven.then(solve))? else {
            self.add_relative(weight, None, self.subject.flow.velocity(), value);
            return Ok(None);
        };
        let Subject { instant, flow, .. } = self.subject;
        self.add(weight, None, [flow.velocity(), adjoint.velocity()]);
        let inflow = self.indicator.of_inflow((instant, flow), adjoint.velocity(), self.memory);
        weight.add(&inflow, None, |_| Lane::ONE);
        Ok(Some(adjoint))
    }

    fn add<T: Packet>(&self, weight: &mut Weight, field: Field, pair @ [_, adjoint]: [&[T]; 2]) {
        let Subject { instant, flow, .. } = self.subject;
        let (own, theirs) = (self.trace.survey(field), self.indicator.survey((instant, flow), field, adjoint));
        let [size] = self.world.max([own.size.iter().fold(f64::MIN_POSITIVE, |most, size| most.max(size.largest()))]);
        let mut parts = vec![Lane::ZERO; weight.cells.len()];
        for (batch, part) in parts.iter_mut().enumerate() {
            let least = own.roughness[batch] * size.recip() * theirs.size[batch];
            *part = (own.roughness[batch] * theirs.roughness[batch].max(least)).sqrt();
            // Hadamard's formula: a wall that moves changes the goal by that, times the two fields' shears on it. A
            // side's area is `D volume / height`.
            let shears = (own.dissipation[batch] * theirs.dissipation[batch]).sqrt();
            weight.shape += D as f64 * (self.gaps[batch] * shears).sum();
        }
        // Only a steady flow's parts have signs and directions.
        if self.case.time.is_none() {
            let net =
                self.indicator.product((instant, flow), field, pair, [&own, &theirs].map(|of| total(&of.roughness)));
            let [own, theirs] = pair.map(|values| self.directions.shares(values));
            weight.add(&parts, Some(net), |edge| (own[edge] + theirs[edge]) * 0.5);
        } else {
            weight.add(&parts, Some(0.0), |_| Lane::ONE);
        }
        weight.fields.push((field, parts));
    }

    fn add_relative<T: Packet>(&self, weight: &mut Weight, field: Field, values: &[T], value: f64) {
        let Survey { mut roughness, dissipation, .. } = self.trace.survey(field);
        let [whole] = self.world.sum([total(&roughness) + total(&dissipation)]);
        if whole > 0.0 {
            let shares = self.directions.shares(values);
            simd::scale(&mut roughness, value.abs() / whole);
            weight.add(&roughness, None, |edge| shares[edge]);
            weight.fields.push((field, roughness));
        }
    }
}
