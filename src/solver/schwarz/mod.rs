//! Multigrid for the velocity and the pressure together, or for a scalar, that holds at any Reynolds number and on any
//! cells. It factorises nothing over the whole mesh but its coarsest level.
//!
//! 1. Each cell's inside is eliminated, which leaves `[S B^T; B 0]` on the facets and the mean pressures.
//! 2. `S` gains `B^T penalty B`. A smoother of that block then all but keeps to continuity, and the pressure follows from
//!    what it leaves of it (an augmented Lagrangian).
//! 3. The fine level is smoothed on *stars* of facets, and the middle level ([`subspace`]) on subdomains. Both are exact
//!    on a patch, and go by Gauss-Seidel.
//! 4. The [`coarsest`] level has the mean pressures. It comes first, so that the smoothers see no gradient of those, and
//!    last, so that every iterate meets continuity. Only steady flow needs the middle level before the fine one too.

mod aggregates;
mod coarsest;
mod dense;
mod elements;
mod interiors;
mod level;
mod ordering;
mod overlap;
mod patch;
mod patches;
mod subspace;
mod turns;

use super::direct::{Condenser, Leaves};
use super::fields::Fields;
use super::schur::remove_null_part;
use super::system::give_up_if_cancelled;
use super::{Preconditioner, System};
use crate::error::Result;
use crate::mesh::Simplex;
use crate::operator::{ElementMatrix, Rows};
use crate::parallel::flatness;
use crate::simd::{LANES, Lane, Packet, Precision, vectorised};
use crate::space::Space;
use crate::timing::Reading;
use coarsest::Coarsest;
use interiors::Interiors;
use level::Level;
use overlap::Overlap;
use std::rc::Rc;
use subspace::Subspace;

/// What differs between steady flow and a time step.
struct Design {
    /// The cells of a subdomain. Small ones give every rank work in every turn.
    subdomain: usize,
    /// How many of its three stars a facet stays in. The third costs a quarter more. It saves a tenth of the cycles in
    /// steady flow, and a third in a step.
    cover: usize,
    /// The coarsest level is aggregated if the serial part of its two solves takes more than this share of the sweeps.
    coarsest_share: f64,
}

const STEADY: Design = Design { subdomain: 200, cover: 2, coarsest_share: 1.0 };
const STEP: Design = Design { subdomain: 25, cover: 3, coarsest_share: 0.6 };
/// The penalty on a cell's net flux, in stiffnesses of its sides: the least and the most.
const PENALTIES: [f64; 2] = [10.0, 1000.0];
/// On tetrahedra the stars' matrices gain this share of their cells' inflow, or the sweep would overshoot downwind.
const SHIFT: f64 = 0.3;
/// They gain this much more on cells that a pressure may drive fluid into. That inflow adds energy, which would leave a
/// star's matrix all but singular.
const DRIVEN_SHIFT: f64 = 1.0;

pub struct SchwarzMultigrid<P: Precision> {
    space: Rc<Space>,
    overlap: Overlap,
    rows: Rows,
    condenser: Condenser,
    /// The solves inside the cells: exact in the plane, for a scalar, and where a boundary tells the normal component from
    /// the others; else shared.
    leaves: Leaves<P>,
    interiors: Interiors<P>,
    fine: Level<P>,
    subspace: Subspace<P>,
    middle: Level<P>,
    coarsest: Coarsest<P>,
    /// Of each of this rank's cells, if there is a pressure.
    penalties: Vec<P::Real>,
    is_steady: bool,
    /// Of one cycle.
    reading: Reading,
}

