//! Precedence climbing from tokens to postfix instructions, folding constants on the way.
//!
//! From loosest to tightest: `or`, `and`, `not`, comparisons, `+ -`, `* /`, signs, `^` (to the right).

use super::operation::{BINARY_FUNCTIONS, Binary, FUNCTIONS};
use super::program::{Instruction, MAX_STACK, Program, Variable};
use super::token::{self, Kind, Token};
use super::{Constants, SHEAR_RATE};
use crate::text::{excerpt, suggestion};

const MAX_NESTING: usize = 200;
/// Constants are expanded in place, so a short text can stand for a long program.
const MAX_INSTRUCTIONS: usize = 65_536;

const COMPARISON: u8 = 3;
const POWER: u8 = 6;

pub fn compile(text: &str, constants: &Constants) -> Result<Program, String> {
    let tokens = token::split(text)?;
    let mut parser = Parser { tokens: &tokens, constants, output: Vec::new(), nesting: 0 };
    parser.expression(0)?;
    if parser.peek() != Kind::End {
        return Err(parser.expected_after_value("an operator"));
    }
    let program = Program::new(parser.output);
    if program.stack_size() > MAX_STACK {
        return Err(format!("with its constants, the formula nests beyond the limit of {MAX_STACK} operands"));
    }
    Ok(program)
}

pub fn built_in(name: &str) -> Option<Instruction> {
    match name {
        "x" => Some(Instruction::Variable(Variable::Axis(0))),
        "y" => Some(Instruction::Variable(Variable::Axis(1))),
        "t" => Some(Instruction::Variable(Variable::Time)),
        "pi" | "π" => Some(Instruction::Number(std::f64::consts::PI)),
        _ => None,
    }
}

pub fn function(name: &str) -> Option<Instruction> {
    let unary = FUNCTIONS.iter().find(|function| function.name == name).map(Instruction::Call);
    let binary = BINARY_FUNCTIONS.iter().find(|entry| entry.0 == name).map(|entry| Instruction::Binary(entry.1));
    unary.or(binary).or((name == "if").then_some(Instruction::Select))
}

/// The operator and its precedence.
fn infix(kind: Kind) -> Option<(Binary, u8)> {
    let Kind::Symbol(symbol) = kind else { return None };
    Some(match symbol {
        "||" => (Binary::Or, 1),
        "&&" => (Binary::And, 2),
        "<" => (Binary::Less, COMPARISON),
        "<=" => (Binary::LessOrEqual, COMPARISON),
        ">" => (Binary::Greater, COMPARISON),
        ">=" => (Binary::GreaterOrEqual, COMPARISON),
        "==" => (Binary::Equal, COMPARISON),
        "!=" => (Binary::Unequal, COMPARISON),
        "+" => (Binary::Add, 4),
        "-" => (Binary::Subtract, 4),
        "*" => (Binary::Multiply, 5),
        "/" => (Binary::Divide, 5),
        "^" => (Binary::Power, POWER),
        _ => return None,
    })
}

struct Parser<'a> {
    /// What is left to read; `End` is never consumed.
    tokens: &'a [Token<'a>],
    constants: &'a Constants,
    output: Vec<Instruction>,
    nesting: usize,
}

