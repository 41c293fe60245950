//! Tests on small result folders with known fields.

use super::camera::Camera;
use super::close_up::close_up;
use super::raster::Raster;
use super::scene::{Scene, Sight, Surface};
use super::window::{Window, bounds, distance};
use super::*;
use crate::element::vtk_lattice;
use crate::mesh::Lagrange;
use serde_json::json;
use std::f64::consts::TAU;
use tempfile::{TempDir, tempdir};

/// Writes a snapshot of a grid of `quads` on the unit square, carried into the plane by `shape`.
/// The lower and upper sides are boundaries; the flow is uniform, and the vorticity equals the pressure.
fn result(degree: usize, quads: [usize; 2], shape: impl Fn(Point) -> Point, pressure: fn(Point) -> f64) -> TempDir {
    let (mut points, mut ranks, mut on_boundary) = (Vec::new(), Vec::new(), Vec::new());
    for (i, j) in (0..quads[0]).flat_map(|i| (0..quads[1]).map(move |j| (i, j))) {
        let [a, b, c, d] = [[i, j], [i + 1, j], [i + 1, j + 1], [i, j + 1]]
            .map(|vertex| [0, 1].map(|axis| vertex[axis] as f64 / quads[axis] as f64));
        for (triangle, rank) in [([a, b, c], 0), ([c, d, a], 1)] {
            let centroid = [0, 1].map(|axis| triangle.iter().map(|vertex| vertex[axis] / 3.0).sum::<f64>());
            for (from, to) in (0..3).map(|side| (triangle[side], triangle[(side + 1) % 3])) {
                points.extend(vtk_lattice(2, degree).into_iter().map(|node| {
                    let [_, xi, eta, _] = node.map(|index| index as f64 / degree as f64);
                    shape([0, 1].map(|k| (1.0 - xi - eta) * from[k] + xi * to[k] + eta * centroid[k]))
                }));
                ranks.push(rank);
                on_boundary.push(u8::from(from[1] == to[1] && from[1].fract() == 0.0));
            }
        }
    }

    let folder = tempdir().unwrap();
    fs::create_dir(folder.path().join("snapshots")).unwrap();
    let file = hdf5::File::create(folder.path().join("snapshots/000001.hdf")).unwrap();
    let dataset = |name: &str, components: usize, values: Vec<f64>| {
        let shape = [values.len() / components, components];
        let dataset = file.new_dataset::<f64>().shape(shape).create(&*format!("VTKHDF/{name}")).unwrap();
        dataset.write_raw(&values).unwrap();
    };
    dataset("Points", 3, points.iter().flat_map(|&[x, y]| [x, y, 0.0]).collect());
    dataset("PointData/velocity", 3, [1.0, 0.0, 0.0].repeat(points.len()));
    dataset("PointData/pressure", 1, points.iter().copied().map(pressure).collect());
    dataset("PointData/vorticity", 1, points.iter().copied().map(pressure).collect());
    file.new_dataset_builder().with_data::<_, i32, _>(&ranks).create("VTKHDF/CellData/rank").unwrap();
    file.new_dataset_builder().with_data(&on_boundary).create("VTKHDF/CellData/on_boundary").unwrap();
    file.new_dataset_builder().with_data(&vec![69_u8; ranks.len()]).create("VTKHDF/Types").unwrap();
    let files = [0, 1].map(|k| json!({"name": format!("snapshots/00000{k}.hdf"), "time": k}));
    put(&folder, "solution.hdf.series", &json!({ "files": files }).to_string());
    folder
}

/// A ring around a hole of radius 1.
fn ring(outer_radius: f64, pressure: fn(Point) -> f64) -> TempDir {
    let shape = |[turn, outward]: Point| {
        let radius = 1.0 + (outer_radius - 1.0) * outward;
        [radius * (TAU * turn).cos(), -radius * (TAU * turn).sin()]
    };
    result(6, [8, 2], shape, pressure)
}

fn put(folder: &TempDir, name: &str, content: &str) {
    let path = folder.path().join(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, content).unwrap();
}

fn read(folder: &TempDir) -> (Snapshot, Window) {
    let snapshot = Snapshot::latest(folder.path()).unwrap().remove(0);
    let window = Window::fitting(bounds(snapshot.points.iter().copied()));
    (snapshot, window)
}

/// The centre of every pixel, with the pressure found there, and the size of a pixel.
fn sampled_pressure(folder: &TempDir) -> (Vec<(Point, f64)>, f64) {
    let (snapshot, window) = read(folder);
    let pixel = 1.0 / window.pixels_per_unit;
    let values = Raster::new(&snapshot, window).sample(snapshot.pressure.as_ref().unwrap());
    let samples = values.into_iter().enumerate().map(|(k, [value])| {
        let [x, y] = [k % window.width, k / window.width].map(|index| (index as f64 + 0.5) * pixel);
        ([window.x.low + x, window.y.high - y], value)
    });
    (samples.collect(), pixel)
}

