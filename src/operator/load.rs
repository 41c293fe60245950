//! What the case prescribes at one time: boundary values, the body force, and the data of the scalars.
//! Pressures, forces and scalars are departures from the [`Level`].

use super::inflow::Inflow;
use super::missed::Missed;
use super::source::BodyForce;
use super::{Frame, Level, Lump, ScalarLoad};
use crate::case::{Condition, Scalar};
use crate::error::Result;
use crate::simd::{self, LANES, Lane, Packet, Scratch, Vector};
use crate::space::{BoundarySide, Geometry, Space, Swept, span};
use std::rc::Rc;

#[derive(Clone)]
pub struct Load<const D: usize> {
    space: Rc<Space>,
    pub level: Level,
    /// At the side rule's points of each outer side; zero unless the side is closed.
    velocity: Vec<Vector<D>>,
    /// Coefficients on each outer side: of the flux if it is closed, of the pressure if open.
    flux: Vec<Lane>,
    pressure: Vec<Lane>,
    /// The body force tested with each moment; empty if there is none.
    force: Vec<Lane>,
    /// Those that hold the mean velocity, and then the outlets'.
    pub lumps: Vec<Lump>,
    pub scalars: Vec<ScalarLoad<D>>,
    /// With scalars on a moving mesh: [`Frame::swept`] of each batch.
    pub swept: Vec<[Swept; 4]>,
}

/// The flow out through the closed boundaries.
#[derive(Clone, Copy, Default)]
pub struct FluxBalance {
    pub net: f64,
    /// The integral of `|g.n| + |g| / 100`, against which the net flux is judged.
    pub scale: f64,
}

