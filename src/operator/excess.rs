//! The *excess* `E v` of a velocity's reconstruction over its nearest polynomial, on a tetrahedron.
//!
//! If `D v = 0`, both are of degree N and have the same lower modes, so `E v` has only the *top* modes, of degree N.
//! Those are determined by their trace on any one side. So each side gives one component of it,
//!
//! ```text
//! n . E v = lift (flux of v - flux of P v)
//! ```
//!
//! and the four agree. Any other field gets their least-squares fit, which unlike the reconstruction does not magnify
//! a divergence by the cell's aspect. A polynomial has no excess, on a curved cell too.

use super::Frame;
use crate::element::Element;
use crate::simd::{Adjoint, Lane, Matrix, Packet, Scratch, Tensor, Vector, vectorised};
use crate::space::{part, span};
use faer::linalg::solvers::DenseSolveCore;

/// Where the normals of a sliver or a needle all but lie in a plane, the fit is damped so that it magnifies the sides'
/// velocities by no more than this. A regular tetrahedron has 1.5.
pub const LARGEST_MAGNIFICATION: f64 = 4.0;

pub struct Lifts {
    /// For each side, from coefficients on it to the top modes with that trace.
    of_sides: Vec<Adjoint>,
    test_traces: Tensor,
}

impl Lifts {
    pub fn new(element: &Element) -> Self {
        let (&Element { degree, inner_modes, side_modes, .. }, sides) = (element, 0..element.sides);
        let traces = element.traces(degree, degree);
        let lift = |side: usize| {
            traces.submatrix(side * side_modes, inner_modes, side_modes, side_modes).partial_piv_lu().inverse().into()
        };
        Self { of_sides: sides.map(lift).collect(), test_traces: traces.transpose().into() }
    }

    /// Of [`Excess::of`] and [`Excess::test`] together, per straight cell.
    pub fn multiply_adds(&self, dimension: usize) -> usize {
        let lifts: usize = self.of_sides.iter().map(|lift| lift.forward.multiply_adds()).sum();
        2 * (lifts + dimension * self.test_traces.multiply_adds())
    }
}

/// On one batch. Its methods are fast only inside [`vectorised`].
pub struct Excess<'a, const D: usize> {
    frame: &'a Frame<D>,
    /// Side by side, as [`super::Moments::side_normals`] gives them.
    normals: Scratch<Vector<D>>,
    /// What a unit of each side's flux adds to the fit.
    directions: [Vector<D>; 4],
}

impl<'a, const D: usize> Excess<'a, D> {
    pub fn new(frame: &'a Frame<D>, batch: usize) -> Self {
        let (normals, element) = (frame.moments.side_normals(&frame.geometry, batch), &frame.geometry.space.element);
        let weights = if normals.len() == D + 1 { &[1.0] } else { &element.side_rule.weights[..] };
        let directions = vectorised(
            #[inline(always)]
            || {
                let mut means = [Vector::ZERO; 4];
                for (mean, normals) in means.iter_mut().zip(normals.chunks(weights.len())) {
                    for (&normal, &weight) in normals.iter().zip(weights) {
                        *mean += normal * weight;
                    }
                }
                fit(means)
            },
        );
        Self { frame, normals, directions }
    }

    /// The top modes of the excess of a velocity with these moments, and these modes of its nearest polynomial.
    #[inline(always)]
    pub fn of(&self, moments: &[Lane], modes: &[Vector<D>]) -> Scratch<Vector<D>> {
        let (advection, element) = (self.frame.advection(), &self.frame.geometry.space.element);
        let count = element.side_modes;
        let (mut traces, mut storage) = (Scratch::<Vector<D>>::new((D + 1) * count), Scratch::<Lane>::new(2 * count));
        let ((missing, lifted), mut excess) = (storage.split_at_mut(count), Scratch::<Vector<D>>::zeroed(count));
        advection.carrier.traces.apply(modes, &mut traces);
        for (side, lift) in advection.lifts.of_sides.iter().enumerate() {
            self.frame.moments.measure_side(part(&self.normals, side, D + 1), &traces[span(side, count)], missing);
            for (missing, &flux) in missing.iter_mut().zip(&moments[element.flux_range(side)]) {
                *missing = flux - *missing;
            }
            lift.forward.apply(missing, lifted);
            for (mode, &amount) in excess.iter_mut().zip(&*lifted) {
                *mode = mode.plus_product(self.directions[side], amount);
            }
        }
        excess
    }

    /// The transpose, of products with the top modes: it sets those with the flux moments, and adds to those with the
    /// `modes`. It returns the first as products with each side's coefficients, closed or not.
    #[inline(always)]
    pub fn test(&self, top: &[Vector<D>], fluxes: &mut [Lane], modes: &mut [Vector<D>]) -> Scratch<Vector<D>> {
        let (lifts, count) = (&self.frame.advection().lifts, top.len());
        let (mut on_sides, mut along) = (Scratch::<Vector<D>>::zeroed(fluxes.len()), Scratch::<Lane>::new(count));
        for (side, (lift, fluxes)) in lifts.of_sides.iter().zip(fluxes.chunks_exact_mut(count)).enumerate() {
            for (along, mode) in along.iter_mut().zip(top) {
                *along = mode.dot(self.directions[side]);
            }
            lift.backward.apply(&along, fluxes);
            self.frame.moments.spread_side(part(&self.normals, side, D + 1), fluxes, &mut on_sides[span(side, count)]);
        }
        let mut nearest = Scratch::<Vector<D>>::new(modes.len());
        lifts.test_traces.apply(&on_sides, &mut nearest);
        for (mode, &nearest) in modes.iter_mut().zip(nearest.iter()) {
            *mode -= nearest;
        }
        on_sides
    }
}

/// The pseudo-inverse that finds a vector from its fluxes through sides with these normals, each side counting alike.
#[inline(always)]
fn fit<const D: usize>(normals: [Vector<D>; 4]) -> [Vector<D>; 4] {
    let (mut directions, mut gram) = ([Vector::ZERO; 4], Matrix::<D>::ZERO);
    for (direction, &normal) in directions.iter_mut().zip(&normals[..D + 1]) {
        *direction = normal * normal.square().recip();
        for (column, &weight) in gram.0.iter_mut().zip(&normal.0) {
            *column += *direction * weight;
        }
    }
    // One over the trace of the inverse is just below the least eigenvalue.
    let (cofactors, mut trace) = (gram.cofactors(), Lane::ZERO);
    for axis in 0..D {
        trace += cofactors.0[axis][axis];
    }
    let least = gram.signed_determinant() / trace.max(Lane::splat(f64::EPSILON.sqrt()));
    let damping = (Lane::splat(LARGEST_MAGNIFICATION.powi(-2)) - least).max(Lane::ZERO);
    for axis in 0..D {
        gram.0[axis][axis] += damping;
    }
    let inverse = gram.cofactors().scaled(gram.signed_determinant().recip());
    for direction in &mut directions {
        *direction = inverse.apply(*direction);
    }
    directions
}
