//! Bad input ends all ranks with one message. The readers' own tests cover each kind of fault.

use crate::job::{Job, execute, in_project};
use std::fs;

#[test]
fn a_faulty_case_is_refused_once_at_its_line() {
    let case = fs::read_to_string(in_project("cases/channel.toml")).unwrap();
    let faults: [(&str, &str, &[&str]); 3] = [
        ("viscosity", "viscosty", &["case.toml:6", "viscosity"]),
        ("[boundary.top]\ntype = \"wall\"\n", "", &["top"]),
        ("boundary.top", "boundary.lid", &["lid", "left"]),
    ];
    for (right, wrong, words) in faults {
        let job = Job::from_text(&case.replace(right, wrong));
        job.ranks(3).attempt().assert_error(2, words);
        assert!(!job.output().exists());
    }
}

#[test]
fn a_formula_that_fails_on_one_rank_ends_them_all() {
    let job = Job::shipped("couette").set(r#"initial.velocity=["sqrt(x+y-0.2)",0]"#);
    job.ranks(3).attempt().assert_error(2, &["initial.velocity", "not finite"]);
    let later = Job::shipped("cavity").set(r#"boundary.top.velocity=["sqrt(0.6-x-t)",0]"#);
    later.ranks(3).attempt().assert_error(2, &["boundary.top.velocity", "not finite"]);
}

#[test]
fn a_cut_off_mesh_is_refused() {
    let (job, mesh) = (Job::shipped("cavity"), fs::read(in_project("cases/meshes/cavity_120.msh")).unwrap());
    let job = job.set_path("mesh.file", &job.write("cut.msh", &mesh[..mesh.len() / 2]));
    job.ranks(2).attempt().assert_error(2, &["cut.msh"]);
}

#[test]
fn every_shipped_case_checks_and_takes_steps() {
    for folder in ["", "bench/"] {
        for entry in fs::read_dir(in_project(&format!("cases/{folder}"))).unwrap() {
            let file = entry.unwrap().file_name();
            let Some(name) = file.to_str().unwrap().strip_suffix(".toml") else { continue };
            let job = Job::shipped(&format!("{folder}{name}"));
            // The first step of these two would take minutes.
            let thin =
                format!("layers = 1; Include \"{}\";\n", in_project("cases/meshes/cylinder_wake_3d.geo").display());
            let job = match name {
                "cylinder_pulse_3d" => job.set_path("mesh.file", &job.write("thin.geo", thin)),
                "artery_blood" => job.set("method.degree=2"),
                _ => job,
            };
            assert!(execute(&mut job.command("check")).success().contains("memory: about"));
            let exit = job.with(&["--max-steps", "4"]).attempt();
            // A case with goals says that it was stopped short of them.
            let is_quiet = exit.stderr.lines().all(|line| line.contains("the run was stopped first"));
            assert!(matches!(exit.code, Some(0 | 75)) && is_quiet, "{name}: {}", exit.stderr);
            assert!(job.results().number("pressure_iterations") < 10.0, "{name}");
        }
    }
}
