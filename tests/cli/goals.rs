//! `[accuracy]`: goals are met with bars that hold, or are said not to be.

use crate::job::{Job, execute, limited, stagflow};
use crate::results::{Results, assert_close, assert_within_percent};
use std::f64::consts::PI;
use std::fs;

/// Rognes and Logg (2013).
const FLAP: f64 = 0.40863917;

/// The value and its bar.
fn goal(results: &Results, name: &str) -> [f64; 2] {
    ["value", "error"].map(|key| results.summary()["accuracy"]["goals"][name][key].as_f64().unwrap())
}

#[track_caller]
fn assert_met(results: &Results, name: &str, exact: f64, tolerance: f64) {
    let [value, error] = goal(results, name);
    assert_eq!(results.summary()["accuracy"]["met"], true, "{}", results.summary()["warnings"]);
    assert!((value - exact).abs() <= error && error <= tolerance * value.abs(), "{value} ± {error} for {exact}");
}

/// The warnings of a run that ends well, but short of a goal.
#[track_caller]
fn shortfall(job: &Job) -> String {
    let summary = job.run().summary();
    assert_eq!(summary["accuracy"]["met"], false);
    summary["warnings"].to_string()
}

#[test]
fn a_flow_past_corners_is_within_its_bar_on_any_ranks_and_its_mesh_can_be_used_again() {
    let job = Job::shipped("flap");
    let printed = job.attempt().success();
    let (results, name) = (job.results(), "fluxes.outlet.volume");
    assert_met(&results, name, FLAP, 1e-3);
    assert_eq!(printed.matches("\nround ").count() as f64, results.number("accuracy.rounds"));
    assert_eq!(results.column("fluxes/outlet.csv", "volume"), [goal(&results, name)[0]]);
    assert_close(&goal(&job.ranks(3).run(), name), &goal(&results, name), 1e-6, "three ranks");

    let history = results.summary()["accuracy"]["history"].as_array().unwrap().clone();
    let text = fs::read_to_string(crate::job::in_project("cases/flap.toml")).unwrap();
    let plain = Job::from_text(&text.replace("[accuracy]\ntolerance", "#").replace("\ngoals", "\n#"));
    let again = plain.set_path("mesh.file", &job.output().join("adapted.msh"));
    let again = again.set(&format!("method.degree={}", history[history.len() - 1]["degree"])).run();
    assert_within_percent(again.last("fluxes/outlet.csv", "volume"), goal(&results, name)[0], 1e-6);

    execute(stagflow(1).arg("plot").arg(job.output())).success();
    let report = fs::read_to_string(job.output().join("report.html")).unwrap();
    let section = report.split("<h2>Accuracy</h2>").nth(1).unwrap().split("<h2>").next().unwrap();
    assert!(["All goals are met", "plots/goal.1.png", "plots/partition.png"].iter().all(|part| section.contains(part)));
}

#[test]
fn a_stopped_run_gives_its_best_answer_and_goes_on_to_any_tolerance() {
    let (job, name) = (Job::shipped("flap"), "fluxes.outlet.volume");
    let whole = job.run();
    job.stop_at(whole.number("steps") as u64 - 2);
    let ([value, error], summary) = (goal(&job.results(), name), job.results().summary());
    assert!(summary["accuracy"]["met"] == false && (value - FLAP).abs() < error, "{}", summary["accuracy"]);
    assert_close(&goal(&job.ranks(2).resume(), name), &goal(&whole, name), 1e-6, "resumed");
    assert_met(&job.set("accuracy.tolerance=3e-4").resume(), name, FLAP, 3e-4);
    job.set("fluid.viscosity=0.03").with(&["--restart"]).attempt().assert_error(2, &["another [fluid]"]);
}

