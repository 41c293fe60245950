//! The command line: one program with a few verbs.

mod arguments;
mod bench;
mod bundled;
mod converge;
mod sample;

use crate::error::Result;
use crate::mesh::{Shaping, describe};
use crate::output::Existing;
use crate::parallel::{Session, World, exhaustion, release_sigterm};
use crate::petsc::Petsc;
use crate::simd::check_processor;
use crate::simulation::{self, Limits, Options, Status};
use arguments::{Arguments, CaseArguments, RunArguments, Verb};
use clap::{CommandFactory, Parser};
use std::fmt::Display;
use std::io::Write;
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

/// EX_TEMPFAIL: stopped at a checkpoint, and can be restarted.
const INTERRUPTED: u8 = 75;

/// Runs the `stagflow` program with this process's arguments.
pub fn main() -> ExitCode {
    turn_off_file_locking();
    let arguments = Arguments::try_parse();
    if let Ok(Arguments { verb: Verb::Run(_) }) = arguments {
        simulation::catch_stop_signals();
    }
    release_sigterm();
    let verb = match arguments {
        Ok(arguments) => arguments.verb,
        Err(error) => return alone(|| Ok(error.print().map_or(2, |()| error.exit_code() as u8))),
    };
    match verb {
        Verb::Run(arguments) => on_all_ranks(&arguments.petsc, |world| run(world, &arguments)),
        Verb::Check(case) => on_all_ranks(&[], |world| simulation::inspect(world, &case.load(world, &[])?).map(|()| 0)),
        Verb::Converge(arguments) => {
            on_all_ranks(&arguments.petsc, |world| converge::converge(world, &arguments).map(|()| 0))
        }
        Verb::Mesh { file, scale, smooth, size, json } => alone(|| {
            let mut say = |line: String| drop(writeln!(std::io::stderr(), "{line}"));
            Ok(report(describe(&file, Shaping { scale, smooth, size }, &mut say)?, json))
        }),
        Verb::Bench { degree, dimension, json } => {
            let bench = if dimension == 2 { bench::bench::<2> } else { bench::bench::<3> };
            alone(|| check_processor().and_then(|()| Ok(report(bench(degree.into())?, json))))
        }
        Verb::Plot { folder } => {
            alone(|| Ok(crate::plot::plot(&folder)?.iter().map(|path| print(path.display())).sum()))
        }
        Verb::Sample(arguments) => alone(|| sample::sample(&arguments).map(|()| 0)),
        Verb::Schema => alone(|| Ok(print(format_args!("{:#}", crate::case::json_schema())))),
        Verb::New { name, folder } => alone(|| bundled::write_case(name.as_deref(), folder.as_deref()).map(print)),
        Verb::Completions { shell } => alone(|| {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "stagflow", &mut script);
            Ok(print(String::from_utf8_lossy(&script)))
        }),
    }
}

/// Some cluster file systems have no locks, and HDF5 then opens nothing. Ours need none: a file takes its name
/// only once it is whole, and never changes.
fn turn_off_file_locking() {
    if std::env::var_os("HDF5_USE_FILE_LOCKING").is_none() {
        // SAFETY: no other thread reads the environment yet.
        unsafe { std::env::set_var("HDF5_USE_FILE_LOCKING", "FALSE") };
    }
}

/// Prints a result, quietly giving up on a closed pipe, and returns the exit status of success.
fn print(text: impl Display) -> u8 {
    let _ = writeln!(std::io::stdout(), "{}", text.to_string().trim_end());
    0
}

fn report(facts: impl Display + serde::Serialize, json: bool) -> u8 {
    if json { print(format_args!("{:#}", serde_json::json!(facts))) } else { print(facts) }
}

fn exit(outcome: Result<u8>, speaks: bool) -> ExitCode {
    ExitCode::from(outcome.unwrap_or_else(|error| {
        if speaks {
            let _ = writeln!(std::io::stderr(), "error: {error}");
        }
        error.exit_status()
    }))
}

/// For verbs that need no MPI. Under a launcher, only the first rank does the work.
fn alone(task: impl FnOnce() -> Result<u8>) -> ExitCode {
    if !Session::is_launched() {
        return exit(task(), true);
    }
    with_mpi(|_, world| world.on_root(task))
}

fn on_all_ranks(petsc_options: &[String], task: impl FnOnce(World) -> Result<u8>) -> ExitCode {
    with_mpi(|session, world| {
        world.agree(check_processor())?;
        let _petsc = Petsc::start(session, petsc_options)?;
        exhaustion::guard(world);
        task(world)
    })
}

/// Errors are the same on all ranks, so the first speaks for them, before any of them can exit.
fn with_mpi(task: impl FnOnce(&Session, World) -> Result<u8>) -> ExitCode {
    match Session::start() {
        Ok(session) => exit(task(&session, session.world()), session.world().is_root()),
        Err(error) => {
            let speaks = Session::is_first_process();
            if !speaks {
                // A launcher may kill the speaker as soon as another process fails.
                std::thread::sleep(Duration::from_secs(2));
            }
            exit(Err(error), speaks)
        }
    }
}

impl CaseArguments {
    fn load(&self, world: World, more_overrides: &[String]) -> Result<crate::case::Case> {
        simulation::load_case(world, &self.case, &[&self.set, more_overrides].concat())
    }
}

fn run(world: World, arguments: &RunArguments) -> Result<u8> {
    let case = arguments.case.load(world, &[])?;
    let options = Options {
        output: arguments
            .output
            .clone()
            .unwrap_or_else(|| Path::new("results").join(case.path.file_stem().unwrap_or_default())),
        existing: match (arguments.restart, arguments.overwrite) {
            (true, _) => Existing::Resume,
            (_, true) => Existing::Overwrite,
            _ => Existing::Refuse,
        },
        limits: Limits { wall_time: arguments.wall_time, steps: arguments.max_steps },
        quiet: arguments.quiet,
        progress_every: arguments.progress_every,
    };
    Ok(if simulation::run(world, &case, &options)?.status == Status::Interrupted { INTERRUPTED } else { 0 })
}
