//! The error in space, estimated from the jumps of the velocity, or of a scalar, across the dual faces.
//!
//! The exact velocity is continuous, so a jump is pure error. Its root mean square over a cell's dual faces
//! is close to the error of the velocity there. Spread over the width of the sub-cells beside each face, it is
//! an error of the gradient, `e^2 = sum (jump * face)^2 / volume`, to set against the shear `s^2 = int |grad v|^2`.

use super::Sampler;
use super::corners::Corners;
use crate::element::dual_faces;
use crate::mesh::Point;
use crate::operator::{Frame, Instant, Level, Magnitude};
use crate::parallel::World;
use crate::simd::{Lane, Packet};
use crate::space::{Flow, Geometry, Space, span};
use std::ops::Add;

/// The root mean square of the gradient times the domain's width is a speed, about the largest or more in a flow with
/// walls or vortices. Below this share of the largest speed, the flow is uniform but for the errors of the steps and
/// the solvers.
const UNIFORM: f64 = 0.1;
/// Below this share of the square root of the largest pressure, the fluid is at rest but for round-off.
const AT_REST: f64 = 1e-5;

/// A scalar is uniform below this share of its largest size.
const LEVEL: f64 = 1e-6;

/// A field on the two sides of each dual face.
pub struct Jumps(Sampler);

impl Jumps {
    pub fn new(space: &Space) -> Self {
        let element = &space.element;
        let points: Vec<_> =
            (0..element.dimension).flat_map(|face| element.on_face(face, &element.side_rule.points)).collect();
        Self(Sampler::new(space, &points))
    }

    /// The mean square on each dual face.
    fn squares<T: Packet>(&self, space: &Space, field: &[T], batch: usize) -> impl Iterator<Item = Lane> {
        let (values, dimension, weights) =
            (self.0.values(field, batch), space.element.dimension, &space.element.side_rule.weights);
        dual_faces(dimension).iter().map(move |subs| {
            let [first, second] = subs.map(|sub| &values[span(dimension * sub.side + sub.face, weights.len())]);
            first
                .iter()
                .zip(second)
                .zip(weights)
                .fold(Lane::ZERO, |sum, ((&a, &b), &weight)| sum + (a - b).square() * weight)
        })
    }

    /// The estimate for each cell of a batch.
    pub fn error<T: Packet>(&self, space: &Space, field: &[T], batch: usize) -> Lane {
        let share = (dual_faces(space.element.dimension).len() as f64).recip();
        self.squares(space, field, batch).fold(Lane::ZERO, |sum, square| sum + square * share).sqrt()
    }

    /// This rank's share of the square of the estimated L2 error.
    pub fn square<T: Packet, const D: usize>(&self, geometry: &Geometry<D>, field: &[T]) -> f64 {
        let of_batch = |batch| (self.error(&geometry.space, field, batch).square() * geometry.volume(batch)).sum();
        geometry.space.batches().map(of_batch).sum()
    }

    /// The estimate over the field: in the L2 norm, and in that of [`Magnitude`]. It is collective.
    pub fn relative_errors<T: Packet, const D: usize>(&self, frame: &Frame<D>, field: &[T]) -> [f64; 2] {
        let space = &frame.geometry.space;
        let cells = space.batches().map(|batch| Magnitude::of_cells(self.error(space, field, batch)));
        let [local, size] =
            Magnitude::norms(frame, [cells.fold(Magnitude::ZERO, Add::add), Magnitude::of(frame, field)]);
        let [whole, square] = space.world.sum([self.square(&frame.geometry, field), frame.mass.norm_squared(field)]);
        [(whole / square).sqrt(), local / size]
    }
}

#[derive(Clone, Copy)]
pub struct ErrorEstimate {
    /// Comparable with the L2 error against an exact solution.
    pub l2: f64,
    /// The median of `e / s` over the cells off the corners, weighted by `s^2`: half of the shear lies where it
    /// is worse. So neither still fluid nor a few bad cells count for much. `None` if there is no shear to
    /// judge, as at degree 0.
    pub gradient: Option<f64>,
    /// The same of the error that upwinding stands for, `sqrt(inflow jump^2 / diffusivity)`. In a steady flow it adds up
    /// along each streamline, with only diffusion to undo it. `None` without diffusion too.
    pub convection: Option<f64>,
    /// The centre of the one among them with the largest `e`.
    pub worst_at: Option<Point>,
}

/// One cell's `e^2` and `s^2`.
struct Gradient {
    error: f64,
    /// `inflow jump^2 / diffusivity`.
    upwinding: f64,
    shear: f64,
    centre: Point,
}

