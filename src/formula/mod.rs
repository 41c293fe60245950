//! Formulas of `x`, `y`, `z` and `t`, compiled to flat programs that evaluate without allocating.

mod interval;
mod lookup;
mod operation;
mod parser;
mod program;
#[cfg(test)]
mod tests;
mod token;

pub use lookup::Lookup;

use crate::error::{Error, Result};
use interval::Interval;
use operation::Binary;
use program::{Dual, Instruction, Program};
use std::collections::BTreeMap;
use std::sync::Arc;

/// What formulas may use by name.
#[derive(Clone, Default)]
pub struct Constants {
    pub formulas: BTreeMap<String, Formula>,
    pub tables: BTreeMap<String, Arc<Lookup>>,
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
        self.followed_by(Binary::Divide, divisor)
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

    pub fn eval(&self, [x, y, z]: [f64; 3], t: f64) -> f64 {
        self.program.run([x, y, t, z])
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
    pub fn rate(&self, [x, y, z]: [f64; 3], t: f64) -> f64 {
        self.program.run([x.into(), y.into(), Dual { value: t, rate: 1.0 }, z.into()]).rate
    }

    /// Bounds on its values at a point between two times. They may be far too wide, or infinite.
    pub fn bounds(&self, [x, y, z]: [f64; 3], [low, high]: [f64; 2]) -> [f64; 2] {
        let Interval { low, high } = self.program.run([x.into(), y.into(), Interval { low, high }, z.into()]);
        [low, high]
    }

    pub fn depends_on_time(&self) -> bool {
        self.program.instructions().iter().any(|step| matches!(step, Instruction::Variable(2)))
    }

    pub fn depends_on_position(&self) -> bool {
        self.program.instructions().iter().any(|step| matches!(step, Instruction::Variable(0 | 1 | 3)))
    }

    /// Whether it uses z.
    pub fn depends_on_depth(&self) -> bool {
        self.program.instructions().iter().any(|step| matches!(step, Instruction::Variable(3)))
    }

    /// Whether it calls this table with plain `t`.
    pub fn reads_at_time(&self, table: &Arc<Lookup>) -> bool {
        let is_call = |pair: &[Instruction]| match pair {
            [Instruction::Variable(2), Instruction::Lookup(called)] => Arc::ptr_eq(called, table),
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
