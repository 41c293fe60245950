//! What a run with `[accuracy]` says of its goals.

use super::bar::{Bar, Round};
use super::course::{Course, Need, Obstacle};
use crate::case::{Case, Goal};
use crate::mesh::words;
use serde_json::{Map, Value, json};

pub const UNKNOWN_SHAPE: &str = "the bars leave out the walls' own error of shape, which this mesh does not tell: they are \
                                 for the walls as it has them. Give a .geo file, or elements of order 4, to have it counted";

pub fn with_bar(value: Option<f64>, error: Option<f64>) -> String {
    let Some(value) = value else { return "none".into() };
    let figure = if (0.01..1e6).contains(&value.abs()) { format!("{value:.6}") } else { format!("{value:.6e}") };
    error.filter(|error| error.is_finite()).map_or(figure.clone(), |error| format!("{figure} ± {error:.1e}"))
}

fn reading(course: &Course, index: usize) -> String {
    let bar = Bar::of(&course.rounds, index);
    with_bar(bar.map(|bar| bar.value), bar.map(Bar::total))
}

/// Of the latest round.
pub fn round_line(course: &Course, dimension: usize) -> String {
    let (count, kind) = (course.rounds.len(), words(dimension).cells);
    let Round { degree, cells, unknowns, ref readings, .. } = course.rounds[count - 1];
    let is_checked = readings.iter().flatten().any(|reading| reading.correction.is_some());
    let goals = course.goals.iter().zip(0..).map(|(name, index)| format!("{name} = {}", reading(course, index)));
    let remark = match course.setting.stretch {
        Some(stretch) => format!(", to t = {:.6}", stretch.end),
        None if is_checked => format!(", checked at degree {}", degree + 1),
        None => String::new(),
    };
    format!(
        "round {count:2}: degree {degree}, {cells} {kind}, {unknowns} unknowns{remark}: {}",
        goals.collect::<Vec<_>>().join(", ")
    )
}

/// A warning for each goal that is not met. `limit` is what ended the rounds, and `place` has each goal's worst cell.
pub fn shortfalls(case: &Case, course: &Course, limit: &str, places: &[String]) -> Vec<String> {
    let warning = |(index, goal): (usize, &Goal)| {
        let cause = match course.need(index, goal) {
            _ if course.rounds.is_empty() => limit.into(),
            Need::Nothing => return None,
            Need::GivingUp(Obstacle::NoValue) => "its column is empty, or it does not oscillate".into(),
            Need::GivingUp(Obstacle::Unsettled) => format!(
                "the flow has not settled by t = {:.6}, so it may have no such value; if it only settles slowly, or is \
                 chaotic, raise time.end",
                course.setting.stretch.map_or(0.0, |stretch| stretch.end)
            ),
            Need::GivingUp(Obstacle::Zero) => format!(
                "it cannot be told from zero, so no relative tolerance can be met; give {{ name = \"{}\", absolute = ... }}",
                goal.name
            ),
            Need::GivingUp(Obstacle::Singular) => format!(
                "refinement no longer gains anything. It may have no finite value, for a jump in the data near {}",
                places.get(index).map_or("a corner", String::as_str)
            ),
            Need::GivingUp(Obstacle::Shape) => {
                "the mesh's walls are too far from the true ones; give their curves more cells, or in 3D set \
                 Mesh.ElementOrder = 6"
                    .into()
            }
            Need::LongerStretch | Need::Caution | Need::Space => limit.into(),
        };
        Some(format!("the goal {} = {} is not met: {cause}", goal.name, reading(course, index)))
    };
    case.goals.iter().enumerate().filter_map(warning).collect()
}

/// The summary's `accuracy`. JSON has null for what is not finite.
pub fn summary(case: &Case, course: &Course, dimension: usize, has_true_walls: bool) -> Value {
    let goals = |rounds: &[Round]| -> Map<String, Value> {
        let entry = |(name, index): (&String, usize)| {
            let bar = Bar::of(rounds, index);
            let reading = rounds.last().and_then(|round| round.readings[index]);
            let indicated = reading.and_then(|reading| reading.indicated);
            let corrected = reading.and_then(|reading| reading.correction).map(|correction| correction.value);
            let (value, error) = (bar.map(|bar| bar.value), bar.map(Bar::total));
            (
                name.clone(),
                json!({"value": value, "error": error, "corrected": corrected, "parts": bar, "indicated": indicated}),
            )
        };
        course.goals.iter().zip(0..).map(entry).collect()
    };
    let past = |(round, count): (&Round, usize)| {
        json!({
            "degree": round.degree,
            words(dimension).cells: round.cells,
            "unknowns": round.unknowns,
            "goals": goals(&course.rounds[..count]),
        })
    };
    let is_met = |(index, goal)| !course.rounds.is_empty() && course.need(index, goal) == Need::Nothing;
    json!({
        "met": case.goals.iter().enumerate().all(is_met),
        "rounds": course.rounds.len(),
        "goals": goals(&course.rounds),
        "covers_shape": has_true_walls,
        "history": course.rounds.iter().zip(1..).map(past).collect::<Vec<_>>(),
    })
}
