//! Data that act on a small part of the domain, for a short part of the run, are not stepped over.

use crate::job::Job;
use crate::results::{Results, assert_within_percent, largest};

/// `spot` is smooth, with an integral of 1e-2 over the square, and `bump` of 0.1 along a side.
const SQUARE: &str = r#"
mesh.rectangle = { x = [0, 1], y = [0, 1], triangles = 200 }
fluid.viscosity = 0.1
method.degree = 2
time.end = 100
scalar.T.diffusivity = 0.01
boundary = { left.type = "wall", right.type = "wall", top.type = "wall", bottom.type = "wall" }
[constants]
bump = "if(abs(x - 0.3) < 0.1, cos(5*pi*(x - 0.3))^2, 0)"
spot = "bump*if(abs(y - 0.7) < 0.1, cos(5*pi*(y - 0.7))^2, 0)"
pulse = "if(t > 37.3 and t < 37.5, 1, 0)"
"#;

fn total(results: &Results) -> f64 {
    *results.column("history.csv", "T_total").last().unwrap()
}

#[test]
fn a_local_source_or_flux_adds_its_integral() {
    let job = Job::from_text(SQUARE);
    let source = job.set("scalar.T.source=spot*pulse");
    let (alone, shared) = (source.run(), source.ranks(3).run());
    assert_within_percent(total(&alone), 2e-3, 1.0);
    assert_eq!(alone.column("history.csv", "t"), shared.column("history.csv", "t"));
    assert_within_percent(total(&source.set("time.steady_tolerance=1e-6").run()), 2e-3, 1.0);
    assert_within_percent(total(&job.set("boundary.top.scalar.T.flux=bump*pulse").ranks(2).run()), 2e-2, 1.0);
}

#[test]
fn a_local_force_stirs_as_it_does_in_a_short_run() {
    let job = Job::from_text(SQUARE).set("fluid.force=[\"spot*pulse\",0]");
    let short = job.set("constants.pulse=1 time.end=0.2 time.step=0.002");
    let [late, short] = [job, short].map(|job| largest(&job.run().column("history.csv", "kinetic_energy")));
    assert_within_percent(late, short, 2.0);
}
