//! `[constants]`: named formulas, which may use one another in any order.

use super::document::{Content, Node};
use super::value::{Demands, Value};
use crate::error::Result;
use crate::formula::{Constants, is_free_name, names_in};
use std::collections::HashMap;

/// Adds the document's constants to those given, which hold its tables.
pub fn resolve(document: &Node, mut constants: Constants, demands: &Demands) -> Result<Constants> {
    let none = Constants::default();
    let Some(table) = document.get("constants") else { return Ok(constants) };
    let section = Value::root(document, &none, demands).child("constants", table);
    let entries = section.entries()?;
    if let Some((name, node)) = entries.iter().find(|entry| !is_free_name(&entry.0)) {
        return Err(section.child(name, node).error(
            "a constant's name has letters, digits and `_`, starts with no digit, and is not x, y, t, pi, and, or \
             or not",
        ));
    }
    if let Some(node) = table.get("z") {
        section.child("z", node).demand(2, "z is a coordinate, since the mesh is 3D; rename this constant");
    }
    let indices: HashMap<&str, usize> = entries.iter().map(|entry| entry.0.as_str()).zip(0..).collect();
    let uses = |node: &Node| match &node.content {
        Content::Text(text) => names_in(text).iter().filter_map(|name| indices.get(name).copied()).collect(),
        _ => Vec::new(),
    };
    let mut unvisited_uses: Vec<Vec<usize>> = entries.iter().map(|entry| uses(&entry.1)).collect();

    // Depth first: `chain` holds the constants that wait for the one after them.
    for start in 0..entries.len() {
        let mut chain = vec![start];
        while let Some(&current) = chain.last() {
            let (name, node) = &entries[current];
            match unvisited_uses[current].pop() {
                Some(next) if constants.formulas.contains_key(&entries[next].0) => {}
                Some(next) if chain.contains(&next) => {
                    let cycle = chain.iter().skip_while(|&&index| index != next).chain([&next]);
                    let names: Vec<&str> = cycle.map(|&index| entries[index].0.as_str()).collect();
                    let cause = format!("the constants form a cycle: {}", names.join(" -> "));
                    return Err(section.child(name, node).error(cause));
                }
                Some(next) => chain.push(next),
                None => {
                    let value = Value::root(document, &constants, demands).child("constants", table).child(name, node);
                    let formula = value.law()?;
                    constants.formulas.insert(name.clone(), formula);
                    chain.pop();
                }
            }
        }
    }
    Ok(constants)
}
