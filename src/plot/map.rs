//! Lays out a picture of the domain: title, its strips with their axes, and a key to the colours.

use super::Point;
use super::axis::{Axis, Frame, RULE, TICK_LENGTH, number};
use super::canvas::{Anchor, Canvas, Font, Rgb};
use super::colour::ColourScale;
use super::window::{STRIP_GAPS, Window};

const TOP: f64 = 64.0;
const BAR_WIDTH: f64 = 24.0;
/// The length of the point that marks a clipped end of the bar.
const BAR_TIP: f64 = 20.0;
/// A slender domain is too low for a readable key.
const LEAST_KEY_HEIGHT: f64 = 220.0;
const SWATCH_PITCH: f64 = 30.0;

pub enum Key<'a> {
    Bar { scale: &'a ColourScale, label: &'a str },
    Swatches(Vec<(Rgb, String)>),
}

/// `image` covers `window`.
pub fn map(title: &str, (window, labels): (Window, [&str; 2]), image: &Canvas, key: &Key) -> Canvas {
    let strips: Vec<_> = (0..window.strips).map(|index| window.strip(index)).collect();
    let strip_size = [strips[0].0.width as f64, strips[0].0.height as f64];
    let axes =
        |strip: &Window| (Axis::linear(strip.x, strip_size[0] / 100.0), Axis::linear(strip.y, strip_size[1] / 55.0));
    let margin = Frame::margin(strips.iter().map(|(strip, _)| axes(strip).1.label_width()).fold(0.0, f64::max));
    // Rows follow each other downwards, and columns to the right.
    let pitch = if window.long == 0 { [0.0, strip_size[1] + STRIP_GAPS[0]] } else { [strip_size[0] + margin, 0.0] };
    let size = [0, 1].map(|axis| strip_size[axis] + (window.strips - 1) as f64 * pitch[axis]);
    let key_height = size[1].max(LEAST_KEY_HEIGHT);

    let key_corner = [margin + size[0] + if window.strips > 1 { 48.0 } else { 32.0 }, TOP];
    let (note, key_width) = match key {
        Key::Bar { scale, .. } => {
            let [low, high] = [scale.extremes.low, scale.extremes.high].map(|value| number(value, 4));
            let clipped = if scale.clips().contains(&true) { "; colours clipped" } else { "" };
            (
                format!("min {low}, max {high}{clipped}"),
                BAR_WIDTH + Frame::margin(bar_axis(scale, key_height).label_width()),
            )
        }
        Key::Swatches(_) => (String::new(), 150.0),
    };
    let note = match (0..2).find(|&axis| window.stretch[axis] > 1.0) {
        Some(axis) => {
            let (direction, factor) = (["width", "height"][axis], number(window.stretch[axis], 1));
            format!("{direction} stretched {factor} times{}{note}", if note.is_empty() { "" } else { "; " })
        }
        None => note,
    };
    let heading_end = margin + Font::TITLE.width(title) + 40.0 + Font::NOTE.width(&note);
    let note_end = heading_end.max(margin + size[0]);
    let width = (key_corner[0] + key_width).max(note_end + 24.0);

    let mut canvas = Canvas::blank(width as usize, (TOP + key_height + Frame::FOOT) as usize);
    canvas.text(title, [margin, 34.0], Anchor::Left, Font::TITLE);
    canvas.text(&note, [note_end, 36.0], Anchor::Right, Font::NOTE);
    let first = [margin, TOP + (0.5 * (key_height - size[1])).floor()];
    for (index, (strip, start)) in strips.iter().enumerate() {
        let (corner, (x, y)) = ([0, 1].map(|axis| first[axis] + index as f64 * pitch[axis]), axes(strip));
        canvas.paste(&image.crop(*start, [strip.width, strip.height]), corner);
        // Between two rows there is room only for the ticks.
        let across = if window.long == 0 && index + 1 < window.strips { "" } else { labels[0] };
        Frame { corner, size: strip_size, x, y }.draw(&mut canvas, [across, labels[1]], margin);
    }
    match key {
        Key::Bar { scale, label } => draw_bar(&mut canvas, scale, label, key_corner, key_height),
        Key::Swatches(swatches) => draw_swatches(&mut canvas, swatches, key_corner, key_height),
    }
    canvas
}

fn bar_axis(scale: &ColourScale, height: f64) -> Axis {
    Axis::linear(scale.range, (height / 38.0).min(11.0))
}

fn draw_bar(canvas: &mut Canvas, scale: &ColourScale, label: &str, [left, top]: Point, height: f64) {
    let [low_tip, high_tip] = scale.clips().map(|clipped| if clipped { BAR_TIP } else { 0.0 });
    let (start, end) = (top + high_tip, top + height - low_tip);
    let (middle, right) = (left + 0.5 * BAR_WIDTH, left + BAR_WIDTH);
    let range = scale.range;

    let (columns, rows) = (BAR_WIDTH as usize, (end - start) as usize);
    let value = |row: usize| range.high - range.length() * (row as f64 + 0.5) / rows as f64;
    let shades = (0..rows * columns).map(|pixel| scale.colour(value(pixel / columns)));
    canvas.paste(&Canvas::from_pixels(columns, rows, shades), [left, start]);
    let upper = [[left, start], [middle, top], [right, start]];
    let lower = [[right, end], [middle, top + height], [left, end]];
    for (tip, length, value) in [(upper, high_tip, range.high), (lower, low_tip, range.low)] {
        if length > 0.0 {
            canvas.polygon(tip, scale.colour(value));
        }
    }
    let outline = upper.into_iter().chain(lower).chain([upper[0]]);
    canvas.line(outline.map(|corner| corner.map(|coordinate| coordinate - 0.5)), RULE);

    let axis = bar_axis(scale, height);
    for (value, text) in &axis.ticks {
        let y = (end - range.fraction(*value) * (end - start)).round() - 0.5;
        canvas.line([[right, y], [right + TICK_LENGTH, y]], RULE);
        canvas.text(text, [right + 12.0, y], Anchor::Left, Font::TICK);
    }
    canvas.text(label, [right + axis.label_width() + 36.0, top + 0.5 * height], Anchor::Sideways, Font::LABEL);
}

fn draw_swatches(canvas: &mut Canvas, swatches: &[(Rgb, String)], [left, top]: Point, height: f64) {
    let room = (height / SWATCH_PITCH) as usize;
    let shown = if swatches.len() > room { room - 1 } else { swatches.len() };
    let y = |row: usize| top + (row as f64 + 0.5) * SWATCH_PITCH;
    for (row, (colour, label)) in swatches[..shown].iter().enumerate() {
        canvas.dot([left + 10.0, y(row)], 10.0, *colour);
        canvas.text(label, [left + 30.0, y(row)], Anchor::Left, Font::TICK);
    }
    if shown < swatches.len() {
        canvas.text(&format!("{} more", swatches.len() - shown), [left, y(shown)], Anchor::Left, Font::NOTE);
    }
}
