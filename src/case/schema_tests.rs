//! The parser and the schema agree on what each key takes.

use super::schema::Kind;
use super::{Case, KEYS};
use crate::parallel::World;
use serde_json::{Value as Json, json};
use std::collections::BTreeSet;

const DEVICE: &str = r#"
constants.c = 1
mesh = { file = "a.stl", scale = 1, smooth = 40, size = 1, refine = 1, periodic = [["a", "b"]] }
fluid = { viscosity = 1, density = 2, force = [0, 1], mean_velocity = [1, 0] }
method = { scheme = "divergence-free", degree = 2, integrator = "bdf", time_degree = 1, order = 2, tolerance = 0.1, pressure_solver = "auto", coupling = "auto", convection = "auto" }
time = { end = 1, cfl = 1, max_step = 1, steady_tolerance = 1, tolerance = 0.1 }
initial.from = "earlier"
exact = { velocity = [0, 0], pressure = 0 }
output = { every = 1, error_limit = 1 }
checkpoint = { every = 1, wall_seconds = 1 }
averages.from = 0
tables.q = { file = "q.csv", columns = [1, 2], periodic = true, decimal = ".", interpolation = "cubic" }
scalar.T = { diffusivity = 1, capacity = 1, initial = 0, source = 0, buoyancy = [0, 1], reference = 0, exact = 0 }
region.r = { type = "porous", permeability = 1, forchheimer = 1, where = 1, scalar.T = { diffusivity = 1, capacity = 1, source = 1 } }
probes = [{ name = "p", points = [[0, 0]] }]
lines = [{ name = "l", from = [0, 0], to = [1, 1], points = 3 }]
surfaces = [{ name = "s", boundaries = ["w"] }]
fluxes = [{ name = "q", boundaries = ["w"] }]
forces = [{ name = "f", boundaries = ["w"], reference_velocity = 1, reference_length = 1, drag_direction = [1, 0], lift_direction = [0, 1], centre = [0, 0], window = [0, 1] }]
accuracy = { tolerance = 0.1, goals = ["forces.f.cd", { name = "forces.f.cl", absolute = 1 }, { name = "forces.f.cm", tolerance = 0.1 }] }
[boundary]
v = { type = "velocity", velocity = [1, 0], where = 1, scalar.T.value = 1 }
i = { type = "inflow", flow_rate = 1, profile = "womersley", period = 1, scalar.T.flux = 1 }
w = { type = "wall", stationary = true, scalar.T = { transfer = 1, ambient = 0 } }
r = { type = "outflow", pressure = 1, resistance = 1 }
k = { type = "outflow", windkessel = { proximal = 1, capacitance = 1, distal = 1, initial = 1 } }
"#;
const PLANE: &str = r#"
mesh = { rectangle = { x = [0, 1], y = [0, 1], triangles = 8 }, periodic = "mesh" }
fluid.viscosity = 1
time = { end = 1, step = 1 }
initial.velocity = [0, 0]
motion = { boundary = ["b"], translation = [0, 0], rotation = 0, centre = [0, 0] }
"#;
const SPACE: &str = r#"
mesh.box = { x = [0, 1], y = [0, 1], z = [0, 1], tetrahedra = 8 }
fluid.viscosity = 1
time.end = 1
motion.displacement = [0, 0, 0]
forces = [{ name = "f", boundaries = "w", reference_area = 1 }]
"#;

/// A value of a case: its JSON pointer, the same with `*` for names and indices, and what it takes.
struct Place {
    pointer: String,
    pattern: String,
    kind: Kind,
    is_required: bool,
}

fn visit(value: &Json, place: Place, found: &mut Vec<Place>) {
    let mut enter = |value: &Json, name: &str, pattern: &str, kind: Kind, is_required: bool| {
        let (pointer, pattern) = (format!("{}/{name}", place.pointer), format!("{}/{pattern}", place.pattern));
        visit(value, Place { pointer, pattern, kind, is_required }, found)
    };
    match (place.kind, value) {
        (Kind::Either(&first, &second), _) => {
            return visit(value, Place { kind: if value.is_string() { first } else { second }, ..place }, found);
        }
        (Kind::Table(keys), Json::Object(entries)) => entries.iter().for_each(|(name, entry)| {
            let key = keys.iter().find(|key| key.name == name).unwrap();
            enter(entry, name, name, key.kind, key.is_required)
        }),
        (Kind::Named(&kind), Json::Object(entries)) => {
            entries.iter().for_each(|(name, entry)| enter(entry, name, "*", kind, false))
        }
        (Kind::List(&kind, ..), Json::Array(items)) => {
            items.iter().enumerate().for_each(|(index, item)| enter(item, &index.to_string(), "*", kind, false))
        }
        _ => {}
    }
    found.push(place);
}

