//! Arithmetic on eight cells at once, with the instruction set chosen at run time.
//!
//! A *batch* is [`LANES`] consecutive cells. Every field is stored batch by batch, and within a
//! batch coefficient by coefficient, so that one [`Lane`] holds the same coefficient of all eight.

mod dense;
mod instructions;
mod lane;
mod peak;
mod precision;
mod scratch;
mod tensor;
mod vector;

pub use dense::{add_product, exchange_pivots, multiply};
pub use instructions::check_processor;
pub use lane::{LANES, Lane, Packet, keep_lanes_together};
pub use peak::saturate_arithmetic;
pub use precision::{MultiVector, Precision, Single};
pub use scratch::Scratch;
pub use tensor::{Adjoint, Tensor};
pub use vector::{Matrix, Vector};

use instructions::dispatch;

/// Runs `kernel` compiled for the widest instruction set of this processor.
/// The closure must be `#[inline(always)]`, or it is compiled for the baseline only.
#[inline(always)]
pub fn vectorised<R>(kernel: impl FnOnce() -> R) -> R {
    dispatch(kernel)
}

/// `target = sum of weight * term`, over one term or more.
pub fn combine<'a, T: Packet>(target: &mut [T], terms: impl Iterator<Item = (f64, &'a [T])>) {
    // Three terms at a time are summed in registers.
    vectorised(
        #[inline(always)]
        || {
            let (mut terms, mut first) = (terms.fuse(), true);
            while let Some((a, x)) = terms.next() {
                let (a, x, second, third) = (Lane::splat(a), &x[..target.len()], terms.next(), terms.next());
                let rest =
                    [second, third].map(|term| term.map(|(weight, term)| (Lane::splat(weight), &term[..target.len()])));
                for (index, sum) in target.iter_mut().enumerate() {
                    let mut total = if first { x[index] * a } else { sum.plus_product(x[index], a) };
                    for (weight, term) in rest.iter().flatten() {
                        total = total.plus_product(term[index], *weight);
                    }
                    *sum = total;
                }
                first = false;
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

/// `target = minuend - target`.
pub fn subtract_from<T: Packet>(minuend: &[T], target: &mut [T]) {
    vectorised(
        #[inline(always)]
        || {
            for (value, &minuend) in target.iter_mut().zip(minuend) {
                *value = minuend - *value;
            }
        },
    );
}

pub fn dot<T: Packet>(first: &[T], second: &[T]) -> f64 {
    vectorised(
        #[inline(always)]
        || add_product(Lane::ZERO, T::lanes(first), T::lanes(second)).sum(),
    )
}

/// Zeros, on huge pages where the system grants them: long arrays then stream faster.
pub fn zeros<T: bytemuck::Pod>(len: usize) -> Vec<T> {
    const HUGE_PAGE: usize = 2 << 20;
    // No page may be touched before the advice, and the allocator gives untouched zeros only if little is aligned.
    let mut values: Vec<T> = if align_of::<T>() <= 8 { bytemuck::zeroed_vec(len) } else { Vec::with_capacity(len) };
    let skipped = values.as_ptr().cast::<u8>().align_offset(HUGE_PAGE);
    let bytes = (len * size_of::<T>()).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if bytes > 0 {
        // SAFETY: the range lies inside the allocation, and the advice changes none of its contents.
        unsafe { libc::madvise(values.as_mut_ptr().byte_add(skipped).cast(), bytes, libc::MADV_HUGEPAGE) };
    }
    values.resize(len, T::zeroed());
    values
}

/// In bytes. A solve streams its matrix from memory, and the processor's own prefetching stalls at every
/// page and every pause between blocks.
pub const READ_AHEAD: isize = 4096;

#[inline(always)]
pub fn prefetch<T>(current: &T, bytes_ahead: isize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and never faults, whatever the address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(std::ptr::from_ref(current).cast::<i8>().wrapping_offset(bytes_ahead));
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (current, bytes_ahead);
}
