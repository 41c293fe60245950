//! Sweeps of pressure correction on a slab: the inner loop of the paper's algorithm (equations 57 to 60).
//!
//! A sweep is also a preconditioner of the coupled equations, Cahouet and Chabard's. The projection's change to
//! the velocity bounds what splitting has got wrong, and while that is too much the sweep is repeated.

use super::projection::{Projected, Projection};
use crate::element::Radau;
use crate::error::Result;
use crate::operator::{Instant, Magnitude, Problem};
use crate::simd::{self, Lane, Packet, Vector, vectorised};
use crate::solver::{
    Anderson, Equations, Preconditioning, SlabSolver, Tolerance, Work, not_converged, remaining_error,
};
use crate::space::{Flow, span};

/// A long channel in creeping flow takes about as many sweeps as it is widths long.
const MOST_SWEEPS: usize = 500;
/// With implicit convection, the sweeps after which a shorter step is the quicker way, or no progress is final.
const PATIENCE: usize = 40;
/// A stiff slab's regular sweeps let some modes grow, and a steady flow would never get rid of them. So the
/// projection's change must also be this small beside the step's, or else this small beside the velocity.
const STABLE_SHARE: f64 = 0.05;
const SETTLED: f64 = 1e-8;

pub struct Splitting<const D: usize> {
    pub momentum: SlabSolver<Equations<D>, D>,
    pub projection: Projection<D>,
    viscosity: f64,
    /// The share of the rotational update that is made.
    rotation: f64,
    /// Whether the regular sweeps make it too; the paper's do not.
    always_rotational: bool,
    /// Per node, the predicted velocity's divergence times the cell's width, and then the error of its mean.
    defects: Vec<Lane>,
    /// With implicit convection: the velocity before a sweep, and then its change followed by the defects.
    change: Vec<Lane>,
    advected: Vec<Lane>,
    jumps: Vec<Lane>,
    anderson: Anderson,
}

/// How much work to do.
#[derive(Clone, Copy)]
pub struct Effort {
    /// Each of these gains an order in time, since it renews the wind.
    pub sweeps: usize,
    /// Of each solve for the momentum.
    pub momentum_tolerance: Tolerance,
    /// Of the projection's change, relative to the velocity.
    pub splitting_tolerance: f64,
    /// With implicit convection, the share of the guess's error that may be left.
    pub inexactness: f64,
    pub may_give_up: bool,
    /// Whether it has several nodes, and viscosity acts within the step.
    pub is_stiff_slab: bool,
}

impl<const D: usize> Splitting<D> {
    pub fn new(
        problem: &Problem<D>,
        projection: Projection<D>,
        radau: Radau,
        kind: Preconditioning,
        implicit: bool,
    ) -> Result<Self> {
        Ok(Self {
            defects: vec![Lane::ZERO; radau.nodes.len() * (problem.space.pressure_field().len() + 1)],
            momentum: SlabSolver::new(problem, Equations::new(problem, radau.nodes.len(), implicit), radau, kind)?,
            projection,
            viscosity: problem.viscosity,
            // With an open boundary the divergence can reach sqrt(2) times the gradient, so that the whole update
            // would overshoot (Guermond, Minev and Shen, 2005).
            rotation: if problem.space.closed { 1.0 } else { 0.5 },
            always_rotational: problem.method.has_upwind_flux(),
            change: Vec::new(),
            advected: problem.space.pressure_field(),
            jumps: Vec::new(),
            anderson: Anderson::default(),
        })
    }

    /// Improves `flows`, the guesses at the slab's time nodes, given the velocity at its `start`. The momentum
    /// solver must have them as its wind.
    pub fn solve(
        &mut self,
        instants: &[Instant<D>],
        step: f64,
        start: &[Vector<D>],
        flows: &mut [Flow<D>],
        effort: Effort,
    ) -> Result<()> {
        let frame = &*instants[0].frame;
        self.anderson.reset();
        if self.momentum.equation.implicit {
            return self.iterate(instants, step, start, flows, effort);
        }
        let mut noise = None;
        for sweep in 1..=MOST_SWEEPS {
            let regular = sweep <= effort.sweeps;
            if sweep > 1 && regular {
                self.momentum.equation.set_wind(instants, flows);
            }
            // Predict, with the pressure from the guess; then correct.
            self.momentum.solve(instants, step, (start, flows), effort.momentum_tolerance)?;
            let Projected { change, velocity } =
                self.correct(instants, step, flows, self.always_rotational || !regular)?;
            if sweep < effort.sweeps {
                continue;
            }
            let terms = [(1.0, flows[flows.len() - 1].velocity()), (-1.0, start)];
            let moved =
                if effort.is_stiff_slab { Magnitude::of_sum(frame, terms.into_iter()) } else { Magnitude::ZERO };
            let [change, velocity, moved] = Magnitude::norms(frame, [change, velocity, moved]);
            let is_stable = !effort.is_stiff_slab || change <= (STABLE_SHARE * moved).max(SETTLED * velocity);
            // A flow that is not finite is for the caller to judge.
            if !change.is_finite()
                || (change <= effort.splitting_tolerance * velocity && is_stable)
                || change
                    <= *noise.get_or_insert_with(|| {
                        Magnitude::norms(frame, [Magnitude::round_off(frame, &flows[0], self.viscosity, step)])[0]
                    })
            {
                return Ok(());
            }
            if self.always_rotational || !regular {
                self.anderson.accelerate(frame.geometry.space.world, flows, &self.defects);
            }
        }
        Err(not_converged("the sweeps of pressure correction", frame, &self.projection.divergence))
    }