impl<const D: usize> Load<D> {
    pub fn new(space: &Rc<Space>, scalars: &[Scalar]) -> Self {
        let flux = space.outer_field(space.element.side_modes);
        let velocity = space.outer_field(space.element.side_rule.points.len());
        Self {
            space: space.clone(),
            level: Level { scalars: scalars.iter().map(|scalar| scalar.level).collect(), ..Level::default() },
            velocity,
            pressure: flux.clone(),
            flux,
            force: Vec::new(),
            lumps: Vec::new(),
            scalars: (0..scalars.len()).map(|index| ScalarLoad::new(space, scalars, index)).collect(),
            swept: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn velocity(&self, batch: usize, side: usize) -> &[Vector<D>] {
        &self.velocity[self.space.outer_range(batch, side, self.space.element.side_rule.points.len())]
    }

    pub fn pressure(&self, batch: usize, side: usize) -> &[Lane] {
        &self.pressure[self.space.outer_range(batch, side, self.space.element.side_modes)]
    }

    /// Subtracts the body force, and the lumped ones of these sizes, from one batch's tested moments.
    pub fn subtract_force(&self, batch: usize, sizes: &[Lane], tested: &mut [Lane]) {
        self.lumps.iter().for_each(|lump| lump.add_force(batch, -sizes[lump.slot], tested));
        if let Some(force) = self.force.get(span(batch, tested.len())) {
            simd::add_scaled(tested, -1.0, force);
        }
    }

    /// Adds `<given pressure, w.n>` to one batch's tested moments.
    pub fn add_pressure(&self, batch: usize, tested: &mut [Lane]) {
        for side in (0..D + 1).filter(|_| self.space.kinds(batch).is_some()) {
            let terms = tested[self.space.element.flux_range(side)].iter_mut().zip(self.pressure(batch, side));
            terms.enumerate().for_each(|(k, (tested, &given))| *tested += given * self.space.element.side_mass(k));
        }
    }

    /// Adds the given fluxes to one batch's moments.
    pub fn add_flux(&self, batch: usize, moments: &mut [Lane]) {
        let element = &self.space.element;
        for side in (0..D + 1).filter(|_| self.space.kinds(batch).is_some()) {
            let given = &self.flux[self.space.outer_range(batch, side, element.side_modes)];
            moments[element.flux_range(side)].iter_mut().zip(given).for_each(|(flux, &given)| *flux += given);
        }
    }

    /// Evaluates the conditions, one per patch, on this rank, with each boundary's inflow. Returns its share of the balance.
    pub(super) fn set_boundary(
        &mut self,
        frame: &Frame<D>,
        (conditions, inflows): (&[Condition], &[Option<Inflow>]),
        time: f64,
    ) -> Result<FluxBalance> {
        let (geometry, space) = (&frame.geometry, &frame.geometry.space);
        let (count, modes) = (space.element.side_rule.points.len(), space.element.side_modes);
        let mut balance = FluxBalance::default();
        inflows.iter().flatten().try_for_each(|inflow| inflow.set_time(time))?;
        for sides in space.boundary_sides.chunk_by(|a, b| a.batch == b.batch) {
            let batch = sides[0].batch;
            let (positions, mesh_velocity) = (geometry.side_positions(batch), geometry.side_velocities(batch));
            let mut pressure = Scratch::<Lane>::zeroed((D + 1) * count);
            for boundary in sides {
                let velocity = &mut self.velocity[space.outer_range(batch, boundary.side, count)];
                for (velocity, point) in velocity.iter_mut().zip(span(boundary.side, count)) {
                    let (lane, position) = (boundary.lane, positions[point].get(boundary.lane));
                    match &conditions[boundary.patch] {
                        Condition::Velocity(formulas) => {
                            for (component, formula) in velocity.0.iter_mut().zip(formulas) {
                                component[lane] = formula.eval_finite(position, time)?;
                            }
                        }
                        Condition::Inflow(..) => {
                            let inflow =
                                inflows[space.patches[boundary.patch].boundary].as_ref().expect("each has its profile");
                            let normal = geometry.side_normal(batch, boundary.side, point % count);
                            let flux = inflow.flux((batch * LANES + lane, boundary.side), point % count);
                            velocity.set(
                                lane,
                                (mesh_velocity[point] - normal * (normal.square().recip() * flux)).get(lane),
                            );
                        }
                        Condition::Wall { stationary: true } => {}
                        Condition::Wall { .. } | Condition::Slip => velocity.set(lane, mesh_velocity[point].get(lane)),
                        Condition::Outflow(given) | Condition::Pressure(given) => {
                            pressure[point][lane] =
                                self.level.pressure.departure(given.eval_finite(position, time)?, position)
                        }
                    }
                }
            }
            for side in 0..D + 1 {
                let mut flux = Scratch::<Lane>::new(count);
                for (point, (flux, given)) in flux.iter_mut().zip(self.velocity(batch, side)).enumerate() {
                    *flux = given.dot(geometry.side_normal(batch, side, point));
                }
                let (range, projection) =
                    (space.outer_range(batch, side, modes), &frame.moments.side_projection.forward);
                projection.apply(&flux, &mut self.flux[range.clone()]);
                projection.apply(&pressure[span(side, count)], &mut self.pressure[range.clone()]);
                if space.closed {
                    balance.net += self.flux[range.start].sum();
                    balance.scale += self.flux_scale(geometry, batch, side).sum();
                }
            }
        }
        Ok(balance)
    }

    fn flux_scale(&self, geometry: &Geometry<D>, batch: usize, side: usize) -> Lane {
        let points = self.velocity(batch, side).iter().zip(&self.space.element.side_rule.weights).enumerate();
        points.fold(Lane::ZERO, |sum, (point, (given, &weight))| {
            let normal = geometry.side_normal(batch, side, point);
            sum + (given.dot(normal).abs() + given.norm() * normal.norm() * 0.01) * weight
        })
    }

    /// Spreads the whole mesh's net flux back over the boundary, so that the pressure has a solution.
    pub(super) fn rebalance(&mut self, geometry: &Geometry<D>, balance: FluxBalance) {
        for batch in self.space.outer_batches() {
            for side in 0..D + 1 {
                let excess = self.flux_scale(geometry, batch, side) * (balance.net / balance.scale);
                self.flux[self.space.outer_range(batch, side, self.space.element.side_modes).start] -= excess;
            }
        }
    }

    /// Adds to all the data what their quadrature has missed.
    pub(super) fn add_missed(
        &mut self,
        frame: &Frame<D>,
        conditions: &[Condition],
        force: Option<&BodyForce>,
        missed: &Missed<D>,
    ) {
        let (space, projection) = (&frame.geometry.space, &frame.moments.side_projection.forward);
        let (count, modes) = (space.element.side_rule.points.len(), space.element.side_modes);
        for boundary @ &BoundarySide { batch, lane, side, patch } in &space.boundary_sides {
            let (mut velocity, mut pressure) = (Vector::<D>::ZERO, Lane::ZERO);
            if let Condition::Velocity(formulas) = &conditions[patch] {
                velocity
                    .0
                    .iter_mut()
                    .zip(formulas)
                    .for_each(|(own, given)| own[lane] = missed.on_side(given, boundary));
            } else if let Some(given) = conditions[patch].given_pressure() {
                pressure[lane] = missed.on_side(given, boundary);
            }
            self.velocity[space.outer_range(batch, side, count)].iter_mut().for_each(|given| *given += velocity);
            let flux =
                Vec::from_iter((0..count).map(|point| velocity.dot(frame.geometry.side_normal(batch, side, point))));
            projection.add(&flux, &mut self.flux[space.outer_range(batch, side, modes)]);
            projection.add(&vec![pressure; count], &mut self.pressure[space.outer_range(batch, side, modes)]);
        }
        force.into_iter().for_each(|force| force.add_missed(missed, &mut self.force));
        self.scalars.iter_mut().for_each(|scalar| scalar.add_missed(missed));
    }

    pub(super) fn set_force(&mut self, geometry: &Geometry<D>, force: &BodyForce, time: f64) -> Result<()> {
        self.force.resize(self.space.batches().len() * self.space.element.moment_len(), Lane::ZERO);
        force.test(geometry, time, self.level.pressure.gradient, &mut self.force)
    }
}
