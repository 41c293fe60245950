//! The pressure correction (the paper's equations 58 and 59).

use crate::error::Result;
use crate::operator::{Instant, Magnitude, Problem};
use crate::simd::{Lane, Packet, Pair, Scratch, vectorised};
use crate::solver::{Count, Goal, Plan, PressureSolver, Tolerance};
use crate::space::{Flow, span};
use crate::timing::Phase;

/// Makes a velocity divergence-free by adding `M^-1 Q potential`.
pub struct Projection {
    solver: PressureSolver,
    pub tolerance: Tolerance,
    /// Of the latest velocity before its projection: the divergence tested with the pressure modes, and the edge
    /// coefficients.
    pub divergence: Vec<Lane>,
    edges: Vec<Pair>,
    pub potential: Vec<Lane>,
}

/// This rank's shares of two norms.
pub struct Projected {
    pub change: Magnitude,
    pub velocity: Magnitude,
}

impl Projection {
    pub fn new(problem: &Problem, plan: &Plan) -> Result<Self> {
        let space = &problem.space;
        Ok(Self {
            solver: PressureSolver::new(space, plan.pressure)?,
            tolerance: Tolerance::strict(problem.method.solver_tolerance()),
            divergence: space.pressure_field(),
            edges: space.field(3 * space.element.edge_modes),
            potential: space.pressure_field(),
        })
    }

    pub fn count(&self) -> Count {
        self.solver.count()
    }

    pub fn restart_count(&mut self) {
        self.solver.restart_count();
    }

    /// Also brings the flow's moments up to date.
    pub fn apply(&mut self, instant: &Instant, flow: &mut Flow) -> Result<Projected> {
        let _timer = Phase::Pressure.start();
        let (frame, geometry, flow) = (&*instant.frame, &instant.frame.geometry, flow.parts());
        let (space, element) = (&geometry.space, &geometry.space.element);
        let (len, modes, edge_modes) = (element.velocity_len(), element.modes, element.edge_modes);
        let (mut moments, mut square) = (Scratch::new(element.moment_len()), Lane::ZERO);
        for (batch, (divergence, velocity)) in self.divergence.chunks_mut(modes).zip(flow.velocity.chunks(len)).enumerate() {
            instant.measure_batch(batch, velocity, &mut moments);
            frame.moments.divergence(&moments, divergence);
            square += frame.mass.rough_square(batch, velocity);
        }
        let goal = Goal::new(self.tolerance, square.sum());
        self.solver.solve(frame, &mut self.divergence, &mut self.potential, goal)?;

        // Going through the dual vector `M v + Q potential` also makes an edge's two copies equal again.
        let mut dual = Scratch::new(len);
        for (batch, (velocity, edges)) in flow.velocity.chunks_mut(len).zip(self.edges.chunks_mut(3 * edge_modes)).enumerate() {
            element.copy_edges(velocity, edges);
            frame.mass.multiply(batch, velocity, &mut dual);
            frame.moments.add_gradient(geometry, batch, &self.potential[span(batch, modes)], &mut dual);
            frame.mass.condense(batch, &mut dual);
            velocity.copy_from_slice(&dual);
        }
        space.sum_edges(flow.velocity);
        let mut projected = Projected { change: Magnitude::ZERO, velocity: Magnitude::ZERO };
        let mut edges = Scratch::new(3 * edge_modes);
        for (batch, (velocity, moments)) in flow.velocity.chunks_mut(len).zip(flow.moments.chunks_mut(moments.len())).enumerate() {
            frame.mass.finish_solve(batch, velocity);
            instant.measure_batch(batch, velocity, moments);
            element.copy_edges(velocity, &mut edges);
            vectorised(
                #[inline(always)]
                || {
                    projected.velocity.include(element, &edges);
                    for (after, &before) in edges.iter_mut().zip(&self.edges[span(batch, 3 * edge_modes)]) {
                        *after -= before;
                    }
                    projected.change.include(element, &edges);
                },
            );
        }
        Ok(projected)
    }
}
