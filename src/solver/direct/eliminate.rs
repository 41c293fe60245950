//! The dense algebra of one front: summing its children, and eliminating its pivots.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor as ldlt;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::solvers::{DenseSolveCore, Solve};
use faer::linalg::{matmul::matmul, triangular_inverse};
use faer::{Accum, Mat, MatMut, Par};

/// Adds a child's complement at `rows`; if symmetric, to the lower triangle.
pub fn extend_add(matrix: &mut Mat<f64>, rows: &[u32], mut complement: &[f64], symmetric: bool) {
    for (j, &column) in rows.iter().enumerate() {
        let (rows, entries) = (&rows[if symmetric { j } else { 0 }..], complement);
        complement = &complement[rows.len()..];
        for (offset, (&row, &entry)) in rows.iter().zip(entries).enumerate() {
            if symmetric {
                // An entry and its mirror image meet on the diagonal if a cell is its own neighbour.
                let copies = if offset > 0 && row == column { 2.0 } else { 1.0 };
                matrix[(row.max(column) as usize, row.min(column) as usize)] += copies * entry;
            } else {
                matrix[(row as usize, column as usize)] += entry;
            }
        }
    }
}

/// Returns F, and leaves D on the diagonal and the complement in the trailing block. A zero pivot
/// gives values that are not finite, which the solver's convergence test reports.
pub fn eliminate_symmetric(matrix: MatMut<'_, f64>, pivots: usize) -> Mat<f64> {
    use BlockStructure::{Rectangular, TriangularLower, UnitTriangularLower, UnitTriangularUpper};
    let mut panel = Mat::identity(matrix.nrows(), pivots);
    let (mut leading, _, mut below, trailing) = matrix.split_at_mut(pivots, pivots);
    let mut stack = MemBuffer::new(ldlt::cholesky_in_place_scratch::<f64>(pivots, Par::Seq, Default::default()));
    if ldlt::cholesky_in_place(
        leading.as_mut(),
        Default::default(),
        Par::Seq,
        MemStack::new(&mut stack),
        Default::default(),
    )
    .is_err()
    {
        leading.fill(f64::NAN);
    }
    let (mut inverse, mut product) = panel.as_mut().split_at_row_mut(pivots);
    triangular_inverse::invert_unit_lower_triangular(inverse.as_mut(), leading.as_ref(), Par::Seq);
    // product = C L^-T, and below = product D^-1.
    triangular::matmul(
        &mut product,
        Rectangular,
        Accum::Replace,
        &below,
        Rectangular,
        inverse.as_ref().transpose(),
        UnitTriangularUpper,
        1.0,
        Par::Seq,
    );
    for k in 0..pivots {
        let scale = leading[(k, k)].recip();
        faer::zip!(below.as_mut().col_mut(k), product.as_ref().col(k))
            .for_each(|faer::unzip!(to, from)| *to = from * scale);
    }
    triangular::matmul(
        trailing,
        TriangularLower,
        Accum::Add,
        &below,
        Rectangular,
        product.as_ref().transpose(),
        Rectangular,
        -1.0,
        Par::Seq,
    );
    triangular::matmul(
        product,
        Rectangular,
        Accum::Replace,
        &below,
        Rectangular,
        &inverse,
        UnitTriangularLower,
        -1.0,
        Par::Seq,
    );
    panel
}

/// Returns the forward and backward panels, and leaves the complement in the trailing block.
pub fn eliminate_general(matrix: MatMut<'_, f64>, pivots: usize) -> [Mat<f64>; 2] {
    let (mut forward, mut backward) = (Mat::zeros(matrix.nrows(), pivots), Mat::identity(matrix.nrows(), pivots));
    let (leading, beside, below, trailing) = matrix.split_at_mut(pivots, pivots);
    let (mut inverse, left) = forward.as_mut().split_at_row_mut(pivots);
    let factor = leading.partial_piv_lu();
    inverse.copy_from(factor.inverse());
    // Products with that inverse would lose as many digits as thin cells leave; solves are backward stable.
    let right = -factor.solve(&beside);
    left.transpose_mut().copy_from(-factor.solve_transpose(below.as_ref().transpose()));
    backward.as_mut().split_at_row_mut(pivots).1.copy_from(right.transpose());
    matmul(trailing, Accum::Add, &below, &right, 1.0, Par::Seq);
    [forward, backward]
}
