use super::{MARCHES, MULTIGRID, assert_refused, device};
use crate::job::Job;
use crate::results::{Results, assert_close, assert_within_percent};

fn pressure(results: &Results) -> f64 {
    results.last("fluxes/outlet.csv", "mean_pressure")
}

#[test]
fn a_windkessel_has_its_impedance_in_every_march() {
    for march in MARCHES {
        let results = device("windkessel").set("time.end=1 method.degree=2").set(march).run();
        let swing = 0.5 * 1324.459 * (-5.9225_f64).to_radians().sin();
        assert_close(&[pressure(&results)], &[1333.0 + swing], 0.1, march);
    }
}

#[test]
fn a_stiff_resistance_is_stable_at_any_step_and_in_steady_flow() {
    let job = device("stiff_resistance").set("method.degree=2");
    let marches = MARCHES.map(|march| job.set(march).set("time.end=3000 time.step=100"));
    let steady = job.set("method.integrator=steady");
    for job in marches.into_iter().chain([steady.set(MULTIGRID), steady.ranks(3)]) {
        assert_within_percent(job.run().last("fluxes/outlet.csv", "volume"), 1.0 / 4848.0, 0.01);
    }
    assert_within_percent(
        steady.set("boundary.right.resistance=1e12").run().last("fluxes/outlet.csv", "volume"),
        1e-12,
        0.01,
    );
}

/// The flow is steady, so only the capacitor can tell how long the steps may be.
#[test]
fn a_capacitor_charges_at_its_own_pace_through_restarts_and_into_another_run() {
    let job = device("windkessel")
        .set("method.degree=2 boundary.left.flow_rate=1 initial.velocity=['6*y*(1-y)',0] time.end=0.03");
    let job = job.set("time.max_step=0.015 boundary.right.pressure=1e6 boundary.right.windkessel.initial=1000500");
    let exact = |time: f64| 1e6 + 1333.0 - 712.0 * (-time / (1212.0 * 1.5e-5)).exp();
    let whole = job.run();
    assert_close(&[pressure(&whole)], &[exact(0.03)], 1.0, "one run");
    job.stop_at(7);
    assert_close(&[pressure(&job.ranks(2).resume())], &[pressure(&whole)], 1e-6, "a restart");
    let onward = job.set_path("initial.from", &whole.folder).set("mesh.refine=1").run();
    assert_close(&[pressure(&onward)], &[exact(0.06)], 1.0, "another mesh");
    let settled = job.set("time.end=1 time.steady_tolerance=1e-3").run();
    assert_close(&[pressure(&settled)], &[exact(1.0)], 0.1, "a run to the steady state");
}

#[test]
fn two_outlets_share_blood_by_their_resistances_at_atmospheric_pressure() {
    let job = Job::from_text(
        "mesh.box = { x = [0, 2e-2], y = [0, 1e-2], z = [0, 1e-2], tetrahedra = 12 }
         method.degree = 2
         fluid = { viscosity = '(0.00345 + 0.05255*(1 + (3.313*shear_rate)^2)^-0.3216)/1056', density = 1056 }
         time.end = 0.05
         fluxes = [{ name = 'outlet', boundaries = ['right'] }, { name = 'side', boundaries = ['side'] }]
         [boundary]
         left = { type = 'inflow', flow_rate = 3e-7 }
         right = { type = 'outflow', pressure = 101325, windkessel = { proximal = 1e9, capacitance = 1e-12, distal = 3e9 } }
         side = { type = 'outflow', where = 'y > 0.00999 and x > 0.01', pressure = 101325, resistance = 8e9 }
         bottom.type = 'wall'
         top.type = 'wall'
         back.type = 'wall'
         front.type = 'wall'",
    );
    let steady = job.set("method.integrator=steady");
    for job in [steady.clone(), steady.set(MULTIGRID).ranks(2), job.set(MARCHES[1]), job.set(MARCHES[2])] {
        let results = job.run();
        assert_within_percent(results.last("fluxes/side.csv", "volume"), 1e-7, 0.05);
        assert_within_percent(pressure(&results) - 101325.0, 800.0, 0.05);
    }
}

#[test]
fn bad_outlets_are_refused() {
    assert_refused(
        &device("windkessel"),
        &[
            ("boundary.right.resistance=1", &["boundary.right.resistance", "not both"]),
            ("boundary.right.windkessel={proximal=1,distal=2}", &["`capacitance` is missing"]),
            ("boundary.right.windkessel.distal=-1", &["windkessel.distal", "zero or positive"]),
            ("boundary.right.pressure=y", &["boundary.right.pressure", "cannot depend on x"]),
            ("boundary.right.type=pressure", &["windkessel.toml:17", "use \"outflow\""]),
        ],
    );
}
