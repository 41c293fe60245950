//! Scalars and buoyancy: accuracy, conservation, and their way through every file.

mod buoyancy;
mod input;

use crate::job::{INTEGRATORS, Job, execute, in_project, stagflow};
use crate::results::{Results, assert_close, assert_order, assert_within_percent, largest};

/// Those, and the two ways of solving implicit convection.
fn marches() -> impl Iterator<Item = &'static str> {
    let implicit = ["method.convection=implicit", "method.convection=implicit method.pressure_solver=multigrid"];
    INTEGRATORS.into_iter().chain(implicit)
}

fn last(results: &Results, file: &str, column: &str) -> f64 {
    *results.column(file, column).last().unwrap()
}

/// The ring of `annulus.toml`, whose triangles are curved, with more tables.
fn ring(tables: &str) -> Job {
    let mesh = in_project("cases/meshes/annulus_40.msh");
    Job::from_text(&format!("mesh.file = '{}'\n{tables}", mesh.display()))
}

#[test]
fn a_manufactured_scalar_converges_in_space_at_order_n_plus_1() {
    let job = Job::shipped("manufactured_scalar").set("time.end=0.05 time.step=0.0025 method.order=4");
    for degree in 1..=3 {
        let error = |level| job.set(&format!("method.degree={degree} mesh.refine={level}")).run().number("errors.T_l2");
        assert_order([1, 2].map(error), 2.0, degree + 1, "space");
    }
}

#[test]
fn each_integrator_keeps_its_order_in_time_on_a_moving_mesh() {
    let job = Job::shipped("manufactured_scalar")
        .set("method.degree=8 mesh.rectangle.triangles=8 time.end=0.25 method.tolerance=1e-12")
        .set("motion.displacement=['0.1*sin(pi*x)*sin(4*t)','0.1*sin(pi*y)*cos(x)*sin(3*t)']");
    for (settings, order) in [("method.order=2", 2), ("method.convection=implicit", 3), ("method.time_degree=1", 2)] {
        let error = |steps| job.set(settings).set(&format!("time.step=0.25/{steps}")).run().number("errors.T_l2");
        assert_order([24, 48].map(error), 2.0, order, settings);
    }
}

#[test]
fn a_pure_wave_is_carried_without_diffusion_and_leaves_nothing_behind() {
    let job = Job::from_text(
        "mesh.rectangle = { x = [0, 2], y = [0, 1], triangles = 120 }
         fluid.viscosity = 0
         initial.velocity = [1, 0]
         scalar.c = { diffusivity = 0, initial = 'if(x < 0.6, 1, 0)', exact = 'sin(3*y + 2*(x - t))' }
         time.end = 3
         boundary.left = { type = 'velocity', velocity = [1, 0], scalar.c.value = 'sin(3*y + 2*(x - t))' }
         boundary.right.type = 'outflow'
         boundary.top.type = 'slip'
         boundary.bottom.type = 'slip'",
    );
    assert!(job.run().number("errors.c_l2") < 3e-3);
    let steady = job.set("method.integrator=steady fluid.viscosity=0.1 scalar.c.exact=sin(3*y)");
    for solver in ["direct", "multigrid"] {
        let job = steady.set(&format!("boundary.left.scalar.c.value=sin(3*y) method.pressure_solver={solver}"));
        assert!(job.run().number("errors.c_l2") < 1e-4, "{solver}");
    }
}

#[test]
fn on_a_moving_curved_mesh_a_uniform_scalar_stays_so_and_a_total_is_kept() {
    let job = ring(
        "fluid.viscosity = 0.05
         scalar.one = { diffusivity = 0.01, initial = 300, exact = 300 }
         scalar.blob = { diffusivity = 0.01, initial = 'exp(-4*((x - 1.4)^2 + y^2))' }
         method.tolerance = 1e-12
         time = { end = 0.1, step = 0.005 }
         motion = { boundary = 'inner', translation = ['0.1*sin(8*t)', 0], rotation = 't' }
         boundary.inner = { type = 'wall', scalar.blob.flux = 0.1 }
         boundary.outer.type = 'wall'
         fluxes = [{ name = 'all', boundaries = ['inner', 'outer'] }]",
    );
    for settings in marches() {
        let results = job.set(settings).run();
        assert!(results.number("errors.one_l2") < 1e-8, "{settings}: {}", results.number("errors.one_l2"));
    }
    // Backward differences of the total are the fluxes that are reported.
    for (settings, weights) in [
        ("method.order=2 method.convection=explicit", &[0.5, -2.0, 1.5][..]),
        ("method.order=1 method.convection=implicit method.pressure_solver=multigrid", &[-1.0, 1.0]),
        ("method.time_degree=0", &[-1.0, 1.0]),
    ] {
        assert_balance(&job.set(settings).ranks(2).run(), "blob", weights);
    }
    let stirred = job.set("motion={displacement=['0.1*sin(8*t)*(x^2+y^2-1)*(4-x^2-y^2)',0]}");
    for settings in marches() {
        let insulated = stirred.set("boundary.inner.scalar.blob.flux=0 boundary.inner.stationary=true");
        let totals = insulated.set(settings).run().column("history.csv", "blob_total");
        assert_close(&totals, &vec![totals[0]; totals.len()], 1e-7, settings);
    }
}

