//! Joins a case with its mesh: pairs periodic sides, cuts it along thin walls, and gives every other boundary
//! edge one condition.

use super::mesh_spec::{MeshSource, Periodic};
use super::{Boundary, Case, Condition, EdgeName, Patch, RegionKind, ScalarCondition, patches};
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::mesh::{MAX_CELLS, Mesh, Past, Reading, SideOf, Simplex, Tags, USUAL_ANGLE, Words};
use crate::parallel::World;
use crate::text::{excerpt, suggestion, toml_key};
use serde::{Deserialize, Serialize};
use std::cell::LazyCell;

/// The name of the edges in no group, unless the mesh has a group of this name.
const UNTAGGED: &str = "untagged";
/// How many names or places a message lists.
const LISTED: usize = 30;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Domain {
    pub dimension: usize,
    pub cells: Vec<Simplex>,
    pub patches: Vec<Patch>,
    pub sections: Vec<Vec<usize>>,
    pub notices: Vec<String>,
    /// See [`Mesh::is_reshaped`].
    pub is_reshaped: bool,
    /// Whether its walls are the true ones, but for an error that can be estimated.
    pub has_true_walls: bool,
    /// See [`Mesh::is_flattened`].
    pub is_flattened: bool,
    /// Only if the case has goals, whose final mesh is written out.
    pub tags: Tags,
}

impl Domain {
    /// Only the first rank gets the cells and their tags.
    pub fn read_on_root(world: World, case: &Case, reading: &mut Reading) -> Result<Self> {
        let mut whole = None;
        let rest = world.on_root(|| Ok(whole.insert(case.load_domain(reading)?).without_cells()))?;
        Ok(whole.unwrap_or(rest))
    }

    pub fn without_cells(&self) -> Self {
        let (patches, sections, notices) = (self.patches.clone(), self.sections.clone(), self.notices.clone());
        Self { cells: Vec::new(), tags: Tags::default(), patches, sections, notices, ..*self }
    }
}

impl Case {
    /// Reads or generates the whole mesh, unrefined, and applies the case to its boundary.
    pub fn load_domain(&self, reading: &mut Reading) -> Result<Domain> {
        let refuse = |cause: String| Error::Input(format!("{}: {cause}", self.mesh.origin));
        let mut mesh = match &self.mesh.source {
            MeshSource::File(path) if !path.exists() && !matches!(reading.past, Past::Kept(_)) => {
                return Err(refuse(format!("there is no file {}; paths are relative to the case", path.display())));
            }
            MeshSource::File(path) => Mesh::read(path, self.mesh.shaping, reading)?,
            MeshSource::Rectangle(rectangle) => Mesh::rectangle(rectangle)?,
            MeshSource::Cuboid(cuboid) => Mesh::cuboid(cuboid)?,
        };
        self.demands.check(mesh.dimension)?;
        let refined = (mesh.cells.len() as u64) << (mesh.dimension as u32 * self.mesh.refine);
        if refined > MAX_CELLS as u64 {
            return Err(refuse(format!(
                "mesh.refine gives {refined} {}; the limit is {MAX_CELLS}",
                mesh.words().cells
            )));
        }
        self.pair_periodic_sides(&mut mesh)?;
        check_connected(&mesh)?;
        self.place_regions(&mut mesh)?;
        // Gmsh's high orders are far rougher inside a cell than its wall is. Untangling evens that out.
        mesh.is_reshaped |= reading.true_walls.is_some();
        mesh.shape(self.mesh.shaping, self.geometry_order())?.into_iter().for_each(&mut *reading.say);
        self.cut_thin_walls(&mut mesh)?;
        let mut notices = std::mem::take(&mut mesh.notices);
        let measured: Vec<usize> =
            self.selections.fluxes.iter().flatten().flat_map(|name| name.groups(&mesh)).collect();
        notices.extend(mesh.uncut_groups(&measured));
        let owners = self.edge_conditions(&mesh, &mut notices)?;
        self.check_solids(&mesh, &owners)?;
        let edge_patches = self.edge_patches(&mesh, &owners)?;
        let faceted = self.faceted_walls(&mesh, &owners, &edge_patches);
        let has_true_walls = reading.true_walls.is_some() && faceted.is_empty() && mesh.has_true_curves();
        notices.extend(faceted);

        let sections = self.sections(&mesh)?;
        let (patches, sections) = patches::label(&mut mesh, edge_patches, sections)?;
        let Mesh { dimension, is_reshaped, is_flattened, .. } = mesh;
        let tags = if self.goals.is_empty() { Tags::default() } else { mesh.tags() };
        let cells = mesh.align()?;
        Ok(Domain { dimension, is_reshaped, is_flattened, has_true_walls, cells, tags, patches, sections, notices })
    }

