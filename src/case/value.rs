//! Typed, range-checked access to the document. Every error names the line and the key.

use super::EdgeName;
use super::document::{Content, Node};
use super::schema::{Key, MAX_ENTRIES, Type};
use crate::error::{Error, Result};
use crate::formula::{Constants, Formula};
use crate::mesh::Point;
use crate::text::{excerpt, suggestion};
use std::cell::RefCell;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

#[derive(Clone)]
pub struct Value<'a> {
    node: &'a Node,
    /// Such as `initial.velocity[0]`.
    key: String,
    constants: &'a Constants,
    demands: &'a Demands,
}

/// The mesh sets the dimension, and is read later. So each value that fits only one is noted with its complaint.
#[derive(Clone, Debug, Default)]
pub struct Demands(RefCell<Vec<(usize, String)>>);

impl Demands {
    pub fn check(&self, dimension: usize) -> Result<()> {
        let unmet = self.0.borrow().iter().find(|demand| demand.0 != dimension).map(|demand| demand.1.clone());
        unmet.map_or(Ok(()), |complaint| Err(Error::Input(complaint)))
    }
}

/// A table whose keys are all known. One that the case leaves out has no entries.
pub struct Table<'a>(Value<'a>, &'a [(String, Node)]);

impl<'a> Value<'a> {
    pub fn root(node: &'a Node, constants: &'a Constants, demands: &'a Demands) -> Self {
        Value { node, key: String::new(), constants, demands }
    }

    pub fn child(&self, key: &str, node: &'a Node) -> Self {
        let key = if self.key.is_empty() { excerpt(key) } else { format!("{}.{}", self.key, excerpt(key)) };
        Value { node, key, ..*self }
    }

    pub fn origin(&self) -> String {
        if self.key.is_empty() { self.node.place.to_string() } else { format!("{}: {}", self.node.place, self.key) }
    }

    pub fn remark(&self, text: impl std::fmt::Display) -> String {
        format!("{}: {text}", self.origin())
    }

