//! Carries flows from the level of an earlier run to that of this one.

use crate::case::{Case, Initial, Integrator};
use crate::element::Radau;
use crate::error::Result;
use crate::operator::{Level, Problem};
use crate::output::{Checkpoint, Header, SavedSnapshot};
use crate::parallel::World;
use crate::space::Flow;
use std::path::Path;

/// For each scalar, one of its values in the result of `initial.from`. Reading that result reports its faults.
pub fn carried_values(world: World, case: &Case) -> Result<Vec<Option<f64>>> {
    let Initial::From(folder) = &case.initial else { return Ok(Vec::new()) };
    let first_value = |folder: &Path, name: &str| {
        let (file, _) = SavedSnapshot::latest(folder).ok()??;
        let snapshot = SavedSnapshot::open(&folder.join(file)).ok()?;
        let name = Some(format!("PointData/{name}")).filter(|name| snapshot.has(name))?;
        snapshot.at_nodes::<1>(&name, 0..1).ok()?.first().map(|[value]| *value)
    };
    world.on_root(|| Ok(case.scalars.iter().map(|scalar| first_value(folder, &scalar.name)).collect()))
}

/// The time of one of a checkpoint's flows. That of a preconditioner counts as the newest.
fn time_of(header: &Header, integrator: Integrator, index: usize) -> f64 {
    let steps_back = match integrator {
        _ if header.linearised.is_some() && index + 1 == header.flows => 0.0,
        Integrator::SpaceTime { degree } => 1.0 - Radau::new(degree).nodes.iter().rev().nth(index).unwrap_or(&0.0),
        Integrator::Bdf { .. } | Integrator::Steady => index as f64,
    };
    header.time - steps_back * header.history_step
}

/// This run's level for each of a checkpoint's flows.
pub fn of_flows<const D: usize>(problem: &Problem<D>, header: &Header) -> Vec<Level> {
    (0..header.flows).map(|index| problem.level_at_rest(time_of(header, problem.method.integrator, index))).collect()
}

/// Makes a checkpoint's flows departures from this run's levels. Those that are so already keep every digit.
pub fn adopt<const D: usize>(problem: &Problem<D>, checkpoint: &mut Checkpoint) -> Result<()> {
    let space = &problem.space;
    for (index, own) in of_flows(problem, &checkpoint.header).into_iter().enumerate() {
        let stored = checkpoint.header.level(index);
        let rises: Vec<f64> = (0..space.scalars).map(|scalar| stored.scalar(scalar) - own.scalar(scalar)).collect();
        let keeps_pressure = stored.pressure == own.pressure || (stored.pressure.is_zero() && own.pressure.is_zero());
        if keeps_pressure && rises.iter().all(|&rise| rise == 0.0) {
            continue;
        }
        let instant = problem.instant(time_of(&checkpoint.header, problem.method.integrator, index).max(0.0))?;
        let mut flow = Flow::<D>::new(space);
        checkpoint.restore(index, space, &mut flow);
        if !keeps_pressure {
            stored.pressure.add_to(&instant.frame, 1.0, flow.parts().pressure);
            instant.load.level.pressure.add_to(&instant.frame, -1.0, flow.parts().pressure);
            instant.level_pressure(&mut flow);
        }
        for (scalar, rise) in rises.into_iter().enumerate() {
            let (state, _) = flow.scalar_mut(scalar);
            instant.frame.mass.shift(state.values, rise);
            for (batch, ledger) in state.ledgers.iter_mut().enumerate() {
                ledger.total += problem.capacity(scalar, batch, ledger) * rise;
            }
        }
        checkpoint.replace(index, space, &flow);
    }
    Ok(())
}
