//! The coarse level: continuous functions of a low degree, with the Galerkin matrix and one cycle of algebraic
//! multigrid.

use super::pattern::Pattern;
use super::smoother::Shape;
use crate::error::Result;
use crate::parallel::World;
use crate::petsc::{Assembly, Matrix, Method, SparseSolver};
use crate::simd::Precision;
use crate::space::span;
use faer::Mat;
use std::collections::HashMap;

pub struct Coarse {
    world: World,
    prefix: &'static str,
    shape: Shape,
    /// The components within a block, which are interleaved.
    components: usize,
    /// The prolongation: from the values at a node's corners to as many of its first modes, row by row.
    prolongation: Vec<f64>,
    corner_count: usize,
    /// For each node, the vertices at its corners, as this rank numbers them; and the global number of each.
    corners: Vec<u32>,
    vertices: Vec<usize>,
    /// The rows of the matrix, which are the nodes other than ghosts.
    rows: usize,
    /// From the vertices that each rank owns to those that it uses.
    gather: Matrix,
    solver: Option<SparseSolver>,
    /// The values at the used vertices, for each right-hand side; and two vectors at the owned ones.
    used: [Vec<f64>; 3],
    owned: [Vec<f64>; 2],
}

/// What the coarse level needs to know of the nodes. Beyond degree 1, edges' middles count as vertices.
pub struct Corners {
    /// The global vertex at each corner of each node.
    pub vertices: Vec<usize>,
    /// How many vertices this rank owns.
    pub owned: usize,
    pub prolongation: Mat<f64>,
    pub components: usize,
}

impl Coarse {
    pub fn new(world: World, prefix: &'static str, (shape, rows): (Shape, usize), corners: Corners) -> Result<Self> {
        let Corners { components, prolongation, owned, .. } = corners;
        let (mut vertices, mut numbers) = (Vec::new(), HashMap::new());
        let local = |&global: &usize| {
            *numbers.entry(global).or_insert_with(|| {
                vertices.push(global);
                vertices.len() as u32 - 1
            })
        };
        let corners = corners.vertices.iter().map(local).collect();
        let (used, owned) = (components * vertices.len(), components * owned);
        let (mut gather, first) = (Assembly::new(world, [used, owned], 1, |_| [1, 1])?, world.offset(used).0);
        (0..used).for_each(|row| {
            gather.add([first + row], [vertices[row / components] * components + row % components], &[1.0])
        });
        Ok(Self {
            world,
            prefix,
            shape,
            components,
            corner_count: prolongation.ncols(),
            prolongation: prolongation.row_iter().flat_map(|row| row.iter().copied()).collect(),
            corners,
            vertices,
            rows,
            gather: gather.finish()?,
            solver: None,
            used: [(); 3].map(|()| vec![0.0; used]),
            owned: [(); 2].map(|()| vec![0.0; owned]),
        })
    }

    /// Builds `P^T A P` from this rank's part of the fine matrix.
    pub fn build(&mut self, pattern: &Pattern, matrix: &[f64], symmetric: bool) -> Result<()> {
        self.solver = None;
        let mut rows = self.galerkin(pattern, matrix);
        if !symmetric {
            upwind(&mut rows);
        }
        let components = self.components;
        let global = |local: usize| self.vertices[local / components] * components + local % components;
        // A row is no longer than its parts on all ranks together.
        let (parts, lengths): (Vec<f64>, _) = (rows.iter().map(|row| row.len() as f64).collect(), &mut self.owned[0]);
        self.gather.multiply_transposed(&parts, lengths)?;
        let room = |vertex: usize| [lengths[vertex * components] as usize / components; 2];
        let mut assembly = Assembly::new(self.world, [lengths.len(); 2], components, room)?;
        let mut values = Vec::new();
        for (row, entries) in rows.iter().enumerate() {
            values.clear();
            values.extend(entries.iter().map(|entry| entry.1));
            assembly.add([global(row)], entries.iter().map(|entry| global(entry.0)), &values);
        }
        self.solver = Some(SparseSolver::new(self.world, self.prefix, Method::Once, assembly.finish()?)?);
        Ok(())
    }

