//! The paper's tests, and the orders of the integrators.

use crate::job::Job;
use crate::results::{assert_order, assert_within_percent, largest, smallest};

const SCHEMES: [&str; 2] = ["published", "divergence-free"];

#[test]
fn steady_couette_flow_is_kept_to_round_off() {
    for (scheme, degree) in SCHEMES.into_iter().flat_map(|scheme| (0..=5).map(move |degree| (scheme, degree))) {
        let error = Job::shipped("couette")
            .set(&format!("method.scheme={scheme} method.degree={degree}"))
            .run()
            .velocity_error();
        assert!(error < if degree == 0 { 0.05 } else { 1e-11 }, "{scheme}, degree {degree}: {error:e}");
    }
}

#[test]
fn unsteady_couette_flow_is_no_worse_than_the_papers() {
    for (degree, paper) in [(1, 9.93e-4), (2, 2.67e-4)] {
        let job = Job::shipped("couette_unsteady").set(&format!("method.degree={degree} method.time_degree={degree}"));
        assert!(job.run().velocity_error() <= paper);
    }
}

/// The errors are those of a separate sparse-matrix model of both schemes.
#[test]
fn taylor_green_errors_match_an_independent_model() {
    let model = [
        (0, 118, 3, [[9.308e-1, 8.369e-1], [9.308e-1, 8.369e-1]]),
        (1, 118, 7, [[1.294e-1, 1.340e-1], [1.206e-1, 1.447e-1]]),
        (2, 118, 11, [[1.194e-2, 1.619e-2], [1.142e-2, 1.452e-2]]),
        (3, 118, 15, [[9.520e-4, 1.661e-3], [8.441e-4, 1.521e-3]]),
        (3, 402, 29, [[8.831e-5, 1.728e-4], [8.232e-5, 1.529e-4]]),
    ];
    for (degree, triangles, steps, errors) in model {
        for (scheme, [velocity, pressure]) in SCHEMES.into_iter().zip(errors) {
            let method = format!("method.scheme={scheme} method.degree={degree} method.time_degree={degree}");
            let sizes = format!("mesh.file=meshes/periodic_{triangles}.msh time.step=0.1/{steps}");
            let results = Job::shipped("taylor_green").set(&method).set(&sizes).run();
            let percent = if degree == 0 { 4.0 } else { 0.2 };
            assert_within_percent(results.velocity_error(), velocity, percent);
            assert_within_percent(results.number("errors.pressure_l2"), pressure, percent);
            assert!(results.number("peak_memory_mb") < 100.0);
        }
    }
}

fn time_errors(job: &Job, steps: [u32; 2]) -> [f64; 2] {
    steps.map(|steps| job.set(&format!("time.end=0.25 time.step=0.25/{steps}")).run().velocity_error())
}

#[test]
fn slabs_have_order_one_above_their_degree_at_velocity_boundaries() {
    for (viscosity, degree) in [0.01, 0.5].into_iter().flat_map(|nu| [0, 1, 2].map(|degree| (nu, degree))) {
        let settings = format!(
            "constants.nu={viscosity} method.time_degree={degree} method.degree=9 method.tolerance=1e-13 mesh.rectangle.triangles=8"
        );
        let errors = time_errors(&Job::shipped("taylor_green_box").set(&settings), [20, 40]);
        assert_order(errors, 2.0, degree + 1, &settings);
    }
}

#[test]
fn bdf_has_its_order_from_the_first_step() {
    for order in 1..=5 {
        let settings = format!(
            "method.order={order} method.coupling=coupled method.degree=10 method.tolerance=1e-13 mesh.rectangle.triangles=8"
        );
        let errors = time_errors(&Job::shipped("taylor_green_box").set(&settings), [20, 40]);
        assert_order(errors, 2.0, order, &settings);
        let periodic =
            Job::shipped("bench/taylor_green").set(&format!("method.order={order} method.degree=10 constants.nu=0.5"));
        let errors = [24, 48].map(|steps| periodic.set(&format!("time.step=1/{steps}")).run().velocity_error());
        assert_order(errors, 2.0, order, "periodic");
    }
}

