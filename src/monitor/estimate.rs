//! The error in space, estimated from the jumps of the velocity, or of a scalar, across the dual faces.
//!
//! The exact velocity is continuous, so a jump is pure error. Its root mean square over a triangle's three faces
//! is close to the error of the velocity there. Spread over the width of the sub-triangles beside each face, it is
//! an error of the gradient, `e^2 = sum (jump * length)^2 / area`, to set against the shear `s^2 = int |grad v|^2`.

use super::Sampler;
use super::corners::Corners;
use crate::mesh::Point;
use crate::parallel::World;
use crate::simd::{Lane, Packet};
use crate::space::{Flow, Geometry, Space, span};

/// The L2 norm of the gradient is a speed, about the largest or more in a flow with walls or vortices. Below this
/// share of the largest speed, the flow is uniform but for the errors of the steps and the solvers.
const UNIFORM: f64 = 0.1;
/// Below this share of the square root of the largest pressure, the fluid is at rest but for round-off.
const AT_REST: f64 = 1e-5;

/// A scalar is uniform below this share of its largest size.
const LEVEL: f64 = 1e-6;

/// A field on the two sides of each dual face.
pub struct Jumps([Sampler; 2]);

impl Jumps {
    pub fn new(space: &Space) -> Self {
        Self(
            [space.element.next_face_points(), space.element.previous_face_points()]
                .map(|points| Sampler::new(space, &points)),
        )
    }

    /// The mean square on the face between sub-triangles `side` and `side + 1`, for each side.
    fn squares<T: Packet>(&self, space: &Space, field: &[T], batch: usize) -> [Lane; 3] {
        let ([before, after], weights) =
            (self.0.each_ref().map(|face| face.values(field, batch)), &space.element.edge_rule.weights);
        [0, 1, 2].map(|side| {
            let pairs = before[span(side, weights.len())].iter().zip(&after[span((side + 1) % 3, weights.len())]);
            pairs.zip(weights).fold(Lane::ZERO, |sum, ((&a, &b), &weight)| sum + (a - b).square() * weight)
        })
    }

    /// The estimate for each triangle of a batch.
    pub fn error<T: Packet>(&self, space: &Space, field: &[T], batch: usize) -> Lane {
        let [a, b, c] = self.squares(space, field, batch);
        ((a + b + c) * (1.0 / 3.0)).sqrt()
    }
}

#[derive(Clone, Copy)]
pub struct ErrorEstimate {
    /// Comparable with the L2 error against an exact solution.
    pub l2: f64,
    /// The median of `e / s` over the triangles off the corners, weighted by `s^2`: half of the shear lies where it
    /// is worse. So neither still fluid nor a few bad triangles count for much. `None` if there is no shear to
    /// judge, as at degree 0.
    pub gradient: Option<f64>,
    /// The centre of the one among them with the largest `e`.
    pub worst_at: Option<Point>,
}

/// One triangle's `e^2` and `s^2`.
struct Gradient {
    error: f64,
    shear: f64,
    centre: Point,
}

impl ErrorEstimate {
    /// Of the velocity, and then of each scalar. Every rank must call it.
    pub fn measure(geometry: &Geometry, flow: &Flow) -> Vec<Self> {
        let space = &*geometry.space;
        let tools @ (_, sampler, _) =
            &(Jumps::new(space), Sampler::new(space, &space.element.sub_rule.points), Corners::find(space));
        let pressures = space.batches().map(|batch| sampler.pressure(flow, batch));
        let pressure =
            pressures.fold(Lane::ZERO, |most, values| values.iter().fold(most, |most, value| most.max(value.abs())));
        let at_rest = AT_REST * space.world.max([pressure.largest()])[0].sqrt();
        let velocity = Self::of_field(geometry, tools, flow.velocity(), |speed| (UNIFORM * speed).max(at_rest));
        let scalars =
            (0..space.scalars).map(|index| Self::of_field(geometry, tools, flow.scalar(index), |size| LEVEL * size));
        std::iter::once(velocity).chain(scalars).collect()
    }

