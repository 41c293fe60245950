//! A surface of curved triangles as a camera sees it: what is under each pixel, and how it is lit.

use super::camera::Camera;
use super::canvas::{Canvas, Rgb, WHITE};
use super::raster::scan;
use super::window::{Window, bounds};
use crate::element::Reference;
use crate::mesh::{Lagrange, Point, cross, difference, dot, norm};
use crate::space::span;

/// A unit vector towards the lamp, in the camera's axes.
const LIGHT: Point = [-0.28, 0.42, 0.863];
/// The share of its colour that a face keeps without the lamp, and the most white that the lamp adds.
const AMBIENT: f64 = 0.6;
const GLOSS: f64 = 0.16;
/// An edge is drawn where the cosine between two pixels' normals is less, or one is more pixels off the other's plane.
const CREASE: f64 = 0.8;
const STEP: f64 = 3.0;
/// The share of its colour that an edge keeps.
const EDGE: f64 = 0.4;
/// Of the picture's shorter side.
const MARGIN: f64 = 0.03;

pub struct Surface {
    basis: Lagrange,
    pub points: Vec<Point>,
    /// At each node; out of the fluid.
    normals: Vec<Point>,
}

impl Surface {
    pub fn new(basis: Lagrange, points: Vec<Point>) -> Self {
        const NUDGE: f64 = 1e-3;
        let normal = |nodes: &[Point], [xi, eta, _]: Reference| {
            let chord = |[a, b]: [f64; 2]| {
                difference(basis.evaluate(nodes, [xi + a, eta + b, 0.0]), basis.evaluate(nodes, [xi - a, eta - b, 0.0]))
            };
            unit(cross(chord([NUDGE, 0.0]), chord([0.0, NUDGE])))
        };
        let faces = points.chunks(basis.nodes().len());
        let normals = faces.flat_map(|nodes| basis.nodes().map(move |at| normal(nodes, at))).collect();
        Self { basis, points, normals }
    }

    pub fn faces(&self) -> usize {
        self.points.len() / self.basis.nodes().len()
    }

    fn evaluate<const N: usize>(&self, nodal: &[[f64; N]], face: usize, at: Reference) -> [f64; N] {
        self.basis.evaluate(&nodal[span(face, self.basis.nodes().len())], at)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Sight {
    Whole,
    /// Without what is seen from outside the fluid: that leaves the far walls of a vessel, and the bodies in it.
    CutAway,
}

#[derive(Clone, Copy)]
struct Hit {
    face: usize,
    at: Reference,
    /// Towards the viewer, like the normal. Both are in the camera's axes.
    nearness: f64,
    normal: Point,
}

pub struct Scene<'a> {
    surface: &'a Surface,
    pub camera: Camera,
    pub window: Window,
    hits: Vec<Option<Hit>>,
}

impl<'a> Scene<'a> {
    pub fn new(surface: &'a Surface, camera: Camera, sight: Sight) -> Self {
        let seen: Vec<Point> = surface.points.iter().map(|&point| camera.see(point)).collect();
        let flat: Vec<_> = seen.iter().map(|&[x, y, _]| [x, y]).collect();
        let extents = bounds(flat.iter().copied());
        let window =
            Window::fitting(extents.map(|own| own.padded(MARGIN * extents[0].length().min(extents[1].length()))));
        let mut hits: Vec<Option<Hit>> = vec![None; window.width * window.height];
        for (face, nodes) in flat.chunks(surface.basis.nodes().len()).enumerate() {
            scan(&surface.basis, nodes, window, |pixel, [xi, eta]| {
                let at = [xi, eta, 0.0];
                let normal = camera.see(unit(surface.evaluate(&surface.normals, face, at)));
                let is_outside = normal[2] > 0.0;
                // Of the two sides of a thin wall, the one that the viewer's fluid wets is in front.
                let lead = if is_outside { 0.0 } else { 0.1 / window.pixels_per_unit };
                let nearness = surface.evaluate(&seen, face, at)[2] + lead;
                if !(is_outside && sight == Sight::CutAway) && hits[pixel].is_none_or(|hit| hit.nearness < nearness) {
                    let normal = normal.map(|part| if is_outside { part } else { -part });
                    hits[pixel] = Some(Hit { face, at, nearness, normal });
                }
            });
        }
        Self { surface, camera, window, hits }
    }

    /// The face under each pixel that has one.
    pub fn faces(&self) -> impl Iterator<Item = usize> {
        self.hits.iter().flatten().map(|hit| hit.face)
    }

    /// A nodal field at every pixel; NaN off the surface.
    pub fn sample<const N: usize>(&self, nodal: &[[f64; N]]) -> impl Iterator<Item = [f64; N]> {
        self.hits.iter().map(|hit| hit.map_or([f64::NAN; N], |hit| self.surface.evaluate(nodal, hit.face, hit.at)))
    }

    /// Lights the colour of each pixel, and darkens outlines and creases.
    pub fn paint(&self, colour: impl Fn(usize) -> Rgb) -> Canvas {
        let lit = |(pixel, hit): (usize, &Option<Hit>)| {
            let Some(hit) = hit else { return WHITE };
            let facing = dot(hit.normal, LIGHT).max(0.0);
            let share = if self.is_on_edge(pixel, hit) { EDGE } else { 1.0 };
            let (own, white) = (AMBIENT + (1.0 - AMBIENT) * facing, GLOSS * facing.powi(8));
            colour(pixel).map(|channel| (share * (own * (1.0 - white) * f64::from(channel) + 255.0 * white)) as u8)
        };
        Canvas::from_pixels(self.window.width, self.window.height, self.hits.iter().enumerate().map(lit))
    }

    fn is_on_edge(&self, pixel: usize, hit: &Hit) -> bool {
        let Window { width, pixels_per_unit, .. } = self.window;
        let neighbours = [pixel + 1, pixel + width, pixel.wrapping_sub(1), pixel.wrapping_sub(width)];
        neighbours.into_iter().enumerate().any(|(index, other)| match self.hits.get(other) {
            // A crease is drawn on one side only.
            Some(Some(other)) if index < 2 => {
                let step = (other.nearness - hit.nearness).abs() * hit.normal[2].min(other.normal[2]);
                dot(hit.normal, other.normal) < CREASE || step * pixels_per_unit > STEP
            }
            other => matches!(other, Some(None)),
        })
    }
}

fn unit(vector: Point) -> Point {
    vector.map(|part| part / norm(vector))
}
