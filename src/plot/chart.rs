//! Draws curves in a grid of panels that share their abscissa.

use super::Point;
use super::axis::{Axis, Frame, number};
use super::canvas::{Anchor, Canvas, Font, Pen, Rgb};
use super::colour::curve_colour;
use super::window::{Interval, is_drawable};

const WIDTH: f64 = 1500.0;
const TOP: f64 = 72.0;
const PANEL_HEIGHT: f64 = 250.0;
const GRID: Pen = Pen::solid([228, 230, 234], 1.0);
const LEGEND_ENTRIES: usize = 10;
const LEGEND_PITCH: f64 = 30.0;

pub struct Chart<'a> {
    pub title: String,
    pub x_label: &'a str,
    pub style: Style,
    /// Names the curves of every panel, in order; empty if they need no names.
    pub legend: Vec<String>,
    pub panels: Vec<Panel<'a>>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Lines,
    /// For samples in no particular order.
    Dots,
}

pub struct Panel<'a> {
    pub label: &'a str,
    pub scale: Scale,
    pub curves: Vec<Curve<'a>>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Scale {
    Linear,
    Logarithmic,
    /// Linear from zero, with ticks at whole numbers.
    Count,
    /// Linear, and fitted to what follows the spike of an impulsive start.
    AfterStart,
}

/// NaN makes a gap.
#[derive(Clone, Copy)]
pub struct Curve<'a> {
    pub x: &'a [f64],
    pub y: &'a [f64],
}

impl Chart<'_> {
    /// Leaves out the panels that have no values; `None` if that is all of them.
    pub fn draw(&self) -> Option<Canvas> {
        let panels: Vec<_> = self.panels.iter().filter_map(|panel| Some((panel, panel.y_axis()?))).collect();
        let abscissae = panels.iter().flat_map(|(panel, _)| &panel.curves).flat_map(|curve| curve.x);
        let span = Interval::spanning(abscissae.copied())?;
        let padding = if self.style == Style::Dots { 0.02 } else { 0.0 };
        let x_range = span.resolvable().padded(padding * span.length());

        let columns = if panels.len() > 3 { 2 } else { 1 };
        let margin = Frame::margin(panels.iter().map(|(_, y)| y.label_width()).fold(0.0, f64::max));
        let pitch = [((WIDTH - 20.0) / columns as f64).floor(), PANEL_HEIGHT + Frame::FOOT + 8.0];
        let size = [pitch[0] - margin - 24.0, PANEL_HEIGHT];
        let legend = self.legend_layout(margin);
        let top = legend.last().map_or(TOP, |&(_, [_, y])| y + LEGEND_PITCH);

        let height = top + panels.len().div_ceil(columns) as f64 * pitch[1];
        let mut canvas = Canvas::blank(WIDTH as usize, height as usize);
        canvas.text(&self.title, [margin, 34.0], Anchor::Left, Font::TITLE);
        for (index, [x, y]) in legend {
            canvas.dot([x + 7.0, y], 7.0, curve_colour(index, self.legend.len()));
            canvas.text(&self.legend[index], [x + 22.0, y], Anchor::Left, Font::TICK);
        }
        for (index, (panel, y)) in panels.into_iter().enumerate() {
            let corner = [margin + (index % columns) as f64 * pitch[0], top + (index / columns) as f64 * pitch[1]];
            let mut x = Axis::linear(x_range, size[0] / 95.0);
            if span.length() == 0.0 {
                x.ticks = vec![(span.low, number(span.low, 6))];
            }
            let frame = Frame { corner, size, x, y };
            canvas.paste(&panel.draw(&frame, self.style), corner);
            frame.draw(&mut canvas, [self.x_label, panel.label], margin);
            if !panel.points().all(|[_, y]| y.is_nan() || frame.y.range.contains(y)) {
                let place = [corner[0] + size[0], corner[1] - 14.0];
                canvas.text("some values off scale", place, Anchor::Right, Font::NOTE);
            }
        }
        Some(canvas)
    }

    /// Which entries go where. Many curves are coloured along a gradient, which a few of them explain.
    fn legend_layout(&self, left: f64) -> Vec<(usize, Point)> {
        let shown = self.legend.len().min(LEGEND_ENTRIES);
        let [mut x, mut y] = [left, TOP + 2.0];
        let place = |k: usize| {
            let index = k * (self.legend.len() - 1) / (shown - 1).max(1);
            let width = Font::TICK.width(&self.legend[index]) + 50.0;
            if x + width > WIDTH {
                [x, y] = [left, y + LEGEND_PITCH];
            }
            x += width;
            (index, [x - width, y])
        };
        (0..shown).map(place).collect()
    }
}

