//! Wall time by phase. A phase that starts inside another pauses it, so the times add up.

use std::cell::{Cell, RefCell};
use std::time::Instant;

#[derive(Clone, Copy)]
pub enum Phase {
    Other,
    Geometry,
    Convection,
    Viscous,
    Pressure,
    Stokes,
    Scalars,
    Factorisation,
    Monitors,
    Output,
}

/// In the order of [`Phase`].
pub const PHASE_NAMES: [&str; 10] = [
    "other",
    "geometry",
    "convection",
    "viscous",
    "pressure",
    "stokes",
    "scalars",
    "factorisation",
    "monitors",
    "output",
];

struct Ledger {
    current: Phase,
    since: Instant,
    seconds: [f64; PHASE_NAMES.len()],
}

thread_local! {
    static LEDGER: RefCell<Ledger> =
        RefCell::new(Ledger { current: Phase::Other, since: Instant::now(), seconds: Default::default() });
}

/// Resumes the enclosing phase when dropped.
pub struct Timer(Phase);

impl Phase {
    #[must_use]
    pub fn start(self) -> Timer {
        Timer(self.enter())
    }

    fn enter(self) -> Self {
        LEDGER.with_borrow_mut(|ledger| {
            let now = Instant::now();
            ledger.seconds[ledger.current as usize] += (now - ledger.since).as_secs_f64();
            ledger.since = now;
            std::mem::replace(&mut ledger.current, self)
        })
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        self.0.enter();
    }
}

/// The seconds spent in each phase since the last call.
pub fn take_seconds() -> [f64; PHASE_NAMES.len()] {
    drop(Phase::Other.start());
    LEDGER.with_borrow_mut(|ledger| std::mem::take(&mut ledger.seconds))
}

/// The bytes of matrices that cycles of the coupled multigrid read. They stand for its time, which oversubscribed ranks
/// cannot measure.
#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub struct Reading {
    /// In the sweeps: on the mean rank, and on the busiest of each turn.
    pub even: f64,
    pub sweeps: f64,
    /// On the longest path through the coarsest factor.
    pub coarsest: f64,
}

thread_local! {
    static READING: Cell<Reading> = Cell::default();
}

impl Reading {
    /// These are the figures of the latest cycle.
    pub fn record(self) {
        READING.set(self);
    }

    pub fn latest() -> Self {
        READING.get()
    }
}