impl ErrorEstimate {
    /// Of the velocity, and then of each scalar. Every rank must call it.
    pub fn measure<const D: usize>(instant: &Instant<D>, flow: &Flow<D>, viscosity: f64) -> Vec<Self> {
        let (frame, level, space) = (&*instant.frame, &instant.load.level, &*instant.frame.geometry.space);
        let geometry = &frame.geometry;
        let inflow = |batch: usize| frame.inflow(&flow.moments()[span(batch, space.element.moment_len())]);
        let tools @ (_, sampler, _) =
            &(Jumps::new(space), Sampler::new(space, &space.element.sub_rule.points), Corners::find(space));
        let pressures = space.batches().map(|batch| sampler.pressure(flow, batch));
        let pressure =
            pressures.fold(Lane::ZERO, |most, values| values.iter().fold(most, |most, value| most.max(value.abs())));
        let at_rest = AT_REST * space.world.max([pressure.largest()])[0].sqrt();
        let velocity = Self::of_field(
            geometry,
            tools,
            flow.velocity(),
            |batch| inflow(batch) * viscosity.recip(),
            |speed| (UNIFORM * speed).max(at_rest),
        );
        let scalars = (0..space.scalars).map(|index| {
            Self::of_field(
                geometry,
                tools,
                flow.scalar(index),
                |batch| inflow(batch) / instant.load.scalars[index].conductivities[batch],
                |size| LEVEL * size + Level::NOISE * level.scalar(index).abs(),
            )
        });
        std::iter::once(velocity).chain(scalars).collect()
    }

    /// `peclet(batch)` is the inflow over the diffusivity, and `negligible(largest size)` the norm of a gradient that is not worth judging.
    fn of_field<T: Packet, const D: usize>(
        geometry: &Geometry<D>,
        (jumps, sampler, corners): &(Jumps, Sampler, Corners),
        field: &[T],
        peclet: impl Fn(usize) -> Lane,
        negligible: impl Fn(f64) -> f64,
    ) -> Self {
        let (space, mut gradients, mut largest) = (&*geometry.space, Vec::new(), Lane::ZERO);
        let square = jumps.square(geometry, field);
        for batch in space.batches() {
            largest = sampler.values(field, batch).iter().fold(largest, |most, value| most.max(value.square()));
            let (error, shear) =
                (gradient_error(geometry, jumps, field, batch), shear(geometry, sampler, field, batch));
            let upwinding = peclet(batch) * jumps.error(space, field, batch).square();
            for (lane, _) in space.cells_of(batch).iter().enumerate().filter(|(_, cell)| !corners.touch(&cell.simplex))
            {
                gradients.push(Gradient {
                    error: error[lane],
                    upwinding: upwinding[lane],
                    shear: shear[lane],
                    centre: geometry.centre(batch, lane),
                });
            }
        }
        let [square, shear] = space.world.sum([square, gradients.iter().map(|cell| cell.shear).sum()]);
        let volume = geometry.total_volume();
        let has_shear = (shear / volume).sqrt() * volume.powf((D as f64).recip())
            > negligible(space.world.max([largest.largest()])[0].sqrt());
        let gradient = has_shear.then(|| weighted_median(space.world, &gradients, shear, |cell| cell.error));
        let diffuses = has_shear && !space.world.any(gradients.iter().any(|cell| !cell.upwinding.is_finite()));
        let convection = diffuses.then(|| weighted_median(space.world, &gradients, shear, |cell| cell.upwinding));

        let by_error = |a: &(f64, Point), b: &(f64, Point)| a.0.total_cmp(&b.0);
        let worst = gradients.iter().map(|cell| (cell.error, cell.centre)).max_by(by_error);
        let worst_at = space.world.all_gather(&worst).into_iter().flatten().max_by(by_error).map(|(_, centre)| centre);
        Self { l2: square.sqrt(), gradient, convection, worst_at }
    }
}

/// `e^2`.
pub(super) fn gradient_error<T: Packet, const D: usize>(
    geometry: &Geometry<D>,
    jumps: &Jumps,
    field: &[T],
    batch: usize,
) -> Lane {
    let sizes = dual_faces(D).iter().map(|&[own, _]| geometry.chords(batch).face_normal(own).square());
    let faces = jumps.squares(&geometry.space, field, batch).zip(sizes).map(|(square, size)| square * size);
    faces.fold(Lane::ZERO, |sum, face| sum + face) / geometry.volume(batch)
}

/// `s^2`. The sampler has the points of the sub-cells' rule.
pub(super) fn shear<T: Packet, const D: usize>(
    geometry: &Geometry<D>,
    sampler: &Sampler,
    field: &[T],
    batch: usize,
) -> Lane {
    let (gradients, jacobians) = (sampler.gradients(geometry, field, batch), sampler.jacobians(geometry, batch));
    let squares = gradients.iter().map(|slopes| slopes.iter().fold(Lane::ZERO, |sum, slope| sum + slope.square()));
    let points = squares.zip(jacobians.iter()).zip(geometry.space.element.sub_rule.weights.iter().cycle());
    points.fold(Lane::ZERO, |sum, ((square, jacobian), weight)| {
        sum + square * jacobian.determinant() * (weight / (D + 1) as f64)
    })
}

/// By bisection of its logarithm, so that no rank needs another's cells.
fn weighted_median(world: World, cells: &[Gradient], total_shear: f64, square: impl Fn(&Gradient) -> f64) -> f64 {
    let shear_within = |ratio: f64| {
        let better = cells.iter().filter(|cell| square(cell) <= ratio * ratio * cell.shear);
        world.sum([better.map(|cell| cell.shear).sum()])[0]
    };
    let [mut low, mut high] = [1e-16_f64, 1e4];
    for _ in 0..20 {
        let middle = (low * high).sqrt();
        if shear_within(middle) < 0.5 * total_shear { low = middle } else { high = middle }
    }
    high
}
