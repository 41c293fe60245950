//! What the build script decides about the installed libraries. It is a module so that tests can include it.

use std::path::{Path, PathBuf};

/// The solver hands PETSc arrays of `f64`. `configuration` is the text of `petscconf.h`.
pub fn check_scalars(configuration: &str) -> Result<(), String> {
    let defines = |name: &str| configuration.lines().any(|line| line.split_whitespace().take(2).eq(["#define", name]));
    let fault = if defines("PETSC_USE_COMPLEX") {
        "has complex scalars"
    } else if !defines("PETSC_USE_REAL_DOUBLE") {
        "is not in double precision"
    } else {
        return Ok(());
    };
    Err(format!(
        "this PETSc {fault}: point PKG_CONFIG_PATH at one configured --with-scalar-type=real --with-precision=double"
    ))
}

/// The folders of the `-L` options in `CARGO_ENCODED_RUSTFLAGS`, which is how METIS is found.
pub fn folders_in_flags(encoded: &str) -> Vec<PathBuf> {
    let joined = encoded.replace("-L\x1f", "-L");
    let folders = joined.split('\x1f').filter_map(|flag| flag.strip_prefix("-L"));
    folders.map(|folder| folder.strip_prefix("native=").unwrap_or(folder).into()).collect()
}

/// The folders that the program must remember, in order, to start without the modules that it was built with.
/// The system's own are left out: listed early, their libraries would hide a module's.
pub fn run_path(folders: impl IntoIterator<Item = PathBuf>) -> Vec<PathBuf> {
    let mut kept = Vec::new();
    for folder in folders {
        if folder.is_absolute() && !is_system_folder(&folder) && !kept.contains(&folder) {
            kept.push(folder);
        }
    }
    kept
}

fn is_system_folder(folder: &Path) -> bool {
    let is_plain = |path: &Path| ["/lib", "/lib64", "/usr/lib", "/usr/lib64"].map(Path::new).contains(&path);
    let is_multiarch = folder.file_name().is_some_and(|name| name.to_string_lossy().contains("-linux-"));
    is_plain(folder) || (is_multiarch && folder.parent().is_some_and(is_plain))
}