#[track_caller]
fn assert_balance(results: &Results, name: &str, weights: &[f64]) {
    let (totals, step) = (results.column("history.csv", &format!("{name}_total")), last(results, "history.csv", "dt"));
    let rates =
        totals.windows(weights.len()).map(|past| past.iter().zip(weights).map(|(a, b)| a * b / step).sum::<f64>());
    let [diffusive, convective] =
        ["diffusive", "convective"].map(|part| results.column("fluxes/all.csv", &format!("{name}_{part}")));
    let inflows: Vec<f64> = diffusive.iter().zip(convective).map(|(a, b)| -a - b).skip(weights.len() - 1).collect();
    assert!(largest(&inflows).abs() > 0.01);
    assert_close(&rates.collect::<Vec<_>>(), &inflows, 1e-8, "the total's rate");
}

#[test]
fn what_passes_an_inlet_and_an_outlet_balances_the_total() {
    let job = Job::shipped("heated_channel").set("method.integrator=bdf method.order=2 time={end=0.2,step=0.005}");
    let job =
        job.set("scalar.T.initial=sin(x) boundary.left.scalar.T.value=cos(9*t) method.degree=2 method.tolerance=1e-12");
    for convection in ["explicit", "implicit"] {
        assert_balance(&job.set(&format!("method.convection={convection}")).run(), "T", &[0.5, -2.0, 1.5]);
    }
}

#[test]
fn a_stratified_fluid_stays_at_rest_in_a_curved_vessel() {
    // Water in SI units, which would fall at about 0.3 m/s.
    let job = ring(
        "fluid.viscosity = 1e-6
         scalar.T = { diffusivity = 1.4e-7, initial = '293 + 5*y', buoyancy = [0, '9.81*2e-4'], exact = '293 + 5*y' }
         time.end = 200
         exact.velocity = [0, 0]
         boundary.inner = { type = 'wall', scalar.T.value = '293 + 5*y' }
         boundary.outer = { type = 'slip', scalar.T.value = '293 + 5*y' }",
    );
    let others = ["method.integrator=steady", "method.degree=2", "method.convection=implicit time.step=40"];
    for settings in marches().filter(|settings| !settings.contains("published")).chain(others) {
        let results = job.set(settings).run();
        let errors = [results.velocity_error(), results.number("errors.T_l2")];
        assert!(errors[0] < 1e-9 && errors[1] < 1e-7 && results.number("steps") < 500.0, "{settings}: {errors:?}");
    }
}

/// Hortmann, Peric and Scheuerer (1990).
#[test]
fn the_heated_cavity_is_solved_from_rest_in_any_units_by_either_solver() {
    let job = Job::shipped("heated_cavity").set("method.degree=3 constants.Ra=1e5");
    let nusselt = |job: &Job| -last(&job.run(), "fluxes/hot.csv", "T_diffusive");
    let direct = nusselt(&job);
    assert_within_percent(direct, 4.5216, 0.02);
    // Air between 310 K and 290 K.
    let air = "fluid.viscosity=0.71*2e-5 scalar.T.diffusivity=2e-5 scalar.T.buoyancy=[0,'Ra*0.71*4e-10/20']";
    let air = job.set(air).set("boundary.left.scalar.T.value=310 boundary.right.scalar.T.value=290").ranks(3);
    assert_within_percent(nusselt(&air) / (20.0 * 2e-5), direct, 1e-6);
    let small = job.set("constants.Ra=1e4 method.degree=2");
    assert_within_percent(nusselt(&small.set("method.pressure_solver=multigrid").ranks(2)), nusselt(&small), 1e-5);
}

/// Nu is from a spectral calculation.
#[test]
fn rolls_are_reached_by_marching_and_by_newtons_method() {
    let job = Job::shipped("rolls").set("method.degree=3");
    let nusselt = |results: &Results| last(results, "fluxes/top.csv", "T_diffusive") * 3.117 / std::f64::consts::TAU;
    let marched = job.run();
    assert_within_percent(nusselt(&marched), 2.652502, 0.05);
    assert_within_percent(nusselt(&job.set("method.convection=implicit").run()), nusselt(&marched), 0.001);
    let steady = job.set("method.integrator=steady");
    assert_within_percent(nusselt(&steady.set_path("initial.from", &marched.folder).run()), nusselt(&marched), 0.001);
    // Conduction is a steady state too, but one that no fluid keeps.
    let warnings = |job: &Job| job.set("constants.kick=0").run().summary()["warnings"].to_string();
    assert!(warnings(&steady).contains("may be unstable"));
    assert!(!warnings(&steady.set("constants.Ra=-1e4")).contains("unstable"));
}

