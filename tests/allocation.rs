//! A step on a fixed mesh allocates nothing. This program runs itself as stagflow, counting allocations.

use std::alloc::{GlobalAlloc, Layout, System};
use std::process::{Command, ExitCode};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const SCALAR: &str = "scalar.T={diffusivity=0.1,buoyancy=[0,1],source='sin(t)'}";

static ALLOCATIONS: AtomicU64 = AtomicU64::new(0);

struct Counting;

// SAFETY: every call goes on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(1, Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn allocations([setting, step]: [&str; 2], steps: u64) -> u64 {
    let folder = tempfile::tempdir().unwrap();
    let output = Command::new(std::env::current_exe().unwrap())
        .args(["run", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/channel.toml"), "--quiet"])
        .args(["--set", step, "--set", "output.every=1", "--set", "averages.from=0", "--set", setting])
        .args((setting == SCALAR).then_some(["--set", "boundary.left.scalar.T.value=y"]).into_iter().flatten())
        .args(["--max-steps", &steps.to_string()])
        .current_dir(&folder)
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(75), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().parse().unwrap()
}

fn main() -> ExitCode {
    if std::env::args().nth(1).is_some_and(|verb| verb == "run") {
        let status = stagflow::main();
        println!("{}", ALLOCATIONS.load(Relaxed));
        return status;
    }
    let solvers = ["method.coupling=split", "method.coupling=coupled", "method.pressure_solver=multigrid"];
    let all = solvers.into_iter().chain(["method.time_degree=2", "method.scheme=published", SCALAR]);
    for [setting, step] in all.flat_map(|setting| ["time.step=1e-3", "time.max_step=1e-3"].map(|step| [setting, step]))
    {
        // By then the step has stopped growing.
        let [short, long] = [150, 500].map(|steps| allocations([setting, step], steps));
        // Reading the longer force history back for the summary grows a few vectors.
        assert!(long <= short + 10, "{setting}, {step}: {short} allocations in 150 steps, {long} in 500");
        println!("no allocation per step with {setting} and {step}");
    }
    ExitCode::SUCCESS
}
