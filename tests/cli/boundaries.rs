//! Closed domains and open boundaries.

use crate::job::{Job, in_project};
use crate::results::{assert_close, largest};

#[test]
fn an_inlet_with_only_walls_is_refused_with_its_flux() {
    for ranks in [1, 3] {
        let job = Job::shipped("cavity").set("boundary.top.velocity=[0,-2]").ranks(ranks);
        job.attempt().assert_error(2, &["net flux of -2.0", "outflow"]);
    }
}

#[test]
fn a_small_discrete_imbalance_runs_with_the_same_pressure_level_on_any_rank_count() {
    let job = Job::shipped("taylor_green_box")
        .set("method.degree=1 mesh.rectangle.x=[0,7] mesh.rectangle.y=[0,5] time.end=0.1");
    job.run().assert_same_flow(&job.ranks(3).run(), "3 ranks");
}

#[test]
fn two_pressures_drive_exact_poiseuille_flow() {
    for ranks in [1, 3] {
        let results = Job::shipped("channel").ranks(ranks).run();
        assert!(results.velocity_error() < 1e-9 && results.number("errors.pressure_l2") < 1e-9);
        let [x, pressure, shear] = ["x", "p", "shear"].map(|name| results.column("surfaces/floor.csv", name));
        assert!(x.is_sorted());
        assert_close(&pressure, &x.iter().map(|x| 0.8 * (4.0 - x)).collect::<Vec<_>>(), 1e-8, "wall pressure");
        assert_close(&shear, &vec![0.4; x.len()], 1e-8, "wall shear");
    }
}

#[test]
fn steady_inflow_through_an_outflow_gets_one_warning() {
    for ranks in [1, 3] {
        let exit = Job::shipped("channel").set("boundary.left.type=outflow").ranks(ranks).attempt();
        assert_eq!(exit.stderr.matches("flowing in through the outflow `left`").count(), 1, "{}", exit.stderr);
        exit.success();
    }
}

#[test]
fn the_outflows_damping_leaves_a_flow_without_backflow_alone() {
    let job = Job::shipped("cylinder_steady").set("method.degree=2");
    job.run().assert_same_flow(&job.set("boundary.outlet.type=pressure").run(), "undamped");
}

/// The mesh is `cases/meshes/cylinder.geo`, cut off at x = 0.55.
#[test]
fn vortices_leave_through_an_outlet_three_diameters_behind_a_cylinder_at_re_500() {
    let job = Job::shipped("cylinder").set_path("mesh.file", &in_project("tests/fixtures/short_channel.msh"));
    let job = job.set("fluid.viscosity=2e-4 method.degree=3 time.end=1.5 forces.0.window=[1,2]");
    let outlet: Vec<String> = (1..20).map(|k| format!("[0.55,{}]", 0.02 * f64::from(k))).collect();
    let job = job.set(&format!("probes.0.points=[{}]", outlet.join(",")));
    job.resume();
    let results = job.set("time.end=1.55").ranks(3).resume();
    assert!(results.column("probes/poles.csv", "u").iter().any(|&u| u < -0.01), "no fluid came back in");
    // The undisturbed inflow would have 0.135.
    assert!(largest(&results.column("history.csv", "kinetic_energy")) < 0.3);
}
