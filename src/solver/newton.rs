//! The Newton step of the steady equations: GMRES on differences of the residual, preconditioned by
//! a factor of the Jacobian at this or an earlier iterate.
//!
//! The upwind flux couples neighbouring triangles through the tangential trace of their reconstructed
//! velocities. With the mean of the two traces as an extra unknown on each edge, the Jacobian is a sum
//! of triangle matrices again, and condenses like the Stokes system.

use super::blocks::{Fields, Rows};
use super::direct::Factor;
use super::{Count, norm};
use crate::error::Result;
use crate::operator::{Convection, Flux, Instant, Problem, Upwind};
use crate::petsc::{Accuracy, LinearSystem, Method, ShellSolver};
use crate::simd::{self, Lane, Packet, Pair, Scratch};
use crate::space::{Flow, span};
use crate::timing::Phase;
use bytemuck::cast_slice_mut;

/// The relative size of a finite difference: about the root of the machine precision.
const NUDGE: f64 = 1e-7;

pub struct NewtonSolver {
    krylov: ShellSolver,
    system: System,
    rows: Rows,
    right: Vec<Lane>,
    /// Without a wall or an inlet the mean flow is free. A little mass in the factor, this much per unit
    /// viscosity, then keeps the momentum that the flow started with.
    anchor: f64,
    pub count: Count,
}

struct System {
    instant: Instant,
    convection: Convection,
    factor: Factor,
    /// The iterate, the norm of its velocity, and its defect: minus the residual.
    base: Flow,
    size: f64,
    defect: Vec<Lane>,
    nudged: Flow,
}

impl NewtonSolver {
    pub fn new(problem: &Problem, instant: Instant) -> Result<Self> {
        let (space, convection) = (&problem.space, problem.convection());
        let fields =
            Fields { both_components: true, pressure: true, traces: matches!(convection.flux, Flux::Upwind(_)) };
        let (rows, unknowns) = Rows::new(space, fields, false);
        let fixed_sides =
            space.batches().filter_map(|batch| space.kinds(batch)).flatten().map(|kinds| kinds.fixed.sum());
        let areas = space.batches().map(|batch| (instant.frame.geometry.area(batch) * space.occupied(batch)).sum());
        let [fixed_sides, area] = space.world.sum([fixed_sides.sum(), areas.sum()]);
        let base = Flow::new(space);
        let defect = base.unknowns().to_vec();
        Ok(Self {
            krylov: ShellSolver::new(space.world, "steady_", Method::Gmres, defect.len())?,
            rows,
            right: defect.clone(),
            anchor: if fixed_sides > 0.0 { 0.0 } else { area.recip() },
            system: System {
                instant,
                convection,
                factor: Factor::new(space, unknowns),
                nudged: base.clone(),
                base,
                size: 0.0,
                defect,
            },
            count: Count::default(),
        })
    }

    /// Linearises about `flow`, whose moments and wall reaction it brings up to date.
    pub fn linearise(&mut self, flow: &mut Flow, viscosity: f64) {
        let system = &mut self.system;
        system.convection.viscosity = viscosity;
        defect(&system.instant, &mut system.convection, flow, &mut system.defect);
        system.base.copy_from(flow);
        system.size = norm(&system.instant.frame.geometry.space, flow.velocity());
    }

    /// Factorises the Jacobian. It must directly follow [`Self::linearise`].
    pub fn factorise(&mut self) {
        let System { instant, convection, factor, base, size, .. } = &mut self.system;
        let (frame, space) = (&*instant.frame, &instant.frame.geometry.space);
        let typical = *size / (space.total as f64).sqrt();
        factor.factorise(|batch, matrix| {
            self.rows.add_blocks(frame, batch, [self.anchor * convection.viscosity, convection.viscosity], matrix);
            let nudge = NUDGE * if typical > 0.0 { typical } else { NUDGE };
            let mut jacobian = Jacobian { instant, rows: &self.rows, batch, nudge, matrix };
            match &convection.flux {
                Flux::Upwind(upwind) => {
                    let jumps = &convection.jumps[span(batch, 3 * upwind.trace_modes)];
                    jacobian.add_upwind(upwind, &base.moments()[span(batch, space.element.moment_len())], jumps);
                }
                Flux::Rusanov(rusanov) => {
                    let velocity = &base.velocity()[span(batch, space.element.velocity_len())];
                    jacobian.add_local(velocity, |velocity, dual| {
                        rusanov.add(frame, &instant.load, batch, (1.0, velocity), dual)
                    });
                }
            }
        });
    }