fn patterns(kind: Kind, pattern: String) -> Vec<String> {
    match kind {
        Kind::Table(keys) => {
            keys.iter().flat_map(|key| patterns(key.kind, format!("{pattern}/{}", key.name))).collect()
        }
        Kind::Named(&kind) | Kind::List(&kind, ..) => patterns(kind, pattern + "/*"),
        Kind::Either(&first, &second) => [patterns(first, pattern.clone()), patterns(second, pattern)].concat(),
        _ => vec![pattern],
    }
}

/// Values that the schema takes, and values that it refuses.
fn trials(kind: Kind, given: &Json) -> [Json; 2] {
    match kind {
        Kind::Number => [json!([-0.5, 0, "1"]), json!([true, [1]])],
        Kind::NonNegative => [json!([0, 1e9, "1"]), json!([-1e-9, true])],
        Kind::Positive => [json!([1e-9, 1e9, "1"]), json!([0, true])],
        Kind::Between(low, high) => [json!([low + 1e-9, high - 1e-9]), json!([low, high])],
        Kind::Integer(low, high) => [json!([low, high]), json!([low as i64 - 1, high + 1, low as f64 + 0.5])],
        Kind::Boolean => [json!([true, false]), json!([1, "true"])],
        Kind::Name => [json!([]), json!([1.5, true])],
        Kind::Path => [json!([]), json!(["", 1.5])],
        Kind::Choice(names) => [json!(names), json!(["other"])],
        Kind::Type(types) => [types.iter().map(|one| one.name).collect(), json!(["other"])],
        Kind::List(_, least, most) => {
            let lengths = least.checked_sub(1).into_iter().chain((most <= 1000).then_some(most + 1));
            [json!([]), lengths.map(|length| Json::from(vec![given[0].clone(); length])).collect()]
        }
        Kind::Table(_) | Kind::Named(_) | Kind::Either(..) => [json!([]), json!([1])],
    }
}

#[test]
fn the_parser_takes_what_the_schema_takes_and_refuses_what_it_refuses() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("q.csv"), "0,1\n1,2\n2,1\n").unwrap();
    let fault = |case: &Json| {
        let text = toml::Table::try_from(case).unwrap().to_string();
        let case = Case::parse(World::ALONE, &folder.path().join("case.toml"), &text, &[]);
        case.and_then(|case| case.demands.check(2).or(case.demands.check(3))).err().map(|error| error.to_string())
    };
    let mut untried: BTreeSet<String> = patterns(Kind::Table(KEYS), String::new()).into_iter().collect();
    for text in [DEVICE, PLANE, SPACE] {
        let (case, mut places) = (json!(text.parse::<toml::Table>().unwrap()), Vec::new());
        assert_eq!(fault(&case), None);
        let root =
            Place { pointer: String::new(), pattern: String::new(), kind: Kind::Table(KEYS), is_required: false };
        visit(&case, root, &mut places);
        for Place { pointer, pattern, kind, is_required } in places.iter().filter(|place| !place.pointer.is_empty()) {
            untried.remove(pattern);
            let fault_with = |value: &Json| {
                let mut changed = case.clone();
                *changed.pointer_mut(pointer).unwrap() = value.clone();
                fault(&changed)
            };
            let [taken, refused] = trials(*kind, case.pointer(pointer).unwrap());
            for value in refused.as_array().unwrap() {
                assert!(fault_with(value).is_some(), "{pointer} = {value} is taken");
            }
            for value in taken.as_array().unwrap() {
                // It may still clash with another key.
                let fault = fault_with(value).unwrap_or_default();
                assert!(
                    [", but is", "expected", "unknown value"].iter().all(|words| !fault.contains(words)),
                    "{fault}"
                );
            }
            if *is_required {
                let (mut changed, (table, key)) = (case.clone(), pointer.rsplit_once('/').unwrap());
                changed.pointer_mut(table).and_then(Json::as_object_mut).unwrap().remove(key);
                assert!(fault(&changed).is_some_and(|fault| fault.contains("is missing")), "{pointer} may be left out");
            }
        }
    }
    assert_eq!(untried, BTreeSet::new(), "add these keys to a case above");
}
