//! Sweeps of pressure correction on a slab: the inner loop of the paper's algorithm (equations 57 to 60).
//!
//! A sweep is also a preconditioner of the coupled equations, Cahouet and Chabard's. The projection's change to
//! the velocity bounds what splitting has got wrong, and while that is too much the sweep is repeated.

use super::projection::{Projected, Projection};
use super::wall_weight::WallWeight;
use crate::case::Scheme;
use crate::element::Radau;
use crate::error::Result;
use crate::operator::{Instant, Magnitude, Problem};
use crate::simd::{self, LANES, Lane, Packet, Vector, vectorised};
use crate::solver::{
    Anderson, Equation, Equations, Interval, Linearisation, Lumped, Outcome, Preconditioning, Progress, ROUGH, Rule,
    SlabSolver, Stop, Update, Work, converge, not_converged,
};
use crate::space::{Flow, span};

/// A slab that changes the velocity by less than this share of it is judged as if it did so by this much.
const SETTLED: f64 = 2e-7;
/// Of what a projection does to the shear, the most that is left as an error. On thin cells it is about a tenth.
const LEFT_AT_WALLS: f64 = 0.25;

/// From time degree 3 on, what a fixed number of sweeps leaves hides the slab's order. So if there is a
/// `method.tolerance`, the default scheme then solves the slab's own equations to it.
pub fn exact_slab_tolerance<const D: usize>(problem: &Problem<D>) -> Option<f64> {
    let method = problem.method;
    method.tolerance.filter(|_| method.scheme == Scheme::DivergenceFree && method.integrator.time_degree() > 2)
}

pub struct Splitting<const D: usize> {
    pub momentum: SlabSolver<Equations<D>, D>,
    pub projection: Projection<D>,
    viscosity: f64,
    /// The share of the rotational update that is made.
    rotation: f64,
    /// Whether the regular sweeps make it too; the paper's do not.
    always_rotational: bool,
    /// Whether every sweep renews the wind.
    is_exact: bool,
    walls: WallWeight,
    /// The fastest rate of friction.
    stiffness: f64,
    /// Per node, the predicted velocity's divergence times the cell's width; and then the lumps' impulses.
    defects: Vec<Lane>,
    /// The velocity before a sweep or before its projection, and then its change followed by the defects.
    change: Vec<Lane>,
    advected: Vec<Lane>,
    jumps: Vec<Lane>,
    anderson: Anderson,
}

impl<const D: usize> Splitting<D> {
    pub fn new(
        problem: &Problem<D>,
        projection: Projection<D>,
        radau: Radau,
        kind: Preconditioning,
        implicit: bool,
    ) -> Result<Self> {
        let linearisation = if implicit { Linearisation::Advection } else { Linearisation::Explicit };
        Ok(Self {
            defects: vec![
                Lane::ZERO;
                radau.nodes.len() * (problem.space.pressure_field().len() + problem.lump_count())
            ],
            momentum: SlabSolver::new(problem, Equations::new(problem, radau.nodes.len(), linearisation), radau, kind)?,
            projection,
            viscosity: problem.viscosity,
            // With an open boundary the divergence can reach sqrt(2) times the gradient, so that the whole update
            // would overshoot (Guermond, Minev and Shen, 2005).
            rotation: if problem.space.closed { 1.0 } else { 0.5 },
            always_rotational: problem.method.has_upwind_flux(),
            is_exact: exact_slab_tolerance(problem).is_some(),
            walls: WallWeight::new(problem),
            stiffness: problem.friction_rate(),
            change: Vec::new(),
            advected: problem.space.pressure_field(),
            jumps: Vec::new(),
            anderson: Anderson::default(),
        })
    }

