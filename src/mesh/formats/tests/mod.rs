//! Every sample is the unit square in two triangles, with its bottom in group 1 and the rest in group 2.

mod fixtures;
mod fluent;
mod fuzz;
mod polyhedra;

use super::*;
use crate::mesh::{Mesh, assemble::assemble};
use crate::text::tests::mutated;

/// Tags with gaps and out of order, a clockwise triangle, a repeated one, and a surface numbered like a curve.
const GMSH_2: &str = "$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n2\n1 1 \"côté bas\"\n2 2 \"fluid\"\n$EndPhysicalNames
$Nodes\n4\n900 1 1 0\n1 0 0 0\n7 1 0 0\n4 0 1 0\n$EndNodes
$Elements\n8\n1 1 2 1 1 1 7\n2 1 2 2 2 7 900\n3 1 2 2 3 4 900\n4 1 2 2 4 4 1\n5 1 2 3 5 1 900
6 2 2 2 1 1 7 900\n7 2 2 2 1 1 4 900\n8 2 2 5 1 1 7 900\n$EndElements
$Periodic\n1\n1 2 4\n2\n7 1\n900 4\n$EndPeriodic\n";

const SU2: &str = "% square\nNDIME= 2\nNELEM=2\n5 0 1 2 0\n5\t0 2 3\nNPOIN= 4 4\n0 0 0\n1 0 1\n1 1\n0 1
NMARK= 2\nMARKER_TAG= bottom\nMARKER_ELEMS= 1\n3 0 1\nMARKER_TAG= rest\nMARKER_ELEMS= 3\n3 1 2\n3 2 3\n3 3 0\n";

const MEDIT: &str = "MeshVersionFormatted 2\n# square\nDimension\n2\nVertices 4\n0 0 0\n1 0 0\n1 1 0\n0 1 0
Corners\n1\n1\nEdges\n4\n1 2 1\n2 3 2\n3 4 2\n4 1 2\nQuadrilaterals\n1\n1 4 3 2 0\nEnd\n";

const FREEFEM: &str = "4 2 4\n0 0 1\n1.0D+00 0 1\n1 1 2\n0 1 2\n1 2 3 0\n1 3 4 0\n1 2 1\n2 3 2\n3 4 2\n4 1 2\n";

/// Sections whose numbers are marked with their binary type: `i`nt, `s`ize or `d`ouble.
type Sections = [(&'static str, &'static str)];

const GMSH_4: &Sections = &[
    (
        "Entities",
        "s0 s2 s1 s0 i1 d0 d0 d0 d1 d0 d0 s1 i1 s0 i2 d0 d0 d0 d1 d1 d0 s1 i-2 s0 i1 d0 d0 d0 d1 d1 d0 s0 s2 i1 i-2",
    ),
    ("Nodes", "s1 s4 s1 s4 i2 i1 i0 s4 s1 s2 s3 s4 d0 d0 d0 d1 d0 d0 d1 d1 d0 d0 d1 d0"),
    (
        "Elements",
        "s3 s6 s1 s6 i1 i1 i1 s1 s1 s1 s2 i1 i2 i1 s3 s2 s2 s3 s3 s3 s4 s4 s4 s1 i2 i1 i2 s2 s5 s1 s2 s3 s6 s1 s3 s4",
    ),
    ("NodeData", "i1 d0.5"),
    ("Periodic", "s1 i1 i2 i4 s0 s2 s2 s1 s3 s4"),
];

const GMSH_2_BINARY: &Sections = &[
    ("Nodes\n4", "i1 d0 d0 d0 i2 d1 d0 d0 i3 d1 d1 d0 i4 d0 d1 d0"),
    ("Elements\n5", "i1 i4 i1 i1 i1 i1 i2 i2 i2 i2 i3 i3 i2 i3 i4 i4 i2 i4 i1 i3 i1 i0 i5 i1 i2 i3 i4"),
];

#[derive(Clone, Copy, PartialEq)]
enum Encoding {
    Text,
    LittleEndian,
    BigEndian,
}

