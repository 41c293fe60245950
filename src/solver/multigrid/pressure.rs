//! Multigrid for the pressure, whose nodes are the triangles.

use super::coarse::{Coarse, Corners};
use super::pattern::{Graph, Pattern};
use super::smoother::Smoother;
use super::vertices::number_vertices;
use super::{cycle, is_strong};
use crate::element::{VERTICES, modal_basis};
use crate::error::Result;
use crate::parallel::SideLayout;
use crate::simd::{self, LANES, Lane, Packet, Precision};
use crate::solver::pressure::for_each_block;
use crate::solver::{Preconditioner, System};
use crate::space::{Space, span};
use faer::linalg::solvers::DenseSolveCore;
use std::rc::Rc;

pub struct PressureMultigrid<P: Precision> {
    space: Rc<Space>,
    smoother: Smoother<P>,
    coarse: Coarse,
    /// The node across each side of each triangle; its own on the boundary.
    across: Vec<[u32; 3]>,
}

impl<P: Precision> PressureMultigrid<P> {
    pub fn new(space: &Rc<Space>) -> Result<Self> {
        let (count, halo) = (space.cells.len() as u32, &space.halo);
        let mut across: Vec<[u32; 3]> = (0..count).map(|triangle| [triangle; 3]).collect();
        let mut graph =
            Graph { inner: count as usize, shared: 0, ghosts: halo.cut_edges(), links: Vec::new(), strong: Vec::new() };
        for &[first, second] in &halo.pairs {
            across[first.triangle as usize][usize::from(first.side)] = second.triangle;
            across[second.triangle as usize][usize::from(second.side)] = first.triangle;
            graph.links.push([first.triangle, second.triangle]);
            if [first, second].iter().any(|end| is_strong(space, end.triangle, end.side)) {
                graph.strong.push([first.triangle, second.triangle]);
            }
        }
        for (cut, ghost) in halo.cuts().zip(count..) {
            across[cut.triangle as usize][usize::from(cut.side)] = ghost;
            graph.links.push([cut.triangle, ghost]);
        }
        let pattern = Pattern::new(&graph);
        across.as_flattened_mut().iter_mut().for_each(|node| *node = pattern.positions[*node as usize]);
        let ports =
            halo.cuts().zip(count..).map(|(cut, ghost)| [pattern.positions[cut.triangle as usize], ghost]).collect();

        let (numbers, owned) = number_vertices(space);
        let mut far: Vec<Lane> = numbers.chunks(3).flat_map(|corners| corners.repeat(3)).collect();
        halo.exchange(&mut far, SideLayout::plain(3), |_, other| other);
        let mut vertices = vec![0; 3 * pattern.positions.len()];
        let mut place = |node: u32, corners: &[Lane], triangle: usize| {
            (0..3).for_each(|corner| vertices[3 * node as usize + corner] = corners[corner][triangle % LANES] as usize);
        };
        for triangle in 0..count as usize {
            place(pattern.positions[triangle], &numbers[span(triangle / LANES, 3)], triangle);
        }
        for (cut, ghost) in halo.cuts().zip(count..) {
            place(
                ghost,
                &far[span(cut.triangle as usize / LANES * 3 + usize::from(cut.side), 3)],
                cut.triangle as usize,
            );
        }
        let (prolongation, shape) =
            (modal_basis(1, &VERTICES).values.partial_piv_lu().inverse(), (space.element.modes, 1));
        let corners = Corners { vertices, owned, prolongation, components: 1 };
        Ok(Self {
            coarse: Coarse::new(space.world, "pressure_coarse_", (shape, count as usize), corners)?,
            smoother: Smoother::new(space, pattern, shape, ports),
            space: space.clone(),
            across,
        })
    }
}

impl<P: Precision> Preconditioner for PressureMultigrid<P> {
    fn build(&mut self, system: &mut dyn System) -> Result<()> {
        let (pattern, modes) = (&self.smoother.pattern, self.space.element.modes);
        let mut matrix: Vec<f64> = simd::zeros(pattern.columns.len() * modes * modes);
        for_each_block(system.frame(), |triangle, side, block| {
            let node = pattern.positions[triangle];
            let target = &mut matrix
                [span(pattern.find(node, side.map_or(node, |side| self.across[triangle][side])), modes * modes)];
            for (row, entries) in block.chunks(modes).enumerate() {
                entries
                    .iter()
                    .enumerate()
                    .for_each(|(column, entry)| target[column * modes + row] += entry[triangle % LANES]);
            }
        });
        self.coarse.build(pattern, &matrix, true)?;
        self.smoother.factorise(matrix);
        Ok(())
    }

    fn apply(&mut self, _: &mut dyn System, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        let (modes, count, smoother) = (self.space.element.modes, self.space.cells.len(), &mut self.smoother);
        for (triangle, &node) in smoother.pattern.positions[..count].iter().enumerate() {
            let values =
                smoother.right[span(node as usize, modes)].iter_mut().zip(&residual[span(triangle / LANES, modes)]);
            values.for_each(|(to, from)| *to = P::round(from[triangle % LANES]));
        }
        cycle(smoother, Some(&mut self.coarse))?;
        correction.iter_mut().rev().take(modes).for_each(|spare_lanes| *spare_lanes = Lane::ZERO);
        for (triangle, &node) in smoother.pattern.positions[..count].iter().enumerate() {
            let values = correction[span(triangle / LANES, modes)]
                .iter_mut()
                .zip(&smoother.solution[span(node as usize, modes)]);
            values.for_each(|(to, &from)| to[triangle % LANES] = P::widen(from));
        }
        Ok(())
    }
}
