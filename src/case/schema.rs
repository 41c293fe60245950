//! The keys of a table and what each takes. The parser refuses any other key, and editors get them as a JSON schema.

use serde_json::{Map, Value as Json, json};

#[derive(Clone, Copy)]
pub struct Key {
    pub name: &'static str,
    pub kind: Kind,
    pub is_required: bool,
    meaning: &'static str,
}

pub const fn optional(name: &'static str, kind: Kind, meaning: &'static str) -> Key {
    Key { name, kind, is_required: false, meaning }
}

pub const fn required(name: &'static str, kind: Kind, meaning: &'static str) -> Key {
    Key { name, kind, is_required: true, meaning }
}

/// A value of `type`, with the further keys that it takes. It needs the first `needs` of them.
#[derive(Clone, Copy)]
pub struct Type {
    pub name: &'static str,
    pub keys: &'static [&'static str],
    pub needs: usize,
}

/// Any number may also be a formula in quotes.
#[derive(Clone, Copy)]
pub enum Kind {
    Number,
    NonNegative,
    Positive,
    /// Both ends excluded.
    Between(f64, f64),
    /// Both ends included.
    Integer(usize, usize),
    Boolean,
    Name,
    Path,
    Choice(&'static [&'static str]),
    /// The key `type`, which says what other keys the table takes.
    Type(&'static [Type]),
    /// With the least and the most entries.
    List(&'static Kind, usize, usize),
    Table(&'static [Key]),
    /// A table whose keys the user chooses.
    Named(&'static Kind),
    Either(&'static Kind, &'static Kind),
}

/// The most constants, boundaries, or monitors of one kind.
pub const MAX_ENTRIES: usize = 1000;

pub const FRACTION: Kind = Kind::Between(0.0, 1.0);
pub const PAIR: Kind = Kind::List(&Kind::Number, 2, 2);
pub const VECTOR: Kind = Kind::List(&Kind::Number, 2, 3);
pub const NAMES: Kind = Kind::Either(&Kind::Name, &Kind::List(&Kind::Name, 1, MAX_ENTRIES));

/// Those headed `[[name]]`.
pub const fn entries(table: &'static Kind) -> Kind {
    Kind::List(table, 0, MAX_ENTRIES)
}

/// The names of the choices that a parser maps to values.
pub const fn names_of<T, const N: usize>(choices: &[(&'static str, T); N]) -> [&'static str; N] {
    let (mut names, mut index) = ([""; N], 0);
    while index < N {
        names[index] = choices[index].0;
        index += 1;
    }
    names
}

/// Of a whole case file, in draft 7, which editors know best.
pub fn json_schema() -> Json {
    let head = json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "$comment": concat!("Written by stagflow ", env!("CARGO_PKG_VERSION"), ", which may replace it"),
        "title": "A stagflow case",
    });
    merged(head, table(super::KEYS))
}

fn merged(mut first: Json, second: Json) -> Json {
    if let (Json::Object(first), Json::Object(second)) = (&mut first, second) {
        first.extend(second);
    }
    first
}

impl Kind {
    fn schema(self) -> Json {
        let number = |bounds: Json| merged(json!({"type": ["number", "string"]}), bounds);
        match self {
            Self::Number => number(json!({})),
            Self::NonNegative => number(json!({"minimum": 0})),
            Self::Positive => number(json!({"exclusiveMinimum": 0})),
            Self::Between(low, high) => number(json!({"exclusiveMinimum": low, "exclusiveMaximum": high})),
            Self::Integer(low, high) => json!({"type": ["integer", "string"], "minimum": low, "maximum": high}),
            Self::Boolean => json!({"type": "boolean"}),
            Self::Name => json!({"type": ["string", "integer"]}),
            Self::Path => json!({"type": ["string", "integer"], "minLength": 1, "x-path": true}),
            Self::Choice(names) => json!({"enum": names}),
            Self::Type(types) => json!({"enum": types.iter().map(|one| one.name).collect::<Vec<_>>()}),
            Self::List(item, least, most) => {
                json!({"type": "array", "items": item.schema(), "minItems": least, "maxItems": most})
            }
            Self::Table(keys) => table(keys),
            Self::Named(entry) => json!({"type": "object", "additionalProperties": entry.schema()}),
            Self::Either(first, second) => json!({"anyOf": [first.schema(), second.schema()]}),
        }
    }
}

fn table(keys: &[Key]) -> Json {
    let described = |key: &Key| (key.name.into(), merged(json!({"description": key.meaning}), key.kind.schema()));
    let properties: Map<String, Json> = keys.iter().map(described).collect();
    let mut schema = json!({"type": "object", "properties": properties, "additionalProperties": false});
    let needed: Vec<&str> = keys.iter().filter(|key| key.is_required).map(|key| key.name).collect();
    if !needed.is_empty() {
        schema["required"] = json!(needed);
    }
    if let Some(&Key { kind: Kind::Type(types), .. }) = keys.first() {
        schema["allOf"] = types.iter().map(|own| rule_of_type(own, types, keys)).collect();
    }
    schema
}

fn rule_of_type(own: &Type, types: &[Type], keys: &[Key]) -> Json {
    let is_taken = |name: &&str| own.keys.contains(name) || types.iter().all(|other| !other.keys.contains(name));
    let taken: Map<String, Json> =
        keys.iter().map(|key| key.name).filter(is_taken).map(|name| (name.into(), json!({}))).collect();
    json!({
        "if": {"properties": {"type": {"const": own.name}}, "required": ["type"]},
        "then": {"properties": taken, "additionalProperties": false, "required": own.keys[..own.needs]},
    })
}
