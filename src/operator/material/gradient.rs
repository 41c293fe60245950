//! The lifted gradient `G v`, a polynomial of degree N - 1 on each sub-cell, and its transpose:
//!
//! ```text
//! (G v, tau) = (grad v, tau) - <[v], {tau} n> - <v - given, tau n> on closed sides
//! ```
//!
//! It is taken in the sub-cell's own coordinates, where it is the same for every cell. Its *modes* go by sub-cell, then by
//! coordinate. A `Matrix` has the derivative along an axis, or the stress across it, in each column.

use crate::element::{dual_faces, factorial, outward, weighted};
use crate::operator::points::{Placed, Points};
use crate::operator::{Frame, Load};
use crate::simd::{Adjoint, Lane, Matrix, Packet, Scratch, Vector, vectorised};
use crate::space::{Space, at, span};
use faer::Mat;

pub struct LiftedGradient {
    /// From a cell's velocity to the modes.
    modes: Adjoint,
    /// From the modes along one coordinate to a sub-cell's points, and to those of its side.
    at_points: Adjoint,
    on_side: Adjoint,
}

impl LiftedGradient {
    pub fn new(space: &Space, points: &Points) -> Self {
        let element = &space.element;
        let (dimension, count, modes, side_rule) =
            (element.dimension, element.inner_modes, element.modes, &element.side_rule);
        let low = |points: &[_]| element.modal_basis(element.degree - 1, points).values;
        let mut matrix = Mat::<f64>::zeros(element.sides * dimension * count, element.velocity_len());
        let mut add = |[side, axis, trial]: [usize; 3], block: Mat<f64>| {
            let mut target = matrix.submatrix_mut((side * dimension + axis) * count, trial * modes, count, modes);
            target += block;
        };
        let tests = weighted(low(&points.rule.points).as_ref(), &points.rule.weights);
        for (axis, slopes) in element.dual_basis(&points.rule.points).slopes.iter().enumerate() {
            (0..element.sides).for_each(|side| add([side, axis, side], tests.transpose() * slopes));
        }
        for [own, other] in dual_faces(dimension).iter().flat_map(|&[first, second]| [[first, second], [second, first]])
        {
            let tests = weighted(low(&element.on_face(own.face, &side_rule.points)).as_ref(), &side_rule.weights);
            for (trial, share) in [(own, -0.5), (other, 0.5)] {
                let block =
                    tests.transpose() * element.dual_basis(&element.on_face(trial.face, &side_rule.points)).values;
                (0..dimension).for_each(|axis| {
                    add([own.side, axis, trial.side], &block * (share * outward(dimension, own.face)[axis]))
                });
            }
        }
        // A side is where the last coordinate is zero, and its normal is as long as it is large.
        let on_side = low(&side_rule.points) * factorial(dimension - 1).recip();
        Self { modes: matrix.into(), at_points: low(&points.rule.points).into(), on_side: on_side.into() }
    }

    /// Of the modes along a sub-cell's last coordinate.
    fn across<const D: usize>(&self, side: usize) -> std::ops::Range<usize> {
        span(D * side + D - 1, self.at_points.forward.columns())
    }

    /// At each point, with the boundary values of any load.
    pub fn apply<const D: usize>(
        &self,
        frame: &Frame<D>,
        placed: &Placed<D>,
        velocity: &[Vector<D>],
        load: Option<&Load<D>>,
    ) -> Scratch<Matrix<D>> {
        let (space, element, batch) = (&frame.geometry.space, &frame.geometry.space.element, placed.batch);
        let mut modes = Scratch::<Vector<D>>::new(self.modes.forward.rows());
        self.modes.forward.apply(velocity, &mut modes);
        for (side, kinds) in
            space.kinds(batch).into_iter().flatten().enumerate().filter(|(_, kinds)| kinds.closed() != Lane::ZERO)
        {
            let mut jumps = Scratch::<Vector<D>>::new(element.side_rule.weights.len());
            frame
                .moments
                .side_values
                .forward
                .apply(&velocity[side * element.modes..][..element.side_modes], &mut jumps);
            vectorised(
                #[inline(always)]
                || {
                    for (point, (jump, &weight)) in jumps.iter_mut().zip(&element.side_rule.weights).enumerate() {
                        let given = load.map_or(Vector::ZERO, |load| load.velocity(batch, side)[point]);
                        *jump =
                            at(frame.viscosity.walls(batch, side), point).constrained(kinds, *jump - given) * weight;
                    }
                },
            );
            self.on_side.backward.add(&jumps, &mut modes[self.across::<D>(side)]);
        }
        self.evaluate(placed, &modes)
    }

