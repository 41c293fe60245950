//! Curved walls from scripts and from facets, and the mesh that a restart goes on with.

use crate::job::{Job, execute, in_project, stagflow};
use crate::results::{Results, assert_close, assert_within_percent};
use std::f64::consts::PI;
use std::fs;

/// In millimetres: a cylinder of radius 1 in one of radius 2, with 16 facets each. The cells on the inner one are a
/// twentieth as thick as its facets are far from it.
const GAP: &str = "Point(1) = {0, 0, 0};
    For k In {0 : 3}
      Point(10 + k) = {Cos(k*Pi/2), Sin(k*Pi/2), 0}; Point(20 + k) = {2*Cos(k*Pi/2), 2*Sin(k*Pi/2), 0};
      Line(30 + k) = {10 + k, 20 + k};
    EndFor
    For k In {0 : 3}
      next = (k + 1) % 4; Circle(10 + k) = {10 + k, 1, 10 + next}; Circle(20 + k) = {20 + k, 1, 20 + next};
      Curve Loop(1 + k) = {30 + k, 20 + k, -(30 + next), -(10 + k)}; Plane Surface(1 + k) = {1 + k};
    EndFor
    Transfinite Curve{10:13, 20:23} = 5; Transfinite Curve{30:33} = 8 Using Progression 3;
    Transfinite Surface{:}; Recombine Surface{:};\n";
const FLAT: &str =
    "Physical Curve(\"inner\") = {10:13}; Physical Curve(\"outer\") = {20:23}; Physical Surface(9) = {1:4};\n";
