//! Cases whose answers would mislead without a word.

use super::{assert_quiet, assert_warns};
use crate::job::Job;
use crate::results::assert_within_percent;
use std::f64::consts::TAU;

/// Under a pressure `P(t)` at the top of a closed tank, the floor feels exactly `-P(t)`.
fn loaded_floor(pressure: &str) -> Job {
    Job::from_text(&format!(
        r#"
        mesh.rectangle = {{ x = [0, 1], y = [0, 1], triangles = 4 }}
        fluid.viscosity = 1
        method.degree = 1
        time = {{ end = 6.4, step = 0.01 }}
        forces = [{{ name = "floor", boundaries = "bottom", window = [2, 6.4] }}]
        boundary.top = {{ type = "pressure", pressure = "{pressure}" }}
        boundary.rest = {{ where = "y < 0.99", type = "wall" }}
        "#
    ))
}

#[test]
fn a_lift_with_harmonics_gives_its_fundamental_and_its_true_mean() {
    let results = loaded_floor("0.25 + sin(2*pi*t) + 0.9*sin(6*pi*t + 2)").ranks(2).run();
    assert_within_percent(results.number("forces.floor.strouhal"), 1.0, 0.01);
    assert_within_percent(results.number("forces.floor.cl.mean"), -0.5, 0.01);
    assert_eq!(results.number("forces.floor.cl.periods"), 4.0);
}

#[test]
fn a_flow_that_does_not_shed_has_no_strouhal_number() {
    let impulsive = Job::shipped("cylinder").set("method.degree=2 time.end=0.02 forces.0.window=[0,1]").run();
    assert!(impulsive.summary()["forces"]["cylinder"]["strouhal"].is_null());
    let dying = loaded_floor("exp(-t)*sin(2*pi*t)").run();
    assert!(dying.summary()["forces"]["floor"]["strouhal"].is_null());
}

#[test]
fn a_steady_case_names_each_formula_of_time() {
    let job = Job::shipped("channel").set("constants.ramp=min(t,1) boundary.left.pressure=3*ramp fluid.force=[0,'t']");
    let results = job.run();
    for key in ["boundary.left.pressure", "fluid.force[1]"] {
        assert_warns(&results, &[key, "t = 0"]);
    }
}

/// A regular polygon as a fan of triangles, in FreeFem's format.
fn polygon(sides: usize) -> String {
    let corner = |k: usize| (TAU * k as f64 / sides as f64).sin_cos();
    let nodes: String = (0..sides).map(corner).map(|(y, x)| format!("{x} {y} 0\n")).collect();
    let edges = || (1..=sides).map(|k| (k, k % sides + 1));
    let triangles: String = edges().map(|(a, b)| format!("{a} {b} {} 0\n", sides + 1)).collect();
    let rim: String = edges().map(|(a, b)| format!("{a} {b} 1\n")).collect();
    format!("{} {sides} {sides}\n{nodes}0 0 0\n{triangles}{rim}", sides + 1)
}

#[test]
fn slip_along_facets_is_named_but_corners_and_curves_are_not() {
    let job = Job::from_text(
        "mesh.file = 'rim.msh'\nfluid.viscosity = 1\ntime = { end = 1, step = 1 }\nboundary.1.type = 'slip'",
    );
    job.write("rim.msh", polygon(24));
    assert_warns(&job.set("mesh.refine=1").ranks(2).run(), &["`1`", "straight edges", "Mesh.ElementOrder = 2"]);
    assert_warns(&job.set("boundary.1.type=wall").run(), &["`1`", "faceted shape", "mesh.smooth"]);
    assert_quiet(&job.set("mesh.smooth=40").run());
    job.write("rim.msh", polygon(4));
    assert_quiet(&job.run());
    // With curved elements the fluid turns as a solid body.
    let curved = Job::shipped("annulus").set("boundary.outer.type=slip exact.velocity=['-y','x']").run();
    assert_quiet(&curved);
    assert!(curved.velocity_error() < 1e-2, "{}", curved.velocity_error());
}
