//! Convection of the `divergence-free` scheme: the upwind form on the primal triangles,
//!
//! ```text
//! c(b; u)(w) = (b . grad u, w) + <max(-b.n, 0) (u - u_outside), w>
//! ```
//!
//! where `u = R v` and `w` are Raviart-Thomas reconstructions from the moments, and the wind `b` is
//! `u` less the mesh velocity. If `D v = 0` then `u` is pointwise divergence-free, of degree N, with a
//! continuous normal flux, so the form never creates energy. The test function keeps its degree N + 1
//! part; without it the pressure is wrong. On a curved triangle `u` and `w` are both projected onto
//! Cartesian polynomials of degree N + 1, which keeps that energy balance exact.

use super::reconstruction::raviart_thomas;
use super::wind::{Wind, WindSampler};
use super::{Frame, Load};
use crate::element::{Element, TriangleRule, in_every_sub, legendre, modal_basis, mode_count, stacked, weighted};
use crate::simd::{Adjoint, Lane, Matrix2, Packet, Pair, Scratch, Tensor, vectorised};
use crate::space::{Space, span};
use faer::Mat;

/// The field that the wind carries, on one batch.
#[derive(Clone, Copy)]
pub struct Transported<'a> {
    pub moments: &'a [Lane],
    /// Own traces less the neighbours', if any.
    pub jumps: &'a [Pair],
    /// Its boundary values; `None` for zero.
    pub load: Option<&'a Load>,
}

/// The tensors for a transported velocity of one degree.
struct Tables {
    winds: WindSampler,
    /// To the modes of both derivatives, and from one derivative's modes to the volume points.
    derivatives: Tensor,
    derivative_values: Tensor,
    traces: Tensor,
    /// From the volume points and then the edge points to the modes of degree N + 1.
    test: Tensor,
}

struct Curved {
    tables: Tables,
    projection: Adjoint,
    test_values: Tensor,
}

pub struct Upwind {
    /// From the tested modes of degree N and N + 1 to the moments.
    test_moments: Tensor,
    straight: Tables,
    curved: Option<Curved>,
    /// Legendre modes in a trace: N + 2 if any rank has a curved triangle, else N + 1.
    pub trace_modes: usize,
    jump_values: Tensor,
}

impl Upwind {
    pub fn new(space: &Space) -> Self {
        let element @ &Element { degree, inner_modes, edge_modes, .. } = &space.element;
        let trace_modes = edge_modes + usize::from(space.geometry_order > 1);
        let reconstruction = raviart_thomas(element);
        let upper = reconstruction.subrows(2 * inner_modes, reconstruction.nrows() - 2 * inner_modes);
        let tables = |degree: usize, rule: &TriangleRule| {
            let winds = WindSampler::with(element, reconstruction.as_ref(), &rule.points);
            Tables::new(element, winds, degree, rule, trace_modes)
        };
        let curved = (!space.curved_batches().is_empty()).then(|| {
            let values = modal_basis(degree + 1, &element.volume_rule.points).values;
            Curved {
                tables: tables(degree + 1, &element.volume_rule),
                projection: weighted(values.as_ref(), &element.volume_rule.weights).transpose().to_owned().into(),
                test_values: values.transpose().into(),
            }
        });
        Self {
            test_moments: upper.transpose().into(),
            straight: tables(degree, &TriangleRule::exact_for(3 * degree)),
            curved,
            trace_modes,
            jump_values: legendre(trace_modes - 1, &element.edge_rule.points).into(),
        }
    }

