//! The four-block pressure matrix in PETSc's own format, for its preconditioners.

use super::{PREFIX, for_each_block};
use crate::error::Result;
use crate::operator::Frame;
use crate::parallel::SideLayout;
use crate::petsc::{Accuracy, Assembly, Method, SparseSolver};
use crate::simd::{LANES, Lane, Packet};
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
        let modes = space.element.modes;
        let (first, rows) = (space.world.offset(space.cells.len()).0, space.cells.len() * modes);

        let mut neighbours: Vec<Lane> = space.field(3);
        for (batch, numbers) in neighbours.chunks_mut(3).enumerate() {
            numbers.fill(Lane(std::array::from_fn(|lane| (first + batch * LANES + lane) as f64)));
        }
        space.halo.exchange(&mut neighbours, SideLayout::plain(1), |_, other| other);

        let room = |triangle: usize| [4, space.cells[triangle].ranks.iter().flatten().count()];
        let (mut assembly, mut values) = (Assembly::new(space.world, [rows; 2], modes, room)?, Vec::new());
        for_each_block(frame, |triangle, side, block| {
            let (batch, lane) = (triangle / LANES, triangle % LANES);
            values.clear();
            values.extend(block.iter().map(|entry| entry[lane]));
            let column = side.map_or(first + triangle, |side| neighbours[3 * batch + side][lane] as usize);
            assembly.add(span(first + triangle, modes), span(column, modes), &values);
        });
        let solver = SparseSolver::new(space.world, PREFIX, Method::EnergyCg, assembly.finish()?)?;
        Ok(Self { revision: frame.geometry.revision, solver, modes, right: vec![0.0; rows], solution: vec![0.0; rows] })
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
