//! The coarsest level's unknowns, which on many ranks are aggregated where large groups of ranks meet.
//!
//! The top of a factor is serial, and holds the unknowns between those groups. So there the vertices of one owner move as
//! one, and the facets between two ranks share one normal velocity. Elsewhere nothing changes, so each cell still meets
//! continuity exactly.

use super::elements::Site;
use super::level::Level;
use super::overlap::Overlap;
use crate::parallel::{Shared, rank_branch};
use crate::simd::Precision;
use crate::solver::direct::{Key, Piece};
use crate::space::Space;
use std::collections::HashMap;
use xxhash_rust::xxh3::xxh3_64;

/// One node of a cell on the middle level, as the coarsest sees it.
#[derive(Clone, Copy)]
pub struct Link {
    pub piece: Piece,
    /// The node's first unknown, and its sign in the piece's.
    pub start: u32,
    pub sign: f64,
}

/// For each of this rank's cells, those of its nodes that have a width. It is collective.
pub fn links<P: Precision>(overlap: &Overlap, middle: &Level<P>, widths: &[usize]) -> Vec<Vec<Link>> {
    let of_cell = |cell: usize| {
        let (nodes, names) =
            (middle.elements.sites.iter().zip(widths).zip(middle.elements.starts(cell)), &overlap.cells[cell]);
        nodes.filter_map(move |(((site, _), &width), &start)| {
            let key = match *site {
                Site::Vertex(vertex) => Key::Vertex(names.vertices[vertex]),
                Site::Edge(_) => return None,
                Site::Side(side) => Key::Facet(names.facets[side]),
                Site::Cell => Key::Constant(names.cell),
            };
            Some(Link { piece: Piece { key, width, cells: middle.counts[start as usize] as usize }, start, sign: 1.0 })
        })
    };
    (0..overlap.own).map(|cell| of_cell(cell).collect()).collect()
}

/// Joins the pieces that the first `depth` bisections of the ranks cut. A cell's links start with its vertices, and go on with any sides.
pub fn aggregate<P: Precision>(
    space: &Space,
    overlap: &Overlap,
    middle: &Level<P>,
    depth: u32,
    links: &mut [Vec<Link>],
) {
    let (sides, parts) = (overlap.dimension + 1, connected_parts(space));
    let between = middle.straddling(rank_branch(space.world.rank, 0..space.world.size, depth));
    let is_between = |link: &Link| between[link.start as usize];
    let name = |words: [u64; 2]| Key::Vertex(xxh3_64(bytemuck::bytes_of(&words)) | 1 << 63);

    let cut = |(cell, links): (usize, &Vec<Link>)| {
        let facets = links.iter().skip(sides).take(sides).zip(0..).filter(|(link, _)| is_between(link));
        facets.map(|(_, side)| (overlap.cells[cell].facets[side], cell, side)).collect::<Vec<_>>()
    };
    let mut cuts: Vec<(u64, usize, usize)> = links.iter().enumerate().flat_map(cut).collect();
    cuts.sort_unstable();
    let places = cuts.iter().zip(0..).map(|(&(facet, ..), place)| (facet, place..place + 1)).collect();
    let mut across: Vec<f64> = cuts.iter().map(|&(_, cell, _)| parts[cell] as f64).collect();
    Shared::new(space.world, &places).merge(&mut across, |_, other| other);
    let mut joined = std::collections::HashSet::new();
    for (&(facet, cell, side), across) in cuts.iter().zip(across) {
        let (own, other) = (parts[cell], across as u64);
        // The first facet stays as it is: the factor joins the pressures of two parts through it.
        if !joined.insert([own, other]) {
            let (link, is_outward) = (&mut links[cell][sides + side], facet / sides as u64 == overlap.cells[cell].cell);
            link.piece.key = name([own.min(other), own.max(other)]);
            link.sign = if is_outward == (own < other) { 1.0 } else { -1.0 };
        }
    }
    for (links, names) in links.iter_mut().zip(&overlap.cells) {
        for (link, owner) in links.iter_mut().zip(names.owners).take(sides).filter(|(link, _)| is_between(link)) {
            link.piece.key = name([owner, u64::MAX]);
        }
    }
    count_cells(space, links);
}

/// For each of this rank's cells, the least number of those that are connected to it within the rank, by fluid or by solid.
fn connected_parts(space: &Space) -> Vec<u64> {
    let (mut parts, pairs): (Vec<u64>, _) = (space.cells.iter().map(|cell| cell.id).collect(), &space.halo.pairs);
    let mut is_changed = true;
    while std::mem::take(&mut is_changed) {
        for [a, b] in pairs.iter().chain(pairs.iter().rev()).map(|pair| pair.map(|end| end.cell as usize)) {
            if space.is_solid(a) != space.is_solid(b) {
                continue;
            }
            is_changed |= parts[a] != parts[b];
            parts[a] = parts[a].min(parts[b]);
            parts[b] = parts[a];
        }
    }
    parts
}

/// Tells each vertex or aggregate how many links of the whole mesh lead to it.
fn count_cells(space: &Space, links: &mut [Vec<Link>]) {
    let (mut places, mut counts) = (HashMap::new(), Vec::new());
    for link in links.iter().flatten() {
        if let Key::Vertex(key) = link.piece.key {
            let place = places.entry(key).or_insert(counts.len()..counts.len() + 1);
            counts.resize(counts.len().max(place.end), 0.0);
            counts[place.start] += 1.0;
        }
    }
    Shared::new(space.world, &places).merge(&mut counts, |own, other| own + other);
    for link in links.iter_mut().flatten() {
        if let Key::Vertex(key) = link.piece.key {
            link.piece.cells = counts[places[&key].start] as usize;
        }
    }
}
