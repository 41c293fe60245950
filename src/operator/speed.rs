//! How fast the fluid crosses each triangle: the input of the step rules.

use super::Instant;
use crate::mesh::Point;
use crate::simd::{Lane, Packet, Pair, Scratch, vectorised};
use crate::space::span;

/// The extremes on one rank. Speeds are relative to the mesh, and sampled on the primal edges.
#[derive(Clone, Copy)]
pub struct Speeds {
    /// The speed towards a side over the triangle's height above that side: its root mean square round
    /// the triangle, weighted for shape and viscosity.
    pub crossing_rate: f64,
    /// Its sum over the triangles.
    pub rate_sum: f64,
    pub fastest: f64,
    /// The batch and lane of the largest crossing rate.
    place: (usize, usize),
}

impl Speeds {
    pub fn measure(instant: &Instant, velocity: &[Pair], viscosity: f64) -> Self {
        let (frame, geometry) = (&instant.frame, &instant.frame.geometry);
        let (space, element) = (&geometry.space, &geometry.space.element);
        let mut speeds = Self { crossing_rate: 0.0, rate_sum: 0.0, fastest: 0.0, place: (0, 0) };
        let mut trace = Scratch::<Pair>::new(element.edge_rule.points.len());
        for batch in space.batches() {
            let [a, b, c] = geometry.vertices(batch);
            let mesh_velocity = geometry.velocity(batch).map(|_| geometry.edge_velocities(batch));
            let (rate, square) = vectorised(
                #[inline(always)]
                || {
                    let mut point_speeds = PointSpeeds {
                        normals: [(b - a).normal(), (c - b).normal()],
                        flux: Lane::ZERO,
                        square: Lane::ZERO,
                    };
                    let mut mean_square = Lane::ZERO;
                    for side in 0..3 {
                        let coefficients = &velocity[span(3 * batch + side, element.modes)][..element.edge_modes];
                        frame.moments.edge_values.forward.apply(coefficients, &mut trace);
                        for (point, (&value, weight)) in trace.iter().zip(&element.edge_rule.weights).enumerate() {
                            let mesh = if let Some(mesh) = &mesh_velocity {
                                mesh[side * trace.len() + point]
                            } else {
                                Pair::ZERO
                            };
                            point_speeds.flux = Lane::ZERO;
                            point_speeds.include(value - mesh);
                            if let Some(kinds) = space.kinds(batch) {
                                point_speeds
                                    .include((instant.load.velocity(batch, side)[point] - mesh) * kinds[side].fixed);
                                // An outflow's damping is quadratic in the backflow, so it acts faster.
                                let normal = geometry.edge_normal(batch, side, point);
                                let backflow = (value - mesh).dot(normal).min(Lane::ZERO) / normal.dot(normal);
                                point_speeds.include(normal * (backflow * kinds[side].damped * 3.0));
                            }
                            mean_square += point_speeds.flux * point_speeds.flux * (weight / 3.0);
                        }
                    }
                    let rate = mean_square.sqrt() / geometry.area(batch) * 0.5;
                    (
                        weighted_rate(rate, [b - a, c - b, a - c], geometry.area(batch), (viscosity, element.degree)),
                        point_speeds.square,
                    )
                },
            );
            for lane in 0..space.cells_of(batch).len() {
                speeds.fastest = speeds.fastest.max(square[lane]);
                speeds.rate_sum += rate[lane];
                if rate[lane] > speeds.crossing_rate {
                    (speeds.crossing_rate, speeds.place) = (rate[lane], (batch, lane));
                }
            }
        }
        speeds.fastest = speeds.fastest.sqrt();
        speeds
    }

    /// Where on the whole mesh the crossing rate is largest.
    pub fn place(&self, instant: &Instant) -> Point {
        let geometry = &instant.frame.geometry;
        let own = (!geometry.space.cells.is_empty())
            .then(|| (self.crossing_rate, geometry.centre(self.place.0, self.place.1)));
        let candidates = geometry.space.world.all_gather(&own).into_iter().flatten();
        candidates.max_by(|a, b| a.0.total_cmp(&b.0)).expect("some rank has a triangle").1
    }
}

/// Factors fitted to uniform flow: stretching lowers the limit by up to 2, unless viscosity acts faster
/// across the triangle, and a cell Reynolds number below N^2 raises it by up to 2.
#[inline(always)]
fn weighted_rate(rate: Lane, [a, b, c]: [Pair; 3], area: Lane, (viscosity, degree): (f64, usize)) -> Lane {
    let aspect = a.dot(a).max(b.dot(b)).max(c.dot(c)) / area * 0.5;
    let inverse_reynolds = Lane::splat(0.5 * viscosity) / (area * rate + Lane::splat(f64::MIN_POSITIVE.sqrt()));
    let stretch = ((aspect - Lane::splat(1.5)) * 0.3).max(Lane::ZERO).min(Lane::ONE)
        / (Lane::ONE + aspect * inverse_reynolds * 5.0);
    let damping = (inverse_reynolds * (0.2 * (degree * degree) as f64)).min(Lane::ONE);
    rate * (Lane::ONE + stretch) / (Lane::ONE + damping)
}

struct PointSpeeds {
    /// Of two sides; the third is minus their sum.
    normals: [Pair; 2],
    /// The largest towards any side at this point.
    flux: Lane,
    /// Of the largest speed so far.
    square: Lane,
}

impl PointSpeeds {
    #[inline(always)]
    fn include(&mut self, wind: Pair) {
        let (first, second) = (wind.dot(self.normals[0]), wind.dot(self.normals[1]));
        self.flux = self.flux.max(first.abs().max(second.abs()).max((first + second).abs()));
        self.square = self.square.max(wind.dot(wind));
    }
}
