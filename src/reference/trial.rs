//! One random flow on a periodic mesh, held in both layouts, with each kernel in both versions.

use super::dual::DualTerms;
use super::projected::ProjectedTerm;
use super::samples::Map;
use super::upwind::UpwindTerm;
use crate::case::{Case, Scheme};
use crate::error::Result;
use crate::mesh::Reading;
use crate::mesh::{Few, Point, Side};
use crate::operator::{Convection, Flux, Instant, Problem, Term};
use crate::parallel::{Part, World};
use crate::simd::{LANES, Lane, Packet, Tensor, Vector};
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

pub struct Trial<const D: usize> {
    pub problem: Problem<D>,
    instant: Instant<D>,
    convection: Convection<D>,
    flow: Flow<D>,
    pressure: Vec<Lane>,
    batched: Vec<Vector<D>>,
    divergence: Vec<Lane>,
    plain: Plain,
}

enum PlainConvection {
    Upwind(UpwindTerm),
    Projected(Box<ProjectedTerm>),
    Rusanov,
}

/// Fields go cell by cell.
struct Plain {
    dual: DualTerms,
    convection: PlainConvection,
    maps: Vec<Map>,
    /// The cell and the side across each side.
    neighbours: Vec<Few<(usize, usize)>>,
    velocity: Vec<Vec<Point>>,
    pressure: Vec<Vec<Point>>,
    result: Vec<Vec<Point>>,
}

impl<const D: usize> Trial<D> {
    /// `prepare` may change how the cells are represented, but not their shape.
    pub fn new(scheme: Scheme, degree: usize, cells: usize, prepare: impl FnOnce(&mut Part)) -> Result<Self> {
        let scheme = scheme.name();
        let (shape, depth) = match D {
            2 => (format!("rectangle = {{ x = [0, 2], y = [0, 1], triangles = {cells} }}"), ""),
            _ => (
                format!("box = {{ x = [0, 1.2], y = [0, 1], z = [0, 0.9], tetrahedra = {cells} }}"),
                ", ['back', 'front']",
            ),
        };
        let text = format!(
            "mesh.{shape}
             mesh.periodic = [['left', 'right'], ['bottom', 'top']{depth}]
             method = {{ scheme = '{scheme}', degree = {degree} }}
             fluid.viscosity = 1
             time.end = 1"
        );
        let case = Case::parse(World::ALONE, Path::new("trial.toml"), &text, &[])?;
        let (mut part, ()) = Part::load(World::ALONE, &case, &mut Reading::new(&mut drop), |_| Ok(()))?;
        prepare(&mut part);
        let problem = Problem::new(World::ALONE, &case, part)?;
        let (space, convection, mut random) = (&problem.space, problem.convection(), fastrand::Rng::with_seed(1));
        let mut noise =
            |len: usize| (0..len).map(|_| Lane(std::array::from_fn(|_| random.f64() - 0.5))).collect::<Vec<_>>();
        let (mut flow, pressure) = (Flow::new(space), noise(space.pressure_field().len()));
        let plain_convection = match convection.flux {
            Flux::Upwind(_) => PlainConvection::Upwind(UpwindTerm::new(&space.element)),
            Flux::Projected => PlainConvection::Projected(Box::new(ProjectedTerm::new(&space.element))),
            Flux::Rusanov(_) => PlainConvection::Rusanov,
        };
        if matches!(convection.flux, Flux::Upwind(_)) {
            // The kernel counts on a reconstruction of degree N, as that of a divergence-free flow is.
            split_polynomials(space, bytemuck::cast_slice(&noise(D * pressure.len())), flow.parts().velocity);
        } else {
            Vector::lanes_mut(flow.parts().velocity).copy_from_slice(&noise(D * (D + 1) * pressure.len()));
        }
        let across = |&side: &Side| match side {
            Side::Interior { cell: other, side, .. } => {
                (space.cells.iter().take_while(|cell| cell.id != u64::from(other)).count(), side.into())
            }
            Side::Boundary { .. } => unreachable!("the mesh is periodic"),
        };
        let velocity = unbatched(space, flow.velocity(), Vector::get);
        let plain = Plain {
            dual: DualTerms::new(&space.element),
            convection: plain_convection,
            maps: space.cells.iter().map(|cell| Map::new(cell.simplex.vertices.clone())).collect(),
            neighbours: space.cells.iter().map(|cell| cell.simplex.sides.iter().map(across).collect()).collect(),
            pressure: unbatched(space, &pressure, |mode, lane| [mode[lane], 0.0, 0.0]),
            result: velocity.clone(),
            velocity,
        };
        let (instant, batched, divergence) = (problem.instant(0.0)?, space.velocity_field(), space.pressure_field());
        Ok(Self { problem, instant, convection, flow, pressure, batched, divergence, plain })
    }