    /// With implicit convection the momentum solver's is only a stand-in, so the sweeps go on until they settle.
    fn iterate(
        &mut self,
        instants: &[Instant<D>],
        step: f64,
        start: &[Vector<D>],
        flows: &mut [Flow<D>],
        effort: Effort,
    ) -> Result<()> {
        let (frame, mut target, mut first, mut last) = (&*instants[0].frame, 0.0, 0.0, 0.0);
        let round_off = Magnitude::round_off(frame, &flows[0], self.viscosity, step);
        for sweep in 1..=if effort.may_give_up { PATIENCE } else { MOST_SWEEPS } {
            Vector::lanes(flows[0].velocity()).clone_into(&mut self.change);
            self.momentum.solve(instants, step, (start, flows), effort.momentum_tolerance)?;
            let projected = self.correct(instants, step, flows, true)?;
            self.add_convective_update(&instants[0], flows[0].parts().pressure);
            simd::subtract_from(Vector::lanes(flows[0].velocity()), &mut self.change);
            let change = Magnitude::of::<Vector<D>, D>(frame, bytemuck::cast_slice(&self.change));
            let [size, projection, velocity, noise] =
                Magnitude::norms(frame, [change, projected.change, projected.velocity, round_off]);
            if sweep == 1 {
                first = size;
                target = (effort.inexactness * size).min(effort.splitting_tolerance * velocity);
            }
            self.change.extend_from_slice(&self.defects);
            self.anderson.accelerate(frame.geometry.space.world, flows, &self.change);
            let settled = sweep > 1
                && remaining_error(size, last) <= target
                && projection <= effort.splitting_tolerance * velocity;
            if settled || size.max(projection) <= noise {
                return Ok(());
            }
            if !size.is_finite() || (sweep >= PATIENCE && size > first) {
                break;
            }
            last = size;
            self.momentum.equation.set_wind(instants, flows);
        }
        Err(not_converged("the iteration for implicit convection", frame, &self.projection.divergence))
    }

    /// `pressure -= M_p^-1 a(potential)`: what convection makes of the projection's change is mostly a gradient too.
    fn add_convective_update(&mut self, instant: &Instant<D>, pressure: &mut [Lane]) {
        let geometry = &instant.frame.geometry;
        if let Some(advection) = self.momentum.equation.advection(&instant.frame) {
            advection.advect_pressure(&self.projection.potential, &mut self.jumps, &mut self.advected);
            let batches = pressure
                .chunks_mut(geometry.space.element.modes)
                .zip(self.advected.chunks(geometry.space.element.modes));
            for (batch, (pressure, advected)) in batches.enumerate() {
                let factor = geometry.determinant(batch).recip();
                pressure.iter_mut().zip(advected).for_each(|(pressure, &advected)| *pressure -= advected * factor);
            }
        }
    }

    /// The space-time pressure system is one spatial solve per node.
    fn correct(
        &mut self,
        instants: &[Instant<D>],
        step: f64,
        flows: &mut [Flow<D>],
        rotational: bool,
    ) -> Result<Projected> {
        let mut all = Projected { change: Magnitude::ZERO, velocity: Magnitude::ZERO };
        for (node, instant) in instants.iter().enumerate() {
            let Projected { change, velocity } = self.projection.apply(instant, &mut flows[node])?;
            all = Projected { change: all.change + change, velocity: all.velocity + velocity };
            for (other, flow) in flows.iter_mut().enumerate() {
                let weight = -self.momentum.radau.inverse[(other, node)] / step;
                simd::add_scaled(flow.parts().pressure, weight, &self.projection.potential);
                flow.add_mean_force(-weight, self.projection.impulse);
            }
            let viscosity = if rotational { self.rotation * self.viscosity } else { 0.0 };
            self.add_rotational_update(instant, node, viscosity, flows[node].parts().pressure);
        }
        Ok(all)
    }

    /// `pressure -= viscosity M_p^-1 D v*`, the rotational part of the update. Without it an extrapolated
    /// pressure is unstable when viscosity dominates. A curved cell takes its mean Jacobian.
    fn add_rotational_update(&mut self, instant: &Instant<D>, node: usize, viscosity: f64, pressure: &mut [Lane]) {
        let (geometry, modes) = (&instant.frame.geometry, instant.frame.geometry.space.element.modes);
        let (divergence, defects) = (&self.projection.divergence, &mut self.defects[span(node, pressure.len() + 1)]);
        let weight = (geometry.space.cells.len() as f64).sqrt();
        (0..D).for_each(|part| defects[pressure.len()][part] = weight * self.projection.impulse[part]);
        vectorised(
            #[inline(always)]
            || {
                for batch in geometry.space.batches() {
                    let (factor, size) =
                        (geometry.determinant(batch).recip() * viscosity, geometry.volume(batch).root::<D>());
                    let inverse_size = size / geometry.volume(batch);
                    for mode in span(batch, modes) {
                        pressure[mode] -= divergence[mode] * factor;
                        defects[mode] = divergence[mode] * inverse_size;
                    }
                }
            },
        );
    }

    pub fn work(&self) -> Work {
        Work { pressure: self.projection.count(), viscous: self.momentum.linear.count, ..Work::default() }
    }
}
