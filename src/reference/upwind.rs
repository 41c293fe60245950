//! The default scheme's convection on triangles, `c(Rv; Rv, Rw)`, with R the Raviart-Thomas interpolant.

use super::samples::{AXES, Map, Sample, add_scaled};
use crate::element::{Element, Reference, Rule, vertex};
use crate::mesh::{Point, difference, dot};
use faer::Mat;
use faer::linalg::solvers::Solve;

pub struct UpwindTerm {
    /// Takes the contravariant velocity to the contravariant modes of degree N + 1 of its interpolant.
    /// Rows and columns interleave the components.
    interpolation: Vec<Vec<f64>>,
    volume: Vec<Sample>,
    sides: Vec<Vec<Sample>>,
}

impl UpwindTerm {
    pub fn new(element: &Element) -> Self {
        let Element { dimension, sides, degree, modes, inner_modes, .. } = *element;
        let basis =
            |points: &[Reference], weights: &[f64]| Sample::all(&element.modal_basis(degree + 1, points), weights);
        let on_side = |side: usize| element.in_sub(side, &element.side_rule.points);
        let rule = element.rule(2 * degree + 2);
        // The space is the vectors of degree N, and the position times the modes of degree N.
        let higher = element.modal_basis(degree + 1, &rule.points).values;
        let space = Mat::from_fn(dimension * higher.ncols(), element.moment_len(), |row, function| {
            match function.checked_sub(dimension * modes) {
                None => f64::from(row == function),
                Some(top) => {
                    let at = |q: usize| {
                        rule.weights[q]
                            * higher[(q, row / dimension)]
                            * rule.points[q][row % dimension]
                            * higher[(q, inner_modes + top)]
                    };
                    (0..rule.points.len()).map(at).sum()
                }
            }
        });
        let of_modes = moments(element, &rule, |side, points| {
            element.modal_basis(degree + 1, &element.in_sub(side, points)).values
        });
        let of_velocity = moments(element, &rule, |side, points| {
            let values = element.dual_basis(points).values;
            Mat::from_fn(points.len(), sides * modes, |q, function| {
                if function / modes == side { values[(q, function % modes)] } else { 0.0 }
            })
        });
        let interpolation = &space * (of_modes * &space).partial_piv_lu().solve(of_velocity);
        let volume = element.rule(3 * degree);
        Self {
            interpolation: interpolation.row_iter().map(|row| row.iter().copied().collect()).collect(),
            volume: basis(&volume.points, &volume.weights),
            sides: (0..sides).map(|side| basis(&on_side(side), &element.side_rule.weights)).collect(),
        }
    }

    /// The Cartesian modes of `R velocity`, by Piola's map.
    pub fn reconstruct(&self, map: &Map, velocity: &[Point]) -> Vec<Point> {
        let contravariant: Vec<f64> =
            velocity.iter().flat_map(|&value| map.pull(value).into_iter().take(map.dimension())).collect();
        let apply = |row: &Vec<f64>| row.iter().zip(&contravariant).map(|(entry, value)| entry * value).sum();
        self.interpolation
            .chunks(map.dimension())
            .map(|rows| map.push([0, 1, 2].map(|axis| rows.get(axis).map_or(0.0, apply))))
            .collect()
    }

    /// `(u . grad u, Rw) + <max(-u.n, 0) (u - u_outside), Rw>`. `across` has each neighbour's
    /// reconstruction and its side.
    pub fn add<'a>(
        &self,
        map: &Map,
        own: &[Point],
        across: impl Iterator<Item = (&'a [Point], usize)>,
        dual: &mut [Point],
    ) {
        let (dimension, mut tested) = (map.dimension(), vec![[0.0; 3]; own.len()]);
        for sample in &self.volume {
            sample.test(map.determinant, sample.slope(own, map.pull(sample.value(own))), &mut tested);
        }
        for (side, (other, other_side)) in across.enumerate() {
            let normal = map.side_normal(side);
            for (sample, opposite) in self.sides[side].iter().zip(self.sides[other_side].iter().rev()) {
                let value = sample.value(own);
                sample.test((-dot(value, normal)).max(0.0), difference(value, opposite.value(other)), &mut tested);
            }
        }
        // The transpose of `reconstruct`.
        let mut contravariant = vec![0.0; dimension * dual.len()];
        for (index, row) in self.interpolation.iter().enumerate() {
            let weight = dot(tested[index / dimension], map.push(AXES[index % dimension]));
            contravariant.iter_mut().zip(row).for_each(|(sum, entry)| *sum += weight * entry);
        }
        for (index, weight) in contravariant.into_iter().enumerate() {
            add_scaled(&mut dual[index / dimension], weight, map.inverse[index % dimension]);
        }
    }
}

/// The Raviart-Thomas moments of scalar functions times each unit vector. `values(side, points)` gives
/// the functions at points of a sub-cell.
fn moments(element: &Element, rule: &Rule, values: impl Fn(usize, &[Reference]) -> Mat<f64>) -> Mat<f64> {
    let Element { dimension, sides, degree, side_modes, ref side_rule, .. } = *element;
    let [inside, on_side] =
        [rule, side_rule].map(|rule| (0..sides).map(|side| values(side, &rule.points)).collect::<Vec<_>>());
    let (low, count) = (element.modal_basis(degree, &element.in_every_sub(&rule.points)).values, rule.points.len());
    let (along, reference) = (element.side_values(degree), Map::new((0..sides).map(vertex).collect()));
    Mat::from_fn(element.moment_len(), dimension * inside[0].ncols(), |moment, column| {
        let (function, axis) = (column / dimension, column % dimension);
        match moment.checked_sub(dimension * element.inner_modes) {
            None if moment % dimension != axis => 0.0,
            None => (0..sides * count)
                .map(|q| {
                    rule.weights[q % count] * low[(q, moment / dimension)] * inside[q / count][(q % count, function)]
                })
                .sum(),
            Some(flux) => {
                let (side, mode) = (flux / side_modes, flux % side_modes);
                let at = |(q, weight): (usize, &f64)| weight * along[(q, mode)] * on_side[side][(q, function)];
                side_rule.weights.iter().enumerate().map(at).sum::<f64>() * reference.side_normal(side)[axis]
            }
        }
    })
}
