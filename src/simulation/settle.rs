//! A steady run: Newton updates take the place of time steps.

use super::control::Due;
use super::recorder::Entry;
use super::summary::{Ending, Status};
use super::{Run, start, watchdog};
use crate::case::Initial;
use crate::error::Result;
use crate::integrator::{Iterate, Projection, solve_steady};
use crate::monitor::{Errors, Vitals};
use crate::output::{Checkpoint, Header};
use crate::solver::Solvers;
use crate::space::Flow;
use std::slice;

pub(super) fn settle<const D: usize>(run: &mut Run<D>, checkpoint: Option<Checkpoint>) -> Result<Ending> {
    let problem = run.problem.clone();
    let instant = problem.instant(0.0)?;
    let mut flow = Flow::new(&problem.space);
    let mut projection = None;
    let mut reached = if let Some(checkpoint) = &checkpoint {
        checkpoint.restore(0, &problem.space.element, &mut flow);
        checkpoint.header.viscosity
    } else {
        flow = start::initial_flow(run.case, &problem, &instant, &mut run.console)?;
        // Fluid at rest behind an inlet is a far worse start than potential flow.
        let vitals = Vitals::measure(&instant, &flow);
        if (vitals.divergence > 0.0 || problem.mean_flow.is_some()) && !matches!(run.case.initial, Initial::From(_)) {
            projection = Some(Projection::new(&problem, &run.plan)?);
        }
        // Another run's result is taken to be close already.
        matches!(run.case.initial, Initial::From(_)).then_some(problem.viscosity)
    };
    run.recorder.begin(checkpoint.as_ref(), &mut run.console)?;
    drop(checkpoint);
    let solvers @ (Solvers::Coupled(kind) | Solvers::Split(kind)) = run.plan.solvers(true, f64::INFINITY);
    run.solvers = Some((solvers, true));
    if let Some(mut projection) = projection {
        projection.apply(&instant, &mut flow)?;
    }
    instant.measure(&mut flow);

    run.ledger.begin_stepping();
    let earlier_work = run.recorder.work;
    let converged = run.due() != Due::Stop
        && solve_steady(
            (&problem, kind),
            &instant,
            &mut flow,
            reached,
            |Iterate { flow, viscosity, change, work }| {
                let (step, vitals) = (run.recorder.steps + 1, Vitals::measure(&instant, flow));
                run.recorder.log(
                    Entry { step, time: 0.0, step_size: None, vitals, change: Some(change), work: earlier_work + work },
                    flow,
                );
                run.ledger.count_step();
                run.console.say(format_args!("update {step:3}  viscosity {viscosity:.3e}  change {change:.1e}"));
                reached = Some(viscosity);
                let due = run.due();
                if due == Due::Checkpoint {
                    run.recorder
                        .checkpoint(Header { viscosity: reached, ..Header::default() }, slice::from_ref(flow))?;
                    run.control.done(due, 0.0);
                }
                Ok(due != Due::Stop)
            },
        )?;
    run.ledger.end_stepping();

    // The checkpoint comes first, so that a restart replaces the one row and the one snapshot.
    run.recorder.checkpoint(Header { viscosity: reached, ..Header::default() }, slice::from_ref(&flow))?;
    run.recorder.observe(&instant, &flow);
    run.recorder.finish(&instant, &flow)?;
    watchdog::review(run.case, &problem, &flow, &mut run.console);
    if converged {
        watchdog::review_rest(&problem, &instant, &flow, &mut run.console);
    }
    let status = if converged { Status::Steady } else { Status::Interrupted };
    Ok(Ending { status, errors: Errors::measure(run.case, &instant, &flow)? })
}
