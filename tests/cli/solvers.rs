//! The choice of solver never changes the answer: from creeping flow to high Re, on thin cells, in any units.

mod convected;

use crate::grid::{even, graded, grid};
use crate::job::{Job, execute, limited};
use crate::results::{Results, assert_close, assert_within_percent};
use std::ops::Range;

/// A channel of height H and length 4 H, whose cells at the floor have this aspect ratio. Its flow is
/// `u = U eta (2 - eta) g(t)`, `v = V`, `p = G g(t) (4 H - x)`, which degree 3 holds exactly.
fn channel(aspect: f64, constants: &str, sides: &str) -> Job {
    let job = Job::from_text(&format!(
        r#"
        mesh.file = "channel.msh"
        fluid = {{ viscosity = "nu", force = ["U*(shape*rate + V*(2 - 2*eta)/H*g + 2*nu/H^2*g) - G*g", 0] }}
        exact = {{ velocity = ["u", "V"], pressure = "p" }}
        {sides}
        [constants]
        {constants}
        nu = "U*H/Re"
        eta = "y/H"
        shape = "eta*(2 - eta)"
        g = "1 + swing*sin(U/H*t)"
        rate = "swing*U/H*cos(U/H*t)"
        u = "U*shape*g"
        p = "G*g*(4*H - x)"
        "#
    ));
    let height: f64 = constants.lines().find_map(|line| line.trim().strip_prefix("H = ")).unwrap().parse().unwrap();
    job.write("channel.msh", grid(&[even(4.0 * height, 4), graded(height, 1.0 / aspect, 2.0)]));
    job
}

const GIVEN: &str = r#"{ type = "velocity", velocity = ["u", "V"] }"#;