/// Fully developed, the temperature is a quartic that rises along the channel, and the source takes that rise away.
#[test]
fn a_steady_scalar_with_only_fluxes_keeps_its_mean() {
    let job = Job::from_text(
        "mesh = { rectangle = { x = [0, 1], y = [0, 1], triangles = 20 }, periodic = [['left', 'right']] }
         fluid = { viscosity = 1, force = [12, 0] }
         method = { integrator = 'steady', degree = 4 }
         scalar.T = { diffusivity = 1, initial = 7, source = '-12*y*(1 - y)', exact = '7.2 + 2*y^3 - y^4 - y' }
         boundary.bottom = { type = 'wall', scalar.T.flux = 1 }
         boundary.top = { type = 'wall', scalar.T.flux = 1 }",
    );
    for settings in ["", "method.pressure_solver=multigrid", "scalar.T.buoyancy=[0,10]"] {
        let error = job.set(settings).run().number("errors.T_l2");
        assert!(error < 1e-8, "{settings}: {error}");
    }
    job.set("boundary.top.scalar.T.flux=2").attempt().assert_error(2, &["scalar.T", "no steady state"]);
}

#[test]
fn error_control_follows_a_scalar_in_a_fluid_at_rest() {
    let job = Job::from_text(
        "mesh.rectangle = { x = [0, 1], y = [0, 1], triangles = 20 }
         fluid.viscosity = 1
         constants.wave = '1e-3*exp(-3*x)*sin(18*t - 3*x)'
         scalar.T = { diffusivity = 1, initial = '300 + wave', exact = '300 + wave' }
         method.degree = 5
         time.end = 20
         boundary.sides = { type = 'wall', where = 'x < 1e-9 || x > 1 - 1e-9', scalar.T.value = '300 + wave' }
         boundary.top.type = 'wall'
         boundary.bottom.type = 'wall'",
    );
    for settings in ["", "method.time_degree=1"] {
        let error = job.set(settings).run().number("errors.T_l2");
        assert!(error < 1e-6, "{settings}: {error}");
    }
}

#[test]
fn ranks_and_restarts_change_no_scalar() {
    let job =
        Job::shipped("manufactured_scalar").set("time.end=0.1 averages.from=0 scalar.c={diffusivity=0.1,initial='x'}");
    let job = job.set("boundary.left.scalar.c.value=0 boundary.bottom.scalar.c.value=x boundary.top.scalar.c.flux=0");
    let job =
        job.set("boundary.right.scalar.c.flux=0 motion.displacement=['0.1*sin(pi*x)*sin(4*t)',0] time.max_step=0.01");
    for settings in ["", "method.convection=implicit", "method.time_degree=1"] {
        let (whole, parts) = (job.set(settings).run(), job.set(settings).elsewhere());
        parts.ranks(3).stop_at(4);
        let resumed = parts.ranks(2).resume();
        for name in ["velocity", "T", "c", "T_mean", "c_rms"].map(|name| format!("PointData/{name}")) {
            assert_close(&resumed.dataset(&name), &whole.dataset(&name), 1e-8, &format!("{settings}: {name}"));
        }
    }
}

#[test]
fn scalars_are_carried_over_or_started_on_a_flow_that_had_none() {
    let job = Job::shipped("manufactured_scalar").set("method.degree=5 time.end=0.1");
    let first = job.run();
    let onward = job.set_path("initial.from", &first.folder).set("time.end=1e-9 time.step=1e-9 scalar.T.initial=0");
    let onward = onward.set("scalar.T.exact=sin(2*x-0.3)*cos(y+0.3)");
    for settings in ["method.degree=6", "mesh.rectangle.triangles=90"] {
        assert!(onward.set(settings).ranks(2).run().number("errors.T_l2") < 1e-4, "{settings}");
    }
    let bare = Job::shipped("channel").run();
    let dyed = Job::shipped("channel").set_path("initial.from", &bare.folder).set("method.integrator=bdf time.end=0.1");
    let dyed = dyed.set("scalar.c={diffusivity=0,initial='y',exact='y'} boundary.left.scalar.c.value=y");
    for settings in ["", "mesh.refine=1"] {
        let results = dyed.set(settings).run();
        assert!(results.velocity_error() < 1e-8 && results.number("errors.c_l2") < 1e-8, "{settings}");
    }
}

