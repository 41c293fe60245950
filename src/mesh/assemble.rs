//! From a file's cells to checked triangles with neighbours, boundary edges and groups.

use super::point::{Point, distance, rounded, show, sum};
use super::raw::RawMesh;
use super::{Group, MAX_TRIANGLES, Mesh, SideOf, cell};
use crate::error::{Error, Result};
use std::collections::{BTreeMap, HashMap};

/// Keeps products of lengths far from overflow.
const MAX_COORDINATE: f64 = 1e30;
const MAX_GROUPS: usize = 100_000;

pub fn assemble(mut raw: RawMesh) -> Result<Mesh> {
    check_nodes(&raw).map_err(|cause| Error::Input(format!("{}: {cause}", raw.source)))?;
    let mut mesh = Mesh {
        source: raw.source.clone(),
        triangles: Vec::with_capacity(raw.shapes.len()),
        boundary: Vec::new(),
        groups: Vec::new(),
        notices: Vec::new(),
        nodes: raw.nodes.iter().map(|&[x, y, _]| [x, y]).collect(),
        corners: Vec::with_capacity(raw.shapes.len()),
        links: std::mem::take(&mut raw.links),
        quadrilaterals: 0,
        order: raw.shapes.iter().map(|shape| usize::from(shape.order)).max().unwrap_or(1),
    };
    mesh.notices.append(&mut raw.notices);
    mesh.add_cells(&raw);
    mesh.check_shapes()?;
    let edges = mesh.connect()?;
    mesh.collect_groups(&raw, &edges)?;
    if let Some(partition) = raw.lone_partition
        && let Some(&edge) = mesh.untagged_edges().first()
    {
        return Err(mesh.error(format!(
            "this is only piece {partition} of a partitioned mesh, cut off at {}; save the whole mesh in one file",
            show(mesh.midpoint(edge))
        )));
    }
    for notice in &mut mesh.notices {
        *notice = format!("{}: {notice}", raw.source);
    }
    Ok(mesh)
}

/// The nodes in use must be finite and lie in a plane z = constant.
fn check_nodes(raw: &RawMesh) -> Result<(), String> {
    let count: usize = raw.shapes.iter().map(|shape| usize::from(shape.corners) - 2).sum();
    if count == 0 {
        return Err("there are no triangles or quadrilaterals. In Gmsh, mesh in 2D (-2) and add a Physical \
                    Surface: once there are physical groups, only their elements are saved"
            .into());
    }
    if count > MAX_TRIANGLES {
        return Err(format!("{count} triangles exceed the limit of {MAX_TRIANGLES}"));
    }
    let mut named = raw.cell_nodes.iter().chain(raw.segments.iter().flat_map(|segment| &segment.ends));
    if named.any(|&node| node as usize >= raw.nodes.len()) {
        return Err(format!("an element refers to a node beyond the {} that are listed", raw.nodes.len()));
    }
    let first = raw.nodes[raw.cell_nodes[0] as usize];
    let (mut extent, mut farthest) = (0.0_f64, first);
    for node in raw.cell_nodes.iter().map(|&node| raw.nodes[node as usize]) {
        if !node.iter().all(|coordinate| coordinate.abs() <= MAX_COORDINATE) {
            return Err(format!("the node at {node:?} is beyond the limit of {MAX_COORDINATE:e}"));
        }
        extent = extent.max((node[0] - first[0]).abs()).max((node[1] - first[1]).abs());
        if (node[2] - first[2]).abs() > (farthest[2] - first[2]).abs() {
            farthest = node;
        }
    }
    if (farthest[2] - first[2]).abs() > 1e-7 * extent {
        let [here, there] = [first, farthest].map(|[x, y, z]| format!("{} at {}", rounded(z), show([x, y])));
        return Err(format!(
            "the mesh is not in a plane z = constant: z is {here} but {there}; draw it in the x-y plane"
        ));
    }
    Ok(())
}

/// The same for both directions of an edge.
fn edge_key([a, b]: [u32; 2]) -> u64 {
    u64::from(a.min(b)) << 32 | u64::from(a.max(b))
}

/// Sides are numbered three to a triangle.
fn side_of(number: u32) -> SideOf {
    SideOf { triangle: number as usize / 3, side: number as usize % 3 }
}

/// Marks each cell that has the corners of an earlier one.
fn repeated_cells(raw: &RawMesh) -> Vec<bool> {
    let key = |(shape, nodes): (cell::Shape, &[u32])| {
        let mut corners = [u32::MAX; 4];
        corners[..shape.corners.into()].copy_from_slice(&nodes[..shape.corners.into()]);
        corners.sort_unstable();
        corners.into_iter().fold(0_u128, |key, corner| key << 32 | u128::from(corner))
    };
    let mut keys: Vec<(u128, usize)> = raw.cells().map(key).zip(0..).collect();
    keys.sort_unstable();
    let mut repeated = vec![false; keys.len()];
    for pair in keys.windows(2) {
        repeated[pair[1].1] = pair[0].0 == pair[1].0;
    }
    repeated
}

