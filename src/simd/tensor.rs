//! A universal tensor: one small matrix, the same for every triangle, applied to a whole batch.

use super::{ARCH, LANES, Packet};
use faer::{Mat, MatRef};
use pulp::{Simd, WithSimd};

/// Six rows of two components are twelve accumulators, which fit the registers of AVX2.
const PANEL: usize = 6;

/// Stored as panels of at most [`PANEL`] rows, each panel column by column.
#[derive(Clone)]
pub struct Tensor {
    rows: usize,
    columns: usize,
    heights: Vec<usize>,
    entries: Vec<f64>,
}

impl From<MatRef<'_, f64>> for Tensor {
    fn from(matrix: MatRef<'_, f64>) -> Self {
        let (rows, columns) = matrix.shape();
        let panels = rows.div_ceil(PANEL);
        let heights: Vec<usize> = (0..panels).map(|panel| (rows + panel) / panels).collect();
        let mut entries = Vec::with_capacity(rows * columns);
        let mut first = 0;
        for &height in &heights {
            for column in 0..columns {
                entries.extend((first..first + height).map(|row| matrix[(row, column)]));
            }
            first += height;
        }
        Self { rows, columns, heights, entries }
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
        ARCH.dispatch(self);
    }
}

impl<T: Packet> WithSimd for Product<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (mut entries, mut output) = (&self.tensor.entries[..], self.output);
        for &height in &self.tensor.heights {
            let (panel, rows);
            (panel, entries) = entries.split_at(height * self.tensor.columns);
            (rows, output) = output.split_at_mut(height);
            match height {
                1 => multiply_panel::<S, T, 1>(simd, panel, self.input, rows, self.accumulate),
                2 => multiply_panel::<S, T, 2>(simd, panel, self.input, rows, self.accumulate),
                3 => multiply_panel::<S, T, 3>(simd, panel, self.input, rows, self.accumulate),
                4 => multiply_panel::<S, T, 4>(simd, panel, self.input, rows, self.accumulate),
                5 => multiply_panel::<S, T, 5>(simd, panel, self.input, rows, self.accumulate),
                _ => multiply_panel::<S, T, PANEL>(simd, panel, self.input, rows, self.accumulate),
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
    let registers = LANES / S::F64_LANES;
    let columns = panel.as_chunks::<HEIGHT>().0;
    let output: &mut [S::f64s] = bytemuck::cast_slice_mut(&mut output[..HEIGHT]);
    for register in 0..registers {
        let place = |row: usize, component: usize| (row * T::COMPONENTS + component) * registers + register;
        let mut sums = [[simd.splat_f64s(0.0); 2]; HEIGHT];
        if accumulate {
            for (row, sum) in sums.iter_mut().enumerate() {
                for (component, sum) in sum.iter_mut().enumerate().take(T::COMPONENTS) {
                    *sum = output[place(row, component)];
                }
            }
        }
        for (column, packet) in columns.iter().zip(input) {
            let values: &[S::f64s] = bytemuck::cast_slice(std::slice::from_ref(packet));
            for (sum, &entry) in sums.iter_mut().zip(column) {
                let entry = simd.splat_f64s(entry);
                for (component, sum) in sum.iter_mut().enumerate().take(T::COMPONENTS) {
                    *sum = simd.mul_add_e_f64s(entry, values[place(0, component)], *sum);
                }
            }
        }
        for (row, sum) in sums.iter().enumerate() {
            for (component, &sum) in sum.iter().enumerate().take(T::COMPONENTS) {
                output[place(row, component)] = sum;
            }
        }
    }
}