    /// The highest that the solver uses. Up to order N + 1 uniform flow in the plane is represented exactly, and up to N
    /// a linear stratification. But slip needs a curve.
    pub fn geometry_order(&self) -> usize {
        let slips = self.boundaries.iter().any(|boundary| matches!(boundary.condition, Condition::Slip));
        let (degree, buoyant) = (self.method.degree, self.scalars.iter().any(|scalar| scalar.buoyancy.is_some()));
        if buoyant && degree > usize::from(slips) { degree } else { degree + 1 }
    }

    fn pair_periodic_sides(&self, mesh: &mut Mesh) -> Result<()> {
        let pairs = match &self.mesh.periodic {
            Periodic::Linked { origin } => {
                return mesh.pair_linked().map_err(|cause| Error::Input(format!("{origin}: {cause}")));
            }
            Periodic::Pairs(pairs) => pairs,
        };
        for [first, second] in pairs {
            let edges = [first.group_edges(mesh)?, second.group_edges(mesh)?];
            let outcome = if edges[0] == edges[1] {
                Err("they are one group. If it holds both sides and the file links them, use periodic = \"mesh\""
                    .into())
            } else {
                mesh.pair(&edges[0], &edges[1])
            };
            outcome.map_err(|cause| {
                first.error(format!("`{}` and `{}` cannot be periodic: {cause}", first.name, second.name))
            })?;
        }
        if let Some(place) = mesh.unpaired_link() {
            mesh.notices.push(format!(
                "{}: the periodic link at {place} is not used; mesh.periodic = \"mesh\" would use it",
                mesh.source
            ));
        }
        Ok(())
    }

    /// Gives two sides to each curve inside the domain that the case makes a wall or a slip wall.
    fn cut_thin_walls(&self, mesh: &mut Mesh) -> Result<()> {
        for (boundary, (table, selector)) in self.boundaries.iter().zip(&self.selections.boundaries) {
            let mut groups = table.groups(mesh);
            groups.retain(|&group| !mesh.groups[group].interior.is_empty());
            if groups.is_empty() || selector.is_some() || !boundary.condition.is_wall() {
                continue;
            }
            mesh.cut(&groups);
            if let [first, second, ..] = mesh.pieces()[..] {
                return Err(table.error(format!(
                    "this wall seals the fluid at {} off from that at {}; leave a gap, or mesh only one side of it",
                    mesh.show(first),
                    mesh.show(second)
                )));
            }
        }
        Ok(())
    }

    /// No degree makes up for the wrong shape. On a slip wall no finer mesh does either, since a viscous fluid must stop
    /// at each corner (Babuska's paradox).
    fn faceted_walls(&self, mesh: &Mesh, owners: &[Option<usize>], patches: &[Option<Patch>]) -> Vec<String> {
        let bends = LazyCell::new(|| mesh.bends(USUAL_ANGLE));
        let cure =
            format!("Set mesh.smooth = {USUAL_ANGLE}, or use curved elements (Mesh.ElementOrder = 2 or more in Gmsh)");
        let notice = |(index, boundary): (usize, &Boundary)| {
            let sides: Vec<usize> = (0..owners.len()).filter(|&edge| owners[edge] == Some(index)).collect();
            let table = self.selections.boundaries.get(index);
            let (name, origin) = (&boundary.name, table.map_or(&mesh.source, |(table, _)| &table.origin));
            let has_force = sides.iter().flat_map(|&side| &patches[side]).any(|patch| !patch.forces.is_empty());
            let fault = match boundary.condition {
                Condition::Slip if !self.fluid.is_inviscid() => {
                    let place = mesh.facets_among(sides.iter().copied())?;
                    let shape = mesh.facets(&bends, &sides).unwrap_or_else(|| {
                        format!("follows a curve in straight {}s, as at {}", mesh.words().side, mesh.show(place))
                    });
                    format!("{shape}. Slip along a polygon holds the fluid back like a wall, on any finer mesh too")
                }
                _ if mesh.is_smoothed => return None,
                _ if !boundary.condition.is_wall() && !has_force => return None,
                _ => format!("{}. At any degree the answer is that of the faceted shape", mesh.facets(&bends, &sides)?),
            };
            Some(format!("{origin}: `{name}` {fault}. {cure}"))
        };
        self.boundaries.iter().enumerate().filter_map(notice).collect()
    }

