//! From a file's elements to checked cells with neighbours, boundary sides and groups.

use super::point::{Few, Point, distance, rounded, show, sum, words};
use super::polyhedron::Splitter;
use super::raw::{RawMesh, Region};
use super::shape::{Cutting, Shape};
use super::{Group, MAX_CELLS, Mesh, SideOf, Words, polygon};
use crate::element::{blend, lattice_points, opposite, side_vertices, vertex};
use crate::error::{Error, Result};
use std::collections::{BTreeMap, HashMap};

/// Keeps products of lengths far from overflow.
const MAX_COORDINATE: f64 = 1e30;
const MAX_GROUPS: usize = 100_000;

/// Curved cells may be left tangled: see [`Mesh::untangle`].
pub fn assemble(mut raw: RawMesh) -> Result<Mesh> {
    check_nodes(&raw).map_err(|cause| Error::Input(format!("{}: {cause}", raw.source)))?;
    if raw.dimension() == 2 {
        raw.nodes.iter_mut().for_each(|node| node[2] = 0.0);
    }
    let mut mesh =
        connected(&raw, Cutting::Plain).or_else(|fault| connected(&raw, Cutting::Thin).map_err(|_| fault))?;
    (mesh.nodes, mesh.links) = (raw.nodes, raw.links);
    if let Some(partition) = raw.lone_partition
        && let Some(&side) = mesh.untagged_sides().first()
    {
        return Err(mesh.error(format!(
            "this is only piece {partition} of a partitioned mesh, cut off at {}; save the whole mesh in one file",
            mesh.place(side)
        )));
    }
    for notice in &mut mesh.notices {
        *notice = format!("{}: {notice}", raw.source);
    }
    Ok(mesh)
}

/// Without its nodes and links, which are the file's own.
fn connected(raw: &RawMesh, cutting: Cutting) -> Result<Mesh> {
    let splitter = Splitter::new(raw, cutting);
    let mut mesh = Mesh {
        source: raw.source.clone(),
        dimension: raw.dimension(),
        cells: Vec::with_capacity(raw.shapes.len()),
        boundary: Vec::new(),
        groups: Vec::new(),
        regions: Vec::new(),
        zones: Vec::new(),
        notices: raw.notices.clone(),
        is_reshaped: splitter.splits_curves(),
        is_smoothed: false,
        is_flattened: false,
        nodes: Vec::new(),
        corners: Vec::with_capacity(raw.shapes.len()),
        links: Vec::new(),
        split: 0,
        order: raw.shapes.iter().map(|shape| usize::from(shape.order)).max().unwrap_or(1),
    };
    mesh.add_cells(raw, &splitter, cutting)?;
    mesh.check_shapes()?;
    let sides = mesh.connect()?;
    mesh.collect_groups(raw, &splitter, &sides)?;
    Ok(mesh)
}

/// The nodes in use must be finite, and those of a 2D mesh must lie in a plane z = constant.
fn check_nodes(raw: &RawMesh) -> Result<(), String> {
    let count: usize = raw.shapes.iter().map(|shape| shape.figure.pieces()).sum();
    if count == 0 {
        return Err(
            "there are no triangles or quadrilaterals, and no 3D elements. In Gmsh, mesh with -2 or -3 and add \
                    a Physical Surface or Volume: once there are physical groups, only their elements are saved"
                .into(),
        );
    }
    if count > MAX_CELLS {
        return Err(format!("{count} {} exceed the limit of {MAX_CELLS}", words(raw.dimension()).cells));
    }
    let mut named = raw.cell_nodes.iter().chain(raw.facets.iter().flat_map(|facet| &facet.corners));
    if named.any(|&node| node as usize >= raw.nodes.len()) {
        return Err(format!("an element refers to a node beyond the {} that are listed", raw.nodes.len()));
    }
    let first = raw.nodes[raw.cell_nodes[0] as usize];
    let (mut extent, mut farthest) = (0.0_f64, first);
    let used = raw.cell_nodes.iter().chain(raw.facets.iter().flat_map(|facet| &facet.corners));
    for (index, node) in used.map(|&node| raw.nodes[node as usize]).enumerate() {
        if !node.iter().all(|coordinate| coordinate.abs() <= MAX_COORDINATE) {
            return Err(format!("the node at {node:?} is beyond the limit of {MAX_COORDINATE:e}"));
        }
        extent = extent.max((node[0] - first[0]).abs()).max((node[1] - first[1]).abs());
        if index < raw.cell_nodes.len() && (node[2] - first[2]).abs() > (farthest[2] - first[2]).abs() {
            farthest = node;
        }
    }
    if raw.dimension() == 2 && (farthest[2] - first[2]).abs() > 1e-7 * extent {
        let [here, there] = [first, farthest].map(|node| format!("{} at {}", rounded(node[2]), show(node, 2)));
        return Err(format!(
            "the mesh is not in a plane z = constant: z is {here} but {there}; draw it in the x-y plane. If it is the \
             surface of a 3D mesh, add a Physical Volume and mesh with -3"
        ));
    }
    Ok(())
}