impl<P: Precision> SchwarzMultigrid<P> {
    pub fn new(space: &Rc<Space>, fields: Fields, is_steady: bool) -> Result<Self> {
        let (overlap, (rows, unknowns), dimension) =
            (Overlap::new(space), fields.layout(space, false), space.element.dimension);
        let (components, scalars) =
            if let Fields::Flow { scalars, .. } = fields { (dimension, scalars) } else { (0, 1) };
        let subspace = Subspace::new(space, components, scalars, !rows.traces.is_empty());
        let (mut fine, mut middle) =
            (Level::new(&overlap, &subspace.fine_sites()), Level::new(&overlap, &subspace.sites()));
        let (design, passes) = if is_steady { (STEADY, 2.0) } else { (STEP, 1.0) };
        let subdomains = overlap.subdomains(design.subdomain)?;
        fine.set_patches(&overlap, patches::stars(&overlap, &subdomains, design.cover));
        middle.set_patches(&overlap, patches::blocks(&overlap, &subdomains, &middle.elements));
        let slots =
            |cell: usize| std::array::from_fn(|site| fine.elements.starts(cell).get(site).copied().unwrap_or(0));
        let slots: Vec<_> = (0..overlap.own).map(slots).collect();
        let is_exact = |&batch: &usize| components < 3 || space.slips(batch) || space.driven(batch) != Lane::ZERO;
        let (exact, shared) = space.batches().partition(is_exact);
        let (of_fine, of_middle) = (fine.loads(space.world), middle.loads(space.world));
        let [even, sweeps] = [0, 1].map(|part| of_fine[part] + passes * of_middle[part]);
        let coarsest = Coarsest::new(space, &overlap, &middle, design.coarsest_share * sweeps / 2.0);
        Ok(Self {
            reading: Reading { even, sweeps, coarsest: 2.0 * coarsest.longest_path },
            space: space.clone(),
            rows,
            is_steady,
            penalties: vec![P::round(0.0); if unknowns.constant { overlap.own } else { 0 }],
            condenser: Condenser::new(space.clone(), unknowns.clone()),
            leaves: Leaves::on_batches(exact, space.clone(), unknowns, slots.clone()),
            interiors: Interiors::new(space, shared, scalars, slots),
            coarsest,
            overlap,
            fine,
            subspace,
            middle,
        })
    }

    /// Finds the matrices of this rank's cells on both levels, and returns their shifts.
    fn condense<const D: usize>(&mut self, system: &dyn System<D>) -> Vec<P::Real> {
        let (mut shifts, mut projected) = (vec![P::round(0.0); self.overlap.cells.len()], Vec::new());
        let (mut matrix, mut complement) = (vec![Lane::ZERO; self.rows.size.pow(2)], Vec::new());
        for batch in self.space.batches().take_while(|_| !system.is_cancelled()) {
            matrix.fill(Lane::ZERO);
            system.add_matrix(batch, &mut ElementMatrix::new(&self.rows, &mut matrix));
            self.interiors.factorise::<D>(batch, &self.rows, &matrix);
            self.condenser.condense(batch, &mut matrix, &mut complement);
            self.leaves.store(batch, &matrix);
            let cells = batch * LANES..((batch + 1) * LANES).min(self.overlap.own);
            if !self.penalties.is_empty() {
                let strength = Lane(std::array::from_fn(|lane| strength(&self.space.shape_in(batch, lane).simplex)));
                let strength = strength * (Lane::ONE - self.space.solid(batch).unwrap_or(Lane::ZERO));
                let penalty = vectorised(
                    #[inline(always)]
                    || augment::<D>(&mut complement, self.fine.elements.size, strength),
                );
                cells.clone().for_each(|cell| self.penalties[cell] = P::round(penalty[cell % LANES]));
            }
            let driven = if self.penalties.is_empty() { Lane::ZERO } else { self.space.driven(batch) };
            let share = if D == 3 { driven * DRIVEN_SHIFT + Lane::splat(SHIFT) } else { Lane::ZERO };
            let shift = system.inflow(batch) * (share * ((D + 1) as f64).recip());
            cells.clone().for_each(|cell| shifts[cell] = P::round(shift[cell % LANES]));
            self.subspace.project(&system.frame().geometry, batch, &complement, &mut projected);
            self.fine.elements.store(cells.clone(), &complement);
            self.middle.elements.store(cells, &projected);
        }
        shifts
    }

