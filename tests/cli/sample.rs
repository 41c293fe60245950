//! `stagflow sample`: a stored result at given points.

use crate::job::{Exit, Job, execute, in_project, stagflow};
use crate::results::Results;
use std::fs;
use std::path::Path;
use std::process::Command;

fn call(folder: &Path, ranks: usize, points: &str, flags: &[&str]) -> Exit {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, points).unwrap();
    execute(stagflow(ranks).arg("sample").args([folder, file.path()]).args(flags))
}

/// The header, and the rows. Empty cells are NaN.
fn parse(table: &str) -> (&str, Vec<Vec<f64>>) {
    let (header, rows) = table.split_once('\n').unwrap();
    (header, rows.lines().map(|row| row.split(',').map(|cell| cell.parse().unwrap_or(f64::NAN)).collect()).collect())
}

fn csv(points: &[Vec<f64>]) -> String {
    points.iter().map(|point| format!("{point:?}\n").replace(['[', ']'], "")).collect()
}

/// Seeded points between the nodes of the snapshot's cells, and on the nodes, where cells meet. Those on the chords of a
/// curved wall are a little outside.
fn points_of(results: &Results, dimension: usize) -> Vec<Vec<f64>> {
    let (nodes, mut random) = (results.dataset("Points"), fastrand::Rng::with_seed(3));
    let mut points: Vec<Vec<f64>> = nodes.chunks(3).map(|node| node[..dimension].to_vec()).collect();
    let per_cell = points.len() / results.dataset("Types").len();
    for cell in points.clone().chunks(per_cell) {
        let ([a, b], share) = ([(); 2].map(|()| &cell[random.usize(..per_cell)]), random.f64());
        points.push(a.iter().zip(b).map(|(a, b)| a + share * (b - a)).collect());
    }
    let between = points.split_off(nodes.len() / 3);
    [random.choose_multiple(points, 400), random.choose_multiple(between, 400)].concat()
}

/// A probe evaluates the solver's own coefficients on its own cells, and shares no code with the snapshot's.
fn assert_like_a_probe(job: &Job, dimension: usize) {
    let first = job.run();
    let points = points_of(&first, dimension);
    let printed = call(&first.folder, 1, &csv(&points), &[]).success();
    let (_, rows) = parse(&printed);
    assert!(rows[..400].iter().flatten().all(|value| value.is_finite()), "a node is called outside");
    let inside = points.iter().zip(&rows).filter(|(_, row)| row[1 + dimension].is_finite());
    let inside: Vec<Vec<f64>> = inside.map(|(point, _)| point.clone()).collect();
    let results = job.with(&["--set", &format!("probes=[{{name='all', points={inside:?}}}]")]).ranks(2).run();
    let probed = fs::read_to_string(results.folder.join("probes/all.csv")).unwrap();
    let sampled = call(&results.folder, 2, &csv(&inside), &[]).success();
    let ((header, expected), (own_header, found)) = (parse(&probed), parse(&sampled));
    assert_eq!((own_header, found.len()), (header, inside.len()));
    let expected = &expected[expected.len() - inside.len()..];
    for (column, name) in header.split(',').enumerate() {
        let peers = if "uvw".contains(name) { 1 + dimension..1 + 2 * dimension } else { column..column + 1 };
        let size = expected.iter().flat_map(|row| &row[peers.clone()]).fold(0.0, |most, value| value.abs().max(most));
        for (found, expected) in found.iter().zip(expected) {
            assert!((found[column] - expected[column]).abs() <= 1e-9 * size, "{name}: {found:?} for {expected:?}");
        }
    }
}

#[test]
fn samples_equal_probes_on_curved_thin_and_moving_triangles() {
    let scalars = "scalar.b={diffusivity=1,initial='x'} scalar.a={diffusivity=1,initial='293+y'}";
    assert_like_a_probe(&Job::shipped("annulus").set("fluid.density=1000"), 2);
    assert_like_a_probe(&Job::shipped("wing").set("time.end=1e-3 time.step=5e-4 method.degree=2"), 2);
    assert_like_a_probe(&Job::shipped("taylor_green_moving").set(scalars).set("time.end=0.05"), 2);
}

