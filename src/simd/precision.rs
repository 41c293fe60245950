//! The precision of a factor. Single precision has half the bytes to read, and half the instructions.

use super::lane::keep_lanes_together;
use super::{LANES, Lane, Packet};
use bytemuck::{Pod, Zeroable};
use mpi::traits::Equivalence;
use std::ops::{Add, AddAssign, Index, IndexMut, Mul, Neg};

/// Eight numbers: a [`Single`], or a [`Lane`] for double precision.
pub trait Precision: Pod + IndexMut<usize, Output = Self::Real> {
    type Real: Pod
        + Default
        + Equivalence
        + Add<Output = Self::Real>
        + Mul<Output = Self::Real>
        + Neg<Output = Self::Real>
        + AddAssign;

    fn round(value: f64) -> Self::Real;
    fn widen(value: Self::Real) -> f64;
    fn multiply_add(a: Self::Real, b: Self::Real, c: Self::Real) -> Self::Real;
    fn repeat(value: Self::Real) -> Self;
    fn from_lane(lane: Lane) -> Self;
    fn to_lane(self) -> Lane;
    fn total(self) -> Self::Real;
    /// `self + value * factor`, fused. It is fast only inside [`super::vectorised`].
    fn fused(self, value: Self, factor: Self) -> Self;
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(32))]
pub struct Single(pub [f32; LANES]);

impl Precision for Single {
    type Real = f32;

    #[inline(always)]
    fn round(value: f64) -> f32 {
        value as f32
    }

    #[inline(always)]
    fn widen(value: f32) -> f64 {
        value.into()
    }

    #[inline(always)]
    fn multiply_add(a: f32, b: f32, c: f32) -> f32 {
        a.mul_add(b, c)
    }

    #[inline(always)]
    fn repeat(value: f32) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    fn from_lane(lane: Lane) -> Self {
        keep_lanes_together();
        let mut single = Self::zeroed();
        for index in 0..LANES {
            single.0[index] = lane.0[index] as f32;
        }
        single
    }

    #[inline(always)]
    fn to_lane(self) -> Lane {
        keep_lanes_together();
        let mut lane = Lane::ZERO;
        for index in 0..LANES {
            lane.0[index] = self.0[index].into();
        }
        lane
    }

    #[inline(always)]
    fn total(self) -> f32 {
        let [a, b, c, d, e, f, g, h] = self.0;
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }

    #[inline(always)]
    fn fused(mut self, value: Self, factor: Self) -> Self {
        keep_lanes_together();
        for lane in 0..LANES {
            self.0[lane] = value.0[lane].mul_add(factor.0[lane], self.0[lane]);
        }
        self
    }
}

impl Index<usize> for Single {
    type Output = f32;
    #[inline(always)]
    fn index(&self, lane: usize) -> &f32 {
        &self.0[lane]
    }
}

impl IndexMut<usize> for Single {
    #[inline(always)]
    fn index_mut(&mut self, lane: usize) -> &mut f32 {
        &mut self.0[lane]
    }
}

impl Precision for Lane {
    type Real = f64;

    #[inline(always)]
    fn round(value: f64) -> f64 {
        value
    }

    #[inline(always)]
    fn widen(value: f64) -> f64 {
        value
    }

    #[inline(always)]
    fn multiply_add(a: f64, b: f64, c: f64) -> f64 {
        a.mul_add(b, c)
    }

    #[inline(always)]
    fn repeat(value: f64) -> Self {
        Self::splat(value)
    }

    #[inline(always)]
    fn from_lane(lane: Lane) -> Self {
        lane
    }

    #[inline(always)]
    fn to_lane(self) -> Lane {
        self
    }

    #[inline(always)]
    fn total(self) -> f64 {
        self.sum()
    }

    #[inline(always)]
    fn fused(self, value: Self, factor: Self) -> Self {
        self.plus_product(value, factor)
    }
}

/// One coefficient of each of `N` right-hand sides.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
pub struct MultiVector<P, const N: usize>(pub [P; N]);

impl<P: Precision, const N: usize> MultiVector<P, N> {
    #[inline(always)]
    pub fn new(lanes: &[Lane; N]) -> Self {
        let mut vectors = Self::zeroed();
        for (vector, &lane) in vectors.0.iter_mut().zip(lanes) {
            *vector = P::from_lane(lane);
        }
        vectors
    }

    #[inline(always)]
    pub fn splat(values: [P::Real; N]) -> Self {
        let mut vectors = Self::zeroed();
        for (vector, value) in vectors.0.iter_mut().zip(values) {
            *vector = P::repeat(value);
        }
        vectors
    }

    #[inline(always)]
    pub fn store(self, lanes: &mut [Lane; N]) {
        for (lane, vector) in lanes.iter_mut().zip(self.0) {
            *lane = vector.to_lane();
        }
    }

    /// `self + value * factor`, fused.
    #[inline(always)]
    pub fn plus_product(mut self, value: Self, factor: P) -> Self {
        for side in 0..N {
            self.0[side] = self.0[side].fused(value.0[side], factor);
        }
        self
    }

    #[inline(always)]
    pub fn times(self, factor: P) -> Self {
        Self::zeroed().plus_product(self, factor)
    }
}
