//! Hands each rank its triangles. Only the first rank ever holds the whole mesh.

use super::partition::check_metis;
use super::{Graph, World, refine};
use crate::case::{Case, Patch};
use crate::error::Result;
use crate::mesh::{Point, Side, Triangle};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

/// A partition of fewer triangles balances badly, so the first rank refines up to this many beforehand.
const FEWEST_PER_RANK: u64 = 200;

/// Two triangles are chained when their common edge is longer than this many times the height above it, on either
/// side. Half a square has exactly 2, and round-off must not chain it.
pub const CHAIN_RATIO: f64 = 2.0 + 1e-6;

/// Cutting a chain where it is flatter than this multiplies the iterations of multigrid.
const VITAL_RATIO: f64 = 16.0;

/// A triangle on the rank that owns it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Cell {
    /// Its number in the whole mesh, whatever the partition.
    pub id: u64,
    pub triangle: Triangle,
    /// The rank across each side, where that is another one.
    pub ranks: [Option<u32>; 3],
}

/// One rank's share of the mesh, with the few facts about the whole that every rank needs.
pub struct Part {
    pub cells: Vec<Cell>,
    pub total: u64,
    /// Changes with any vertex, link or refinement.
    pub fingerprint: u64,
    pub patches: Vec<Patch>,
    pub notices: Vec<String>,
}

impl Part {
    /// `admit` sees the number of triangles before refinement, and may refuse it.
    pub fn load<T>(world: World, case: &Case, admit: impl FnOnce(u64) -> Result<T>) -> Result<(Self, T)> {
        world.agree(check_metis())?;
        let mut triangles = Vec::new();
        let (patches, notices, coarse, mut fingerprint) = world.on_root(|| {
            let domain = case.load_domain()?;
            triangles = domain.triangles;
            Ok((domain.patches, domain.notices, triangles.len() as u64, fingerprint(&triangles)))
        })?;
        let levels = case.mesh.refine;
        let admitted = admit(coarse)?;
        let early = (0..levels).take_while(|level| coarse << (2 * level) < FEWEST_PER_RANK * world.size as u64).count();
        for _ in 0..early {
            let cells = triangles.into_iter().zip(0..).map(|(triangle, id)| Cell { id, triangle, ranks: [None; 3] });
            triangles = cells.flat_map(|cell| refine::children(&cell)).map(|child| child.triangle).collect();
        }
        let mut cells = scatter(world, triangles)?;
        for _ in early..levels as usize {
            cells = cells.iter().flat_map(refine::children).collect();
        }
        (0..levels).for_each(|_| fingerprint = xxh3_64(&fingerprint.to_le_bytes()));
        Ok((Self { cells, total: coarse << (2 * levels), fingerprint, patches, notices }, admitted))
    }
}

/// Partitions `triangles`, which only the first rank need have.
fn scatter(world: World, triangles: Vec<Triangle>) -> Result<Vec<Cell>> {
    let mut portions = Vec::new();
    world.on_root(|| assign(&triangles, world.size).map(|owners| portions = deal(triangles, &owners, world.size)))?;
    while portions.len() > 1 {
        world.send(portions.len() - 1, &portions.pop().unwrap_or_default());
    }
    Ok(portions.pop().unwrap_or_else(|| world.receive(0)))
}

fn neighbour(side: Side) -> Option<usize> {
    match side {
        Side::Interior { triangle, .. } => Some(triangle as usize),
        Side::Boundary { .. } => None,
    }
}

fn links(triangles: &[Triangle]) -> Graph {
    Graph::new(triangles.len(), |index| triangles[index].sides.into_iter().filter_map(neighbour))
}

/// Each side's length over the height above it. Refinement keeps these ratios.
pub fn flatness(triangle: &Triangle) -> [f64; 3] {
    let area = triangle.area();
    triangle.side_lengths().map(|length| length * length / (2.0 * area))
}

/// The cost of cutting an edge. Flat triangles are coupled most strongly along their chains, which cross the wall
/// layers, so a rank should have whole chains. The logarithm keeps the weights graded under the graph's cap.
fn link_weight(flatness: f64) -> f64 {
    if flatness > CHAIN_RATIO { 100.0 * flatness.log2() } else { 1.0 }
}