    /// Improves `flows`, the guesses at the time nodes, and returns the iterations for the momentum. Each sweep that the
    /// rule asks for at least is regular: it renews the wind, and so gains an order in time.
    pub fn solve(&mut self, interval: Interval<D>, flows: &mut [Flow<D>], rule: Rule, linear: Stop) -> Result<usize> {
        let (implicit, before) = (self.momentum.equation.is_implicit(), self.momentum.count.iterations);
        self.projection.stop = linear;
        self.anderson.reset();
        let mut sweep = |progress: Progress| match implicit || self.is_exact {
            true => self.whole_sweep(interval, flows),
            false => self.explicit_sweep(interval, flows, progress.number, rule.least),
        };
        let what = match converge(&mut sweep, rule)? {
            // An explicit step that is not finite is for the caller to judge.
            outcome if outcome == Outcome::Converged || (outcome == Outcome::Diverged && !implicit) => {
                return Ok((self.momentum.count.iterations - before) as usize);
            }
            _ if implicit => "the iteration for implicit convection",
            _ => "the sweeps of pressure correction",
        };
        Err(not_converged(what, &interval.instants[0].frame, &self.projection.divergence))
    }

    /// Predicts with the pressure from the guess, and then corrects. The first sweeps are `regular`.
    fn explicit_sweep(
        &mut self,
        interval: Interval<D>,
        flows: &mut [Flow<D>],
        sweep: usize,
        regular: usize,
    ) -> Result<Update> {
        let (Interval { instants, weights, start }, frame) = (interval, &*interval.instants[0].frame);
        let is_rotational = |sweep: usize| self.always_rotational || sweep > regular;
        let rotational = is_rotational(sweep);
        if sweep <= regular {
            self.momentum.equation.set_wind(instants, flows);
        } else if is_rotational(sweep - 1) {
            self.anderson.accelerate(frame.geometry.space.world, flows, &self.defects);
        }
        self.momentum.solve(interval, flows, self.projection.stop)?;
        // Unless viscosity is stiff, the projection leaves the walls alone. A slab is held to its own change instead.
        let watches_walls =
            sweep >= regular && weights.step * self.stiffness > 1.0 && flows.len() == 1 && self.always_rotational;
        if watches_walls {
            self.remember(flows);
        }
        let Projected { change, velocity } = self.correct(interval, flows, rotational)?;
        let is_nonlinear = frame.material.as_ref().is_some_and(|material| !material.is_linear());
        let correction = || Magnitude::norms(frame, [Magnitude::of(frame, self.momentum.correction())])[0];
        let update = Update { change: if is_nonlinear { correction() } else { 0.0 }, ..Update::default() };
        if sweep < regular {
            return Ok(update);
        }
        let terms = [(1.0, flows[flows.len() - 1].velocity()), (-1.0, flows[0].velocity_in(start))];
        let moved = if flows.len() > 1 { Magnitude::of_sum(frame, terms.into_iter()) } else { velocity };
        let noise = Magnitude::round_off(frame, &flows[0], weights.viscosity, weights.step);
        let [defect, field, moved, noise] = Magnitude::norms(frame, [change, velocity, moved, noise]);
        let update = Update { defect, moved: moved.max(SETTLED * field), field, noise, ..update };
        if !watches_walls {
            return Ok(update);
        }
        self.find_change(flows);
        Ok(update.weighed((LEFT_AT_WALLS * self.wall_weight(interval, flows, [defect, field])).max(1.0)))
    }

    fn remember(&mut self, flows: &[Flow<D>]) {
        self.change.clear();
        flows.iter().for_each(|flow| self.change.extend_from_slice(Vector::lanes(flow.velocity())));
    }

    /// Since [`Self::remember`].
    fn find_change(&mut self, flows: &[Flow<D>]) {
        for (node, velocity) in flows.iter().map(|flow| Vector::lanes(flow.velocity())).enumerate() {
            simd::subtract_from(velocity, &mut self.change[span(node, velocity.len())]);
        }
    }

    /// Of that change at the last node.
    fn wall_weight(&self, interval: Interval<D>, flows: &[Flow<D>], norms: [f64; 2]) -> f64 {
        let (last, change) = (flows.len() - 1, bytemuck::cast_slice(&self.change));
        let velocity = flows[last].velocity();
        self.walls.weight(&interval.instants[last], [&change[span(last, velocity.len())], velocity], norms)
    }

