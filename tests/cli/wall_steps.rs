//! Time steps in 3D without a factor: their forces on thin wall cells, and on many ranks.

use crate::grid::{even, graded, grid};
use crate::job::Job;
use crate::results::{Results, assert_close, assert_within_percent};

/// Poiseuille flow from rest, over half a channel whose wall cells are a thousand times as long as they are high.
fn channel(viscosity: f64, end: f64) -> Job {
    let job = Job::from_text(&format!(
        r#"
        mesh.file = "mesh.msh"
        fluid.viscosity = {viscosity}
        method = {{ degree = 2, pressure_solver = "multigrid" }}
        time.end = {end}
        forces = [{{ name = "f", boundaries = ["bottom"] }}]
        scalar.T.diffusivity = {viscosity}
        fluxes = [{{ name = "wall", boundaries = ["bottom"] }}]
        [boundary]
        left = {{ type = "velocity", velocity = ["y*(2 - y)", 0, 0], scalar.T.value = "1 - y" }}
        right.type = "outflow"
        bottom = {{ type = "wall", scalar.T.value = 1 }}
        top = {{ type = "slip", scalar.T.value = 0 }}
        back.type = "slip"
        front.type = "slip"
        "#
    ));
    job.write("mesh.msh", grid(&[even(2.0, 2), graded(1.0, 1e-3, 4.0), even(1.0, 1)]));
    job
}

fn last_steps(results: &Results, file: &str, name: &str) -> Vec<f64> {
    results.column(file, name).into_iter().rev().take(10).collect()
}

/// On a wall of area 2 the shear is 2 and the scalar's slope 1, both times the viscosity.
fn assert_quiet_in_the_steps_of_a_factor(variants: &[&str]) {
    for (viscosity, end) in [(1.0, 3.0), (0.02, 60.0)] {
        let job = channel(viscosity, end);
        let steps = job.set("method.pressure_solver=direct").run().number("steps");
        for &settings in variants {
            let results = job.set(settings).ranks(if settings.is_empty() { 2 } else { 1 }).run();
            let [drag, heat] = [4.0, 2.0].map(|factor| [factor * viscosity; 10]);
            assert_close(&last_steps(&results, "forces/f.csv", "fx"), &drag, 1e-3 * drag[0], settings);
            let fluxes: Vec<f64> =
                last_steps(&results, "fluxes/wall.csv", "T_diffusive").into_iter().map(f64::abs).collect();
            assert_close(&fluxes, &heat, 2e-3 * heat[0], settings);
            assert!(results.summary()["forces"]["f"]["strouhal"].is_null(), "{settings}");
            let taken = results.number("steps");
            assert!(settings.contains("split") || taken < 1.3 * steps, "{settings}: {taken} steps for {steps}");
        }
    }
}

#[test]
fn a_settled_drag_and_heat_flux_on_thin_cells_are_quiet() {
    assert_quiet_in_the_steps_of_a_factor(&["", "method.coupling=split"]);
}

#[test]
fn they_are_quiet_with_implicit_convection_too() {
    assert_quiet_in_the_steps_of_a_factor(&["method.convection=implicit"]);
}

/// At degree 1 the coarsest level is so large a share of a cycle that it is aggregated.
#[test]
fn many_ranks_are_all_busy_and_agree_with_one() {
    let job = Job::from_text(
        r#"
        mesh.file = "mesh.msh"
        fluid.viscosity = 0.01
        method = { degree = 1, order = 1, convection = "implicit", pressure_solver = "multigrid", tolerance = 1e-8 }
        time = { end = 0.2, step = 0.1 }
        forces = [{ name = "f", boundaries = ["top"] }]
        boundary.top = { type = "velocity", velocity = ["16*x*(1 - x)*z*(1 - z)", 0, 0] }
        boundary.rest = { where = "y < 0.999", type = "wall" }
        "#,
    );
    job.write("mesh.msh", grid(&[even(1.0, 9), even(1.0, 9), even(1.0, 9)]));
    let (one, many) = (job.run(), job.elsewhere().ranks(11).run());
    assert_within_percent(many.number("forces.f.cd.last"), one.number("forces.f.cd.last"), 1e-4);
    assert!(many.column("history.csv", "divergence").iter().all(|&divergence| divergence < 1e-7));
    assert!(many.number("pressure_iterations") < 2.0 * one.number("pressure_iterations"));
    let [even, sweeps, coarsest] = ["even", "sweeps", "coarsest"].map(|key| many.number(&format!("cycle_bytes.{key}")));
    assert!(sweeps < 1.4 * even && coarsest < sweeps, "{even} {sweeps} {coarsest}");
}
