//! Blood vessels, heat sinks and filters.

mod inlets;
mod outlets;
mod reactions;
mod regions;
mod reports;
mod tutorials;
mod viscosity;

use crate::job::{Job, execute};

const MULTIGRID: &str = "method.pressure_solver=multigrid";
/// Each way of marching that solves the flow in its own manner.
const MARCHES: [&str; 5] = [
    "method.integrator=bdf method.coupling=coupled",
    "method.integrator=bdf method.coupling=split",
    "method.integrator=bdf method.convection=implicit method.pressure_solver=multigrid",
    "method.integrator=bdf method.convection=implicit method.coupling=split",
    "method.integrator=space-time",
];

fn device(name: &str) -> Job {
    Job::shipped(&format!("devices/{name}"))
}

/// Each row has settings, with `;` between them, and words of the message.
#[track_caller]
fn assert_refused(job: &Job, rows: &[(&str, &[&str])]) {
    for (settings, words) in rows {
        let arguments: Vec<_> = settings.split(';').flat_map(|setting| ["--set", setting]).collect();
        execute(&mut job.with(&arguments).command("check")).assert_error(2, words);
    }
}
