//! `[accuracy]`: the numbers that a run is to find, and how well.

use super::document::Content;
use super::schema::{FRACTION, Key, Kind, optional, required};
use super::value::{Table, Value};
use super::{Case, names};
use crate::error::Result;
use crate::mesh::Point;
use crate::text::{excerpt, suggestion};

const TOLERANCE: f64 = 0.01;
const MOST_GOALS: usize = 100;
const FORM: &str = "a goal such as \"forces.body.cd\", \"fluxes.inlet.mean_pressure\" or \"probes.wake.0.u\"";
const STATISTICS: [(&str, Statistic); 4] =
    [("mean", Statistic::Mean), ("min", Statistic::Min), ("max", Statistic::Max), ("amplitude", Statistic::Amplitude)];

pub(super) const KEYS: &[Key] = &[
    optional("tolerance", FRACTION, "Relative; by default 0.01"),
    optional(
        "goals",
        Kind::List(&GOAL, 1, MOST_GOALS),
        "Such as forces.body.cd or probes.wake.0.u; by default every drag",
    ),
];
const GOAL: Kind = Kind::Either(&Kind::Name, &Kind::Table(GOAL_KEYS));
const GOAL_KEYS: &[Key] = &[
    required("name", Kind::Name, "Such as forces.body.cl"),
    optional("absolute", Kind::Positive, "The error that it may have, in its own units"),
    optional("tolerance", FRACTION, "Or its own relative one"),
];

#[derive(Clone, Debug)]
pub struct Goal {
    pub name: String,
    pub monitor: Monitor,
    /// Of the monitor's table.
    pub column: String,
    pub statistic: Statistic,
    pub tolerance: Tolerance,
}

