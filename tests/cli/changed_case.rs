//! A restart with a changed case spoils no table, and finds the mesh where it was left.

use crate::job::{Job, in_project};
use crate::restart::channel;
use crate::results::assert_close;
use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

const CASE: &str = r#"
    constants = { where = 1, speed = 1, lift = 0.2 }
    mesh.rectangle = { x = [0, 2], y = [0, 1], triangles = 24 }
    mesh.periodic = [["left", "right"]]
    fluid.viscosity = 0.1
    method.degree = 2
    time = { end = 0.3, step = 0.05 }
    initial.velocity = ["6*y*(1-y)", 0]
    scalar.T = { diffusivity = 0.1, initial = 300 }
    probes = [{ name = "p", points = [["where", 0.5], [0.3, 0.3]] }]
    forces = [{ name = "w", boundaries = ["bottom"], reference_velocity = "speed" }]
    fluxes = [{ name = "f", boundaries = ["bottom"] }]
    [boundary]
    bottom.type = "wall"
    top.type = "wall"
"#;
const TIMES: [f64; 6] = [0.05, 0.1, 0.15, 0.2, 0.25, 0.3];

/// At t = 0.2.
fn stopped(settings: &str) -> Job {
    let job = Job::from_text(CASE).set(settings);
    job.stop_at(4);
    job
}

fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| if path.is_dir() { contents(&path) } else { [(path.clone(), fs::read(path).unwrap())].into() })
        .collect()
}

#[track_caller]
fn assert_refused(job: &Job, words: &[&str]) {
    let before = contents(&job.output());
    job.with(&["--restart"]).attempt().assert_error(2, words);
    assert!(contents(&job.output()) == before, "the folder has changed");
}

/// Restarts, and returns the warnings that are not about the mesh's coarseness.
#[track_caller]
fn warnings_of(job: &Job) -> String {
    let warnings: Vec<String> = serde_json::from_value(job.resume().summary()["warnings"].clone()).unwrap();
    warnings.into_iter().filter(|warning| !warning.contains("too coarse")).collect::<Vec<_>>().join("\n")
}

#[test]
fn other_columns_are_refused_until_the_table_is_moved_away() {
    let columns = ["case.toml", "history.csv", "force_x,force_y,T_total", "fluid.mean_velocity", "move that file"];
    assert_refused(&stopped("").set("fluid.mean_velocity=[1,0]"), &columns);
    let job = stopped("fluid.mean_velocity=[1,0]").set("fluid={viscosity=0.1,force=[1.2,0]}");
    assert_refused(&job.ranks(2), &columns);

    fs::rename(job.output().join("history.csv"), job.output().join("spin_up.csv")).unwrap();
    assert!(warnings_of(&job).contains("history.csv has none of its rows up to step = 4"));
    // The new table is wound back as any other.
    fs::remove_file(job.results().checkpoints().pop().unwrap()).unwrap();
    let results = job.resume();
    assert_eq!(results.column("history.csv", "step"), [5.0, 6.0]);
    assert_close(&results.column("history.csv", "T_total"), &[600.0; 2], 1e-9, "T_total");
    assert_eq!(results.column("spin_up.csv", "force_x").len(), 4);
}

