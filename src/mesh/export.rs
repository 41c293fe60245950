//! Writes finished cells as a Gmsh file that the same case can read again.

use super::bisection::Descent;
use super::formats::simplex_type;
use super::{Few, Mesh, Point, Sets, Side, SideOf, Simplex, difference, distance, norm};
use crate::element::{across, gmsh_lattice, opposite, position, side_vertices};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, HashMap};
use std::fmt::Write;

/// The groups of sides that a mesh's file has.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tags {
    names: BTreeMap<u64, String>,
    /// By cell: the vertex opposite each tagged side, with its group. That does not change with the vertices' order.
    members: BTreeMap<usize, Vec<(Point, u64)>>,
}

impl Mesh {
    pub fn tags(&self) -> Tags {
        let mut tags = Tags::default();
        for group in &self.groups {
            tags.names.insert(group.number, group.name.clone());
            for &SideOf { cell, side } in group.sides.iter().map(|&index| &self.boundary[index]).chain(&group.interior)
            {
                tags.members.entry(cell).or_default().push((apex(&self.cells[cell], side), group.number));
            }
        }
        tags
    }
}

fn apex(cell: &Simplex, side: usize) -> Point {
    cell.vertices[opposite(cell.dimension(), side)]
}

impl Tags {
    fn groups(&self, cells: &[Simplex], SideOf { cell, side }: SideOf) -> impl Iterator<Item = u64> + use<'_> {
        let own = apex(&cells[cell], side);
        self.members.get(&cell).into_iter().flatten().filter(move |(apex, _)| *apex == own).map(|&(_, group)| group)
    }

    /// Those of the children.
    pub fn inherited(&self, parents: &[Simplex], children: &[Simplex], descents: &[Descent]) -> Self {
        let mut members = BTreeMap::<_, Vec<_>>::new();
        for (index, (child, descent)) in children.iter().zip(descents).enumerate() {
            for (side, own) in (0..child.sides.len()).filter_map(|side| Some((side, descent.parents_side(side)?))) {
                for group in self.groups(parents, SideOf { cell: descent.parent, side: own }) {
                    members.entry(index).or_default().push((apex(child, side), group));
                }
            }
        }
        Self { names: self.names.clone(), members }
    }
}

/// The nodes of a mesh at one order, each numbered once.
struct Nodes<'a> {
    cells: &'a [Simplex],
    order: usize,
    /// Of each cell's vertices, four to a cell.
    vertices: Vec<usize>,
    /// A node is known by the vertices that it lies between, with their weights.
    numbers: HashMap<Few<(usize, usize)>, usize>,
    points: Vec<Point>,
}

impl<'a> Nodes<'a> {
    fn new(cells: &'a [Simplex]) -> Self {
        let (dimension, mut sets) = (cells[0].dimension(), Sets::new(4 * cells.len()));
        for (index, simplex) in cells.iter().enumerate() {
            for (own, &link) in simplex.sides.iter().enumerate() {
                let Side::Interior { cell, side, periodic: false, .. } = link else { continue };
                for (place, vertex) in side_vertices(dimension, own).iter().enumerate() {
                    let theirs = side_vertices(dimension, side.into())[across(dimension, place)];
                    sets.join(4 * index + vertex, 4 * cell as usize + theirs);
                }
            }
        }
        let order = cells.iter().map(Simplex::order).fold(1, usize::max);
        Self { cells, order, vertices: sets.numbered().0, numbers: HashMap::new(), points: Vec::new() }
    }

    /// The type and the nodes of the element that some of a cell's vertices span.
    fn element(&mut self, cell: usize, corners: &[usize]) -> (u64, String) {
        let mut listed = String::new();
        for weights in gmsh_lattice(corners.len() - 1, self.order) {
            let (mut node, mut key) = ([0; 4], Few::new());
            for (&corner, weight) in corners.iter().zip(weights).filter(|&(_, weight)| weight > 0) {
                node[corner] = weight;
                key.push((self.vertices[4 * cell + corner], weight));
            }
            key.sort_unstable();
            let number = self.numbers.entry(key).or_insert_with(|| {
                self.points.push(self.cells[cell].map(position(node)));
                self.points.len()
            });
            _ = write!(listed, " {number}");
        }
        (simplex_type(corners.len() - 1, self.order), listed)
    }
}

