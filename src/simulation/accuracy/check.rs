//! Measures a steady round's error: Newton's method takes its flow one degree higher, and the goals are read again.
//!
//! To first order that change is the residual weighted by each goal's true adjoint at the higher degree. So it has the
//! error's sign, and the feedback that the round's own adjoints leave out; and one factor serves every goal.

use super::bar::Correction;
use super::weight::Weight;
use crate::case::Case;
use crate::integrator::{Job, Reached, Start, solve_passive_scalars, solve_steady};
use crate::monitor::Indicator;
use crate::simulation::control::{Due, is_signalled};
use crate::simulation::monitors::Monitors;
use crate::simulation::settle::SHARE_IN_A_ROUND;
use crate::simulation::{Run, levels, start};
use crate::solver::Preconditioning;
use crate::space::Flow;

/// A flow that needs more is too far from the round's to judge it.
const MOST_UPDATES: usize = 6;

/// For each goal of the round that `run` has solved, unless it has no value. `case` has the higher degree.
/// A check that fails, or is asked to stop, is done without. It is collective.
pub fn corrections<const D: usize>(
    run: &mut Run<D>,
    case: &Case,
    weights: &[Weight],
) -> Option<Vec<Option<Correction>>> {
    let (world, state) = (run.problem.space.world, run.brief.as_ref()?.last_state()?);
    let carried = levels::carried_values(world, case).ok()?;
    let problem = &run.problem.at_degree(case, case.method.degree, &carried).ok()?;
    let (instant, mut flow) = (&problem.instant(0.0).ok()?, Flow::new(&problem.space));
    start::change_degree(state, (instant, &mut flow));
    let before = Indicator::new(&run.problem).surveys(state);

    let (kind, share_of_mesh_error) = (Preconditioning::Factor, SHARE_IN_A_ROUND);
    let job = Job { problem, instant, kind, share_of_mesh_error, is_on_the_way: true, is_cancelled: is_signalled };
    solve(run, job, &mut flow)?;

    let mut values = vec![None; case.goals.len()];
    Monitors::new(case, problem, &mut run.console).ok()?.measure(case, instant, &flow, |monitor, row| {
        for (value, goal) in values.iter_mut().zip(&case.goals).filter(|(_, goal)| goal.monitor == monitor) {
            *value = Some(row[goal.column_index(case, D)]).filter(|value| value.is_finite());
        }
    });
    let after = Indicator::new(problem).surveys((instant, &flow));
    let correction = |(value, weight): (Option<f64>, &Weight)| {
        value.map(|value| Correction { value, fall: weight.fall(world, [&before, &after]) })
    };
    Some(world.broadcast(0, Some(values)).into_iter().zip(weights).map(correction).collect())
}

fn solve<const D: usize>(run: &mut Run<D>, job: Job<D>, flow: &mut Flow<D>) -> Option<()> {
    let (degree, mut updates) = (job.problem.method.degree, 0);
    let reached = solve_steady(job, flow, Start::Close, &mut |iterate| {
        updates += 1;
        run.console.detail(format_args!("check at degree {degree}: update {updates}  change {:.1e}", iterate.change));
        Ok(updates <= MOST_UPDATES && run.due() != Due::Stop)
    });
    (reached == Ok(Reached::Convergence) && solve_passive_scalars(job, flow).is_ok()).then_some(())
}