fn gmsh_file(version: &str, sections: &Sections, encoding: Encoding) -> Vec<u8> {
    let encode = |word: &str| {
        let (kind, number) = word.split_at(1);
        let mut bytes = match kind {
            _ if encoding == Encoding::Text => format!("{number} ").into_bytes(),
            "i" => number.parse::<i32>().unwrap().to_le_bytes().to_vec(),
            "s" => number.parse::<u64>().unwrap().to_le_bytes().to_vec(),
            _ => number.parse::<f64>().unwrap().to_le_bytes().to_vec(),
        };
        if encoding == Encoding::BigEndian {
            bytes.reverse();
        }
        bytes
    };
    let is_binary = encoding != Encoding::Text;
    let format = format!("MeshFormat\n{version} {} 8", u8::from(is_binary));
    let mut file = Vec::new();
    for (heading, data) in [(format.as_str(), if is_binary { "i1" } else { "" })].iter().chain(sections) {
        file.extend(format!("${heading}\n").bytes());
        file.extend(data.split_whitespace().flat_map(encode));
        file.extend(format!("\n$End{}\n", heading.lines().next().unwrap()).bytes());
    }
    file
}

fn samples() -> Vec<Vec<u8>> {
    let mut files: Vec<Vec<u8>> = [GMSH_2, SU2, MEDIT, FREEFEM].map(Vec::from).into();
    files.push(gmsh_file("4.1", GMSH_4, Encoding::Text));
    for encoding in [Encoding::LittleEndian, Encoding::BigEndian] {
        files.extend([gmsh_file("4.1", GMSH_4, encoding), gmsh_file("2.2", GMSH_2_BINARY, encoding)]);
    }
    files
}

fn load(bytes: impl Into<Vec<u8>>) -> Result<Mesh> {
    assemble(parse("square.msh", bytes.into())?)
}

#[test]
fn every_format_and_encoding_gives_the_square() {
    let windows = [GMSH_2, SU2, MEDIT, FREEFEM].map(|text| format!("\u{feff}{}", text.replace('\n', "\r\n")));
    let wide = windows.clone().map(|text| text.encode_utf16().flat_map(u16::to_le_bytes).collect());
    for file in samples().into_iter().chain(windows.map(Vec::from)).chain(wide) {
        let mesh = load(file).unwrap();
        assert_eq!(mesh.cells.iter().map(|triangle| triangle.volume()).collect::<Vec<_>>(), [0.5, 0.5]);
        assert_eq!((mesh.groups[0].sides.len(), mesh.groups[1].sides.len()), (1, 3));
        assert_eq!(mesh.midpoint(mesh.groups[0].sides[0]), [0.5, 0.0, 0.0]);
    }
}

#[test]
fn the_description_names_groups_and_repairs() {
    let description = load(GMSH_2).unwrap().description();
    assert_eq!(description.boundaries, [("côté bas".into(), 1), ("2".into(), 3)].into());
    let text = description.to_string();
    assert!(text.contains("1 repeated elements") && text.contains("`3` are interior"), "{text}");
}

#[test]
fn groups_of_cells_are_regions() {
    let regions = |text: &str| {
        let regions = parse("square.msh", text.into()).unwrap().regions;
        regions.into_iter().map(|region| (region.name, region.elements)).collect::<Vec<_>>()
    };
    assert_eq!(regions(GMSH_2), [("fluid".into(), vec![0, 1]), ("5".into(), vec![2])]);
    assert_eq!(regions(&FREEFEM.replace("1 3 4 0", "1 3 4 7")), [("7".into(), vec![1])]);
    assert_eq!(regions(&MEDIT.replace("3 2 0", "3 2 7")), [("7".into(), vec![0])]);
}

#[test]
fn periodic_links_pair_translates_within_one_group() {
    for file in [GMSH_2.into(), gmsh_file("4.1", GMSH_4, Encoding::LittleEndian)] {
        let mut mesh = load(file).unwrap();
        assert_eq!(mesh.unpaired_link(), Some("(0, 0.5)".into()));
        mesh.pair_linked().unwrap();
        assert_eq!((0..4).filter(|&edge| mesh.is_periodic(edge)).count(), 2);
    }
    let mut rotated = load(GMSH_2.replace("7 1\n900 4", "1 1\n7 4")).unwrap();
    assert!(rotated.pair_linked().unwrap_err().contains("rotational"));
}

