//! Multigrid for the momentum system or a scalar's. Each cell eliminates its inner unknowns exactly, as for a factor,
//! and the nodes are the facets that remain.

use super::coarse::{Coarse, Corners};
use super::numbering::number_nodes;
use super::pattern::{Graph, Pattern};
use super::smoother::{Shape, Smoother};
use super::{cycle, is_strong};
use crate::element::{Element, side_basis, side_vertices, vertex};
use crate::error::Result;
use crate::mesh::{Few, Side};
use crate::operator::{ElementMatrix, Rows};
use crate::parallel::LocalSide;
use crate::simd::{LANES, Lane, Precision};
use crate::solver::direct::Leaves;
use crate::solver::fields::Fields;
use crate::solver::{Preconditioner, System};
use crate::space::{Space, span};
use faer::linalg::solvers::DenseSolveCore;
use std::rc::Rc;

pub struct MomentumMultigrid<P: Precision> {
    space: Rc<Space>,
    symmetric: bool,
    shape: Shape,
    rows: Rows,
    leaves: Leaves<P>,
    /// The node on each side of each cell.
    nodes: Vec<Few<u32>>,
    smoother: Smoother<P>,
    /// Built when it is first needed; and whether the present matrix needs it.
    coarse: Option<Coarse>,
    needs_coarse: bool,
}

/// The facets of this rank, with the one on each side of each cell.
fn facet_graph(space: &Space) -> (Graph, Vec<Few<u32>>) {
    let count = space.element.sides;
    let mut twins = vec![[None; 4]; space.cells.len()];
    for &[first, second] in &space.halo.pairs {
        twins[first.cell as usize][usize::from(first.side)] = Some(second);
    }
    let (mut facets, mut strong) = (vec![Few::from_iter((0..count).map(|_| u32::MAX)); space.cells.len()], Vec::new());
    for (cell, side) in (0..space.cells.len()).flat_map(|cell| (0..count).map(move |side| (cell, side))) {
        let twin = twins[cell][side];
        if twin.is_some() || matches!(space.cells[cell].simplex.sides[side], Side::Boundary { .. }) {
            let sides = [Some(LocalSide { cell: cell as u32, side: side as u8 }), twin].into_iter().flatten();
            sides.clone().for_each(|end| facets[end.cell as usize][usize::from(end.side)] = strong.len() as u32);
            strong.push(sides.clone().any(|end| is_strong(space, end.cell, end.side)));
        }
    }
    for (cut, facet) in space.halo.cuts().zip(strong.len() as u32..) {
        facets[cut.cell as usize][usize::from(cut.side)] = facet;
    }
    let pairs = crate::element::edges(space.element.dimension);
    let links: Vec<[u32; 2]> =
        facets.iter().flat_map(|own| pairs.iter().map(|pair| pair.map(|side| own[side]))).collect();
    let in_chain = |link: &[u32; 2]| link.iter().all(|&facet| strong.get(facet as usize) == Some(&true));
    let chained = links.iter().copied().filter(in_chain).collect();
    (Graph { inner: strong.len(), shared: space.halo.cut_facets(), ghosts: 0, links, strong: chained }, facets)
}

impl<P: Precision> MomentumMultigrid<P> {
    pub fn new(space: &Rc<Space>, fields: Fields, symmetric: bool) -> Self {
        let ((graph, facets), (rows, unknowns)) = (facet_graph(space), fields.layout(space, symmetric));
        let (pattern, shape) = (Pattern::new(&graph), (unknowns.odd.len(), fields.right_hand_sides(&space.element)));
        let nodes: Vec<Few<u32>> =
            facets.iter().map(|own| own.iter().map(|&facet| pattern.positions[facet as usize]).collect()).collect();
        let slots = nodes
            .iter()
            .map(|own| std::array::from_fn(|side| own.get(side).map_or(0, |node| node * shape.0 as u32)))
            .collect();
        let ports = pattern.shared.clone().map(|node| [node as u32; 2]).collect();
        Self {
            space: space.clone(),
            symmetric,
            shape,
            rows,
            leaves: Leaves::new(space.clone(), unknowns, slots),
            nodes,
            smoother: Smoother::new(space, pattern, shape, ports),
            coarse: None,
            needs_coarse: false,
        }
    }

