//! Vectors and square matrices in `D` dimensions, with one value per cell of a batch.

use super::{Lane, Packet};
use bytemuck::{Pod, Zeroable};
use std::ops::{Add, AddAssign, Index, IndexMut, Mul, Neg, Sub, SubAssign};

#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Vector<const D: usize>(pub [Lane; D]);

/// By columns; as a Jacobian, the derivatives of position along the reference coordinates.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(transparent)]
pub struct Matrix<const D: usize>(pub [Vector<D>; D]);

impl<const D: usize> Packet for Vector<D> {
    const ZERO: Self = Self([Lane::ZERO; D]);
    const COMPONENTS: usize = D;

    #[inline(always)]
    fn plus_product(mut self, value: Self, factor: Lane) -> Self {
        for axis in 0..D {
            self[axis] = self[axis].plus_product(value[axis], factor);
        }
        self
    }

    #[inline(always)]
    fn square(self) -> Lane {
        self.dot(self)
    }
}

/// A single point or direction always has three coordinates. In the plane the last is zero.
impl<const D: usize> Vector<D> {
    pub fn splat(point: [f64; 3]) -> Self {
        Self(std::array::from_fn(|axis| Lane::splat(point[axis])))
    }

    pub fn get(&self, lane: usize) -> [f64; 3] {
        std::array::from_fn(|axis| self.0.get(axis).map_or(0.0, |component| component[lane]))
    }

    pub fn set(&mut self, lane: usize, point: [f64; 3]) {
        self.0.iter_mut().zip(point).for_each(|(component, value)| component[lane] = value);
    }

    /// With a zero third component in the plane.
    #[inline(always)]
    pub fn spatial(self) -> Vector<3> {
        let mut padded = Vector::ZERO;
        padded.0[..D].copy_from_slice(&self.0);
        padded
    }

    #[inline(always)]
    pub fn dot(self, other: Self) -> Lane {
        let mut sum = self[0] * other[0];
        for axis in 1..D {
            sum += self[axis] * other[axis];
        }
        sum
    }

    #[inline(always)]
    pub fn norm(self) -> Lane {
        self.dot(self).sqrt()
    }

    #[inline(always)]
    pub fn unit(self) -> Self {
        self * self.norm().recip()
    }

    #[inline(always)]
    pub fn cross(self, other: Self) -> Vector<3> {
        let ([a, b, c], [d, e, f]) = (self.spatial().0, other.spatial().0);
        Vector([b * f - c * e, c * d - a * f, a * e - b * d])
    }

    /// `sum of weight * item`, such as a derivative along this direction from those along the axes.
    #[inline(always)]
    pub fn weigh<T: Packet>(self, items: &[T]) -> T {
        let mut sum = items[0] * self[0];
        for (axis, &item) in items[..D].iter().enumerate().skip(1) {
            sum += item * self[axis];
        }
        sum
    }
}

impl<const D: usize> Matrix<D> {
    pub const ZERO: Self = Self([Vector::ZERO; D]);

    /// The gradient of each reference coordinate, times the signed determinant.
    #[inline(always)]
    pub fn cofactors(&self) -> Self {
        let mut result = Self::ZERO;
        for column in 0..D {
            let next = self.0[(column + 1) % D];
            if D == 2 {
                let sign = if column == 0 { 1.0 } else { -1.0 };
                (result.0[column][0], result.0[column][1]) = (next[1] * sign, next[0] * -sign);
            } else {
                result.0[column].0.copy_from_slice(&next.cross(self.0[(column + 2) % D]).0[..D]);
            }
        }
        result
    }

    #[inline(always)]
    pub fn signed_determinant(&self) -> Lane {
        self.0[0].dot(self.cofactors().0[0])
    }

    /// Its size. Triangles are all anticlockwise, but half of the tetrahedra are mirror images of the reference one.
    #[inline(always)]
    pub fn determinant(&self) -> Lane {
        if D == 2 { self.signed_determinant() } else { self.signed_determinant().abs() }
    }

    /// The gradient of each reference coordinate, times [`Self::determinant`]. It takes a facet's reference normal to
    /// the true one, and its transpose a velocity to the contravariant one.
    #[inline(always)]
    pub fn gradients(&self) -> Self {
        let cofactors = self.cofactors();
        if D == 2 { cofactors } else { cofactors.scaled(self.0[0].dot(cofactors.0[0]).sign()) }
    }

    #[inline(always)]
    pub fn scaled(&self, factor: Lane) -> Self {
        let mut result = *self;
        for column in &mut result.0 {
            *column = *column * factor;
        }
        result
    }

    #[inline(always)]
    pub fn apply(&self, vector: Vector<D>) -> Vector<D> {
        vector.weigh(&self.0)
    }

    /// The image of a vector that is the same in every lane.
    #[inline(always)]
    pub fn along(&self, direction: [f64; 3]) -> Vector<D> {
        let mut sum = self.0[0] * direction[0];
        for (column, &weight) in self.0.iter().zip(&direction).skip(1) {
            sum += *column * weight;
        }
        sum
    }

    #[inline(always)]
    pub fn apply_transposed(&self, vector: Vector<D>) -> Vector<D> {
        let mut result = Vector::ZERO;
        for (entry, column) in result.0.iter_mut().zip(&self.0) {
            *entry = column.dot(vector);
        }
        result
    }
}

macro_rules! operators {
    ($($trait:ident::$method:ident($right:ident: $other:ty) => |$own:ident, $axis:ident| $body:expr;)*) => {$(
        impl<const D: usize> $trait<$other> for Vector<D> {
            type Output = Self;
            #[inline(always)]
            fn $method(mut self, $right: $other) -> Self {
                for $axis in 0..D {
                    let $own = self[$axis];
                    self[$axis] = $body;
                }
                self
            }
        }
    )*};
}

operators! {
    Add::add(other: Self) => |own, axis| own + other[axis];
    Sub::sub(other: Self) => |own, axis| own - other[axis];
    Mul::mul(factor: Lane) => |own, axis| own * factor;
    Mul::mul(factor: f64) => |own, axis| own * factor;
}

impl<const D: usize> AddAssign for Vector<D> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl<const D: usize> SubAssign for Vector<D> {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl<const D: usize> Neg for Vector<D> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        self * -1.0
    }
}

impl<const D: usize> Index<usize> for Vector<D> {
    type Output = Lane;
    #[inline(always)]
    fn index(&self, axis: usize) -> &Lane {
        &self.0[axis]
    }
}

impl<const D: usize> IndexMut<usize> for Vector<D> {
    #[inline(always)]
    fn index_mut(&mut self, axis: usize) -> &mut Lane {
        &mut self.0[axis]
    }
}
