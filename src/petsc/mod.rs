//! A small safe wrapper over PETSc's C interface. All of PETSc's `unsafe` is in this folder.
//!
//! The petsc-rs crate is not on crates.io and rejects PETSc 3.16 and later, so the bindings come
//! from `build.rs`.

mod failure;
mod krylov;
mod matrix;
mod shell;
mod stop;
mod vector;

pub use krylov::{Method, SparseSolver};
pub use matrix::{Assembly, Matrix};
pub use shell::{LinearSystem, ShellSolver};
pub use stop::{Scale, Stop};

use crate::error::{Error, Result};
use crate::parallel::{Session, holding_sigterm};
use std::ffi::{CStr, CString, c_char};
use std::io::Write;
use std::ptr::{null, null_mut};
use std::sync::OnceLock;

#[allow(non_camel_case_types, non_snake_case, non_upper_case_globals, dead_code, clippy::all)]
mod ffi {
    use mpi::ffi::MPI_Comm;
    include!(concat!(env!("OUT_DIR"), "/petsc.rs"));
}

/// The names of the user's options, from the command line, the environment and files.
static GIVEN: OnceLock<Vec<String>> = OnceLock::new();

/// Keeps PETSc running. Every solver must be dropped before it.
pub struct Petsc<'mpi> {
    /// PETSc keeps pointers into its command line.
    _arguments: (Vec<CString>, Vec<*mut c_char>),
    session: &'mpi Session,
}

impl<'mpi> Petsc<'mpi> {
    pub fn start(session: &'mpi Session, options: &[String]) -> Result<Self> {
        let words = std::iter::once("stagflow").chain(options.iter().map(String::as_str));
        let strings: Vec<CString> = words.map(c_string).collect();
        let mut pointers: Vec<_> = strings.iter().map(|word| word.as_ptr().cast_mut()).chain([null_mut()]).collect();
        let (mut count, mut values) = (strings.len() as i32, pointers.as_mut_ptr());
        failure::prepare(session.world());
        // SAFETY: MPI is running, and the arguments live as long as PETSc does.
        unsafe {
            check(ffi::PetscPushErrorHandler(Some(ffi::PetscReturnErrorHandler), null_mut()))?;
            check(ffi::PetscOptionsSetValue(null_mut(), c"-no_signal_handler".as_ptr(), null()))?;
            let code = holding_sigterm(|| ffi::PetscInitialize(&mut count, &mut values, null(), null()));
            check_options(code, "PETSc")?;
        }
        GIVEN.get_or_init(unused_options);
        Ok(Self { _arguments: (strings, pointers), session })
    }
}

impl Drop for Petsc<'_> {
    fn drop(&mut self) {
        // SAFETY: PETSc is running, and MPI outlives `self`.
        let code = unsafe { ffi::PetscFinalize() };
        // Reports such as -log_view are written only now.
        if let Err(error) = check_options(code, "PETSc")
            && self.session.world().is_root()
        {
            let _ = writeln!(std::io::stderr(), "warning: {error}");
        }
    }
}

/// Whether the user gave `-{prefix}{name}`.
pub fn has_option(prefix: &str, name: &str) -> bool {
    let mut found = petsc_bool(false);
    // SAFETY: the name is a C string that outlives the call.
    unsafe { ffi::PetscOptionsHasName(null_mut(), null(), c_string(&format!("-{prefix}{name}")).as_ptr(), &mut found) };
    found != petsc_bool(false)
}

/// Options with one of these in their name only print.
const REPORTS: [&str; 5] = ["_monitor", "_view", "_converged_reason", "_converged_rate", "_print_"];

/// Whether the user gave an option with this prefix that does more than print.
pub fn is_customised(prefix: &str) -> bool {
    let acts = |option: &String| option[1..].starts_with(prefix) && !REPORTS.iter().any(|word| option.contains(word));
    GIVEN.get().is_some_and(|options| options.iter().any(acts))
}

