//! Hands each rank its cells. Only the first rank ever holds the whole mesh.

use super::partition::check_metis;
use super::refine::Refinement;
use super::{Graph, World};
use crate::case::{Case, Domain, Patch};
use crate::error::Result;
use crate::mesh::{Few, Point, Reading, Side, Simplex};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

/// A partition of few cells balances badly or cuts chains. So the first rank refines beforehand, up to this many per
/// rank, or this many in all, which cost it little.
const FEWEST_PER_RANK: u64 = 200;
const FEWEST: u64 = 20_000;

/// Two cells are chained when their common side is wider than this many times the height above it, in either of
/// them. Half a square has exactly 2, and round-off must not chain it.
pub const CHAIN_RATIO: f64 = 2.0 + 1e-6;

/// Cutting a chain where it is flatter than the first doubles the iterations of multigrid, and than the second does far
/// worse.
const VITAL_RATIOS: [f64; 2] = [4.0, 16.0];

/// A triangle or tetrahedron on the rank that owns it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Cell {
    /// Its number in the whole mesh, whatever the partition.
    pub id: u64,
    pub simplex: Simplex,
    /// The rank across each side, where that is another one.
    pub ranks: [Option<u32>; 4],
}

/// One rank's share of the mesh, with the few facts about the whole that every rank needs.
pub struct Part {
    pub dimension: usize,
    pub cells: Vec<Cell>,
    pub total: u64,
    /// Changes with any vertex, link or refinement.
    pub fingerprint: u64,
    pub patches: Vec<Patch>,
    /// See [`Side::section`]. Each has the entries of `Case::fluxes` that include it.
    pub sections: Vec<Vec<usize>>,
    pub notices: Vec<String>,
}

/// What is known of a mesh before it is refined and distributed.
#[derive(Clone, Copy)]
pub struct Outline {
    pub dimension: usize,
    pub cells: u64,
    /// The largest [`flatness`].
    pub aspect: f64,
    /// The share of the cells that are curved.
    pub curved: f64,
    /// The cells that the first rank reads and partitions.
    pub read: u64,
}

impl Outline {
    /// Of the cells that the first rank has. It is collective.
    pub fn of(world: World, dimension: usize, whole: &[Simplex]) -> Self {
        let curved = whole.iter().filter(|simplex| simplex.curved.is_some()).count() as f64 / whole.len().max(1) as f64;
        let aspect = whole.iter().flat_map(flatness).fold(0.0, f64::max);
        let [cells, aspect, curved] = world.max([whole.len() as f64, aspect, curved]);
        Self { dimension, cells: cells as u64, aspect, curved, read: cells as u64 }
    }
}

impl Part {
    /// `admit` may refuse the mesh.
    pub fn load<T>(
        world: World,
        case: &Case,
        reading: &mut Reading,
        admit: impl FnOnce(Outline) -> Result<T>,
    ) -> Result<(Self, T)> {
        let domain = Domain::read_on_root(world, case, reading)?;
        let outline = Outline::of(world, domain.dimension, &domain.cells);
        let (levels, after) = (case.mesh.refine, |level: u32| outline.cells << (outline.dimension as u32 * level));
        let fewest = FEWEST.max(FEWEST_PER_RANK * world.size as u64);
        let early = (0..levels).take_while(|&level| after(level) < fewest).count() as u32;
        let admitted = admit(Outline { read: after(early), ..outline })?;
        Ok((Self::deal(world, case, domain, [early, levels - early])?, admitted))
    }

    /// Partitions the first rank's domain. It is refined this often before that, and after.
    pub fn deal(world: World, case: &Case, domain: Domain, [early, late]: [u32; 2]) -> Result<Self> {
        world.agree(check_metis())?;
        let Domain { dimension, cells: mut whole, patches, sections, notices, is_reshaped, .. } = domain;
        let smoothing = is_reshaped.then_some(case.mesh.shaping.smooth.unwrap_or(0.0));
        let (coarse, mut fingerprint) = world.on_root(|| Ok((whole.len() as u64, fingerprint(&whole, smoothing))))?;
        for _ in 0..early {
            let cells: Vec<_> =
                whole.into_iter().zip(0..).map(|(simplex, id)| Cell { id, simplex, ranks: [None; 4] }).collect();
            whole = refined(dimension, &cells).into_iter().map(|child| child.simplex).collect();
        }
        let mut cells = scatter(world, whole)?;
        for _ in 0..late {
            cells = refined(dimension, &cells);
        }
        (0..early + late).for_each(|_| fingerprint = xxh3_64(&fingerprint.to_le_bytes()));
        let total = coarse << (dimension as u32 * (early + late));
        Ok(Self { dimension, cells, total, fingerprint, patches, sections, notices })
    }
}

