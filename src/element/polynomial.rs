//! Polynomials of one variable: Jacobi recurrences with derivatives, and Lagrange weights.

use super::LineRule;
use crate::simd::Lane;
use std::ops::{Add, Mul};

/// A value with its derivatives along the reference coordinates: at one point, or at a [`Lane`] of them.
#[derive(Clone, Copy)]
pub struct Jet<T, const D: usize> {
    pub value: T,
    pub slopes: [T; D],
}

pub trait Scalar: Copy + Add<Output = Self> + Mul<Output = Self> + Mul<f64, Output = Self> {
    const ONE: Self;
}

impl Scalar for f64 {
    const ONE: Self = 1.0;
}

impl Scalar for Lane {
    const ONE: Self = Lane::ONE;
}

impl<T: Scalar, const D: usize> Jet<T, D> {
    pub fn coordinate(axis: usize, value: T) -> Self {
        Self { value, slopes: std::array::from_fn(|other| T::ONE * f64::from(other == axis)) }
    }

    pub fn constant(value: f64) -> Self {
        Self { value: T::ONE * value, slopes: [T::ONE * 0.0; D] }
    }

    /// With `slope(own, axis)` for each of its slopes.
    #[inline(always)]
    fn with(mut self, value: T, slope: impl Fn(T, usize) -> T) -> Self {
        for (axis, own) in self.slopes.iter_mut().enumerate() {
            *own = slope(*own, axis);
        }
        Self { value, ..self }
    }
}

impl<T: Scalar, const D: usize> Add for Jet<T, D> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        self.with(self.value + other.value, |own, axis| own + other.slopes[axis])
    }
}

impl<T: Scalar, const D: usize> Mul for Jet<T, D> {
    type Output = Self;
    #[inline(always)]
    #[expect(clippy::suspicious_arithmetic_impl, reason = "the product rule")]
    fn mul(self, other: Self) -> Self {
        self.with(self.value * other.value, |own, axis| self.value * other.slopes[axis] + own * other.value)
    }
}

impl<T: Scalar, const D: usize> Mul<f64> for Jet<T, D> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        self.with(self.value * factor, |own, _| own * factor)
    }
}

/// `scale^n P_n(x / scale)` for n = 0, 1, ..., with P_n the Jacobi polynomial of weight
/// `(1 - x)^alpha (1 + x)^beta`. The scaling keeps collapsed coordinates regular at their vertex.
pub fn jacobi<T: Scalar, const D: usize>(
    alpha: usize,
    beta: usize,
    x: Jet<T, D>,
    scale: Jet<T, D>,
) -> impl Iterator<Item = Jet<T, D>> {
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
