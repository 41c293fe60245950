//! Files that other programs wrote; `tests/fixtures/formats/README.md` says which.

use crate::mesh::formats::packing::unpacked_within;
use crate::mesh::formats::polyhedra::{mean, points};
use crate::mesh::formats::{entries, file_content, parse, read};
use crate::mesh::point::distance;
use crate::mesh::shape::Figure;
use crate::mesh::{Mesh, assemble::assemble};
use std::fs;
use std::path::{Path, PathBuf};

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/formats").join(name)
}

pub fn load(name: &str) -> Mesh {
    assemble(read(&fixture(name)).unwrap()).unwrap()
}

pub fn volume(mesh: &Mesh) -> f64 {
    mesh.cells.iter().map(|cell| cell.volume()).sum()
}

/// An unpacked copy of a folder.
pub fn copy_folder(name: &str, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for path in entries(&fixture(name)) {
        let file = path.file_name().unwrap().to_str().unwrap();
        match path.is_dir() {
            true => copy_folder(&format!("{name}/{file}"), &to.join(file)),
            false => fs::write(to.join(file.trim_end_matches(".gz")), file_content(&path).unwrap()).unwrap(),
        }
    }
}

fn group_sizes(mesh: &Mesh) -> Vec<(&str, usize)> {
    mesh.groups.iter().map(|group| (group.name.as_str(), group.sides.len())).collect()
}

#[test]
fn every_format_gives_the_same_duct() {
    let (paths, expected) = (entries(&fixture("duct")), load("duct/gmsh.xz"));
    assert_eq!(paths.len(), 16);
    for path in paths {
        let name = path.file_name().unwrap().to_str().unwrap();
        let raw = read(&path).unwrap();
        assert!(raw.notices.is_empty(), "{name}: {:?}", raw.notices);
        assert!(raw.shapes.iter().all(|shape| shape.figure == Figure::Hexahedron), "{name}");
        let has_labels = name.starts_with("vtu") || name.starts_with("medit");
        let regions: Vec<_> = raw.regions.iter().map(|region| (region.name.as_str(), region.elements.len())).collect();
        match name {
            "su2.gz" => assert_eq!(regions, []),
            "cgns_blocks.gz" => assert_eq!(regions, [("a", 8), ("b", 8)]),
            "fluent.gz" => assert_eq!(regions, [("fluid-1", 16)]),
            _ => assert_eq!(regions, [(if has_labels || path.ends_with("mesh-complete") { "4" } else { "fluid" }, 16)]),
        }
        let mesh = assemble(raw).unwrap();
        assert!((volume(&mesh) - 1.875).abs() < 1e-9 && mesh.boundary.len() == 80, "{name}");
        for wanted in &expected.groups {
            let called = if has_labels { wanted.number.to_string() } else { wanted.name.clone() };
            let group = mesh.groups.iter().find(|group| group.name == called).expect(name);
            let has =
                |side| group.sides.iter().any(|&own| distance(mesh.midpoint(own), expected.midpoint(side)) < 1e-9);
            assert!(
                group.sides.len() == wanted.sides.len() && wanted.sides.iter().copied().all(has),
                "{name}: {called}"
            );
        }
    }
}

#[test]
fn polyhedra_fill_the_cube_and_conform() {
    for name in ["polyhedra/foam", "polyhedra/vtu.gz", "polyhedra/cgns.gz"] {
        let mesh = load(name);
        assert!((volume(&mesh) - 1.0).abs() < 1e-6 && mesh.notices[0].contains("14 polyhedra were split"), "{name}");
        let is_outside = |side| mesh.midpoint(side).iter().any(|along| (along - 0.5).abs() > 0.499_999);
        assert!((0..mesh.boundary.len()).all(is_outside), "{name}");
        assert!(name.contains("vtu") || mesh.untagged_sides().is_empty(), "{name}");
    }
}

/// The cells are straight, so each node is the mean of the corners that Gmsh's manual puts it between.
#[test]
fn quadratic_cells_come_in_the_order_of_gmsh() {
    for (name, least) in [("gmsh", 4), ("vtu", 6), ("cgns", 4)] {
        let raw = read(&fixture(&format!("quadratic/{name}.gz"))).unwrap();
        assert!(raw.shapes.len() >= least);
        for (shape, nodes) in raw.cells() {
            let between = match shape.figure {
                Figure::Tetrahedron => "01 12 20 30 32 31",
                Figure::Pyramid => "01 03 04 12 14 23 24 34 0123",
                Figure::Prism => "01 02 03 12 14 25 34 35 45 0134 0235 1245",
                _ => "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567",
            };
            let places = points(&raw.nodes, nodes);
            assert_eq!(shape.order, 2);
            for (&place, corners) in places[shape.figure.corners()..].iter().zip(between.split(' ')) {
                let corners: Vec<_> = corners.bytes().map(|digit| places[usize::from(digit - b'0')]).collect();
                assert!(distance(place, mean(&corners)) < 1e-9, "{name}: {shape:?}");
            }
        }
    }
}

#[test]
fn a_structured_ring_closes() {
    let mesh = load("ring_cgns.gz");
    assert_eq!((group_sizes(&mesh), mesh.boundary.len()), (vec![("inner", 8), ("outer", 8)], 16));
}