fn refined(dimension: usize, cells: &[Cell]) -> Vec<Cell> {
    let (refinement, mut children) = (Refinement::new(dimension), Vec::with_capacity(cells.len() << dimension));
    children.extend(cells.iter().flat_map(|cell| refinement.children(cell)));
    children
}

/// Partitions `whole`, which only the first rank need have. Cells travel in parcels, so that it holds few of them twice.
fn scatter(world: World, mut whole: Vec<Simplex>) -> Result<Vec<Cell>> {
    const PARCEL: usize = 1 << 14;
    let (mut owners, mut members) = (Vec::new(), vec![Vec::new(); world.size]);
    world.on_root(|| assign(&whole, world.size).map(|assigned| owners = assigned))?;
    if !world.is_root() {
        let parcels: usize = world.receive(0);
        return Ok((0..parcels).flat_map(|_| world.receive::<Vec<Cell>>(0)).collect());
    }
    owners.iter().zip(0..).for_each(|(&rank, id)| members[rank as usize].push(id));
    let mut take = |ids: &[u32]| ids.iter().map(|&id| taken(&mut whole, &owners, id as usize)).collect::<Vec<_>>();
    for (rank, ids) in members.iter().enumerate().skip(1) {
        world.send(rank, &ids.len().div_ceil(PARCEL));
        ids.chunks(PARCEL).for_each(|ids| world.send(rank, &take(ids)));
    }
    Ok(take(&members[0]))
}

fn neighbour(side: Side) -> Option<usize> {
    match side {
        Side::Interior { cell, .. } => Some(cell as usize),
        Side::Boundary { .. } => None,
    }
}

fn links(whole: &[Simplex]) -> Graph {
    Graph::new(whole.len(), |index| whole[index].sides.iter().copied().filter_map(neighbour))
}

/// Each side's width over the height above it. A triangular side is as wide as the square that it is half of.
pub fn flatness(simplex: &Simplex) -> Few<f64> {
    let width = |size: f64| if simplex.dimension() == 2 { size } else { (2.0 * size).sqrt() };
    simplex.side_sizes().into_iter().zip(simplex.heights()).map(|(size, height)| width(size) / height).collect()
}

/// The cost of cutting a side. Flat cells are coupled most strongly along their chains, which cross the wall
/// layers, so a rank should have whole chains. The logarithm keeps the weights graded under the graph's cap.
fn link_weight(flatness: f64) -> f64 {
    if flatness > CHAIN_RATIO { 100.0 * flatness.log2() } else { 1.0 }
}

/// The rank of each cell.
fn assign(whole: &[Simplex], ranks: usize) -> Result<Vec<u32>> {
    let weights_of = |simplex: &Simplex| {
        let ratios = flatness(simplex);
        std::array::from_fn(|side| ratios.get(side).map_or(0, |&ratio| link_weight(ratio) as u16))
    };
    let weights: Vec<[u16; 4]> = whole.iter().filter(|_| ranks > 1).map(weights_of).collect();
    let towards = |from: usize, to: usize| {
        let sides = whole[from].sides.iter().zip(&weights[from]);
        sides.filter(|&(&side, _)| neighbour(side) == Some(to)).fold(0, |most, (_, &weight)| weight.max(most))
    };
    links(whole).partition(ranks, |[a, b]| towards(a, b).max(towards(b, a)).into(), &VITAL_RATIOS.map(link_weight))
}

/// A cell for its owner. It takes its curves along.
fn taken(whole: &mut [Simplex], owners: &[u32], index: usize) -> Cell {
    let simplex = Simplex { curved: whole[index].curved.take(), ..whole[index].clone() };
    let across = |side: usize| Some(owners[neighbour(*simplex.sides.get(side)?)?]);
    let ranks = std::array::from_fn(|side| across(side).filter(|&rank| rank != owners[index]));
    Cell { id: index as u64, simplex, ranks }
}

