//! The operators and loads of one time.

use super::moments::mask;
use super::{Advection, Diffusion, Load, Mass, Material, Moments, Transport, Viscosity};
use crate::case::{Case, Scalar};
use crate::error::Result;
use crate::simd::{Lane, Packet, Scratch, Vector};
use crate::space::{Flow, GHOST, Geometry, Swept, span};
use std::cell::OnceCell;
use std::rc::Rc;

/// The geometry at one time, with the operators that depend on it.
#[derive(Clone)]
pub struct Frame<const D: usize> {
    pub geometry: Geometry<D>,
    /// Of the velocity, and of each scalar whose own is another.
    pub mass: Mass,
    scalar_masses: Vec<Option<Mass>>,
    pub viscosity: Viscosity<D>,
    /// If the viscosity varies, or a region is porous.
    pub material: Option<Rc<Material>>,
    pub moments: Rc<Moments>,
    advection: Rc<OnceCell<Advection>>,
}

impl<const D: usize> Frame<D> {
    pub(super) fn new(geometry: Geometry<D>, case: &Case, material: Option<Material>) -> Self {
        let space = &geometry.space;
        let mass_of = |scalar: &Scalar| {
            let is_own = space.solids.exist || scalar.media.iter().any(|medium| medium.capacity != 1.0);
            is_own.then(|| Mass::new(&geometry, space.by_region(|region| scalar.media[region].capacity.max(GHOST))))
        };
        Self {
            mass: Mass::new(&geometry, space.batches().map(|batch| space.presence(batch)).collect()),
            scalar_masses: case.scalars.iter().map(mass_of).collect(),
            viscosity: Viscosity::new(&geometry, case.method.has_upwind_flux(), case.fluid.law().is_none()),
            material: material.map(Rc::new),
            moments: Rc::new(Moments::new(&geometry.space)),
            advection: Rc::default(),
            geometry,
        }
    }

    #[inline]
    pub fn scalar_mass(&self, index: usize) -> &Mass {
        self.scalar_masses[index].as_ref().unwrap_or(&self.mass)
    }

    /// Whether the [`Material`] has all of the viscous stress, so that the plain operator is left out.
    pub fn has_viscous_law(&self) -> bool {
        self.material.as_ref().is_some_and(|material| material.law.is_some())
    }

    /// Turns a function's products with the basis into its L2 projection: as the velocity, or as one of the scalars.
    pub fn project<T: Packet>(&self, scalar: Option<usize>, field: &mut [T]) {
        let (space, mass) = (&self.geometry.space, scalar.map_or(&self.mass, |index| self.scalar_mass(index)));
        for (batch, dual) in field.chunks_mut(space.element.velocity_len()).enumerate() {
            let weight = if scalar.is_some() { mass.weight(batch) } else { space.fluid(batch) };
            dual.iter_mut().for_each(|value| *value = *value * weight);
        }
        mass.solve(field);
    }

    #[inline]
    pub fn advection(&self) -> &Advection {
        self.advection.get_or_init(|| Advection::new(&self.geometry.space.element))
    }

    /// The flow into each cell of a batch, of a divergence-free velocity with these moments.
    pub fn inflow(&self, moments: &[Lane]) -> Lane {
        let fluxes = (0..=D).map(|side| moments[self.geometry.space.element.flux_range(side).start]);
        fluxes.fold(Lane::ZERO, |sum, flux| sum + flux.abs()) * 0.5
    }

    /// The moments of the mesh's velocity on one batch, if it moves.
    pub(super) fn mesh_moments(&self, batch: usize) -> Option<Scratch<Lane>> {
        let velocity = self.geometry.velocity(batch)?;
        let mut moments = Scratch::new(self.geometry.space.element.moment_len());
        self.moments.measure_unmasked(&self.geometry, batch, velocity, &mut moments);
        Some(moments)
    }

    /// [`Geometry::swept`], whose rates then have the very fluxes that convection sees of the mesh.
    pub(super) fn swept(&self, rest: &Geometry<D>, batch: usize) -> [Swept; 4] {
        let mut sides = self.geometry.swept(rest, batch);
        if let Some(moments) = self.mesh_moments(batch) {
            (0..D + 1).for_each(|side| sides[side].rate += moments[self.geometry.space.element.flux_range(side).start]);
        }
        sides
    }
}

