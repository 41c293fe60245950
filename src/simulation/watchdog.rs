//! Tells a run that is blowing up from one that is merely lively, and spots settings that will mislead.

use super::progress::Console;
use crate::case::{Case, Condition};
use crate::error::Error;
use crate::mesh::show;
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

    pub fn is_blowing_up(&mut self, energy: f64, step: f64, stable_step: f64) -> bool {
        let (growth, overshoot) = (energy / std::mem::replace(&mut self.energy, energy), step / stable_step);
        // A flow that starts smoothly from rest also multiplies its energy, but less so at each step.
        self.surges = if overshoot > 10.0 && growth > 20.0 && growth.is_finite() { self.surges + 1 } else { 0 };
        self.longest_step = self.longest_step.max(step);
        self.worst_overshoot = self.worst_overshoot.max(overshoot);
        !energy.is_finite() || self.surges >= 2 || stable_step < 1e-7 * self.longest_step
    }

    /// A doubt about a fixed step that did not blow up.
    pub fn verdict(&self) -> Option<String> {
        let overshoot = self.worst_overshoot;
        (overshoot > 8.0).then(|| {
            format!("time.step was up to {overshoot:.0} times the convective limit, which only viscosity can make up for: check the result with a shorter step")
        })
    }
}

/// A failure at a step, placed where the last sound flow crossed its triangles fastest.
pub fn failure(what: &str, step: u64, instant: &Instant, sound: &Flow) -> Error {
    let place = show(Speeds::measure(instant, sound.velocity(), 0.0).place(instant));
    Error::Run(format!(
        "{what} at step {step}, t = {:.6}, near {place}: lower time.step or time.cfl, or refine the mesh there",
        instant.time
    ))
}

/// Warns of what the final state shows.
pub fn review(case: &Case, problem: &Problem, flow: &Flow, console: &mut Console) {
    let (space, element) = (&problem.space, &problem.space.element);
    // Per boundary of the case: the net outflow, and the flow in either direction.
    let mut fluxes = vec![[0.0; 2]; case.boundaries.len()];
    for boundary in &space.boundary_sides {
        let flux = flow.moments()[boundary.batch * element.moment_len() + element.flux_range(boundary.side).start]
            [boundary.lane];
        let sums = &mut fluxes[space.patches[boundary.patch].boundary];
        *sums = [sums[0] + flux, sums[1] + flux.abs()];
    }
    space.world.sum_in_place(fluxes.as_flattened_mut());
    let through: f64 = fluxes.iter().map(|[_, gross]| gross).sum();
    for (boundary, [net, gross]) in case.boundaries.iter().zip(fluxes) {
        if matches!(boundary.condition, Condition::Outflow(_)) && -net > 0.5 * gross && -net > 0.01 * through + 1e-10 {
            console.warn(format!(
                "fluid is flowing in through the outflow `{}` (flux {:.4e}), where it is damped; to drive a flow by a pressure use type = \"pressure\"",
                boundary.name, -net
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
