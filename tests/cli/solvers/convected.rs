//! Random steady flows along a heated floor, in which convection matters: in 2D and 3D, on cells that are long in any
//! direction, and on top of large levels of pressure, gravity and temperature.

use super::check_seeds;
use crate::grid::{even, graded, grid};
use crate::job::Job;
use crate::results::{Results, assert_close};

/// A box of L by H by W, with the coordinates X, Y and Z from 0 to 1. With `forced = 1` this flow is the solution,
/// and degree 2 holds it. With 0 it only gives the boundary's values, and no solution is known.
const FLOW: &str = r#"
    X = "x/L"
    Y = "y/H"
    u = "U*Y*(2 - Y + a*X + c*Z)"
    v = "-H*Y^2/2*(U*a/L + S/W)"
    w = "S*Y*(1 + Z)"
    S = "c*U*min(1, W/L)"
    warmth = "dT*Y*(1 + X)"
    hot = "T0 + warmth"
    B = "0.3*U^2/(dT*H)"
    G = "U^2 + 2*nu*U*L/H^2"
    p = "P0 + (B*T0 - g)*y + G*(1 - X)"
    convected_u = "U*(u*Y*a/L + v*(2 - 2*Y + a*X + c*Z)/H + w*Y*c/W)"
    fx = "forced*(convected_u + 2*nu*U/H^2 - G/L)"
    fy = "forced*((nu/H - v*Y)*(U*a/L + S/W) - B*warmth) - g"
    fz = "forced*S*(v*(1 + Z)/H + w*Y/W)"
    heating = "forced*dT*(u*Y/L + v*(1 + X)/H)"
"#;
const FIGURES: &str = "the floor's drag and heat, the volume that leaves, and the drop in pressure";

/// Which way the cells are long.
#[derive(Clone, Copy, Debug)]
enum Cells {
    WallLayers,
    /// All of them, since the box is.
    AlongTheFlow,
    /// The flow crosses thin columns at the inlet.
    AcrossTheFlow,
    /// Along z, in a wide box.
    Spanwise,
}

#[derive(Debug)]
struct Draw {
    dimension: usize,
    degree: usize,
    ranks: usize,
    cells: Cells,
    aspect: f64,
    height: f64,
    speed: f64,
    /// Convection along the box over diffusion across it.
    reynolds: f64,
    /// The flow's `a`: it quickens or slows along the box.
    gain: f64,
    /// The pressure and the weight of the fluid, over the shear stress; the temperature, over its differences.
    levels: [f64; 3],
    is_heated: bool,
    is_open: bool,
    is_forced: bool,
}

impl Draw {
    /// Any 24 seeds in a row meet each dimension with each kind of cell on each rank count.
    fn new(seed: u64) -> Self {
        let (mut random, seed) = (fastrand::Rng::with_seed(seed), seed as usize);
        let [is_heated, is_forced, has_levels, quickens] = [(); 4].map(|()| random.bool());
        let (dimension, is_open, degree) = (2 + seed % 2, random.u8(..4) > 0, random.usize(2..=3));
        let mut power = |low: f64, high: f64| low * (high / low).powf(random.f64());
        let cells = match (seed / 2 % 4, dimension) {
            (0, _) => Cells::WallLayers,
            (1, _) => Cells::AlongTheFlow,
            (2, 3) => Cells::Spanwise,
            _ => Cells::AcrossTheFlow,
        };
        Self {
            dimension,
            degree,
            ranks: 1 + seed % 3,
            cells,
            aspect: power(20.0, 8000.0).min(2000.0),
            height: power(1e-5, 1e2),
            speed: power(1e-5, 1e2),
            reynolds: power(3.0, 300.0),
            gain: if quickens { 0.8 } else { -0.5 },
            levels: if has_levels { [power(1e6, 1e9), power(1e4, 1e7), power(1e2, 1e4)] } else { [0.0; 3] },
            is_heated,
            is_open,
            is_forced,
        }
    }

    /// The grid's coordinates. The third axis of a 2D one only stands for the unit depth.
    fn axes(&self) -> [Vec<f64>; 3] {
        let (height, aspect, count) = (self.height, self.aspect, if self.dimension == 2 { 4 } else { 2 });
        let mut axes = [(); 3].map(|()| even(height, count));
        let layers = graded(height, 1.0 / (count as f64 * aspect), 4.0);
        match self.cells {
            Cells::WallLayers => axes[1] = layers,
            Cells::AlongTheFlow => axes[0] = even(aspect * height, count),
            Cells::AcrossTheFlow => axes[0] = layers,
            Cells::Spanwise => axes[2] = even(aspect * height, count),
        }
        if self.dimension == 2 {
            axes[2] = even(1.0, 1);
        }
        axes
    }

    fn sizes(&self) -> [f64; 3] {
        self.axes().map(|ends| ends[ends.len() - 1])
    }

    fn viscosity(&self) -> f64 {
        self.speed * self.height.powi(2) / (self.sizes()[0] * self.reynolds)
    }

    /// The flow's `c`.
    fn sway(&self) -> f64 {
        if self.dimension == 3 { 0.5 } else { 0.0 }
    }

