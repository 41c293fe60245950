//! The harmonic extension of the held nodes' offsets to the others.
//!
//! It minimises the sum over the cells of `stiffness * mean |grad offset|^2`. Volume does not count, so a thin cell all
//! but refuses to change its thickness, and passes the offset on to the thick ones.

use super::nodes::Nodes;
use crate::element::{Rule, lagrange_basis};
use crate::mesh::Simplex;
use crate::mesh::point::{Point, dot, scaled, sum};

/// Of the energy, which is a squared strain.
const TOLERANCE: f64 = 1e-10;
const MOST_ITERATIONS: usize = 2000;

/// Each cell's matrix, one after another.
fn matrices(order: usize, cells: &[Simplex], stiffness: &[f64]) -> Vec<f64> {
    let dimension = cells[0].dimension();
    let rule = Rule::exact_for(dimension, 2 * (order - 1));
    let slopes = lagrange_basis(dimension, order, &rule.points).slopes;
    let (count, axes) = (slopes[0].ncols(), || (0..dimension).flat_map(|a| (0..dimension).map(move |b| (a, b))));
    let integral = |(a, b): (usize, usize), entry: usize| -> f64 {
        let weights = rule.weights.iter().enumerate();
        weights.map(|(at, weight)| weight * slopes[a][(at, entry / count)] * slopes[b][(at, entry % count)]).sum()
    };
    let universal: Vec<Vec<f64>> =
        axes().map(|axes| (0..count * count).map(|entry| integral(axes, entry)).collect()).collect();
    let mut matrices = vec![0.0; cells.len() * count * count];
    for ((matrix, cell), stiffness) in matrices.chunks_mut(count * count).zip(cells).zip(stiffness) {
        let skeleton = cell.skeleton();
        let gradients = skeleton.gradients([0.0; 3]);
        for ((a, b), part) in axes().zip(&universal).filter(|_| skeleton.signed_volume() > 0.0) {
            let metric = stiffness * dot(gradients[a], gradients[b]);
            matrix.iter_mut().zip(part).for_each(|(entry, part)| *entry += metric * part);
        }
    }
    matrices
}

/// Improves the `offsets` of the nodes that may move, by conjugate gradients. A column of thin cells hangs on the wall,
/// so the diagonal is preconditioner enough.
pub fn extend(nodes: &Nodes, cells: &[Simplex], stiffness: &[f64], offsets: &mut [Point]) {
    let (matrices, count) = (matrices(nodes.order, cells, stiffness), nodes.of_cell(0).len());
    let rows = || {
        let cells = matrices.chunks(count * count).enumerate();
        cells.flat_map(|(index, matrix)| matrix.chunks(count).enumerate().map(move |row| (nodes.of_cell(index), row)))
    };
    let product = |field: &[Point]| {
        let mut product = vec![[0.0; 3]; field.len()];
        for (numbers, (own, row)) in rows() {
            let terms = row.iter().zip(numbers).map(|(&entry, &number)| scaled(field[number], entry));
            product[numbers[own]] = terms.fold(product[numbers[own]], sum);
        }
        product.iter_mut().zip(&nodes.freedoms).for_each(|(force, freedom)| *force = freedom.allowed(*force));
        product
    };
    let mut diagonal = vec![f64::MIN_POSITIVE; offsets.len()];
    rows().for_each(|(numbers, (own, row))| diagonal[numbers[own]] += row[own]);

    let (mut gradient, mut direction, mut last) = (product(offsets), vec![[0.0; 3]; offsets.len()], f64::INFINITY);
    for _ in 0..MOST_ITERATIONS {
        let energy: f64 = gradient.iter().zip(&diagonal).map(|(&force, entry)| dot(force, force) / entry).sum();
        if energy < TOLERANCE {
            break;
        }
        for ((step, &force), entry) in direction.iter_mut().zip(&gradient).zip(&diagonal) {
            *step = sum(scaled(*step, energy / last), force.map(|component| -component / entry));
        }
        let response = product(&direction);
        let length = energy / direction.iter().zip(&response).map(|(&a, &b)| dot(a, b)).sum::<f64>();
        for (field, change) in [(&mut *offsets, &direction), (&mut gradient, &response)] {
            field.iter_mut().zip(change).for_each(|(value, &change)| *value = sum(*value, scaled(change, length)));
        }
        last = energy;
    }
}
