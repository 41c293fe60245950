//! The divergence `D` and the gradient `Q = -D^T` (the paper's equations 40 and 49), through Raviart-Thomas moments.
//!
//! `(q, D v) = <q, v.n> - (grad q, v)` sees only two things of the contravariant velocity `adj(J) v`:
//! its modes of degree below N on the whole cell, and the modes of its flux through
//! each side. Those *moments* carry all the geometry, so what follows them is universal. On a closed
//! boundary the flux is given: it is masked here, and [`super::Load`] supplies it.

mod block;

pub use block::MomentMatrix;

use super::ElementMatrix;
use crate::element::{Element, opposite, outward, weighted};
use crate::simd::{Adjoint, Lane, Packet, Scratch, Tensor, Vector, vectorised};
use crate::space::{GHOST, Geometry, Space, span};
use bytemuck::{cast_slice, cast_slice_mut};
use faer::Mat;

pub struct Moments {
    /// From a cell's velocity to its low modes.
    low_modes: Adjoint,
    /// For curved cells, the same in two steps by way of the sub-cells' rules.
    sub_values: Adjoint,
    sub_projection: Adjoint,
    /// The transpose of the second step, entry by entry.
    low_weights: Mat<f64>,
    pub side_values: Adjoint,
    pub side_projection: Adjoint,
    divergence: Tensor,
    gradient: Tensor,
}

