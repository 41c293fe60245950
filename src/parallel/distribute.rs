//! Hands each rank its triangles. Only the first rank ever holds the whole mesh.

use super::{Graph, World, refine};
use crate::case::{Case, Patch};
use crate::error::{Error, Result};
use crate::mesh::{Point, Side, Triangle};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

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
        let (patches, notices) = world.on_root(|| {
            let domain = case.load_domain()?;
            triangles = domain.triangles;
            Ok((domain.patches, domain.notices))
        })?;
        let mut part = Self { notices, ..Self::scatter(world, triangles, patches)? };
        let memory = physical_memory() * world.size as f64;
        let refined = part.total as f64 * 4f64.powf(case.mesh.refine.into());
        // Even degree 0 needs this much, so the run could only end by exhausting memory.
        if world.any(refined * 1000.0 > memory) {
            return Err(Error::Input(format!(
                "mesh.refine = {} gives {refined:.1e} triangles, too many for the memory of {} rank(s): lower it",
                case.mesh.refine, world.size
            )));
        }
        for _ in 0..case.mesh.refine {
            part.cells = part.cells.iter().flat_map(refine::children).collect();
            part.total *= 4;
            part.fingerprint = xxhash_rust::xxh3::xxh3_64(&part.fingerprint.to_le_bytes());
        }
        Ok(part)
    }

    /// Partitions `triangles`, which only the first rank need have.
    pub fn scatter(world: World, triangles: Vec<Triangle>, patches: Vec<Patch>) -> Result<Self> {
        let mut shares = Vec::new();
        let (total, fingerprint) = world.on_root(|| {
            let facts = (triangles.len() as u64, fingerprint(&triangles));
            shares = split(triangles, world.size)?;
            Ok(facts)
        })?;
        while shares.len() > 1 {
            world.send(shares.len() - 1, &shares.pop().unwrap_or_default());
        }
        let cells = shares.pop().unwrap_or_else(|| world.receive(0));
        Ok(Self { cells, total, fingerprint, patches, notices: Vec::new() })
    }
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
