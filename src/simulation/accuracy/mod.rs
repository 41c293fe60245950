//! `[accuracy]`: solves a case round after round, each from the last, until its goals are within their tolerances.
//!
//! | Job | Modules |
//! |---|---|
//! | measure the goals, and where their errors lie | `stretch`, `trace`, `weighing`, `weight`, `check` |
//! | bound them, and choose the next round | `bar`, `course` |
//! | refine the mesh, and carry the flow over | `marking`, `hierarchy`, `heritage` |
//! | tell the user | `verdict` |

mod bar;
mod check;
mod course;
mod heritage;
mod hierarchy;
mod marking;
mod round;
mod stretch;
mod trace;
mod verdict;
mod weighing;
mod weight;

pub use round::Brief;
pub use verdict::with_bar;

use super::progress::Console;
use super::summary::{self, Ending, Ledger};
use super::{Options, Outcome, Run, Status, levels};
use crate::case::{Case, Integrator, MOST_DEGREES};
use crate::error::{Error, Result};
use crate::mesh::{Past, Reading};
use crate::operator::Problem;
use crate::output::{Checkpoint, Existing};
use crate::parallel::{Allowance, World, allowed_memory};
use crate::solver::Plan;
use bar::Correction;
use course::{Course, Need, Setting};
use heritage::Heritage;
use hierarchy::Hierarchy;
use round::Findings;
use std::cell::OnceCell;
use stretch::Stretch;
use weight::Weight;

const MOST_ROUNDS: usize = 60;
/// How often a mesh on which no steady state is found is refined, before the run fails.
const MOST_FAILURES: usize = 2;
/// In 2D and in 3D: the degree is raised no higher than this, and only if refinement would multiply the cells by more
/// than that. The error is then spread widely.
const HIGHEST_DEGREES: [usize; 2] = [8, 4];
const WIDE_GROWTHS: [f64; 2] = [1.25, 3.0];
/// Each degree also shortens an explicit step.
const HIGHEST_UNSTEADY_DEGREE: usize = 6;
/// The final mesh, in the result folder.
const MESH: &str = "adapted.msh";
const STOPPED: &str =
    "the run was stopped first. The goal is that of the last whole round, and the other results are of the next";

struct Rounds<'a> {
    world: World,
    /// As the user gave it.
    case: &'a Case,
    allowance: Allowance,
    hierarchy: Hierarchy,
    course: Course,
    failures: usize,
}

/// A round that is ready to run.
struct Next<const D: usize> {
    setting: Setting,
    /// If it is another.
    hierarchy: Option<Hierarchy>,
    problem: Problem<D>,
    plan: Plan,
    heritage: Option<Heritage>,
}

pub(super) fn run(
    world: World,
    case: &Case,
    options: &Options,
    past: Past,
    tools: (Console, Ledger),
) -> Result<Outcome> {
    let (mut console, ledger) = tools;
    let allowance = allowed_memory(world);
    super::admit_asked_size(world, case, &allowance)?;
    let mut say = |line: String| console.say(line);
    let mut reading = Reading { past, ..Reading::new(&mut say) };
    let mut hierarchy = Hierarchy::read(world, case, &mut reading)?;
    let made = reading.made;
    case.notices.iter().chain(&hierarchy.domain().notices).for_each(|notice| console.warn(notice.clone()));
    if !hierarchy.domain().has_true_walls {
        console.warn(verdict::UNKNOWN_SHAPE.into());
    }
    let stored = if options.existing == Existing::Resume { stored_course(world, case, options)? } else { None };
    let course = match stored {
        Some(course) => course,
        None => Course::new(case, world.on_root(|| Ok(Stretch::first(case, &hierarchy.places())))?),
    };
    let outline = hierarchy.outline();
    super::admit(world, &course.setting.applied_to(case), outline, &allowance)?;
    (0..case.mesh.refine).for_each(|_| hierarchy = hierarchy.uniformly_refined());
    course.setting.marks.iter().for_each(|marks| hierarchy = hierarchy.refined(marks));
    hierarchy.keep();
    let rounds = Rounds { world, case, allowance, hierarchy, course, failures: 0 };
    (if outline.dimension == 2 { Rounds::run::<2> } else { Rounds::run::<3> })(rounds, options, made, (console, ledger))
}

