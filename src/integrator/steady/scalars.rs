//! Scalars in a steady run: the scales of those that are buoyant, and the solve of one alone in a given flow.

use crate::element::Radau;
use crate::error::{Error, Result};
use crate::mesh::{bounds, difference, show};
use crate::operator::{Instant, Level, Problem, Speeds};
use crate::simd::{self, Lane};
use crate::solver::{Count, Interval, Preconditioning, ScalarSolver, Stop, Weights, place_of_largest};
use crate::space::{Flow, Space};
use std::slice;

/// A steady scalar is the end of backward Euler steps that are this many times its time scale. They keep the mean of
/// one whose level is free, but magnify its round-off, so it takes shorter ones.
const ANCHORED_STEP: f64 = 1e8;
const FLOATING_STEP: f64 = 1e2;
const MOST_STEPS: usize = 50;
/// On an ill-conditioned mesh the residual resolves no smaller a change than this.
const RESOLVED: f64 = 1e-7;

/// The shortest and the longest side of the box round the mesh.
pub fn extents(space: &Space) -> [f64; 2] {
    let [low, high] = bounds(space.cells.iter().flat_map(|cell| cell.simplex.vertices.iter().copied()));
    let sides = difference(space.world.max(high), space.world.max(low.map(|end| -end)).map(|end| -end));
    [f64::min, f64::max]
        .map(|pick| sides[..space.element.dimension].iter().fold(sides[0], |best, &side| pick(best, side)))
}

pub fn fastest<const D: usize>(instant: &Instant<D>, flow: &Flow<D>) -> f64 {
    instant.frame.geometry.space.world.max([Speeds::measure(instant, flow.velocity(), 0.0).fastest])[0]
}

/// The range of a scalar's means on the facets, and the largest of their sizes.
fn range(space: &Space, scalar: &[Lane]) -> [f64; 2] {
    let means = scalar.iter().step_by(space.element.modes).enumerate();
    let means = means.flat_map(|(index, mean)| &mean.0[..space.cells_of(index / space.element.sides).len()]);
    let [high, low] =
        space.world.max(means.fold([f64::NEG_INFINITY; 2], |[high, low], &mean| [high.max(mean), low.max(-mean)]));
    [high + low, high.abs().max(low.abs())]
}

/// How strongly the buoyant scalars drive the flow.
pub struct Drive {
    /// Each one's index, and its range.
    pub ranges: Vec<(usize, f64)>,
    /// The speed of free fall across the domain.
    pub speed: f64,
    /// The least of their diffusivities.
    pub diffusivity: f64,
}

impl Drive {
    /// A scalar that starts uniform tells nothing, so it is first settled in the flow as that is.
    pub fn measure<const D: usize>(
        (problem, kind): (&Problem<D>, Preconditioning),
        instant: &Instant<D>,
        flow: &mut Flow<D>,
    ) -> Result<Self> {
        const UNIFORM: f64 = 1e-9;
        let (space, mut ranges) = (&problem.space, Vec::new());
        for index in problem.buoyant() {
            let ([spread, start], scalar) = (range(space, flow.scalar(index)), &problem.scalars[index]);
            if spread <= UNIFORM * start + Level::NOISE * scalar.level.abs() && scalar.diffusivity > 0.0 {
                settle_scalar((problem, kind), instant, index, flow)?;
            }
            let [spread, size] = range(space, flow.scalar(index));
            let size = size.max(start);
            ranges.push((index, [spread, size, 1.0].into_iter().find(|&range| range > UNIFORM * size).unwrap_or(size)));
        }
        let acceleration: f64 =
            ranges.iter().map(|&(index, range)| instant.load.scalars[index].strength() * range).sum();
        Ok(Self {
            speed: (acceleration * extents(space)[0]).sqrt(),
            diffusivity: problem
                .buoyant()
                .map(|index| problem.scalars[index].diffusivity)
                .fold(f64::INFINITY, f64::min),
            ranges,
        })
    }
}

/// Brings one scalar to its steady state in the flow, which stays as it is.
pub fn settle_scalar<const D: usize>(
    (problem, kind): (&Problem<D>, Preconditioning),
    instant: &Instant<D>,
    index: usize,
    flow: &mut Flow<D>,
) -> Result<Count> {
    let (scalar, frame, instants) = (&problem.scalars[index], &*instant.frame, slice::from_ref(instant));
    let ([_, length], world, volume) = (extents(&problem.space), problem.space.world, frame.geometry.total_volume());
    let step = match scalar.is_anchored() {
        true => ANCHORED_STEP * length * length / (scalar.diffusivity + fastest(instant, flow) * length),
        false => FLOATING_STEP * length * length / scalar.diffusivity,
    };
    let mean = |flow: &Flow<D>| world.sum([flow.total(index)])[0] / volume;
    let (level, tolerance, mut last) = (mean(flow), problem.method.solver_tolerance(), f64::INFINITY);
    let mut solver = ScalarSolver::new(problem, index, Radau::new(0), kind, true)?;
    let mut change = flow.scalar(index).to_vec();
    // It may settle at its very level, where it has no size.
    let rounding = f64::EPSILON * world.sum([frame.mass.norm_squared(&change)])[0].sqrt();
    if step.is_finite() {
        solver.build(instants, Weights::of_step(problem, step), flow)?;
    }
    for _ in (0..MOST_STEPS).filter(|_| step.is_finite()) {
        let start = flow.evolving().to_vec();
        let interval = Interval { instants, weights: Weights::of_step(problem, step), start: &start };
        solver.solve(interval, slice::from_mut(flow), Stop::strict(tolerance))?;
        if !scalar.is_anchored() {
            let drift = mean(flow) - level;
            frame.mass.shift(flow.scalar_mut(index).0.values, -drift);
            instant.measure_scalar(index, flow);
        }
        simd::combine(&mut change, [(1.0, flow.scalar(index)), (-1.0, flow.scalar_in(&start, index).0)].into_iter());
        let [moved, size] =
            world.sum([&change, flow.scalar(index)].map(|field| frame.mass.norm_squared(field))).map(f64::sqrt);
        if moved <= rounding.max(10.0 * tolerance * size) || (moved <= RESOLVED * size && moved > 0.5 * last) {
            return Ok(solver.count());
        }
        last = moved;
    }
    Err(Error::Run(format!(
        "the scalar `{}` has no steady state near {}, where neither flow nor diffusion carries it off: raise its \
         diffusivity, or march in time with integrator = \"bdf\"",
        scalar.name,
        show(place_of_largest(frame, &change), D)
    )))
}
