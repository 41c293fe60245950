//! Checks a case as a run would, and describes it without taking a step.

use super::monitors::Monitors;
use super::progress::Console;
use super::recorder::integrator_label;
use super::{set_up, start};
use crate::case::{Case, Integrator};
use crate::error::Result;
use crate::integrator::{Projection, StepRule, prefers_coupled};
use crate::monitor::Errors;
use crate::operator::Problem;
use crate::parallel::World;
use crate::solver::{factor_bytes, factors_pressure};

pub(super) fn headline(case: &Case, problem: &Problem) -> String {
    let (space, method) = (&problem.space, problem.method);
    let scheme = method.scheme.name();
    format!(
        "{}: {} triangles, {} unknowns, {} rank(s); {scheme}, degree {}, {}",
        case.path.display(),
        space.total,
        space.unknowns(),
        space.world.size,
        method.degree,
        integrator_label(method)
    )
}

pub fn inspect(world: World, case: &Case) -> Result<()> {
    let mut console = Console::new(world, false);
    let problem = set_up(world, case, &mut console)?;
    Monitors::new(case, &problem, &mut console)?;
    let instant = problem.instant(0.0)?;
    let flow = start::initial_flow(case, &problem, &instant, &mut console)?;
    console.say(headline(case, &problem));
    let (mut coupled, mut last) = (false, instant);
    if let Some(time) = case.time {
        problem.check_periodic_motion(time.end)?;
        // The boundaries may be at their fastest, or out of balance, at any time.
        let (rule, mut rate) = (StepRule::new(&problem, time), 0.0_f64);
        let mut projection = (!rule.is_fixed()).then(|| Projection::new(&problem)).transpose()?;
        for sample in 0..=16 {
            problem.advance(&mut last, time.end * f64::from(sample) / 16.0)?;
            let Some(projection) = &mut projection else { continue };
            let mut driven = flow.clone();
            if sample == 0 || problem.boundary_varies() || problem.moves() {
                projection.apply(&last, &mut driven)?;
            }
            rate = rate.max(rule.rate(&last, driven.velocity()));
        }
        let step = rule.limit(world.max([rate])[0]);
        let basis = if rule.is_fixed() { "fixed" } else { "going by the initial flow and the boundaries" };
        console.say(format_args!(
            "step {step:.3e} ({basis}): {:.0} steps to t = {}",
            (time.end / step - 1e-6).ceil(),
            time.end
        ));
        coupled = prefers_coupled(&problem, step);
    }
    Errors::measure(&case.exact, &last, &flow)?;
    console.say(format_args!("memory: about {:.0} MB per rank", memory_estimate(&problem, coupled) / 1e6));
    Ok(())
}

/// Bytes per rank: the libraries, the fields and the factors.
fn memory_estimate(problem: &Problem, coupled: bool) -> f64 {
    const LIBRARIES: f64 = 50e6;
    let (space, element) = (&problem.space, &problem.space.element);
    let (edge, modes, inner) = (element.edge_modes, element.modes, 3 * element.inner_modes);
    let factor = |edge: usize, interior: usize| factor_bytes(space.total, edge, interior);
    let multigrid = 8.0 * space.total as f64 * (modes * (modes + 10) + 100) as f64;
    let pressure = if factors_pressure(problem.method, space.total, space.world.size) {
        factor(2 * edge, modes)
    } else {
        multigrid
    };
    let (flows, factors) = match problem.method.integrator {
        Integrator::Steady => (25, 2.0 * factor(3 * edge, 2 * inner + modes)),
        Integrator::Bdf { order } if coupled => (4 * order + 4, factor(2 * edge, 2 * inner + modes)),
        Integrator::Bdf { order } => (4 * order + 4, pressure + factor(edge, inner)),
        Integrator::SpaceTime { degree } => (12 * (degree + 1), pressure + (degree + 1) as f64 * factor(edge, inner)),
    };
    let fields = 8.0 * space.total as f64 * (flows * 7 * modes + 150) as f64;
    LIBRARIES + (fields + 1.2 * factors) / space.world.size as f64
}
