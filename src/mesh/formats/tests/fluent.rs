//! Two unit squares side by side, periodic from left to right, in each of Fluent's encodings.

use super::load;
use crate::mesh::formats::parse;

const NODES: [f64; 12] = [0.0, 0.0, 1.0, 0.0, 2.0, 0.0, 0.0, 1.0, 1.0, 1.0, 2.0, 1.0];

/// The index and header of each section of integers, with its body. The faces are out of order.
const SECTIONS: [(u32, &str, &[u32]); 6] = [
    (12, "2 1 2 1 0", &[3, 3]),
    (13, "10 2 5 3 0", &[2, 1, 2, 1, 0, 2, 2, 3, 2, 0, 2, 4, 5, 0, 1, 2, 6, 5, 2, 0]),
    (13, "3 1 1 2 2", &[2, 5, 1, 2]),
    (13, "a 6 6 c 2", &[4, 1, 1, 0]),
    (13, "b 7 7 8 2", &[3, 6, 2, 0]),
    (18, "1 1 a b", &[6, 7]),
];

const NAMES: &str = "(39 (2 fluid water)((material . air) (note . \"a ) \\\" b\")))\n(45 (3 interior inside)())
(45 (16 wall walls 1)())\n(45 (10 periodic left)())\n(45 (11 shadow right)())\n";

/// `offset` is 0 for text, or 2000 or 3000 for binary in single or double precision.
pub fn sample(offset: u32) -> Vec<u8> {
    let mut file = b"(0 \"from C:\\meshes\\\")\n(2 2)\n(10 (0 1 6 0))\n(12 (0 1 2 0))\n".to_vec();
    let mut section = |index: u32, header: &str, body: Vec<u8>| {
        file.extend(format!("({} ({header})\n(", index + offset).bytes().chain(body));
        let end = if offset == 0 { String::new() } else { format!("\nEnd of Binary Section   {}", index + offset) };
        file.extend(format!("){end})\n").bytes());
    };
    let real = |&value: &f64| match offset {
        0 => format!("{value:e} ").into_bytes(),
        2000 => (value as f32).to_le_bytes().into(),
        _ => value.to_le_bytes().into(),
    };
    let integer =
        |value: &u32| if offset == 0 { format!("{value:x} ").into_bytes() } else { value.to_le_bytes().into() };
    section(10, "1 1 6 1 2", NODES.iter().flat_map(real).collect());
    for (index, header, body) in SECTIONS {
        section(index, header, body.iter().flat_map(integer).collect());
    }
    [file, NAMES.into()].concat()
}

#[test]
fn every_encoding_gives_the_zones_and_their_link() {
    for offset in [0, 2000, 3000] {
        let region = parse("squares.msh", sample(offset)).unwrap().regions.remove(0);
        assert_eq!((region.name.as_str(), region.elements), ("water", vec![0, 1]));
        let mut mesh = load(sample(offset)).unwrap();
        let groups: Vec<_> = mesh.groups.iter().map(|group| (group.name.as_str(), group.sides.len())).collect();
        assert_eq!(groups, [("left", 1), ("right", 1), ("walls", 4)]);
        mesh.pair_linked().unwrap();
        assert_eq!((0..6).filter(|&side| mesh.is_periodic(side)).count(), 2);
    }
}

#[test]
fn faults_are_refused_with_their_cause() {
    let text = String::from_utf8(sample(0)).unwrap();
    let examples = [
        (format!("{text}(58 (1 1 2 4)(2 1 2))"), "hanging nodes"),
        (text.replace("(0 1 2 0)", "(0 1 3 0)"), "more cells are declared"),
        (text.replace("b 7 7", "b 8 8"), "the faces go on at number 8, not 7"),
        (text.replace("2 5 1 2", "2 5 1 0"), "do not close it"),
        (text.replace("1 1 6 1 2", "1 1 ffffffff 1 2"), "square.msh:6: expected a coordinate"),
    ];
    for (text, expected) in examples {
        let message = load(text).unwrap_err().to_string();
        assert!(message.contains(expected), "{expected}: {message}");
    }
}
