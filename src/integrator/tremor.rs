//! Detects a step that is too long, while the instability is still far too small to matter.
//!
//! No rule by size and speed is both safe and sharp: the limit on a grid of stretched right triangles is
//! a tenth of that near a viscous wall. But an unstable mode swings from step to step, so it soon dominates
//! the third time difference of the edges' highest coefficients, and then makes it grow steadily.

use crate::case::{Integrator, Method};
use crate::simd::{Lane, Packet, Pair, vectorised};
use crate::space::Space;

/// The third difference must exceed this share of the second. In resolved flow it is about the CFL number.
const SWING: f64 = 0.5;
/// It must have risen this many times in a row, and by this factor in all.
const RISES: i32 = 3;
const GROWTH: f64 = 10.0;
/// A slab's unstable mode need not swing. It must then grow this much per step, faster than a flow can.
const DRIFT: f64 = 1.03;

pub struct Tremor {
    /// Per side: the coefficient and its first two backward differences.
    differences: Vec<[Pair; 3]>,
    /// Below this share of the velocity, a difference may be the solvers' noise.
    noise: f64,
    slabs: bool,
    step: f64,
    /// Steps of that size so far.
    seen: usize,
    /// The norms of the third difference one and two steps ago.
    recent: [f64; 2],
    /// The length of the present rise, and the norm where it began.
    rise: (i32, f64),
    /// One bit for each of the latest steps in which the speed leapt.
    leaps: u16,
}

impl Tremor {
    pub fn new(space: &Space, method: Method) -> Self {
        let (noise, slabs) =
            ((10.0 * method.tolerance).max(1e-12), matches!(method.integrator, Integrator::SpaceTime { .. }));
        Self {
            differences: space.field(3),
            noise,
            slabs,
            step: 0.0,
            seen: 0,
            recent: [f64::INFINITY; 2],
            rise: (0, 0.0),
            leaps: 0,
        }
    }

    /// A strong instability changes the step too often for [`Self::observe`], but shows in the speed. This
    /// takes the factor by which a full step raised it; a flow driven up from rest leaps only once or twice.
    pub fn observe_speed(&mut self, factor: f64) -> Option<f64> {
        self.leaps = self.leaps << 1 | u16::from(factor > 1.25);
        (self.leaps.count_ones() >= 4).then(|| {
            self.leaps = 0;
            factor
        })
    }

    /// Takes in the velocity after a step. If it is unstable, returns the growth per step.
    pub fn observe(&mut self, space: &Space, velocity: &[Pair], step: f64) -> Option<f64> {
        if std::mem::replace(&mut self.step, step) != step {
            (self.seen, self.recent) = (0, [f64::INFINITY; 2]);
        }
        self.seen += 1;
        let [size, second, third] = space.world.sum(self.update(space, velocity)).map(f64::sqrt);
        if self.seen < 4 {
            return None;
        }
        let [last, before] = self.recent;
        self.recent = [third, last];
        self.rise = if third > before { (self.rise.0 + 1, self.rise.1) } else { (0, third.min(last)) };
        let (rises, growth, per_step) = (self.rise.0, third / self.rise.1, (third / before).sqrt());
        let drifts = self.slabs && per_step > DRIFT && growth > GROWTH * GROWTH;
        (rises >= RISES && growth > GROWTH && third > self.noise * size && (third > SWING * second || drifts))
            .then_some(per_step)
    }

    /// The squared norms of the edges' mean velocities and of the second and third differences.
    fn update(&mut self, space: &Space, velocity: &[Pair]) -> [f64; 3] {
        vectorised(
            #[inline(always)]
            || {
                let mut sums = [Lane::ZERO; 3];
                for (old, coefficients) in self.differences.iter_mut().zip(velocity.chunks(space.element.modes)) {
                    let highest = coefficients[space.element.degree];
                    let (first, second) = (highest - old[0], highest - old[0] - old[1]);
                    for (sum, value) in sums.iter_mut().zip([coefficients[0], second, second - old[2]]) {
                        *sum += value.dot(value);
                    }
                    *old = [highest, first, second];
                }
                sums.map(Lane::sum)
            },
        )
    }
}
