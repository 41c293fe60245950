//! Jobs that need more memory than they have.

use crate::job::{Job, execute, limited};
use std::process::Command;

const CAVITY: &str = "mesh.box = { x = [0, 1], y = [0, 1], z = [0, 1], tetrahedra = 160 }
fluid.viscosity = 0.01
time = { end = 0.04, step = 0.01 }
boundary.top = { type = 'velocity', velocity = ['16*x^2*(1 - x)^2', 0, 0] }
boundary.rest = { where = 'y < 1 - 1e-9', type = 'wall' }";

/// From a restart's first step on, the chosen ranks get no large block.
fn running_out(job: &Job, ranks: &str) -> Command {
    let source = format!(
        r#"#include <stdlib.h>
        void *__libc_memalign(size_t, size_t);
        int posix_memalign(void **block, size_t alignment, size_t size) {{
            const char *rank = getenv("OMPI_COMM_WORLD_RANK") ?: getenv("PMI_RANK");
            if (size > 100000 && (!rank || strstr("{ranks}", rank)) && access("results/checkpoints", F_OK) == 0
                && access("results/summary.json", F_OK) != 0) return errno = ENOMEM;
            *block = __libc_memalign(alignment, size);
            return 0;
        }}"#
    );
    crate::portability::with_mock(&job.with(&["--restart"]), &source)
}

#[test]
fn running_out_gives_one_message_and_a_summary_and_a_restart_goes_on() {
    let whole = Job::from_text(CAVITY).run();
    for (count, failing) in [(1, "0"), (3, "1"), (3, "0 1 2")] {
        let job = Job::from_text(CAVITY).ranks(count);
        job.stop_at(1);
        execute(&mut running_out(&job, failing)).assert_error(1, &["out of memory", "--restart"]);
        let summary = job.results().summary();
        assert!(summary["status"] == "failed" && summary["message"].as_str().unwrap().contains("out of memory"));
        assert_eq!(summary["case"]["fluid"]["viscosity"], 0.01);
        job.resume().assert_same_flow(&whole, "after running out");
    }
}

#[test]
fn the_points_of_lines_count() {
    let line = |index| format!("[[lines]]\nname = 'n{index}'\nfrom = [0, 0, 0]\nto = [1, 1, 1]\npoints = 100000\n");
    let job = Job::from_text(&format!("{CAVITY}\n{}", (0..1000).map(line).collect::<String>()));
    for verb in ["check", "run"] {
        execute(&mut limited(job.command(verb), 2 << 30)).assert_error(2, &["GB of memory", "fewer points"]);
    }
}

#[test]
fn the_forecast_is_near_the_peak() {
    for settings in ["method.convection=explicit", "method.convection=implicit", "method={integrator='steady'}"] {
        let job = Job::from_text(CAVITY).set("mesh.box.tetrahedra=1200 time.end=0.02").set(settings);
        let printed = execute(&mut job.command("check")).success();
        let forecast: f64 = printed.split("memory: about ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
        let peak = job.run().number("peak_memory_mb") * f64::from(1 << 20) / 1e6;
        assert!((forecast / peak - 1.0).abs() < 0.25, "{settings}: {forecast} MB for {peak}");
    }
}

#[test]
fn a_job_that_is_too_large_here_is_told_of_32_bit_indices_too() {
    let job = Job::from_text(CAVITY).set("mesh.box.tetrahedra=400 mesh.refine=5");
    let exit = execute(&mut limited(job.command("check"), 4 << 30));
    exit.assert_error(2, &["GB of memory"]);
    assert!(exit.stderr.contains("32-bit indices"), "{}", exit.stderr);
}
