//! `initial.from` across meshes, degrees and rank counts.

use super::{assert_quiet, assert_warns};
use crate::job::{Job, in_project};
use crate::results::{assert_close, largest};
use std::fs;

/// Poiseuille flow, which degree 2 holds exactly, for one very short step.
const CHANNEL: &str = r#"
    mesh.rectangle = { x = [0, 2], y = [0, 1], triangles = 30 }
    fluid.viscosity = 0.1
    time = { end = 1e-6, step = 1e-6 }
    initial.velocity = ["4*y*(1 - y)", 0]
    exact.velocity = ["4*y*(1 - y)", 0]
    [boundary]
    left = { type = "velocity", velocity = ["4*y*(1 - y)", 0] }
    right.type = "outflow"
    top.type = "wall"
    bottom.type = "wall"
"#;

#[test]
fn a_polynomial_flow_arrives_exactly_on_another_mesh_degree_and_rank_count() {
    let job = Job::from_text(CHANNEL);
    // More cells than are read at once.
    let source = job.set("mesh.rectangle.triangles=3000 method.degree=2").run();
    for (triangles, degree, ranks) in [(8, 5, 1), (100, 2, 3)] {
        let job = job.set(&format!("mesh.rectangle.triangles={triangles} method.degree={degree}"));
        let results = job.set_path("initial.from", &source.folder).ranks(ranks).run();
        assert!(results.velocity_error() < 1e-9, "{}", results.velocity_error());
        assert_quiet(&results);
    }
}

#[test]
fn a_curved_flow_keeps_its_accuracy_on_any_rank_count() {
    let annulus = Job::shipped("annulus");
    let source = annulus.set("method.degree=6").run();
    let job = annulus.set("method.degree=5 mesh.refine=1 method.integrator=bdf time.end=1e-6 time.step=1e-6");
    let [one, three] = [1, 3].map(|ranks| job.set_path("initial.from", &source.folder).ranks(ranks).run());
    assert!(one.velocity_error() < 2.0 * source.velocity_error(), "{}", one.velocity_error());
    assert_close(&one.dataset("PointData/velocity"), &three.dataset("PointData/velocity"), 1e-8, "velocity");
}

#[test]
fn the_pressure_is_carried_per_unit_density() {
    let channel = Job::shipped("channel");
    let source = channel.set("fluid.density=1000 boundary.left.pressure=3200").run();
    let job = channel.set("mesh.rectangle.triangles=24 fluid.density=2 boundary.left.pressure=6.4");
    let job = job.set_path("initial.from", &source.folder);
    job.stop_at(0);
    let exact: Vec<f64> = job.results().dataset("Points").chunks(3).map(|node| 1.6 * (4.0 - node[0])).collect();
    assert_close(&job.results().dataset("PointData/pressure"), &exact, 1e-7, "pressure");
}

#[test]
fn beyond_the_old_mesh_its_boundary_is_continued() {
    let job = Job::from_text(CHANNEL);
    let source = job.set("mesh.rectangle.triangles=200").run();
    let job = job.set_path("initial.from", &source.folder).ranks(2);
    let longer = job.set("mesh.rectangle.x=[0,4]").run();
    assert_warns(&longer, &["initial.from", "outside the old mesh", "nearest point"]);
    // From rest, the new half would become a plug flow, with an error of 0.42.
    assert!(longer.velocity_error() < 0.05, "{}", longer.velocity_error());
    job.set("mesh.rectangle.x=[5,6]").attempt().assert_error(2, &["initial.from", "does not overlap"]);
}

#[test]
fn a_snapshot_of_the_first_release_is_a_source() {
    let job = Job::from_text(CHANNEL).set_path("initial.from", &in_project("tests/fixtures/snapshot_1"));
    assert!(job.ranks(2).run().velocity_error() < 1e-9);
}

#[test]
fn a_source_that_cannot_be_used_ends_all_ranks_with_the_cause() {
    let job = Job::from_text(CHANNEL).ranks(2);
    let source = job.set("mesh.rectangle.triangles=8").run();
    let job = job.set_path("initial.from", &source.folder);
    let snapshot = source.folder.join("snapshots/000000.hdf");
    let velocity = hdf5::File::open_rw(&snapshot).unwrap().dataset("VTKHDF/PointData/velocity").unwrap();
    let mut values: Vec<f64> = velocity.read_raw().unwrap();
    assert!(largest(&values) > 0.9);
    // In the last rank's block alone.
    *values.iter_mut().nth_back(2).unwrap() = f64::NAN;
    velocity.write_raw(&values).unwrap();
    drop(velocity);
    job.attempt().assert_error(2, &["initial.from", "000000.hdf", "not finite"]);
    fs::write(&snapshot, "cut off").unwrap();
    job.attempt().assert_error(2, &["initial.from", "000000.hdf"]);
    fs::remove_file(source.folder.join("solution.hdf.series")).unwrap();
    job.attempt().assert_error(2, &["no checkpoint that fits this mesh"]);
    job.set("initial.from=nowhere").attempt().assert_error(2, &["nowhere", "result folder"]);
}
