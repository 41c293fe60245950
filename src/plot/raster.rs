//! Finds the cell and the reference coordinates under each pixel, and evaluates fields there.
//!
//! A curved cell is quartered until its pieces are straight to a small fraction of a pixel. Unlike
//! inverting its map by Newton's method, this cannot fail on a thin or tangled cell.

use super::Point;
use super::snapshot::Snapshot;
use super::window::{Interval, Window, bounds, distance};
use crate::mesh::Lagrange;

/// How far, in pixels, a straight piece may lie from the curved cell.
const FLATNESS: f64 = 0.02;
/// How far, in pixels, pieces reach beyond their edges, which closes the cracks between them.
const OVERLAP: f64 = 3.0 * FLATNESS;

#[derive(Clone, Copy)]
pub struct Location {
    pub cell: usize,
    reference: Point,
}

#[derive(Clone, Copy)]
struct Corner {
    reference: Point,
    pixel: Point,
}

pub struct Raster<'a> {
    pub snapshot: &'a Snapshot,
    pub window: Window,
    /// Per pixel; `None` outside the fluid.
    pub locations: Vec<Option<Location>>,
}

impl<'a> Raster<'a> {
    pub fn new(snapshot: &'a Snapshot, window: Window) -> Self {
        let mut locations = vec![None; window.width * window.height];
        for cell in 0..snapshot.cell_count() {
            scan(&snapshot.basis, snapshot.in_cell(&snapshot.points, cell), window, |pixel, reference| {
                locations[pixel] = Some(Location { cell, reference });
            });
        }
        Self { snapshot, window, locations }
    }

    /// A nodal field at every pixel; NaN outside the fluid.
    pub fn sample<const N: usize>(&self, nodal: &[[f64; N]]) -> Vec<[f64; N]> {
        let evaluate = |Location { cell, reference: [xi, eta] }| {
            self.snapshot.basis.evaluate(self.snapshot.in_cell(nodal, cell), [xi, eta, 0.0])
        };
        self.locations.iter().map(|location| location.map_or([f64::NAN; N], evaluate)).collect()
    }
}

/// Gives `hit` each pixel that the triangle with these nodes covers, and the reference coordinates there.
pub fn scan(basis: &Lagrange, nodes: &[Point], window: Window, hit: impl FnMut(usize, Point)) {
    let mut scan = Scan { basis, nodes, window, hit };
    let corners = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]].map(|at| scan.corner(at));
    let straight = |[xi, eta, _]: [f64; 3]| blend(corners.map(|corner| corner.pixel), [1.0 - xi - eta, xi, eta]);
    let bulges = basis.nodes().zip(nodes).map(|(at, &point)| distance(window.to_pixels(point), straight(at)));
    scan.cover(corners, bulges.fold(0.0, f64::max));
}

struct Scan<'a, Hit> {
    basis: &'a Lagrange,
    nodes: &'a [Point],
    window: Window,
    hit: Hit,
}

impl<Hit: FnMut(usize, Point)> Scan<'_, Hit> {
    fn corner(&self, reference @ [xi, eta]: Point) -> Corner {
        Corner { reference, pixel: self.window.to_pixels(self.basis.evaluate(self.nodes, [xi, eta, 0.0])) }
    }

    /// `bulge` estimates the distance in pixels between this piece of the cell and a straight triangle.
    fn cover(&mut self, corners: [Corner; 3], bulge: f64) {
        let [x, y] = bounds(corners.map(|corner| corner.pixel));
        let margin = 2.0 * bulge + OVERLAP;
        let columns = centres_within(x.padded(margin), self.window.width);
        let rows = centres_within(y.padded(margin), self.window.height);
        if columns.is_empty() || rows.is_empty() {
            return;
        }
        if bulge <= FLATNESS || x.length().max(y.length()) <= FLATNESS {
            let pixels = rows.flat_map(|row| columns.clone().map(move |column| [column, row]));
            return self.fill(corners, pixels);
        }
        let [a, b, c] = corners;
        let [(ab, sag_ab), (bc, sag_bc), (ca, sag_ca)] = [[a, b], [b, c], [c, a]].map(|ends| {
            let middle = self.corner(blend(ends.map(|end| end.reference), [0.5; 2]));
            (middle, distance(middle.pixel, blend(ends.map(|end| end.pixel), [0.5; 2])))
        });
        // Halving an edge quarters its sag. The estimate is inherited too, as an S-shaped edge has none.
        let bulge = 0.25 * bulge.max(sag_ab).max(sag_bc).max(sag_ca);
        for piece in [[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]] {
            self.cover(piece, bulge);
        }
    }

    fn fill(&mut self, corners: [Corner; 3], pixels: impl Iterator<Item = [usize; 2]>) {
        let [a, b, c] = corners.map(|corner| corner.pixel);
        let references = corners.map(|corner| corner.reference);
        let scale = 1.0 / twice_area(a, b, c);
        if !scale.is_finite() {
            return;
        }
        let opposite_edges = [[b, c], [c, a], [a, b]];
        // A barycentric coordinate is the distance from the opposite edge over the height above it.
        // The cap keeps a cell thinner than the overlap from being extrapolated.
        let slack = opposite_edges.map(|[from, to]| (OVERLAP * distance(from, to) * scale.abs()).min(0.05));
        for [column, row] in pixels {
            let centre = [column as f64 + 0.5, row as f64 + 0.5];
            let weights = opposite_edges.map(|[from, to]| twice_area(from, to, centre) * scale);
            if (0..3).all(|k| weights[k] >= -slack[k]) {
                (self.hit)(row * self.window.width + column, blend(references, weights));
            }
        }
    }
}

/// Those of `count` pixels whose centres lie in the interval.
fn centres_within(interval: Interval, count: usize) -> std::ops::Range<usize> {
    (interval.low - 0.5).ceil() as usize..((interval.high + 0.5) as usize).min(count)
}

fn blend<const N: usize>(points: [Point; N], weights: [f64; N]) -> Point {
    [0, 1].map(|axis| (0..N).map(|k| weights[k] * points[k][axis]).sum())
}

fn twice_area(a: Point, b: Point, c: Point) -> f64 {
    (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
}