    /// The modes of the Cartesian velocity, by Piola's map, and the tensors that go with them.
    #[inline(always)]
    fn cartesian(&self, jacobians: &[Matrix2], contravariant: &[Pair]) -> (Scratch<Pair>, &Tables) {
        match (jacobians, &self.curved) {
            ([_, _, ..], Some(Curved { tables, projection, .. })) => {
                let (mut values, mut modes) =
                    (Scratch::<Pair>::new(jacobians.len()), Scratch::new(projection.forward.rows()));
                tables.winds.values.apply(contravariant, &mut values);
                for (value, jacobian) in values.iter_mut().zip(jacobians) {
                    *value = piola(jacobian).apply(*value);
                }
                projection.forward.apply(&values, &mut modes);
                (modes, tables)
            }
            _ => {
                let (map, mut modes) = (piola(&jacobians[0]), Scratch::new(contravariant.len()));
                for (mode, &from) in modes.iter_mut().zip(contravariant) {
                    *mode = map.apply(from);
                }
                (modes, &self.straight)
            }
        }
    }

    /// The transpose of Piola's map, on the tested modes.
    #[inline(always)]
    fn pull_back(&self, jacobians: &[Matrix2], tested: &mut [Pair]) {
        if let ([_, _, ..], Some(curved)) = (jacobians, &self.curved) {
            let mut values = Scratch::<Pair>::new(jacobians.len());
            curved.projection.backward.apply(tested, &mut values);
            for (value, jacobian) in values.iter_mut().zip(jacobians) {
                *value = piola(jacobian).apply_transposed(*value);
            }
            curved.test_values.apply(&values, tested);
        } else {
            let map = piola(&jacobians[0]);
            for mode in tested {
                *mode = map.apply_transposed(*mode);
            }
        }
    }

    /// The Legendre coefficients of the reconstructed velocity on each side of one batch.
    pub fn traces(&self, frame: &Frame, batch: usize, moments: &[Lane], traces: &mut [Pair]) {
        vectorised(
            #[inline(always)]
            || {
                let contravariant = self.straight.winds.reconstruct(&frame.geometry.space.element, moments);
                let (modes, tables) = self.cartesian(frame.geometry.in_volume(batch), &contravariant);
                tables.traces.apply(&modes, traces);
            },
        );
    }

    fn tables(&self, frame: &Frame, batch: usize) -> &Tables {
        self.curved
            .as_ref()
            .filter(|_| frame.geometry.space.is_curved(batch))
            .map_or(&self.straight, |curved| &curved.tables)
    }

    /// The wind of a velocity with these moments, relative to the mesh.
    pub fn wind(&self, frame: &Frame, batch: usize, moments: &[Lane]) -> Wind {
        self.tables(frame, batch).winds.wind(frame, batch, moments)
    }

    /// The derivative of the wind `base` along a field with these moments.
    pub fn wind_change(&self, frame: &Frame, batch: usize, base: &Wind, moments: &[Lane]) -> Wind {
        self.tables(frame, batch).winds.change(frame, base, moments)
    }

    /// `tested = c(wind; field)`, for each moment as the test function.
    pub fn transport(&self, frame: &Frame, batch: usize, wind: &Wind, field: Transported, tested: &mut [Lane]) {
        let (geometry, element) = (&frame.geometry, &frame.geometry.space.element);
        vectorised(
            #[inline(always)]
            || {
                let jacobians = geometry.in_volume(batch);
                let (modes, tables) =
                    self.cartesian(jacobians, &self.straight.winds.reconstruct(element, field.moments));
                let mut result = self.integrate(
                    tables,
                    wind,
                    &modes,
                    field.jumps,
                    #[inline(always)]
                    |side, jumps| {
                        let Some(kinds) = geometry.space.kinds(batch) else { return };
                        for (point, jump) in jumps.iter_mut().enumerate() {
                            let given = field.load.map_or(Pair::ZERO, |load| load.velocity(batch, side)[point]);
                            let (mean, normal) =
                                (modes[0] * element.constant_mode(), geometry.edge_normal(batch, side, point));
                            *jump = kinds[side].inflow_jump(*jump, given, mean, normal);
                        }
                    },
                );
                self.pull_back(jacobians, &mut result);
                let (low, upper) = Pair::lanes(&result).split_at(2 * element.inner_modes);
                self.test_moments.apply(upper, tested);
                for (tested, &low) in tested.iter_mut().zip(low) {
                    *tested += low;
                }
            },
        );
    }