#[test]
fn a_scripts_true_wall_is_followed_and_a_files_is_said_to_be_unknown() {
    let job = Job::shipped("annulus").set("accuracy={tolerance=1e-6,goals=['forces.inner.moment']}");
    let script = fs::read_to_string(crate::job::in_project("cases/meshes/annulus.geo")).unwrap();
    let quadratic = job.write("ring.geo", script.replace("ElementOrder = 6", "ElementOrder = 2"));
    let scripted = job.set_path("mesh.file", &quadratic);
    scripted.attempt().success();
    let results = scripted.results();
    assert_met(&results, "forces.inner.moment", -1.6 * PI / 3.0, 1e-6);
    assert_eq!(results.summary()["accuracy"]["covers_shape"], true);
    let saved = Job::shipped("annulus").set_path("mesh.file", &scripted.output().join("adapted.msh"));
    assert_within_percent(saved.set("method.degree=6").run().last("forces/inner.csv", "moment"), -1.6 * PI / 3.0, 1e-3);

    let made = quadratic.with_extension("msh");
    execute(std::process::Command::new("gmsh").arg("-2").arg(&quadratic).arg("-o").arg(&made)).success();
    let summary = job.set_path("mesh.file", &made).set("accuracy.tolerance=1e-3").run().summary();
    assert!(summary["accuracy"]["covers_shape"] == false && summary["warnings"].to_string().contains("error of shape"));
}

/// Refinement cannot mend the wall of a crude pipe, which leaves its friction 0.02% off.
#[test]
fn a_bar_holds_the_error_of_a_crude_3d_wall_and_a_higher_order_removes_it() {
    let (job, name, exact) =
        (Job::shipped("pipe").set("constants.nu=1e-3 accuracy.tolerance=1e-3"), "forces.wall.cd", 0.016);
    let script = fs::read_to_string(crate::job::in_project("cases/meshes/pipe.geo")).unwrap().replace("0.35", "0.5");
    let [quartic, sextic] = [4, 6].map(|order| {
        let script = script.replace("ElementOrder = 4", &format!("ElementOrder = {order}"));
        let results = job.set_path("mesh.file", &job.write("pipe.geo", script)).run();
        assert_met(&results, name, exact, 1e-3);
        let shape = results.summary()["accuracy"]["goals"][name]["parts"]["shape"].as_f64().unwrap();
        [(goal(&results, name)[0] - exact).abs(), shape]
    });
    assert!(quartic[0] < quartic[1] && sextic[1] < 0.2 * quartic[1], "{quartic:?}, {sextic:?}");
}

#[test]
fn a_periodic_duct_in_si_units_has_its_flow_rate_and_its_peak() {
    let job = Job::from_text(
        r#"
        mesh = { box = { x = [0, 0.01], y = [0, 0.01], z = [0, 0.01], tetrahedra = 24 }, periodic = [["left", "right"]] }
        fluid = { viscosity = 1e-6, density = 1000, force = [1e-4, 0, 0] }
        method = { integrator = "steady", degree = 2 }
        accuracy = { tolerance = 2e-3, goals = ["fluxes.end.volume", "probes.axis.0.u"] }
        boundary.untagged = { where = "x > 0 and x < 0.01", type = "wall" }
        fluxes = [{ name = "end", boundaries = ["right"] }]
        probes = [{ name = "axis", points = [[0.004, 0.005, 0.005]] }]
        "#,
    );
    let job = job.ranks(2);
    job.attempt().success();
    // The series for a square duct.
    assert_met(&job.results(), "fluxes.end.volume", 0.035144254 * 1e-6, 2e-3);
    assert_met(&job.results(), "probes.axis.0.u", 0.073671353 * 1e-2, 2e-3);
    let saved = job.set("mesh={periodic='mesh'}");
    execute(&mut saved.set_path("mesh.file", &job.output().join("adapted.msh")).command("check")).success();
}

#[test]
fn scalars_in_kelvin_have_their_bars() {
    let mixer = Job::shipped("two_streams").set("constants.Pe=1e3 boundary.left.scalar.c.value=293+(y>0.5)");
    assert_met(&mixer.run(), "fluxes.outlet.c_deviation", 0.391405, 1e-3);
    let wall =
        Job::shipped("devices/conducting_wall").set("accuracy={tolerance=1e-3,goals=['fluxes.cold.T_diffusive']}");
    let [value, error] = goal(&wall.run(), "fluxes.cold.T_diffusive");
    assert!((value - 3.40445).abs() < error + 1e-4 && error < 1e-3 * value, "{value} ± {error}");
}

