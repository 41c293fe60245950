//! The functions and operators of the language, with their derivatives.

use std::f64::consts::{FRAC_2_SQRT_PI, LN_2, LN_10};

/// A function of one argument.
#[derive(Debug)]
pub struct Function {
    pub name: &'static str,
    pub value: fn(f64) -> f64,
    pub slope: fn(f64) -> f64,
}

const fn function(name: &'static str, value: fn(f64) -> f64, slope: fn(f64) -> f64) -> Function {
    Function { name, value, slope }
}

pub static FUNCTIONS: [Function; 26] = [
    function("sin", f64::sin, f64::cos),
    function("cos", f64::cos, |a| -a.sin()),
    function("tan", f64::tan, |a| a.cos().powi(-2)),
    function("asin", f64::asin, |a| (1.0 - a * a).sqrt().recip()),
    function("acos", f64::acos, |a| -(1.0 - a * a).sqrt().recip()),
    function("atan", f64::atan, |a| (1.0 + a * a).recip()),
    function("sinh", f64::sinh, f64::cosh),
    function("cosh", f64::cosh, f64::sinh),
    function("tanh", f64::tanh, |a| a.cosh().powi(-2)),
    function("asinh", f64::asinh, |a| a.hypot(1.0).recip()),
    function("acosh", f64::acosh, |a| (a * a - 1.0).sqrt().recip()),
    function("atanh", f64::atanh, |a| (1.0 - a * a).recip()),
    function("exp", f64::exp, f64::exp),
    function("log", f64::ln, f64::recip),
    function("ln", f64::ln, f64::recip),
    function("log2", f64::log2, |a| (a * LN_2).recip()),
    function("log10", f64::log10, |a| (a * LN_10).recip()),
    function("sqrt", f64::sqrt, |a| 0.5 / a.sqrt()),
    function("cbrt", f64::cbrt, |a| a.cbrt().powi(-2) / 3.0),
    function("abs", f64::abs, sign),
    function("sign", sign, |_| 0.0),
    function("floor", f64::floor, |_| 0.0),
    function("ceil", f64::ceil, |_| 0.0),
    function("round", f64::round, |_| 0.0),
    function("erf", libm::erf, |a| FRAC_2_SQRT_PI * (-a * a).exp()),
    function("erfc", libm::erfc, |a| -FRAC_2_SQRT_PI * (-a * a).exp()),
];

fn sign(a: f64) -> f64 {
    if a == 0.0 { 0.0 } else { a.signum() }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Min,
    Max,
    Atan2,
    Hypot,
    Modulo,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    Unequal,
    And,
    Or,
}

pub const BINARY_FUNCTIONS: [(&str, Binary); 6] = [
    ("pow", Binary::Power),
    ("min", Binary::Min),
    ("max", Binary::Max),
    ("atan2", Binary::Atan2),
    ("hypot", Binary::Hypot),
    ("mod", Binary::Modulo),
];

impl Binary {
    #[inline]
    pub fn value(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Power if b == 2.0 => a * a,
            Self::Power if b.abs() <= 8.0 && f64::from(b as i32) == b => a.powi(b as i32),
            Self::Power => a.powf(b),
            // `f64::min` would hide a value that is not a number.
            Self::Min | Self::Max if a.is_nan() || b.is_nan() => f64::NAN,
            Self::Min => a.min(b),
            Self::Max => a.max(b),
            Self::Atan2 => a.atan2(b),
            Self::Hypot => a.hypot(b),
            Self::Modulo => a - b * (a / b).floor(),
            Self::Less => (a < b).into(),
            Self::LessOrEqual => (a <= b).into(),
            Self::Greater => (a > b).into(),
            Self::GreaterOrEqual => (a >= b).into(),
            Self::Equal => (a == b).into(),
            Self::Unequal => (a != b).into(),
            Self::And => (a != 0.0 && b != 0.0).into(),
            Self::Or => (a != 0.0 || b != 0.0).into(),
        }
    }

    /// The partial derivatives by `a` and by `b`.
    pub fn slopes(self, a: f64, b: f64) -> [f64; 2] {
        match self {
            Self::Add => [1.0, 1.0],
            Self::Subtract => [1.0, -1.0],
            Self::Multiply => [b, a],
            Self::Divide => [1.0 / b, -a / b / b],
            Self::Power => [
                if b == 0.0 { 0.0 } else { b * self.value(a, b - 1.0) },
                if a == 0.0 { 0.0 } else { self.value(a, b) * a.ln() },
            ],
            Self::Min => [(a <= b).into(), (a > b).into()],
            Self::Max => [(a >= b).into(), (a < b).into()],
            Self::Atan2 => [b, -a].map(|part| part / (a * a + b * b)),
            Self::Hypot => [a, b].map(|part| part / a.hypot(b)),
            Self::Modulo => [1.0, -(a / b).floor()],
            Self::Less | Self::LessOrEqual | Self::Greater | Self::GreaterOrEqual => [0.0; 2],
            Self::Equal | Self::Unequal | Self::And | Self::Or => [0.0; 2],
        }
    }
}
