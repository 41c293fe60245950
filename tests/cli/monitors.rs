//! Probes, lines, averages and the snapshots' fields.

use crate::job::Job;
use crate::results::assert_close;

#[test]
fn probes_on_vertices_edges_and_curved_walls_agree_on_any_rank_count() {
    let job = Job::shipped("annulus").set("method.degree=5");
    // Every vertex of a snapshot's cells lies on an edge or a corner, and so some on partition borders.
    let nodes = job.set("method.degree=1").run().dataset("Points");
    let mut points: Vec<[f64; 2]> = nodes.chunks(3).step_by(5).map(|node| [node[0], node[1]]).collect();
    points.extend([[0.3f64.cos(), 0.3f64.sin()], [2.0 * 1.1f64.cos(), 2.0 * 1.1f64.sin()]]);
    let job = job.with(&["--set", &format!(r#"probes=[{{name="all",points={points:?}}}]"#)]);
    let (one, three) = (job.run(), job.ranks(3).run());
    for name in ["u", "v", "p"] {
        assert_close(&one.column("probes/all.csv", name), &three.column("probes/all.csv", name), 1e-8, name);
    }
    let exact: Vec<f64> = points.iter().map(|[x, y]| x * (4.0 / (x * x + y * y) - 1.0) / 3.0).collect();
    assert_close(&one.column("probes/all.csv", "v"), &exact, 1e-3, "exact");
}

#[test]
fn a_probe_inside_the_body_is_refused_by_name() {
    for ranks in [1, 3] {
        let job = Job::shipped("cylinder").set("probes.0.points=[[0.2,0.2]]").ranks(ranks);
        job.attempt().assert_error(2, &["probe `poles`", "outside the fluid"]);
    }
}

#[test]
fn averages_of_a_pulsing_uniform_flow_are_its_mean_and_rms() {
    let job = Job::from_text(
        r#"
        mesh = { rectangle = { x = [0, 1], y = [0, 1], triangles = 8 }, periodic = [["left", "right"], ["bottom", "top"]] }
        fluid = { viscosity = 0.1, force = ["2*pi*cos(2*pi*t)", 0] }
        method.degree = 1
        time = { end = 1.5, step = 2e-3 }
        initial.velocity = [3, 0]
        averages.from = 0.5
        "#,
    );
    let results = job.ranks(2).run();
    for (name, u) in [("velocity_mean", 3.0), ("velocity_rms", 0.5f64.sqrt())] {
        let field = results.dataset(&format!("PointData/{name}"));
        assert_close(&field, &[u, 0.0, 0.0].repeat(field.len() / 3), 1e-5, name);
    }
}

#[test]
fn the_vorticity_of_taylor_couette_flow_is_constant() {
    let vorticity = Job::shipped("annulus").set("method.degree=7").run().dataset("PointData/vorticity");
    assert_close(&vorticity, &vec![-2.0 / 3.0; vorticity.len()], 2e-3, "vorticity");
}

#[test]
fn adaptive_steps_land_on_output_times() {
    let results = Job::shipped("cavity").set("time.end=0.35 output.every=0.1").run();
    assert_close(&results.snapshot_times(), &[0.0, 0.1, 0.2, 0.3, 0.35], 1e-15, "times");
}
