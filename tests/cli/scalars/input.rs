//! Scalars that cannot be right are refused at their line.

use crate::job::Job;

const CASE: &str = "mesh.rectangle = { x = [0, 2], y = [0, 1], triangles = 12 }
fluid.viscosity = 1
time.end = 1
[scalar.T]
diffusivity = 1
[boundary.left]
type = 'velocity'
velocity = ['y*(1 - y)', 0]
scalar.T = { value = 1 }
[boundary.right]
type = 'outflow'
[boundary.bottom]
type = 'wall'
scalar.T = { flux = 2 }
[boundary.top]
type = 'velocity'
velocity = [1, 0]";

#[test]
fn missing_and_contradictory_conditions_and_clashing_names_are_refused() {
    Job::from_text(CASE).run();
    for (old, new, words) in [
        ("scalar.T = { value = 1 }", "", &["case.toml:6", "boundary.left", "scalar.T = { value"][..]),
        ("'y*(1 - y)', 0]\nscalar.T = { value = 1 }", "'max(t - 0.5, 0)', 0]", &["case.toml:6", "at t = 0.6"]),
        ("value = 1", "value = 1, flux = 0", &["case.toml:9", "exactly one"]),
        ("value = 1", "", &["case.toml:9", "exactly one"]),
        ("flux = 2", "flux = 2, ambient = 0", &["case.toml:14", "exactly one"]),
        ("flux = 2", "transfer = 2", &["case.toml:14", "`ambient` is missing"]),
        ("flux = 2", "transfer = -2, ambient = 0", &["case.toml:14", "zero or positive"]),
        ("flux = 2", "transfer = 'x - 1', ambient = 0", &["case.toml:14", "zero or positive"]),
        ("scalar.T = { flux = 2 }", "scalar.T = 2", &["case.toml:14", "{ value = 1 }"]),
        ("scalar.T = { flux", "scalar.t = { flux", &["case.toml:14", "no such scalar"]),
        ("diffusivity = 1", "diffusivity = 0", &["case.toml:14", "positive diffusivity"]),
        ("diffusivity = 1", "diffusivity = -1", &["case.toml:5", "zero or positive"]),
        ("diffusivity = 1", "", &["case.toml:4", "`diffusivity` is missing"]),
        ("[scalar.T]", "[scalar.p]", &["case.toml:4", "clashes"]),
        ("[scalar.T]", "[scalar.Velocity_mean]", &["case.toml:4", "clashes"]),
        ("[scalar.T]", "[scalar.'a,b']", &["case.toml:4", "heads columns"]),
        ("diffusivity = 1", "diffusivity = 1\n[scalar.T_mean]\ndiffusivity = 1", &["case.toml:6", "scalar `T`"]),
    ] {
        Job::from_text(&CASE.replace(old, new)).attempt().assert_error(2, words);
    }
    let floating = Job::from_text(&CASE.replace("value = 1", "flux = 0")).set("method.integrator=steady");
    floating.ranks(2).attempt().assert_error(2, &["case.toml:4", "level"]);
}

#[test]
fn an_inlet_by_pressure_without_a_condition_is_warned_of() {
    let job = Job::shipped("channel").set("method.integrator=bdf time.end=1 scalar.c.diffusivity=0");
    assert!(job.run().summary()["warnings"].to_string().contains("add scalar.c"));
}

#[test]
fn a_restart_needs_the_same_scalars() {
    let job = Job::shipped("couette_unsteady");
    job.stop_at(2);
    job.set("scalar.c.diffusivity=1").with(&["--restart"]).attempt().assert_error(2, &["initial.from"]);
}

#[test]
fn the_advice_for_an_accented_name_can_be_pasted() {
    let case = CASE.replace("scalar.T", "scalar.\"Température\"");
    let line = "scalar.\"Température\" = { value = 1 }";
    Job::from_text(&case).run();
    Job::from_text(&case.replace(line, "")).attempt().assert_error(2, &[line.trim_end_matches("1 }")]);
}