/// Two boxes are stacked along y, and only the ends of the lower one are linked.
#[test]
fn a_link_joins_its_own_faces_and_no_others() {
    let paths = entries(&fixture("links"));
    assert_eq!(paths.len(), 5);
    for path in paths {
        let mut raw = read(&path).unwrap();
        raw.scale(10.0);
        let mut mesh = assemble(raw).unwrap();
        mesh.pair_linked().unwrap();
        for side in 0..mesh.boundary.len() {
            let [x, y, _] = mesh.midpoint(side);
            assert_eq!(mesh.is_periodic(side), (x - 10.0).abs() > 9.999 && y < 10.0, "{path:?}");
        }
    }
}

#[test]
fn a_layer_between_empty_patches_is_planar_and_keeps_its_cyclic_patches() {
    let case = tempfile::tempdir().unwrap();
    copy_folder("channel_foam", &case.path().join("constant/polyMesh"));
    copy_folder("channel_foam", &case.path().join("2/polyMesh"));
    fs::write(case.path().join("open.foam"), "").unwrap();
    for name in ["", "constant/polyMesh", "open.foam"] {
        let raw = read(&case.path().join(name)).unwrap();
        assert_eq!((raw.regions[0].name.as_str(), raw.regions[0].elements.len()), ("fluid", 6));
        assert_eq!(raw.notices[0].contains("2/polyMesh"), name != "constant/polyMesh");
        let mut mesh = assemble(raw).unwrap();
        assert!(mesh.dimension == 2 && (volume(&mesh) - 2.0).abs() < 1e-12);
        assert_eq!(group_sizes(&mesh), [("left", 2), ("right", 2), ("walls", 6)]);
        mesh.pair_linked().unwrap();
        assert_eq!((0..10).filter(|&side| mesh.is_periodic(side)).count(), 4);
    }
}

#[test]
fn wide_labels_and_either_byte_order_are_read() {
    for (arch, is_big) in [("LSB", false), ("MSB", true)] {
        let folder = tempfile::tempdir().unwrap();
        copy_folder("duct/foam_text", folder.path());
        let text = fs::read_to_string(folder.path().join("owner")).unwrap();
        let owners: Vec<i64> =
            text.rsplit_once('(').unwrap().1.split_whitespace().map_while(|word| word.parse().ok()).collect();
        let header = format!("FoamFile {{format binary; arch \"{arch};label=64;scalar=64\";}}\n{}\n(", owners.len());
        let data = owners.iter().flat_map(|owner| if is_big { owner.to_be_bytes() } else { owner.to_le_bytes() });
        fs::write(folder.path().join("owner"), header.bytes().chain(data).chain(*b")").collect::<Vec<_>>()).unwrap();
        assert_eq!(read(folder.path()).unwrap().cell_nodes, read(&fixture("duct/foam_text")).unwrap().cell_nodes);
    }
}

#[test]
fn faults_in_a_folder_are_refused_with_their_cause() {
    let examples = [
        ("channel_foam", "boundary", "empty", "wedge", "axisymmetric flow is not supported"),
        ("channel_foam", "boundary", "cyclic;", "processor;", "one piece of a decomposed mesh"),
        ("channel_foam", "boundary", "wall;", "empty;", "not the two sides of a layer"),
        ("channel_foam", "boundary", "nFaces          6", "nFaces 600", "of `walls` do not fit"),
        ("channel_foam", "points", "(2 0 0)", "(2 0 x)", "expected a coordinate, found `x`"),
        ("channel_foam", "points", "(2 0 0)", "", "a list of 24 has 23 items"),
        ("duct/foam_text", "owner", "\n15\n", "\n14\n", "do not close it"),
    ];
    for (name, file, from, to, expected) in examples {
        let folder = tempfile::tempdir().unwrap();
        copy_folder(name, folder.path());
        let path = folder.path().join(file);
        fs::write(&path, fs::read_to_string(&path).unwrap().replace(from, to)).unwrap();
        let message = read(folder.path()).err().expect(expected).to_string();
        assert!(message.contains(expected), "{expected}: {message}");
    }
    let case = tempfile::tempdir().unwrap();
    let refusal = || read(case.path()).err().unwrap().to_string();
    assert!(refusal().contains("name the mesh's file"));
    fs::create_dir(case.path().join("system")).unwrap();
    assert!(refusal().contains("run blockMesh"));
    copy_folder("channel_foam", &case.path().join("processor0/constant/polyMesh"));
    assert!(refusal().contains("run reconstructParMesh"));
}

#[test]
fn a_surface_of_another_mesh_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    copy_folder("duct/mesh-complete", folder.path());
    let surface = r#"<VTKFile type="PolyData"><PolyData><Piece NumberOfPoints="1">
        <PointData><DataArray Name="GlobalNodeID">1</DataArray></PointData>
        <Points><DataArray>7 8 9</DataArray></Points></Piece></PolyData></VTKFile>"#;
    fs::write(folder.path().join("mesh-surfaces/cap.vtp"), surface).unwrap();
    let message = read(folder.path()).err().unwrap().to_string();
    assert!(message.contains("cap.vtp: the point at (7, 8, 9) is no node"), "{message}");
}

#[test]
fn sizes_beyond_the_limits_are_refused() {
    for name in ["duct/su2.gz", "duct/gmsh.xz"] {
        let (packed, size) = (fs::read(fixture(name)).unwrap(), file_content(&fixture(name)).unwrap().len() as u64);
        assert!(unpacked_within(packed.clone(), size).is_ok());
        assert!(unpacked_within(packed, size - 1).unwrap_err().contains("limit"));
    }
    let nested = format!("<VTKFile>{}", "<a>".repeat(1_000_000));
    assert!(parse("deep.vtu", nested.into()).err().unwrap().to_string().contains("limit"));
}
