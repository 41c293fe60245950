//! Steady runs without a factor: long cells, closed streamlines, wall layers, and stopping on the way.

use crate::grid::{even, grid};
use crate::job::{Job, Running, wait_until};
use crate::restart::signal;
use crate::results::{Results, assert_close, assert_within_percent};
use std::f64::consts::PI;

const MULTIGRID: &str = "method.integrator=steady method.pressure_solver=multigrid";

/// Both by the default solver and by multigrid on two ranks.
fn default_and_multigrid(job: &Job) -> [Results; 2] {
    [job.run(), job.set(MULTIGRID).ranks(2).run()]
}

/// A hundred diameters long, in eight layers, at Re 1.6.
#[test]
fn a_capillary_on_long_cells_carries_the_flow_of_hagen_and_poiseuille() {
    let job = Job::from_text(
        r#"
        mesh.file = "capillary.geo"
        fluid = { viscosity = 1e-6, density = 1000 }
        method.integrator = "steady"
        fluxes = [{ name = "outlet", boundaries = ["outlet"] }]
        boundary = { inlet = { type = "pressure", pressure = 5 }, outlet.type = "outflow", wall.type = "wall" }
        "#,
    );
    job.write(
        "capillary.geo",
        r#"
        SetFactory("OpenCASCADE");
        Disk(1) = {0, 0, 0, 0.5e-3};
        Transfinite Curve{1} = 9; Mesh.MeshSizeMax = 1e-3;
        tube[] = Extrude {0, 0, 0.1} { Surface{1}; Layers{8}; };
        Physical Surface("inlet") = {1}; Physical Surface("outlet") = {tube[0]}; Physical Surface("wall") = {tube[2]};
        Physical Volume("fluid") = {tube[1]};
        "#,
    );
    let expected = PI * 0.5e-3f64.powi(4) * 5.0 / (8.0 * 1e-3 * 0.1);
    for results in default_and_multigrid(&job) {
        assert_within_percent(results.column("fluxes/outlet.csv", "volume")[0], expected, 0.2);
    }
}

#[test]
fn a_slit_on_cells_300_times_as_long_as_high_holds_poiseuille_flow() {
    let job = Job::from_text(
        r#"
        mesh = { file = "slit.msh", periodic = [["back", "front"]] }
        fluid.viscosity = 1
        method = { integrator = "steady", degree = 2 }
        exact.velocity = ["6*y*(1 - y)", 0, 0]
        forces = [{ name = "floor", boundaries = ["bottom"] }]
        [boundary]
        left = { type = "velocity", velocity = ["6*y*(1 - y)", 0, 0] }
        right.type = "outflow"
        bottom.type = "wall"
        top.type = "wall"
        "#,
    );
    job.write("slit.msh", grid(&[even(300.0, 4), even(1.0, 4), even(1.0, 4)]));
    for results in default_and_multigrid(&job) {
        assert!(results.velocity_error() < 1e-6, "{:e}", results.velocity_error());
        assert_within_percent(results.column("forces/floor.csv", "fx")[0], 6.0 * 300.0, 1e-4);
    }
}

/// Fully developed heating by a uniform flux, at Re 100 and Pe 10,000. The mean temperature stays 0.
#[test]
fn heat_on_the_closed_streamlines_of_a_periodic_pipe_has_its_developed_profile() {
    let job = Job::from_text(
        r#"
        constants = { k = 1e-4, u = "2*(1 - 4*(y^2 + z^2))" }
        mesh = { file = "pipe.geo", periodic = [["inlet", "outlet"]] }
        fluid = { viscosity = 0.01, mean_velocity = [1, 0, 0] }
        method.integrator = "steady"
        scalar.T = { diffusivity = "k", source = "-4*k*u" }
        boundary.wall = { type = "wall", scalar.T.flux = "k" }
        probes = [{ name = "axis", points = [[0.5, 0, 0]] }]
        "#,
    );
    job.write(
        "pipe.geo",
        r#"
        SetFactory("OpenCASCADE");
        Cylinder(1) = {0, 0, 0, 1, 0, 0, 0.5};
        Mesh.MeshSizeMin = 0.3; Mesh.MeshSizeMax = 0.3;
        Periodic Surface{2} = {3} Translate{1, 0, 0};
        Physical Surface("wall") = {1}; Physical Surface("outlet") = {2}; Physical Surface("inlet") = {3};
        Physical Volume("fluid") = {1};
        "#,
    );
    for results in default_and_multigrid(&job) {
        assert_within_percent(results.column("probes/axis.csv", "T")[0], -5.0 / 24.0, 0.5);
    }
}

