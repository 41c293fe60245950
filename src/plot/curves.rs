//! The charts of the CSV files: forces, fluxes, probes, lines, surfaces and the history.

use super::axis::number;
use super::canvas::Canvas;
use super::chart::{Chart, Curve, Panel, Scale, Style};
use super::table::read_columns;
use super::window::{bounds, distance};
use super::{Picture, unreadable};
use crate::error::Result;
use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

/// Draws a file under a title; `None` if it has no values yet.
type Draw = fn(&Path, String) -> Result<Option<Canvas>>;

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
        let canvas = draw(path, caption.clone())?;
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

/// A chart with one curve in each panel.
fn simple(title: String, x_label: &str, x: &[f64], style: Style, panels: &[(&str, Scale, &[f64])]) -> Option<Canvas> {
    let panels = panels.iter().map(|&(label, scale, y)| Panel { label, scale, curves: vec![Curve { x, y }] });
    Chart { title, x_label, style, legend: Vec::new(), panels: panels.collect() }.draw()
}

fn history(path: &Path, title: String) -> Result<Option<Canvas>> {
    let names =
        ["step", "t", "dt", "kinetic_energy", "change", "divergence", "pressure_iterations", "viscous_iterations"];
    let [step, t, dt, energy, change, divergence, pressure, viscous] = read_columns(path, names)?;
    // The iterations of a steady solve all have the same time.
    let (x_label, x) = if t.first() == t.last() { ("step", &step) } else { ("t", &t) };
    let panels: [(_, _, &[f64]); 6] = [
        ("kinetic energy", Scale::Linear, &energy),
        ("max |dv/dt|", Scale::Logarithmic, &change),
        ("time step", Scale::Linear, &dt),
        ("divergence", Scale::Logarithmic, &divergence),
        ("pressure iterations", Scale::Count, &pressure),
        ("viscous iterations", Scale::Count, &viscous),
    ];
    Ok(simple(title, x_label, x, Style::Lines, &panels))
}

fn forces(path: &Path, title: String) -> Result<Option<Canvas>> {
    let [t, cd, cl, cm] = read_columns(path, ["t", "cd", "cl", "cm"])?;
    let panels = [("drag, cd", &cd), ("lift, cl", &cl), ("moment, cm", &cm)];
    Ok(simple(title, "t", &t, Style::Lines, &panels.map(|(label, y)| (label, Scale::AfterStart, &y[..]))))
}

fn fluxes(path: &Path, title: String) -> Result<Option<Canvas>> {
    let [t, volume, pressure] = read_columns(path, ["t", "volume", "mean_pressure"])?;
    let panels =
        [("volume flux, outward", Scale::Linear, &volume[..]), ("mean pressure", Scale::AfterStart, &pressure)];
    Ok(simple(title, "t", &t, Style::Lines, &panels))
}

fn probes(path: &Path, title: String) -> Result<Option<Canvas>> {
    let [t, x, y, u, v, p] = read_columns(path, ["t", "x", "y", "u", "v", "p"])?;
    if t.len() > 1 && t.first() == t.last() {
        let (x_label, along) = longer_coordinate(&x, &y);
        return Ok(simple(title, x_label, along, Style::Dots, &flow_panels([&u, &v, &p])));
    }

    let mut index_of_point = HashMap::new();
    let mut legend = Vec::new();
    let mut signals: Vec<[Vec<f64>; 4]> = Vec::new();
    for row in 0..t.len() {
        let index = *index_of_point.entry([x[row], y[row]].map(f64::to_bits)).or_insert_with(|| {
            legend.push(format!("({}, {})", number(x[row], 5), number(y[row], 5)));
            signals.push(Default::default());
            signals.len() - 1
        });
        signals[index].iter_mut().zip([&t, &u, &v, &p]).for_each(|(signal, column)| signal.push(column[row]));
    }
    let panels = [(1, "u", Scale::Linear), (2, "v", Scale::Linear), (3, "p", Scale::AfterStart)];
    let panels = panels.map(|(column, label, scale)| {
        let curves = signals.iter().map(|signal| Curve { x: &signal[0], y: &signal[column] });
        Panel { label, scale, curves: curves.collect() }
    });
    Ok(Chart { title, x_label: "t", style: Style::Lines, legend, panels: panels.into() }.draw())
}

fn line(path: &Path, title: String) -> Result<Option<Canvas>> {
    let [x, y, u, v, p] = read_columns(path, ["x", "y", "u", "v", "p"])?;
    let Some(last) = x.len().checked_sub(1) else { return Ok(None) };
    let [from, to] = [0, last].map(|row| format!("({}, {})", number(x[row], 5), number(y[row], 5)));
    let title = format!("{title}, from {from} to {to}");
    let arc: Vec<f64> = x.iter().zip(&y).map(|(&a, &b)| distance([a, b], [x[0], y[0]])).collect();
    let along_an_axis = (x[last] - x[0]).abs().min((y[last] - y[0]).abs()) <= 1e-9 * arc[last];
    let (x_label, along) =
        if along_an_axis { longer_coordinate(&x, &y) } else { ("distance along the line", &arc[..]) };
    Ok(simple(title, x_label, along, Style::Lines, &flow_panels([&u, &v, &p])))
}

fn surface(path: &Path, title: String) -> Result<Option<Canvas>> {
    let [x, y, nx, ny, p, shear] = read_columns(path, ["x", "y", "nx", "ny", "p", "shear"])?;
    let (x_label, along) = longer_coordinate(&x, &y);
    // The two sides of a body overlap on this axis; the normal tells them apart.
    let (normal_label, normal) = if x_label == "x" { ("ny", &ny) } else { ("nx", &nx) };
    let sides = [&p, &shear].map(|values| {
        [false, true].map(|negative| -> Vec<f64> {
            let rows = values.iter().zip(normal);
            rows.map(|(&value, &normal)| if (normal < 0.0) == negative { value } else { f64::NAN }).collect()
        })
    });
    let panels = ["pressure", "wall shear"].into_iter().zip(&sides).map(|(label, sides)| Panel {
        label,
        scale: Scale::Linear,
        curves: sides.iter().map(|y| Curve { x: along, y }).collect(),
    });
    let legend = ["≥", "<"].map(|relation| format!("side with {normal_label} {relation} 0")).into();
    Ok(Chart { title, x_label, style: Style::Dots, legend, panels: panels.collect() }.draw())
}

fn flow_panels([u, v, p]: [&[f64]; 3]) -> [(&str, Scale, &[f64]); 3] {
    [("u", Scale::Linear, u), ("v", Scale::Linear, v), ("p", Scale::Linear, p)]
}

/// x, unless the points spread clearly further in y.
fn longer_coordinate<'a>(x: &'a [f64], y: &'a [f64]) -> (&'static str, &'a [f64]) {
    let [width, height] = bounds(x.iter().zip(y).map(|(&x, &y)| [x, y]));
    if height.length() > 1.5 * width.length() { ("y", y) } else { ("x", x) }
}
