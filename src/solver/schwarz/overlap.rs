//! Which rank smooths where, and the cells of other ranks that it needs for that.
//!
//! Across a stretched cell the unknowns are tied far more strongly than along it. So the ends of its short edges are
//! joined into a *cluster*: a line across a wall layer, a whole section of a capillary, or else a lone vertex. Patches
//! are made of clusters. Each cluster has one owner, which keeps a *ghost* of every other rank's cell that touches it.

use crate::element::{edges, lattice, vertex_node};
use crate::error::Result;
use crate::mesh::Simplex;
use crate::parallel::{Graph, Shared, World};
use crate::simd::LANES;
use crate::solver::multigrid::number_nodes;
use crate::space::{Space, span};
use bytemuck::{Pod, Zeroable};
use mpi::traits::Equivalence;
use std::collections::{BTreeSet, HashMap};

/// A cell's shortest edge is short if the next is this many times as long; and any edge is, if the longest is.
const FLAT: f64 = 2.0;
const SLENDER: f64 = 8.0;

/// The numbers of a cell and its parts, which are the same on all ranks.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Names {
    pub cell: u64,
    pub vertices: [u64; 4],
    pub edges: [u64; 6],
    pub facets: [u64; 4],
    /// At each vertex: its cluster, and the rank that owns that.
    pub clusters: [u64; 4],
    pub owners: [u64; 4],
}

const WORDS: usize = size_of::<Names>() / size_of::<u64>();

pub struct Overlap {
    pub world: World,
    pub dimension: usize,
    /// This rank's `own` cells, and then its ghosts.
    pub cells: Vec<Names>,
    pub own: usize,
    /// Each rank that keeps a ghost of one of those, with the cell; sorted.
    exports: Vec<(usize, usize)>,
    /// Two ranks whose clusters touch one cell have different colours.
    pub colour: usize,
    pub colours: usize,
}

impl Overlap {
    pub fn new(space: &Space) -> Self {
        let (world, dimension, mut cells) = (space.world, space.element.dimension, name_cells(space));
        find_clusters(space, &mut cells);
        choose_owners(world, dimension, &mut cells);
        let others = |names: &Names| {
            let owners = names.owners.into_iter().take(dimension + 1).map(|rank| rank as usize);
            owners.filter(|&rank| rank != world.rank)
        };
        let exports = cells.iter().enumerate().flat_map(|(cell, names)| others(names).map(move |rank| (rank, cell)));
        let exports: Vec<_> = exports.collect::<BTreeSet<_>>().into_iter().collect();
        let records = exports.iter().map(|&(rank, cell)| (rank, bytemuck::cast::<_, [u64; WORDS]>(cells[cell])));
        cells.extend(world.deliver(records.collect()).into_iter().map(bytemuck::cast::<_, Names>));

        let touched = cells.iter().filter(|names| others(names).count() <= dimension);
        let mut colours: Vec<usize> = Vec::new();
        for rivals in world.all_gather(&touched.flat_map(others).collect::<BTreeSet<_>>()) {
            let is_free = |colour: &usize| rivals.iter().all(|&rank| colours.get(rank) != Some(colour));
            colours.push((0..world.size).find(is_free).unwrap_or(0));
        }
        let (colour, colours) = (colours[world.rank], colours.iter().max().map_or(1, |last| last + 1));
        Self { world, dimension, cells, own: space.cells.len(), exports, colour, colours }
    }

    /// Fills the ghosts' part of `data`, which has `count` items for each cell.
    pub fn fetch_ghosts<T: Equivalence + Copy + Default>(&self, data: &mut [T], count: usize) {
        let (mut counts, mut items) = (vec![0; self.world.size], Vec::new());
        for &(rank, cell) in &self.exports {
            counts[rank] += count;
            items.extend_from_slice(&data[span(cell, count)]);
        }
        data[self.own * count..].copy_from_slice(&self.world.all_to_all(items, &counts).0);
    }

    pub fn owns(&self, names: &Names, vertex: usize) -> bool {
        names.owners[vertex] == self.world.rank as u64
    }

    /// The other ranks that smooth on this cell.
    pub fn rivals(&self, cell: usize) -> impl Iterator<Item = u64> {
        self.cells[cell].owners.into_iter().take(self.dimension + 1).filter(|&rank| rank != self.world.rank as u64)
    }

    pub fn is_contested(&self, cell: usize) -> bool {
        self.rivals(cell).next().is_some()
    }

