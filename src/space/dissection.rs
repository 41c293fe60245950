//! The order in which the direct solver joins one rank's cells into ever larger patches.

use crate::parallel::{Graph, Halo};

/// A forest whose leaves `0..cells` are the cells; node `cells + k` joins `joins[k]`.
pub struct Dissection {
    pub joins: Vec<[usize; 2]>,
    /// One per connected piece of this rank's share.
    pub roots: Vec<usize>,
}

impl Dissection {
    /// Eliminating a facet joins the patches on its two sides, so an order of the facets gives a tree.
    pub(super) fn new(cells: usize, halo: &Halo) -> Self {
        let mut facets_of = vec![[None; 4]; cells];
        for (facet, pair) in halo.pairs.iter().enumerate() {
            for side in pair {
                facets_of[side.cell as usize][usize::from(side.side)] = Some(facet);
            }
        }
        let neighbours =
            |facet: usize| halo.pairs[facet].into_iter().flat_map(|side| facets_of[side.cell as usize]).flatten();
        let mut parents: Vec<usize> = (0..cells).collect();
        let mut joins = Vec::new();
        for facet in Graph::new(halo.pairs.len(), neighbours).nested_dissection() {
            let [first, second] = halo.pairs[facet].map(|side| {
                let mut node = side.cell as usize;
                while parents[node] != node {
                    parents[node] = parents[parents[node]];
                    node = parents[node];
                }
                node
            });
            if first != second {
                let joined = parents.len();
                parents.push(joined);
                (parents[first], parents[second]) = (joined, joined);
                joins.push([first, second]);
            }
        }
        Self { joins, roots: (0..parents.len()).filter(|&node| parents[node] == node).collect() }
    }
}