/// The same for any order of a side's nodes.
type SideKey = [u32; 3];

fn sorted<const N: usize>(nodes: &[u32]) -> [u32; N] {
    let mut key = [u32::MAX; N];
    key[..nodes.len()].copy_from_slice(nodes);
    key.sort_unstable();
    key
}

/// For each element that has the corners of an earlier one, the first such.
fn repeated_cells(raw: &RawMesh) -> Vec<Option<u32>> {
    let key = |(shape, nodes): (Shape, &[u32])| sorted::<8>(&nodes[..shape.figure.corners()]);
    let mut keys: Vec<([u32; 8], u32)> = raw.cells().map(key).zip(0..).collect();
    keys.sort_unstable();
    let mut repeated = vec![None; keys.len()];
    for alike in keys.chunk_by(|a, b| a.0 == b.0) {
        alike[1..].iter().for_each(|&(_, element)| repeated[element as usize] = Some(alike[0].1));
    }
    repeated
}

fn is_odd(permutation: &[usize]) -> bool {
    let inversions = (0..permutation.len()).flat_map(|a| (0..a).filter(move |&b| permutation[b] > permutation[a]));
    inversions.count() % 2 == 1
}

impl Mesh {
    fn add_cells(&mut self, raw: &RawMesh, splitter: &Splitter, cutting: Cutting) -> Result<()> {
        let repeated = repeated_cells(raw);
        // Each element's first cell, and how many it has.
        let mut pieces = vec![(0_u32, 0_u8); repeated.len()];
        for (element, (shape, nodes)) in raw.cells().enumerate().filter(|&(element, _)| repeated[element].is_none()) {
            self.split += usize::from(shape.figure.pieces() > 1);
            pieces[element].0 = self.cells.len() as u32;
            let emit = |(cell, corners)| {
                self.cells.push(cell);
                self.corners.push(corners);
                pieces[element].1 += 1;
            };
            match self.dimension {
                2 => polygon::triangulate(shape, nodes, &raw.nodes, cutting, emit),
                _ => splitter.split(shape, nodes, emit),
            }
        }
        let cells = |&element: &u32| {
            let (first, count) = pieces[repeated[element as usize].unwrap_or(element) as usize];
            first..first + u32::from(count)
        };
        let of_cells = |Region { number, name, elements }: &Region| Region {
            number: *number,
            name: name.clone(),
            elements: elements.iter().flat_map(cells).collect(),
        };
        self.regions = raw.regions.iter().map(of_cells).collect();
        let repeats = repeated.iter().flatten().count();
        if repeats > 0 {
            self.notices.push(format!("{repeats} repeated elements were merged"));
        }
        match (self.split, self.dimension) {
            (0, _) => {}
            (count, 2) => self.notices.push(format!("{count} quadrilaterals were split into two triangles each")),
            (count, _) => {
                self.notices.push(format!("{count} prisms, pyramids or hexahedra were split into tetrahedra"))
            }
        }
        if self.cells.is_empty() { Err(self.error("every element is collapsed; remesh")) } else { Ok(()) }
    }

    fn show_all(&self, points: &[Point]) -> String {
        points.iter().map(|&point| self.show(point)).collect::<Vec<_>>().join(", ")
    }

    /// Of what bending cannot mend.
    pub(super) fn check_shapes(&self) -> Result<()> {
        let Words { cell: name, volume, .. } = self.words();
        for cell in &self.cells {
            let least = 1e-13 * cell.longest_edge() * cell.side_sizes().into_iter().fold(0.0, f64::max);
            let between_vertices = cell.skeleton().signed_volume();
            if between_vertices > least {
                continue;
            }
            if cell.volume() <= least {
                let corners = self.show_all(&cell.vertices);
                return Err(self.error(format!("the {name} {corners} has zero {volume}; remesh there")));
            }
            if let Some(place) = cell.tangled_at() {
                return Err(self.tangled(place));
            }
        }
        Ok(())
    }

    pub(super) fn tangled(&self, place: Point) -> Error {
        self.error(format!(
            "the element at {} is tangled, and is so without its curves too; remesh there",
            self.show(place)
        ))
    }

    /// Sides are numbered cell by cell.
    fn side_of(&self, number: u32) -> SideOf {
        SideOf { cell: number as usize / (self.dimension + 1), side: number as usize % (self.dimension + 1) }
    }

