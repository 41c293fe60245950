//! What a run records: `[[probes]]`, `[[lines]]`, `[[forces]]`, `[[surfaces]]`, `[[fluxes]]` and `[averages]`.

use super::method::UNUSED_WHEN_STEADY;
use super::schema::{Key, Kind, MAX_ENTRIES, NAMES, PAIR, VECTOR, optional, required};
use super::value::{Table, Value};
use super::{Selections, Time};
use crate::error::Result;
use crate::mesh::{Point, cross, dot, norm};
use std::collections::HashSet;

const MAX_POINTS: usize = 100_000;
const MAX_NAME_BYTES: usize = 200;

const NAME: Key = required("name", Kind::Name, "Of its CSV file");
const BOUNDARIES: Key = required("boundaries", NAMES, "Groups of the mesh, tables with `where`, or solids");
pub(super) const PROBE_KEYS: &[Key] =
    &[NAME, required("points", Kind::List(&VECTOR, 1, MAX_POINTS), "A list of points")];
pub(super) const LINE_KEYS: &[Key] = &[
    NAME,
    required("from", VECTOR, "The first point"),
    required("to", VECTOR, "The last point"),
    optional("points", Kind::Integer(2, MAX_POINTS), "How many; by default 101"),
];
pub(super) const FORCE_KEYS: &[Key] = &[
    NAME,
    BOUNDARIES,
    optional("reference_velocity", Kind::Positive, "Of the coefficients; by default 1"),
    optional("reference_length", Kind::Positive, "Of the coefficients; by default 1"),
    optional("reference_area", Kind::Positive, "In 3D; by default that length squared"),
    optional("drag_direction", VECTOR, "By default x"),
    optional("lift_direction", VECTOR, "By default the drag's, turned anticlockwise about z"),
    optional("centre", VECTOR, "Of the moment; by default the origin"),
    optional("window", PAIR, "The times over which statistics are taken"),
];
/// Of fluxes too.
pub(super) const SURFACE_KEYS: &[Key] = &[NAME, BOUNDARIES];
pub(super) const AVERAGE_KEYS: &[Key] =
    &[optional("from", Kind::NonNegative, "The time at which they begin; by default 0")];

#[derive(Clone, Debug)]
pub struct Probe {
    pub name: String,
    pub points: Vec<Point>,
}

#[derive(Clone, Debug)]
pub struct Line {
    pub name: String,
    pub from: Point,
    pub to: Point,
    /// At least 2, both ends included.
    pub points: usize,
}

#[derive(Clone, Debug)]
pub struct Force {
    pub name: String,
    pub reference_velocity: f64,
    pub reference_length: f64,
    /// Only in 3D.
    pub reference_area: Option<f64>,
    /// Of the drag and of the lift; unit vectors at a right angle.
    pub directions: [Point; 2],
    /// Of the moment.
    pub centre: Point,
    /// The times over which statistics are taken.
    pub window: Option<[f64; 2]>,
}

impl Force {
    /// The directions by default.
    pub const AXES: [Point; 2] = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]];

    /// From a force per unit density to its coefficient.
    pub fn scale(&self, dimension: usize) -> f64 {
        let area = self.reference_area.unwrap_or(self.reference_length.powi(dimension as i32 - 1));
        2.0 / (self.reference_velocity.powi(2) * area)
    }

    pub fn strouhal(&self, period: f64) -> f64 {
        self.reference_length / (self.reference_velocity * period)
    }
}

/// Wall shear and pressure along boundaries at the final time.
#[derive(Clone, Debug)]
pub struct Surface {
    pub name: String,
}

/// The flow out through boundaries, or across surfaces inside, and the mean pressure on them, over time.
#[derive(Clone, Debug)]
pub struct Flux {
    pub name: String,
}

/// Mean and root-mean-square fields from this time on.
#[derive(Clone, Copy, Debug)]
pub struct Averages {
    pub from: f64,
}

pub(super) fn probes(root: &Table) -> Result<Vec<Probe>> {
    each(root, "probes", PROBE_KEYS, |name, table| {
        let value = table.required("points")?;
        let form = format!("1 to {MAX_POINTS} points, as in [[0.5, 0.2]]");
        let points = value.list(&form)?;
        if !(1..=MAX_POINTS).contains(&points.len()) {
            return Err(value.expected(&form));
        }
        let points = points.iter().map(|point| point.coordinates("a point in a list, as in [[0.5, 0.2]]"));
        Ok(Probe { name, points: points.collect::<Result<_>>()? })
    })
}

pub(super) fn lines(root: &Table) -> Result<Vec<Line>> {
    each(root, "lines", LINE_KEYS, |name, table| {
        Ok(Line {
            name,
            from: table.required("from")?.point()?,
            to: table.required("to")?.point()?,
            points: table.optional("points", |value| value.integer(2..=MAX_POINTS))?.unwrap_or(101),
        })
    })
}