    /// `on_boundary(side, jumps)` may change the jumps at a side's points.
    #[inline(always)]
    fn integrate(
        &self,
        tables: &Tables,
        wind: &Wind,
        modes: &[Pair],
        jumps: &[Pair],
        on_boundary: impl Fn(usize, &mut [Pair]),
    ) -> Scratch<Pair> {
        let (count, mut integrand) = (self.jump_values.rows(), Scratch::<Pair>::new(tables.test.columns()));
        let (in_volume, on_edges) = integrand.split_at_mut(wind.inside.len());
        tables.advect(&wind.inside, modes, in_volume);
        for (side, values) in on_edges.chunks_mut(count).enumerate() {
            self.jump_values.apply(&jumps[span(side, self.trace_modes)], values);
            on_boundary(side, values);
            for (jump, &inflow) in values.iter_mut().zip(wind.inflows(side)) {
                *jump = *jump * inflow;
            }
        }
        let mut result = Scratch::new(tables.test.rows());
        tables.test.apply(&integrand, &mut result);
        result
    }

    /// The multiply-adds in the tensor products of [`Self::traces`], [`Self::wind`] and [`Self::transport`], per straight triangle.
    pub fn multiply_adds(&self) -> usize {
        let size = Tensor::multiply_adds;
        let Tables { winds, derivatives, derivative_values, traces, test } = &self.straight;
        let vectors = size(&winds.values) + size(derivatives) + 2 * size(derivative_values) + size(traces) + size(test);
        2 * size(&winds.top_modes) + size(&self.test_moments) + 2 * vectors + 9 * size(&self.jump_values)
    }
}

#[inline(always)]
fn piola(jacobian: &Matrix2) -> Matrix2 {
    jacobian.scaled(jacobian.determinant().recip())
}

impl Tables {
    fn new(element: &Element, winds: WindSampler, degree: usize, rule: &TriangleRule, trace_modes: usize) -> Self {
        let (modes, lower) = (mode_count(degree), mode_count(degree - 1));
        let table = modal_basis(element.degree + 1, &rule.points);
        let tested = weighted(table.values.as_ref(), &rule.weights);
        let derivative = |values: &Mat<f64>| tested.subcols(0, lower).transpose() * values.subcols(0, modes);
        let on_edges = modal_basis(element.degree + 1, &in_every_sub(&element.edge_points())).values;
        let (count, projection) = (element.edge_rule.points.len(), element.edge_projection(trace_modes));
        let traces = [0, 1, 2].map(|side| &projection * on_edges.submatrix(side * count, 0, count, modes));
        let tested_on_edges = weighted(on_edges.as_ref(), &element.edge_rule.weights.repeat(3));
        Self {
            winds,
            derivatives: stacked(&[derivative(&table.d_xi).as_ref(), derivative(&table.d_eta).as_ref()]).into(),
            derivative_values: table.values.subcols(0, lower).into(),
            traces: stacked(&traces.each_ref().map(Mat::as_ref)).into(),
            test: stacked(&[tested.as_ref(), tested_on_edges.as_ref()]).transpose().into(),
        }
    }

    /// `b . grad u` at the volume points, in reference coordinates.
    #[inline(always)]
    fn advect(&self, wind: &[Pair], modes: &[Pair], result: &mut [Pair]) {
        let (lower, count) = (self.derivative_values.columns(), result.len());
        let mut storage = Scratch::<Pair>::new(2 * lower + count);
        let (derivatives, d_eta) = storage.split_at_mut(2 * lower);
        self.derivatives.apply(modes, derivatives);
        self.derivative_values.apply(&derivatives[..lower], result);
        self.derivative_values.apply(&derivatives[lower..], d_eta);
        for ((d_xi, &d_eta), wind) in result.iter_mut().zip(&*d_eta).zip(wind) {
            *d_xi = *d_xi * wind.x + d_eta * wind.y;
        }
    }
}
