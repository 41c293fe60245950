use super::stl::Stl;
use crate::mesh::curved_tests::read_text;
use crate::mesh::{Shaping, describe};
use crate::text::tests::mutated;
use std::f64::consts::{PI, TAU};
use std::fs;

const DUCT: &str = "// A duct.\nSetFactory(\"OpenCASCADE\"); Box(1) = {0, 0, 0, 2, 1, 1}; Transfinite Curve{:} = 2;\n";

#[test]
fn a_scripts_own_commands_change_neither_our_mesh_nor_its_files() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    fs::create_dir(path("inner")).unwrap();
    fs::write(path("duct.geo"), format!("{DUCT}Save \"mine.msh\";\n")).unwrap();
    let cells = |script: &str| {
        ["mine.msh", "inner/mine.msh"].iter().for_each(|name| fs::write(path(name), "mine").unwrap());
        fs::write(path("inner/a.geo"), script).unwrap();
        let description = describe(&path("inner/a.geo"), Shaping::default(), &mut drop).unwrap();
        assert!(["mine.msh", "inner/mine.msh"].iter().all(|name| fs::read(path(name)).unwrap() == b"mine"), "{script}");
        assert!((description.volume - 2.0).abs() < 1e-12 && fs::read_dir(path("inner")).unwrap().count() == 2);
        description.cells
    };
    let plain = cells(DUCT);
    for more in [
        "Mesh.Format = 42; Mesh.MshFileVersion = 1;",
        "Mesh 3; Save \"mine.msh\"; Save \"new.su2\"; Exit;",
        "Mesh 2; If (1) Save Sprintf(\"%s.msh\", 1); EndIf // Save;",
        "Printf(\"; Exit; \"); /* Exit; */ Print.Width = 3;",
    ] {
        assert_eq!(cells(&format!("{DUCT}{more}\n")), plain, "{more}");
    }
    assert_eq!(cells("Include \"../duct.geo\";\n"), plain);
    assert_eq!(cells(&DUCT.replace('\n', "\r")), plain);
    assert_eq!(cells(&format!("{DUCT}Mesh 3; RefineMesh;\n")), 8 * plain);

    fs::write(path("a.geo"), "Save \"b.msh\";\nPoint(1) = {;\n").unwrap();
    let error = describe(&path("a.geo"), Shaping::default(), &mut drop).unwrap_err().to_string();
    assert!(error.contains(&format!("'{}', line 2", path("a.geo").canonicalize().unwrap().display())), "{error}");
}

/// Of length 3 and radius 1, as a CAD program draws it. Every fifth triangle is the wrong way round.
fn pipe() -> Vec<[[f32; 3]; 3]> {
    let rim = |step: i32, z: f32| {
        let (sine, cosine) = (TAU * f64::from(step % 90) / 90.0).sin_cos();
        [cosine as f32, sine as f32, z]
    };
    let slice = |k: i32| {
        let [a, b, c, d] = [rim(k, 0.0), rim(k + 1, 0.0), rim(k + 1, 3.0), rim(k, 3.0)];
        [[a, b, c], [a, c, d], [b, a, [0.0; 3]], [d, c, [0.0, 0.0, 3.0]]]
    };
    (0..90).flat_map(slice).zip(0..).map(|([a, b, c], k)| if k % 5 == 0 { [b, a, c] } else { [a, b, c] }).collect()
}

fn binary(triangles: &[[[f32; 3]; 3]]) -> Vec<u8> {
    let mut bytes = [format!("{:80}", "solid").as_bytes(), &(triangles.len() as u32).to_le_bytes()].concat();
    for corners in triangles {
        bytes.extend([0.0; 3].iter().chain(corners.as_flattened()).flat_map(|x| x.to_le_bytes()).chain([0, 0]));
    }
    bytes
}

fn solid<'a>(name: &str, triangles: impl Iterator<Item = &'a [[f32; 3]; 3]>) -> String {
    let facet = |corners: &[[f32; 3]; 3]| {
        let vertices = corners.map(|[x, y, z]| format!("vertex {x} {y} {z}\n")).concat();
        format!("facet normal 0 0 0\nouter loop\n{vertices}endloop\nendfacet\n")
    };
    format!("solid {name}\n{}endsolid\n", triangles.map(facet).collect::<String>())
}

#[test]
fn a_closed_surface_is_filled_and_its_caps_are_found() {
    let triangles = pipe();
    let [inlet, rest] =
        [true, false].map(|first| triangles.iter().filter(move |t| t.iter().all(|p| p[2] == 0.0) == first));
    let named = solid("in let", inlet) + &solid("", rest);
    for (bytes, names) in [(binary(&triangles), &["cap1", "cap2", "wall"][..]), (named.into(), &["in let", "solid2"])] {
        let mut mesh = read_text("pipe.STL", bytes, None).unwrap();
        mesh.shape(Shaping { smooth: Some(40.0), ..Shaping::default() }, 3).unwrap();
        let description = mesh.description();
        assert!(description.boundaries.keys().eq(names) && description.untagged_sides == 0, "{description}");
        assert!((description.volume / (3.0 * PI) - 1.0).abs() < 3e-3, "{description}");
        assert!(description.planes.len() == names.len() - 1 && (200..2000).contains(&description.cells));
    }
}

#[test]
fn an_open_or_damaged_surface_is_refused() {
    let triangles = pipe();
    let error = read_text("a.stl", binary(&triangles[1..]), None).unwrap_err().to_string();
    assert!(error.contains("not closed: 3 edges"), "{error}");
    let mut random = fastrand::Rng::with_seed(5);
    for bytes in [binary(&triangles[..4]), solid("a", triangles[..4].iter()).into()] {
        assert!((0..bytes.len() - 1).all(|length| Stl::parse(&bytes[..length]).is_err()));
        for stl in (0..2000).filter_map(|_| Stl::parse(&mutated(&bytes, &mut random)).ok()) {
            assert!(stl.triangles.as_flattened().iter().all(|&node| (node as usize) < stl.nodes.len()));
        }
    }
}