    /// A linear function has the first modes of a side, one for each of its vertices.
    fn coarse_level(&self) -> Result<Coarse> {
        let ((numbers, owned), count) = (number_nodes(&self.space, 1), self.smoother.pattern.rows.len());
        let Element { dimension, sides, .. } = self.space.element;
        let mut vertices = vec![0; dimension * count];
        for (index, (nodes, cell)) in self.nodes.iter().zip(&self.space.cells).enumerate() {
            for (side, &node) in nodes.iter().enumerate() {
                let own = &mut vertices[span(node as usize, dimension)];
                for (number, corner) in own.iter_mut().zip(side_vertices(dimension, side)) {
                    *number = numbers[index / LANES * sides + corner][index % LANES] as usize;
                }
                if cell.facet(side).1 {
                    own.reverse();
                }
            }
        }
        let at_corners = side_basis(dimension, 1, &(0..dimension).map(vertex).collect::<Vec<_>>()).values;
        let prolongation = at_corners.partial_piv_lu().inverse();
        let corners = Corners { vertices, owned, prolongation, components: self.rows.components };
        let prefix = if self.shape.1 * self.rows.components == 1 { "scalar_coarse_" } else { "viscous_coarse_" };
        if dimension == 3 {
            crate::petsc::coarsen_sparsely(prefix)?;
        }
        Coarse::new(self.space.world, prefix, (self.shape, count), corners)
    }

    fn solve<const N: usize>(&mut self, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        let correction = correction.as_chunks_mut::<N>().0;
        self.smoother.right.fill(P::round(0.0));
        self.leaves.forward(residual.as_chunks().0, correction, self.smoother.right.as_chunks_mut().0);
        cycle(&mut self.smoother, self.coarse.as_mut().filter(|_| self.needs_coarse))?;
        self.leaves.backward(self.smoother.solution.as_chunks().0, correction);
        Ok(())
    }
}

impl<P: Precision, const D: usize> Preconditioner<D> for MomentumMultigrid<P> {
    fn build(&mut self, system: &mut dyn System<D>) -> Result<()> {
        self.needs_coarse = system.has_long_reach();
        if self.needs_coarse && self.coarse.is_none() {
            self.coarse = Some(self.coarse_level()?);
        }
        let mut matrix = self.smoother.blank_matrix();
        let (pattern, size, rows) = (&self.smoother.pattern, self.shape.0, &self.rows);
        let fill = |batch, entries: &mut [Lane]| system.add_matrix(batch, &mut ElementMatrix::new(rows, entries));
        self.leaves.factorise(fill, |cell, complement| {
            let nodes = &self.nodes[cell];
            let of_row = |&row: &u32| -> Few<usize> {
                nodes.iter().map(|&column| pattern.find(row, column) * size * size).collect()
            };
            let blocks: Few<_> = nodes.iter().map(of_row).collect();
            let mut add = |row: usize, column: usize, entry: f64| {
                matrix[blocks[row / size][column / size] + column % size * size + row % size] += entry;
            };
            let mut entries = complement.iter().map(|entry| entry[cell % LANES]);
            for column in 0..(D + 1) * size {
                for (row, entry) in (if self.symmetric { column } else { 0 }..(D + 1) * size).zip(&mut entries) {
                    add(row, column, entry);
                    if self.symmetric && row != column {
                        add(column, row, entry);
                    }
                }
            }
        });
        if let Some(coarse) = self.coarse.as_mut().filter(|_| self.needs_coarse) {
            coarse.build(pattern, &matrix, self.symmetric)?;
        }
        self.smoother.factorise(matrix);
        Ok(())
    }

    fn apply(&mut self, _: &mut dyn System<D>, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        if self.shape.1 == D { self.solve::<D>(residual, correction) } else { self.solve::<1>(residual, correction) }
    }
}