    pub fn run_batched(&mut self, kernel: Kernel) {
        let (frame, element) = (&self.instant.frame, &self.problem.space.element);
        if let Kernel::Convection = kernel {
            self.batched.fill(Vector::ZERO);
            self.instant.measure(&mut self.flow);
            self.convection.set_wind(frame, &self.flow);
            return self.instant.add_forces(&self.convection, 0.0, &mut self.flow, -1.0, &mut self.batched);
        }
        for (batch, dual) in self.batched.chunks_mut(element.velocity_len()).enumerate() {
            let (velocity, modes) = (&self.flow.velocity()[span(batch, dual.len())], span(batch, element.modes));
            dual.fill(Vector::ZERO);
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
        let Plain { dual: terms, convection, maps, neighbours, velocity, pressure, result } = &mut self.plain;
        let carried: Vec<Vec<Point>> = match (kernel, &convection) {
            (Kernel::Convection, PlainConvection::Upwind(upwind)) => {
                maps.iter().zip(&*velocity).map(|(map, own)| upwind.reconstruct(map, own)).collect()
            }
            (Kernel::Convection, PlainConvection::Projected(projected)) => {
                velocity.iter().map(|own| projected.project(own)).collect()
            }
            _ => Vec::new(),
        };
        for (index, result) in result.iter_mut().enumerate() {
            let (map, velocity, neighbours) = (&maps[index], &velocity[index], &neighbours[index]);
            let across = neighbours.iter().map(|&(other, side)| (&carried[other][..], side));
            result.fill([0.0; 3]);
            match (kernel, &convection) {
                (Kernel::Mass, _) => terms.mass(map, velocity, result),
                (Kernel::Divergence, _) => terms.divergence(map, velocity, result),
                (Kernel::Gradient, _) => terms.gradient(map, &pressure[index], result),
                (Kernel::Viscosity, PlainConvection::Rusanov) => {
                    let across = |side: usize| maps[neighbours[side].0].sub(neighbours[side].1);
                    terms.viscosity(map, 0.0, |sides| terms.published_penalty(map, sides, across), velocity, result);
                }
                (Kernel::Viscosity, _) => {
                    terms.viscosity(map, 1.0, |sides| terms.symmetric_penalty(map, sides), velocity, result)
                }
                (Kernel::Convection, PlainConvection::Upwind(upwind)) => {
                    upwind.add(map, &carried[index], across, result)
                }
                (Kernel::Convection, PlainConvection::Projected(projected)) => {
                    projected.add(map, [velocity, &carried[index]], across, result)
                }
                (Kernel::Convection, PlainConvection::Rusanov) => terms.rusanov(map, velocity, result),
            }
        }
    }

    /// Runs both versions, and returns their largest difference over their largest value.
    pub fn discrepancy(&mut self, kernel: Kernel) -> f64 {
        self.run_batched(kernel);
        self.run_plain(kernel);
        let batched = match kernel {
            Kernel::Divergence => unbatched(&self.problem.space, &self.divergence, |mode, lane| [mode[lane], 0.0, 0.0]),
            _ => unbatched(&self.problem.space, &self.batched, Vector::get),
        };
        let pairs =
            || batched.iter().zip(&self.plain.result).flat_map(|(a, b)| a.as_flattened().iter().zip(b.as_flattened()));
        let largest = |of: fn((&f64, &f64)) -> f64| pairs().map(of).max_by(f64::total_cmp).unwrap_or(f64::NAN);
        largest(|(a, b)| (a - b).abs()) / largest(|(_, b)| b.abs())
    }

    /// The default scheme's convection kernel alone, after a batched run. Returns the floating-point operations of its
    /// tensor products.
    pub fn run_upwind(&mut self) -> usize {
        let (frame, space) = (&self.instant.frame, &self.problem.space);
        let (element, (traces, rest)) = (&space.element, self.batched.split_at_mut((D + 1) * space.element.side_modes));
        for batch in space.batches() {
            let field = self.convection.wind.batch(space, batch, None);
            if let Flux::Upwind(upwind) = &self.convection.flux {
                upwind.traces(frame, batch, field.moments, traces);
                let tested = &mut Vector::lanes_mut(rest)[..element.moment_len()];
                upwind.transport(frame, batch, &upwind.wind(frame, batch, field.moments), field, tested);
            } else {
                let velocity = &self.flow.velocity()[span(batch, element.velocity_len())];
                frame.advection().find_nearest(velocity, &mut rest[..element.modes], traces);
                self.convection.projected(&self.instant, batch).add(1.0, &mut rest[..velocity.len()]);
            }
        }
        let multiply_adds = match &self.convection.flux {
            Flux::Upwind(upwind) => upwind.multiply_adds(element),
            _ => frame.advection().multiply_adds(),
        };
        2 * multiply_adds * space.cells.len()
    }
}

fn unbatched<T>(space: &Space, field: &[T], get: impl Fn(&T, usize) -> Point) -> Vec<Vec<Point>> {
    let len = field.len() / space.batches().len();
    (0..space.cells.len())
        .map(|index| field[span(index / LANES, len)].iter().map(|item| get(item, index % LANES)).collect())
        .collect()
}

/// Writes one polynomial per cell in the velocity basis.
fn split_polynomials<const D: usize>(space: &Space, polynomials: &[Vector<D>], velocity: &mut [Vector<D>]) {
    let (element, modes, rule) = (&space.element, space.element.modes, space.element.rule(2 * space.element.degree));
    for side in 0..D + 1 {
        let modal = element.modal_basis(element.degree, &element.in_sub(side, &rule.points)).values;
        let projection = Tensor::from(element.dual_projection(&rule, modal.as_ref()));
        for (batch, polynomial) in polynomials.chunks(modes).enumerate() {
            projection.apply(polynomial, &mut velocity[span((D + 1) * batch + side, modes)]);
        }
    }
}