/// Each has its place among the case's entries of that kind.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Monitor {
    Force(usize),
    Flux(usize),
    Probe { entry: usize, point: usize },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Statistic {
    /// The value at the end, which is all that a steady run has.
    Last,
    Mean,
    Min,
    Max,
    Amplitude,
    Strouhal,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tolerance {
    Relative(f64),
    Absolute(f64),
}

impl Tolerance {
    /// The error that a goal of this value may have.
    pub fn allowed(self, value: f64) -> f64 {
        match self {
            Self::Relative(share) => share * value.abs(),
            Self::Absolute(error) => error,
        }
    }
}

/// Empty if the case has no `[accuracy]`.
pub(super) fn read(root: &Table, case: &Case) -> Result<Vec<Goal>> {
    let Some(section) = root.get("accuracy") else { return Ok(Vec::new()) };
    let table = section.table(KEYS)?;
    case.method.require_upwind_flux(&section, "[accuracy]")?;
    if case.time.is_some_and(|time| time.step.is_some()) {
        return Err(section.error("it chooses the steps itself: remove time.step, or give time.max_step in its place"));
    }
    let tolerance = Tolerance::Relative(table.optional("tolerance", super::method::fraction)?.unwrap_or(TOLERANCE));
    let Some(list) = table.get("goals") else {
        if case.forces.is_empty() {
            return Err(section.error(format!("the case has no [[forces]], so give `goals`: a list, each {FORM}")));
        }
        let suffix = if case.time.is_some_and(|time| time.steady_tolerance.is_none()) { ".mean" } else { "" };
        let drag = |name: &str| Goal::parse(case, &section, format!("forces.{name}.cd{suffix}"), tolerance);
        return case.forces.iter().map(|force| drag(&force.name)).collect();
    };
    let (entries, mut goals) = (list.list("a list of goals")?, Vec::<Goal>::new());
    if !(1..=MOST_GOALS).contains(&entries.len()) {
        return Err(list.expected(&format!("1 to {MOST_GOALS} goals")));
    }
    for entry in entries {
        let goal = Goal::read(case, &entry, tolerance)?;
        if goals.iter().any(|other| other.name == goal.name) {
            return Err(entry.error(format!("`{}` is a goal already; keep one", goal.name)));
        }
        goals.push(goal);
    }
    Ok(goals)
}

impl Goal {
    fn read(case: &Case, entry: &Value, tolerance: Tolerance) -> Result<Self> {
        if !matches!(entry.content(), Content::Table(_)) {
            return Self::parse(case, entry, entry.name()?, tolerance);
        }
        let table = entry.table(GOAL_KEYS)?;
        let relative = table.optional("tolerance", super::method::fraction)?;
        let tolerance = match (table.optional("absolute", Value::positive)?, relative) {
            (Some(_), Some(_)) => return Err(entry.error("give either `absolute` or `tolerance`, not both")),
            (Some(error), None) => Tolerance::Absolute(error),
            (None, share) => share.map_or(tolerance, Tolerance::Relative),
        };
        let name = table.required("name")?;
        Self::parse(case, &name, name.name()?, tolerance)
    }

    fn parse(case: &Case, place: &Value, name: String, tolerance: Tolerance) -> Result<Self> {
        let (monitor, rest) = find_monitor(case, place, &name)?;
        let (column, statistic) = match rest.split_once('.') {
            None if rest == "strouhal" && matches!(monitor, Monitor::Force(_)) => ("cl", Statistic::Strouhal),
            None => (rest, Statistic::Last),
            Some((column, suffix)) => {
                let known = STATISTICS.iter().find(|(known, _)| *known == suffix);
                let fault = || format!("a goal may end in .mean, .min, .max or .amplitude, not .{}", excerpt(suffix));
                (column, known.ok_or_else(|| place.error(fault()))?.1)
            }
        };
        if statistic != Statistic::Last && case.time.is_none() {
            return Err(
                place.error(format!("`{name}` is taken over time, but the run is steady; name the column alone"))
            );
        }
        let [plane, space] = [2, 3].map(|dimension| monitor.header(case, dimension));
        let has_column = |header: &str| measured_columns(header).any(|own| own == column);
        if !has_column(&space) {
            let (hint, all) = (suggestion(column, measured_columns(&space)), measured_columns(&space));
            let all = all.collect::<Vec<_>>().join(", ");
            return Err(place.error(format!("that monitor has no column `{}`; {hint}It has: {all}", excerpt(column))));
        }
        if !has_column(&plane) {
            place.demand(3, &format!("the mesh is 2D, so there is no column `{column}`"));
        }
        Ok(Self { column: column.into(), name, monitor, statistic, tolerance })
    }

    /// Of its column in its monitor's table.
    pub fn column_index(&self, case: &Case, dimension: usize) -> usize {
        let header = self.monitor.header(case, dimension);
        header.split(',').position(|own| own == self.column).expect("the column was checked")
    }
}

/// Those of a header that depend on the flow.
fn measured_columns(header: &str) -> impl Iterator<Item = &str> + Clone {
    header.split(',').filter(|column| !["t", "x", "y", "z"].contains(column))
}

/// The monitor that a goal's name starts with, and what follows that. A monitor's own name may have dots in it.
fn find_monitor<'a>(case: &Case, place: &Value, name: &'a str) -> Result<(Monitor, &'a str)> {
    let (kind, rest) = name.split_once('.').ok_or_else(|| place.expected(FORM))?;
    let names: Vec<&str> = match kind {
        "forces" => case.forces.iter().map(|force| &force.name[..]).collect(),
        "fluxes" => case.fluxes.iter().map(|flux| &flux.name[..]).collect(),
        "probes" => case.probes.iter().map(|probe| &probe.name[..]).collect(),
        _ => return Err(place.expected(FORM)),
    };
    let after = |(entry, own): (usize, &&str)| Some((entry, rest.strip_prefix(*own)?.strip_prefix('.')?));
    let Some((entry, rest)) = names.iter().enumerate().filter_map(after).min_by_key(|(_, rest)| rest.len()) else {
        let known = if names.is_empty() { "none".into() } else { names.join(", ") };
        return Err(place.error(format!(
            "`{}` must name one of the case's [[{kind}]], and then a column. It has: {known}",
            excerpt(name)
        )));
    };
    match kind {
        "forces" => Ok((Monitor::Force(entry), rest)),
        "fluxes" => Ok((Monitor::Flux(entry), rest)),
        _ => {
            let (count, probe) = (case.probes[entry].points.len(), names[entry]);
            let point = rest.split_once('.').and_then(|(point, rest)| Some((point.parse().ok()?, rest)));
            let fault = format!("give the point's number, from 0 to {}, as in \"probes.{probe}.0.u\"", count - 1);
            let (point, rest) = point.filter(|&(point, _)| point < count).ok_or_else(|| place.error(fault))?;
            Ok((Monitor::Probe { entry, point }, rest))
        }
    }
}

impl Monitor {
    /// The first line of its table.
    fn header(self, case: &Case, dimension: usize) -> String {
        let layout = match self {
            Self::Force(_) => names::FORCES,
            Self::Flux(_) => names::FLUXES,
            Self::Probe { .. } => names::PROBES,
        };
        layout.header(dimension, &case.scalars)
    }
}

impl Case {
    /// Whether all its data are the same a `shift` later, going by these places and some times within `span`.
    pub fn repeats(&self, places: &[Point], span: [f64; 2], shift: f64) -> bool {
        const SAMPLES: u32 = 24;
        /// A smooth ramp never quite ends.
        const ALIKE: f64 = 1e-4;
        let golden = 0.5 * (5_f64.sqrt() - 1.0);
        let times = (1..=SAMPLES).map(|index| span[0] + (golden * f64::from(index)).fract() * (span[1] - span[0]));
        self.fields().into_iter().filter(|formula| formula.depends_on_time()).all(|formula| {
            if formula.depends_on_state() {
                return false;
            }
            let places = &places[..if formula.depends_on_position() { places.len() } else { 1 }];
            let (mut size, mut gap) = (0.0_f64, 0.0_f64);
            for (time, &place) in times.clone().flat_map(|time| places.iter().map(move |place| (time, place))) {
                let [first, now, later] =
                    [time * span[0] / span[1], time, time + shift].map(|t| formula.eval(place, t));
                (size, gap) = (size.max(first.abs()).max(now.abs()), gap.max((later - now).abs()));
            }
            gap <= ALIKE * size
        })
    }
}