    /// The same without the boundary's term.
    pub fn inside<const D: usize>(&self, placed: &Placed<D>, velocity: &[Vector<D>]) -> Scratch<Matrix<D>> {
        let mut modes = Scratch::<Vector<D>>::new(self.modes.forward.rows());
        self.modes.forward.apply(velocity, &mut modes);
        self.evaluate(placed, &modes)
    }

    fn evaluate<const D: usize>(&self, placed: &Placed<D>, modes: &[Vector<D>]) -> Scratch<Matrix<D>> {
        let (basis, count) = (&self.at_points.forward, self.at_points.forward.rows());
        let (mut gradients, mut slopes) =
            (Scratch::<Matrix<D>>::new((D + 1) * count), Scratch::<Vector<D>>::new(D * count));
        vectorised(
            #[inline(always)]
            || {
                for side in 0..D + 1 {
                    for axis in 0..D {
                        basis.apply(&modes[span(D * side + axis, basis.columns())], &mut slopes[span(axis, count)]);
                    }
                    for (point, gradient) in gradients[span(side, count)].iter_mut().enumerate() {
                        *gradient = Matrix::ZERO;
                        for (axis, direction) in placed.map(side, point).0.0.iter().enumerate() {
                            for (column, &weight) in gradient.0.iter_mut().zip(&direction.0) {
                                *column = column.plus_product(slopes[axis * count + point], weight);
                            }
                        }
                    }
                }
            },
        );
        gradients
    }

    /// The products of a stress at the points with each mode.
    pub fn test<const D: usize>(&self, placed: &Placed<D>, stresses: &[Matrix<D>]) -> Scratch<Vector<D>> {
        let (basis, count) = (&self.at_points.backward, self.at_points.backward.columns());
        let (mut tested, mut fluxes) =
            (Scratch::<Vector<D>>::new(self.modes.forward.rows()), Scratch::<Vector<D>>::new(D * count));
        vectorised(
            #[inline(always)]
            || {
                for side in 0..D + 1 {
                    for (point, stress) in stresses[span(side, count)].iter().enumerate() {
                        let (gradients, volume) = placed.map(side, point);
                        for (axis, &direction) in gradients.0.iter().enumerate() {
                            fluxes[axis * count + point] = stress.apply(direction * volume);
                        }
                    }
                    for axis in 0..D {
                        basis.apply(&fluxes[span(axis, count)], &mut tested[span(D * side + axis, basis.rows())]);
                    }
                }
            },
        );
        tested
    }

    /// Minus the traction of such a stress at the points of a side, weighted by its size.
    pub fn outflow<const D: usize>(&self, side: usize, tested: &[Vector<D>]) -> Scratch<Vector<D>> {
        let mut fluxes = Scratch::new(self.on_side.forward.rows());
        self.on_side.forward.apply(&tested[self.across::<D>(side)], &mut fluxes);
        fluxes
    }

    /// `dual += (stress, G w)`, less the traction of a second stress on the open sides.
    pub fn spread<const D: usize>(
        &self,
        frame: &Frame<D>,
        batch: usize,
        tested: &[Vector<D>],
        open: Option<&[Vector<D>]>,
        dual: &mut [Vector<D>],
    ) {
        let (space, element) = (&frame.geometry.space, &frame.geometry.space.element);
        self.modes.backward.add(tested, dual);
        for (side, kinds) in
            space.kinds(batch).into_iter().flatten().enumerate().filter(|(_, kinds)| kinds.interior() != Lane::ONE)
        {
            let (mut fluxes, open) = (self.outflow(side, tested), open.map(|open| self.outflow(side, open)));
            vectorised(
                #[inline(always)]
                || {
                    for (point, (flux, &weight)) in fluxes.iter_mut().zip(&element.side_rule.weights).enumerate() {
                        let through = open.as_ref().map_or(Vector::ZERO, |open| open[point] * kinds.open);
                        *flux = (at(frame.viscosity.walls(batch, side), point).constrained(kinds, *flux) + through)
                            * weight;
                    }
                },
            );
            frame.moments.side_values.backward.add(&fluxes, &mut dual[side * element.modes..][..element.side_modes]);
        }
    }
}
