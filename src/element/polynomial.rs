//! Polynomials of one variable: Jacobi recurrences with derivatives, and Lagrange weights.

use super::LineRule;
use crate::simd::Lane;
use std::ops::{Add, Mul};

/// A value with its derivatives along xi and eta: at one point, or at a [`Lane`] of them.
#[derive(Clone, Copy)]
pub struct Jet<T = Lane>(pub [T; 3]);

pub trait Scalar: Copy + Add<Output = Self> + Mul<Output = Self> + Mul<f64, Output = Self> {
    const ONE: Self;
}

impl Scalar for f64 {
    const ONE: Self = 1.0;
}

impl Scalar for Lane {
    const ONE: Self = Lane::ONE;
}

impl<T: Scalar> Jet<T> {
    /// `value` as a linear function with these slopes.
    pub fn linear(value: T, [d_xi, d_eta]: [f64; 2]) -> Self {
        Self([value, T::ONE * d_xi, T::ONE * d_eta])
    }

    pub fn constant(value: f64) -> Self {
        Self::linear(T::ONE * value, [0.0; 2])
    }
}

impl<T: Scalar> Add for Jet<T> {
    type Output = Self;
    #[inline(always)]
    fn add(self, Self(b): Self) -> Self {
        Self([self.0[0] + b[0], self.0[1] + b[1], self.0[2] + b[2]])
    }
}

impl<T: Scalar> Mul for Jet<T> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, Self(b): Self) -> Self {
        let a = self.0;
        Self([a[0] * b[0], a[0] * b[1] + a[1] * b[0], a[0] * b[2] + a[2] * b[0]])
    }
}

impl<T: Scalar> Mul<f64> for Jet<T> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        Self([self.0[0] * factor, self.0[1] * factor, self.0[2] * factor])
    }
}

/// `scale^n P_n(x / scale)` for n = 0, 1, ..., with P_n the Jacobi polynomial of weight
/// `(1 - x)^alpha (1 + x)^beta`. The scaling keeps collapsed coordinates regular at their vertex.
pub fn jacobi<T: Scalar>(alpha: usize, beta: usize, x: Jet<T>, scale: Jet<T>) -> impl Iterator<Item = Jet<T>> {
    let (a, b) = (alpha as f64, beta as f64);
    (0..).scan((Jet::constant(0.0), Jet::constant(1.0)), move |(before, current), n| {
        let (n, value) = (f64::from(n), *current);
        let s = 2.0 * n + a + b;
        *current = if n == 0.0 {
            x * (0.5 * (s + 2.0)) + scale * (0.5 * (a - b))
        } else {
            let linear = (x * (s * (s + 2.0)) + scale * (a * a - b * b)) * (s + 1.0);
            (linear * value + scale * scale * *before * (-2.0 * (n + a) * (n + b) * (s + 2.0)))
                * (0.5 / ((n + 1.0) * (n + a + b + 1.0) * s))
        };
        *before = value;
        Some(value)
    })
}

/// The value at `x` of each Lagrange polynomial through `nodes`.
pub fn interpolation_weights(nodes: &[f64], x: f64) -> impl Iterator<Item = f64> + Clone {
    nodes.iter().enumerate().map(move |(own, &node)| {
        let others = nodes.iter().enumerate().filter(|&(index, _)| index != own);
        others.map(|(_, &other)| (x - other) / (node - other)).product()
    })
}

/// The integral from `from` to `to` of each Lagrange polynomial through `nodes`.
pub fn integration_weights(nodes: &[f64], from: f64, to: f64) -> Vec<f64> {
    let rule = LineRule::exact_for(nodes.len());
    let mut integrals = vec![0.0; nodes.len()];
    for (point, weight) in rule.points.iter().zip(&rule.weights) {
        let values = interpolation_weights(nodes, from + (to - from) * point);
        for (integral, value) in integrals.iter_mut().zip(values) {
            *integral += (to - from) * weight * value;
        }
    }
    integrals
}
