//! The geometric coefficients of the viscous operator, and its two penalties.

use super::{Sample, Viscosity};
use crate::parallel::SideLayout;
use crate::simd::{Lane, Matrix2, Packet, Pair, Scratch, vectorised};
use crate::space::{Geometry, SideKinds, at};
use bytemuck::{Pod, Zeroable};
use std::f64::consts::FRAC_PI_2;

/// A point of a dual face. A *conormal* turns a sub-triangle's two derivatives into `grad v . n`,
/// with `n` pointing to the next sub-triangle. All three are per unit of the face's parameter.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Face {
    pub own: Pair,
    pub next: Pair,
    pub penalty: Lane,
}

impl Face {
    /// From the two sides' samples to what multiplies their test functions. `theta` weights the symmetry term.
    #[inline(always)]
    pub fn fluxes<T: Packet>(
        &self,
        own: &Sample<T>,
        next: &Sample<T>,
        factor: f64,
        theta: f64,
    ) -> (Sample<T>, Sample<T>) {
        let (jump, slopes) = (own.value() - next.value(), own.slope(self.own) + next.slope(self.next));
        let (flux, lift) = ((jump * self.penalty - slopes * 0.5) * factor, jump * -theta);
        (Sample::tested(flux, lift, self.own), Sample::tested(flux * -1.0, lift, self.next))
    }
}

/// A point of a boundary edge.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Wall {
    pub conormal: Pair,
    /// Of unit length.
    pub normal: Pair,
    pub penalty: Lane,
    /// The rate at which the tangent turns.
    pub bend: Lane,
}

impl Wall {
    /// The part of `vector` on which the boundary has a condition.
    #[inline(always)]
    pub fn constrained(&self, kinds: &SideKinds, vector: Pair) -> Pair {
        vector * kinds.fixed + self.normal * (self.normal.dot(vector) * kinds.slip)
    }
}

#[inline(always)]
fn metric(jacobian: &Matrix2, side: usize) -> [Lane; 3] {
    let sub @ Matrix2(along, inward) = jacobian.of_sub(side);
    let inverse = sub.determinant().recip();
    [inward.dot(inward) * inverse, -along.dot(inward) * inverse, along.dot(along) * inverse]
}

/// One sub-triangle's area, and the lengths of its dual faces together and of its primal edge.
struct Size {
    area: Lane,
    faces: Lane,
    edge: Lane,
}

impl Size {
    /// The smallest determinant stands for the area, which keeps strongly curved cells coercive.
    #[inline(always)]
    fn new(geometry: &Geometry, batch: usize, side: usize) -> Self {
        let mut size = Self { area: Lane::splat(f64::INFINITY), faces: Lane::ZERO, edge: Lane::ZERO };
        for jacobian in geometry.in_sub(batch, side) {
            size.area = size.area.min(jacobian.determinant() * (1.0 / 6.0));
        }
        let (previous, next, edge) =
            (geometry.on_face(batch, (side + 2) % 3), geometry.on_face(batch, side), geometry.on_edge(batch, side));
        let weights = if edge.len() == 1 { &[1.0] } else { &geometry.space.element.edge_rule.weights[..] };
        for (point, &weight) in weights.iter().enumerate() {
            size.faces +=
                (previous[point].of_sub(side).1.norm() + next[point].of_sub((side + 1) % 3).1.norm()) * weight;
            size.edge += edge[point].of_sub(side).0.norm() * weight;
        }
        size
    }
}

