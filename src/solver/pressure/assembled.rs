//! The four-block pressure matrix in PETSc's own format, for its preconditioners.

use super::PREFIX;
use super::blocks::Blocks;
use crate::element::Element;
use crate::error::Result;
use crate::mesh::Side;
use crate::operator::Frame;
use crate::parallel::SideLayout;
use crate::petsc::{Accuracy, Assembly, Method, SparseSolver};
use crate::simd::{LANES, Lane, Packet, Pair};
use crate::space::span;
use crate::timing::Phase;

pub struct Assembled {
    pub revision: u64,
    solver: SparseSolver,
    modes: usize,
    /// PETSc's vectors go triangle by triangle.
    right: Vec<f64>,
    solution: Vec<f64>,
}

impl Assembled {
    pub fn new(frame: &Frame) -> Result<Self> {
        let _timer = Phase::Factorisation.start();
        let space = &frame.geometry.space;
        let Element { modes, edge_modes, .. } = space.element;
        let (first, rows) = (space.world.offset(space.cells.len()).0, space.cells.len() * modes);

        // Fetch each neighbour's number and its part of G, turned to this side's direction.
        let mut numbers: Vec<Lane> = space.field(3);
        let mut across: Vec<Pair> = Vec::new();
        for batch in space.batches() {
            numbers[span(batch, 3)].fill(Lane(std::array::from_fn(|lane| (first + batch * LANES + lane) as f64)));
            let turned = |(index, &entry): (usize, &Pair)| if index % edge_modes % 2 == 1 { -entry } else { entry };
            across.extend(Blocks::new(frame, batch).gradients.iter().enumerate().map(turned));
        }
        space.halo.exchange(&mut numbers, SideLayout::plain(1), |_, other| other);
        space.halo.exchange(&mut across, SideLayout::plain(modes * edge_modes), |_, other| other);

        let room = |triangle: usize| [4, space.cells[triangle].ranks.iter().flatten().count()];
        let mut assembly = Assembly::new(space.world, [rows; 2], modes, room)?;
        let (mut block, mut values) = (vec![Lane::ZERO; modes * modes], Vec::new());
        for batch in space.batches() {
            let mut add = |block: &[Lane], lane: usize, column: usize| {
                values.clear();
                values.extend(block.iter().map(|entry| entry[lane]));
                assembly.add(span(first + batch * LANES + lane, modes), span(column, modes), &values);
            };
            let (blocks, cells) = (Blocks::new(frame, batch), space.cells_of(batch));
            blocks.diagonal(frame, batch, &mut block);
            if space.closed && first + batch == 0 {
                // This makes the matrix definite, and selects the solution whose first coefficient is zero.
                block[0][0] *= 2.0;
            }
            (0..cells.len()).for_each(|lane| add(&block, lane, first + batch * LANES + lane));
            for side in 0..3 {
                block.fill(Lane::ZERO);
                blocks.add_coupling(
                    frame,
                    (batch, side),
                    &across[span(3 * batch + side, modes * edge_modes)],
                    &mut block,
                );
                for (lane, cell) in cells.iter().enumerate() {
                    if matches!(cell.triangle.sides[side], Side::Interior { .. }) {
                        add(&block, lane, numbers[3 * batch + side][lane] as usize);
                    }
                }
            }
        }
        let solver = SparseSolver::new(space.world, PREFIX, Method::EnergyCg, assembly.finish()?)?;
        Ok(Self {
            revision: frame.geometry.revision,
            solver,
            modes,
            right: vec![0.0; rows],
            solution: vec![0.0; rows],
        })
    }

    pub fn solve(&mut self, right: &[Lane], solution: &mut [Lane], accuracy: Accuracy) -> Result<usize> {
        let place = |row: usize| (row / self.modes / LANES * self.modes + row % self.modes, row / self.modes % LANES);
        for (row, value) in self.right.iter_mut().enumerate() {
            *value = right[place(row).0][place(row).1];
        }
        let iterations = self.solver.solve(&self.right, &mut self.solution, accuracy)?;
        solution.fill(Lane::ZERO);
        for (row, &value) in self.solution.iter().enumerate() {
            solution[place(row).0][place(row).1] = value;
        }
        Ok(iterations)
    }
}
