//! A stack machine over plain numbers, dual numbers or intervals.

use super::Lookup;
use super::operation::{Binary, Function};
use std::sync::Arc;

/// The most operands that may wait at once.
pub const MAX_STACK: usize = 512;
/// Enough for nearly every formula, and much cheaper to clear.
const SMALL_STACK: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Variable {
    Axis(usize),
    Time,
    /// These two are of the flow's own state, and only a material's law may use them.
    ShearRate,
    Scalar(usize),
}

#[derive(Clone, Debug)]
pub enum Instruction {
    Number(f64),
    Variable(Variable),
    Negate,
    Call(&'static Function),
    Lookup(Arc<Lookup>),
    Binary(Binary),
    /// `if(c, a, b)`. Both branches are computed; the one not taken may be infinite or not a number.
    Select,
}

impl Instruction {
    pub fn operands(&self) -> usize {
        match self {
            Self::Number(_) | Self::Variable(_) => 0,
            Self::Negate | Self::Call(_) | Self::Lookup(_) => 1,
            Self::Binary(_) => 2,
            Self::Select => 3,
        }
    }
}

/// Instructions in postfix order that leave exactly one value.
#[derive(Clone, Debug)]
pub struct Program {
    instructions: Box<[Instruction]>,
    stack_size: usize,
}

impl Program {
    pub fn new(instructions: Vec<Instruction>) -> Program {
        let (mut height, mut stack_size) = (0, 0);
        for instruction in &instructions {
            height = height + 1 - instruction.operands();
            stack_size = stack_size.max(height);
        }
        Program { instructions: instructions.into(), stack_size }
    }

    pub fn instructions(&self) -> &[Instruction] {
        &self.instructions
    }

    pub fn stack_size(&self) -> usize {
        self.stack_size
    }

    #[inline]
    pub fn run<S: Scalar>(&self, variables: impl Fn(Variable) -> S) -> S {
        match *self.instructions {
            [Instruction::Number(value)] => value.into(),
            _ if self.stack_size <= SMALL_STACK => self.run_with::<S, SMALL_STACK>(variables),
            _ => self.run_with::<S, MAX_STACK>(variables),
        }
    }

    /// The top of the stack is kept apart, where it can stay in a register.
    fn run_with<S: Scalar, const SIZE: usize>(&self, variables: impl Fn(Variable) -> S) -> S {
        let mut top = S::from(0.0);
        let mut below = [top; SIZE];
        let mut height = 0;
        for instruction in &self.instructions {
            top = match *instruction {
                Instruction::Number(value) => {
                    below[height] = top;
                    height += 1;
                    value.into()
                }
                Instruction::Variable(variable) => {
                    below[height] = top;
                    height += 1;
                    variables(variable)
                }
                Instruction::Negate => top.combine(Binary::Multiply, S::from(-1.0)),
                Instruction::Call(function) => top.apply(function),
                Instruction::Lookup(ref table) => top.look_up(table),
                Instruction::Binary(operator) => {
                    height -= 1;
                    below[height].combine(operator, top)
                }
                Instruction::Select => {
                    height -= 2;
                    below[height].select(below[height + 1], top)
                }
            };
        }
        top
    }
}

pub trait Scalar: Copy + From<f64> {
    fn select(self, if_true: Self, otherwise: Self) -> Self;
    fn apply(self, function: &Function) -> Self;
    fn look_up(self, table: &Lookup) -> Self;
    fn combine(self, operator: Binary, other: Self) -> Self;
}

impl Scalar for f64 {
    fn select(self, if_true: f64, otherwise: f64) -> f64 {
        if self != 0.0 { if_true } else { otherwise }
    }

    fn apply(self, function: &Function) -> f64 {
        (function.value)(self)
    }

    fn look_up(self, table: &Lookup) -> f64 {
        table.at(self)[0]
    }

    #[inline]
    fn combine(self, operator: Binary, other: f64) -> f64 {
        operator.value(self, other)
    }
}

/// Several at once, which share the cost of reading the instructions.
#[derive(Clone, Copy)]
pub struct Many<S, const N: usize>(pub [S; N]);

impl<S: Scalar, const N: usize> From<f64> for Many<S, N> {
    fn from(value: f64) -> Self {
        Self([value.into(); N])
    }
}

impl<S: Scalar, const N: usize> Scalar for Many<S, N> {
    fn select(self, if_true: Self, otherwise: Self) -> Self {
        Self(std::array::from_fn(|index| self.0[index].select(if_true.0[index], otherwise.0[index])))
    }

    fn apply(self, function: &Function) -> Self {
        Self(self.0.map(|one| one.apply(function)))
    }

    fn look_up(self, table: &Lookup) -> Self {
        Self(self.0.map(|one| one.look_up(table)))
    }

    #[inline]
    fn combine(mut self, operator: Binary, other: Self) -> Self {
        self.0.iter_mut().zip(other.0).for_each(|(own, other)| *own = own.combine(operator, other));
        self
    }
}

/// A value and its derivative along one variable.
#[derive(Clone, Copy)]
pub struct Dual {
    pub value: f64,
    pub rate: f64,
}

impl Dual {
    /// The chain rule. What stands still contributes nothing even at an infinite slope, as in `sqrt(x)` at 0.
    fn rate_through(self, slope: f64) -> f64 {
        if self.rate == 0.0 { 0.0 } else { slope * self.rate }
    }
}

impl From<f64> for Dual {
    fn from(value: f64) -> Dual {
        Dual { value, rate: 0.0 }
    }
}

impl Scalar for Dual {
    fn select(self, if_true: Dual, otherwise: Dual) -> Dual {
        if self.value != 0.0 { if_true } else { otherwise }
    }

    fn apply(self, function: &Function) -> Dual {
        Dual { value: (function.value)(self.value), rate: self.rate_through((function.slope)(self.value)) }
    }

    fn look_up(self, table: &Lookup) -> Dual {
        let [value, slope] = table.at(self.value);
        Dual { value, rate: self.rate_through(slope) }
    }

    fn combine(self, operator: Binary, other: Dual) -> Dual {
        let [by_self, by_other] = operator.slopes(self.value, other.value);
        let rate = self.rate_through(by_self) + other.rate_through(by_other);
        Dual { value: operator.value(self.value, other.value), rate }
    }
}
