//! Each call that changes the result folder fails in turn. The run ends with one message, and a restart loses nothing.

use crate::job::{Exit, Job, execute};
use crate::portability::compile_mock;
use crate::results::{Results, assert_close};
use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

const CASE: &str = r#"
    mesh.rectangle = { x = [0, 2], y = [0, 1], triangles = 8 }
    fluid.viscosity = 0.1
    method.degree = 1
    time = { end = 0.03, step = 0.01 }
    probes = [{ name = "p", points = [[1, 0.4]] }]
    lines = [{ name = "l", from = [0, 0.4], to = [2, 0.4], points = 3 }]
    [boundary]
    left = { type = "velocity", velocity = ["y*(1 - y)", 0] }
    right.type = "outflow"
    bottom.type = "wall"
    top.type = "wall"
"#;

/// A line of the mock's log.
#[derive(Clone, Debug)]
struct Call {
    rank: i32,
    number: usize,
    kind: String,
    /// Within the result folder, without its extensions.
    file: String,
}

impl Call {
    fn is_of_snapshot(&self) -> bool {
        self.file.starts_with("results/snapshots")
    }

    fn is_of_checkpoint(&self) -> bool {
        self.file.starts_with("results/checkpoints")
    }
}

/// A job, the folder that it finds, and what it leaves when nothing fails.
struct Trial {
    job: Job,
    before: Results,
    whole: Results,
    mock: PathBuf,
}

impl Trial {
    /// `prepare` fills the folder.
    fn new(job: Job, prepare: impl Fn(&Job)) -> Self {
        fs::create_dir(job.output()).unwrap();
        prepare(&job.ranks(1));
        let (before, whole) = (job.results(), job.ranks(1).run());
        Self { mock: compile_mock(&job, include_str!("mock.c")), job, before, whole }
    }

    /// The last step of a run that has two checkpoints already.
    fn of_last_step(ranks: usize) -> Self {
        Self::new(Job::from_text(CASE).ranks(ranks), |job| [1, 2].into_iter().for_each(|step| job.stop_at(step)))
    }

    /// Runs in a copy of the folder, and returns the mock's log too.
    fn attempt(&self, fault: &str, rank: i32, number: usize) -> (Job, Exit, String) {
        let job = self.job.elsewhere();
        execute(Command::new("cp").arg("-r").args([&self.before.folder, &job.output()])).success();
        let (log, mut command) = (job.write("log", ""), job.with(&["--restart"]).command("run"));
        command.env("LD_PRELOAD", &self.mock).env("DISK_LOG", &log).env("DISK_FAULT", fault);
        let exit = execute(command.env("DISK_RANK", rank.to_string()).env("DISK_CALL", number.to_string()));
        (job, exit, fs::read_to_string(log).unwrap())
    }

    fn calls(&self) -> Vec<Call> {
        let (_, exit, log) = self.attempt("once", 0, 0);
        exit.success();
        let call = |line: &str| {
            let [rank, number, kind, path] = line.split(' ').collect::<Vec<_>>()[..] else { panic!("{line}") };
            let file = path.split('.').next().unwrap().into();
            Call { rank: rank.parse().unwrap(), number: number.parse().unwrap(), kind: kind.into(), file }
        };
        log.lines().map(call).collect()
    }

    fn fail(&self, fault: &str, call: &Call) {
        println!("{fault}: {call:?}");
        let (job, exit, log) = self.attempt(fault, call.rank, call.number);
        assert!(log.contains('!'), "nothing failed");
        exit.assert_error(1, &["cannot write", if fault == "lost" { "read back" } else { "No space left" }]);
        let (kept, left) = (self.before.checkpoints().len(), job.results().checkpoints().len());
        assert!(left >= kept, "{left} checkpoints are left");
        self.assert_whole(&job.output());
        let restart = job.ranks(1).with(&["--restart"]).attempt();
        assert!(
            !restart.stderr.contains("warning: the checkpoint") && !restart.stderr.contains(".csv"),
            "{}",
            restart.stderr
        );
        assert!(restart.success().contains("resuming from") || kept == 0);
        self.assert_complete(&job.results());
    }

    /// No file is half written, though a table may end inside a row.
    fn assert_whole(&self, folder: &Path) {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            match path.extension().and_then(|extension| extension.to_str()) {
                _ if path.is_dir() => self.assert_whole(&path),
                Some("partial") => panic!("{} is left", path.display()),
                Some("h5" | "hdf") => drop(hdf5::File::open(&path).unwrap()),
                Some("json" | "series") => {
                    serde_json::from_slice::<serde_json::Value>(&fs::read(&path).unwrap()).unwrap();
                }
                _ => {}
            }
        }
    }

    fn assert_complete(&self, results: &Results) {
        results.assert_same_flow(&self.whole, "the flow");
        assert_eq!(results.snapshot_times(), self.whole.snapshot_times());
        for (file, name) in [("probes/p.csv", "u"), ("lines/l.csv", "u")] {
            assert_close(&results.column(file, name), &self.whole.column(file, name), 1e-8, file);
        }
        let steps = results.column("history.csv", "step");
        assert!(steps.iter().copied().eq((1..=results.number("steps") as u32).map(f64::from)), "{steps:?}");
    }
}

/// The first call of each kind that each rank makes on each file.
fn one_of_each(mut calls: Vec<Call>) -> Vec<Call> {
    let mut seen = HashSet::new();
    calls.retain(|call| seen.insert((call.rank, call.kind.clone(), call.file.clone())));
    calls
}

