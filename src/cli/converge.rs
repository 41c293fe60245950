//! `stagflow converge`: one case at several resolutions, with the observed orders.

use super::arguments::ConvergeArguments;
use super::print;
use crate::error::{Error, Result};
use crate::mesh::words;
use crate::output::Existing;
use crate::parallel::World;
use crate::simulation::{self, Limits, Options};
use serde_json::{Value, json};
use std::ffi::OsString;

struct Row {
    degree: usize,
    /// What the cells are called, and their number.
    kind: &'static str,
    cells: u64,
    steps: u64,
    step: Option<f64>,
    /// For each field: its error, and the order since the last row.
    errors: Vec<[Option<f64>; 2]>,
    seconds: f64,
}

impl Row {
    fn to_json(&self, fields: &[&str]) -> Value {
        let mut row = json!({"degree": self.degree, self.kind: self.cells, "steps": self.steps, "step": self.step});
        for (field, [error, order]) in fields.iter().zip(&self.errors) {
            row[format!("{field}_l2")] = json!(error);
            row[format!("{field}_order")] = json!(order);
        }
        row["seconds"] = json!(self.seconds);
        row
    }

    fn line(&self) -> String {
        let pair = |[error, order]: &[Option<f64>; 2]| {
            let error = error.map_or("-".into(), |error| format!("{error:.4e}"));
            format!("{error:>16}{:>7}", order.map_or("-".into(), |order| format!("{order:.2}")))
        };
        let errors: String = self.errors.iter().map(pair).collect();
        format!("{:>6}{:>11}{:>9}{errors}{:>10.3}", self.degree, self.cells, self.steps, self.seconds)
    }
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
    series.iter_mut().flatten().for_each(|case| (case.error_limit, case.goals) = (f64::INFINITY, Vec::new()));
    let first = &series[0][0];
    if !first.has_exact_solution() {
        return Err(Error::Input(format!(
            "{}: add an [exact] table with the velocity or the pressure, or a scalar's `exact`, to measure errors against",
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
    let options = Options {
        output: output.into(),
        existing: Existing::Overwrite,
        limits: Limits::default(),
        quiet: true,
        progress_every: None,
    };
    let show = |line: String| (world.is_root() && !arguments.json).then(|| print(line));
    let scalars = first.scalars.iter().filter(|scalar| scalar.exact.is_some()).map(|scalar| scalar.name.as_str());
    let fields: Vec<&str> = ["velocity", "pressure"].into_iter().chain(scalars).collect();
    let headings: String = fields.iter().map(|field| format!("  {field:>8} error  order")).collect();
    let mut rows: Vec<Row> = Vec::new();
    for (level, case) in series.iter().flat_map(|cases| cases.iter().enumerate()) {
        let outcome = simulation::run(world, case, &options)?;
        let kind = words(outcome.dimension).cells;
        if rows.is_empty() {
            show(format!("degree{kind:>11}    steps{headings}   seconds"));
        }
        let step = case.time.map(|_| outcome.time / outcome.steps as f64);
        let before = rows.last().filter(|_| level > 0);
        // Against the mesh size if the mesh changed, else against the step.
        let refinement = before.and_then(|before| match before.cells == outcome.cells {
            true => Some(before.step? / step?),
            false => Some((outcome.cells as f64 / before.cells as f64).powf((outcome.dimension as f64).recip())),
        });
        let order = |old: Option<f64>, new: Option<f64>| Some((old? / new?).ln() / refinement?.ln());
        let errors = fields.iter().map(|field| outcome.errors.of(field)).enumerate();
        let errors = errors.map(|(index, new)| [new, order(before.and_then(|before| before.errors[index][0]), new)]);
        let row = Row {
            degree: case.method.degree,
            kind,
            cells: outcome.cells,
            steps: outcome.steps,
            step,
            errors: errors.collect(),
            seconds: outcome.seconds,
        };
        show(row.line());
        rows.push(row);
    }
    if world.is_root() && arguments.json {
        print(format_args!("{:#}", Value::from_iter(rows.iter().map(|row| row.to_json(&fields)))));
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
    meshes.extend(arguments.tetrahedra.iter().map(|count| format!("mesh.box.tetrahedra={count}")));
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
