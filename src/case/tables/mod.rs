//! `[tables.NAME]`: measured waveforms and profiles, which formulas call like functions.

mod columns;
#[cfg(test)]
mod tests;

use super::document::{Content, Node};
use super::schema::{Key, Kind, names_of, optional, required};
use super::value::{Table, Value};
use crate::error::{Error, Result};
use crate::formula::{Constants, Formula, Lookup, calls_in, is_free_name, is_function};
use crate::parallel::World;
use columns::{Column, Layout};
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

const MAX_FILE_BYTES: u64 = 16 << 20;
/// The gap between a periodic table's ends, as a share of its range, that suggests a missing last row.
const LARGEST_GAP: f64 = 0.01;
/// A spline that leaves the range of its rows by this share of it is ringing.
const LARGEST_OVERSHOOT: f64 = 0.1;

pub(super) const KEYS: &[Key] = &[
    required("file", Kind::Path, "Text with a row for each point"),
    optional(
        "columns",
        Kind::List(&Kind::Name, 2, 2),
        "The argument's and the value's, by heading or by number from 1",
    ),
    optional("periodic", Kind::Boolean, "Whether it repeats, from its first row to its last"),
    optional("decimal", Kind::Choice(&names_of(&DECIMAL_MARKS)), "The decimal mark, if it cannot be deduced"),
    optional("interpolation", Kind::Choice(&names_of(&IS_CUBIC)), "By default linear"),
];
const DECIMAL_MARKS: [(&str, char); 2] = [(".", '.'), (",", ',')];
const IS_CUBIC: [(&str, bool); 2] = [("linear", false), ("cubic", true)];

/// Only the first rank reads a file, so all get the same rows or the same error.
pub(super) fn read(
    world: World,
    root: &Table,
    document: &Node,
    folder: &Path,
    notices: &mut Vec<String>,
) -> Result<BTreeMap<String, Arc<Lookup>>> {
    let mut tables = BTreeMap::new();
    let Some(section) = root.get("tables") else { return Ok(tables) };
    for (name, node) in section.entries()? {
        let value = section.child(name, node);
        if value.entries().is_err() {
            return Err(value.expected("a table for each file, headed like [tables.pulse]"));
        }
        if !is_free_name(name)
            || is_function(name)
            || document.get("constants").is_some_and(|all| all.get(name).is_some())
        {
            return Err(value.error(
                "a table's name has letters, digits and `_`, starts with no digit, and is not that of a variable, a \
                 function or a constant",
            ));
        }
        tables.insert(name.clone(), Arc::new(lookup(world, &value, folder, notices)?));
        if !document.any_text(&|text| calls_in(text).contains(&name.as_str())) {
            notices.push(value.remark(format!("not used: no formula calls {name}(...)")));
        }
    }
    Ok(tables)
}

fn lookup(world: World, value: &Value, folder: &Path, notices: &mut Vec<String>) -> Result<Lookup> {
    let table = value.table(KEYS)?;
    let periodic = table.optional("periodic", Value::boolean)?.unwrap_or(false);
    let is_cubic = table.optional("interpolation", |kind| kind.choice(&IS_CUBIC))?;
    let layout = Layout {
        columns: table
            .optional("columns", |list| list.pair("two columns, as in [\"time\", \"speed\"] or [1, 3]", column))?,
        decimal: table.optional("decimal", |mark| mark.choice(&DECIMAL_MARKS))?,
    };
    let file = table.required("file")?;
    let path = file.path(folder)?;
    let rows = world.on_root(|| {
        let bytes = crate::text::read_bytes(&path, MAX_FILE_BYTES).map_err(|error| file.error(error))?;
        layout.read(bytes).map_err(|cause| Error::Input(format!("{}: {}{cause}", value.origin(), path.display())))
    })?;
    let (first, last) = (rows[0], rows[rows.len() - 1]);
    let [low, high] = [f64::min, f64::max].map(|pick| rows.iter().map(|row| row[1]).fold(first[1], pick));
    if periodic && (last[1] - first[1]).abs() > LARGEST_GAP * (high - low) {
        notices.push(value.remark(format!(
            "it repeats from {} to {}, where it jumps from {} back to {}; end it with a row one whole \
             period after its first",
            first[0], last[0], last[1], first[1]
        )));
    }
    let lookup = if is_cubic == Some(true) { Lookup::cubic(rows, periodic) } else { Lookup::new(rows, periodic) };
    let [least, most] = lookup.extremes();
    if (low - least).max(most - high) > LARGEST_OVERSHOOT * (high - low) {
        notices.push(value.remark(format!(
            "its spline swings from {least:.4} to {most:.4}, and its rows only from {low} to {high}; add rows where it \
             bends sharply, or set interpolation = \"linear\""
        )));
    }
    Ok(lookup)
}

fn column(value: &Value) -> Result<Column> {
    match value.content() {
        Content::Integer(_) => Ok(Column::Index(value.integer(1..=100_000)? - 1)),
        _ => value.name().map(Column::Heading),
    }
}

/// A notice for each table of time that does not last the whole run.
pub(super) fn outrun(constants: &Constants, fields: &[&Formula], end: f64) -> Vec<String> {
    let notice = |(name, table): (&String, &Arc<Lookup>)| {
        let [first, last] = table.limits().filter(|&[first, last]| first > 1e-9 * end || last < (1.0 - 1e-9) * end)?;
        let origin = fields.iter().find(|formula| formula.reads_at_time(table))?.origin();
        Some(format!(
            "{origin}: the table `{name}` covers t = {first} to {last}, but the run 0 to {end}, so its end values are \
             held. Extend it, make it periodic, or say so with {name}(max({first}, min(t, {last})))"
        ))
    };
    constants.tables.iter().filter_map(notice).collect()
}
