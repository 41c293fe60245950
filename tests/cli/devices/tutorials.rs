use crate::job::{execute, in_project};
use crate::results::assert_within_percent;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

fn numbers(line: &str) -> Vec<f64> {
    line.split([' ', ',']).filter_map(|word| word.parse().ok()).collect()
}

/// Runs the commands of a page's `console` blocks. Each must end by printing the numbers that the page shows.
fn follow(page: &str) {
    let (text, folder) = (fs::read_to_string(in_project(page)).unwrap(), tempfile::tempdir().unwrap());
    let program = Path::new(env!("CARGO_BIN_EXE_stagflow")).parent().unwrap();
    let path = format!("{}:{}", program.display(), env::var("PATH").unwrap());
    let blocks = text.split("```console").skip(1).map(|rest| rest.split("```").next().unwrap());
    let mut checked = 0;
    for entry in blocks.flat_map(|block| block.split("\n$ ").skip(1)) {
        let (command, shown) = entry.split_once('\n').unwrap_or((entry, ""));
        let printed =
            execute(Command::new("sh").args(["-c", command]).env("PATH", &path).current_dir(&folder)).success();
        for (shown, printed) in shown.lines().rev().zip(printed.lines().rev()) {
            assert_eq!(numbers(printed).len(), numbers(shown).len(), "{command}: {printed}");
            numbers(printed)
                .into_iter()
                .zip(numbers(shown))
                .for_each(|(found, shown)| assert_within_percent(found, shown, 1.0));
            checked += numbers(shown).len();
        }
    }
    assert!(checked >= 3, "{page} shows {checked} numbers");
}

#[test]
fn the_heat_sinks_tutorial_gives_its_numbers() {
    follow("docs/heat-sink.md");
}

#[test]
fn the_arterys_tutorial_gives_its_numbers() {
    follow("docs/artery.md");
}
