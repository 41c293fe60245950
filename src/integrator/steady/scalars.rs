//! Scalars in a steady run: the scales of those that are active, and the solve of a group alone in a given flow.

use crate::element::Radau;
use crate::error::{Error, Result};
use crate::integrator::scalars::MOST_PASSES;
use crate::mesh::{bounds, difference, show};
use crate::operator::{Instant, Level, Problem, Speeds};
use crate::simd::{self, Lane, Packet};
use crate::solver::{Anderson, Count, Interval, Preconditioning, ScalarSolver, Stop, Weights, place_of_largest};
use crate::space::{Flow, Space, span};
use std::slice;

/// A steady scalar is the end of backward Euler steps that are this many times its time scale. They keep the mean of
/// one whose level is free, but magnify its round-off, so it takes shorter ones.
const ANCHORED_STEP: f64 = 1e8;
const FLOATING_STEP: f64 = 1e2;
const MOST_STEPS: usize = 50;
/// A reaction's preconditioner is rebuilt after a step that moved its scalar by this share.
const DRIFT: f64 = 0.1;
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

/// How strongly the active scalars drive the flow.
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
        for &index in &problem.active {
            let ([spread, start], scalar) = (range(space, flow.scalar(index)), &problem.scalars[index]);
            if spread <= UNIFORM * start + Level::NOISE * scalar.level.abs() && scalar.diffusivity > 0.0 {
                settle_group((problem, kind), instant, &[index], flow)?;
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

/// One scalar on its way to the steady state.
struct Settling<const D: usize> {
    index: usize,
    weights: Weights,
    solver: ScalarSolver<D>,
    /// The total that it keeps, if nothing sets its level.
    total: Option<f64>,
    /// What round-off makes of its start. It may settle at its very level, where it has no size.
    rounding: f64,
    /// The size of its latest step, and whether its preconditioner is due.
    moved: f64,
    is_due: bool,
}

impl<const D: usize> Settling<D> {
    fn new(
        (problem, kind): (&Problem<D>, Preconditioning),
        instant: &Instant<D>,
        index: usize,
        flow: &Flow<D>,
    ) -> Result<Self> {
        let (scalar, [_, length], world) = (&problem.scalars[index], extents(&problem.space), problem.space.world);
        let step = match scalar.is_anchored() {
            true => ANCHORED_STEP * length * length / (scalar.diffusivity + fastest(instant, flow) * length),
            false => {
                FLOATING_STEP * length * length
                    / scalar.media.iter().map(|medium| medium.diffusivity).fold(f64::INFINITY, f64::min)
            }
        };
        let [total, square] =
            world.sum([flow.total(index), instant.frame.scalar_mass(index).norm_squared(flow.scalar(index))]);
        Ok(Self {
            index,
            weights: Weights::of_step(problem, step),
            solver: ScalarSolver::new(problem, index, Radau::new(0), kind, true)?,
            total: (!scalar.is_anchored()).then_some(total),
            rounding: f64::EPSILON * square.sqrt(),
            moved: f64::INFINITY,
            is_due: true,
        })
    }

    /// Returns whether it has settled, and leaves in `change` what the step did.
    fn step(&mut self, instant: &Instant<D>, flow: &mut Flow<D>, tolerance: f64, change: &mut [Lane]) -> Result<bool> {
        let (index, instants, start) = (self.index, slice::from_ref(instant), flow.evolving().to_vec());
        let (mass, world) = (instant.frame.scalar_mass(index), instant.frame.geometry.space.world);
        if self.is_due {
            self.solver.build(instants, self.weights, flow)?;
        }
        self.solver.solve(
            Interval { instants, weights: self.weights, start: &start },
            slice::from_mut(flow),
            Stop::strict(tolerance),
        )?;
        if let Some(total) = self.total {
            let drift = (world.sum([flow.total(index)])[0] - total) / mass.total();
            mass.shift(flow.scalar_mut(index).0.values, -drift);
            instant.measure_scalar(index, flow);
        }
        simd::combine(change, [(1.0, flow.scalar(index)), (-1.0, flow.scalar_in(&start, index).0)].into_iter());
        let [moved, size] =
            world.sum([change, flow.scalar(index)].map(|field| mass.norm_squared(field))).map(f64::sqrt);
        self.is_due = instant.load.scalars[index].reaction.is_some() && moved > DRIFT * size;
        let last = std::mem::replace(&mut self.moved, moved);
        Ok(moved <= self.rounding.max(10.0 * tolerance * size) || (moved <= RESOLVED * size && moved > 0.5 * last))
    }
}

/// Brings a group of scalars to its steady state in the flow, which stays as it is.
pub fn settle_group<const D: usize>(
    (problem, kind): (&Problem<D>, Preconditioning),
    instant: &Instant<D>,
    group: &[usize],
    flow: &mut Flow<D>,
) -> Result<Count> {
    let mut members: Vec<_> =
        group.iter().map(|&index| Settling::new((problem, kind), instant, index, flow)).collect::<Result<_>>()?;
    let (len, tolerance, mut anderson) =
        (flow.scalar(group[0]).len(), problem.method.solver_tolerance(), Anderson::default());
    let mut changes = vec![Lane::ZERO; group.len() * len];
    let can_settle = members.iter().all(|member| member.weights.step.is_finite());
    for _ in (0..if group.len() > 1 { MOST_PASSES } else { MOST_STEPS }).filter(|_| can_settle) {
        let mut have_settled = true;
        for (position, member) in members.iter_mut().enumerate() {
            let outcome = member.step(instant, flow, tolerance, &mut changes[span(position, len)]);
            have_settled &= outcome.or_else(|failure| instant.check_laws().and(Err(failure)))?;
        }
        if have_settled {
            return Ok(members.iter().fold(Count::default(), |sum, member| sum + member.solver.count()));
        }
        if group.len() > 1 {
            anderson.accelerate(problem.space.world, slice::from_mut(flow), &changes);
        }
    }
    instant.check_laws()?;
    let (cause, cure) = match instant.load.scalars[group[0]].reaction {
        Some(_) => ("its source does not let it settle", "start it nearer with `initial`"),
        None => ("neither flow nor diffusion carries it off", "raise its diffusivity"),
    };
    Err(Error::Run(format!(
        "the scalar `{}` has no steady state near {}, where {cause}: {cure}, or march in time with integrator = \"bdf\"",
        problem.scalars[group[0]].name,
        show(place_of_largest(&instant.frame, &changes[..len]), D)
    )))
}
