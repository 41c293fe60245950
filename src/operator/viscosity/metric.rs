//! The geometric coefficients of the viscous operator, and its two penalties.

use super::Viscosity;
use super::tables::{set_tested, slope};
use crate::element::{dual_faces, factorial, outward};
use crate::parallel::SideLayout;
use crate::simd::{Lane, Matrix, Packet, Scratch, Vector, vectorised};
use crate::space::{Geometry, SideKinds, span};
use bytemuck::Zeroable;
use std::f64::consts::FRAC_PI_2;

/// A point of a dual face. A *conormal* turns a sub-cell's derivatives into `grad v . n`, with `n` pointing out of it.
/// All are weighted by the face's size.
#[derive(Clone, Copy, Zeroable)]
pub struct Face<const D: usize> {
    pub conormals: [Vector<D>; 2],
    pub penalty: Lane,
}

impl<const D: usize> Face<D> {
    /// From the two sub-cells' samples to what multiplies their test functions. `theta` weights the symmetry term.
    #[inline(always)]
    pub fn exchange<T: Packet>(&self, first: &mut [T], second: &mut [T], factor: Lane, theta: Lane) {
        let (jump, slopes) = (first[0] - second[0], slope(first, self.conormals[0]) - slope(second, self.conormals[1]));
        let (flux, lift) = ((jump * self.penalty - slopes * 0.5) * factor, jump * theta);
        set_tested(first, flux, lift * -1.0, self.conormals[0]);
        set_tested(second, flux * -1.0, lift, self.conormals[1]);
    }
}

/// A point of a boundary side.
#[derive(Clone, Copy, Zeroable)]
pub struct Wall<const D: usize> {
    pub conormal: Vector<D>,
    /// Of unit length.
    pub normal: Vector<D>,
    pub penalty: Lane,
    /// The shape operator, which gives the turning of the normal along a tangent; weighted by the side's size.
    pub bend: Matrix<D>,
}

impl<const D: usize> Wall<D> {
    /// The part of `vector` on which the boundary has a condition.
    #[inline(always)]
    pub fn constrained(&self, kinds: &SideKinds, vector: Vector<D>) -> Vector<D> {
        vector * kinds.fixed + self.normal * (self.normal.dot(vector) * kinds.slip)
    }
}

/// `adj(J) adj(J)^T / det J` of a sub-cell.
#[inline(always)]
fn metric<const D: usize>(jacobian: &Matrix<D>, side: usize) -> Matrix<D> {
    let sub = jacobian.of_sub(side);
    let (gradients, inverse, mut metric) = (sub.gradients(), sub.determinant().recip(), Matrix::ZERO);
    for (column, &gradient) in metric.0.iter_mut().zip(&gradients.0) {
        *column = gradients.apply_transposed(gradient) * inverse;
    }
    metric
}

/// One sub-cell's volume, and the sizes of its dual faces together and of its side.
#[derive(Clone, Copy)]
struct Size {
    volume: Lane,
    faces: Lane,
    side: Lane,
}

/// Of each sub-cell. The smallest determinant stands for the volume, which keeps strongly curved cells coercive.
#[inline(always)]
fn sizes<const D: usize>(geometry: &Geometry<D>, batch: usize) -> [Size; 4] {
    let mut sizes = [Size { volume: Lane::splat(f64::INFINITY), faces: Lane::ZERO, side: Lane::ZERO }; 4];
    let weights = if geometry.space.is_curved(batch) { &geometry.space.element.side_rule.weights[..] } else { &[1.0] };
    for (side, size) in sizes[..D + 1].iter_mut().enumerate() {
        for jacobian in geometry.in_sub(batch, side) {
            size.volume = size.volume.min(jacobian.determinant() * factorial(D + 1).recip());
        }
        for (jacobian, &weight) in geometry.on_side(batch, side).iter().zip(weights) {
            size.side += jacobian.side_normal(side).norm() * weight;
        }
    }
    for (face, &[first, second]) in dual_faces(D).iter().enumerate() {
        for (jacobian, &weight) in geometry.on_face(batch, face).iter().zip(weights) {
            let piece = jacobian.face_normal(first).norm() * weight;
            sizes[first.side].faces += piece;
            sizes[second.side].faces += piece;
        }
    }
    sizes
}

impl<const D: usize> Viscosity<D> {
    pub fn update(&mut self, geometry: &Geometry<D>) {
        let space = &geometry.space;
        if !self.symmetric {
            for (batch, dual_sizes) in self.dual_sizes.chunks_mut(D + 1).enumerate() {
                for (side, (dual, size)) in dual_sizes.iter_mut().zip(sizes(geometry, batch)).enumerate() {
                    let on_boundary = space.kinds(batch).map_or(Lane::ZERO, |kinds| Lane::ONE - kinds[side].interior());
                    *dual = Vector([size.volume * D as f64, size.faces + size.side * on_boundary]);
                }
            }
            space.halo.exchange(&mut self.dual_sizes, SideLayout::plain(1), |own, other| own + other);
        }
        for batch in space.batches() {
            vectorised(
                #[inline(always)]
                || self.update_batch(geometry, batch),
            );
        }
    }

