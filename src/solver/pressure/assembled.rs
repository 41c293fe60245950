//! The pressure matrix in PETSc's own format, for its preconditioners.

use crate::error::Result;
use crate::operator::Frame;
use crate::parallel::SideLayout;
use crate::petsc::{Assembly, Method, Scale, SparseSolver, Stop};
use crate::simd::{LANES, Lane, Packet};
use crate::solver::schur::for_each_block;
use crate::space::span;
use crate::timing::Phase;

pub struct Assembled {
    pub revision: u64,
    solver: SparseSolver,
    modes: usize,
    /// PETSc's vectors go cell by cell.
    right: Vec<f64>,
    solution: Vec<f64>,
}

impl Assembled {
    pub fn new<const D: usize>(frame: &Frame<D>, prefix: &'static str) -> Result<Self> {
        let _timer = Phase::Factorisation.start();
        let space = &frame.geometry.space;
        let modes = space.element.modes;
        let (first, rows) = (space.world.offset(space.cells.len()).0, space.cells.len() * modes);

        let mut neighbours: Vec<Lane> = space.field(D + 1);
        for (batch, numbers) in neighbours.chunks_mut(D + 1).enumerate() {
            numbers.fill(Lane(std::array::from_fn(|lane| (first + batch * LANES + lane) as f64)));
        }
        space.halo.exchange(&mut neighbours, SideLayout::plain(1), |_, other| other);

        let room = |cell: usize| [D + 2, space.cells[cell].ranks.iter().flatten().count()];
        let (mut assembly, mut values) = (Assembly::new(space.world, [rows; 2], modes, room)?, Vec::new());
        for_each_block(frame, |cell, side, block| {
            let (batch, lane) = (cell / LANES, cell % LANES);
            values.clear();
            values.extend(block.iter().map(|entry| entry[lane]));
            let column = side.map_or(first + cell, |side| neighbours[(D + 1) * batch + side][lane] as usize);
            assembly.add(span(first + cell, modes), span(column, modes), &values);
        });
        let solver = SparseSolver::new(space.world, prefix, Method::EnergyCg, assembly.finish()?)?;
        Ok(Self { revision: frame.geometry.revision, solver, modes, right: vec![0.0; rows], solution: vec![0.0; rows] })
    }

    pub fn solve(&mut self, right: &[Lane], solution: &mut [Lane], stop: Stop, scale: Scale) -> Result<usize> {
        let place = |row: usize| (row / self.modes / LANES * self.modes + row % self.modes, row / self.modes % LANES);
        for (row, value) in self.right.iter_mut().enumerate() {
            *value = right[place(row).0][place(row).1];
        }
        let iterations = self.solver.solve(&self.right, &mut self.solution, stop, scale)?;
        solution.fill(Lane::ZERO);
        for (row, &value) in self.solution.iter().enumerate() {
            solution[place(row).0][place(row).1] = value;
        }
        Ok(iterations)
    }
}
