//! The derivative of convection on one batch of tetrahedra, as a matrix.
//!
//! It has a low rank, so it is first found between far fewer *reduced* functions, and then taken to the velocity basis:
//!
//! - The tests are the modes of the nearest polynomial, the fluxes, and last the rest of the velocity that convects,
//!   which a change of the rate of relaxation acts on.
//! - The trials are those modes, and then all moments.

use super::{Projected, relaxation};
use crate::element::Element;
use crate::operator::moments::MomentMatrix;
use crate::operator::term::set_column;
use crate::operator::upwind::Transported;
use crate::operator::{AdvectionTerm, ElementMatrix, Term};
use crate::simd::{Lane, Packet, Scratch, Vector, vectorised};
use crate::space::span;
use bytemuck::{cast_slice, cast_slice_mut};

/// Row by row.
struct Reduced {
    entries: Scratch<Lane>,
    width: usize,
}

impl Reduced {
    #[inline(always)]
    fn row(&mut self, test: usize) -> &mut [Lane] {
        &mut self.entries[span(test, self.width)]
    }

    /// From the first test on.
    #[inline(always)]
    fn add_column(&mut self, trial: usize, column: &[Lane]) {
        for (row, &entry) in self.entries.chunks_exact_mut(self.width).zip(column) {
            row[trial] += entry;
        }
    }
}

