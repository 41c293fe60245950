//! The mass matrix of the velocity and the scalars, `M = (w, v)` on each dual cell (M+ and M- of the paper's equations
//! 41 to 43).
//!
//! Each cell has a weight, such as a solid's heat capacity. It is diagonal on straight cells. A curved sub-cell stores its dense block; solving
//! condenses that onto the primal side, where the two halves of the dual cell meet.

use super::{ElementMatrix, Term};
use crate::element::factorial;
use crate::parallel::SideLayout;
use crate::simd::{self, Lane, Packet, Scratch, Tensor, add_product, exchange_pivots, vectorised};
use crate::space::{Geometry, Space, span};
use faer::Mat;
use std::rc::Rc;

#[derive(Clone)]
pub struct Mass {
    space: Rc<Space>,
    /// For a cell of unit volume.
    diagonal: Vec<f64>,
    inverse_diagonal: Vec<f64>,
    /// The coefficients of the constant 1 on a sub-cell.
    unit: Vec<f64>,
    /// From determinants at a sub-cell's rule to its block.
    from_determinants: Option<Rc<Tensor>>,
    /// One for each batch, and its product with the volume.
    weights: Vec<Lane>,
    volumes: Vec<Lane>,
    /// Per curved sub-cell: its block, and the same with the inner pivots exchanged.
    blocks: Vec<Lane>,
    condensed: Vec<Lane>,
    /// Per side, the inverse of the dual cell's condensed block; only 1 / volume if the mesh is straight.
    facet_inverses: Vec<Lane>,
}

impl Mass {
    pub fn new<const D: usize>(geometry: &Geometry<D>, weights: Vec<Lane>) -> Self {
        let (space, element) = (&geometry.space, &geometry.space.element);
        let (modes, rule) = (element.modes, &element.sub_rule);
        let diagonal: Vec<f64> =
            element.dual_mass().iter().map(|mass| mass * factorial(D) * element.sub_share()).collect();
        let from_determinants = (!space.curved_batches().is_empty()).then(|| {
            let values = element.dual_basis(&rule.points).values;
            let entry = |pair: usize, q: usize| {
                rule.weights[q] * element.sub_share() * values[(q, pair / modes)] * values[(q, pair % modes)]
            };
            Rc::new(Mat::from_fn(modes * modes, rule.points.len(), entry).into())
        });
        let blocks = vec![Lane::ZERO; space.curved_batches().len() * (D + 1) * modes * modes];
        let mut mass = Self {
            inverse_diagonal: diagonal.iter().map(|mass| mass.recip()).collect(),
            diagonal,
            unit: element.dual_projection(rule, Mat::ones(rule.points.len(), 1).as_ref()).col_as_slice(0).into(),
            from_determinants,
            weights,
            volumes: space.field(1),
            condensed: blocks.clone(),
            blocks,
            facet_inverses: space.field((D + 1) * if space.geometry_order > 1 { element.side_modes.pow(2) } else { 1 }),
            space: space.clone(),
        };
        mass.update(geometry);
        mass
    }

    pub fn update<const D: usize>(&mut self, geometry: &Geometry<D>) {
        let (space, element) = (&geometry.space, &geometry.space.element);
        let (modes, facet) = (element.modes, element.side_modes);
        space.batches().for_each(|batch| self.volumes[batch] = geometry.volume(batch) * self.weights[batch]);
        if let Some(tensor) = &self.from_determinants {
            let mut determinants = Scratch::new(tensor.columns());
            for (batch, side) in space.curved_batches().flat_map(|batch| (0..D + 1).map(move |side| (batch, side))) {
                let block = self.block_range(batch, side);
                determinants
                    .iter_mut()
                    .zip(geometry.in_sub(batch, side))
                    .for_each(|(value, j)| *value = j.determinant() * self.weights[batch]);
                tensor.apply::<Lane>(&determinants, &mut self.blocks[block.clone()]);
                self.condensed[block.clone()].copy_from_slice(&self.blocks[block.clone()]);
                exchange_pivots(&mut self.condensed[block], modes, facet..modes);
            }
        }
        let mut inverses = std::mem::take(&mut self.facet_inverses);
        if space.geometry_order == 1 {
            inverses.chunks_mut(D + 1).zip(&self.volumes).for_each(|(sides, &volume)| sides.fill(volume));
            space.halo.exchange(&mut inverses, SideLayout::plain(1), |own, other| own + other);
            inverses.iter_mut().for_each(|volume| *volume = volume.recip());
        } else {
            // The halves are added in the direction of the facet, not of each side.
            let turn = |index: usize, block: &mut [Lane]| {
                let direction = space.directions(index / (D + 1), index % (D + 1));
                (0..facet * facet)
                    .filter(|entry| element.is_odd(entry / facet) != element.is_odd(entry % facet))
                    .for_each(|entry| block[entry] = block[entry] * direction);
            };
            for (index, block) in inverses.chunks_mut(facet * facet).enumerate() {
                self.side_block(index / (D + 1), index % (D + 1), block);
                turn(index, block);
            }
            space.halo.exchange(&mut inverses, SideLayout::plain(facet * facet), |own, other| own + other);
            for (index, block) in inverses.chunks_mut(facet * facet).enumerate() {
                turn(index, block);
                exchange_pivots(block, facet, 0..facet);
            }
        }
        self.facet_inverses = inverses;
    }

    pub fn weight(&self, batch: usize) -> Lane {
        self.weights[batch]
    }

    /// The weighted volume of the whole mesh.
    pub fn total(&self) -> f64 {
        let own = self.space.batches().map(|batch| (self.volumes[batch] * self.space.occupied(batch)).sum());
        self.space.world.sum([own.sum()])[0]
    }

