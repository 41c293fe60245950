//! Turns cells that are known by their sides into the figures of a `RawMesh`.
//!
//! A cell that is none of them becomes a cone from a new node inside it: pyramids on its convex quadrilaterals and
//! tetrahedra on its triangles. Any other face is first made a fan about a new node, which both its cells share.
//! Where the cone is tangled, as when two warped quadrilaterals are cut along one diagonal, those become fans too.

mod centre;
mod shell;
mod untangle;

use super::DAMAGED;
use super::topology::{edges, sides, sorted};
use crate::mesh::point::{Few, Point, cross, difference, dot, show, slant, sum};
use crate::mesh::polyhedron::split_face;
use crate::mesh::raw::RawMesh;
use crate::mesh::shape::{Figure, Shape};
pub use centre::mean;
use centre::{Wall, centre};
use std::collections::{HashMap, HashSet};
use untangle::{Cone, untangle};

/// Of all the sides of one cell together.
const MAX_CORNERS: usize = 5000;
/// New fans may tangle a neighbour, which takes another pass.
const MAX_PASSES: usize = 4;

/// Its methods take nodes that the caller has checked to exist and to be finite.
#[derive(Default)]
pub struct Splitter {
    /// The middle of each fan, by the face's sorted nodes.
    fans: HashMap<Vec<u32>, u32>,
    /// The sorted nodes of plain quadrilaterals that must be fans all the same.
    forced: HashSet<Vec<u32>>,
    passes_left: usize,
    needs_another_pass: bool,
    cones: Vec<Cone>,
    polygons: usize,
    /// A place in each polygon that has no centre.
    refused: Vec<Point>,
}

pub fn points(nodes: &[Point], indices: &[u32]) -> Vec<Point> {
    indices.iter().map(|&node| nodes[node as usize]).collect()
}

/// Twice the area, as a vector.
fn area(ring: &[Point]) -> Point {
    let triangle = |pair: &[Point]| cross(difference(pair[0], ring[0]), difference(pair[1], ring[0]));
    ring.windows(2).map(triangle).fold([0.0; 3], sum)
}

/// A triangle, or a quadrilateral that either diagonal cuts into fair triangles.
fn is_plain(ring: &[Point]) -> bool {
    let whole = area(ring);
    let corner = |first: usize| area(&[0, 1, 2].map(|step| ring[(first + step) % 4]));
    ring.len() == 3 || ring.len() == 4 && (0..4).all(|first| dot(corner(first), whole) > 0.02 * dot(whole, whole))
}

fn polygon_centre(ring: &[Point]) -> Option<Point> {
    let normal = area(ring);
    let wall = |index: usize| (ring[index], cross(normal, difference(ring[(index + 1) % ring.len()], ring[index])));
    centre(&(0..ring.len()).map(wall).collect::<Vec<_>>(), ring, Some(normal))
}

/// The triangles that an outward face will be cut into.
fn walls(face: &[u32], nodes: &[Point]) -> impl Iterator<Item = Wall> {
    split_face(face, nodes).map(|triangle| {
        let [a, b, c] = triangle.map(|node| nodes[node as usize]);
        (a, area(&[a, c, b]))
    })
}

/// Whether the cone from its lowest corner, which is how a figure is split, has only positive tetrahedra.
fn splits_well(faces: &[Vec<u32>], corners: &[u32], nodes: &[Point], volume: f64) -> bool {
    let height = |node: &&u32| slant(nodes[**node as usize]);
    corners.iter().min_by(|a, b| height(a).total_cmp(&height(b))).is_some_and(|apex| {
        let mut far = faces.iter().filter(|face| !face.contains(apex)).flat_map(|face| walls(face, nodes));
        far.all(|(origin, normal)| dot(difference(nodes[*apex as usize], origin), normal) > 1e-4 * volume)
    })
}

/// Without the nodes that a collapsed edge repeats.
fn distinct(ring: &[u32]) -> Vec<u32> {
    edges(ring).filter(|[from, to]| from != to).map(|edge| edge[0]).collect()
}

