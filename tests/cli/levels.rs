//! Levels of pressure, gravity and temperature move nothing, and every output has them.

use crate::job::{INTEGRATORS, Job, in_project};
use crate::results::{Results, assert_close, assert_within_percent, largest};
use std::fs;

const SOLVERS: [&str; 2] = ["method.pressure_solver=direct", "method.pressure_solver=multigrid"];

fn last(results: &Results, file: &str, name: &str) -> f64 {
    *results.column(file, name).last().unwrap()
}

/// With each solver: the job on two ranks, and on one with the level set to zero.
fn with_and_without(job: &Job, level: &str, check: impl Fn(&Results, &Results)) {
    for solver in SOLVERS {
        let job = job.set(solver);
        check(&job.ranks(2).run(), &job.set(&format!("constants.{level}=0")).run());
    }
}

#[track_caller]
fn assert_same_velocity(results: &Results, plain: &Results) {
    let [velocity, expected] = [results, plain].map(|results| results.dataset("PointData/velocity"));
    assert_close(&velocity, &expected, 1e-6 * largest(&expected), "velocity");
}

const CREEP: &str = r#"
constants = { P = 101325, U = 1e-8, H = 0.5, u = "6*U*y*(H - y)/H^2" }
mesh.rectangle = { x = [0, 2], y = [0, "H"], triangles = 60 }
fluid = { viscosity = 1e-6, density = 1000 }
method.integrator = "steady"
exact.velocity = ["u", 0]
forces = [{ name = "floor", boundaries = ["bottom"] }]
fluxes = [{ name = "outlet", boundaries = ["right"] }]
[boundary]
left = { type = "velocity", velocity = ["u", 0] }
right = { type = "outflow", pressure = "P" }
top.type = "wall"
bottom.type = "wall"
"#;

#[test]
fn water_creeps_towards_an_outlet_at_one_atmosphere() {
    let marched = "method.integrator=bdf time.end=1e6 initial.velocity=[\"u\",0]";
    for job in [Job::from_text(CREEP), Job::from_text(CREEP).set(marched)] {
        for results in SOLVERS.map(|solver| job.set(solver).run()) {
            assert!(results.velocity_error() < 1e-14);
            assert_within_percent(last(&results, "forces/floor.csv", "fx"), 2.4e-10, 1e-2);
            assert_within_percent(last(&results, "forces/floor.csv", "fy"), -2.0 * 101325.0, 1e-9);
            assert_within_percent(last(&results, "fluxes/outlet.csv", "volume"), 5e-9, 1e-5);
            assert_within_percent(last(&results, "fluxes/outlet.csv", "mean_pressure"), 101325.0, 1e-9);
        }
    }
}

#[test]
fn a_duct_at_one_atmosphere_has_poiseuilles_drag() {
    let job = Job::from_text(
        r#"
constants = { P = 101325, U = 1e-3, H = 0.01, u = "6*U*y*(H - y)/H^2" }
mesh.box = { x = [0, "2*H"], y = [0, "H"], z = [0, "H"], tetrahedra = 48 }
fluid = { viscosity = 1e-6, density = 1000 }
method = { integrator = "steady", degree = 2 }
exact = { velocity = ["u", 0, 0], pressure = "P + 12e-3*U*(2*H - x)/H^2" }
forces = [{ name = "walls", boundaries = ["bottom", "top"] }]
fluxes = [{ name = "outlet", boundaries = ["right"] }]
[boundary]
left = { type = "velocity", velocity = ["u", 0, 0] }
back = { type = "velocity", velocity = ["u", 0, 0] }
front = { type = "velocity", velocity = ["u", 0, 0] }
right = { type = "outflow", pressure = "P" }
bottom.type = "wall"
top.type = "wall"
"#,
    );
    with_and_without(&job, "P", |results, plain| {
        assert_same_velocity(results, plain);
        assert!(results.velocity_error() < 1e-13 && results.number("errors.pressure_l2") < 1e-11);
        assert_within_percent(last(results, "forces/walls.csv", "fx"), 2.4e-7, 1e-4);
        assert!(last(results, "forces/walls.csv", "fy").abs() < 1e-13);
        assert_within_percent(last(results, "fluxes/outlet.csv", "volume"), 1e-7, 1e-5);
    });
}

