//! Two-level multigrid for the pressure: Chebyshev smoothing on block Jacobi, either side of one
//! algebraic multigrid cycle on the continuous linear functions.

use crate::solver::{Preconditioner, System};
use super::blocks::Blocks;
use crate::element::{VERTICES, modal_basis};
use crate::error::Result;
use crate::mesh::Side;
use crate::parallel::SideLayout;
use crate::petsc::{Accuracy, Assembly, Matrix, Method, SparseSolver};
use crate::simd::{self, Adjoint, LANES, Lane, Packet, Scratch, exchange_pivots};
use crate::space::{Space, span};
use crate::timing::Phase;
use faer::linalg::solvers::DenseSolveCore;
use std::rc::Rc;

/// A dual cell couples just two triangles, so block Jacobi has no eigenvalue above 2.
const LARGEST_EIGENVALUE: f64 = 2.0;

pub struct Multigrid {
    space: Rc<Space>,
    /// Per batch, the global number of each corner's vertex.
    vertices: Vec<Lane>,
    /// From vertex values to corner values, and from those to the three linear modes.
    to_corners: Matrix,
    to_modes: Adjoint,
    coarse: Option<SparseSolver>,
    inverse_diagonal: Vec<Lane>,
    at_vertices: [Vec<f64>; 2],
    at_corners: Vec<Lane>,
    residual: Vec<Lane>,
    direction: Vec<Lane>,
}

impl Multigrid {
    pub fn new(space: &Rc<Space>) -> Result<Self> {
        let (vertices, owned) = number_vertices(space);
        let (first, _) = space.world.offset(vertices.len() * LANES);
        let mut to_corners = Assembly::new(space.world, [vertices.len() * LANES, owned], 1, |_| [1, 1])?;
        for (index, lane) in corners(space) {
            to_corners.add([first + index * LANES + lane], [vertices[index][lane] as usize], &[1.0]);
        }
        Ok(Self {
            space: space.clone(),
            vertices,
            to_corners: to_corners.finish()?,
            to_modes: modal_basis(1, &VERTICES).values.partial_piv_lu().inverse().into(),
            coarse: None,
            inverse_diagonal: space.field(space.element.modes.pow(2)),
            at_vertices: [vec![0.0; owned], vec![0.0; owned]],
            at_corners: space.field(3),
            residual: space.pressure_field(),
            direction: space.pressure_field(),
        })
    }

}

impl Preconditioner for Multigrid {
    fn build(&mut self, system: &mut dyn System) -> Result<()> {
        let frame = system.frame();
        let _timer = Phase::Factorisation.start();
        let (space, modes, owned) = (&self.space, self.space.element.modes, self.at_vertices[0].len());
        for (batch, block) in self.inverse_diagonal.chunks_mut(modes * modes).enumerate() {
            Blocks::new(frame, batch).diagonal(frame, batch, block);
            exchange_pivots(block, modes, 0..modes);
        }
        // On continuous functions S is the Laplacian, plus a penalty where the pressure is given.
        let mut coarse = Assembly::new(space.world, [owned; 2], 1, |_| [12, 6])?;
        for batch in space.batches() {
            let points = frame.geometry.vertices(batch);
            let opposite = [0, 1, 2].map(|corner| points[(corner + 2) % 3] - points[(corner + 1) % 3]);
            let inverse_area = frame.geometry.area(batch).recip();
            let mut block: [Lane; 9] =
                std::array::from_fn(|k| opposite[k / 3].dot(opposite[k % 3]) * inverse_area * 0.25);
            for (side, kinds) in space.kinds(batch).into_iter().flatten().enumerate() {
                let (a, b, chord) = (side, (side + 1) % 3, opposite[(side + 2) % 3]);
                let penalty = chord.dot(chord) * inverse_area * kinds.open * (0.5 * modes as f64);
                [4 * a, 4 * a, 4 * b, 4 * b, 3 * a + b, 3 * b + a].into_iter().for_each(|k| block[k] += penalty);
            }
            for (lane, cell) in space.cells_of(batch).iter().enumerate() {
                let (vertices, mut values) = (
                    [0, 1, 2].map(|corner| self.vertices[3 * batch + corner][lane] as usize),
                    block.map(|entry| entry[lane]),
                );
                if space.closed && cell.id == 0 {
                    values[0] += 1.0;
                }
                coarse.add(vertices, vertices, &values);
            }
        }
        self.coarse = Some(SparseSolver::new(space.world, "pressure_coarse_", Method::Once, coarse.finish()?)?);
        Ok(())
    }