fn add_node(raw: &mut RawMesh, point: Point) -> u32 {
    raw.nodes.push(point);
    raw.nodes.len() as u32 - 1
}

impl Splitter {
    /// Repeats `build`, which adds all cells and then calls `finish`, while it gives new fans to earlier cells.
    pub fn run<T>(mut build: impl FnMut(&mut Splitter) -> Result<T, String>) -> Result<(T, Splitter), String> {
        let mut splitter = Splitter { passes_left: MAX_PASSES - 1, ..Splitter::default() };
        loop {
            let built = build(&mut splitter)?;
            if !splitter.needs_another_pass {
                return Ok((built, splitter));
            }
            splitter =
                Splitter { forced: splitter.forced, passes_left: splitter.passes_left - 1, ..Splitter::default() };
        }
    }

    /// Has a face and its periodic image split alike.
    pub fn tie(&mut self, faces: [&[u32]; 2]) {
        let keys = faces.map(sorted);
        if keys.iter().any(|key| self.forced.contains(key)) {
            self.forced.extend(keys);
        }
    }

    fn is_fan(&self, face: &[u32], ring: &[Point]) -> bool {
        !is_plain(ring) || !self.forced.is_empty() && self.forced.contains(&sorted(face))
    }

    /// Adds the cell with these sides: lines in 2D, or faces in 3D.
    pub fn add_cell(&mut self, raw: &mut RawMesh, sides: &[Vec<u32>], dimension: usize) -> Result<(), String> {
        let Some(&first) = sides.iter().flatten().next() else { return Err(format!("a cell has no sides; {DAMAGED}")) };
        let place = raw.nodes[first as usize];
        if sides.iter().map(Vec::len).sum::<usize>() > MAX_CORNERS {
            let place = show(place, dimension);
            return Err(format!("the sides of the cell at {place} exceed the limit of {MAX_CORNERS} corners; remesh"));
        }
        let closed = match dimension {
            2 => shell::ring(sides).map(|ring| self.add_polygon(raw, &ring)),
            _ => self.add_polyhedron(raw, sides),
        };
        let place = || show(place, dimension);
        closed.ok_or_else(|| format!("the sides of the cell at {} do not close it; check the mesh, or remesh", place()))
    }

    /// Adds a straight figure by its sides, so that it conforms to the polyhedra beside it.
    pub fn add_figure(&mut self, raw: &mut RawMesh, figure: Figure, corners: &[u32]) -> Result<(), String> {
        self.add_cell(raw, &sides(figure, corners).map(|side| side.to_vec()).collect::<Vec<_>>(), figure.dimension())
    }

    /// Adds a cell of a 2D mesh by its corners.
    pub fn add_ring(&mut self, raw: &mut RawMesh, ring: &[u32]) -> Result<(), String> {
        self.add_cell(raw, &edges(&distinct(ring)).map(Vec::from).collect::<Vec<_>>(), 2)
    }

    fn add_polygon(&mut self, raw: &mut RawMesh, ring: &[u32]) {
        match ring.len() {
            3 => raw.add_cell(Shape::TRIANGLE, ring),
            4 => raw.add_cell(Shape::QUADRILATERAL, ring),
            _ => {
                let corners = points(&raw.nodes, ring);
                let Some(point) = polygon_centre(&corners) else { return self.refused.push(mean(&corners)) };
                let middle = add_node(raw, point);
                edges(ring).for_each(|[from, to]| raw.add_cell(Shape::TRIANGLE, &[from, to, middle]));
                self.polygons += 1;
            }
        }
    }

