//! Uniform refinement of one rank's cells, without communication.
//!
//! Child `c` of cell `t` is number `2^D t + c`. Children take their shape from the parent's map, so they follow a
//! curved wall. Those of a tetrahedron are Freudenthal's, which keep the order of the vertices on shared sides.

use super::Cell;
use crate::element::{across, blend, side_vertices, vertex};
use crate::mesh::{Few, Mark, Side, Simplex, mix};

/// Each vertex of a child is halfway between two of the parent's.
type Corner = [usize; 2];

const OF_TRIANGLE: [&[Corner]; 4] =
    [&[[0, 0], [0, 1], [0, 2]], &[[0, 1], [1, 1], [1, 2]], &[[0, 2], [1, 2], [2, 2]], &[[0, 1], [1, 2], [0, 2]]];
const OF_TETRAHEDRON: [&[Corner]; 8] = [
    &[[0, 0], [0, 1], [0, 2], [0, 3]],
    &[[0, 1], [1, 1], [1, 2], [1, 3]],
    &[[0, 2], [1, 2], [2, 2], [2, 3]],
    &[[0, 3], [1, 3], [2, 3], [3, 3]],
    &[[0, 1], [0, 2], [0, 3], [1, 3]],
    &[[0, 1], [0, 2], [1, 2], [1, 3]],
    &[[0, 2], [0, 3], [1, 3], [2, 3]],
    &[[0, 2], [1, 2], [1, 3], [2, 3]],
];

/// Where a child's side lies.
#[derive(Clone, Copy)]
enum Origin {
    /// Between it and this side of this sibling.
    Inside([usize; 2]),
    /// On this side of the parent. For each side by which a neighbour may meet that: its child, and the child's side.
    On(usize, [[usize; 2]; 4]),
}

pub struct Refinement {
    dimension: usize,
    children: &'static [&'static [Corner]],
    origins: Vec<Few<Origin>>,
}

impl Refinement {
    pub fn new(dimension: usize) -> Self {
        let children: &[&[Corner]] = if dimension == 2 { &OF_TRIANGLE } else { &OF_TETRAHEDRON };
        // A side is known by the sum of the weights that its corners give to each of the parent's vertices.
        let weights = |[child, side]: [usize; 2]| {
            let mut weights = [0; 4];
            side_vertices(dimension, side)
                .iter()
                .flat_map(|&corner| children[child][corner])
                .for_each(|end| weights[end] += 1);
            weights
        };
        let views = || (0..children.len()).flat_map(|child| (0..=dimension).map(move |side| [child, side]));
        let origin = |own: [usize; 2]| {
            if let Some(sibling) = views().find(|&other| other != own && weights(other) == weights(own)) {
                return Origin::Inside(sibling);
            }
            let within = |side: &usize| side_vertices(dimension, *side).iter().all(|&end| weights(own)[end] > 0);
            let side = (0..=dimension).find(within).expect("it is on the parent's boundary");
            let partner = |theirs: usize| {
                let mut wanted = [0; 4];
                for (place, &end) in side_vertices(dimension, side).iter().enumerate() {
                    wanted[side_vertices(dimension, theirs % (dimension + 1))[across(dimension, place)]] =
                        weights(own)[end];
                }
                views().find(|&other| weights(other) == wanted).expect("both cut their side alike")
            };
            Origin::On(side, std::array::from_fn(partner))
        };
        let origins =
            (0..children.len()).map(|child| (0..=dimension).map(|side| origin([child, side])).collect()).collect();
        Self { dimension, children, origins }
    }

    pub fn children<'a>(&'a self, parent: &'a Cell) -> impl Iterator<Item = Cell> {
        let count = self.children.len() as u64;
        let link = move |cell: u64, [child, side]: [usize; 2], periodic: bool, mark: Mark| Side::Interior {
            cell: (count * cell) as u32 + child as u32,
            side: side as u8,
            periodic,
            mark,
        };
        self.children.iter().zip(&self.origins).zip(0..).map(move |((corners, origins), child)| {
            let mut simplex = Simplex::interpolating(self.dimension, parent.simplex.order(), |reference| {
                parent.simplex.map(blend(corners.iter().map(|&[a, b]| mix(vertex(a), vertex(b), 0.5)), reference))
            });
            simplex.region = parent.simplex.region;
            let mut ranks = [None; 4];
            for (side, &origin) in origins.iter().enumerate() {
                (simplex.sides[side], ranks[side]) = match origin {
                    Origin::Inside(sibling) => (link(parent.id, sibling, false, Mark::default()), None),
                    Origin::On(own, partners) => match parent.simplex.sides[own] {
                        Side::Interior { cell, side, periodic, mark } => {
                            (link(cell.into(), partners[usize::from(side)], periodic, mark), parent.ranks[own])
                        }
                        boundary @ Side::Boundary { .. } => (boundary, None),
                    },
                };
            }
            Cell { id: count * parent.id + child, simplex, ranks }
        })
    }
}
