//! Small dense matrices, stored column by column with eight rows to an item. All is fast only inside
//! [`crate::simd::vectorised`].

use crate::simd::{LANES, Precision, READ_AHEAD, prefetch};
use bytemuck::{cast_slice, cast_slice_mut};

/// Consecutive entries of one vector, and where they are in another.
#[derive(Clone, Copy)]
pub struct Run {
    pub from: u32,
    pub to: u32,
    pub len: u32,
}

impl Run {
    #[inline(always)]
    pub fn source(self) -> std::ops::Range<usize> {
        self.from as usize..(self.from + self.len) as usize
    }

    #[inline(always)]
    pub fn target(self) -> std::ops::Range<usize> {
        self.to as usize..(self.to + self.len) as usize
    }
}

/// The runs `[from, to, len]`, joined where one follows another in both vectors.
pub fn runs(parts: impl IntoIterator<Item = [usize; 3]>) -> Box<[Run]> {
    let mut runs: Vec<Run> = Vec::new();
    for [from, to, len] in parts.into_iter().map(|part| part.map(|number| number as u32)) {
        match runs.last_mut() {
            Some(last) if last.from + last.len == from && last.to + last.len == to => last.len += len,
            _ => runs.push(Run { from, to, len }),
        }
    }
    runs.into()
}

/// `target += source`. Most runs are a few entries long, too short for the compiler's own loop.
#[inline(always)]
pub fn add<P: Precision>(target: &mut [P::Real], source: &[P::Real]) {
    let ((targets, last_targets), (sources, last_sources)) = (target.as_chunks_mut::<4>(), source.as_chunks::<4>());
    for (target, source) in targets.iter_mut().zip(sources) {
        crate::simd::keep_lanes_together();
        *target = [target[0] + source[0], target[1] + source[1], target[2] + source[2], target[3] + source[3]];
    }
    for k in 0..3 {
        if let (Some(target), Some(&source)) = (last_targets.get_mut(k), last_sources.get(k)) {
            *target += source;
        }
    }
}

/// Adds the rows and columns `runs` of one square matrix to another. Each comes with the items in a column.
#[inline(always)]
pub fn add_block<P: Precision>(target: &mut [P], height: usize, source: &[P], source_height: usize, runs: &[Run]) {
    for (from, to) in runs.iter().flat_map(|run| run.source().zip(run.target())) {
        let target: &mut [P::Real] = cast_slice_mut(&mut target[to * height..][..height]);
        let source: &[P::Real] = cast_slice(&source[from * source_height..][..source_height]);
        for run in runs {
            add::<P>(&mut target[run.target()], &source[run.source()]);
        }
    }
}

/// `sum += columns * weights`.
#[inline(always)]
pub fn add_product<P: Precision>(sum: &mut [P], columns: &[P], weights: &[P::Real]) {
    let height = sum.len();
    let (groups, rest) = weights.as_chunks::<3>();
    let (columns, last) = columns.split_at(3 * groups.len() * height);
    for (columns, &[a, b, c]) in columns.chunks_exact(3 * height).zip(groups) {
        let (a, b, c) = (P::repeat(a), P::repeat(b), P::repeat(c));
        let (first, second, third) =
            (&columns[..height], &columns[height..][..height], &columns[2 * height..][..height]);
        for row in 0..height {
            prefetch(&columns[3 * row], READ_AHEAD);
            prefetch(&columns[3 * row + 2], READ_AHEAD);
            sum[row] = sum[row].fused(first[row], a).fused(second[row], b).fused(third[row], c);
        }
    }
    for (column, &weight) in last.chunks_exact(height).zip(rest) {
        for (sum, &entry) in sum.iter_mut().zip(column) {
            *sum = sum.fused(entry, P::repeat(weight));
        }
    }
}

/// `sums += columns^T * vector`.
#[inline(always)]
pub fn add_transposed_product<P: Precision>(sums: &mut [P::Real], columns: &[P], vector: &[P]) {
    let height = vector.len();
    let (groups, rest) = sums.as_chunks_mut::<3>();
    let (columns, last) = columns.split_at(3 * groups.len() * height);
    for (columns, sums) in columns.chunks_exact(3 * height).zip(groups) {
        let (first, second, third) =
            (&columns[..height], &columns[height..][..height], &columns[2 * height..][..height]);
        let (mut a, mut b, mut c) = (P::zeroed(), P::zeroed(), P::zeroed());
        for (row, &value) in vector.iter().enumerate() {
            prefetch(&columns[3 * row], READ_AHEAD);
            prefetch(&columns[3 * row + 2], READ_AHEAD);
            (a, b, c) = (a.fused(first[row], value), b.fused(second[row], value), c.fused(third[row], value));
        }
        *sums = [sums[0] + a.total(), sums[1] + b.total(), sums[2] + c.total()];
    }
    for (column, sum) in last.chunks_exact(height).zip(rest) {
        let mut parts = P::zeroed();
        for (&entry, &value) in column.iter().zip(vector) {
            parts = parts.fused(entry, value);
        }
        *sum += parts.total();
    }
}