/// Uniform refinement at the default degree is within 0.005% with 420,000 unknowns.
#[test]
fn a_thin_front_is_refined_across_itself_alike_on_any_ranks() {
    let (job, name) = (Job::shipped("two_streams"), "fluxes.outlet.c_deviation");
    let results = job.run();
    assert_met(&results, name, 0.46811, 1e-3);
    assert!(results.number("unknowns") < 8e4, "{}", results.number("unknowns"));
    assert_close(&goal(&job.ranks(3).run(), name), &goal(&results, name), 1e-6, "three ranks");
}

/// The adjoints leave out what buoyancy feeds back, but the check does not. The value is Le Quere's.
#[test]
fn a_tolerance_is_kept_under_strong_buoyancy() {
    let job = Job::shipped("heated_cavity").set("constants.Ra=1e7 method.degree=3");
    let script = fs::read_to_string(crate::job::in_project("cases/meshes/heated_cavity.geo")).unwrap();
    let crude = job.write("square.geo", format!("nx = 4; ny = 4; bump_x = 1; bump_y = 1;\n{script}"));
    let job = job.set_path("mesh.file", &crude).set("accuracy={tolerance=1e-3,goals=['fluxes.hot.T_diffusive']}");
    assert_met(&job.run(), "fluxes.hot.T_diffusive", -16.523, 1e-3);
}

/// The load is Wannier's.
#[test]
fn a_check_makes_a_bar_sharp_and_corrects_its_value_on_any_ranks() {
    let (name, exact) = ("forces.shaft.fy", -271042.818);
    let job = Job::shipped("goals/bearing").set("accuracy={tolerance=0.01,goals=['forces.shaft.fy']}");
    let corrected = |results: &Results| results.summary()["accuracy"]["goals"][name]["corrected"].as_f64();
    let printed = job.attempt().success();
    let results = job.results();
    assert!(printed.contains("checked at degree") && printed.contains("(corrected: "), "{printed}");
    assert_met(&results, name, exact, 0.01);
    let ([value, error], better) = (goal(&results, name), corrected(&results).unwrap());
    assert!(error < 3.0 * (value - exact).abs() && (better - exact).abs() < 0.4 * (value - exact).abs());
    assert_eq!(results.column("forces/shaft.csv", "fy"), [value]);
    assert_within_percent(corrected(&job.ranks(3).run()).unwrap(), better, 1e-4);

    let unchecked = job.set("method.pressure_solver=multigrid").run();
    assert_met(&unchecked, name, exact, 0.01);
    assert_eq!(corrected(&unchecked), None);
}

/// Higher degrees gain next to nothing where the inlet's value meets the walls'. The value is that of Graetz's series.
#[test]
fn a_finite_goal_of_a_singular_field_is_refined_for_and_not_given_up() {
    let results = Job::shipped("goals/graetz").set("accuracy={tolerance=1e-3,goals=['fluxes.outlet.c_bulk']}").run();
    assert_met(&results, "fluxes.outlet.c_bulk", 0.552172929111, 1e-3);
    assert!(results.number("unknowns") < 1.5e4, "{}", results.number("unknowns"));
}

