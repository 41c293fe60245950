//! Ends a job that has run out of memory, with one message and a summary.
//!
//! That can happen anywhere, on some ranks only, so nothing unwinds: one rank reports, and aborts the others. A file
//! takes its name only once it is whole, so the checkpoints are safe.

use super::group::Group;
use super::{World, holding_sigterm};
use serde_json::Value;
use std::alloc::{GlobalAlloc, Layout, System};
use std::fmt::Arguments;
use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::{self, sleep};
use std::time::Duration;

/// Bytes that are set aside for reporting.
const RESERVE: usize = 1 << 20;
/// How long a rank waits for another to end it.
const PATIENCE: Duration = Duration::from_secs(5);
/// The system kills at a control group's limit, without a word. So a job ends at this share of it.
const FULL: f64 = 0.98;
/// Bytes per second that a rank can fill, and the most ranks that fill one machine's memory at that rate.
const FILLING: (f64, usize) = (4e9, 16);

static JOB: Mutex<Option<Job>> = Mutex::new(None);
static IS_ENDING: AtomicBool = AtomicBool::new(false);
static STEPS: AtomicU64 = AtomicU64::new(0);
static TIME: AtomicU64 = AtomicU64::new(0);

struct Job {
    world: World,
    reserve: Vec<u8>,
    /// The result folder once it is this job's, and the case as JSON.
    results: Option<(PathBuf, String)>,
}

/// The system's allocator, except that a failure ends the job in good order.
pub struct Allocator;

fn granted(pointer: *mut u8, size: usize) -> *mut u8 {
    if pointer.is_null() {
        end(format_args!("{:.1} MB more were refused", size as f64 / 1e6));
    }
    pointer
}

// SAFETY: every call goes on to the system's allocator unchanged, and `end` does not unwind.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        granted(unsafe { System.realloc(pointer, layout, size) }, size)
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// Call it once, when MPI has started.
pub fn guard(world: World) {
    let job = Job { world, reserve: Vec::with_capacity(RESERVE), results: None };
    *JOB.lock().expect("no holder panics") = Some(job);
    let groups = Group::without_swap();
    if !groups.is_empty() {
        // A job can do without the thread. It must never take a SIGTERM that the main one holds back.
        let _ = holding_sigterm(|| thread::Builder::new().stack_size(RESERVE).spawn(move || watch(&groups, world)));
    }
}

/// From now on, running out also leaves a summary.
pub fn report_to(folder: &Path, case: &Value) {
    let results = Some((folder.to_owned(), case.to_string()));
    if let Some(job) = JOB.lock().expect("no holder panics").as_mut() {
        job.results = results;
    }
}

pub fn note_progress(steps: u64, time: f64) {
    STEPS.store(steps, Relaxed);
    TIME.store(time.to_bits(), Relaxed);
}

/// Looks again before the room that is left could be filled.
fn watch(groups: &[Group], world: World) {
    loop {
        let mut seconds = 1.0_f64;
        for group in groups {
            let room = FULL * group.limit - group.used();
            if room < 0.0 {
                return end(format_args!("{} are used up", group.name));
            }
            seconds = seconds.min(room / (FILLING.0 * world.size.min(FILLING.1) as f64));
        }
        sleep(Duration::from_secs_f64(seconds.max(0.005)));
    }
}

/// It returns only if the job is ending already, as when the report itself finds no memory.
#[cold]
pub fn end(cause: Arguments) {
    if IS_ENDING.swap(true, Relaxed) {
        return sleep(PATIENCE);
    }
    let job = JOB.try_lock().ok().and_then(|mut job| job.take());
    let Job { world, reserve, results } =
        job.unwrap_or(Job { world: World::ALONE, reserve: Vec::new(), results: None });
    drop(reserve);
    let place = if world.size > 1 { format!(" on rank {}", world.rank) } else { String::new() };
    let restart = if results.is_some() { "; --restart goes on from the last checkpoint, if there is one" } else { "" };
    let message = format!(
        "out of memory{place}: {cause}. Give the job more memory or more nodes, or lower method.degree{restart}"
    );
    // The rank that creates this file reports. The next job removes it.
    let claim = results.as_ref().map(|(folder, _)| folder.join("checkpoints/memory.partial"));
    let claimed = claim
        .filter(|_| world.size > 1)
        .map(|claim| claim.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| File::create_new(claim)));
    match claimed {
        Some(Ok(_)) => {}
        Some(Err(error)) if error.kind() == ErrorKind::AlreadyExists => sleep(PATIENCE),
        _ => sleep(PATIENCE.mul_f64(world.rank as f64 / world.size as f64)),
    }
    if let Some((folder, case)) = &results {
        let _ = write_summary(folder, world, &message, case);
    }
    let _ = writeln!(std::io::stderr(), "error: {message}");
    world.abort(1);
}

/// A summary that is there belongs to earlier results, which this job has not touched yet.
fn write_summary(folder: &Path, world: World, message: &str, case: &str) -> std::io::Result<()> {
    let (version, steps, time) = (env!("CARGO_PKG_VERSION"), STEPS.load(Relaxed), f64::from_bits(TIME.load(Relaxed)));
    writeln!(
        File::create_new(folder.join("summary.json"))?,
        r#"{{"status": "failed", "version": "{version}", "ranks": {}, "steps": {steps}, "time": {}, "message": {}, "case": {case}}}"#,
        world.size,
        Value::from(time),
        Value::from(message)
    )
}
