//! The default scheme's convection, `c(Rv; Rv, Rw)`, with R the Raviart-Thomas interpolant.

use super::samples::{Map, Sample, Vector, add_scaled, dot, minus, normal};
use crate::element::{
    Element, Reference, TriangleRule, VERTICES, dual_basis, in_every_sub, in_sub, legendre, modal_basis,
};
use faer::Mat;
use faer::linalg::solvers::Solve;

pub struct UpwindTerm {
    /// Takes the contravariant velocity to the contravariant modes of degree N + 1 of its interpolant.
    /// Rows and columns interleave the two components.
    interpolation: Vec<Vec<f64>>,
    volume: Vec<Sample>,
    edges: [Vec<Sample>; 3],
}

impl UpwindTerm {
    pub fn new(element: &Element) -> Self {
        let Element { degree, modes, inner_modes, .. } = *element;
        let basis = |points: &[Reference], weights: &[f64]| Sample::all(&modal_basis(degree + 1, points), weights);
        let on_side = |side: usize| in_sub(side, &element.edge_points());
        let rule = TriangleRule::exact_for(2 * degree + 2);
        // The space is the vectors of degree N, and the position times the modes of degree N.
        let higher = modal_basis(degree + 1, &rule.points).values;
        let space = Mat::from_fn(2 * higher.ncols(), element.moment_len(), |row, function| {
            match function.checked_sub(2 * modes) {
                None => f64::from(row == function),
                Some(top) => {
                    let at = |q: usize| {
                        rule.weights[q]
                            * higher[(q, row / 2)]
                            * rule.points[q][row % 2]
                            * higher[(q, inner_modes + top)]
                    };
                    (0..rule.points.len()).map(at).sum()
                }
            }
        });
        let of_modes = moments(element, &rule, |side, points| modal_basis(degree + 1, &in_sub(side, points)).values);
        let of_velocity = moments(element, &rule, |side, points| {
            let values = dual_basis(degree, points).values;
            Mat::from_fn(points.len(), 3 * modes, |q, function| {
                if function / modes == side { values[(q, function % modes)] } else { 0.0 }
            })
        });
        let interpolation = &space * (of_modes * &space).partial_piv_lu().solve(of_velocity);
        let volume = TriangleRule::exact_for(3 * degree);
        Self {
            interpolation: interpolation.row_iter().map(|row| row.iter().copied().collect()).collect(),
            volume: basis(&volume.points, &volume.weights),
            edges: [0, 1, 2].map(|side| basis(&on_side(side), &element.edge_rule.weights)),
        }
    }

    /// The Cartesian modes of `R velocity`, by Piola's map.
    pub fn reconstruct(&self, map: &Map, velocity: &[Vector]) -> Vec<Vector> {
        let contravariant: Vec<f64> = velocity.iter().flat_map(|&value| map.pull(value)).collect();
        let apply = |row: &Vec<f64>| row.iter().zip(&contravariant).map(|(entry, value)| entry * value).sum();
        self.interpolation.chunks(2).map(|rows| map.push([apply(&rows[0]), apply(&rows[1])])).collect()
    }

    /// `(u . grad u, Rw) + <max(-u.n, 0) (u - u_outside), Rw>`. `across` has each neighbour's
    /// reconstruction and its side.
    pub fn add(&self, map: &Map, own: &[Vector], across: [(&[Vector], usize); 3], dual: &mut [Vector]) {
        let mut tested = vec![[0.0; 2]; own.len()];
        for sample in &self.volume {
            sample.test(map.determinant, sample.slope(own, map.pull(sample.value(own))), &mut tested);
        }
        for (side, (other, other_side)) in across.into_iter().enumerate() {
            let [from, to, _] = map.sub(side).corners;
            for (sample, opposite) in self.edges[side].iter().zip(self.edges[other_side].iter().rev()) {
                let value = sample.value(own);
                sample.test((-dot(value, normal(from, to))).max(0.0), minus(value, opposite.value(other)), &mut tested);
            }
        }
        // The transpose of `reconstruct`.
        let mut contravariant = vec![0.0; 2 * dual.len()];
        for (index, row) in self.interpolation.iter().enumerate() {
            let weight = dot(tested[index / 2], map.push([[1.0, 0.0], [0.0, 1.0]][index % 2]));
            contravariant.iter_mut().zip(row).for_each(|(sum, entry)| *sum += weight * entry);
        }
        for (index, weight) in contravariant.into_iter().enumerate() {
            add_scaled(&mut dual[index / 2], weight, map.inverse[index % 2]);
        }
    }
}

/// The Raviart-Thomas moments of scalar functions times each unit vector. `values(side, points)` gives
/// the functions at points of a sub-triangle.
fn moments(element: &Element, rule: &TriangleRule, values: impl Fn(usize, &[Reference]) -> Mat<f64>) -> Mat<f64> {
    let [inside, on_edge] =
        [&rule.points, &element.edge_points()].map(|points| [0, 1, 2].map(|side| values(side, points)));
    let (low, count) = (modal_basis(element.degree, &in_every_sub(&rule.points)).values, rule.points.len());
    let along = legendre(element.degree, &element.edge_rule.points);
    Mat::from_fn(element.moment_len(), 2 * inside[0].ncols(), |moment, column| {
        match moment.checked_sub(2 * element.inner_modes) {
            None if moment % 2 != column % 2 => 0.0,
            None => (0..3 * count)
                .map(|q| rule.weights[q % count] * low[(q, moment / 2)] * inside[q / count][(q % count, column / 2)])
                .sum(),
            Some(flux) => {
                let (side, mode) = (flux / element.edge_modes, flux % element.edge_modes);
                let at = |(q, weight): (usize, &f64)| weight * along[(q, mode)] * on_edge[side][(q, column / 2)];
                element.edge_rule.weights.iter().enumerate().map(at).sum::<f64>()
                    * normal(VERTICES[side], VERTICES[(side + 1) % 3])[column % 2]
            }
        }
    })
}
