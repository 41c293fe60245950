//! One random flow on a periodic mesh, held in both layouts, with each kernel in both versions.

use super::dual::DualTerms;
use super::samples::{Map, Vector};
use super::upwind::UpwindTerm;
use crate::case::{Case, Scheme};
use crate::element::{TriangleRule, dual_projection, in_sub, modal_basis};
use crate::error::Result;
use crate::mesh::Side;
use crate::operator::{Convection, Flux, Instant, Problem, Term};
use crate::parallel::{Part, World};
use crate::simd::{LANES, Lane, Packet, Pair, Tensor};
use crate::space::{Flow, Space, span};
use serde::Serialize;
use std::path::Path;

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kernel {
    Mass,
    Divergence,
    Gradient,
    Viscosity,
    Convection,
}

impl Kernel {
    pub const ALL: [Self; 5] = [Self::Mass, Self::Divergence, Self::Gradient, Self::Viscosity, Self::Convection];
}

pub struct Trial {
    pub problem: Problem,
    instant: Instant,
    convection: Convection,
    flow: Flow,
    pressure: Vec<Lane>,
    batched: Vec<Pair>,
    divergence: Vec<Lane>,
    plain: Plain,
}

/// Fields go triangle by triangle.
struct Plain {
    dual: DualTerms,
    /// `None` with the paper's fluxes.
    upwind: Option<UpwindTerm>,
    maps: Vec<Map>,
    /// The triangle and the side across each side.
    neighbours: Vec<[(usize, usize); 3]>,
    velocity: Vec<Vec<Vector>>,
    pressure: Vec<Vec<Vector>>,
    result: Vec<Vec<Vector>>,
}

impl Trial {
    /// `prepare` may change how the triangles are represented, but not their shape.
    pub fn new(scheme: Scheme, degree: usize, triangles: usize, prepare: impl FnOnce(&mut Part)) -> Result<Self> {
        let scheme = scheme.name();
        let text = format!(
            "mesh.rectangle = {{ x = [0, 2], y = [0, 1], triangles = {triangles} }}
             mesh.periodic = [['left', 'right'], ['bottom', 'top']]
             method = {{ scheme = '{scheme}', degree = {degree} }}
             fluid.viscosity = 1
             time.end = 1"
        );
        let case = Case::parse(World::ALONE, Path::new("trial.toml"), &text, &[])?;
        let (mut part, ()) = Part::load(World::ALONE, &case, |_| Ok(()))?;
        prepare(&mut part);
        let problem = Problem::new(World::ALONE, &case, part)?;
        let (space, convection, mut random) = (&problem.space, problem.convection(), fastrand::Rng::with_seed(1));
        let mut noise =
            |len: usize| (0..len).map(|_| Lane(std::array::from_fn(|_| random.f64() - 0.5))).collect::<Vec<_>>();
        let (mut flow, pressure) = (Flow::new(space), noise(space.pressure_field().len()));
        let upwind = matches!(convection.flux, Flux::Upwind(_)).then(|| UpwindTerm::new(&space.element));
        if upwind.is_some() {
            // The kernel counts on a reconstruction of degree N, as that of a divergence-free flow is.
            split_polynomials(space, bytemuck::cast_slice(&noise(2 * pressure.len())), flow.parts().velocity);
        } else {
            Pair::lanes_mut(flow.parts().velocity).copy_from_slice(&noise(6 * pressure.len()));
        }
        let across = |side: Side| match side {
            Side::Interior { triangle, side, .. } => {
                (space.cells.iter().take_while(|cell| cell.id != triangle).count(), side.into())
            }
            Side::Boundary { .. } => unreachable!("the mesh is periodic"),
        };
        let velocity = unbatched(space, flow.velocity(), Pair::get);
        let plain = Plain {
            dual: DualTerms::new(&space.element),
            upwind,
            maps: space.cells.iter().map(|cell| Map::new(cell.triangle.vertices)).collect(),
            neighbours: space.cells.iter().map(|cell| cell.triangle.sides.map(across)).collect(),
            pressure: unbatched(space, &pressure, |mode, lane| [mode[lane], 0.0]),
            result: velocity.clone(),
            velocity,
        };
        let (instant, batched, divergence) = (problem.instant(0.0)?, space.velocity_field(), space.pressure_field());
        Ok(Self { problem, instant, convection, flow, pressure, batched, divergence, plain })
    }

    pub fn run_batched(&mut self, kernel: Kernel) {
        let (frame, element) = (&self.instant.frame, &self.problem.space.element);
        if let Kernel::Convection = kernel {
            self.batched.fill(Pair::ZERO);
            self.instant.measure(&mut self.flow);
            self.convection.set_wind(frame, &self.flow);
            return self.instant.add_forces(&self.convection, 0.0, &mut self.flow, -1.0, &mut self.batched);
        }
        for (batch, dual) in self.batched.chunks_mut(element.velocity_len()).enumerate() {
            let (velocity, modes) = (&self.flow.velocity()[span(batch, dual.len())], span(batch, element.modes));
            dual.fill(Pair::ZERO);
            match kernel {
                Kernel::Mass => frame.mass.multiply(batch, velocity, dual),
                Kernel::Divergence => {
                    frame.moments.divergence_of(&frame.geometry, batch, velocity, &mut self.divergence[modes])
                }
                Kernel::Gradient => frame.moments.add_gradient(&frame.geometry, batch, &self.pressure[modes], dual),
                Kernel::Viscosity | Kernel::Convection => frame.viscosity.apply(batch, 1.0, velocity, dual),
            }
        }
    }

