//! A wind that carries a polynomial on each cell: `(b . grad u, w) + <max(-b.n, 0) jump, w>`.

use super::wind::{Wind, WindSampler};
use crate::element::{Element, Rule, mode_count, stacked, weighted};
use crate::simd::{Adjoint, Lane, Packet, Scratch, Tensor, Vector};
use crate::space::span;
use faer::MatRef;

pub struct Carrier {
    pub winds: WindSampler,
    /// From a polynomial to the modes of each derivative, and from one derivative's modes to the volume points.
    derivatives: Adjoint,
    derivative_values: Adjoint,
    /// From the highest modes of a test function to its weighted values at those points.
    top_values: Tensor,
    /// To its coefficients on each side.
    pub traces: Tensor,
    /// From the volume points, and from the points of all sides, to the tested modes.
    test: Tensor,
    test_sides: Tensor,
}

#[derive(Clone, Copy)]
pub struct Degrees {
    pub trial: usize,
    pub test: usize,
    pub trace: usize,
}

impl Carrier {
    pub fn new(element: &Element, reconstruction: MatRef<'_, f64>, degrees: Degrees, rule: &Rule) -> Self {
        let count = |degree: usize| mode_count(element.dimension, degree);
        let (modes, lower) = (count(degrees.trial), degrees.trial.checked_sub(1).map_or(0, count));
        let table = element.modal_basis(degrees.test, &rule.points);
        let tested = weighted(table.values.as_ref(), &rule.weights);
        let top = mode_count(element.dimension - 1, degrees.test);
        let derivatives =
            table.slopes.iter().map(|slopes| tested.subcols(0, lower).transpose() * slopes.subcols(0, modes));
        let on_sides = element.modal_basis(degrees.test, &element.on_every_side()).values;
        let tested_on_sides = weighted(on_sides.as_ref(), &element.side_rule.weights.repeat(element.sides));
        Self {
            winds: WindSampler::new(element, reconstruction, &rule.points),
            derivatives: stacked(&derivatives.collect::<Vec<_>>()).into(),
            derivative_values: table.values.subcols(0, lower).to_owned().into(),
            top_values: tested.subcols(tested.ncols() - top, top).into(),
            traces: element.traces(degrees.trial, degrees.trace).into(),
            test: tested.transpose().into(),
            test_sides: tested_on_sides.transpose().into(),
        }
    }

    /// The form for each mode `w`. `find_jumps(side, jumps)` sets those at a side's points. It is fast only inside
    /// [`crate::simd::vectorised`].
    #[inline(always)]
    pub fn integrate<T: Packet, const D: usize>(
        &self,
        wind: &Wind<D>,
        modes: &[T],
        find_jumps: impl FnMut(usize, &mut [T]),
    ) -> Scratch<T> {
        let mut tested = self.inside(wind, modes);
        self.add_sides(wind, find_jumps, &mut tested);
        tested
    }

    /// Its first term.
    #[inline(always)]
    pub fn inside<T: Packet, const D: usize>(&self, wind: &Wind<D>, modes: &[T]) -> Scratch<T> {
        let (count, mut slopes) = (wind.inside.len(), self.slopes::<T, D>(modes));
        let (earlier, integrand) = slopes.split_at_mut((D - 1) * count);
        for (point, (last, wind)) in integrand.iter_mut().zip(wind.inside.iter()).enumerate() {
            let mut sum = *last * wind[D - 1];
            for axis in 0..D - 1 {
                sum = sum.plus_product(earlier[axis * count + point], wind[axis]);
            }
            *last = sum;
        }
        let mut tested = Scratch::new(self.test.rows());
        self.test.apply(integrand, &mut tested);
        tested
    }

    /// That term as a matrix between the modes, row by row.
    #[inline(always)]
    pub fn matrix<const D: usize>(&self, wind: &Wind<D>) -> Scratch<Lane> {
        let (tests, trials) = (self.test.rows(), self.derivatives.forward.columns());
        let mut matrix = Scratch::<Lane>::new(tests * trials);
        for first in (0..trials).step_by(D) {
            let (mut units, count) = (Scratch::<Vector<D>>::zeroed(trials), D.min(trials - first));
            (0..count).for_each(|component| units[first + component][component] = Lane::ONE);
            for (row, columns) in matrix.chunks_exact_mut(trials).zip(self.inside(wind, &units).iter()) {
                row[first..][..count].copy_from_slice(&columns.0[..count]);
            }
        }
        matrix
    }

    /// The derivatives at the volume points, axis by axis.
    #[inline(always)]
    fn slopes<T: Packet, const D: usize>(&self, modes: &[T]) -> Scratch<T> {
        let values = &self.derivative_values.forward;
        let (lower, count) = (values.columns(), values.rows());
        let (mut derivatives, mut slopes) = (Scratch::<T>::new(D * lower), Scratch::<T>::new(D * count));
        self.derivatives.forward.apply(modes, &mut derivatives);
        for axis in 0..D {
            values.apply(&derivatives[span(axis, lower)], &mut slopes[span(axis, count)]);
        }
        slopes
    }

    /// Adds its second term.
    #[inline(always)]
    pub fn add_sides<T: Packet, const D: usize>(
        &self,
        wind: &Wind<D>,
        mut find_jumps: impl FnMut(usize, &mut [T]),
        tested: &mut [T],
    ) {
        let mut integrand = Scratch::<T>::new(self.test_sides.columns());
        for (side, jumps) in integrand.chunks_mut(wind.inflows(0).len()).enumerate() {
            find_jumps(side, jumps);
            for (jump, &inflow) in jumps.iter_mut().zip(wind.inflows(side)) {
                *jump = *jump * inflow;
            }
        }
        self.test_sides.add(&integrand, tested);
    }

    /// Subtracts the first term's transpose, `(b . grad w, u)`, of a `u` that has only these highest modes.
    #[inline(always)]
    pub fn subtract_transposed<T: Packet, const D: usize>(&self, wind: &Wind<D>, top: &[T], tested: &mut [T]) {
        let (lower, count) = (self.derivative_values.backward.rows(), wind.inside.len());
        let mut storage = Scratch::<T>::new(D * lower + 2 * count);
        let (by_derivative, at_points) = storage.split_at_mut(D * lower);
        let (values, integrand) = at_points.split_at_mut(count);
        self.top_values.apply(top, values);
        for axis in 0..D {
            for ((integrand, &value), wind) in integrand.iter_mut().zip(&*values).zip(wind.inside.iter()) {
                *integrand = value * -wind[axis];
            }
            self.derivative_values.backward.apply(integrand, &mut by_derivative[span(axis, lower)]);
        }
        self.derivatives.backward.add(by_derivative, tested);
    }

    /// Per component, of sampling the wind, of the traces, and of [`Self::integrate`].
    pub fn multiply_adds(&self, dimension: usize) -> usize {
        let once = [&self.winds.values, &self.derivatives.forward, &self.traces, &self.test, &self.test_sides];
        once.map(Tensor::multiply_adds).iter().sum::<usize>()
            + dimension * self.derivative_values.forward.multiply_adds()
    }

    /// The same of [`Self::subtract_transposed`].
    pub fn transposed_multiply_adds(&self, dimension: usize) -> usize {
        self.top_values.multiply_adds()
            + self.derivatives.backward.multiply_adds()
            + dimension * self.derivative_values.backward.multiply_adds()
    }
}