#[test]
fn gravity_in_a_driven_cube_adds_only_the_waters_weight() {
    let job = Job::from_text(
        r#"
constants = { g = 9.81, U = 1e-3, H = 0.05 }
mesh.box = { x = [0, "H"], y = [0, "H"], z = [0, "H"], tetrahedra = 48 }
fluid = { viscosity = 1e-6, density = 1000, force = [0, "-g", 0] }
method = { integrator = "steady", degree = 2 }
probes = [{ name = "low", points = [["0.4*H", "0.3*H", "0.45*H"]] }]
forces = [{ name = "box", boundaries = ["left", "right", "back", "front", "bottom", "top"] }]
[boundary]
left.type = "wall"
right.type = "wall"
back.type = "wall"
front.type = "wall"
bottom.type = "wall"
top = { type = "velocity", velocity = ["U*16*x*(H - x)*z*(H - z)/H^4", 0, 0] }
"#,
    );
    with_and_without(&job, "g", |results, plain| {
        assert_same_velocity(results, plain);
        let rise = |file, name| last(results, file, name) - last(plain, file, name);
        let weight = 9810.0 * 0.05_f64.powi(3);
        let loads = ["fx", "fy", "moment"].map(|name| rise("forces/box.csv", name));
        assert_close(&loads, &[0.0, -weight, -0.025 * weight], 1e-12, "loads");
        assert_close(&[rise("probes/low.csv", "p")], &[9810.0 * 0.2 * 0.05], 1e-9, "pressure");
    });
}

#[test]
fn a_cube_heated_in_kelvin_passes_the_same_heat() {
    let job = Job::from_text(
        r#"
constants = { L = 0.1, nu = 1.5e-5, k = "nu/0.71", gb = "9.81/300", dT = "1e4*nu*k/(gb*L^3)", T0 = 300 }
mesh.box = { x = [0, "L"], y = [0, "L"], z = [0, "L"], tetrahedra = 48 }
fluid.viscosity = "nu"
method.integrator = "steady"
fluxes = [{ name = "cold", boundaries = ["right"] }]
forces = [{ name = "cold", boundaries = ["right"] }]
scalar.T = { diffusivity = "k", initial = "T0", buoyancy = [0, "gb", 0] }
[boundary]
left = { type = "wall", scalar.T.value = "T0 + dT" }
right = { type = "wall", scalar.T.value = "T0" }
back.type = "wall"
front.type = "wall"
bottom.type = "wall"
top.type = "wall"
"#,
    );
    with_and_without(&job, "T0", |results, plain| {
        assert_same_velocity(results, plain);
        for (file, name) in [("fluxes/cold.csv", "T_diffusive"), ("forces/cold.csv", "fx"), ("forces/cold.csv", "fy")] {
            assert_within_percent(last(results, file, name), last(plain, file, name), 1e-4);
        }
        // A Nusselt number of 2.054.
        assert_within_percent(last(results, "fluxes/cold.csv", "T_diffusive"), 4.205e-7, 3.0);
    });
}

const FLUX_WALLS: &str = r#"
constants = { Ra = 1e4, Pr = 7, T0 = 20 }
mesh.rectangle = { x = [0, 1], y = [0, 3], triangles = 100 }
fluid.viscosity = "Pr"
method.integrator = "steady"
probes = [{ name = "walls", points = [[0, 1.5], [1, 1.5]] }]
forces = [{ name = "warm", boundaries = ["left"] }]
scalar.T = { diffusivity = 1, buoyancy = [0, "Ra*Pr"] }
[boundary]
left = { type = "wall", scalar.T.flux = 1 }
right = { type = "wall", scalar.T.flux = -1 }
top.type = "wall"
bottom.type = "wall"
"#;

#[test]
fn a_sealed_box_with_flux_walls_keeps_its_mean_temperature() {
    let check = |results: &Results, plain: &Results| {
        assert_same_velocity(results, plain);
        let walls = results.column("probes/walls.csv", "T");
        assert_within_percent(walls[0] - walls[1], 0.37697, 0.5);
        assert_within_percent(last(results, "history.csv", "T_total"), 60.0, 1e-3);
        assert_within_percent(last(results, "forces/warm.csv", "fy"), last(plain, "forces/warm.csv", "fy"), 1e-4);
    };
    let job = Job::from_text(FLUX_WALLS).set("scalar.T.initial=T0");
    with_and_without(&job, "T0", check);
    // Only the earlier result tells the level here: by its checkpoint, or on another mesh by its snapshot.
    let plain = job.set("constants.T0=0").run();
    for source in [job.set("method.degree=2").run(), job.set("mesh.rectangle.triangles=60").run()] {
        check(&Job::from_text(FLUX_WALLS).set_path("initial.from", &source.folder).ranks(2).run(), &plain);
    }
}