    pub fn run_plain(&mut self, kernel: Kernel) {
        let Plain { dual: terms, upwind, maps, neighbours, velocity, pressure, result } = &mut self.plain;
        let reconstructed: Vec<Vec<Vector>> = match (kernel, &upwind) {
            (Kernel::Convection, Some(upwind)) => {
                maps.iter().zip(&*velocity).map(|(map, own)| upwind.reconstruct(map, own)).collect()
            }
            _ => Vec::new(),
        };
        for (index, result) in result.iter_mut().enumerate() {
            let (map, velocity, neighbours) = (&maps[index], &velocity[index], neighbours[index]);
            result.fill([0.0; 2]);
            match (kernel, &upwind) {
                (Kernel::Mass, _) => terms.mass(map, velocity, result),
                (Kernel::Divergence, _) => terms.divergence(map, velocity, result),
                (Kernel::Gradient, _) => terms.gradient(map, &pressure[index], result),
                (Kernel::Viscosity, Some(_)) => {
                    terms.viscosity(map, (1.0, terms.symmetric_penalties(map)), velocity, result)
                }
                (Kernel::Viscosity, None) => {
                    let penalties =
                        terms.published_penalties(map, neighbours.map(|(other, side)| maps[other].sub(side)));
                    terms.viscosity(map, (0.0, penalties), velocity, result);
                }
                (Kernel::Convection, Some(upwind)) => {
                    upwind.add(
                        map,
                        &reconstructed[index],
                        neighbours.map(|(other, side)| (&reconstructed[other][..], side)),
                        result,
                    );
                }
                (Kernel::Convection, None) => terms.rusanov(map, velocity, result),
            }
        }
    }

    /// Runs both versions, and returns their largest difference over their largest value.
    pub fn discrepancy(&mut self, kernel: Kernel) -> f64 {
        self.run_batched(kernel);
        self.run_plain(kernel);
        let batched = match kernel {
            Kernel::Divergence => unbatched(&self.problem.space, &self.divergence, |mode, lane| [mode[lane], 0.0]),
            _ => unbatched(&self.problem.space, &self.batched, Pair::get),
        };
        let pairs =
            || batched.iter().zip(&self.plain.result).flat_map(|(a, b)| a.as_flattened().iter().zip(b.as_flattened()));
        let largest = |of: fn((&f64, &f64)) -> f64| pairs().map(of).max_by(f64::total_cmp).unwrap_or(f64::NAN);
        largest(|(a, b)| (a - b).abs()) / largest(|(_, b)| b.abs())
    }

    /// The default scheme's convection kernel alone, after a batched run: from moments to tested moments.
    /// Returns the floating-point operations of its tensor products.
    pub fn run_upwind(&mut self) -> usize {
        let Convection { flux: Flux::Upwind(upwind), wind, .. } = &self.convection else { return 0 };
        let (frame, space) = (&self.instant.frame, &self.problem.space);
        let (traces, tested) = self.batched.split_at_mut(3 * upwind.trace_modes);
        for batch in space.batches() {
            let (field, tested) =
                (wind.batch(space, batch, None), &mut Pair::lanes_mut(tested)[..space.element.moment_len()]);
            upwind.traces(frame, batch, field.moments, traces);
            upwind.transport(frame, batch, &upwind.wind(frame, batch, field.moments), field, tested);
        }
        2 * upwind.multiply_adds() * self.problem.space.cells.len()
    }
}

fn unbatched<T>(space: &Space, field: &[T], get: impl Fn(&T, usize) -> Vector) -> Vec<Vec<Vector>> {
    let len = field.len() / space.batches().len();
    (0..space.cells.len())
        .map(|index| field[span(index / LANES, len)].iter().map(|item| get(item, index % LANES)).collect())
        .collect()
}

/// Writes one polynomial per triangle in the velocity basis.
fn split_polynomials(space: &Space, polynomials: &[Pair], velocity: &mut [Pair]) {
    let (degree, modes, rule) =
        (space.element.degree, space.element.modes, TriangleRule::exact_for(2 * space.element.degree));
    for side in 0..3 {
        let modal = modal_basis(degree, &in_sub(side, &rule.points)).values;
        let projection = Tensor::from(dual_projection(degree, &rule, modal.as_ref()));
        for (batch, polynomial) in polynomials.chunks(modes).enumerate() {
            projection.apply(polynomial, &mut velocity[span(3 * batch + side, modes)]);
        }
    }
}
