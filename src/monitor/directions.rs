//! Along which of a cell's edges a field is least resolved.
//!
//! What a cell's polynomial misses is taken to lie as its terms of the highest degree do. An edge's *reach* is the norm of
//! their derivative along it, squared. That is zero along a straight layer, and on a curved wall it follows the cell's map.

use crate::element::{Element, below, edges, stacked, vertex, weighted};
use crate::simd::{Lane, Packet, Scratch, Tensor};
use faer::Mat;

/// One value for each edge of each cell, batch by batch.
pub type EdgeValues = Vec<Lane>;

/// From a cell's field to the highest modes of its derivative along each edge.
pub struct Directions {
    slopes: Tensor,
    edges: usize,
}

impl Directions {
    pub fn new(element: &Element) -> Self {
        let (&Element { dimension, degree, modes, .. }, rule) = (element, element.rule(2 * element.degree));
        let (basis, nearest) = (element.modal_basis(degree, &rule.points), element.nearest_polynomial());
        let [first, end] = [degree.saturating_sub(1), degree].map(|degree| below(dimension, degree));
        let highest = weighted(basis.values.subcols(first, (end - first).max(1)), &rule.weights);
        let along = |&[from, to]: &[usize; 2]| {
            let slope = Mat::from_fn(rule.points.len(), modes, |point, mode| {
                let parts = basis.slopes.iter().enumerate();
                parts.map(|(axis, slope)| slope[(point, mode)] * (vertex(to)[axis] - vertex(from)[axis])).sum::<f64>()
            });
            highest.transpose() * slope * &nearest
        };
        let slopes: Vec<_> = edges(dimension).iter().map(along).collect();
        Self { slopes: stacked(&slopes).into(), edges: slopes.len() }
    }

    /// Each edge's reach over the largest of its cell. They are all 1 if the field has no such terms.
    pub fn shares<T: Packet>(&self, field: &[T]) -> EdgeValues {
        let (mut modes, mut shares) = (Scratch::<T>::new(self.slopes.rows()), Vec::new());
        let reach = |modes: &[T]| modes.iter().fold(Lane::splat(f64::MIN_POSITIVE), |sum, mode| sum + mode.square());
        for batch in field.chunks(self.slopes.columns()) {
            self.slopes.apply(batch, &mut modes);
            let reaches = modes.chunks(modes.len() / self.edges).map(reach);
            let largest = reaches.clone().fold(Lane::ZERO, Lane::max);
            shares.extend(reaches.map(|reach| reach / largest));
        }
        shares
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::element::Reference;
    use crate::mesh::dot;

    #[test]
    fn a_layers_reach_is_the_square_of_how_far_an_edge_crosses_it() {
        let mut random = fastrand::Rng::with_seed(5);
        for (dimension, degree) in [(2, 1), (2, 2), (2, 8), (3, 2), (3, 4)] {
            let (element, normal) = (Element::new(dimension, degree), [(); 3].map(|()| random.f64() - 0.5));
            // The lower terms vary in another direction, and do not count.
            let value = |at: Reference| dot(normal, at).powi(degree as i32) + (at[0] - at[1]).powi(degree as i32 - 1);
            let rule = element.rule(2 * degree);
            let on_sub_cell = |side: usize| {
                let points = element.in_sub(side, &rule.points);
                element.dual_projection(&rule, Mat::from_fn(points.len(), 1, |point, _| value(points[point])).as_ref())
            };
            let field = stacked(&Vec::from_iter((0..element.sides).map(on_sub_cell)));
            let field: Vec<Lane> = field.col(0).iter().map(|&mode| Lane::splat(mode)).collect();
            let crossing = |&[from, to]: &[usize; 2]| (dot(normal, vertex(to)) - dot(normal, vertex(from))).powi(2);
            let exact: Vec<f64> = edges(dimension).iter().map(crossing).collect();
            let largest = exact.iter().copied().fold(0.0, f64::max);
            for (share, exact) in Directions::new(&element).shares(&field).iter().zip(exact) {
                assert!((share[0] - exact / largest).abs() < 1e-5, "{dimension}D, degree {degree}: {}", share[0]);
            }
        }
    }
}
