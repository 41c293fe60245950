//! Convection of a scalar: the form of [`crate::operator::advection`], with three more terms.
//!
//! - `<max(-b.n, 0) (e - incoming), w_e>` on the boundary. What comes in has the given value. Where there is none it
//!   has the cell's mean, but only in as far as diffusion is too weak to keep the trace itself stable.
//! - `rate (v - u, w)`, at the rate at which fluid crosses the cell. The form sees only `u` and `e`, so without
//!   diffusion the rest of the field would stay behind.
//! - On a moving mesh, the cell's dilation: see [`Transport::mesh_fluxes`].

use super::ScalarLoad;
use crate::operator::wind::Wind;
use crate::operator::{ElementMatrix, Frame, Term};
use crate::simd::{Lane, Packet, Scratch, add_product, vectorised};
use crate::space::span;

/// Diffusion keeps an inflow without a value stable up to about this Peclet number, on the cell's height.
const STABLE_PECLET: f64 = 4.0;

#[derive(Clone, Copy)]
pub struct Transport<'a, const D: usize> {
    pub frame: &'a Frame<D>,
    pub load: &'a ScalarLoad<D>,
    /// Of the velocity.
    pub moments: &'a [Lane],
    /// Per side, what the integrator's derivative of its swept volume has beyond the true rate; none on a fixed mesh.
    ///
    /// On a moving mesh the time derivative is that of each cell's total, so that the sum is conserved. A uniform
    /// scalar then stays so only if the sides sweep just what the integrator takes the cell to grow by.
    pub mesh_fluxes: &'a [Lane],
}

