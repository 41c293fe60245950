//! Checks a case as a run would, and describes it without taking a step.

use super::monitors::Monitors;
use super::progress::Console;
use super::recorder::integrator_label;
use super::{set_up, start};
use crate::case::Case;
use crate::error::Result;
use crate::integrator::Controller;
use crate::mesh::{Past, words};
use crate::monitor::Errors;
use crate::operator::Problem;
use crate::parallel::{Part, World};
use crate::solver::Plan;

pub(super) fn headline<const D: usize>(case: &Case, problem: &Problem<D>) -> String {
    let (space, method) = (&problem.space, problem.method);
    let scheme = method.scheme.name();
    format!(
        "{}: {} {}, {} unknowns, {} rank(s); {scheme}, degree {}, {}",
        case.path.display(),
        space.total,
        words(D).cells,
        space.unknowns(),
        space.world.size,
        method.degree,
        integrator_label(method)
    )
}

pub fn inspect(world: World, case: &Case) -> Result<()> {
    let mut console = Console::new(world, false);
    let (part, plan, _) = set_up(world, case, Past::None, &mut console)?;
    (if part.dimension == 2 { inspect_on::<2> } else { inspect_on::<3> })((world, part, plan), case, console)
}

fn inspect_on<const D: usize>(
    (world, part, plan): (World, Part, Plan),
    case: &Case,
    mut console: Console,
) -> Result<()> {
    let problem = Problem::<D>::new(world, case, part)?;
    Monitors::new(case, &problem, &mut console)?;
    let instant = problem.instant(0.0)?;
    let flow = start::initial_flow(case, &problem, &instant, &mut console)?;
    console.say(headline(case, &problem));
    console.say(format_args!("plan: {plan}"));
    let mut last = instant;
    if let Some(time) = case.time {
        problem.check_ahead(time.end)?;
        // The boundaries may be at their fastest, or out of balance, at any time.
        let mut controller = Controller::new(case, &problem, &plan, time);
        for sample in 0..=16 {
            problem.advance(&mut last, time.end * f64::from(sample) / 16.0)?;
            controller.rate = controller.rate.max(world.max([controller.cfl.rate(&last, flow.velocity())])[0]);
        }
        let (step, end) = (controller.opening_step(), time.end);
        let count = (end / step - 1e-6).ceil();
        console.say(if controller.is_fixed() {
            format!("step {step:.3e} (fixed): {count:.0} steps to t = {end}")
        } else {
            let fewer = if plan.may_be_implicit() { ", or far fewer where implicit convection pays" } else { "" };
            format!(
                "step {step:.3e} (explicit, going by the initial flow and the boundaries): {count:.0} steps to \
                 t = {end}{fewer}"
            )
        });
    }
    Errors::measure(case, &last, &flow)?;
    console.say(format_args!("memory: about {:.0} MB per rank", plan.memory() / 1e6));
    plan.lower_degrees().into_iter().for_each(|advice| console.say(advice));
    Ok(())
}
