//! Curved walls, judged by the exact shapes that they stand for.

use super::tests::{assert_conforming_within, pair_groups};
use super::*;
use crate::element::lattice_points;
use std::f64::consts::{PI, TAU};

/// A cylinder of radius 1 inside one of radius 3, under layers whose first is a thousandth as thick as it is long.
const RING: &str = "Point(1) = {0, 0, 0}; radii[] = {1, 1.2, 3};
    For k In {0 : 11}
      Point(10 + k) = {radii[k/4]*Cos(k*Pi/2), radii[k/4]*Sin(k*Pi/2), 0, 1};
    EndFor
    For k In {0 : 11}
      Circle(10 + k) = {10 + k, 1, 10 + k - k % 4 + (k + 1) % 4};
    EndFor
    Line(1) = {10, 14}; Line(2) = {12, 16};
    Curve Loop(1) = {1, 14, 15, -2, -11, -10}; Curve Loop(2) = {2, 16, 17, -1, -13, -12};
    Curve Loop(3) = {18:21}; Curve Loop(4) = {14:17};
    Plane Surface(1) = {1}; Plane Surface(2) = {2}; Plane Surface(3) = {3, 4};
    Transfinite Curve{10:21} = 5; Transfinite Curve{1, 2} = 7 Using Progression 3;
    Transfinite Surface{1} = {10, 14, 16, 12}; Transfinite Surface{2} = {12, 16, 14, 10}; Recombine Surface{1, 2};\n";
/// That, drawn out into hexahedra and prisms. The first two groups are its ends.
const DRAWN_OUT: &str = "Extrude {0, 0, 0.8} { Surface{1:3}; Layers{2}; Recombine; }
    Physical Surface(1) = {1:3}; top[] = Surface In BoundingBox{-4, -4, 0.7, 4, 4, 1}; Physical Surface(2) = top[];
    Physical Volume(3) = Volume{:};\n";
const SHELL: &str = "SetFactory(\"OpenCASCADE\"); Sphere(1) = {0, 0, 0, 3}; Sphere(2) = {0, 0, 0, 1};
    BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; } Mesh.MeshSizeFromCurvature = 18;\n";

pub(super) fn read_text(name: &str, text: impl AsRef<[u8]>, smooth: Option<f64>) -> Result<Mesh> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), text).unwrap();
    Mesh::read(&folder.path().join(name), Shaping { smooth, ..Shaping::default() }, &mut Reading::new(&mut drop))
}

fn finished(mut mesh: Mesh, smooth: Option<f64>) -> Mesh {
    let mended = mesh.shape(Shaping { smooth, ..Shaping::default() }, 2).unwrap();
    mesh.notices.extend(mended);
    assert!(mesh.cells.iter().all(|cell| cell.quality() > 0.0), "{:?}", mesh.notices);
    assert_conforming_within(&mesh, 1e-8);
    mesh
}

fn shaped(script: &str, smooth: Option<f64>) -> Mesh {
    finished(read_text("a.geo", script, smooth).unwrap(), smooth)
}

/// The largest of `gap` over the boundary.
fn largest(mesh: &Mesh, gap: impl Fn(Point) -> f64) -> f64 {
    let points = mesh.boundary.iter().flat_map(|&SideOf { cell, side }| {
        lattice_points(mesh.dimension - 1, 5).map(move |along| mesh.cells[cell].side_point(side, along))
    });
    points.map(gap).fold(0.0, f64::max)
}

/// From the walls of the ring or the shell, as a share of their radius.
fn off_the_walls(radius: f64) -> f64 {
    (radius - 1.0).abs().min((radius / 3.0 - 1.0).abs())
}

/// Gmsh's own elements fill a box that is slanted and tapered, so every node must be where its corners put it.
#[test]
fn every_node_of_every_solid_is_in_its_place() {
    for (order, incomplete) in (2..=5).flat_map(|order| [(order, 0), (order, 1)]) {
        let script = format!(
            "SetFactory(\"OpenCASCADE\"); Box(1) = {{0, 0, 0, 1, 1, 1}}; Transfinite Curve{{:}} = 2;
            Transfinite Surface{{5, 6}}; Recombine Surface{{6}};
            Extrude {{0.1, 0.2, -1}} {{ Surface{{5}}; Layers{{1}}; Recombine; }}
            Extrude {{0.1, 0.2, 1}} {{ Surface{{6}}; Layers{{1}}; Recombine; }}
            Mesh.ElementOrder = {order}; Mesh.SecondOrderIncomplete = {incomplete};\n"
        );
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("a.geo"), script).unwrap();
        let made = meshing::mesh_script(&folder.path().join("a.geo"), 1, false, &mut drop).unwrap();
        let mut raw = formats::parse("a.geo", made).unwrap();
        assert_eq!(
            raw.shapes.iter().map(|shape| shape.figure as u8).collect::<std::collections::HashSet<_>>().len(),
            4
        );
        // Any element of second order can follow this map.
        let bend = |[x, y, z]: Point| [x + 0.1 * y * y, y + 0.1 * z * z, z];
        let unbend = |[x, y, z]: Point| [x - 0.1 * (y - 0.1 * z * z).powi(2), y - 0.1 * z * z, z];
        raw.nodes.iter_mut().for_each(|node| *node = bend(*node));
        let mesh = assemble::assemble(raw).unwrap();
        for cell in &mesh.cells {
            let straight = Simplex::straight(cell.vertices.iter().copied().map(unbend));
            let gap = lattice_points(3, 7).map(|at| distance(cell.map(at), bend(straight.map(at)))).fold(0.0, f64::max);
            assert!(gap < 1e-9, "order {order}, incomplete {incomplete}: {gap}");
        }
        assert!((mesh.description().volume - 3.0).abs() < 1e-9);
    }
}