/// What hypre's manual advises in 3D, where its defaults fill the coarser levels. Its threshold of 0.5 for strong
/// coupling is left out: that saves no iterations here, and makes those levels denser than 0.25 does.
const SPARSE_COARSENING: [[&str; 2]; 3] = [
    ["pc_hypre_boomeramg_coarsen_type", "HMIS"],
    ["pc_hypre_boomeramg_interp_type", "ext+i"],
    ["pc_hypre_boomeramg_P_max", "4"],
];

/// Gives this prefix each of those options that the user has not.
pub fn coarsen_sparsely(prefix: &str) -> Result<()> {
    let options = SPARSE_COARSENING.map(|[name, value]| (format!("-{prefix}{name}"), value));
    // Asking PETSc would mark the option as used.
    let is_given = |name: &str| GIVEN.get().into_iter().flatten().any(|given| given.eq_ignore_ascii_case(name));
    options.iter().filter(|(name, _)| !is_given(name)).try_for_each(|(name, value)| {
        // SAFETY: PETSc copies the two C strings.
        check(unsafe { ffi::PetscOptionsSetValue(null_mut(), c_string(name).as_ptr(), c_string(value).as_ptr()) })
    })
}

/// The user's options that nothing has read so far.
pub fn unused_options() -> Vec<String> {
    let (mut count, mut names, mut values) = (0, null_mut(), null_mut());
    // SAFETY: PETSc lends `count` C strings until they are restored.
    unsafe {
        ffi::PetscOptionsLeftGet(null_mut(), &mut count, &mut names, &mut values);
        let name = |index: usize| format!("-{}", CStr::from_ptr(*names.add(index)).to_string_lossy());
        let unused =
            (0..count as usize).map(name).filter(|name| GIVEN.get().is_none_or(|given| given.contains(name))).collect();
        ffi::PetscOptionsLeftRestore(null_mut(), &mut count, &mut names, &mut values);
        unused
    }
}

fn c_string(text: &str) -> CString {
    CString::new(text).expect("command lines hold no NUL")
}

/// `PetscBool` is an enumeration up to PETSc 3.23 and C's `bool` after it, which has no `PETSC_TRUE` to bind.
fn petsc_bool(value: bool) -> ffi::PetscBool {
    value as ffi::PetscBool
}

/// The most entries that a vector may have over all ranks.
pub const LARGEST_INDEX: f64 = ffi::PetscInt::MAX as f64;

fn index(value: usize) -> Result<ffi::PetscInt> {
    const ADVICE: &str = "the system is too large for this PETSc: use one with 64-bit indices";
    value.try_into().map_err(|_| failure::on_all_ranks(Error::Run(ADVICE.into())))
}

/// Fails on all ranks or none, as does `check_options`.
fn check(code: ffi::PetscErrorCode) -> Result<()> {
    if code == 0 { Ok(()) } else { Err(failure::on_all_ranks(Error::Run(describe(code)))) }
}

/// For a call that acts on some of the user's options, which are then to blame.
fn check_options(code: ffi::PetscErrorCode, which: &str) -> Result<()> {
    if code == 0 {
        return Ok(());
    }
    Err(failure::on_all_ranks(Error::Input(format!("{}; check the {which} options", describe(code)))))
}

fn describe(code: ffi::PetscErrorCode) -> String {
    let (mut kind, mut detail): (*const c_char, *const c_char) = (null(), null());
    // SAFETY: PETSc returns null or C strings that it owns.
    let text = unsafe {
        // The detail is const only from PETSc 3.25 on.
        ffi::PetscErrorMessage(code, &mut kind, (&raw mut detail).cast());
        let known = [detail, kind].into_iter().find(|text| !text.is_null() && **text != 0);
        known.map_or(format!("error {code}"), |text| CStr::from_ptr(text).to_string_lossy().into_owned())
    };
    format!("PETSc: {}", text.trim())
}