    fn galerkin(&self, pattern: &Pattern, matrix: &[f64]) -> Vec<Vec<(usize, f64)>> {
        let (size, count, components) = (self.shape.0, self.corner_count, self.components);
        let mut rows: Vec<Vec<(usize, f64)>> = vec![Vec::new(); self.used[0].len()];
        let unknown = |node: usize, index: usize| {
            self.corners[node * count + index / components] as usize * components + index % components
        };
        // The product of some values, `stride` apart, with the modes of one corner's function in one component.
        let restrict = |index: usize, values: &[f64], stride: usize| {
            let modes = (0..count).map(|mode| {
                self.prolongation[mode * count + index / components]
                    * values[(mode * components + index % components) * stride]
            });
            modes.sum::<f64>()
        };
        let width = count * components;
        let mut half = vec![0.0; width];
        for (node, row) in pattern.rows.iter().enumerate() {
            for block in row.blocks() {
                for trial in 0..width {
                    let block_entries = &matrix[span(block, size * size)];
                    (0..width).for_each(|mode| half[mode] = restrict(trial, &block_entries[mode..], size));
                    let column = unknown(pattern.columns[block] as usize, trial);
                    (0..width)
                        .for_each(|test| *entry(&mut rows[unknown(node, test)], column) += restrict(test, &half, 1));
                }
            }
        }
        rows
    }

    /// Restricts the residual, cycles, and adds the prolongated correction to the solution.
    pub fn correct<P: Precision>(&mut self, residual: &[P::Real], solution: &mut [P::Real]) -> Result<()> {
        let (count, components, (size, sides)) = (self.corner_count, self.components, self.shape);
        // A mode's components and right-hand sides lie side by side; at most one of the two is plural.
        let (width, parts) = (size * sides, components * sides);
        let nodes = || self.corners.chunks_exact(count).take(self.rows);
        for part in 0..parts {
            let (used, component) = (&mut self.used[part / components], part % components);
            used.iter_mut().skip(component).step_by(components).for_each(|value| *value = 0.0);
            for (corners, residual) in nodes().zip(residual.chunks_exact(width)) {
                for (mode, weights) in self.prolongation.chunks_exact(count).enumerate() {
                    let value = P::widen(residual[mode * parts + part]);
                    corners
                        .iter()
                        .zip(weights)
                        .for_each(|(&vertex, weight)| used[vertex as usize * components + component] += weight * value);
                }
            }
        }
        let (solver, [right, correction]) = (self.solver.as_ref().expect("it is built first"), &mut self.owned);
        for used in &mut self.used[..sides] {
            self.gather.multiply_transposed(used, right)?;
            solver.apply(right, correction)?;
            self.gather.multiply(correction, used)?;
        }
        for part in 0..parts {
            let (used, component) = (&self.used[part / components], part % components);
            for (corners, solution) in nodes().zip(solution.chunks_exact_mut(width)) {
                for (mode, weights) in self.prolongation.chunks_exact(count).enumerate() {
                    let terms = corners
                        .iter()
                        .zip(weights)
                        .map(|(&vertex, weight)| weight * used[vertex as usize * components + component]);
                    solution[mode * parts + part] += P::round(terms.sum());
                }
            }
        }
        Ok(())
    }
}

/// Rows are sorted by column.
fn entry(row: &mut Vec<(usize, f64)>, column: usize) -> &mut f64 {
    let index = row.binary_search_by_key(&column, |entry| entry.0).unwrap_or_else(|index| {
        row.insert(index, (column, 0.0));
        index
    });
    &mut row[index].1
}

/// On continuous functions convection is central, which algebraic multigrid cannot smooth. This adds the least
/// diffusion that keeps it from making any entry positive (Kuzmin's discrete upwinding).
fn upwind(rows: &mut [Vec<(usize, f64)>]) {
    for row in 0..rows.len() {
        for index in 0..rows[row].len() {
            let (column, value) = rows[row][index];
            if column > row {
                let mirror = *entry(&mut rows[column], row);
                let diffusion = value.max(mirror).clamp(0.0, 0.5 * (value - mirror).abs().max(f64::MIN_POSITIVE));
                for (i, j, sign) in [(row, row, 1.0), (column, column, 1.0), (row, column, -1.0), (column, row, -1.0)] {
                    *entry(&mut rows[i], j) += sign * diffusion;
                }
            }
        }
    }
}
