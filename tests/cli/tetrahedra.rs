//! Three dimensions: accuracy, each way of solving, and every file.

use crate::job::{Job, execute, in_project, stagflow};
use crate::results::{Results, assert_close, assert_order, assert_within_percent, largest};
use serde_json::Value;
use std::f64::consts::PI;
use std::process::Command;

const MARCHES: [&str; 5] = [
    "method.convection=explicit",
    "method.convection=implicit",
    "method.convection=implicit method.pressure_solver=direct",
    "method.pressure_solver=direct method.coupling=split",
    "method.time_degree=1",
];

fn last(results: &Results, file: &str, column: &str) -> f64 {
    *results.column(file, column).last().unwrap()
}

/// The pipe on its coarsest mesh.
fn pipe() -> Job {
    Job::shipped("pipe").set("method.degree=2")
}

/// Plane Poiseuille flow between y = 0 and H, which degree 2 holds exactly, with slip across z.
fn channel() -> Job {
    Job::from_text(
        "constants = { H = 1, U = 1, nu = 0.1, u = '4*U*y*(H - y)/H^2' }
         mesh.box = { x = [0, '2*H'], y = [0, 'H'], z = [0, 'H/2'], tetrahedra = 48 }
         fluid.viscosity = 'nu'
         method = { degree = 2, integrator = 'steady' }
         boundary.left = { type = 'velocity', velocity = ['u', 0, 0] }
         boundary.right.type = 'outflow'
         boundary.bottom.type = 'wall'
         boundary.top.type = 'wall'
         boundary.back.type = 'slip'
         boundary.front.type = 'slip'
         exact = { velocity = ['u', 0, 0], pressure = '8*nu*U*(2*H - x)/H^2' }",
    )
}

/// The error takes about one crossing of a cell to settle, so a much shorter run would flatter the coarser mesh.
#[test]
fn exact_flows_converge_at_order_n_plus_1() {
    for (case, degree, end) in [("ethier_steinman", 1, 0.2), ("ethier_steinman", 3, 0.1), ("abc_flow", 3, 0.5)] {
        let job = Job::shipped(case)
            .set(&format!("method.degree={degree} time.end={end} time.step={end}/40 constants.nu=0.01"));
        let errors = [162, 1296].map(|count| job.set(&format!("mesh.box.tetrahedra={count}")).run().velocity_error());
        assert_order(errors, 2.0, degree + 1, case);
    }
}

#[test]
fn a_channel_is_exact_with_any_solver_in_any_units() {
    for (height, speed, viscosity) in [(1.0, 1.0, 0.1), (1e-3, 1e-2, 1e-6), (10.0, 1e-3, 1e3), (1.0, 1.0, 2e-3)] {
        for solver in ["direct", "multigrid"] {
            let settings = format!(
                "constants.H={height} constants.U={speed} constants.nu={viscosity} method.pressure_solver={solver}"
            );
            let error = channel().set(&settings).run().velocity_error();
            assert!(error < 1e-7 * speed * f64::powf(height, 1.5), "{settings}: {error}");
        }
    }
}

#[test]
fn every_march_finds_the_channel_flow_from_rest() {
    for march in MARCHES {
        let integrator = if march.contains("time_degree") { "space-time" } else { "bdf" };
        let job = channel().set(&format!("method.integrator={integrator} constants.nu=1 time.end=0.5 {march}"));
        assert!(job.run().velocity_error() < 1e-4, "{march}");
    }
}

