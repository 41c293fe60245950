//! The level of a buoyant scalar, where a side is open.

use super::last;
use crate::job::{Job, execute};
use crate::results::assert_within_percent;

/// Water of one temperature, in kelvin, in a level channel.
const CHANNEL: &str = "constants = { T0 = 293, H = 0.02, b = '9.81*2e-4', u = '6*0.01*y*(H - y)/H^2' }
mesh.rectangle = { x = [0, 0.1], y = [0, 'H'], triangles = 40 }
fluid = { viscosity = 1e-6, density = 1000 }
method.integrator = 'steady'
exact.velocity = ['u', 0]
forces = [{ name = 'floor', boundaries = ['bottom'] }]
scalar.T = { diffusivity = 1.4e-7, initial = 'T0', buoyancy = [0, 'b'] }
[boundary]
left = { type = 'velocity', velocity = ['u', 0], scalar.T.value = 'T0' }
right.type = 'outflow'
bottom.type = 'wall'
top.type = 'wall'";

fn warnings(job: &Job) -> String {
    let exit = execute(&mut job.command("check"));
    assert_eq!(exit.code, Some(0), "{}", exit.stderr);
    exit.stderr
}

#[test]
fn with_a_reference_kelvin_give_poiseuilles_flow() {
    let job = Job::from_text(CHANNEL).set("scalar.T.reference=T0");
    let marched = job.set("method.integrator=bdf time.end=1 initial.velocity=['u',0]");
    for results in [job.run(), job.set("method.pressure_solver=multigrid").ranks(2).run(), marched.run()] {
        assert!(results.velocity_error() < 1e-11 && results.summary()["warnings"] == serde_json::json!([]));
        assert_within_percent(last(&results, "forces/floor.csv", "fx"), 3e-4, 1e-4);
    }
}

#[test]
fn what_is_above_the_reference_rises_through_a_chimney() {
    // Between open ends the force b (T - reference) drives Poiseuille's flow: 1 K gives a flux of b H^3 / (12 nu).
    let job = Job::from_text(
        "mesh.box = { x = [0, 0.002], y = [0, 0.002], z = [0, 0.01], tetrahedra = 30 }
         fluid.viscosity = 1e-6
         method.integrator = 'steady'
         fluxes = [{ name = 'top', boundaries = ['top'] }]
         scalar.T = { diffusivity = 1.4e-7, initial = 294, buoyancy = [0, 0, 2e-3], reference = 293 }
         boundary.walls = { where = 'abs(x - 0.001) > 0.000999', type = 'wall', scalar.T.value = 294 }
         boundary.sides = { where = 'abs(y - 0.001) > 0.000999', type = 'slip' }
         boundary.base = { where = 'z < 1e-9', type = 'pressure', scalar.T.value = 294 }
         boundary.top = { where = 'z > 0.009999', type = 'outflow' }",
    );
    assert_within_percent(last(&job.run(), "fluxes/top.csv", "volume"), 2e-3 * 0.002_f64.powi(4) / 12e-6, 1e-4);
    let warning = warnings(&job.set("scalar.T={diffusivity=1.4e-7,initial=294,buoyancy=[0,0,2e-3]}"));
    assert!(warning.contains("level is 294") && warning.contains("`base` and `top`"), "{warning}");
}

#[test]
fn a_level_that_no_pressure_holds_is_named_before_the_run() {
    let job = Job::from_text(CHANNEL);
    for job in [job.clone(), job.ranks(3), job.set("boundary.right.pressure=101325")] {
        let warning = warnings(&job);
        for words in ["case.toml:7", "`T`, whose level is 293", "`right`", "reference = 293"] {
            assert!(warning.contains(words), "no `{words}` in: {warning}");
        }
    }
    let periodic = "mesh.periodic=[['left','right']] scalar.T.buoyancy=['b',0]";
    let walls = "boundary={top.type='wall',bottom={type='wall',scalar.T.value='T0'}}";
    assert!(warnings(&job.set(periodic).set(walls)).contains("periodic sides"));
    for balanced in [
        "boundary.right.pressure='101325+1000*b*T0*y'",
        "fluid.force=[0,'-b*T0']",
        "scalar.T.buoyancy=['b',0]",
        "scalar.T.reference=0",
        "constants.T0=0",
    ] {
        assert_eq!(warnings(&job.set(balanced)), "", "{balanced}");
    }
}
