use super::{MARCHES, assert_refused, device};
use crate::job::{Job, execute, in_project, stagflow};
use crate::results::{assert_close, assert_within_percent};
use std::fs;

#[test]
fn averaged_shear_and_its_index_are_exact_in_tables_and_maps_and_through_a_restart() {
    let plane = device("oscillating_shear").set("method.degree=2 mesh.rectangle.triangles=8");
    let solid = plane.set(
        "mesh={box={x=[0,1],y=[0,1],z=[0,1],tetrahedra=6},periodic=[['left','right']]} fluid.force=['2*cos(t)*y',0,0]
         initial.velocity=['y',0,0] boundary.top.velocity=['tau',0,0] boundary.back.type=slip boundary.front.type=slip",
    );
    let (whole, job) = (solid.run(), solid.elsewhere());
    job.stop_at(150);
    let resumed = job.ranks(2).resume();
    for (name, exact) in [("tawss", 1.435991), ("osi", 0.151808)] {
        let table = |results: &crate::results::Results| results.column("surfaces/floor.csv", name);
        let is_wall = whole.on_boundary("CellData/wall");
        let map = whole.on_boundary(&format!("PointData/{name}"));
        let on_wall = map
            .chunks(map.len() / is_wall.len())
            .zip(&is_wall)
            .filter(|(_, flag)| **flag == 1.0)
            .flat_map(|(face, _)| face.to_vec());
        table(&plane.run())
            .into_iter()
            .chain(table(&whole))
            .chain(on_wall)
            .for_each(|value| assert_within_percent(value, exact, 0.05));
        assert_close(&table(&resumed), &table(&whole), 1e-8, name);
    }
    let pictures = execute(stagflow(1).arg("plot").arg(&whole.folder)).success();
    assert!(pictures.contains("walls.tawss.png") && pictures.contains("walls.osi.png"), "{pictures}");
}

