//! Convection linearised about the wind `u`, for implicit steps and for Newton's method.
//!
//! The upwind form `c(b; v)` takes the wind and the transported field apart, so its derivative along `v` is
//! `c(u; v) + c(v; u)`. It couples neighbouring triangles through the tangential
//! traces of their reconstructions. To be a sum of triangle matrices it needs an unknown on each edge:
//!
//! - With the mean of the two traces as an extra unknown, the matrix is exact on straight triangles.
//! - Without one, the velocity's own edge values stand for the upwind trace, as in a hybridised method. That
//!   agrees on smooth fields, and makes for a smaller factor.

use super::convection::UpwindField;
use super::rusanov::Rusanov;
use super::upwind::{Transported, Upwind};
use super::wind::Wind;
use super::{Convection, ElementMatrix, Flux, Instant, Term};
use crate::simd::{self, Lane, Packet, Pair, Scratch};
use crate::space::span;

pub struct LinearConvection<'a> {
    pub instant: &'a Instant,
    pub convection: &'a Convection,
    /// Room for the field that it is applied to.
    pub operand: &'a mut UpwindField,
}

impl LinearConvection<'_> {
    /// Fetches the neighbours' traces of `velocity`. It must come before [`Term::apply`] on that field.
    pub fn exchange(&mut self, velocity: &[Pair]) {
        let Flux::Upwind(upwind) = &self.convection.flux else { return };
        let (frame, geometry) = (&*self.instant.frame, &self.instant.frame.geometry);
        self.operand.update(upwind, frame, |batch, moments| {
            let velocity = &velocity[span(batch, geometry.space.element.velocity_len())];
            frame.moments.measure(geometry, batch, velocity, moments);
        });
    }

    fn base(&self, batch: usize) -> Transported<'_> {
        self.convection.wind.batch(&self.instant.frame.geometry.space, batch, Some(self.instant))
    }

    /// The change of the upwind form, tested with each moment, as the state moves along `field`.
    fn upwind_change(&self, upwind: &Upwind, batch: usize, wind: &Wind, field: Transported, tested: &mut [Lane]) {
        let frame = &*self.instant.frame;
        upwind.transport(frame, batch, wind, field, tested);
        let (change, mut more) = (upwind.wind_change(frame, batch, wind, field.moments), Scratch::new(tested.len()));
        upwind.transport(frame, batch, &change, self.base(batch), &mut more);
        simd::add_scaled(tested, 1.0, &more);
    }

    /// Rusanov's flux is quadratic between its kinks, so a central difference is its exact derivative.
    fn add_rusanov(&self, rusanov: &Rusanov, batch: usize, factor: f64, velocity: &[Pair], dual: &mut [Pair]) {
        const RELATIVE_STEP: f64 = 1e-5;
        let (Instant { frame, load, .. }, len) = (self.instant, velocity.len());
        let base = &self.convection.wind_velocity[span(batch, len)];
        let size = |field: &[Pair]| field.iter().fold(Lane::splat(1e-100), |most, value| most.max(value.norm()));
        let mut speed = size(base).max(frame.geometry.velocity(batch).map_or(Lane::ZERO, size));
        for side in (0..3).filter(|_| frame.geometry.space.kinds(batch).is_some()) {
            speed = speed.max(size(load.velocity(batch, side)));
        }
        let step = speed / size(velocity) * RELATIVE_STEP;
        let (mut moved, mut difference) = (Scratch::new(len), Scratch::<Pair>::zeroed(len));
        for sign in [1.0, -1.0] {
            for ((moved, &base), &direction) in moved.iter_mut().zip(base).zip(velocity) {
                *moved = base + direction * (step * sign);
            }
            rusanov.add(frame, load, batch, (0.5 * sign * factor, &moved), &mut difference);
        }
        dual.iter_mut().zip(difference.iter()).for_each(|(dual, &difference)| *dual += difference * step.recip());
    }
}

impl Term for LinearConvection<'_> {
    fn apply(&self, batch: usize, factor: f64, velocity: &[Pair], dual: &mut [Pair]) {
        let (frame, space) = (&*self.instant.frame, &self.instant.frame.geometry.space);
        match &self.convection.flux {
            Flux::Rusanov(rusanov) => self.add_rusanov(rusanov, batch, factor, velocity, dual),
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
        let len = self.instant.frame.geometry.space.element.velocity_len();
        if let Flux::Upwind(upwind) = &self.convection.flux {
            return Hybrid::new(self, upwind, batch, !matrix.rows.traces.is_empty()).add_to(factor, matrix);
        }
        for trial in 0..2 * len {
            let (mut unit, mut column) = (Scratch::<Pair>::zeroed(len), Scratch::<Pair>::zeroed(len));
            Pair::lanes_mut(&mut unit)[trial] = Lane::ONE;
            self.apply(batch, factor, &unit, &mut column);
            Pair::lanes(&column).iter().enumerate().for_each(|(test, &entry)| matrix.add_component(test, trial, entry));
        }
    }
}

