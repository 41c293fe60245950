//! Convection of the `divergence-free` scheme: the upwind form on the primal triangles,
//!
//! ```text
//! c(w) = (b . grad u, w) + <max(-b.n, 0) (u - u_outside), w>
//! ```
//!
//! where `u = R v` and `w` are Raviart-Thomas reconstructions from the moments, and the wind `b` is
//! `u` less the mesh velocity. If `D v = 0` then `u` is pointwise divergence-free, of degree N, with a
//! continuous normal flux, so the form never creates energy. The test function keeps its degree N + 1
//! part; without it the pressure is wrong. On a curved triangle `u` and `w` are both projected onto
//! Cartesian polynomials of degree N + 1, which keeps that energy balance exact.

use super::{Frame, Load};
use crate::element::{Element, TriangleRule, in_every_sub, legendre, modal_basis, mode_count, stacked, weighted};
use crate::simd::{self, Adjoint, Lane, Matrix2, Packet, Pair, Scratch, Tensor, vectorised};
use crate::space::{Space, span};
use bytemuck::cast_slice;
use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;

/// The tensors for a transported velocity of one degree.
struct Path {
    wind_values: Tensor,
    /// To the modes of both derivatives, and from one derivative's modes to the volume points.
    derivatives: Tensor,
    derivative_values: Tensor,
    traces: Tensor,
    /// From the volume points and then the edge points to the modes of degree N + 1.
    test: Tensor,
}

struct Curved {
    path: Path,
    projection: Adjoint,
    test_values: Tensor,
}

pub struct Upwind {
    /// From the moments to the modes of degree N; lower modes are moments themselves.
    top_modes: Tensor,
    /// From the tested modes of degree N and N + 1 to the moments.
    test_moments: Tensor,
    straight: Path,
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
        let curved = (!space.curved_batches().is_empty()).then(|| {
            let values = modal_basis(degree + 1, &element.volume_rule.points).values;
            Curved {
                path: Path::new(element, degree + 1, &element.volume_rule, trace_modes),
                projection: weighted(values.as_ref(), &element.volume_rule.weights).transpose().to_owned().into(),
                test_values: values.transpose().into(),
            }
        });
        Self {
            top_modes: upper.subrows(0, 2 * edge_modes).into(),
            test_moments: upper.transpose().into(),
            straight: Path::new(element, degree, &TriangleRule::exact_for(3 * degree), trace_modes),
            curved,
            trace_modes,
            jump_values: legendre(trace_modes - 1, &element.edge_rule.points).into(),
        }
    }

    /// The modes of the contravariant velocity up to degree N.
    #[inline(always)]
    fn reconstruct(&self, element: &Element, moments: &[Lane]) -> Scratch<Pair> {
        let mut modes = Scratch::<Pair>::new(element.modes);
        let (low, top) = modes.split_at_mut(element.inner_modes);
        low.copy_from_slice(cast_slice(&moments[..2 * element.inner_modes]));
        self.top_modes.apply(moments, Pair::lanes_mut(top));
        modes
    }

    /// The modes of the Cartesian velocity, by Piola's map, and the tensors that go with them.
    #[inline(always)]
    fn transported(&self, jacobians: &[Matrix2], contravariant: &[Pair]) -> (Scratch<Pair>, &Path) {
        match (jacobians, &self.curved) {
            ([_, _, ..], Some(Curved { path, projection, .. })) => {
                let (mut values, mut modes) =
                    (Scratch::<Pair>::new(jacobians.len()), Scratch::new(projection.forward.rows()));
                path.wind_values.apply(contravariant, &mut values);
                for (value, jacobian) in values.iter_mut().zip(jacobians) {
                    *value = piola(jacobian).apply(*value);
                }
                projection.forward.apply(&values, &mut modes);
                (modes, path)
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
                let contravariant = self.reconstruct(&frame.geometry.space.element, moments);
                let (modes, path) = self.transported(frame.geometry.in_volume(batch), &contravariant);
                path.traces.apply(&modes, traces);
            },
        );
    }

    /// Convection tested with each moment. `jumps` are own traces less the neighbours', if any.
    pub fn evaluate(
        &self,
        frame: &Frame,
        load: &Load,
        batch: usize,
        (moments, jumps): (&[Lane], &[Pair]),
        tested: &mut [Lane],
    ) {
        let (geometry, element) = (&frame.geometry, &frame.geometry.space.element);
        let relative = geometry.velocity(batch).map(|mesh_velocity| {
            let mut relative = Scratch::<Lane>::new(moments.len());
            frame.moments.measure_unmasked(geometry, batch, mesh_velocity, &mut relative);
            simd::subtract_from(moments, &mut relative);
            relative
        });
        vectorised(
            #[inline(always)]
            || {
                let jacobians = geometry.in_volume(batch);
                let mut wind = self.reconstruct(element, moments);
                let (modes, path) = self.transported(jacobians, &wind);
                if let Some(relative) = &relative {
                    wind = self.reconstruct(element, relative);
                }
                let mut integrand = Scratch::<Pair>::new(path.test.columns());
                let (in_volume, on_edges) = integrand.split_at_mut(path.wind_values.rows());
                path.advect(&wind, &modes, in_volume);

                let mut fluxes = Scratch::<Lane>::new(self.jump_values.rows());
                for (side, on_edge) in on_edges.chunks_mut(fluxes.len()).enumerate() {
                    let wind_moments = relative.as_deref().unwrap_or(moments);
                    frame.moments.edge_values.forward.apply(&wind_moments[element.flux_range(side)], &mut fluxes);
                    self.jump_values.apply(&jumps[span(side, self.trace_modes)], on_edge);
                    if let Some(kinds) = geometry.space.kinds(batch) {
                        // What comes back through an outflow comes from rest.
                        let upwinded = kinds[side].interior() + kinds[side].fixed + kinds[side].damped;
                        for (jump, &given) in on_edge.iter_mut().zip(load.velocity(batch, side)) {
                            *jump = (*jump - given) * upwinded;
                        }
                    }
                    for (jump, &flux) in on_edge.iter_mut().zip(fluxes.iter()) {
                        *jump = *jump * (-flux).max(Lane::ZERO);
                    }
                }

                let mut result = Scratch::<Pair>::new(path.test.rows());
                path.test.apply(&integrand, &mut result);
                self.pull_back(jacobians, &mut result);
                let (low, upper) = Pair::lanes(&result).split_at(2 * element.inner_modes);
                self.test_moments.apply(upper, tested);
                for (tested, &low) in tested.iter_mut().zip(low) {
                    *tested += low;
                }
            },
        );
    }

    /// The multiply-adds in the tensor products of [`Self::traces`] and [`Self::evaluate`], per straight triangle.
    pub fn multiply_adds(&self) -> usize {
        let size = Tensor::multiply_adds;
        let Path { wind_values, derivatives, derivative_values, traces, test } = &self.straight;
        let vectors = size(wind_values) + size(derivatives) + 2 * size(derivative_values) + size(traces) + size(test);
        2 * size(&self.top_modes) + size(&self.test_moments) + 2 * vectors + 9 * size(&self.jump_values)
    }
}

