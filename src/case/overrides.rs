//! Applies `--set KEY=VALUE` to the document, before anything is checked.

use super::document::{Content, Node};
use crate::error::{Error, Result};
use crate::formula::names_in;
use crate::text::{excerpt, suggestion};
use std::rc::Rc;

const MAX_KEY_PARTS: usize = 8;

/// Keys of one table that exclude each other: setting one removes the others.
const ALTERNATIVES: [(&str, &[&str]); 2] =
    [("mesh", &["file", "rectangle", "box"]), ("initial", &["velocity", "from"])];

pub fn apply(document: &mut Node, overrides: &[String]) -> Result<()> {
    let place = Rc::from("--set");
    let mut new_constants = Vec::new();
    for text in overrides {
        let refuse = |cause: String| Error::Input(format!("--set {}: {cause}", excerpt(text)));
        let (key, value) = split_assignment(text).unwrap_or(("", ""));
        let parts = split_key(key).ok_or_else(|| refuse("write KEY=VALUE, as in method.degree=4".into()))?;
        if let ["constants", name] = parts[..]
            && document.get("constants").and_then(|constants| constants.get(name)).is_none()
        {
            new_constants.push(name);
        }
        remove_alternative(document, &parts);
        let mut node = &mut *document;
        for part in parts {
            node = child(node, part, &place).map_err(refuse)?;
        }
        *node = Node::parse_value(value.trim(), &place);
    }
    // Any name is valid under [constants], so a misspelt one shows only by having no use.
    if let Some(name) = new_constants.iter().find(|name| !document.any_text(&|text| names_in(text).contains(name))) {
        let known = match document.get("constants").map(|constants| &constants.content) {
            Some(Content::Table(entries)) => &entries[..],
            _ => &[],
        };
        let known = known.iter().map(|entry| entry.0.as_str()).filter(|known| !new_constants.contains(known));
        let hint = suggestion(name, known);
        return Err(Error::Input(format!("--set constants.{name}: unknown constant; {hint}No formula uses it")));
    }
    Ok(())
}

/// At the first `=` that is not in a quoted name.
fn split_assignment(text: &str) -> Option<(&str, &str)> {
    let mut halves = text.match_indices('=').map(|(at, _)| (&text[..at], &text[at + 1..]));
    halves.find(|(key, _)| key.matches('"').count() % 2 == 0)
}

/// The parts of `a."b.c".0` or `a.b[0]`.
fn split_key(key: &str) -> Option<Vec<&str>> {
    let mut parts = Vec::new();
    for (index, piece) in key.split('"').enumerate() {
        if index % 2 == 1 {
            parts.push(piece);
        } else {
            parts.extend(piece.split(['.', '[', ']']).map(str::trim).filter(|part| !part.is_empty()));
        }
    }
    (1..=MAX_KEY_PARTS).contains(&parts.len()).then_some(parts)
}

fn remove_alternative(document: &mut Node, parts: &[&str]) {
    if let [table, key, ..] = parts
        && let Some((_, keys)) = ALTERNATIVES.iter().find(|entry| entry.0 == *table && entry.1.contains(key))
        && let Content::Table(tables) = &mut document.content
        && let Some((_, node)) = tables.iter_mut().find(|entry| entry.0 == *table)
        && let Content::Table(entries) = &mut node.content
    {
        entries.retain(|(other, _)| other == key || !keys.contains(&other.as_str()));
    }
}

/// The entry `part` of a table or list, added if it is a new key or the index just past the end.
fn child<'a>(node: &'a mut Node, part: &str, place: &Rc<str>) -> Result<&'a mut Node, String> {
    let empty = Node { content: Content::Table(Vec::new()), place: place.clone() };
    if part == "0" && node.place == *place && matches!(&node.content, Content::Table(entries) if entries.is_empty()) {
        node.content = Content::List(Vec::new());
    }
    match &mut node.content {
        Content::Table(entries) => {
            let index = entries.iter().position(|entry| entry.0 == part).unwrap_or(entries.len());
            if index == entries.len() {
                entries.push((part.into(), empty));
            }
            Ok(&mut entries[index].1)
        }
        Content::List(items) => {
            let count = items.len();
            let index = part.parse::<usize>().ok().filter(|&index| index <= count);
            let index = index.ok_or(format!("`{part}` is no index into a list of {count}; count from 0"))?;
            if index == count {
                items.push(empty);
            }
            Ok(&mut items[index])
        }
        _ => Err(format!("the key before `{part}` holds a single value, not a table or a list")),
    }
}
