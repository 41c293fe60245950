//! `stagflow sample`: a stored result at the points of a file, as a table like a probe's.

use super::arguments::SampleArguments;
use crate::case::names::{MEAN, PRESSURE, PROBES, RMS, VELOCITY, VORTICITY};
use crate::error::{Error, Result};
use crate::mesh::show;
use crate::output::{Field, Located, SavedSnapshot, Table};
use crate::sheet::{Points, read_points};
use crate::text::read_bytes;
use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::Path;

const MAX_FILE_BYTES: u64 = 1 << 30;
/// Times that agree to this share of the last one are the same.
const SAME_TIME: f64 = 1e-9;

pub fn sample(arguments: &SampleArguments) -> Result<()> {
    let SampleArguments { folder, points: file, time, all, output } = arguments;
    let (name, time) = snapshot_at(folder, *time)?;
    let snapshot = SavedSnapshot::open(&folder.join(name))?;
    let dimension = snapshot.basis.dimension;
    let Points { points, unused } = read_points(read_bytes(file, MAX_FILE_BYTES)?, dimension)
        .map_err(|cause| Error::Input(format!("{}{cause}", file.display())))?;
    let existing = output.as_ref().and_then(|output| fs::canonicalize(output).ok());
    if existing.is_some() && existing == fs::canonicalize(file).ok() {
        return Err(Error::Input(format!("--output would replace {}; choose another file", file.display())));
    }
    if !unused.is_empty() {
        warn(format!(
            "{}: these columns are left out, and the rows keep their order: {}",
            file.display(),
            unused.join(", ")
        ));
    }

    let fields = fields(folder, &snapshot, *all)?;
    let located = Located::new(&snapshot, &points)?;
    let values = fields.iter().map(|field| located.values(field)).collect::<Result<Vec<_>>>()?;
    let mut outside = points.iter().zip(&values[0]).filter(|(_, velocity)| velocity[0].is_nan());
    if let Some((&first, _)) = outside.next() {
        let (count, total, first) = (1 + outside.count(), points.len(), show(first, dimension));
        warn(format!("{count} of {total} points are outside the mesh, and have no values; the first is {first}"));
    }

    let write = |target: &mut dyn Write| {
        let (mut target, mut line) = (BufWriter::new(target), String::new());
        writeln!(target, "{}", header(dimension, &fields))?;
        for (index, point) in points.iter().enumerate() {
            let cells = fields.iter().zip(&values).flat_map(|(field, values)| &values[index][..field.components]);
            line.clear();
            Table::format_row(&mut line, [&time].into_iter().chain(&point[..dimension]).chain(cells).copied());
            target.write_all(line.as_bytes())?;
        }
        target.flush()
    };
    let (written, name) = match output {
        Some(path) => (File::create(path).and_then(|mut file| write(&mut file)), path.display().to_string()),
        None => (write(&mut io::stdout()), "the table".into()),
    };
    match written {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(Error::Run(format!("cannot write {name}: {error}"))),
        _ => Ok(()),
    }
}

fn warn(warning: String) {
    let _ = writeln!(io::stderr(), "warning: {warning}");
}

/// Its name and its time.
fn snapshot_at(folder: &Path, time: Option<f64>) -> Result<(String, f64)> {
    let (series, folder) = (SavedSnapshot::series(folder)?, folder.display());
    let Some(&(_, last)) = series.last() else {
        return Err(Error::Input(format!("{folder} has no snapshot; give the result folder of a run that wrote one")));
    };
    let wanted = time.unwrap_or(last);
    let gap = |(_, time): &(String, f64)| (time - wanted).abs();
    let nearest = series.into_iter().min_by(|a, b| gap(a).total_cmp(&gap(b))).expect("there is a last one");
    if gap(&nearest) <= SAME_TIME * last {
        return Ok(nearest);
    }
    let nearest = nearest.1;
    Err(Error::Input(format!("{folder} has no snapshot at t = {wanted}; the nearest is at {nearest}")))
}

/// The velocity and the pressure come first.
fn fields(folder: &Path, snapshot: &SavedSnapshot, is_all: bool) -> Result<Vec<Field>> {
    let mut scalars = snapshot.scalars()?;
    scalars.retain(|name| !name.ends_with(MEAN) && !name.ends_with(RMS) || !has_base(snapshot, name));
    // A snapshot has them by name, and a probe's table in the order of the case.
    let summary = fs::read(folder.join("summary.json")).ok().and_then(|json| serde_json::from_slice(&json).ok());
    let summary: serde_json::Value = summary.unwrap_or_default();
    let order = summary["case"]["scalar"].as_object();
    scalars.sort_by_key(|name| order.and_then(|order| order.keys().position(|key| key == name)));
    let mut names = [vec![VELOCITY.into(), PRESSURE.into()], scalars].concat();
    if is_all {
        let averages = [MEAN, RMS].map(|suffix| names.iter().map(|name| format!("{name}{suffix}")).collect::<Vec<_>>());
        let more = [VORTICITY.into()].into_iter().chain(averages.concat());
        names.extend(more.filter(|name| snapshot.has(&format!("PointData/{name}"))));
    }
    Ok(names.iter().map(|name| Field::new(name, snapshot.basis.dimension)).collect())
}

/// Whether the array is there too without its last suffix.
fn has_base(snapshot: &SavedSnapshot, name: &str) -> bool {
    name.rsplit_once('_').is_some_and(|(base, _)| snapshot.has(&format!("PointData/{base}")))
}

fn header(dimension: usize, fields: &[Field]) -> String {
    let columns = fields[2..].iter().flat_map(|Field { name, components, .. }| {
        let suffixes = if *components == 1 { &[""] } else { &["_x", "_y", "_z"][..*components] };
        suffixes.iter().map(move |suffix| format!(",{name}{suffix}"))
    });
    PROBES.header(dimension, &[]) + &columns.collect::<String>()
}
