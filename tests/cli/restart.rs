//! Checkpoints: a broken run ends where the unbroken one does.

use crate::job::{INTEGRATORS, Job, Running, in_project, wait_until};
use crate::results::{Results, assert_close};
use std::fs;
use std::time::Duration;

/// An adaptive step, an inflow that varies, and every kind of series.
pub fn channel() -> Job {
    Job::from_text(&fs::read_to_string(in_project("tests/fixtures/channel.toml")).unwrap())
}

#[track_caller]
fn assert_same_run(broken: &Results, whole: &Results, what: &str) {
    broken.assert_same_flow(whole, what);
    assert_close(&broken.snapshot_times(), &whole.snapshot_times(), 1e-12, what);
    let series = [("history.csv", "t", 1e-10), ("probes/middle.csv", "u", 1e-8), ("forces/floor.csv", "fx", 1e-7)];
    for (file, name, tolerance) in series {
        assert_close(&broken.column(file, name), &whole.column(file, name), tolerance, &format!("{what}: {file}"));
    }
    assert_close(&broken.dataset("PointData/velocity_rms"), &whole.dataset("PointData/velocity_rms"), 1e-7, what);
}

#[test]
fn restarts_at_the_first_steps_and_on_other_rank_counts_change_nothing() {
    for settings in INTEGRATORS {
        let job = channel().set(settings);
        for (step, ranks) in [(0, 2), (1, 1), (2, 3), (10, 1)] {
            job.ranks(ranks).stop_at(step);
            assert_eq!(job.results().summary()["status"], "interrupted");
        }
        assert_same_run(&job.ranks(2).resume(), &job.run(), settings);
        assert_eq!(job.results().checkpoints().len(), 2);
    }
}

#[test]
fn a_steady_solve_resumes_its_continuation() {
    let job = Job::shipped("cavity").set("method.integrator=steady constants.Re=1000");
    for (step, ranks) in [(0, 2), (1, 1), (2, 3), (4, 1)] {
        job.ranks(ranks).stop_at(step);
    }
    job.ranks(2).resume().assert_same_flow(&job.run(), "steady");
}

#[test]
fn a_damaged_checkpoint_is_named_and_the_series_rewind_to_the_one_before() {
    let truncate = |bytes: &mut Vec<u8>| bytes.truncate(bytes.len() / 2);
    let flip_a_bit = |bytes: &mut Vec<u8>| *bytes.iter_mut().rev().nth(5000).unwrap() ^= 1;
    for damage in [truncate, flip_a_bit] {
        let job = channel();
        job.stop_at(5);
        job.stop_at(60);
        let last = job.results().checkpoints().pop().unwrap();
        let mut bytes = fs::read(&last).unwrap();
        damage(&mut bytes);
        fs::write(&last, bytes).unwrap();
        let exit = job.ranks(2).with(&["--restart"]).attempt();
        assert!(exit.stderr.contains("0000000060.h5 is damaged"), "{}", exit.stderr);
        assert!(exit.success().contains("at step 5,"));
        assert_same_run(&job.results(), &job.run(), "rewound");
    }
}

#[test]
fn a_checkpoint_of_another_mesh_or_method_is_refused_and_kept() {
    let job = channel();
    job.stop_at(3);
    let job = job.with(&["--restart"]);
    job.set("mesh.rectangle.x=[0,2.5]").ranks(2).attempt().assert_error(2, &["0000000003.h5", "another mesh"]);
    job.set("method.degree=4").attempt().assert_error(2, &["degree 2", "initial.from"]);
    assert!(job.attempt().success().contains("at step 3,"));
}

#[test]
fn a_run_starts_from_anothers_result_at_another_degree() {
    let couette = Job::shipped("couette");
    let (source, low) = (couette.set("method.degree=3").run(), couette.set("method.degree=1").run());
    for (from, degree) in [(&source, 1), (&low, 4)] {
        let job = couette.set_path("initial.from", &from.folder).set(&format!("method.degree={degree}"));
        assert!(job.ranks(2).run().velocity_error() < 1e-11);
    }
}

/// The processes that `mpirun` or its helper started, or the lone process itself.
fn ranks_of(process: u32) -> Vec<u32> {
    let children = fs::read_to_string(format!("/proc/{process}/task/{process}/children")).unwrap_or_default();
    let ranks: Vec<u32> = children.split_whitespace().flat_map(|id| ranks_of(id.parse().unwrap())).collect();
    if ranks.is_empty() { vec![process] } else { ranks }
}

pub fn signal(process: u32, signal: i32) {
    // SAFETY: it only sends a signal, to a process that this test started.
    unsafe { libc::kill(process as i32, signal) };
}

#[test]
fn twenty_kills_of_a_run_that_checkpoints_constantly_lose_nothing() {
    let whole = channel().set("time.end=8").run();
    let (job, mut random) = (channel().set("time.end=8").with(&["--restart"]), fastrand::Rng::with_seed(7));
    for kill in 0..20 {
        let before = job.results().checkpoints().pop();
        let running = Running::start(&mut job.set("checkpoint.every=1e-9").ranks(1 + kill % 2).command("run"));
        wait_until(|| job.results().checkpoints().pop() > before);
        std::thread::sleep(Duration::from_micros(random.u64(..8000)));
        ranks_of(running.id()).into_iter().for_each(|rank| signal(rank, libc::SIGKILL));
        let exit = running.wait();
        assert!(exit.code != Some(0) && !exit.stderr.contains("damaged"), "kill {kill}: {}", exit.stderr);
    }
    job.attempt().success();
    assert_same_run(&job.results(), &whole, "killed");
}

/// `tests/fixtures/format_N` was written by the first version to have that format, and is never regenerated.
#[test]
fn a_checkpoint_of_each_format_still_opens() {
    ["tests/fixtures/format_1", "tests/fixtures/format_2"].into_iter().for_each(assert_resumes_from);
}

fn assert_resumes_from(fixture: &str) {
    let job = channel();
    fs::create_dir_all(job.output().join("checkpoints")).unwrap();
    let name = "checkpoints/0000000020.h5";
    fs::copy(in_project(fixture).join(name), job.output().join(name)).unwrap();
    assert!(job.ranks(2).with(&["--restart"]).attempt().success().contains("at step 20,"));
    // A later version may choose other steps, so this allows for the error of the time integration.
    let (resumed, whole) = (job.results(), job.run());
    for name in ["PointData/velocity", "PointData/velocity_mean"] {
        assert_close(&resumed.dataset(name), &whole.dataset(name), 1e-4, name);
    }
}
