//! Keeps SIGTERM, which asks for a checkpoint, away from libraries that would take it for their own.

use std::ptr::{null, null_mut};

/// Runs `task` with SIGTERM held back, and then puts its handler back as it was.
///
/// METIS takes that signal for an error of its own while it runs, and leaves a handler that works only once.
/// No other thread may take the signal meanwhile, so whatever starts threads runs in here too: they inherit the mask.
pub fn holding_sigterm<T>(task: impl FnOnce() -> T) -> T {
    let mask = mask_sigterm(libc::SIG_BLOCK);
    // SAFETY: all zeros is a valid action, and this call only fills it in.
    let action = unsafe {
        let mut action = std::mem::zeroed();
        libc::sigaction(libc::SIGTERM, null(), &mut action);
        action
    };
    let outcome = task();
    // SAFETY: both came from the system.
    unsafe {
        libc::sigaction(libc::SIGTERM, &action, null_mut());
        libc::pthread_sigmask(libc::SIG_SETMASK, &mask, null_mut());
    }
    outcome
}

/// OpenBLAS starts its threads as it is loaded, so SIGTERM is held from before that until [`release_sigterm`].
#[cfg(all(target_os = "linux", not(test)))]
#[used]
// SAFETY: the section holds pointers to C functions, and this one needs no library to have been set up.
#[unsafe(link_section = ".preinit_array")]
static HOLD_SIGTERM_AT_LOAD: extern "C" fn() = {
    extern "C" fn hold() {
        mask_sigterm(libc::SIG_BLOCK);
    }
    hold
};

/// Lets SIGTERM reach the main thread. Call it first thing.
pub fn release_sigterm() {
    mask_sigterm(libc::SIG_UNBLOCK);
}

/// Returns this thread's mask as it was.
fn mask_sigterm(change: libc::c_int) -> libc::sigset_t {
    // SAFETY: the sets are plain data, and are filled in before they are read.
    unsafe {
        let (mut only, mut before) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigemptyset(&mut only);
        libc::sigaddset(&mut only, libc::SIGTERM);
        libc::pthread_sigmask(change, &only, &mut before);
        before
    }
}
