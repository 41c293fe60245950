//! Convection linearised about the wind `u`, for implicit steps and for Newton's method.
//!
//! The upwind form `c(b; v)` takes the wind and the transported field apart, so its derivative along `v` is
//! `c(u; v) + c(v; u)`. It couples neighbouring cells through the tangential
//! traces of their reconstructions. To be a sum of cell matrices it needs an unknown on each facet:
//!
//! - With the mean of the two traces as an extra unknown, the matrix is exact on straight cells.
//! - Without one, the velocity's own side values stand for the upwind trace, as in a hybridised method. That
//!   agrees on smooth fields, and makes for a smaller factor.

use super::convection::UpwindField;
use super::rusanov::Rusanov;
use super::upwind::{Transported, Upwind};
use super::wind::Wind;
use super::{AdvectionTerm, Convection, ElementMatrix, Flux, Instant, Term};
use crate::simd::{self, Lane, Packet, Scratch, Vector};
use crate::space::span;

pub struct LinearConvection<'a, const D: usize> {
    pub instant: &'a Instant<D>,
    pub convection: &'a Convection<D>,
    /// The weight of `c(v; u)`: 1 in the derivative, and 0 if the wind is frozen.
    pub reaction: f64,
    /// Room for the field that it is applied to.
    pub operand: &'a mut UpwindField<D>,
}

impl<const D: usize> LinearConvection<'_, D> {
    /// Fetches the neighbours' traces of `velocity`. It must come before [`Term::apply`] on that field.
    pub fn exchange(&mut self, velocity: &[Vector<D>]) {
        if !self.convection.flux.is_upwind() {
            return;
        }
        let (frame, geometry) = (&*self.instant.frame, &self.instant.frame.geometry);
        self.operand.update(&self.convection.flux, frame, velocity, |batch, moments| {
            let velocity = &velocity[span(batch, geometry.space.element.velocity_len())];
            frame.moments.measure(geometry, batch, velocity, moments);
        });
    }

    fn base(&self, batch: usize) -> Transported<'_, D> {
        self.convection.wind.batch(&self.instant.frame.geometry.space, batch, Some(self.instant))
    }

    /// The change of the upwind form, tested with each moment, as the state moves along `field`.
    fn upwind_change(&self, upwind: &Upwind, batch: usize, wind: &Wind<D>, field: Transported<D>, tested: &mut [Lane]) {
        let frame = &*self.instant.frame;
        upwind.transport(frame, batch, wind, field, tested);
        if self.reaction == 0.0 {
            return;
        }
        let (change, mut more) = (upwind.wind_change(frame, batch, wind, field.moments), Scratch::new(tested.len()));
        upwind.transport(frame, batch, &change, self.base(batch), &mut more);
        simd::add_scaled(tested, self.reaction, &more);
    }

    /// Rusanov's flux is quadratic between its kinks, so a central difference is its exact derivative.
    fn add_rusanov(
        &self,
        rusanov: &Rusanov,
        batch: usize,
        factor: f64,
        velocity: &[Vector<D>],
        dual: &mut [Vector<D>],
    ) {
        const RELATIVE_STEP: f64 = 1e-5;
        let (Instant { frame, load, .. }, len) = (self.instant, velocity.len());
        let base = &self.convection.wind_velocity[span(batch, len)];
        let size = |field: &[Vector<D>]| field.iter().fold(Lane::splat(1e-100), |most, value| most.max(value.norm()));
        let mut speed = size(base).max(frame.geometry.velocity(batch).map_or(Lane::ZERO, size));
        for side in (0..D + 1).filter(|_| frame.geometry.space.kinds(batch).is_some()) {
            speed = speed.max(size(load.velocity(batch, side)));
        }
        let step = speed / size(velocity) * RELATIVE_STEP;
        let (mut moved, mut difference) = (Scratch::new(len), Scratch::<Vector<D>>::zeroed(len));
        for sign in [1.0, -1.0] {
            for ((moved, &base), &direction) in moved.iter_mut().zip(base).zip(velocity) {
                *moved = base + direction * (step * sign);
            }
            rusanov.add(frame, load, batch, (0.5 * sign * factor, &moved), &mut difference);
        }
        dual.iter_mut().zip(difference.iter()).for_each(|(dual, &difference)| *dual += difference * step.recip());
    }
}