    pub fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::Input(self.remark(cause))
    }

    pub fn expected(&self, what: &str) -> Error {
        let found = match &self.node.content {
            Content::Table(_) => "a table".into(),
            Content::List(items) => format!("a list of {}", items.len()),
            Content::Real(value) => format!("{value:?}"),
            _ => excerpt(&self.node.to_json().to_string()),
        };
        self.error(format!("expected {what}, found {found}"))
    }

    pub fn content(&self) -> &'a Content {
        &self.node.content
    }

    /// The entries of a table whose keys the user chooses.
    pub fn entries(&self) -> Result<&'a [(String, Node)]> {
        match self.content() {
            Content::Table(entries) if entries.len() <= MAX_ENTRIES => Ok(entries),
            Content::Table(_) => Err(self.error(format!("there are more than the limit of {MAX_ENTRIES} entries"))),
            _ => Err(self.expected(&format!("a table, headed [{}]", self.key))),
        }
    }

    pub fn table(&self, keys: &[Key]) -> Result<Table<'a>> {
        let (entries, keys) = (self.entries()?, keys.iter().map(|key| key.name).collect::<Vec<_>>());
        if let Some((key, node)) = entries.iter().find(|entry| !keys.contains(&entry.0.as_str())) {
            let hint = suggestion(key, keys.iter().copied());
            return Err(self.child(key, node).error(format!("unknown key; {hint}Valid here: {}", keys.join(", "))));
        }
        Ok(Table(self.clone(), entries))
    }

    /// The items of a list; `what` describes the list in the error.
    pub fn list(&self, what: &str) -> Result<Vec<Value<'a>>> {
        let Content::List(items) = self.content() else { return Err(self.expected(what)) };
        let item = |(index, node)| Value { node, key: format!("{}[{index}]", self.key), ..*self };
        Ok(items.iter().enumerate().map(item).collect())
    }

    pub fn pair<T>(&self, what: &str, read: impl Fn(&Self) -> Result<T>) -> Result<[T; 2]> {
        match &self.list(what)?[..] {
            [first, second] => Ok([read(first)?, read(second)?]),
            _ => Err(self.expected(what)),
        }
    }

    /// Notes that the mesh must have this dimension, or else the value is refused for this cause.
    pub fn demand(&self, dimension: usize, cause: &str) {
        self.demands.0.borrow_mut().push((dimension, self.remark(cause)));
    }

    /// An entry for each dimension of the mesh.
    pub fn vector<T>(&self, what: &str, read: impl Fn(&Self) -> Result<T>) -> Result<Vec<T>> {
        let entries = self.list(what)?;
        match entries.len() {
            2 => self.demand(2, "expected three components, since the mesh is 3D, but found a list of 2"),
            3 => self.demand(3, "expected two components, since the mesh is 2D, but found a list of 3"),
            _ => return Err(self.expected(what)),
        }
        entries.iter().map(read).collect()
    }

    /// A number or a formula of x, y, z and t.
    pub fn field(&self) -> Result<Formula> {
        let formula = self.law()?;
        if formula.depends_on_state() {
            return Err(
                self.error("only fluid.viscosity may use `shear_rate`, and only that and a `source` the scalars")
            );
        }
        Ok(formula)
    }

    /// The same, which may also use the shear rate and the scalars.
    pub fn law(&self) -> Result<Formula> {
        let formula = match self.content() {
            Content::Integer(value) => Formula::constant(*value as f64).with_origin(self.origin()),
            Content::Real(value) => Formula::constant(*value).with_origin(self.origin()),
            Content::Text(text) => Formula::parse(text, self.constants, &self.origin())?,
            _ => return Err(self.expected("a number, or a formula in quotes")),
        };
        if formula.depends_on_depth() {
            self.demand(3, "unknown name `z`, since the mesh is 2D");
        }
        match formula.as_constant() {
            Some(value) if !value.is_finite() => Err(self.error(format!("the value is not finite ({value})"))),
            _ => Ok(formula),
        }
    }

    /// A number or a formula of t alone.
    pub fn signal(&self) -> Result<Formula> {
        Some(self.field()?)
            .filter(|formula| !formula.depends_on_position())
            .ok_or_else(|| self.error("this is one number at each time, and cannot depend on x, y or z"))
    }

    /// A formula that picks the sides or cells at whose middle it is not zero.
    pub fn selector(&self) -> Result<Formula> {
        Some(self.field()?)
            .filter(|formula| !formula.depends_on_time())
            .ok_or_else(|| self.error("the mesh's parts are selected once, so this cannot depend on t"))
    }

    pub fn vector_field(&self) -> Result<Vec<Formula>> {
        self.vector("two components, as in [1, \"sin(y)\"], or three in 3D", Self::field)
    }

    pub fn real(&self) -> Result<f64> {
        self.field()?.as_constant().ok_or_else(|| self.error("this is one number and cannot depend on x, y or t"))
    }

    pub fn real_where(&self, what: &str, is_valid: impl Fn(f64) -> bool) -> Result<f64> {
        let value = self.real()?;
        if is_valid(value) { Ok(value) } else { Err(self.error(format!("must be {what}, but is {value}"))) }
    }

    pub fn positive(&self) -> Result<f64> {
        self.real_where("positive", |value| value > 0.0)
    }

    pub fn non_negative(&self) -> Result<f64> {
        self.real_where("zero or positive", |value| value >= 0.0)
    }

    pub fn integer(&self, range: RangeInclusive<usize>) -> Result<usize> {
        let (low, high) = range.into_inner();
        let is_valid = |value: f64| value.fract() == 0.0 && (low as f64..=high as f64).contains(&value);
        Ok(self.real_where(&format!("a whole number from {low} to {high}"), is_valid)? as usize)
    }

    pub fn point(&self) -> Result<Point> {
        self.coordinates("a point [x, y] or [x, y, z]")
    }

    /// Of a point or a vector; `what` describes it in the error.
    pub fn coordinates(&self, what: &str) -> Result<Point> {
        let given = self.vector(what, Self::real)?;
        Ok(std::array::from_fn(|axis| given.get(axis).copied().unwrap_or(0.0)))
    }

    pub fn interval(&self) -> Result<[f64; 2]> {
        let [low, high] = self.pair("an interval [from, to]", Self::real)?;
        if low < high { Ok([low, high]) } else { Err(self.error(format!("{low} must be less than {high}"))) }
    }

    pub fn boolean(&self) -> Result<bool> {
        if let Content::Boolean(value) = self.content() { Ok(*value) } else { Err(self.expected("true or false")) }
    }

    /// Text; an integer counts as its digits, since groups may be numbered.
    pub fn name(&self) -> Result<String> {
        match self.content() {
            Content::Text(text) => Ok(text.clone()),
            Content::Integer(number) => Ok(number.to_string()),
            _ => Err(self.expected("a name in quotes")),
        }
    }

    pub fn path(&self, folder: &Path) -> Result<PathBuf> {
        match self.name()? {
            name if name.is_empty() => Err(self.expected("a path")),
            name if name.contains(char::is_control) => {
                Err(self.error("the path has a control character; write it with `/`, not `\\`"))
            }
            name => Ok(folder.join(name)),
        }
    }

    pub fn edge_name(&self) -> Result<EdgeName> {
        Ok(EdgeName { name: self.name()?, origin: self.origin() })
    }

    /// One boundary name, or a list of them.
    pub fn edge_names(&self) -> Result<Vec<EdgeName>> {
        match self.list("") {
            Ok(items) if (1..=MAX_ENTRIES).contains(&items.len()) => items.iter().map(Self::edge_name).collect(),
            Ok(_) => Err(self.expected(&format!("1 to {MAX_ENTRIES} boundary names"))),
            Err(_) => Ok(vec![self.edge_name()?]),
        }
    }

    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let name = self.name()?;
        choices.iter().find(|choice| choice.0 == name).map(|choice| choice.1).ok_or_else(|| {
            let names: Vec<&str> = choices.iter().map(|choice| choice.0).collect();
            let hint = suggestion(&name, names.iter().copied());
            self.error(format!("unknown value `{}`; {hint}Choose from: {}", excerpt(&name), names.join(", ")))
        })
    }
}

