//! Walls of no thickness.

use super::{assert_warns, warnings};
use crate::job::{Job, in_project};
use crate::results::{assert_close, assert_within_percent};

fn baffle(mesh: &str) -> Job {
    let job = Job::from_text(
        r#"
        fluid.viscosity = 0.1
        method = { integrator = "steady", degree = 2 }
        forces = [{ name = "plate", boundaries = "plate" }]
        surfaces = [{ name = "plate", boundaries = "plate" }]
        [boundary]
        inlet = { type = "velocity", velocity = [1, 0] }
        outlet.type = "outflow"
        sides.type = "slip"
        plate.type = "wall"
        "#,
    );
    job.set_path("mesh.file", &in_project(&format!("tests/fixtures/baffle/{mesh}.msh")))
}

#[test]
fn a_plate_has_the_forces_of_the_mesh_that_gmsh_cracked() {
    let marched = "method.integrator=bdf time.end=0.1 time.step=0.02 method.pressure_solver=multigrid";
    for (settings, ranks) in [("", 1), ("boundary.plate.type=slip mesh.refine=1", 3), (marched, 2)] {
        let (cut, cracked) = (baffle("whole").set(settings).ranks(ranks).run(), baffle("cracked").set(settings).run());
        assert!(cracked.number("forces.plate.cd.last") > 1.0);
        for key in ["cd", "cl", "cm"].map(|name| format!("forces.plate.{name}.last")) {
            assert_within_percent(cut.number(&key), cracked.number(&key), 1e-4);
        }
        assert!(!warnings(&cut).concat().contains("interior"));
    }
}

#[test]
fn a_surface_goes_up_one_side_and_down_the_other() {
    let results = baffle("whole").ranks(2).run();
    let [y, nx] = ["y", "nx"].map(|name| results.column("surfaces/plate.csv", name));
    let (half, across) = (y.len() / 2, 1.04_f64.sqrt().recip());
    assert!(y[..half].is_sorted() && y[half..].iter().rev().is_sorted());
    assert_close(&nx, &[vec![-across; half], vec![across; half]].concat(), 1e-9, "normals");
}

#[test]
fn a_curve_that_is_no_wall_or_seals_off_fluid_is_explained() {
    let job = baffle("whole").ranks(2);
    job.set("boundary.plate.type=outflow").attempt().assert_error(2, &["`plate` lies inside the domain", "\"slip\""]);
    let open = job.set("forces=[] surfaces=[] boundary={all={where='1',type='wall'}}");
    assert_warns(&open.run(), &["`plate` are interior"]);
    let square = job.write("square.msh", "4 2 1\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n1 2 3 0\n1 3 4 0\n1 3 7\n");
    let sealed = open.set_path("mesh.file", &square).set("boundary.7.type=wall");
    sealed.attempt().assert_error(2, &["boundary.7", "seals the fluid"]);
}
