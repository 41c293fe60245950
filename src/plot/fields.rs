//! The pictures of a snapshot: its fields and its partition, whole and close up.

use super::axis::number;
use super::canvas::{Canvas, INK, Pen, Rgb, WHITE};
use super::close_up::close_up;
use super::colour::{ColourScale, Palette, rank_colour};
use super::map::{Key, map};
use super::raster::Raster;
use super::snapshot::Snapshot;
use super::streamlines::streamlines;
use super::window::{Window, bounds, distance};
use super::{Picture, Point};
use crate::mesh::{norm, words};
use std::collections::BTreeSet;

const STREAMLINE: Pen = Pen { colour: WHITE, width: 1.3, opacity: 0.75 };
const MESH: Pen = Pen { colour: INK, width: 0.9, opacity: 0.4 };
const BOUNDARY: Pen = Pen::solid(INK, 1.5);
/// Points of a streamline between two arrowheads.
const ARROW_PITCH: usize = 280;

/// How a field's nodal values become colours.
enum Source<'a> {
    /// Its magnitude, under its streamlines.
    Flow(&'a [[f64; 3]]),
    Magnitude(&'a [[f64; 3]]),
    Scalar(&'a [[f64; 1]], Palette),
}

struct Field<'a> {
    name: &'a str,
    title: &'a str,
    symbol: &'a str,
    source: Source<'a>,
}

fn fields(snapshot: &Snapshot) -> impl Iterator<Item = Field<'_>> {
    use Source::{Flow, Magnitude, Scalar};
    let level = |nodal| Scalar(nodal, Palette::Level);
    let signed = |nodal| Scalar(nodal, Palette::Signed);
    let positive = |nodal| Scalar(nodal, Palette::Magnitude);
    [
        ("speed", "Speed and streamlines", "|v|", snapshot.velocity.as_deref().map(Flow)),
        ("pressure", "Pressure", "p", snapshot.pressure.as_deref().map(level)),
        ("vorticity", "Vorticity", "ω", snapshot.vorticity.as_deref().map(signed)),
        ("speed_mean", "Mean flow", "|mean v|", snapshot.velocity_mean.as_deref().map(Flow)),
        ("speed_rms", "Velocity fluctuation", "|rms v|", snapshot.velocity_rms.as_deref().map(Magnitude)),
        ("pressure_mean", "Mean pressure", "mean p", snapshot.pressure_mean.as_deref().map(level)),
        ("pressure_rms", "Pressure fluctuation", "rms p", snapshot.pressure_rms.as_deref().map(positive)),
        ("error", "Estimated velocity error", "error", snapshot.velocity_error.as_deref().map(positive)),
    ]
    .into_iter()
    .filter_map(|(name, title, symbol, source)| Some(Field { name, title, symbol, source: source? }))
    .chain(snapshot.scalars.iter().map(move |(name, nodal)| Field {
        name,
        title: name,
        symbol: name,
        source: level(nodal),
    }))
}

pub fn pictures(snapshot: &Snapshot) -> Vec<Picture> {
    let whole = Window::fitting(bounds(snapshot.points.iter().copied()));
    let mut views = vec![(Raster::new(snapshot, whole), "", "")];
    views.extend(close_up(snapshot, whole).map(|near| (Raster::new(snapshot, near), "_near", ", close-up")));

    // The slice across z has the names of a 2D run's pictures.
    let normal = snapshot.normal_label();
    let tag = if normal == "z" { String::new() } else { format!("_{normal}") };
    let place = snapshot.plane.map_or(String::new(), |plane| format!(", {normal} = {}", number(plane.level, 4)));
    let mut pictures = Vec::new();
    let mut add = |name: &str, title: &str, draw: &dyn Fn(&Raster, &str) -> Canvas| {
        for (raster, suffix, remark) in &views {
            let caption = format!("{title}{place}{remark}");
            let png = draw(raster, &caption).to_png();
            pictures.push(Picture { name: format!("{name}{tag}{suffix}"), caption, png });
        }
    };
    for field in fields(snapshot) {
        let title = format!("{} at t = {}", field.title, number(snapshot.time, 6));
        add(field.name, &title, &|raster, title| draw_field(raster, title, &field));
    }
    let kind = words(if snapshot.plane.is_some() { 3 } else { 2 }).cells;
    add("partition", &format!("Partition of {} {kind}", snapshot.whole_cells), &draw_partition);
    pictures
}