fn names(written: &[PathBuf]) -> Vec<&str> {
    written.iter().map(|path| path.file_name().unwrap().to_str().unwrap()).collect()
}

#[test]
fn polynomials_are_exact_between_nodes() {
    let cubic = |[x, y]: Point| 1.0 + x * x * y - 2.0 * y * y * y + 0.5 * x;
    for degree in [3, 4, 11] {
        let (samples, _) = sampled_pressure(&result(degree, [2, 1], |[x, y]| [8.0 * x, y], cubic));
        assert!(samples.iter().all(|&(point, value)| (value - cubic(point)).abs() < 1e-9), "degree {degree}");
    }
}

#[test]
fn curved_cells_leave_no_cracks_and_spare_the_hole() {
    let (samples, pixel) = sampled_pressure(&ring(2.0, |[x, _]| x));
    for (point, value) in samples {
        let depth = 0.5 - (distance(point, [0.0; 2]) - 1.5).abs();
        if depth > 0.1 * pixel {
            assert!((value - point[0]).abs() < 0.05 * pixel, "{value} at {point:?}");
        } else if depth < -0.1 * pixel {
            assert!(value.is_nan(), "{value} at {point:?}");
        }
    }
}

#[test]
fn only_a_small_body_gets_a_close_up() {
    let (snapshot, whole) = read(&ring(40.0, |_| 0.0));
    let near = close_up(&snapshot, whole).unwrap();
    assert!(near.contains([-1.5, 1.5]) && near.contains([8.0, -1.5]) && !near.contains([-6.0, 0.0]));
    for folder in [ring(3.0, |_| 0.0), result(1, [2, 2], |point| point, |_| 0.0)] {
        let (snapshot, whole) = read(&folder);
        assert!(close_up(&snapshot, whole).is_none());
    }
}

#[test]
fn a_slender_domain_fills_the_picture_in_strips() {
    for (length, strips, stretch) in [(8.0, 1, 1.0), (22.0, 3, 1.0), (60.0, 4, 1.0), (1000.0, 4, 20.0)] {
        let folder = result(1, [8, 1], |[x, y]| [length * x, y], |[x, y]| x + y);
        let (snapshot, window) = read(&folder);
        assert_eq!((window.strips, window.stretch), (strips, [1.0, stretch]));
        let values = Raster::new(&snapshot, window).sample(snapshot.pressure.as_ref().unwrap());
        assert!(values.iter().filter(|[value]| value.is_finite()).count() >= 200_000, "{length}");
        // Each strip's axes are those of its pixels.
        for (strip, [left, top]) in (0..strips).map(|index| window.strip(index)) {
            let [middle] = values[(top + strip.height / 2) * window.width + left + strip.width / 2];
            assert!((middle - strip.x.middle() - 0.5).abs() < 0.02 + 2e-4 * length, "{length}: {middle}");
        }
    }
    let (_, tall) = read(&result(1, [1, 8], |[x, y]| [x, 22.0 * y], |_| 0.0));
    let (lowest, [_, top]) = tall.strip(0);
    assert!(tall.strips > 1 && lowest.y.low.abs() < 1e-12 && top + lowest.height == tall.height);
}

/// The faces of boxes, each given by two corners. Their normals point out of it if the first is the lower.
fn boxes(corners: &[[[f64; 3]; 2]]) -> Surface {
    let mut points = Vec::new();
    for (ends, normal, end) in corners.iter().flat_map(|ends| (0..6).map(move |face| (ends, face / 2, face % 2))) {
        let at = |[a, b]: [usize; 2]| {
            let picks = if end == 1 { [end, a, b] } else { [end, b, a] };
            std::array::from_fn(|axis| ends[picks[(axis + 3 - normal) % 3]][axis])
        };
        points.extend([[0, 0], [1, 0], [1, 1], [0, 0], [1, 1], [0, 1]].map(at));
    }
    Surface::new(Lagrange::new(2, 1), points)
}

#[test]
fn walls_are_cut_away_only_if_they_hide_a_body() {
    let (vessel, body) = ([[0.0; 3], [3.0; 3]], [[2.0; 3], [1.0; 3]]);
    let surface = boxes(&[vessel]);
    let ([front, back], sight) = walls::look_at(&surface);
    assert!(sight == Sight::Whole);
    // The nearest faces are seen, which from the front have the larger z.
    let mean_z = |scene: &Scene| {
        let seen: Vec<f64> = scene.sample(&surface.points).map(|[_, _, z]| z).filter(|z| z.is_finite()).collect();
        seen.iter().sum::<f64>() / seen.len() as f64
    };
    assert!(mean_z(&front) > 2.0 && mean_z(&back) < 1.0);

    let surface = boxes(&[vessel, body]);
    let (scenes, sight) = walls::look_at(&surface);
    assert!(sight == Sight::CutAway);
    assert!((12..24).all(|face| scenes.iter().flat_map(Scene::faces).any(|seen| seen == face)));
}

