//! What a restart makes sure of before it touches the result folder, since the case may have changed.

pub mod placement;
mod tables;

pub use tables::Rewind;

use crate::formula::{calls_in, names_in};
use serde_json::Value;

/// Whether the same part of two resolved cases is written alike, with the constants and tables that it uses. That is
/// all there is to go by for a checkpoint that records no more than its case.
fn is_written_alike([old_case, old]: [&Value; 2], [case, new]: [&Value; 2]) -> bool {
    let (mut unread, mut used) = (vec![new], Vec::new());
    while let Some(value) = unread.pop() {
        match value {
            Value::Array(items) => unread.extend(items),
            Value::Object(entries) => unread.extend(entries.values()),
            Value::String(text) => {
                for (section, names) in [("constants", names_in(text)), ("tables", calls_in(text))] {
                    for name in names {
                        if !used.contains(&(section, name)) {
                            used.push((section, name));
                            unread.push(&case[section][name]);
                        }
                    }
                }
            }
            _ => {}
        }
    }
    old == new && used.into_iter().all(|(section, name)| old_case[section][name] == case[section][name])
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    #[test]
    fn only_the_constants_and_tables_that_a_formula_reaches_count() {
        let case = |b: f64, unused: f64, file: &str| {
            json!({
                "constants": {"a": "2*b + lift(t)", "b": b, "unused": unused},
                "tables": {"lift": {"file": file}},
                "motion": {"displacement": [0, "a*t"]},
            })
        };
        let old = case(1.0, 1.0, "a.csv");
        let is_alike = |new| super::is_written_alike([&old, &old["motion"]], [&new, &new["motion"]]);
        assert!(is_alike(case(1.0, 2.0, "a.csv")));
        assert!(!is_alike(case(2.0, 1.0, "a.csv")) && !is_alike(case(1.0, 1.0, "b.csv")));
    }
}
