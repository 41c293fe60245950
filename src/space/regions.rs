//! Which cells are solid.
//!
//! The scalars cross a solid's surface, so its facets stay whole, and the solvers see one mesh for every field. The fluid
//! has a wall there. Inside, the flow's unknowns are those of a *ghost*: its terms weigh too little to act on the fluid,
//! nothing flows, and the pressure is zero.

use super::Space;
use crate::parallel::{Cell, World};
use crate::simd::{LANES, Lane, Packet};

/// The weight of a ghost's terms. It keeps their unknowns determined, within the range of single precision.
pub const GHOST: f64 = 1e-9;

pub struct Solids {
    /// For each batch, 1 in the lanes of a solid. Empty if this rank has none.
    lanes: Vec<Lane>,
    /// Whether any rank has one.
    pub exist: bool,
    /// Of the whole mesh: how many cells are fluid, and the number of the first.
    pub fluid_cells: f64,
    pub first_fluid: u64,
}

impl Solids {
    /// It is collective.
    pub(super) fn new(world: World, cells: &[Cell], is_solid: impl Fn(&Cell) -> bool) -> Self {
        let of_batch =
            |cells: &[Cell]| Lane(std::array::from_fn(|lane| f64::from(cells.get(lane).is_some_and(&is_solid))));
        let fluid = || cells.iter().filter(|cell| !is_solid(cell));
        let has_own = fluid().count() < cells.len();
        let [exist, first] =
            world.max([f64::from(has_own), fluid().map(|cell| -(cell.id as f64)).fold(f64::MIN, f64::max)]);
        Self {
            lanes: cells.chunks(LANES).filter(|_| has_own).map(of_batch).collect(),
            exist: exist > 0.0,
            fluid_cells: world.sum([fluid().count() as f64])[0],
            first_fluid: -first as u64,
        }
    }
}

impl Space {
    /// 1 in the lanes of a solid, if the batch has any.
    #[inline(always)]
    pub fn solid(&self, batch: usize) -> Option<Lane> {
        self.solids.lanes.get(batch).copied().filter(|&lanes| lanes != Lane::ZERO)
    }

    pub fn is_solid(&self, cell: usize) -> bool {
        self.solids.lanes.get(cell / LANES).is_some_and(|lanes| lanes[cell % LANES] > 0.0)
    }

    /// 1 in the lanes that hold a cell of the fluid.
    pub fn fluid(&self, batch: usize) -> Lane {
        self.occupied(batch) - self.solid(batch).unwrap_or(Lane::ZERO)
    }

    /// The weight of the flow's terms: 1, but in a solid.
    #[inline(always)]
    pub fn presence(&self, batch: usize) -> Lane {
        self.solid(batch).map_or(Lane::ONE, |solid| Lane::ONE - solid + solid * GHOST)
    }

    /// Sets a batch's values to zero in the solids.
    pub fn clear_solids<T: Packet>(&self, batch: usize, values: &mut [T]) {
        if let Some(solid) = self.solid(batch) {
            values.iter_mut().for_each(|value| *value = *value * (Lane::ONE - solid));
        }
    }

    /// For each batch, a value that goes by the number of each cell's region. Spare lanes are in none.
    pub fn by_region(&self, value: impl Fn(usize) -> f64) -> Vec<Lane> {
        let of_batch = |cells: &[Cell]| {
            Lane(std::array::from_fn(|lane| value(cells.get(lane).map_or(0, |cell| cell.simplex.region.into()))))
        };
        self.cells.chunks(LANES).map(of_batch).collect()
    }
}
