//! Interval arithmetic: bounds on a formula while its time runs through a range. Rounding is ignored.

use super::Lookup;
use super::operation::{Binary, Function};
use super::program::Scalar;
use std::f64::consts::FRAC_PI_2;

#[derive(Clone, Copy)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl From<f64> for Interval {
    fn from(value: f64) -> Self {
        Self { low: value, high: value }
    }
}

impl Interval {
    const EMPTY: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY };
    const ANY: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    /// What is not a number may be anything.
    fn with(self, value: f64) -> Self {
        if value.is_nan() { Self::ANY } else { Self { low: self.low.min(value), high: self.high.max(value) } }
    }

    fn is_point(self) -> bool {
        self.low == self.high
    }

    fn holds(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    /// The ends, and zero from either side if it is between them. Operators have their extremes at these.
    fn turning_points(self) -> impl Iterator<Item = f64> {
        let count = match () {
            () if self.is_point() => 1,
            () if self.holds(0.0) => 4,
            () => 2,
        };
        [self.low, self.high, 0.0, -0.0].into_iter().take(count)
    }
}

impl Scalar for Interval {
    fn select(self, if_true: Self, otherwise: Self) -> Self {
        match (self.holds(0.0), self.is_point()) {
            (false, _) => if_true,
            (true, true) => otherwise,
            (true, false) => if_true.with(otherwise.low).with(otherwise.high),
        }
    }

    /// Every function is monotonic between multiples of a right angle, and those that turn away from zero repeat.
    fn apply(self, function: &Function) -> Self {
        let first = (self.low / FRAC_PI_2).ceil();
        let angles = (0..4).map(|turn| (first + f64::from(turn)) * FRAC_PI_2).take_while(|&angle| angle < self.high);
        let bounds = self.turning_points().chain(angles).map(function.value).fold(Self::EMPTY, Self::with);
        let is_pole = |value: f64| function.name == "tan" && value.abs() > f64::EPSILON.sqrt().recip();
        if is_pole(bounds.low) || is_pole(bounds.high) { Self::ANY } else { bounds }
    }

    fn look_up(self, table: &Lookup) -> Self {
        let [low, high] = table.bounds([self.low, self.high]);
        Self { low, high }
    }

    #[inline]
    fn combine(self, operator: Binary, other: Self) -> Self {
        if self.is_point() && other.is_point() {
            return operator.value(self.low, other.low).into();
        }
        let extremes = |value: &dyn Fn(f64, f64) -> f64| {
            let pairs = self.turning_points().flat_map(|a| other.turning_points().map(move |b| (a, b)));
            pairs.fold(Self::EMPTY, |bounds, (a, b)| bounds.with(value(a, b)))
        };
        match operator {
            Binary::Add => Self::from(self.low + other.low).with(self.high + other.high),
            Binary::Subtract => Self::from(self.low - other.high).with(self.high - other.low),
            // Zero times an unbounded number is zero.
            Binary::Multiply => extremes(&|a, b| if a == 0.0 || b == 0.0 { 0.0 } else { a * b }),
            Binary::Equal | Binary::Unequal if self.low <= other.high && other.low <= self.high => {
                Self { low: 0.0, high: 1.0 }
            }
            Binary::Modulo if !extremes(&|a, b| (a / b).floor()).is_point() => other.with(0.0),
            _ => extremes(&|a, b| operator.value(a, b)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::operation::{BINARY_FUNCTIONS, FUNCTIONS};
    use super::super::{Constants, Formula, Lookup};
    use std::sync::Arc;

    #[test]
    fn bounds_hold_every_value_and_are_tight_where_time_appears_once() {
        let rows = || vec![[-1.0, 0.5], [0.0, 3.0], [0.5, -2.0], [2.0, 0.5]];
        let tables = [("once", false), ("again", true)];
        let tables = tables.map(|(name, periodic)| (name.into(), Arc::new(Lookup::new(rows(), periodic)))).into();
        let (constants, mut random) = (Constants { tables, ..Constants::default() }, fastrand::Rng::with_seed(1));
        let unary = FUNCTIONS.iter().map(|function| function.name).chain(["once", "again"]);
        let mut texts: Vec<String> = unary.map(|name| format!("{name}(t)")).collect();
        for [a, b] in [["t", "x"], ["x", "t"], ["t", "2"], ["floor(t)", "1"], ["t", "cos(t)"]] {
            texts.extend(BINARY_FUNCTIONS.map(|(name, _)| format!("{name}({a}, {b})")));
            texts.extend(["+", "-", "*", "/", "<", ">=", "==", "!=", "and", "or"].map(|op| format!("{a} {op} {b}")));
            texts.push(format!("if({a} > {b}, {a}, -{b})"));
        }
        for text in texts {
            let formula = Formula::parse(&text, &constants, "test").unwrap();
            for _ in 0..100 {
                let [x, from, length] = [(); 3].map(|()| 8.0 * random.f64() - 4.0);
                let (point, length) = ([x, 0.0, 0.0], length * length);
                let [low, high] = formula.bounds(point, [from, from + length]);
                let values = (0..100).map(|step| formula.eval(point, from + length * f64::from(step) / 100.0));
                for value in values.filter(|value| value.is_finite()) {
                    assert!(low - 1e-12 <= value && value <= high + 1e-12, "{text} at {x} from {from}: {value}");
                }
            }
        }
        let pulse = Formula::parse("x*exp(-(t - 5)^2)", &constants, "test").unwrap();
        assert_eq!(pulse.bounds([2.0, 0.0, 0.0], [4.0, 5.5]), [2.0 * (-1.0_f64).exp(), 2.0]);
    }
}