pub(super) fn forces(
    root: &Table,
    time: Option<Time>,
    selections: &mut Selections,
    notices: &mut Vec<String>,
) -> Result<Vec<Force>> {
    each(root, "forces", FORCE_KEYS, |name, table| {
        let window = table.optional("window", |value| {
            let window = value.interval()?;
            Ok(is_reached(value, window[0], time, notices).then_some(window))
        })?;
        selections.forces.push(table.required("boundaries")?.edge_names()?);
        Ok(Force {
            name,
            reference_velocity: table.optional("reference_velocity", Value::positive)?.unwrap_or(1.0),
            reference_length: table.optional("reference_length", Value::positive)?.unwrap_or(1.0),
            reference_area: table.optional("reference_area", |area| {
                area.demand(3, "the mesh is 2D, so forces are per unit depth; give `reference_length`");
                area.positive()
            })?,
            directions: directions(table)?,
            centre: table.optional("centre", Value::point)?.unwrap_or_default(),
            window: window.flatten(),
        })
    })
}

/// A direction that is not given follows from the other: the lift is the drag turned anticlockwise about z.
fn directions(table: &Table) -> Result<[Point; 2]> {
    /// The cosine that is left between two directions that were rounded.
    const ROUNDING: f64 = 0.01;
    let unit = |vector: Point| (norm(vector) > 0.0).then(|| vector.map(|part| part / norm(vector)));
    let read = |value: &Value| {
        unit(value.coordinates("a direction [x, y] or [x, y, z]")?)
            .ok_or_else(|| value.error("a direction cannot be zero"))
    };
    let [drag, lift] = ["drag_direction", "lift_direction"];
    let turned = |given: Point, sign: f64, [key, other]: [&str; 2]| match unit(cross([0.0, 0.0, sign], given)) {
        Some(direction) => Ok(direction),
        None => Err(table.required(key)?.error(format!("it is along z, so give `{other}` too"))),
    };
    match (table.optional(drag, read)?, table.optional(lift, read)?) {
        (None, None) => Ok(Force::AXES),
        (Some(given), None) => Ok([given, turned(given, 1.0, [drag, lift])?]),
        (None, Some(given)) => Ok([turned(given, -1.0, [lift, drag])?, given]),
        (Some(first), Some(second)) if dot(first, second).abs() <= ROUNDING => Ok([first, second]),
        _ => Err(table.required(lift)?.error(format!("it must be at a right angle to `{drag}`"))),
    }
}

pub(super) fn surfaces(root: &Table, selections: &mut Selections) -> Result<Vec<Surface>> {
    each(root, "surfaces", SURFACE_KEYS, |name, table| {
        selections.surfaces.push(table.required("boundaries")?.edge_names()?);
        Ok(Surface { name })
    })
}

pub(super) fn fluxes(root: &Table, selections: &mut Selections) -> Result<Vec<Flux>> {
    each(root, "fluxes", SURFACE_KEYS, |name, table| {
        selections.fluxes.push(table.required("boundaries")?.edge_names()?);
        Ok(Flux { name })
    })
}

pub(super) fn averages(root: &Table, time: Option<Time>, notices: &mut Vec<String>) -> Result<Option<Averages>> {
    let Some(section) = root.get("averages") else { return Ok(None) };
    let from = section.table(AVERAGE_KEYS)?.optional("from", Value::non_negative)?.unwrap_or(0.0);
    Ok(is_reached(&section, from, time, notices).then_some(Averages { from }))
}

/// Whether the run gets past the time `start`; if not, a notice says that `value` is not used.
fn is_reached(value: &Value, start: f64, time: Option<Time>, notices: &mut Vec<String>) -> bool {
    notices.push(match time {
        Some(time) if start < time.end => return true,
        Some(time) => value.remark(format!("not used: it starts at {start} and the run ends at {}", time.end)),
        None => value.remark(UNUSED_WHEN_STEADY),
    });
    false
}

/// Reads every `[[kind]]` table, after checking its keys and its name.
fn each<T>(
    root: &Table,
    kind: &str,
    keys: &[Key],
    mut read: impl FnMut(String, &Table) -> Result<T>,
) -> Result<Vec<T>> {
    let Some(section) = root.get(kind) else { return Ok(Vec::new()) };
    let entries = section.list(&format!("entries headed [[{kind}]], in double brackets"))?;
    if entries.len() > MAX_ENTRIES {
        return Err(section.error(format!("there are more than the limit of {MAX_ENTRIES} entries")));
    }
    let mut taken = HashSet::new();
    let read_entry = |entry: &Value| {
        let table = entry.table(keys)?;
        read(file_name(&table.required("name")?, &mut taken)?, &table)
    };
    entries.iter().map(read_entry).collect()
}

/// A name that is safe as `NAME.csv`, also where the file system ignores letter case.
fn file_name(value: &Value, taken: &mut HashSet<String>) -> Result<String> {
    let name = value.name()?;
    let fault = if name.trim().is_empty() {
        "be empty".into()
    } else if name.contains(['/', '\\']) || name.contains(char::is_control) {
        "contain `/`, `\\` or control characters".into()
    } else if name.starts_with('.') {
        "start with a dot".into()
    } else if name.len() > MAX_NAME_BYTES {
        format!("be longer than {MAX_NAME_BYTES} bytes")
    } else if !taken.insert(name.to_lowercase()) {
        format!("repeat `{name}`, even in another letter case")
    } else {
        return Ok(name);
    };
    Err(value.error(format!("the name becomes a file name, so it cannot {fault}")))
}
