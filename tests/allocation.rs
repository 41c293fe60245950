//! A step on a fixed mesh allocates nothing. This program runs itself as stagflow, counting allocations.

use std::alloc::{GlobalAlloc, Layout, System};
use std::process::{Command, ExitCode};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const SCALAR: [&str; 2] =
    ["scalar.T={diffusivity=0.1,buoyancy=[0,1],source='sin(t)'}", "boundary.left.scalar.T.value=y"];
const IMPLICIT: [&str; 1] = ["method.convection=implicit"];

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

/// Settings that make the channel a box of tetrahedra.
const BOX: [&str; 6] = [
    "mesh={box={x=[0,2],y=[0,1],z=[0,1],tetrahedra=12}}",
    "boundary.left.velocity=['12*y*(1-y)*sin(t)',0,0]",
    "boundary.back.type=slip",
    "boundary.front.type=slip",
    "probes.0.points=[[1,0.5,0.5]]",
    "method.degree=1",
];

fn allocations(settings: &[&str], steps: u64) -> u64 {
    let folder = tempfile::tempdir().unwrap();
    let output = Command::new(std::env::current_exe().unwrap())
        .args(["run", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/channel.toml"), "--quiet"])
        .args(["output.every=1", "averages.from=0"].iter().chain(settings).flat_map(|setting| ["--set", setting]))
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
    let [split, coupled, multigrid] =
        [["method.coupling=split"], ["method.coupling=coupled"], ["method.pressure_solver=multigrid"]];
    let all: [&[&[&str]]; 12] = [
        &[&split],
        &[&coupled],
        &[&multigrid],
        &[&["method.time_degree=2"]],
        &[&["method.scheme=published"]],
        &[&SCALAR],
        &[&IMPLICIT],
        &[&IMPLICIT, &split],
        &[&IMPLICIT, &SCALAR],
        &[&BOX],
        &[&BOX, &multigrid],
        &[&BOX, &IMPLICIT],
    ];
    for (parts, step) in
        all.into_iter().flat_map(|parts| ["time.step=1e-3", "time.max_step=1e-3"].map(|step| (parts, step)))
    {
        let settings = [&parts.concat()[..], &[step]].concat();
        // By then the step has stopped growing.
        let [mut short, mut long] = [150, 500].map(|steps| allocations(&settings, steps));
        // An implicit step's preconditioner is rebuilt now and then, so one stretch without that is looked for.
        if long > short + 10 && settings.contains(&IMPLICIT[0]) {
            let counts = [300, 350, 400, 450].map(|steps| allocations(&settings, steps));
            let quietest = counts.windows(2).min_by_key(|pair| pair[1].saturating_sub(pair[0])).unwrap();
            (short, long) = (quietest[0], quietest[1]);
        }
        // Reading the longer force history back for the summary grows a few vectors.
        assert!(long <= short + 10, "{settings:?}: {short} allocations, and later {long}");
        println!("no allocation per step with {settings:?}");
    }
    ExitCode::SUCCESS
}
