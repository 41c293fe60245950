//! Quadrature rules on the unit interval and on reference simplices.

use super::polynomial::{Jet, jacobi};
use super::{Reference, factorial};
use std::f64::consts::PI;

#[derive(Clone)]
pub struct LineRule {
    pub points: Vec<f64>,
    pub weights: Vec<f64>,
}

impl LineRule {
    pub fn exact_for(degree: usize) -> Self {
        Self::gauss_jacobi(degree / 2 + 1, 0)
    }

    /// Gauss points on [0, 1] for the weight `(1 - s)^alpha`, by Newton's method with deflation.
    pub fn gauss_jacobi(count: usize, alpha: usize) -> Self {
        let polynomial = |x: f64| {
            let Jet { value, slopes: [slope] } = jacobi(alpha, 0, Jet::coordinate(0, x), Jet::constant(1.0))
                .nth(count)
                .expect("the recurrence is endless");
            (value, slope)
        };
        let mut roots: Vec<f64> = Vec::with_capacity(count);
        for k in 0..count {
            let chebyshev = -(PI * (2 * k + 1) as f64 / (2 * count) as f64).cos();
            let mut x = roots.last().map_or(chebyshev, |last| 0.5 * (last + chebyshev));
            for _ in 0..100 {
                let (value, slope) = polynomial(x);
                let found: f64 = roots.iter().map(|root| 1.0 / (x - root)).sum();
                let step = value / (slope - value * found);
                x -= step;
                if step.abs() < 1e-14 {
                    break;
                }
            }
            roots.push(x);
        }
        let weights = roots.iter().map(|&x| 1.0 / ((1.0 - x * x) * polynomial(x).1.powi(2))).collect();
        Self { points: roots.iter().map(|x| 0.5 * (x + 1.0)).collect(), weights }
    }
}

#[derive(Clone)]
pub struct Rule {
    /// It is exact up to this.
    pub degree: usize,
    pub points: Vec<Reference>,
    pub weights: Vec<f64>,
}

impl Rule {
    /// The weights sum to the reference cell's volume.
    pub fn exact_for(dimension: usize, degree: usize) -> Self {
        Self::listed(dimension, degree).filter(|_| dimension == 3).unwrap_or_else(|| Self::product(dimension, degree))
    }

    /// On a side of a cell of this dimension. The weights sum to 1.
    pub fn on_side(dimension: usize, degree: usize) -> Self {
        let mut rule = Self::listed(dimension - 1, degree).unwrap_or_else(|| Self::product(dimension - 1, degree));
        rule.weights.iter_mut().for_each(|weight| *weight *= factorial(dimension - 1));
        rule
    }

    /// On a tetrahedron these have less than half the points of a product.
    fn listed(dimension: usize, degree: usize) -> Option<Self> {
        let numbers = |line: &str| -> Vec<f64> {
            line.split(' ').map(|word| word.parse().expect("the list is numbers")).collect()
        };
        let mut sections =
            include_str!("rules.txt").split("\nrule ").skip(1).filter_map(|section| section.split_once('\n'));
        let (_, rows) = sections.find(|(heading, _)| matches!(numbers(heading)[..], [own, most] if own == dimension as f64 && most >= degree as f64))?;
        let node = |row: Vec<f64>| {
            (
                std::array::from_fn(|axis| if axis < dimension { row[axis] } else { 0.0 }),
                row[dimension] / factorial(dimension),
            )
        };
        let (points, weights) = rows.lines().map(numbers).map(node).unzip();
        Some(Self { degree, points, weights })
    }

    /// Of Gauss rules in collapsed coordinates.
    fn product(dimension: usize, degree: usize) -> Self {
        let mut nodes = vec![([0.0; 3], 1.0)];
        for axis in 0..dimension {
            let upward = LineRule::gauss_jacobi(degree / 2 + 1, axis);
            let layer = |(&height, &share): (&f64, &f64)| {
                nodes.iter().map(move |&(below, weight): &(Reference, f64)| {
                    let mut point = below.map(|coordinate| coordinate * (1.0 - height));
                    point[axis] = height;
                    (point, weight * share)
                })
            };
            nodes = upward.points.iter().zip(&upward.weights).flat_map(layer).collect();
        }
        let (points, weights) = nodes.into_iter().unzip();
        Self { degree, points, weights }
    }
}