    fn block_range(&self, batch: usize, side: usize) -> std::ops::Range<usize> {
        span(self.space.element.sides * (batch - self.space.curved_batches().start) + side, self.diagonal.len().pow(2))
    }

    /// This sub-cell's share of the dual cell's block, condensed onto the facet.
    pub fn side_block(&self, batch: usize, side: usize, block: &mut [Lane]) {
        let (modes, facet) = (self.space.element.modes, self.space.element.side_modes);
        for (k, row) in block.chunks_mut(facet).enumerate() {
            if self.space.is_curved(batch) {
                row.copy_from_slice(&self.condensed[self.block_range(batch, side)][k * modes..][..facet]);
            } else {
                row.fill(Lane::ZERO);
                row[k] = self.volumes[batch] * self.diagonal[k];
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
                    let volume = self.volumes[batch];
                    for ((dual, &velocity), &mass) in dual.iter_mut().zip(velocity).zip(&self.diagonal) {
                        *dual = velocity * (volume * mass);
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

    /// The integral of `|velocity|^2` over this rank's cells.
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

    /// The sum of a dual vector on each cell of a batch: its product with the constant 1.
    pub fn sum(&self, dual: &[Lane]) -> Lane {
        vectorised(
            #[inline(always)]
            || {
                let mut sum = Lane::ZERO;
                for sub_cell in dual.chunks_exact(self.unit.len()) {
                    for (&value, &unit) in sub_cell.iter().zip(&self.unit) {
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

    /// The integral of `|velocity|^2` on each cell of a batch, as if it were straight.
    pub fn rough_square<T: Packet>(&self, batch: usize, velocity: &[T]) -> Lane {
        vectorised(
            #[inline(always)]
            || {
                let mut sum = Lane::ZERO;
                for sub_cell in velocity.chunks_exact(self.diagonal.len()) {
                    for (&value, &mass) in sub_cell.iter().zip(&self.diagonal) {
                        sum += value.square() * mass;
                    }
                }
                sum * self.volumes[batch]
            },
        )
    }

    /// Turns a dual vector into the consistent field `M^-1 dual`.
    pub fn solve<T: Packet>(&self, field: &mut [T]) {
        let len = self.space.element.velocity_len();
        self.space.curved_batches().for_each(|batch| self.condense(batch, &mut field[span(batch, len)]));
        self.space.sum_facets(field);
        for (batch, coefficients) in field.chunks_mut(len).enumerate() {
            self.finish_solve(batch, coefficients);
        }
    }

    /// The first stage of a solve: moves what the inner equations imply onto the side equations.
    pub fn condense<T: Packet>(&self, batch: usize, dual: &mut [T]) {
        if !self.space.is_curved(batch) {
            return;
        }
        let (modes, facet) = (self.space.element.modes, self.space.element.side_modes);
        vectorised(
            #[inline(always)]
            || {
                for (side, dual) in dual.chunks_mut(modes).enumerate() {
                    let (on_side, inner) = dual.split_at_mut(facet);
                    for (value, row) in
                        on_side.iter_mut().zip(self.condensed[self.block_range(batch, side)].chunks(modes))
                    {
                        *value -= add_product(T::ZERO, &row[facet..], inner);
                    }
                }
            },
        );
    }

    /// The second stage, once the side equations of both halves are summed.
    pub fn solve_side<T: Packet>(&self, batch: usize, side: usize, facet: &mut [T]) {
        let index = self.space.element.sides * batch + side;
        if self.space.geometry_order == 1 {
            return divide(facet, self.facet_inverses[index], &self.inverse_diagonal);
        }
        let mut right = Scratch::new(facet.len());
        right.copy_from_slice(facet);
        simd::multiply(&self.facet_inverses[span(index, facet.len().pow(2))], &right, facet);
    }

    /// The second and last stages together.
    pub fn finish_solve<T: Packet>(&self, batch: usize, field: &mut [T]) {
        for (side, field) in field.chunks_mut(self.space.element.modes).enumerate() {
            self.solve_side(batch, side, &mut field[..self.space.element.side_modes]);
        }
        self.solve_inner(batch, field);
    }

    /// The last stage: the inner coefficients, given the side coefficients.
    pub fn solve_inner<T: Packet>(&self, batch: usize, field: &mut [T]) {
        let (modes, facet) = (self.space.element.modes, self.space.element.side_modes);
        if self.space.is_curved(batch) {
            let mut known = Scratch::new(modes);
            for (side, field) in field.chunks_mut(modes).enumerate() {
                known.copy_from_slice(field);
                simd::multiply(
                    &self.condensed[self.block_range(batch, side)][facet * modes..],
                    &known,
                    &mut field[facet..],
                );
            }
        } else {
            let inverse_volume = self.volumes[batch].recip();
            field
                .chunks_mut(modes)
                .for_each(|field| divide(&mut field[facet..], inverse_volume, &self.inverse_diagonal[facet..]));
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
        for side in 0..self.space.element.sides {
            let first = side * modes;
            if self.space.is_curved(batch) {
                matrix.add_isotropic([first; 2], modes, factor, &self.blocks[self.block_range(batch, side)]);
                continue;
            }
            for (mode, mass) in self.diagonal.iter().enumerate() {
                matrix.add_isotropic([first + mode; 2], 1, factor * mass, &[self.volumes[batch]]);
            }
        }
    }
}

fn divide<T: Packet>(values: &mut [T], inverse_volume: Lane, inverse_masses: &[f64]) {
    vectorised(
        #[inline(always)]
        || {
            for (value, &inverse) in values.iter_mut().zip(inverse_masses) {
                *value = *value * (inverse_volume * inverse);
            }
        },
    );
}