/// No vertex is on these jumps, so the loads' quadrature is off by up to a fifth, and the fields do not show it.
#[test]
fn data_that_jump_inside_a_side_or_a_cell_are_within_the_bar() {
    let undyed = "constants.Pe=100 boundary.left.scalar.c.value=0";
    for (data, column, exact) in [
        ("boundary.left.velocity=['6*y*(1-y)*(1+(y>0.3))',0]", "volume", 1.784),
        ("boundary.left.scalar.c.value=y>0.3 constants.Pe=1e4", "c_convective", 0.784),
        ("boundary.top.scalar.c={flux='(x>3)*(x<3.81)'}", "c_convective", 0.81),
        ("scalar.c.source=((x-3)^2+(y-0.5)^2<0.065^2)", "c_convective", PI * 0.065 * 0.065),
    ] {
        let name = format!("fluxes.outlet.{column}");
        let job = Job::shipped("two_streams").set(undyed).set(data);
        assert_met(&job.set(&format!("accuracy={{tolerance=0.01,goals=['{name}']}}")).run(), &name, exact, 0.01);
    }
    let driven = Job::shipped("goals/pulsing_channel").set("method.integrator=steady fluid.force=['y<0.44',0]");
    let driven = driven.set("accuracy={tolerance=0.01,goals=['fluxes.section.volume']}").ranks(3);
    driven.attempt().success();
    assert_met(
        &driven.results(),
        "fluxes.section.volume",
        (0.44_f64.powi(2) / 4.0 - 0.44_f64.powi(3) / 6.0) / 0.05,
        0.01,
    );
}

/// The flow rate is `int (c - y)^2 / nu`, where the stress vanishes at `y = c`.
#[test]
fn an_error_counts_by_the_viscosity_where_it_is() {
    let moment = |power: i32| (0.81_f64.powi(power) / 0.5 + (1.0 - 0.81_f64.powi(power)) / 0.05) / f64::from(power);
    let layers = "method.integrator=steady fluid.force=[1,0] fluid.viscosity=0.05+0.45*(y<0.81)";
    let job = Job::shipped("goals/pulsing_channel").set(layers);
    let job = job.set("accuracy={tolerance=3e-3,goals=['fluxes.section.volume']}");
    job.attempt().success();
    assert_met(&job.results(), "fluxes.section.volume", moment(3) - moment(2).powi(2) / moment(1), 3e-3);
}

/// The cylinder bends the flow at the inlet, so the crude mesh is 1.2% off at any degree. The value is of that mesh refined
/// three times.
#[test]
fn the_error_of_an_inlet_by_pressure_is_within_the_bar() {
    let job = Job::shipped("cylinder_steady").set("method.degree=3 boundary.inlet={type='pressure',pressure=0.03}");
    let script = fs::read_to_string(crate::job::in_project("cases/meshes/cylinder.geo")).unwrap();
    let job = job.set_path("mesh.file", &job.write("crude.geo", format!("h = 0.2; stretch = 1.5;\n{script}")));
    let job = job.set("fluxes=[{name='out',boundaries=['outlet']}] accuracy={goals=['fluxes.out.volume']}");
    assert_met(&job.ranks(2).run(), "fluxes.out.volume", 0.039915, 0.01);
}

#[test]
fn an_erratic_error_is_not_taken_for_an_infinite_goal() {
    let job = Job::shipped("two_streams").set("constants.Pe=100 boundary.left.scalar.c.value=y>0.37");
    assert_eq!(job.run().summary()["accuracy"]["met"], true);
}

/// A wall that slides to and fro under fluid that is 1 deep, with `omega = 2 pi` and a viscosity of 0.1.
const STOKES_LAYER: &str = r#"
    mesh = { rectangle = { x = [0, 0.5], y = [0, 1], triangles = 4 }, periodic = [["left", "right"]] }
    fluid.viscosity = 0.1
    time.end = 8
    accuracy = { tolerance = 2e-3, goals = ["forces.wall.fx.amplitude"] }
    boundary = { bottom = { type = "velocity", velocity = ["sin(2*pi*t)", 0] }, top.type = "wall" }
    forces = [{ name = "wall", boundaries = ["bottom"] }]
"#;

#[test]
fn a_periodic_flow_goes_on_from_round_to_round_and_through_a_restart() {
    let (job, name) = (Job::from_text(STOKES_LAYER), "forces.wall.fx.amplitude");
    // The shear is `nu k coth(k)`, with `k^2 = i omega / nu`.
    let twice = 2.0 * (PI / 0.1).sqrt();
    let exact = 0.5 * (0.2 * PI).sqrt() * ((twice.cosh() + twice.cos()) / (twice.cosh() - twice.cos())).sqrt();
    let whole = job.run();
    assert_met(&whole, name, exact, 2e-3);
    let times = whole.column("forces/wall.csv", "t");
    assert!(times.is_sorted() && times[times.len() - 1] > 8.0 && times.len() as f64 == whole.number("steps"));
    job.stop_at(whole.number("steps") as u64 - 50);
    assert_close(&goal(&job.resume(), name), &goal(&whole, name), 1e-7, "resumed");
}