impl Moments {
    pub fn new(space: &Space) -> Self {
        let (element, sub_rule) = (&space.element, space.product_rule());
        let Element { dimension, sides, degree, modes, inner_modes: inner, side_modes, ref side_rule, .. } = *element;
        let values = element.dual_basis(&sub_rule.points).values;
        let weights: Vec<f64> = sub_rule.weights.iter().map(|weight| weight * element.sub_share()).collect();
        let modal = element.modal_basis(degree, &element.in_every_sub(&sub_rule.points));
        let projection = weighted(modal.values.subcols(0, inner), &weights.repeat(sides)).transpose().to_owned();
        let count = sub_rule.points.len();
        let low_modes: Vec<_> = (0..sides).map(|side| projection.subcols(side * count, count) * &values).collect();

        let side_values = element.side_values(degree);
        let trace = |side: usize| {
            let points = element.in_sub(side, &side_rule.points);
            element.modal_basis(degree, &points).values.transpose() * weighted(side_values.as_ref(), &side_rule.weights)
        };
        let traces: Vec<_> = (0..sides).map(trace).collect();
        let derivatives: Vec<_> = modal.slopes.iter().map(|slopes| &projection * slopes).collect();
        let divergence =
            Mat::from_fn(modes, element.moment_len(), |mode, moment| match moment.checked_sub(dimension * inner) {
                Some(flux) => traces[flux / side_modes][(mode, flux % side_modes)],
                None => -derivatives[moment % dimension][(moment / dimension, mode)],
            });
        Self {
            low_modes: Mat::from_fn(inner, sides * modes, |mode, j| low_modes[j / modes][(mode, j % modes)]).into(),
            sub_values: values.into(),
            low_weights: projection.transpose().to_owned(),
            sub_projection: projection.into(),
            side_values: side_values.into(),
            side_projection: element.side_projection(degree).into(),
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
    pub fn divergence_of<const D: usize>(
        &self,
        geometry: &Geometry<D>,
        batch: usize,
        velocity: &[Vector<D>],
        divergence: &mut [Lane],
    ) {
        let mut moments = Scratch::new(self.divergence.columns());
        self.measure(geometry, batch, velocity, &mut moments);
        self.divergence(&moments, divergence);
    }

    /// `dual += Q pressure` on one batch.
    pub fn add_gradient<const D: usize>(
        &self,
        geometry: &Geometry<D>,
        batch: usize,
        pressure: &[Lane],
        dual: &mut [Vector<D>],
    ) {
        let mut tested = Scratch::new(self.gradient.rows());
        self.gradient.apply(pressure, &mut tested);
        self.spread(geometry, batch, &mut tested, dual);
    }

    /// The gradient of one pressure mode, as a dual vector.
    pub fn gradient_column<const D: usize>(
        &self,
        geometry: &Geometry<D>,
        batch: usize,
        mode: usize,
    ) -> Scratch<Vector<D>> {
        let element = &geometry.space.element;
        let (mut unit, mut column) = (Scratch::zeroed(element.modes), Scratch::zeroed(element.velocity_len()));
        unit[mode] = Lane::ONE;
        self.add_gradient(geometry, batch, &unit, &mut column);
        column
    }

    /// What stands on the diagonal for a solid's pressure, which has no equation: far less than the fluid's own Schur
    /// complement, so that coarse levels do not feel it.
    pub fn ghost_weight<const D: usize>(geometry: &Geometry<D>, batch: usize) -> Option<Lane> {
        let volume = geometry.volume(batch);
        geometry.space.solid(batch).map(|solid| solid * volume / volume.root::<D>().square() * GHOST)
    }

    /// `tested += ghost_weight pressure`.
    pub fn add_ghost<const D: usize>(geometry: &Geometry<D>, batch: usize, pressure: &[Lane], tested: &mut [Lane]) {
        if let Some(weight) = Self::ghost_weight(geometry, batch) {
            tested.iter_mut().zip(pressure).for_each(|(tested, &pressure)| *tested += pressure * weight);
        }
    }

    /// Adds `Q` and its transpose to one batch's matrix.
    pub fn add_matrix<const D: usize>(&self, geometry: &Geometry<D>, batch: usize, matrix: &mut ElementMatrix) {
        let (rows, element, moments) = (matrix.rows, &geometry.space.element, MomentMatrix::new(self, geometry, batch));
        let (mut unit, mut tested) = (Scratch::zeroed(element.modes), Scratch::new(element.moment_len()));
        for (mode, &column) in rows.pressure.iter().enumerate() {
            Self::ghost_weight(geometry, batch).into_iter().for_each(|weight| matrix.add(column, column, -weight));
            unit[mode] = Lane::ONE;
            self.gradient.apply(&unit, &mut tested);
            unit[mode] = Lane::ZERO;
            let mut dual = Scratch::<Vector<D>>::zeroed(element.velocity_len());
            vectorised(
                #[inline(always)]
                || {
                    moments.spread(&mut tested, &mut dual);
                    for (&row, &entry) in rows.velocity.iter().zip(Vector::lanes(&dual)) {
                        matrix.add(row, column, entry);
                        matrix.add(column, row, entry);
                    }
                },
            );
        }
    }

    /// The moments of one batch's velocity, with no flux through closed boundaries.
    pub fn measure<const D: usize>(
        &self,
        geometry: &Geometry<D>,
        batch: usize,
        velocity: &[Vector<D>],
        moments: &mut [Lane],
    ) {
        self.measure_unmasked(geometry, batch, velocity, moments);
        mask(&geometry.space, batch, moments);
    }

    pub fn measure_unmasked<const D: usize>(
        &self,
        geometry: &Geometry<D>,
        batch: usize,
        velocity: &[Vector<D>],
        moments: &mut [Lane],
    ) {
        let Element { modes, inner_modes, side_modes, .. } = geometry.space.element;
        let (low, fluxes) = moments.split_at_mut(D * inner_modes);
        let low: &mut [Vector<D>] = cast_slice_mut(low);
        vectorised(
            #[inline(always)]
            || {
                if let [jacobian] = geometry.in_volume(batch) {
                    self.low_modes.forward.apply(velocity, low);
                    let gradients = jacobian.gradients();
                    for mode in low {
                        *mode = gradients.apply_transposed(*mode);
                    }
                    for side in 0..D + 1 {
                        let normal = gradients.along(outward(D, opposite(D, side)));
                        for (flux, value) in fluxes[span(side, side_modes)].iter_mut().zip(&velocity[side * modes..]) {
                            *flux = value.dot(normal);
                        }
                    }
                    return;
                }
                let (count, side_count) = (self.sub_values.forward.rows(), self.side_values.forward.rows());
                let (mut inside, mut trace) =
                    (Scratch::<Vector<D>>::new((D + 1) * count), Scratch::<Vector<D>>::new(side_count));
                let mut flux = Scratch::<Lane>::new(side_count);
                for (side, velocity) in velocity.chunks(modes).enumerate() {
                    let inside = &mut inside[span(side, count)];
                    self.sub_values.forward.apply(velocity, inside);
                    for (value, jacobian) in inside.iter_mut().zip(geometry.in_sub(batch, side)) {
                        *value = jacobian.gradients().apply_transposed(*value);
                    }
                    self.side_values.forward.apply(&velocity[..side_modes], &mut trace);
                    for (point, flux) in flux.iter_mut().enumerate() {
                        *flux = trace[point].dot(geometry.side_normal(batch, side, point));
                    }
                    self.side_projection.forward.apply(&flux, &mut fluxes[span(side, side_modes)]);
                }
                self.sub_projection.forward.apply(&inside, low);
            },
        );
    }

    /// The normals of one batch, side by side: at the side rule's points, or one for each straight side.
    pub(super) fn side_normals<const D: usize>(&self, geometry: &Geometry<D>, batch: usize) -> Scratch<Vector<D>> {
        let count = geometry.on_side(batch, 0).len();
        let mut normals = Scratch::new((D + 1) * count);
        vectorised(
            #[inline(always)]
            || {
                for (side, normals) in normals.chunks_exact_mut(count).enumerate() {
                    for (normal, jacobian) in normals.iter_mut().zip(geometry.on_side(batch, side)) {
                        *normal = jacobian.side_normal(side);
                    }
                }
            },
        );
        normals
    }

    /// The flux moments of a velocity with these coefficients on a side with those normals.
    #[inline(always)]
    pub(super) fn measure_side<const D: usize>(&self, normals: &[Vector<D>], trace: &[Vector<D>], fluxes: &mut [Lane]) {
        if let &[normal] = normals {
            for (flux, value) in fluxes.iter_mut().zip(trace) {
                *flux = value.dot(normal);
            }
            return;
        }
        let (mut values, mut through) = (Scratch::<Vector<D>>::new(normals.len()), Scratch::<Lane>::new(normals.len()));
        self.side_values.forward.apply(trace, &mut values);
        for ((through, value), &normal) in through.iter_mut().zip(values.iter()).zip(normals) {
            *through = value.dot(normal);
        }
        self.side_projection.forward.apply(&through, fluxes);
    }

    /// The transpose of that, added to `dual`.
    #[inline(always)]
    pub(super) fn spread_side<const D: usize>(&self, normals: &[Vector<D>], tested: &[Lane], dual: &mut [Vector<D>]) {
        if let &[normal] = normals {
            for (value, &flux) in dual.iter_mut().zip(tested) {
                *value += normal * flux;
            }
            return;
        }
        let (mut values, mut through) = (Scratch::<Vector<D>>::new(normals.len()), Scratch::<Lane>::new(normals.len()));
        self.side_projection.backward.apply(tested, &mut through);
        for ((value, &through), &normal) in values.iter_mut().zip(through.iter()).zip(normals) {
            *value = normal * through;
        }
        self.side_values.backward.add(&values, dual);
    }

    /// The transpose of [`Self::measure`], added to `dual`. It uses up `tested`.
    pub fn spread<const D: usize>(
        &self,
        geometry: &Geometry<D>,
        batch: usize,
        tested: &mut [Lane],
        dual: &mut [Vector<D>],
    ) {
        let Element { modes, inner_modes, side_modes, .. } = geometry.space.element;
        mask(&geometry.space, batch, tested);
        let (low, fluxes) = tested.split_at_mut(D * inner_modes);
        vectorised(
            #[inline(always)]
            || {
                if let [jacobian] = geometry.in_volume(batch) {
                    let (low, gradients) = (cast_slice_mut::<_, Vector<D>>(low), jacobian.gradients());
                    for mode in low.iter_mut() {
                        *mode = gradients.apply(*mode);
                    }
                    self.low_modes.backward.add(low, dual);
                    for side in 0..D + 1 {
                        let normal = gradients.along(outward(D, opposite(D, side)));
                        for (&flux, value) in fluxes[span(side, side_modes)].iter().zip(&mut dual[side * modes..]) {
                            *value += normal * flux;
                        }
                    }
                    return;
                }
                let (count, side_count) = (self.sub_values.forward.rows(), self.side_values.forward.rows());
                let (mut inside, mut trace) =
                    (Scratch::<Vector<D>>::new((D + 1) * count), Scratch::<Vector<D>>::new(side_count));
                let mut flux = Scratch::<Lane>::new(side_count);
                self.sub_projection.backward.apply(cast_slice(low), &mut inside);
                for (side, dual) in dual.chunks_mut(modes).enumerate() {
                    let inside = &mut inside[span(side, count)];
                    for (value, jacobian) in inside.iter_mut().zip(geometry.in_sub(batch, side)) {
                        *value = jacobian.gradients().apply(*value);
                    }
                    self.sub_values.backward.add(inside, dual);
                    self.side_projection.backward.apply(&fluxes[span(side, side_modes)], &mut flux);
                    for (point, trace) in trace.iter_mut().enumerate() {
                        *trace = geometry.side_normal(batch, side, point) * flux[point];
                    }
                    self.side_values.backward.add(&trace, &mut dual[..side_modes]);
                }
            },
        );
    }
}

/// Clears the fluxes through closed boundaries, and all of a solid's moments.
pub(super) fn mask(space: &Space, batch: usize, moments: &mut [Lane]) {
    space.clear_solids(batch, moments);
    for (side, kinds) in space.kinds(batch).into_iter().flatten().enumerate() {
        let free = Lane::ONE - kinds.closed();
        moments[space.element.flux_range(side)].iter_mut().for_each(|flux| *flux = *flux * free);
    }
}
