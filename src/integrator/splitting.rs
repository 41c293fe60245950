//! One sweep of pressure correction on a slab: the inner loop of the paper's algorithm (section 4.3).

use crate::case::Scheme;
use crate::element::Radau;
use crate::error::Result;
use crate::operator::{Convection, Instant, Problem};
use crate::simd::{self, Lane, Pair, Scratch, vectorised};
use crate::solver::{PressureSolver, ViscousSolver, Work};
use crate::space::{Flow, span};
use crate::timing::Phase;

/// Makes a velocity divergence-free by adding `M^-1 Q potential`.
pub struct Projection {
    solver: PressureSolver,
    /// Of the latest velocity before its projection, tested with the pressure modes.
    divergence: Vec<Lane>,
    pub potential: Vec<Lane>,
}

impl Projection {
    pub fn new(problem: &Problem) -> Result<Self> {
        let (divergence, potential) = (problem.space.pressure_field(), problem.space.pressure_field());
        Ok(Self { solver: PressureSolver::new(problem)?, divergence, potential })
    }

    /// Also brings the flow's moments up to date.
    pub fn apply(&mut self, instant: &Instant, flow: &mut Flow) -> Result<()> {
        let _timer = Phase::Pressure.start();
        let (frame, geometry, flow) = (&*instant.frame, &instant.frame.geometry, flow.parts());
        let (space, element) = (&geometry.space, &geometry.space.element);
        let (len, modes) = (element.velocity_len(), element.modes);
        let mut moments = Scratch::new(element.moment_len());
        for (batch, divergence) in self.divergence.chunks_mut(modes).enumerate() {
            instant.measure_batch(batch, &flow.velocity[span(batch, len)], &mut moments);
            frame.moments.divergence(&moments, divergence);
        }
        self.solver.solve(frame, flow.velocity, &mut self.divergence, &mut self.potential)?;
        // Going through the dual vector `M v + Q potential` also makes an edge's two copies equal again.
        let mut dual = Scratch::new(len);
        for (batch, velocity) in flow.velocity.chunks_mut(len).enumerate() {
            frame.mass.multiply(batch, velocity, &mut dual);
            frame.moments.add_gradient(geometry, batch, &self.potential[span(batch, modes)], &mut dual);
            frame.mass.condense(batch, &mut dual);
            velocity.copy_from_slice(&dual);
        }
        space.sum_edges(flow.velocity);
        for (batch, (velocity, moments)) in
            flow.velocity.chunks_mut(len).zip(flow.moments.chunks_mut(moments.len())).enumerate()
        {
            frame.mass.finish_solve(batch, velocity);
            instant.measure_batch(batch, velocity, moments);
        }
        Ok(())
    }

    /// `pressure -= viscosity M_p^-1 D v*`, the rotational part of the update. Without it an extrapolated
    /// pressure is unstable when viscosity dominates. A curved triangle takes its mean Jacobian.
    fn add_rotational_update(&self, instant: &Instant, viscosity: f64, pressure: &mut [Lane]) {
        let (geometry, modes) = (&instant.frame.geometry, instant.frame.geometry.space.element.modes);
        vectorised(
            #[inline(always)]
            || {
                for (batch, (pressure, divergence)) in
                    pressure.chunks_mut(modes).zip(self.divergence.chunks(modes)).enumerate()
                {
                    let factor = Lane::splat(0.5 * viscosity) / geometry.area(batch);
                    for (pressure, &divergence) in pressure.iter_mut().zip(divergence) {
                        *pressure -= divergence * factor;
                    }
                }
            },
        );
    }
}

pub struct Splitting {
    pub radau: Radau,
    convection: Convection,
    viscous: ViscousSolver,
    projection: Projection,
    rotational: bool,
    right: Vec<Pair>,
}

impl Splitting {
    pub fn new(problem: &Problem, projection: Projection, time_degree: usize) -> Result<Self> {
        let radau = Radau::new(time_degree);
        Ok(Self {
            convection: problem.convection(),
            viscous: ViscousSolver::new(problem, radau.clone())?,
            projection,
            rotational: problem.method.scheme == Scheme::DivergenceFree && problem.method.degree > 0,
            right: problem.space.field(radau.nodes.len() * problem.space.element.velocity_len()),
            radau,
        })
    }

    /// Improves `flows`, the guesses at the slab's time nodes, given the velocity at its `start`.
    pub fn sweep(&mut self, instants: &[Instant], step: f64, start: &[Pair], flows: &mut [Flow]) -> Result<()> {
        let inverse = &self.radau.inverse;
        // Predict, with convection and pressure from the guess and viscosity implicit.
        self.viscous.residual(instants, step, (start, flows), &mut self.right);
        for (node, (instant, flow)) in instants.iter().zip(&mut *flows).enumerate() {
            self.convection.add_forces(instant, flow, step, &mut self.right[span(node, start.len())]);
        }
        self.viscous.solve(instants, step, &mut self.right, flows)?;
        // Correct: the space-time pressure system is one spatial solve per node.
        for (node, instant) in instants.iter().enumerate() {
            self.projection.apply(instant, &mut flows[node])?;
            for (other, flow) in flows.iter_mut().enumerate() {
                simd::add_scaled(flow.parts().pressure, -inverse[(other, node)] / step, &self.projection.potential);
            }
            if self.rotational {
                self.projection.add_rotational_update(instant, self.convection.viscosity, flows[node].parts().pressure);
            }
        }
        Ok(())
    }

    pub fn work(&self) -> Work {
        Work { pressure: self.projection.solver.count(), viscous: self.viscous.count() }
    }
}
