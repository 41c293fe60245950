//! A table goes on only with rows that mean what its earlier ones do.

use super::is_written_alike;
use crate::case::{Case, Force};
use crate::error::{Error, Result};
use crate::mesh::{Point, Side, distance, norm, show};
use crate::output::{Header, Table};
use crate::parallel::World;
use crate::simulation::progress::Console;
use crate::space::Space;
use serde_json::{Value, json};
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use xxhash_rust::xxh3::xxh3_64_with_seed;

const HISTORY: &str = "history.csv";
/// They are recorded only if they are not the axes.
const DIRECTIONS: [&str; 2] = ["drag_direction", "lift_direction"];
const FIX: &str = "give it a new name, or move that file away";

/// How the growing tables are to be wound back to a checkpoint, or begun.
pub struct Rewind {
    world: World,
    folder: PathBuf,
    /// The name, the columns and the bytes to keep of each of the case's tables.
    own: Vec<(String, String, u64)>,
    /// The name and the bytes to keep of each that the case no longer has.
    idle: Vec<(String, u64)>,
    /// See [`Header::meanings`].
    pub meanings: Value,
}

impl Rewind {
    /// `tables` has each one's name and columns. It changes no file, and refuses a case that would spoil one.
    pub fn plan(
        (case, space): (&Case, &Space),
        folder: &Path,
        tables: Vec<(String, String)>,
        checkpoint: Option<&Header>,
        console: &mut Console,
    ) -> Result<Self> {
        let (world, mut meanings) = (space.world, meanings(case, space));
        let mut own: Vec<_> = tables.into_iter().map(|(name, columns)| (name, columns, 0)).collect();
        let mut idle = Vec::new();
        if let Some(header) = checkpoint {
            let restart = Restart { case, dimension: space.element.dimension, folder, header, meanings: &meanings };
            let recorded = || header.meanings.as_object().into_iter().flatten();
            let mut others: BTreeSet<_> = header.tables.keys().chain(recorded().map(|(name, _)| name)).collect();
            others.retain(|&other| case.time.is_some() && own.iter().all(|(name, ..)| name != other));
            let survey = || {
                let mut warnings = restart.left_behind();
                for (name, columns, keep) in &mut own {
                    *keep = restart.bytes_to_keep(name, columns, &mut warnings)?;
                }
                for name in others {
                    idle.push((name.clone(), Table::up_to(&folder.join(name), restart.limit(name))?.length));
                }
                Ok(warnings)
            };
            world.on_root(survey)?.into_iter().for_each(|warning| console.warn(warning));
            for (name, meaning) in recorded() {
                if meanings[name].is_null() {
                    meanings[name] = meaning.clone();
                }
            }
        }
        Ok(Self { world, folder: folder.into(), own, idle, meanings })
    }

    /// Carries it out. The first rank gets the case's tables.
    pub fn open(self) -> Result<Vec<(String, Table)>> {
        let open = || {
            for (name, keep) in self.idle.into_iter().filter(|&(_, keep)| keep > 0) {
                Table::open(self.folder.join(name), "", keep)?.sync()?;
            }
            let open = |(name, columns, keep): (String, String, u64)| {
                Table::open(self.folder.join(&name), &columns, keep).map(|table| (name, table))
            };
            self.own.into_iter().map(open).collect()
        };
        self.world.agree(if self.world.is_root() { open() } else { Ok(Vec::new()) })
    }
}

/// By table, the value of each key of the case that gives its rows their meaning. A probe's rows tell their own.
fn meanings(case: &Case, space: &Space) -> Value {
    let mut meanings = json!({});
    for probe in &case.probes {
        meanings[format!("probes/{}.csv", probe.name)] = json!({});
    }
    for (index, force) in case.forces.iter().enumerate() {
        meanings[format!("forces/{}.csv", force.name)] = json!({
            "boundaries": hash_of_sides(space, |side| side.patch().is_some_and(|own| space.patches[own].forces.contains(&index))),
            "reference_velocity": force.reference_velocity,
            "reference_length": force.reference_length,
            "reference_area": force.reference_area.unwrap_or(force.reference_length * force.reference_length),
            "centre": force.centre,
        });
        for (key, (direction, axis)) in DIRECTIONS.into_iter().zip(force.directions.into_iter().zip(Force::AXES)) {
            if direction != axis {
                meanings[format!("forces/{}.csv", force.name)][key] = json!(direction);
            }
        }
    }
    for (index, flux) in case.fluxes.iter().enumerate() {
        let entries = |side: Side| {
            side.patch().map(|own| &space.patches[own].fluxes).or(side.section().map(|own| &space.sections[own]))
        };
        meanings[format!("fluxes/{}.csv", flux.name)] = json!({
            "boundaries": hash_of_sides(space, |side| entries(side).is_some_and(|entries| entries.contains(&index))),
            "capacity": case.scalars.iter().map(|scalar| scalar.capacity).collect::<Vec<_>>(),
        });
    }
    meanings
}

/// It depends neither on the partition nor on the boundaries' names.
fn hash_of_sides(space: &Space, is_chosen: impl Fn(Side) -> bool) -> String {
    let sides = space
        .cells
        .iter()
        .flat_map(|cell| cell.simplex.sides.iter().zip(0_u8..).map(|(&link, side)| (link, side, cell.id)));
    let hashes = sides.filter(|&(link, ..)| is_chosen(link)).map(|(_, side, cell)| xxh3_64_with_seed(&[side], cell));
    let sums = space.world.all_gather(&hashes.fold(0, u64::wrapping_add));
    format!("{:016x}", sums.into_iter().fold(0, u64::wrapping_add))
}

