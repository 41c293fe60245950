//! How fast the fluid crosses each triangle: the input of the step rules.

use super::Instant;
use crate::mesh::Point;
use crate::simd::{Lane, Packet, Pair, Scratch, vectorised};
use crate::space::span;

/// The extremes on one rank. Speeds are relative to the mesh, and sampled on the primal edges.
#[derive(Clone, Copy)]
pub struct Speeds {
    /// The largest speed towards a side over the triangle's height above that side.
    pub crossing_rate: f64,
    pub fastest: f64,
    /// The batch and lane of the largest crossing rate.
    place: (usize, usize),
}

impl Speeds {
    pub fn measure(instant: &Instant, velocity: &[Pair]) -> Self {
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
                    (extremes.flux / geometry.area(batch) * 0.5, extremes.square)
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
