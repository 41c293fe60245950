//! The built-in unstructured mesh of a rectangle.
//!
//! Rows of staggered, slightly disordered points are joined by Delaunay's rule. Opposite sides get
//! the same evenly spaced nodes, so that they can be periodic.

use super::raw::RawMesh;
use super::shape::Shape;
use crate::error::{Error, Result};
use spade::{DelaunayTriangulation, Point2, Triangulation};

/// The height of an equilateral triangle of unit side.
const ROW_HEIGHT: f64 = 0.866_025_403_784_438_6;
/// The largest random shift of a point, relative to the spacing.
const DISORDER: f64 = 0.08;

#[derive(Clone, Copy, Debug)]
pub struct Rectangle {
    /// Ascending.
    pub x: [f64; 2],
    /// Ascending.
    pub y: [f64; 2],
    /// At least 2; an odd count is rounded up.
    pub triangles: usize,
}

impl Rectangle {
    pub(super) fn triangulate(&self) -> Result<RawMesh> {
        let segments = self.segments_per_row();
        let (columns, rows) = (segments[0] as f64, (segments.len() - 1) as f64);
        let points = unit_points(&segments);
        // In these units the triangles are near equilateral whatever the size of the rectangle.
        let scaled = points.iter().map(|&[s, t]| Point2::new(s * columns, t * rows * ROW_HEIGHT)).collect();
        let delaunay = DelaunayTriangulation::<Point2<f64>>::bulk_load_stable(scaled)
            .map_err(|error| Error::Input(format!("mesh.rectangle cannot be meshed: {error}")))?;

        let along = |[low, high]: [f64; 2], fraction: f64| (1.0 - fraction) * low + fraction * high;
        let mut raw = RawMesh {
            source: "mesh.rectangle".into(),
            nodes: points.iter().map(|&[s, t]| [along(self.x, s), along(self.y, t), 0.0]).collect(),
            names: (1..).zip(["left", "right", "bottom", "top"].map(String::from)).collect(),
            ..RawMesh::default()
        };
        // Sorted by node, the triangles go row by row, which keeps neighbours close in memory.
        let mut faces: Vec<[u32; 3]> =
            delaunay.inner_faces().map(|face| face.vertices().map(|vertex| vertex.index() as u32)).collect();
        faces.sort_unstable();
        for face in &faces {
            raw.add_cell(Shape::TRIANGLE, face);
        }
        for edge in delaunay.convex_hull() {
            let ends = edge.vertices().map(|vertex| vertex.index());
            let [from, to] = ends.map(|node| points[node]);
            let group = if from[0] == to[0] { 1 + from[0] as u64 } else { 3 + from[1] as u64 };
            raw.add_facet(&ends.map(|node| node as u32), group);
        }
        Ok(raw)
    }

    /// A strip between two rows has one triangle for each of their segments.
    fn segments_per_row(&self) -> Vec<usize> {
        let pairs = self.triangles.div_ceil(2).max(1);
        let aspect = (self.y[1] - self.y[0]) / (self.x[1] - self.x[0]);
        let strips = ((pairs as f64 * aspect / ROW_HEIGHT).sqrt().round() as usize).clamp(1, pairs);
        let outer = (pairs + strips / 2) / strips;
        let before = |row: usize| (row * (pairs - outer) + (strips - 1) / 2) / (strips - 1);
        let inner = (1..strips).map(|row| before(row) - before(row - 1));
        [outer].into_iter().chain(inner).chain([outer]).collect()
    }
}

/// The nodes in the unit square, row by row.
fn unit_points(segments: &[usize]) -> Vec<[f64; 2]> {
    let top = segments.len() - 1;
    let mut points = Vec::new();
    for (row, &count) in segments.iter().enumerate() {
        for column in 0..=count {
            let outward = |index: usize, last: usize| f64::from(index == last - 1) - f64::from(index == 1);
            let shift = if row == 0 || row == top || column == 0 || column == count {
                [0.0; 2]
            } else if (row == 1 || row == top - 1) && (column == 1 || column == count - 1) {
                // Drawn towards its corner, the point connects to it: no triangle has two boundary sides.
                [0.15 * outward(column, count), 0.1 * outward(row, top)]
            } else {
                let stagger = if row % 2 == 0 { 0.2 } else { -0.2 };
                let seed = 2 * points.len() as u64;
                [stagger + DISORDER * noise(seed), DISORDER * noise(seed + 1)]
            };
            points.push([(column as f64 + shift[0]) / count as f64, (row as f64 + shift[1]) / top as f64]);
        }
    }
    points
}

/// A number in [-1, 1] by SplitMix64, spelt out so that no library update can change the mesh.
pub(super) fn noise(seed: u64) -> f64 {
    let mut bits = (seed + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    (bits ^ (bits >> 31)) as i64 as f64 / i64::MAX as f64
}
