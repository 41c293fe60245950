//! One solve of a case on one mesh, with its result folder.

use super::accuracy::Brief;
use super::control::{Control, Due};
use super::monitors::Monitors;
use super::progress::Console;
use super::recorder::{self, Recorder};
use super::summary::{Ending, Ledger};
use super::{Limits, Options, inspect, levels, march, settle, start};
use crate::case::Case;
use crate::error::{Error, Result};
use crate::operator::{Instant, Problem};
use crate::output::{Checkpoint, Existing, Extra, Folder, Header};
use crate::parallel::exhaustion;
use crate::simd::Lane;
use crate::solver::{Plan, Solvers};
use crate::space::Flow;
use std::rc::Rc;

/// What the time loop and the steady solve share.
pub(super) struct Run<'a, const D: usize> {
    pub case: &'a Case,
    pub problem: Rc<Problem<D>>,
    pub recorder: Recorder<'a, D>,
    pub control: Control,
    pub console: Console,
    pub ledger: Ledger,
    pub plan: Plan,
    /// Of the latest step, and whether its convection was implicit.
    pub solvers: Option<(Solvers, bool)>,
    pub rejected_steps: u64,
    /// If it is one of the rounds of `[accuracy]`.
    pub brief: Option<Brief<D>>,
}

impl<'a, const D: usize> Run<'a, D> {
    /// Takes the result folder, and returns any checkpoint to go on from. `made` is the mesh file that Gmsh made.
    pub fn open(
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
    pub fn followed_by(mut self, (case, problem, plan): (&'a Case, Problem<D>, Plan), limits: Limits) -> Result<Self> {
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

    pub fn solve(&mut self, checkpoint: Option<Checkpoint>) -> Result<Ending> {
        match self.case.time {
            Some(time) => march::march(self, time, checkpoint),
            None => settle::settle(self, checkpoint),
        }
    }

    /// That of the round before, if it is to go on from that; else the case's own.
    pub fn initial_flow(&mut self, instant: &Instant<D>) -> Result<Flow<D>> {
        match self.brief.as_mut().and_then(|brief| brief.heritage.take()) {
            Some(heritage) => Ok(heritage.flow(instant)),
            None => start::initial_flow(self.case, &self.problem, instant, &mut self.console),
        }
    }

    /// Empties the folder, or has its files go on from the checkpoint or from the round before.
    pub fn begin(&mut self, checkpoint: Option<&Checkpoint>) -> Result<()> {
        let earlier = self.brief.as_mut().and_then(|brief| brief.files.take());
        if let Some((brief, checkpoint)) = self.brief.as_mut().zip(checkpoint) {
            checkpoint.restore_extra(Extra::Trace, &mut brief.trace.sums);
        }
        self.recorder.begin(checkpoint.map(|checkpoint| &checkpoint.header).or(earlier.as_ref()), &mut self.console)?;
        checkpoint.into_iter().for_each(|checkpoint| self.recorder.restore(checkpoint, &mut self.console));
        Ok(())
    }

    /// `header` needs only the integrator's own state.
    pub fn checkpoint(&mut self, mut header: Header, flows: &[Flow<D>], placement: &[Lane]) -> Result<()> {
        let trace = self.brief.as_ref().map(|brief| &brief.trace).filter(|_| self.case.time.is_some());
        header.accuracy = self.brief.as_ref().map(|brief| brief.course.clone()).unwrap_or_default();
        header.trace = trace.map(|trace| trace.width);
        self.recorder.checkpoint(header, flows, [placement, trace.map_or(&[], |trace| &trace.sums)])
    }

    /// What is due now, the same on all ranks.
    pub fn due(&mut self) -> Due {
        exhaustion::note_progress(self.recorder.steps, self.recorder.time);
        let own = self.control.due(self.recorder.steps, self.recorder.time);
        Due::from_level(self.problem.space.world.max([own as u8 as f64])[0])
    }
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
