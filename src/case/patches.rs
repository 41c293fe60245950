//! Labels the mesh's sides with their conditions, and with the monitors and the body that include them.

use super::{Case, EdgeName, RegionKind};
use crate::error::{Error, Result};
use crate::mesh::{Mark, Mesh, Side, SideOf};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::hash::Hash;

/// A set of boundary edges that are alike in all of these.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Patch {
    /// An index into `Case::boundaries`.
    pub boundary: usize,
    /// The entries of `Case::forces` that include the edges.
    pub forces: Vec<usize>,
    /// The entries of `Case::surfaces` that include the edges.
    pub surfaces: Vec<usize>,
    /// The entries of `Case::fluxes` that include the edges.
    pub fluxes: Vec<usize>,
    /// Whether `motion.boundary` names the edges.
    pub in_body: bool,
}

/// For each side that is interior or periodic, the entries of `Case::fluxes` that count what leaves by it.
type Sections = Vec<(SideOf, Vec<usize>)>;

impl Case {
    /// The patch of each boundary edge; none for a periodic one. `owners` has their boundary tables.
    pub(super) fn edge_patches(&self, mesh: &Mesh, owners: &[Option<usize>]) -> Result<Vec<Option<Patch>>> {
        let mut patches: Vec<Option<Patch>> =
            owners.iter().map(|owner| owner.map(|boundary| Patch { boundary, ..Patch::default() })).collect();
        let mut mark = |names: &[EdgeName], may_be_inside: bool, change: &dyn Fn(&mut Patch)| -> Result<()> {
            let mut edges = Vec::new();
            for name in names {
                match self.table_of(mesh, name) {
                    Some(table) => edges.extend((0..owners.len()).filter(|&edge| owners[edge] == Some(table))),
                    None if may_be_inside => edges.extend(name.sides(mesh)?.0),
                    None => edges.extend(name.unpaired_edges(mesh)?),
                }
            }
            edges.sort_unstable();
            edges.dedup();
            edges.into_iter().for_each(|edge| patches[edge].iter_mut().for_each(change));
            Ok(())
        };
        for (index, names) in self.selections.forces.iter().enumerate() {
            mark(names, false, &|patch| patch.forces.push(index))?;
        }
        for (index, names) in self.selections.surfaces.iter().enumerate() {
            mark(names, false, &|patch| patch.surfaces.push(index))?;
        }
        for (index, names) in self.selections.fluxes.iter().enumerate() {
            mark(names, true, &|patch| patch.fluxes.push(index))?;
        }
        mark(&self.selections.body, false, &|patch| patch.in_body = true)?;
        Ok(patches)
    }

    /// The boundary that a name stands for, unless that is a group of the mesh: a table with `where`, or a solid's surface.
    fn table_of(&self, mesh: &Mesh, name: &EdgeName) -> Option<usize> {
        let mut tables = self.selections.boundaries.iter();
        let solid = self.regions.iter().find(|region| region.name == name.name && name.groups(mesh).is_empty());
        let wetted =
            solid.and_then(|solid| if let RegionKind::Solid { wall } = solid.kind { Some(wall) } else { None });
        tables.position(|(table, selector)| selector.is_some() && table.name == name.name).or(wetted)
    }

    pub(super) fn sections(&self, mesh: &Mesh) -> Result<Sections> {
        let mut sections: HashMap<SideOf, Vec<usize>> = HashMap::new();
        for (index, names) in self.selections.fluxes.iter().enumerate() {
            let (mut periodic, mut inside) = (Vec::new(), Vec::new());
            for name in names.iter().filter(|name| self.table_of(mesh, name).is_none()) {
                let (edges, interior) = name.sides(mesh)?;
                periodic
                    .extend(edges.into_iter().filter(|&edge| mesh.is_periodic(edge)).map(|edge| mesh.boundary[edge]));
                inside.extend(interior);
            }
            for view in periodic.into_iter().chain(mesh.directed(&inside)) {
                let entries = sections.entry(view).or_default();
                entries.extend((entries.last() != Some(&index)).then_some(index));
            }
        }
        let mut sections: Sections = sections.into_iter().collect();
        sections.sort_unstable_by_key(|(view, _)| (view.cell, view.side));
        Ok(sections)
    }
}

/// Writes the number of each side's patch or section into the mesh, and returns those that there are.
pub(super) fn label(
    mesh: &mut Mesh,
    patches: Vec<Option<Patch>>,
    sections: Sections,
) -> Result<(Vec<Patch>, Vec<Vec<usize>>)> {
    let (of_patches, patches) =
        numbered(mesh.boundary.iter().zip(patches).filter_map(|(&view, patch)| Some((view, patch?))));
    let (of_sections, sections) = numbered(sections.into_iter());
    let walls = of_patches.into_iter().map(|(view, number)| (view, number, Mark::wall(number)));
    for (view, number, new) in
        walls.chain(of_sections.into_iter().map(|(view, number)| (view, number, Mark::section(number))))
    {
        match (&mut mesh.cells[view.cell].sides[view.side], new) {
            (Side::Boundary { patch }, _) => *patch = number as u32,
            (Side::Interior { mark, .. }, Some(new)) => *mark = new,
            (Side::Interior { .. }, None) => {
                return Err(Error::Input(format!("{}: the monitors overlap in too many ways; use fewer", mesh.source)));
            }
        }
    }
    Ok((patches, sections))
}

/// Each side with the number of its label, and the labels in the order in which they first come.
fn numbered<T: Clone + Eq + Hash>(labelled: impl Iterator<Item = (SideOf, T)>) -> (Vec<(SideOf, usize)>, Vec<T>) {
    let (mut labels, mut numbers) = (Vec::new(), HashMap::new());
    let number = |(view, label)| {
        let number = numbers.entry(label).or_insert_with_key(|label: &T| {
            labels.push(label.clone());
            labels.len() - 1
        });
        (view, *number)
    };
    (labelled.map(number).collect(), labels)
}
