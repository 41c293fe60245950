//! The pressure correction (the paper's equations 58 and 59).

use crate::error::Result;
use crate::operator::{Frame, Instant, Magnitude, Problem};
use crate::simd::{self, Lane, Packet, Scratch, Vector, vectorised};
use crate::solver::{Border, Count, Plan, PressureSolver, Stop, find_divergence};
use crate::space::{Flow, span};
use crate::timing::Phase;

/// Makes a velocity divergence-free by adding `M^-1 Q potential`.
pub struct Projection<const D: usize> {
    solver: PressureSolver<D>,
    pub stop: Stop,
    /// Of the latest velocity before its projection: the divergence tested with the pressure modes, and the facet
    /// coefficients.
    pub divergence: Vec<Lane>,
    facets: Vec<Vector<D>>,
    pub potential: Vec<Lane>,
    /// If the mean velocity is held: what that added to the velocity, as a force times a time. The border is of one
    /// revision of the geometry, and its pressures are minus its potentials.
    pub impulse: [f64; 3],
    border: Option<(u64, Border<D>)>,
}

/// This rank's shares of two norms.
pub struct Projected {
    pub change: Magnitude,
    pub velocity: Magnitude,
}

impl<const D: usize> Projection<D> {
    pub fn new(problem: &Problem<D>, plan: &Plan) -> Result<Self> {
        let space = &problem.space;
        Ok(Self {
            solver: PressureSolver::new(space, plan.pressure())?,
            stop: Stop::strict(problem.method.solver_tolerance()),
            divergence: space.pressure_field(),
            facets: space.field((D + 1) * space.element.side_modes),
            potential: space.pressure_field(),
            impulse: [0.0; 3],
            border: None,
        })
    }

    pub fn count(&self) -> Count {
        self.solver.count
    }

    pub fn restart_count(&mut self) {
        self.solver.count = Count::default();
    }

    /// Turns a force, as a dual vector, into its acceleration, and finds the potential that would project that.
    pub fn balance(&mut self, frame: &Frame<D>, force: &mut [Vector<D>], stop: Stop) -> Result<()> {
        let _timer = Phase::Pressure.start();
        frame.mass.solve(force);
        find_divergence(frame, force, &mut self.divergence);
        self.solver.solve(frame, &mut self.divergence, &mut self.potential, stop, 0.0)
    }

    fn update_border(&mut self, instant: &Instant<D>) -> Result<()> {
        let (frame, element, revision) =
            (&*instant.frame, &instant.frame.geometry.space.element, instant.frame.geometry.revision);
        if self.border.as_ref().is_some_and(|(built_for, _)| *built_for == revision) {
            return Ok(());
        }
        let border = Border::new(instant, |force, response| {
            let response = response.parts();
            self.balance(frame, &mut force.to_vec(), Stop::strict(1e-12))?;
            response.velocity.copy_from_slice(force);
            for (batch, dual) in response.velocity.chunks_mut(element.velocity_len()).enumerate() {
                frame.moments.add_gradient(&frame.geometry, batch, &self.potential[span(batch, element.modes)], dual);
            }
            frame.mass.solve(response.velocity);
            simd::add_scaled(response.pressure, -1.0, &self.potential);
            Ok(())
        })?;
        self.border = border.map(|border| (revision, border));
        Ok(())
    }

    /// Also holds the mean velocity, if it is to be held, and brings the flow's moments up to date.
    pub fn apply(&mut self, instant: &Instant<D>, flow: &mut Flow<D>) -> Result<Projected> {
        let _timer = Phase::Pressure.start();
        self.update_border(instant)?;
        let mut projected = self.remove_divergence(instant, flow)?;
        if let Some((_, border)) = &self.border {
            self.impulse = border.amounts(instant, flow);
            for (response, amount) in border.responses.iter().zip(self.impulse) {
                simd::add_scaled(flow.parts().velocity, amount, response.velocity());
                simd::add_scaled(flow.parts().moments, amount, response.moments());
                simd::add_scaled(&mut self.potential, -amount, response.pressure());
                projected.change =
                    projected.change + Magnitude::of_sum(&instant.frame, [(amount, response.velocity())].into_iter());
            }
        }
        Ok(projected)
    }

    fn remove_divergence(&mut self, instant: &Instant<D>, flow: &mut Flow<D>) -> Result<Projected> {
        let (frame, geometry, flow) = (&*instant.frame, &instant.frame.geometry, flow.parts());
        let (space, element) = (&geometry.space, &geometry.space.element);
        let (len, modes, side_modes) = (element.velocity_len(), element.modes, element.side_modes);
        let (mut moments, mut square) = (Scratch::new(element.moment_len()), Lane::ZERO);
        for (batch, (divergence, velocity)) in
            self.divergence.chunks_mut(modes).zip(flow.velocity.chunks(len)).enumerate()
        {
            instant.measure_batch(batch, velocity, &mut moments);
            frame.moments.divergence(&moments, divergence);
            square += frame.mass.rough_square(batch, velocity);
        }
        self.solver.solve(frame, &mut self.divergence, &mut self.potential, self.stop, square.sum())?;

        // Going through the dual vector `M v + Q potential` also makes a facet's two copies equal again.
        let mut dual = Scratch::new(len);
        for (batch, (velocity, facets)) in
            flow.velocity.chunks_mut(len).zip(self.facets.chunks_mut((D + 1) * side_modes)).enumerate()
        {
            element.copy_sides(velocity, facets);
            frame.mass.multiply(batch, velocity, &mut dual);
            frame.moments.add_gradient(geometry, batch, &self.potential[span(batch, modes)], &mut dual);
            frame.mass.condense(batch, &mut dual);
            velocity.copy_from_slice(&dual);
        }
        space.sum_facets(flow.velocity);
        let mut projected = Projected { change: Magnitude::ZERO, velocity: Magnitude::ZERO };
        let mut facets = Scratch::new((D + 1) * side_modes);
        for (batch, (velocity, moments)) in
            flow.velocity.chunks_mut(len).zip(flow.moments.chunks_mut(moments.len())).enumerate()
        {
            frame.mass.finish_solve(batch, velocity);
            instant.measure_batch(batch, velocity, moments);
            element.copy_sides(velocity, &mut facets);
            vectorised(
                #[inline(always)]
                || {
                    projected.velocity.include(element, &facets);
                    for (after, &before) in facets.iter_mut().zip(&self.facets[span(batch, (D + 1) * side_modes)]) {
                        *after -= before;
                    }
                    projected.change.include(element, &facets);
                },
            );
        }
        Ok(projected)
    }
}
