//! What is written of the boundary: its file for ParaView, its tables and its pictures; and the names in them.

use crate::job::{Job, execute, in_project, stagflow};
use crate::results::{Results, assert_close, assert_within_percent};
use std::collections::BTreeSet;
use std::fs;

/// Poiseuille flow between a cold floor and a warm roof, which degree 2 holds exactly.
const DUCT: &str = r#"scalar.T = { diffusivity = 0.5, initial = "301 + 2*y" }
    mesh.box = { x = [0, 2], y = [0, 1], z = [0, 0.5], tetrahedra = 48 }
    fluid = { viscosity = 0.1, density = 3 }
    method = { degree = 2, integrator = "steady" }
    initial.velocity = ["4*y*(1 - y)", 0, 0]
    [boundary]
    left = { type = "velocity", velocity = ["4*y*(1 - y)", 0, 0], scalar.T = { value = "301 + 2*y" } }
    right.type = "outflow"
    bottom = { type = "wall", scalar.T = { value = 301 } }
    top = { type = "wall", scalar.T = { flux = 1 } }
    "côtés 100%/2" = { type = "slip", where = "abs(z - 0.25) > 0.249" }
"#;
const FLOOR: &str = "surfaces=[{name='floor',boundaries=['bottom']}]";

fn marching() -> Job {
    Job::from_text(DUCT).set("method.degree=1 method.integrator=bdf time.end=0.04 time.step=0.01 output.every=0.02")
}

fn times(results: &Results) -> Vec<f64> {
    let series = results.series("boundary");
    assert!(series.iter().all(|(path, _)| path.is_file()));
    assert_eq!(fs::read_dir(results.folder.join("boundary")).unwrap().count(), series.len());
    series.into_iter().map(|(_, time)| time).collect()
}

#[test]
fn the_boundary_has_poiseuilles_stresses_and_fluxes_on_any_rank_count() {
    let [one, three] = [1, 3].map(|ranks| Job::from_text(DUCT).ranks(ranks).run());
    for name in ["Points", "CellData/boundary"] {
        assert_close(&one.on_boundary(name), &three.on_boundary(name), 1e-13, name);
    }
    let number = |name: &str| three.on_boundary(&format!("FieldData/boundary.{name}"))[0];
    assert_eq!(["left", "right", "bottom", "top", "côtés 100%25%2F2"].map(number), [0.0, 1.0, 2.0, 3.0, 4.0]);

    let [boundaries, walls] = ["boundary", "wall"].map(|name| three.on_boundary(&format!("CellData/{name}")));
    let [velocity, pressure, shear, scalar, flux] =
        ["velocity", "pressure", "shear", "T", "T_flux"].map(|name| three.on_boundary(&format!("PointData/{name}")));
    for (node, &[x, y, z]) in three.on_boundary("Points").as_chunks().0.iter().enumerate() {
        // The distance from the boundary, the shear along x and y, the flux, and whether it is a wall.
        let stress = 1.2 * (1.0 - 2.0 * y);
        let expected = match boundaries[node / 6] as usize {
            0 => [x, 0.0, stress, 0.0, 0.0],
            1 => [x - 2.0, 0.0, -stress, 0.0, 0.0],
            2 => [y, 1.2, 0.0, -1.0, 1.0],
            3 => [y - 1.0, 1.2, 0.0, 1.0, 1.0],
            _ => [z * (z - 0.5), 0.0, 0.0, 0.0, 0.0],
        };
        assert_close(
            &[0.0, shear[3 * node], shear[3 * node + 1], flux[node], walls[node / 6]],
            &expected,
            1e-6,
            "wall",
        );
        let exact = [4.0 * y * (1.0 - y), 2.4 * (2.0 - x), 301.0 + 2.0 * y];
        assert_close(&[velocity[3 * node], pressure[node], scalar[node]], &exact, 1e-6, "fields");
    }
}

#[test]
fn the_boundary_moves_with_the_mesh_and_is_wound_back_and_cleared_with_the_snapshots() {
    let job = marching().set("motion.displacement=[0,0,'t*z']").ranks(2);
    // The stop adds a snapshot, which the restart drops.
    job.stop_at(3);
    assert_close(&times(&job.results()), &[0.0, 0.02, 0.03], 1e-12, "stopped");
    let results = job.ranks(1).resume();
    assert_close(&times(&results), &[0.0, 0.02, 0.04], 1e-12, "resumed");
    let depth = results.on_boundary("Points").chunks(3).map(|node| node[2]).fold(0.0, f64::max);
    assert_within_percent(depth, 0.5 * 1.04, 1e-9);

    execute(
        stagflow(1).args(["run", "--overwrite", "--output"]).arg(job.output()).arg(in_project("cases/channel.toml")),
    )
    .success();
    assert!(!results.folder.join("boundary.hdf.series").exists());
    assert_eq!(fs::read_dir(results.folder.join("boundary")).unwrap().count(), 0);
}

