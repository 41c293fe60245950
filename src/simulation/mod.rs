//! Puts a run together: set-up, the time loop or the steady solve, and the files that record it.

mod bounds;
mod control;
mod inspect;
mod levels;
mod march;
mod monitors;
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
use crate::error::{Error, Result};
use crate::mesh::{Past, Reading};
use crate::operator::Problem;
use crate::output::{Checkpoint, Existing, Folder};
use crate::parallel::{Outline, Part, World, allowed_memory, exhaustion};
use crate::solver::{Plan, Solvers};
use control::{Control, Due};
use progress::Console;
use recorder::Recorder;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use summary::Ledger;

pub struct Options {
    pub output: PathBuf,
    pub existing: Existing,
    pub limits: Limits,
    /// Print nothing but warnings.
    pub quiet: bool,
}

/// The first rank reads the file, and every rank parses it.
pub fn load_case(world: World, path: &Path, overrides: &[String]) -> Result<Case> {
    Case::parse(world, path, &world.on_root(|| crate::text::read_text(path))?, overrides)
}

/// What the time loop and the steady solve share.
struct Run<'a, const D: usize> {
    case: &'a Case,
    problem: Rc<Problem<D>>,
    recorder: Recorder<'a, D>,
    control: Control,
    console: Console,
    ledger: Ledger,
    plan: Plan,
    /// Of the latest step, and whether its convection was implicit.
    solvers: Option<(Solvers, bool)>,
    rejected_steps: u64,
}

impl<const D: usize> Run<'_, D> {
    /// What is due now, the same on all ranks.
    fn due(&mut self) -> Due {
        exhaustion::note_progress(self.recorder.steps, self.recorder.time);
        let own = self.control.due(self.recorder.steps, self.recorder.time);
        Due::from_level(self.problem.space.world.max([own as u8 as f64])[0])
    }
}

pub fn run(world: World, case: &Case, options: &Options) -> Result<Outcome> {
    let ledger = Ledger::start(world);
    let mut console = Console::new(world, options.quiet);
    let past = if options.existing == Existing::Resume { Folder::past(&options.output) } else { Past::None };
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
    (mut console, ledger): (Console, Ledger),
) -> Result<Outcome> {
    let problem = Rc::new(Problem::<D>::carrying(world, case, part, &levels::carried_values(world, case)?)?);
    problem.unbalanced_levels(case).into_iter().for_each(|warning| console.warn(warning));
    let monitors = monitors::Monitors::new(case, &problem, &mut console)?;
    let mut folder = Folder::open(world, &options.output, options.existing)?;
    folder.mesh = made;
    exhaustion::report_to(&folder.path, &case.resolved);
    let checkpoint =
        if options.existing == Existing::Resume { resume_point(&problem, &folder, &mut console)? } else { None };
    console.say(inspect::headline(case, &problem));
    console.say(format_args!("plan: {plan}"));
    let (recorder, control) =
        (Recorder::new(case, problem.clone(), monitors, folder), Control::new(case, options.limits));
    let mut run = Run { case, problem, recorder, control, console, ledger, plan, solvers: None, rejected_steps: 0 };
    let ended = match case.time {
        Some(time) => march::march(&mut run, time, checkpoint),
        None => settle::settle(&mut run, checkpoint),
    };
    summary::conclude(run, ended)
}

/// On the first rank it also returns the mesh file that Gmsh made, if it ran.
fn set_up(world: World, case: &Case, past: Past, console: &mut Console) -> Result<(Part, Plan, Option<Vec<u8>>)> {
    let allowance = allowed_memory(world);
    let admit = |outline: Outline| {
        let cells = outline.cells << (outline.dimension as u32 * case.mesh.refine);
        Plan::admit(case, world, Outline { cells, ..outline }, &allowance)
    };
    // A built-in mesh's size is known before it is made.
    case.mesh
        .asked_size()
        .map(|(dimension, cells)| admit(Outline { dimension, cells, aspect: 1.0, curved: 0.0, read: cells }))
        .transpose()?;
    let mut say = |line: String| console.say(line);
    let mut reading = Reading { past, ..Reading::new(&mut say) };
    let (mut part, plan) = Part::load(world, case, &mut reading, admit)?;
    let made = reading.made;
    case.notices.iter().cloned().chain(std::mem::take(&mut part.notices)).for_each(|notice| console.warn(notice));
    Ok((part, plan, made))
}

fn resume_point<const D: usize>(
    problem: &Problem<D>,
    folder: &Folder,
    console: &mut Console,
) -> Result<Option<Checkpoint>> {
    let mut warnings = Vec::new();
    let mut checkpoint = Checkpoint::latest(&folder.path, &problem.space, &mut warnings)?;
    warnings.into_iter().for_each(|warning| console.warn(warning));
    let Some(Checkpoint { path, header, .. }) = &checkpoint else {
        if folder.holds_finished_run()? {
            return Err(Error::Input(format!(
                "{} holds a finished run but no checkpoint: add --overwrite to replace it",
                folder.path.display()
            )));
        }
        console.say("nothing to resume: starting afresh");
        return Ok(None);
    };
    if (header.degree, &header.integrator) != (problem.method.degree, &recorder::integrator_label(problem.method)) {
        return Err(Error::Input(format!(
            "the checkpoint {} is of degree {} with {}: restore that [method], or start a new run from it with initial.from",
            path.display(),
            header.degree,
            header.integrator
        )));
    }
    if !header.scalars.iter().eq(problem.scalars.iter().map(|scalar| &scalar.name)) {
        return Err(Error::Input(format!(
            "the checkpoint {} has the scalars [{}]: restore those, in that order, or start a new run from it with initial.from",
            path.display(),
            header.scalars.join(", ")
        )));
    }
    console.say(format!("resuming from {} at step {}, t = {}", path.display(), header.steps, header.time));
    checkpoint.iter_mut().try_for_each(|checkpoint| levels::adopt(problem, checkpoint))?;
    Ok(checkpoint)
}
