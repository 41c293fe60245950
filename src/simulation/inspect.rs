//! Checks a case as a run would, and describes it without taking a step.

use super::monitors::Monitors;
use super::progress::Console;
use super::recorder::integrator_label;
use super::{set_up, start};
use crate::case::{Case, Initial};
use crate::error::Result;
use crate::integrator::{Controller, SWITCH_COST};
use crate::mesh::{Past, words};
use crate::monitor::Errors;
use crate::operator::Problem;
use crate::parallel::{Part, World, peak_memory};
use crate::solver::Plan;
use std::time::Instant;

/// With so many cells, reading is worth a line.
const LARGE: u64 = 100_000;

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
    let start = Instant::now();
    let (part, plan, _) = set_up(world, case, Past::None, &mut console)?;
    let (seconds, reading) = (start.elapsed().as_secs_f64(), peak_memory());
    if part.total >= LARGE {
        let (cells, name, peak) = (part.total, words(part.dimension).cells, reading / 1e6);
        console
            .say(format!("read and partitioned {cells} {name} in {seconds:.1} s, with {peak:.0} MB on the first rank"));
    }
    (if part.dimension == 2 { inspect_on::<2> } else { inspect_on::<3> })((world, part, plan), case, console, reading)
}

/// `reading` is this rank's peak of memory so far.
fn inspect_on<const D: usize>(
    (world, part, plan): (World, Part, Plan),
    case: &Case,
    mut console: Console,
    reading: f64,
) -> Result<()> {
    let problem = Problem::<D>::new(world, case, part)?;
    problem.unbalanced_levels(case).into_iter().for_each(|warning| console.warn(warning));
    Monitors::new(case, &problem, &mut console)?;
    let instant = problem.instant(0.0)?;
    let flow = start::initial_flow(case, &problem, &instant, &mut console)?;
    console.say(headline(case, &problem));
    console.say(format_args!("plan: {plan}"));
    let (mut last, mut memory) = (instant, plan.memory());
    if let Some(time) = case.time {
        problem.check_ahead(time.end)?;
        // The boundaries may be at their fastest, or out of balance, at any time.
        let mut controller = Controller::new(case, &problem, &plan, time);
        let mut first_step = None;
        for sample in 0..=16 {
            problem.advance(&mut last, time.end * f64::from(sample) / 16.0)?;
            controller.rate = controller.rate.max(world.max([controller.cfl.rate(&last, flow.velocity())])[0]);
            first_step.get_or_insert_with(|| controller.opening_step());
        }
        let (step, end) = (controller.opening_step(), time.end);
        let count = (end / step - 1e-6).ceil();
        // The speed that a force or an inlet will give to fluid at rest is not known yet.
        let is_driven =
            problem.buoyant().next().is_some() || (!problem.space.closed && matches!(case.initial, Initial::Rest));
        let is_short = count < SWITCH_COST && controller.rate > 0.0 && !is_driven;
        memory = plan.likely_memory(is_short, first_step.unwrap_or(step) * problem.friction_rate());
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
    let [likely, most] = [memory, plan.most_memory()].map(|bytes| bytes.max(reading) / 1e6);
    let if_dearer = format!(", and up to {most:.0} MB if it comes to need a dearer solver");
    console.say(format_args!(
        "memory: about {likely:.0} MB per rank{}",
        if most > 1.25 * likely { &if_dearer } else { "" }
    ));
    plan.lower_degrees().into_iter().for_each(|advice| console.say(advice));
    Ok(())
}