    fn job(&self) -> Job {
        let ([length, height, width], viscosity) = (self.sizes(), self.viscosity());
        let (stress, [pressure, weight, temperature]) = (viscosity * self.speed / height, self.levels);
        let constants = [
            ("L", length),
            ("H", height),
            ("W", width),
            ("U", self.speed),
            ("nu", viscosity),
            ("a", self.gain),
            ("c", self.sway()),
            ("P0", pressure * stress),
            ("g", weight * stress / height),
            ("T0", temperature),
            ("dT", 1.0),
            ("forced", f64::from(self.is_forced)),
        ];
        let constants = constants.map(|(name, value)| format!("{name} = {value:e}")).join("\n");
        let vector = |parts: [&str; 3]| format!("{:?}", &parts[..self.dimension]);
        let (velocity, force) = (vector(["u", "v", "w"]), vector(["fx", "fy", "fz"]));
        let (heat, scalar) = if self.is_heated {
            let buoyancy = vector(["0", "B", "0"]);
            (
                ", scalar.T.value = 'hot'",
                format!("scalar.T = {{ diffusivity = 'nu', source = 'heating', buoyancy = {buoyancy} }}"),
            )
        } else {
            ("", String::new())
        };
        let given = format!("{{ type = 'velocity', velocity = {velocity}{heat} }}");
        let open = format!("{{ type = 'outflow', pressure = 'p - nu*U*a*Y/L'{heat} }}");
        let job = Job::from_text(&format!(
            r#"
            mesh.file = "grid.msh"
            fluid = {{ viscosity = "nu", force = {force} }}
            method = {{ integrator = "steady", degree = {degree} }}
            exact.velocity = {velocity}
            forces = [{{ name = "floor", boundaries = ["bottom"] }}]
            fluxes = [{fluxes}]
            {scalar}
            [boundary]
            bottom = {{ type = "wall"{heat} }}
            left = {given}
            right = {right}
            top = {given}
            {span}
            [constants]
            Z = "{across}"
            {constants}
            {FLOW}
            "#,
            degree = self.degree,
            fluxes = ["bottom", "left", "right"]
                .map(|side| format!("{{ name = '{side}', boundaries = ['{side}'] }}"))
                .join(", "),
            right = if self.is_open { &open } else { &given },
            span = if self.dimension == 3 { format!("back = {given}\nfront = {given}") } else { String::new() },
            across = if self.dimension == 3 { "z/W" } else { "0" },
        ));
        job.write("grid.msh", grid(&self.axes()[..self.dimension]));
        job.set(if self.is_heated { "" } else { "constants.B=0" })
    }

    /// The [`FIGURES`], each over its value in the forced flow.
    fn figures(&self, results: &Results) -> Vec<f64> {
        let ([length, height, width], viscosity) = (self.sizes(), self.viscosity());
        let (speed, gain, sway) = (self.speed, self.gain, self.sway());
        let flux = |side: &str, name: &str| results.column(&format!("fluxes/{side}.csv"), name)[0];
        let friction = viscosity * length * width / height;
        // An outlet's pressure is the given one, which includes the viscous normal stress.
        let stretching = f64::from(self.is_open) * viscosity * speed * gain / (2.0 * length);
        let drop = speed * speed + 2.0 * viscosity * speed * length / height.powi(2) + stretching;
        let mut figures =
            vec![results.column("forces/floor.csv", "fx")[0] / (friction * speed * (2.0 + (gain + sway) / 2.0))];
        figures.extend(self.is_heated.then(|| flux("bottom", "T_diffusive") / (1.5 * friction)));
        figures.push(flux("right", "volume") / (speed * height * width * (2.0 / 3.0 + gain / 2.0 + sway / 4.0)));
        figures.push((flux("left", "mean_pressure") - flux("right", "mean_pressure")) / drop);
        figures
    }
}

fn check_random_flow(seed: u64) {
    let draw = Draw::new(seed);
    let [direct, multigrid] = [("direct", 1), ("multigrid", draw.ranks)].map(|(solver, ranks)| {
        let job = draw.job().set(&format!("method.pressure_solver={solver}")).ranks(ranks);
        let (exit, what) = (job.attempt(), format!("seed {seed}, {solver}: {draw:?}"));
        assert_eq!(exit.code, Some(0), "{what}\n{}", exit.stderr);
        let results = job.results();
        if draw.is_forced {
            let error = results.velocity_error() / (draw.speed * draw.sizes().iter().product::<f64>().sqrt());
            // On needles the pair of terms that makes convection exact is damped, which leaves an error in space.
            let has_needles = draw.dimension == 3 && matches!(draw.cells, Cells::AlongTheFlow | Cells::Spanwise);
            let tolerance = if has_needles { 0.05 } else { 1e-6 };
            assert!(error < tolerance, "{what}\nthe velocity is off by {error:e}");
            let figures = draw.figures(&results);
            assert_close(
                &figures,
                &vec![1.0; figures.len()],
                if has_needles { 0.2 } else { 1e-5 },
                &format!("{what}\n{FIGURES} are {figures:?}"),
            );
        }
        results
    });
    let what = format!("seed {seed}, multigrid against the factor: {draw:?}");
    assert_close(&draw.figures(&multigrid), &draw.figures(&direct), 1e-5, &format!("{what}\n{FIGURES}"));
    let [ours, theirs] = [multigrid, direct].map(|results| results.dataset("PointData/velocity"));
    assert_close(&ours, &theirs, 1e-5 * draw.speed, &format!("{what}\nthe velocity"));
}

#[test]
fn multigrid_and_the_factor_agree_with_each_other_and_with_exact_solutions() {
    check_seeds(0..24, check_random_flow);
}
