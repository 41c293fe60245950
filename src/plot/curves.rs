//! The charts of the CSV files: forces, fluxes, probes, lines, surfaces and the history.

use super::axis::number;
use super::canvas::Canvas;
use super::chart::{Chart, Curve, Panel, Scale, Style};
use super::table::Columns;
use super::window::Interval;
use super::{Picture, unreadable};
use crate::error::Result;
use crate::mesh::distance;
use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

/// Draws a file under a title; `None` if it has no values yet.
type Draw = fn(&Columns, String) -> Option<Canvas>;

pub fn pictures(folder: &Path) -> Result<Vec<Picture>> {
    let monitors: [(&str, &str, Draw); 5] = [
        ("forces", "Force coefficients", forces),
        ("fluxes", "Flux", fluxes),
        ("probes", "Probes", probes),
        ("lines", "Line", line),
        ("surfaces", "Surface", surface),
    ];
    let mut pictures = Vec::new();
    let mut add = |path: &Path, name, caption: String, draw: Draw| -> Result<()> {
        let canvas = draw(&Columns::read(path)?, caption.clone());
        pictures.extend(canvas.map(|canvas| Picture { name, caption, png: canvas.to_png() }));
        Ok(())
    };
    for (kind, title, draw) in monitors {
        for path in csv_files(&folder.join(kind))? {
            let name = path.file_stem().unwrap_or_default().to_string_lossy();
            add(&path, format!("{kind}_{name}"), format!("{title}: {name}"), draw)?;
        }
    }
    let path = folder.join("history.csv");
    if path.is_file() {
        add(&path, "history".into(), "History of the run".into(), history)?;
    }
    Ok(pictures)
}

fn csv_files(folder: &Path) -> Result<Vec<PathBuf>> {
    if !folder.is_dir() {
        return Ok(Vec::new());
    }
    let entries = fs::read_dir(folder).map_err(|cause| unreadable(folder, cause))?;
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    paths.retain(|path| path.is_file() && path.extension().is_some_and(|extension| extension == "csv"));
    paths.sort();
    Ok(paths)
}

/// A panel's label, scale and values.
type Series<'a> = (&'a str, Scale, &'a [f64]);

/// A chart with one curve in each panel.
fn simple<'a>(
    title: String,
    (x_label, x): (&'a str, &'a [f64]),
    style: Style,
    panels: impl IntoIterator<Item = Series<'a>>,
) -> Option<Canvas> {
    let panels = panels.into_iter().map(|(label, scale, y)| Panel { label, scale, curves: vec![Curve { x, y }] });
    Chart { title, x_label, style, legend: Vec::new(), panels: panels.collect() }.draw()
}

/// A panel for each column after this one.
fn rest<'a>(columns: &'a Columns, last: &'a str, scale: Scale) -> impl Iterator<Item = Series<'a>> {
    columns.after(last).map(move |(heading, values)| (heading, scale, values))
}

fn history(columns: &Columns, title: String) -> Option<Canvas> {
    let names =
        ["step", "t", "dt", "kinetic_energy", "change", "divergence", "pressure_iterations", "viscous_iterations"];
    let [step, t, dt, energy, change, divergence, pressure, viscous] = columns.get(names);
    // The iterations of a steady solve all have the same time.
    let along = if t.first() == t.last() { ("step", step) } else { ("t", t) };
    let panels = [
        ("kinetic energy", Scale::Linear, energy),
        ("max |dv/dt|", Scale::Logarithmic, change),
        ("time step", Scale::Linear, dt),
        ("divergence", Scale::Logarithmic, divergence),
        ("pressure iterations", Scale::Count, pressure),
        ("viscous iterations", Scale::Count, viscous),
    ];
    simple(title, along, Style::Lines, panels.into_iter().chain(rest(columns, "change", Scale::Linear)))
}

fn forces(columns: &Columns, title: String) -> Option<Canvas> {
    let [t, cd, cl, cm] = columns.get(["t", "cd", "cl", "cm"]);
    let panels = [("drag, cd", cd), ("lift, cl", cl), ("moment, cm", cm)];
    simple(title, ("t", t), Style::Lines, panels.map(|(label, y)| (label, Scale::AfterStart, y)))
}

fn fluxes(columns: &Columns, title: String) -> Option<Canvas> {
    let [t, volume, pressure] = columns.get(["t", "volume", "mean_pressure"]);
    let panels = [("volume flux, outward", Scale::Linear, volume), ("mean pressure", Scale::AfterStart, pressure)];
    simple(title, ("t", t), Style::Lines, panels.into_iter().chain(rest(columns, "mean_pressure", Scale::AfterStart)))
}

/// The coordinate columns that a file has.
struct Places<'a>(Vec<(&'static str, &'a [f64])>);

