use super::{MARCHES, MULTIGRID, assert_refused, device};
use crate::job::{Job, in_project};
use crate::results::{Results, assert_close, assert_within_percent};

fn heat(results: &Results, name: &str) -> f64 {
    results.last(&format!("fluxes/{name}.csv"), "T_diffusive")
}

/// With `channel.geo` for its mesh.
fn in_channel(text: &str) -> Job {
    Job::from_text(text).set_path("mesh.file", &in_project("cases/devices/channel.geo"))
}

#[test]
fn the_slab_is_exact_with_its_heat_and_its_force() {
    for job in [device("slab"), device("slab").set(MULTIGRID).ranks(3)] {
        let results = job.run();
        for field in ["velocity", "pressure", "T"] {
            assert!(results.number(&format!("errors.{field}_l2")) < 1e-10, "{}", results.summary()["errors"]);
        }
        assert_close(
            &[heat(&results, "wetted"), results.last("forces/wetted.csv", "fx")],
            &[-0.25, 0.15],
            1e-9,
            "at the slab",
        );
        let fluxes = results.column("surfaces/wetted.csv", "T_flux");
        assert_close(&fluxes, &vec![1.0; fluxes.len()], 1e-8, "the flux into the fluid");
        let regions: Vec<f64> = results.dataset("CellData/region");
        let (speeds, nodes) = (results.dataset("PointData/velocity"), results.dataset("Points").len() / regions.len());
        assert!(
            regions.contains(&1.0)
                && speeds
                    .chunks(nodes)
                    .zip(regions)
                    .all(|(cell, region)| region == 0.0 || cell.iter().all(|&part| part == 0.0))
        );
    }
}

#[test]
fn heat_crosses_a_conducting_wall_in_balance_at_any_ratio() {
    let job = device("conducting_wall").set("method.degree=2");
    assert_within_percent(heat(&job.run(), "cold"), 3.40445, 0.02);
    for settings in ["constants.ratio=1e-3", "constants.ratio=1e4 method.pressure_solver=multigrid"] {
        let results = job.set("constants.Gr=1e3 method.degree=1").set(settings).ranks(2).run();
        let cold = heat(&results, "cold");
        assert_close(&[-heat(&results, "hot"), -heat(&results, "wetted")], &[cold; 2], 1e-8 * cold, settings);
    }
}

/// A heater in the metal, in SI units and kelvin, and a dye that the metal does not take in.
const HEATER: &str = "
    fluid = { viscosity = 0.05, density = 1000 }
    method.degree = 2
    time = { end = 0.2, step = 0.01 }
    mesh.periodic = [['left', 'right']]
    initial.velocity = ['y*(1 - y)', 0]
    scalar.T = { diffusivity = 0.01, capacity = 4e6, initial = 293 }
    scalar.dye = { diffusivity = 0.1, initial = 'y' }
    region.lower = { type = 'solid', scalar.T = { diffusivity = 1, capacity = 2e6, source = 1e7 }, scalar.dye.diffusivity = 0 }
    boundary.bottom = { type = 'wall', scalar.T.flux = 4e6 }
    boundary.top.type = 'wall'
    fluxes = [{ name = 'wetted', boundaries = ['lower'] }]
    probes = [{ name = 'middle', points = [[0.1, 0.5], [0.1, -0.5]] }]";

#[test]
fn a_heater_stores_its_watts_and_a_restart_goes_on_alike() {
    for march in MARCHES {
        let results = in_channel(HEATER).set(march).run();
        let total = |name| results.last("history.csv", name);
        assert_within_percent(
            total("T_total") - 0.25 * 6e6 * 293.0,
            0.25 * 1.4e7 * 0.2,
            if march.contains("implicit") { 0.1 } else { 1e-4 },
        );
        assert_close(
            &[total("dye_total"), results.last("fluxes/wetted.csv", "dye_diffusive")],
            &[0.125, 0.0],
            1e-5,
            march,
        );
    }
    let (job, whole) = (in_channel(HEATER), in_channel(HEATER).run());
    job.stop_at(9);
    job.ranks(3).resume().assert_same_flow(&whole, "a restart");
    assert_eq!(whole.last("probes/middle.csv", "u"), 0.0);
    let onward = job.set_path("initial.from", &whole.folder).set("mesh.refine=1 time.end=0.01").run();
    assert_within_percent(
        onward.last("history.csv", "T_total") - whole.last("history.csv", "T_total"),
        0.25 * 1.4e7 * 0.01,
        0.01,
    );
}

