//! Walls of no thickness: a curve inside the domain becomes two sides of the boundary.
//!
//! Triangles meet only across edges, so it is enough to part the neighbours. No node is doubled.

use super::{Mesh, Side, SideOf};
use std::collections::HashMap;

impl Mesh {
    /// Parts the triangles along the interior edges of these groups. Both sides of such an edge join the boundary
    /// of every group that has it.
    pub fn cut(&mut self, groups: &[usize]) {
        let mut parted: HashMap<SideOf, [usize; 2]> = HashMap::new();
        for &near in groups.iter().flat_map(|&group| &self.groups[group].interior) {
            let Side::Interior { triangle, side, .. } = self.triangles[near.triangle].sides[near.side] else {
                continue;
            };
            let edges = [self.boundary.len(), self.boundary.len() + 1];
            for face in [near, SideOf { triangle: triangle as usize, side: side.into() }] {
                self.triangles[face.triangle].sides[face.side] = Side::Boundary { patch: 0 };
                self.boundary.push(face);
                parted.insert(face, edges);
            }
        }
        for group in &mut self.groups {
            group.edges.extend(group.interior.iter().filter_map(|side| parted.get(side)).flatten());
            group.edges.sort_unstable();
            group.interior.retain(|side| !parted.contains_key(side));
        }
    }

    /// A notice for each group that still has edges inside the domain.
    pub fn uncut_curves(&self) -> impl Iterator<Item = String> {
        self.groups.iter().filter(|group| !group.interior.is_empty()).map(|group| {
            format!(
                "{}: {} edges of `{}` are interior; the flow passes through them unless their type is \
                 \"wall\" or \"slip\"",
                self.source,
                group.interior.len(),
                group.name
            )
        })
    }
}