    /// The update of the unknowns from a factor of this very Jacobian, good to about six digits.
    pub fn solve_directly(&mut self, update: &mut [Lane]) -> Result<()> {
        let _timer = Phase::Stokes.start();
        self.right.copy_from_slice(&self.system.defect);
        self.count.record(1);
        self.krylov.apply_preconditioner(&mut self.system, &self.right, update)
    }

    pub fn is_customised(&self) -> bool {
        self.krylov.is_customised()
    }

    /// The update of the unknowns, to a relative accuracy. Returns the iteration count.
    pub fn solve(&mut self, update: &mut [Lane], tolerance: f64, most_iterations: usize) -> Result<usize> {
        let _timer = Phase::Stokes.start();
        self.right.copy_from_slice(&self.system.defect);
        self.krylov.give_up_after(Some(most_iterations));
        let outcome = self.krylov.solve(&mut self.system, &self.right, update, Accuracy { tolerance, scale: 0.0 });
        self.count.record(*outcome.as_ref().unwrap_or(&most_iterations));
        outcome
    }
}

/// `loads - c(v) - nu K v - Q p`, then `D v`.
fn defect(instant: &Instant, convection: &mut Convection, flow: &mut Flow, defect: &mut [Lane]) {
    let (frame, element) = (&instant.frame, &instant.frame.geometry.space.element);
    let (momentum, continuity) = defect.split_at_mut(2 * flow.velocity().len());
    let momentum: &mut [Pair] = cast_slice_mut(momentum);
    momentum.fill(Pair::ZERO);
    instant.measure(flow);
    convection.add_forces(instant, flow, 1.0, momentum);
    for (batch, (dual, continuity)) in
        momentum.chunks_mut(element.velocity_len()).zip(continuity.chunks_mut(element.modes)).enumerate()
    {
        frame.viscosity.add(batch, -convection.viscosity, &flow.velocity()[span(batch, dual.len())], dual);
        frame.moments.divergence(&flow.moments()[span(batch, element.moment_len())], continuity);
    }
    frame.geometry.space.average_edges(momentum);
}

impl LinearSystem for System {
    fn multiply(&mut self, input: &[Lane], output: &mut [Lane]) {
        let length = norm(&self.instant.frame.geometry.space, input).max(f64::MIN_POSITIVE);
        let nudge = NUDGE * self.size.max(f64::EPSILON).max(length.min(1.0) * NUDGE) / length;
        simd::combine(self.nudged.unknowns_mut(), [(1.0, self.base.unknowns()), (nudge, input)].into_iter());
        defect(&self.instant, &mut self.convection, &mut self.nudged, output);
        simd::add_scaled(output, -1.0, &self.defect);
        simd::scale(output, -nudge.recip());
    }

    fn precondition(&mut self, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        self.factor.solve(residual, correction);
        Ok(())
    }
}

/// Adds the derivative of convection to one batch's matrix, by finite differences of its kernel.
struct Jacobian<'a> {
    instant: &'a Instant,
    rows: &'a Rows,
    batch: usize,
    nudge: f64,
    matrix: &'a mut [Lane],
}

