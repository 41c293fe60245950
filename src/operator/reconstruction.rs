//! The Raviart-Thomas reconstruction `R v`: the field of degree N + 1 that has the moments of `v`.
//!
//! If `D v = 0`, then `R v` is of degree N, divergence-free at every point, and has a continuous normal flux.

use crate::element::{Element, opposite, outward, weighted};
use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;

/// From the moments to the contravariant modes of degree N + 1, with the components interleaved.
pub fn raviart_thomas(element: &Element) -> Mat<f64> {
    let Element { dimension, degree, modes, inner_modes, side_modes, .. } = *element;
    let rule = element.rule(2 * degree + 2);
    let values = element.modal_basis(degree + 1, &rule.points).values;
    // The space is all vectors of degree N, and the position times each mode of degree N exactly.
    let times_position = |axis: usize| {
        let weights: Vec<f64> =
            rule.points.iter().zip(&rule.weights).map(|(point, weight)| point[axis] * weight).collect();
        values.transpose() * weighted(values.subcols(inner_modes, side_modes), &weights)
    };
    let (times_position, whole): (Vec<_>, _) = ((0..dimension).map(times_position).collect(), dimension * modes);
    let basis = Mat::from_fn(dimension * values.ncols(), element.moment_len(), |row, function| {
        match function.checked_sub(whole) {
            Some(extra) if row >= whole => times_position[row % dimension][(row / dimension, extra)],
            _ => f64::from(row == function && row < whole),
        }
    });
    let traces = element.traces(degree + 1, degree);
    let measure = Mat::from_fn(element.moment_len(), basis.nrows(), |moment, column| {
        match moment.checked_sub(dimension * inner_modes) {
            Some(flux) => {
                let normal = outward(dimension, opposite(dimension, flux / side_modes));
                traces[(flux, column / dimension)] * normal[column % dimension]
            }
            None => f64::from(moment == column),
        }
    });
    &basis * (measure * &basis).partial_piv_lu().inverse()
}