#[test]
fn thin_layers_are_bent_and_the_wall_keeps_its_shape() {
    for (more, smooth, gap) in
        [("", None, 1e-4), ("Mesh.ElementOrder = 4;\n", None, 1e-7), ("", Some(40.0), 1e-6), (DRAWN_OUT, None, 1e-4)]
    {
        let mesh = shaped(&format!("{RING}{more}"), smooth);
        let ends = |z: f64| if mesh.dimension == 3 { z.abs().min((z - 0.8).abs()) } else { 1.0 };
        let found = largest(&mesh, |[x, y, z]| off_the_walls(x.hypot(y)).min(ends(z)));
        assert!(found < gap, "{more} {smooth:?}: {found}");
        let notices = mesh.notices.join("\n");
        assert!(notices.contains("were bent") && !notices.contains("less curved"), "{notices}");
        assert!(mesh.cells.iter().all(|cell| cell.quality() > 0.2));
    }
}

#[test]
fn periodic_sides_stay_matched() {
    for smooth in [None, Some(40.0)] {
        let mut mesh = read_text("a.geo", format!("{RING}{DRAWN_OUT}"), smooth).unwrap();
        pair_groups(&mut mesh, 0, 1).unwrap();
        let volume = finished(mesh, smooth).description().volume;
        assert!((volume / (0.8 * 8.0 * PI) - 1.0).abs() < 1e-4, "{volume}");
    }
}

#[test]
fn a_valid_mesh_is_left_as_it_is() {
    let given = read_text("a.geo", RING.replace("7 Using Progression 3", "2"), None).unwrap();
    assert_eq!(finished(given.clone(), None).cells, given.cells);
}

#[test]
fn a_sphere_is_recovered_from_its_facets() {
    let faceted = shaped(&format!("{SHELL}Mesh.ElementOrder = 1;\n"), None);
    let [before, after] =
        [&faceted, &shaped(SHELL, Some(40.0))].map(|mesh| largest(mesh, |at| off_the_walls(norm(at))));
    assert!(after < 0.06 * before, "{before} to {after}");
    let sides: Vec<usize> = (0..faceted.boundary.len()).collect();
    let gap = faceted.largest_gap(&faceted.bends(40.0), sides.into_iter());
    let exact = largest(&faceted, |at| (norm(at) - 1.0).abs().min((norm(at) - 3.0).abs()));
    assert!((gap / exact - 1.0).abs() < 0.2, "{gap} for {exact}");
}

#[test]
fn rims_and_caps_stay_and_a_cone_keeps_its_tip() {
    let size = format!("Mesh.MeshSizeMax = {};\n", TAU / 16.0);
    let pipe =
        shaped(&format!("SetFactory(\"OpenCASCADE\"); Cylinder(1) = {{0, 0, 0, 0, 0, 1, 1}}; {size}"), Some(40.0));
    let gap = largest(&pipe, |[x, y, z]| (x.hypot(y) - 1.0).abs().min(z.abs()).min((z - 1.0).abs()));
    assert!(gap < 1e-3 && (pipe.description().volume / PI - 1.0).abs() < 3e-4, "{gap}");
    let cone =
        shaped(&format!("SetFactory(\"OpenCASCADE\"); Cone(1) = {{0, 0, 0, 0, 0, 1, 1, 0}}; {size}"), Some(40.0));
    assert!((cone.description().volume / (PI / 3.0) - 1.0).abs() < 0.01);
}

/// Its vertices lie on a barrel too.
#[test]
fn a_pipe_that_is_one_cell_long_stays_straight() {
    for (length, width) in [(1.0, 1.0), (0.3, 0.7), (8.0, 0.7)] {
        let script = format!(
            "SetFactory(\"OpenCASCADE\"); Disk(1) = {{0, 0, 0, 1, {width}}}; Transfinite Curve{{1}} = 21;
            Extrude {{0, 0, {length}}} {{ Surface{{1}}; Layers{{1}}; Recombine; }}\n"
        );
        let ends = |z: f64| z.abs().min((z - length).abs());
        let mesh = read_text("a.geo", script, Some(40.0)).unwrap();
        let [before, after] = [&mesh, &finished(mesh.clone(), Some(40.0))]
            .map(|mesh| largest(mesh, |[x, y, z]| (x.hypot(y / width) - 1.0).abs().min(ends(z))));
        // The fit is exact only on a circle.
        assert!(after < before * if width == 1.0 { 0.02 } else { 0.25 }, "{length} {width}: {before} to {after}");
    }
}

