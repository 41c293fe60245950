//! The mass matrix of the velocity and the scalars, `M = (w, v)` on each dual cell (M+ and M- of the paper's equations 41 to 43).
//!
//! It is diagonal on straight triangles. A curved sub-triangle stores its dense block; solving
//! condenses that onto the primal edge, where the two halves of the dual cell meet.

use super::{ElementMatrix, Term};
use crate::element::{dual_basis, dual_mass, dual_projection};
use crate::parallel::SideLayout;
use crate::simd::{self, Lane, Packet, Scratch, Tensor, add_product, exchange_pivots, vectorised};
use crate::space::{Geometry, Space, span};
use faer::Mat;
use std::rc::Rc;

#[derive(Clone)]
pub struct Mass {
    space: Rc<Space>,
    /// For a triangle of unit area.
    diagonal: Vec<f64>,
    inverse_diagonal: Vec<f64>,
    /// The coefficients of the constant 1 on a sub-triangle.
    unit: Vec<f64>,
    /// From determinants at a sub-triangle's rule to its block.
    from_determinants: Option<Rc<Tensor>>,
    areas: Vec<Lane>,
    /// Per curved sub-triangle: its block, and the same with the inner pivots exchanged.
    blocks: Vec<Lane>,
    condensed: Vec<Lane>,
    /// Per side, the inverse of the dual cell's condensed block; only 1 / area if the mesh is straight.
    edge_inverses: Vec<Lane>,
}

impl Mass {
    pub fn new(geometry: &Geometry) -> Self {
        let (space, element) = (&geometry.space, &geometry.space.element);
        let (modes, rule) = (element.modes, &element.sub_rule);
        let diagonal: Vec<f64> = dual_mass(element.degree).iter().map(|mass| mass * 2.0 / 3.0).collect();
        let from_determinants = (!space.curved_batches().is_empty()).then(|| {
            let values = dual_basis(element.degree, &rule.points).values;
            let entry =
                |pair: usize, q: usize| rule.weights[q] / 3.0 * values[(q, pair / modes)] * values[(q, pair % modes)];
            Rc::new(Mat::from_fn(modes * modes, rule.points.len(), entry).into())
        });
        let blocks = vec![Lane::ZERO; space.curved_batches().len() * 3 * modes * modes];
        let mut mass = Self {
            inverse_diagonal: diagonal.iter().map(|mass| mass.recip()).collect(),
            diagonal,
            unit: dual_projection(element.degree, rule, Mat::ones(rule.points.len(), 1).as_ref())
                .col_as_slice(0)
                .into(),
            from_determinants,
            areas: space.field(1),
            condensed: blocks.clone(),
            blocks,
            edge_inverses: space.field(3 * if space.geometry_order > 1 { element.edge_modes.pow(2) } else { 1 }),
            space: space.clone(),
        };
        mass.update(geometry);
        mass
    }

    pub fn update(&mut self, geometry: &Geometry) {
        let (space, element) = (&geometry.space, &geometry.space.element);
        let (modes, edge) = (element.modes, element.edge_modes);
        space.batches().for_each(|batch| self.areas[batch] = geometry.area(batch));
        if let Some(tensor) = &self.from_determinants {
            let mut determinants = Scratch::new(tensor.columns());
            for (batch, side) in space.curved_batches().flat_map(|batch| [0, 1, 2].map(|side| (batch, side))) {
                let block = self.block_range(batch, side);
                determinants
                    .iter_mut()
                    .zip(geometry.in_sub(batch, side))
                    .for_each(|(value, j)| *value = j.determinant());
                tensor.apply::<Lane>(&determinants, &mut self.blocks[block.clone()]);
                self.condensed[block.clone()].copy_from_slice(&self.blocks[block.clone()]);
                exchange_pivots(&mut self.condensed[block], modes, edge..modes);
            }
        }
        let mut inverses = std::mem::take(&mut self.edge_inverses);
        if space.geometry_order == 1 {
            inverses.chunks_mut(3).zip(&self.areas).for_each(|(sides, &area)| sides.fill(area));
            space.halo.exchange(&mut inverses, SideLayout::plain(1), |own, other| own + other);
            inverses.iter_mut().for_each(|area| *area = area.recip());
        } else {
            // The halves are added in the direction of the edge, not of each side.
            let turn = |index: usize, block: &mut [Lane]| {
                let direction = space.directions(index / 3, index % 3);
                (0..edge * edge)
                    .filter(|entry| (entry / edge + entry % edge) % 2 == 1)
                    .for_each(|entry| block[entry] = block[entry] * direction);
            };
            for (index, block) in inverses.chunks_mut(edge * edge).enumerate() {
                self.edge_block(index / 3, index % 3, block);
                turn(index, block);
            }
            space.halo.exchange(&mut inverses, SideLayout::plain(edge * edge), |own, other| own + other);
            for (index, block) in inverses.chunks_mut(edge * edge).enumerate() {
                turn(index, block);
                exchange_pivots(block, edge, 0..edge);
            }
        }
        self.edge_inverses = inverses;
    }

