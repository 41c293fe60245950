//! Evenly spaced streamlines, after Jobard and Lefer (1997): a line starts one spacing beside an earlier
//! one and ends where it comes within half a spacing of any line. All lengths are in pixels.

use super::Point;
use super::window::{Window, distance};
use std::collections::VecDeque;

const SPACING: f64 = 24.0;
const STEP: f64 = 1.5;
/// Shorter lines look like specks.
const LEAST_POINTS: usize = (2.5 * SPACING / STEP) as usize;
/// Points this close in sequence are a line's own trail, not something it has run into.
const TRAIL_POINTS: usize = (SPACING / STEP) as usize;

/// Polylines that run with the flow. `velocity` is given per pixel, and is NaN outside the fluid.
pub fn streamlines(window: Window, velocity: &[[f64; 2]]) -> Vec<Vec<Point>> {
    let columns = (window.width as f64 / SPACING) as usize + 3;
    let rows = (window.height as f64 / SPACING) as usize + 3;
    let mut tracer = Tracer { window, velocity, columns, buckets: vec![Vec::new(); columns * rows] };

    // The regular seeds reach the regions that no earlier line borders on.
    let middle = [0.5 * window.width as f64, 0.5 * window.height as f64];
    let regular = (0..columns * rows).map(|k| [k % columns, k / columns].map(|i| (i as f64 + 0.5) * SPACING));
    let mut fallback = std::iter::once(middle).chain(regular);
    let mut seeds = VecDeque::new();
    let mut lines = Vec::new();
    while let Some(seed) = seeds.pop_front().or_else(|| fallback.next()) {
        let Some(line) = tracer.trace(seed, lines.len()) else { continue };
        for pair in line.windows(2).step_by(4) {
            let normal = [pair[0][1] - pair[1][1], pair[1][0] - pair[0][0]];
            seeds.extend([1.0, -1.0].map(|side| advance(pair[0], normal, side * SPACING / STEP)));
        }
        lines.push(line);
    }
    lines
}

#[derive(Clone)]
struct Mark {
    point: Point,
    line: usize,
    /// Steps from the seed; negative upstream.
    step: isize,
}

struct Tracer<'a> {
    window: Window,
    velocity: &'a [[f64; 2]],
    columns: usize,
    /// The points so far, in squares of one spacing, with an empty ring of squares around the window.
    buckets: Vec<Vec<Mark>>,
}

impl Tracer<'_> {
    fn trace(&mut self, seed: Point, line: usize) -> Option<Vec<Point>> {
        self.direction(seed)?;
        if self.marks_within(0.95 * SPACING, seed).next().is_some() {
            return None;
        }
        let mut points = self.follow(seed, line, -1);
        points.reverse();
        points.push(seed);
        points.extend(self.follow(seed, line, 1));
        if points.len() >= LEAST_POINTS {
            return Some(points);
        }
        for point in points {
            let bucket = self.bucket(point);
            self.buckets[bucket].retain(|mark| mark.line != line);
        }
        None
    }

    /// The points after the seed, by the midpoint rule: downstream for `sense` 1, upstream for -1.
    fn follow(&mut self, seed: Point, line: usize, sense: isize) -> Vec<Point> {
        let length = sense as f64 * STEP;
        let mut points = Vec::new();
        let mut point = seed;
        while let Some(next) = self.step(point, length) {
            let step = sense * (points.len() as isize + 1);
            // A line may come closer to itself than to others, so that a closed one looks closed.
            let blocked = self.marks_within(0.5 * SPACING, next).any(|mark| {
                mark.line != line || mark.step.abs_diff(step) > TRAIL_POINTS && distance(mark.point, next) < STEP
            });
            if blocked {
                break;
            }
            let bucket = self.bucket(next);
            self.buckets[bucket].push(Mark { point: next, line, step });
            points.push(next);
            point = next;
        }
        points
    }

    /// `None` on leaving the fluid, and at a stagnation point, where the direction turns abruptly.
    fn step(&self, point: Point, length: f64) -> Option<Point> {
        let first = self.direction(point)?;
        let next = advance(point, self.direction(advance(point, first, 0.5 * length))?, length);
        let last = self.direction(next)?;
        (first[0] * last[0] + first[1] * last[1] > 0.5).then_some(next)
    }

    /// The unit vector along the flow, interpolated bilinearly between pixel centres.
    fn direction(&self, point: Point) -> Option<Point> {
        let Window { width, height, .. } = self.window;
        let [x, y] = point.map(|coordinate| coordinate - 0.5);
        if !(x >= 0.0 && y >= 0.0 && x < (width - 1) as f64 && y < (height - 1) as f64) {
            return None;
        }
        let corner = y as usize * width + x as usize;
        let [u, v] = [0, 1].map(|axis| {
            let [above, below] = [corner, corner + width]
                .map(|left| (1.0 - x.fract()) * self.velocity[left][axis] + x.fract() * self.velocity[left + 1][axis]);
            self.window.stretch[axis] * ((1.0 - y.fract()) * above + y.fract() * below)
        });
        let speed = distance([u, v], [0.0; 2]);
        // Pixel rows run downwards.
        speed.is_normal().then(|| [u / speed, -v / speed])
    }

    fn bucket(&self, [x, y]: Point) -> usize {
        ((y / SPACING) as usize + 1) * self.columns + (x / SPACING) as usize + 1
    }

    fn marks_within(&self, radius: f64, point: Point) -> impl Iterator<Item = &Mark> {
        let centre = self.bucket(point);
        let rows = [centre - self.columns, centre, centre + self.columns].into_iter();
        let marks = rows.flat_map(|middle| self.buckets[middle - 1..=middle + 1].iter().flatten());
        marks.filter(move |mark| distance(mark.point, point) < radius)
    }
}

fn advance(point: Point, direction: Point, length: f64) -> Point {
    [point[0] + length * direction[0], point[1] + length * direction[1]]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plot::window::Interval;

    #[test]
    fn a_rigid_rotation_gives_evenly_spaced_circles() {
        let window = Window { width: 300, height: 300, ..Window::fitting([Interval::around(0.0, 1.0); 2]) };
        let velocity: Vec<_> = (0..300 * 300).map(|k| [(k / 300) as f64 - 149.5, (k % 300) as f64 - 149.5]).collect();
        let mut radii = Vec::new();
        for line in streamlines(window, &velocity) {
            let radius = Interval::spanning(line.iter().map(|&point| distance(point, [150.0; 2]))).unwrap();
            assert!(radius.length() < 0.1, "{radius:?}");
            assert!(line[0][1] < 151.0 || line[1][0] > line[0][0] - 0.1, "the flow is anticlockwise");
            radii.extend((radius.high < 149.0).then_some(radius.middle()));
        }
        radii.sort_by(f64::total_cmp);
        assert!(radii.len() >= 5);
        assert!(radii.windows(2).all(|pair| (pair[1] - pair[0] - SPACING).abs() < 0.5), "{radii:?}");
    }
}