fn draw_field(raster: &Raster, title: &str, field: &Field) -> Canvas {
    let (mut image, scale) = match field.source {
        Source::Scalar(nodal, palette) => shade(raster, nodal, &raster.sample(nodal), |[value]| value, palette),
        Source::Magnitude(nodal) => shade(raster, nodal, &raster.sample(nodal), norm, Palette::Magnitude),
        Source::Flow(nodal) => {
            let velocity = raster.sample(nodal);
            let (mut image, scale) = shade(raster, nodal, &velocity, norm, Palette::Magnitude);
            let in_plane: Vec<_> = velocity.iter().map(|&[u, v, _]| [u, v]).collect();
            draw_streamlines(&mut image, &streamlines(raster.window, &in_plane));
            (image, scale)
        }
    };
    draw_edges(&mut image, raster, raster.snapshot.boundary_cells.iter().copied(), BOUNDARY);
    map(title, (raster.window, raster.snapshot.axis_labels()), &image, &Key::Bar { scale: &scale, label: field.symbol })
}

/// Colours the pixels by a `measure` of a field that is known at the nodes and `sampled` at the pixels.
fn shade<const N: usize>(
    raster: &Raster,
    nodal: &[[f64; N]],
    sampled: &[[f64; N]],
    measure: impl Fn([f64; N]) -> f64,
    palette: Palette,
) -> (Canvas, ColourScale) {
    let values: Vec<f64> = sampled.iter().map(|&sample| measure(sample)).collect();
    let nodes = raster.snapshot.points.iter().zip(nodal);
    let visible = nodes.filter(|(point, _)| raster.window.contains(**point)).map(|(_, &node)| measure(node));
    let scale = ColourScale::new(palette, &values, visible);
    (paint(raster, |pixel, _| scale.colour(values[pixel])), scale)
}

/// `colour` gets the index of a pixel and of its cell. Pixels outside the fluid stay blank.
fn paint(raster: &Raster, colour: impl Fn(usize, usize) -> Rgb) -> Canvas {
    let pixels = raster.locations.iter().enumerate();
    let colours = pixels.map(|(pixel, location)| location.map_or(WHITE, |at| colour(pixel, at.cell)));
    Canvas::from_pixels(raster.window.width, raster.window.height, colours)
}

fn draw_streamlines(image: &mut Canvas, lines: &[Vec<Point>]) {
    for (index, line) in lines.iter().enumerate() {
        image.line(line.iter().copied(), STREAMLINE);
        // Staggered, so that the arrowheads of neighbouring lines do not form rows.
        let stagger = 0.2 + 0.6 * (0.618 * index as f64).fract();
        let first = (stagger * line.len().min(ARROW_PITCH) as f64) as usize;
        for pair in line.windows(2).skip(first).step_by(ARROW_PITCH) {
            let [x, y] = pair[0];
            let [dx, dy] = [0, 1].map(|axis| (pair[1][axis] - pair[0][axis]) / distance(pair[0], pair[1]));
            let head = [[6.0, 0.0], [-4.0, 3.8], [-4.0, -3.8]];
            image.polygon(head.map(|[ahead, aside]| [x + ahead * dx - aside * dy, y + ahead * dy + aside * dx]), WHITE);
        }
    }
}

fn draw_partition(raster: &Raster, title: &str) -> Canvas {
    let snapshot = raster.snapshot;
    let colours: Vec<Rgb> = snapshot.ranks.iter().map(|&rank| rank_colour(rank)).collect();
    let mut image = paint(raster, |_, cell| colours[cell]);
    draw_edges(&mut image, raster, snapshot.side_cells.iter().copied(), MESH);
    draw_edges(&mut image, raster, snapshot.boundary_cells.iter().copied(), BOUNDARY);
    let ranks: BTreeSet<usize> = snapshot.ranks.iter().copied().collect();
    let swatches = ranks.into_iter().map(|rank| (rank_colour(rank), format!("rank {rank}"))).collect();
    map(title, (raster.window, raster.snapshot.axis_labels()), &image, &Key::Swatches(swatches))
}

fn draw_edges(image: &mut Canvas, raster: &Raster, cells: impl Iterator<Item = usize>, pen: Pen) {
    let Raster { snapshot, window, .. } = *raster;
    for cell in cells {
        let nodes = snapshot.in_cell(&snapshot.points, cell);
        let pixels = distance(window.to_pixels(nodes[0]), window.to_pixels(nodes[1]));
        let segments = (pixels / 6.0).clamp(1.0, 48.0) as usize;
        image.line(snapshot.primal_edge(cell, segments).map(|point| window.to_pixels(point)), pen);
    }
}
