//! The CFL condition of explicit convection: the paper's rule (its equation 53), or ours by cell.

use crate::case::{Integrator, Method, Scheme};
use crate::operator::{Instant, Problem, Speeds};
use crate::simd::Vector;

pub struct CflRule {
    /// The CFL number times the stability constant.
    reach: f64,
    /// The smallest inradius, for the paper's rule; `None` for the rule by cell.
    inradius: Option<f64>,
    viscosity: f64,
}

impl CflRule {
    pub fn new<const D: usize>(problem: &Problem<D>, cfl: Option<f64>) -> Self {
        let (method, space, viscosity) = (problem.method, &problem.space, problem.viscosity);
        if method.follows_paper() {
            let inverse_radii = space.cells.iter().map(|cell| cell.simplex.heights().into_iter().map(f64::recip).sum());
            let [largest] = space.world.max([inverse_radii.fold(0.0, f64::max)]);
            let reach = 0.5 * cfl.unwrap_or(0.9) / (2 * method.degree + 1) as f64;
            return Self { reach, inradius: Some(largest.recip()), viscosity };
        }
        Self { reach: cfl.unwrap_or(1.0) * stability_constant(method), inradius: None, viscosity }
    }

    /// The rate that [`Self::step`] takes, on this rank.
    pub fn rate<const D: usize>(&self, instant: &Instant<D>, velocity: &[Vector<D>]) -> f64 {
        let speeds = Speeds::measure(instant, velocity, self.viscosity);
        self.inradius.map_or(speeds.crossing_rate, |inradius| 2.0 * speeds.fastest / inradius)
    }

    pub fn step(&self, rate: f64) -> f64 {
        self.reach / rate
    }
}

/// A stable step times the crossing rate of [`Speeds`], at `cfl = 1`: just below the limit found by
/// bisection for inviscid uniform flow on unstructured meshes. Error control catches worse cases.
fn stability_constant(method: Method) -> f64 {
    let integrator = match method.integrator {
        Integrator::Bdf { order } => [0.15, 0.45, 0.32, 0.24, 0.17][order - 1],
        Integrator::SpaceTime { degree } => [0.15, 0.4, 0.45, 0.5, 0.55][degree],
        Integrator::Steady => f64::INFINITY,
    };
    let flux = match (method.degree, method.scheme) {
        (0, _) | (_, Scheme::Published) => 0.2,
        (_, Scheme::DivergenceFree) => 1.0,
    };
    integrator * flux / (method.degree as f64 + 1.0).powf(1.5)
}