impl<const D: usize> Projected<'_, D> {
    /// The matrix of [`Self::add_change`]. The upwind form of the carried field reaches into the neighbours, so
    /// `stand_in` takes its place, and that of its relaxation. All else is exact, with the inflow by a pressure.
    pub fn add_matrix(&self, stand_in: AdvectionTerm<D>, factor: f64, reaction: f64, matrix: &mut ElementMatrix) {
        stand_in.add_matrix(self.batch, factor, matrix);
        let element = self.element();
        let width = D * element.modes + element.moment_len();
        let mut reduced = Reduced { entries: Scratch::zeroed((self.tests() + 1) * width), width };
        let moments = MomentMatrix::new(&self.frame.moments, &self.frame.geometry, self.batch);
        vectorised(
            #[inline(always)]
            || {
                if reaction != 0.0 {
                    self.add_wind_inside(&mut reduced);
                    self.add_wind_on_sides(&mut reduced);
                    crate::simd::scale(&mut reduced.entries, reaction);
                }
                self.add_carried_pair(&mut reduced);
                self.add_driven_inflow(&mut reduced);
                let columns = self.expand_trials(&moments, factor, &mut reduced);
                self.expand_tests(&moments, &columns, matrix);
            },
        );
    }

    #[inline(always)]
    fn element(&self) -> &Element {
        &self.frame.geometry.space.element
    }

    /// How many modes and fluxes there are.
    #[inline(always)]
    fn tests(&self) -> usize {
        D * self.element().modes + (D + 1) * self.element().side_modes
    }

    /// A force with these top modes, tested with the excess of each mode and flux.
    #[inline(always)]
    fn test_with_excess(&self, top: &[Vector<D>]) -> Scratch<Lane> {
        let mut column = Scratch::<Lane>::zeroed(self.tests());
        let (modes, fluxes) = column.split_at_mut(D * self.element().modes);
        self.excess.test(top, fluxes, cast_slice_mut(modes));
        column
    }

    /// What a change of the wind does to the terms in the volume.
    #[inline(always)]
    fn add_wind_inside(&self, reduced: &mut Reduced) {
        let (&Element { modes, inner_modes, .. }, base) = (self.element(), self.base.1);
        let (products, winds) = (self.frame.advection().wind_products(), D * modes);
        let [mut carrying, mut transposed] = [(); 2].map(|()| Scratch::<Vector<D>>::new(winds * modes));
        products.carrying.apply(base.modes, &mut carrying);
        products.transposed.apply(&self.excess.of(base.moments, base.modes), &mut transposed);
        let mut by_wind = Scratch::<Lane>::new(self.tests() * winds);
        for (wind, (carrying, transposed)) in carrying.chunks(modes).zip(transposed.chunks(modes)).enumerate() {
            let mut column = self.test_with_excess(&carrying[inner_modes..]);
            for ((entry, &plus), &minus) in
                column.iter_mut().zip(Vector::lanes(carrying)).zip(Vector::lanes(transposed))
            {
                *entry += plus - minus;
            }
            set_column(&mut by_wind, wind, &column);
        }
        for (test, by_wind) in by_wind.chunks(winds).enumerate() {
            let ((low, top), by_moment) = (by_wind.split_at(D * inner_modes), &mut reduced.row(test)[D * modes..]);
            products.to_moments.add(top, by_moment);
            for (entry, &low) in by_moment.iter_mut().zip(low) {
                *entry += low;
            }
        }
    }

    /// What a change of its fluxes does to the inflow, and to the rate of relaxation.
    #[inline(always)]
    fn add_wind_on_sides(&self, reduced: &mut Reduced) {
        let (element, products) = (self.element(), &self.frame.advection().side_products);
        let (&Element { modes, side_modes, .. }, weights) = (element, &element.side_rule.weights);
        let (mut jumps, mut signs) = (Scratch::<Vector<D>>::new(weights.len()), Scratch::<Lane>::new(weights.len()));
        let (mut pairs, mut column) = (Scratch::<Vector<D>>::new(side_modes * side_modes), Scratch::new(modes));
        for side in 0..D + 1 {
            self.find_jumps(self.base.1, side, &mut jumps);
            for (point, flux) in self.wind.fluxes(side).iter().enumerate() {
                let enters = flux.is_negative();
                (jumps[point], signs[point]) = (jumps[point] * -enters, (Lane::ONE - enters * 2.0) * weights[point]);
            }
            products.pairs.apply(&jumps, &mut pairs);
            let first = D * modes + element.flux_range(side).start;
            for (flux, pairs) in pairs.chunks(side_modes).enumerate() {
                products.to_modes[side].apply(pairs, &mut column);
                reduced.add_column(first + flux, Vector::lanes(&column));
            }
            self.frame.moments.side_values.backward.add(&signs, &mut reduced.row(self.tests())[first..][..side_modes]);
        }
    }

    /// The skew pair, in the carried field.
    #[inline(always)]
    fn add_carried_pair(&self, reduced: &mut Reduced) {
        let Element { modes, inner_modes, side_modes, .. } = *self.element();
        let carrying = self.frame.advection().carrier.matrix(&self.wind);
        // A constant has no gradient.
        for trial in D..D * modes {
            let mut top = Scratch::<Vector<D>>::zeroed(side_modes);
            for (top, row) in top.iter_mut().zip(carrying.chunks(modes).skip(inner_modes)) {
                top[trial % D] = row[trial / D];
            }
            let column = self.test_with_excess(&top);
            reduced.add_column(trial, &column);
            let (by_mode, by_moment) = reduced.row(trial).split_at_mut(D * modes);
            for (entry, &value) in by_mode.iter_mut().chain(&mut by_moment[D * inner_modes..]).zip(column.iter()) {
                *entry -= value;
            }
        }
    }

    /// The upwind term of fluid that a pressure drives in. Only its tangential part jumps, so the stand-in leaves it out.
    #[inline(always)]
    fn add_driven_inflow(&self, reduced: &mut Reduced) {
        let (space, carrier) = (&self.frame.geometry.space, &self.frame.advection().carrier);
        let Some(kinds) = space.kinds(self.batch).filter(|_| space.driven(self.batch) != Lane::ZERO) else { return };
        let Element { modes, side_modes, .. } = space.element;
        let mut traces = Scratch::<Vector<D>>::new((D + 1) * side_modes);
        for trial in 0..D * modes {
            let [mut unit, mut column] = [(); 2].map(|()| Scratch::<Vector<D>>::zeroed(modes));
            Vector::lanes_mut(&mut unit)[trial] = Lane::ONE;
            carrier.traces.apply(&unit, &mut traces);
            let field = Transported { moments: &[], modes: &unit, jumps: &traces, load: None };
            carrier.add_sides(
                &self.wind,
                #[inline(always)]
                |side, jumps| {
                    self.find_jumps(field, side, jumps);
                    jumps.iter_mut().for_each(|jump| *jump = *jump * kinds[side].driven());
                },
                &mut column,
            );
            reduced.add_column(trial, Vector::lanes(&column));
        }
    }

    /// Returns `factor` times the reduced tests, for each of the velocity's coefficients in turn. It uses up `reduced`.
    #[inline(always)]
    fn expand_trials(&self, moments: &MomentMatrix<D>, factor: f64, reduced: &mut Reduced) -> Scratch<Lane> {
        let (element, space, tests) = (self.element(), &self.frame.geometry.space, self.tests());
        let mut columns = Scratch::<Lane>::new(D * element.velocity_len() * (tests + 1));
        for test in 0..=tests {
            let mut weight = Lane::splat(factor);
            if let (Some(kinds), true) = (space.kinds(self.batch), (D * element.modes..tests).contains(&test)) {
                weight = weight * (Lane::ONE - kinds[(test - D * element.modes) / element.side_modes].closed());
            }
            for entry in reduced.row(test) {
                *entry = *entry * weight;
            }
            let (by_mode, by_moment) = reduced.row(test).split_at_mut(D * element.modes);
            let (by_mode, mut row) = (cast_slice_mut(by_mode), Scratch::<Vector<D>>::zeroed(element.velocity_len()));
            moments.spread_with_modes(by_moment, by_mode, &mut row);
            self.frame.advection().projection.backward.add(by_mode, &mut row);
            set_column(&mut columns, test, Vector::lanes(&row));
        }
        columns
    }

    #[inline(always)]
    fn expand_tests(&self, moments: &MomentMatrix<D>, columns: &[Lane], matrix: &mut ElementMatrix) {
        let (advection, element, tests) = (self.frame.advection(), self.element(), self.tests());
        let (len, rate) = (element.velocity_len(), Lane::splat(relaxation(element.degree)));
        let (mut rest, mut nearest) = (Scratch::<Vector<D>>::zeroed(len), Scratch::zeroed(element.modes));
        advection.add_rest(rate, (self.base.0, self.base.1.modes), (&mut nearest, &mut rest));
        advection.projection.backward.add(&nearest, &mut rest);
        // The matrix is stored by rows, so a few columns go into it together.
        let mut group = Scratch::<Vector<D>>::new(D * (D + 1) * len);
        for (index, columns) in columns.chunks(D * (D + 1) * (tests + 1)).enumerate() {
            for (column, dual) in columns.chunks(tests + 1).zip(group.chunks_mut(len)) {
                let (modes, fluxes) = column[..tests].split_at(D * element.modes);
                advection.projection.backward.apply(cast_slice(modes), dual);
                moments.spread_fluxes(fluxes, dual);
                if column[tests] != Lane::ZERO {
                    for (dual, &rest) in dual.iter_mut().zip(rest.iter()) {
                        *dual = dual.plus_product(rest, column[tests]);
                    }
                }
            }
            matrix.add_columns::<D>(index * D * (D + 1), Vector::lanes(&group));
        }
    }
}
