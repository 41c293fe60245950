//! The same answer on any number of ranks, and from every linear solver.

use crate::job::{INTEGRATORS, Job};
use crate::results::assert_close;

/// Curved walls, an inlet, an outflow and forces.
fn cylinder() -> Job {
    Job::shipped("cylinder_pulse")
        .set("mesh.file=meshes/cylinder_366.msh method.degree=2 time.end=0.05 time.step=0.005")
}

#[test]
fn one_to_four_ranks_agree_for_every_integrator() {
    let steady = Job::shipped("cylinder_steady").set("mesh.file=meshes/cylinder_366.msh method.degree=2");
    for (index, job) in INTEGRATORS.map(|settings| cylinder().set(settings)).into_iter().chain([steady]).enumerate() {
        let one = job.run();
        for ranks in 2..=4 {
            let (many, what) = (job.ranks(ranks).run(), format!("integrator {index} on {ranks} ranks"));
            assert_eq!(many.number("ranks"), ranks as f64);
            one.assert_same_flow(&many, &what);
            assert_close(
                &one.column("forces/cylinder.csv", "cd"),
                &many.column("forces/cylinder.csv", "cd"),
                1e-6,
                &what,
            );
        }
    }
}

#[test]
fn every_pressure_solver_gives_the_direct_ones_answer() {
    let closed = Job::shipped("cavity").set("time.end=0.05 time.step=0.01");
    let periodic = Job::shipped("shear_layer").set("time.end=0.1 time.step=0.02");
    for (index, job) in [cylinder(), closed.set("method.degree=0"), closed, periodic].into_iter().enumerate() {
        let job = job.set("method.coupling=split");
        let direct = job.set("method.pressure_solver=direct").run();
        let multigrid = job.set("method.pressure_solver=multigrid").ranks(1 + index).run();
        direct.assert_same_flow(&multigrid, &format!("multigrid {index}"));
        assert!(direct.number("pressure_iterations") < 3.0 && multigrid.number("pressure_iterations") < 30.0);
        let petsc = job.with(&["--", "-pressure_pc_type", "gamg"]).ranks(4 - index).run();
        direct.assert_same_flow(&petsc, &format!("gamg {index}"));
    }
}

#[test]
fn petsc_options_reach_the_solvers_and_failures_are_reported() {
    let job = Job::shipped("cavity").set("time.end=0.02 time.step=0.01").ranks(2);
    let view = job.elsewhere().with(&[
        "--",
        "-pressure_ksp_view",
        "-pressure_pc_type",
        "jacobi",
        "-viscous_ksp_converged_reason",
    ]);
    let printed = view.attempt().success();
    assert!(
        printed.contains("type: jacobi") && printed.contains("bs=10") && printed.contains("viscous_ solve converged")
    );
    let starved = job.elsewhere().with(&["--", "-pressure_pc_type", "jacobi", "-pressure_ksp_max_it", "2"]);
    job.elsewhere().with(&["--", "-viscous_pc_type", "ilu"]).attempt().assert_error(2, &["-viscous_ksp_"]);
    starved.attempt().assert_error(1, &["pressure solver did not converge"]);
    assert!(job.with(&["--", "-presure_ksp_type", "cg"]).attempt().stderr.contains("-presure_ksp_type was not used"));
}

/// The prefixes of the solvers that each of these settings uses.
const PREFIXES: [(&str, &[&str]); 7] = [
    ("", &["pressure", "viscous", "scalar"]),
    ("method.integrator=space-time", &["pressure", "viscous", "scalar"]),
    ("method.coupling=coupled", &["stokes"]),
    ("method.convection=implicit", &["stokes", "scalar"]),
    (
        "method.convection=implicit method.pressure_solver=multigrid method.coupling=split",
        &["pressure", "viscous", "scalar", "pressure_coarse"],
    ),
    ("method.convection=implicit method.pressure_solver=multigrid", &["stokes", "scalar"]),
    ("method.integrator=steady", &["steady", "scalar"]),
];

/// With a passive scalar.
fn warm_cavity() -> Job {
    Job::shipped("cavity")
        .set("method.degree=2 time={end=0.2,step=0.02} scalar.T.diffusivity=0.1 boundary.top.scalar.T.value=1+x")
}