impl Mesh {
    fn add_cells(&mut self, raw: &RawMesh) {
        let repeated = repeated_cells(raw);
        for ((shape, nodes), _) in raw.cells().zip(&repeated).filter(|(_, repeated)| !**repeated) {
            self.quadrilaterals += usize::from(shape.corners == 4);
            cell::triangulate(shape, nodes, &self.nodes, |(triangle, corners)| {
                self.triangles.push(triangle);
                self.corners.push(corners);
            });
        }
        let repeats = repeated.iter().filter(|&&repeated| repeated).count();
        if repeats > 0 {
            self.notices.push(format!("{repeats} repeated elements were merged"));
        }
        if self.quadrilaterals > 0 {
            self.notices.push(format!("{} quadrilaterals were split into two triangles each", self.quadrilaterals));
        }
    }

    pub(super) fn check_shapes(&self) -> Result<()> {
        for triangle in &self.triangles {
            if triangle.area().abs() <= 1e-13 * triangle.longest_side().powi(2) {
                let [a, b, c] = triangle.vertices.map(show);
                return Err(self.error(format!("the triangle {a}, {b}, {c} has zero area; remesh there")));
            }
            if let Some(place) = triangle.tangled_at() {
                return Err(self.error(format!(
                    "the element at {} is tangled: its Jacobian is not positive. Refine the mesh there or, if it \
                     is curved, set Mesh.HighOrderOptimize = 2 or Mesh.ElementOrder = 1 in Gmsh",
                    show(place)
                )));
            }
        }
        Ok(())
    }

    /// Joins neighbours and lists the boundary. Returns each side's edge key and number, sorted.
    fn connect(&mut self) -> Result<Vec<(u64, u32)>> {
        let numbers = 0..3 * self.triangles.len() as u32;
        let mut sides: Vec<_> = numbers.map(|number| (edge_key(self.ends(side_of(number))), number)).collect();
        sides.sort_unstable();
        for edge in sides.chunk_by(|a, b| a.0 == b.0) {
            let first = side_of(edge[0].1);
            if edge.len() == 1 {
                self.boundary.push(first);
                continue;
            }
            let second = side_of(edge[1].1);
            let cause = if edge.len() > 2 {
                "more than two triangles share the edge"
            } else if self.ends(first) == self.ends(second) {
                "the mesh is tangled: two triangles overlap along the edge"
            } else if self.order > 1 && self.gap(first, second, [0.0; 2]) > 1e-3 {
                "two triangles give different curves to the edge"
            } else {
                self.join(first, second, false);
                continue;
            };
            let [from, to] = self.ends(first).map(|node| show(self.nodes[node as usize]));
            return Err(self.error(format!("{cause} from {from} to {to}; remesh there")));
        }
        self.boundary.sort_unstable_by_key(|edge| (edge.triangle, edge.side));
        Ok(sides)
    }

    /// How far `first`, shifted by `offset`, is from `second` run backwards, relative to its length.
    pub(super) fn gap(&self, first: SideOf, second: SideOf, offset: Point) -> f64 {
        let (a, b) = (&self.triangles[first.triangle], &self.triangles[second.triangle]);
        let order = a.order().max(b.order());
        let gaps = (0..=order).map(|step| step as f64 / order as f64).map(|fraction| {
            let shifted = sum(a.side_point(first.side, fraction), offset);
            distance(shifted, b.side_point(second.side, 1.0 - fraction))
        });
        gaps.fold(0.0, f64::max) / distance(a.vertices[first.side], a.vertices[(first.side + 1) % 3])
    }

    fn collect_groups(&mut self, raw: &RawMesh, sides: &[(u64, u32)]) -> Result<()> {
        #[derive(Default)]
        struct Members {
            boundary: Vec<usize>,
            interior: Vec<u32>,
            detached: usize,
        }
        let boundary: HashMap<u64, usize> =
            self.boundary.iter().map(|&edge| edge_key(self.ends(edge))).zip(0..).collect();
        let mut groups: BTreeMap<u64, Members> = raw.names.keys().map(|&number| (number, Members::default())).collect();
        for segment in &raw.segments {
            let (key, members) = (edge_key(segment.ends), groups.entry(segment.group).or_default());
            if let Some(&edge) = boundary.get(&key) {
                members.boundary.push(edge);
            } else if let Ok(index) = sides.binary_search_by_key(&key, |side| side.0) {
                members.interior.push(sides[index].1);
            } else {
                members.detached += 1;
            }
        }
        if groups.len() > MAX_GROUPS {
            return Err(self.error(format!("{} groups exceed the limit of {MAX_GROUPS}", groups.len())));
        }
        for (number, Members { boundary: mut edges, mut interior, detached }) in groups {
            let name = raw.names.get(&number).filter(|name| !name.is_empty());
            let name = name.map_or_else(|| number.to_string(), String::clone);
            if detached > 0 {
                self.notices.push(format!("{detached} lines of `{name}` are no triangle's side and are not used"));
            }
            if edges.len() + interior.len() + detached == 0 {
                self.notices.push(format!("the group `{name}` has no edges"));
            }
            edges.sort_unstable();
            edges.dedup();
            interior.sort_unstable();
            interior.dedup();
            self.groups.push(Group { number, name, edges, interior: interior.into_iter().map(side_of).collect() });
        }
        Ok(())
    }
}
