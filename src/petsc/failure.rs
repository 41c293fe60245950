//! Ends all ranks when PETSc fails on only some of them.
//!
//! The others are then stuck inside PETSc, so `World::agree` cannot reach them. Nor does an error say how far it
//! reaches: many that PETSc raises for one rank occur on all. So a rank that fails waits to see who joins it.

use crate::error::Error;
use crate::parallel::{World, exhaustion};
use mpi::request::StaticScope;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};
use std::cell::Cell;
use std::io::Write;
use std::thread::sleep;
use std::time::{Duration, Instant};

/// How long the other ranks have to meet the same failure.
const PATIENCE: Duration = Duration::from_secs(4);

thread_local! {
    /// A communicator of our own, since the others may be in the middle of a collective call on any other.
    static MEETING: Cell<Option<&'static SimpleCommunicator>> = const { Cell::new(None) };
}

/// Collective.
pub fn prepare(world: World) {
    if world.size > 1 {
        MEETING.set(Some(Box::leak(Box::new(SimpleCommunicator::world().duplicate()))));
    }
}

/// Returns the error once every rank has one. Otherwise it reports the error and aborts the job.
pub fn on_all_ranks(error: Error) -> Error {
    // Some versions give a refused allocation the wrong code, and the name of a function for its message.
    if std::io::Error::last_os_error().raw_os_error() == Some(libc::ENOMEM) {
        exhaustion::end(format_args!("PETSc was refused more"));
    }
    let Some(ranks) = MEETING.get() else { return error };
    // Ranks that failed together give up in turn, so that the first can silence the rest.
    let turn = Duration::from_secs_f64(f64::from(ranks.rank()) / f64::from(ranks.size()));
    let deadline = Instant::now() + PATIENCE + turn;
    let mut barrier = ranks.immediate_barrier();
    while let Err(waiting) = barrier.test() {
        if Instant::now() > deadline {
            abort(ranks, &error);
        }
        barrier = waiting;
        sleep(Duration::from_millis(1));
    }
    error
}

fn abort(ranks: &SimpleCommunicator, error: &Error) -> ! {
    if ranks.any_process().immediate_probe().is_some() {
        // Another rank is reporting, and will end this one.
        sleep(PATIENCE);
    } else {
        for other in (0..ranks.size()).filter(|&other| other != ranks.rank()) {
            // Waiting for a stuck rank to receive it could hang.
            std::mem::forget(ranks.process_at_rank(other).immediate_send(StaticScope, &0u8));
        }
        let _ = writeln!(std::io::stderr(), "error: on rank {}: {error}", ranks.rank());
    }
    SimpleCommunicator::world().abort(error.exit_status().into())
}
