//! The kinds of element that a file may have.

use super::{Few, Simplex};
use crate::element::mode_count;

/// A cell with the nodes at its vertices.
pub type Piece = (Simplex, Few<u32>);

/// How elements are split, and turned the right way out.
#[derive(Clone, Copy, PartialEq)]
pub enum Cutting {
    /// Trusts each element's curves.
    Plain,
    /// Goes by the corners, since a wall that bulges through a thin cell turns it inside out.
    Thin,
}

impl Cutting {
    /// Negative if the cell is to be mirrored.
    pub fn volume(self, cell: &Simplex) -> f64 {
        if self == Self::Plain { cell.signed_volume() } else { cell.skeleton().signed_volume() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Figure {
    Triangle,
    Quadrilateral,
    Tetrahedron,
    Pyramid,
    Prism,
    Hexahedron,
}

impl Figure {
    pub fn dimension(self) -> usize {
        if matches!(self, Self::Triangle | Self::Quadrilateral) { 2 } else { 3 }
    }

    pub fn corners(self) -> usize {
        [3, 4, 4, 5, 6, 8][self as usize]
    }

    pub fn edges(self) -> usize {
        [3, 4, 6, 8, 9, 12][self as usize]
    }

    /// How many simplices it is split into.
    pub fn pieces(self) -> usize {
        [1, 2, 1, 2, 3, 6][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    pub figure: Figure,
    pub order: u8,
    /// Incomplete (serendipity) elements have nodes on their edges only.
    pub complete: bool,
}

impl Shape {
    pub const TRIANGLE: Shape = Shape::straight(Figure::Triangle);
    pub const QUADRILATERAL: Shape = Shape::straight(Figure::Quadrilateral);

    pub const fn straight(figure: Figure) -> Self {
        Self { figure, order: 1, complete: true }
    }

    /// Its corners and the nodes along its edges, which come first.
    pub fn outline(self) -> usize {
        self.figure.corners() + self.figure.edges() * usize::from(self.order - 1)
    }

    pub fn node_count(self) -> usize {
        let (order, along) = (usize::from(self.order), usize::from(self.order) + 1);
        match self.figure {
            _ if !self.complete => self.outline(),
            Figure::Triangle | Figure::Tetrahedron => mode_count(self.figure.dimension(), order),
            Figure::Quadrilateral => along * along,
            Figure::Pyramid => (1..=along).map(|row| row * row).sum(),
            Figure::Prism => mode_count(2, order) * along,
            Figure::Hexahedron => along * along * along,
        }
    }
}
