//! Gauss rules on the unit interval and the reference triangle.

use super::Reference;
use super::polynomial::{Jet, jacobi};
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
            let Jet([value, slope, _]) =
                jacobi(alpha, 0, Jet([x, 1.0, 0.0]), Jet::constant(1.0)).nth(count).expect("the recurrence is endless");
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

/// A product of Gauss rules in collapsed coordinates. The weights sum to 1/2.
#[derive(Clone)]
pub struct TriangleRule {
    pub points: Vec<Reference>,
    pub weights: Vec<f64>,
}

impl TriangleRule {
    pub fn exact_for(degree: usize) -> Self {
        let (along, upward) = (LineRule::exact_for(degree), LineRule::gauss_jacobi(degree / 2 + 1, 1));
        let mut rule = Self { points: Vec::new(), weights: Vec::new() };
        for (&eta, eta_weight) in upward.points.iter().zip(&upward.weights) {
            rule.points.extend(along.points.iter().map(|s| [s * (1.0 - eta), eta]));
            rule.weights.extend(along.weights.iter().map(|weight| weight * eta_weight));
        }
        rule
    }
}
