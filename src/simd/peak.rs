//! The most arithmetic that one core can do: the yardstick of the kernel benchmark.

use super::dispatch;
use pulp::{Simd, WithSimd};
use std::hint::black_box;

/// Enough independent chains to fill both multiply-add units, and few enough to stay in registers.
const CHAINS: usize = 12;
const ROUNDS: usize = 100_000;

struct Chains;

/// Does nothing but fused multiply-adds, and returns their floating-point operations.
pub fn saturate_arithmetic() -> usize {
    dispatch(Chains)
}

impl WithSimd for Chains {
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> usize {
        let [factor, term] = black_box([simd.splat_f64s(0.5), simd.splat_f64s(1.0)]);
        let mut sums = black_box([term; CHAINS]);
        for _ in 0..ROUNDS {
            for sum in &mut sums {
                *sum = simd.mul_add_e_f64s(factor, term, *sum);
            }
        }
        black_box(sums);
        2 * CHAINS * ROUNDS * S::F64_LANES
    }
}
