//! How fast the fluid crosses each cell: the input of the step rules.

use super::Instant;
use crate::mesh::Point;
use crate::simd::{LANES, Lane, Matrix, Packet, Scratch, Vector, vectorised};
use crate::space::{Geometry, span};

/// The extremes on one rank. Speeds are relative to the mesh, and sampled on the primal sides.
#[derive(Clone, Copy)]
pub struct Speeds {
    /// The speed towards a side over the cell's height above that side: its root mean square round
    /// the cell, weighted for shape and viscosity.
    pub crossing_rate: f64,
    pub fastest: f64,
    /// The batch and lane of the largest crossing rate.
    place: (usize, usize),
}

impl Speeds {
    pub fn measure<const D: usize>(instant: &Instant<D>, velocity: &[Vector<D>], viscosity: f64) -> Self {
        let (frame, geometry) = (&instant.frame, &instant.frame.geometry);
        let (space, element) = (&geometry.space, &geometry.space.element);
        let mut speeds = Self { crossing_rate: 0.0, fastest: 0.0, place: (0, 0) };
        let mut trace = Scratch::<Vector<D>>::new(element.side_rule.points.len());
        for batch in space.batches() {
            let mesh_velocity = geometry.velocity(batch).map(|_| geometry.side_velocities(batch));
            let (rate, square) = vectorised(
                #[inline(always)]
                || {
                    let mut point_speeds = PointSpeeds {
                        normals: geometry.chords(batch).gradients(),
                        flux: Lane::ZERO,
                        square: Lane::ZERO,
                    };
                    let mut mean_square = Lane::ZERO;
                    for side in 0..D + 1 {
                        let coefficients = &velocity[span((D + 1) * batch + side, element.modes)][..element.side_modes];
                        frame.moments.side_values.forward.apply(coefficients, &mut trace);
                        for (point, (&value, weight)) in trace.iter().zip(&element.side_rule.weights).enumerate() {
                            let mesh = if let Some(mesh) = &mesh_velocity {
                                mesh[side * trace.len() + point]
                            } else {
                                Vector::ZERO
                            };
                            point_speeds.flux = Lane::ZERO;
                            point_speeds.include(value - mesh);
                            if let Some(kinds) = space.kinds(batch) {
                                point_speeds
                                    .include((instant.load.velocity(batch, side)[point] - mesh) * kinds[side].fixed);
                                // An outflow's damping is quadratic in the backflow, so it acts faster.
                                let normal = geometry.side_normal(batch, side, point);
                                let backflow = (value - mesh).dot(normal).min(Lane::ZERO) / normal.dot(normal);
                                point_speeds.include(normal * (backflow * kinds[side].damped * 3.0));
                            }
                            mean_square += point_speeds.flux * point_speeds.flux * (weight / (D + 1) as f64);
                        }
                    }
                    (weighted_rate(geometry, batch, mean_square.sqrt(), viscosity), point_speeds.square)
                },
            );
            for lane in (0..space.cells_of(batch).len()).filter(|lane| !space.is_solid(batch * LANES + lane)) {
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
    pub fn place<const D: usize>(&self, instant: &Instant<D>) -> Point {
        let geometry = &instant.frame.geometry;
        let own = (!geometry.space.cells.is_empty())
            .then(|| (self.crossing_rate, geometry.centre(self.place.0, self.place.1)));
        let candidates = geometry.space.world.all_gather(&own).into_iter().flatten();
        candidates.max_by(|a, b| a.0.total_cmp(&b.0)).expect("some rank has a cell").1
    }
}

/// Factors fitted to uniform flow: stretching a triangle lowers the reconstruction's limit by up to 2, unless viscosity
/// acts faster across it, and a cell Reynolds number below N^2 raises it by up to 2.
#[inline(always)]
fn weighted_rate<const D: usize>(geometry: &Geometry<D>, batch: usize, flux: Lane, viscosity: f64) -> Lane {
    let (determinant, degree) = (geometry.determinant(batch), geometry.space.element.degree);
    let (rate, Matrix(chords)) = (flux / determinant, geometry.chords(batch));
    let longest = chords[0].square().max(chords[1].square()).max((chords[1] - chords[0]).square());
    let aspect = if D == 2 { longest / determinant } else { Lane::ZERO };
    let inverse_reynolds =
        Lane::splat(viscosity) / (determinant.root::<D>().square() * rate + Lane::splat(f64::MIN_POSITIVE.sqrt()));
    let stretch = ((aspect - Lane::splat(1.5)) * 0.3).max(Lane::ZERO).min(Lane::ONE)
        / (Lane::ONE + aspect * inverse_reynolds * 5.0);
    let damping = (inverse_reynolds * (0.2 * (degree * degree) as f64)).min(Lane::ONE);
    rate * (Lane::ONE + stretch) / (Lane::ONE + damping)
}

struct PointSpeeds<const D: usize> {
    /// Of all sides but one, whose own is minus their sum.
    normals: Matrix<D>,
    /// The largest towards any side at this point.
    flux: Lane,
    /// Of the largest speed so far.
    square: Lane,
}

impl<const D: usize> PointSpeeds<D> {
    #[inline(always)]
    fn include(&mut self, wind: Vector<D>) {
        let mut sum = Lane::ZERO;
        for flux in self.normals.apply_transposed(wind).0 {
            (self.flux, sum) = (self.flux.max(flux.abs()), sum + flux);
        }
        self.flux = self.flux.max(sum.abs());
        self.square = self.square.max(wind.dot(wind));
    }
}