#[test]
fn a_curved_body_in_a_creeping_flow_feels_no_atmosphere_and_floats_in_gravity() {
    let job = Job::shipped("cylinder_steady")
        .set("method.degree=2 fluid.viscosity=1e-6 boundary.inlet.velocity=[\"1e-8*y*(0.41-y)\",0]");
    let (plain, force) = (job.run(), |results: &Results, name| last(results, "forces/cylinder.csv", name));
    let pressed = job.set("boundary.outlet.pressure=101.325").ranks(2).run();
    for name in ["fx", "fy", "moment"] {
        assert_within_percent(force(&pressed, name), force(&plain, name), 1e-2);
    }
    let heavy = job.set("fluid.force=[0,-9.81] boundary.outlet.pressure=101.325-9.81*y").run();
    assert_same_velocity(&heavy, &plain);
    assert_within_percent(force(&heavy, "fx"), force(&plain, "fx"), 1e-2);
    assert_within_percent(force(&heavy, "fy"), 9.81 * std::f64::consts::PI * 0.05 * 0.05, 1e-2);
}

/// No pressure holds a force along a period, or from one opening to another.
#[test]
fn a_weak_force_along_a_channel_drives_it_whatever_the_gravity_across() {
    const CHANNEL: &str = r#"
mesh.rectangle = { x = [0, 2], y = [0, 1], triangles = 24 }
fluid = { viscosity = 1e-3, force = [2e-15, -10] }
method.integrator = "steady"
exact = { velocity = ["1e-12*y*(1 - y)", 0], pressure = "-10*y" }
boundary = { top.type = "wall", bottom.type = "wall" }
"#;
    let job = Job::from_text(CHANNEL);
    let periodic = job.set("mesh.periodic=[[\"left\",\"right\"]]");
    let open =
        job.set("boundary.left.type=pressure boundary.right.type=pressure fluid.force=[2e-15,0] exact.pressure=0");
    for results in [periodic.run(), open.run()] {
        assert!(results.velocity_error() < 1e-20 && results.number("errors.pressure_l2") < 1e-13);
    }
}

#[test]
fn a_steady_scalar_may_settle_at_its_very_level() {
    let job =
        Job::from_text(CREEP).set("scalar.T.diffusivity=1e-7 scalar.T.exact=300 boundary.left.scalar.T.value=300");
    for start in ["", "scalar.T.initial=293"] {
        assert!(job.set(start).run().number("errors.T_l2") < 1e-12);
    }
}

fn heated_channel() -> Job {
    Job::from_text(&fs::read_to_string(in_project("tests/fixtures/levels.toml")).unwrap())
}

#[test]
fn levels_that_vary_in_time_on_a_moving_mesh_are_in_every_output() {
    let level = |t: f64, y: f64| 1000.0 * (2.0 + (3.0 * t).cos()) + 2.0 * (146.5 - 10.0 * (1.0 + (2.0 * t).sin())) * y;
    let at_rest = heated_channel().set("motion.displacement=[0,0] time.end=0.01").run().dataset("Points");
    for settings in INTEGRATORS.into_iter().chain([SOLVERS[1]]) {
        let job = heated_channel().set(settings);
        let (results, plain) = (job.ranks(2).run(), job.set("constants.P=0 constants.g=0 constants.T0=0").run());
        assert_same_velocity(&results, &plain);
        let rise = |[whole, plain]: [Vec<f64>; 2]| whole.iter().zip(plain).map(|(a, b)| a - b).collect::<Vec<_>>();
        let check = |file: &str, name: &str, by: &str, expected: &dyn Fn(f64) -> f64| {
            let expected: Vec<f64> = plain.column(file, by).into_iter().map(expected).collect();
            let rise = rise([&results, &plain].map(|results| results.column(file, name)));
            assert_close(&rise, &expected, 1e-5, &format!("{settings}: {name} of {file}"));
        };
        check("probes/middle.csv", "p", "t", &|t| level(t, 0.4));
        check("probes/middle.csv", "T", "t", &|_| 293.0);
        check("lines/across.csv", "p", "y", &|y| level(0.5, y));
        check("surfaces/floor.csv", "p", "y", &|y| level(0.5, y));
        check("surfaces/floor.csv", "T", "y", &|_| 293.0);
        check("surfaces/floor.csv", "T_flux", "y", &|_| 0.0);
        check("forces/floor.csv", "fx", "t", &|_| 0.0);
        check("forces/floor.csv", "fy", "t", &|t| -2.0 * level(t, 0.0));
        check("forces/floor.csv", "moment", "t", &|t| -2.0 * level(t, 0.0));
        check("fluxes/outlet.csv", "mean_pressure", "t", &|t| level(t, 0.5));
        check("fluxes/outlet.csv", "T_convective", "volume", &|volume| 293.0 * volume);
        // The cells stay straight, so the lid is a polygon of four sides, under which x (2 - x) has the integral 1.25.
        check("history.csv", "T_total", "t", &|t| 293.0 * (2.0 + 0.05 * 1.25 * (3.0 * t).sin()));

        let points = results.dataset("Points");
        let check = |name: &str, expected: &dyn Fn(&[f64]) -> f64| {
            let rise = rise([&results, &plain].map(|results| results.dataset(&format!("PointData/{name}"))));
            assert_close(&rise, &points.chunks(3).map(expected).collect::<Vec<_>>(), 1e-5, name);
        };
        check("pressure", &|point| level(0.5, point[1]));
        check("T_mean", &|_| 293.0);
        check("T_rms", &|_| 0.0);
        check("T", &|_| 293.0);
        // A mean follows its node, which rises and falls like sin(3 t).
        let mean = |(point, rest): (&[f64], &[f64])| {
            let at = |t: f64| level(t, rest[1] + (point[1] - rest[1]) * (3.0 * t).sin() / 1.5_f64.sin());
            (0..100).map(|step| 0.005 * f64::from(step)).map(|t| at(t) + at(t + 0.005)).sum::<f64>() / 200.0
        };
        let expected: Vec<f64> = points.chunks(3).zip(at_rest.chunks(3)).map(mean).collect();
        let means = rise([&results, &plain].map(|results| results.dataset("PointData/pressure_mean")));
        assert_close(&means, &expected, 1e-5, "pressure_mean");
    }
}