#[test]
fn a_solid_in_3d_leaves_the_flow_as_a_wall_would() {
    let job = Job::shipped("heat_sink").set("method.degree=1 fluid.viscosity=3e-4");
    let [direct, multigrid] = [job.set("method.pressure_solver=direct").run(), job.set(MULTIGRID).ranks(2).run()];
    for results in [&direct, &multigrid] {
        let out = |name: &str| {
            ["T_diffusive", "T_convective"]
                .map(|part| results.last(&format!("fluxes/{name}.csv"), part))
                .iter()
                .sum::<f64>()
        };
        assert_close(&[out("inlet") + out("outlet"), -out("fins")], &[0.5; 2], 1e-7, "the chip's watts");
    }
    let drop = |results: &Results| results.last("fluxes/inlet.csv", "mean_pressure");
    assert_within_percent(drop(&multigrid), drop(&direct), 1e-5);
    let geometry = std::fs::read_to_string(in_project("cases/meshes/heat_sink.geo")).unwrap();
    let air = geometry.replace("Physical Volume(\"metal\") = metal();", "");
    let case = std::fs::read_to_string(in_project("cases/heat_sink.toml")).unwrap();
    let walls = "boundary={inlet={type='inflow',flow_rate=1.5e-5,profile='flat'},outlet.type='outflow',symmetry.type='slip',duct.type='wall',untagged.type='wall'}";
    let alone = Job::from_text(&case).set(walls).set("method.degree=1 fluid.viscosity=3e-4 scalar={} region={} probes=[] fluxes=[{name='inlet',boundaries=['inlet']}]");
    assert_within_percent(drop(&alone.set_path("mesh.file", &alone.write("air.geo", air)).run()), drop(&direct), 1e-5);
}

#[test]
fn porous_channels_have_their_flows_steady_and_marched() {
    let job = device("porous_channel").set("method.degree=3");
    let fast = job.set("region.bed.forchheimer=50");
    let steady =
        [(job.clone(), 3.200073), (fast.set(MULTIGRID), 1.079212), (job.set("constants.top=0").ranks(3), 9.429228)];
    for (job, mean) in steady
        .into_iter()
        .chain(MARCHES.map(|march| (fast.set(march).set("time.end=0.2 time.max_step=0.01"), 1.079212)))
    {
        assert_within_percent(job.run().last("fluxes/section.csv", "volume"), 2.0 * mean, 0.01);
    }
}

/// The step is ten thousand times the time in which the drag acts.
#[test]
fn a_tight_plug_has_darcys_drop_at_once_in_every_march() {
    let job = in_channel(
        "mesh.scale = 0.01
         method.degree = 2
         fluid = { viscosity = 1e-6, density = 1000 }
         time = { end = 0.2, step = 0.01 }
         region.lower = { type = 'porous', permeability = 1e-12 }
         fluxes = [{ name = 'inlet', boundaries = ['bottom'] }]
         [boundary]
         bottom = { type = 'inflow', flow_rate = '2.5e-6*(1 + t)' }
         top = { type = 'outflow', pressure = 101325 }
         left.type = 'slip'
         right.type = 'slip'",
    );
    for march in MARCHES {
        assert_within_percent(job.set(march).run().last("fluxes/inlet.csv", "mean_pressure") - 101325.0, 1.2e4, 0.05);
    }
}

#[test]
fn bad_regions_are_refused() {
    assert_refused(
        &device("slab"),
        &[
            ("region.slab={type='solid',where='y<0'}", &["region.slab", "needs scalar.T"]),
            ("region.slab.permeability=1", &["region.slab.permeability", "use \"porous\""]),
            ("region.bed.type=porous", &["`permeability` is missing"]),
            ("region.lowr={type='porous',permeability=1}", &["no region `lowr`", "lower"]),
            ("region.bed={type='porous',permeability=1,where='y<-0.5'}", &["also in [region.slab]"]),
            ("region.slab.where=1", &["leave no fluid"]),
            ("region.slab.scalar.S.diffusivity=1", &["no such scalar"]),
            ("scalar.T.capacity=5;region.slab.scalar.T={diffusivity=1}", &["`capacity` is missing"]),
            ("boundary.ends.type=outflow", &["boundary.ends", "of the solid `slab`"]),
            ("method.integrator=bdf;time.end=1;motion.displacement=[0,0]", &["slab.toml:21", "moving mesh"]),
            ("method.scheme=published", &["slab.toml:21", "divergence-free"]),
        ],
    );
    assert_refused(
        &device("conducting_wall"),
        &[("boundary.wetted={type='wall',scalar.T.value=1}", &["between the fluid and a solid"])],
    );
    assert_refused(&device("porous_channel"), &[("region.bed={type='solid',where='abs(y)<0.3'}", &["seal the fluid"])]);
    let ragged = device("porous_channel").set("constants.top=0.3 method.degree=1").attempt();
    assert!(ragged.stderr.contains("cuts through cells"), "{}", ragged.stderr);
}
