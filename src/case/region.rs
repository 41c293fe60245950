//! `[region.NAME]`: solids and porous zones, and the cells that they take.

use super::schema::{Key, Kind, Type, optional, required};
use super::value::{Table, Value};
use super::{Boundary, Case, Condition, Method, scalar};
use crate::element::{centroid, vertex};
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::mesh::{Mesh, Simplex, Zone, mix};
use crate::text::{excerpt, suggestion, toml_key};
use std::collections::BTreeSet;

#[derive(Clone, Debug)]
pub struct Region {
    pub name: String,
    pub kind: RegionKind,
    origin: String,
    selector: Option<Formula>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RegionKind {
    /// With the index of its wetted surface among the case's boundaries.
    Solid { wall: usize },
    /// The force per unit mass is `-(viscosity / permeability + forchheimer |v|) v`.
    Porous { permeability: f64, forchheimer: f64 },
}

pub(super) const KEYS: &[Key] = &[
    required("type", Kind::Type(TYPES), "A solid has no flow; a porous zone resists it"),
    optional("permeability", Kind::Positive, "An area"),
    optional("forchheimer", Kind::NonNegative, "One over a length; by default 0"),
    optional("where", Kind::Number, "Takes the cells at whose centre this formula is not zero"),
    optional("scalar", Kind::Named(&Kind::Table(scalar::MEDIUM_KEYS)), "Each scalar's properties there"),
];
const TYPES: &[Type] = &[
    Type { name: "solid", keys: &[], needs: 0 },
    Type { name: "porous", keys: &["permeability", "forchheimer"], needs: 1 },
];

/// Adds a wall of its name to `boundaries` for each solid.
pub(super) fn read(root: &Table, method: Method, boundaries: &mut Vec<Boundary>) -> Result<Vec<Region>> {
    let mut regions = Vec::new();
    for (name, value) in root.named_tables("region", "a table for each region, headed like [region.fin]")? {
        let table = value.table(KEYS)?;
        let kind = if table.kind(TYPES)? == "solid" {
            boundaries.push(Boundary {
                name: name.into(),
                condition: Condition::Wall { stationary: false },
                circuit: None,
            });
            RegionKind::Solid { wall: boundaries.len() - 1 }
        } else {
            let forchheimer = table.optional("forchheimer", Value::non_negative)?.unwrap_or(0.0);
            RegionKind::Porous { permeability: table.required("permeability")?.positive()?, forchheimer }
        };
        method.require_upwind_flux(&value, "a region")?;
        if root.get("motion").is_some() {
            return Err(value.error("a solid or a porous region cannot be on a moving mesh; remove it, or [motion]"));
        }
        regions.push(Region {
            name: name.into(),
            kind,
            origin: value.origin(),
            selector: table.optional("where", Value::selector)?,
        });
    }
    Ok(regions)
}

impl Region {
    pub fn is_solid(&self) -> bool {
        matches!(self.kind, RegionKind::Solid { .. })
    }

    fn error(&self, cause: String) -> Error {
        Error::Input(format!("{}: {cause}", self.origin))
    }

    /// The place of a cell that is partly inside its `where`, if there is one.
    fn cut_cell(&self, mesh: &Mesh) -> Option<String> {
        /// Of the way from a cell's centre to a vertex.
        const REACH: f64 = 0.98;
        let (formula, middle) = (self.selector.as_ref()?, centroid(mesh.dimension));
        let is_cut = |cell: &&Simplex| {
            let is_inside = |reference| formula.eval(cell.map(reference), 0.0) != 0.0;
            (0..=mesh.dimension).any(|index| is_inside(mix(middle, vertex(index), REACH)) != is_inside(middle))
        };
        mesh.cells.iter().find(is_cut).map(|cell| mesh.show(cell.centre()))
    }

