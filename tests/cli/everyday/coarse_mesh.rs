//! The estimate of the error in space, and its warning.

use super::{assert_quiet, assert_warns};
use crate::job::{Job, execute, stagflow};
use crate::results::{assert_within_percent, largest};

#[test]
fn the_estimate_follows_the_true_error_from_degree_to_degree() {
    let vortex = Job::shipped("taylor_green").set("mesh.file=meshes/periodic_118.msh method.time_degree=2");
    for job in [Job::shipped("annulus"), vortex] {
        for degree in 1..=5 {
            let results = job.set(&format!("method.degree={degree}")).run();
            let ratio = results.number("error_estimate.velocity_l2") / results.velocity_error();
            assert!((0.75..2.0).contains(&ratio), "degree {degree}: {ratio}");
        }
    }
}

#[test]
fn a_wrong_lift_comes_with_a_warning_at_the_cylinder() {
    let cylinder = Job::shipped("cylinder_steady");
    let [coarse, shared] = [1, 3].map(|ranks| cylinder.set("method.degree=1").ranks(ranks).run());
    assert!(coarse.number("forces.cylinder.cl.last") > 1.5 * 0.010619);
    assert_warns(&shared, &["too coarse for degree 1", "near (0.", "method.degree"]);
    assert_within_percent(shared.number("error_estimate.gradient"), coarse.number("error_estimate.gradient"), 0.01);
    let [x, y]: [f64; 2] = serde_json::from_value(shared.summary()["error_estimate"]["worst_at"].clone()).unwrap();
    assert!((x - 0.2).hypot(y - 0.2) < 0.15, "{x}, {y}");

    let fine = cylinder.set("method.degree=3").run();
    assert_within_percent(fine.number("forces.cylinder.cl.last"), 0.010619, 1.0);
    assert_quiet(&fine);
    let [in_coarse, in_fine] = [&coarse, &fine].map(|results| largest(&results.dataset("CellData/velocity_error")));
    assert!(in_fine > 0.0 && in_coarse > 10.0 * in_fine);

    execute(stagflow(1).arg("plot").arg(&coarse.folder)).success();
    let report = std::fs::read_to_string(coarse.folder.join("report.html")).unwrap();
    assert!(["plots/error.png", "Estimated gradient error", "too coarse"].iter().all(|text| report.contains(text)));
}

#[test]
fn singular_corners_and_flows_without_shear_are_quiet() {
    assert_quiet(&Job::shipped("cavity_400").set("method.integrator=bdf").ranks(2).run());
    let tank = Job::from_text(
        r#"
        mesh.rectangle = { x = [0, 1], y = [0, 1], triangles = 30 }
        fluid = { viscosity = 1e-6, force = [0, -9.81] }
        time = { end = 0.1, step = 0.02 }
        boundary.all = { where = "1", type = "velocity", velocity = [0, 0] }
        "#,
    );
    let stream = tank.set("fluid.force=[0,0] boundary.all.velocity=[0.1,0.03] initial.velocity=[0.1,0.03]");
    for job in [tank, stream, Job::shipped("couette").set("method.degree=0")] {
        let results = job.run();
        assert_quiet(&results);
        assert!(results.summary()["error_estimate"]["gradient"].is_null());
    }
}

#[test]
fn only_a_run_that_ends_is_judged_and_the_limit_can_be_raised() {
    let layer = Job::shipped("shear_layer").set("time.end=0.5");
    for job in [&layer, &Job::shipped("cylinder_steady").set("method.degree=1")] {
        job.stop_at(1);
        assert_quiet(&job.results());
        assert_warns(&job.resume(), &["too coarse"]);
    }
    assert_quiet(&layer.set("output.error_limit=0.5").run());
}