#[test]
fn a_monitor_that_measures_something_else_is_refused() {
    let job = stopped("");
    for (change, table, cause) in [
        ("constants.where=1.1", "probes/p.csv", "the point (1, 0.5) for (1.1, 0.5)"),
        ("probes.0.points=[[1,0.5],[0.3,0.3],[1,0.2]]", "probes/p.csv", "points is 2, not 3"),
        ("probes.0.points=[[0.3,0.3],[1,0.5]]", "probes/p.csv", "the point (1, 0.5) for (0.3, 0.3)"),
        ("constants.speed=2", "forces/w.csv", "reference_velocity = 1"),
        ("forces.0.reference_length=2", "forces/w.csv", "reference_length = 1"),
        ("forces.0.centre=[1,0]", "forces/w.csv", "centre = [0"),
        ("forces.0.boundaries=['bottom','top']", "forces/w.csv", "other boundaries"),
        ("fluxes.0.boundaries=['top']", "fluxes/f.csv", "other boundaries"),
    ] {
        assert_refused(&job.set(change), &["case.toml", table, cause, "new name"]);
    }
    let reworded = "forces.0.boundaries=['floor'] boundary.floor={type='wall',where='y<1e-9'} forces.0.window=[0,1]";
    let harmless = job.set(reworded).set("probes.0.points=[['2/2',0.5],[0.3,0.3]] fluid.viscosity=0.2");
    let warnings = warnings_of(&harmless.set("fluxes.0.boundaries=['floor']").ranks(3));
    assert!(!warnings.contains(".csv"), "{warnings}");
    assert_close(&job.results().column("forces/w.csv", "t"), &TIMES, 1e-12, "times");
}

#[test]
fn monitors_may_come_and_go_and_lose_no_row() {
    let job = Job::from_text(CASE);
    job.stop_at(2);
    job.stop_at(3);
    // As if the job had been killed just before that checkpoint.
    fs::remove_file(job.results().checkpoints().pop().unwrap()).unwrap();
    job.set("forces.0.name=other constants.speed=2").stop_at(4);
    assert_close(&job.results().column("forces/w.csv", "t"), &TIMES[..2], 1e-12, "wound back");

    assert_refused(&job.set("constants.speed=2"), &["forces/w.csv", "reference_velocity = 1"]);
    assert!(warnings_of(&job).contains("forces/w.csv has a gap, from t = 0.1 to 0.2"));
    assert_close(&job.results().column("forces/w.csv", "t"), &[0.05, 0.1, 0.25, 0.3], 1e-12, "the first");
    assert_close(&job.results().column("forces/other.csv", "t"), &TIMES[2..4], 1e-12, "the second");
}

#[test]
fn a_line_that_is_no_longer_written_is_kept_and_named() {
    let job = stopped("lines=[{name='old',from=[0,0.5],to=[2,0.5],points=3}]");
    let warnings = warnings_of(&job.set("lines.0.name=new"));
    assert!(warnings.contains("lines/old.csv is no longer in the case") && !warnings.contains("new.csv"), "{warnings}");
    assert_eq!(job.results().column("lines/old.csv", "x"), [0.0, 1.0, 2.0]);
}

#[test]
fn a_table_without_earlier_rows_may_change() {
    let job = Job::from_text(CASE);
    job.stop_at(0);
    let changed = job.set("fluid.mean_velocity=[1,0] constants.where=1.5 constants.speed=2");
    assert_eq!(warnings_of(&changed), "");
    assert_eq!(job.results().column("history.csv", "force_x").len(), 6);

    let steady = channel().set("method.integrator=steady boundary.left.velocity=['y*(1-y)',0]");
    steady.resume();
    assert_eq!(
        steady.set("probes.0.points=[[0.5,0.5],[1.5,0.5]]").resume().column("probes/middle.csv", "x"),
        [0.5, 1.5]
    );
}

#[test]
fn a_table_that_cannot_be_read_is_not_begun_anew() {
    let job = stopped("");
    let table = job.output().join("probes/p.csv");
    fs::remove_file(&table).unwrap();
    fs::create_dir(&table).unwrap();
    job.with(&["--restart"]).attempt().assert_error(1, &["cannot read", "probes/p.csv"]);
    assert_eq!(job.results().summary()["status"], "interrupted");
}

#[test]
fn a_mesh_that_would_jump_is_refused() {
    let words = ["case.toml", "at t = 0.2 the mesh near (", "0000000004.h5", "[motion]", "initial.from"];
    let fixed = stopped("");
    assert_refused(&fixed.set("motion.displacement=[0,'0.2*y*sin(pi*x)']").ranks(2), &words);

    let moving = stopped("motion.displacement=[0,'lift*t*y*sin(pi*x)']");
    assert_refused(&moving.set("constants.lift=0.21"), &words);
    let still = Job::from_text(CASE);
    fs::rename(moving.output(), still.output()).unwrap();
    assert_refused(&still, &words);

    let measured = Job::from_text(CASE).set("tables.h.file=h.csv motion.displacement=[0,'h(t)*y*(1-y)']");
    measured.write("h.csv", "0,0\n1,0.2\n");
    measured.stop_at(4);
    measured.write("h.csv", "0,0\n1,0.3\n");
    assert_refused(&measured, &words);
}