    /// Joins neighbours and lists the boundary. Returns each side's key and number, sorted.
    fn connect(&mut self) -> Result<Vec<(SideKey, u32)>> {
        let (numbers, Words { cells, side: name, .. }) =
            (0..((self.dimension + 1) * self.cells.len()) as u32, self.words());
        let mut sides: Vec<_> = numbers.map(|number| (sorted(&self.ends(self.side_of(number))), number)).collect();
        sides.sort_unstable();
        for views in sides.chunk_by(|a, b| a.0 == b.0) {
            let first = self.side_of(views[0].1);
            if views.len() == 1 {
                self.boundary.push(first);
                continue;
            }
            let second = self.side_of(views[1].1);
            let (own, other) = (self.ends(first), self.ends(second));
            let matching: Few<usize> = own.iter().filter_map(|node| other.iter().position(|end| end == node)).collect();
            let cause = if views.len() > 2 {
                format!("more than two {cells} share the {name}")
            } else if !self.face_each_other([first, second], &matching) {
                format!("the mesh is tangled: two {cells} overlap along the {name}")
            } else if self.order > 1 && self.gap([first, second], &matching, [0.0; 3]) > 1e-3 {
                format!("two {cells} give different curves to the {name}")
            } else {
                self.join(first, second, false);
                continue;
            };
            let place = match self.cells[first.cell].side_corners(first.side)[..] {
                [from, to] => format!("from {} to {}", self.show(from), self.show(to)),
                ref corners => self.show_all(corners),
            };
            return Err(self.error(format!("{cause} {place}; remesh there")));
        }
        self.boundary.sort_unstable_by_key(|side| (side.cell, side.side));
        Ok(sides)
    }

    /// Whether two cells lie on opposite sides of a facet. `matching` has the place of each of the first's vertices
    /// in the second's list.
    pub(super) fn face_each_other(&self, sides: [SideOf; 2], matching: &[usize]) -> bool {
        let [first, second] = sides.map(|SideOf { side, .. }| {
            let vertices = side_vertices(self.dimension, side).iter().copied();
            is_odd(&vertices.chain([opposite(self.dimension, side)]).collect::<Few<_>>())
        });
        (first != second) != is_odd(matching)
    }

    /// How far the first side, shifted by `offset`, is from the second, relative to its shortest edge.
    pub(super) fn gap(&self, [first, second]: [SideOf; 2], matching: &[usize], offset: Point) -> f64 {
        let (a, b) = (&self.cells[first.cell], &self.cells[second.cell]);
        let gaps = lattice_points(self.dimension - 1, a.order().max(b.order())).map(|along| {
            let matched = blend(matching.iter().map(|&place| vertex(place)), along);
            distance(sum(a.side_point(first.side, along), offset), b.side_point(second.side, matched))
        });
        gaps.fold(0.0, f64::max) / self.shortest_edge(first)
    }

    pub(super) fn shortest_edge(&self, SideOf { cell, side }: SideOf) -> f64 {
        let corners = self.cells[cell].side_corners(side);
        (0..corners.len()).map(|k| distance(corners[k], corners[(k + 1) % corners.len()])).fold(f64::INFINITY, f64::min)
    }

    fn collect_groups(&mut self, raw: &RawMesh, splitter: &Splitter, sides: &[(SideKey, u32)]) -> Result<()> {
        #[derive(Default)]
        struct Members {
            boundary: Vec<usize>,
            interior: Vec<u32>,
            detached: usize,
        }
        let boundary: HashMap<SideKey, usize> =
            self.boundary.iter().map(|&side| sorted(&self.ends(side))).zip(0..).collect();
        let mut groups: BTreeMap<u64, Members> = raw.names.keys().map(|&number| (number, Members::default())).collect();
        for facet in &raw.facets {
            let (members, line) =
                (groups.entry(facet.group).or_default(), (facet.corners.len() == 2).then(|| sorted(&facet.corners)));
            for key in splitter.split_face(&facet.corners).map(|face| sorted(&face)).chain(line) {
                if let Some(&side) = boundary.get(&key) {
                    members.boundary.push(side);
                } else if let Ok(index) = sides.binary_search_by_key(&key, |side| side.0) {
                    members.interior.push(sides[index].1);
                } else {
                    members.detached += 1;
                }
            }
        }
        if groups.len() > MAX_GROUPS {
            return Err(self.error(format!("{} groups exceed the limit of {MAX_GROUPS}", groups.len())));
        }
        let (Words { cell, side, .. }, elements) = (self.words(), if self.dimension == 2 { "lines" } else { "faces" });
        for (number, Members { boundary: mut sides, mut interior, detached }) in groups {
            let name = raw.names.get(&number).filter(|name| !name.is_empty());
            let name = name.map_or_else(|| number.to_string(), String::clone);
            if detached > 0 {
                self.notices.push(format!("{detached} {elements} of `{name}` are no {cell}'s side and are not used"));
            }
            if sides.len() + interior.len() + detached == 0 {
                self.notices.push(format!("the group `{name}` has no {side}s"));
            }
            sides.sort_unstable();
            sides.dedup();
            interior.sort_unstable();
            interior.dedup();
            let interior = interior.into_iter().map(|number| self.side_of(number)).collect();
            self.groups.push(Group { number, name, sides, interior });
        }
        Ok(())
    }
}
