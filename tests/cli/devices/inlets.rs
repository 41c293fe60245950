use super::{assert_refused, device};
use crate::job::Job;
use crate::results::{assert_close, assert_within_percent};
use std::f64::consts::PI;

const AT_ONCE: &str = "method.integrator=bdf time.end=1e-6 time.step=1e-6 method.order=1";

#[test]
fn a_developed_profile_heeds_walls_symmetry_planes_and_periods() {
    let duct = device("square_duct").set(AT_ONCE).set("mesh.box.tetrahedra=96");
    let quarter = duct.set("mesh.box.y=[0,0.5] mesh.box.z=[0,0.5] mesh.box.tetrahedra=48 boundary.left.flow_rate=0.25");
    let quarter = quarter
        .with(&["--set", "boundary.sides.where=min(y, z) < 1e-9"])
        .set("boundary.top.type=slip boundary.front.type=slip");
    let plates = duct.set("mesh.periodic=[['back','front']]");
    for (job, peak, rate) in [
        (duct.ranks(3), 2.096256, 1.0),
        (quarter, 2.096256, 0.25),
        (plates, 1.5, 1.0),
        (duct.set("boundary.left.profile=flat"), 1.0, 1.0),
    ] {
        let results = job.run();
        assert_close(&results.column("fluxes/inlet.csv", "volume"), &[-rate], 1e-13, "the flow rate");
        assert_within_percent(results.column("probes/axis.csv", "u")[0], peak, 1.0);
    }
}

#[test]
fn a_tilted_curved_inlet_has_its_flow_rate_and_poiseuilles_profile() {
    let settings =
        "method.integrator=steady method.degree=2 fluid.viscosity=1 boundary.inlet={type='inflow',flow_rate=0.3}";
    let results = device("womersley").set(settings).ranks(2).run();
    assert_close(&results.column("fluxes/outlet.csv", "volume"), &[0.3], 1e-10, "the flow rate");
    for (name, share) in [("u", 2.0 / 7.0), ("v", 3.0 / 7.0), ("w", 6.0 / 7.0)] {
        let peak = share * 2.0 * 0.3 / (PI * 0.25);
        assert_close(&results.column("probes/middle.csv", name), &[peak, 0.36 * peak], 0.004 * peak, name);
    }
}

/// The exact profile between plates is `(cosh k - cosh k y) / (cosh k - sinh k / k)` times the mean speed, with
/// `k^2 = i omega / nu`.
#[test]
fn womersleys_profile_goes_down_a_channel_unchanged() {
    let job = Job::from_text(
        "mesh.rectangle = { x = [0, 0.5], y = [-1, 1], triangles = 40 }
         fluid.viscosity = 'pi/9'
         method.degree = 4
         time.end = 4
         probes = [{ name = 'across', points = [[0.4, 0], [0.4, 0.8]] }]
         [boundary]
         left = { type = 'inflow', flow_rate = '2*min(t, 1)*cos(2*pi*t)', profile = 'womersley', period = 1 }
         right.type = 'pressure'
         bottom.type = 'wall'
         top.type = 'wall'",
    );
    let cosh = |a: f64| [a.cosh() * a.cos(), a.sinh() * a.sin()];
    let ([c, d], [sine, cosine]) = (cosh(3.0), [3f64.cosh() * 3f64.sin(), 3f64.sinh() * 3f64.cos()]);
    let below = [c - (cosine + sine) / 6.0, d - (sine - cosine) / 6.0];
    let exact = [0.0, 0.8].map(|y| {
        let [a, b] = cosh(3.0 * y);
        ((c - a) * below[0] + (d - b) * below[1]) / below[0].hypot(below[1]).powi(2)
    });
    let found = job.run().column("probes/across.csv", "u");
    assert_close(&found[found.len() - 2..], &exact, 1e-3, "the profile");
}

#[test]
fn an_inlet_that_moves_keeps_its_flow_rate_relative_to_itself() {
    let job = device("windkessel").set("time.end=0.1 motion.displacement=[0,'0.5*t*y'] boundary.left.flow_rate=1");
    let results = job.set("fluxes.0.boundaries=['left']").run();
    assert_close(&[results.last("fluxes/outlet.csv", "volume")], &[-1.0], 1e-12, "the flow rate");
}

#[test]
fn bad_inlets_are_refused() {
    assert_refused(
        &device("windkessel"),
        &[
            ("boundary.left={type='inflow'}", &["`flow_rate` is missing"]),
            ("boundary.left.flow_rate=y", &["boundary.left.flow_rate", "cannot depend on x"]),
            ("boundary.left.velocity=[1,0]", &["boundary.left.velocity", "does not take"]),
            ("boundary.left.profile=womersley", &["windkessel.toml:12", "`period` is missing"]),
            ("boundary.left.period=1", &["boundary.left.period", "womersley"]),
            ("boundary.left.where=x < 0.01 or (y < 0.01 and x < 1)", &["windkessel.toml:14", "not plane"]),
            ("scalar.T.diffusivity=1", &["windkessel.toml:12", "`T` needs a condition"]),
        ],
    );
}
