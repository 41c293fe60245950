//! Which scalars act on the flow, and in which order their sources let them be solved.

use super::{Case, Scalar};
use std::collections::BTreeSet;

/// Scalars whose sources all depend on each other, directly or not. Most are alone in theirs.
pub type Group = Vec<usize>;

/// These, and all that their sources depend on.
fn with_reactants(scalars: &[Scalar], first: impl IntoIterator<Item = usize>) -> BTreeSet<usize> {
    let (mut found, mut waiting) = (BTreeSet::new(), first.into_iter().collect::<Vec<_>>());
    while let Some(index) = waiting.pop() {
        if found.insert(index) {
            waiting.extend(scalars[index].reactants());
        }
    }
    found
}

impl Case {
    /// Those that the flow depends on, by their buoyancy or by its viscosity; ascending.
    pub fn active_scalars(&self) -> Vec<usize> {
        let buoyant = (0..self.scalars.len()).filter(|&index| self.scalars[index].buoyancy.is_some());
        with_reactants(&self.scalars, buoyant.chain(self.fluid.viscosity.scalars())).into_iter().collect()
    }

    /// Those that the flow depends on, or this one does, itself included.
    pub fn scalars_behind(&self, scalar: Option<usize>) -> BTreeSet<usize> {
        with_reactants(&self.scalars, self.active_scalars().into_iter().chain(scalar))
    }

    /// Each comes after those that it depends on.
    pub fn scalar_groups(&self) -> Vec<Group> {
        let needs: Vec<_> = (0..self.scalars.len()).map(|index| with_reactants(&self.scalars, [index])).collect();
        let mut order: Vec<usize> = (0..needs.len()).collect();
        order.sort_by_key(|&index| (needs[index].len(), &needs[index]));
        order.chunk_by(|&a, &b| needs[a] == needs[b]).map(Vec::from).collect()
    }
}