    fn cycle(&mut self) {
        let Self { fine, subspace, middle, coarsest, penalties, .. } = self;
        fine.penalise(penalties, false);

        subspace.restrict(fine, middle);
        coarsest.correct(middle, penalties);
        if self.is_steady {
            middle.correct_residual(&coarsest.widths);
            middle.smooth(penalties);
        }
        subspace.prolong(middle, fine);

        fine.correct_residual(&subspace.reach());
        fine.smooth(penalties);

        subspace.restrict(fine, middle);
        middle.sweep();
        coarsest.correct(middle, penalties);
        subspace.prolong(middle, fine);
        fine.sum_solution();
    }
}

/// Of a cell's penalty. On a triangle convection magnifies a net flux by the aspect, so that must be held more firmly.
fn strength(simplex: &Simplex) -> f64 {
    let aspect = if simplex.dimension() == 2 { flatness(simplex).into_iter().fold(1.0, f64::max) } else { 1.0 };
    (PENALTIES[0] * aspect).min(PENALTIES[1])
}

/// Adds `B^T penalty B` to one batch's complements, whose last row is `B`, and returns the penalties.
#[inline(always)]
fn augment<const D: usize>(matrix: &mut [Lane], size: usize, strength: Lane) -> Lane {
    let (width, (block, last)) = ((size - 1) / (D + 1), matrix.split_at_mut((size - 1) * size));
    // How far a unit pressure would move the fluxes, if each side gave way alone.
    let mut flexibility = Lane::splat(f64::MIN_POSITIVE);
    for first in (0..=D).map(|side| side * width) {
        let (mut square, mut stiffness) = (Lane::ZERO, Lane::ZERO);
        for i in first..first + D {
            square += last[i] * last[i];
            (first..first + D).for_each(|j| stiffness += last[i] * block[j * size + i] * last[j]);
        }
        flexibility += square * square / stiffness.abs().max(Lane::splat(f64::MIN_POSITIVE));
    }
    // A cell that is closed all round has no flexibility.
    let penalty = (flexibility.recip() * strength).min(Lane::splat(1e35));
    for (column, &flux) in block.chunks_exact_mut(size).zip(&*last) {
        let weight = flux * penalty;
        for (entry, &other) in column[..size - 1].iter_mut().zip(&*last) {
            *entry = entry.plus_product(other, weight);
        }
    }
    penalty
}

impl<P: Precision, const D: usize> Preconditioner<D> for SchwarzMultigrid<P> {
    fn build(&mut self, system: &mut dyn System<D>) -> Result<()> {
        let mut shifts = self.condense(system);
        give_up_if_cancelled(system)?;
        let Self { overlap, fine, middle, coarsest, penalties, .. } = self;
        overlap.fetch_ghosts(&mut shifts, 1);
        fine.elements.fetch_ghosts(overlap);
        middle.elements.fetch_ghosts(overlap);
        fine.factorise(Some(&shifts));
        give_up_if_cancelled(system)?;
        middle.factorise(None);
        coarsest.factorise(middle, penalties);
        Ok(())
    }

    fn apply(&mut self, system: &mut dyn System<D>, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        give_up_if_cancelled(system)?;
        self.fine.clear();
        let skeleton = &mut self.fine.residual;
        self.leaves.forward::<1>(residual.as_chunks().0, correction.as_chunks_mut().0, skeleton.as_chunks_mut().0);
        self.interiors.forward::<D>(residual, correction, skeleton);
        self.cycle();
        self.reading.record();
        self.interiors.backward::<D>(&self.fine.solution, correction);
        self.leaves.backward::<1>(self.fine.solution.as_chunks().0, correction.as_chunks_mut().0);
        // A closed domain leaves the pressure's level open, and GMRES would count a change of it as an error.
        if !self.rows.pressure.is_empty() {
            let [velocity, pressure] =
                [&self.rows.velocity, &self.rows.pressure].map(|rows| rows.len() * self.space.batches().len());
            remove_null_part(&self.space, &mut correction[velocity..][..pressure]);
        }
        Ok(())
    }
}