/// Pivots per pass over the matrix.
const PASS: usize = 4;

/// Turns `[A B; C E]` into `[A^-1, A^-1 B; -C A^-1, E - C A^-1 B]` by Gauss-Jordan elimination, without pivoting.
/// `matrix` has room for [`padded`] columns, and `rows` is room to work in.
#[inline(always)]
pub fn exchange_pivots<P: Precision>(matrix: &mut [P], size: usize, pivots: usize, rows: &mut Vec<[P::Real; PASS]>) {
    let height = size.div_ceil(LANES);
    for first in (0..pivots).step_by(PASS) {
        let count = PASS.min(pivots - first);
        // The pivots' rows are taken out of the other columns, to which the finished panel then adds its multiples.
        rows.clear();
        for (index, column) in matrix.chunks_exact_mut(height).enumerate() {
            let mut taken = [P::round(0.0); PASS];
            if !(first..first + count).contains(&index) {
                let entries = &mut cast_slice_mut::<P, P::Real>(column)[first..][..PASS];
                for k in 0..PASS {
                    if k < count {
                        std::mem::swap(&mut taken[k], &mut entries[k]);
                    }
                }
            }
            rows.push(taken);
        }
        let (before, rest) = matrix.split_at_mut(first * height);
        let (panel, after) = rest.split_at_mut(PASS * height);
        exchange_in_panel(panel, first, count);
        for k in count..PASS {
            let (finished, others) = panel.split_at_mut(count * height);
            add_product(&mut others[(k - count) * height..][..height], finished, &rows[first + k][..count]);
        }
        update(before, panel, &rows[..first]);
        update(after, panel, &rows[first + PASS..]);
    }
}

/// The columns that [`exchange_pivots`] needs for a matrix of this size.
#[inline(always)]
pub fn padded(size: usize) -> usize {
    size.next_multiple_of(PASS)
}

/// The same on the first `count` of some columns, whose pivots are in the rows from `first` on.
#[inline(always)]
fn exchange_in_panel<P: Precision>(panel: &mut [P], first: usize, count: usize) {
    let height = panel.len() / PASS;
    for k in 0..count {
        let (item, lane) = ((first + k) / LANES, (first + k) % LANES);
        let inverse = P::round(P::widen(panel[k * height + item][lane]).recip());
        for entry in &mut panel[k * height..][..height] {
            *entry = P::zeroed().fused(*entry, P::repeat(-inverse));
        }
        panel[k * height + item][lane] = inverse;
        for other in (0..count).filter(|&other| other != k) {
            let weight = std::mem::replace(&mut panel[other * height + item][lane], P::round(0.0));
            for row in 0..height {
                panel[other * height + row] =
                    panel[other * height + row].fused(panel[k * height + row], P::repeat(weight));
            }
        }
    }
}

/// `columns += panel * rows`, two columns at a time.
#[inline(always)]
fn update<P: Precision>(columns: &mut [P], panel: &[P], rows: &[[P::Real; PASS]]) {
    let height = panel.len() / PASS;
    let (a, b) = (&panel[..height], &panel[height..][..height]);
    let (c, d) = (&panel[2 * height..][..height], &panel[3 * height..][..height]);
    for (pair, [x, y]) in columns.chunks_exact_mut(2 * height).zip(rows.as_chunks().0) {
        let (left, right) = pair.split_at_mut(height);
        let right = &mut right[..height];
        let (x0, x1, x2, x3) = (P::repeat(x[0]), P::repeat(x[1]), P::repeat(x[2]), P::repeat(x[3]));
        let (y0, y1, y2, y3) = (P::repeat(y[0]), P::repeat(y[1]), P::repeat(y[2]), P::repeat(y[3]));
        for row in 0..height {
            let (a, b, c, d) = (a[row], b[row], c[row], d[row]);
            left[row] = left[row].fused(a, x0).fused(b, x1).fused(c, x2).fused(d, x3);
            right[row] = right[row].fused(a, y0).fused(b, y1).fused(c, y2).fused(d, y3);
        }
    }
}
