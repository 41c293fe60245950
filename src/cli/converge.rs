//! `stagflow converge`: one case at several resolutions, with the observed orders.

use super::arguments::ConvergeArguments;
use super::print;
use crate::error::{Error, Result};
use crate::output::Existing;
use crate::parallel::World;
use crate::simulation::{self, Limits, Options};
use serde::Serialize;
use std::ffi::OsString;

#[derive(Serialize)]
struct Row {
    degree: usize,
    triangles: u64,
    steps: u64,
    step: Option<f64>,
    velocity_l2: Option<f64>,
    velocity_order: Option<f64>,
    pressure_l2: Option<f64>,
    pressure_order: Option<f64>,
    seconds: f64,
}

pub fn converge(world: World, arguments: &ConvergeArguments) -> Result<()> {
    let levels = levels(arguments)?;
    let degrees: Vec<Vec<String>> =
        arguments.degrees.iter().map(|degree| vec![format!("method.degree={degree}")]).collect();
    // All cases are checked before the first is run.
    let mut series = Vec::new();
    for degree in if degrees.is_empty() { vec![Vec::new()] } else { degrees } {
        series.push(
            levels
                .iter()
                .map(|level| arguments.case.load(world, &[&degree[..], level].concat()))
                .collect::<Result<Vec<_>>>()?,
        );
    }
    // A study is meant to include coarse meshes, and measures their errors itself.
    series.iter_mut().flatten().for_each(|case| case.error_limit = f64::INFINITY);
    let first = &series[0][0];
    if first.exact.velocity.is_none() && first.exact.pressure.is_none() {
        return Err(Error::Input(format!(
            "{}: add an [exact] table with the velocity or the pressure to measure errors against",
            first.path.display()
        )));
    }
    // The current folder is the likeliest to be shared by all ranks.
    let mut scratch = None;
    let output: OsString = world.on_root(|| {
        let folder = tempfile::tempdir_in(".").or_else(|_| tempfile::tempdir());
        Ok(scratch
            .insert(folder.map_err(|error| Error::Run(format!("cannot create a scratch folder: {error}")))?)
            .path()
            .into())
    })?;
    let options =
        Options { output: output.into(), existing: Existing::Overwrite, limits: Limits::default(), quiet: true };
    let show = |line: String| (world.is_root() && !arguments.json).then(|| print(line));
    show("degree  triangles    steps  velocity error  order  pressure error  order   seconds".into());
    let mut rows: Vec<Row> = Vec::new();
    for (level, case) in series.iter().flat_map(|cases| cases.iter().enumerate()) {
        let outcome = simulation::run(world, case, &options)?;
        let (step, errors) = (case.time.map(|_| outcome.time / outcome.steps as f64), outcome.errors);
        let before = rows.last().filter(|_| level > 0);
        // Against the mesh size if the mesh changed, else against the step.
        let refinement = before.and_then(|before| match before.triangles == outcome.triangles {
            true => Some(before.step? / step?),
            false => Some((outcome.triangles as f64 / before.triangles as f64).sqrt()),
        });
        let order = |old: Option<f64>, new: Option<f64>| Some((old? / new?).ln() / refinement?.ln());
        let row = Row {
            degree: case.method.degree,
            triangles: outcome.triangles,
            steps: outcome.steps,
            step,
            velocity_l2: errors.velocity_l2,
            velocity_order: order(before.and_then(|before| before.velocity_l2), errors.velocity_l2),
            pressure_l2: errors.pressure_l2,
            pressure_order: order(before.and_then(|before| before.pressure_l2), errors.pressure_l2),
            seconds: outcome.seconds,
        };
        let pair = |error: Option<f64>, order: Option<f64>| {
            format!(
                "{:>16}{:>7}",
                error.map_or("-".into(), |error| format!("{error:.4e}")),
                order.map_or("-".into(), |order| format!("{order:.2}"))
            )
        };
        let (velocity, pressure) =
            (pair(row.velocity_l2, row.velocity_order), pair(row.pressure_l2, row.pressure_order));
        show(format!(
            "{:>6}{:>11}{:>9}{velocity}{pressure}{:>10.3}",
            row.degree, row.triangles, row.steps, row.seconds
        ));
        rows.push(row);
    }
    if world.is_root() && arguments.json {
        print(format_args!("{:#}", serde_json::json!(rows)));
    }
    Ok(())
}

/// The overrides of each run of one series.
fn levels(arguments: &ConvergeArguments) -> Result<Vec<Vec<String>>> {
    let file = |path: &std::path::PathBuf| {
        let absolute = std::path::absolute(path).unwrap_or_else(|_| path.clone());
        format!("mesh.file={}", toml::Value::from(absolute.to_string_lossy().as_ref()))
    };
    let mut meshes: Vec<String> = arguments.meshes.iter().map(file).collect();
    meshes.extend(arguments.triangles.iter().map(|count| format!("mesh.rectangle.triangles={count}")));
    let nothing_varies =
        meshes.is_empty() && arguments.refine.is_empty() && arguments.steps.is_empty() && arguments.degrees.is_empty();
    meshes.extend(
        if nothing_varies { &[0, 1, 2] } else { &arguments.refine[..] }
            .iter()
            .map(|level| format!("mesh.refine={level}")),
    );
    let steps: Vec<String> = arguments.steps.iter().map(|step| format!("time.step={step:e}")).collect();
    if meshes.len() > 1 && steps.len() > 1 && meshes.len() != steps.len() {
        return Err(Error::Input(format!(
            "there are {} meshes but {} steps: give one step, or one for each mesh",
            meshes.len(),
            steps.len()
        )));
    }
    let level =
        |index: usize| [&meshes, &steps].iter().filter_map(|list| list.get(index).or(list.first())).cloned().collect();
    Ok((0..meshes.len().max(steps.len()).max(1)).map(level).collect())
}
