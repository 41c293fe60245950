//! The counts and quality measures that `stagflow mesh` prints.

use super::point::{Point, angle, difference, dot, rounded, scaled, show, sum, unit, words};
use super::{Group, Mesh, Reading, Shaping, SideOf, Simplex, USUAL_ANGLE, Words};
use crate::error::Result;
use serde::{Serialize, Serializer};
use serde_json::json;
use std::f64::consts::PI;
use std::{collections::BTreeMap, fmt, path::Path};

#[derive(Clone, Debug)]
pub struct Description {
    pub dimension: usize,
    /// After other elements are split and repeats merged.
    pub cells: usize,
    pub boundary_sides: usize,
    /// Inside the curved sides.
    pub volume: f64,
    /// The boundary sides of each group; an unnamed group goes by its number.
    pub boundaries: BTreeMap<String, usize>,
    /// The groups that lie in one plane, as the caps of a vessel do.
    pub planes: BTreeMap<String, Plane>,
    /// The cells of each.
    pub regions: BTreeMap<String, usize>,
    pub untagged_sides: usize,
    pub split: usize,
    pub geometry_order: usize,
    pub curved_cells: usize,
    pub quality: Quality,
    pub notices: Vec<String>,
}

/// Between the vertices. In 2D its area is a length.
#[derive(Clone, Debug, Serialize)]
pub struct Plane {
    pub area: f64,
    pub centre: Point,
    /// Outward.
    pub normal: Point,
}

/// Measured on the straight cells between the vertices.
#[derive(Clone, Debug, Serialize)]
pub struct Quality {
    /// Between two sides of a cell.
    pub min_angle_degrees: f64,
    /// The longest edge over the inradius, scaled to be 1 for a regular cell.
    pub worst_aspect: f64,
    pub worst_aspect_at: Vec<f64>,
    pub shortest_edge: f64,
    pub longest_edge: f64,
}

pub fn describe(path: &Path, shaping: Shaping, say: &mut dyn FnMut(String)) -> Result<Description> {
    let mut mesh = Mesh::read(path, shaping, &mut Reading::new(say))?;
    let mended = mesh.shape(shaping, usize::MAX)?;
    mesh.notices.extend(mended);
    Ok(mesh.description())
}

impl Mesh {
    pub fn description(&self) -> Description {
        let mut boundaries = BTreeMap::new();
        for group in self.groups.iter().filter(|group| !group.sides.is_empty()) {
            *boundaries.entry(group.name.clone()).or_default() += group.sides.len();
        }
        let mut regions = BTreeMap::new();
        self.regions
            .iter()
            .for_each(|region| *regions.entry(region.name.clone()).or_default() += region.elements.len());
        let (untagged, Words { side, patch, .. }) = (self.untagged_sides(), self.words());
        let mut notices = self.notices.clone();
        notices.extend(self.uncut_groups(&[]));
        if let Some(&first) = untagged.first() {
            notices.push(format!(
                "{} boundary {side}s, one at {}, are in no group; [boundary.untagged] gives them a condition",
                untagged.len(),
                self.place(first)
            ));
        }
        if !self.links.is_empty() {
            let patch = patch.to_lowercase();
            notices.push(format!(
                "the file links periodic {patch}s; periodic = \"mesh\" uses them if they are translates"
            ));
        }
        let bends = std::cell::LazyCell::new(|| self.bends(USUAL_ANGLE));
        for group in self.groups.iter().filter(|_| !self.is_smoothed) {
            let facets = self.facets(&bends, &group.sides);
            notices.extend(
                facets.map(|facets| format!("`{}` {facets}; mesh.smooth = {USUAL_ANGLE} curves it", group.name)),
            );
        }
        if let pieces @ 2.. = self.pieces().len() {
            notices.push(format!("the mesh is in {pieces} pieces that share no {side}"));
        }
        Description {
            dimension: self.dimension,
            cells: self.cells.len(),
            boundary_sides: self.boundary.len(),
            volume: self.cells.iter().map(Simplex::volume).sum(),
            boundaries,
            planes: self.groups.iter().filter_map(|group| Some((group.name.clone(), self.plane(group)?))).collect(),
            regions,
            untagged_sides: untagged.len(),
            split: self.split,
            geometry_order: self.order,
            curved_cells: self.cells.iter().filter(|cell| cell.curved.is_some()).count(),
            quality: Quality::of(self.dimension, &self.cells),
            notices,
        }
    }