    /// The boundary table of each edge. Tables with `where` choose first; groups get what is left.
    fn edge_conditions(&self, mesh: &Mesh, notices: &mut Vec<String>) -> Result<Vec<Option<usize>>> {
        let tables = &self.selections.boundaries;
        let (mut owners, name) = (vec![None::<usize>; mesh.boundary.len()], mesh.words().side);
        let (selected, named): (Vec<usize>, _) = (0..tables.len()).partition(|&table| tables[table].1.is_some());
        for index in selected.into_iter().chain(named) {
            let (table, selector) = &tables[index];
            let mut edges = match selector {
                Some(formula) => edges_where(mesh, formula)?,
                None => table.unpaired_edges(mesh)?,
            };
            let wetted = edges.iter().copied().find(|&edge| mesh.is_wetted(mesh.boundary[edge]));
            if let Some(edge) = wetted.filter(|_| !self.is_plain_wall(index)) {
                return Err(table.error(format!(
                    "the {name} at {} is between the fluid and a solid, so it is a wall that the scalars cross: leave it out",
                    mesh.place(edge)
                )));
            }
            edges.retain(|&edge| !mesh.is_wetted(mesh.boundary[edge]));
            edges.retain(|&edge| selector.is_some() || owners[edge].is_none_or(|owner| tables[owner].1.is_none()));
            if edges.is_empty() && wetted.is_none() {
                notices.push(format!(
                    "{}: not used, since `where` selections take all its {}s",
                    table.origin,
                    mesh.words().side
                ));
            }
            for edge in edges {
                if let Some(other) = owners[edge].replace(index) {
                    return Err(table.error(format!(
                        "the {name} at {} also has a condition from [boundary.{}]; give each {name} only one",
                        mesh.place(edge),
                        toml_key(&tables[other].0.name)
                    )));
                }
            }
        }
        for (owner, &view) in owners.iter_mut().zip(&mesh.boundary) {
            if let Some(RegionKind::Solid { wall }) =
                mesh.solid_across(view).map(|number| self.regions[usize::from(number) - 1].kind)
            {
                *owner = Some(wall);
            }
        }
        self.check_covered(mesh, &owners)?;
        Ok(owners)
    }

    /// Whether a boundary says no more than holds at a solid anyway.
    fn is_plain_wall(&self, boundary: usize) -> bool {
        matches!(self.boundaries[boundary].condition, Condition::Wall { .. })
            && self.scalars.iter().all(|scalar| matches!(scalar.conditions[boundary], ScalarCondition::Unstated(_)))
    }

    fn check_covered(&self, mesh: &Mesh, owners: &[Option<usize>]) -> Result<()> {
        let (untagged, Words { side, .. }) = (mesh.untagged_sides(), mesh.words());
        let groups = mesh.groups.iter().map(|group| (Some(group.name.as_str()), &group.sides));
        let missing = groups.chain([(None, &untagged)]).filter_map(|(name, edges)| {
            let mut bare = edges.iter().filter(|&&edge| owners[edge].is_none() && !mesh.is_periodic(edge));
            let (place, count) = (mesh.place(*bare.next()?), 1 + bare.count());
            Some(match name {
                Some(name) => format!("{count} {side}s of `{name}`, one at {place}: add [boundary.{}]", toml_key(name)),
                None => format!(
                    "{count} {side}s in no group, one at {place}: add [boundary.{UNTAGGED}], or a table with `where`"
                ),
            })
        });
        let missing: Vec<String> = missing.take(LISTED).collect();
        if missing.is_empty() {
            return Ok(());
        }
        let (path, missing) = (self.path.display(), missing.join("\n  "));
        Err(Error::Input(format!("{path}: part of the boundary has no condition:\n  {missing}")))
    }
}