impl<const D: usize> Term<Vector<D>> for LinearConvection<'_, D> {
    fn apply(&self, batch: usize, factor: f64, velocity: &[Vector<D>], dual: &mut [Vector<D>]) {
        let (frame, space) = (&*self.instant.frame, &self.instant.frame.geometry.space);
        match &self.convection.flux {
            Flux::Rusanov(rusanov) => self.add_rusanov(rusanov, batch, factor, velocity, dual),
            Flux::Projected => self.convection.projected(self.instant, batch).add_change(
                factor,
                (velocity, self.operand.batch(space, batch, None)),
                self.reaction,
                dual,
            ),
            Flux::Upwind(upwind) => {
                let (wind, mut tested) =
                    (upwind.wind(frame, batch, self.base(batch).moments), Scratch::new(space.element.moment_len()));
                self.upwind_change(upwind, batch, &wind, self.operand.batch(space, batch, None), &mut tested);
                simd::scale(&mut tested, factor);
                frame.moments.spread(&frame.geometry, batch, &mut tested, dual);
            }
        }
    }

    fn add_matrix(&self, batch: usize, factor: f64, matrix: &mut ElementMatrix) {
        let (frame, len) = (&*self.instant.frame, self.instant.frame.geometry.space.element.velocity_len());
        match &self.convection.flux {
            Flux::Upwind(upwind) => {
                return Hybrid::new(self, upwind, batch, !matrix.rows.traces.is_empty()).add_to(factor, matrix);
            }
            Flux::Projected => {
                let stand_in = AdvectionTerm { frame, wind: &self.convection.wind };
                return self.convection.projected(self.instant, batch).add_matrix(
                    stand_in,
                    factor,
                    self.reaction,
                    matrix,
                );
            }
            Flux::Rusanov(_) => {}
        }
        for trial in 0..D * len {
            let (mut unit, mut column) = (Scratch::<Vector<D>>::zeroed(len), Scratch::<Vector<D>>::zeroed(len));
            Vector::lanes_mut(&mut unit)[trial] = Lane::ONE;
            self.apply(batch, factor, &unit, &mut column);
            Vector::lanes(&column)
                .iter()
                .enumerate()
                .for_each(|(test, &entry)| matrix.add_component::<D>(test, trial, entry));
        }
    }
}

/// The upwind form on one batch, over each triangle's moments and then its side unknowns.
struct Hybrid<'a, const D: usize> {
    term: &'a LinearConvection<'a, D>,
    upwind: &'a Upwind,
    batch: usize,
    /// Whether the side unknown is the mean trace; else it is the velocity along the facet.
    mean_traces: bool,
    wind: Wind<D>,
    tangents: [Vector<D>; 3],
    interior: [Lane; 3],
}

impl<'a, const D: usize> Hybrid<'a, D> {
    fn new(term: &'a LinearConvection<D>, upwind: &'a Upwind, batch: usize, mean_traces: bool) -> Self {
        let (frame, geometry) = (&*term.instant.frame, &term.instant.frame.geometry);
        let chords = [0, 1, 2].map(|side| geometry.vertex(batch, (side + 1) % 3) - geometry.vertex(batch, side));
        Self {
            term,
            upwind,
            batch,
            mean_traces,
            wind: upwind.wind(frame, batch, term.base(batch).moments),
            tangents: chords.map(Vector::unit),
            interior: [0, 1, 2]
                .map(|side| geometry.space.kinds(batch).map_or(Lane::ONE, |kinds| kinds[side].interior())),
        }
    }

