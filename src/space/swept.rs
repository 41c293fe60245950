//! The volume that each side sweeps on the straight way from the mesh at rest to the present one. The volumes add up
//! to the cell's growth, and two neighbours' cancel.

use super::{Geometry, at, span};
use crate::element::{opposite, outward};
use crate::simd::{Lane, Matrix, Packet, Vector, vectorised};

/// Gauss's two points on the way, which are exact: a normal is at most quadratic in the position.
const STAGES: [f64; 2] = [0.211_324_865_405_187_13, 0.788_675_134_594_812_9];

#[derive(Clone, Copy)]
pub struct Swept {
    pub volume: Lane,
    pub rate: Lane,
}

impl Swept {
    pub const ZERO: Self = Self { volume: Lane::ZERO, rate: Lane::ZERO };
}

#[inline(always)]
fn plus<const D: usize>(matrix: &Matrix<D>, other: &Matrix<D>, factor: Lane) -> Matrix<D> {
    let mut sum = *matrix;
    for (column, &other) in sum.0.iter_mut().zip(&other.0) {
        *column += other * factor;
    }
    sum
}

#[inline(always)]
fn size<const D: usize>(matrix: &Matrix<D>) -> Lane {
    let mut square = Lane::splat(f64::MIN_POSITIVE.sqrt());
    for column in &matrix.0 {
        square += column.square();
    }
    square.sqrt()
}

impl<const D: usize> Geometry<D> {
    /// Of each side. The rates leave out the flux of the mesh's velocity, and so add up to nothing.
    pub fn swept(&self, rest: &Self, batch: usize) -> [Swept; 4] {
        let (weights, orientation) = (&self.space.element.side_rule.weights, rest.orientation(batch));
        let (here, there) = (self.side_positions(batch), rest.side_positions(batch));
        let (velocities, strains) = (self.side_velocities(batch), self.side_strains(batch));
        let mut sides = [Swept::ZERO; 4];
        vectorised(
            #[inline(always)]
            || {
                for (side, swept) in sides[..D + 1].iter_mut().enumerate() {
                    let outward = outward(D, opposite(D, side));
                    for (point, (index, &weight)) in span(side, weights.len()).zip(weights).enumerate() {
                        let (now, start) = (at(self.on_side(batch, side), point), at(rest.on_side(batch, side), point));
                        let (shift, strain, share) =
                            (here[index] - there[index], &strains[index], orientation * (0.5 * weight));
                        let step = size(now) / size(strain);
                        for stage in STAGES {
                            let jacobian = plus(&start.scaled(Lane::splat(1.0 - stage)), now, Lane::splat(stage));
                            let normal = jacobian.cofactors().along(outward);
                            // A central difference of a quadratic is exact.
                            let turning: Vector<D> = plus(&jacobian, strain, step).cofactors().along(outward)
                                - plus(&jacobian, strain, -step).cofactors().along(outward);
                            swept.volume += shift.dot(normal) * share;
                            swept.rate +=
                                (velocities[index].dot(normal) + shift.dot(turning) * (0.5 * stage) / step) * share;
                        }
                        swept.rate -= velocities[index].dot(now.side_normal(side)) * weight;
                    }
                }
            },
        );
        sides
    }
}