/// Rounds can only be compared if they are of one case.
fn stored_course(world: World, case: &Case, options: &Options) -> Result<Option<Course>> {
    const FREE: [&str; 3] = ["accuracy", "output", "checkpoint"];
    let Some(header) = Checkpoint::latest_header(world, &options.output)? else { return Ok(None) };
    let mut tables =
        [&header.case, &case.resolved].into_iter().filter_map(|case| case.as_object()).flat_map(|case| case.keys());
    let changed = tables.find(|&key| !FREE.contains(&&key[..]) && header.case[key] != case.resolved[key]);
    let fault = match (serde_json::from_value::<Course>(header.accuracy), changed) {
        (Err(_), _) => "had no [accuracy]".into(),
        (_, Some(key)) => format!("had another [{key}], and its rounds would not fit the new ones"),
        (Ok(course), _) if course.goals.iter().eq(case.goals.iter().map(|goal| &goal.name)) => return Ok(Some(course)),
        (Ok(course), _) => format!("had the goals {}", course.goals.join(", ")),
    };
    Err(Error::Input(format!(
        "the run in {} {fault}: restore that to go on, or start a new run from it with initial.from",
        options.output.display()
    )))
}

impl Rounds<'_> {
    fn run<const D: usize>(
        mut self,
        options: &Options,
        made: Option<Vec<u8>>,
        tools: (Console, Ledger),
    ) -> Result<Outcome> {
        // Each round borrows its own case.
        let cases: Vec<OnceCell<Case>> = vec![OnceCell::new(); MOST_ROUNDS + 1];
        let (problem, plan) = self.first_problem::<D>()?;
        let case = cases[0].get_or_init(|| self.course.setting.applied_to(self.case));
        let (mut run, mut checkpoint) = Run::open((case, problem, plan), made, options, tools)?;
        run.brief = Some(Brief::new(&self.course, &run.problem, None));
        for case in &cases[1..] {
            run.console.begin_round();
            let ended = run.solve(checkpoint.take());
            let findings = match self.conclude_round(&mut run, &ended) {
                Ok(Some(findings)) => findings,
                concluded => return self.finish(run, concluded.and(ended), STOPPED, None),
            };
            let is_last = std::ptr::eq(case, &cases[MOST_ROUNDS]);
            let next =
                if is_last { Err(format!("{MOST_ROUNDS} rounds did not do")) } else { self.prepare(&run, &findings) };
            let next = match next {
                Ok(next) => next,
                Err(limit) => return self.finish(run, ended, &limit, Some(findings)),
            };
            self.course.setting = next.setting;
            self.hierarchy = next.hierarchy.unwrap_or(self.hierarchy);
            self.hierarchy.keep();
            let brief = Brief::new(&self.course, &next.problem, next.heritage).after(&run);
            let case = case.get_or_init(|| self.course.setting.applied_to(self.case));
            run = run.followed_by((case, next.problem, next.plan), options.limits)?;
            run.brief = Some(brief);
        }
        unreachable!("the last round finishes")
    }

    /// A mesh that is tangled at a low degree, whose geometry has a low order, starts at a higher one.
    fn first_problem<const D: usize>(&mut self) -> Result<(Problem<D>, Plan)> {
        loop {
            match self.pose(&self.hierarchy, &self.course.setting) {
                Err(Error::Input(_)) if self.course.setting.degree < self.case.method.degree => {
                    self.course.setting.degree += 1;
                }
                posed => return posed,
            }
        }
    }

    fn pose<const D: usize>(&self, hierarchy: &Hierarchy, setting: &Setting) -> Result<(Problem<D>, Plan)> {
        let (case, outline) = (setting.applied_to(self.case), hierarchy.outline());
        let plan = Plan::admit(&case, self.world, outline, &self.allowance)?;
        // The adjoints need as much as a steady run.
        let mut steady = case.clone();
        (steady.time, steady.method.integrator) = (None, Integrator::Steady);
        Plan::admit(&steady, self.world, outline, &self.allowance)?;
        let carried = levels::carried_values(self.world, &case)?;
        Ok((Problem::carrying(self.world, &case, hierarchy.deal(&case)?, &carried)?, plan))
    }

    /// Records a round that has ended well. `None` if no other can follow.
    fn conclude_round<const D: usize>(&mut self, run: &mut Run<D>, ended: &Result<Ending>) -> Result<Option<Findings>> {
        match ended {
            Ok(ending) if ending.status == Status::Interrupted => Ok(None),
            Ok(_) => {
                let assessment = round::assess(run, self.case, &mut self.course)?;
                if let Some(corrections) = self.check(run, &assessment.weights) {
                    self.course.correct(corrections);
                }
                let findings = assessment.findings(&run.problem.space, self.case, &self.course, &self.hierarchy);
                run.ledger.end_stepping();
                run.console.say(verdict::round_line(&self.course, D));
                Ok(Some(findings))
            }
            Err(Error::Solver(_)) if self.case.time.is_none() && self.failures < MOST_FAILURES => {
                let (degree, cells) = (self.course.setting.degree, run.problem.space.total);
                self.failures += usize::from(degree >= self.case.method.degree);
                run.console.say(format_args!("no steady state at degree {degree} on {cells} cells: trying with more"));
                Ok(round::assess_failure(run))
            }
            Err(_) => Ok(None),
        }
    }

    /// Of the round that `run` has solved, if that is due and Newton's method can hold its flow. With multigrid a check
    /// would take as long as another round, which gives a better answer.
    fn check<const D: usize>(&self, run: &mut Run<D>, weights: &[Weight]) -> Option<Vec<Option<Correction>>> {
        let mut case = run.case.clone();
        case.method.degree += 1;
        let is_possible = case.method.degree <= MOST_DEGREES[D - 2] && !run.brief.as_ref()?.is_sensitive;
        if !(is_possible && self.course.wants_check(self.case)) {
            return None;
        }
        let plan = Plan::admit(&case, self.world, self.hierarchy.outline(), &self.allowance).ok()?;
        if plan.is_iterative() { None } else { check::corrections(run, &case, weights) }
    }

    /// The next round, or else what stands in its way.
    fn prepare<const D: usize>(&self, run: &Run<D>, findings: &Findings) -> Result<Next<D>, String> {
        let stretch = self.course.setting.stretch;
        let go_on = |setting: Setting| Setting { stretch: stretch.map(|own| own.next(findings.period)), ..setting };
        let candidates = match findings.need {
            Need::LongerStretch => {
                vec![(Setting { stretch: stretch.map(Stretch::longer), ..self.course.setting.clone() }, None)]
            }
            Need::Caution => vec![(go_on(self.course.more_cautious(findings.step)), None)],
            Need::Space => self.finer_spaces::<D>(go_on(self.course.relaxed(self.case)), findings),
            Need::GivingUp(_) | Need::Nothing => Vec::new(),
        };
        let mut limit = String::from("the run ended with another goal out of reach");
        for (setting, hierarchy) in candidates {
            let mesh = hierarchy.as_ref().unwrap_or(&self.hierarchy);
            match self.pose::<D>(mesh, &setting) {
                Ok((problem, plan)) => {
                    let goes_on = findings.is_sound && setting.stretch.is_none_or(|stretch| stretch.start > 0.0);
                    let heritage = run
                        .brief
                        .as_ref()
                        .and_then(Brief::last_state)
                        .filter(|_| goes_on)
                        .map(|(_, flow)| Heritage::new(&run.problem, flow, mesh.descents_of(&problem.space.cells)));
                    return Ok(Next { setting, hierarchy, problem, plan, heritage });
                }
                Err(refusal) => limit = format!("the next round cannot run. {refusal}"),
            }
        }
        Err(limit)
    }

    /// The ways to a smaller error in space, the better first.
    fn finer_spaces<const D: usize>(&self, setting: Setting, findings: &Findings) -> Vec<(Setting, Option<Hierarchy>)> {
        let Findings { marks, degree_helps, .. } = findings;
        let raised = (Setting { degree: setting.degree + 1, ..setting.clone() }, None);
        if setting.degree < self.case.method.degree {
            return vec![raised];
        }
        let highest = setting.stretch.map_or(usize::MAX, |_| HIGHEST_UNSTEADY_DEGREE).min(HIGHEST_DEGREES[D - 2]);
        let (hierarchy, may_raise) = (self.hierarchy.refined(marks), setting.degree < highest);
        let growth = hierarchy.outline().cells as f64 / self.hierarchy.outline().cells as f64;
        let marks = setting.marks.iter().chain([marks]).cloned().collect();
        let mut spaces = vec![(Setting { marks, ..setting }, Some(hierarchy))];
        if may_raise {
            let is_better = *degree_helps && growth > WIDE_GROWTHS[D - 2] && bar::is_tested(&self.course.rounds, 1);
            spaces.insert(usize::from(!is_better), raised);
        }
        spaces
    }

    /// `limit` is what has ended the rounds, if a goal is not met.
    fn finish<const D: usize>(
        self,
        mut run: Run<D>,
        ended: Result<Ending>,
        limit: &str,
        findings: Option<Findings>,
    ) -> Result<Outcome> {
        run.console.end_rounds();
        let places = findings.map_or(Vec::new(), |findings| findings.places);
        for warning in
            verdict::shortfalls(self.case, &self.course, limit, &places).into_iter().filter(|_| ended.is_ok())
        {
            run.console.warn(warning);
        }
        let folder = &run.recorder.folder;
        let ended = ended.and_then(|ending| folder.write(MESH, || self.hierarchy.file(self.case)).map(|()| ending));
        let verdict = verdict::summary(self.case, &self.course, D, self.hierarchy.domain().has_true_walls);
        summary::conclude(run, ended, Some(verdict))
    }
}