    fn apply(&mut self, product: &mut dyn System, right: &[Lane], solution: &mut [Lane]) -> Result<()> {
        let modes = self.space.element.modes;
        solution.fill(Lane::ZERO);
        self.smooth(product, right, solution, true);

        product.apply(solution, &mut self.residual);
        let mut linear = Scratch::<Lane>::new(3);
        for (batch, corners) in self.at_corners.chunks_mut(3).enumerate() {
            (0..3).for_each(|mode| linear[mode] = right[batch * modes + mode] - self.residual[batch * modes + mode]);
            self.to_modes.backward.apply(&linear, corners);
        }
        let [coarse_right, coarse_solution] = &mut self.at_vertices;
        self.to_corners.multiply_transposed(bytemuck::cast_slice(&self.at_corners), coarse_right)?;
        self.coarse.as_ref().expect("it is built before its first cycle").solve(
            coarse_right,
            coarse_solution,
            Accuracy::default(),
        )?;
        self.to_corners.multiply(coarse_solution, bytemuck::cast_slice_mut(&mut self.at_corners))?;
        for (corners, solution) in self.at_corners.chunks(3).zip(solution.chunks_mut(modes)) {
            self.to_modes.forward.add(corners, &mut solution[..3]);
        }

        self.smooth(product, right, solution, false);
        Ok(())
    }

}

impl Multigrid {
    /// Chebyshev polynomials of the fourth kind (Lottes, 2023), which need no lower eigenvalue bound.
    fn smooth(&mut self, product: &mut dyn System, right: &[Lane], solution: &mut [Lane], from_zero: bool) {
        let modes = self.space.element.modes;
        let (mut residual, mut scaled) = (Scratch::new(modes), Scratch::new(modes));
        for sweep in 0..2 + self.space.element.degree / 3 {
            if from_zero && sweep == 0 {
                self.residual.fill(Lane::ZERO);
            } else {
                product.apply(solution, &mut self.residual);
            }
            let k = sweep as f64;
            let (keep, gain) =
                ((2.0 * k - 1.0).max(0.0) / (2.0 * k + 3.0), (8.0 * k + 4.0) / (2.0 * k + 3.0) / LARGEST_EIGENVALUE);
            for (batch, direction) in self.direction.chunks_mut(modes).enumerate() {
                let range = span(batch, modes);
                simd::combine(
                    &mut residual,
                    [(gain, &right[range.clone()]), (-gain, &self.residual[range.clone()])].into_iter(),
                );
                simd::multiply(&self.inverse_diagonal[span(batch, modes * modes)], &residual, &mut scaled);
                simd::add_scaled(&mut scaled, keep, direction);
                direction.copy_from_slice(&scaled);
                simd::add_scaled(&mut solution[range], 1.0, direction);
            }
        }
    }
}

/// The index (three per batch) and lane of every corner.
fn corners(space: &Space) -> impl Iterator<Item = (usize, usize)> {
    (0..3 * space.batches().len()).flat_map(|index| (0..space.cells_of(index / 3).len()).map(move |lane| (index, lane)))
}

/// Numbers the vertices, periodic images as one, so that each rank owns a range. Also returns its length.
fn number_vertices(space: &Space) -> (Vec<Lane>, usize) {
    // Passes each corner's label round its vertex, from triangle to triangle, until the least has won.
    let spread_least = |labels: &mut [Lane]| loop {
        let mut across: Vec<Lane> =
            (0..labels.len()).flat_map(|index| [labels[index], labels[index / 3 * 3 + (index + 1) % 3]]).collect();
        space.halo.exchange(&mut across, SideLayout::plain(2), |_, other| other);
        let mut changed = false;
        for (index, lane) in corners(space) {
            if matches!(space.cells_of(index / 3)[lane].triangle.sides[index % 3], Side::Interior { .. }) {
                for (corner, end) in [(index, 1), (index / 3 * 3 + (index + 1) % 3, 0)] {
                    changed |= across[2 * index + end][lane] < labels[corner][lane];
                    labels[corner][lane] = labels[corner][lane].min(across[2 * index + end][lane]);
                }
            }
        }
        if !space.world.any(changed) {
            break;
        }
    };
    let mut labels: Vec<Lane> = space.field(3);
    let (first, _) = space.world.offset(labels.len() * LANES);
    let own_label = |(index, lane): (usize, usize)| (first + index * LANES + lane) as f64;
    corners(space).for_each(|(index, lane)| labels[index][lane] = own_label((index, lane)));
    spread_least(&mut labels);
    let owned: Vec<_> =
        corners(space).filter(|&(index, lane)| labels[index][lane] == own_label((index, lane))).collect();
    labels.fill(Lane::splat(f64::INFINITY));
    for (number, &(index, lane)) in (space.world.offset(owned.len()).0..).zip(&owned) {
        labels[index][lane] = number as f64;
    }
    spread_least(&mut labels);
    (labels, owned.len())
}
