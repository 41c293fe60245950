//! The steady state by Newton's method, with continuation from a larger viscosity where it needs it.

use crate::error::{Error, Result};
use crate::operator::{Instant, Problem, Speeds};
use crate::simd::{self, Lane, Packet};
use crate::solver::{NewtonSolver, Work};
use crate::space::Flow;

/// Newton's method converges from rest at about this Reynolds number, based on the domain's width.
const EASY_REYNOLDS: f64 = 150.0;
/// On the way, a viscosity is done with once the update is this small beside the velocity.
const ROUGH: f64 = 0.3;
const MOST_UPDATES: usize = 300;
/// The Jacobian is factorised again once GMRES needs more iterations than this.
const PATIENCE: usize = 10;

/// What one Newton update did.
pub struct Iterate<'a> {
    pub flow: &'a Flow,
    pub viscosity: f64,
    /// The L2 norm of the velocity's update over that of the velocity.
    pub change: f64,
    pub work: Work,
}

struct Newton<'a> {
    problem: &'a Problem,
    instant: &'a Instant,
    solver: NewtonSolver,
    update: Vec<Lane>,
    /// The factor should be renewed before the next update.
    stale: bool,
    updates: usize,
}

/// Improves `flow` to the steady state. `observe` sees every update, and stops the solve by returning
/// false, which is then the result.
pub fn solve_steady(
    problem: &Problem,
    instant: &Instant,
    flow: &mut Flow,
    first_viscosity: Option<f64>,
    mut observe: impl FnMut(Iterate) -> Result<bool>,
) -> Result<bool> {
    let solver = NewtonSolver::new(problem, instant.clone())?;
    let mut newton = Newton { problem, instant, solver, update: flow.unknowns().to_vec(), stale: true, updates: 0 };
    let mut viscosity = problem.viscosity.max(first_viscosity.unwrap_or_else(|| easy_viscosity(instant, flow)));
    let (mut reached, mut accepted, mut ratio) = (None::<f64>, flow.clone(), 3.0_f64);
    loop {
        let last = viscosity == problem.viscosity;
        let goal = if last { 10.0 * problem.method.tolerance } else { ROUGH };
        let before = newton.updates;
        match newton.converge(flow, viscosity, goal, &mut observe)? {
            Outcome::Stopped => return Ok(false),
            Outcome::Converged if last => break,
            Outcome::Converged => {
                ratio = ratio.powf(if newton.updates == before + 1 { 1.5 } else { 1.0 }).min(10.0);
                reached = Some(viscosity);
                accepted.copy_from(flow);
            }
            Outcome::Diverged => {
                flow.copy_from(&accepted);
                newton.stale = true;
                let Some(reached) = reached.filter(|_| newton.updates < MOST_UPDATES) else {
                    viscosity *= 10.0;
                    if newton.updates >= MOST_UPDATES || viscosity > 1e12 * problem.viscosity {
                        return Err(no_steady_state(reached));
                    }
                    continue;
                };
                // The rough state may be what failed, so tighten it before a shorter stride.
                ratio = (reached / viscosity).sqrt();
                match newton.converge(flow, reached, 1e-3, &mut observe)? {
                    Outcome::Stopped => return Ok(false),
                    Outcome::Converged if ratio > 1.003 => accepted.copy_from(flow),
                    Outcome::Converged => return Err(no_steady_state(Some(reached))),
                    Outcome::Diverged => {
                        flow.copy_from(&accepted);
                        (viscosity, ratio, newton.stale) = (2.0 * reached, 1.5, true);
                        continue;
                    }
                }
            }
        }
        viscosity = reached.unwrap_or(viscosity) / ratio;
        if viscosity < problem.viscosity * ratio.powf(0.25) {
            viscosity = problem.viscosity;
        }
    }
    newton.solver.linearise(flow, problem.viscosity);
    instant.level_pressure(flow);
    Ok(true)
}

