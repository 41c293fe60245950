//! The order in which the direct solver joins one rank's triangles into ever larger patches.

use crate::parallel::{Graph, Halo};

/// A forest whose leaves `0..triangles` are the triangles; node `triangles + k` joins `joins[k]`.
pub struct Dissection {
    pub joins: Vec<[usize; 2]>,
    /// One per connected piece of this rank's share.
    pub roots: Vec<usize>,
}

impl Dissection {
    /// Eliminating an edge joins the patches on its two sides, so an order of the edges gives a tree.
    pub(super) fn new(triangles: usize, halo: &Halo) -> Self {
        let mut edges_of = vec![[None; 3]; triangles];
        for (edge, pair) in halo.pairs.iter().enumerate() {
            for side in pair {
                edges_of[side.triangle as usize][usize::from(side.side)] = Some(edge);
            }
        }
        let neighbours =
            |edge: usize| halo.pairs[edge].into_iter().flat_map(|side| edges_of[side.triangle as usize]).flatten();
        let mut parents: Vec<usize> = (0..triangles).collect();
        let mut joins = Vec::new();
        for edge in Graph::new(halo.pairs.len(), neighbours).nested_dissection() {
            let [first, second] = halo.pairs[edge].map(|side| {
                let mut node = side.triangle as usize;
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