    fn block_range(&self, batch: usize, side: usize) -> std::ops::Range<usize> {
        span(3 * (batch - self.space.curved_batches().start) + side, self.diagonal.len().pow(2))
    }

    /// This sub-triangle's share of the dual cell's block, condensed onto the edge.
    pub fn edge_block(&self, batch: usize, side: usize, block: &mut [Lane]) {
        let (modes, edge) = (self.space.element.modes, self.space.element.edge_modes);
        for (k, row) in block.chunks_mut(edge).enumerate() {
            if self.space.is_curved(batch) {
                row.copy_from_slice(&self.condensed[self.block_range(batch, side)][k * modes..][..edge]);
            } else {
                row.fill(Lane::ZERO);
                row[k] = self.areas[batch] * self.diagonal[k];
            }
        }
    }

    /// `dual = M velocity` on one batch.
    pub fn multiply<T: Packet>(&self, batch: usize, velocity: &[T], dual: &mut [T]) {
        let modes = self.diagonal.len();
        for (side, (velocity, dual)) in velocity.chunks(modes).zip(dual.chunks_mut(modes)).enumerate() {
            if self.space.is_curved(batch) {
                simd::multiply(&self.blocks[self.block_range(batch, side)], velocity, dual);
                continue;
            }
            vectorised(
                #[inline(always)]
                || {
                    let area = self.areas[batch];
                    for ((dual, &velocity), &mass) in dual.iter_mut().zip(velocity).zip(&self.diagonal) {
                        *dual = velocity * (area * mass);
                    }
                },
            );
        }
    }

    pub fn multiply_field<T: Packet>(&self, velocity: &[T], dual: &mut [T]) {
        let len = self.space.element.velocity_len();
        for (batch, (velocity, dual)) in velocity.chunks(len).zip(dual.chunks_mut(len)).enumerate() {
            self.multiply(batch, velocity, dual);
        }
    }

    /// The integral of `|velocity|^2` over this rank's triangles.
    pub fn norm_squared<T: Packet>(&self, velocity: &[T]) -> f64 {
        let mut dual = Scratch::new(self.space.element.velocity_len());
        let mut sum = Lane::ZERO;
        for (batch, velocity) in velocity.chunks(dual.len()).enumerate() {
            self.multiply(batch, velocity, &mut dual);
            sum = vectorised(
                #[inline(always)]
                || add_product(sum, T::lanes(velocity), T::lanes(&dual)),
            );
        }
        sum.sum()
    }

    /// The sum of a dual vector on each triangle of a batch: its product with the constant 1.
    pub fn sum(&self, dual: &[Lane]) -> Lane {
        vectorised(
            #[inline(always)]
            || {
                let mut sum = Lane::ZERO;
                for sub_triangle in dual.chunks_exact(self.unit.len()) {
                    for (&value, &unit) in sub_triangle.iter().zip(&self.unit) {
                        sum += value * unit;
                    }
                }
                sum
            },
        )
    }

    pub fn integral(&self, batch: usize, field: &[Lane]) -> Lane {
        let mut dual = Scratch::new(field.len());
        self.multiply(batch, field, &mut dual);
        self.sum(&dual)
    }

    /// Adds a constant to a whole field.
    pub fn shift(&self, field: &mut [Lane], constant: f64) {
        for (index, (value, &unit)) in field.iter_mut().zip(self.unit.iter().cycle()).enumerate() {
            *value += self.space.occupied(index / self.space.element.velocity_len()) * (constant * unit);
        }
    }

