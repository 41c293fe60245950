//! How fast the fluid crosses each triangle: the input of the step rules.

use super::Instant;
use crate::mesh::Point;
use crate::simd::{Lane, Packet, Pair, Scratch, vectorised};
use crate::space::span;

/// The extremes on one rank. Speeds are relative to the mesh, and sampled on the primal edges.
#[derive(Clone, Copy)]
pub struct Speeds {
    /// The largest speed towards a side over the triangle's height above that side, weighted for shape.
    pub crossing_rate: f64,
    pub fastest: f64,
    /// The batch and lane of the largest crossing rate.
    place: (usize, usize),
}

impl Speeds {
    pub fn measure(instant: &Instant, velocity: &[Pair], viscosity: f64) -> Self {
        let (frame, geometry) = (&instant.frame, &instant.frame.geometry);
        let (space, element) = (&geometry.space, &geometry.space.element);
        let mut speeds = Self { crossing_rate: 0.0, fastest: 0.0, place: (0, 0) };
        let mut trace = Scratch::<Pair>::new(element.edge_rule.points.len());
        for batch in space.batches() {
            let [a, b, c] = geometry.vertices(batch);
            let mesh_velocity = geometry.velocity(batch).map(|_| geometry.edge_velocities(batch));
            let (rate, square) = vectorised(
                #[inline(always)]
                || {
                    let mut extremes = Extremes { normals: [(b - a).normal(), (c - b).normal()], flux: Lane::ZERO, square: Lane::ZERO };
                    for side in 0..3 {
                        let coefficients = &velocity[span(3 * batch + side, element.modes)][..element.edge_modes];
                        frame.moments.edge_values.forward.apply(coefficients, &mut trace);
                        for (point, &value) in trace.iter().enumerate() {
                            let mesh = if let Some(mesh) = &mesh_velocity { mesh[side * trace.len() + point] } else { Pair::ZERO };
                            extremes.include(value - mesh);
                            if let Some(kinds) = space.kinds(batch) {
                                extremes.include((instant.load.velocity(batch, side)[point] - mesh) * kinds[side].fixed);
                                // An outflow's damping is quadratic in the backflow, so it acts twice as fast.
                                let normal = geometry.edge_normal(batch, side, point);
                                let backflow = (value - mesh).dot(normal).min(Lane::ZERO) / normal.dot(normal);
                                extremes.include(normal * (backflow * kinds[side].damped * 2.0));
                            }
                        }
                    }
                    (weighted_rate([b - a, c - b, a - c], geometry.area(batch), extremes.flux, viscosity), extremes.square)
                },
            );
            for lane in 0..space.cells_of(batch).len() {
                speeds.fastest = speeds.fastest.max(square[lane]);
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
        let own = (!geometry.space.cells.is_empty()).then(|| (self.crossing_rate, geometry.centre(self.place.0, self.place.1)));
        let candidates = geometry.space.world.all_gather(&own).into_iter().flatten();
        candidates.max_by(|a, b| a.0.total_cmp(&b.0)).expect("some rank has a triangle").1
    }
}

/// Stretching lowers the limit by a factor of up to 2, unless viscosity acts faster across the triangle.
#[inline(always)]
fn weighted_rate([a, b, c]: [Pair; 3], area: Lane, flux: Lane, viscosity: f64) -> Lane {
    let (rate, longest_squared) = (flux / area * 0.5, a.dot(a).max(b.dot(b)).max(c.dot(c)));
    let aspect = longest_squared / area * 0.5;
    let viscous_rate = longest_squared / (area * area) * (1.25 * viscosity) + Lane::splat(f64::MIN_POSITIVE);
    let stretch = ((aspect - Lane::splat(1.5)) * 0.3).max(Lane::ZERO).min(Lane::ONE);
    rate * (Lane::ONE + stretch * rate / (rate + viscous_rate))
}

struct Extremes {
    /// Of two sides; the third is minus their sum.
    normals: [Pair; 2],
    flux: Lane,
    square: Lane,
}

impl Extremes {
    #[inline(always)]
    fn include(&mut self, wind: Pair) {
        let (first, second) = (wind.dot(self.normals[0]), wind.dot(self.normals[1]));
        self.flux = self.flux.max(first.abs().max(second.abs()).max((first + second).abs()));
        self.square = self.square.max(wind.dot(wind));
    }
}
