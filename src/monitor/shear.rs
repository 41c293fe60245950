//! Time averages of the wall shear at each point of the boundary, by the trapezoidal rule, and the indices of them:
//!
//! ```text
//! tawss = mean |shear|,    osi = (1 - |mean shear| / tawss) / 2
//! ```

use super::WallSet;
use crate::operator::Instant;
use crate::simd::{Lane, Packet, Vector};
use crate::space::{Flow, Space, span};
use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Integrals {
    shear: Vector<3>,
    size: Lane,
}

pub struct ShearAverages {
    pub from: f64,
    /// The time covered so far.
    pub duration: f64,
    walls: WallSet,
    /// At each point of each outer side, per unit density.
    integrals: Vec<Integrals>,
    latest: Vec<Vector<3>>,
    /// The time of those.
    time: Option<f64>,
}

impl ShearAverages {
    pub fn new(space: &Space, viscosity: f64, from: f64) -> Self {
        let count = space.element.side_rule.weights.len();
        let (integrals, latest) = (space.outer_field(count), space.outer_field(count));
        Self { from, duration: 0.0, walls: WallSet::new(space, viscosity, |_| true), integrals, latest, time: None }
    }

    /// Sees the flow at the start, and after each step.
    pub fn observe<const D: usize>(&mut self, instant: &Instant<D>, flow: &Flow<D>) {
        let (space, step) = (&instant.frame.geometry.space, instant.time - self.time.unwrap_or(instant.time));
        let covered = step.min(instant.time - self.from).max(0.0);
        let earlier = if covered > 0.0 { 0.5 * covered * covered / step } else { 0.0 };
        self.walls.for_each_side(instant, flow, |(batch, side), _, tractions| {
            let range = space.outer_range(batch, side, tractions.len());
            for ((sums, latest), traction) in
                self.integrals[range.clone()].iter_mut().zip(&mut self.latest[range]).zip(tractions)
            {
                for (shear, weight) in [(*latest, earlier), (traction.shear(), covered - earlier)] {
                    (sums.shear, sums.size, *latest) =
                        (sums.shear + shear * weight, sums.size + shear.norm() * weight, shear);
                }
            }
        });
        (self.time, self.duration) = (Some(instant.time), self.duration + covered);
    }

    /// The two indices at one point, the first per unit density. They are not numbers before any time is covered.
    pub(super) fn indices(&self, space: &Space, (batch, side): (usize, usize), point: usize) -> [Lane; 2] {
        let Integrals { shear, size } =
            self.integrals[space.outer_range(batch, side, space.element.side_rule.weights.len())][point];
        let turning = (size - shear.norm()).max(Lane::ZERO) / size.max(Lane::splat(f64::MIN_POSITIVE)) * 0.5;
        if self.duration > 0.0 { [size * self.duration.recip(), turning] } else { [Lane::splat(f64::NAN); 2] }
    }

    /// The numbers that a checkpoint has for each cell.
    pub fn width(space: &Space) -> usize {
        space.element.sides * space.element.side_rule.weights.len() * size_of::<Integrals>() / size_of::<Lane>()
    }

    /// Those of every batch; an inner one has zeros.
    pub fn stored(&self, space: &Space) -> Vec<Lane> {
        [&vec![Lane::ZERO; space.outer_batches().start * Self::width(space)][..], cast_slice(&self.integrals)].concat()
    }

    pub fn restore(&mut self, space: &Space, stored: &[Lane]) {
        cast_slice_mut(&mut self.integrals)
            .copy_from_slice(&stored[span(space.outer_batches().start, Self::width(space)).start..]);
    }
}