#[test]
fn conduction_is_seen_by_every_monitor() {
    let job = Job::from_text(
        "mesh.rectangle = { x = [0, 2], y = [0, 1], triangles = 12 }
         fluid = { viscosity = 1, density = 1000 }
         scalar.T = { diffusivity = 0.5, initial = '10 - 3*x' }
         time.end = 1
         averages.from = 0
         boundary.left = { type = 'wall', scalar.T.value = 10 }
         boundary.right = { type = 'wall', scalar.T = { transfer = 0.75, ambient = 2 } }
         boundary.top.type = 'wall'
         boundary.bottom.type = 'slip'
         probes = [{ name = 'a', points = [[1, 0.5]] }]
         lines = [{ name = 'a', from = [0, 0.5], to = [2, 0.5], points = 3 }]
         surfaces = [{ name = 'a', boundaries = ['right'] }]
         fluxes = [{ name = 'a', boundaries = ['left'] }]",
    );
    let results = job.ranks(2).run();
    assert_close(&results.column("lines/a.csv", "T"), &[10.0, 7.0, 4.0], 1e-9, "line");
    for (file, column, expected) in [
        ("probes/a.csv", "T", 7.0),
        ("surfaces/a.csv", "T", 4.0),
        ("surfaces/a.csv", "T_flux", -1.5),
        ("fluxes/a.csv", "T_diffusive", -1.5),
        ("fluxes/a.csv", "T_convective", 0.0),
        ("history.csv", "T_total", 14.0),
    ] {
        assert_close(&[last(&results, file, column)], &[expected], 1e-9, column);
    }
    let expected: Vec<f64> = results.dataset("Points").chunks(3).map(|point| 10.0 - 3.0 * point[0]).collect();
    ["PointData/T", "PointData/T_mean"]
        .iter()
        .for_each(|name| assert_close(&results.dataset(name), &expected, 1e-9, name));
    execute(stagflow(1).arg("plot").arg(&results.folder)).success();
    assert!(["T", "T_rms"].iter().all(|name| results.folder.join(format!("plots/{name}.png")).is_file()));
}

#[test]
fn an_unresolved_thermal_layer_is_called_too_coarse() {
    let warnings = |job: Job| job.run().summary()["warnings"].to_string();
    assert_eq!(warnings(Job::shipped("heated_channel")), "[]");
    assert!(warnings(Job::shipped("heated_channel").set("scalar.T.diffusivity=1e-6")).contains("the T gradient"));
}

#[test]
fn a_transfer_of_any_size_gives_the_flux_of_resistances_in_series() {
    let job = Job::from_text(
        "constants = { h = 1 }
         mesh.box = { x = [0, 0.02], y = [0, 0.01], z = [0, 0.01], tetrahedra = 24 }
         fluid.viscosity = 1e-6
         method = { integrator = 'steady', degree = 2 }
         fluxes = [{ name = 'cold', boundaries = ['bottom'] }, { name = 'hot', boundaries = ['top'] }]
         scalar.T = { diffusivity = 1.4e-7, initial = 293 }
         boundary.bottom = { type = 'wall', scalar.T = { transfer = 'h', ambient = 293 } }
         boundary.top = { type = 'wall', scalar.T = { transfer = 'h', ambient = 303 } }
         boundary.sides = { type = 'wall', where = 'abs(y - 0.005) < 0.00499' }",
    );
    for (transfer, solver) in [1e-8, 1e-3, 1e10, 1e200].into_iter().flat_map(|h| [(h, "direct"), (h, "multigrid")]) {
        let results = job.set(&format!("constants.h={transfer:e} method.pressure_solver={solver}")).run();
        let expected = 10.0 * 2e-4 / (0.01 / 1.4e-7 + 2.0 / transfer);
        assert_within_percent(last(&results, "fluxes/cold.csv", "T_diffusive"), expected, 1e-4);
        assert_within_percent(-last(&results, "fluxes/hot.csv", "T_diffusive"), expected, 1e-4);
        assert_eq!(results.summary()["warnings"], serde_json::json!([]), "{transfer}");
    }
}

#[test]
fn a_scalar_that_is_washed_out_draws_no_warning_but_a_faint_sharp_one_does() {
    let job = Job::shipped("channel").set("scalar.c={diffusivity=1e-4,initial=1} output.error_limit=1e-3");
    let warnings =
        |inlet: &str| job.set(&format!("boundary.left.scalar.c.value={inlet}")).run().summary()["warnings"].to_string();
    assert_eq!(warnings("0"), "[]");
    assert!(warnings("'1e-20*(y>0.47)' scalar.c.initial=0").contains("too coarse"));
}
