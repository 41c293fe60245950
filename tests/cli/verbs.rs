//! The verbs other than `run`.

use crate::job::{Job, execute, in_project, stagflow};
use crate::results::assert_within_percent;
use serde_json::Value;
use std::fs;

#[test]
fn new_run_and_plot_work_in_an_empty_folder() {
    let folder = tempfile::tempdir().unwrap();
    let call = |ranks: usize, arguments: &[&str]| execute(stagflow(ranks).args(arguments).current_dir(&folder));
    assert!(call(1, &["new"]).success().contains("cylinder_steady"));
    call(1, &["new", "cavty"]).assert_error(2, &["cavity"]);
    call(1, &["new", "cylinder", "ma cavité"]).success();
    assert!(folder.path().join("ma cavité/meshes/cylinder.geo").exists());
    call(1, &["new", "artery"]).success();
    call(1, &["check", "artery.toml"]).success();
    let short = ["--set", "time.end=0.01", "--set", "method.degree=2", "--set", "forces.0.name=<b>ody & co"];
    call(2, &[&["run", "ma cavité/cylinder.toml"], &short[..]].concat()).success();
    let written = call(1, &["plot", "results/cylinder"]).success();
    for picture in ["speed", "pressure", "vorticity", "partition"] {
        assert!(written.contains(&format!("{picture}.png")), "{written}");
    }
    let report = fs::read_to_string(folder.path().join("results/cylinder/report.html")).unwrap();
    assert!(report.contains("&lt;b&gt;ody &amp; co") && !report.contains("<b>ody"));
}

/// The first block of a language after a heading of a page.
fn snippet(page: &str, heading: &str, language: &str) -> String {
    let text = fs::read_to_string(in_project(page)).unwrap();
    let after = text.split_once(heading).unwrap().1;
    after.split(&format!("```{language}\n")).nth(1).unwrap().split("```").next().unwrap().into()
}

#[test]
fn the_tutorial_goes_from_its_geo_files_to_their_drags() {
    let snippet = |heading, language| snippet("docs/tutorial.md", heading, language);
    for (heading, body) in [("## 1.", "ellipse"), ("## 7.", "ball")] {
        let heat = if body == "ellipse" { snippet("## 6.", "toml") } else { String::new() };
        let job = Job::from_text(&(snippet(heading, "toml") + &heat));
        job.write(&format!("{body}.geo"), snippet(heading, "text"));
        let (results, printed) = (job.run(), snippet(heading, "console"));
        let drag = printed.split("cd = ").nth(1).unwrap().split(',').next().unwrap().parse().unwrap();
        assert_within_percent(results.number(&format!("forces.{body}.cd.last")), drag, 0.1);
        assert!(heat.is_empty() || results.column("fluxes/ellipse.csv", "T_diffusive")[0] < 0.0);
        if body == "ellipse" {
            let goal = &job.set("accuracy.tolerance=0.001").run().summary()["accuracy"]["goals"]["forces.ellipse.cd"];
            let printed = snippet("## 4.", "console");
            let drag = printed.split("cd = ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
            assert_within_percent(goal["value"].as_f64().unwrap(), drag, 0.1);
        }
    }
}

#[test]
fn the_readmes_case_checks() {
    let job = Job::from_text(&snippet("README.md", "# stagflow", "toml"));
    job.write("cylinder.msh", fs::read(in_project("cases/meshes/cylinder_366.msh")).unwrap());
    execute(&mut job.command("check")).success();
}

#[test]
fn mesh_describes_a_file_as_json() {
    let printed =
        execute(stagflow(1).args(["mesh", "--json"]).arg(in_project("cases/meshes/cavity_120.msh"))).success();
    let mesh: Value = serde_json::from_str(&printed).unwrap();
    assert!(mesh["triangles"] == 120 && mesh["boundary_edges"] == 28 && mesh["boundaries"]["top"] == 7);
    assert!((mesh["area"].as_f64().unwrap() - 1.0).abs() < 1e-12);
}

#[test]
fn converge_finds_order_one_above_the_degree() {
    let job = Job::shipped("taylor_green").set("mesh.file=meshes/periodic_118.msh method.time_degree=1 time.step=0.01");
    let mut command = job.with(&["--degrees", "1,2", "--refine", "0,1", "--json"]).ranks(2).command("converge");
    let rows: Vec<Value> = serde_json::from_str(&execute(&mut command).success()).unwrap();
    for (row, order) in [(1, 2.0), (3, 3.0)] {
        assert!((rows[row]["velocity_order"].as_f64().unwrap() - order).abs() < 0.25, "{}", rows[row]);
    }
}

#[test]
fn help_has_examples_and_completions_know_the_flags() {
    assert!(execute(stagflow(1).args(["run", "--help"])).success().contains("mpirun -n 4 stagflow run"));
    assert!(execute(stagflow(1).args(["completions", "bash"])).success().contains("--wall-time"));
    execute(stagflow(2).arg("rnu")).assert_error(2, &["rnu", "--help"]);
}