    /// The integral of `|velocity|^2` on each triangle of a batch, as if it were straight.
    pub fn rough_square<T: Packet>(&self, batch: usize, velocity: &[T]) -> Lane {
        vectorised(
            #[inline(always)]
            || {
                let mut sum = Lane::ZERO;
                for sub_triangle in velocity.chunks_exact(self.diagonal.len()) {
                    for (&value, &mass) in sub_triangle.iter().zip(&self.diagonal) {
                        sum += value.square() * mass;
                    }
                }
                sum * self.areas[batch]
            },
        )
    }

    /// Turns a dual vector into the consistent field `M^-1 dual`.
    pub fn solve<T: Packet>(&self, field: &mut [T]) {
        let len = self.space.element.velocity_len();
        self.space.curved_batches().for_each(|batch| self.condense(batch, &mut field[span(batch, len)]));
        self.space.sum_edges(field);
        for (batch, coefficients) in field.chunks_mut(len).enumerate() {
            self.finish_solve(batch, coefficients);
        }
    }

    /// The first stage of a solve: moves what the inner equations imply onto the edge equations.
    pub fn condense<T: Packet>(&self, batch: usize, dual: &mut [T]) {
        if !self.space.is_curved(batch) {
            return;
        }
        let (modes, edge) = (self.space.element.modes, self.space.element.edge_modes);
        vectorised(
            #[inline(always)]
            || {
                for (side, dual) in dual.chunks_mut(modes).enumerate() {
                    let (on_edge, inner) = dual.split_at_mut(edge);
                    for (value, row) in
                        on_edge.iter_mut().zip(self.condensed[self.block_range(batch, side)].chunks(modes))
                    {
                        *value -= add_product(T::ZERO, &row[edge..], inner);
                    }
                }
            },
        );
    }

    /// The second stage, once the edge equations of both halves are summed.
    pub fn solve_edge<T: Packet>(&self, batch: usize, side: usize, edge: &mut [T]) {
        if self.space.geometry_order == 1 {
            return divide(edge, self.edge_inverses[3 * batch + side], &self.inverse_diagonal);
        }
        let mut right = Scratch::new(edge.len());
        right.copy_from_slice(edge);
        simd::multiply(&self.edge_inverses[span(3 * batch + side, edge.len().pow(2))], &right, edge);
    }

    /// The second and last stages together.
    pub fn finish_solve<T: Packet>(&self, batch: usize, field: &mut [T]) {
        for (side, field) in field.chunks_mut(self.space.element.modes).enumerate() {
            self.solve_edge(batch, side, &mut field[..self.space.element.edge_modes]);
        }
        self.solve_inner(batch, field);
    }

    /// The last stage: the inner coefficients, given the edge coefficients.
    pub fn solve_inner<T: Packet>(&self, batch: usize, field: &mut [T]) {
        let (modes, edge) = (self.space.element.modes, self.space.element.edge_modes);
        if self.space.is_curved(batch) {
            let mut known = Scratch::new(modes);
            for (side, field) in field.chunks_mut(modes).enumerate() {
                known.copy_from_slice(field);
                simd::multiply(
                    &self.condensed[self.block_range(batch, side)][edge * modes..],
                    &known,
                    &mut field[edge..],
                );
            }
        } else {
            let inverse_area = self.areas[batch].recip();
            field
                .chunks_mut(modes)
                .for_each(|field| divide(&mut field[edge..], inverse_area, &self.inverse_diagonal[edge..]));
        }
    }
}

impl<T: Packet> Term<T> for Mass {
    fn apply(&self, batch: usize, factor: f64, velocity: &[T], dual: &mut [T]) {
        let mut product = Scratch::new(dual.len());
        self.multiply(batch, velocity, &mut product);
        simd::add_scaled(dual, factor, &product);
    }

    fn add_matrix(&self, batch: usize, factor: f64, matrix: &mut ElementMatrix) {
        let modes = self.diagonal.len();
        for (side, first) in [0, modes, 2 * modes].into_iter().enumerate() {
            if self.space.is_curved(batch) {
                matrix.add_isotropic([first; 2], modes, factor, &self.blocks[self.block_range(batch, side)]);
                continue;
            }
            for (mode, mass) in self.diagonal.iter().enumerate() {
                matrix.add_isotropic([first + mode; 2], 1, factor * mass, &[self.areas[batch]]);
            }
        }
    }
}

fn divide<T: Packet>(values: &mut [T], inverse_area: Lane, inverse_masses: &[f64]) {
    vectorised(
        #[inline(always)]
        || {
            for (value, &inverse) in values.iter_mut().zip(inverse_masses) {
                *value = *value * (inverse_area * inverse);
            }
        },
    );
}
