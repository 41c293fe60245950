//! The counts and quality measures that `stagflow mesh` prints.

use super::point::{Point, cross, difference, rounded, show};
use super::{Mesh, Triangle};
use crate::error::Result;
use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, fmt, path::Path};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    /// After quadrilaterals are split and repeats merged.
    pub triangles: usize,
    pub boundary_edges: usize,
    /// Inside the curved sides.
    pub area: f64,
    /// The boundary edges of each group; an unnamed group goes by its number.
    pub boundaries: BTreeMap<String, usize>,
    pub untagged_edges: usize,
    pub quadrilaterals_split: usize,
    pub geometry_order: usize,
    pub curved_triangles: usize,
    pub quality: Quality,
    pub notices: Vec<String>,
}

/// Measured on the straight triangles between the vertices.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Quality {
    pub min_angle_degrees: f64,
    /// The longest side over the inradius, scaled to be 1 for an equilateral triangle.
    pub worst_aspect: f64,
    pub worst_aspect_at: Point,
    pub shortest_edge: f64,
    pub longest_edge: f64,
}

pub fn describe(path: &Path) -> Result<Description> {
    Ok(Mesh::read(path)?.description())
}

impl Mesh {
    pub fn description(&self) -> Description {
        let mut boundaries = BTreeMap::new();
        for group in self.groups.iter().filter(|group| !group.edges.is_empty()) {
            *boundaries.entry(group.name.clone()).or_default() += group.edges.len();
        }
        let untagged = self.untagged_edges();
        let mut notices = self.notices.clone();
        notices.extend(self.uncut_curves());
        if let Some(&edge) = untagged.first() {
            notices.push(format!(
                "{} boundary edges, one at {}, are in no group; [boundary.untagged] gives them a condition",
                untagged.len(),
                show(self.midpoint(edge))
            ));
        }
        if !self.links.is_empty() {
            notices.push("the file links periodic curves; periodic = \"mesh\" uses them if they are translates".into());
        }
        if let pieces @ 2.. = self.pieces().len() {
            notices.push(format!("the mesh is in {pieces} pieces that share no edge"));
        }
        Description {
            triangles: self.triangles.len(),
            boundary_edges: self.boundary.len(),
            area: self.triangles.iter().map(Triangle::area).sum(),
            boundaries,
            untagged_edges: untagged.len(),
            quadrilaterals_split: self.quadrilaterals,
            geometry_order: self.order,
            curved_triangles: self.triangles.iter().filter(|triangle| triangle.curved.is_some()).count(),
            quality: Quality::of(&self.triangles),
            notices,
        }
    }
}

impl Quality {
    fn of(triangles: &[Triangle]) -> Quality {
        let mut quality = Quality {
            min_angle_degrees: 60.0,
            worst_aspect: 0.0,
            worst_aspect_at: [0.0; 2],
            shortest_edge: f64::MAX,
            longest_edge: 0.0,
        };
        for triangle in triangles {
            let [a, b, c] = triangle.vertices;
            let twice_area = cross(difference(b, a), difference(c, a)).abs();
            let mut lengths = triangle.side_lengths();
            lengths.sort_unstable_by(f64::total_cmp);
            let [short, middle, long] = lengths;
            let angle = (twice_area / (middle * long)).asin().to_degrees();
            let aspect = long * (short + middle + long) / (12.0_f64.sqrt() * twice_area);
            if aspect > quality.worst_aspect {
                (quality.worst_aspect, quality.worst_aspect_at) = (aspect, triangle.centre());
            }
            quality.min_angle_degrees = quality.min_angle_degrees.min(angle);
            quality.shortest_edge = quality.shortest_edge.min(short);
            quality.longest_edge = quality.longest_edge.max(long);
        }
        quality
    }
}

impl fmt::Display for Description {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quality = &self.quality;
        writeln!(out, "triangles        {}", self.triangles)?;
        writeln!(out, "geometry order   {} ({} triangles curved)", self.geometry_order, self.curved_triangles)?;
        writeln!(out, "area             {}", rounded(self.area))?;
        writeln!(out, "boundary edges   {}", self.boundary_edges)?;
        for (name, edges) in &self.boundaries {
            writeln!(out, "  {name:<14} {edges}")?;
        }
        if self.untagged_edges > 0 {
            writeln!(out, "  (untagged)     {}", self.untagged_edges)?;
        }
        writeln!(out, "edge lengths     {} to {}", rounded(quality.shortest_edge), rounded(quality.longest_edge))?;
        writeln!(out, "smallest angle   {:.1} degrees", quality.min_angle_degrees)?;
        write!(out, "worst aspect     {:.2} at {}", quality.worst_aspect, show(quality.worst_aspect_at))?;
        self.notices.iter().try_for_each(|notice| write!(out, "\nnotice: {notice}"))
    }
}