#[test]
fn the_default_step_is_stable_at_every_degree_and_viscosity() {
    for (degree, index) in (0..=10).flat_map(|degree| [0, 1, 2].map(|index| (degree, index))) {
        let viscosity = [1e-4, 3.0, 0.03][index as usize];
        let settings = format!("constants.nu={viscosity} method.degree={degree} time.max_step=1 time.end=3");
        let job = Job::shipped("taylor_green_box").set(&settings);
        let error = job.run().velocity_error();
        // The mesh does not resolve every pair. The error is then that in space, which a short step has too.
        let is_in_space = || degree % 3 != index && error < 1.01 * job.set("time.cfl=0.2").run().velocity_error();
        assert!(error < (0.6 / 4f64.powi(degree)).max(2e-4) || is_in_space(), "{settings}: {error:e}");
    }
}

#[test]
fn an_adaptive_step_that_is_too_long_backs_off_before_it_does_harm() {
    let job =
        Job::shipped("taylor_green").set("method={degree=4} mesh.file=meshes/periodic_118.msh time={end=4,max_step=1}");
    let job = job.set("constants.nu=1e-4 constants.U=1 constants.V=0.5");
    let (careful, rash) = (job.run(), job.set("time.cfl=2").run());
    assert!(careful.summary()["warnings"][0].is_null());
    assert!(rash.summary()["warnings"][0].as_str().unwrap().contains("time.cfl = 2 was unstable"));
    assert!(rash.velocity_error() < 1.2 * careful.velocity_error(), "{:e}", rash.velocity_error());
}

/// The extrema are from a 64 x 64 Legendre-Galerkin computation.
#[test]
fn the_cavity_settles_on_the_spectral_extrema() {
    let steady_1000 = "method.integrator=steady constants.Re=1000 method.degree=5";
    for (settings, extrema) in [("", [-0.214042, 0.179573, -0.253803]), (steady_1000, [-0.388570, 0.376945, -0.527079])]
    {
        let results = Job::shipped("cavity").set(settings).run();
        assert_eq!(results.summary()["status"], "steady");
        let (u, v) = (results.column("lines/vertical.csv", "u"), results.column("lines/horizontal.csv", "v"));
        for (value, expected) in [smallest(&u), largest(&v), smallest(&v)].into_iter().zip(extrema) {
            assert_within_percent(value, expected, 0.5);
        }
    }
}

#[test]
fn a_body_force_drives_poiseuille_flow_in_both_schemes() {
    let job =
        Job::shipped("couette").set(r#"fluid.force=[0.08,"-t"] boundary.top.velocity=[0,0] method.time_degree=1"#);
    let job = job.set(r#"initial.velocity=["4*y*(1-y)",0] exact.velocity=["4*y*(1-y)",0] exact.pressure=-t*y"#);
    for scheme in SCHEMES {
        let results = job.set(&format!("method.scheme={scheme}")).run();
        assert!(
            results.velocity_error() < 1e-9 && results.number("errors.pressure_l2") < 1e-6,
            "{}",
            results.summary()["errors"]
        );
    }
}

#[test]
fn a_steady_periodic_flow_keeps_its_momentum_and_needs_a_balanced_force() {
    let job = Job::shipped("shear_layer").set(r#"method={integrator="steady",degree=5} fluid.viscosity=1"#);
    let job = job.set(r#"fluid.force=["sin(y)",0] initial.velocity=[0.5,0] exact.velocity=["0.5+sin(y)",0]"#);
    assert!(job.ranks(2).run().velocity_error() < 1e-5);
    job.set("method.degree=1 fluid.force=[1,0]").attempt().assert_error(1, &["no steady state"]);
}

#[test]
fn an_unresolved_inviscid_shear_layer_never_gains_energy() {
    let results = Job::shipped("shear_layer").set("method.tolerance=1e-12").run();
    let energy = results.column("history.csv", "kinetic_energy");
    assert!(energy.len() > 100 && energy.is_sorted_by(|before, after| after <= before));
    assert!(largest(&results.column("history.csv", "divergence")) < 1e-10);
}
