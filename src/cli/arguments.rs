//! The verbs and their flags.

use crate::mesh::Shaping;
use clap::{Args, Parser, Subcommand};
use std::path::PathBuf;

/// Incompressible Navier-Stokes flow on triangles or tetrahedra, by a staggered discontinuous Galerkin method
#[derive(Parser)]
#[command(
    name = "stagflow",
    version,
    after_help = "\
Examples:
  stagflow new cylinder                          write a case and its mesh to start from
  mpirun -n 2 stagflow run cylinder.toml         solve it on two ranks
  stagflow plot results/cylinder                 draw pictures and a report

Exit status: 0 finished, 1 the run failed, 2 bad input, 75 stopped at a checkpoint."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub verb: Verb,
}

#[derive(Subcommand)]
pub enum Verb {
    /// Solve a case, on one rank or under mpirun or srun
    Run(RunArguments),
    /// Validate a case and its mesh; print sizes, the step and a memory estimate
    #[command(after_help = "Example:\n  stagflow check cavity.toml --set method.degree=6")]
    Check(CaseArguments),
    /// Describe a mesh: counts, size, boundaries and quality
    #[command(after_help = "Example:\n  stagflow mesh cylinder.msh --json")]
    Mesh {
        /// A mesh of Gmsh, OpenFOAM, Fluent, CGNS, VTK, SU2, Medit or FreeFem; or a .geo or .stl file
        file: PathBuf,
        /// Multiply the coordinates, as mesh.scale does
        #[arg(long, value_name = "FACTOR", value_parser = positive_number)]
        scale: Option<f64>,
        /// Curve flat-faced walls, but where they turn by more than this, as mesh.smooth does
        #[arg(long, value_name = "DEGREES", value_parser = angle)]
        smooth: Option<f64>,
        /// The size of the cells that fill an STL file, as mesh.size
        #[arg(long, value_name = "LENGTH", value_parser = positive_number)]
        size: Option<f64>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Tabulate errors and orders over meshes, degrees or steps
    Converge(ConvergeArguments),
    /// Draw pictures and an HTML report of a finished or running job
    #[command(after_help = "Example:\n  stagflow plot results/cavity")]
    Plot {
        /// The result folder
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
    /// Evaluate a result at the points of a CSV file, exactly
    Sample(SampleArguments),
    /// Write a bundled case, with its mesh, to start from
    #[command(after_help = "Examples:\n  stagflow new\n  stagflow new cavity my-study")]
    New {
        /// Leave it out to list the cases
        name: Option<String>,
        /// Where to write it [default: the current folder]
        #[arg(value_name = "DIR")]
        folder: Option<PathBuf>,
    },
    /// Print the JSON schema of the case file, with which editors complete and check a case
    #[command(
        after_help = "Example:\n  stagflow schema > stagflow.schema.json\n\nThen begin the case with the line `#:schema stagflow.schema.json`."
    )]
    Schema,
    /// Time the batched kernels against plain ones and against this core's peak
    #[command(after_help = "Example:\n  stagflow bench --degree 4")]
    Bench {
        /// The polynomial degree
        #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..=10))]
        degree: u8,
        /// Of the mesh
        #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u8).range(2..=3))]
        dimension: u8,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(stagflow completions bash)")]
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
pub struct CaseArguments {
    /// The TOML case file
    pub case: PathBuf,
    /// Override one key of the case, such as method.degree=4
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  stagflow run cavity.toml --set constants.Re=400 --output re400
  mpirun -n 4 stagflow run cylinder.toml --restart --wall-time 3:50:00
  stagflow run cavity.toml -- -pressure_pc_type gamg -pressure_ksp_monitor")]
pub struct RunArguments {
    #[command(flatten)]
    pub case: CaseArguments,
    /// The result folder [default: results/CASE]
    #[arg(long, short, value_name = "DIR")]
    pub output: Option<PathBuf>,
    /// Go on from the folder's last sound checkpoint; start afresh if it has none
    #[arg(long)]
    pub restart: bool,
    /// Replace the results in the folder
    #[arg(long, conflicts_with = "restart")]
    pub overwrite: bool,
    /// Checkpoint and exit 75 after this long: seconds, or H:MM:SS
    #[arg(long, value_name = "TIME", value_parser = seconds)]
    pub wall_time: Option<f64>,
    /// Checkpoint and exit 75 at this step
    #[arg(long, value_name = "STEP")]
    pub max_steps: Option<u64>,
    /// Print only warnings and errors
    #[arg(long, short)]
    pub quiet: bool,
    /// Print a line of progress this often [default: a bar on a terminal, and ever rarer lines in a log]
    #[arg(long, value_name = "SECONDS", value_parser = positive_number, conflicts_with = "quiet")]
    pub progress_every: Option<f64>,
    /// Options for PETSc, with the prefixes -pressure_, -viscous_, -scalar_, -stokes_ and -steady_
    #[arg(last = true, value_name = "PETSC_OPTIONS")]
    pub petsc: Vec<String>,
}

#[derive(Args)]
#[command(after_help = "\
The case needs an [exact] table. Lists of meshes and of steps advance together; each degree gets its own series.

Examples:
  stagflow converge taylor_green.toml --degrees 1,2,3 --refine 0,1,2
  stagflow converge taylor_green.toml --meshes coarse.msh,fine.msh
  stagflow converge taylor_green.toml --set method.degree=8 --steps 0.02,0.01,0.005")]
pub struct ConvergeArguments {
    #[command(flatten)]
    pub case: CaseArguments,
    /// Mesh files, relative to the current folder
    #[arg(long, value_delimiter = ',', num_args = 1.., group = "mesh")]
    pub meshes: Vec<PathBuf>,
    /// Sizes of the built-in rectangle
    #[arg(long, value_delimiter = ',', num_args = 1.., group = "mesh")]
    pub triangles: Vec<u64>,
    /// Sizes of the built-in box
    #[arg(long, value_delimiter = ',', num_args = 1.., group = "mesh")]
    pub tetrahedra: Vec<u64>,
    /// Levels of uniform refinement [default: 0,1,2 if nothing else varies]
    #[arg(long, value_delimiter = ',', num_args = 1.., group = "mesh")]
    pub refine: Vec<u32>,
    /// Polynomial degrees
    #[arg(long, value_delimiter = ',', num_args = 1..)]
    pub degrees: Vec<usize>,
    /// Sizes of the time step
    #[arg(long, value_delimiter = ',', num_args = 1..)]
    pub steps: Vec<f64>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    /// Options for PETSc
    #[arg(last = true, value_name = "PETSC_OPTIONS")]
    pub petsc: Vec<String>,
}

#[derive(Args)]
#[command(after_help = "\
It prints a table like a probe's. A point outside the mesh has empty cells.

Examples:
  stagflow sample results/cylinder taps.csv
  stagflow sample results/cylinder taps.csv --time 2.5 --all --output wake.csv")]
pub struct SampleArguments {
    /// The result folder
    #[arg(value_name = "DIR")]
    pub folder: PathBuf,
    /// A row for each point, with the columns x, y and in 3D z. Without other columns it needs no header
    pub points: PathBuf,
    /// The time of a snapshot [default: the last]
    #[arg(long)]
    pub time: Option<f64>,
    /// Add the vorticity, and the averages if there are any
    #[arg(long)]
    pub all: bool,
    /// Write the table to a file
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
}

/// Two fields would be ambiguous: Slurm reads them as minutes and seconds, most people as hours and minutes.
fn seconds(text: &str) -> Result<f64, String> {
    let fields: Option<Vec<f64>> = text
        .split(':')
        .map(|field| field.parse().ok().filter(|value: &f64| value.is_finite() && *value >= 0.0))
        .collect();
    match fields.as_deref() {
        Some(&[seconds]) => Ok(seconds),
        Some(&[hours, minutes, seconds]) => Ok(3600.0 * hours + 60.0 * minutes + seconds),
        _ => Err("give seconds, or H:MM:SS".into()),
    }
}

fn positive_number(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|&value: &f64| value > 0.0 && value.is_finite()).ok_or("expected a positive number")
}

fn angle(text: &str) -> Result<f64, String> {
    text.parse().ok().filter(|&value| Shaping::is_angle(value)).ok_or_else(|| format!("expected {}", Shaping::ANGLES))
}