/// Each `[[kind]]` of a resolved case with its name, which may be written as a number.
fn entries<'a>(case: &'a Value, kind: &str) -> impl Iterator<Item = (String, &'a Value)> + use<'a> {
    let name = |entry: &Value| entry["name"].as_str().map_or_else(|| entry["name"].to_string(), String::from);
    case[kind].as_array().into_iter().flatten().map(move |entry| (name(entry), entry))
}

/// Judges one table at a time, on the first rank.
struct Restart<'a> {
    case: &'a Case,
    dimension: usize,
    folder: &'a Path,
    header: &'a Header,
    meanings: &'a Value,
}

impl Restart<'_> {
    /// The first column's value at the checkpoint. Its record of bytes would not do for a file begun since.
    fn limit(&self, name: &str) -> f64 {
        if name == HISTORY { self.header.steps as f64 } else { self.header.time }
    }

    /// Warns of each table of a last state that the case no longer has, since nothing in it tells its time.
    fn left_behind(&self) -> Vec<String> {
        let of_steady: &[&str] = if self.case.time.is_none() { &["probes", "forces", "fluxes"] } else { &[] };
        let mut warnings = Vec::new();
        for kind in ["lines", "surfaces"].iter().chain(of_steady) {
            for (name, _) in entries(&self.header.case, kind) {
                let path = self.folder.join(format!("{kind}/{name}.csv"));
                if path.exists() && entries(&self.case.resolved, kind).all(|(own, _)| own != name) {
                    warnings.push(format!("{} is no longer in the case, and keeps an earlier state", path.display()));
                }
            }
        }
        warnings
    }

    fn bytes_to_keep(&self, name: &str, columns: &str, warnings: &mut Vec<String>) -> Result<u64> {
        // These hold only a steady run's final state.
        if self.case.time.is_none() && name != HISTORY {
            return Ok(0);
        }
        let (path, limit) = (self.folder.join(name), self.limit(name));
        let (kept, table, file) = (Table::up_to(&path, limit)?, path.display(), self.case.path.display());
        let key = if name == HISTORY { "step" } else { "t" };
        let Some(last) = kept.last_rows.first().map(|row| row[0]) else {
            if self.header.tables.get(name).is_some_and(|&length| length > columns.len() as u64 + 1) {
                warnings.push(format!("{table} has none of its rows up to {key} = {limit}, and begins anew"));
            }
            return Ok(0);
        };
        // Earlier versions wrote fewer columns of fluxes.
        if kept.header != columns && !(name.starts_with("fluxes/") && columns.starts_with(&format!("{},", kept.header)))
        {
            return Err(Error::Input(format!(
                "{file}: {table} has the columns {}, but this case gives {columns}: restore {}, or move that file away",
                kept.header,
                if name == HISTORY { "fluid.mean_velocity as it was" } else { "the case" }
            )));
        }
        if let Some((kind, entry)) = name.strip_suffix(".csv").and_then(|stem| stem.split_once('/')) {
            if let Some(change) = self.moved_point(kind, entry, &kept.last_rows).or_else(|| self.changed_key(name)) {
                return Err(Error::Input(format!(
                    "{file}: `{entry}` of [[{kind}]] does not fit the rows of {table}, {change}: restore it, {FIX}"
                )));
            }
            if let Some(key) = self.reworded_key(name, kind, entry) {
                warnings.push(format!(
                    "{file}: `{key}` of `{entry}` in [[{kind}]] is written otherwise than in the checkpoint, which is too old to tell more: if its value has changed, the rows of {table} change their meaning at t = {limit}"
                ));
            }
        }
        if last < limit {
            warnings.push(format!("{table} has a gap, from {key} = {last} to {limit}"));
        }
        Ok(kept.length)
    }

    fn moved_point(&self, kind: &str, entry: &str, rows: &[Vec<f64>]) -> Option<String> {
        let points = &self.case.probes.iter().find(|probe| kind == "probes" && probe.name == entry)?.points;
        if rows.len() != points.len() {
            return Some(format!("whose number of points is {}, not {}", rows.len(), points.len()));
        }
        let point_of = |row: &Vec<f64>| -> Point {
            std::array::from_fn(|axis| row.get(axis + 1).filter(|_| axis < self.dimension).copied().unwrap_or(0.0))
        };
        let (old, &new) =
            rows.iter().map(point_of).zip(points).find(|&(old, &new)| distance(old, new) > 1e-12 * norm(new))?;
        Some(format!("which have the point {} for {}", show(old, self.dimension), show(new, self.dimension)))
    }

    fn changed_key(&self, name: &str) -> Option<String> {
        let recorded = self.header.meanings[name].as_object()?;
        if let Some(key) =
            DIRECTIONS.iter().find(|&&key| !recorded.contains_key(key) && !self.meanings[name][key].is_null())
        {
            return Some(format!("which have no {key}"));
        }
        let (key, old) = recorded.iter().find(|&(key, old)| *old != self.meanings[name][key])?;
        Some(if old.is_string() { format!("which are of other {key}") } else { format!("which have {key} = {old}") })
    }

    /// For a checkpoint that has no meanings.
    fn reworded_key(&self, name: &str, kind: &str, entry: &str) -> Option<&String> {
        let [old_case, case] = [&self.header.case, &self.case.resolved];
        let [old, new] = [old_case, case].map(|case| Some(entries(case, kind).find(|(name, _)| name == entry)?.1));
        let (old, new) = old.zip(new).filter(|_| self.header.meanings.is_null())?;
        self.meanings[name].as_object()?.keys().find(|&key| !is_written_alike([old_case, &old[key]], [case, &new[key]]))
    }
}