#[test]
fn options_that_only_print_change_nothing() {
    let all: Vec<_> = PREFIXES.iter().flat_map(|(_, prefixes)| *prefixes).collect();
    let reports = ["ksp_monitor", "ksp_monitor_true_residual", "ksp_converged_reason", "ksp_view"];
    let options: Vec<_> = all.iter().flat_map(|prefix| reports.map(|report| format!("-{prefix}_{report}"))).collect();
    for (settings, prefixes) in PREFIXES {
        let job = warm_cavity().set(settings);
        let (plain, watched) = (job.run(), options.iter().fold(job.with(&["--"]), |job, option| job.with(&[option])));
        let printed = watched.attempt().success();
        for prefix in prefixes {
            assert!(printed.contains(&format!("{prefix}_ solve converged")), "{settings}: nothing of {prefix}");
        }
        for name in ["PointData/velocity", "PointData/pressure", "PointData/T"] {
            assert_close(&watched.results().dataset(name), &plain.dataset(name), 0.0, settings);
        }
        for key in ["plan", "steps", "pressure_iterations", "viscous_iterations"] {
            assert_eq!(watched.results().summary()[key], plain.summary()[key], "{settings}");
        }
    }
}

/// Each sweep then takes a Krylov solve, which must not accept zero.
#[test]
fn options_for_the_krylov_method_leave_an_implicit_split_step_right() {
    let job = warm_cavity().set("method.convection=implicit method.tolerance=1e-7");
    let coupled = job.run().dataset("PointData/velocity");
    for option in [["-viscous_ksp_type", "bcgs"], ["-viscous_ksp_atol", "1e3"], ["-viscous_ksp_max_it", "100"]] {
        assert_close(&job.with(&["--"]).with(&option).run().dataset("PointData/velocity"), &coupled, 1e-4, option[0]);
    }
    job.with(&["--", "-viscous_ksp_norm_type", "none"]).attempt().assert_error(2, &["-viscous_ksp_norm_type"]);
}

#[test]
fn multigrid_couples_when_it_is_told_to() {
    for (ranks, settings) in [
        (1, ""),
        (2, "method.convection=implicit method.tolerance=1e-10"),
        (1, "method.scheme=published method.integrator=bdf"),
    ] {
        let job = cylinder().set("method.coupling=coupled").set(settings);
        let multigrid = job.set("method.pressure_solver=multigrid").ranks(ranks).run();
        assert!(multigrid.summary()["plan"].as_str().unwrap().contains("coupled, by multigrid"));
        multigrid.assert_same_flow(&job.run(), settings);
    }
}

#[test]
fn multigrid_iterations_do_not_grow_with_the_mesh() {
    let job =
        Job::shipped("taylor_green").set("method={order=1,pressure_solver='multigrid'} time={end=1e-3,step=1e-3}");
    let iterations = |level: u32| {
        let job = job.set(&format!("mesh.refine={level}")).with(&["--", "-pressure_ksp_rtol", "1e-8"]);
        job.ranks(2).run().number("pressure_iterations")
    };
    let [coarse, fine] = [0, 2].map(iterations);
    assert!(fine <= 25.0 && fine < coarse + 3.0, "{coarse}, {fine}");
}

#[test]
fn refinement_after_distribution_follows_curved_walls() {
    // The first rank makes the first two levels.
    let job = Job::shipped("annulus").set("mesh.refine=3 method.degree=2");
    let results = job.ranks(3).run();
    assert!(results.number("per_rank.triangles.max") < 1.05 * results.number("per_rank.triangles.mean"));
    results.assert_same_flow(&job.run(), "3 ranks");
    let radii: Vec<f64> = results.dataset("Points").chunks(3).map(|node| node[0].hypot(node[1])).collect();
    assert!(radii.iter().all(|radius| (1.0 - 1e-6..2.0 + 1e-6).contains(radius)));
}

#[test]
fn two_triangles_on_three_ranks_run_and_restart() {
    let job =
        Job::shipped("couette").set("mesh.rectangle.triangles=2 initial.velocity=[0,0] time.end=1 time.step=0.02");
    let job = job.set(r#"forces=[{name="lid",boundaries=["top"]}] output.every=0.5"#);
    let bdf_multigrid = "method.integrator=bdf method.pressure_solver=multigrid";
    for settings in INTEGRATORS.into_iter().chain([bdf_multigrid, "method.integrator=steady"]) {
        let crowded = job.set(settings).elsewhere().ranks(3);
        crowded.stop_at(1);
        let (three, one) = (crowded.resume(), job.set(settings).run());
        three.assert_same_flow(&one, settings);
        assert_close(&three.column("forces/lid.csv", "fx"), &one.column("forces/lid.csv", "fx"), 1e-8, settings);
    }
}
