//! Finds PETSc and generates bindings for the few calls that `src/petsc` wraps.

use std::error::Error;
use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

const FUNCTIONS: &[&str] = &[
    "Petsc(Initialize|Finalize|PushErrorHandler|ReturnErrorHandler|ErrorMessage|HasExternalPackage)",
    "PetscOptions(SetValue|HasName|LeftGet|LeftRestore)",
    "KSP(Create|Destroy|Solve|GetPC|GetConvergedReason|GetIterationNumber)",
    "KSPSet(Type|Operators|OptionsPrefix|FromOptions|Tolerances|NormType|ConvergenceTest)",
    "KSPGMRESSetRestart",
    "PC(SetType|ShellSetApply|ShellSetContext|ShellGetContext)",
    "Mat(Create|CreateShell|Destroy|SetSizes|SetType|SetBlockSize|SetValues|SetOption|Mult|MultTranspose)",
    "Mat(XAIJSetPreallocation|AssemblyBegin|AssemblyEnd|ShellSetOperation|ShellGetContext)",
    "Vec(CreateMPIWithArray|Destroy|PlaceArray|ResetArray|(Get|Restore)Array(Read)?)",
];

fn main() -> Result<(), Box<dyn Error>> {
    let petsc = pkg_config::Config::new().atleast_version("3.18").probe("PETSc").map_err(|error| {
        format!("PETSc 3.18 or later was not found: install libpetsc-real-dev, or see docs/clusters.md. {error}")
    })?;
    // PETSc.pc leaves out the folder of mpi.h, which the compiler wrapper knows.
    let wrapper = env::var("MPICC").unwrap_or_else(|_| "mpicc".into());
    let flags = String::from_utf8(Command::new(wrapper).arg("-show").output()?.stdout)?;
    let bindings = bindgen::Builder::default()
        .header_contents("wrapper.h", "#include <petscksp.h>")
        .clang_args(petsc.include_paths.iter().map(|path| format!("-I{}", path.display())))
        .clang_args(flags.split_whitespace().filter(|flag| flag.starts_with("-I")))
        .allowlist_function(FUNCTIONS.join("|"))
        .allowlist_var("KSPConvergedReasons")
        .blocklist_type("MPI_Comm|ompi_.*")
        .prepend_enum_name(false)
        .layout_tests(false)
        .generate_comments(false)
        .generate()?;
    fs::write(PathBuf::from(env::var("OUT_DIR")?).join("petsc.rs"), bindings.to_string())?;
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-changed=cases");
    println!("cargo::rerun-if-env-changed=MPICC");
    Ok(())
}
