//! Convection of the `published` scheme: Rusanov's flux on the dual faces (the paper's equation 32), with speed
//! `2 max |b.n|`.
//!
//! It is integrated by parts twice, which gives the paper's numbers on a fixed mesh and keeps uniform
//! flow exact on a moving one. With the wind `b` = `v` less the mesh velocity, and `F = v (b.n)`:
//!
//! ```text
//! c(w) = (b . grad v + v div v, w) + <F* - F, w>
//! ```

use super::{Frame, Load};
use crate::element::{Element, SubFace, dual_faces, factorial, interleaved, weighted};
use crate::simd::{Lane, Packet, Scratch, Tensor, Vector, vectorised};
use crate::space::{at, span};

pub struct Rusanov {
    /// At a sub-cell's volume points, its dual faces, and its side.
    values: Tensor,
    derivatives: Tensor,
    test: Tensor,
}

/// `F* - F` on the two sides of a face whose `normal` points from the first to the second.
#[inline(always)]
fn corrections<const D: usize>([left, right]: [Vector<D>; 2], mesh: Vector<D>, normal: Vector<D>) -> [Vector<D>; 2] {
    let (left_speed, right_speed) = ((left - mesh).dot(normal), (right - mesh).dot(normal));
    let central = (right * right_speed - left * left_speed) * 0.5;
    let damping = (right - left) * left_speed.abs().max(right_speed.abs());
    [central - damping, central + damping]
}

impl Rusanov {
    pub fn new(element: &Element) -> Self {
        let (volume, side) = (&element.sub_rule, &element.side_rule);
        let on_faces = (0..element.sides).flat_map(|face| element.on_face(face, &side.points));
        let table = element.dual_basis(&volume.points.iter().copied().chain(on_faces).collect::<Vec<_>>());
        let weights = [volume.weights.clone(), side.weights.repeat(element.sides)].concat();
        Self {
            derivatives: interleaved(&element.dual_basis(&volume.points).slopes).into(),
            test: weighted(table.values.as_ref(), &weights).transpose().into(),
            values: table.values.into(),
        }
    }

    /// `dual += factor c` on one batch.
    pub fn add<const D: usize>(
        &self,
        frame: &Frame<D>,
        load: &Load<D>,
        batch: usize,
        (factor, velocity): (f64, &[Vector<D>]),
        dual: &mut [Vector<D>],
    ) {
        let geometry = &frame.geometry;
        let (modes, rows, count) = (self.values.columns(), self.values.rows(), self.derivatives.rows() / D);
        let face_count = (rows - count) / (D + 1);
        let (mut values, mut derivatives) =
            (Scratch::<Vector<D>>::new((D + 1) * rows), Scratch::<Vector<D>>::new(D * count));
        let mesh_values = geometry.velocity(batch).map(|mesh_velocity| {
            let mut values = Scratch::<Vector<D>>::new((D + 1) * rows);
            (0..D + 1)
                .for_each(|side| self.values.apply(&mesh_velocity[span(side, modes)], &mut values[span(side, rows)]));
            values
        });
        vectorised(
            #[inline(always)]
            || {
                let (values, mesh) = (&mut values[..], mesh_values.as_deref().unwrap_or(&[Vector::ZERO]));
                let mut mean = Vector::ZERO;
                for (side, velocity) in velocity.chunks(modes).enumerate() {
                    self.values.apply(velocity, &mut values[span(side, rows)]);
                    if geometry.space.kinds(batch).is_some() {
                        for (&value, weight) in
                            values[side * rows..].iter().zip(&geometry.space.element.sub_rule.weights)
                        {
                            mean += value * (factorial(D) / (D + 1) as f64 * weight);
                        }
                    }
                    self.derivatives.apply(velocity, &mut derivatives);
                    let jacobians = geometry.in_sub(batch, side);
                    let mut gradients = jacobians[0].of_sub(side).gradients();
                    for (point, slopes) in derivatives.chunks_exact(D).enumerate() {
                        if let Some(jacobian) = jacobians.get(point) {
                            gradients = jacobian.of_sub(side).gradients();
                        }
                        let (row, mut divergence) = (side * rows + point, Lane::ZERO);
                        for (gradient, &slope) in gradients.0.iter().zip(slopes) {
                            divergence += gradient.dot(slope);
                        }
                        let wind = gradients.apply_transposed(values[row] - *at(mesh, row));
                        values[row] = (wind.weigh(slopes) + values[row] * divergence) * factor;
                    }
                }
                let first_row = |SubFace { side, face }| side * rows + count + face * face_count;
                for (face, &[first, second]) in dual_faces(D).iter().enumerate() {
                    for point in 0..face_count {
                        let (own, next) = (first_row(first) + point, first_row(second) + point);
                        let normal = at(geometry.on_face(batch, face), point).face_normal(first);
                        // At degree 0 the mesh velocity jumps too, but a face has only one.
                        let both =
                            corrections([values[own], values[next]], (*at(mesh, own) + *at(mesh, next)) * 0.5, normal);
                        (values[own], values[next]) = (both[0] * factor, both[1] * factor);
                    }
                }
                for side in 0..D + 1 {
                    for point in 0..face_count {
                        let row = first_row(SubFace { side, face: D }) + point;
                        values[row] = if let Some(kinds) = geometry.space.kinds(batch) {
                            let (kinds, inside, mesh) = (&kinds[side], values[row], *at(mesh, row));
                            let (normal, offset) =
                                (geometry.side_normal(batch, side, point), load.velocity(batch, side)[point] - inside);
                            let mirror = normal * (offset.dot(normal) / normal.dot(normal) * 2.0);
                            let outside = inside + offset * kinds.fixed + mirror * kinds.slip;
                            let inflow = (mesh - inside).dot(normal).max(Lane::ZERO) * kinds.open;
                            let jump = kinds.inflow_jump(inside, Vector::ZERO, mean, normal);
                            (corrections([inside, outside], mesh, normal)[0] + jump * inflow) * factor
                        } else {
                            Vector::ZERO
                        };
                    }
                }
                for (side, dual) in dual.chunks_mut(modes).enumerate() {
                    self.test.add(&values[span(side, rows)], dual);
                }
            },
        );
    }
}
