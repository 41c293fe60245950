//! Absolute L2 errors against the case's exact solution.

use super::Sampler;
use crate::case::Exact;
use crate::element::TriangleRule;
use crate::error::Result;
use crate::operator::Instant;
use crate::space::Flow;
use serde::Serialize;

#[derive(Clone, Copy, Default, Serialize)]
pub struct Errors {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub velocity_l2: Option<f64>,
    /// With the means removed where the level is free.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pressure_l2: Option<f64>,
}

impl Errors {
    pub fn measure(exact: &Exact, instant: &Instant, flow: &Flow) -> Result<Self> {
        let (geometry, space) = (&instant.frame.geometry, &instant.frame.geometry.space);
        if exact.velocity.is_none() && exact.pressure.is_none() {
            return Ok(Self::default());
        }
        let density = exact.density;
        let rule = TriangleRule::exact_for(2 * space.element.degree + 4);
        let sampler = Sampler::new(space, &rule.points);
        // The area, and the integrals of |v - exact|^2, of p - exact - level, and of its square.
        let integrate = |level: f64| {
            let mut sums = [0.0; 4];
            let outcome = space.batches().try_for_each(|batch| {
                let (positions, jacobians) = (sampler.positions(geometry, batch), sampler.jacobians(geometry, batch));
                let (velocity, pressure) = (sampler.velocity(flow, batch), sampler.pressure(flow, batch));
                for (point, weight) in rule.weights.iter().cycle().take(sampler.len()).enumerate() {
                    let weights = jacobians[point].determinant() * (weight / 3.0);
                    for lane in 0..space.cells_of(batch).len() {
                        let (position, weight) = (positions[point].get(lane), weights[lane]);
                        sums[0] += weight;
                        for (exact, value) in exact.velocity.iter().flatten().zip(velocity[point].get(lane)) {
                            sums[1] += weight * (value - exact.eval_finite(position, instant.time)?).powi(2);
                        }
                        if let Some(exact) = &exact.pressure {
                            let error =
                                density * pressure[point][lane] - exact.eval_finite(position, instant.time)? - level;
                            (sums[2], sums[3]) = (sums[2] + weight * error, sums[3] + weight * error * error);
                        }
                    }
                }
                Ok(())
            });
            space.world.agree(outcome).map(|()| space.world.sum(sums))
        };
        let mut sums = integrate(0.0)?;
        if space.closed && exact.pressure.is_some() {
            // A second pass, because subtracting the mean's square would cancel a small error away.
            sums = integrate(sums[2] / sums[0])?;
        }
        Ok(Self {
            velocity_l2: exact.velocity.as_ref().map(|_| sums[1].sqrt()),
            pressure_l2: exact.pressure.as_ref().map(|_| sums[3].sqrt()),
        })
    }
}