#[test]
fn a_folder_without_a_boundary_is_drawn_and_goes_on_with_one() {
    let job = marching();
    let forget = || {
        fs::remove_dir_all(job.output().join("boundary")).unwrap();
        fs::remove_file(job.output().join("boundary.hdf.series")).unwrap();
    };
    job.stop_at(3);
    forget();
    let written = execute(stagflow(1).arg("plot").arg(job.output())).success();
    assert!(written.contains("speed_x.png") && !written.contains("walls."), "{written}");
    assert_close(&times(&job.resume()), &[0.04], 1e-12, "resumed");
    // A finished run gains the boundary of its last state.
    let shear = job.results().on_boundary("PointData/shear");
    forget();
    assert_close(&job.resume().on_boundary("PointData/shear"), &shear, 1e-9, "finished");
    assert_close(&job.results().snapshot_times(), &[0.0, 0.02, 0.04], 1e-12, "snapshots");

    let written = execute(stagflow(1).arg("plot").arg(job.output())).success();
    for picture in ["shear", "shear.back", "pressure", "T", "T_flux"] {
        assert!(written.contains(&format!("walls.{picture}.png")), "{written}");
    }
}

#[test]
fn a_periodic_box_has_no_boundary() {
    let job = Job::shipped("abc_flow").set("method.degree=1 time.end=1e-3");
    assert!(!job.attempt().success().contains("boundary.hdf.series"));
    assert!(!job.output().join("boundary.hdf.series").exists());
}

/// Each has more sides than the first rank takes at once.
#[test]
fn a_long_surface_has_the_same_rows_and_corners_on_any_rank_count() {
    let everywhere = "boundary.all = { where = '1', type = 'velocity', velocity = [SPEED] }
        surfaces = [{ name = 'all', boundaries = ['all'] }]
        initial.velocity = [SPEED]
        fluid.viscosity = 1
        method.degree = 1
        time = { end = 1e-3, step = 1e-3 }\n";
    for (mesh, speed) in [
        ("mesh.rectangle = { x = [0, 40], y = [0, 0.2], triangles = 1600 }", "'y^2', 'sin(x)'"),
        ("mesh.box = { x = [0, 4], y = [0, 3], z = [0, 1], tetrahedra = 2000 }", "'y^2', 'sin(z)', 'x^3/9'"),
    ] {
        let job = Job::from_text(&(everywhere.replace("SPEED", speed) + mesh));
        let [one, five] = [1, 5].map(|ranks| job.ranks(ranks).run());
        let column = |results: &Results, name| results.column("surfaces/all.csv", name);
        for (name, tolerance) in [("x", 1e-12), ("y", 1e-12), ("nx", 1e-12), ("p", 1e-3)] {
            assert_close(&column(&one, name), &column(&five, name), tolerance, name);
        }
        let [x, y] = ["x", "y"].map(|name| column(&five, name));
        if mesh.contains("box") {
            assert!(x.len() > 6 * 600);
            assert_within_percent(column(&five, "area").iter().sum(), 38.0, 1e-9);
        } else {
            assert!(x.len() > 3 * 600);
            assert!((1..x.len()).all(|row| (x[row] - x[row - 1]).hypot(y[row] - y[row - 1]) < 0.15), "the walk jumps");
        }
        // Both leave out the cells at the corners.
        assert_within_percent(five.number("error_estimate.gradient"), one.number("error_estimate.gradient"), 0.01);
        let worst = |results: &Results| -> Vec<f64> {
            serde_json::from_value(results.summary()["error_estimate"]["worst_at"].clone()).unwrap()
        };
        assert_close(&worst(&five), &worst(&one), 1e-12, "worst");
    }
}

#[test]
fn a_surface_or_a_boundary_that_cannot_be_written_ends_all_ranks() {
    for name in ["surfaces", "boundary"] {
        let job = marching().set(FLOOR).ranks(3);
        fs::create_dir(job.output()).unwrap();
        fs::write(job.output().join(name), "in the way").unwrap();
        job.attempt().assert_error(1, &["cannot write", name]);
    }
}

#[test]
fn a_scalar_cannot_repeat_any_name_in_the_results() {
    let monitors = format!(
        "{FLOOR} probes=[{{name='a',points=[[1,0.5,0.2]]}}] lines=[{{name='a',from=[0,0,0],to=[1,1,0.5]}}] \
         fluxes=[{{name='a',boundaries=['top']}}] averages.from=0"
    );
    let results = marching().set(&monitors).run();
    // Of the files in which a scalar stands under its bare name.
    let mut names = BTreeSet::new();
    for file in ["surfaces/floor.csv", "probes/a.csv", "lines/a.csv"] {
        let text = fs::read_to_string(results.folder.join(file)).unwrap();
        names.extend(text.lines().next().unwrap().split(',').map(String::from));
    }
    names.extend(
        ["solution", "boundary"].iter().flat_map(|kind| results.group(kind, "PointData").member_names().unwrap()),
    );
    assert!(names.remove("T") && names.contains("area") && names.contains("shear"));
    for name in names {
        let job = Job::from_text(&DUCT.replacen('\n', &format!("\nscalar.{name}.diffusivity = 0\n"), 1));
        execute(&mut job.set(&monitors).command("check")).assert_error(2, &["case.toml:2", "clashes"]);
    }
}

#[test]
fn a_name_is_free_where_its_column_is_not_written() {
    let named = |name: &str| Job::from_text(&DUCT.replace("scalar.T", &format!("scalar.{name}")));
    for name in ["area", "boundary"] {
        let results = named(name).run();
        assert!(results.on_boundary(&format!("PointData/{name}")).iter().all(|value| (300.9..303.1).contains(value)));
    }
    let plane =
        Job::shipped("channel").set(&format!("{FLOOR} scalar.area.diffusivity=1 boundary.left.scalar.area.value=7"));
    assert!(plane.run().column("surfaces/floor.csv", "area").iter().all(|value| (value - 7.0).abs() < 1e-8));
}
