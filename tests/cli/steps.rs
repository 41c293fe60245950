//! Steps chosen by their error, and implicit convection.

use crate::job::{Job, in_project};
use crate::results::{Results, assert_close, assert_order, assert_within_percent, largest};
use std::f64::consts::{PI, TAU};

const CONTROLLED: [&str; 3] =
    ["method.integrator=bdf", "method.convection=implicit method.coupling=split", "method.integrator=space-time"];

/// A uniform flow that a force alone accelerates, so that its velocity is the force's integral.
fn pushed(force: &str, end: f64) -> Job {
    Job::from_text(&format!(
        r#"
        mesh = {{ rectangle = {{ x = [0, 1], y = [0, 1], triangles = 8 }}, periodic = [["left", "right"], ["bottom", "top"]] }}
        fluid = {{ viscosity = 0.1, force = ["{force}", 0] }}
        method.degree = 1
        time.end = {end}
        probes = [{{ name = "p", points = [[0.3, 0.4]] }}]
        "#
    ))
}

fn speeds(results: &Results) -> Vec<f64> {
    results.column("probes/p.csv", "u")
}

/// The longest step allowed is just one period, at whose ends the force vanishes.
#[test]
fn a_weak_oscillation_in_step_with_the_longest_step_is_followed() {
    for settings in CONTROLLED {
        let results = pushed("1e-9*sin(2*pi*t)", 10.0).set("time.max_step=1").set(settings).run();
        let exact: Vec<f64> =
            results.column("probes/p.csv", "t").iter().map(|t| 1e-9 * (1.0 - (TAU * t).cos()) / TAU).collect();
        assert_close(&speeds(&results), &exact, 5e-3 * largest(&exact), settings);
    }
}

#[test]
fn a_short_pulse_and_a_jump_in_a_long_rest_are_not_stepped_over() {
    let pulses =
        [("1e-6*exp(-((t - 37.3)/0.02)^2)", 1e-6 * 0.02 * PI.sqrt()), ("if(t > 37.3 and t < 37.5, 1e-6, 0)", 2e-7)];
    for (settings, (force, impulse)) in
        CONTROLLED.into_iter().flat_map(|settings| pulses.map(|pulse| (settings, pulse)))
    {
        let results = pushed(force, 100.0).set(settings).run();
        assert_within_percent(*speeds(&results).last().unwrap(), impulse, 0.5);
        assert!(results.number("steps") < 1500.0 && results.summary()["warnings"][0].is_null(), "{settings}");
    }
}

/// On the centre line of a channel driven by `G sin(omega t)` the amplitude is `|1 - 1 / cosh(k H / 2)| G / omega`,
/// with `k^2 = i omega / nu` (Womersley).
#[test]
fn a_barely_moving_pulse_has_womersleys_amplitude_however_long_the_run() {
    let job = Job::from_text(
        r#"
        mesh.rectangle = { x = [0, 0.02], y = [0, 0.004], triangles = 100 }
        fluid.viscosity = 3.3e-6
        probes = [{ name = "p", points = [[0.01, 0.002]] }]
        [boundary]
        left = { type = "pressure", pressure = "1e-5*sin(2*pi*t)" }
        right.type = "pressure"
        top.type = "wall"
        bottom.type = "wall"
        "#,
    );
    let a = 0.002 * (PI / 3.3e-6).sqrt();
    let (real, imaginary) = (a.cosh() * a.cos(), a.sinh() * a.sin());
    let exact = 5e-4 / TAU * (real - 1.0).hypot(imaginary) / real.hypot(imaginary);
    for settings in ["time.end=8", "time.end=40", "time.end=8 method.integrator=space-time"] {
        let speeds = speeds(&job.set(settings).run());
        assert_within_percent(largest(&speeds[speeds.len() * 2 / 3..]), exact, 0.3);
    }
}