    fn plane(&self, group: &Group) -> Option<Plane> {
        let sides = || group.sides.iter().map(|&index| self.boundary[index]);
        let (mut area, mut moment, mut normal) = (0.0, [0.0; 3], [0.0; 3]);
        for SideOf { cell, side } in sides() {
            let cell = self.cells[cell].skeleton();
            let size = cell.side_sizes()[side];
            area += size;
            moment = sum(moment, scaled(cell.side_centre(side), size));
            normal = sum(normal, scaled(unit(cell.side_normal(side, [0.0; 3])), size));
        }
        let (centre, size) = (scaled(moment, area.recip()), area.powf(1.0 / (self.dimension - 1) as f64));
        // Hides the round-off in what should be zero.
        let tidy = |point: Point, scale: f64| point.map(|x| if x.abs() < 1e-7 * scale { 0.0 } else { x });
        let mut corners = sides().flat_map(|SideOf { cell, side }| self.cells[cell].side_corners(side));
        let is_plane = dot(normal, normal) > 0.99 * area * area
            && corners.all(|corner| dot(difference(corner, centre), unit(normal)).abs() < 1e-3 * size);
        is_plane.then(|| Plane { area, centre: tidy(centre, size), normal: tidy(unit(normal), 1.0) })
    }
}

impl Quality {
    fn of(dimension: usize, cells: &[Simplex]) -> Quality {
        let mut quality = Quality {
            min_angle_degrees: 180.0,
            worst_aspect: 0.0,
            worst_aspect_at: Vec::new(),
            shortest_edge: f64::MAX,
            longest_edge: 0.0,
        };
        let regular = ((2 * dimension * (dimension + 1)) as f64).sqrt();
        for cell in cells {
            let straight = cell.skeleton();
            let aspect =
                cell.longest_edge() * straight.heights().iter().map(|height| height.recip()).sum::<f64>() / regular;
            if aspect > quality.worst_aspect {
                (quality.worst_aspect, quality.worst_aspect_at) = (aspect, cell.centre()[..dimension].into());
            }
            for (first, second) in (0..=dimension).flat_map(|first| (0..first).map(move |second| (first, second))) {
                let [first, second] = [first, second].map(|side| straight.side_normal(side, [0.0; 3]));
                quality.min_angle_degrees = quality.min_angle_degrees.min((PI - angle(first, second)).to_degrees());
            }
            quality.shortest_edge = cell.edge_lengths().fold(quality.shortest_edge, f64::min);
            quality.longest_edge = quality.longest_edge.max(cell.longest_edge());
        }
        quality
    }
}

impl Serialize for Description {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Words { cells, side, volume, .. } = words(self.dimension);
        let description = json!({
            cells: self.cells,
            format!("boundary_{side}s"): self.boundary_sides,
            volume: self.volume,
            "boundaries": self.boundaries,
            "regions": self.regions,
            "planes": self.planes,
            format!("untagged_{side}s"): self.untagged_sides,
            if self.dimension == 2 { "quadrilaterals_split" } else { "elements_split" }: self.split,
            "geometry_order": self.geometry_order,
            format!("curved_{cells}"): self.curved_cells,
            "quality": self.quality,
            "notices": self.notices,
        });
        description.serialize(serializer)
    }
}

impl fmt::Display for Description {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (quality, Words { cells, side, volume, .. }) = (&self.quality, words(self.dimension));
        writeln!(out, "{cells:<17}{}", self.cells)?;
        writeln!(out, "geometry order   {} ({} {cells} curved)", self.geometry_order, self.curved_cells)?;
        writeln!(out, "{volume:<17}{}", rounded(self.volume))?;
        writeln!(out, "boundary {side}s   {}", self.boundary_sides)?;
        for (name, sides) in &self.boundaries {
            write!(out, "  {name:<14} {sides}")?;
            if let (3, Some(&Plane { area, centre, normal })) = (self.dimension, self.planes.get(name)) {
                write!(out, ", plane: area {} at {}, facing {}", rounded(area), show(centre, 3), show(normal, 3))?;
            }
            writeln!(out)?;
        }
        if self.untagged_sides > 0 {
            writeln!(out, "  (untagged)     {}", self.untagged_sides)?;
        }
        if !self.regions.is_empty() {
            writeln!(out, "regions          {}", self.regions.len())?;
        }
        self.regions.iter().try_for_each(|(name, cells)| writeln!(out, "  {name:<14} {cells}"))?;
        writeln!(out, "edge lengths     {} to {}", rounded(quality.shortest_edge), rounded(quality.longest_edge))?;
        writeln!(out, "smallest angle   {:.1} degrees", quality.min_angle_degrees)?;
        let worst: Point = std::array::from_fn(|axis| quality.worst_aspect_at.get(axis).copied().unwrap_or(0.0));
        write!(out, "worst aspect     {:.2} at {}", quality.worst_aspect, show(worst, self.dimension))?;
        self.notices.iter().try_for_each(|notice| write!(out, "\nnotice: {notice}"))
    }
}