/// The translations between periodic sides. Each has two entities in the file, numbered from `first`.
struct Periods {
    first: u64,
    offsets: Vec<Point>,
}

impl Periods {
    /// `None` unless the side is periodic.
    fn entity(&mut self, cells: &[Simplex], SideOf { cell, side }: SideOf) -> Option<u64> {
        let Side::Interior { cell: other, side: facing, periodic: true, .. } = cells[cell].sides[side] else {
            return None;
        };
        let centres = [cells[other as usize].side_centre(facing.into()), cells[cell].side_centre(side)];
        let both_ways = [difference(centres[0], centres[1]), difference(centres[1], centres[0])];
        let is_same = |known: Point, offset: Point| distance(known, offset) <= 1e-6 * norm(offset);
        let mut entities = self.offsets.iter().flat_map(|&known| both_ways.map(|offset| is_same(known, offset)));
        let index = entities.position(|is_same| is_same).unwrap_or(2 * self.offsets.len());
        self.offsets.extend((index == 2 * self.offsets.len()).then_some(both_ways[0]));
        Some(self.first + index as u64)
    }

    fn section(&self, dimension: usize) -> String {
        let link = |([x, y, z], source): (&Point, u64)| {
            format!(
                "{} {} {source}\nAffine 1 0 0 {x:e} 0 1 0 {y:e} 0 0 1 {z:e} 0 0 0 1\n0\n",
                dimension - 1,
                source + 1
            )
        };
        let links: String = self.offsets.iter().zip((self.first..).step_by(2)).map(link).collect();
        if links.is_empty() { links } else { format!("$Periodic\n{}\n{links}$EndPeriodic\n", self.offsets.len()) }
    }
}

/// In format 2.2. `regions` has the name of each [`Simplex::region`] from 1 on.
pub fn gmsh_file(cells: &[Simplex], tags: &Tags, regions: &[&str]) -> String {
    let (dimension, mut nodes, mut elements) = (cells[0].dimension(), Nodes::new(cells), Vec::new());
    let untagged = tags.names.keys().max().map_or(1, |last| last + 1);
    let mut periods = Periods { first: untagged + 1, offsets: Vec::new() };
    for view in (0..cells.len()).flat_map(|cell| (0..=dimension).map(move |side| SideOf { cell, side })) {
        let (entity, mut groups) = (periods.entity(cells, view), tags.groups(cells, view).collect::<Vec<_>>());
        groups.extend((groups.is_empty() && entity.is_some()).then_some(0));
        for group in groups {
            let (kind, listed) = nodes.element(view.cell, side_vertices(dimension, view.side));
            elements.push(format!("{kind} 2 {group} {}{listed}", entity.unwrap_or(group)));
        }
    }
    for (index, cell) in cells.iter().enumerate() {
        let corners = if cell.signed_volume() > 0.0 { [0, 1, 2, 3] } else { [0, 2, 1, 3] };
        let ((kind, listed), group) = (nodes.element(index, &corners[..=dimension]), cell.region + 1);
        elements.push(format!("{kind} 2 {group} {group}{listed}"));
    }

    let of_sides = tags.names.iter().map(|(number, name)| format!("{} {number} \"{name}\"", dimension - 1));
    let of_cells = regions.iter().zip(2..).map(|(name, number)| format!("{dimension} {number} \"{name}\""));
    let mut text = String::from("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n");
    let mut section = |name: &str, lines: Vec<String>| {
        _ = writeln!(text, "${name}\n{}", lines.len());
        lines.into_iter().for_each(|line| _ = writeln!(text, "{line}"));
        _ = writeln!(text, "$End{name}");
    };
    section("PhysicalNames", of_sides.chain(of_cells).collect());
    section("Nodes", nodes.points.iter().zip(1..).map(|([x, y, z], tag)| format!("{tag} {x:e} {y:e} {z:e}")).collect());
    section("Elements", elements.into_iter().zip(1..).map(|(element, tag)| format!("{tag} {element}")).collect());
    text + &periods.section(dimension)
}
