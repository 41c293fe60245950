use super::mesh_spec::MeshSource;
use super::*;
use crate::mesh::Reading;
use crate::mesh::Side;
use crate::text::tests::mutated;

const CHANNEL: &str = r#"[constants]
nu = "1/Re"
Re = 100
[mesh]
rectangle = { x = [0, 2], y = [0, 1], triangles = 8 }
periodic = [["left", "right"]]
[fluid]
viscosity = "nu"
[method]
degree = 2
[time]
end = 1
[initial]
velocity = ["sqrt(y - 0.5)", 0]
[boundary.bottom]
type = "wall"
[boundary.top]
type = "velocity"
velocity = [1, 0]
[[forces]]
name = "côté bas"
boundaries = ["bottom"]
[[probes]]
name = "centre"
points = [[1, 0.5]]
[output]
every = 0.1
"#;

fn parse(text: &str, overrides: &[&str]) -> Result<Case> {
    let overrides: Vec<String> = overrides.iter().map(|text| text.to_string()).collect();
    Case::parse(World::ALONE, Path::new("runs/case.toml"), text, &overrides)
}

fn assert_refused(text: &str, overrides: &[&str], expected: &str) {
    let error = parse(text, overrides)
        .and_then(|case| case.load_domain(&mut Reading::new(&mut drop)))
        .map(|_| ())
        .expect_err(expected);
    assert!(error.exit_status() == 2 && error.to_string().contains(expected), "{expected}: {error}");
}

#[test]
fn a_case_gives_values_defaults_and_origins() {
    let case = parse(&format!("\u{feff}{}", CHANNEL.replace('\n', "\r\n")), &[]).unwrap();
    assert_eq!(
        (case.fluid.viscosity.as_constant().unwrap(), case.time.unwrap().end, case.checkpoint.wall_seconds),
        (0.01, 1.0, 900.0)
    );
    assert_eq!(case.resolved["method"]["integrator"], "bdf");
    assert!(case.notices.is_empty());
    let Initial::Velocity(velocity) = &case.initial else { panic!("the initial velocity is lost") };
    assert_eq!(velocity[0].origin(), "runs/case.toml:14: initial.velocity[0]");
}

#[test]
fn the_integrator_follows_the_keys_given() {
    let integrator = |overrides| parse(CHANNEL, overrides).unwrap().method.integrator;
    assert_eq!(integrator(&[]), Integrator::Bdf { order: 3 });
    assert_eq!(integrator(&["method.scheme=published"]), Integrator::SpaceTime { degree: 1 });
    assert_eq!(integrator(&["method.time_degree=2"]), Integrator::SpaceTime { degree: 2 });
    let steady = parse(CHANNEL, &["method.integrator=steady", "method.order=2"]).unwrap();
    assert!(steady.time.is_none());
    assert_eq!(steady.notices.len(), 3, "{:?}", steady.notices);
}

#[test]
fn overrides_reach_tables_lists_and_constants() {
    let overrides =
        ["mesh.file=a b.msh", "forces.0.name=x", "constants.Re=2*100", "lines[0]={name='a', from=[0,0], to=[1,1]}"];
    let case = parse(CHANNEL, &overrides).unwrap();
    assert!(matches!(&case.mesh.source, MeshSource::File(path) if path == Path::new("runs/a b.msh")));
    assert_eq!(
        (case.forces[0].name.as_str(), case.fluid.viscosity.as_constant().unwrap(), case.lines[0].points),
        ("x", 0.005, 101)
    );
    assert_eq!(case.resolved["constants"]["Re"], "2*100");
}

#[test]
fn mistakes_in_the_file_are_refused_at_their_line() {
    let examples = [
        ("viscosity", "viscosty", "case.toml:8: fluid.viscosty: unknown key; did you mean `viscosity`"),
        ("[time]", "[Time]", "case.toml:11: Time: unknown key; did you mean `time`"),
        ("triangles", "triangle", "case.toml:5: mesh.rectangle.triangle: unknown key"),
        ("points", "point", "case.toml:25: probes[0].point: unknown key"),
        ("\"wall\"", "\"Wall\"", "case.toml:16: boundary.bottom.type: unknown value `Wall`; did you mean `wall`"),
        ("Re = 100", "Re = \"1/nu\"", "cycle: nu -> Re -> nu"),
        ("Re = 100", "Re = 1/2", "case.toml:3: "),
        ("0.1", "0,1", "decimals take a point"),
        ("[[probes]]", "[probes]", "double brackets"),
        ("end = 1", "", "case.toml:11: time: the key `end` is missing"),
        (
            "boundary.top",
            "boundary.Top",
            "case.toml:17: boundary.Top: mesh.rectangle has no boundary `Top`; did you mean `top`",
        ),
        ("[boundary.bottom]\ntype = \"wall\"", "", "add [boundary.bottom]"),
    ];
    for (from, to, expected) in examples {
        assert_refused(&CHANNEL.replace(from, to), &[], expected);
    }
}