impl<'a> Table<'a> {
    pub fn get(&self, key: &str) -> Option<Value<'a>> {
        self.1.iter().find(|entry| entry.0 == key).map(|entry| self.0.child(key, &entry.1))
    }

    pub fn required(&self, key: &str) -> Result<Value<'a>> {
        self.get(key).ok_or_else(|| match self.0.key.as_str() {
            "" => self.0.error(format!("the table [{key}] is missing")),
            _ => self.0.error(format!("the key `{key}` is missing")),
        })
    }

    pub fn optional<T>(&self, key: &str, read: impl FnOnce(&Value<'a>) -> Result<T>) -> Result<Option<T>> {
        self.get(key).as_ref().map(read).transpose()
    }

    /// Refuses each key that is among those of another `type` only.
    pub fn kind(&self, types: &[Type]) -> Result<&'static str> {
        let choices: Vec<_> = types.iter().map(|&one| (one.name, one)).collect();
        let Type { name: kind, keys: own, .. } = self.required("type")?.choice(&choices)?;
        for Type { name: owner, keys, .. } in types {
            if let Some(value) = keys.iter().filter(|key| !own.contains(key)).find_map(|key| self.get(key)) {
                return Err(
                    value.error(format!("type \"{kind}\" does not take this key; remove it or use \"{owner}\""))
                );
            }
        }
        Ok(kind)
    }

    /// The tables under `key` whose names the user chooses; `form` describes one in the error.
    pub fn named_tables(&self, key: &str, form: &str) -> Result<Vec<(&'a str, Value<'a>)>> {
        let Some(section) = self.get(key) else { return Ok(Vec::new()) };
        let Content::Table(_) = section.content() else { return Err(section.expected(form)) };
        let named = |(name, node): &'a (String, Node)| {
            let value = section.child(name, node);
            if matches!(node.content, Content::Table(_)) {
                Ok((name.as_str(), value))
            } else {
                Err(value.expected(form))
            }
        };
        section.entries()?.iter().map(named).collect()
    }

    /// The table under `key`, or an empty one.
    pub fn section(&self, key: &str, keys: &[Key]) -> Result<Table<'a>> {
        self.get(key).map_or_else(|| Ok(Table(self.0.child(key, self.0.node), &[])), |value| value.table(keys))
    }
}
