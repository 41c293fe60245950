//! `[tables]` in whole runs. The forms of the file itself have unit tests.

use super::{assert_quiet, assert_warns};
use crate::job::Job;
use crate::results::assert_close;

/// A uniform flow whose speed, and so its flux, is the table's value.
fn stream() -> Job {
    Job::from_text(
        r#"
        mesh.rectangle = { x = [0, 1], y = [0, 1], triangles = 8 }
        fluid.viscosity = 1
        method = { degree = 1, time_degree = 1 }
        time = { end = 2, step = 0.25 }
        tables.pulse.file = "pulse.csv"
        boundary.left = { type = "velocity", velocity = ["pulse(t)", 0] }
        boundary.right.type = "outflow"
        boundary.top.type = "slip"
        boundary.bottom.type = "slip"
        fluxes = [{ name = "out", boundaries = "right" }]
        "#,
    )
}

#[test]
fn a_waveform_from_a_spreadsheet_repeats_or_is_held_with_a_notice() {
    let job = stream().ranks(2);
    job.write("pulse.csv", b"Pompe n\xb0 2;\r\n;\r\nt;d\xe9bit\r\n0;0,1\r\n0,25;0,4\r\n1;0,1\r\n;\r\n");
    let (repeated, held) = (job.set("tables.pulse.periodic=true").run(), job.run());
    assert_close(&repeated.column("fluxes/out.csv", "volume"), &[0.4, 0.3, 0.2, 0.1].repeat(2), 1e-9, "repeated");
    assert_quiet(&repeated);
    assert_close(&held.column("fluxes/out.csv", "volume"), &[0.4, 0.3, 0.2, 0.1, 0.1, 0.1, 0.1, 0.1], 1e-9, "held");
    assert_warns(&held, &["boundary.left.velocity[0]", "`pulse` covers t = 0 to 1"]);
}

#[test]
fn a_tabulated_motion_has_the_tables_slope_as_its_speed() {
    let job = stream().set("boundary.left={type='wall'} motion.displacement=['pulse(t)',0] time.end=1");
    job.write("pulse.csv", "0 0\n0.6 0.06\n2 0.34\n");
    assert_close(&job.run().column("fluxes/out.csv", "volume"), &[0.1, 0.1, 0.2, 0.2], 1e-9, "piston");
}

#[test]
fn a_bad_table_ends_all_ranks_with_its_line() {
    let job = stream().ranks(3);
    job.attempt().assert_error(2, &["tables.pulse.file", "pulse.csv"]);
    job.write("pulse.csv", "t,u\n0,1\n1,2 m/s\n");
    job.attempt().assert_error(2, &["tables.pulse", "pulse.csv:3", "`2 m/s`"]);
    job.write("pulse.csv", vec![b'\n'; (16 << 20) + 1]);
    job.attempt().assert_error(2, &["limit of 16 MiB"]);
    stream().set("tables={sin={file='a.csv'}}").attempt().assert_error(2, &["tables.sin", "function"]);
}
