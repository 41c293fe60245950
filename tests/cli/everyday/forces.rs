//! Forces that move nothing, and the force that holds a mean velocity.

use crate::job::{INTEGRATORS, Job};
use crate::results::{Results, assert_close, assert_within_percent, largest};

fn fastest(results: &Results) -> f64 {
    largest(&results.dataset("PointData/velocity").iter().map(|value| value.abs()).collect::<Vec<_>>())
}

/// Water between two circles, under gravity or the gradient of `sin(x) exp(y / 2)`.
#[test]
fn a_force_that_is_a_gradient_moves_nothing() {
    let job = Job::shipped("annulus").set(r#"fluid.viscosity=1e-6 boundary.inner={type="wall"} exact={}"#);
    let forces = ["fluid.force=[0,-9.81]", r#"fluid.force=["cos(x)*exp(y/2)","sin(x)*exp(y/2)/2"]"#];
    for (degree, force) in (0..=4).flat_map(|degree| forces.map(|force| (degree, force))) {
        let job = job.set(force).set(&format!("method={{degree={degree}}} time.end=10"));
        let marched = job.set(INTEGRATORS[degree % 4]).run();
        assert!(
            fastest(&marched) < 1e-7 && marched.number("steps") < 400.0,
            "{degree}, {force}: {:e}",
            fastest(&marched)
        );
        if degree > 1 {
            let steady = job.set("method.integrator=steady").run();
            assert!(fastest(&steady) < 1e-7, "steady, {degree}, {force}: {:e}", fastest(&steady));
        }
    }
}

#[test]
fn a_body_in_still_water_is_buoyed_up_by_its_displacement() {
    let job = Job::shipped("annulus")
        .set(r#"fluid={viscosity=1e-6,force=[0,-9.81],density=1000} boundary.inner={type="wall"} exact={}"#);
    assert_within_percent(job.run().column("forces/inner.csv", "fy")[0], 9810.0 * std::f64::consts::PI, 0.01);
}

/// Water creeps through a gap of a tenth of a millimetre, on a pressure a billion times smaller than the atmosphere's.
#[test]
fn a_constant_or_hydrostatic_pressure_changes_no_velocity() {
    let job = Job::from_text(
        r#"
        mesh.rectangle = { x = [0, 1e-3], y = [0, 1e-4], triangles = 60 }
        fluid = { viscosity = 1e-6, force = [0, -9.81] }
        time.end = 1
        exact.velocity = ["6e-4*y*(1e-4 - y)/1e-8", 0]
        [boundary]
        left = { type = "velocity", velocity = ["6e-4*y*(1e-4 - y)/1e-8", 0] }
        right = { type = "outflow", pressure = "101325 - 9.81*y" }
        top.type = "wall"
        bottom.type = "wall"
        "#,
    );
    let steady_multigrid = "method.integrator=steady method.pressure_solver=multigrid";
    for settings in [
        "",
        "method.integrator=steady",
        steady_multigrid,
        "method.pressure_solver=multigrid",
        "method.integrator=space-time",
    ] {
        let error = job.set(settings).run().velocity_error() / (1e-4 * 1e-7f64.sqrt());
        assert!(error < 1e-4, "{settings}: {error:e}");
    }
}

fn periodic_channel() -> Job {
    Job::from_text(
        r#"
        mesh = { rectangle = { x = [0, 2], y = [0, 1], triangles = 24 }, periodic = [["left", "right"]] }
        fluid = { viscosity = 0.5, mean_velocity = [2, 0] }
        time.end = 2
        boundary = { top.type = "wall", bottom.type = "wall" }
        exact.velocity = ["12*y*(1 - y)", 0]
        "#,
    )
}

#[test]
fn a_mean_velocity_gives_poiseuille_flow_and_its_force_with_every_solver() {
    let steady = ["method.integrator=steady", "method.integrator=steady method.pressure_solver=multigrid"];
    let others = [
        "method.convection=implicit",
        "method.convection=implicit method.pressure_solver=multigrid",
        r#"motion.displacement=["0.1*sin(t)*y*(1-y)",0]"#,
    ];
    for (index, settings) in INTEGRATORS.into_iter().chain(steady).chain(others).enumerate() {
        let results = periodic_channel().set(settings).ranks(1 + index % 2).run();
        let force = ["force_x", "force_y"].map(|name| *results.column("history.csv", name).last().unwrap());
        assert_close(&force, &[12.0, 0.0], 1e-3, settings);
        assert!(results.velocity_error() < 1e-4, "{settings}: {:e}", results.velocity_error());
    }
}

#[test]
fn a_restart_keeps_the_force() {
    let job = periodic_channel().set("time.end=0.05 method.coupling=split");
    job.stop_at(30);
    assert_close(
        &job.ranks(2).resume().column("history.csv", "force_x")[25..],
        &job.run().column("history.csv", "force_x")[25..],
        1e-4,
        "force",
    );
}

#[test]
fn a_mean_velocity_that_no_force_can_hold_is_refused() {
    periodic_channel()
        .set("fluid.mean_velocity=[1,1]")
        .ranks(2)
        .attempt()
        .assert_error(2, &["mean_velocity", "periodic along"]);
    Job::shipped("cavity")
        .set("fluid.mean_velocity=[1,0]")
        .attempt()
        .assert_error(2, &["mean_velocity", "periodic mesh"]);
}

/// Sangani and Acrivos (1982) give `F / (mu U)` = 102.90 at 30% solid, where F is the pressure gradient times the
/// cell's area and U the mean over the whole cell.
#[test]
fn a_square_array_of_cylinders_has_sangani_and_acrivoss_drag() {
    let job = Job::from_text(
        r#"
        mesh = { file = "cell.geo", periodic = [["left", "right"], ["bottom", "top"]] }
        fluid = { viscosity = 1, mean_velocity = ["0.6e-3/0.7", "0.8e-3/0.7"] }
        time.end = 1
        boundary.cylinder.type = "wall"
        forces = [{ name = "body", boundaries = ["cylinder"] }]
        "#,
    );
    job.write("cell.geo", include_str!("../../fixtures/array.geo"));
    for settings in ["method.integrator=steady", "method.integrator=bdf"] {
        let results = job.set(settings).run();
        let last = |file: &str, name: &str| *results.column(file, name).last().unwrap();
        assert_within_percent(last("history.csv", "force_x") / 0.6e-3, 102.90, 0.02);
        assert_within_percent(last("forces/body.csv", "fy") / 0.7 / 0.8e-3, 102.90, 0.02);
    }
}
