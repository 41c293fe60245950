//! The flow that a new run starts from.

mod resample;
mod transfer;

use super::progress::Console;
use crate::case::{Case, Initial, Scalar};
use crate::element::Element;
use crate::error::{Error, Result};
use crate::integrator::project_formulas;
use crate::operator::{Instant, Problem};
use crate::output::{Checkpoint, Header, SavedSnapshot};
use crate::simd::{self, Lane, Packet, Tensor};
use crate::space::{Flow, Space};
use std::path::Path;

/// Not yet divergence-free.
pub fn initial_flow<const D: usize>(
    case: &Case,
    problem: &Problem<D>,
    instant: &Instant<D>,
    console: &mut Console,
) -> Result<Flow<D>> {
    let mut flow = Flow::new(&problem.space);
    let (mut carried, mut earlier) = (Vec::new(), Header::default());
    match &case.initial {
        Initial::Rest => {}
        Initial::Velocity(formulas) => project_formulas(instant, formulas, None, flow.parts().velocity)?,
        Initial::From(folder) => {
            carried = from_results(folder, instant, &mut flow, console)?;
            shed_level(instant, flow.parts().pressure);
            if !problem.space.outlets.is_empty() {
                earlier = Checkpoint::latest_header(problem.space.world, folder)?.unwrap_or_default();
            }
        }
    }
    for name in earlier.restore_outlets(0, &problem.space, &mut flow) {
        console.say(format_args!("the outlet `{name}` starts from that result's pressure too"));
    }
    for (index, scalar @ Scalar { name, initial, level, .. }) in problem.scalars.iter().enumerate() {
        match (carried.contains(&index), initial) {
            (true, Some(_)) => {
                console.say(format_args!("`{name}` starts from that result too, not from its `initial`"))
            }
            (false, Some(_)) => {
                project_formulas(instant, initial.as_slice(), Some(index), flow.scalar_mut(index).0.values)?
            }
            (false, None) => {
                let start = if case.time.is_none() && scalar.forgets_its_start() { *level } else { 0.0 };
                instant.frame.mass.shift(flow.scalar_mut(index).0.values, start - level);
                if matches!(case.initial, Initial::From(_)) {
                    console.say(format_args!("that result has no `{name}`, which starts at {start}"));
                }
            }
            (true, None) => {}
        }
        instant.measure_scalar(index, &mut flow);
    }
    instant.measure(&mut flow);
    Ok(flow)
}

/// Another run's pressure is only a guess, and may or may not hold this run's level. It does if it is smaller without.
fn shed_level<const D: usize>(instant: &Instant<D>, pressure: &mut [Lane]) {
    let mut departure = pressure.to_vec();
    instant.load.level.pressure.add_to(&instant.frame, -1.0, &mut departure);
    let [with, without] =
        instant.frame.geometry.space.world.sum([&*pressure, &departure].map(|field| simd::dot(field, field)));
    if without < with {
        pressure.copy_from_slice(&departure);
    }
}

/// From the newest checkpoint if that is of this mesh, and else from the last snapshot. Returns the scalars
/// that it had.
fn from_results<const D: usize>(
    folder: &Path,
    instant: &Instant<D>,
    flow: &mut Flow<D>,
    console: &mut Console,
) -> Result<Vec<usize>> {
    let (space, mut warnings) = (&instant.frame.geometry.space, Vec::new());
    let fault = match Checkpoint::latest(folder, space, &mut warnings) {
        Ok(Some(checkpoint)) => {
            warnings.into_iter().for_each(|warning| console.warn(warning));
            return Ok(from_checkpoint(&checkpoint, instant, flow));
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
    let (carried, warning) = transfer::transfer(&path, instant, flow).map_err(in_context)?;
    warning.into_iter().for_each(|warning| console.warn(format!("initial.from: {warning}")));
    Ok(carried)
}

/// Projects a checkpoint's newest flow onto this run's degree. Nothing is lost if that is no lower.
fn from_checkpoint<const D: usize>(checkpoint: &Checkpoint, instant: &Instant<D>, flow: &mut Flow<D>) -> Vec<usize> {
    let space = &instant.frame.geometry.space;
    let (old, new) = (checkpoint.header.element(), &space.element);
    let (mut velocity, mut pressure) = (space.field(old.velocity_len()), space.field(old.modes));
    checkpoint.unknowns(0, &mut velocity, &mut pressure);
    copy_pressure([&old, new], &pressure, flow.parts().pressure);
    let projection = projection([&old, new]);
    project(space, &projection, &velocity, flow.parts().velocity);
    let (mut values, mut carried) = (space.field(old.velocity_len()), Vec::new());
    for (index, load) in instant.load.scalars.iter().enumerate() {
        if let Some(level) = checkpoint.scalar(&load.scalar.name, &mut values) {
            project(space, &projection, &values, flow.scalar_mut(index).0.values);
            instant.frame.mass.shift(flow.scalar_mut(index).0.values, level - load.scalar.level);
            carried.push(index);
        }
    }
    carried
}

/// Projects a flow onto another degree, on the same cells and with the same levels.
pub fn change_degree<const D: usize>(old: (&Instant<D>, &Flow<D>), (instant, flow): (&Instant<D>, &mut Flow<D>)) {
    let (space, (old_instant, old)) = (&instant.frame.geometry.space, old);
    let elements = [&old_instant.frame.geometry.space.element, &space.element];
    let projection = projection(elements);
    copy_pressure(elements, old.pressure(), flow.parts().pressure);
    flow.lumped_mut().copy_from_slice(old.lumped());
    project(space, &projection, old.velocity(), flow.parts().velocity);
    for index in 0..space.scalars {
        project(space, &projection, old.scalar(index), flow.scalar_mut(index).0.values);
        instant.measure_scalar(index, flow);
    }
    instant.measure(flow);
}

/// The pressure's basis is hierarchical.
fn copy_pressure([old, new]: [&Element; 2], source: &[Lane], target: &mut [Lane]) {
    target.fill(Lane::ZERO);
    for (new_modes, old_modes) in target.chunks_mut(new.modes).zip(source.chunks(old.modes)) {
        new_modes.iter_mut().zip(old_modes).for_each(|(new, old)| *new = *old);
    }
}

/// Of a field on a sub-cell.
fn projection([old, new]: [&Element; 2]) -> Tensor {
    let rule = new.rule(old.degree + new.degree);
    Tensor::from(new.dual_projection(&rule, old.dual_basis(&rule.points).values.as_ref()))
}

fn project<T: Packet>(space: &Space, projection: &Tensor, old: &[T], new: &mut [T]) {
    for (new_sub, old_sub) in new.chunks_mut(projection.rows()).zip(old.chunks(projection.columns())) {
        projection.apply(old_sub, new_sub);
    }
    space.average_facets(new);
}
