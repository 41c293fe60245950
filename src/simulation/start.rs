//! The flow that a new run starts from.

use super::progress::Console;
use crate::case::{Case, Initial};
use crate::element::{Element, TriangleRule, dual_basis, dual_projection};
use crate::error::{Error, Result};
use crate::integrator::initial_velocity;
use crate::operator::{Instant, Problem};
use crate::output::Checkpoint;
use crate::simd::Tensor;
use crate::space::Flow;

/// Not yet divergence-free.
pub fn initial_flow(case: &Case, problem: &Problem, instant: &Instant, console: &mut Console) -> Result<Flow> {
    let mut flow = Flow::new(&problem.space);
    match &case.initial {
        Initial::Rest => {}
        Initial::Velocity(formulas) => initial_velocity(instant, formulas, &mut flow)?,
        Initial::From(folder) => {
            let mut warnings = Vec::new();
            let checkpoint = Checkpoint::latest(folder, &problem.space, &mut warnings)?.ok_or_else(|| {
                Error::Input(format!(
                    "initial.from: {} has no checkpoints; give the result folder of an earlier run",
                    folder.display()
                ))
            })?;
            warnings.into_iter().for_each(|warning| console.warn(warning));
            change_degree(&checkpoint, instant, &mut flow);
        }
    }
    instant.measure(&mut flow);
    Ok(flow)
}

/// Projects a checkpoint's newest flow onto this run's degree. Nothing is lost if that is no lower.
fn change_degree(checkpoint: &Checkpoint, instant: &Instant, flow: &mut Flow) {
    let (space, flow) = (&instant.frame.geometry.space, flow.parts());
    let (old, new) = (Element::new(checkpoint.header.degree), &space.element);
    let (mut velocity, mut pressure) = (space.field(old.velocity_len()), space.field(old.modes));
    checkpoint.unknowns(0, &mut velocity, &mut pressure);
    for (new_modes, old_modes) in flow.pressure.chunks_mut(new.modes).zip(pressure.chunks(old.modes)) {
        new_modes.iter_mut().zip(old_modes).for_each(|(new, old)| *new = *old);
    }
    let rule = TriangleRule::exact_for(old.degree + new.degree);
    let projection =
        Tensor::from(dual_projection(new.degree, &rule, dual_basis(old.degree, &rule.points).values.as_ref()));
    for (new_sub, old_sub) in flow.velocity.chunks_mut(new.modes).zip(velocity.chunks(old.modes)) {
        projection.apply(old_sub, new_sub);
    }
    space.average_edges(flow.velocity);
}