#[test]
fn a_closed_tank_that_moves_keeps_a_zero_mean_pressure() {
    let tank = r#"
mesh.rectangle = { x = [0, 1], y = [0, 1], triangles = 24 }
fluid = { viscosity = 0.1, force = [0, "-10*cos(t)"] }
time.end = 1
initial.velocity = [0, 1]
motion.displacement = [0, "t"]
probes = [{ name = "fixed", points = [[0.5, 1]] }]
boundary = { left.type = "wall", right.type = "wall", top.type = "wall", bottom.type = "wall" }
"#;
    let results = Job::from_text(tank).ranks(2).run();
    let expected: Vec<f64> =
        results.column("probes/fixed.csv", "t").iter().map(|t| 10.0 * t.cos() * (t - 0.5)).collect();
    assert_close(&results.column("probes/fixed.csv", "p"), &expected, 1e-8, "pressure");
}

#[test]
fn a_restart_keeps_every_digit_of_the_departure() {
    let job = Job::from_text(CREEP).set("method.integrator=bdf time.end=1e4 time.step=1e3");
    let job = job.set("scalar.T.diffusivity=1e-6 scalar.T.initial=300 scalar.T.source=1e-17");
    let job = job.set("boundary.left.scalar.T.value=300 fluxes=[{name=\"inlet\",boundaries=[\"left\"]}]");
    job.stop_at(5);
    let (resumed, whole) = (job.ranks(2).resume(), job.run());
    for (file, name) in [("forces/floor.csv", "fx"), ("fluxes/inlet.csv", "T_diffusive")] {
        assert_within_percent(last(&resumed, file, name), last(&whole, file, name), 1e-5);
    }
}

/// Format 2 holds whole values, with the errors in time that the levels then caused. These files are never regenerated.
#[test]
fn released_checkpoints_with_levels_go_on_and_start_new_runs() {
    let slabs = INTEGRATORS[2];
    for (fixture, settings) in [("format_2_bdf", ""), ("format_2_slabs", slabs), ("format_3_bdf", "")] {
        let (job, name) = (heated_channel().set(settings), "checkpoints/0000000090.h5");
        fs::create_dir_all(job.output().join("checkpoints")).unwrap();
        fs::copy(in_project(&format!("tests/fixtures/levels/{fixture}.h5")), job.output().join(name)).unwrap();

        let later = heated_channel().set("time.end=0.01 motion.displacement=[0,0]");
        let own = heated_channel().set(settings);
        own.stop_at(90);
        let [started, expected] = [&job, &own].map(|source| later.set_path("initial.from", &source.output()).run());
        let (resumed, whole) = (job.ranks(2).resume(), own.resume());
        for name in ["velocity", "T", "T_mean", "pressure", "pressure_mean"].map(|name| format!("PointData/{name}")) {
            let tolerance = if name.contains("pressure") { 1e-1 } else { 1e-3 };
            assert_close(&resumed.dataset(&name), &whole.dataset(&name), tolerance, &format!("{fixture}: {name}"));
            assert_close(&started.dataset(&name), &expected.dataset(&name), tolerance, &format!("{fixture}: {name}"));
        }
        assert_within_percent(last(&resumed, "history.csv", "T_total"), last(&whole, "history.csv", "T_total"), 1e-6);
    }
}
