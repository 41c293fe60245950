//! Steady flows that a pressure drives in.

use crate::job::Job;
use crate::results::{Results, assert_within_percent};
use std::f64::consts::PI;

/// Water in a crude pipe 1 cm wide and 5 cm long, under the pressure of Hagen and Poiseuille's flow at this Reynolds number.
fn pipe(reynolds: f64) -> Job {
    let job = Job::from_text(&format!(
        r#"
        mesh.file = "duct.geo"
        fluid = {{ viscosity = 1e-6, density = 1000 }}
        method.integrator = "steady"
        fluxes = [{{ name = "inlet", boundaries = ["inlet"] }}]
        boundary.inlet = {{ type = "pressure", pressure = "101325 + 1.6e-3*{reynolds}" }}
        boundary.outlet = {{ type = "outflow", pressure = 101325 }}
        boundary.wall.type = "wall"
        "#
    ));
    job.write(
        "duct.geo",
        r#"
        SetFactory("OpenCASCADE");
        Cylinder(1) = {0, 0, 0, 0.05, 0, 0, 0.005};
        Mesh.MeshSizeMax = 0.005;
        Physical Surface("wall") = {1}; Physical Surface("outlet") = {2}; Physical Surface("inlet") = {3};
        Physical Volume("water") = {1};
        "#,
    );
    job
}

/// The same in a plane duct whose half width goes from 5 mm to this.
fn taper(reynolds: f64, half_width: f64) -> Job {
    let job = pipe(reynolds);
    job.write(
        "duct.geo",
        format!(
            r#"
            Point(1) = {{0, -0.005, 0}}; Point(2) = {{0.05, -{half_width}, 0}};
            Point(3) = {{0.05, {half_width}, 0}}; Point(4) = {{0, 0.005, 0}};
            For k In {{1:4}}
                Line(k) = {{k, k % 4 + 1}};
            EndFor
            Curve Loop(1) = {{1:4}}; Plane Surface(1) = {{1}};
            Mesh.MeshSizeMax = 0.002;
            Physical Curve("wall") = {{1, 3}}; Physical Curve("outlet") = {{2}}; Physical Curve("inlet") = {{4}};
            Physical Surface("water") = {{1}};
            "#
        ),
    );
    job
}

fn flow_rate(results: &Results) -> f64 {
    -results.last("fluxes/inlet.csv", "volume")
}

fn poiseuille(reynolds: f64) -> f64 {
    reynolds * 1e-6 * 0.01 * PI / 4.0
}

#[test]
fn a_short_pipe_settles_without_damping() {
    for job in [pipe(100.0), pipe(100.0).ranks(2), pipe(100.0).set("method.pressure_solver=direct")] {
        let results = job.run();
        assert_within_percent(flow_rate(&results), poiseuille(100.0), 0.4);
        assert!(results.number("steps") < 15.0);
        assert_eq!(results.summary()["warnings"].as_array().unwrap().len(), 0);
    }
}

#[test]
fn the_error_of_a_fast_inlet_is_estimated_and_warned_of() {
    let results = pipe(400.0).ranks(2).run();
    let (error, estimate) = (flow_rate(&results) / poiseuille(400.0) - 1.0, results.number("error_estimate.inlet"));
    assert!(error.abs() < 2.0 * estimate && estimate < 0.1, "{error} against {estimate}");
    assert!(results.summary()["warnings"].to_string().contains("`inlet` by a pressure"));
}

/// Stokes's flow under this pressure is several times too fast.
#[test]
fn a_contraction_settles_without_damping_and_needs_its_pressure_for_its_flow_rate() {
    let job = taper(2000.0, 0.001);
    let results = job.run();
    assert!(results.number("steps") < 20.0);
    let by_rate = job.set(&format!("boundary.inlet={{type='inflow',flow_rate={:e}}}", flow_rate(&results))).run();
    assert_within_percent(by_rate.last("fluxes/inlet.csv", "mean_pressure") - 101325.0, 3.2, 1.0);
}

/// Without friction on its walls a diffuser raises the pressure at any speed.
#[test]
fn a_failure_names_the_inlet_and_the_way_out() {
    let job = taper(2000.0, 0.01).set("boundary.wall.type=slip method.degree=2");
    job.attempt().assert_error(1, &["no steady state", "`inlet` by a pressure", "flow_rate"]);
}

/// A capillary 10 µm wide carries 1e-14 m³/s.
#[test]
fn the_least_flow_in_through_an_outflow_is_warned_of() {
    let results = pipe(1000.0).set("mesh.scale=1e-3 boundary.inlet.type=outflow method.degree=2").run();
    assert!(flow_rate(&results) < 1e-13);
    assert!(results.summary()["warnings"].to_string().contains("flowing in through the outflow `inlet`"));
}