/// Draws a case, runs it, and checks it against its exact solution.
fn check_random_case(seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut power = |low: f64, high: f64| low * (high / low).powf(random.f64());
    let [reynolds, aspect, height, speed] = [power(1e-3, 1e3), power(4.0, 2000.0), power(1e-5, 1e2), power(1e-5, 1e2)];
    let mut pick = |choices: &[&'static str]| choices[random.usize(..choices.len())];
    let (pressure, outflow) = (r#"{ type = "pressure", pressure = "p" }"#, r#"{ type = "outflow" }"#);
    let [left, right] = [pick(&[GIVEN, pressure, "periodic"]), pick(&[GIVEN, pressure, outflow])];
    let top = pick(&[GIVEN, r#"{ type = "slip" }"#]);
    let bottom = if top == GIVEN { pick(&[GIVEN, r#"{ type = "wall" }"#]) } else { r#"{ type = "wall" }"# };
    let integrator =
        pick(&["", "", "method.order=2", "method.order=4", "method.integrator=space-time", "method.integrator=steady"]);
    let bdf = [
        pick(&["", "method.coupling=split", "method.coupling=coupled"]),
        pick(&["", "method.convection=implicit", "method.convection=explicit"]),
    ];
    let (solver, steady) = (pick(&["auto", "direct", "multigrid"]), integrator.ends_with("steady"));

    let ends = if left == "periodic" {
        "mesh.periodic = [['left', 'right']]".into()
    } else {
        format!("boundary.left = {left}\nboundary.right = {right}")
    };
    let sides = format!("{ends}\nboundary.top = {top}\nboundary.bottom = {bottom}");
    let constants = format!(
        "H = {height:e}\nU = {speed:e}\nRe = {reynolds:e}\nswing = {}\nV = '{}*U'\nG = '{}*nu*U/H^2'",
        if steady { 0.0 } else { 0.5 },
        if bottom == GIVEN { -0.02 } else { 0.0 },
        if left == "periodic" { 0.0 } else { 2.0 },
    );
    let mut job = channel(aspect, &constants, &sides).set(&format!("{integrator} method.pressure_solver={solver}"));
    if !steady {
        job = job.set(r#"time={end="2*H/U",max_step="H/U"} initial.velocity=["u","V"]"#);
        job = job.set(&if integrator.contains("integrator") { String::new() } else { bdf.join(" ") });
    }
    let what = format!("seed {seed}: aspect {aspect:.0}, {integrator} {bdf:?} {solver}\n{constants}\n{sides}");
    let job = job.ranks(if seed.is_multiple_of(4) { 2 } else { 1 });
    let exit = job.attempt();
    assert_eq!(exit.code, Some(0), "{what}\n{}", exit.stderr);
    let (results, root_area) = (job.results(), 2.0 * height);
    let pressure_scale = speed * speed * 4.0 * (1.0 + 2.0 / reynolds);
    let errors = [results.velocity_error() / speed, results.number("errors.pressure_l2") / pressure_scale]
        .map(|error| error / root_area);
    let tolerance = if steady { 1e-6 } else { 2e-3 };
    assert!(errors.iter().all(|&error| error < tolerance), "{what}\nerrors {errors:?}");
}

/// `STAGFLOW_SEEDS=from..to` draws other cases.
fn check_seeds(usual: Range<u64>, check: fn(u64)) {
    let seeds = std::env::var("STAGFLOW_SEEDS").map_or(usual, |range| {
        let (from, to) = range.split_once("..").unwrap();
        from.parse().unwrap()..to.parse().unwrap()
    });
    let failed = seeds.filter(|&seed| std::panic::catch_unwind(|| check(seed)).is_err());
    assert_eq!(failed.collect::<Vec<u64>>(), [0; 0]);
}

#[test]
fn random_cases_have_their_exact_solutions() {
    check_seeds(0..48, check_random_case);
}

fn last(results: &Results, name: &str) -> f64 {
    *results.column("probes/p.csv", name).last().unwrap()
}

/// Water in a gap of a tenth of a millimetre, from rest.
#[test]
fn creeping_flow_leaves_through_an_outlet_with_every_solver() {
    let job = Job::from_text(
        r#"
        mesh.rectangle = { x = [0, 1e-3], y = [0, 1e-4], triangles = 100 }
        fluid.viscosity = 1e-6
        time.end = 1
        probes = [{ name = "p", points = [[0.99e-3, 0.5e-4]] }]
        [boundary]
        left = { type = "velocity", velocity = ["6e-4*y*(1e-4 - y)/1e-8", 0] }
        right.type = "outflow"
        top.type = "wall"
        bottom.type = "wall"
        "#,
    );
    let solvers = [
        "method.coupling=split",
        "method.pressure_solver=multigrid",
        "method.integrator=space-time",
        "method.time_degree=2 method.degree=2",
        "method.scheme=published",
    ];
    for (solver, step) in solvers.into_iter().flat_map(|solver| ["", "time.step=0.02"].map(|step| (solver, step))) {
        let results = job.set(solver).set(step).run();
        assert_close(
            &[last(&results, "u") / 1.5e-4, last(&results, "p") / 1.2e-6],
            &[1.0; 2],
            2e-3,
            &format!("{solver} {step}"),
        );
    }
}

#[test]
fn a_pressure_drives_poiseuille_flow_in_at_re_5000() {
    let job = Job::shipped("channel")
        .set(r#"fluid.viscosity=2e-4 boundary.left.pressure=32*2e-4 boundary.right.type=outflow exact.pressure=0"#);
    let marched = ["method={} time.end=12000", "method={degree=2} time.end=12000", "method={degree=5} time.end=12000"];
    let explicit = r#"method={convection="explicit"} time.end=100 initial.velocity=["4*y*(1-y)",0]"#;
    for settings in
        marched.into_iter().chain(["", explicit, &format!("{explicit} method.scheme=published method.integrator=bdf")])
    {
        let error = job.set(settings).run().velocity_error();
        assert!(error < 1e-5, "{settings}: {error:e}");
    }
}

#[test]
fn a_uniform_flow_enters_a_pressure_boundary_at_a_slant() {
    let job = Job::shipped("channel")
        .set(r#"method={} time.end=2 initial.velocity=[1,0.5] exact={velocity=[1,0.5]} fluid.viscosity=0.01"#);
    let job = job.set(r#"boundary={left={type="pressure"},right={type="outflow"},walls={where="x>1e-9&&x<4-1e-9",type="velocity",velocity=[1,0.5]}} surfaces=[]"#);
    assert!(job.run().velocity_error() < 1e-8);
}

/// Single precision cannot hold this mesh's pressure factor. The drag is that of a mesh without the thin layers.
#[test]
fn thin_wall_cells_round_a_cylinder_are_solved() {
    let job = Job::from_text(
        r#"
        mesh.file = "layers.geo"
        fluid.viscosity = 0.025
        method.integrator = "steady"
        forces = [{ name = "body", boundaries = ["cylinder"] }]
        boundary = { inlet = { type = "velocity", velocity = [1, 0] }, outlet.type = "outflow", sides.type = "slip", cylinder.type = "wall" }
        "#,
    );
    job.write("layers.geo", include_str!("../fixtures/layers.geo"));
    for solver in ["direct", "multigrid"] {
        assert_within_percent(
            job.set(&format!("method.pressure_solver={solver}")).run().number("forces.body.cd.last"),
            1.721,
            0.1,
        );
    }
}

#[test]
fn a_failed_solve_gives_its_place_and_a_cure_and_leaves_a_summary() {
    for settings in ["method.integrator=steady", "method.integrator=bdf time.end=1"] {
        let job = Job::shipped("cylinder_steady").set(settings).set("method.degree=2").ranks(2);
        job.with(&["--", "-pressure_pc_type", "jacobi", "-pressure_ksp_max_it", "2"])
            .attempt()
            .assert_error(1, &["near (", "pressure_solver"]);
        assert_eq!(job.results().summary()["status"], "failed");
    }
}

#[test]
fn multigrid_needs_few_iterations_under_wall_layers_on_any_rank_count() {
    let step = "method={order=1,pressure_solver='multigrid'} time={end=1,step=0.01,tolerance=0.9} forces=[]";
    for (case, ranks) in [("wing", 1), ("wing", 5), ("thin_plate", 1), ("thin_plate", 7)] {
        let job = Job::shipped(case).set(step).ranks(ranks).with(&["--max-steps", "1"]);
        assert_eq!(
            job.with(&["--", "-pressure_ksp_rtol", "1e-8", "-viscous_ksp_rtol", "1e-8"]).attempt().code,
            Some(75)
        );
        let iterations = ["pressure_iterations", "viscous_iterations"].map(|key| job.results().number(key));
        assert!(iterations.iter().all(|&count| count <= 30.0), "{case} on {ranks}: {iterations:?}");
    }
}

#[test]
fn the_steady_solver_needs_no_factor() {
    for job in [
        Job::shipped("cylinder_steady").set("method.degree=3"),
        Job::shipped("cavity_400").set("method.integrator=steady"),
    ] {
        let iterative = job.set("method.pressure_solver=multigrid").ranks(2).run();
        assert!(!iterative.summary()["plan"].as_str().unwrap().contains("factor"));
        assert_close(
            &iterative.dataset("PointData/velocity"),
            &job.run().dataset("PointData/velocity"),
            1e-7,
            "velocity",
        );
    }
}

/// Poor linear solves would send it back into continuation, for some thirty updates.
#[test]
fn without_a_factor_newton_still_finishes_a_recirculating_flow_from_a_coarser_mesh() {
    let job = Job::shipped("cavity_1000").set("method={integrator='steady',degree=3}");
    let coarse = job.run();
    let fine = job.set("mesh.refine=1").set_path("initial.from", &coarse.folder);
    let iterative = fine.set("method.pressure_solver=multigrid").run();
    assert!(iterative.number("steps") <= 7.0, "{} updates", iterative.number("steps"));
    assert_close(&iterative.dataset("PointData/velocity"), &fine.run().dataset("PointData/velocity"), 1e-7, "velocity");
}

/// From a close start the first two updates shrink far faster than the error does.
#[test]
fn without_a_factor_newton_finishes_the_lift_from_a_close_start() {
    let job = Job::shipped("cylinder_steady").set("method.degree=3");
    let coarse = job.run();
    let fine = job.set("mesh.refine=1").set_path("initial.from", &coarse.folder);
    let (iterative, direct) = (fine.set("method.pressure_solver=multigrid").run(), fine.run());
    let changes = iterative.column("history.csv", "change");
    assert!(changes[changes.len() - 1] < 1e-8, "{changes:?}");
    let [lift, expected] = [iterative, direct].map(|results| results.number("forces.cylinder.cl.last"));
    assert_within_percent(lift, expected, 1e-4);
}

#[test]
fn a_job_too_large_for_its_memory_is_refused_with_what_would_fit() {
    for (verb, size) in [("run", "mesh.refine=8"), ("check", "mesh.rectangle={x=[0,1],y=[0,1],triangles=16000000}")] {
        let mut command = limited(Job::shipped("cavity").set(size).command(verb), 6 << 30);
        execute(command.current_dir("/")).assert_error(2, &["GB of memory", "ulimit -v", "would fit: about "]);
    }
}
