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
use crate::element::{Element, dual_basis, stacked, weighted};
use crate::simd::{Lane, Packet, Pair, Scratch, Tensor, vectorised};
use crate::space::{at, span};

pub struct Rusanov {
    /// At a sub-triangle's volume points, its next and previous dual faces, and its primal edge.
    values: Tensor,
    derivatives: Tensor,
    test: Tensor,
}

/// `F* - F` on the two sides of a face whose `normal` points from the first to the second.
#[inline(always)]
fn corrections([left, right]: [Pair; 2], mesh: Pair, normal: Pair) -> [Pair; 2] {
    let (left_speed, right_speed) = ((left - mesh).dot(normal), (right - mesh).dot(normal));
    let central = (right * right_speed - left * left_speed) * 0.5;
    let damping = (right - left) * left_speed.abs().max(right_speed.abs());
    [central - damping, central + damping]
}

impl Rusanov {
    pub fn new(element: &Element) -> Self {
        let (volume, edge) = (&element.sub_rule, &element.edge_rule);
        let points =
            [volume.points.clone(), element.next_face_points(), element.previous_face_points(), element.edge_points()];
        let table = dual_basis(element.degree, &points.concat());
        let (count, weights) = (volume.points.len(), [volume.weights.clone(), edge.weights.repeat(3)].concat());
        Self {
            derivatives: stacked(&[table.d_xi.subrows(0, count), table.d_eta.subrows(0, count)]).into(),
            test: weighted(table.values.as_ref(), &weights).transpose().into(),
            values: table.values.into(),
        }
    }

    /// `dual += factor c` on one batch.
    pub fn add(&self, frame: &Frame, load: &Load, batch: usize, (factor, velocity): (f64, &[Pair]), dual: &mut [Pair]) {
        let geometry = &frame.geometry;
        let (modes, rows, count) = (self.values.columns(), self.values.rows(), self.derivatives.rows() / 2);
        let face_count = (rows - count) / 3;
        let (mut values, mut derivatives) = (Scratch::<Pair>::new(3 * rows), Scratch::<Pair>::new(2 * count));
        let mesh_values = geometry.velocity(batch).map(|mesh_velocity| {
            let mut values = Scratch::<Pair>::new(3 * rows);
            (0..3).for_each(|side| self.values.apply(&mesh_velocity[span(side, modes)], &mut values[span(side, rows)]));
            values
        });
        vectorised(
            #[inline(always)]
            || {
                let (values, mesh) = (&mut values[..], mesh_values.as_deref().unwrap_or(&[Pair::ZERO]));
                let mut mean = Pair::ZERO;
                for (side, velocity) in velocity.chunks(modes).enumerate() {
                    self.values.apply(velocity, &mut values[span(side, rows)]);
                    if geometry.space.kinds(batch).is_some() {
                        for (&value, weight) in
                            values[side * rows..].iter().zip(&geometry.space.element.sub_rule.weights)
                        {
                            mean += value * (2.0 / 3.0 * weight);
                        }
                    }
                    self.derivatives.apply(velocity, &mut derivatives);
                    let jacobians = geometry.in_sub(batch, side);
                    let mut adjugate = jacobians[0].of_sub(side).adjugate();
                    for point in 0..count {
                        if let Some(jacobian) = jacobians.get(point) {
                            adjugate = jacobian.of_sub(side).adjugate();
                        }
                        let (row, d_xi, d_eta) = (side * rows + point, derivatives[point], derivatives[count + point]);
                        let wind = adjugate.apply(values[row] - *at(mesh, row));
                        let divergence = adjugate.apply(d_xi).x + adjugate.apply(d_eta).y;
                        values[row] = (d_xi * wind.x + d_eta * wind.y + values[row] * divergence) * factor;
                    }
                }
                for side in 0..3 {
                    let next_side = (side + 1) % 3;
                    for point in 0..face_count {
                        let (own, next) = (side * rows + count + point, next_side * rows + count + face_count + point);
                        let normal = at(geometry.on_face(batch, side), point).of_sub(next_side).1.normal();
                        // At degree 0 the mesh velocity jumps too, but a face has only one.
                        let both =
                            corrections([values[own], values[next]], (*at(mesh, own) + *at(mesh, next)) * 0.5, normal);
                        (values[own], values[next]) = (both[0] * factor, both[1] * factor);

                        let row = own + 2 * face_count;
                        values[row] = if let Some(kinds) = geometry.space.kinds(batch) {
                            let (kinds, inside, mesh) = (&kinds[side], values[row], *at(mesh, row));
                            let (normal, offset) =
                                (geometry.edge_normal(batch, side, point), load.velocity(batch, side)[point] - inside);
                            let mirror = normal * (offset.dot(normal) / normal.dot(normal) * 2.0);
                            let outside = inside + offset * kinds.fixed + mirror * kinds.slip;
                            let inflow = (mesh - inside).dot(normal).max(Lane::ZERO) * kinds.open;
                            let jump = kinds.inflow_jump(inside, Pair::ZERO, mean, normal);
                            (corrections([inside, outside], mesh, normal)[0] + jump * inflow) * factor
                        } else {
                            Pair::ZERO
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
