//! The pressure correction (the paper's equations 58 and 59).

use crate::error::Result;
use crate::operator::{Frame, Instant, Magnitude, Mass, Problem};
use crate::simd::{self, Lane, Packet, Scratch, Vector, vectorised};
use crate::solver::{Border, Count, Interval, Lumped, Plan, PressureSolver, Stop, Weights, find_divergence};
use crate::space::{Flow, span};
use crate::timing::Phase;
use bytemuck::{cast_slice, cast_slice_mut};
use faer::Mat;
use std::rc::Rc;
use std::slice;

/// The weights of the mass matrix are renewed when one is off by this factor.
const OUTDATED: f64 = 1.25;

/// Makes a velocity divergence-free by adding `M^-1 Q potential`.
pub struct Projection<const D: usize> {
    solver: PressureSolver<D>,
    pub stop: Stop,
    /// Of the latest velocity before its projection: the divergence tested with the pressure modes, and the facet
    /// coefficients.
    pub divergence: Vec<Lane>,
    facets: Vec<Vector<D>>,
    pub potential: Vec<Lane>,
    /// Node by node, those that the lumps gave last.
    pub impulses: Vec<Lane>,
    /// One for each node. A response has the velocity, its moments, and its potential.
    borders: Vec<Border>,
    /// With drag, the frame whose mass matrix has it too.
    heavier: Option<Rc<Frame<D>>>,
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
            impulses: Vec::new(),
            borders: Vec::new(),
            heavier: None,
        })
    }

    pub fn count(&self) -> Count {
        self.solver.count
    }

    pub fn restart_count(&mut self) {
        self.solver.count = Count::default();
    }

    fn frame(&self, instant: &Instant<D>) -> Rc<Frame<D>> {
        self.heavier.as_ref().unwrap_or(&instant.frame).clone()
    }

    /// Has the fluid in each cell yield to the pressure as if it were so many times as heavy. It is collective.
    pub fn weigh(&mut self, instant: &Instant<D>, inertia: impl Fn(usize) -> Lane) {
        let (space, mut frame) = (&instant.frame.geometry.space, self.frame(instant));
        let wanted = |batch: usize| instant.frame.mass.weight(batch) * inertia(batch);
        let mut ratios = space.batches().map(|batch| wanted(batch) / frame.mass.weight(batch));
        if space.world.any(ratios.any(|ratio| ratio.max(ratio.recip()).largest() > OUTDATED)) {
            self.heavier = None;
            let own = Rc::make_mut(&mut frame);
            own.mass = Mass::new(&own.geometry, space.batches().map(wanted).collect());
            own.geometry.revision += 1;
            self.heavier = Some(frame);
            self.solver.renew();
        }
    }

    fn border(&mut self, instant: &Instant<D>) -> Result<Border> {
        let (frame, element) = (self.frame(instant), &instant.frame.geometry.space.element);
        let (len, geometry) = (element.velocity_len(), &frame.geometry);
        let mut border = Border::new(instant, |force| {
            let (mut velocity, mut moments) =
                (cast_slice::<_, Vector<D>>(force).to_vec(), geometry.space.field(element.moment_len()));
            frame.mass.solve(&mut velocity);
            let [mut divergence, mut potential] = [(); 2].map(|()| geometry.space.pressure_field());
            find_divergence(&frame, &velocity, &mut divergence);
            self.solver.solve(&frame, &mut divergence, &mut potential, Stop::strict(1e-12), 0.0)?;
            velocity.copy_from_slice(cast_slice(force));
            for (batch, dual) in velocity.chunks_mut(len).enumerate() {
                frame.moments.add_gradient(geometry, batch, &potential[span(batch, element.modes)], dual);
            }
            frame.mass.solve(&mut velocity);
            for (batch, moments) in moments.chunks_mut(element.moment_len()).enumerate() {
                frame.moments.measure(geometry, batch, &velocity[span(batch, len)], moments);
            }
            Ok([Vector::lanes(&velocity), &moments, &potential].concat())
        })?;
        border.revision = geometry.revision;
        Ok(border)
    }

    /// Meets the lumps' equations, by impulses that keep the flows divergence-free. Those change the pressures, the lumps'
    /// sizes and the latest potential too. Returns this rank's share of the norm of what they did to the velocity.
    pub fn hold(&mut self, lumped: Lumped<D>, flows: &mut [Flow<D>]) -> Result<Magnitude> {
        let _timer = Phase::Pressure.start();
        let (Interval { instants, weights, .. }, mut change) = (lumped.interval, Magnitude::ZERO);
        self.impulses.resize(lumped.count * flows.len(), Lane::ZERO);
        if lumped.count == 0 {
            return Ok(change);
        }
        for (node, instant) in instants.iter().enumerate() {
            if self.borders.get(node).is_none_or(|border| border.revision != self.frame(instant).geometry.revision) {
                let border = self.border(instant)?;
                self.borders.splice(node..self.borders.len().min(node + 1), [border]);
            }
        }
        let mut residual = Scratch::new(self.impulses.len());
        lumped.residual(flows, &mut residual);
        simd::multiply(&lumped.inverse(&self.borders[..flows.len()]), &residual, &mut self.impulses);
        for (node, impulses) in self.impulses.chunks(lumped.count).enumerate() {
            let (instant, responses) = (&instants[node], self.borders[node].responses.iter().zip(impulses));
            let len = D * flows[node].velocity().len();
            let velocities =
                responses.clone().map(|(response, impulse)| (impulse[0], cast_slice::<_, Vector<D>>(&response[..len])));
            change = change + Magnitude::of_sum(&instant.frame, velocities);
            for (lump, (response, &impulse)) in instant.load.lumps.iter().zip(responses) {
                let (own, (velocity, rest)) = (flows[node].parts(), response.split_at(len));
                let (moments, potential) = rest.split_at(own.moments.len());
                simd::add_scaled(cast_slice_mut(own.velocity), impulse[0], velocity);
                simd::add_scaled(own.moments, impulse[0], moments);
                if node + 1 == flows.len() {
                    simd::add_scaled(&mut self.potential, impulse[0], potential);
                }
                for (other, flow) in flows.iter_mut().enumerate() {
                    let size = impulse * (lumped.rates[(other, node)] / weights.step);
                    flow.lumped_mut()[lump.slot] += size;
                    simd::add_scaled(flow.parts().pressure, -size[0], potential);
                }
            }
        }
        Ok(change)
    }

    /// At once, as at an impulsive start. That holds any mean velocity, but an outlet's pressure is too small to act.
    /// The flow's multipliers stay as they are.
    pub fn apply(&mut self, instant: &Instant<D>, flow: &mut Flow<D>) -> Result<()> {
        self.remove_divergence(instant, flow)?;
        let (weights, multipliers) = (Weights { mass: 0.0, step: 1.0, viscosity: 0.0 }, flow.multipliers().to_vec());
        let interval = Interval { instants: slice::from_ref(instant), weights, start: &[] };
        let count = instant.load.lumps.iter().filter(|lump| lump.outlet_index().is_none()).count();
        self.hold(Lumped { interval, rates: &Mat::identity(1, 1), count }, slice::from_mut(flow))?;
        flow.multipliers_mut().copy_from_slice(&multipliers);
        Ok(())
    }

    /// Also brings the flow's moments up to date.
    pub fn remove_divergence(&mut self, instant: &Instant<D>, flow: &mut Flow<D>) -> Result<Projected> {
        let _timer = Phase::Pressure.start();
        let (frame, geometry, flow) = (&*self.frame(instant), &instant.frame.geometry, flow.parts());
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