#[test]
fn true_polygons_are_neither_smoothed_nor_reported() {
    // Twelve sides of three edges each, which turn by 30 degrees.
    let polygon = "For k In {0 : 11}
          Point(k + 1) = {Cos(k*Pi/6), Sin(k*Pi/6), 0, 0.2};
        EndFor
        For k In {0 : 11}
          Line(k + 1) = {k + 1, (k + 1) % 12 + 1};
        EndFor
        Curve Loop(1) = {1:12}; Plane Surface(1) = {1};\n";
    let (flat, solid) =
        ("Physical Curve(1) = {1:12}; Physical Surface(1) = 1;\n", "Extrude {0, 0, 0.5} { Surface{1}; }\n");
    let meshes = [flat, solid].map(|more| read_text("a.geo", format!("{polygon}{more}"), Some(40.0)).unwrap());
    let cubes = [6, 200].map(|tetrahedra| Mesh::cuboid(&Cuboid { extents: [[0.0, 1.0]; 3], tetrahedra }).unwrap());
    for mesh in meshes.into_iter().chain(cubes) {
        assert!(!mesh.description().notices.concat().contains("smooth"));
        assert_eq!(finished(mesh.clone(), Some(40.0)).cells, mesh.cells);
    }
}

/// A patch of a ball of radius 1, under a sliver that has the lower diagonal, and a cell on each of its other faces.
#[test]
fn a_sliver_on_a_convex_wall_is_peeled_off() {
    let corners = [[-0.3, 0.0, 1.0], [0.3, 0.0, 1.0], [0.0, -0.2, 1.0], [0.0, 0.2, 1.0]].map(point::unit);
    let mut raw = raw::RawMesh::default();
    let cells = [[0, 1, 2, 3], [0, 2, 3, 4], [1, 2, 3, 4]];
    raw.nodes = [&corners[..], &[[0.0, 0.0, 1.5]]].concat();
    let mut middles = std::collections::HashMap::new();
    for cell in cells {
        let along = shape::Figure::Tetrahedron.edge_ends().iter().map(|ends| {
            let [a, b] = [cell[ends[0]].min(cell[ends[1]]), cell[ends[0]].max(cell[ends[1]])];
            *middles.entry([a, b]).or_insert_with(|| {
                let middle = mix(raw.nodes[a as usize], raw.nodes[b as usize], 0.5);
                raw.nodes.push(if a < 2 && b < 4 { point::unit(middle) } else { middle });
                raw.nodes.len() as u32 - 1
            })
        });
        let nodes: Vec<u32> = cell.into_iter().chain(along).collect();
        raw.add_cell(shape::Shape { order: 2, ..shape::Shape::straight(shape::Figure::Tetrahedron) }, &nodes);
    }
    let mesh = finished(assemble::assemble(raw).unwrap(), None);
    let on_ball = |index: &usize| mesh.ends(mesh.boundary[*index]).iter().all(|&node| node < 4);
    let gaps: Vec<f64> =
        (0..mesh.boundary.len()).filter(on_ball).map(|index| norm(mesh.midpoint(index)) - 1.0).collect();
    assert!(mesh.cells.len() == 2 && gaps.len() == 2 && gaps.iter().all(|gap| gap.abs() < 1e-3), "{gaps:?}");
}

/// Each layer is cut along the same diagonal, or its twist would turn its tetrahedra inside out.
#[test]
fn thin_twisted_hexahedra_are_split() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..10 {
        // The corners are all but level along the direction that ranks them.
        let up = point::unit([0.841_470_984_807_896_5, 0.540_302_305_868_139_8, 0.381_966_011_250_105_1]);
        let first = point::unit(cross(up, [0.0, 0.0, 1.0]));
        let axes = [first, up, cross(first, up)];
        let mut raw = raw::RawMesh::default();
        for layer in (0..=12).map(|layer| 1e-3 * f64::from(layer)) {
            for [x, y, z] in [[0.0, 0.0, 0.0], [1.0, 0.0, 0.05], [1.0, 1.0, 0.0], [0.0, 1.0, 0.05]] {
                let local = [x, y + 1e-4 * random.f64(), z + layer];
                raw.nodes.push(std::array::from_fn(|row| dot(local, axes.map(|axis| axis[row]))));
            }
        }
        for layer in 0..12 {
            raw.add_cell(shape::Shape::straight(shape::Figure::Hexahedron), &Vec::from_iter(4 * layer..4 * layer + 8));
        }
        let volume = assemble::assemble(raw).unwrap().description().volume;
        assert!((volume / 12e-3 - 1.0).abs() < 0.05, "{volume}");
    }
}