#[test]
fn faults_are_refused_with_their_cause() {
    let examples = [
        (GMSH_2.replace("900 1 1 0", "900 1 1 0.5"), "not in a plane"),
        (GMSH_2.replace("900 1 1 0", "900 2 0 0"), "(0, 0), (1, 0), (2, 0) has zero area"),
        (GMSH_2.replace("4 0 1 0", "4 2 1 0"), "two triangles overlap"),
        (GMSH_2.replace("4 0 1 0", "4 0 nan 0"), "square.msh:14: a coordinate is not finite"),
        (GMSH_2.replace("8 2 2 5 1 1 7 900", "8 4 2 5 1 1 7 900 4"), "zero volume"),
        (GMSH_2.replace("1 4 900", "1 4 901"), "node 901"),
        (GMSH_2.replace("$Nodes\n4", "$Nodes\n1999999999"), "cut off"),
        (GMSH_2.replace("$Nodes\n4", "$Nodes\n99999999999"), "limit"),
        (GMSH_2.replace("2.2 0 8", "4 0 8"), "version 4 is not supported"),
        (
            GMSH_2
                .replace(" 2 2 2 1 ", " 2 4 2 1 1 2 ")
                .replace(" 2 2 5 1 ", " 2 4 5 1 1 2 ")
                .replace("4 1 2 2 4", "4 1 2 0 4"),
            "piece 2",
        ),
        (GMSH_2[..GMSH_2.find("6 2 2").unwrap()].into(), "cut off"),
        (SU2.replace("NDIME= 2", "NDIME= 3"), "type 5 is not a tetrahedron"),
        (SU2[..SU2.rfind("MARKER_TAG").unwrap()].into(), "cut off"),
        (MEDIT.replace("Corners", "HexahedraQ2"), "HexahedraQ2 is not supported"),
        (FREEFEM.replace("1 3 4 0", "1 3 5 0"), "beyond the 4"),
        ("solid cube".into(), "not recognised"),
        (String::new(), "empty"),
    ];
    for (text, expected) in examples {
        let message = load(text).unwrap_err().to_string();
        assert!(message.starts_with("square.msh") && message.contains(expected), "{expected}: {message}");
    }
}

#[test]
fn truncated_and_mutated_files_never_panic() {
    let mut random = fastrand::Rng::with_seed(2);
    for original in samples() {
        let truncated = (0..original.len()).map(|length| original[..length].to_vec());
        for bytes in truncated.chain((0..4000).map(|_| mutated(&original, &mut random))) {
            if let Ok(mut mesh) = load(bytes) {
                assert!(mesh.description().volume > 0.0);
                _ = mesh.pair_linked();
            }
        }
    }
}

#[test]
fn a_script_is_meshed_at_its_own_order_or_the_second() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("-a disc; $x.geo");
    let disc = "Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0, 0.5}; Point(3) = {-1, 0, 0, 0.5};
        Circle(1) = {2, 1, 3}; Circle(2) = {3, 1, 2}; Curve Loop(1) = {1, 2}; Plane Surface(1) = {1};\n";
    let examples = [
        ("", 2, 1e-3),
        ("Mesh.ElementOrder = 6;", 6, 1e-8),
        ("Mesh.ElementOrder = 5; Mesh.SecondOrderIncomplete = 1;", 5, 1e-6),
        ("Mesh.ElementOrder = 4; Mesh.RecombineAll = 1;", 4, 1e-6),
    ];
    for (options, order, tolerance) in examples {
        std::fs::write(&path, format!("{disc}{options}\n")).unwrap();
        match crate::mesh::describe(&path, Default::default(), &mut drop) {
            Ok(description) => {
                assert_eq!(description.geometry_order, order);
                assert!((description.volume - std::f64::consts::PI).abs() < tolerance, "{options}");
            }
            Err(error) => assert!(error.to_string().contains("needs `gmsh` on the PATH"), "{error}"),
        }
    }
}
