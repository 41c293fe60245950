//! A wind that carries a polynomial on each cell: `(b . grad u, w) + <max(-b.n, 0) jump, w>`.

use super::wind::{Wind, WindSampler};
use crate::element::{Element, Rule, mode_count, stacked, weighted};
use crate::simd::{Packet, Scratch, Tensor};
use crate::space::span;
use faer::MatRef;

pub struct Carrier {
    pub winds: WindSampler,
    /// From a polynomial to the modes of each derivative, and from one derivative's modes to the volume points.
    derivatives: Tensor,
    derivative_values: Tensor,
    /// To its coefficients on each side.
    pub traces: Tensor,
    /// From the volume points and then the side points to the tested modes.
    test: Tensor,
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
        let derivatives =
            table.slopes.iter().map(|slopes| tested.subcols(0, lower).transpose() * slopes.subcols(0, modes));
        let on_sides = element.modal_basis(degrees.test, &element.on_every_side()).values;
        let tested_on_sides = weighted(on_sides.as_ref(), &element.side_rule.weights.repeat(element.sides));
        Self {
            winds: WindSampler::new(element, reconstruction, &rule.points),
            derivatives: stacked(&derivatives.collect::<Vec<_>>()).into(),
            derivative_values: table.values.subcols(0, lower).into(),
            traces: element.traces(degrees.trial, degrees.trace).into(),
            test: stacked(&[tested, tested_on_sides]).transpose().into(),
        }
    }

    /// The form for each mode `w`. `find_jumps(side, jumps)` sets those at a side's points. It is fast only inside
    /// [`crate::simd::vectorised`].
    #[inline(always)]
    pub fn integrate<T: Packet, const D: usize>(
        &self,
        wind: &Wind<D>,
        modes: &[T],
        mut find_jumps: impl FnMut(usize, &mut [T]),
    ) -> Scratch<T> {
        let (lower, count) = (self.derivative_values.columns(), wind.inside.len());
        let mut storage = Scratch::<T>::new(D * lower + (D - 1) * count + self.test.columns());
        let (derivatives, slopes) = storage.split_at_mut(D * lower);
        self.derivatives.apply(modes, derivatives);
        for axis in 0..D {
            self.derivative_values.apply(&derivatives[span(axis, lower)], &mut slopes[span(axis, count)]);
        }
        let (earlier, integrand) = slopes.split_at_mut((D - 1) * count);
        let (inside, on_sides) = integrand.split_at_mut(count);
        for (point, (last, wind)) in inside.iter_mut().zip(wind.inside.iter()).enumerate() {
            let mut sum = *last * wind[D - 1];
            for axis in 0..D - 1 {
                sum = sum.plus_product(earlier[axis * count + point], wind[axis]);
            }
            *last = sum;
        }
        for (side, jumps) in on_sides.chunks_mut(wind.inflows(0).len()).enumerate() {
            find_jumps(side, jumps);
            for (jump, &inflow) in jumps.iter_mut().zip(wind.inflows(side)) {
                *jump = *jump * inflow;
            }
        }
        let mut tested = Scratch::new(self.test.rows());
        self.test.apply(integrand, &mut tested);
        tested
    }

    /// Per component, of sampling the wind, of the traces, and of [`Self::integrate`].
    pub fn multiply_adds(&self, dimension: usize) -> usize {
        let once = [&self.winds.values, &self.derivatives, &self.traces, &self.test].map(Tensor::multiply_adds);
        once.iter().sum::<usize>() + dimension * self.derivative_values.multiply_adds()
    }
}