/// Both halves of the cut are drawn in opposite directions, and so are the sides of a triangle.
const CUT: &str = "
    Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {2, 1, 0}; Point(4) = {0, 1, 0};
    Point(5) = {1, 0, 0}; Point(6) = {1, 1, 0}; Point(7) = {1, 0.5, 0};
    Line(1) = {1, 5}; Line(2) = {5, 2}; Line(3) = {2, 3}; Line(4) = {3, 6}; Line(5) = {6, 4}; Line(6) = {4, 1};
    Line(7) = {5, 7}; Line(8) = {6, 7};
    Point(8) = {0.2, 0.2, 0}; Point(9) = {0.8, 0.2, 0}; Point(10) = {0.5, 0.7, 0};
    Line(9) = {8, 9}; Line(10) = {10, 9}; Line(11) = {10, 8};
    Curve Loop(1) = {1:6}; Plane Surface(1) = {1}; Curve{7:11} In Surface{1};
    Physical Curve(\"walls\") = {1, 2, 4, 5}; Physical Curve(\"in\") = {6}; Physical Curve(\"out\") = {3};
    Physical Curve(\"cut\") = {7, 8}; Physical Curve(\"loop\") = {9:11}; Physical Surface(\"fluid\") = {1};
    Mesh.MeshSizeMin = 0.4; Mesh.MeshSizeMax = 0.4;";

#[test]
fn fluxes_through_interior_surfaces_have_a_direction_a_bulk_value_and_a_deviation() {
    let job = Job::from_text(
        "mesh = { file = 'cut.geo', refine = 1 }
         fluid.viscosity = 1
         method.integrator = 'steady'
         constants.heat = '300 + 2*x + y'
         scalar.T = { diffusivity = 0.5, capacity = 10, source = '120*y*(1 - y)' }
         fluxes = [{ name = 'cut', boundaries = ['cut'] }, { name = 'loop', boundaries = ['loop'] }]
         [boundary]
         in = { type = 'inflow', flow_rate = 1, scalar.T.value = 'heat' }
         out = { type = 'outflow', scalar.T.value = 'heat' }
         walls = { type = 'wall', scalar.T.value = 'heat' }",
    );
    job.write("cut.geo", CUT);
    let exit = job.ranks(3).attempt();
    assert!(exit.code == Some(0) && exit.stderr.is_empty(), "{}", exit.stderr);
    let of = |name: &str, column: &str| job.results().last(&format!("fluxes/{name}.csv"), column);
    let columns = ["volume", "mean_pressure", "T_diffusive", "T_convective", "T_bulk", "T_deviation"];
    assert_close(
        &columns.map(|column| of("cut", column)),
        &[1.0, 12.0, -10.0, 3025.0, 302.5, 0.05_f64.sqrt()],
        1e-6,
        "the cut",
    );
    // The source's integral over the triangle.
    assert_close(&[of("loop", "volume"), of("loop", "T_convective")], &[0.0, 3.93], 1e-6, "the loop");
    assert!(of("loop", "T_bulk").is_nan());
}

#[test]
fn a_mean_velocity_follows_its_formula_and_shows_in_a_periodic_flux() {
    let job = device("thinning_channel").set(
        "fluid={viscosity=0.1,mean_velocity=['sin(3*t)',0]} method.degree=2 time.end=1 mesh.rectangle.triangles=16",
    );
    let job = job.set("boundary.top.type=slip boundary.bottom.type=slip");
    for march in MARCHES {
        let results = job.set(march).run();
        assert_close(&[results.last("fluxes/section.csv", "volume")], &[2.0 * 3f64.sin()], 1e-8, march);
        assert_within_percent(results.last("history.csv", "force_x"), 3.0 * 3f64.cos(), 0.1);
    }
    assert_refused(
        &job.set(MARCHES[0]),
        &[
            ("fluid.mean_velocity=[1,'t']", &["periodic along"]),
            ("fluid.mean_velocity=['y',0]", &["cannot depend on x"]),
        ],
    );
}

#[test]
fn drag_and_lift_are_along_their_directions() {
    let job = device("slab").set("forces.0.drag_direction=[3,4]");
    let results = job.run();
    let found = ["fx", "cd", "cl"].map(|name| results.last("forces/wetted.csv", name));
    assert_close(
        &found,
        &[0.15, 2.0 * (0.6 * 0.15 - 0.8 * 0.0375), 2.0 * (-0.8 * 0.15 - 0.6 * 0.0375)],
        1e-9,
        "the coefficients",
    );
    assert_refused(
        &job,
        &[("forces.0.lift_direction=[0,1]", &["right angle"]), ("forces.0.drag_direction=[0,0]", &["cannot be zero"])],
    );
    let marched = job.set("method.integrator=bdf time.end=0.01");
    marched.stop_at(2);
    marched.set("forces.0.drag_direction=[1,0]").with(&["--restart"]).attempt().assert_error(2, &["drag_direction"]);
}

#[test]
fn a_scalar_that_leaves_its_range_draws_a_warning_unless_something_pushes_it() {
    let job = device("windkessel")
        .set("boundary.right={type='outflow'} boundary.left.flow_rate=1 time.end=1 output.error_limit=100");
    let front = job.set("scalar.T={diffusivity=1e-5,initial=293} boundary.left.scalar.T.value=293+10*(y>0.4)");
    let warned = front.ranks(2).attempt().stderr;
    assert!(
        warned.contains("`T` reached") && warned.contains("near (") && warned.contains("that its data allow"),
        "{warned}"
    );
    // The impulsive start overshoots, and diffusion then heals it.
    let brief = job.elsewhere().set(
        "scalar.T={diffusivity=0.02,initial=293} boundary.left.scalar.T.value=303 boundary.top.scalar.T.value=303",
    );
    let whole = brief.elsewhere().run().summary()["warnings"].clone();
    assert!(whole.to_string().contains("`T` reached"), "{whole}");
    brief.stop_at(60);
    assert_eq!(brief.ranks(2).resume().summary()["warnings"], whole);
    let heated = job
        .set("scalar.T={diffusivity=0.3,initial=293} boundary.left.scalar.T.value=293 boundary.top.scalar.T.flux=5*t");
    assert_eq!(heated.elsewhere().attempt().stderr, "");
}

#[test]
fn a_table_of_fluxes_without_the_later_columns_goes_on() {
    let job = Job::from_text(&fs::read_to_string(in_project("cases/devices/windkessel.toml")).unwrap());
    let job = job.set("scalar.T.diffusivity=1 boundary.left.scalar.T.value=1 time.end=0.1 time.step=0.01");
    job.stop_at(4);
    let path = job.output().join("fluxes/outlet.csv");
    let shortened = |line: &str| line.rsplitn(3, ',').last().unwrap().to_owned() + "\n";
    fs::write(&path, fs::read_to_string(&path).unwrap().lines().map(shortened).collect::<String>()).unwrap();
    let bulk = job.resume().column("fluxes/outlet.csv", "T_bulk");
    assert_eq!(
        bulk.iter().map(|value| value.is_nan()).collect::<Vec<_>>(),
        (0..10).map(|row| row < 4).collect::<Vec<_>>()
    );
}
