//! Finds PETSc and generates bindings for the few calls that `src/petsc` wraps.

#[path = "build/libraries.rs"]
mod libraries;

use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;
use std::{env, fs};

const FUNCTIONS: &[&str] = &[
    "Petsc(Initialize|Finalize|PushErrorHandler|ReturnErrorHandler|ErrorMessage|HasExternalPackage)",
    "PetscOptions(SetValue|HasName|LeftGet|LeftRestore)",
    "KSP(Create|Destroy|Solve|GetPC|GetConvergedReason|GetIterationNumber|GetTolerances|GetNormType)",
    "KSPSet(Type|Operators|OptionsPrefix|FromOptions|Tolerances|NormType|ConvergenceTest)",
    "KSPGMRESSetRestart",
    "PC(SetType|ShellSetApply|ShellSetContext|ShellGetContext)",
    "Mat(Create|CreateShell|Destroy|SetSizes|SetType|SetBlockSize|SetValues|SetOption|Mult|MultTranspose)",
    "Mat(XAIJSetPreallocation|AssemblyBegin|AssemblyEnd|ShellSetOperation|ShellGetContext)",
    "Vec(CreateMPIWithArray|Destroy|PlaceArray|ResetArray|(Get|Restore)Array(Read)?)",
    "KSPBuildSolution|VecNorm",
];

fn main() -> ExitCode {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-changed=cases");
    for name in ["MPICC", "MPI_PKG_CONFIG", "CRAY_MPICH_DIR", "HDF5_DIR", "STAGFLOW_INSTRUCTIONS"] {
        println!("cargo::rerun-if-env-changed={name}");
    }
    let Err(error) = build() else { return ExitCode::SUCCESS };
    eprintln!("error: {error}");
    ExitCode::FAILURE
}

fn build() -> Result<(), Box<dyn Error>> {
    choose_instructions()?;
    let petsc = pkg_config::Config::new().atleast_version("3.18").probe("PETSc").map_err(|error| {
        format!("PETSc 3.18 or later was not found: install libpetsc-real-dev, or see docs/install.md. {error}")
    })?;
    if let Some(text) = petsc.include_paths.iter().find_map(|path| fs::read_to_string(path.join("petscconf.h")).ok()) {
        libraries::check_scalars(&text)?;
    }
    // PETSc.pc leaves out the folder of mpi.h. This is the search that the mpi crate makes, so both find the same.
    let mpi = build_probe_mpi::probe().map_err(|errors| {
        let tried: String = errors.iter().map(|error| format!("\n  {error}")).collect();
        format!("MPI was not found: put mpicc on the PATH, or set MPICC or MPI_PKG_CONFIG.{tried}")
    })?;
    write_bindings(&[petsc.include_paths, mpi.include_paths].concat())?;

    let hdf5 = env::var_os("HDF5_DIR").map(PathBuf::from).map(|prefix| [prefix.join("lib"), prefix.join("lib64")]);
    let flagged = libraries::folders_in_flags(&env::var("CARGO_ENCODED_RUSTFLAGS").unwrap_or_default());
    let folders = flagged.into_iter().chain(petsc.link_paths).chain(hdf5.into_iter().flatten()).chain(mpi.lib_paths);
    for folder in libraries::run_path(folders.filter(|folder| folder.is_dir())) {
        println!("cargo::rustc-link-arg=-Wl,-rpath,{}", folder.display());
    }
    Ok(())
}

/// See `src/simd/instructions.rs`.
fn choose_instructions() -> Result<(), Box<dyn Error>> {
    let chosen = env::var("STAGFLOW_INSTRUCTIONS").unwrap_or("all".into());
    if !["all", "avx2", "avx512"].contains(&chosen.as_str()) {
        return Err(format!("STAGFLOW_INSTRUCTIONS is `{chosen}`; set it to all, avx2 or avx512").into());
    }
    println!(r#"cargo::rustc-check-cfg=cfg(instructions, values("all", "avx2", "avx512"))"#);
    println!(r#"cargo::rustc-cfg=instructions="{chosen}""#);
    Ok(())
}

fn write_bindings(include_paths: &[PathBuf]) -> Result<(), Box<dyn Error>> {
    let bindings = bindgen::Builder::default()
        .header_contents("wrapper.h", "#include <petscksp.h>")
        .clang_args(include_paths.iter().map(|path| format!("-I{}", path.display())))
        .allowlist_function(FUNCTIONS.join("|"))
        .allowlist_var("KSPConvergedReasons")
        .blocklist_type("MPI_Comm|ompi_.*")
        .prepend_enum_name(false)
        .layout_tests(false)
        .generate_comments(false)
        .generate()?;
    Ok(fs::write(PathBuf::from(env::var("OUT_DIR")?).join("petsc.rs"), bindings.to_string())?)
}