#[test]
fn samples_equal_probes_on_curved_wall_layers_in_3d() {
    let (pipe, layers) = (Job::shipped("pipe").set("method.degree=1"), in_project("cases/meshes/pipe_layers.geo"));
    for order in [2, 4] {
        let script = format!("first = 0.001; facets = 12;\nInclude {layers:?};\nMesh.ElementOrder = {order};\n");
        let meshed = pipe.set_path("mesh.file", &pipe.write("layers.geo", script)).run();
        assert_like_a_probe(&pipe.set_path("mesh.file", &meshed.folder.join("checkpoints/mesh.msh")), 3);
    }
}

#[test]
fn samples_equal_probes_in_and_on_a_solid() {
    assert_like_a_probe(&Job::shipped("devices/slab"), 2);
}

#[test]
fn any_snapshot_gives_the_exact_flow_with_its_vorticity_and_averages() {
    let job = Job::from_text(
        "mesh.rectangle = { x = [0, 1], y = [0, 1], triangles = 8 }
        fluid = { viscosity = 1, force = ['y*(1 - y) + 2*t', 0] }
        time = { end = 1, step = 0.05 }
        method.time_degree = 1
        output.every = 0.5
        averages = {}
        boundary.all = { where = 1, type = 'velocity', velocity = ['t*y*(1 - y)', 0] }",
    );
    let results = job.run();
    let column = |flags: &[&str], name: &str| {
        let printed = call(&results.folder, 1, "x,y\n0.3,0.2\n", flags).success();
        let (header, rows) = parse(&printed);
        rows[0][header.split(',').position(|own| own == name).unwrap()]
    };
    for (flags, name, exact) in [
        (&["--time", "0.5"][..], "u", 0.08),
        (&[], "t", 1.0),
        (&["--all"], "vorticity", -0.6),
        (&["--all"], "velocity_mean_x", 0.08),
    ] {
        assert!((column(flags, name) - exact).abs() < 1e-7, "{name} = {}", column(flags, name));
    }
    call(&results.folder, 2, "0.3,0.2", &["--time", "0.6"]).assert_error(2, &["t = 0.6", "nearest is at 0.5"]);
    call(&results.folder, 1, "0.3,0.2", &["--time", "nan"]).assert_error(2, &["no snapshot"]);
    call(&results.folder, 1, "0.3,0.2\n0.3,high", &[]).assert_error(2, &[":2: `high`"]);
    call(&results.folder.join("snapshots"), 1, "0.3,0.2", &[]).assert_error(2, &["has no snapshot"]);
    let (mut piped, table) = (Command::new("sh"), results.folder.join("sampled.csv"));
    piped.args(["-c", r#"echo 0.3,0.2 | "$0" sample "$1" /dev/stdin --output "$2""#, env!("CARGO_BIN_EXE_stagflow")]);
    execute(piped.args([&results.folder, &table])).success();
    assert!((parse(&fs::read_to_string(table).unwrap()).1[0][3] - 0.16).abs() < 1e-7);
    let outside = call(&results.folder, 1, "0.3,0.2\n7,7", &[]);
    assert!(outside.stderr.contains("1 of 2 points are outside"), "{}", outside.stderr);
    assert!(outside.success().ends_with("1,7,7,,,\n"));
}

#[test]
fn a_snapshot_of_the_first_release_is_sampled() {
    let printed = call(&in_project("tests/fixtures/snapshot_1"), 1, "0.5,0.5", &[]).success();
    let (header, rows) = parse(&printed);
    assert!(header == "t,x,y,u,v,p" && rows[0].iter().all(|value| value.is_finite()), "{printed}");
}