impl EdgeName {
    pub(super) fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::Input(format!("{}: {cause}", self.origin))
    }

    /// The indices of the groups with this name or, failing that, this number.
    pub(super) fn groups(&self, mesh: &Mesh) -> Vec<usize> {
        let (name, all) = (self.name.trim(), 0..mesh.groups.len());
        let named: Vec<usize> = all.clone().filter(|&group| mesh.groups[group].name == name).collect();
        if named.is_empty() {
            all.filter(|&group| name.parse() == Ok(mesh.groups[group].number)).collect()
        } else {
            named
        }
    }

    /// The boundary edges of those groups; ascending and never empty.
    fn group_edges(&self, mesh: &Mesh) -> Result<Vec<usize>> {
        let (name, groups) = (self.name.trim(), self.groups(mesh));
        let untagged = mesh.untagged_sides();
        if groups.is_empty() && name == UNTAGGED && !untagged.is_empty() {
            return Ok(untagged);
        }
        let mut edges: Vec<usize> = groups.iter().flat_map(|&group| &mesh.groups[group].sides).copied().collect();
        edges.sort_unstable();
        edges.dedup();
        if !edges.is_empty() {
            return Ok(edges);
        }
        let on_boundary = mesh.groups.iter().filter(|group| group.sides.len() + group.interior.len() > 0);
        let mut known: Vec<&str> = on_boundary.map(|group| group.name.as_str()).collect();
        known.extend((!untagged.is_empty()).then_some(UNTAGGED));
        let cause = match groups[..] {
            [] => format!("{} has no boundary `{}`; {}", mesh.source, excerpt(name), suggestion(name, known.clone())),
            [group, ..] if !mesh.groups[group].interior.is_empty() => format!(
                "`{name}` lies inside the domain, where it is a boundary only with type = \"wall\" or \"slip\" \
                 in [boundary.{}]. ",
                toml_key(name)
            ),
            _ => format!("the group `{name}` of {} has no {} on the boundary; ", mesh.source, mesh.words().side),
        };
        known.truncate(LISTED);
        Err(self.error(format!("{cause}Its boundaries: {}", known.join(", "))))
    }

    /// Their boundary edges, periodic ones too, and their interior sides. There is one at least.
    pub(super) fn sides(&self, mesh: &Mesh) -> Result<(Vec<usize>, Vec<SideOf>)> {
        let groups = self.groups(mesh);
        let interior: Vec<SideOf> = groups.iter().flat_map(|&group| &mesh.groups[group].interior).copied().collect();
        let edges =
            self.group_edges(mesh).or_else(|fault| if interior.is_empty() { Err(fault) } else { Ok(Vec::new()) })?;
        Ok((edges, interior))
    }

    pub(super) fn unpaired_edges(&self, mesh: &Mesh) -> Result<Vec<usize>> {
        let mut edges = self.group_edges(mesh)?;
        edges.retain(|&edge| !mesh.is_periodic(edge));
        if edges.is_empty() {
            return Err(self.error(format!("`{}` is periodic, so it is not a boundary; remove it here", self.name)));
        }
        Ok(edges)
    }
}

fn edges_where(mesh: &Mesh, formula: &Formula) -> Result<Vec<usize>> {
    let mut edges = Vec::new();
    for edge in (0..mesh.boundary.len()).filter(|&edge| !mesh.is_periodic(edge) && !mesh.is_wetted(mesh.boundary[edge]))
    {
        if formula.eval_finite(mesh.midpoint(edge), 0.0)? != 0.0 {
            edges.push(edge);
        }
    }
    if edges.is_empty() {
        return Err(Error::Input(format!(
            "{}: true at the midpoint of no boundary {}; allow for round-off, as in \"abs(x - 1) < 1e-9\"",
            formula.origin(),
            mesh.words().side
        )));
    }
    Ok(edges)
}

fn check_connected(mesh: &Mesh) -> Result<()> {
    let pieces = mesh.pieces();
    if pieces.len() == 1 {
        return Ok(());
    }
    let places: Vec<String> = pieces.iter().take(LISTED).map(|&place| mesh.show(place)).collect();
    Err(Error::Input(format!(
        "{}: the mesh is in {} disconnected pieces, at {}. Keep one, or make touching pieces share their nodes \
         (Coherence or BooleanFragments in Gmsh)",
        mesh.source,
        pieces.len(),
        places.join(", ")
    )))
}