/// Everything but the flow at one time. On a fixed mesh all instants share one frame.
#[derive(Clone)]
pub struct Instant<const D: usize> {
    pub frame: Rc<Frame<D>>,
    pub load: Load<D>,
    pub time: f64,
}

impl<const D: usize> Instant<D> {
    /// Brings the flow's moments up to date with its velocity.
    pub fn measure(&self, flow: &mut Flow<D>) {
        let (element, flow) = (&self.frame.geometry.space.element, flow.parts());
        for (batch, moments) in flow.moments.chunks_mut(element.moment_len()).enumerate() {
            self.measure_batch(batch, &flow.velocity[span(batch, element.velocity_len())], moments);
        }
    }

    /// The same for a combination of flows at other times. Its moments are already right, but for the
    /// boundary's fluxes and the mesh's motion; without this, uniform flow would not survive a motion.
    pub fn impose_boundary(&self, flow: &mut Flow<D>) {
        let (geometry, space) = (&self.frame.geometry, &self.frame.geometry.space);
        if geometry.moves() {
            return self.measure(flow);
        }
        for batch in space.outer_batches() {
            let moments = &mut flow.parts().moments[span(batch, space.element.moment_len())];
            mask(space, batch, moments);
            self.load.add_flux(batch, moments);
        }
    }

    pub fn measure_batch(&self, batch: usize, velocity: &[Vector<D>], moments: &mut [Lane]) {
        self.frame.moments.measure(&self.frame.geometry, batch, velocity, moments);
        self.load.add_flux(batch, moments);
    }

    /// Fails if a viscosity or a source had no valid value when it was last evaluated. It is collective.
    pub fn check_laws(&self) -> Result<()> {
        let of_viscosity = self.frame.material.iter().flat_map(|material| &material.law);
        let of_sources = self.load.scalars.iter().flat_map(|load| &load.reaction).flat_map(|reaction| reaction.laws());
        let mut laws = of_viscosity.chain(of_sources).peekable();
        match laws.peek() {
            None => Ok(()),
            Some(_) => self.frame.geometry.space.world.agree(laws.try_for_each(|law| law.check())),
        }
    }

    pub fn diffusion(&self, scalar: usize) -> Diffusion<'_, D> {
        Diffusion { frame: &self.frame, load: &self.load.scalars[scalar] }
    }

    /// By a velocity with these moments.
    pub fn transport<'a>(&'a self, scalar: usize, moments: &'a [Lane]) -> Transport<'a, D> {
        Transport { frame: &self.frame, load: &self.load.scalars[scalar], moments, mesh_fluxes: &[] }
    }

    /// Brings a scalar's totals and swept volumes up to date with its values.
    pub fn measure_scalar(&self, scalar: usize, flow: &mut Flow<D>) {
        let (len, (state, _)) = (self.frame.geometry.space.element.velocity_len(), flow.scalar_mut(scalar));
        for (batch, (ledger, values)) in state.ledgers.iter_mut().zip(state.values.chunks(len)).enumerate() {
            ledger.total = self.frame.scalar_mass(scalar).integral(batch, values);
            ledger.swept = self.load.swept.get(batch).map_or([Lane::ZERO; 4], |sides| sides.map(|swept| swept.volume));
        }
    }

    /// Where the level is free, shifts the pressure to zero mean, whatever the solver and the partition.
    /// The mean is exact on straight cells; curved ones count with their constant mode.
    pub fn level_pressure(&self, flow: &mut Flow<D>) {
        let (geometry, space, pressure) = (&self.frame.geometry, &self.frame.geometry.space, flow.parts().pressure);
        if !space.closed {
            return;
        }
        let (mut integral, mut volume) = (Lane::ZERO, Lane::ZERO);
        for (batch, modes) in pressure.chunks(space.element.modes).enumerate() {
            let weight = geometry.volume(batch) * space.fluid(batch);
            (integral, volume) = (integral + modes[0] * weight, volume + weight);
        }
        let [integral, volume] = space.world.sum([integral.sum(), volume.sum()]);
        for (batch, modes) in pressure.chunks_mut(space.element.modes).enumerate() {
            modes[0] -= space.fluid(batch) * (integral / volume);
        }
    }
}
