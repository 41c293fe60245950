//! The state at t = 0.

use super::{Controller, Projection};
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::operator::{Instant, Problem, Source, Term};
use crate::simd::{self, Lane, Packet};
use crate::space::{Flow, span};

/// The L2 projection of the formulas, one for each component of the velocity or one for a scalar.
pub fn project_formulas<T: Packet, const D: usize>(
    instant: &Instant<D>,
    formulas: &[Formula],
    scalar: Option<usize>,
    field: &mut [T],
) -> Result<()> {
    let geometry = &instant.frame.geometry;
    geometry.space.world.agree(Source::new(&geometry.space).test(|_| formulas, geometry, 0.0, field))?;
    instant.frame.project(scalar, field);
    Ok(())
}

/// The projected result of one explicit step without a pressure, at the instant of its end.
fn explicit_step<const D: usize>(
    problem: &Problem<D>,
    (instant, flow): (&Instant<D>, &Flow<D>),
    projection: &mut Projection<D>,
    step: f64,
    has_friction: bool,
) -> Result<(Instant<D>, Flow<D>)> {
    let (mut later, mut trial, mut change) = (instant.clone(), flow.clone(), problem.space.velocity_field());
    problem.advance(&mut later, instant.time + step)?;
    trial.parts().pressure.fill(Lane::ZERO);
    let mut convection = problem.convection();
    convection.set_wind(&instant.frame, flow);
    let viscosity = if has_friction && !instant.frame.has_viscous_law() { problem.viscosity } else { 0.0 };
    instant.add_forces(&convection, viscosity, &mut trial, step, &mut change);
    if has_friction {
        instant.add_friction(problem.viscosity, flow, step, &mut change);
    }
    for (batch, change) in change.chunks_mut(problem.space.element.velocity_len()).enumerate() {
        instant.frame.viscosity.apply(batch, -step * viscosity, &flow.velocity()[span(batch, change.len())], change);
    }
    instant.frame.mass.solve(&mut change);
    simd::add_scaled(trial.parts().velocity, 1.0, &change);
    projection.apply(&later, &mut trial)?;
    Ok((later, trial))
}

/// The pressure that goes with a divergence-free velocity: that of a step much shorter than `step`,
/// whose projection takes in the boundary's acceleration and the mesh's motion.
pub fn initial_pressure<const D: usize>(
    problem: &Problem<D>,
    instant: &Instant<D>,
    projection: &mut Projection<D>,
    step: f64,
    flow: &mut Flow<D>,
) -> Result<()> {
    let short = 0.01 * step;
    explicit_step(problem, (instant, flow), projection, short, true)?;
    simd::combine(flow.parts().pressure, [(-short.recip(), &projection.potential[..])].into_iter());
    simd::add_scaled(flow.lumped_mut(), short.recip(), &projection.impulses);
    instant.level_pressure(flow);
    Ok(())
}

/// The longest first step. A fluid at rest sets no limit by itself, so this looks at how fast the
/// boundaries and forces will have it moving by the end of the step.
pub fn first_step<const D: usize>(
    problem: &Problem<D>,
    start: (&Instant<D>, &Flow<D>),
    projection: &mut Projection<D>,
    controller: &Controller,
) -> Result<f64> {
    let rate = |instant: &Instant<D>, flow: &Flow<D>| {
        problem.space.world.max([controller.cfl.rate(instant, flow.velocity())])[0]
    };
    let mut step = controller.opening_step();
    if controller.is_fixed() || step > 0.25 * controller.cfl.step(controller.rate) {
        return Ok(step);
    }
    for _ in 0..20 {
        match explicit_step(problem, start, projection, step, false) {
            Ok((later, trial)) if 4.0 * step <= controller.cfl.step(rate(&later, &trial)) => break,
            Ok(_) | Err(Error::Inverted(_)) => step *= 0.5,
            Err(error) => return Err(error),
        }
    }
    Ok(step)
}
