use super::columns::{Column, Layout};
use crate::text::tests::mutated;

const ROWS: [[f64; 2]; 3] = [[0.0, 1.25], [0.5, -2.0], [1.0, 1234.5]];

fn named(first: &str, second: &str) -> Layout {
    Layout { columns: Some([first, second].map(|name| Column::Heading(name.into()))), decimal: None }
}

#[test]
fn every_way_of_saving_gives_the_same_rows() {
    let forms = [
        "t,débit\n0,1.25\n0.5,-2\n1,1234.5\n",
        "t;débit\r\n0;1,25\r\n0,5;-2\r\n1;1234,5",
        "sep=;\r\"Run 7; \"\"pump\"\"\nof May\";\r;\rt;débit\rs;m/s\r0;1,250\r;\r0,500;-2\r\r1;1,2345E+03\r;;\r\u{1a}",
        "\"t\",\"débit\"\n\"0\",\"1,25\"\n\"0,5\",\"-2\"\n\"1\",\"1234,5\"\n",
        "Flow, measured\n\n T , Débit ,note\n0, 1.25, start\n.5, -2,\n1, 1234.5\u{a0},\n",
        "# t débit\n  0    1.25\n# turning\n  0.5 \t-2\n  1    1234.5\n",
        "Title\t\t\n\tt\tdébit\n\t1\t1234,5\n\t0,5\t-2\n\t0\t1,25\n",
    ];
    for text in forms {
        let wide = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        let latin = text.chars().map(|character| character as u8).collect();
        for bytes in [text.into(), format!("\u{feff}{text}").into(), wide, latin] {
            for layout in [Layout::default(), named("t", "débit")] {
                assert_eq!(layout.read(Vec::clone(&bytes)), Ok(ROWS.into()), "{text}");
            }
        }
    }
}

#[test]
fn columns_are_chosen_by_heading_or_number() {
    let text = ",u,t,short\n0,1.25,0,1\n1,-2,0.5,\n2,1234.5,1,\n";
    let numbered = Layout { columns: Some([Column::Index(2), Column::Index(1)]), decimal: None };
    for layout in [named("t", "u"), numbered] {
        assert_eq!(layout.read(text.into()), Ok(ROWS.into()));
    }
    assert!(named("t", "shrot").read(text.into()).unwrap_err().contains("did you mean `short`"));
    assert!(named("t", "ток").read(b"t,\xf2\xee\xea\n0,1\n1,2".into()).unwrap_err().contains("not UTF-8"));
}

#[test]
fn what_could_be_misread_is_refused_at_its_line() {
    let examples = [
        ("t,u\n0,1\n0,5,1,25\n", ":3: this row has 4 cells"),
        ("t;u\n0;1,250\n1;2,500\n", ":2: `1,250` may have a decimal mark or a thousands separator"),
        ("t;u\n0;1.250\n1;2.500\n", ":2: `1.250` may have"),
        ("t;u\n0,5;1.250\n1;2\n", ":2: `1.250` in column 2 is not a number"),
        ("t,u\n0,1\n\n1,#N/A\n2,3\n", ":4: `#N/A` in column 2"),
        ("t,u\n0,1\n#REF!,2\n2,3\n", ":3: `#REF!` in column 1"),
        ("t,u\n#DIV/0!,1\n1,2\n2,3\n", ":2: `#DIV/0!` in column 1"),
        ("t,u\n0,nan\n1,2\n2,3\n", ":2: `nan` in column 2"),
        ("t,u\nO,1\n1,2\n2,3\n", ":2: `O` in column 1"),
        ("t,u\n0,1\n1,\n2,3\n", ":3: column 2 is empty"),
        ("t,u\n0,1\n1,2\nTotal,3\n", ":4: `Total`"),
        ("t,u\n0,1\n2,2\n2,3\n", ":4: 2 follows 2"),
        ("3 5\n0 1\n0.5 2\n1 1\n", ":1: 3 comes before 0 in column 1"),
        ("t,u\n0,1\n9,2\n2,3\n3,3\n", ":3: 9 comes before 2"),
        ("t,u\n1,1\n2,2\n3,3\n0,3\n", ":5: 0 follows 3"),
        (",t,u\n0,0,1\n1,0.5,2\n", ":1: the first column has no heading"),
        ("t,u\n00:00:01,1\n00:00:02,2\n", "no numbers in column 1, which ends in `00:00:02`"),
        ("t,u\n0,1\n", "at least two rows"),
        ("", "no numbers"),
        ("PK\u{3}\u{4}", "save the sheet as CSV"),
    ];
    for (text, expected) in examples {
        let message = Layout::default().read(text.into()).unwrap_err();
        assert!(message.contains(expected), "{expected}: {message}");
    }
    let told = Layout { columns: None, decimal: Some(',') };
    assert_eq!(told.read("0;1,250\n1;2,500\n".into()), Ok(vec![[0.0, 1.25], [1.0, 2.5]]));
}

#[test]
fn mutated_tables_never_panic() {
    let (original, mut random) = ("\"a\nb\"\nt;é\n0;1,25\n0,5;\"-2\"\n1;1e3\n".as_bytes(), fastrand::Rng::with_seed(4));
    for bytes in (0..5000).map(|_| mutated(original, &mut random)) {
        for rows in [Layout::default(), named("t", "é")].iter().flat_map(|layout| layout.read(bytes.clone())) {
            assert!(rows.len() > 1 && rows.is_sorted_by(|a, b| a[0] < b[0]));
        }
    }
}
