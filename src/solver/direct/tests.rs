//! The factor against a dense solve, of random cell matrices.

use super::{Multifrontal, Unknowns};
use crate::operator::{ElementMatrix, Problem, Rows};
use crate::reference::specimen::{Cells, Specimen, noise};
use crate::simd::{LANES, Lane};
use crate::solver::fields::Fields;
use crate::space::{Space, span};
use faer::Mat;
use faer::linalg::solvers::Solve;
use std::collections::HashMap;

/// Definite between the velocities, and with the true gradient, on whose structure the pivots rely.
fn cell_matrices<const D: usize>(problem: &Problem<D>, rows: &Rows, symmetric: bool) -> Vec<Lane> {
    let (space, size, frame) = (&problem.space, rows.size, problem.instant(0.0).unwrap().frame);
    let (random, mut entries) = (noise::<Lane>(space, size * size, 1), space.field(size * size));
    for (batch, (entries, random)) in entries.chunks_mut(size * size).zip(random.chunks(size * size)).enumerate() {
        let mut matrix = ElementMatrix::new(rows, entries);
        for &row in &rows.velocity {
            matrix.add(row, row, Lane::splat((size as f64).sqrt()));
            for &column in &rows.velocity {
                let [i, j] = if symmetric { [row.max(column), row.min(column)] } else { [row, column] };
                matrix.add(row, column, random[i * size + j]);
            }
        }
        if !rows.pressure.is_empty() {
            frame.moments.add_matrix(&frame.geometry, batch, &mut matrix);
        }
    }
    entries
}

/// For each row of each cell, its number in the whole mesh and its sign; and how many there are.
fn numbering(space: &Space, unknowns: &Unknowns) -> (Vec<Vec<(usize, f64)>>, usize) {
    let (width, mut numbers) = (unknowns.odd.len(), HashMap::new());
    let mut cells = vec![Vec::new(); space.cells.len()];
    for (cell, rows) in space.cells.iter().zip(&mut cells) {
        for row in 0..unknowns.len() {
            let (key, turned) = match row.checked_sub(unknowns.inner).filter(|&index| index < unknowns.sides * width) {
                Some(index) => {
                    let (facet, against) = cell.facet(index / width);
                    (("facet", facet, index % width), against && unknowns.odd[index % width])
                }
                None => (("cell", cell.id, row), false),
            };
            let next = numbers.len();
            rows.push((*numbers.entry(key).or_insert(next), if turned { -1.0 } else { 1.0 }));
        }
    }
    (cells, numbers.len())
}

/// With `N` right-hand sides.
fn check<const D: usize, const N: usize>(specimen: Specimen, fields: Fields, symmetric: bool) {
    let problem = specimen.problem::<D>();
    let (space, (rows, unknowns)) = (&problem.space, fields.layout(&problem.space, symmetric));
    let (size, entries, (cells, count)) =
        (rows.size, cell_matrices(&problem, &rows, symmetric), numbering(space, &unknowns));
    let place = |cell: usize, row: usize| {
        let place = unknowns.places[row].unwrap();
        N * (place.offset + cell / LANES * place.stride)
    };
    // The pressure's level is free in a closed domain, so nothing may flow in.
    let (floats, mut random) = (unknowns.constant && space.closed, fastrand::Rng::with_seed(2));
    let (mut matrix, mut dense_right, mut right) =
        (Mat::<f64>::zeros(count, count), Mat::zeros(count, N), space.field::<Lane>(N * size));
    for (cell, numbers) in cells.iter().enumerate() {
        for (row, &(i, sign)) in numbers.iter().enumerate() {
            for (&(j, other), entry) in numbers.iter().zip(&entries[span(cell / LANES * size + row, size)]) {
                matrix[(i, j)] += sign * other * entry[cell % LANES];
            }
            for column in (0..N).filter(|_| !floats || row + 1 < size) {
                let value = random.f64() - 0.5;
                right[place(cell, row) + column][cell % LANES] = value;
                dense_right[(i, column)] += sign * value;
            }
        }
    }
    let (mut factor, mut solution) = (Multifrontal::<Lane>::new(space, unknowns.clone()), right.clone());
    factor.factorise(|batch, matrix| matrix.copy_from_slice(&entries[span(batch, size * size)]));
    factor.solve::<N>(&right, &mut solution);
    if floats {
        let first = cells[0][size - 1].0;
        (matrix[(first, first)], dense_right[(first, 0)]) = (1.0, solution[place(0, size - 1)][0]);
    }
    let expected = matrix.partial_piv_lu().solve(dense_right);
    for (cell, numbers) in cells.iter().enumerate() {
        for ((row, &(i, sign)), column) in
            numbers.iter().enumerate().flat_map(|row| (0..N).map(move |column| (row, column)))
        {
            let error = solution[place(cell, row) + column][cell % LANES] - sign * expected[(i, column)];
            assert!(
                error.abs() < 1e-10 * expected.col(column).norm_max(),
                "{D}D, {specimen:?}, {fields:?}, {symmetric}: {error:e}"
            );
        }
    }
}

#[test]
fn a_factor_without_pressure_solves_as_a_dense_one() {
    for symmetric in [true, false] {
        check::<2, 1>(Specimen::new(3, Cells::Straight), Fields::Velocity, symmetric);
        check::<2, 2>(Specimen::new(2, Cells::Straight), Fields::Component, symmetric);
        check::<3, 1>(Specimen::new(2, Cells::Straight), Fields::Scalar, symmetric);
        check::<3, 3>(Specimen::new(1, Cells::Straight), Fields::Component, symmetric);
    }
}

#[test]
fn a_factor_with_pressure_solves_as_a_dense_one_in_an_open_and_a_closed_domain() {
    for (symmetric, closed) in [(true, false), (false, false), (true, true), (false, true)] {
        check::<2, 1>(Specimen { closed, ..Specimen::new(3, Cells::Curved) }, Fields::STOKES, symmetric);
        check::<3, 1>(Specimen { closed, ..Specimen::new(1, Cells::Straight) }, Fields::STOKES, symmetric);
    }
}
