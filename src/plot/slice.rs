//! The triangles in which a plane cuts a snapshot's cells. A 2D snapshot is its own slice.

use crate::element::{Reference, blend, vertex};
use crate::mesh::{Few, Lagrange, Point, bounds, difference, mix};

/// Cell faces often lie in a middle plane, so the plane is this share of the domain beside it.
const ASIDE: f64 = 1e-7;
/// Height over width.
const TALL: f64 = 3.0;

/// A plane across the middle of the domain.
#[derive(Clone, Copy)]
pub struct Plane {
    /// The picture's two axes, and then the normal.
    pub axes: [usize; 3],
    pub level: f64,
    aside: f64,
}

/// A triangle within a cell. If it has an edge on the cell's side, that is its first.
pub struct Piece {
    pub cell: usize,
    pub is_on_side: bool,
    corners: [Reference; 3],
}

pub struct Slice<'a> {
    cells: &'a Lagrange,
    pub basis: Lagrange,
    pub pieces: Vec<Piece>,
}

impl Plane {
    /// Across z, y and x. A tall slice is laid on its side.
    pub fn all(points: &[Point]) -> [Self; 3] {
        let [low, high] = bounds(points.iter().copied());
        let extents = difference(high, low);
        // Round-off would show in the captions.
        let middle = |axis: usize| Some(mix(low, high, 0.5)[axis]).filter(|level| level.abs() > 1e-12 * extents[axis]);
        let laid =
            |[a, b, normal]: [usize; 3]| if extents[b] > TALL * extents[a] { [b, a, normal] } else { [a, b, normal] };
        [[0, 1, 2], [0, 2, 1], [1, 2, 0]].map(laid).map(|axes| Self {
            axes,
            level: middle(axes[2]).unwrap_or(0.0),
            aside: ASIDE * extents[axes[2]],
        })
    }
}

impl<'a> Slice<'a> {
    /// A curved cell is cut as if it were straight, so its piece may stand a little off the plane.
    pub fn new(cells: &'a Lagrange, points: &[Point], plane: Option<Plane>) -> Self {
        let mut pieces = Vec::new();
        for (cell, nodes) in points.chunks(cells.nodes().len()).enumerate() {
            let outline: Few<Reference> = match plane {
                Some(Plane { axes, level, aside }) => {
                    outline(std::array::from_fn(|corner| nodes[corner][axes[2]] - level - aside))
                }
                None => (0..3).map(vertex).collect(),
            };
            let (count, on_side) = (outline.len(), |corner: &Reference| corner[cells.dimension - 1] == 0.0);
            let first = (0..count).find(|&corner| on_side(&outline[corner]) && on_side(&outline[(corner + 1) % count]));
            pieces.extend((2..count).map(|last| Piece {
                cell,
                is_on_side: first.is_some() && last == 2,
                corners: [0, last - 1, last].map(|corner| outline[(first.unwrap_or(0) + corner) % count]),
            }));
        }
        Self { cells, basis: Lagrange::new(2, cells.degree), pieces }
    }

    /// From the cells' nodes to the pieces'.
    pub fn sample<const N: usize>(&self, nodal: Vec<[f64; N]>) -> Vec<[f64; N]> {
        if self.cells.dimension == 2 {
            return nodal;
        }
        let (count, nodal) = (self.cells.nodes().len(), &nodal);
        let of = |piece: &Piece| {
            let (own, corners) = (&nodal[piece.cell * count..][..count], piece.corners);
            self.basis.nodes().map(move |node| self.cells.evaluate(own, blend(corners, node)))
        };
        self.pieces.iter().flat_map(of).collect()
    }
}

/// Where a linear function with these values at a tetrahedron's vertices is zero, in order round that polygon.
fn outline(heights: [f64; 4]) -> Few<Reference> {
    let (below, above): (Vec<usize>, Vec<usize>) = (0..4).partition(|&corner| heights[corner] < 0.0);
    let crossing =
        |from: usize, to: usize| mix(vertex(from), vertex(to), heights[from] / (heights[from] - heights[to]));
    let mut corners: Few<_> = below.iter().flat_map(|&from| above.iter().map(move |&to| crossing(from, to))).collect();
    if corners.len() == 4 {
        corners.swap(2, 3);
    }
    corners
}
