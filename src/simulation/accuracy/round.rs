//! One round: what its solve is told, and what is found once that has ended.

use super::bar::{Indication, Reading, Round};
use super::course::{Course, Need};
use super::heritage::Heritage;
use super::hierarchy::Hierarchy;
use super::marking::{marks, worst_cell, worst_cells};
use super::stretch::{Measured, Stretch};
use super::trace::Trace;
use super::weighing::weigh;
use super::weight::Weight;
use crate::case::{Case, Goal, Monitor, Statistic};
use crate::error::Result;
use crate::integrator::Start;
use crate::mesh::{Marks, show};
use crate::operator::{Instant, Problem};
use crate::output::Header;
use crate::simulation::Run;
use crate::space::{Flow, Space};
use serde_json::Value;

/// The steps from one look at the flow to the next.
const WATCH_EVERY: u64 = 16;
/// The adjoint leaves some terms out, and a wall's shear is above its cell's mean.
const SAFETY: f64 = 2.0;

/// What passes between the rounds and the solve of one.
pub struct Brief<const D: usize> {
    /// For its checkpoints.
    pub course: Value,
    pub trace: Trace,
    /// The flow that it starts from, unless that is the case's own; and the time.
    pub heritage: Option<Heritage>,
    pub start_time: f64,
    /// Where the files of the round before have got to, unless they are to be replaced.
    pub files: Option<Header>,
    /// Of a steady solve: how near its start is, and its share of the usual residual.
    pub start: Option<Start>,
    pub caution: f64,
    watched_from: f64,
    /// The state at its end; and whether a steady solve needed damping on the way, and to the last.
    last: Option<(Instant<D>, Flow<D>)>,
    pub was_damped: bool,
    pub is_sensitive: bool,
}

impl<const D: usize> Brief<D> {
    pub(super) fn new(course: &Course, problem: &Problem<D>, heritage: Option<Heritage>) -> Self {
        let stretch = course.setting.stretch;
        Self {
            course: serde_json::to_value(course).expect("it is plain data"),
            trace: Trace::new(&problem.space),
            heritage,
            start_time: stretch.map_or(0.0, |stretch| stretch.start),
            files: None,
            start: None,
            caution: course.setting.caution,
            watched_from: stretch.map_or(0.0, Stretch::watched_from),
            last: None,
            was_damped: false,
            is_sensitive: false,
        }
    }

    /// For a round that follows this run. Degree 1 is too crude a start for Newton's method.
    pub(super) fn after(self, run: &Run<D>) -> Self {
        let start = match run.brief.as_ref() {
            Some(brief) if brief.is_sensitive => Start::Sensitive,
            _ if run.problem.method.degree > 1 => Start::Close,
            _ => Start::At(run.problem.viscosity),
        };
        let is_repeated = run.case.time.is_some() && self.start_time == 0.0;
        let files = (!is_repeated).then(|| run.recorder.progress());
        Self { start: self.heritage.as_ref().map(|_| start), files, ..self }
    }

    /// Sees each step.
    pub fn watch(&mut self, problem: &Problem<D>, state: (&Instant<D>, &Flow<D>), number: u64, step: f64) {
        if number.is_multiple_of(WATCH_EVERY) && state.0.time > self.watched_from {
            self.trace.add(problem, state, WATCH_EVERY as f64 * step);
        }
    }

    pub fn end(&mut self, instant: &Instant<D>, flow: &Flow<D>) {
        self.last = Some((instant.clone(), flow.clone()));
    }

    pub(super) fn last_state(&self) -> Option<(&Instant<D>, &Flow<D>)> {
        self.last.as_ref().map(|(instant, flow)| (instant, flow))
    }
}

/// What the next round is chosen by.
pub(super) struct Findings {
    /// The most urgent of the goals'.
    pub need: Need,
    /// Whether the flow is worth going on from.
    pub is_sound: bool,
    /// On the first rank: what to refine.
    pub marks: Marks,
    /// Whether a higher degree might do as well.
    pub degree_helps: bool,
    /// For each goal, where most of its error comes from.
    pub places: Vec<String>,
    /// Of an unsteady flow: its mean step, and its period.
    pub step: Option<f64>,
    pub period: Option<f64>,
}

/// What the tables say, on every rank.
#[derive(Default, serde::Serialize, serde::Deserialize)]
struct Tabled {
    /// For each goal: its value, and how far that is from settled.
    values: Vec<Option<[f64; 2]>>,
    /// The mean of the step, and of its power of the order.
    steps: Option<[f64; 2]>,
    period: Option<f64>,
}

/// What a round shows beyond its readings.
pub(super) struct Assessment {
    /// Of each goal.
    pub weights: Vec<Weight>,
    step: Option<f64>,
    period: Option<f64>,
}

