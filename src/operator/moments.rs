//! The divergence `D` and the gradient `Q = -D^T` (the paper's equations 40 and 49), through Raviart-Thomas moments.
//!
//! `(q, D v) = <q, v.n> - (grad q, v)` sees only two things of the contravariant velocity `adj(J) v`:
//! its modes of degree below N on the whole triangle, and the Legendre coefficients of its flux through
//! each side. Those *moments* carry all the geometry, so what follows them is universal. On a closed
//! boundary the flux is given: it is masked here, and [`super::Load`] supplies it.

use super::ElementMatrix;
use crate::element::{self, Element, dual_basis, in_every_sub, legendre, modal_basis, weighted};
use crate::simd::{Adjoint, Lane, Packet, Pair, Scratch, Tensor, vectorised};
use crate::space::{Geometry, Space, at, span};
use bytemuck::{cast_slice, cast_slice_mut};
use faer::Mat;

pub struct Moments {
    /// From a triangle's velocity to its low modes.
    low_modes: Adjoint,
    /// For curved triangles, the same in two steps by way of the sub-triangles' rules.
    sub_values: Adjoint,
    sub_projection: Adjoint,
    pub edge_values: Adjoint,
    pub edge_projection: Adjoint,
    divergence: Tensor,
    gradient: Tensor,
}

impl Moments {
    pub fn new(space: &Space) -> Self {
        let (element, sub_rule) = (&space.element, space.product_rule());
        let Element { degree, modes, inner_modes: inner, edge_modes: edge, ref edge_rule, .. } = *element;
        let values = dual_basis(degree, &sub_rule.points).values;
        let weights: Vec<f64> = sub_rule.weights.iter().map(|weight| weight / 3.0).collect::<Vec<_>>().repeat(3);
        let modal = modal_basis(degree, &in_every_sub(&sub_rule.points));
        let projection = weighted(modal.values.subcols(0, inner), &weights).transpose().to_owned();
        let count = sub_rule.points.len();
        let low_modes = [0, 1, 2].map(|side| projection.subcols(side * count, count) * &values);

        let edge_values = legendre(degree, &edge_rule.points);
        let traces = [0, 1, 2].map(|side| {
            let points = element::in_sub(side, &element.edge_points());
            modal_basis(degree, &points).values.transpose() * weighted(edge_values.as_ref(), &edge_rule.weights)
        });
        let derivatives = [&projection * &modal.d_xi, &projection * &modal.d_eta];
        let divergence =
            Mat::from_fn(modes, element.moment_len(), |mode, moment| match moment.checked_sub(2 * inner) {
                Some(flux) => traces[flux / edge][(mode, flux % edge)],
                None => -derivatives[moment % 2][(moment / 2, mode)],
            });
        Self {
            low_modes: Mat::from_fn(inner, 3 * modes, |mode, j| low_modes[j / modes][(mode, j % modes)]).into(),
            sub_values: values.into(),
            sub_projection: projection.into(),
            edge_values: edge_values.into(),
            edge_projection: element.edge_projection(edge).into(),
            gradient: (-divergence.transpose()).into(),
            divergence: divergence.into(),
        }
    }

    /// The divergence tested with each pressure mode.
    pub fn divergence(&self, moments: &[Lane], divergence: &mut [Lane]) {
        self.divergence.apply(moments, divergence);
    }

    /// Adds the pressure gradient tested with each moment; [`Self::spread`] makes it a dual vector.
    pub fn add_tested_gradient(&self, pressure: &[Lane], tested: &mut [Lane]) {
        self.gradient.add(pressure, tested);
    }

    /// `divergence = D velocity` on one batch, with no flux through closed boundaries.
    pub fn divergence_of(&self, geometry: &Geometry, batch: usize, velocity: &[Pair], divergence: &mut [Lane]) {
        let mut moments = Scratch::new(self.divergence.columns());
        self.measure(geometry, batch, velocity, &mut moments);
        self.divergence(&moments, divergence);
    }

    /// `dual += Q pressure` on one batch.
    pub fn add_gradient(&self, geometry: &Geometry, batch: usize, pressure: &[Lane], dual: &mut [Pair]) {
        let mut tested = Scratch::new(self.gradient.rows());
        self.gradient.apply(pressure, &mut tested);
        self.spread(geometry, batch, &mut tested, dual);
    }

    /// The gradient of one pressure mode, as a dual vector.
    pub fn gradient_column(&self, geometry: &Geometry, batch: usize, mode: usize) -> Scratch<Pair> {
        let element = &geometry.space.element;
        let (mut unit, mut column) = (Scratch::zeroed(element.modes), Scratch::zeroed(element.velocity_len()));
        unit[mode] = Lane::ONE;
        self.add_gradient(geometry, batch, &unit, &mut column);
        column
    }

    /// Adds `Q` and its transpose to one batch's matrix.
    pub fn add_matrix(&self, geometry: &Geometry, batch: usize, matrix: &mut ElementMatrix) {
        let rows = matrix.rows;
        for (mode, &column) in rows.pressure.iter().enumerate() {
            for (&row, &entry) in rows.velocity.iter().zip(Pair::lanes(&self.gradient_column(geometry, batch, mode))) {
                matrix.add(row, column, entry);
                matrix.add(column, row, entry);
            }
        }
    }