    fn cells(&self, mesh: &Mesh) -> Result<Vec<usize>> {
        let (name, mut cells) = (self.name.trim(), Vec::new());
        match &self.selector {
            None => cells = mesh.region_cells(name),
            Some(formula) => {
                for (index, cell) in mesh.cells.iter().enumerate() {
                    cells.extend((formula.eval_finite(cell.centre(), 0.0)? != 0.0).then_some(index));
                }
            }
        }
        if !cells.is_empty() {
            return Ok(cells);
        }
        let known = mesh.region_names().collect::<Vec<_>>().join(", ");
        Err(self.error(match self.selector {
            Some(_) => format!("its `where` is true at the centre of no {}", mesh.words().cell),
            None if known.is_empty() => format!("{} has no regions; select the cells with `where`", mesh.source),
            None => format!(
                "{} has no region `{}`; {}Its regions: {}",
                mesh.source,
                excerpt(name),
                suggestion(name, mesh.region_names()),
                excerpt(&known)
            ),
        }))
    }
}

impl Case {
    /// As for boundaries, tables with `where` choose first, and the mesh's own regions get what is left.
    pub(super) fn place_regions(&self, mesh: &mut Mesh) -> Result<()> {
        let Some(last) = self.regions.last() else { return Ok(()) };
        let mut zones = vec![Zone::default(); mesh.cells.len()];
        let (selected, named): (Vec<_>, _) = self.regions.iter().zip(1..).partition(|(own, _)| own.selector.is_some());
        for (region, number) in selected.into_iter().chain(named) {
            for cell in region.cells(mesh)? {
                match zones[cell].region.checked_sub(1).map(|index| &self.regions[usize::from(index)]) {
                    None => zones[cell] = Zone { region: number, is_solid: region.is_solid() },
                    Some(other)
                        if other.name == region.name || other.selector.is_some() != region.selector.is_some() => {}
                    Some(other) => {
                        return Err(region.error(format!(
                            "the {} at {} is also in [region.{}]; give each only one",
                            mesh.words().cell,
                            mesh.show(mesh.cells[cell].centre()),
                            toml_key(&other.name)
                        )));
                    }
                }
            }
        }
        if zones.iter().all(|zone| zone.is_solid) {
            return Err(last.error("the solids leave no fluid; keep some cells out of them".into()));
        }
        for region in &self.regions {
            mesh.notices.extend(region.cut_cell(mesh).map(|place| {
                let (origin, cell) = (&region.origin, mesh.words().cell);
                format!(
                    "{origin}: its `where` cuts through cells, as at {place}. Each {cell} goes by its centre, so the region's \
                     surface is ragged; let the mesh follow it"
                )
            }));
        }
        mesh.set_zones(zones);
        Ok(())
    }

    /// No fluid crosses a solid's boundary, and one pressure level at most may be free. `owners` has the boundary table of
    /// each of the mesh's edges.
    pub(super) fn check_solids(&self, mesh: &Mesh, owners: &[Option<usize>]) -> Result<()> {
        let Some(solid) = self.regions.iter().find(|region| region.is_solid()) else { return Ok(()) };
        let (bodies, mut open) = (mesh.bodies_of_fluid(), BTreeSet::new());
        for (edge, owner) in owners.iter().enumerate().filter_map(|(edge, owner)| Some((edge, (*owner)?))) {
            let (cell, condition) = (mesh.boundary[edge].cell, &self.boundaries[owner].condition);
            match bodies[cell] {
                Some(body) => open.extend(condition.given_pressure().map(|_| body)),
                None if condition.is_wall() => {}
                None => {
                    return Err(self.selections.boundaries[owner].0.error(format!(
                        "the {} at {} is of the solid `{}`, which no fluid crosses: give it type = \"wall\", in a table with `where`",
                        mesh.words().side,
                        mesh.place(edge),
                        self.regions[usize::from(mesh.zone(cell).region) - 1].name
                    )));
                }
            }
        }
        let bodies: BTreeSet<usize> = bodies.into_iter().flatten().collect();
        match bodies.difference(&open).next() {
            Some(&sealed) if bodies.len() > 1 => Err(solid.error(format!(
                "the solids seal the fluid at {} off from the rest, and it has no open boundary: give it one, or make it a solid",
                mesh.show(mesh.cells[sealed].centre())
            ))),
            _ => Ok(()),
        }
    }
}
