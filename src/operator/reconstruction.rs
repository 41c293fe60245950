//! The Raviart-Thomas reconstruction `R v`: the field of degree N + 1 that has the moments of `v`.
//!
//! If `D v = 0`, then `R v` is of degree N, divergence-free at every point, and has a continuous normal flux.

use crate::element::{Element, TriangleRule, in_every_sub, modal_basis, weighted};
use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;

/// From the moments to the contravariant modes of degree N + 1, with the two components interleaved.
pub fn raviart_thomas(element: &Element) -> Mat<f64> {
    let Element { degree, modes, inner_modes, edge_modes, .. } = *element;
    let rule = TriangleRule::exact_for(2 * degree + 2);
    let values = modal_basis(degree + 1, &rule.points).values;
    // The space is all vectors of degree N, and the position times each mode of degree N exactly.
    let times_position = [0, 1].map(|axis| {
        let weights: Vec<f64> =
            rule.points.iter().zip(&rule.weights).map(|(point, weight)| point[axis] * weight).collect();
        values.transpose() * weighted(values.subcols(inner_modes, edge_modes), &weights)
    });
    let basis =
        Mat::from_fn(2 * values.ncols(), element.moment_len(), |row, function| match function.checked_sub(2 * modes) {
            Some(extra) if row >= 2 * modes => times_position[row % 2][(row / 2, extra)],
            _ => f64::from(row == function && row < 2 * modes),
        });
    const NORMALS: [[f64; 2]; 3] = [[0.0, -1.0], [1.0, 1.0], [-1.0, 0.0]];
    let on_edges = modal_basis(degree + 1, &in_every_sub(&element.edge_points())).values;
    let (count, projection) = (element.edge_rule.points.len(), element.edge_projection(edge_modes));
    let traces = [0, 1, 2].map(|side| &projection * on_edges.subrows(side * count, count));
    let measure =
        Mat::from_fn(element.moment_len(), basis.nrows(), |moment, column| match moment.checked_sub(2 * inner_modes) {
            Some(flux) => {
                traces[flux / edge_modes][(flux % edge_modes, column / 2)] * NORMALS[flux / edge_modes][column % 2]
            }
            None => f64::from(moment == column),
        });
    &basis * (measure * &basis).partial_piv_lu().inverse()
}