#[test]
fn monitors_give_the_channels_forces_fluxes_and_values() {
    let job = channel().set("fluid.density=3").with(&[
        "--set",
        "forces=[{name='floor', boundaries=['bottom'], reference_area=2, centre=[1, 0, 0]}]",
        "--set",
        "fluxes=[{name='out', boundaries=['right']}]",
        "--set",
        "probes=[{name='one', points=[[0.7, 0.25, 0.1], [1, 0.5, 0.25]]}]",
        "--set",
        "lines=[{name='across', from=[1, 0, 0], to=[1, 1, 0.5], points=5}]",
        "--set",
        "surfaces=[{name='floor', boundaries=['bottom']}]",
    ]);
    let results = job.ranks(3).run();
    // The shear is 0.4 on an area of 1, and the pressure falls from 1.6 to 0.
    let loads = ["fx", "fy", "fz", "cd", "moment_x", "moment_y", "moment_z"]
        .map(|name| last(&results, "forces/floor.csv", name));
    assert_close(&loads, &[1.2, -2.4, 0.0, 0.4, 0.6, 0.3, 0.8], 1e-6, "loads");
    assert_close(&results.column("fluxes/out.csv", "volume"), &[1.0 / 3.0], 1e-8, "flux");
    for (name, expected) in [("z", [0.1, 0.25]), ("u", [0.75, 1.0]), ("w", [0.0; 2]), ("p", [3.12, 2.4])] {
        assert_close(&results.column("probes/one.csv", name), &expected, 1e-6, name);
    }
    assert_close(&results.column("lines/across.csv", "u"), &[0.0, 0.75, 1.0, 0.75, 0.0], 1e-6, "line");
    let [areas, shears] = ["area", "shear_x"].map(|name| results.column("surfaces/floor.csv", name));
    assert_close(&shears, &vec![1.2; areas.len()], 1e-6, "shear");
    assert_within_percent(areas.iter().sum(), 1.0, 1e-9);
    let written = execute(stagflow(1).arg("plot").arg(&results.folder)).success();
    for picture in ["speed", "speed_x", "pressure_y", "vorticity", "partition_x", "lines_across", "surfaces_floor"] {
        assert!(written.contains(&format!("{picture}.png")), "{written}");
    }
}

/// Its convection is the gradient of `(x^2 + y^2)^2 / 2`, so the pressure is `14/45` less that.
#[test]
fn a_potential_flow_and_its_wall_forces_are_exact_at_any_viscosity() {
    let job = Job::from_text(
        "constants = { u = 'x^2 - y^2', v = '-2*x*y' }
         mesh.box = { x = [-1, 1], y = [-1, 1], z = [-1, 1], tetrahedra = 48 }
         fluid.viscosity = 1
         method = { degree = 2, integrator = 'steady', tolerance = 1e-12 }
         initial.velocity = ['u', 'v', 0]
         exact.velocity = ['u', 'v', 0]
         boundary.lid = { where = 'y > 0.999', type = 'velocity', velocity = ['u', 'v', 0] }
         boundary.rest = { where = 'y <= 0.999', type = 'velocity', velocity = ['u', 'v', 0] }
         forces = [{ name = 'lid', boundaries = ['lid'] }]",
    );
    let marching = "method.integrator=bdf time.end=0.05 time.step=0.01";
    for (viscosity, settings, ranks) in [(1.0, "", 1), (1e-2, "method.degree=3", 2), (1e-4, "", 1), (1e-6, marching, 2)]
    {
        let results = job.set(&format!("fluid.viscosity={viscosity} {settings}")).ranks(ranks).run();
        assert!(results.velocity_error() < 1e-9, "{viscosity}: {}", results.velocity_error());
        // On the lid, of area 4, the mean pressure is 14/45 - 14/15 and the shear stress is -4 viscosity.
        let force = ["fx", "fy", "fz"].map(|name| last(&results, "forces/lid.csv", name));
        assert_close(&force, &[16.0 * viscosity, -112.0 / 45.0, 0.0], 1e-8, "force");
    }
}

#[test]
fn a_curved_pipe_has_its_friction_factor() {
    let results = Job::shipped("pipe").ranks(2).run();
    assert_within_percent(results.number("forces.wall.cd.last"), 0.16, 0.1);
    assert!(results.velocity_error() < 2e-3 && results.summary()["tetrahedra"].is_u64());
}

/// A fluid that turns as a solid has no shear stress, but the plain normal derivative would brake it.
#[test]
fn slip_on_a_curved_wall_leaves_a_solid_rotation_alone() {
    let job = Job::from_text(&format!(
        "mesh.file = '{}'
         fluid.viscosity = 0.1
         time = {{ end = 0.2, step = 0.02 }}
         initial.velocity = [0, '-z', 'y']
         exact.velocity = [0, '-z', 'y']
         boundary = {{ wall.type = 'slip', inlet.type = 'slip', outlet.type = 'slip' }}",
        in_project("cases/meshes/pipe_212.msh").display()
    ));
    let error = job.run().velocity_error();
    // Braking would lose a hundred times this; what is left is the error of the mesh's curvature.
    assert!(error < 2e-3, "{error}");
}