/// One layer of hexahedra.
const SOLID: &str = "e[] = Extrude {0, 0, 1} { Surface{1:4}; Layers{1}; Recombine; };
    Physical Surface(\"inner\") = e[{5:23:6}]; Physical Surface(\"outer\") = e[{3:21:6}];
    Physical Surface(\"back\") = {1:4}; Physical Surface(\"front\") = e[{0:18:6}]; Physical Volume(\"oil\") = Volume{:};\n";
const STRAIGHT: &str = "Mesh.ElementOrder = 1;\n";

/// The inner cylinder turns at 1 rad/s.
fn couette(script: &[&str]) -> Job {
    let (periodic, w) = if script.contains(&SOLID) { (r#"[["back", "front"]]"#, ", 0") } else { ("[]", "") };
    let job = Job::from_text(&format!(
        r#"
        mesh = {{ file = "gap.geo", scale = 1e-3, periodic = {periodic} }}
        fluid = {{ viscosity = 1e-3, density = 1000 }}
        boundary.inner = {{ type = "velocity", velocity = ["-y", "x"{w}] }}
        boundary.outer.type = "wall"
        forces = [{{ name = "f", boundaries = "inner" }}]
        "#
    ));
    job.write("gap.geo", script.concat());
    job
}

/// Per length it is `4 pi mu omega / (1 / a^2 - 1 / b^2)`.
fn assert_torque(results: &Results, length: f64, percent: f64) {
    let torque = results.column("forces/f.csv", "moment").pop().unwrap();
    assert_within_percent(torque, -4.0 * PI * 1e-6 / 0.75 * length, percent);
}

fn warnings(results: &Results) -> String {
    results.summary()["warnings"].to_string()
}

#[test]
fn thin_layers_on_a_cylinder_work_at_every_degree_and_give_its_torque() {
    let job = couette(&[GAP, FLAT, "Mesh.ElementOrder = 4;\n"]).set("method.integrator=steady");
    // Degree 1 has geometry of order 2, and is far too coarse here.
    assert!(warnings(&job.set("method.degree=1").run()).contains("too coarse"));
    for (degree, percent) in [(2, 0.3), (4, 0.003)] {
        assert_torque(&job.set(&format!("method.degree={degree}")).run(), 1.0, percent);
    }
    assert_torque(&couette(&[GAP, SOLID]).set("method.integrator=steady").ranks(2).run(), 1e-3, 0.05);
}

/// Gmsh curves only the elements on the walls. With its blending as it is, the order is 2.
#[test]
fn curved_hexahedra_converge_at_full_order() {
    let job = Job::from_text(
        r#"
        constants = { s = "x^2 + y^2", u = "-y/s", v = "x/s", w = "log(s)" }
        mesh.file = "ring.geo"
        fluid.viscosity = 1
        method = { integrator = "steady", degree = 2 }
        boundary.sides = { type = "velocity", velocity = ["u", "v", "w"] }
        exact.velocity = ["u", "v", "w"]
        "#,
    );
    let [coarse, fine] = [2, 4].map(|count| {
        let ring = in_project("cases/meshes/ring_3d.geo");
        job.write("ring.geo", format!("n = {count};\nInclude \"{}\";\nMesh.ElementOrder = 3;\n", ring.display()));
        job.run().velocity_error()
    });
    assert!((coarse / fine).log2() > 2.6, "{coarse} {fine}");
}

#[test]
fn facets_draw_a_warning_and_smoothing_cures_them() {
    let job = couette(&[GAP, FLAT, STRAIGHT]).set("method.integrator=steady");
    // The gap is `r (1 - cos(pi / 16))`.
    let said = warnings(&job.run());
    assert!(["`inner`", "1.9e-5", "`outer`", "3.8e-5", "mesh.smooth"].iter().all(|word| said.contains(word)), "{said}");
    for (job, length) in [(job, 1.0), (couette(&[GAP, SOLID, STRAIGHT]).set("method.integrator=steady"), 1e-3)] {
        let results = job.set("mesh.smooth=40").run();
        assert_torque(&results, length, 0.05);
        assert!(!warnings(&results).contains("mesh.smooth"));
    }
}

#[test]
fn the_mesh_verb_scales_smooths_and_lists_regions() {
    let job = couette(&[]);
    let describe = |facets: usize| -> serde_json::Value {
        let rings = format!("Transfinite Curve{{10:13, 20:23}} = {};\n", facets / 4 + 1);
        let script = job.write("gap.geo", [GAP, &rings, SOLID].concat());
        let exit = execute(stagflow(1).arg("mesh").arg(script).args(["--json", "--smooth", "40", "--scale", "2"]));
        assert!(exit.stderr.contains("with Gmsh"));
        serde_json::from_str(&exit.success()).unwrap()
    };
    // Cubics miss a cylinder by the fourth power of a facet's angle.
    let [facts, finer] = [16, 64].map(describe);
    assert_within_percent(finer["volume"].as_f64().unwrap(), 24.0 * PI, 1.5e-4);
    assert_within_percent(facts["volume"].as_f64().unwrap(), 24.0 * PI, 1.5e-4 * 4.0_f64.powi(4));
    assert_eq!(facts["regions"]["oil"], 6 * 16 * 7);
    assert_eq!(facts["planes"]["front"]["normal"], serde_json::json!([0.0, 0.0, 1.0]));
}

#[test]
fn keys_that_do_not_apply_are_refused() {
    let job = couette(&[GAP, FLAT]).set("time.end=1");
    job.set("mesh.smooth=120").attempt().assert_error(2, &["mesh.smooth", "below 90"]);
    job.set("mesh.scale=0").attempt().assert_error(2, &["mesh.scale"]);
    job.set("mesh.size=1").attempt().assert_error(2, &["mesh.size", "STL"]);
    Job::shipped("couette").set("mesh.scale=2").attempt().assert_error(2, &["mesh.scale", "`file`"]);
}

#[test]
fn a_restart_never_meshes_again() {
    let job = couette(&[GAP, FLAT]).set("time={end=4e-4,step=1e-4} method.degree=2");
    let whole = job.run();
    job.stop_at(2);
    job.write("gap.geo", "Not a script.");
    let resumed = job.ranks(2).resume();
    resumed.assert_same_flow(&whole, "restarted");
    assert!(warnings(&resumed).contains("has changed"));
}

/// Those runs kept no mesh, and straightened one that was tangled.
#[test]
fn a_restart_of_the_first_releases_gets_their_mesh() {
    let job = couette(&[GAP, FLAT, STRAIGHT]).set("time={end=4e-4,step=1e-4} method.degree=2");
    let whole = job.run();
    job.stop_at(1);
    fs::remove_file(job.output().join("checkpoints/mesh.msh")).unwrap();
    job.write("gap.geo", [GAP, FLAT].concat());
    job.stop_at(2);
    let torques = [&job.resume(), &whole].map(|results| results.column("forces/f.csv", "moment"));
    assert_close(&torques[0], &torques[1], 1e-12, "torque");
}

#[test]
fn a_job_that_is_too_large_is_told_which_degree_fits() {
    let job = Job::shipped("ethier_steinman").set("mesh.box.tetrahedra=200000 method.degree=6");
    let refusal = execute(&mut job.command("check"));
    refusal.assert_error(2, &["What would fit"]);
    let is_told = refusal.stderr.contains("method.degree = ") && refusal.stderr.contains("finite-volume");
    assert!(is_told || refusal.stderr.contains("Even degree 1 needs"), "{}", refusal.stderr);
}
