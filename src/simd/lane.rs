//! A number for each cell of a batch.

use bytemuck::{Pod, Zeroable};
use std::ops::{Add, AddAssign, Div, Index, IndexMut, Mul, Neg, Sub, SubAssign};

pub const LANES: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Lane(pub [f64; LANES]);

/// Left alone, LLVM vectorises a kernel's loop over coefficients, with slow gathers, instead of the eight
/// lanes. A statement that it cannot see into prevents that, and costs nothing.
#[inline(always)]
pub fn keep_lanes_together() {
    // SAFETY: it has no instructions.
    unsafe { std::arch::asm!("", options(nomem, nostack, preserves_flags)) };
}

/// A coefficient of a scalar ([`Lane`]) or vector ([`super::Vector`]) field.
pub trait Packet:
    Pod
    + Add<Output = Self>
    + Sub<Output = Self>
    + AddAssign
    + SubAssign
    + Mul<f64, Output = Self>
    + Mul<Lane, Output = Self>
{
    const ZERO: Self;
    const COMPONENTS: usize;

    /// `self + value * factor`, fused. It is fast only inside [`super::vectorised`].
    fn plus_product(self, value: Self, factor: Lane) -> Self;

    /// The sum of the squares of its components.
    fn square(self) -> Lane;

    #[inline(always)]
    fn components(&self) -> &[Lane] {
        Self::lanes(std::slice::from_ref(self))
    }

    #[inline(always)]
    fn components_mut(&mut self) -> &mut [Lane] {
        Self::lanes_mut(std::slice::from_mut(self))
    }

    #[inline(always)]
    fn lanes(values: &[Self]) -> &[Lane] {
        bytemuck::cast_slice(values)
    }

    #[inline(always)]
    fn lanes_mut(values: &mut [Self]) -> &mut [Lane] {
        bytemuck::cast_slice_mut(values)
    }
}

impl Packet for Lane {
    const ZERO: Self = Self([0.0; LANES]);
    const COMPONENTS: usize = 1;

    #[inline(always)]
    fn square(self) -> Lane {
        self * self
    }

    #[inline(always)]
    fn plus_product(mut self, value: Self, factor: Lane) -> Self {
        keep_lanes_together();
        for lane in 0..LANES {
            self.0[lane] = value.0[lane].mul_add(factor.0[lane], self.0[lane]);
        }
        self
    }
}

impl Lane {
    pub const ONE: Self = Self([1.0; LANES]);

    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    fn zip(mut self, other: Self, operation: impl Fn(f64, f64) -> f64) -> Self {
        keep_lanes_together();
        for lane in 0..LANES {
            self.0[lane] = operation(self.0[lane], other.0[lane]);
        }
        self
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.zip(self, |a, _| a.abs())
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        self.zip(self, |a, _| a.sqrt())
    }

    /// The `D`-th root, which turns a volume into a length.
    #[inline(always)]
    pub fn root<const D: usize>(self) -> Self {
        if D == 2 { self.sqrt() } else { self.zip(self, |a, _| a.cbrt()) }
    }

    /// 1 or -1.
    #[inline(always)]
    pub fn sign(self) -> Self {
        self.zip(self, |a, _| 1.0_f64.copysign(a))
    }

    #[inline(always)]
    pub fn recip(self) -> Self {
        Self::ONE / self
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        self.zip(other, |a, b| if a > b { a } else { b })
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        self.zip(other, |a, b| if a < b { a } else { b })
    }

    /// 1 in the lanes that are below zero, else 0.
    #[inline(always)]
    pub fn is_negative(self) -> Self {
        self.zip(self, |a, _| if a < 0.0 { 1.0 } else { 0.0 })
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        let [a, b, c, d, e, f, g, h] = self.0;
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }

    pub fn largest(self) -> f64 {
        self.0.into_iter().fold(f64::NEG_INFINITY, f64::max)
    }
}

macro_rules! operators {
    ($($trait:ident::$method:ident($left:ident: $own:ty, $right:ident: $other:ty) => $body:expr;)*) => {$(
        impl $trait<$other> for $own {
            type Output = Self;
            #[inline(always)]
            fn $method(self, $right: $other) -> Self {
                let $left = self;
                $body
            }
        }
    )*};
}

operators! {
    Add::add(a: Lane, b: Lane) => a.zip(b, |a, b| a + b);
    Sub::sub(a: Lane, b: Lane) => a.zip(b, |a, b| a - b);
    Mul::mul(a: Lane, b: Lane) => a.zip(b, |a, b| a * b);
    Div::div(a: Lane, b: Lane) => a.zip(b, |a, b| a / b);
    Mul::mul(a: Lane, b: f64) => a * Lane::splat(b);
}

impl From<f64> for Lane {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self::splat(value)
    }
}

impl AddAssign for Lane {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Lane {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Neg for Lane {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        self * -1.0
    }
}

impl Index<usize> for Lane {
    type Output = f64;
    #[inline(always)]
    fn index(&self, lane: usize) -> &f64 {
        &self.0[lane]
    }
}

impl IndexMut<usize> for Lane {
    #[inline(always)]
    fn index_mut(&mut self, lane: usize) -> &mut f64 {
        &mut self.0[lane]
    }
}
