//! The gradient of a goal along the unknowns, which drives its adjoint.
//!
//! What is summed over sides is differentiated by trial, so it follows the monitors' own formulas.

use super::{FluxSet, Observed, PointSet, Sampler, WallSet};
use crate::case::Force;
use crate::mesh::{Point, scaled};
use crate::operator::Instant;
use crate::simd::{Lane, Packet, Scratch, Tensor, Vector};
use crate::space::{Flow, span};

/// Of the trials, beside a field's largest coefficient.
const TRIAL: f64 = 1e-5;

/// Dual vectors, in the places of a flow's unknowns.
pub struct Gradient<const D: usize> {
    pub parts: Flow<D>,
    /// The scalar that the goal is of.
    pub scalar: Option<usize>,
}

/// What a goal is measured on.
#[derive(Clone, Copy)]
pub struct Subject<'a, const D: usize> {
    pub instant: &'a Instant<D>,
    pub flow: &'a Flow<D>,
    pub density: f64,
}

type Place = (usize, usize);

impl<const D: usize> Subject<'_, D> {
    /// Of a column of [`crate::case::names::FORCES`].
    pub fn force_gradient(self, force: &Force, walls: &WallSet, column: &str) -> Gradient<D> {
        let (stem, part) = column.split_once('_').unwrap_or((column, ""));
        let axis = |name: &str| ["x", "y", "z"].map(|own| self.density * f64::from(own == name));
        let (along, about): (Point, Point) = match (stem, part) {
            ("cd", _) => (scaled(force.directions[0], force.scale(D)), [0.0; 3]),
            ("cl", _) => (scaled(force.directions[1], force.scale(D)), [0.0; 3]),
            ("cm", _) => ([0.0; 3], [0.0, 0.0, force.scale(D) / force.reference_length]),
            ("moment", _) => ([0.0; 3], axis(if part.is_empty() { "z" } else { part })),
            _ => (axis(&stem[1..]), [0.0; 3]),
        };
        let [of_pressure, of_friction] = ["viscous", "pressure"].map(|other| f64::from(part != other));
        let geometry = &self.instant.frame.geometry;
        let parts = self.differentiate(walls.masks.iter().map(|(&place, &mask)| (place, mask)), None, |place| {
            let (positions, stresses) =
                (geometry.side_positions(place.0), self.instant.wall_stresses(self.flow, place.0));
            move |flow: &Flow<D>| {
                let tractions = walls.tractions(self.instant, flow, place, &stresses);
                let points = tractions.iter().zip(&positions[span(place.1, tractions.len())]);
                self.integral(points.map(|(traction, position)| {
                    let push = traction.normal * (traction.pressure * of_pressure) + traction.viscous * of_friction;
                    let arm = position.spatial() - Vector::splat(force.centre);
                    push.dot(Vector::splat(along) + Vector::splat(about).cross(arm))
                }))
            }
        });
        Gradient { parts, scalar: None }
    }

    /// Of a column of [`crate::case::names::FLUXES`]. It is collective.
    pub fn flux_gradient(self, sides: &FluxSet, column: &str) -> Gradient<D> {
        let (geometry, space) = (&self.instant.frame.geometry, &self.instant.frame.geometry.space);
        let piece = |(batch, side): Place, point: usize| geometry.side_normal(batch, side, point).norm();
        let parts = match column {
            "volume" => self.differentiate(sides.sides(), None, |(batch, side)| {
                move |flow: &Flow<D>| {
                    flow.moments()[span(batch, space.element.moment_len())][space.element.flux_range(side).start]
                }
            }),
            "mean_pressure" => {
                let area = self.total(sides, |place| self.integral((0..).map(|point| piece(place, point))));
                self.differentiate(sides.sides(), None, |place| {
                    move |flow: &Flow<D>| {
                        let pressures = sides.walls.pressures(self.instant, flow, place);
                        let pushes = pressures.iter().zip(0..).map(|([own, _], point)| *own * piece(place, point));
                        self.integral(pushes) * (self.density / area)
                    }
                })
            }
            _ => return self.scalar_flux_gradient(sides, column),
        };
        Gradient { parts, scalar: None }
    }

    fn scalar_flux_gradient(self, sides: &FluxSet, column: &str) -> Gradient<D> {
        let (name, kind) = column.rsplit_once('_').expect("it is a scalar's column");
        let load = self.instant.load.scalars.iter().find(|load| load.scalar.name == name).expect("the case has it");
        let (index, len) = (load.index, self.instant.frame.geometry.space.element.velocity_len());
        let carried = |flow: &Flow<D>, (batch, side): Place, term: &dyn Fn(Lane, Lane) -> Lane| {
            let transport = self.instant.transport(index, flow.moments());
            let [fluxes, values] = transport.through(batch, side, &flow.scalar(index)[span(batch, len)]);
            self.integral(fluxes.iter().zip(values.iter()).map(|(&flux, &value)| term(flux, value)))
        };
        let total = |term: &dyn Fn(Lane, Lane) -> Lane| self.total(sides, |place| carried(self.flow, place, term));
        let (net, gross) = (total(&|flux, _| flux), total(&|flux, _| flux.abs()));
        let bulk = Lane::splat(total(&|flux, value| flux * value) / net);
        let variance = total(&|flux, value| flux.abs() * (value - bulk).square()) / gross;
        let term = |flux: Lane, value: Lane| match kind {
            "convective" => flux * (value + Lane::splat(load.scalar.level)) * load.scalar.capacity,
            "bulk" => flux * (value - bulk) * net.recip(),
            _ => flux.abs() * ((value - bulk).square() - Lane::splat(variance)) * (0.5 / (gross * variance.sqrt())),
        };
        let parts = self.differentiate(sides.sides(), Some(index), |place| {
            move |flow: &Flow<D>| match kind {
                // What passes an interior side is a reaction of the whole mesh, so it has no gradient here.
                "diffusive" => {
                    let observed = Observed::new(self.instant, flow, self.density, false);
                    self.integral(observed.conducted(index, place).iter().copied())
                }
                _ => carried(flow, place, &term),
            }
        });
        Gradient { parts, scalar: Some(index) }
    }

    /// `column` counts from the velocity's first component. It is collective.
    pub fn probe_gradient(self, probe: &mut PointSet, point: usize, column: usize) -> Gradient<D> {
        let (geometry, mut parts) = (&self.instant.frame.geometry, Flow::new(&self.instant.frame.geometry.space));
        let weight = if column == D { self.density } else { 1.0 };
        probe.add_gradient(geometry, (point, column), weight, &mut parts);
        Gradient { parts: self.finished(parts), scalar: column.checked_sub(D + 1) }
    }

    /// Adds what the velocity does to a goal by carrying a scalar: minus its adjoint times its gradient.
    pub fn add_transport(self, index: usize, adjoint: &[Lane], gradient: &mut [Vector<D>]) {
        let (geometry, space) = (&self.instant.frame.geometry, &self.instant.frame.geometry.space);
        let (element, rule) = (&space.element, &space.element.sub_rule);
        let (sampler, test) =
            (Sampler::new(space, &rule.points), Tensor::from(element.dual_basis(&rule.points).values.transpose()));
        for (batch, dual) in gradient.chunks_mut(element.velocity_len()).enumerate() {
            let (values, slopes) =
                (sampler.values(adjoint, batch), sampler.gradients(geometry, self.flow.scalar(index), batch));
            let (jacobians, mut forces) =
                (sampler.jacobians(geometry, batch), Scratch::<Vector<D>>::new(sampler.len()));
            let share = self.instant.frame.scalar_mass(index).weight(batch) * space.fluid(batch) * element.sub_share();
            for (point, (force, &weight)) in forces.iter_mut().zip(rule.weights.iter().cycle()).enumerate() {
                *force = Vector(slopes[point]) * (values[point] * jacobians[point].determinant() * share * -weight);
            }
            let sub_cells = forces.chunks(rule.weights.len()).zip(dual.chunks_mut(element.modes));
            sub_cells.for_each(|(forces, dual)| test.add(forces, dual));
        }
        space.average_facets(gradient);
    }

    /// Over one side, of values at its points that are weighted by its size.
    fn integral(self, values: impl Iterator<Item = Lane>) -> Lane {
        let weights = &self.instant.frame.geometry.space.element.side_rule.weights;
        weights.iter().zip(values).fold(Lane::ZERO, |sum, (&weight, value)| sum + value * weight)
    }

    fn total(self, sides: &FluxSet, share: impl Fn(Place) -> Lane) -> f64 {
        let own = sides.sides().map(|(place, mask)| (share(place) * mask).sum()).sum();
        self.instant.frame.geometry.space.world.sum([own])[0]
    }

    /// Of the sum of each side's `share`, which depends on its own sub-cell, its cell's pressure and the lumps.
    fn differentiate<F: Fn(&Flow<D>) -> Lane>(
        self,
        sides: impl Iterator<Item = (Place, Lane)>,
        scalar: Option<usize>,
        share: impl Fn(Place) -> F,
    ) -> Flow<D> {
        let space = &self.instant.frame.geometry.space;
        let (element, mut trial, mut gradient) = (&space.element, self.flow.clone(), Flow::new(space));
        let fields = [Vector::lanes(self.flow.velocity()), self.flow.multipliers()];
        let [speed, pressure, size] = [fields[0], fields[1], scalar.map_or(&[][..], |index| self.flow.scalar(index))]
            .map(|field| field.iter().fold(Lane::ZERO, |most, value| most.max(value.abs())).largest());
        let steps = space.world.max([speed, pressure.max(speed * speed), size]);
        let [speed, pressure, size] = steps.map(|size| TRIAL * if size > 0.0 { size } else { 1.0 });
        for (place @ (batch, side), mask) in sides {
            let (share, sub_cell) = (share(place), span((D + 1) * batch + side, element.modes));
            let mut evaluate = |part: &dyn Fn(&mut Flow<D>) -> &mut Lane, step: f64| {
                let kept = *part(&mut trial);
                *part(&mut trial) += Lane::splat(step);
                let parts = trial.parts();
                let moments = &mut parts.moments[span(batch, element.moment_len())];
                self.instant.measure_batch(batch, &parts.velocity[span(batch, element.velocity_len())], moments);
                let value = share(&trial);
                *part(&mut trial) = kept;
                value
            };
            let base = evaluate(&|flow| &mut flow.lumped_mut()[0], 0.0);
            let mut add = |part: &dyn Fn(&mut Flow<D>) -> &mut Lane, step: f64| {
                *part(&mut gradient) += (evaluate(part, step) - base) * mask * step.recip();
            };
            for index in sub_cell {
                (0..D).for_each(|axis| add(&|flow| &mut flow.parts().velocity[index][axis], speed));
                scalar.into_iter().for_each(|own| add(&|flow| &mut flow.scalar_mut(own).0.values[index], size));
            }
            span(batch, element.modes).for_each(|index| add(&|flow| &mut flow.parts().pressure[index], pressure));
            (0..self.flow.lumped().len()).for_each(|slot| add(&|flow| &mut flow.lumped_mut()[slot], pressure));
        }
        space.world.sum_lanes(gradient.lumped_mut());
        self.finished(gradient)
    }

    /// Gives a facet's two copies equal shares. In a closed domain, the pressure's mean is taken out after each solve.
    fn finished(self, mut gradient: Flow<D>) -> Flow<D> {
        let (geometry, space) = (&self.instant.frame.geometry, &self.instant.frame.geometry.space);
        space.average_facets(gradient.parts().velocity);
        (0..space.scalars).for_each(|index| space.average_facets(gradient.scalar_mut(index).0.values));
        if space.closed {
            let volumes = || space.batches().map(|batch| geometry.volume(batch) * space.fluid(batch));
            let means = gradient.pressure().iter().step_by(space.element.modes);
            let [total, volume] = space.world.sum([means.map(|mean| mean.sum()).sum(), volumes().map(Lane::sum).sum()]);
            let means = gradient.parts().pressure.iter_mut().step_by(space.element.modes);
            means.zip(volumes()).for_each(|(mean, own)| *mean -= own * (total / volume));
        }
        gradient
    }
}
