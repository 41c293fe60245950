//! The reference macro-element, a triangle or a tetrahedron: its sub-cells, polynomial bases and quadrature rules.

mod basis;
mod lattice;
mod polynomial;
mod quadrature;
mod radau;
#[cfg(test)]
mod tests;
mod topology;

pub use basis::{Table, below, dual_basis, modal_basis, mode_count, side_basis};
pub use lattice::{Node, gmsh_lattice, lagrange_basis, lattice, lattice_points, position, vertex_node, vtk_lattice};
pub use polynomial::{integration_weights, interpolation_weights};
pub use quadrature::Rule;
pub use radau::Radau;
pub use topology::*;

use faer::{Mat, MatRef};
pub use quadrature::LineRule;

/// Coordinates beyond the dimension are zero.
pub type Reference = [f64; 3];

/// The sizes and rules that follow from the dimension and the degree.
#[derive(Clone)]
pub struct Element {
    pub dimension: usize,
    pub sides: usize,
    pub degree: usize,
    /// Polynomials of degree N: the pressure, or a velocity component on a sub-cell.
    pub modes: usize,
    /// Polynomials of degree N - 1, and so the velocity functions that vanish on the side.
    pub inner_modes: usize,
    pub side_modes: usize,
    /// On sides and dual faces: exact for the cubic flux of degree 3N + 1. Its points are those of a sub-cell's side.
    pub side_rule: Rule,
    /// On a sub-cell, with room for curvature: exact for the published convection, or for the volume of a quartic
    /// tetrahedron.
    pub sub_rule: Rule,
    /// On a whole curved cell: exact for the divergence-free convection.
    pub volume_rule: Rule,
}

impl Element {
    pub fn new(dimension: usize, degree: usize) -> Self {
        let (modes, side_modes) = (mode_count(dimension, degree), mode_count(dimension - 1, degree));
        Self {
            dimension,
            sides: dimension + 1,
            degree,
            modes,
            inner_modes: modes - side_modes,
            side_modes,
            side_rule: Rule::on_side(dimension, (3 * degree + 1).max(2 * degree + 2)),
            sub_rule: Rule::exact_for(
                dimension,
                (2 * degree + 2).max(if dimension == 2 { (3 * degree).saturating_sub(1) } else { 3 * degree.min(3) }),
            ),
            volume_rule: Rule::exact_for(dimension, (3 * degree + 1).max(2 * degree + 2)),
        }
    }

    /// Velocity coefficients of one cell: per sub-cell, the side functions then the rest.
    pub fn velocity_len(&self) -> usize {
        self.sides * self.modes
    }

    /// Raviart-Thomas moments of one cell: a vector per inner mode, then the fluxes side by side.
    pub fn moment_len(&self) -> usize {
        self.dimension * self.inner_modes + self.sides * self.side_modes
    }

    /// Where one side's fluxes are among a cell's moments.
    #[inline(always)]
    pub fn flux_range(&self, side: usize) -> std::ops::Range<usize> {
        let start = self.dimension * self.inner_modes + side * self.side_modes;
        start..start + self.side_modes
    }

    /// The value of the first modal function, which is a constant.
    #[inline(always)]
    pub fn constant_mode(&self) -> f64 {
        factorial(self.dimension).sqrt()
    }

    /// A sub-cell's share of the reference cell.
    #[inline(always)]
    pub fn sub_share(&self) -> f64 {
        (self.sides as f64).recip()
    }

    /// The mean square of a function of [`side_basis`].
    #[inline(always)]
    pub fn side_mass(&self, mode: usize) -> f64 {
        basis::side_mass(self.dimension, mode)
    }

    /// Whether such a function changes sign from one cell's view of a side to its neighbour's.
    #[inline(always)]
    pub fn is_odd(&self, mode: usize) -> bool {
        self.dimension == 2 && mode % 2 == 1
    }

    /// Gathers the side coefficients of one cell's field, side by side.
    pub fn copy_sides<T: Copy>(&self, field: &[T], sides: &mut [T]) {
        for (side, sub_cell) in sides.chunks_exact_mut(self.side_modes).zip(field.chunks_exact(self.modes)) {
            side.copy_from_slice(&sub_cell[..self.side_modes]);
        }
    }

    pub fn rule(&self, exact_for: usize) -> Rule {
        Rule::exact_for(self.dimension, exact_for)
    }

    pub fn modal_basis(&self, degree: usize, points: &[Reference]) -> Table {
        modal_basis(self.dimension, degree, points)
    }

    pub fn dual_basis(&self, points: &[Reference]) -> Table {
        dual_basis(self.dimension, self.degree, points)
    }