impl Jacobian<'_> {
    /// For a term that sees only the triangle's own velocity.
    fn add_local(&mut self, velocity: &[Pair], term: impl Fn(&[Pair], &mut [Pair])) {
        let (mut base, mut nudged) = (Scratch::zeroed(velocity.len()), Scratch::new(velocity.len()));
        term(velocity, &mut base);
        for (index, &column) in self.rows.velocity.iter().enumerate() {
            nudged.copy_from_slice(velocity);
            Pair::lanes_mut(&mut nudged)[index] += Lane::splat(self.nudge);
            let mut change = Scratch::zeroed(velocity.len());
            term(&nudged, &mut change);
            simd::add_scaled(&mut change, -1.0, &base);
            for (&row, &entry) in self.rows.velocity.iter().zip(Pair::lanes(&change)) {
                self.matrix[row * self.rows.size + column] += entry * self.nudge.recip();
            }
        }
    }

    fn add_upwind(&mut self, upwind: &Upwind, moments: &[Lane], jumps: &[Pair]) {
        let (Instant { frame, load, .. }, batch, rows) = (self.instant, self.batch, self.rows);
        let (geometry, element) = (&frame.geometry, &frame.geometry.space.element);
        let (count, modes, vertices) = (moments.len(), element.edge_modes, geometry.vertices(batch));
        let chords = [0, 1, 2].map(|side| vertices[(side + 1) % 3] - vertices[side]);
        let tangents = chords.map(|chord| chord * chord.norm().recip());
        let interior =
            [0, 1, 2].map(|side| geometry.space.kinds(batch).map_or(Lane::ONE, |kinds| kinds[side].interior()));
        // Moments are velocities times lengths.
        let nudge = self.nudge * chords[0].norm().0.into_iter().fold(1.0, f64::min);

        let mut base = Scratch::new(count);
        upwind.evaluate(frame, load, batch, (moments, jumps), &mut base);
        // The change of the dual vector as the moments and the jumps move in a direction.
        let derivative = |direction: &[Lane], jump_direction: &[Pair]| {
            let (mut nudged, mut nudged_jumps, mut change) =
                (Scratch::new(count), Scratch::new(jumps.len()), Scratch::new(count));
            simd::combine(&mut nudged, [(1.0, moments), (nudge, direction)].into_iter());
            simd::combine(&mut nudged_jumps, [(1.0, jumps), (nudge, jump_direction)].into_iter());
            upwind.evaluate(frame, load, batch, (&nudged, &nudged_jumps), &mut change);
            simd::add_scaled(&mut change, -1.0, &base);
            simd::scale(&mut change, nudge.recip());
            let mut dual = Scratch::<Pair>::zeroed(element.velocity_len());
            frame.moments.spread(geometry, batch, &mut change, &mut dual);
            dual
        };

        // The jump is twice `own - mean`, and each side adds `mean - own` to the mean's equation.
        let equations: Vec<usize> = rows.velocity.iter().chain(&rows.traces).copied().collect();
        let mut by_moment = Scratch::<Lane>::new(equations.len() * count);
        let (mut unit, mut traces) = (Scratch::<Lane>::zeroed(count), Scratch::<Pair>::new(jumps.len()));
        for moment in 0..count {
            unit[moment] = Lane::ONE;
            upwind.traces(frame, batch, &unit, &mut traces);
            for (side, traces) in traces.chunks_mut(upwind.trace_modes).enumerate() {
                for (mode, trace) in traces.iter_mut().enumerate() {
                    let along = trace.dot(tangents[side]) * interior[side];
                    if mode < modes {
                        by_moment[(rows.velocity.len() + side * modes + mode) * count + moment] = -along;
                    }
                    *trace = *trace * (Lane::ONE - interior[side])
                        + tangents[side] * (along * if mode < modes { 2.0 } else { 1.0 });
                }
            }
            for (row, &entry) in Pair::lanes(&derivative(&unit, &traces)).iter().enumerate() {
                by_moment[row * count + moment] = entry;
            }
            unit[moment] = Lane::ZERO;
        }
        for (&row, by_moment) in equations.iter().zip(by_moment.chunks_mut(count)) {
            let mut by_velocity = Scratch::<Pair>::zeroed(element.velocity_len());
            frame.moments.spread(geometry, batch, by_moment, &mut by_velocity);
            for (&column, &entry) in rows.velocity.iter().zip(Pair::lanes(&by_velocity)) {
                self.matrix[row * rows.size + column] += entry;
            }
        }
        for (index, &column) in rows.traces.iter().enumerate() {
            let (side, mode) = (index / modes, index % modes);
            traces.fill(Pair::ZERO);
            traces[side * upwind.trace_modes + mode] = tangents[side] * (interior[side] * -2.0);
            for (&row, &entry) in rows.velocity.iter().zip(Pair::lanes(&derivative(&unit, &traces))) {
                self.matrix[row * rows.size + column] = entry;
            }
            self.matrix[column * rows.size + column] = Lane::ONE;
        }
    }
}