impl<const D: usize> Transport<'_, D> {
    fn wind(&self, batch: usize) -> Wind<D> {
        let moments = &self.moments[span(batch, self.frame.geometry.space.element.moment_len())];
        self.frame.advection().carrier.winds.wind(self.frame, batch, moments)
    }

    /// The boundary's term at each point of a side, with the field's trace. Its values count `given` times.
    #[inline(always)]
    fn entering(
        &self,
        [batch, side]: [usize; 2],
        [base, wind]: [&Wind<D>; 2],
        field: Trial,
        given: f64,
    ) -> [Scratch<Lane>; 2] {
        let (geometry, element) = (&self.frame.geometry, &self.frame.geometry.space.element);
        let on_boundary = geometry.space.kinds(batch).map_or(Lane::ZERO, |kinds| Lane::ONE - kinds[side].interior());
        let data = self.load.boundary(batch, side);
        let (mut trace, mut entering) = (Scratch::<Lane>::new(data.len()), Scratch::<Lane>::new(data.len()));
        self.frame
            .moments
            .side_values
            .forward
            .apply(&field.values[side * element.modes..][..element.side_modes], &mut trace);
        let reach = self.load.conductivities[batch] * (STABLE_PECLET / D as f64) / geometry.volume(batch);
        let mean = field.modes[0] * element.constant_mode();
        for (point, (entering, data)) in entering.iter_mut().zip(data).enumerate() {
            let (inflow, stable) =
                (base.inflows(side)[point], geometry.side_normal(batch, side, point).square() * reach);
            let share = (inflow - stable).max(Lane::ZERO) / inflow.max(Lane::splat(f64::MIN_POSITIVE));
            let jump = (trace[point] - data.value * given) * data.fixed
                + (trace[point] - mean) * share * (on_boundary - data.fixed);
            *entering = jump * wind.inflows(side)[point];
        }
        [entering, trace]
    }

    /// `dual += factor a(wind; field)`, where `wind` is `base` or a change of it.
    fn add(&self, batch: usize, winds: [&Wind<D>; 2], factor: f64, (field, given): (&[Lane], f64), dual: &mut [Lane]) {
        let (advection, space) = (self.frame.advection(), &self.frame.geometry.space);
        let (element, wind) = (&space.element, winds[1]);
        vectorised(
            #[inline(always)]
            || {
                let modes = advection.project(field);
                let mut tested =
                    advection.advect((self.frame, wind), factor, (field, &modes), |_| [Lane::ONE; 2], dual);
                advection.relax(wind, factor, (field, &modes), (&mut tested, dual));
                let field = Trial { values: field, modes: &modes };
                for side in (0..D + 1).filter(|_| space.kinds(batch).is_some()) {
                    let [mut entering, _] = self.entering([batch, side], winds, field, given);
                    for (value, &weight) in entering.iter_mut().zip(&element.side_rule.weights) {
                        *value = *value * (factor * weight);
                    }
                    let facet = &mut dual[side * element.modes..][..element.side_modes];
                    self.frame.moments.side_values.backward.add(&entering, facet);
                }
                if !self.mesh_fluxes.is_empty() {
                    tested[0] -= self.dilation(batch, field) * (factor * element.constant_mode());
                }
                advection.projection.backward.add(&tested, dual);
            },
        );
    }

    /// What the cell takes in by its own motion.
    fn dilation(&self, batch: usize, field: Trial) -> Lane {
        let modes = field.modes.len();
        let mut divergence = Scratch::zeroed(modes);
        if let Some(moments) = self.frame.mesh_moments(batch) {
            self.frame.moments.divergence(&moments, &mut divergence);
        }
        let swept = (0..D + 1).map(|side| self.mesh_fluxes[(D + 1) * batch + side] * field.values[side * modes]);
        swept.fold(add_product(Lane::ZERO, &divergence, field.modes), |sum, part| sum + part)
    }

    /// The same as [`Term::apply`], but with the boundary's values.
    pub fn add_loaded(&self, batch: usize, factor: f64, field: &[Lane], dual: &mut [Lane]) {
        let wind = self.wind(batch);
        self.add(batch, [&wind; 2], factor, (field, 1.0), dual);
    }

    /// Adds `factor` times the derivative at `field` along a velocity with these moments.
    pub fn add_wind_change(&self, batch: usize, factor: f64, field: &[Lane], moments: &[Lane], dual: &mut [Lane]) {
        let base = self.wind(batch);
        let change = self.frame.advection().carrier.winds.change(self.frame, &base, moments);
        self.add(batch, [&base, &change], factor, (field, 1.0), dual);
    }

    /// Whether any fluid crosses the boundary of a batch, or the mesh moves.
    #[inline(always)]
    fn may_cross(&self, batch: usize) -> bool {
        let (space, element) = (&self.frame.geometry.space, &self.frame.geometry.space.element);
        let moments = &self.moments[span(batch, element.moment_len())];
        space.kinds(batch).into_iter().flatten().enumerate().any(|(side, kinds)| {
            let mut fluxes =
                moments[element.flux_range(side)].iter().map(|&flux| flux * (Lane::ONE - kinds.interior()));
            self.frame.geometry.moves() || fluxes.any(|flux| flux != Lane::ZERO)
        })
    }

    /// At each point of any side: the flow out relative to the mesh, weighted by the side's size; and the value that it
    /// carries, without the level.
    pub fn through(&self, batch: usize, side: usize, field: &[Lane]) -> [Scratch<Lane>; 2] {
        let (wind, element) = (self.wind(batch), &self.frame.geometry.space.element);
        let [mut fluxes, mut values] = [element.side_rule.weights.len(); 2].map(Scratch::<Lane>::new);
        fluxes.copy_from_slice(wind.fluxes(side));
        self.frame.moments.side_values.forward.apply(&field[side * element.modes..][..element.side_modes], &mut values);
        if self.load.has_condition(batch, side) {
            values
                .iter_mut()
                .zip(self.load.boundary(batch, side))
                .for_each(|(value, data)| *value += (data.value - *value) * data.fixed);
        }
        [fluxes, values]
    }

    /// What is carried out through the boundary sides of an outer batch, relative to the mesh, with the level.
    pub fn outflow(&self, batch: usize, field: &[Lane]) -> [Lane; 4] {
        let mut outflow = [Lane::ZERO; 4];
        if !self.may_cross(batch) {
            return outflow;
        }
        let (wind, element) = (self.wind(batch), &self.frame.geometry.space.element);
        let level = Lane::splat(self.load.scalar.level);
        vectorised(
            #[inline(always)]
            || {
                let modes = self.frame.advection().project(field);
                for (side, sum) in outflow[..D + 1].iter_mut().enumerate() {
                    let [entering, trace] =
                        self.entering([batch, side], [&wind; 2], Trial { values: field, modes: &modes }, 1.0);
                    for (point, &weight) in element.side_rule.weights.iter().enumerate() {
                        *sum += (wind.fluxes(side)[point] * (trace[point] + level) + entering[point]) * weight;
                    }
                    if let Some(&mesh_flux) = self.mesh_fluxes.get((D + 1) * batch + side) {
                        *sum -= mesh_flux * (field[side * element.modes] + level);
                    }
                }
            },
        );
        outflow
    }
}

/// One batch of a field, with the modes of its nearest polynomial.
#[derive(Clone, Copy)]
struct Trial<'a> {
    values: &'a [Lane],
    modes: &'a [Lane],
}

impl<const D: usize> Term<Lane> for Transport<'_, D> {
    fn apply(&self, batch: usize, factor: f64, field: &[Lane], dual: &mut [Lane]) {
        let wind = self.wind(batch);
        self.add(batch, [&wind; 2], factor, (field, 0.0), dual);
    }

    /// It leaves out the dilation, which is small and depends on the step.
    fn add_matrix(&self, batch: usize, factor: f64, matrix: &mut ElementMatrix) {
        let (wind, still) = (self.wind(batch), Self { mesh_fluxes: &[], ..*self });
        matrix.add_isotropic_columns(|unit, column| still.add(batch, [&wind; 2], factor, (unit, 0.0), column));
    }
}