impl<'a> Parser<'a> {
    fn peek(&self) -> Kind<'a> {
        self.tokens[0].kind
    }

    fn advance(&mut self) {
        self.tokens = &self.tokens[1..];
    }

    fn accept(&mut self, symbol: &'static str) -> bool {
        let found = self.peek() == Kind::Symbol(symbol);
        if found {
            self.advance();
        }
        found
    }

    fn expected(&self, what: &str) -> String {
        match self.tokens[0].rest {
            "" => format!("expected {what} at the end"),
            rest => format!("expected {what} before `{}`", excerpt(rest)),
        }
    }

    fn expected_after_value(&self, what: &str) -> String {
        match self.peek() {
            Kind::Number(_) | Kind::Name(_) | Kind::Symbol("(") => {
                self.expected("an operator") + "; a product needs `*`"
            }
            Kind::Symbol(",") => self.expected(what) + "; decimals take a point",
            _ => self.expected(what),
        }
    }

    fn close_bracket(&mut self) -> Result<(), String> {
        if self.accept(")") { Ok(()) } else { Err(self.expected_after_value("`)`")) }
    }

    fn emit(&mut self, instruction: Instruction) {
        let operands = instruction.operands();
        let start = self.output.len() - operands;
        let is_constant = self.output[start..].iter().all(|operand| matches!(operand, Instruction::Number(_)));
        self.output.push(instruction);
        if is_constant && operands > 0 {
            let value = Program::new(self.output.split_off(start)).run(|_| 0.0);
            self.output.push(Instruction::Number(value));
        }
    }

    /// Reads an operand and every following operator of at least this precedence.
    fn expression(&mut self, loosest: u8) -> Result<(), String> {
        self.nesting += 1;
        if self.nesting > MAX_NESTING {
            return Err(format!("the formula nests beyond the limit of {MAX_NESTING} levels"));
        }
        self.operand()?;
        let mut previous = 0;
        while let Some((operator, precedence)) = infix(self.peek()).filter(|found| found.1 >= loosest) {
            if precedence == COMPARISON && previous == COMPARISON {
                return Err("comparisons do not chain; write `a < b and b < c`".into());
            }
            self.advance();
            self.expression(if precedence == POWER { POWER } else { precedence + 1 })?;
            self.emit(Instruction::Binary(operator));
            previous = precedence;
        }
        self.nesting -= 1;
        Ok(())
    }

    fn operand(&mut self) -> Result<(), String> {
        if self.accept("-") {
            self.expression(POWER)?;
            self.emit(Instruction::Negate);
        } else if self.accept("+") {
            self.expression(POWER)?;
        } else if self.accept("!") {
            self.expression(COMPARISON)?;
            self.emit(Instruction::Number(0.0));
            self.emit(Instruction::Binary(Binary::Equal));
        } else if self.accept("(") {
            self.expression(0)?;
            self.close_bracket()?;
        } else if let Kind::Number(value) = self.peek() {
            self.advance();
            self.emit(Instruction::Number(value));
        } else if let Kind::Name(name) = self.peek() {
            self.advance();
            if self.accept("(") { self.call(name)? } else { self.name(name)? }
        } else {
            return Err(self.expected("a number, a name or `(`"));
        }
        Ok(())
    }

    fn name(&mut self, name: &str) -> Result<(), String> {
        if let Some(instruction) = built_in(name) {
            self.emit(instruction);
        } else if let Some(constant) = self.constants.formulas.get(name) {
            let instructions = constant.program.instructions();
            if self.output.len() + instructions.len() > MAX_INSTRUCTIONS {
                return Err(format!("with its constants, it exceeds the limit of {MAX_INSTRUCTIONS} operations"));
            }
            self.output.extend_from_slice(instructions);
        } else if name == "z" {
            // It comes after the constants, since a 2D case may have one of this name.
            self.emit(Instruction::Variable(Variable::Axis(2)));
        } else if let Some(index) = self.constants.scalars.iter().position(|scalar| scalar == name) {
            self.emit(Instruction::Variable(Variable::Scalar(index)));
        } else if name == SHEAR_RATE {
            self.emit(Instruction::Variable(Variable::ShearRate));
        } else if self.callable(name).is_some() {
            return Err(format!("`{name}` is a function; write `{name}(...)`"));
        } else {
            let given = self.constants.formulas.keys().chain(&self.constants.scalars).map(String::as_str);
            let known = ["x", "y", "t", "pi", SHEAR_RATE].into_iter().chain(given);
            let hint = suggestion(name, known);
            return Err(format!("unknown name `{name}`; {hint}Use x, y, t, pi, z in 3D, or a name from [constants]"));
        }
        Ok(())
    }

    fn callable(&self, name: &str) -> Option<Instruction> {
        function(name).or_else(|| self.constants.tables.get(name).cloned().map(Instruction::Lookup))
    }

    fn call(&mut self, name: &str) -> Result<(), String> {
        let Some(instruction) = self.callable(name) else {
            if built_in(name).is_some() || self.constants.formulas.contains_key(name) {
                return Err(format!("`{name}` is not a function; a product needs `*`"));
            }
            let unary = FUNCTIONS.iter().map(|function| function.name);
            let tables = self.constants.tables.keys().map(String::as_str);
            let known: Vec<_> =
                unary.chain(BINARY_FUNCTIONS.map(|entry| entry.0)).chain(["if"]).chain(tables).collect();
            let hint = suggestion(name, known.iter().copied());
            return Err(format!("unknown function `{name}`; {hint}Functions: {}", known.join(", ")));
        };
        let takes_many = matches!(instruction, Instruction::Binary(Binary::Min | Binary::Max));
        let mut waiting = 0;
        loop {
            self.expression(0)?;
            waiting += 1;
            if !self.accept(",") {
                break;
            }
            if takes_many && waiting == 2 {
                self.emit(instruction.clone());
                waiting = 1;
            }
        }
        self.close_bracket()?;
        if waiting != instruction.operands() {
            return Err(format!("`{name}` takes {} argument(s), not {waiting}", instruction.operands()));
        }
        self.emit(instruction);
        Ok(())
    }
}