#[test]
fn a_transient_is_repeated_in_each_round() {
    let decay = "time.end=1 boundary.bottom.velocity=[0,0] initial.velocity=['sin(pi*y)',0]";
    let results =
        Job::from_text(STOKES_LAYER).set(decay).set("accuracy={tolerance=1e-4,goals=['forces.wall.fx']}").run();
    assert_met(&results, "forces.wall.fx", 0.05 * PI * (-0.1 * PI * PI).exp(), 1e-4);
    assert_eq!(results.number("time"), 1.0);
}

#[test]
fn a_goal_that_is_out_of_reach_is_said_to_be() {
    let layer = Job::from_text(STOKES_LAYER).set("boundary.bottom.velocity=[1,0] time.end=0.1");
    assert!(
        shortfall(&layer.set("fluid.viscosity=1e-2 accuracy.goals=['forces.wall.fx.mean']"))
            .contains("has not settled")
    );

    let cavity = Job::shipped("cavity").set("method={integrator='steady'} forces=[{name='lid',boundaries=['top']}]");
    assert!(shortfall(&cavity.set("accuracy={}")).contains("no finite value"));

    let ring = Job::shipped("annulus").set("accuracy.goals=['forces.inner.fx']");
    assert!(shortfall(&ring).contains("cannot be told from zero"));
    let results = ring.set("accuracy.goals=[{name='forces.inner.fx',absolute=1e-4}]").run();
    let [value, error] = goal(&results, "forces.inner.fx");
    assert!(value.abs() <= error && error <= 1e-4, "{value} ± {error}");
}

#[test]
fn rounds_that_would_not_fit_in_memory_leave_the_best_answer() {
    let job = Job::shipped("flap").set("accuracy.tolerance=1e-9 method.degree=5 mesh.refine=3");
    execute(&mut limited(job.command("run"), 850 << 20)).success();
    let (summary, [value, error]) = (job.results().summary(), goal(&job.results(), "fluxes.outlet.volume"));
    assert!(summary["accuracy"]["met"] == false && summary["warnings"].to_string().contains("GB of memory"));
    assert!((value - FLAP).abs() < error, "{value} ± {error}");
}

#[test]
fn a_goal_that_the_case_does_not_have_is_refused() {
    let job = Job::shipped("cylinder_steady");
    for (settings, words) in [
        ("accuracy.goals=['forces.body.cd']", "It has: cylinder"),
        ("accuracy.goals=['forces.cylinder.cdd']", "did you mean `cd`"),
        ("accuracy.goals=['forces.cylinder.fz']", "the mesh is 2D"),
        ("accuracy.goals=['forces.cylinder.cd.mean']", "the run is steady"),
        ("accuracy.goals=['probes.poles.2.p']", "from 0 to 1"),
        ("accuracy.goals=['lines.a.u']", "a goal such as"),
        ("accuracy.goals=[]", "1 to 100 goals"),
        ("accuracy.tolerance=5", "between 0 and 1"),
        ("accuracy={} forces=[]", "give `goals`"),
        ("accuracy={} method.scheme=published", "divergence-free"),
        ("accuracy={} method.integrator=bdf time={end=1,step=0.1}", "remove time.step"),
    ] {
        job.set(settings).attempt().assert_error(2, &["accuracy", words]);
    }
}

#[test]
fn a_plain_run_warns_of_an_error_that_convection_adds_up() {
    let pipe = Job::shipped("pipe");
    assert_eq!(pipe.attempt().stderr, "");
    assert!(pipe.elsewhere().set("constants.nu=1e-4").attempt().stderr.contains("the mesh is too coarse"));
}
