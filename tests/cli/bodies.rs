//! Curved walls, and the forces on them. DFG values are Nabh's (1998).

use crate::job::{Job, in_project};
use crate::results::{Results, assert_order, assert_within_percent, largest};
use std::f64::consts::PI;

fn assert_dfg_forces(results: &Results) {
    assert_within_percent(results.number("forces.cylinder.cd.last"), 5.57953523384, 0.01);
    assert_within_percent(results.number("forces.cylinder.cl.last"), 0.010618948146, 0.5);
}

#[test]
fn the_steady_cylinder_has_the_benchmark_forces_and_pressure_difference() {
    let results = Job::shipped("cylinder_steady").run();
    assert_dfg_forces(&results);
    let pressure = results.column("probes/poles.csv", "p");
    assert_within_percent(pressure[0] - pressure[1], 0.11752016697, 0.1);
    let [total, from_pressure, viscous] =
        ["fx", "fx_pressure", "fx_viscous"].map(|part| results.column("forces/cylinder.csv", part)[0]);
    assert!(from_pressure > viscous && viscous > 0.0 && (total - from_pressure - viscous).abs() < 1e-15);
}

/// Turns every quartic line and triangle of a Gmsh 2.2 file round.
fn reversed(mesh: &str) -> String {
    let turn = |line: &str| {
        let words: Vec<&str> = line.split(' ').collect();
        let order: &[usize] = match (words.get(1), words.len()) {
            (Some(&"27"), 10) => &[1, 0, 4, 3, 2],
            (Some(&"23"), 20) => &[0, 2, 1, 11, 10, 9, 8, 7, 6, 5, 4, 3, 12, 14, 13],
            _ => return format!("{line}\n"),
        };
        words[..5].iter().copied().chain(order.iter().map(|node| words[5 + node])).collect::<Vec<_>>().join(" ") + "\n"
    };
    mesh.lines().map(turn).collect()
}

#[test]
fn forces_keep_their_sign_when_every_element_is_reversed() {
    let mesh = std::fs::read_to_string(in_project("cases/meshes/cylinder_366.msh")).unwrap();
    assert_ne!(reversed(&mesh), mesh);
    let job = Job::shipped("cylinder_steady").set("method.degree=4");
    let job = job.set_path("mesh.file", &job.write("reversed.msh", reversed(&mesh)));
    for ranks in [1, 3] {
        assert_dfg_forces(&job.ranks(ranks).run());
    }
}

#[test]
fn curved_walls_keep_the_order_in_both_schemes() {
    for (scheme, degree) in [("divergence-free", 2), ("divergence-free", 3), ("divergence-free", 4), ("published", 3)] {
        let job = Job::shipped("annulus").set(&format!("method.scheme={scheme} method.degree={degree}"));
        let runs = [1, 2].map(|level| job.set(&format!("mesh.refine={level}")).run());
        assert_order(runs.each_ref().map(Results::velocity_error), 2.0, degree + 1, scheme);
        assert_within_percent(runs[1].column("forces/inner.csv", "moment")[0], -16.0 * PI * 0.1 / 3.0, 0.05);
    }
}

#[test]
fn the_reconstruction_is_divergence_free_on_curved_triangles() {
    let results = Job::shipped("annulus").set("method.integrator=bdf method.coupling=split time.end=0.2").run();
    assert!(largest(&results.column("history.csv", "divergence")) < 1e-8);
}

#[test]
fn rigid_rotation_slips_along_curved_walls_without_stress() {
    let mesh = Job::shipped("annulus").run().summary()["case"]["mesh"]["file"].as_str().unwrap().to_owned();
    let job = Job::from_text(
        r#"
        fluid.viscosity = 0.1
        method.degree = 5
        time.end = 0.5
        initial.velocity = ["-y", "x"]
        boundary = { inner.type = "slip", outer.type = "slip" }
        exact = { velocity = ["-y", "x"], pressure = "(x^2 + y^2)/2" }
        "#,
    );
    for settings in
        ["method.coupling=split", "method.coupling=coupled", "method.scheme=published method.integrator=bdf"]
    {
        let error = job.set_path("mesh.file", &in_project("cases").join(&mesh)).set(settings).run().velocity_error();
        assert!(error < 1e-4, "{settings}: {error:e}");
    }
}
