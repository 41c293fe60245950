use super::{MARCHES, MULTIGRID, assert_refused, device};
use crate::job::Job;
use crate::results::{assert_close, assert_order, assert_within_percent};

fn channel() -> Job {
    device("thinning_channel").set("method.degree=3 mesh.rectangle.triangles=32")
}

#[test]
fn thinning_and_thickening_fluids_have_their_flow_rates_and_wall_forces() {
    // A power n of the shear rate carries 2 n / (2 n + 1).
    for (settings, rate) in [
        ("constants.lambda=1", 0.7735716668),
        (MULTIGRID, 5.0023991899),
        ("fluid.viscosity=power_law", 0.5),
        ("fluid.viscosity=max(shear_rate,1e-8)^-0.8", 2.0 / 7.0),
        ("fluid.viscosity=shear_rate^0.5", 0.75),
    ] {
        let results = channel().set(settings).run();
        assert_within_percent(results.last("fluxes/section.csv", "volume"), rate, 0.01);
        assert_close(&results.column("forces/walls.csv", "fx"), &[0.5], 1e-8, settings);
        assert!(results.number("steps") < 40.0, "{settings}");
    }
}

#[test]
fn a_thinning_fluid_marches_from_rest_to_its_steady_state() {
    let job = channel().set("time.end=14 constants.lambda=1 method.degree=2");
    let power_law = job.set("method.integrator=bdf fluid.viscosity=power_law");
    let jobs = MARCHES.map(|march| (job.set(march), 0.7735716668));
    for (job, rate) in jobs.into_iter().chain([(power_law.set("time.step=0.5"), 0.5), (power_law, 0.5)]) {
        assert_within_percent(job.run().last("fluxes/section.csv", "volume"), rate, 0.02);
    }
}

#[test]
fn a_viscosity_of_the_place_the_shear_and_a_scalar_keeps_the_order_and_newtons_pace() {
    for degree in [1, 3] {
        let job = device("varying_viscosity").set(&format!("method.degree={degree}"));
        let results = [job.set("mesh.refine=1").run(), job.set("mesh.refine=2").ranks(degree.min(2)).run()];
        assert_order(results.each_ref().map(|own| own.velocity_error()), 2.0, degree + 1, "the velocity");
        assert!(results[1].number("steps") < 10.0);
    }
}

/// Between turning cylinders the stress is `c / r^2`. With a viscosity of `r^-2` the swirl is `c r ln r`, which the
/// Laplacian's form would miss.
#[test]
fn the_stress_is_whole_on_curved_walls_and_slip_has_none() {
    let job = Job::shipped("annulus").set("method={integrator='steady',degree=4} fluid.viscosity=1/(x^2+y^2)");
    let swirl = "['-y*ln(x^2+y^2)/2','x*ln(x^2+y^2)/2']";
    let given = job.set(&format!(
        "boundary.inner={{type='wall'}} boundary.outer={{type='velocity',velocity={swirl}}} exact={{velocity={swirl}}}"
    ));
    let results = given.set("forces=[{name='inner',boundaries=['inner']}]").run();
    assert!(results.velocity_error() < 1e-3, "{}", results.velocity_error());
    assert_within_percent(results.last("forces/inner.csv", "moment"), std::f64::consts::TAU, 0.01);
    let rigid = job.set(
        "boundary.inner={type='slip'} boundary.outer={type='velocity',velocity=['-y','x']} exact={velocity=['-y','x']}",
    );
    assert!(rigid.run().velocity_error() < 1e-3);
}

#[test]
fn a_developed_flow_leaves_by_an_outlet_undisturbed_in_3d() {
    let job = Job::from_text(
        "mesh = { box = { x = [0, 1], y = [0, 1], z = [0, 1], tetrahedra = 48 } }
         method = { degree = 2, integrator = 'steady', pressure_solver = 'multigrid' }
         fluid.viscosity = '1/(1 + y)'
         exact = { velocity = ['y + y^2/2', 0, 0], pressure = 0 }
         forces = [{ name = 'floor', boundaries = ['bottom'] }]
         [boundary]
         left.type = 'pressure'
         right.type = 'outflow'
         bottom.type = 'wall'
         top = { type = 'velocity', velocity = [1.5, 0, 0] }
         back.type = 'slip'
         front.type = 'slip'",
    );
    let results = job.ranks(2).run();
    assert!(
        results.velocity_error() < 1e-8 && results.number("errors.pressure_l2") < 1e-7,
        "{}",
        results.summary()["errors"]
    );
    assert_close(&results.column("forces/floor.csv", "fx"), &[1.0], 1e-7, "the shear");
}

#[test]
fn a_viscosity_that_turns_bad_ends_the_run_with_its_place() {
    let job = channel().set("method.degree=1 method.integrator=bdf time.end=5");
    job.set("fluid.viscosity=1-t*(y>0.5)/3")
        .ranks(2)
        .attempt()
        .assert_error(1, &["fluid.viscosity is negative", ", 0.", "t = 3.0"]);
    job.elsewhere()
        .set("fluid.viscosity=1/shear_rate")
        .attempt()
        .assert_error(1, &["not finite", "t = 0.000000", "max(shear_rate"]);
    channel().set("method.degree=1 fluid.viscosity=sqrt(y+0.5)").attempt().assert_error(1, &["not finite", ", -0."]);
    assert_refused(
        &channel(),
        &[
            ("method.scheme=published", &["thinning_channel.toml:12", "divergence-free"]),
            ("fluid.force=['shear_rate',0]", &["fluid.force[0]", "only fluid.viscosity"]),
            ("fluid.viscosity=shearrate", &["shear_rate"]),
        ],
    );
}
