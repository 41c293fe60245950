//! The pattern of a block matrix whose nodes are ordered chain by chain, with the fill of each chain's factor.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::ops::Range;

/// Longer chains are cut, so that a mesh of nothing but bad cells does not become one large factor.
const LONGEST_CHAIN: usize = 4096;

/// The nodes of one rank. Its own come first, and of those the ones that it shares with another rank last. Then
/// come the ghosts: copies of other ranks' nodes, which have columns and no rows.
pub struct Graph {
    pub inner: usize,
    pub shared: usize,
    pub ghosts: usize,
    pub links: Vec<[u32; 2]>,
    /// Those that join inner nodes into chains.
    pub strong: Vec<[u32; 2]>,
}

/// Where a row's blocks are. A sweep reads each of the three groups as one stream, so all rows' first groups come
/// first, then their second.
#[derive(Clone)]
pub struct Row {
    /// Of earlier chains, and from `remote` on of the nodes that other ranks update.
    pub before: Range<u32>,
    pub remote: u32,
    /// Of later chains.
    pub after: Range<u32>,
    /// Of its own chain, in order.
    pub chain: Range<u32>,
    pub diagonal: u32,
}

impl Row {
    pub fn blocks(&self) -> impl Iterator<Item = usize> {
        self.chain.clone().chain(self.before.clone()).chain(self.after.clone()).map(|block| block as usize)
    }
}

/// Nodes are numbered by their positions.
pub struct Pattern {
    /// The position of each node of the graph. Only inner nodes move.
    pub positions: Vec<u32>,
    /// Where each chain starts, and where the last ends.
    pub chains: Vec<u32>,
    pub shared: Range<usize>,
    pub rows: Vec<Row>,
    pub columns: Vec<u32>,
}

impl Pattern {
    pub fn new(graph: &Graph) -> Self {
        let shared = graph.inner..graph.inner + graph.shared;
        let mut neighbours = vec![Vec::new(); shared.end];
        for (from, to) in graph.links.iter().flat_map(|&[a, b]| [(a, b), (b, a)]).filter(|(from, to)| from != to) {
            neighbours.get_mut(from as usize).into_iter().for_each(|list| list.push(to));
        }
        let (mut order, mut chains) = (Vec::with_capacity(shared.end), vec![0]);
        for chain in group(graph) {
            order.extend(eliminate(&chain, &mut neighbours));
            chains.push(order.len() as u32);
        }
        order.extend(shared.clone().map(|node| node as u32));
        let mut positions: Vec<u32> = (0..(shared.end + graph.ghosts) as u32).collect();
        order.iter().zip(0..).for_each(|(&node, position)| positions[node as usize] = position);

        let (mut rows, mut groups) = (Vec::with_capacity(order.len()), [Vec::new(), Vec::new(), Vec::new()]);
        let singles = shared.clone().map(|node| node as u32..node as u32 + 1);
        for chain in chains.windows(2).map(|ends| ends[0]..ends[1]).chain(singles) {
            let first_remote = if shared.contains(&(chain.start as usize)) { chain.end } else { shared.end as u32 };
            for row in chain.clone() {
                let mut own = std::mem::take(&mut neighbours[order[row as usize] as usize]);
                own.iter_mut().for_each(|node| *node = positions[*node as usize]);
                own.push(row);
                own.sort_unstable();
                own.dedup();
                let parts = [
                    (0, 0..chain.start),
                    (0, first_remote..u32::MAX),
                    (1, chain.end..first_remote),
                    (2, chain.start..row),
                    (2, row..chain.end),
                ];
                let [earlier, remote, after, lower, upper] = parts.map(|(group, range)| {
                    let start = groups[group].len() as u32;
                    groups[group].extend(own.iter().filter(|column| range.contains(column)));
                    start..groups[group].len() as u32
                });
                rows.push(Row {
                    before: earlier.start..remote.end,
                    remote: remote.start,
                    after,
                    chain: lower.start..upper.end,
                    diagonal: upper.start,
                });
            }
        }
        let [second, third] = [groups[0].len(), groups[0].len() + groups[1].len()].map(|start| start as u32);
        for Row { after, chain, diagonal, .. } in &mut rows {
            (*after, *chain, *diagonal) =
                (after.start + second..after.end + second, chain.start + third..chain.end + third, *diagonal + third);
        }
        Self { positions, chains, shared, rows, columns: groups.concat() }
    }

    /// The index of a block that is in the pattern.
    pub fn find(&self, row: u32, column: u32) -> usize {
        self.rows[row as usize].blocks().find(|&block| self.columns[block] == column).expect("the nodes are linked")
    }
}

/// The inner nodes, chain by chain, in about their own order.
fn group(graph: &Graph) -> Vec<Vec<u32>> {
    let mut members: Vec<Vec<u32>> = (0..graph.inner as u32).map(|node| vec![node]).collect();
    let mut chain_of: Vec<usize> = (0..graph.inner).collect();
    for link in &graph.strong {
        let mut ends = link.map(|node| chain_of[node as usize]);
        ends.sort_by_key(|&chain| members[chain].len());
        let [small, large] = ends;
        if small != large && members[small].len() + members[large].len() <= LONGEST_CHAIN {
            let moved = std::mem::take(&mut members[small]);
            moved.iter().for_each(|&node| chain_of[node as usize] = large);
            members[large].extend(moved);
        }
    }
    members.retain(|chain| !chain.is_empty());
    members
}

/// Orders a chain by least degree, which fills nothing in a tree, and adds any fill to `neighbours`.
fn eliminate(chain: &[u32], neighbours: &mut [Vec<u32>]) -> Vec<u32> {
    if chain.len() <= 2 {
        return chain.to_vec();
    }
    let mut left: BTreeSet<u32> = chain.iter().copied().collect();
    let live =
        |left: &BTreeSet<u32>, all: &[u32]| all.iter().copied().filter(|node| left.contains(node)).collect::<Vec<_>>();
    let mut queue: BinaryHeap<_> =
        chain.iter().map(|&node| Reverse((live(&left, &neighbours[node as usize]).len(), node))).collect();
    let mut order = Vec::with_capacity(chain.len());
    while let Some(Reverse((degree, node))) = queue.pop() {
        let adjacent = live(&left, &neighbours[node as usize]);
        if adjacent.len() != degree || !left.remove(&node) {
            continue;
        }
        order.push(node);
        for &first in &adjacent {
            let list = &mut neighbours[first as usize];
            let fill: Vec<u32> =
                adjacent.iter().copied().filter(|second| *second != first && !list.contains(second)).collect();
            list.extend(fill);
            queue.push(Reverse((live(&left, list).len(), first)));
        }
    }
    order
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_fills_nothing_and_a_ring_one_link_per_node() {
        for (links, fill) in [(9, 0), (10, 7)] {
            let strong: Vec<[u32; 2]> = (0..links).map(|link| [3 * link % 10, 3 * (link + 1) % 10]).collect();
            let pattern = Pattern::new(&Graph { inner: 11, shared: 0, ghosts: 0, links: strong.clone(), strong });
            assert_eq!((pattern.chains, pattern.columns.len()), (vec![0, 10, 11], 11 + 2 * (links as usize + fill)));
        }
    }
}
