//! Scalars, vectors and 2x2 matrices with one value per triangle of a batch.

use bytemuck::{Pod, Zeroable};
use std::ops::{Add, AddAssign, Div, Index, IndexMut, Mul, Neg, Sub, SubAssign};

pub const LANES: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Lane(pub [f64; LANES]);

/// A vector of the plane.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Pair {
    pub x: Lane,
    pub y: Lane,
}

/// A 2x2 matrix by columns; as a Jacobian, the derivatives of position along xi and eta.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Matrix2(pub Pair, pub Pair);

/// Left alone, LLVM vectorises a kernel's loop over coefficients, with slow gathers, instead of the eight
/// lanes. A statement that it cannot see into prevents that, and costs nothing.
#[inline(always)]
pub(super) fn keep_lanes_together() {
    // SAFETY: it has no instructions.
    unsafe { std::arch::asm!("", options(nomem, nostack, preserves_flags)) };
}

/// A coefficient of a scalar ([`Lane`]) or vector ([`Pair`]) field.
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

impl Packet for Pair {
    const ZERO: Self = Self { x: Lane::ZERO, y: Lane::ZERO };
    const COMPONENTS: usize = 2;

    #[inline(always)]
    fn square(self) -> Lane {
        self.dot(self)
    }

    #[inline(always)]
    fn plus_product(self, value: Self, factor: Lane) -> Self {
        Self { x: self.x.plus_product(value.x, factor), y: self.y.plus_product(value.y, factor) }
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

impl Pair {
    pub fn splat([x, y]: [f64; 2]) -> Self {
        Self::new(Lane::splat(x), Lane::splat(y))
    }

    #[inline(always)]
    pub fn new(x: Lane, y: Lane) -> Self {
        Self { x, y }
    }

    #[inline(always)]
    pub fn dot(self, other: Self) -> Lane {
        self.x * other.x + self.y * other.y
    }

    #[inline(always)]
    pub fn cross(self, other: Self) -> Lane {
        self.x * other.y - self.y * other.x
    }

    #[inline(always)]
    pub fn norm(self) -> Lane {
        self.dot(self).sqrt()
    }

    /// Turned a quarter clockwise: the outward normal of an anticlockwise tangent.
    #[inline(always)]
    pub fn normal(self) -> Self {
        Self::new(self.y, -self.x)
    }

    pub fn get(&self, lane: usize) -> [f64; 2] {
        [self.x[lane], self.y[lane]]
    }

    pub fn set(&mut self, lane: usize, [x, y]: [f64; 2]) {
        (self.x[lane], self.y[lane]) = (x, y);
    }
}

impl Matrix2 {
    #[inline(always)]
    pub fn determinant(&self) -> Lane {
        self.0.cross(self.1)
    }

    /// The inverse times the determinant.
    #[inline(always)]
    pub fn adjugate(&self) -> Self {
        Self(Pair::new(self.1.y, -self.0.y), Pair::new(-self.1.x, self.0.x))
    }

    #[inline(always)]
    pub fn scaled(&self, factor: Lane) -> Self {
        Self(self.0 * factor, self.1 * factor)
    }

    #[inline(always)]
    pub fn apply(&self, vector: Pair) -> Pair {
        self.0 * vector.x + self.1 * vector.y
    }

    /// The image of a vector that is the same in every lane.
    #[inline(always)]
    pub fn along(&self, direction: [f64; 2]) -> Pair {
        self.0 * direction[0] + self.1 * direction[1]
    }

    #[inline(always)]
    pub fn apply_transposed(&self, vector: Pair) -> Pair {
        Pair::new(self.0.dot(vector), self.1.dot(vector))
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
    Add::add(a: Pair, b: Pair) => Pair::new(a.x + b.x, a.y + b.y);
    Sub::sub(a: Pair, b: Pair) => Pair::new(a.x - b.x, a.y - b.y);
    Mul::mul(a: Pair, b: Lane) => Pair::new(a.x * b, a.y * b);
    Mul::mul(a: Pair, b: f64) => a * Lane::splat(b);
}

macro_rules! derived_operators {
    ($($own:ty),*) => {$(
        impl AddAssign for $own {
            #[inline(always)]
            fn add_assign(&mut self, other: Self) {
                *self = *self + other;
            }
        }
        impl SubAssign for $own {
            #[inline(always)]
            fn sub_assign(&mut self, other: Self) {
                *self = *self - other;
            }
        }
        impl Neg for $own {
            type Output = Self;
            #[inline(always)]
            fn neg(self) -> Self {
                self * -1.0
            }
        }
    )*};
}

derived_operators!(Lane, Pair);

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
