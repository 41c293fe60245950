//! From the cells' errors to what is refined. All of it is collective, and only the first rank gets the result.

use super::weight::Weight;
use crate::element::edges;
use crate::mesh::Marks;
use crate::monitor::total;
use crate::parallel::Cell;
use crate::simd::{self, LANES, Lane};
use crate::space::Space;

/// The marked cells hold this share of the error. Less would often do, but the next bar rests on the change that they make.
const MARKED_SHARE: f64 = 0.8;
/// No goal counts for more than so many others.
const MOST_URGENT: f64 = 10.0;
/// Cells that are this nearly as bad go too, so that mirror images are treated alike.
const ALIKE: f64 = 0.9;
/// An edge is halved if it has this share of the error of its cell's worst.
const EDGE_SHARE: f64 = 0.7;

/// For these goals, each with how many times too large its error is.
pub fn marks<'a>(space: &Space, goals: impl Iterator<Item = (&'a Weight, Option<f64>)>, is_steady: bool) -> Marks {
    let (mut of_cells, mut of_edges) = (space.field(1), space.field(edges(space.element.dimension).len()));
    for (weight, excess) in goals {
        let [whole] = space.world.sum([total(&weight.cells)]);
        if whole.is_normal() {
            let factor = excess.map_or(1.0, |excess| excess.clamp(1.0, MOST_URGENT)) / whole;
            simd::add_scaled(&mut of_cells, factor, &weight.cells);
            simd::add_scaled(&mut of_edges, factor, &weight.edges);
        }
    }
    // What passes a cell in time has no one direction, and thin cells would shorten the steps.
    let cells = worst_cells(space, &of_cells);
    if is_steady { worst_edges(space, cells, &of_edges) } else { Marks::Cells(cells) }
}

pub fn worst_cell(space: &Space, weight: &Weight) -> Option<u32> {
    let own = ranked(space, &weight.cells).max().map(|record| (0, record));
    space.world.deliver(own.into_iter().collect()).into_iter().max().map(|[_, id]| id as u32)
}

/// This rank's cells as records that sort by their errors, with their numbers second.
fn ranked(space: &Space, errors: &[Lane]) -> impl Iterator<Item = [u64; 2]> {
    space.cells.iter().enumerate().map(|(index, cell)| [errors[index / LANES][index % LANES].to_bits(), cell.id])
}

/// The fewest cells that hold most of these errors, the worst first.
pub fn worst_cells(space: &Space, errors: &[Lane]) -> Vec<u32> {
    let mut cells = space.world.deliver(ranked(space, errors).map(|record| (0, record)).collect());
    cells.sort_unstable_by(|a, b| b.cmp(a));
    let errors = || cells.iter().map(|&[error, _]| f64::from_bits(error));
    let mut left = MARKED_SHARE * errors().sum::<f64>();
    let last = errors().find(|error| {
        left -= error;
        left <= 0.0
    });
    let count = errors().take_while(|&error| error >= ALIKE * last.unwrap_or(0.0)).count();
    cells[..count].iter().map(|&[_, id]| id as u32).collect()
}

/// Of these cells, given the error along each edge.
fn worst_edges(space: &Space, mut cells: Vec<u32>, errors: &[Lane]) -> Marks {
    let count = edges(space.element.dimension).len();
    let of_cell = |(index, &Cell { id, .. }): (usize, &Cell)| {
        let error = move |place: usize| errors[index / LANES * count + place][index % LANES];
        let least = EDGE_SHARE * (0..count).map(error).fold(0.0, f64::max);
        (0..count).filter(move |&place| error(place) >= least).map(move |place| (0, [id, place as u64]))
    };
    let edges = space.world.deliver(space.cells.iter().enumerate().flat_map(of_cell).collect());
    cells.sort_unstable();
    let edges = edges.into_iter().map(|edge| edge.map(|part| part as u32));
    Marks::Edges(edges.filter(|[cell, _]| cells.binary_search(cell).is_ok()).collect())
}