fn no_steady_state(reached: Option<f64>) -> Error {
    let progress = reached.map_or(String::new(), |viscosity| format!(" below a viscosity of {viscosity:.4e}"));
    Error::Run(format!(
        "Newton's method found no steady state{progress}: there may be none, or the mesh is too coarse; \
         refine it, or march in time with integrator = \"bdf\""
    ))
}

fn easy_viscosity(instant: &Instant, flow: &Flow) -> f64 {
    let space = &instant.frame.geometry.space;
    let mut extremes = [f64::NEG_INFINITY; 5];
    for [x, y] in space.cells.iter().flat_map(|cell| cell.triangle.vertices) {
        extremes.iter_mut().zip([x, -x, y, -y]).for_each(|(most, value)| *most = most.max(value));
    }
    extremes[4] = Speeds::measure(instant, flow.velocity(), 0.0).fastest;
    let [right, left, top, bottom, speed] = space.world.max(extremes);
    speed * (right + left).min(top + bottom) / EASY_REYNOLDS
}

enum Outcome {
    Converged,
    Diverged,
    Stopped,
}

impl Newton<'_> {
    /// Updates `flow` until what is left to change is below `goal`, or the updates stop shrinking.
    fn converge(
        &mut self,
        flow: &mut Flow,
        viscosity: f64,
        goal: f64,
        observe: &mut impl FnMut(Iterate) -> Result<bool>,
    ) -> Result<Outcome> {
        let (mut last, mut setbacks) = (f64::INFINITY, 0);
        loop {
            self.updates += 1;
            let accuracy = (0.1 * last).max(0.1 * goal / last).clamp(1e-4, 0.03);
            let Some(change) = self.update(flow, viscosity, accuracy)? else { return Ok(Outcome::Diverged) };
            let work = Work { pressure: self.solver.count, viscous: self.solver.count };
            if !observe(Iterate { flow, viscosity, change, work })? {
                return Ok(Outcome::Stopped);
            }
            // Once it converges fast, the next update is at most this one times the latest contraction.
            let contraction = if last < 0.1 { (change / last).max(accuracy).min(1.0) } else { 1.0 };
            // Differences of the residual cannot resolve much less than this on an ill-conditioned mesh.
            let at_round_off = change < 1e-8 && contraction > 0.5;
            if change * contraction <= goal || at_round_off {
                return Ok(Outcome::Converged);
            }
            setbacks += usize::from(change > 0.7 * last);
            if change > 2.0 * last || setbacks > 2 || self.updates > MOST_UPDATES {
                return Ok(Outcome::Diverged);
            }
            last = change;
        }
    }

    /// Applies one update and returns its relative size, or `None` if there is no usable one.
    fn update(&mut self, flow: &mut Flow, viscosity: f64, accuracy: f64) -> Result<Option<f64>> {
        let iterations = loop {
            self.solver.linearise(flow, viscosity);
            let fresh = std::mem::take(&mut self.stale);
            if fresh {
                self.solver.factorise();
                // On curved triangles the factor is only close to the Jacobian, which matters near the end.
                if accuracy > 0.01 && !self.solver.is_customised() {
                    self.solver.solve_directly(&mut self.update)?;
                    break 1;
                }
            }
            match self.solver.solve(&mut self.update, accuracy, if fresh { 100 } else { 3 * PATIENCE }) {
                Ok(iterations) => break iterations,
                Err(_) if fresh => return Ok(None),
                Err(_) => self.stale = true,
            }
        };
        self.stale = iterations > PATIENCE;
        simd::add_scaled(flow.unknowns_mut(), 1.0, &self.update);
        let (space, mass, velocity) = (&self.problem.space, &self.instant.frame.mass, flow.parts().velocity);
        space.average_edges(velocity);
        let update = bytemuck::cast_slice(&self.update[..Packet::lanes(velocity).len()]);
        let [change, size] = space.world.sum([mass.norm_squared(update), mass.norm_squared(velocity)]);
        self.instant.measure(flow);
        // A fluid at rest under a force leaves only round-off to compare.
        Ok(Some((change / size.max(1e-16)).sqrt()).filter(|change| change.is_finite()))
    }
}
