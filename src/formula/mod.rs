//! Formulas of `x`, `y`, `z`, `t` and the state of the flow, compiled to flat programs that evaluate without allocating.

mod interval;
mod lookup;
mod operation;
mod parser;
mod program;
#[cfg(test)]
mod tests;
mod token;

pub use lookup::Lookup;
pub use program::Variable;

use crate::error::{Error, Result};
use interval::Interval;
use operation::Binary;
use program::{Dual, Instruction, Many, Program, Scalar};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub const SHEAR_RATE: &str = "shear_rate";

/// What formulas may use by name.
#[derive(Clone, Default)]
pub struct Constants {
    pub formulas: BTreeMap<String, Formula>,
    pub tables: BTreeMap<String, Arc<Lookup>>,
    pub scalars: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct Formula {
    program: Program,
    origin: String,
}

impl Formula {
    pub fn constant(value: f64) -> Formula {
        Formula { program: Program::new(vec![Instruction::Number(value)]), origin: value.to_string() }
    }

    /// Compiles `text`. Messages, now and at evaluation, start with `origin`.
    pub fn parse(text: &str, constants: &Constants, origin: &str) -> Result<Formula> {
        match parser::compile(text, constants) {
            Ok(program) => Ok(Formula { program, origin: origin.into() }),
            Err(cause) => Err(Error::Input(format!("{origin}: in \"{}\": {cause}", crate::text::excerpt(text)))),
        }
    }

    pub fn with_origin(self, origin: String) -> Formula {
        Formula { origin, ..self }
    }

    pub fn divided_by(self, divisor: f64) -> Formula {
        if divisor == 1.0 { self } else { self.followed_by(Binary::Divide, divisor) }
    }

    /// With numbers in place of the shear rate and the scalars.
    pub fn frozen(&self, state: impl Fn(Variable) -> f64) -> Formula {
        let freeze = |step: &Instruction| match *step {
            Instruction::Variable(variable @ (Variable::ShearRate | Variable::Scalar(_))) => {
                Instruction::Number(state(variable))
            }
            _ => step.clone(),
        };
        Formula {
            program: Program::new(self.program.instructions().iter().map(freeze).collect()),
            origin: self.origin.clone(),
        }
    }

    pub fn minus(self, level: f64) -> Formula {
        if level == 0.0 { self } else { self.followed_by(Binary::Subtract, level) }
    }

    fn followed_by(self, operator: Binary, operand: f64) -> Formula {
        let tail = [Instruction::Number(operand), Instruction::Binary(operator)];
        let instructions = match self.as_constant() {
            Some(value) => vec![Instruction::Number(operator.value(value, operand))],
            None => [self.program.instructions(), &tail].concat(),
        };
        Formula { program: Program::new(instructions), ..self }
    }

    fn run<S: Scalar>(&self, point: [f64; 3], time: S) -> S {
        self.program.run(|variable| match variable {
            Variable::Axis(axis) => point[axis].into(),
            Variable::Time => time,
            Variable::ShearRate | Variable::Scalar(_) => f64::NAN.into(),
        })
    }

    pub fn eval(&self, point: [f64; 3], t: f64) -> f64 {
        self.run(point, t)
    }

    /// At several points at once, with any variables.
    pub fn values<const N: usize>(&self, variables: impl Fn(Variable) -> [f64; N]) -> [f64; N] {
        self.program.run(|variable| Many(variables(variable))).0
    }

    /// The exact derivatives of those along one variable.
    pub fn slopes<const N: usize>(&self, along: Variable, variables: impl Fn(Variable) -> [f64; N]) -> [f64; N] {
        let dual = |variable| Many(variables(variable).map(|value| Dual { value, rate: f64::from(variable == along) }));
        self.program.run(dual).0.map(|dual| dual.rate)
    }

    /// The value, or an error that names the origin, the point and the time.
    pub fn eval_finite(&self, point: [f64; 3], t: f64) -> Result<f64> {
        let value = self.eval(point, t);
        if value.is_finite() {
            return Ok(value);
        }
        let ([x, y, z], depth) = (point, self.depends_on_depth());
        let z = if depth || z != 0.0 { format!(", z = {z}") } else { String::new() };
        Err(Error::Input(format!("{} is not finite ({value}) at x = {x}, y = {y}{z}, t = {t}", self.origin)))
    }

    /// The exact derivative in time.
    pub fn rate(&self, point: [f64; 3], t: f64) -> f64 {
        self.run(point, Dual { value: t, rate: 1.0 }).rate
    }

    /// Bounds on its values at a point between two times. They may be far too wide, or infinite.
    pub fn bounds(&self, point: [f64; 3], [low, high]: [f64; 2]) -> [f64; 2] {
        let Interval { low, high } = self.run(point, Interval { low, high });
        [low, high]
    }

    fn variables(&self) -> impl Iterator<Item = Variable> {
        let variable =
            |step: &Instruction| if let Instruction::Variable(variable) = step { Some(*variable) } else { None };
        self.program.instructions().iter().filter_map(variable)
    }

    pub fn depends_on(&self, variable: Variable) -> bool {
        self.variables().any(|own| own == variable)
    }

    pub fn depends_on_time(&self) -> bool {
        self.depends_on(Variable::Time)
    }

    pub fn depends_on_position(&self) -> bool {
        self.variables().any(|variable| matches!(variable, Variable::Axis(_)))
    }

    /// Whether it uses z.
    pub fn depends_on_depth(&self) -> bool {
        self.depends_on(Variable::Axis(2))
    }

    pub fn depends_on_state(&self) -> bool {
        self.variables().any(|variable| matches!(variable, Variable::ShearRate | Variable::Scalar(_)))
    }

    /// Those that it uses.
    pub fn scalars(&self) -> BTreeSet<usize> {
        self.variables()
            .filter_map(|variable| if let Variable::Scalar(index) = variable { Some(index) } else { None })
            .collect()
    }

    /// Whether it calls this table with plain `t`.
    pub fn reads_at_time(&self, table: &Arc<Lookup>) -> bool {
        let is_call = |pair: &[Instruction]| match pair {
            [Instruction::Variable(Variable::Time), Instruction::Lookup(called)] => Arc::ptr_eq(called, table),
            _ => false,
        };
        self.program.instructions().windows(2).any(is_call)
    }

    pub fn as_constant(&self) -> Option<f64> {
        match self.program.instructions() {
            [Instruction::Number(value)] => Some(*value),
            _ => None,
        }
    }

    /// Where the formula was written, such as `case.toml:12: initial.velocity[0]`.
    pub fn origin(&self) -> &str {
        &self.origin
    }
}

/// The names that `text` uses other than as functions; none if it is not made of valid tokens.
pub fn names_in(text: &str) -> Vec<&str> {
    names(text, false)
}

/// The functions and tables that `text` calls.
pub fn calls_in(text: &str) -> Vec<&str> {
    names(text, true)
}

fn names(text: &str, called: bool) -> Vec<&str> {
    let tokens = token::split(text).unwrap_or_default();
    let names = tokens.windows(2).filter_map(|pair| match (pair[0].kind, pair[1].kind) {
        (token::Kind::Name(name), next) if called == (next == token::Kind::Symbol("(")) => Some(name),
        _ => None,
    });
    names.collect()
}

/// Whether a constant may be called `name`.
pub fn is_free_name(name: &str) -> bool {
    names_in(name) == [name] && parser::built_in(name).is_none()
}

pub fn is_function(name: &str) -> bool {
    parser::function(name).is_some()
}
