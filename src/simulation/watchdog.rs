//! Tells a run that is blowing up from one that is merely lively, and spots settings that will mislead.

use super::openings::inlets;
use super::progress::Console;
use crate::case::{Case, Condition, Convection, Integrator, ScalarCondition, Time};
use crate::element::centroid;
use crate::integrator::{Controller, Step, extents, fastest};
use crate::mesh::show;
use crate::monitor::Sampler;
use crate::operator::{Instant, Problem, Speeds};
use crate::space::Flow;

#[derive(Default)]
pub struct Watchdog {
    energy: f64,
    /// Steps in a row that were too long and multiplied the energy.
    surges: usize,
    longest_step: f64,
    /// The largest ratio of the step to the stable step.
    worst_overshoot: f64,
}

impl Watchdog {
    pub fn is_calm(&self, energy: f64) -> bool {
        energy < 1.1 * self.energy
    }

    pub fn is_blowing_up(&mut self, energy: f64, step: Step, stable_step: f64) -> bool {
        let growth = energy / std::mem::replace(&mut self.energy, energy);
        let overshoot = if step.implicit { 0.0 } else { step.size / stable_step };
        // A flow that starts smoothly from rest also multiplies its energy, but less so at each step.
        self.surges = if overshoot > 10.0 && growth > 20.0 && growth.is_finite() { self.surges + 1 } else { 0 };
        self.longest_step = self.longest_step.max(step.size);
        self.worst_overshoot = self.worst_overshoot.max(overshoot);
        self.surges >= 2 || overshoot > 1e7 || step.size < 1e-10 * self.longest_step
    }

    /// About the steps of a run that did not blow up.
    pub fn doubts(&self, controller: &Controller, time: Time) -> impl Iterator<Item = String> {
        let (overshoot, given_up, unresolved) =
            (self.worst_overshoot, controller.size.given_up, controller.accuracy.unresolved);
        let fixed = (controller.is_fixed() && overshoot > 8.0).then(|| {
            format!("time.step was up to {overshoot:.0} times the convective limit, which only viscosity can make up for: check the result with a shorter step")
        });
        let lowered = time
            .cfl
            .filter(|_| given_up > 0.0)
            .map(|cfl| format!("time.cfl = {cfl} was unstable, so it was lowered to {:.2}", cfl * (1.0 - given_up)));
        let missed = (unresolved > 0.02 * time.end).then(|| {
            format!("time.tolerance was missed for a time of {unresolved:.3e}, at jumps that no step resolves: smooth the data, or lower time.max_step")
        });
        [fixed, lowered, missed].into_iter().flatten()
    }
}

/// It is placed where the last flow before it crossed its cells fastest.
pub fn blow_up<const D: usize>(step: u64, problem: &Problem<D>, instant: &Instant<D>, before: &Flow<D>) -> String {
    let place = show(Speeds::measure(instant, before.velocity(), 0.0).place(instant), D);
    let explicit_bdf = matches!(problem.method.integrator, Integrator::Bdf { .. })
        && problem.method.convection != Convection::Implicit;
    format!(
        "the solution blew up at step {step}, t = {:.6}, near {place}: lower or remove time.step or time.cfl, {}or refine the mesh there",
        instant.time,
        if explicit_bdf { "set method.convection = \"implicit\", " } else { "" }
    )
}

/// Newton's method finds an unstable state as readily as a stable one, and a top-heavy fluid at rest is the commonest.
pub fn review_rest<const D: usize>(problem: &Problem<D>, instant: &Instant<D>, flow: &Flow<D>, console: &mut Console) {
    // Convection starts at 658 between free surfaces, and somewhat sooner with other thermal conditions.
    const LEAST_RAYLEIGH: f64 = 100.0;
    const AT_REST: f64 = 1e-3;
    let ([height, _], speed) = (extents(&problem.space), fastest(instant, flow));
    let (geometry, sampler) = (&instant.frame.geometry, Sampler::new(&problem.space, &[centroid(D)]));
    for index in problem.buoyant() {
        let scalar = &problem.scalars[index];
        // The integral of -buoyancy . grad T, the square of the rate at which a parcel would run away.
        let mut sum = 0.0;
        for batch in problem.space.batches() {
            let (positions, slopes) =
                (sampler.positions(geometry, batch), sampler.gradients(geometry, flow.scalar(index), batch));
            for lane in 0..problem.space.cells_of(batch).len() {
                let parts = scalar.buoyancy.iter().flatten().zip(slopes[0]);
                let rate: f64 = parts.map(|(force, slope)| force.eval(positions[0].get(lane), 0.0) * slope[lane]).sum();
                sum -= rate * geometry.volume(batch)[lane];
            }
        }
        let rate = problem.space.world.sum([sum])[0] / geometry.total_volume();
        let rayleigh = rate * height.powi(4) / (problem.viscosity * scalar.diffusivity);
        if rayleigh > LEAST_RAYLEIGH && speed * height < AT_REST * scalar.diffusivity {
            console.warn(format!(
                "the fluid is at rest but top-heavy in `{}`, at a Rayleigh number of about {rayleigh:.1e}, so this state may be \
                 unstable: march in time from a disturbed `initial`, and pass the result on by initial.from",
                scalar.name
            ));
        }
    }
}

/// Warns of what the final state shows.
pub fn review<const D: usize>(case: &Case, problem: &Problem<D>, flow: &Flow<D>, console: &mut Console) {
    for (index, flux) in inlets(case, problem, flow) {
        let boundary = &case.boundaries[index];
        for scalar in case.scalars.iter().filter(|_| matches!(boundary.condition, Condition::Pressure(_))) {
            if let ScalarCondition::Unstated(origin) = &scalar.conditions[index] {
                let (name, key) = (&scalar.name, crate::text::toml_key(&scalar.name));
                console.warn(format!(
                    "{origin}: fluid enters here, but brings only the `{name}` that it finds: add scalar.{key} = {{ value = ... }}"
                ));
            }
        }
        if matches!(boundary.condition, Condition::Outflow(_)) && boundary.circuit.is_none() {
            console.warn(format!(
                "fluid is flowing in through the outflow `{}` (flux {flux:.4e}), where it is damped; to drive a flow by a pressure use type = \"pressure\"",
                boundary.name
            ));
        }
    }
    if problem.imbalance.get() > 1e-3 {
        console.warn(format!(
            "the boundary velocities of this closed domain were out of balance by up to {:.2}% of their flux, which was corrected",
            100.0 * problem.imbalance.get()
        ));
    }
}