    /// `negligible(largest size)` is the norm of a gradient that is not worth judging.
    fn of_field<T: Packet>(
        geometry: &Geometry,
        (jumps, sampler, corners): &(Jumps, Sampler, Corners),
        field: &[T],
        negligible: impl Fn(f64) -> f64,
    ) -> Self {
        let (space, mut gradients, mut square, mut largest) = (&*geometry.space, Vec::new(), 0.0, Lane::ZERO);
        for batch in space.batches() {
            square += (jumps.error(space, field, batch).square() * geometry.area(batch)).sum();
            largest = sampler.values(field, batch).iter().fold(largest, |most, value| most.max(value.square()));
            let (error, shear) =
                (gradient_error(geometry, jumps, field, batch), shear(geometry, sampler, field, batch));
            for (lane, _) in space.cells_of(batch).iter().enumerate().filter(|(_, cell)| !corners.touch(&cell.triangle))
            {
                gradients.push(Gradient {
                    error: error[lane],
                    shear: shear[lane],
                    centre: geometry.centre(batch, lane),
                });
            }
        }
        let [square, shear] = space.world.sum([square, gradients.iter().map(|triangle| triangle.shear).sum()]);
        let has_shear = shear.sqrt() > negligible(space.world.max([largest.largest()])[0].sqrt());
        let gradient = has_shear.then(|| weighted_median(space.world, &gradients, shear));

        let by_error = |a: &(f64, Point), b: &(f64, Point)| a.0.total_cmp(&b.0);
        let worst = gradients.iter().map(|triangle| (triangle.error, triangle.centre)).max_by(by_error);
        let worst_at = space.world.all_gather(&worst).into_iter().flatten().max_by(by_error).map(|(_, centre)| centre);
        Self { l2: square.sqrt(), gradient, worst_at }
    }
}

/// `e^2`.
fn gradient_error<T: Packet>(geometry: &Geometry, jumps: &Jumps, field: &[T], batch: usize) -> Lane {
    let vertices @ [a, b, c] = geometry.vertices(batch);
    let faces = jumps.squares(&geometry.space, field, batch).into_iter().enumerate().map(|(side, square)| {
        let face = (a + b + c) * (1.0 / 3.0) - vertices[(side + 1) % 3];
        square * face.dot(face)
    });
    faces.fold(Lane::ZERO, |sum, face| sum + face) / geometry.area(batch)
}

/// `s^2`. The sampler has the points of the sub-triangles' rule.
fn shear<T: Packet>(geometry: &Geometry, sampler: &Sampler, field: &[T], batch: usize) -> Lane {
    let (gradients, jacobians) = (sampler.gradients(geometry, field, batch), sampler.jacobians(geometry, batch));
    let squares = gradients.iter().map(|slopes| slopes.iter().fold(Lane::ZERO, |sum, slope| sum + slope.square()));
    let points = squares.zip(jacobians.iter()).zip(geometry.space.element.sub_rule.weights.iter().cycle());
    points.fold(Lane::ZERO, |sum, ((square, jacobian), weight)| sum + square * jacobian.determinant() * (weight / 3.0))
}

/// By bisection of its logarithm, so that no rank needs another's triangles.
fn weighted_median(world: World, triangles: &[Gradient], total_shear: f64) -> f64 {
    let shear_within = |ratio: f64| {
        let better = triangles.iter().filter(|triangle| triangle.error <= ratio * ratio * triangle.shear);
        world.sum([better.map(|triangle| triangle.shear).sum()])[0]
    };
    let [mut low, mut high] = [1e-16_f64, 1e4];
    for _ in 0..20 {
        let middle = (low * high).sqrt();
        if shear_within(middle) < 0.5 * total_shear { low = middle } else { high = middle }
    }
    high
}
