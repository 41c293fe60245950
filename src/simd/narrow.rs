//! Lanes in single precision, for the direct solver: half the bytes to read, and half the instructions.

use super::lane::keep_lanes_together;
use super::{LANES, Lane, Packet};
use bytemuck::{Pod, Zeroable};

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(32))]
pub struct Narrow(pub [f32; LANES]);

impl Narrow {
    pub const ZERO: Self = Self([0.0; LANES]);

    #[inline(always)]
    pub fn new(lane: Lane) -> Self {
        keep_lanes_together();
        let mut narrow = Self::ZERO;
        for index in 0..LANES {
            narrow.0[index] = lane.0[index] as f32;
        }
        narrow
    }

    #[inline(always)]
    pub fn widen(self) -> Lane {
        keep_lanes_together();
        let mut lane = Lane::ZERO;
        for index in 0..LANES {
            lane.0[index] = self.0[index].into();
        }
        lane
    }

    #[inline(always)]
    pub fn sum(self) -> f32 {
        let [a, b, c, d, e, f, g, h] = self.0;
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }
}

/// One coefficient of each of `N` right-hand sides.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
pub struct Bundle<const N: usize>(pub [Narrow; N]);

impl<const N: usize> Bundle<N> {
    pub const ZERO: Self = Self([Narrow::ZERO; N]);

    #[inline(always)]
    pub fn new(lanes: &[Lane; N]) -> Self {
        let mut bundle = Self::ZERO;
        for (narrow, &lane) in bundle.0.iter_mut().zip(lanes) {
            *narrow = Narrow::new(lane);
        }
        bundle
    }

    #[inline(always)]
    pub fn splat(values: [f32; N]) -> Self {
        let mut bundle = Self::ZERO;
        for (narrow, value) in bundle.0.iter_mut().zip(values) {
            *narrow = Narrow([value; LANES]);
        }
        bundle
    }

    #[inline(always)]
    pub fn store(self, lanes: &mut [Lane; N]) {
        for (lane, narrow) in lanes.iter_mut().zip(self.0) {
            *lane = narrow.widen();
        }
    }

    /// `self + value * factor`, fused. It is fast only inside [`super::vectorised`].
    #[inline(always)]
    pub fn plus_product(mut self, value: Self, factor: Narrow) -> Self {
        keep_lanes_together();
        for side in 0..N {
            for lane in 0..LANES {
                self.0[side].0[lane] = value.0[side].0[lane].mul_add(factor.0[lane], self.0[side].0[lane]);
            }
        }
        self
    }

    #[inline(always)]
    pub fn times(self, factor: Narrow) -> Self {
        Self::ZERO.plus_product(self, factor)
    }
}
