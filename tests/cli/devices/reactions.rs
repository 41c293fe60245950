use super::{MARCHES, MULTIGRID, assert_refused};
use crate::job::Job;
use crate::results::{assert_close, assert_within_percent};

const VESSEL: &str = "
    mesh.rectangle = { x = [0, 1], y = [0, 1], triangles = 8 }
    fluid.viscosity = 0.1
    method.degree = 2
    time = { end = 1, step = 0.02 }
    boundary.all = { where = '1', type = 'wall' }";

#[test]
fn fast_and_nonlinear_reactions_are_implicit_and_keep_their_balance() {
    let job = Job::from_text(VESSEL).set(
        "scalar.A={diffusivity=0.01,initial='2*x',source='1e4*(B-2*A)'} scalar.B={diffusivity=0.1,source='1e4*(2*A-B)'}
         scalar.T={diffusivity=0.1,capacity=2,initial=295,source='-2*(T-293)^2'}",
    );
    for march in MARCHES {
        let results = job.set(march).run();
        let totals = ["A_total", "B_total", "T_total"].map(|name| results.last("history.csv", name));
        assert_close(&totals[..2], &[1.0 / 3.0, 2.0 / 3.0], 1e-6, march);
        assert_close(&totals[2..], &[2.0 * (293.0 + 2.0 / 3.0)], 2e-3, march);
    }
}

/// A decays into B, and B partly back, between a wall that holds both and one that is closed.
#[test]
fn steady_reactions_are_solved_in_the_order_of_their_sources() {
    let job = Job::from_text(VESSEL).set(
        "method.integrator=steady method.degree=4 boundary.all.where=x>0.001 probes=[{name='end',points=[[1,0.5]]}]
         boundary.left={type='wall',scalar={A.value=1,B.value=0}} scalar.B={diffusivity=1,source='4*A-back*B'}
         scalar.A={diffusivity=1,source='back*B-4*A'}",
    );
    let one_way = job.set("scalar.B.source=4*A scalar.A.source=-4*A");
    for (job, back) in [(one_way.ranks(2), 0.0_f64), (job.set("constants.back=5").set(MULTIGRID), 5.0)] {
        let (results, rate) = (job.run(), 4.0 + back);
        let expected = (back + 4.0 / rate.sqrt().cosh()) / rate;
        assert_within_percent(results.last("probes/end.csv", "A"), expected, 0.05);
        assert_within_percent(results.last("probes/end.csv", "B"), 1.0 - expected, 0.05);
    }
}

#[test]
fn a_source_may_set_a_steady_level_and_a_bad_one_is_reported() {
    let job = Job::from_text(VESSEL).set("scalar.T={diffusivity=1,source='3*(300-T)'}");
    assert_close(
        &[job.set("method.integrator=steady").run().last("history.csv", "T_total")],
        &[300.0],
        1e-7,
        "the level",
    );
    job.set("scalar.T.source=-1-sqrt(T) scalar.T.initial=0.2")
        .attempt()
        .assert_error(1, &["scalar.T.source is not finite", "T = -"]);
    assert_refused(
        &job,
        &[
            ("scalar.T.source=shear_rate", &["scalar.T.source", "not `shear_rate`"]),
            ("scalar.T.initial=T", &["scalar.T.initial", "`source`"]),
            (
                "method.integrator=steady;scalar.T.source=S-T;scalar.S={diffusivity=1,source='T-S'}",
                &["nothing sets its steady level"],
            ),
        ],
    );
}
