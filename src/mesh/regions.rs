//! Regions of cells, and the sides on which the fluid meets a solid.
//!
//! Those stay interior, since heat crosses them. But the fluid's view of each joins the boundary, as a wall does.

use super::{Mesh, Sets, SideOf};
use std::collections::HashMap;

/// What the case makes of a cell.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Zone {
    /// See [`super::Simplex::region`].
    pub region: u16,
    pub is_solid: bool,
}

impl Mesh {
    pub fn region_names(&self) -> impl Iterator<Item = &str> + Clone {
        self.regions.iter().map(|region| region.name.as_str())
    }

    /// Of the file's regions with this name or, failing that, this number. [`Self::shape`] must not have come yet.
    pub fn region_cells(&self, name: &str) -> Vec<usize> {
        let is_named = self.region_names().any(|own| own == name);
        let chosen = self
            .regions
            .iter()
            .filter(|region| if is_named { region.name == name } else { name.parse() == Ok(region.number) });
        chosen.flat_map(|region| &region.elements).map(|&cell| cell as usize).collect()
    }

    pub fn zone(&self, cell: usize) -> Zone {
        self.zones.get(cell).copied().unwrap_or_default()
    }

    /// One for each cell. Periodic sides must be paired first.
    pub fn set_zones(&mut self, zones: Vec<Zone>) {
        self.zones = zones;
        let mut indices: HashMap<SideOf, usize> = self.boundary.iter().copied().zip(0..).collect();
        let wetted: Vec<SideOf> = self.between_zones().filter(|&view| self.is_wetted(view)).collect();
        for view in wetted {
            let index = *indices.entry(view).or_insert_with(|| {
                self.boundary.push(view);
                self.boundary.len() - 1
            });
            indices.extend(self.across(view).map(|other| (other, index)));
        }
        for group in &mut self.groups {
            group.sides.extend(group.interior.iter().filter_map(|side| indices.get(side)));
            group.sides.sort_unstable();
            group.interior.retain(|side| !indices.contains_key(side));
        }
    }

    /// The number of the solid that the fluid sees across a side.
    pub fn solid_across(&self, view: SideOf) -> Option<u16> {
        let other = self.zone(self.across(view)?.cell);
        (other.is_solid && !self.zone(view.cell).is_solid).then_some(other.region)
    }

    pub fn is_wetted(&self, view: SideOf) -> bool {
        self.solid_across(view).is_some()
    }

    /// Both views of each such side.
    pub(super) fn between_zones(&self) -> impl Iterator<Item = SideOf> {
        let views = (0..self.zones.len()).flat_map(|cell| (0..=self.dimension).map(move |side| SideOf { cell, side }));
        views.filter(|&view| self.across(view).is_some_and(|other| self.zones[other.cell] != self.zones[view.cell]))
    }

    /// For each cell of the fluid, the first of those that the fluid joins it to.
    pub fn bodies_of_fluid(&self) -> Vec<Option<usize>> {
        let (mut sets, is_fluid) = (Sets::new(self.cells.len()), |cell: usize| !self.zone(cell).is_solid);
        for cell in (0..self.cells.len()).filter(|&cell| is_fluid(cell)) {
            let others = (0..=self.dimension).filter_map(|side| self.across(SideOf { cell, side }));
            others.filter(|other| is_fluid(other.cell)).for_each(|other| sets.join(cell, other.cell));
        }
        (0..self.cells.len()).map(|cell| is_fluid(cell).then(|| sets.find(cell))).collect()
    }
}
