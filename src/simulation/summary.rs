//! The account of a run: `summary.json` and the closing lines.

use super::Run;
use super::accuracy::with_bar;
use crate::error::Result;
use crate::mesh::words;
use crate::monitor::Errors;
use crate::parallel::{Traffic, World, peak_memory};
use crate::solver::{Count, Preconditioning, Solvers};
use crate::timing::{self, PHASE_NAMES, Phase};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Finished,
    Steady,
    Interrupted,
    Failed,
}

pub(super) struct Ending {
    pub status: Status,
    pub errors: Errors,
}

pub struct Outcome {
    pub status: Status,
    pub errors: Errors,
    pub dimension: usize,
    pub cells: u64,
    pub steps: u64,
    pub time: f64,
    pub seconds: f64,
}

type Phases = [f64; PHASE_NAMES.len()];

/// One rank's share of the work.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Share {
    setup: f64,
    /// Of the steps.
    phases: Phases,
    output: f64,
    cells: usize,
    halo_facets: usize,
    neighbours: usize,
    /// Per step, and from the later steps alone, which leaves out the start-up.
    seconds: f64,
    messages: f64,
    bytes: f64,
    reductions: f64,
    peak_memory_mb: f64,
}

#[derive(Clone, Copy, Default)]
struct Mark {
    steps: u64,
    seconds: f64,
    traffic: Traffic,
}

/// Sorts this job's wall time into set-up, stepping and output.
pub(super) struct Ledger {
    world: World,
    share: Share,
    steps: u64,
    /// Taken at step 0 and at each power of two; the last two.
    marks: [Mark; 2],
}

impl Ledger {
    pub fn start(world: World) -> Self {
        timing::take_seconds();
        Self { world, share: Share::default(), steps: 0, marks: Default::default() }
    }

    fn take_phases(&mut self) -> Phases {
        let mut phases = timing::take_seconds();
        self.share.output += std::mem::take(&mut phases[Phase::Output as usize]);
        phases
    }

    fn mark(&mut self) -> Mark {
        let mut phases = self.take_phases();
        if self.steps <= 1 {
            // The first factorisations wait for the first step's size, but they are set-up.
            self.share.setup += std::mem::take(&mut phases[Phase::Factorisation as usize]);
        }
        self.share.phases.iter_mut().zip(phases).for_each(|(total, seconds)| *total += seconds);
        Mark { steps: self.steps, seconds: self.share.phases.iter().sum(), traffic: self.world.traffic() }
    }

    pub fn begin_stepping(&mut self) {
        self.share.setup += self.take_phases().iter().sum::<f64>();
        self.marks = [self.mark(); 2];
    }

    pub fn count_step(&mut self) {
        self.steps += 1;
        if self.steps.is_power_of_two() {
            self.marks = [self.marks[1], self.mark()];
        }
    }

    pub fn end_stepping(&mut self) {
        let (from, to) = (self.marks[0], self.mark());
        let steps = (to.steps - from.steps).max(1) as f64;
        self.share.seconds = (to.seconds - from.seconds) / steps;
        self.share.messages = (to.traffic.messages - from.traffic.messages) as f64 / steps;
        self.share.bytes = (to.traffic.bytes - from.traffic.bytes) as f64 / steps;
        self.share.reductions = (to.traffic.reductions - from.traffic.reductions) as f64 / steps;
    }
}

/// Writes the summary, of a failed run too, and passes on how the run ended.
pub(super) fn conclude<const D: usize>(
    mut run: Run<D>,
    ended: Result<Ending>,
    accuracy: Option<Value>,
) -> Result<Outcome> {
    run.console.clear_bar();
    if !run.recorder.begun {
        return Err(ended.err().expect("a run that ended well has begun"));
    }
    let (ending, failure) = match ended {
        Ok(ending) => (ending, None),
        Err(error) => {
            run.ledger.end_stepping();
            let _ = run.recorder.flush();
            (Ending { status: Status::Failed, errors: Errors::default() }, Some(error))
        }
    };
    for option in crate::petsc::unused_options().into_iter().filter(|_| failure.is_none() && run.ledger.steps > 0) {
        run.console.warn(format!("the PETSc option {option} was not used by any solver of this run"));
    }
    let mut summary = describe(&mut run, &ending);
    accuracy.into_iter().for_each(|accuracy| summary["accuracy"] = accuracy);
    if let Some(error) = &failure {
        summary["message"] = error.to_string().into();
    }
    let written = run.recorder.folder.write("summary.json", || format!("{summary:#}\n"));
    failure.map_or(written, Err)?;
    closing_lines(&summary).into_iter().for_each(|line| run.console.say(line));
    let next = if ending.status == Status::Interrupted {
        "run again with --restart to go on".into()
    } else {
        format!("open {} in ParaView, or use `stagflow plot`", run.recorder.snapshots.entry_points())
    };
    run.console.say(format_args!("results are in {}: {next}", run.recorder.folder.path.display()));
    let seconds = ["setup", "stepping"].iter().filter_map(|part| summary["seconds"][part].as_f64()).sum();
    let (status, errors, cells) = (ending.status, ending.errors.clone(), run.problem.space.total);
    Ok(Outcome { status, errors, dimension: D, cells, steps: run.recorder.steps, time: run.recorder.time, seconds })
}