    fn add_polyhedron(&mut self, raw: &mut RawMesh, faces: &[Vec<u32>]) -> Option<()> {
        let mut faces: Vec<_> = faces.iter().map(|face| distinct(face)).filter(|face| face.len() >= 3).collect();
        shell::orient(&mut faces)?;
        let rings: Vec<_> = faces.iter().map(|face| points(&raw.nodes, face)).collect();
        // Six times the volume.
        let volume: f64 = rings.iter().map(|ring| dot(difference(mean(ring), rings[0][0]), area(ring))).sum();
        if volume < 0.0 {
            faces.iter_mut().for_each(|face| face.reverse());
        }
        if !faces.iter().zip(&rings).any(|(face, ring)| self.is_fan(face, ring))
            && let Some((figure, corners)) = shell::recognise(&faces)
            && (figure == Figure::Tetrahedron || splits_well(&faces, &corners, &raw.nodes, volume.abs()))
        {
            raw.add_cell(Shape::straight(figure), &corners);
        } else {
            self.add_cone(raw, &faces);
        }
        Some(())
    }

    fn add_cone(&mut self, raw: &mut RawMesh, faces: &[Vec<u32>]) {
        let mut fans = Vec::new();
        for face in faces {
            let (ring, key) = (points(&raw.nodes, face), sorted(face));
            // A fan that the neighbour made holds, even if round-off would now decide otherwise.
            if self.is_fan(face, &ring) || self.fans.contains_key(&key) {
                let add_middle = || add_node(raw, polygon_centre(&ring).unwrap_or(mean(&ring)));
                fans.push((*self.fans.entry(key).or_insert_with(add_middle), area(&ring)));
            }
        }
        let bases: Vec<_> = faces.iter().flat_map(|face| self.pieces(face)).collect();
        let walls: Vec<_> = bases.iter().flat_map(|base| walls(base, &raw.nodes)).collect();
        let mut corners = sorted(&faces.concat());
        corners.dedup();
        let corners = points(&raw.nodes, &corners);
        let centre = centre(&walls, &corners, None);
        let apex = add_node(raw, centre.unwrap_or(mean(&corners)));
        for base in &bases {
            let figure = if base.len() == 3 { Figure::Tetrahedron } else { Figure::Pyramid };
            raw.add_cell(Shape::straight(figure), &base.iter().rev().copied().chain([apex]).collect::<Vec<_>>());
            if centre.is_none() && base.len() == 4 && self.passes_left > 0 {
                self.forced.insert(sorted(base));
                self.needs_another_pass = true;
            }
        }
        self.cones.push(Cone { apex, bases, fans, is_tangled: centre.is_none() });
    }

    /// What a line or face has become, once its cells are added.
    pub fn pieces(&self, face: &[u32]) -> Vec<Few<u32>> {
        let ring = distinct(face);
        let triangle = |corners: [u32; 3]| corners.into_iter().collect();
        match self.fans.get(&sorted(&ring)) {
            Some(&middle) => edges(&ring).map(|[from, to]| triangle([from, to, middle])).collect(),
            None if ring.len() < face.len().clamp(2, 3) => Vec::new(),
            None if ring.len() <= 4 => vec![ring.into_iter().collect()],
            // It is no cell's side, which the assembly reports.
            None => ring[1..].windows(2).map(|pair| triangle([ring[0], pair[0], pair[1]])).collect(),
        }
    }

    pub fn add_facet(&self, raw: &mut RawMesh, face: &[u32], group: u64) {
        self.pieces(face).iter().for_each(|piece| raw.add_facet(piece, group));
    }

    /// Refuses the mesh if a cell could not be split, and otherwise says how many were.
    pub fn finish(&mut self, raw: &mut RawMesh, dimension: usize) -> Result<(), String> {
        if self.needs_another_pass {
            return Ok(());
        }
        self.refused.extend(untangle(&self.cones, &mut raw.nodes));
        let cells = if dimension == 2 { "polygons" } else { "polyhedra" };
        if let Some(&place) = self.refused.first() {
            return Err(format!(
                "{} {cells}, one at {}, are too concave or warped to split into pieces of positive size; remesh there \
                 with stricter quality limits",
                self.refused.len(),
                show(place, dimension)
            ));
        }
        if let count @ 1.. = self.polygons + self.cones.len() {
            raw.notices.push(format!("{count} {cells} were split about their centres"));
        }
        Ok(())
    }
}