    /// The moments of one batch's velocity, with no flux through closed boundaries.
    pub fn measure(&self, geometry: &Geometry, batch: usize, velocity: &[Pair], moments: &mut [Lane]) {
        self.measure_unmasked(geometry, batch, velocity, moments);
        mask(&geometry.space, batch, moments);
    }

    pub fn measure_unmasked(&self, geometry: &Geometry, batch: usize, velocity: &[Pair], moments: &mut [Lane]) {
        let Element { modes, inner_modes, edge_modes, .. } = geometry.space.element;
        let (low, fluxes) = moments.split_at_mut(2 * inner_modes);
        let low: &mut [Pair] = cast_slice_mut(low);
        vectorised(
            #[inline(always)]
            || {
                if let [jacobian] = geometry.in_volume(batch) {
                    self.low_modes.forward.apply(velocity, low);
                    let adjugate = jacobian.adjugate();
                    for mode in low {
                        *mode = adjugate.apply(*mode);
                    }
                    for side in 0..3 {
                        let normal = geometry.edge_normal(batch, side, 0);
                        for (flux, value) in fluxes[span(side, edge_modes)].iter_mut().zip(&velocity[side * modes..]) {
                            *flux = value.dot(normal);
                        }
                    }
                    return;
                }
                let (count, edge_count) = (self.sub_values.forward.rows(), self.edge_values.forward.rows());
                let (mut inside, mut trace) = (Scratch::<Pair>::new(3 * count), Scratch::<Pair>::new(edge_count));
                let mut flux = Scratch::<Lane>::new(edge_count);
                for (side, velocity) in velocity.chunks(modes).enumerate() {
                    let inside = &mut inside[span(side, count)];
                    self.sub_values.forward.apply(velocity, inside);
                    for (value, jacobian) in inside.iter_mut().zip(geometry.in_sub(batch, side)) {
                        *value = jacobian.adjugate().apply(*value);
                    }
                    self.edge_values.forward.apply(&velocity[..edge_modes], &mut trace);
                    for (point, flux) in flux.iter_mut().enumerate() {
                        *flux = trace[point].dot(geometry.edge_normal(batch, side, point));
                    }
                    self.edge_projection.forward.apply(&flux, &mut fluxes[span(side, edge_modes)]);
                }
                self.sub_projection.forward.apply(&inside, low);
            },
        );
    }

    /// The transpose of [`Self::measure`], added to `dual`. It uses up `tested`.
    pub fn spread(&self, geometry: &Geometry, batch: usize, tested: &mut [Lane], dual: &mut [Pair]) {
        let Element { modes, inner_modes, edge_modes, .. } = geometry.space.element;
        mask(&geometry.space, batch, tested);
        let (low, fluxes) = tested.split_at_mut(2 * inner_modes);
        vectorised(
            #[inline(always)]
            || {
                if let [jacobian] = geometry.in_volume(batch) {
                    let (low, adjugate) = (cast_slice_mut::<_, Pair>(low), jacobian.adjugate());
                    for mode in low.iter_mut() {
                        *mode = adjugate.apply_transposed(*mode);
                    }
                    self.low_modes.backward.add(low, dual);
                    for side in 0..3 {
                        let normal = geometry.edge_normal(batch, side, 0);
                        for (&flux, value) in fluxes[span(side, edge_modes)].iter().zip(&mut dual[side * modes..]) {
                            *value += normal * flux;
                        }
                    }
                    return;
                }
                let (count, edge_count) = (self.sub_values.forward.rows(), self.edge_values.forward.rows());
                let (mut inside, mut trace) = (Scratch::<Pair>::new(3 * count), Scratch::<Pair>::new(edge_count));
                let mut flux = Scratch::<Lane>::new(edge_count);
                self.sub_projection.backward.apply(cast_slice(low), &mut inside);
                for (side, dual) in dual.chunks_mut(modes).enumerate() {
                    let (inside, jacobians) = (&mut inside[span(side, count)], geometry.in_sub(batch, side));
                    for (point, value) in inside.iter_mut().enumerate() {
                        *value = at(jacobians, point).adjugate().apply_transposed(*value);
                    }
                    self.sub_values.backward.add(inside, dual);
                    self.edge_projection.backward.apply(&fluxes[span(side, edge_modes)], &mut flux);
                    for (point, trace) in trace.iter_mut().enumerate() {
                        *trace = geometry.edge_normal(batch, side, point) * flux[point];
                    }
                    self.edge_values.backward.add(&trace, &mut dual[..edge_modes]);
                }
            },
        );
    }
}

impl Element {
    /// Where one side's fluxes are among a triangle's moments.
    #[inline(always)]
    pub fn flux_range(&self, side: usize) -> std::ops::Range<usize> {
        let start = 2 * self.inner_modes + side * self.edge_modes;
        start..start + self.edge_modes
    }
}

/// Clears the fluxes through closed boundaries.
pub(super) fn mask(space: &Space, batch: usize, moments: &mut [Lane]) {
    for (side, kinds) in space.kinds(batch).into_iter().flatten().enumerate() {
        let free = Lane::ONE - kinds.closed();
        moments[space.element.flux_range(side)].iter_mut().for_each(|flux| *flux = *flux * free);
    }
}