    /// Groups this rank's clusters into compact subdomains of about so many cells, numbered from 0.
    pub fn subdomains(&self, cells: usize) -> Result<HashMap<u64, usize>> {
        let mut numbers: HashMap<u64, usize> = HashMap::new();
        let (mut neighbours, mut corners) = (Vec::<Vec<usize>>::new(), Vec::new());
        for names in &self.cells {
            let mut own = Vec::new();
            for vertex in (0..=self.dimension).filter(|&vertex| self.owns(names, vertex)) {
                let next = numbers.len();
                own.push(*numbers.entry(names.clusters[vertex]).or_insert(next));
            }
            neighbours.resize(numbers.len(), Vec::new());
            corners.resize(numbers.len(), 0);
            for &cluster in &own {
                neighbours[cluster].extend(&own);
                corners[cluster] += 1;
            }
        }
        let count = corners.iter().sum::<usize>().div_ceil((self.dimension + 1) * cells);
        let graph = Graph::new(neighbours.len(), |cluster| neighbours[cluster].iter().copied());
        let parts = self.world.agree(graph.partition_sized(count, &corners))?;
        Ok(numbers.into_iter().map(|(cluster, number)| (cluster, parts[number] as usize)).collect())
    }
}

fn name_cells(space: &Space) -> Vec<Names> {
    let (dimension, (numbers, _)) = (space.element.dimension, number_nodes(space, 2));
    let nodes: Vec<_> = lattice(dimension, 2).collect();
    let middle = |&[a, b]: &[usize; 2]| nodes.iter().position(|node| node[a] == 1 && node[b] == 1);
    let middles: Vec<usize> = edges(dimension).iter().filter_map(middle).collect();
    let mut cells = vec![Names::zeroed(); space.cells.len()];
    for (index, (names, cell)) in cells.iter_mut().zip(&space.cells).enumerate() {
        let number = |node: usize| numbers[index / LANES * nodes.len() + node][index % LANES] as u64;
        names.cell = cell.id;
        for k in 0..=dimension {
            (names.vertices[k], names.facets[k]) = (number(vertex_node(2, k)), cell.facet(k).0);
        }
        names.edges.iter_mut().zip(&middles).for_each(|(edge, &node)| *edge = number(node));
    }
    cells
}

fn short_edges(simplex: &Simplex) -> impl Iterator<Item = [usize; 2]> {
    let mut lengths: Vec<f64> = simplex.edge_lengths().collect();
    lengths.sort_by(f64::total_cmp);
    let short = (lengths[1] / FLAT).max(lengths[lengths.len() - 1] / SLENDER);
    let ends = edges(simplex.dimension()).iter().zip(simplex.edge_lengths());
    ends.filter(move |&(_, length)| length < short).map(|(&ends, _)| ends)
}

/// Numbers some keys from 0, as they first come.
fn one_value_each(keys: impl Iterator<Item = u64>) -> HashMap<u64, std::ops::Range<usize>> {
    let mut places = HashMap::new();
    for key in keys {
        let next = places.len();
        places.entry(key).or_insert(next..next + 1);
    }
    places
}

/// A cluster is named after its least vertex.
fn find_clusters(space: &Space, cells: &mut [Names]) {
    let count = space.element.sides;
    let places = one_value_each(cells.iter().flat_map(|names| names.vertices.into_iter().take(count)));
    let (shared, mut labels) = (Shared::new(space.world, &places), vec![0.0; places.len()]);
    places.iter().for_each(|(&vertex, place)| labels[place.start] = vertex as f64);
    let mut links = Vec::new();
    for (names, cell) in cells.iter().zip(&space.cells) {
        links.extend(short_edges(&cell.simplex).map(|ends| ends.map(|end| places[&names.vertices[end]].start)));
    }
    loop {
        let before = labels.clone();
        for &[a, b] in links.iter().chain(links.iter().rev()) {
            labels[a] = labels[a].min(labels[b]);
            labels[b] = labels[a];
        }
        shared.merge(&mut labels, f64::min);
        if !space.world.any(labels != before) {
            break;
        }
    }
    for names in cells {
        (0..count).for_each(|k| names.clusters[k] = labels[places[&names.vertices[k]].start] as u64);
    }
}

/// A cluster goes to the rank that has the most of its cells.
fn choose_owners(world: World, dimension: usize, cells: &mut [Names]) {
    let corners = || cells.iter().flat_map(|names| names.clusters.into_iter().take(dimension + 1));
    let places = one_value_each(corners());
    let mut bids = vec![world.rank as f64; places.len()];
    corners().for_each(|cluster| bids[places[&cluster].start] += world.size as f64);
    Shared::new(world, &places).merge(&mut bids, f64::max);
    for names in cells {
        (0..=dimension)
            .for_each(|k| names.owners[k] = bids[places[&names.clusters[k]].start] as u64 % world.size as u64);
    }
}
