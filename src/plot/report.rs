//! One HTML page that needs no other file: key figures, every picture and the resolved case.
//!
//! Any key of the summary may be absent. All text from the job passes through `escape`.

use super::Picture;
use super::axis::number;
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

/// Labels, and JSON pointers into the summary.
const KEY_FIGURES: [(&str, &str); 14] = [
    ("Simulated time", "/time"),
    ("Steps", "/steps"),
    ("Triangles", "/triangles"),
    ("Tetrahedra", "/tetrahedra"),
    ("Unknowns", "/unknowns"),
    ("Ranks", "/ranks"),
    ("Velocity error, L2", "/errors/velocity_l2"),
    ("Pressure error, L2", "/errors/pressure_l2"),
    ("Estimated velocity error, L2", "/error_estimate/velocity_l2"),
    ("Estimated gradient error, relative", "/error_estimate/gradient"),
    ("Setup, s", "/seconds/setup"),
    ("Stepping, s", "/seconds/stepping"),
    ("Pressure iterations", "/pressure_iterations"),
    ("Peak memory, MB", "/peak_memory_mb"),
];

/// `summary` is null while the job runs.
pub fn html(title: &str, summary: &Value, [goals, fields, curves]: [&[Picture]; 3]) -> String {
    let title = escape(title);
    let status = escape(summary["status"].as_str().unwrap_or("no summary yet"));
    let version = escape(summary["version"].as_str().unwrap_or_default());
    let style = include_str!("report.css");
    let body = [
        notices(summary),
        key_figures(summary),
        section("Accuracy", &(accuracy(&summary["accuracy"]) + &figures(goals))),
        section("Forces", &forces(&summary["forces"])),
        section("Flow", &figures(fields)),
        section("Monitors", &figures(curves)),
        section("Time spent", &timings(&summary["seconds"])),
        section("Case", &case(&summary["case"])),
    ]
    .concat();
    format!(
        r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title} · stagflow</title>
<style>
{style}</style>
</head>
<body>
<header><h1>{title}</h1><span class="status" data-status="{status}">{status}</span></header>
{body}<footer>stagflow {version}</footer>
</body>
</html>
"#
    )
}

fn section(heading: &str, content: &str) -> String {
    if content.is_empty() { String::new() } else { format!("<h2>{heading}</h2>\n{content}\n") }
}

fn notices(summary: &Value) -> String {
    let failure = summary["message"].as_str().map(|text| ("failure", text));
    let warnings = summary["warnings"].as_array().into_iter().flatten();
    let notices = failure.into_iter().chain(warnings.filter_map(|text| Some(("warning", text.as_str()?))));
    notices.map(|(class, text)| format!("<p class=\"{class}\">{}</p>\n", escape(text))).collect()
}

fn key_figures(summary: &Value) -> String {
    let cards = KEY_FIGURES.iter().filter_map(|(label, pointer)| {
        let value = summary.pointer(pointer).filter(|value| value.is_number())?;
        let digits = if *pointer == "/time" { 6 } else { 4 };
        Some(format!("<div><dt>{label}</dt><dd>{}</dd></div>\n", quantity(value, digits)))
    });
    format!("<dl>\n{}</dl>\n", cards.collect::<String>())
}

fn accuracy(accuracy: &Value) -> String {
    let Some(goals) = accuracy["goals"].as_object() else { return String::new() };
    let row = |(name, goal): (&String, &Value)| {
        vec![escape(name), quantity(&goal["value"], 7), quantity(&goal["error"], 2), quantity(&goal["corrected"], 7)]
    };
    let verdict = if accuracy["met"] == true { "All goals are met" } else { "Not all goals are met" };
    let (rounds, rows) = (quantity(&accuracy["rounds"], 0), goals.iter().map(row).collect::<Vec<_>>());
    format!(
        "<p>{verdict}, after {rounds} rounds.</p>\n{}",
        table(&["Goal", "Value", "Error, at most", "Corrected"], &rows)
    )
}

fn forces(forces: &Value) -> String {
    let mut rows = Vec::new();
    for (name, force) in forces.as_object().into_iter().flatten() {
        for (label, key) in [("drag, cd", "cd"), ("lift, cl", "cl")] {
            let mut row = vec![format!("{}: {label}", escape(name))];
            row.extend(["last", "mean", "min", "max"].map(|statistic| quantity(&force[key][statistic], 6)));
            row.push(if key == "cl" { quantity(&force["strouhal"], 4) } else { String::new() });
            row.push(quantity(&force["window"], 5));
            rows.push(row);
        }
    }
    table(&["Coefficient", "Last", "Mean", "Min", "Max", "Strouhal", "Window"], &rows)
}

fn timings(seconds: &Value) -> String {
    let parts = seconds.as_object().into_iter().flatten().filter(|(_, value)| value.is_number());
    let rows: Vec<_> = parts.map(|(name, value)| vec![escape(&name.replace('_', " ")), quantity(value, 3)]).collect();
    table(&["Part", "Seconds"], &rows)
}

/// The cells are HTML already. Empty if there are no rows.
fn table(headings: &[&str], rows: &[Vec<String>]) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let rows: String = rows.iter().map(|row| format!("<tr><td>{}</td></tr>\n", row.join("</td><td>"))).collect();
    format!("<table>\n<tr><th>{}</th></tr>\n{rows}</table>", headings.join("</th><th>"))
}

fn figures(pictures: &[Picture]) -> String {
    let figure = |picture: &Picture| {
        let (caption, name) = (escape(&picture.caption), escape(&picture.name));
        let data = BASE64_STANDARD.encode(&picture.png);
        format!(
            "<figure><img alt=\"{caption}\" src=\"data:image/png;base64,{data}\">\
             <figcaption>plots/{name}.png</figcaption></figure>\n"
        )
    };
    pictures.iter().map(figure).collect()
}

/// As TOML, the form in which users know it; as JSON if TOML cannot express it.
fn case(case: &Value) -> String {
    if case.is_null() {
        return String::new();
    }
    let text = toml::to_string(&without_nulls(case)).unwrap_or_else(|_| format!("{case:#}"));
    format!("<pre>{}</pre>", escape(&text))
}

fn without_nulls(value: &Value) -> Value {
    match value {
        Value::Object(entries) => {
            let set = entries.iter().filter(|(_, entry)| !entry.is_null());
            set.map(|(key, entry)| (key.clone(), without_nulls(entry))).collect()
        }
        Value::Array(items) => items.iter().map(without_nulls).collect(),
        _ => value.clone(),
    }
}

/// A count in full, a real number rounded, an array as a range.
fn quantity(value: &Value, digits: usize) -> String {
    match (value, value.as_f64()) {
        (_, Some(real)) if value.is_f64() => number(real, digits),
        (Value::Number(count), _) => count.to_string(),
        (Value::Array(ends), _) => ends.iter().map(|end| quantity(end, digits)).collect::<Vec<_>>().join(" to "),
        (Value::String(text), _) => escape(text),
        _ => "–".to_owned(),
    }
}

/// Safe in element content and in quoted attributes.
fn escape(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.iter().fold(text.to_owned(), |text, (letter, entity)| text.replace(*letter, entity))
}
