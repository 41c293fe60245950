//! Absolute L2 errors against the case's exact solution.

use super::Sampler;
use crate::case::{Case, Scalar};
use crate::element::Rule;
use crate::error::Result;
use crate::formula::Formula;
use crate::operator::Instant;
use crate::simd::{LANES, Lane, Packet, Scratch};
use crate::space::Flow;
use serde::{Serialize, Serializer};

/// By field: `velocity`, `pressure`, then the scalars. The pressure's is without the mean where the level is free.
#[derive(Clone, Default)]
pub struct Errors(pub Vec<(String, f64)>);

impl Serialize for Errors {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(field, error)| (format!("{field}_l2"), error)))
    }
}

struct Meter<'a, const D: usize> {
    instant: &'a Instant<D>,
    rule: Rule,
    sampler: Sampler,
}

impl Errors {
    pub fn measure<const D: usize>(case: &Case, instant: &Instant<D>, flow: &Flow<D>) -> Result<Self> {
        let (exact, space, mut errors) = (&case.exact, &instant.frame.geometry.space, Vec::new());
        if !case.has_exact_solution() {
            return Ok(Self(errors));
        }
        let rule = space.element.rule(2 * space.element.degree + 4);
        let meter @ Meter { sampler, .. } = &Meter { instant, sampler: Sampler::new(space, &rule.points), rule };
        if let Some(velocity) = &exact.velocity {
            errors.push((
                "velocity".into(),
                meter.error(velocity, None, |batch| sampler.values(flow.velocity(), batch))?.1,
            ));
        }
        if let Some(pressure) = &exact.pressure {
            let above = |level: f64| {
                meter.error(std::slice::from_ref(pressure), None, |batch| {
                    let mut values = sampler.whole_pressure(instant, flow, batch);
                    values.iter_mut().for_each(|value| *value = *value * case.fluid.density - Lane::splat(level));
                    values
                })
            };
            // A second pass, because subtracting the mean's square would cancel a small error away.
            let (mean, error) = above(0.0)?;
            errors.push(("pressure".into(), if space.closed { above(mean)?.1 } else { error }));
        }
        let scalars = instant.load.scalars.iter().map(|load| &load.scalar);
        for (index, scalar) in scalars.enumerate().filter(|(_, scalar)| scalar.exact.is_some()) {
            let values = |batch| sampler.values(flow.scalar(index), batch);
            errors.push((scalar.name.clone(), meter.error(scalar.exact.as_slice(), Some(scalar), values)?.1));
        }
        Ok(Self(errors))
    }

    pub fn of(&self, field: &str) -> Option<f64> {
        self.0.iter().find(|(name, _)| name == field).map(|&(_, error)| error)
    }
}

impl<const D: usize> Meter<'_, D> {
    /// The mean and the L2 norm of `values - exact`: over the fluid, or for a scalar wherever that goes.
    fn error<T: Packet>(
        &self,
        exact: &[Formula],
        scalar: Option<&Scalar>,
        values: impl Fn(usize) -> Scratch<T>,
    ) -> Result<(f64, f64)> {
        let (geometry, space) = (&self.instant.frame.geometry, &self.instant.frame.geometry.space);
        let mut sums = [0.0; 3];
        space.world.agree(space.batches().try_for_each(|batch| {
            let (positions, jacobians) =
                (self.sampler.positions(geometry, batch), self.sampler.jacobians(geometry, batch));
            for (point, (value, weight)) in values(batch).iter().zip(self.rule.weights.iter().cycle()).enumerate() {
                let weights = jacobians[point].determinant() * (weight * space.element.sub_share());
                for (lane, cell) in space.cells_of(batch).iter().enumerate() {
                    if scalar.map_or(space.is_solid(batch * LANES + lane), |scalar| !scalar.enters(&cell.simplex)) {
                        continue;
                    }
                    sums[0] += weights[lane];
                    for (exact, value) in exact.iter().zip(value.components()) {
                        let error = value[lane] - exact.eval_finite(positions[point].get(lane), self.instant.time)?;
                        (sums[1], sums[2]) = (sums[1] + weights[lane] * error, sums[2] + weights[lane] * error * error);
                    }
                }
            }
            Ok(())
        }))?;
        let [volume, integral, square] = space.world.sum(sums);
        Ok((integral / volume, square.sqrt()))
    }
}
