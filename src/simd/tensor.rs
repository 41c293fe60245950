//! A universal tensor: one small matrix, the same for every cell, applied to a whole batch.

use super::{LANES, Packet, dispatch};
use faer::{Mat, MatRef};
use pulp::{Simd, WithSimd};
use std::ops::Range;

/// Six rows of two components are twelve accumulators, which fit the registers of AVX2; AVX-512 has room for three.
const PANEL: usize = 6;

/// Stored as panels of at most [`PANEL`] rows, each panel column by column.
#[derive(Clone)]
pub struct Tensor {
    rows: usize,
    columns: usize,
    /// Each panel's height, and the columns outside which it is zero: derivatives are triangular.
    panels: Vec<(usize, Range<usize>)>,
    entries: Vec<f64>,
}

impl From<MatRef<'_, f64>> for Tensor {
    fn from(matrix: MatRef<'_, f64>) -> Self {
        let (rows, columns) = matrix.shape();
        let mut tensor = Self { rows, columns, panels: Vec::new(), entries: Vec::with_capacity(rows * columns) };
        let (count, mut first, mut sizes) = (rows.div_ceil(PANEL), 0, Vec::new());
        for height in (0..count).map(|panel| (rows + panel) / count) {
            let panel = matrix.subrows(first, height);
            sizes.clear();
            sizes.extend(panel.col_iter().map(|column| column.iter().map(|entry| entry.abs()).sum::<f64>()));
            let round_off = 2e-14 * sizes.iter().copied().fold(0.0, f64::max);
            let start = sizes.iter().position(|&size| size > round_off).unwrap_or(0);
            let end = sizes.iter().rposition(|&size| size > round_off).map_or(0, |last| last + 1);
            panel.subcols(start, end - start).col_iter().for_each(|column| tensor.entries.extend(column.iter()));
            tensor.panels.push((height, start..end));
            first += height;
        }
        tensor
    }
}

impl From<Mat<f64>> for Tensor {
    fn from(matrix: Mat<f64>) -> Self {
        matrix.as_ref().into()
    }
}

impl Tensor {
    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    /// Of one product with a scalar field, per lane.
    pub fn multiply_adds(&self) -> usize {
        self.entries.len()
    }

    /// `output = self * input`.
    #[inline]
    pub fn apply<T: Packet>(&self, input: &[T], output: &mut [T]) {
        Product { tensor: self, input, output, accumulate: false }.run();
    }

    /// `output += self * input`.
    #[inline]
    pub fn add<T: Packet>(&self, input: &[T], output: &mut [T]) {
        Product { tensor: self, input, output, accumulate: true }.run();
    }
}

/// A tensor with its transpose.
pub struct Adjoint {
    pub forward: Tensor,
    pub backward: Tensor,
}

impl From<Mat<f64>> for Adjoint {
    fn from(matrix: Mat<f64>) -> Self {
        Self { backward: matrix.transpose().into(), forward: matrix.into() }
    }
}

struct Product<'a, T> {
    tensor: &'a Tensor,
    input: &'a [T],
    output: &'a mut [T],
    accumulate: bool,
}

impl<T: Packet> Product<'_, T> {
    #[inline(never)]
    fn run(self) {
        assert!(self.input.len() == self.tensor.columns && self.output.len() == self.tensor.rows);
        dispatch(self);
    }
}

impl<T: Packet> WithSimd for Product<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (mut entries, mut output) = (&self.tensor.entries[..], self.output);
        for &(height, ref columns) in &self.tensor.panels {
            let input = &self.input[columns.clone()];
            let (panel, rows);
            (panel, entries) = entries.split_at(height * input.len());
            (rows, output) = output.split_at_mut(height);
            match height {
                1 => multiply_panel::<S, T, 1>(simd, panel, input, rows, self.accumulate),
                2 => multiply_panel::<S, T, 2>(simd, panel, input, rows, self.accumulate),
                3 => multiply_panel::<S, T, 3>(simd, panel, input, rows, self.accumulate),
                4 => multiply_panel::<S, T, 4>(simd, panel, input, rows, self.accumulate),
                5 => multiply_panel::<S, T, 5>(simd, panel, input, rows, self.accumulate),
                _ => multiply_panel::<S, T, PANEL>(simd, panel, input, rows, self.accumulate),
            }
        }
    }
}

#[inline(always)]
fn multiply_panel<S: Simd, T: Packet, const HEIGHT: usize>(
    simd: S,
    panel: &[f64],
    input: &[T],
    output: &mut [T],
    accumulate: bool,
) {
    const { assert!(T::COMPONENTS <= 3) };
    if S::REGISTER_COUNT >= 32 || T::COMPONENTS < 3 {
        multiply_components::<S, T, HEIGHT>(simd, panel, (input, output), 0..T::COMPONENTS, accumulate);
    } else {
        multiply_components::<S, T, HEIGHT>(simd, panel, (input, output), 0..2, accumulate);
        multiply_components::<S, T, HEIGHT>(simd, panel, (input, output), 2..3, accumulate);
    }
}

#[inline(always)]
fn multiply_components<S: Simd, T: Packet, const HEIGHT: usize>(
    simd: S,
    panel: &[f64],
    (input, output): (&[T], &mut [T]),
    components: Range<usize>,
    accumulate: bool,
) {
    let (registers, first, count) = (LANES / S::F64_LANES, components.start, components.len());
    let columns = panel.as_chunks::<HEIGHT>().0;
    let output: &mut [S::f64s] = bytemuck::cast_slice_mut(&mut output[..HEIGHT]);
    for register in 0..registers {
        let place = |row: usize, component: usize| (row * T::COMPONENTS + first + component) * registers + register;
        let mut sums = [[simd.splat_f64s(0.0); 3]; HEIGHT];
        if accumulate {
            for (row, sum) in sums.iter_mut().enumerate() {
                for (component, sum) in sum.iter_mut().enumerate().take(count) {
                    *sum = output[place(row, component)];
                }
            }
        }
        for (column, packet) in columns.iter().zip(input) {
            let values: &[S::f64s] = bytemuck::cast_slice(std::slice::from_ref(packet));
            for (sum, &entry) in sums.iter_mut().zip(column) {
                let entry = simd.splat_f64s(entry);
                for (component, sum) in sum.iter_mut().enumerate().take(count) {
                    *sum = simd.mul_add_e_f64s(entry, values[place(0, component)], *sum);
                }
            }
        }
        for (row, sum) in sums.iter().enumerate() {
            for (component, &sum) in sum.iter().enumerate().take(count) {
                output[place(row, component)] = sum;
            }
        }
    }
}
