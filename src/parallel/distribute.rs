//! Hands each rank its triangles. Only the first rank ever holds the whole mesh.

use super::{Graph, World, refine};
use crate::case::{Case, Patch};
use crate::error::{Error, Result};
use crate::mesh::{Point, Side, Triangle};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

/// A partition of fewer triangles balances badly, so the first rank refines up to this many beforehand.
const FEWEST_PER_RANK: u64 = 200;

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
    pub fn load(world: World, case: &Case) -> Result<Self> {
        let mut triangles = Vec::new();
        let (patches, notices, coarse, mut fingerprint) = world.on_root(|| {
            let domain = case.load_domain()?;
            triangles = domain.triangles;
            Ok((domain.patches, domain.notices, triangles.len() as u64, fingerprint(&triangles)))
        })?;
        let levels = case.mesh.refine;
        let refined = coarse as f64 * 4f64.powf(levels.into());
        // Even degree 0 needs this much, so the run could only end by exhausting memory.
        if world.any(refined * 1000.0 > physical_memory() * world.size as f64) {
            return Err(Error::Input(format!(
                "mesh.refine = {levels} gives {refined:.1e} triangles, too many for the memory of {} rank(s): lower it",
                world.size
            )));
        }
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
        Ok(Self { cells, total: coarse << (2 * levels), fingerprint, patches, notices })
    }
}

/// Partitions `triangles`, which only the first rank need have.
fn scatter(world: World, triangles: Vec<Triangle>) -> Result<Vec<Cell>> {
    let mut shares = Vec::new();
    world.on_root(|| split(triangles, world.size).map(|all| shares = all))?;
    while shares.len() > 1 {
        world.send(shares.len() - 1, &shares.pop().unwrap_or_default());
    }
    Ok(shares.pop().unwrap_or_else(|| world.receive(0)))
}

fn neighbour(side: Side) -> Option<usize> {
    match side {
        Side::Interior { triangle, .. } => Some(triangle as usize),
        Side::Boundary { .. } => None,
    }
}

fn split(triangles: Vec<Triangle>, ranks: usize) -> Result<Vec<Vec<Cell>>> {
    let graph = Graph::new(triangles.len(), |index| triangles[index].sides.into_iter().filter_map(neighbour));
    let owners = graph.partition(ranks)?;
    let mut shares = vec![Vec::new(); ranks];
    for (index, triangle) in triangles.into_iter().enumerate() {
        let across = triangle.sides.map(|side| owners[neighbour(side).unwrap_or(index)]);
        let ranks = across.map(|rank| (rank != owners[index]).then_some(rank as u32));
        shares[owners[index]].push(Cell { id: index as u64, triangle, ranks });
    }
    Ok(shares)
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

fn physical_memory() -> f64 {
    // SAFETY: sysconf only reads system constants.
    unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) as f64 * libc::sysconf(libc::_SC_PAGESIZE) as f64 }
}
