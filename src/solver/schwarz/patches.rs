//! Which nodes are smoothed together. Each member comes with the key of its patch, and the keys give the order of a sweep.

use super::elements::{Elements, Site};
use super::overlap::Overlap;
use super::patch::Member;
use super::subspace::vertices;
use std::collections::HashMap;

/// The most members of a star round one edge. A larger one is round a sheet of them, across a layer, and always stays.
const LONE_EDGE: usize = 24;

/// The facets round each edge between two clusters, or in the plane round each cluster. They are swept subdomain by
/// subdomain, so that the cells' matrices stay in the cache. In 3D a facet stays in `cover` of its three stars, or more.
pub fn stars(overlap: &Overlap, subdomains: &HashMap<u64, usize>, cover: usize) -> Vec<((usize, u64, u64), Member)> {
    let (dimension, mut members) = (overlap.dimension, Vec::new());
    for (cell, names) in overlap.cells.iter().enumerate() {
        for side in 0..=dimension {
            let mut clusters: Vec<u64> =
                vertices(dimension, Site::Side(side)).iter().map(|&k| names.clusters[k]).collect();
            clusters.sort_unstable();
            clusters.dedup();
            let pairs: &[[usize; 2]] = match (dimension, clusters.len()) {
                (_, 1) => &[[0, 0]],
                (2, _) => &[[0, 0], [1, 1]],
                (_, 2) => &[[0, 1]],
                _ => &[[0, 1], [0, 2], [1, 2]],
            };
            for [a, b] in pairs.iter().map(|pair| pair.map(|end| clusters[end])) {
                // Either end may own the edge, which shares those between two ranks evenly.
                let (owner, other) = if (a + b) % 2 == 0 { (a, b) } else { (b, a) };
                let member = Member { cell: cell as u32, site: side as u16 };
                members.extend(subdomains.get(&owner).map(|&part| ((part, owner, other), member)));
            }
        }
    }
    if dimension == 3 { thinned(overlap, members, cover) } else { members }
}

/// Leaves out the stars whose facets are all in enough others, the largest first.
fn thinned<K: Ord + Copy>(overlap: &Overlap, mut members: Vec<(K, Member)>, cover: usize) -> Vec<(K, Member)> {
    let side = |(_, member): &(K, Member)| 4 * member.cell as usize + usize::from(member.site);
    let mut counts = vec![0; 4 * overlap.cells.len()];
    members.iter().for_each(|member| counts[side(member)] += 1);
    members.sort_unstable();
    let mut stars: Vec<_> = members.chunk_by(|a, b| a.0 == b.0).collect();
    stars.sort_by_key(|star| std::cmp::Reverse(star.len()));
    stars.retain(|star| {
        let is_needed = star.len() > LONE_EDGE || star.iter().any(|member| counts[side(member)] <= cover);
        if !is_needed {
            star.iter().for_each(|member| counts[side(member)] -= 1);
        }
        is_needed
    });
    stars.concat()
}

/// All nodes that touch the vertices of each subdomain.
pub fn blocks<P>(overlap: &Overlap, subdomains: &HashMap<u64, usize>, elements: &Elements<P>) -> Vec<(usize, Member)> {
    let mut members = Vec::new();
    for (cell, names) in overlap.cells.iter().enumerate() {
        for (site, &(kind, _)) in elements.sites.iter().enumerate() {
            let parts = vertices(overlap.dimension, kind).iter().filter_map(|&k| subdomains.get(&names.clusters[k]));
            members.extend(parts.map(|&part| (part, Member { cell: cell as u32, site: site as u16 })));
        }
    }
    members
}
