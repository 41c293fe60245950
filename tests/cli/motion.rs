//! Moving meshes.

use crate::job::{INTEGRATORS, Job, in_project};
use crate::results::{assert_close, assert_order, assert_within_percent};
use std::f64::consts::PI;

fn wavy() -> Job {
    Job::shipped("taylor_green_moving")
}

#[test]
fn uniform_flow_survives_the_motion_at_every_degree() {
    let job = wavy().set("constants.A=0 mesh.file=meshes/periodic_26.msh time.end=0.06 time.step=0.01");
    for degree in 0..=10 {
        let slab =
            format!("method.time_degree={} method.scheme={}", degree % 5, ["divergence-free", "published"][degree % 2]);
        let bdf = format!("method.order={} method.coupling={}", 1 + degree % 5, ["split", "coupled"][degree % 2]);
        for (settings, ranks) in [slab, bdf].into_iter().zip(if degree % 3 == 0 { [1, 3] } else { [3, 1] }) {
            let error = job.set(&format!("method.degree={degree} {settings}")).ranks(ranks).run().velocity_error();
            assert!(error < 1e-11, "degree {degree}, {settings}: {error:e}");
        }
    }
}

#[test]
fn uniform_flow_survives_the_motion_of_curved_walls() {
    let job = Job::shipped("annulus")
        .set(r#"boundary={all={where="1",type="velocity",velocity=[1,0.5]}} time={end=0.1,step=0.01}"#);
    let job = job.set(
        r#"initial.velocity=[1,0.5] exact={velocity=[1,0.5]} motion.displacement=["0.3*sin(y)*t","0.2*x*y*sin(t)"]"#,
    );
    for settings in INTEGRATORS {
        let error = job.set("method.integrator=space-time").set(settings).run().velocity_error();
        assert!(error < 1e-11, "{settings}: {error:e}");
    }
}

#[test]
fn zero_motion_gives_the_fixed_meshs_answer() {
    let job = Job::shipped("cylinder_pulse")
        .set("mesh.file=meshes/cylinder_366.msh method.degree=2 time.end=0.03 time.step=0.005");
    for settings in INTEGRATORS {
        let job = job.set(settings);
        job.set("motion.displacement=[0,0]").run().assert_same_flow(&job.run(), settings);
    }
}

#[test]
fn a_deforming_mesh_keeps_the_order_in_space() {
    for degree in 1..=3 {
        let job = wavy().set(&format!("method.degree={degree} time.end=0.3 time.step=0.004"));
        let errors = [0, 1].map(|level| job.set(&format!("mesh.refine={level}")).run().velocity_error());
        assert_order(errors, 2.0, degree + 1, "space");
    }
}

#[test]
fn a_deforming_mesh_keeps_the_order_in_time() {
    let job = Job::shipped("taylor_green_box")
        .set("method.degree=9 mesh.rectangle.triangles=8 time.end=0.2 method.tolerance=1e-13");
    let job = job.set(r#"motion.displacement=["0.1*sin(x+y)*sin(4*t)","0.1*cos(x)*sin(3*t)"]"#);
    let methods =
        [("method.time_degree=0", 1), ("method.time_degree=1", 2), ("method.time_degree=2", 3), ("method.order=3", 3)];
    for (settings, order) in methods {
        let errors = [16, 32].map(|steps| job.set(&format!("{settings} time.step=0.2/{steps}")).run().velocity_error());
        assert_order(errors, 2.0, order, settings);
    }
}

fn oscillating() -> Job {
    Job::shipped("oscillating_cylinder").set("method.degree=2 time.end=0.15 forces.0.window=[0,1]")
}

#[test]
fn a_restart_in_mid_stroke_continues_position_and_force() {
    for settings in [INTEGRATORS[0], INTEGRATORS[2]] {
        let job = oscillating().set(settings).set(r#"time.max_step=0.02 probes=[{name="near",points=[[0,0.8]]}]"#);
        job.ranks(2).stop_at(7);
        let (broken, whole) = (job.resume(), job.run());
        broken.assert_same_flow(&whole, settings);
        for (file, name) in [("forces/cylinder.csv", "fx"), ("probes/near.csv", "u")] {
            assert_close(&broken.column(file, name), &whole.column(file, name), 1e-6, name);
        }
        let centre = -(0.4 * PI * 0.15).sin() / (0.4 * PI);
        let nearest =
            broken.dataset("Points").chunks(3).map(|node| (node[0] - centre).hypot(node[1])).fold(1.0, f64::min);
        assert!((nearest - 0.5).abs() < 1e-4);
    }
}

/// In potential flow the added mass of a cylinder inside a concentric one is `pi a^2 (b^2 + a^2) / (b^2 - a^2)`.
#[test]
fn an_accelerating_cylinder_feels_its_added_mass() {
    let job = Job::shipped("annulus")
        .set("method.integrator=bdf method.degree=4 fluid.viscosity=0 time={end=0.05,step=0.005}");
    let job = job
        .set(r#"boundary={inner={type="slip"},outer={type="slip"}} motion={boundary="inner",translation=["t^2/2",0]}"#);
    assert_within_percent(*job.run().column("forces/inner.csv", "fx").last().unwrap(), -5.0 * PI / 3.0, 0.05);
}

#[test]
fn a_wall_turns_with_the_mesh_unless_it_is_stationary() {
    let job = Job::shipped("annulus").set("method.integrator=bdf time.end=0.1");
    let job = job.set(
        r#"boundary.inner={type="wall"} motion={boundary="inner",rotation="t"} probes=[{name="wall",points=[[0,1]]}]"#,
    );
    let last_u = |job: &Job| *job.run().column("probes/wall.csv", "u").last().unwrap();
    assert_within_percent(last_u(&job), -1.0, 2.0);
    assert!(last_u(&job.set("boundary.inner.stationary=true")).abs() < 1e-3);
}

#[test]
fn a_triangle_about_to_invert_stops_the_run_at_a_checkpoint() {
    let job = wavy()
        .set_path("mesh.file", &in_project("cases/meshes/periodic_26.msh"))
        .set("constants.sway=3 method.degree=1")
        .ranks(3);
    job.attempt().assert_error(1, &["at t = ", "invert the triangle near (", "checkpoint"]);
    let results = job.results();
    assert!(results.checkpoints().pop().unwrap().ends_with(format!("{:010}.h5", results.number("steps"))));
}