impl Panel<'_> {
    /// A curve in the units of the axes; y is NaN where there is nothing to draw.
    fn scaled(&self, curve: Curve) -> impl Iterator<Item = Point> {
        curve.x.iter().zip(curve.y).map(|(&x, &y)| {
            let y = if self.scale == Scale::Logarithmic { y.log10() } else { y };
            [x, if is_drawable(x) && is_drawable(y) { y } else { f64::NAN }]
        })
    }

    fn points(&self) -> impl Iterator<Item = Point> {
        self.curves.iter().flat_map(|&curve| self.scaled(curve))
    }

    fn y_axis(&self) -> Option<Axis> {
        let full = Interval::spanning(self.points().map(|[_, y]| y))?;
        let range = match self.scale {
            Scale::Linear => full,
            Scale::Count => full.union(Interval { low: 0.0, high: 4.0 }),
            Scale::AfterStart => self.after_start().map_or(full, |later| later.relaxed_towards(full, 1.0)),
            Scale::Logarithmic => {
                let decades = Interval { low: full.low.floor(), high: full.high.floor() + 1.0 };
                return Some(Axis::logarithmic(decades.padded(0.07 * decades.length()), 6.0));
            }
        }
        .resolvable();
        Some(Axis::linear(range.padded(0.07 * range.length()), 7.0))
    }

    /// The range without the first twentieth of the time and the first three samples.
    fn after_start(&self) -> Option<Interval> {
        let time = Interval::spanning(self.points().map(|[t, _]| t))?;
        let later = self.curves.iter().flat_map(|&curve| self.scaled(curve).skip(3));
        Interval::spanning(later.filter(|&[t, _]| time.fraction(t) >= 0.05).map(|[_, y]| y))
    }

    fn draw(&self, frame: &Frame, style: Style) -> Canvas {
        let [width, height] = frame.size;
        let mut canvas = Canvas::blank(width as usize, height as usize);
        let [columns, rows] = frame.tick_offsets();
        columns.into_iter().for_each(|x| canvas.line([[x, 0.0], [x, height]], GRID));
        rows.into_iter().for_each(|y| canvas.line([[0.0, y], [width, y]], GRID));
        for (index, &curve) in self.curves.iter().enumerate() {
            let colour = curve_colour(index, self.curves.len());
            // Far off scale, a line is as good as vertical, and single precision would overflow.
            let pixels = self.scaled(curve).map(|point| frame.offset(point).map(|at| at.clamp(-1e4, 1e4)));
            let pixels: Vec<Point> = pixels.collect();
            for run in pixels.split(|[_, y]| y.is_nan()) {
                draw_run(&mut canvas, run, style, colour);
            }
            if let (&[only], &[value], 1) = (&pixels[..], curve.y, self.curves.len()) {
                canvas.dot(only, 6.0, colour);
                canvas.text(&number(value, 7), [only[0] + 16.0, only[1]], Anchor::Left, Font::LABEL);
            }
        }
        canvas
    }
}

fn draw_run(canvas: &mut Canvas, run: &[Point], style: Style, colour: Rgb) {
    if style == Style::Dots || run.len() == 1 {
        return run.iter().for_each(|&point| canvas.dot(point, 4.0, colour));
    }
    // Short pieces, because the cost of filling a stroke grows faster than its number of crossings.
    let points = envelope(run);
    for start in (0..points.len()).step_by(32) {
        canvas.line(points[start..].iter().take(33).copied(), Pen::solid(colour, 2.2));
    }
}

/// Keeps the first, lowest, highest and last point in each column of pixels, which draws the same line.
fn envelope(points: &[Point]) -> Vec<Point> {
    let mut kept = Vec::new();
    for column in points.chunk_by(|a, b| a[0].floor() == b[0].floor()) {
        let by_height = |&a: &usize, &b: &usize| column[a][1].total_cmp(&column[b][1]);
        let all = 0..column.len();
        let mut picks = [Some(0), all.clone().min_by(by_height), all.clone().max_by(by_height), all.last()];
        picks.sort();
        kept.extend(picks.into_iter().flatten().map(|k| column[k]));
    }
    kept.dedup();
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_starting_spike_does_not_set_the_scale() {
        let t: Vec<f64> = (0..1000).map(f64::from).collect();
        let drag: Vec<f64> = t.iter().map(|t| 1.3 + 0.1 * t.sin() + 900.0 * (-t).exp()).collect();
        let panel = Panel { label: "", scale: Scale::AfterStart, curves: vec![Curve { x: &t, y: &drag }] };
        let range = panel.y_axis().unwrap().range;
        assert!(range.contains(1.2) && range.contains(1.4) && range.length() < 0.3, "{range:?}");
    }

    #[test]
    fn thinning_keeps_a_lone_peak() {
        let mut points: Vec<Point> = (0..10_000).map(|k| [f64::from(k) / 1000.0, 0.0]).collect();
        points[4321][1] = 7.0;
        let kept = envelope(&points);
        assert!(kept.len() <= 40 && kept.contains(&points[4321]));
    }
}