impl Viscosity {
    pub fn update(&mut self, geometry: &Geometry) {
        let space = &geometry.space;
        if !self.symmetric {
            for (index, sizes) in self.dual_sizes.iter_mut().enumerate() {
                let (batch, side) = (index / 3, index % 3);
                let size = Size::new(geometry, batch, side);
                let on_boundary = space.kinds(batch).map_or(Lane::ZERO, |kinds| Lane::ONE - kinds[side].interior());
                *sizes = Pair::new(size.area * 2.0, size.faces + size.edge * on_boundary);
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

    /// The penalty on each sub-triangle's next dual face, and on its boundary edge.
    #[inline(always)]
    fn penalties(&self, geometry: &Geometry, batch: usize) -> [[Lane; 2]; 3] {
        let degree = self.space.element.degree as f64;
        let mut measures = [Lane::ZERO; 3];
        for (side, measure) in measures.iter_mut().enumerate() {
            *measure = if self.symmetric {
                // Penalised length over area, a boundary edge counting twice; half as much is not coercive.
                let size = Size::new(geometry, batch, side);
                let wall = if let Some(kinds) = self.space.kinds(batch) { kinds[side].penalised } else { Lane::ZERO };
                (size.faces + size.edge * wall * 2.0) / size.area * (0.5 * degree * (degree + 1.0))
            } else {
                // The radius of the dual cell's inscribed circle.
                self.dual_sizes[3 * batch + side].x / self.dual_sizes[3 * batch + side].y
            };
        }
        let eta = Lane::splat((2.0 * degree + 1.0) / FRAC_PI_2.sqrt());
        let mut penalties = [[Lane::ZERO; 2]; 3];
        for (side, penalty) in penalties.iter_mut().enumerate() {
            let (own, both) = (measures[side], measures[side] + measures[(side + 1) % 3]);
            *penalty = if self.symmetric { [both * 0.25, own] } else { [eta / both, eta / (own * 2.0)] };
        }
        penalties
    }

    #[inline(always)]
    fn update_batch(&mut self, geometry: &Geometry, batch: usize) {
        for (side, [face_penalty, wall_penalty]) in self.penalties(geometry, batch).into_iter().enumerate() {
            let jacobians = geometry.in_sub(batch, side);
            for (entry, jacobian) in self.volumes[batch][side * jacobians.len()..].iter_mut().zip(jacobians) {
                *entry = metric(jacobian, side);
            }
            let (jacobians, next_side) = (geometry.on_face(batch, side), (side + 1) % 3);
            for (face, jacobian) in self.faces[batch][side * jacobians.len()..].iter_mut().zip(jacobians) {
                let (own, next) = (metric(jacobian, side), metric(jacobian, next_side));
                let penalty = face_penalty * jacobian.of_sub(next_side).1.norm();
                *face = Face {
                    own: Pair::new(own[0] + own[1], own[1] + own[2]),
                    next: Pair::new(next[0], next[1]),
                    penalty,
                };
            }
            if self.space.kinds(batch).is_none() {
                continue;
            }
            let count = self.tables.edge_derivative.rows();
            let (mut normals, mut turning) = (Scratch::<Pair>::new(count), Scratch::<Pair>::new(count));
            for (point, normal) in normals.iter_mut().enumerate() {
                *normal = geometry.edge_normal(batch, side, point);
            }
            self.tables.edge_derivative.apply(&normals, &mut turning);
            for (point, wall) in self.walls[self.space.outer_range(batch, side, count)].iter_mut().enumerate() {
                let ([_, xy, yy], normal) = (metric(at(geometry.on_edge(batch, side), point), side), normals[point]);
                let length = normal.norm();
                *wall = Wall {
                    conormal: -Pair::new(xy, yy),
                    normal: normal * length.recip(),
                    penalty: wall_penalty * length,
                    bend: normal.cross(turning[point]) / (length * length),
                };
            }
        }
    }

    /// An estimate of the largest eigenvalue of `M^-1 K` on this rank, from the penalty terms.
    pub fn stiffness(&self, geometry: &Geometry) -> f64 {
        let trace_bound = 2.0 * self.space.element.modes as f64;
        let of_batch = |batch: usize| {
            let penalty = self.faces[batch].iter().fold(Lane::ZERO, |most, face| most.max(face.penalty));
            (penalty / geometry.area(batch)).largest() * 3.0 * trace_bound
        };
        self.space.batches().map(of_batch).fold(0.0, f64::max)
    }
}