/// Adds the round that `run` has solved to the course of `case`.
pub(super) fn assess<const D: usize>(run: &mut Run<D>, case: &Case, course: &mut Course) -> Result<Assessment> {
    let (problem, mut brief) = (run.problem.clone(), run.brief.take().expect("it is a round"));
    let (space, (instant, flow)) = (&problem.space, brief.last.as_ref().expect("it has ended"));
    course.setting.stretch = course.setting.stretch.map(|stretch| stretch.ended_at(instant.time));
    let stretch = course.setting.stretch;
    let tabled = space.world.on_root(|| read_tables(run, case, stretch))?;
    brief.trace.add(&problem, (instant, flow), tabled.steps.map_or(1.0, |[step, _]| step));
    let values: Vec<f64> = tabled.values.iter().map(|own| own.map_or(0.0, |[value, _]| value)).collect();
    let memory = case.time.map_or(f64::INFINITY, |time| time.end);
    let weights = weigh(run, (instant, flow, &brief.trace), &values, memory)?;
    let was_damped = brief.was_damped;
    run.brief = Some(brief);

    let (refinements, feeds_back) = (course.setting.marks.len(), was_damped || !problem.active.is_empty());
    let reading = |(index, (weight, measured)): (usize, (&Weight, Option<[f64; 2]>))| {
        let [value, unsettled] = measured?;
        // Children have their parent's wall, but no longer tell how far that is from the true one.
        let earlier = course.rounds.iter().rev().find_map(|round| round.readings[index]).filter(|_| refinements > 0);
        let finite = |part: f64| if part.is_finite() { part } else { 0.0 };
        // A Strouhal number has the adjoint of the lift, and so an indicated error in other units.
        let indication = weight.indication.filter(|_| case.goals[index].statistic != Statistic::Strouhal);
        let least = |own: Indication| finite(own.error(feeds_back));
        let rounding = case.method.solver_tolerance() * value.abs();
        Some(Reading {
            value,
            least: rounding.max(indication.map_or(0.0, least)),
            indicated: weight.indication.map(|own| own.whole).filter(|error| error.is_finite()),
            unfinished: unsettled + SAFETY * finite(weight.residual),
            shape: earlier.map_or(SAFETY * finite(weight.shape), |earlier| earlier.shape),
            correction: None,
        })
    };
    let round = Round {
        degree: problem.method.degree,
        refinements,
        cells: space.total,
        unknowns: space.unknowns(),
        caution: course.setting.caution,
        step_power: tabled.steps.map_or(0.0, |[_, power]| power),
        was_damped,
        readings: weights.iter().zip(tabled.values).enumerate().map(reading).collect(),
    };
    course.rounds.push(round);
    Ok(Assessment { weights, step: tabled.steps.map(|[step, _]| step), period: tabled.period })
}

impl Assessment {
    pub fn findings(self, space: &Space, case: &Case, course: &Course, hierarchy: &Hierarchy) -> Findings {
        let Self { weights, step, period } = self;
        let needs: Vec<Need> = case.goals.iter().enumerate().map(|(index, goal)| course.need(index, goal)).collect();
        let wanting = case.goals.iter().zip(&weights).enumerate().filter(|&(index, _)| needs[index] == Need::Space);
        let wanting = wanting.map(|(index, (goal, weight))| (weight, course.excess(index, goal)));
        let mut wanted = wanting.clone().map(|(weight, _)| weight);
        Findings {
            degree_helps: !course.has_raised_in_vain(case)
                && wanted.all(|weight| weight.falls_with_degree(space.world)),
            marks: marks(space, wanting, course.setting.stretch.is_none()),
            need: needs.into_iter().min().expect("there is a goal"),
            is_sound: true,
            places: weights
                .iter()
                .map(|weight| show(hierarchy.centre(worst_cell(space, weight)), space.element.dimension))
                .collect(),
            step,
            period,
        }
    }
}

/// Where a steady solve has failed, the mesh is refined where the nearest flow that it found is rough.
pub(super) fn assess_failure<const D: usize>(run: &mut Run<D>) -> Option<Findings> {
    let Brief { trace, last, .. } = run.brief.as_mut()?;
    let (instant, flow) = last.as_ref()?;
    trace.add(&run.problem, (instant, flow), 1.0);
    let marks = Marks::Cells(worst_cells(&run.problem.space, &trace.survey(None).roughness));
    let (is_sound, degree_helps, places) = (false, true, Vec::new());
    Some(Findings { need: Need::Space, is_sound, marks, degree_helps, places, step: None, period: None })
}

fn read_tables<const D: usize>(run: &mut Run<D>, case: &Case, stretch: Option<Stretch>) -> Result<Tabled> {
    let mut tabled = Tabled::default();
    for goal in &case.goals {
        let signal = run.recorder.signal(goal.monitor, goal.column_index(case, D))?;
        let Some(stretch) = stretch else {
            tabled.values.push(signal.last().filter(|row| row[1].is_finite()).map(|row| [row[1], 0.0]));
            continue;
        };
        let measured = stretch.measure(case, goal, &signal);
        tabled.values.push(measured.map(|Measured { value, unsettled }| [value, unsettled]));
        // A drag swings twice in each period of the lift.
        let lift = Goal { column: "cl".into(), ..goal.clone() };
        let of_lift = match goal.monitor {
            Monitor::Force(_) => stretch.period(&run.recorder.signal(goal.monitor, lift.column_index(case, D))?),
            _ => None,
        };
        tabled.period = [tabled.period, of_lift, stretch.period(&signal)].into_iter().flatten().reduce(f64::max);
    }
    if let Some(stretch) = stretch {
        let (mut steps, order) = (run.recorder.step_sizes()?, case.method.integrator.order() as i32);
        steps.retain(|&[end, _]| end > stretch.watched_from());
        let integral = |power: i32| steps.iter().map(|[_, step]| step.powi(power + 1)).sum::<f64>();
        tabled.steps = Some([integral(0) / steps.len() as f64, integral(order) / integral(0)]);
    }
    Ok(tabled)
}