    /// The diagonal of the mass matrix of [`dual_basis`] on the reference cell.
    pub fn dual_mass(&self) -> Vec<f64> {
        basis::dual_mass(self.dimension, self.degree)
    }

    /// The L2 projection onto that basis of functions given at a rule's points, a column for each.
    pub fn dual_projection(&self, rule: &Rule, values: MatRef<'_, f64>) -> Mat<f64> {
        let tested = self.dual_basis(&rule.points).values.transpose() * weighted(values, &rule.weights);
        weighted(tested.as_ref(), &self.dual_mass().iter().map(|mass| mass.recip()).collect::<Vec<_>>())
    }

    /// From a field on the sub-cells to the modes of the nearest polynomial, in the reference cell's inner product.
    pub fn nearest_polynomial(&self) -> Mat<f64> {
        let (&Self { sides, degree, modes, .. }, rule) = (self, self.rule(2 * self.degree));
        let dual = weighted(self.dual_basis(&rule.points).values.as_ref(), &rule.weights);
        let part = |side: usize| self.modal_basis(degree, &self.in_sub(side, &rule.points)).values.transpose() * &dual;
        let parts: Vec<_> = (0..sides).map(part).collect();
        Mat::from_fn(modes, sides * modes, |mode, j| parts[j / modes][(mode, j % modes)] * self.sub_share())
    }

    /// Points of a sub-cell, in the coordinates of the whole cell.
    pub fn in_sub(&self, side: usize, points: &[Reference]) -> Vec<Reference> {
        points.iter().map(|&point| from_sub(self.dimension, side, point)).collect()
    }

    /// The same `points` in each sub-cell in turn.
    pub fn in_every_sub(&self, points: &[Reference]) -> Vec<Reference> {
        (0..self.sides).flat_map(|side| self.in_sub(side, points)).collect()
    }

    /// The side rule's points on each side in turn.
    pub fn on_every_side(&self) -> Vec<Reference> {
        self.in_every_sub(&self.side_rule.points)
    }

    /// Points of the reference side, on one of a sub-cell's dual faces.
    pub fn on_face(&self, face: usize, points: &[Reference]) -> Vec<Reference> {
        let corners = || (0..self.sides).filter(|&index| index != face).map(vertex);
        points.iter().map(|&point| blend(corners(), point)).collect()
    }

    /// The side basis of some degree, at the side rule's points.
    pub fn side_values(&self, degree: usize) -> Mat<f64> {
        side_basis(self.dimension, degree, &self.side_rule.points).values
    }

    /// From values at those points to its coefficients.
    pub fn side_projection(&self, degree: usize) -> Mat<f64> {
        let (weights, values) = (&self.side_rule.weights, self.side_values(degree));
        Mat::from_fn(values.ncols(), weights.len(), |k, q| weights[q] * values[(q, k)] / self.side_mass(k))
    }

    /// From the modes of a polynomial of some degree to its coefficients on each side in turn, up to `side_degree`.
    pub fn traces(&self, degree: usize, side_degree: usize) -> Mat<f64> {
        let projection = self.side_projection(side_degree);
        let of =
            |side: usize| &projection * self.modal_basis(degree, &self.in_sub(side, &self.side_rule.points)).values;
        stacked(&(0..self.sides).map(of).collect::<Vec<_>>())
    }

    /// From values at the side rule's points to the derivatives there, along each of the side's axes in turn.
    pub fn side_derivatives(&self) -> Mat<f64> {
        let degree = self.side_rule.degree / 2;
        let slopes = side_basis(self.dimension, degree, &self.side_rule.points).slopes;
        stacked(&slopes[..self.dimension - 1]) * self.side_projection(degree)
    }
}

/// Row `i` times `weights[i]`.
pub fn weighted(matrix: MatRef<'_, f64>, weights: &[f64]) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| weights[i] * matrix[(i, j)])
}

/// One above the other.
pub fn stacked(blocks: &[Mat<f64>]) -> Mat<f64> {
    let mut result = Mat::zeros(blocks.iter().map(|block| block.nrows()).sum(), blocks[0].ncols());
    let mut first = 0;
    for block in blocks {
        result.as_mut().subrows_mut(first, block.nrows()).copy_from(block);
        first += block.nrows();
    }
    result
}

/// The first row of each, then the second of each, and so on.
pub fn interleaved(parts: &[Mat<f64>]) -> Mat<f64> {
    let count = parts.len();
    Mat::from_fn(count * parts[0].nrows(), parts[0].ncols(), |row, column| parts[row % count][(row / count, column)])
}
