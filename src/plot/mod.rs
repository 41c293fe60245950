//! Pictures and a self-contained HTML report of a finished or running job.
//!
//! | Job | Modules |
//! |---|---|
//! | read the result folder | `snapshot`, `slice`, `table` |
//! | turn polynomials into pixels and lines | `window`, `raster`, `streamlines`, `close_up`, `camera`, `scene` |
//! | draw | `canvas`, `colour`, `axis`, `map`, `chart` |
//! | choose what to show | `walls`, `fields`, `curves`, `accuracy`, `report` |

mod accuracy;
mod axis;
mod camera;
mod canvas;
mod chart;
mod close_up;
mod colour;
mod curves;
mod fields;
mod map;
mod raster;
mod report;
mod scene;
mod slice;
mod snapshot;
mod streamlines;
mod table;
#[cfg(test)]
mod tests;
mod walls;
mod window;

use crate::error::{Error, Result};
use crate::output::unreadable;
use serde_json::Value;
use snapshot::Snapshot;
use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf};

/// A position `[x, y]`: in the flow, in the reference triangle or in pixels.
type Point = [f64; 2];

const AXES: [&str; 3] = ["x", "y", "z"];

struct Picture {
    /// The file name without its extension.
    name: String,
    caption: String,
    png: Vec<u8>,
}

/// Writes `plots/*.png` and `report.html` into a result folder and returns their paths.
///
/// Whatever a running job has not written yet is left out. Makes no MPI call.
pub fn plot(folder: &Path) -> Result<Vec<PathBuf>> {
    let [series, history, summary] =
        ["solution.hdf.series", "history.csv", "summary.json"].map(|name| folder.join(name));
    if !(series.is_file() || history.is_file() || summary.is_file()) {
        let fault = if folder.is_dir() {
            "it holds no solution.hdf.series, history.csv or summary.json"
        } else if folder.exists() {
            "it is a file"
        } else {
            "it does not exist"
        };
        return Err(Error::Input(format!(
            "{} is not a result folder: {fault}. Give the output folder of `stagflow run`.",
            folder.display()
        )));
    }

    let mut fields = walls::pictures(folder)?;
    fields.extend(Snapshot::latest(folder)?.iter().flat_map(fields::pictures));
    let curves = curves::pictures(folder)?;
    // A running job has no summary, or is in the middle of writing it.
    let summary: Value = fs::read(summary).ok().and_then(|json| serde_json::from_slice(&json).ok()).unwrap_or_default();
    let mut goals = accuracy::pictures(&summary["accuracy"]);
    let shows_mesh = !summary["accuracy"].is_null();
    goals.extend(fields.extract_if(.., |picture| shows_mesh && picture.name.starts_with("partition")));

    let plots = folder.join("plots");
    fs::create_dir_all(&plots).map_err(|cause| unwritable(&plots, cause))?;
    let mut written = Vec::new();
    for picture in [&goals, &fields, &curves].into_iter().flatten() {
        written.push(write(plots.join(format!("{}.png", picture.name)), &picture.png)?);
    }

    let absolute = folder.canonicalize().map_err(|cause| unreadable(folder, cause))?;
    let title = absolute.file_name().unwrap_or_default().to_string_lossy();
    let html = report::html(&title, &summary, [&goals, &fields, &curves]);
    written.push(write(folder.join("report.html"), html.as_bytes())?);
    Ok(written)
}

fn write(path: PathBuf, content: &[u8]) -> Result<PathBuf> {
    fs::write(&path, content).map_err(|cause| unwritable(&path, cause))?;
    Ok(path)
}

fn unwritable(path: &Path, cause: impl Display) -> Error {
    Error::Run(format!("cannot write {}: {cause}", path.display()))
}
