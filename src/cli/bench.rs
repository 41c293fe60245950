//! `stagflow bench`: the batched kernels against their plain versions and the core's peak.

use crate::case::Scheme;
use crate::error::Result;
use crate::mesh::{Words, words};
use crate::reference::{Kernel, Trial};
use crate::simd::saturate_arithmetic;
use serde::Serialize;
use std::collections::BTreeMap;
use std::fmt;
use std::time::Instant;

/// In 2D and in 3D; they fit in the cache.
const CELLS: [usize; 2] = [512, 162];
const REPEATS: usize = 40;

#[derive(Serialize)]
pub struct Report {
    degree: usize,
    dimension: usize,
    #[serde(flatten)]
    size: BTreeMap<&'static str, usize>,
    kernels: Vec<Timing>,
    peak_gflops: f64,
    /// Of the default scheme's convection kernel, counting only its tensor products.
    convection_gflops: f64,
}

/// Times are per cell.
#[derive(Serialize)]
struct Timing {
    kernel: Kernel,
    scheme: &'static str,
    batched_ns: f64,
    plain_ns: f64,
    discrepancy: f64,
}

/// The least time of each task. They take turns, so that a busy machine slows them alike.
fn race<const N: usize>(mut task: impl FnMut(usize)) -> [f64; N] {
    let mut best = [f64::INFINITY; N];
    for turn in 0..N * REPEATS {
        // The first call refills the cache.
        task(turn % N);
        let start = Instant::now();
        task(turn % N);
        best[turn % N] = best[turn % N].min(start.elapsed().as_secs_f64());
    }
    best
}

pub fn bench<const D: usize>(degree: usize) -> Result<Report> {
    let mut report = Report {
        degree,
        dimension: D,
        size: BTreeMap::new(),
        kernels: Vec::new(),
        peak_gflops: 0.0,
        convection_gflops: 0.0,
    };
    // Only the last two kernels differ between the schemes.
    let schemes = [(Scheme::DivergenceFree, &Kernel::ALL[..]), (Scheme::Published, &Kernel::ALL[3..])];
    for &(scheme, kernels) in &schemes[..if D == 2 { 2 } else { 1 }] {
        let mut trial = Trial::<D>::new(scheme, degree, CELLS[D - 2], |_| {})?;
        let cells = trial.problem.space.cells.len();
        report.size.insert(words(D).cells, cells);
        for &kernel in kernels {
            let seconds = race(|task| if task == 0 { trial.run_batched(kernel) } else { trial.run_plain(kernel) });
            let [batched_ns, plain_ns] = seconds.map(|seconds| 1e9 * seconds / cells as f64);
            report.kernels.push(Timing {
                kernel,
                scheme: scheme.name(),
                batched_ns,
                plain_ns,
                discrepancy: trial.discrepancy(kernel),
            });
        }
        if scheme == Scheme::DivergenceFree {
            let mut operations = [0; 2];
            let seconds: [f64; 2] =
                race(|task| operations[task] = if task == 0 { saturate_arithmetic() } else { trial.run_upwind() });
            [report.peak_gflops, report.convection_gflops] =
                [0, 1].map(|task| 1e-9 * operations[task] as f64 / seconds[task]);
        }
    }
    Ok(report)
}

impl fmt::Display for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Words { cell, cells, .. } = words(self.dimension);
        writeln!(formatter, "degree {}, {} {cells}, nanoseconds per {cell}", self.degree, self.size[cells])?;
        writeln!(formatter, "kernel      scheme            batched     plain   ratio  discrepancy")?;
        for Timing { kernel, scheme, batched_ns, plain_ns, discrepancy } in &self.kernels {
            let (kernel, ratio) = (format!("{kernel:?}").to_lowercase(), plain_ns / batched_ns);
            writeln!(
                formatter,
                "{kernel:<12}{scheme:<16}{batched_ns:>9.0}{plain_ns:>10.0}{ratio:>8.1}{discrepancy:>13.1e}"
            )?;
        }
        let (reached, peak) = (self.convection_gflops, self.peak_gflops);
        writeln!(
            formatter,
            "convection reaches {reached:.1} of the core's {peak:.1} GFlop/s: {:.0}%",
            100.0 * reached / peak
        )
    }
}