fn of_checkpoint(trial: &Trial) -> Vec<Call> {
    let calls: Vec<Call> = trial.calls().into_iter().filter(Call::is_of_checkpoint).collect();
    for kind in ["open", "resize", "write", "sync", "close", "rename"] {
        assert!(calls.iter().any(|call| call.kind == kind), "the mock saw no {kind}");
    }
    calls
}

#[test]
fn each_call_of_a_checkpoint_may_fail_on_one_rank() {
    let trial = Trial::of_last_step(1);
    of_checkpoint(&trial).iter().for_each(|call| trial.fail("once", call));
}

/// The second and third ranks make the same calls.
#[test]
fn each_call_of_a_checkpoint_may_fail_on_one_of_three_ranks() {
    let trial = Trial::of_last_step(3);
    let calls = of_checkpoint(&trial);
    assert!(calls.iter().any(|call| call.rank == 2 && call.kind == "write"));
    calls.iter().filter(|call| call.rank != 1).for_each(|call| trial.fail("full", call));
}

#[test]
fn tables_snapshots_and_the_summary_may_fail_too() {
    let trial = Trial::of_last_step(1);
    let others = trial.calls().into_iter().filter(|call| !call.is_of_checkpoint()).collect();
    one_of_each(others).iter().for_each(|call| trial.fail(if call.kind == "write" { "short" } else { "once" }, call));
}

#[test]
fn a_write_that_is_lost_is_found_before_any_checkpoint_is_removed() {
    let trial = Trial::of_last_step(3);
    let writes = one_of_each(of_checkpoint(&trial)).into_iter().filter(|call| call.kind == "write" && call.rank != 1);
    writes.for_each(|call| trial.fail("lost", &call));
}

#[test]
fn writes_that_take_only_a_part_are_no_failure() {
    let trial = Trial::of_last_step(3);
    let (job, exit, _) = trial.attempt("piecemeal", 0, 0);
    exit.success();
    trial.assert_complete(&job.results());
    assert!(job.ranks(1).with(&["--restart"]).attempt().success().contains("at step 3,"));
}

/// A steady run on a mesh that Gmsh makes, in an empty folder.
fn steady_from_a_script(ranks: usize) -> Trial {
    let job = Job::from_text(&CASE.replace("time = {", "# {").replace("mesh.rectangle", "# "));
    let script = r#"
        Point(1) = {0, 0, 0, 1}; Point(2) = {2, 0, 0, 1}; Point(3) = {2, 1, 0, 1}; Point(4) = {0, 1, 0, 1};
        Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
        Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Physical Surface(1) = {1};
        Physical Curve("bottom") = {1}; Physical Curve("right") = {2};
        Physical Curve("top") = {3}; Physical Curve("left") = {4};
    "#;
    let job = job.set_path("mesh.file", &job.write("channel.geo", script));
    Trial::new(job.set("method.integrator=steady").ranks(ranks), |_| {})
}

/// A steady run's probes have their row only after its last checkpoint.
#[test]
fn the_kept_mesh_and_a_steady_runs_last_row_may_fail() {
    let trial = steady_from_a_script(1);
    let calls = trial.calls();
    let of_mesh: Vec<_> = calls.iter().filter(|call| call.file.ends_with("/mesh") && call.kind != "open").collect();
    assert_eq!(of_mesh.iter().map(|call| &call.kind).collect::<Vec<_>>(), ["write", "sync", "close", "rename"]);
    let last = calls.iter().rfind(|call| call.file.ends_with("probes/p"));
    of_mesh.into_iter().chain(last).for_each(|call| trial.fail("once", call));
}

const FAULTS: [&str; 3] = ["once", "full", "short"];

fn fail_every_call(trial: &Trial, faults: &[&str], is_chosen: impl Fn(&Call) -> bool) {
    let calls = trial.calls();
    let is_shared = calls.iter().any(|call| call.rank > 0);
    for call in calls.iter().filter(|call| is_chosen(call)) {
        for &fault in faults.iter().filter(|&&fault| fault != "short" || call.kind == "write") {
            trial.fail(fault, call);
        }
        if call.kind == "write" && call.file.starts_with("results/checkpoints/0") {
            trial.fail("lost", call);
        }
        // Each rank counts its own calls, and the later ones make fewer.
        if is_shared && call.rank == 1 {
            trial.fail("full", &Call { rank: -1, ..call.clone() });
        }
    }
}

#[test]
#[ignore = "exhaustive"]
fn every_call_may_fail_in_every_way_on_one_rank() {
    fail_every_call(&Trial::of_last_step(1), &FAULTS, |_| true);
}

#[test]
#[ignore = "exhaustive"]
fn every_call_of_a_checkpoint_may_fail_in_every_way_on_three_ranks() {
    fail_every_call(&Trial::of_last_step(3), &FAULTS, Call::is_of_checkpoint);
}

#[test]
#[ignore = "exhaustive"]
fn every_call_of_a_snapshot_may_fail_in_every_way_on_three_ranks() {
    fail_every_call(&Trial::of_last_step(3), &FAULTS, Call::is_of_snapshot);
}

#[test]
#[ignore = "exhaustive"]
fn every_other_call_may_fail_in_every_way_on_three_ranks() {
    fail_every_call(&Trial::of_last_step(3), &FAULTS, |call| !call.is_of_checkpoint() && !call.is_of_snapshot());
}

#[test]
#[ignore = "exhaustive"]
fn every_call_of_a_new_steady_run_may_fail() {
    fail_every_call(&steady_from_a_script(1), &["full"], |_| true);
}
