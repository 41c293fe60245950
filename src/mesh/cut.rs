//! Walls of no thickness: a curve or surface inside the domain becomes two sides of the boundary.
//!
//! Cells meet only across their sides, so it is enough to part the neighbours. No node is doubled.

use super::{Mesh, Side, SideOf};
use std::collections::HashMap;

impl Mesh {
    /// Parts the cells along the interior sides of these groups. Both views of such a side join the boundary
    /// of every group that has it.
    pub fn cut(&mut self, groups: &[usize]) {
        let mut parted: HashMap<SideOf, [usize; 2]> = HashMap::new();
        for &near in groups.iter().flat_map(|&group| &self.groups[group].interior) {
            let Side::Interior { cell, side, .. } = self.cells[near.cell].sides[near.side] else { continue };
            let indices = [self.boundary.len(), self.boundary.len() + 1];
            for view in [near, SideOf { cell: cell as usize, side: side.into() }] {
                self.cells[view.cell].sides[view.side] = Side::Boundary { patch: 0 };
                self.boundary.push(view);
                parted.insert(view, indices);
            }
        }
        for group in &mut self.groups {
            group.sides.extend(group.interior.iter().filter_map(|side| parted.get(side)).flatten());
            group.sides.sort_unstable();
            group.interior.retain(|side| !parted.contains_key(side));
        }
    }

    /// A notice for each group that still has sides inside the domain, but for those that are `used`.
    pub fn uncut_groups(&self, used: &[usize]) -> impl Iterator<Item = String> {
        let idle =
            self.groups.iter().enumerate().filter(|(index, group)| !group.interior.is_empty() && !used.contains(index));
        idle.map(|(_, group)| {
            format!(
                "{}: {} {}s of `{}` are interior; the flow passes through them unless their type is \
                 \"wall\" or \"slip\"",
                self.source,
                group.interior.len(),
                self.words().side,
                group.name
            )
        })
    }
}