/// The upwind form on one batch, over each triangle's moments and then its edge unknowns.
struct Hybrid<'a> {
    term: &'a LinearConvection<'a>,
    upwind: &'a Upwind,
    batch: usize,
    /// Whether the edge unknown is the mean trace; else it is the velocity along the edge.
    mean_traces: bool,
    wind: Wind,
    tangents: [Pair; 3],
    interior: [Lane; 3],
}

impl<'a> Hybrid<'a> {
    fn new(term: &'a LinearConvection, upwind: &'a Upwind, batch: usize, mean_traces: bool) -> Self {
        let (frame, geometry) = (&*term.instant.frame, &term.instant.frame.geometry);
        let vertices = geometry.vertices(batch);
        let chords = [0, 1, 2].map(|side| vertices[(side + 1) % 3] - vertices[side]);
        Self {
            term,
            upwind,
            batch,
            mean_traces,
            wind: upwind.wind(frame, batch, term.base(batch).moments),
            tangents: chords.map(|chord| chord * chord.norm().recip()),
            interior: [0, 1, 2]
                .map(|side| geometry.space.kinds(batch).map_or(Lane::ONE, |kinds| kinds[side].interior())),
        }
    }

    fn apply(&self, input: &[Lane], output: &mut [Lane]) {
        let (frame, element) = (&*self.term.instant.frame, &self.term.instant.frame.geometry.space.element);
        let ((moments, unknowns), modes) = (input.split_at(element.moment_len()), element.edge_modes);
        let (tested, equations) = output.split_at_mut(moments.len());
        let mut jumps = Scratch::<Pair>::new(3 * self.upwind.trace_modes);
        self.upwind.traces(frame, self.batch, moments, &mut jumps);
        for (side, jumps) in jumps.chunks_mut(self.upwind.trace_modes).enumerate() {
            let (tangent, interior, equations) =
                (self.tangents[side], self.interior[side], &mut equations[span(side, modes)]);
            for (mode, jump) in jumps.iter_mut().enumerate() {
                let mut along = jump.dot(tangent) * interior;
                if mode < modes {
                    // Each side adds `unknown - own` to the edge's equation. The jump is twice `own - mean`.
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
            Transported { moments, jumps: &jumps, load: None },
            tested,
        );
    }

    /// From the Legendre coefficients of `unknown - own` to `<max(b.n, 0) (unknown - own), P_k>`.
    fn weight_by_outflow(&self, side: usize, equations: &mut [Lane]) {
        let frame = &self.term.instant.frame;
        let (rule, edge_values) = (&frame.geometry.space.element.edge_rule, &frame.moments.edge_values);
        let mut values = Scratch::<Lane>::new(rule.weights.len());
        edge_values.forward.apply(equations, &mut values);
        for ((value, flux), &weight) in values.iter_mut().zip(self.wind.fluxes(side)).zip(&rule.weights) {
            *value = *value * flux.max(Lane::ZERO) * self.interior[side] * weight;
        }
        edge_values.backward.apply(&values, equations);
    }

    /// From products with the moments and edge unknowns, which it uses up, to those with the velocity basis and
    /// then with the mean traces, if any.
    fn spread(&self, tested: &mut [Lane], result: &mut [Lane]) {
        let (frame, element) = (&*self.term.instant.frame, &self.term.instant.frame.geometry.space.element);
        let (by_moment, by_unknown) = tested.split_at_mut(element.moment_len());
        result.fill(Lane::ZERO);
        let (dual, traces) = result.split_at_mut(2 * element.velocity_len());
        let dual: &mut [Pair] = bytemuck::cast_slice_mut(dual);
        frame.moments.spread(&frame.geometry, self.batch, by_moment, dual);
        if self.mean_traces {
            return traces.copy_from_slice(by_unknown);
        }
        for (side, values) in by_unknown.chunks(element.edge_modes).enumerate() {
            dual[side * element.modes..]
                .iter_mut()
                .zip(values)
                .for_each(|(dual, &value)| *dual += self.tangents[side] * value);
        }
    }

    fn add_to(&self, factor: f64, matrix: &mut ElementMatrix) {
        let (element, rows) = (&self.term.instant.frame.geometry.space.element, matrix.rows);
        let (count, velocities) = (element.moment_len() + 3 * element.edge_modes, 2 * element.velocity_len());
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
                    matrix.add_component(test, trial, entry);
                }
            }
        }
    }
}
