//! The small square blocks of a block matrix, stored column by column.

use crate::simd::{LANES, Precision, READ_AHEAD, prefetch};

/// The most rows that a block has: the pressure's on a tetrahedron of degree 6.
const LARGEST: usize = 84;
const CACHE_LINE: usize = 64;

/// Up to three vectors, eight rows at a time. The rows beyond a block's hold nonsense.
pub type Sums<P> = [[P; LARGEST.div_ceil(LANES)]; 3];

/// `sums += block * vectors`, for interleaved vectors. `block` must go on for [`LANES`] entries past its end.
/// It is part of a stream through memory, which may run `backward`.
#[inline(always)]
pub fn add_product<P: Precision>(
    (size, count): (usize, usize),
    (block, backward): (&[P::Real], bool),
    vectors: &[P::Real],
    sums: &mut Sums<P>,
) {
    let (block, vectors) = (&block[..size * size + LANES], &vectors[..size * count]);
    let (per_line, ahead) = (CACHE_LINE / size_of::<P::Real>(), if backward { -READ_AHEAD } else { READ_AHEAD });
    for index in 0..size {
        // Within a small block the direction does not matter.
        let column = if backward && size > per_line { size - 1 - index } else { index };
        if size >= per_line || column % (per_line / size) == 0 {
            for line in 0..size.div_ceil(per_line) {
                prefetch(&block[column * size + line * per_line], ahead);
            }
        }
        for rows in 0..size.div_ceil(LANES) {
            let entries: P =
                bytemuck::pod_read_unaligned(bytemuck::cast_slice(&block[column * size + rows * LANES..][..LANES]));
            for (vector, sums) in sums.iter_mut().enumerate().take(count) {
                sums[rows] = sums[rows].fused(entries, P::repeat(vectors[column * count + vector]));
            }
        }
    }
}

/// `target += factor * left * right`.
#[inline(always)]
pub fn add_block_product(size: usize, factor: f64, left: &[f64], right: &[f64], target: &mut [f64]) {
    for (target, right) in target.chunks_exact_mut(size).zip(right.chunks_exact(size)) {
        for (left, &weight) in left.chunks_exact(size).zip(right) {
            target.iter_mut().zip(left).for_each(|(sum, &entry)| *sum = entry.mul_add(factor * weight, *sum));
        }
    }
}

/// By Gauss-Jordan elimination without pivoting, which suits a block whose symmetric part is definite.
#[inline(always)]
pub fn invert(size: usize, block: &mut [f64]) {
    for k in 0..size {
        let (before, rest) = block.split_at_mut(k * size);
        let (pivot, after) = rest.split_at_mut(size);
        let inverse = std::mem::replace(&mut pivot[k], 1.0).recip();
        pivot.iter_mut().for_each(|entry| *entry *= inverse);
        for column in before.chunks_exact_mut(size).chain(after.chunks_exact_mut(size)) {
            let factor = -std::mem::replace(&mut column[k], 0.0);
            column.iter_mut().zip(&*pivot).for_each(|(entry, &from)| *entry = from.mul_add(factor, *entry));
        }
    }
}
