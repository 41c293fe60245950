//! `fluid.density` and `[[fluxes]]`.

use super::assert_warns;
use crate::job::Job;
use crate::results::{assert_close, assert_within_percent, largest};

/// Poiseuille flow of peak 1 and flux 2/3, with the pressure `rho (1 + 0.8 (4 - x))`.
fn channel() -> Job {
    Job::from_text(
        r#"
        constants = { rho = 998, p = "rho*(1 + 0.8*(4 - x))" }
        mesh.rectangle = { x = [0, 4], y = [0, 1], triangles = 24 }
        fluid = { viscosity = 0.1, density = "rho" }
        time = { end = 0.1, step = 0.02 }
        initial.velocity = ["4*y*(1 - y)", 0]
        exact.pressure = "p + 1"
        probes = [{ name = "middle", points = [[2, 0.5]] }]
        lines = [{ name = "axis", from = [0, 0.5], to = [4, 0.5], points = 2 }]
        forces = [{ name = "floor", boundaries = "bottom" }]
        surfaces = [{ name = "floor", boundaries = "bottom" }]
        fluxes = [{ name = "in", boundaries = "left" }, { name = "out", boundaries = ["right", "top"] }]
        averages.from = 0.02
        [boundary]
        left = { type = "pressure", pressure = "p" }
        right = { type = "outflow", pressure = 998 }
        top.type = "wall"
        bottom.type = "wall"
        "#,
    )
}

#[test]
fn water_has_true_pressures_and_forces_and_the_same_coefficients() {
    let results = channel().ranks(3).run();
    let last = |file: &str, column: &str| *results.column(&format!("{file}.csv"), column).last().unwrap();
    let rho = 998.0;
    let examples = [
        ("probes/middle", "u", 1.0),
        ("probes/middle", "p", 2.6 * rho),
        ("lines/axis", "p", rho),
        ("forces/floor", "fx", 1.6 * rho),
        ("forces/floor", "fx_viscous", 1.6 * rho),
        ("forces/floor", "fy_pressure", -10.4 * rho),
        ("forces/floor", "moment", -(8.0 + 25.6 / 3.0) * rho),
        ("forces/floor", "cd", 3.2),
        ("forces/floor", "cm", -2.0 * (8.0 + 25.6 / 3.0)),
        ("surfaces/floor", "shear", 0.4 * rho),
        ("surfaces/floor", "p", rho * (4.2 - 0.8 * last("surfaces/floor", "x"))),
        ("fluxes/in", "volume", -2.0 / 3.0),
        ("fluxes/in", "mean_pressure", 4.2 * rho),
        ("fluxes/out", "volume", 2.0 / 3.0),
        ("fluxes/out", "mean_pressure", (1.0 + 4.0 * 2.6) / 5.0 * rho),
    ];
    for (file, column, expected) in examples {
        assert_close(&[last(file, column) / expected], &[1.0], 1e-6, &format!("{file}: {column}"));
    }
    for name in ["pressure", "pressure_mean"] {
        assert_within_percent(largest(&results.dataset(&format!("PointData/{name}"))), 4.2 * rho, 1e-4);
    }
    // One unit of pressure too many, over an area of 4.
    assert_within_percent(results.number("errors.pressure_l2"), 2.0, 0.1);
}

#[test]
fn fluxes_have_a_row_per_step_across_a_restart_and_one_when_steady() {
    let job = channel();
    job.stop_at(2);
    assert_close(&job.ranks(2).resume().column("fluxes/in.csv", "t"), &[0.02, 0.04, 0.06, 0.08, 0.1], 1e-12, "times");
    let steady = job.set("method.integrator=steady").run();
    assert_close(&steady.column("fluxes/out.csv", "volume"), &[2.0 / 3.0], 1e-9, "steady");
    assert_warns(&job.set("fluid.density=1000").resume(), &["fluid.density was 998"]);
}