/// The rank of each triangle.
fn assign(triangles: &[Triangle], ranks: usize) -> Result<Vec<usize>> {
    let towards = |from: usize, to: usize| {
        let sides = triangles[from].sides.into_iter().zip(flatness(&triangles[from]));
        sides.filter(|&(side, _)| neighbour(side) == Some(to)).fold(0.0, |most, (_, ratio)| ratio.max(most))
    };
    links(triangles).partition(ranks, |[a, b]| link_weight(towards(a, b).max(towards(b, a))), link_weight(VITAL_RATIO))
}

fn deal(triangles: Vec<Triangle>, owners: &[usize], ranks: usize) -> Vec<Vec<Cell>> {
    let mut portions = vec![Vec::new(); ranks];
    for (index, triangle) in triangles.into_iter().enumerate() {
        let across = triangle.sides.map(|side| owners[neighbour(side).unwrap_or(index)]);
        let ranks = across.map(|rank| (rank != owners[index]).then_some(rank as u32));
        portions[owners[index]].push(Cell { id: index as u64, triangle, ranks });
    }
    portions
}

/// Part of the checkpoint format: XXH3 of each triangle's nodes and neighbours, little-endian.
fn fingerprint(triangles: &[Triangle]) -> u64 {
    let mut hash = Xxh3::new();
    for triangle in triangles {
        let nodes: &[Point] = triangle.curved.as_deref().unwrap_or(&triangle.vertices);
        // Single precision forgives the last digits, which differ between maths libraries.
        nodes.as_flattened().iter().for_each(|&coordinate| hash.update(&(coordinate as f32).to_le_bytes()));
        for side in triangle.sides {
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
    fn grid(columns: usize, heights: &[f64]) -> Vec<Triangle> {
        let mut triangles = Vec::new();
        let mut y = 0.0;
        for (row, height) in heights.iter().enumerate() {
            for column in 0..columns {
                let across = |column: usize, row: usize, half: usize, side: u8| {
                    if column >= columns || row >= heights.len() {
                        return Side::Boundary { patch: 0 };
                    }
                    Side::Interior { triangle: (2 * (row * columns + column) + half) as u64, side, periodic: false }
                };
                let (x, left, below) = (column as f64, column.wrapping_sub(1), row.wrapping_sub(1));
                let [a, b, c, d] = [[x, y], [x + 1.0, y], [x + 1.0, y + height], [x, y + height]];
                let lower = [across(column, below, 1, 0), across(column + 1, row, 1, 1), across(column, row, 1, 2)];
                let upper = [across(column, row + 1, 0, 0), across(left, row, 0, 1), across(column, row, 0, 2)];
                triangles.push(Triangle { vertices: [a, b, c], sides: lower, curved: None });
                triangles.push(Triangle { vertices: [c, d, a], sides: upper, curved: None });
            }
            y += height;
        }
        triangles
    }

    /// Thirty rows that grow from a thousandth of their width, under ten of squares.
    fn wall_layer(columns: usize) -> Vec<Triangle> {
        grid(columns, &(0..40).map(|row| (1e-3 * 1.26f64.powi(row)).min(1.0)).collect::<Vec<_>>())
    }

    /// How many chain links join different ranks.
    fn cut_links(cells: &[Cell]) -> usize {
        let mut cut = BTreeSet::new();
        for cell in cells {
            for side in (0..3).filter(|&side| cell.ranks[side].is_some()) {
                if flatness(&cell.triangle)[side] > CHAIN_RATIO {
                    let (own, other) = (cell.id as usize, neighbour(cell.triangle.sides[side]).unwrap());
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
            let unweighted = links(&triangles).partition(ranks, |_| 1.0, 1.0).unwrap();
            let before = cut_links(&deal(triangles.clone(), &unweighted, ranks).concat());
            let owners = assign(&triangles, ranks).unwrap();
            assert!(imbalance(&owners, ranks) <= 0.05, "{ranks} ranks: {}", imbalance(&owners, ranks));
            let cells = deal(triangles, &owners, ranks).concat();
            let after = cut_links(&cells);
            assert!(after < ranks && 4 * after <= before, "{ranks} ranks cut {after} links, {before} unweighted");
            // Children have their parent's shape, so refinement only halves the edges that were cut.
            assert_eq!(cut_links(&cells.iter().flat_map(refine::children).collect::<Vec<_>>()), 2 * after);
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
            triangle.vertices = triangle.vertices.map(|vertex| vertex.map(|coordinate| 0.1 * coordinate));
            flatness(&triangle)
        });
        assert!(ratios.map(link_weight).all(|weight| weight == 1.0));
    }
}
