//! Multigrid for the momentum system or a scalar's. Each triangle eliminates its inner unknowns exactly, as for a factor, and
//! the nodes are the edges that remain.

use super::coarse::{Coarse, Corners};
use super::pattern::{Graph, Pattern};
use super::smoother::{Shape, Smoother};
use super::vertices::number_vertices;
use super::{cycle, is_strong};
use crate::error::Result;
use crate::mesh::Side;
use crate::operator::{ElementMatrix, Rows};
use crate::parallel::LocalSide;
use crate::simd::{self, LANES, Lane, Precision};
use crate::solver::direct::Leaves;
use crate::solver::fields::Fields;
use crate::solver::{Preconditioner, System};
use crate::space::{Space, span};
use faer::mat;
use std::rc::Rc;

pub struct MomentumMultigrid<P: Precision> {
    space: Rc<Space>,
    symmetric: bool,
    shape: Shape,
    rows: Rows,
    leaves: Leaves<P>,
    /// The node on each side of each triangle.
    nodes: Vec<[u32; 3]>,
    smoother: Smoother<P>,
    /// Built when it is first needed; and whether the present matrix needs it.
    coarse: Option<Coarse>,
    needs_coarse: bool,
}

/// The edges of this rank, with the one on each side of each triangle.
fn edge_graph(space: &Space) -> (Graph, Vec<[u32; 3]>) {
    let mut twins = vec![[None; 3]; space.cells.len()];
    for &[first, second] in &space.halo.pairs {
        twins[first.triangle as usize][usize::from(first.side)] = Some(second);
    }
    let (mut edges, mut strong) = (vec![[u32::MAX; 3]; space.cells.len()], Vec::new());
    for (triangle, side) in (0..space.cells.len()).flat_map(|triangle| [0, 1, 2].map(|side| (triangle, side))) {
        let twin = twins[triangle][side];
        if twin.is_some() || matches!(space.cells[triangle].triangle.sides[side], Side::Boundary { .. }) {
            let sides = [Some(LocalSide { triangle: triangle as u32, side: side as u8 }), twin].into_iter().flatten();
            sides.clone().for_each(|end| edges[end.triangle as usize][usize::from(end.side)] = strong.len() as u32);
            strong.push(sides.clone().any(|end| is_strong(space, end.triangle, end.side)));
        }
    }
    for (cut, edge) in space.halo.cuts().zip(strong.len() as u32..) {
        edges[cut.triangle as usize][usize::from(cut.side)] = edge;
    }
    let links: Vec<[u32; 2]> = edges.iter().flat_map(|&[a, b, c]| [[a, b], [b, c], [c, a]]).collect();
    let in_chain = |link: &[u32; 2]| link.iter().all(|&edge| strong.get(edge as usize) == Some(&true));
    let chained = links.iter().copied().filter(in_chain).collect();
    (Graph { inner: strong.len(), shared: space.halo.cut_edges(), ghosts: 0, links, strong: chained }, edges)
}

impl<P: Precision> MomentumMultigrid<P> {
    pub fn new(space: &Rc<Space>, fields: Fields, symmetric: bool) -> Self {
        let ((graph, edges), (rows, unknowns)) = (edge_graph(space), fields.layout(space, symmetric));
        let (pattern, shape) = (Pattern::new(&graph), (unknowns.odd.len(), fields.right_hand_sides()));
        let nodes: Vec<[u32; 3]> =
            edges.iter().map(|edges| edges.map(|edge| pattern.positions[edge as usize])).collect();
        let slots = nodes.iter().map(|&[a, b, c]| [a, b, c, 0].map(|node| node * shape.0 as u32)).collect();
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

    /// A linear function has the first two Legendre modes along an edge.
    fn coarse_level(&self) -> Result<Coarse> {
        let ((numbers, owned), count) = (number_vertices(&self.space), self.smoother.pattern.rows.len());
        let mut vertices = vec![0; 2 * count];
        for (triangle, (nodes, cell)) in self.nodes.iter().zip(&self.space.cells).enumerate() {
            for (side, &node) in nodes.iter().enumerate() {
                let ends = if cell.edge(side).1 { [side + 1, side] } else { [side, side + 1] };
                let ends = ends.map(|corner| numbers[triangle / LANES * 3 + corner % 3][triangle % LANES] as usize);
                vertices[span(node as usize, 2)].copy_from_slice(&ends);
            }
        }
        let corners =
            Corners { vertices, owned, prolongation: mat![[0.5, 0.5], [-0.5, 0.5]], components: self.rows.components };
        let prefix = if self.shape.1 * self.rows.components == 1 { "scalar_coarse_" } else { "viscous_coarse_" };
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

impl<P: Precision> Preconditioner for MomentumMultigrid<P> {
    fn build(&mut self, system: &mut dyn System) -> Result<()> {
        self.needs_coarse = system.has_long_reach();
        if self.needs_coarse && self.coarse.is_none() {
            self.coarse = Some(self.coarse_level()?);
        }
        let (pattern, size, rows) = (&self.smoother.pattern, self.shape.0, &self.rows);
        let mut matrix: Vec<f64> = simd::zeros(pattern.columns.len() * size * size);
        let fill = |batch, entries: &mut [Lane]| system.add_matrix(batch, &mut ElementMatrix::new(rows, entries));
        self.leaves.factorise(fill, |triangle, complement| {
            let nodes = self.nodes[triangle];
            let blocks = nodes.map(|row| nodes.map(|column| pattern.find(row, column) * size * size));
            let mut add = |row: usize, column: usize, entry: f64| {
                matrix[blocks[row / size][column / size] + column % size * size + row % size] += entry;
            };
            let mut entries = complement.iter().map(|entry| entry[triangle % LANES]);
            for column in 0..3 * size {
                for (row, entry) in (if self.symmetric { column } else { 0 }..3 * size).zip(&mut entries) {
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

    fn apply(&mut self, _: &mut dyn System, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        if self.shape.1 == 2 { self.solve::<2>(residual, correction) } else { self.solve::<1>(residual, correction) }
    }
}