#[test]
fn the_answer_is_the_same_on_any_rank_count_and_after_a_restart_on_another() {
    let job = Job::shipped("abc_flow")
        .set("mesh.box.tetrahedra=48 mesh.refine=1 method.degree=2 method.tolerance=1e-12 time.end=0.1 time.step=0.01")
        .set("averages.from=0 scalar.c.diffusivity=0.01 scalar.c.initial=sin(z)");
    let alone = job.run();
    alone.assert_same_flow(&job.ranks(4).run(), "four ranks");
    let interrupted = job.elsewhere();
    interrupted.ranks(3).stop_at(4);
    let resumed = interrupted.ranks(2).resume();
    alone.assert_same_flow(&resumed, "a restart");
    for name in ["PointData/c", "PointData/velocity_mean", "PointData/pressure_rms"] {
        assert_close(&resumed.dataset(name), &alone.dataset(name), 1e-6, name);
    }
}

#[test]
fn a_uniform_flow_and_scalar_survive_the_motion_of_a_curved_mesh() {
    let job = pipe()
        .set("time.end=0.04 time.step=0.01 method.tolerance=1e-12 constants.u=1 exact.pressure=0 initial.velocity=[1,0,0]")
        .set("boundary.wall.type=velocity boundary.wall.velocity=[1,0,0] boundary.wall.scalar.c.value=2 boundary.inlet.scalar.c.value=2")
        .set("scalar.c={diffusivity=0.01,initial=2,exact=2}")
        .set("motion.displacement=['0.1*sin(3*y+z)*sin(9*t)','0.1*cos(2*x)*sin(7*t)','0.2*y*x*t']");
    for integrator in ["bdf", "space-time"] {
        let results = job.set(&format!("method.integrator={integrator}")).ranks(2).run();
        assert!(
            results.velocity_error() < 1e-9 && results.number("errors.c_l2") < 1e-9,
            "{integrator}: {}",
            results.summary()["errors"]
        );
    }
}

#[test]
fn an_inviscid_vortex_never_gains_energy() {
    let results =
        Job::shipped("vortex_3d").set("mesh.box.tetrahedra=48 fluid.viscosity=0 method.degree=2 time.end=6").run();
    let energies = results.column("history.csv", "kinetic_energy");
    assert_within_percent(energies[0], PI.powi(3) / 8.0, 1.0);
    assert!(energies.windows(2).all(|pair| pair[1] <= pair[0]) && energies[energies.len() - 1] < 0.9 * energies[0]);
}

#[test]
fn a_scalar_is_carried_at_order_n_plus_1_and_a_stratified_fluid_rests() {
    let job = Job::shipped("abc_flow")
        .set("method.degree=2 time.end=1 time.step=0.025 constants.decay=0 constants.nu=0.1")
        .set("constants.c0=sin(z-0.25*t)*exp(-0.1*t) scalar.s={diffusivity=0.1,initial='c0',exact='c0'}");
    assert_order(
        [384, 3072].map(|count| job.set(&format!("mesh.box.tetrahedra={count}")).run().number("errors.s_l2")),
        2.0,
        3,
        "scalar",
    );

    let walls = ["wall", "inlet", "outlet"]
        .map(|name| format!("boundary.{name} = {{ type = 'wall', scalar.T.value = '293 + 5*z' }}\n"));
    let resting = Job::from_text(&format!(
        "mesh.file = '{}'
         fluid.viscosity = 1e-3
         scalar.T = {{ diffusivity = 1e-3, initial = '293 + 5*z', buoyancy = [0, 0, 2e-3] }}
         method = {{ degree = 2, tolerance = 1e-12 }}
         time = {{ end = 1, step = 0.2 }}
         exact.velocity = [0, 0, 0]\n{}",
        in_project("cases/meshes/pipe_212.msh").display(),
        walls.concat()
    ));
    for integrator in ["bdf", "steady"] {
        assert!(resting.set(&format!("method.integrator={integrator}")).run().velocity_error() < 1e-9, "{integrator}");
    }
}

#[test]
fn a_mean_velocity_is_held_along_two_periods() {
    let job = Job::from_text(
        "mesh.box = { x = [0, 1], y = [0, 1], z = [0, 1], tetrahedra = 48 }
         mesh.periodic = [['left', 'right'], ['back', 'front']]
         fluid = { viscosity = 1, mean_velocity = [1, 0, 2] }
         method = { degree = 2, integrator = 'steady' }
         boundary = { bottom.type = 'wall', top.type = 'wall' }
         exact.velocity = ['6*y*(1 - y)', 0, '12*y*(1 - y)']",
    );
    for results in [job.run(), job.set("method.integrator=bdf time.end=0.5").ranks(2).run()] {
        assert!(results.velocity_error() < 1e-4);
        assert_close(
            &["force_x", "force_y", "force_z"].map(|name| last(&results, "history.csv", name)),
            &[12.0, 0.0, 24.0],
            1e-3,
            "force",
        );
    }
    job.set("fluid.mean_velocity=[1,1,0]").attempt().assert_error(2, &["(1, 0, 0) and (0, 0, 1) only"]);
}