impl<'a> Places<'a> {
    fn new(columns: &'a Columns) -> Self {
        let names = ["x", "y", "z"];
        let mut all: Vec<_> = names.into_iter().zip(columns.get(names)).collect();
        all.truncate(if columns.after("y").next().is_some_and(|(name, _)| name == "z") { 3 } else { 2 });
        Self(all)
    }

    fn last_name(&self) -> &'static str {
        self.0[self.0.len() - 1].0
    }

    fn point(&self, row: usize) -> [f64; 3] {
        std::array::from_fn(|axis| self.0.get(axis).map_or(0.0, |(_, values)| values[row]))
    }

    fn show(&self, row: usize) -> String {
        format!("({})", self.0.iter().map(|(_, values)| number(values[row], 5)).collect::<Vec<_>>().join(", "))
    }

    /// x, unless the points spread clearly further along another axis.
    fn longest(&self) -> (&'static str, &'a [f64]) {
        let spread = |values: &[f64]| Interval::spanning(values.iter().copied()).map_or(0.0, Interval::length);
        self.0.iter().fold(self.0[0], |best, &other| if spread(other.1) > 1.5 * spread(best.1) { other } else { best })
    }
}

fn probes(columns: &Columns, title: String) -> Option<Canvas> {
    let ([t], places) = (columns.get(["t"]), Places::new(columns));
    if t.len() > 1 && t.first() == t.last() {
        return simple(title, places.longest(), Style::Dots, rest(columns, places.last_name(), Scale::Linear));
    }

    let (mut index_of_point, mut legend, mut rows_of_point) = (HashMap::new(), Vec::new(), Vec::new());
    for row in 0..t.len() {
        let index = *index_of_point.entry(places.point(row).map(f64::to_bits)).or_insert_with(|| {
            legend.push(places.show(row));
            rows_of_point.push(Vec::new());
            rows_of_point.len() - 1
        });
        rows_of_point[index].push(row);
    }
    let by_point = |column: &[f64]| -> Vec<Vec<f64>> {
        rows_of_point.iter().map(|rows| rows.iter().map(|&row| column[row]).collect()).collect()
    };
    let times = by_point(t);
    let signals: Vec<_> = columns.after(places.last_name()).map(|(label, column)| (label, by_point(column))).collect();
    let panels = signals.iter().map(|(label, signals)| Panel {
        label,
        scale: if *label == "p" { Scale::AfterStart } else { Scale::Linear },
        curves: times.iter().zip(signals).map(|(x, y)| Curve { x, y }).collect(),
    });
    Chart { title, x_label: "t", style: Style::Lines, legend, panels: panels.collect() }.draw()
}

fn line(columns: &Columns, title: String) -> Option<Canvas> {
    let places = Places::new(columns);
    let longest @ (_, values) = places.longest();
    let last = values.len().checked_sub(1)?;
    let title = format!("{title}, from {} to {}", places.show(0), places.show(last));
    let arc: Vec<f64> = (0..=last).map(|row| distance(places.point(row), places.point(0))).collect();
    let along_an_axis = (values[last] - values[0]).abs() >= (1.0 - 1e-12) * arc[last];
    let along = if along_an_axis { longest } else { ("distance along the line", &arc[..]) };
    simple(title, along, Style::Lines, rest(columns, places.last_name(), Scale::Linear))
}

fn surface(columns: &Columns, title: String) -> Option<Canvas> {
    let ([nx, ny, p], (x_label, along)) = (columns.get(["nx", "ny", "p"]), Places::new(columns).longest());
    // The two sides of a body overlap on this axis; the normal tells them apart.
    let (normal_label, normal) = if x_label == "x" { ("ny", ny) } else { ("nx", nx) };
    let by_side = |values: &[f64]| {
        [false, true].map(|negative| -> Vec<f64> {
            let rows = values.iter().zip(normal);
            rows.map(|(&value, &normal)| if (normal < 0.0) == negative { value } else { f64::NAN }).collect()
        })
    };
    // In the plane `area` can only be a scalar.
    let is_weight = |label: &str| label == "area" && Places::new(columns).last_name() == "z";
    let series = [("pressure", p)].into_iter().chain(columns.after("p").filter(|(label, _)| !is_weight(label)));
    let series: Vec<_> = series.map(|(label, values)| (label, by_side(values))).collect();
    let panels = series.iter().map(|(label, sides)| Panel {
        label,
        scale: Scale::Linear,
        curves: sides.iter().map(|y| Curve { x: along, y }).collect(),
    });
    let legend = ["≥", "<"].map(|relation| format!("side with {normal_label} {relation} 0")).into();
    Chart { title, x_label, style: Style::Dots, legend, panels: panels.collect() }.draw()
}