    /// What [`Self::penalty`] takes of each sub-cell.
    #[inline(always)]
    fn measures(&self, geometry: &Geometry<D>, batch: usize) -> [Lane; 4] {
        let (degree, sizes, mut measures) = (self.space.element.degree, sizes(geometry, batch), [Lane::ZERO; 4]);
        for (side, (measure, size)) in measures[..D + 1].iter_mut().zip(sizes).enumerate() {
            *measure = if self.symmetric {
                // The trace inequality's constant, with a boundary side counting twice; half as much is not coercive.
                let wall = if let Some(kinds) = self.space.kinds(batch) { kinds[side].penalised } else { Lane::ZERO };
                (size.faces + size.side * wall * 2.0) / size.volume * ((degree * (degree + D - 1)) as f64 / D as f64)
            } else {
                // The dual cell's inradius.
                let Vector([volume, surface]) = self.dual_sizes[(D + 1) * batch + side];
                volume / surface
            };
        }
        measures
    }

    /// Between two sub-cells, or of one on the boundary.
    #[inline(always)]
    fn penalty(&self, own: Lane, other: Option<Lane>) -> Lane {
        let eta = (2 * self.space.element.degree + 1) as f64 / FRAC_PI_2.sqrt();
        match (self.symmetric, other) {
            (true, Some(other)) => (own + other) * 0.25,
            (true, None) => own,
            (false, _) => Lane::splat(eta) / (own + other.unwrap_or(own)),
        }
    }

    #[inline(always)]
    fn update_batch(&mut self, geometry: &Geometry<D>, batch: usize) {
        let measures = self.measures(geometry, batch);
        for (side, &measure) in measures[..D + 1].iter().enumerate() {
            let jacobians = geometry.in_sub(batch, side);
            for (entry, jacobian) in self.volumes[batch][side * jacobians.len()..].iter_mut().zip(jacobians) {
                *entry = metric(jacobian, side);
            }
            if self.space.kinds(batch).is_some() {
                self.update_walls(geometry.on_side(batch, side), [batch, side], self.penalty(measure, None));
            }
        }
        for (index, &[first, second]) in dual_faces(D).iter().enumerate() {
            let (jacobians, penalty) =
                (geometry.on_face(batch, index), self.penalty(measures[first.side], Some(measures[second.side])));
            for (face, jacobian) in self.faces[batch][index * jacobians.len()..].iter_mut().zip(jacobians) {
                let conormals = [
                    metric(jacobian, first.side).along(outward(D, first.face)),
                    metric(jacobian, second.side).along(outward(D, second.face)),
                ];
                *face = Face { conormals, penalty: penalty * jacobian.face_normal(first).norm() };
            }
        }
    }

    #[inline(always)]
    fn update_walls(&mut self, jacobians: &[Matrix<D>], [batch, side]: [usize; 2], penalty: Lane) {
        let (count, walls) = (jacobians.len(), &mut self.walls[batch][span(side, jacobians.len())]);
        for (wall, jacobian) in walls.iter_mut().zip(jacobians) {
            let (conormal, normal) = (metric(jacobian, side).along(outward(D, D)), jacobian.side_normal(side));
            *wall = Wall { conormal, normal: normal.unit(), penalty: penalty * normal.norm(), bend: Matrix::ZERO };
        }
        // The shape operator is `-sum (d_i d_j x . n) a^i a^j`, with `a^i` the gradients of the side's coordinates in
        // it.
        let (mut tangents, mut turning) =
            (Scratch::<Vector<D>>::new(count), Scratch::<Vector<D>>::new((D - 1) * count));
        for i in (0..D - 1).filter(|_| count > 1 && self.bends) {
            for (tangent, jacobian) in tangents.iter_mut().zip(jacobians) {
                *tangent = jacobian.of_sub(side).0[i];
            }
            self.tables.side_derivatives.apply(&tangents, &mut turning);
            for (point, (wall, jacobian)) in walls.iter_mut().zip(jacobians).enumerate() {
                let sub = jacobian.of_sub(side);
                let mut gradients = sub.gradients().scaled(sub.determinant().recip());
                for gradient in &mut gradients.0 {
                    *gradient -= wall.normal * gradient.dot(wall.normal);
                }
                for j in 0..D - 1 {
                    let turned = gradients.0[i] * -turning[j * count + point].dot(jacobian.side_normal(side));
                    for (column, &weight) in wall.bend.0.iter_mut().zip(&gradients.0[j].0) {
                        *column += turned * weight;
                    }
                }
            }
        }
    }

    /// An estimate of the largest eigenvalue of `M^-1 K` on this rank, from the penalty terms.
    pub fn stiffness(&self, geometry: &Geometry<D>) -> f64 {
        let trace_bound = 2.0 * self.space.element.modes as f64;
        let of_batch = |batch: usize| {
            let penalty = self.faces[batch].iter().fold(Lane::ZERO, |most, face| most.max(face.penalty));
            (penalty / geometry.volume(batch)).largest() * (D + 1) as f64 * trace_bound
        };
        self.space.batches().map(of_batch).fold(0.0, f64::max)
    }
}