#[test]
fn a_motion_may_begin_change_or_end_where_the_mesh_is() {
    let late = "motion.displacement=[0,'max(t-0.2,0)^2*y*sin(pi*x)']";
    let job = stopped("").set(late);
    assert_eq!(warnings_of(&job.ranks(2)), "");
    assert_close(&job.results().dataset("Points"), &job.run().dataset("Points"), 1e-13, "begun");

    let frozen =
        stopped("motion.displacement=[0,'lift*t*y*sin(pi*x)']").set("motion.displacement=[0,'0.04*y*sin(pi*x)']");
    assert_eq!(warnings_of(&frozen.ranks(3)), "");
}

/// Its last checkpoint is written after a step that had moved the mesh on.
#[test]
fn a_run_that_inverted_its_mesh_goes_on_with_a_gentler_future() {
    let job = Job::from_text(CASE).set("motion.displacement=[0,'(0.1*t-if(t>0.22,9,0))*y*(1-y)']");
    job.attempt().assert_error(1, &["invert", "in a checkpoint"]);
    assert_eq!(warnings_of(&job.set("motion.displacement=[0,'0.1*t*y*(1-y)']")), "");
}

/// Buoyancy lowers the order of the geometry, here to straight sides, and with it the nodes of the averages.
#[test]
fn curved_sides_that_change_their_shape_are_named() {
    let job = Job::shipped("annulus").set("method.integrator=bdf method.degree=1 time={end=3e-3,step=1e-3}");
    let job = job.set("scalar.T={diffusivity=1,initial=0} averages.from=0");
    job.ranks(2).stop_at(1);
    let same = job.with(&["--restart", "--max-steps", "2"]).attempt();
    assert!(same.code == Some(75) && !same.stderr.contains("curved sides"), "{}", same.stderr);
    let warnings = warnings_of(&job.set("scalar.T.buoyancy=[0,1]"));
    assert!(warnings.contains("the curved sides near (") && warnings.contains("no averages from"), "{warnings}");
}

/// These record only their case.
#[test]
fn released_checkpoints_are_judged_by_their_case() {
    let from = |job: Job, fixture: &str, name: &str| {
        fs::create_dir_all(job.output().join("checkpoints")).unwrap();
        fs::write(job.output().join(".lock"), "").unwrap();
        fs::copy(in_project(&format!("tests/fixtures/{fixture}")), job.output().join("checkpoints").join(name))
            .unwrap();
        job
    };
    let job = from(channel(), "format_1/checkpoints/0000000020.h5", "0000000020.h5");
    assert_refused(&job.set("motion.displacement=[0,'0.1*y']"), &["would jump", "0000000020.h5"]);
    fs::create_dir(job.output().join("forces")).unwrap();
    let rows = "t,fx,fy,cd,cl,moment,cm,fx_pressure,fy_pressure,fx_viscous,fy_viscous\n0.01,0,0,0,0,0,0,0,0,0,0\n";
    fs::write(job.output().join("forces/floor.csv"), rows).unwrap();
    assert!(warnings_of(&job.set("forces.0.reference_length=2")).contains("`reference_length` of `floor`"));

    let moving = || {
        let job = Job::from_text(&fs::read_to_string(in_project("tests/fixtures/levels.toml")).unwrap());
        from(job, "levels/format_3_bdf.h5", "0000000090.h5")
    };
    assert!(!warnings_of(&moving()).contains("[motion]"));
    assert!(warnings_of(&moving().set("motion.displacement=[0,0]")).contains("[motion] has changed"));
}
