//! The flow that a new run starts from.

mod resample;
mod transfer;

use super::progress::Console;
use crate::case::{Case, Initial};
use crate::element::{Element, TriangleRule, dual_basis, dual_projection};
use crate::error::{Error, Result};
use crate::integrator::initial_velocity;
use crate::operator::{Instant, Problem};
use crate::output::{Checkpoint, SavedSnapshot};
use crate::simd::Tensor;
use crate::space::Flow;
use std::path::Path;

/// Not yet divergence-free.
pub fn initial_flow(case: &Case, problem: &Problem, instant: &Instant, console: &mut Console) -> Result<Flow> {
    let mut flow = Flow::new(&problem.space);
    match &case.initial {
        Initial::Rest => {}
        Initial::Velocity(formulas) => initial_velocity(instant, formulas, &mut flow)?,
        Initial::From(folder) => from_results(folder, instant, &mut flow, console)?,
    }
    instant.measure(&mut flow);
    Ok(flow)
}

/// From the newest checkpoint if that is of this mesh, and else from the last snapshot.
fn from_results(folder: &Path, instant: &Instant, flow: &mut Flow, console: &mut Console) -> Result<()> {
    let (space, mut warnings) = (&instant.frame.geometry.space, Vec::new());
    let fault = match Checkpoint::latest(folder, space, &mut warnings) {
        Ok(Some(checkpoint)) => {
            warnings.into_iter().for_each(|warning| console.warn(warning));
            change_degree(&checkpoint, instant, flow);
            return Ok(());
        }
        Ok(None) => None,
        // It could not be opened, so it may be newer than any snapshot.
        Err(refusal @ Error::Run(_)) => return Err(refusal),
        Err(fault) => Some(fault),
    };
    let in_context = |fault: Error| Error::Input(format!("initial.from: {fault}"));
    let Some((name, time)) = space.world.on_root(|| SavedSnapshot::latest(folder)).map_err(in_context)? else {
        let cause = match fault {
            Some(_) => {
                "no checkpoint that fits this mesh, and no snapshot yet; let that run end, or stop it with Ctrl-C"
            }
            None => "no checkpoints or snapshots; give the result folder of an earlier run, relative to the case file",
        };
        return Err(Error::Input(format!("initial.from: {} has {cause}", folder.display())));
    };
    let path = folder.join(name);
    if fault.is_some_and(|fault| Checkpoint::tells_of_damage(&fault)) {
        console
            .warn(format!("initial.from: {} has damaged checkpoints, so its last snapshot is used", folder.display()));
    }
    console.say(format_args!("starting from {}, at its t = {time}", path.display()));
    let warning = transfer::transfer(&path, instant, flow).map_err(in_context)?;
    warning.into_iter().for_each(|warning| console.warn(format!("initial.from: {warning}")));
    Ok(())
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