#[test]
fn a_result_starts_a_run_on_another_mesh_but_not_in_another_dimension() {
    let first = channel().run();
    let second =
        channel().set("mesh.box.tetrahedra=100 method.integrator=bdf method.degree=3 time.end=1e-3 time.step=1e-3");
    assert!(second.set_path("initial.from", &first.folder).ranks(2).run().velocity_error() < 1e-7);
    let flat = Job::shipped("channel").run();
    second.set_path("initial.from", &flat.folder).attempt().assert_error(2, &["is 2D, but this mesh is 3D"]);
}

/// A wall layer of prisms under tetrahedra, with cells 400 times as long as they are thick.
const LAYERS: &str = "
    Point(1) = {0, 0, 0, 0.5}; Point(2) = {1, 0, 0, 0.5}; Point(3) = {1, 0, 1, 0.5}; Point(4) = {0, 0, 1, 0.5};
    Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
    Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
    layer[] = Extrude {0, 0.1, 0} { Surface{1}; Layers{{1, 1, 1, 1}, {0.0125, 0.06, 0.25, 1}}; Recombine; };
    Extrude {0, 0.9, 0} { Surface{layer[0]}; }";

#[test]
fn every_gmsh_format_of_a_mesh_with_prisms_gives_the_exact_flow() {
    let job = Job::from_text(
        "fluid.viscosity = 0.1
         method = { degree = 2, integrator = 'steady', pressure_solver = 'multigrid' }
         boundary.untagged = { type = 'velocity', velocity = ['y^2', 0, 'y'] }
         exact.velocity = ['y^2', 0, 'y']",
    );
    let source = job.write("layers.geo", LAYERS);
    for (index, format) in [&["msh2"][..], &["msh2", "-bin"], &["msh4"], &["msh4", "-bin"]].into_iter().enumerate() {
        let mesh = source.with_file_name(format!("{index}.msh"));
        execute(Command::new("gmsh").arg("-3").arg(&source).arg("-o").arg(&mesh).arg("-format").args(format)).success();
        let facts: Value =
            serde_json::from_str(&execute(stagflow(1).args(["mesh", "--json"]).arg(&mesh)).success()).unwrap();
        assert_within_percent(facts["volume"].as_f64().unwrap(), 1.0, 1e-9);
        assert!(facts["tetrahedra"].is_u64() && facts["boundary_faces"].is_u64());
        let results = job.set_path("mesh.file", &mesh).ranks(1 + index % 2).run();
        assert!(
            results.velocity_error() < 1e-7 && largest(&results.column("history.csv", "pressure_iterations")) < 150.0
        );
    }
}

#[test]
fn converge_and_check_count_tetrahedra() {
    let job = Job::shipped("ethier_steinman").set("method.degree=1 time.end=0.01 time.step=0.005");
    let mut command = job.with(&["--tetrahedra", "162,1296", "--json"]).command("converge");
    let rows: Vec<Value> = serde_json::from_str(&execute(&mut command).success()).unwrap();
    assert!(rows[1]["tetrahedra"] == 1296 && (rows[1]["velocity_order"].as_f64().unwrap() - 2.0).abs() < 0.25);
    assert!(execute(&mut job.command("check")).success().contains("384 tetrahedra"));
}

#[test]
fn what_is_only_2d_or_has_the_wrong_length_is_refused_by_name() {
    for (setting, words) in [
        ("method.scheme=published", ["method.scheme", "2D"]),
        ("method.degree=7", ["method.degree", "6"]),
        ("method.degree=0", ["method.degree", "3D"]),
        ("motion={boundary='sides',rotation='t'}", ["motion", "displacement"]),
        ("initial.velocity=[1,0]", ["initial.velocity", "3D"]),
        ("probes=[{name='p',points=[[0,0]]}]", ["points", "3D"]),
        ("probes=[{name='p',points=[[0,0,2]]}]", ["(0, 0, 2)", "outside"]),
        ("scalar.w.diffusivity=1", ["scalar.w", "column"]),
    ] {
        Job::shipped("ethier_steinman").set(setting).ranks(2).attempt().assert_error(2, &words);
    }
    Job::shipped("channel").set("fluid.force=['z',0]").attempt().assert_error(2, &["fluid.force", "2D"]);
}