/// The most iterations that one of the last three linear solves took to cut its residual a hundredfold. One that
/// stopped sooner is carried on at its mean rate, if it gained the digit that such a rate needs.
fn iterations_for_two_digits(monitored: &str) -> f64 {
    let mut solves: Vec<Vec<(f64, f64)>> = Vec::new();
    for (count, rest) in monitored.lines().filter_map(|line| line.split_once("KSP Residual norm")) {
        let (count, norm) = (count.trim().parse().unwrap(), rest.split_whitespace().next().unwrap().parse().unwrap());
        if count == 0.0 {
            solves.push(Vec::new());
        }
        solves.last_mut().unwrap().push((count, norm));
    }
    let needed = |solve: &Vec<(f64, f64)>| {
        let (first, (count, last)) = (solve[0].1, solve[solve.len() - 1]);
        let reached = solve.iter().find(|(_, norm)| *norm <= first / 100.0);
        reached.map_or(2.0 * count / (first / last).log10().max(0.0), |(count, _)| *count)
    };
    solves
        .iter()
        .filter(|solve| solve[solve.len() - 1].1 < solve[0].1 / 10.0)
        .rev()
        .take(3)
        .map(needed)
        .max_by(f64::total_cmp)
        .unwrap()
}

/// From rest, on one rank and on three.
fn assert_multigrid_finds_the_drag_of_the_factor(job: &Job, body: &str) {
    let drag = |results: Results| results.number(&format!("forces.{body}.cd.last"));
    let expected = drag(job.set("method.integrator=steady method.pressure_solver=direct").run());
    for ranks in [1, 3] {
        let job = job.set(MULTIGRID).set("initial={}").ranks(ranks).elsewhere();
        let iterations = iterations_for_two_digits(&job.with(&["--", "-steady_ksp_monitor"]).attempt().success());
        assert_within_percent(drag(job.results()), expected, 1e-4);
        assert!(iterations <= 15.0, "{iterations} iterations on {ranks} rank(s)");
    }
}

#[test]
fn multigrid_needs_few_iterations_in_the_cavity_at_re_1000() {
    let job = Job::shipped("cavity_1000").set("forces=[{name='floor',boundaries=['bottom']}]");
    assert_multigrid_finds_the_drag_of_the_factor(&job, "floor");
}

#[test]
fn multigrid_needs_few_iterations_on_a_thin_plate() {
    assert_multigrid_finds_the_drag_of_the_factor(&Job::shipped("thin_plate"), "plate");
}

#[test]
fn multigrid_needs_few_iterations_on_a_plate_in_3d() {
    let job = Job::shipped("plate_3d").set("method.degree=2 initial.velocity=[1,0,0]");
    assert_multigrid_finds_the_drag_of_the_factor(&job, "plate");
}

/// Loose solves on small subdomains would leave streaks in the layer, and with them another lift or no steady state.
#[test]
fn a_plate_in_3d_has_the_same_forces_on_many_ranks() {
    let job = Job::shipped("plate_3d").set(MULTIGRID).set("method.degree=2");
    let (one, many) = (job.run(), job.elsewhere().ranks(12).run());
    assert!(many.number("steps") <= one.number("steps") + 2.0);
    for figure in ["forces.plate.cd.last", "forces.plate.cl.last"] {
        assert_within_percent(many.number(figure), one.number(figure), 1e-3);
    }
}

#[test]
fn a_signal_stops_a_steady_run_and_a_restart_goes_on_from_its_last_update() {
    let job = Job::shipped("plate_3d").set(MULTIGRID).set("method.degree=2");
    let running = Running::start(&mut job.command("run"));
    wait_until(|| running.printed().lines().filter(|line| line.starts_with("update")).count() >= 3);
    signal(running.id(), libc::SIGTERM);
    assert_eq!(running.wait().code, Some(75));
    assert_eq!(job.results().summary()["status"], "interrupted");
    let (done, changes) = (job.results().number("steps"), job.results().column("history.csv", "change"));
    assert!(done >= 3.0 && job.results().checkpoints().pop().unwrap().ends_with(format!("{done:010}.h5")));

    let (resumed, whole) = (job.ranks(2).resume(), job.run());
    assert_close(&resumed.column("history.csv", "change")[..changes.len()], &changes, 0.0, "the earlier updates");
    // A new start would repeat every update that was done.
    let updates = [&resumed, &whole].map(|results| results.number("steps"));
    assert!(updates[0] < updates[1] + done, "{updates:?} updates, with a stop after {done}");
    assert_close(&resumed.dataset("PointData/velocity"), &whole.dataset("PointData/velocity"), 1e-6, "velocity");
    assert_within_percent(resumed.number("forces.plate.cd.last"), whole.number("forces.plate.cd.last"), 1e-4);
}