    fn apply(&self, input: &[Lane], output: &mut [Lane]) {
        let (frame, element) = (&*self.term.instant.frame, &self.term.instant.frame.geometry.space.element);
        let ((moments, unknowns), modes) = (input.split_at(element.moment_len()), element.side_modes);
        let (tested, equations) = output.split_at_mut(moments.len());
        let mut jumps = Scratch::<Vector<D>>::new((D + 1) * self.upwind.trace_modes);
        self.upwind.traces(frame, self.batch, moments, &mut jumps);
        for (side, jumps) in jumps.chunks_mut(self.upwind.trace_modes).enumerate() {
            let (tangent, interior, equations) =
                (self.tangents[side], self.interior[side], &mut equations[span(side, modes)]);
            for (mode, jump) in jumps.iter_mut().enumerate() {
                let mut along = jump.dot(tangent) * interior;
                if mode < modes {
                    // Each side adds `unknown - own` to the facet's equation. The jump is twice `own - mean`.
                    equations[mode] = unknowns[side * modes + mode] - along;
                    along = equations[mode] * interior * if self.mean_traces { -2.0 } else { -1.0 };
                }
                *jump = *jump * (Lane::ONE - interior) + tangent * along;
            }
            if !self.mean_traces {
                self.weight_by_outflow(side, equations);
            }
        }
        self.term.upwind_change(
            self.upwind,
            self.batch,
            &self.wind,
            Transported { moments, modes: &[], jumps: &jumps, load: None },
            tested,
        );
    }

    /// From the coefficients of `unknown - own` to `<max(b.n, 0) (unknown - own), P_k>`.
    fn weight_by_outflow(&self, side: usize, equations: &mut [Lane]) {
        let frame = &self.term.instant.frame;
        let (rule, side_values) = (&frame.geometry.space.element.side_rule, &frame.moments.side_values);
        let mut values = Scratch::<Lane>::new(rule.weights.len());
        side_values.forward.apply(equations, &mut values);
        for ((value, flux), &weight) in values.iter_mut().zip(self.wind.fluxes(side)).zip(&rule.weights) {
            *value = *value * flux.max(Lane::ZERO) * self.interior[side] * weight;
        }
        side_values.backward.apply(&values, equations);
    }

    /// From products with the moments and side unknowns, which it uses up, to those with the velocity basis and
    /// then with the mean traces, if any.
    fn spread(&self, tested: &mut [Lane], result: &mut [Lane]) {
        let (frame, element) = (&*self.term.instant.frame, &self.term.instant.frame.geometry.space.element);
        let (by_moment, by_unknown) = tested.split_at_mut(element.moment_len());
        result.fill(Lane::ZERO);
        let (dual, traces) = result.split_at_mut(D * element.velocity_len());
        let dual: &mut [Vector<D>] = bytemuck::cast_slice_mut(dual);
        frame.moments.spread(&frame.geometry, self.batch, by_moment, dual);
        if self.mean_traces {
            return traces.copy_from_slice(by_unknown);
        }
        for (side, values) in by_unknown.chunks(element.side_modes).enumerate() {
            dual[side * element.modes..]
                .iter_mut()
                .zip(values)
                .for_each(|(dual, &value)| *dual += self.tangents[side] * value);
        }
    }

    fn add_to(&self, factor: f64, matrix: &mut ElementMatrix) {
        let (element, rows) = (&self.term.instant.frame.geometry.space.element, matrix.rows);
        let (count, velocities) = (element.moment_len() + 3 * element.side_modes, D * element.velocity_len());
        let (mut unit, mut column) = (Scratch::<Lane>::zeroed(count), Scratch::<Lane>::new(count));
        let mut spread = Scratch::<Lane>::new(velocities + rows.traces.len());
        let mut half_spread = Scratch::<Lane>::new(spread.len() * count);
        for trial in 0..count {
            unit[trial] = Lane::splat(factor);
            self.apply(&unit, &mut column);
            unit[trial] = Lane::ZERO;
            self.spread(&mut column, &mut spread);
            half_spread.chunks_mut(count).zip(spread.iter()).for_each(|(row, &entry)| row[trial] = entry);
        }
        let row_of = |index: usize| {
            index.checked_sub(velocities).map_or_else(|| rows.velocity[index], |trace| rows.traces[trace])
        };
        for (test, row) in half_spread.chunks_mut(count).enumerate() {
            self.spread(row, &mut spread);
            for (trial, &entry) in spread.iter().enumerate() {
                if self.mean_traces {
                    matrix.add(row_of(test), row_of(trial), entry);
                } else {
                    matrix.add_component::<D>(test, trial, entry);
                }
            }
        }
    }
}