fn describe<const D: usize>(run: &mut Run<D>, ending: &Ending) -> Value {
    let findings = run.recorder.findings(matches!(ending.status, Status::Finished | Status::Steady), &mut run.console);
    let (space, recorder) = (&run.problem.space, &run.recorder);
    let closing: f64 = run.ledger.take_phases().iter().sum();
    let shares = space.world.all_gather(&Share {
        output: run.ledger.share.output + closing,
        cells: space.cells.len(),
        halo_facets: space.halo.cut_facets(),
        neighbours: space.halo.neighbours(),
        peak_memory_mb: peak_memory() / f64::from(1 << 20),
        ..run.ledger.share.clone()
    });
    let most = |of: &dyn Fn(&Share) -> f64| shares.iter().map(of).fold(0.0, f64::max);
    let spread = |of: &dyn Fn(&Share) -> f64| {
        let values = || shares.iter().map(of);
        json!({"min": values().fold(f64::INFINITY, f64::min), "mean": values().sum::<f64>() / shares.len() as f64, "max": most(of)})
    };
    let stepping_phases = || PHASE_NAMES.iter().enumerate().filter(|&(index, _)| index != Phase::Output as usize);
    let phases: Map<_, _> =
        stepping_phases().map(|(index, name)| (name.to_string(), most(&|share| share.phases[index]).into())).collect();
    let mean = |count: Count| count.iterations as f64 / count.solves.max(1) as f64;
    let (unknowns, per_step) = (space.unknowns(), most(&|share| share.seconds));
    let solver = match (run.solvers, run.plan.pressure()) {
        (Some((Solvers::Coupled(Preconditioning::Factor), _)), _) => "coupled direct",
        (_, Preconditioning::Petsc) => "petsc",
        (_, Preconditioning::Multigrid) => "multigrid",
        _ => "direct",
    };
    let mut summary = json!({
        "status": ending.status,
        "version": env!("CARGO_PKG_VERSION"),
        words(D).cells: space.total,
        "unknowns": unknowns,
        "ranks": space.world.size,
        "steps": recorder.steps,
        "rejected_steps": run.rejected_steps,
        "time": recorder.time,
        "errors": ending.errors,
    });
    let costs = json!({
        "seconds": {
            "setup": most(&|share| share.setup),
            "stepping": most(&|share| share.phases.iter().sum()),
            "output": most(&|share| share.output),
            "per_step": per_step,
        },
        "phase_seconds": phases,
        "unknowns_per_second_per_core": unknowns as f64 / per_step / space.world.size as f64,
        "plan": run.plan.to_string(),
        "pressure_solver": solver,
        "pressure_iterations": mean(recorder.work.pressure),
        "viscous_iterations": mean(recorder.work.viscous),
        "scalar_iterations": mean(recorder.work.scalar),
        "peak_memory_mb": most(&|share| share.peak_memory_mb),
        "cycle_bytes": timing::Reading::latest(),
        "per_rank": {
            words(D).cells: spread(&|share| share.cells as f64),
            format!("halo_{}s", words(D).side): spread(&|share| share.halo_facets as f64),
            "neighbours": spread(&|share| share.neighbours as f64),
            "messages_per_step": spread(&|share| share.messages),
            "message_bytes_per_step": spread(&|share| share.bytes),
            "reductions_per_step": spread(&|share| share.reductions),
            "peak_memory_mb": spread(&|share| share.peak_memory_mb),
        },
        "warnings": run.console.warnings,
        "case": run.case.resolved,
    });
    for (key, value) in [findings, costs].iter().filter_map(Value::as_object).flatten() {
        summary[key] = value.clone();
    }
    summary
}

fn closing_lines(summary: &Value) -> Vec<String> {
    let number = |value: &Value| value.as_f64().unwrap_or(f64::NAN);
    let entries = |key: &str| summary[key].as_object().into_iter().flatten();
    let (status, seconds) = (summary["status"].as_str().unwrap_or_default(), &summary["seconds"]);
    let mut lines = vec![format!("{status} after {} steps, at t = {:.6}", summary["steps"], number(&summary["time"]))];
    lines.extend(entries("errors").map(|(name, error)| format!("  error {name} = {:.4e}", number(error))));
    for (name, force) in entries("forces") {
        let coefficient = |key: &str| {
            let [last, mean, max] = ["last", "mean", "max"].map(|part| number(&force[key][part]));
            if last == mean {
                format!("{key} = {last:.6}")
            } else {
                format!("{key} = {last:.6} (mean {mean:.6}, max {max:.6})")
            }
        };
        let strouhal = force["strouhal"].as_f64().map_or(String::new(), |strouhal| format!(", St = {strouhal:.5}"));
        lines.push(format!("  {name}: {}, {}{strouhal}", coefficient("cd"), coefficient("cl")));
    }
    for (name, goal) in summary["accuracy"]["goals"].as_object().into_iter().flatten() {
        let [value, error, corrected] = ["value", "error", "corrected"].map(|key| goal[key].as_f64());
        let remark = corrected.map_or(String::new(), |_| format!(" (corrected: {})", with_bar(corrected, None)));
        lines.push(format!("  goal {name} = {}{remark}", with_bar(value, error)));
    }
    let [setup, stepping, output] = ["setup", "stepping", "output"].map(|part| number(&seconds[part]));
    let shares = entries("phase_seconds").map(|(name, seconds)| (name, 100.0 * number(seconds) / stepping));
    let shares: Vec<_> =
        shares.filter(|(_, share)| *share >= 0.5).map(|(name, share)| format!("{name} {share:.0}%")).collect();
    lines
        .push(format!("  set-up {setup:.3} s, stepping {stepping:.3} s ({}), output {output:.3} s", shares.join(", ")));
    let (rate, memory) = (number(&summary["unknowns_per_second_per_core"]), number(&summary["peak_memory_mb"]));
    lines.push(format!("  {rate:.2e} unknowns per second per core, peak memory {memory:.0} MB per rank"));
    lines
}
