//! Multigrid for the pressure, whose nodes are the cells.

use super::coarse::{Coarse, Corners};
use super::numbering::number_nodes;
use super::pattern::{Graph, Pattern};
use super::smoother::Smoother;
use super::{cycle, is_strong};
use crate::element::lattice_points;
use crate::error::Result;
use crate::parallel::SideLayout;
use crate::petsc;
use crate::simd::{LANES, Lane, Packet, Precision};
use crate::solver::schur::for_each_block;
use crate::solver::{Preconditioner, System};
use crate::space::{Space, span};
use faer::linalg::solvers::DenseSolveCore;
use std::rc::Rc;

const PREFIX: &str = "pressure_coarse_";

pub struct PressureMultigrid<P: Precision> {
    space: Rc<Space>,
    smoother: Smoother<P>,
    coarse: Coarse,
    /// The node across each side of each cell; its own on the boundary.
    across: Vec<[u32; 4]>,
}

impl<P: Precision> PressureMultigrid<P> {
    pub fn new(space: &Rc<Space>) -> Result<Self> {
        let (count, halo, sides) = (space.cells.len() as u32, &space.halo, space.element.sides);
        let mut across: Vec<[u32; 4]> = (0..count).map(|cell| [cell; 4]).collect();
        let mut graph = Graph {
            inner: count as usize,
            shared: 0,
            ghosts: halo.cut_facets(),
            links: Vec::new(),
            strong: Vec::new(),
        };
        for &[first, second] in &halo.pairs {
            across[first.cell as usize][usize::from(first.side)] = second.cell;
            across[second.cell as usize][usize::from(second.side)] = first.cell;
            graph.links.push([first.cell, second.cell]);
            if [first, second].iter().any(|end| is_strong(space, end.cell, end.side)) {
                graph.strong.push([first.cell, second.cell]);
            }
        }
        for (cut, ghost) in halo.cuts().zip(count..) {
            across[cut.cell as usize][usize::from(cut.side)] = ghost;
            graph.links.push([cut.cell, ghost]);
        }
        let pattern = Pattern::new(&graph);
        across.as_flattened_mut().iter_mut().for_each(|node| *node = pattern.positions[*node as usize]);
        let ports =
            halo.cuts().zip(count..).map(|(cut, ghost)| [pattern.positions[cut.cell as usize], ghost]).collect();

        // So many tetrahedra share an edge that the smoother is slow on its functions. With them the iterations halve.
        let degree = if space.element.dimension == 3 && space.element.degree > 2 { 2 } else { 1 };
        if space.element.dimension == 3 {
            petsc::coarsen_sparsely(PREFIX)?;
        }
        let points: Vec<_> = lattice_points(space.element.dimension, degree).collect();
        let ((numbers, owned), width) = (number_nodes(space, degree), points.len());
        let mut far: Vec<Lane> = numbers.chunks(width).flat_map(|corners| corners.repeat(sides)).collect();
        halo.exchange(&mut far, SideLayout::plain(width), |_, other| other);
        let mut vertices = vec![0; width * pattern.positions.len()];
        let mut place = |node: u32, corners: &[Lane], cell: usize| {
            let numbers = vertices[span(node as usize, width)].iter_mut().zip(corners);
            numbers.for_each(|(number, corner)| *number = corner[cell % LANES] as usize);
        };
        for cell in 0..count as usize {
            place(pattern.positions[cell], &numbers[span(cell / LANES, width)], cell);
        }
        for (cut, ghost) in halo.cuts().zip(count..) {
            place(
                ghost,
                &far[span(cut.cell as usize / LANES * sides + usize::from(cut.side), width)],
                cut.cell as usize,
            );
        }
        let at_corners = space.element.modal_basis(degree, &points).values;
        let (prolongation, shape) = (at_corners.partial_piv_lu().inverse(), (space.element.modes, 1));
        let corners = Corners { vertices, owned, prolongation, components: 1 };
        Ok(Self {
            coarse: Coarse::new(space.world, PREFIX, (shape, count as usize), corners)?,
            smoother: Smoother::new(space, pattern, shape, ports),
            space: space.clone(),
            across,
        })
    }
}

impl<P: Precision, const D: usize> Preconditioner<D> for PressureMultigrid<P> {
    fn build(&mut self, system: &mut dyn System<D>) -> Result<()> {
        let mut matrix = self.smoother.blank_matrix();
        let (pattern, modes) = (&self.smoother.pattern, self.space.element.modes);
        for_each_block(system.frame(), |cell, side, block| {
            let node = pattern.positions[cell];
            let target =
                &mut matrix[span(pattern.find(node, side.map_or(node, |side| self.across[cell][side])), modes * modes)];
            for (row, entries) in block.chunks(modes).enumerate() {
                entries
                    .iter()
                    .enumerate()
                    .for_each(|(column, entry)| target[column * modes + row] += entry[cell % LANES]);
            }
        });
        self.coarse.build(pattern, &matrix, true)?;
        self.smoother.factorise(matrix);
        Ok(())
    }

    fn apply(&mut self, _: &mut dyn System<D>, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        let (modes, count, smoother) = (self.space.element.modes, self.space.cells.len(), &mut self.smoother);
        for (cell, &node) in smoother.pattern.positions[..count].iter().enumerate() {
            let values =
                smoother.right[span(node as usize, modes)].iter_mut().zip(&residual[span(cell / LANES, modes)]);
            values.for_each(|(to, from)| *to = P::round(from[cell % LANES]));
        }
        cycle(smoother, Some(&mut self.coarse))?;
        correction.iter_mut().rev().take(modes).for_each(|spare_lanes| *spare_lanes = Lane::ZERO);
        for (cell, &node) in smoother.pattern.positions[..count].iter().enumerate() {
            let values =
                correction[span(cell / LANES, modes)].iter_mut().zip(&smoother.solution[span(node as usize, modes)]);
            values.for_each(|(to, &from)| to[cell % LANES] = P::widen(from));
        }
        Ok(())
    }
}