#[inline(always)]
fn piola(jacobian: &Matrix2) -> Matrix2 {
    jacobian.scaled(jacobian.determinant().recip())
}

impl Path {
    fn new(element: &Element, degree: usize, rule: &TriangleRule, trace_modes: usize) -> Self {
        let (modes, lower) = (mode_count(degree), mode_count(degree - 1));
        let table = modal_basis(element.degree + 1, &rule.points);
        let tested = weighted(table.values.as_ref(), &rule.weights);
        let derivative = |values: &Mat<f64>| tested.subcols(0, lower).transpose() * values.subcols(0, modes);
        let on_edges = modal_basis(element.degree + 1, &in_every_sub(&element.edge_points())).values;
        let (count, projection) = (element.edge_rule.points.len(), element.edge_projection(trace_modes));
        let traces = [0, 1, 2].map(|side| &projection * on_edges.submatrix(side * count, 0, count, modes));
        let tested_on_edges = weighted(on_edges.as_ref(), &element.edge_rule.weights.repeat(3));
        Self {
            wind_values: table.values.subcols(0, element.modes).into(),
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
        let mut storage = Scratch::<Pair>::new(2 * lower + 2 * count);
        let (derivatives, values) = storage.split_at_mut(2 * lower);
        let (d_xi, d_eta) = values.split_at_mut(count);
        self.wind_values.apply(wind, result);
        self.derivatives.apply(modes, derivatives);
        self.derivative_values.apply(&derivatives[..lower], d_xi);
        self.derivative_values.apply(&derivatives[lower..], d_eta);
        for ((wind, &d_xi), &d_eta) in result.iter_mut().zip(&*d_xi).zip(&*d_eta) {
            *wind = d_xi * wind.x + d_eta * wind.y;
        }
    }
}

/// From the moments to the modes of degree N + 1, with the two components interleaved.
fn raviart_thomas(element: &Element) -> Mat<f64> {
    let Element { degree, modes, inner_modes, edge_modes, .. } = *element;
    let rule = TriangleRule::exact_for(2 * degree + 2);
    let values = modal_basis(degree + 1, &rule.points).values;
    // The space is all vectors of degree N, and the position times each mode of degree N exactly.
    let times_position = [0, 1].map(|axis| {
        let weights: Vec<f64> =
            rule.points.iter().zip(&rule.weights).map(|(point, weight)| point[axis] * weight).collect();
        values.transpose() * weighted(values.subcols(inner_modes, edge_modes), &weights)
    });
    let basis =
        Mat::from_fn(2 * values.ncols(), element.moment_len(), |row, function| match function.checked_sub(2 * modes) {
            Some(extra) if row >= 2 * modes => times_position[row % 2][(row / 2, extra)],
            _ => f64::from(row == function && row < 2 * modes),
        });
    const NORMALS: [[f64; 2]; 3] = [[0.0, -1.0], [1.0, 1.0], [-1.0, 0.0]];
    let on_edges = modal_basis(degree + 1, &in_every_sub(&element.edge_points())).values;
    let (count, projection) = (element.edge_rule.points.len(), element.edge_projection(edge_modes));
    let traces = [0, 1, 2].map(|side| &projection * on_edges.subrows(side * count, count));
    let measure =
        Mat::from_fn(element.moment_len(), basis.nrows(), |moment, column| match moment.checked_sub(2 * inner_modes) {
            Some(flux) => {
                traces[flux / edge_modes][(flux % edge_modes, column / 2)] * NORMALS[flux / edge_modes][column % 2]
            }
            None => f64::from(moment == column),
        });
    &basis * (measure * &basis).partial_piv_lu().inverse()
}
