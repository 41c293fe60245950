//! When to checkpoint and when to stop early: signals, the wall clock and the step budget.

use crate::case::Case;
use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::Instant;

static STOP: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
static LAUNCH: LazyLock<Instant> = LazyLock::new(Instant::now);

/// From now on SIGUSR1, SIGTERM and Ctrl-C ask for a checkpoint and a stop. Call it first thing: a
/// batch system may signal at any moment.
pub fn catch_stop_signals() {
    LazyLock::force(&LAUNCH);
    // Caught and ignored, a file size limit becomes an ordinary write error.
    for (signal, flag) in
        [(SIGUSR1, STOP.clone()), (SIGTERM, STOP.clone()), (SIGINT, STOP.clone()), (SIGXFSZ, Arc::default())]
    {
        signal_hook::flag::register(signal, flag).expect("these signals can be caught");
    }
}

/// Whether this rank has had one of those.
pub fn is_signalled() -> bool {
    STOP.load(Relaxed)
}

#[derive(Clone, Copy, Default)]
pub struct Limits {
    /// Seconds from the program's launch.
    pub wall_time: Option<f64>,
    /// Counted from t = 0, over all restarts.
    pub steps: Option<u64>,
}

/// What is due after a step. Ranks must agree on it, since their clocks and signals differ.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Due {
    Nothing,
    Flush,
    Checkpoint,
    Stop,
}

impl Due {
    /// From the largest `due as f64` of all ranks.
    pub fn from_level(level: f64) -> Self {
        [Self::Nothing, Self::Flush, Self::Checkpoint, Self::Stop][level as usize]
    }
}

pub struct Control {
    limits: Limits,
    every: Option<f64>,
    wall_seconds: f64,
    checkpointed: (Instant, f64),
    flushed: Instant,
    asked: Instant,
}

impl Control {
    pub fn new(case: &Case, limits: Limits) -> Self {
        let now = Instant::now();
        let (every, wall_seconds) = (case.checkpoint.every, case.checkpoint.wall_seconds);
        Self { limits, every, wall_seconds, checkpointed: (now, 0.0), flushed: now, asked: now }
    }

    /// This rank's view.
    pub fn due(&mut self, steps: u64, time: f64) -> Due {
        let now = Instant::now();
        let last_step = now - std::mem::replace(&mut self.asked, now);
        let out_of_time =
            self.limits.wall_time.is_some_and(|budget| (now - *LAUNCH + last_step).as_secs_f64() >= budget);
        let interval = |time: f64| self.every.map(|every| (time / every + 1e-9).floor());
        if is_signalled() || out_of_time || self.limits.steps.is_some_and(|most| steps >= most) {
            Due::Stop
        } else if interval(time) > interval(self.checkpointed.1)
            || (now - self.checkpointed.0).as_secs_f64() >= self.wall_seconds
        {
            Due::Checkpoint
        } else if (now - self.flushed).as_secs_f64() >= 0.25 {
            Due::Flush
        } else {
            Due::Nothing
        }
    }

    /// Notes that what was due at this time is done.
    pub fn done(&mut self, due: Due, time: f64) {
        let now = Instant::now();
        if due >= Due::Flush {
            self.flushed = now;
        }
        if due >= Due::Checkpoint {
            self.checkpointed = (now, time);
        }
    }
}