/// Part of the checkpoint format: XXH3 of each cell's nodes and neighbours, little-endian. Curves that were computed here
/// vary with the machine's round-off, so a mesh that has some goes by its vertices and its angle of `smoothing`, or 0.
fn fingerprint(whole: &[Simplex], smoothing: Option<f64>) -> u64 {
    let mut hash = Xxh3::new();
    smoothing.into_iter().for_each(|angle| hash.update(&angle.to_le_bytes()));
    for simplex in whole {
        let nodes: &[Point] = simplex.curved.as_deref().filter(|_| smoothing.is_none()).unwrap_or(&simplex.vertices);
        // Single precision forgives the last digits, which differ between maths libraries.
        let coordinates = nodes.iter().flat_map(|node| &node[..simplex.dimension()]);
        coordinates.for_each(|&coordinate| hash.update(&(coordinate as f32).to_le_bytes()));
        for &side in &simplex.sides {
            hash.update(&neighbour(side).map_or(u64::MAX, |index| index as u64).to_le_bytes());
        }
    }
    hash.digest()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::partition::imbalance;
    use std::collections::BTreeSet;

    /// Rectangles of unit width, each cut in two, in rows of these heights.
    fn grid(columns: usize, heights: &[f64]) -> Vec<Simplex> {
        let mut triangles = Vec::new();
        let mut y = 0.0;
        for (row, height) in heights.iter().enumerate() {
            for column in 0..columns {
                let across = |column: usize, row: usize, half: usize, side: u8| {
                    if column >= columns || row >= heights.len() {
                        return Side::Boundary { patch: 0 };
                    }
                    Side::Interior {
                        cell: (2 * (row * columns + column) + half) as u32,
                        side,
                        periodic: false,
                        mark: Default::default(),
                    }
                };
                let (x, left, below) = (column as f64, column.wrapping_sub(1), row.wrapping_sub(1));
                let [a, b, c, d] =
                    [[x, y], [x + 1.0, y], [x + 1.0, y + height], [x, y + height]].map(|[x, y]| [x, y, 0.0]);
                let lower = [across(column, below, 1, 0), across(column + 1, row, 1, 1), across(column, row, 1, 2)];
                let upper = [across(column, row + 1, 0, 0), across(left, row, 0, 1), across(column, row, 0, 2)];
                triangles.push(Simplex { sides: lower.into_iter().collect(), ..Simplex::straight([a, b, c]) });
                triangles.push(Simplex { sides: upper.into_iter().collect(), ..Simplex::straight([c, d, a]) });
            }
            y += height;
        }
        triangles
    }

    /// Thirty rows that grow from a thousandth of their width, under ten of squares.
    fn wall_layer(columns: usize) -> Vec<Simplex> {
        grid(columns, &(0..40).map(|row| (1e-3 * 1.26f64.powi(row)).min(1.0)).collect::<Vec<_>>())
    }

    fn deal(mut whole: Vec<Simplex>, owners: &[u32]) -> Vec<Cell> {
        (0..whole.len()).map(|index| taken(&mut whole, owners, index)).collect()
    }

    /// How many chain links join different ranks.
    fn cut_links(cells: &[Cell]) -> usize {
        let mut cut = BTreeSet::new();
        for cell in cells {
            for side in (0..3).filter(|&side| cell.ranks[side].is_some()) {
                if flatness(&cell.simplex)[side] > CHAIN_RATIO {
                    let (own, other) = (cell.id as usize, neighbour(cell.simplex.sides[side]).unwrap());
                    cut.insert([own.min(other), own.max(other)]);
                }
            }
        }
        cut.len()
    }

    #[test]
    fn ranks_keep_wall_layers_whole_and_stay_balanced() {
        for (columns, ranks) in [(30, 2), (30, 7), (61, 8), (100, 16), (200, 48)] {
            let triangles = wall_layer(columns);
            let unweighted = links(&triangles).partition(ranks, |_| 1.0, &[]).unwrap();
            let before = cut_links(&deal(triangles.clone(), &unweighted));
            let owners = assign(&triangles, ranks).unwrap();
            assert!(imbalance(&owners, ranks) <= 0.05, "{ranks} ranks: {}", imbalance(&owners, ranks));
            let cells = deal(triangles, &owners);
            let after = cut_links(&cells);
            assert!(after < ranks && 4 * after <= before, "{ranks} ranks cut {after} links, {before} unweighted");
            // Children have their parent's shape, so refinement only halves the edges that were cut.
            assert_eq!(cut_links(&refined(2, &cells)), 2 * after);
        }
    }

    #[test]
    fn chains_longer_than_a_share_are_cut_to_keep_the_balance() {
        let owners = assign(&grid(3, &[1e-3; 400]), 8).unwrap();
        assert!(imbalance(&owners, 8) <= 0.05);
    }

    #[test]
    fn halved_squares_form_no_chains() {
        let ratios = grid(7, &[1.0; 7]).into_iter().flat_map(|mut triangle| {
            triangle.vertices.as_flattened_mut().iter_mut().for_each(|coordinate| *coordinate *= 0.1);
            flatness(&triangle)
        });
        assert!(ratios.map(link_weight).all(|weight| weight == 1.0));
    }
}
