//! The case as a tree of TOML values, each of which remembers where it was written.

use crate::error::{Error, Result};
use crate::text::excerpt;
use std::ops::Range;
use std::rc::Rc;
use toml::de::{DeTable, DeValue};

#[derive(Clone, Debug)]
pub struct Node {
    pub content: Content,
    /// `case.toml:12`, or `--set`.
    pub place: Rc<str>,
}

#[derive(Clone, Debug)]
pub enum Content {
    Text(String),
    Integer(i64),
    Real(f64),
    Boolean(bool),
    List(Vec<Node>),
    /// In the order of the file.
    Table(Vec<(String, Node)>),
}

impl Node {
    pub fn parse(source: &str, text: &str) -> Result<Node> {
        let text = text.trim_start_matches('\u{feff}');
        let breaks: Vec<usize> = text.match_indices('\n').map(|(offset, _)| offset).collect();
        let line_of = |offset: usize| breaks.partition_point(|&line_break| line_break < offset);
        let place = |span: Range<usize>| Rc::from(format!("{source}:{}", line_of(span.start) + 1));
        let table = DeTable::parse(text).map_err(|error| {
            let span = error.span().unwrap_or(0..0);
            let line = text.split('\n').nth(line_of(span.start)).unwrap_or("").trim();
            let (message, hint) = (error.message(), syntax_hint(line, error.message()));
            Error::Input(format!("{}: {message}, in `{}`{hint}", place(span), excerpt(line)))
        })?;
        convert(&DeValue::Table(table.into_inner()), source.into(), &place)
    }

    /// A TOML value or, failing that, the text itself: a shell has usually taken the quotes.
    pub fn parse_value(text: &str, place: &Rc<str>) -> Node {
        let value = DeValue::parse(text).ok();
        let node = value.and_then(|value| convert(value.get_ref(), place.clone(), &|_| place.clone()).ok());
        node.unwrap_or_else(|| Node { content: Content::Text(text.into()), place: place.clone() })
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        let Content::Table(entries) = &self.content else { return None };
        entries.iter().find(|entry| entry.0 == key).map(|entry| &entry.1)
    }

    /// Whether any text in it, however deep, passes the test.
    pub fn any_text(&self, test: &dyn Fn(&str) -> bool) -> bool {
        match &self.content {
            Content::Text(text) => test(text),
            Content::List(items) => items.iter().any(|item| item.any_text(test)),
            Content::Table(entries) => entries.iter().any(|entry| entry.1.any_text(test)),
            _ => false,
        }
    }

    pub fn to_json(&self) -> serde_json::Value {
        match &self.content {
            Content::Text(text) => text.as_str().into(),
            Content::Integer(value) => (*value).into(),
            Content::Real(value) => (*value).into(),
            Content::Boolean(value) => (*value).into(),
            Content::List(items) => items.iter().map(Node::to_json).collect(),
            Content::Table(entries) => entries.iter().map(|(key, node)| (key.clone(), node.to_json())).collect(),
        }
    }
}

fn convert(value: &DeValue, place: Rc<str>, locate: &dyn Fn(Range<usize>) -> Rc<str>) -> Result<Node> {
    let out_of_range = || Error::Input(format!("{place}: the number is out of range"));
    let content = match value {
        DeValue::String(text) => Content::Text(text.to_string()),
        DeValue::Integer(integer) => {
            Content::Integer(i64::from_str_radix(integer.as_str(), integer.radix()).map_err(|_| out_of_range())?)
        }
        DeValue::Float(real) => Content::Real(real.as_str().parse().map_err(|_| out_of_range())?),
        DeValue::Boolean(value) => Content::Boolean(*value),
        DeValue::Datetime(_) => {
            return Err(Error::Input(format!("{place}: no key takes a date or a time of day; quote a name")));
        }
        DeValue::Array(items) => {
            let items = items.iter().map(|item| convert(item.get_ref(), locate(item.span()), locate));
            Content::List(items.collect::<Result<_>>()?)
        }
        DeValue::Table(table) => {
            let mut entries: Vec<_> = table.iter().collect();
            entries.sort_by_key(|(key, _)| key.span().start);
            let entries = entries.into_iter().map(|(key, value)| {
                Ok((key.get_ref().to_string(), convert(value.get_ref(), locate(key.span()), locate)?))
            });
            Content::Table(entries.collect::<Result<_>>()?)
        }
    };
    Ok(Node { content, place })
}

/// The likely fix for a line that is not TOML.
fn syntax_hint(line: &str, message: &str) -> &'static str {
    let value = line.split_once('=').map(|(_, value)| value.split('#').next().unwrap_or("").trim());
    let is_number = |text: &str| text.parse::<f64>().is_ok();
    match value {
        _ if message.contains("duplicate") => "; each key and table may appear only once",
        _ if line.contains(['“', '”', '‘', '’', '„']) => "; use straight quotes",
        _ if line.contains(['\u{a0}', '\u{200b}', '\u{202f}', '\u{feff}']) => {
            "; the line has a no-break or invisible space: retype it"
        }
        _ if line.starts_with('$') => "; this looks like a mesh, which a case names in mesh.file",
        _ if line.starts_with("[boundary.") => "; quote a name with spaces or accents: [boundary.\"left wall\"]",
        _ if line.contains('\\') => "; write paths with `/`",
        Some(value) if value.contains(',') && is_number(&value.replace(',', ".")) => {
            "; decimals take a point, and thousands no separator"
        }
        Some(value) if is_number(value) => "; write a digit on both sides of the point, and no leading zeros",
        Some(value) if !value.contains('"') => "; formulas and names go in quotes",
        _ => "",
    }
}