#[test]
fn a_slanting_pipe_is_laid_across_the_picture() {
    let ring = |k: usize| [[0.1, -0.1, 0.0], [-0.1, 0.1, 0.0], [0.1, 0.1, -0.2], [-0.1, -0.1, 0.2]][k % 4];
    let points: Vec<[f64; 3]> = (0..80).map(|k| ring(k).map(|offset| offset + (k / 4) as f64)).collect();
    let [along, up, towards] = Camera::facing(&points).see([1.0; 3]);
    assert!((along.abs() - 3f64.sqrt()).abs() < 1e-9 && up.hypot(towards) < 1e-9);
}

#[test]
fn vorticity_is_blue_below_zero_and_red_above_with_the_hole_blank() {
    let folder = ring(2.0, |[_, y]| y);
    let written = plot(folder.path()).unwrap();
    assert_eq!(names(&written), ["speed.png", "pressure.png", "vorticity.png", "partition.png", "report.html"]);

    let png = std::io::Cursor::new(fs::read(&written[2]).unwrap());
    let mut reader = png::Decoder::new(png).read_info().unwrap();
    let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
    let width = reader.next_frame(&mut bytes).unwrap().width as usize;
    let [above, hole, below] = [160, 510, 860].map(|row| &bytes[3 * (row * width + width / 2)..][..3]);
    assert!(above[0] > 150 && above[2] < 80, "{above:?}");
    assert_eq!(hole, [255; 3]);
    assert!(below[0] < 80 && below[2] > 150, "{below:?}");
}

#[test]
fn a_diverged_run_is_still_drawn() {
    let folder = result(2, [2, 1], |[x, y]| [8.0 * x, y], |[x, _]| if x < 4.0 { f64::NAN } else { 1e40f64.powf(x) });
    put(&folder, "history.csv", "step,t,kinetic_energy,change\n1,1,1,0\n2,2,1e299,1e308\n3,3,NaN,inf\n");
    assert_eq!(plot(folder.path()).unwrap().len(), 6);
}

#[test]
fn a_job_that_has_just_started_shows_what_it_has() {
    let folder = tempdir().unwrap();
    put(&folder, "history.csv", "step,t,dt,kinetic_energy\n1,0.1,0.1,2\n2,0.2,0.");
    put(&folder, "summary.json", "{\"status\": \"fini");
    put(&folder, "forces/empty.csv", "t,fx,fy,cd,cl\n");
    put(&folder, "forces/steady.csv", "t,cd,cl\n0,5.58,0\n");
    put(&folder, "probes/wake.csv", "t,x,y,u,v,p\n1,0,0,,,\n1,1,0,1,2,3\n2,0,0,1,1,1\n2,1,");
    put(&folder, "lines/solid.csv", "x,y,u,v,p\n0,0,,,\n1,1,,,\n");
    put(&folder, "surfaces/wall.csv", "x,y,nx,ny,p,shear\n0,0,0,1,2,3\n1,0,0,1,2,3\n");
    let expected = ["forces_steady.png", "probes_wake.png", "surfaces_wall.png", "history.png", "report.html"];
    assert_eq!(names(&plot(folder.path()).unwrap()), expected);
}

#[test]
fn the_report_escapes_the_users_text() {
    let (name, escaped) = ("<b>é & \"l'aile\"", "&lt;b&gt;é &amp; &quot;l&#39;aile&quot;");
    let folder = tempdir().unwrap();
    let summary = json!({
        "status": name, "version": name, "message": name, "warnings": [name], "seconds": { name: 1.0 },
        "forces": { name: { "cd": { "mean": 1.234_567_89 }, "window": name } },
        "case": { "title": name, "time": { "end": 8.0, "step": null } },
    });
    put(&folder, "summary.json", &summary.to_string());
    put(&folder, &format!("forces/{name}.csv"), "t,cd\n0,1\n1,2\n");
    let written = plot(folder.path()).unwrap();
    assert_eq!(names(&written)[0], format!("forces_{name}.png"));
    let html = fs::read_to_string(&written[1]).unwrap();
    assert!(!html.contains("<b>"));
    assert!(html.contains(&format!("alt=\"Force coefficients: {escaped}\" src=\"data:image/png;base64,iVBOR")));
    assert!(html.contains("<td>1.23457</td>") && html.contains("[time]\nend = 8.0\n"));
}

#[test]
fn faults_name_the_file_and_the_cause() {
    let folder = tempdir().unwrap();
    let fault = || plot(folder.path()).unwrap_err();
    assert!(matches!(fault(), Error::Input(text) if text.contains("is not a result folder")));
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);

    put(&folder, "solution.hdf.series", r#"{"files": [{"name": "broken.hdf", "time": 0}]}"#);
    put(&folder, "broken.hdf", "not HDF5");
    assert!(matches!(fault(), Error::Input(text) if text.contains("broken.hdf")));

    put(&folder, "solution.hdf.series", r#"{"files": []}"#);
    put(&folder, "plots", "a file in the way");
    assert!(matches!(fault(), Error::Run(text) if text.contains("cannot write")));
}
