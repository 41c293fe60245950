//! Puts a run together: set-up, the time loop or the steady solve, and the files that record it.

mod accuracy;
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
use crate::operator::{Instant, Problem};
use crate::output::{Checkpoint, Existing, Extra, Folder, Header};
use crate::parallel::{Allowance, Outline, Part, World, allowed_memory, exhaustion};
use crate::simd::Lane;
use crate::solver::{Plan, Solvers};
use crate::space::Flow;
use accuracy::Brief;
use control::{Control, Due};
use monitors::Monitors;
use progress::Console;
use recorder::Recorder;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use summary::{Ending, Ledger};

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
    /// If it is one of the rounds of `[accuracy]`.
    brief: Option<Brief<D>>,
}

impl<'a, const D: usize> Run<'a, D> {
    /// Takes the result folder, and returns any checkpoint to go on from. `made` is the mesh file that Gmsh made.
    fn open(
        (case, problem, plan): (&'a Case, Problem<D>, Plan),
        made: Option<Vec<u8>>,
        options: &Options,
        (mut console, ledger): (Console, Ledger),
    ) -> Result<(Self, Option<Checkpoint>)> {
        problem.unbalanced_levels(case).into_iter().for_each(|warning| console.warn(warning));
        let monitors = Monitors::new(case, &problem, &mut console)?;
        let mut folder = Folder::open(problem.space.world, &options.output, options.existing)?;
        folder.mesh = made;
        exhaustion::report_to(&folder.path, &case.resolved);
        let checkpoint =
            if options.existing == Existing::Resume { resume_point(&problem, &folder, &mut console)? } else { None };
        console.say(inspect::headline(case, &problem));
        console.say(format_args!("plan: {plan}"));
        Ok((Self::new((case, problem, plan), (monitors, folder), options.limits, (console, ledger)), checkpoint))
    }

    /// The next round, in the same folder.
    fn followed_by(mut self, (case, problem, plan): (&'a Case, Problem<D>, Plan), limits: Limits) -> Result<Self> {
        let monitors = Monitors::new(case, &problem, &mut self.console)?;
        Ok(Self::new((case, problem, plan), (monitors, self.recorder.folder), limits, (self.console, self.ledger)))
    }

    fn new(
        (case, problem, plan): (&'a Case, Problem<D>, Plan),
        (monitors, folder): (Monitors, Folder),
        limits: Limits,
        (console, ledger): (Console, Ledger),
    ) -> Self {
        let (problem, control) = (Rc::new(problem), Control::new(case, limits));
        let recorder = Recorder::new(case, problem.clone(), monitors, folder);
        Self { case, problem, recorder, control, console, ledger, plan, solvers: None, rejected_steps: 0, brief: None }
    }

    fn solve(&mut self, checkpoint: Option<Checkpoint>) -> Result<Ending> {
        match self.case.time {
            Some(time) => march::march(self, time, checkpoint),
            None => settle::settle(self, checkpoint),
        }
    }

    /// That of the round before, if it is to go on from that; else the case's own.
    fn initial_flow(&mut self, instant: &Instant<D>) -> Result<Flow<D>> {
        match self.brief.as_mut().and_then(|brief| brief.heritage.take()) {
            Some(heritage) => Ok(heritage.flow(instant)),
            None => start::initial_flow(self.case, &self.problem, instant, &mut self.console),
        }
    }

    /// Empties the folder, or has its files go on from the checkpoint or from the round before.
    fn begin(&mut self, checkpoint: Option<&Checkpoint>) -> Result<()> {
        let earlier = self.brief.as_mut().and_then(|brief| brief.files.take());
        if let Some((brief, checkpoint)) = self.brief.as_mut().zip(checkpoint) {
            checkpoint.restore_extra(Extra::Trace, &mut brief.trace.sums);
        }
        self.recorder.begin(checkpoint.map(|checkpoint| &checkpoint.header).or(earlier.as_ref()), &mut self.console)?;
        checkpoint.into_iter().for_each(|checkpoint| self.recorder.restore(checkpoint, &mut self.console));
        Ok(())
    }

    /// `header` needs only the integrator's own state.
    fn checkpoint(&mut self, mut header: Header, flows: &[Flow<D>], placement: &[Lane]) -> Result<()> {
        let trace = self.brief.as_ref().map(|brief| &brief.trace).filter(|_| self.case.time.is_some());
        header.accuracy = self.brief.as_ref().map(|brief| brief.course.clone()).unwrap_or_default();
        header.trace = trace.map(|trace| trace.width);
        self.recorder.checkpoint(header, flows, [placement, trace.map_or(&[], |trace| &trace.sums)])
    }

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