    /// One that renews the wind, so that the sweeps converge to the nonlinear equations. With implicit convection the
    /// momentum solver's is only a stand-in, and is applied once.
    fn whole_sweep(&mut self, interval: Interval<D>, flows: &mut [Flow<D>]) -> Result<Update> {
        let (Interval { instants, weights, .. }, frame) = (interval, &*interval.instants[0].frame);
        let noise = Magnitude::round_off(frame, &flows[0], weights.viscosity, weights.step);
        self.remember(flows);
        self.momentum.equation.set_wind(instants, flows);
        self.momentum.solve(interval, flows, if self.is_exact { Stop::Reduce(ROUGH) } else { Stop::Once })?;
        let projected = self.correct(interval, flows, true)?;
        self.add_convective_update(&instants[0], flows[0].parts().pressure);
        self.find_change(flows);
        let changes = bytemuck::cast_slice::<_, Vector<D>>(&self.change).chunks(flows[0].velocity().len().max(1));
        let change = changes.fold(Magnitude::ZERO, |sum, change| sum + Magnitude::of(frame, change));
        let [change, defect, field, noise] =
            Magnitude::norms(frame, [change, projected.change, projected.velocity, noise]);
        let weight = self.wall_weight(interval, flows, [change, field]);
        self.change.extend_from_slice(&self.defects);
        self.anderson.accelerate(frame.geometry.space.world, flows, &self.change);
        Ok(Update { change, defect, field, noise, ..Update::default() }.weighed(weight))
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
    fn correct(&mut self, interval: Interval<D>, flows: &mut [Flow<D>], rotational: bool) -> Result<Projected> {
        let (instants, step) = (interval.instants, interval.weights.step);
        if let Some(material) = instants[0].frame.material.as_deref().filter(|material| material.is_porous()) {
            // The drag belongs in the Schur complement. This share of the step stands best for a slab's matrix.
            let (tangent, share) =
                (&self.momentum.equation.tangents[0], 2.0 / (flows.len() * (flows.len() + 1)) as f64);
            self.projection
                .weigh(&instants[0], |batch| Lane::ONE + tangent.drag_rate(material, batch) * (share * step));
        }
        let mut all = Projected { change: Magnitude::ZERO, velocity: Magnitude::ZERO };
        for (node, instant) in instants.iter().enumerate() {
            let Projected { change, velocity } = self.projection.remove_divergence(instant, &mut flows[node])?;
            all = Projected { change: all.change + change, velocity: all.velocity + velocity };
            for (other, flow) in flows.iter_mut().enumerate() {
                let weight = -self.momentum.radau.inverse[(other, node)] / step;
                simd::add_scaled(flow.parts().pressure, weight, &self.projection.potential);
            }
            self.add_rotational_update(
                instant,
                node,
                if rotational { self.rotation } else { 0.0 },
                flows[node].parts().pressure,
            );
        }
        all.change = all.change + self.projection.hold(Lumped::all(interval, &self.momentum.radau.inverse), flows)?;
        let (lumps, first) =
            (instants[0].load.lumps.iter().cycle(), self.defects.len() - self.projection.impulses.len());
        let weight = (instants[0].frame.geometry.space.cells.len() as f64 / LANES as f64).sqrt();
        for ((defect, &impulse), lump) in self.defects[first..].iter_mut().zip(&self.projection.impulses).zip(lumps) {
            *defect = impulse * (weight * lump.units[1]);
        }
        Ok(all)
    }

    /// `pressure -= share viscosity M_p^-1 D v*`, the rotational part of the update. Without it an extrapolated
    /// pressure is unstable when viscosity dominates. A curved cell takes its mean Jacobian.
    fn add_rotational_update(&mut self, instant: &Instant<D>, node: usize, share: f64, pressure: &mut [Lane]) {
        let (geometry, modes) = (&instant.frame.geometry, instant.frame.geometry.space.element.modes);
        let (divergence, defects) = (&self.projection.divergence, &mut self.defects[span(node, pressure.len())]);
        let (tangent, uniform) = (&self.momentum.equation.tangents[node], Lane::splat(self.viscosity));
        vectorised(
            #[inline(always)]
            || {
                for batch in geometry.space.batches() {
                    let viscosity = tangent.viscosity(batch).unwrap_or(uniform) * share;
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
        Work { pressure: self.projection.count(), viscous: self.momentum.count, ..Work::default() }
    }
}
