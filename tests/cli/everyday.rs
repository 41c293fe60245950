//! Jobs as users bring them.

mod carry_over;
mod coarse_mesh;
mod forces;
mod misleading;
mod tables;
mod thin_walls;
mod units;

use crate::results::Results;

fn warnings(results: &Results) -> Vec<String> {
    serde_json::from_value(results.summary()["warnings"].clone()).unwrap()
}

/// Asserts that exactly one warning has all the words.
#[track_caller]
fn assert_warns(results: &Results, words: &[&str]) {
    let warnings = warnings(results);
    let matching = warnings.iter().filter(|warning| words.iter().all(|word| warning.contains(word)));
    assert_eq!(matching.count(), 1, "{words:?} in {warnings:?}");
}

#[track_caller]
fn assert_quiet(results: &Results) {
    assert_eq!(warnings(results), [""; 0]);
}
