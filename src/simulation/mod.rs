//! Puts a run together: set-up, the time loop or the steady solve, and the files that record it.

mod accuracy;
mod bounds;
mod control;
mod inspect;
mod job;
mod levels;
mod march;
mod monitors;
mod openings;
mod pace;
mod progress;
mod recorder;
mod resolution;
mod restart;
mod settle;
mod start;
mod summary;
mod watchdog;

pub use control::{Limits, catch_stop_signals};
pub use inspect::inspect;
pub use summary::{Outcome, Status};

use crate::case::Case;
use crate::error::Result;
use crate::mesh::{Past, Reading};
use crate::operator::Problem;
use crate::output::{Existing, Folder};
use crate::parallel::{Allowance, Outline, Part, World, allowed_memory};
use crate::solver::Plan;
use job::Run;
use progress::Console;
use std::path::{Path, PathBuf};
use summary::Ledger;

pub struct Options {
    pub output: PathBuf,
    pub existing: Existing,
    pub limits: Limits,
    /// Print nothing but warnings.
    pub quiet: bool,
    /// The seconds between lines of progress, if the user chose them.
    pub progress_every: Option<f64>,
}

/// The first rank reads the file, and every rank parses it.
pub fn load_case(world: World, path: &Path, overrides: &[String]) -> Result<Case> {
    Case::parse(world, path, &world.on_root(|| crate::text::read_text(path))?, overrides)
}

pub fn run(world: World, case: &Case, options: &Options) -> Result<Outcome> {
    let ledger = Ledger::start(world);
    let mut console = Console::new(world, options.quiet).with_lines_every(options.progress_every);
    let past = if options.existing == Existing::Resume { Folder::past(&options.output) } else { Past::None };
    if !case.goals.is_empty() {
        return accuracy::run(world, case, options, past, (console, ledger));
    }
    let (part, plan, made) = set_up(world, case, past, &mut console)?;
    (if part.dimension == 2 { run_on::<2> } else { run_on::<3> })(
        (world, part, plan, made),
        case,
        options,
        (console, ledger),
    )
}

fn run_on<const D: usize>(
    (world, part, plan, made): (World, Part, Plan, Option<Vec<u8>>),
    case: &Case,
    options: &Options,
    tools: (Console, Ledger),
) -> Result<Outcome> {
    let problem = Problem::<D>::carrying(world, case, part, &levels::carried_values(world, case)?)?;
    let (mut run, checkpoint) = Run::open((case, problem, plan), made, options, tools)?;
    let ended = run.solve(checkpoint);
    summary::conclude(run, ended, None)
}

/// `outline` is of the mesh before `mesh.refine`.
fn admit(world: World, case: &Case, outline: Outline, allowance: &Allowance) -> Result<Plan> {
    let cells = outline.cells << (outline.dimension as u32 * case.mesh.refine);
    Plan::admit(case, world, Outline { cells, ..outline }, allowance)
}

/// A built-in mesh's size is known before it is made.
fn admit_asked_size(world: World, case: &Case, allowance: &Allowance) -> Result<()> {
    let Some((dimension, cells)) = case.mesh.asked_size() else { return Ok(()) };
    admit(world, case, Outline { dimension, cells, aspect: 1.0, curved: 0.0, read: cells }, allowance).map(drop)
}

/// On the first rank it also returns the mesh file that Gmsh made, if it ran.
fn set_up(world: World, case: &Case, past: Past, console: &mut Console) -> Result<(Part, Plan, Option<Vec<u8>>)> {
    let allowance = allowed_memory(world);
    admit_asked_size(world, case, &allowance)?;
    let mut say = |line: String| console.say(line);
    let mut reading = Reading { past, ..Reading::new(&mut say) };
    let (mut part, plan) = Part::load(world, case, &mut reading, |outline| admit(world, case, outline, &allowance))?;
    let made = reading.made;
    case.notices.iter().cloned().chain(std::mem::take(&mut part.notices)).for_each(|notice| console.warn(notice));
    Ok((part, plan, made))
}
