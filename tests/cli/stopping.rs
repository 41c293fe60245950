//! Runs that end early: signals, the clock, blow-ups, and folders that cannot be written.

use crate::job::{Job, Running, wait_until};
use crate::restart::{channel, signal};
use std::fs;

fn endless() -> Job {
    channel().set("time.end=1e6 output.every=1e6")
}

fn start(job: &Job) -> Running {
    let running = Running::start(&mut job.command("run"));
    wait_until(|| job.output().join("solution.hdf.series").exists());
    running
}

#[test]
fn signals_and_the_wall_time_checkpoint_and_exit_75() {
    let stops = [(1, Some(libc::SIGTERM)), (1, Some(libc::SIGINT)), (2, Some(libc::SIGUSR1)), (2, None)];
    for (ranks, stop) in stops {
        let job = endless().ranks(ranks).with(if stop.is_none() { &["--wall-time", "0:00:01"] } else { &[] });
        let running = start(&job);
        stop.into_iter().for_each(|stop| signal(running.id(), stop));
        assert_eq!(running.wait().code, Some(75));
        let results = job.results();
        assert_eq!(results.summary()["status"], "interrupted");
        assert!(results.checkpoints().pop().unwrap().ends_with(format!("{:010}.h5", results.number("steps"))));
    }
}

#[test]
fn a_second_job_cannot_write_the_same_folder() {
    let job = endless();
    let _first = start(&job);
    job.with(&["--restart"]).ranks(2).attempt().assert_error(2, &["another job is writing"]);
}

#[test]
fn results_are_overwritten_only_on_request() {
    let job = Job::shipped("couette");
    job.attempt().success();
    let notes = job.output().join("notes.txt");
    fs::write(&notes, "mine").unwrap();
    job.set("method.degree=1").ranks(2).attempt().assert_error(2, &["already holds results", "--overwrite"]);
    assert_eq!(job.results().number("case.method.degree"), 3.0);
    job.set("method.degree=1").with(&["--overwrite"]).attempt().success();
    assert!(job.results().number("case.method.degree") == 1.0 && notes.exists());
}

#[test]
fn a_folder_that_cannot_be_made_is_a_clear_error() {
    let job = Job::shipped("couette");
    fs::write(job.output(), "a file").unwrap();
    job.ranks(2).attempt().assert_error(2, &["cannot write to the folder", "--output"]);
}

/// A limit on the size of files stands in for a full disk. It comes once MPI has started, since MPICH's shared memory is
/// a file too.
#[test]
fn a_failed_write_leaves_the_earlier_files_whole() {
    let job = channel();
    job.stop_at(10);
    let mock = r#"
        #include <sys/resource.h>
        int MPI_Init_thread(int *count, char ***words, int required, int *provided) {
            int (*real)(int *, char ***, int, int *) = dlsym(RTLD_NEXT, "MPI_Init_thread");
            int status = real(count, words, required, provided);
            setrlimit(RLIMIT_FSIZE, &(struct rlimit){60000, 60000});
            return status;
        }"#;
    let mut command = crate::portability::with_mock(&job.with(&["--restart"]), mock);
    Running::start(&mut command).wait().assert_error(1, &["cannot write", "snapshots"]);
    job.resume().assert_same_flow(&job.run(), "after the failure");
}

#[test]
fn a_step_fifty_times_too_long_fails_with_its_place_and_keeps_earlier_output() {
    for ranks in [1, 3] {
        let job = Job::shipped("cavity")
            .set("constants.Re=1000 time.step=0.3 output.every=0.3 checkpoint.every=0.3")
            .ranks(ranks);
        job.attempt().assert_error(1, &["at step ", "t = ", "near (", "time.step"]);
        let results = job.results();
        assert_eq!(results.summary()["status"], "failed");
        assert!(results.dataset("PointData/velocity").iter().all(|value| value.is_finite()));
        assert!(!results.checkpoints().is_empty());
    }
}
