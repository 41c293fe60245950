//! An inflow from a table, whose acceleration the pressure must follow.

use crate::grid::{even, graded, grid};
use crate::job::Job;
use crate::results::{Results, assert_close};
use std::f64::consts::{PI, TAU};

const ROWS: u32 = 20;

fn speed(time: f64) -> f64 {
    2.0 + (TAU * time).sin()
}

/// A plug flow of unit length, whose inlet's pressure is its acceleration.
fn plug() -> Job {
    let job = Job::from_text(
        r#"
        mesh.rectangle = { x = [0, 1], y = [0, 1], triangles = 8 }
        fluid.viscosity = 1e-3
        method.degree = 1
        time.end = 2
        tables.U = { file = "u.csv", periodic = true }
        boundary.left = { type = "velocity", velocity = ["U(t)", 0] }
        boundary.right.type = "outflow"
        boundary.top.type = "slip"
        boundary.bottom.type = "slip"
        fluxes = [{ name = "in", boundaries = "left" }]
        "#,
    );
    let times = (0..=ROWS).map(|row| f64::from(row) / f64::from(ROWS));
    job.write("u.csv", times.map(|time| format!("{time},{}\n", speed(time))).collect::<String>());
    job
}

/// After the start.
fn assert_pressure(results: &Results, exact: impl Fn(f64) -> f64, tolerance: f64, what: &str) {
    let rows = results.column("fluxes/in.csv", "t").into_iter().zip(results.column("fluxes/in.csv", "mean_pressure"));
    let (found, exact): (Vec<f64>, Vec<f64>) = rows.filter(|row| row.0 > 0.2).map(|(t, p)| (p, exact(t))).unzip();
    assert_close(&found, &exact, tolerance, what);
}

#[test]
fn at_a_tables_rows_the_pressure_jumps_without_overshoot_or_short_steps() {
    let rows = f64::from(ROWS);
    let slope = |time: f64| {
        let row = (time * rows - 1e-6).floor();
        (speed((row + 1.0) / rows) - speed(row / rows)) * rows
    };
    for settings in
        ["method.convection=implicit", "method.convection=implicit time.step=0.01", "", "method.integrator=space-time"]
    {
        let results = plug().set(settings).ranks(2).run();
        assert_pressure(&results, slope, 0.01, settings);
        assert!(results.number("steps") < 600.0 && results.number("rejected_steps") < 10.0, "{settings}");
    }
}

/// A wall that starts with unit acceleration has the shear `2 sqrt(viscosity t / pi)`.
#[test]
fn the_shear_follows_a_kink_from_the_first_step() {
    let job = Job::from_text(
        r#"
        mesh = { file = "mesh.msh", periodic = [["left", "right"]] }
        fluid.viscosity = 0.01
        time = { end = 0.2, step = 0.01 }
        tables.U.file = "u.csv"
        boundary.bottom = { type = "velocity", velocity = ["U(t)", 0] }
        boundary.top.type = "wall"
        forces = [{ name = "f", boundaries = "bottom" }]
        "#,
    );
    job.write("mesh.msh", grid(&[even(1.0, 2), graded(1.0, 2e-3, 2.0)]));
    job.write("u.csv", "0,0\n0.1,0\n1.1,1\n");
    let (results, shear) = (job.run(), |time: f64| 2.0 * (0.01 * (time - 0.1).max(0.0) / PI).sqrt());
    let exact: Vec<f64> = results.column("forces/f.csv", "t").into_iter().map(|time| -shear(time)).collect();
    assert_close(&results.column("forces/f.csv", "fx"), &exact, 0.04 * shear(0.11), "shear");
}

#[test]
fn a_cubic_table_gives_the_smooth_waveforms_pressure() {
    let job = plug().set("tables.U.interpolation=cubic");
    assert_pressure(&job.run(), |time| TAU * (TAU * time).cos(), 0.02, "cubic");
    job.set("tables.U.interpolation=spline").attempt().assert_error(2, &["tables.U.interpolation", "cubic"]);
    job.write("u.csv", "0,1\n0.45,1\n0.46,2\n0.9,2\n1,1\n");
    assert!(job.set("time.end=0.01").run().summary()["warnings"].to_string().contains("spline swings"));
}