/// A wall that moves by a millionth of the gap drags Stokes's layer along.
#[test]
fn a_tiny_mesh_motion_is_followed() {
    let job = Job::shipped("annulus").set(r#"method={degree=3} fluid.viscosity=1 time={end=3,max_step=1}"#);
    let job = job.set(r#"boundary.inner={type="wall"} motion={boundary="inner",translation=["1e-6*sin(2*pi*t)^3",0]}"#);
    let force = |job: &Job| *job.run().column("forces/inner.csv", "fx").last().unwrap();
    let job = job.set("time.end=2.1");
    assert_within_percent(force(&job), force(&job.set("time={end=2.1,step=2e-3}")), 0.5);
}

#[test]
fn an_inflow_that_jumps_is_crossed_and_stays_in_balance() {
    let job = Job::shipped("channel").set(r#"method={} time.end=12 fluxes=[{name="out",boundaries=["right"]}]"#);
    let job = job.set(r#"fluid.viscosity=0.5 boundary.left={type="velocity",velocity=["if(t>2,4,0.4)*y*(1-y)",0]}"#);
    for settings in CONTROLLED {
        let results = job.set(settings).run();
        let inflow: Vec<f64> = results
            .column("fluxes/out.csv", "t")
            .iter()
            .map(|&t| if t > 2.0 { 4.0 / 6.0 } else { 0.4 / 6.0 })
            .collect();
        assert_close(&results.column("fluxes/out.csv", "volume"), &inflow, 1e-6, settings);
        assert!(results.velocity_error() < 1e-5 && results.number("rejected_steps") > 0.0, "{settings}");
    }
}

#[test]
fn the_error_follows_the_tolerance_in_any_units() {
    let job = Job::shipped("taylor_green_box")
        .set("method={degree=8,convection='implicit'} mesh.rectangle.triangles=8 time={end=6,max_step=6}");
    let errors = [3e-3, 3e-4].map(|tolerance| job.set(&format!("time.tolerance={tolerance}")).run().velocity_error());
    assert!(errors[0] < 3e-3 && (4.0..25.0).contains(&(errors[0] / errors[1])), "{errors:?}");

    let cavity = |size: f64, speed: f64| {
        let mesh = format!("mesh.rectangle={{x=[0,{size:e}],y=[0,{size:e}],triangles=50}} lines=[]");
        let flow = format!("fluid.viscosity={:e} boundary.top.velocity=[{speed:e},0]", size * speed / 100.0);
        let rest = format!(
            "time={{end={:e}}} forces=[{{name='f',boundaries=['bottom'],reference_length={size:e},reference_velocity={speed:e}}}]",
            5.0 * size / speed
        );
        let results = Job::shipped("cavity").set(&mesh).set(&flow).set(&rest).run();
        [results.number("forces.f.cd.last"), results.number("steps")]
    };
    for scaled in [cavity(1e-4, 1e-3), cavity(1e3, 20.0)] {
        assert_within_percent(scaled[0], cavity(1.0, 1.0)[0], 0.05);
        assert_within_percent(scaled[1], cavity(1.0, 1.0)[1], 10.0);
    }
}

#[test]
fn implicit_convection_has_its_order_on_fixed_and_moving_meshes() {
    let job = Job::shipped("taylor_green_box")
        .set("method.degree=9 mesh.rectangle.triangles=8 time.end=0.5 method.convection=implicit");
    let motion = r#"motion.displacement=["0.1*sin(x+y)*sin(4*t)","0.1*cos(x)*sin(3*t)"]"#;
    for (order, settings) in [
        (1, ""),
        (2, motion),
        (3, ""),
        (3, motion),
        (3, "method.coupling=split"),
        (4, ""),
        (2, "method.scheme=published"),
    ] {
        let job = job.set(&format!("method.integrator=bdf method.order={order} {settings}"));
        let errors = [20, 40].map(|steps| job.set(&format!("time.step=0.5/{steps}")).run().velocity_error());
        assert_order(errors, 2.0, order, settings);
    }
}

/// Curved walls, an outflow and a body that moves, at twenty times the explicit step.
fn shaken_cylinder() -> Job {
    let job =
        Job::shipped("cylinder").set("method={degree=2,convection='implicit'} time={end=0.3} forces.0.window=[0,1]");
    job.set(r#"output={} motion={boundary="cylinder",translation=[0,"0.01*sin(8*t)^2"]} probes=[]"#)
}

#[test]
fn implicit_steps_agree_with_explicit_ones_and_across_ranks_and_restarts() {
    let (job, drag) = (shaken_cylinder(), |results: &Results| results.number("forces.cylinder.cd.last"));
    let whole = job.run();
    assert_within_percent(drag(&whole), drag(&job.set("method.convection=explicit").run()), 0.1);
    for (fraction, ranks) in [(0.3, 3), (0.9, 2)] {
        job.ranks(ranks).stop_at((fraction * whole.number("steps")) as u64);
    }
    let broken = job.resume();
    broken.assert_same_flow(&whole, "restarted");
    assert_close(&broken.column("history.csv", "t"), &whole.column("history.csv", "t"), 1e-12, "times");
    assert_eq!(broken.number("rejected_steps"), whole.number("rejected_steps"));
}

#[test]
fn a_plate_under_thin_cells_reaches_the_steady_drag_in_few_steps() {
    let job = Job::shipped("thin_plate").set("method.degree=2").ranks(2);
    let (marched, steady) = (job.run(), job.set("method.integrator=steady").run());
    assert_within_percent(marched.number("forces.plate.cd.last"), steady.number("forces.plate.cd.last"), 0.3);
    assert_within_percent(steady.number("forces.plate.cd.last"), 1.328 / 1e5f64.sqrt(), 1.5);
    assert!(marched.number("steps") < 1000.0 && marched.summary()["plan"].as_str().unwrap().contains("implicit"));
}

/// Near their limit, explicit steps are too noisy to tell that long ones would do. They would need 100,000.
#[test]
fn a_plate_at_a_high_reynolds_number_turns_to_long_steps() {
    let job = Job::shipped("thin_plate").set("method.degree=2 fluid.viscosity=1e-6").with(&["--max-steps", "2000"]);
    let results = job.run();
    assert_eq!(results.number("time"), 6.0);
    assert_within_percent(results.number("forces.plate.cd.last"), 1.328e-3, 2.0);
}

#[test]
fn the_far_tail_of_a_smooth_puff_does_not_set_the_step() {
    let job = pushed("0", 10.0).set("scalar.c={diffusivity=0.01,source='2*x*exp(-((t-6)/0.2)^2)'}");
    let results = job.with(&["--max-steps", "600"]).run();
    assert_within_percent(*results.column("history.csv", "c_total").last().unwrap(), 0.2 * PI.sqrt(), 0.1);
    let results = pushed("1e-6*exp(-((t-6)/0.2)^2)", 10.0).with(&["--max-steps", "600"]).run();
    assert_within_percent(*speeds(&results).last().unwrap(), 0.2e-6 * PI.sqrt(), 0.1);
}

/// The differences between runs of n, 2n and 4n steps, in which the error in space cancels.
#[test]
fn a_slab_that_is_solved_to_a_tolerance_has_its_order_with_walls_and_stiff_viscosity() {
    let job = Job::shipped("taylor_green_box").set("mesh.rectangle.triangles=8 method.degree=4 method.tolerance=1e-14");
    let job = job.set("constants.nu=0.5 time.end=2 lines=[{name='d',from=[0.05,0.1],to=[1.95,1.8]}]");
    for degree in [3, 4] {
        let run = |steps: u32| job.set(&format!("method.time_degree={degree} time.step=2/{steps}")).run();
        let values = |results: Results| ["u", "v", "p"].map(|name| results.column("lines/d.csv", name)).concat();
        let [coarse, middle, fine] = [8, 16, 32].map(|steps| values(run(steps)));
        let gap = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        assert_order([gap(&coarse, &middle), gap(&middle, &fine)], 2.0, degree + 1, "slab");
    }
}

#[test]
fn a_given_cfl_still_bounds_the_step() {
    let job = Job::shipped("cavity").set("time={end=40}");
    let longest = |job: &Job| largest(&job.run().column("history.csv", "dt"));
    let bounded = longest(&job.set("time.cfl=1"));
    assert!(longest(&job) > 4.0 * bounded);
    assert_within_percent(longest(&job.set("time.cfl=1 method.convection=implicit")), bounded, 15.0);
}

#[test]
fn a_flow_is_not_steady_before_its_lid_starts() {
    let job = Job::shipped("cavity")
        .set(r#"boundary.top.velocity=["0.5*(1+tanh(5*(t-6)))",0] probes=[{name="p",points=[[0,0]]}]"#);
    let results = job.run();
    assert_eq!(results.summary()["status"], "steady");
    assert_within_percent(*speeds(&results).last().unwrap(), -0.2092, 0.2);
}

#[test]
fn after_a_blow_up_a_restart_with_a_short_step_finds_a_sound_checkpoint() {
    let job = Job::shipped("taylor_green").set("method={degree=3} time={end=6,step=0.04} checkpoint.every=0.04");
    let job = job
        .set_path("mesh.file", &in_project("cases/meshes/periodic_118.msh"))
        .set("constants.U=1 constants.V=0.5 constants.nu=0.01");
    job.attempt().assert_error(1, &["blew up", "implicit", "last sound checkpoint"]);
    let job = job.set("time.step=0.01 checkpoint={}");
    assert!(job.resume().velocity_error() < 2.0 * job.run().velocity_error());
}

/// The wake of DFG 2D-3 turns unstable halfway, and magnifies the errors of the calm steps before. The reference is
/// John's (2004).
#[test]
fn a_flow_that_is_driven_into_instability_has_the_published_lift() {
    let results = Job::shipped("cylinder_pulse").run();
    assert_within_percent(results.number("forces.cylinder.cl.max"), 0.47795, 0.7);
    assert!(results.number("steps") < 3000.0);
}
