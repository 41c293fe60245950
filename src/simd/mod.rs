//! Arithmetic on eight triangles at once, with the instruction set chosen at run time.
//!
//! A *batch* is [`LANES`] consecutive triangles. Every field is stored batch by batch, and within a
//! batch coefficient by coefficient, so that one [`Lane`] holds the same coefficient of all eight.

mod dense;
mod lane;
mod scratch;
mod tensor;

pub use dense::{add_product, exchange_pivots, multiply};
pub use lane::{LANES, Lane, Matrix2, Packet, Pair};
pub use scratch::Scratch;
pub use tensor::{Adjoint, Tensor};

use std::sync::LazyLock;

static ARCH: LazyLock<pulp::Arch> = LazyLock::new(pulp::Arch::new);

/// Runs `kernel` compiled for the widest instruction set of this processor.
/// The closure must be `#[inline(always)]`, or it is compiled for the baseline only.
#[inline(always)]
pub fn vectorised<R>(kernel: impl FnOnce() -> R) -> R {
    ARCH.dispatch(kernel)
}

/// `target = sum of weight * term`.
pub fn combine<'a, T: Packet>(target: &mut [T], terms: impl Iterator<Item = (f64, &'a [T])> + Clone) {
    // Blocks keep the partial sums in the first-level cache.
    const BLOCK: usize = 64;
    vectorised(
        #[inline(always)]
        || {
            for (index, block) in target.chunks_mut(BLOCK).enumerate() {
                block.fill(T::ZERO);
                for (weight, term) in terms.clone() {
                    for (sum, &value) in block.iter_mut().zip(&term[index * BLOCK..]) {
                        *sum += value * weight;
                    }
                }
            }
        },
    );
}

/// `target += weight * term`.
pub fn add_scaled<T: Packet>(target: &mut [T], weight: f64, term: &[T]) {
    vectorised(
        #[inline(always)]
        || {
            for (sum, &value) in target.iter_mut().zip(term) {
                *sum += value * weight;
            }
        },
    );
}

pub fn scale<T: Packet>(target: &mut [T], factor: f64) {
    vectorised(
        #[inline(always)]
        || {
            for value in target {
                *value = *value * factor;
            }
        },
    );
}

pub fn sum_of_squares<T: Packet>(values: &[T]) -> f64 {
    vectorised(
        #[inline(always)]
        || {
            let mut sum = Lane::ZERO;
            for &value in T::lanes(values) {
                sum += value * value;
            }
            sum.sum()
        },
    )
}
