//! Runs a computation in a copy of the process, so that a crash or an endless loop in it is only an error.

use serde::{Serialize, de::DeserializeOwned};
use std::io::{self, Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// `None` if it crashed or used more than `seconds` of processor time. The copy has only the calling thread, so
/// `compute` must take no lock that another may hold, and must not call MPI.
pub fn isolated<T: Serialize + DeserializeOwned>(seconds: u64, compute: impl FnOnce() -> T) -> io::Result<Option<T>> {
    let (mut reader, mut writer) = io::pipe()?;
    // SAFETY: the copy only computes and writes to its pipe, and the C library keeps `malloc` usable in it.
    let child = unsafe { libc::fork() };
    if child < 0 {
        return Err(io::Error::last_os_error());
    }
    if child == 0 {
        drop(reader);
        confine(seconds);
        _ = catch_unwind(AssertUnwindSafe(|| postcard::to_stdvec(&compute()).map(|bytes| writer.write_all(&bytes))));
        // SAFETY: this ends the copy without the exit handlers, which belong to the original.
        unsafe { libc::_exit(0) }
    }
    drop(writer);
    let mut bytes = Vec::new();
    let outcome = reader.read_to_end(&mut bytes);
    drop(reader);
    // SAFETY: the child is ours, and its status is not asked for.
    unsafe { libc::waitpid(child, std::ptr::null_mut(), 0) };
    outcome.map(|_| postcard::from_bytes(&bytes).ok())
}

/// Limits the time, and has a crash leave neither a core file nor MPI's backtrace.
fn confine(seconds: u64) {
    // SAFETY: these calls change only the settings of this process, and the pointers are to live values.
    unsafe {
        libc::setrlimit(libc::RLIMIT_CPU, &libc::rlimit { rlim_cur: seconds, rlim_max: seconds });
        libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
        for signal in [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGABRT] {
            libc::signal(signal, libc::SIG_DFL);
        }
        libc::dup2(libc::open(c"/dev/null".as_ptr(), libc::O_WRONLY), libc::STDERR_FILENO);
    }
}

#[test]
fn a_crash_or_an_endless_loop_is_no_result() {
    assert_eq!(isolated(1, || vec![7_u8; 200_000]).unwrap(), Some(vec![7; 200_000]));
    assert_eq!(isolated::<u8>(1, || std::process::abort()).unwrap(), None);
    assert_eq!(isolated(1, || (0..u64::MAX).map(std::hint::black_box).max()).unwrap(), None);
}