#[test]
fn values_that_cannot_run_are_refused() {
    let examples: [(&[&str], &str); 19] = [
        (&["method.degree"], "KEY=VALUE"),
        (&["method.degree=11"], "from 0 to 10"),
        (&["method.degree=2.5"], "whole number"),
        (&["fluid.viscosity=-1"], "zero or positive"),
        (&["fluid.viscosity=nan"], "not finite"),
        (&["fluid.density=x"], "cannot depend"),
        (&["constants.re=1"], "did you mean `Re`"),
        (&["forces.2.name=a"], "no index"),
        (&["forces.0.name=../a"], "file name"),
        (&["probes.1={name='CENTRE', points=[[0, 0]]}"], "letter case"),
        (&["boundary.bottom.velocity=[1, 0]"], "does not take this key"),
        (&["boundary.left.type=wall"], "`left` is periodic"),
        (&["boundary.3.type=slip"], "also has a condition from [boundary.bottom]"),
        (&["boundary.a={type='slip', where='x > 9'}"], "no boundary edge"),
        (&["boundary.a={type='slip', where='y > 0.9'}", "boundary.b={type='slip', where='x < 1'}"], "only one"),
        (&["mesh.periodic=[['left', 'top']]"], "`left` and `top` cannot be periodic"),
        (&["mesh.rectangle.triangles=1e12"], "to 100000000"),
        (&["method.integrator=steady", "motion.displacement=[0, 0]"], "cannot be steady"),
        (&["motion={boundary='top', rotation='x'}"], "t only"),
    ];
    for (overrides, expected) in examples {
        assert_refused(CHANNEL, overrides, expected);
    }
}

#[test]
fn constants_cannot_expand_without_bound() {
    let doubling: String = (0..60).map(|n| format!("c{} = \"c{n} + c{n}\"\n", n + 1)).collect();
    assert_refused(&CHANNEL.replace("Re = 100", &format!("Re = 100\nc0 = \"x\"\n{doubling}")), &[], "limit");
    assert_refused(&format!("a = {}", "[".repeat(100_000)), &[], "case.toml:1: ");
}

#[test]
fn patches_separate_conditions_and_monitors() {
    let overrides = [
        "boundary.jet={type='velocity', velocity=[0, 1], where='y < 1e-9 and x < 1'}",
        "surfaces=[{name='jet', boundaries='jet'}]",
        "motion={boundary='top', translation=['t', 0]}",
    ];
    let domain = parse(CHANNEL, &overrides).unwrap().load_domain(&mut Reading::new(&mut drop)).unwrap();
    for (triangle, side) in domain.cells.iter().flat_map(|triangle| (0..3).map(move |side| (triangle, side))) {
        let Side::Boundary { patch } = triangle.sides[side] else { continue };
        let expected = match triangle.side_centre(side) {
            [_, 1.0, _] => Patch { boundary: 1, in_body: true, ..Patch::default() },
            [..1.0, _, _] => Patch { boundary: 2, forces: vec![0], surfaces: vec![0], ..Patch::default() },
            _ => Patch { boundary: 0, forces: vec![0], ..Patch::default() },
        };
        assert_eq!(domain.patches[patch as usize], expected);
    }
    assert_eq!(domain.patches.len(), 3);
}

#[test]
fn untagged_edges_need_a_condition_and_pieces_must_touch() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mesh = format!("mesh.file='{}'", file.path().display());
    let text = "fluid.viscosity = 1\ntime.end = 1\nboundary.7.type = 'slip'";
    std::fs::write(&file, "3 1 1\n0 0 0\n1 0 0\n0 1 0\n1 2 3 0\n1 2 7\n").unwrap();
    assert_refused(text, &[&mesh], "2 edges in no group, one at (0.5, 0.5)");
    let domain = parse(text, &[&mesh, "boundary.untagged.type=wall"])
        .unwrap()
        .load_domain(&mut Reading::new(&mut drop))
        .unwrap();
    assert_eq!(domain.patches.len(), 2);
    std::fs::write(&file, "5 2 0\n0 0 0\n3 0 0\n0 3 0\n6 0 0\n3 3 0\n1 2 3 0\n2 4 5 0\n").unwrap();
    assert_refused(text, &[&mesh], "2 disconnected pieces, at (1, 1), (4, 1)");
}

#[test]
fn truncated_and_mutated_cases_never_panic() {
    let (original, mut random) = (CHANNEL.as_bytes(), fastrand::Rng::with_seed(3));
    let truncated = (0..original.len()).map(|length| original[..length].to_vec());
    for bytes in truncated.chain((0..10_000).map(|_| mutated(original, &mut random))) {
        if let Ok(case) = parse(&String::from_utf8_lossy(&bytes), &[])
            && matches!(case.mesh.source, MeshSource::Rectangle(rectangle) if rectangle.triangles < 1000)
        {
            _ = case.load_domain(&mut Reading::new(&mut drop));
        }
    }
    for _ in 0..2000 {
        _ = parse(CHANNEL, &[&String::from_utf8_lossy(&mutated(b"probes.0.\"points\"[0]=[1, 'Re']", &mut random))]);
    }
}

/// The first snippet of the reference is a whole case; each other replaces the tables that it has, and of the boundaries
/// those that it names.
#[test]
fn the_snippets_of_the_reference_load() {
    let page = std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/case.md")).unwrap();
    let snippets = page.split("```toml\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let tables: Vec<toml::Table> = snippets.map(|snippet| snippet.parse().unwrap()).collect();
    assert!(tables.len() > 5);
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("pulse.csv"), "time,speed\n0,1\n0.3,2\n0.8,1\n").unwrap();
    for snippet in &tables {
        let mut whole = tables[0].clone();
        let mut boundaries = whole["boundary"].as_table().unwrap().clone();
        whole.extend(snippet.clone());
        boundaries.extend(whole["boundary"].as_table().unwrap().clone());
        whole["boundary"] = boundaries.into();
        let case = Case::parse(World::ALONE, &folder.path().join("case.toml"), &whole.to_string(), &[]).unwrap();
        assert_eq!(case.notices, [""; 0]);
        if let MeshSource::Rectangle(_) = case.mesh.source {
            case.load_domain(&mut Reading::new(&mut drop)).unwrap();
        }
    }
}
